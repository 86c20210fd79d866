"""The command ``duckstrata serve``: its options, the loading of the served data, and the start of the server."""

import contextlib
import os
import re
import secrets
import signal
import ssl
import sys
from typing import TYPE_CHECKING, Any, BinaryIO

import click
import duckdb

from duckstrata._cli.options import reading_options, table_option
from duckstrata._cli.query import read_sql
from duckstrata._cli.session import Session
from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._files import folders
from duckstrata._files.options import FileError, Reading
from duckstrata._server.base.limits import Limits
from duckstrata._server.postgres.settings import AS_POSTGRES, DATABASE
from duckstrata._sql import split

if TYPE_CHECKING:  # the server is slow to import
    from duckstrata._server.execution.backends import Backends
    from duckstrata._server.execution.database import Database

_FILE = click.Path(exists=True, dir_okay=False)
_SECONDS = click.FloatRange(0, 1e6, min_open=True)


def _tls(certificate: str | None, key: str | None) -> ssl.SSLContext | None:
    if not certificate and not key:
        return None
    if not certificate or not key:
        raise click.UsageError("give both --tls-cert and --tls-key")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_alpn_protocols(["postgresql"])
    try:
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        raise click.ClickException(
            f"the certificate and key must be a matching, unencrypted PEM pair ({error})"
        ) from None
    return context


def _check_duckdb() -> None:
    from duckstrata._server.dialect import tree

    if IS_VERSION_1:
        raise click.ClickException(
            f"serve needs DuckDB 2.0 or later, and this is {duckdb.__version__}; all other commands work with it"
        )
    if not tree.survives_editing():
        raise click.ClickException(
            f"serve cannot translate queries safely on DuckDB {duckdb.__version__}, whose syntax tree it does not "
            "know; upgrade duckstrata, or install DuckDB 2.0"
        )


class _Sources:
    """What the served data are made from. They are read anew for each loading."""

    def __init__(self, database: str | None, init: BinaryIO | None, user: str, options: dict[str, Any]) -> None:
        self._database = database
        self._user = user
        self._options = options
        self._init_path = init.name if init and os.path.isfile(init.name) else None
        self._piped_script = read_sql(None, init) if init and not self._init_path else ""

    def files(self) -> list[str]:
        """The files to watch for changes."""
        found = [self._init_path] if self._init_path else []
        if self._database:
            found += [os.path.abspath(self._database), f"{self._database}.wal"]
        for pattern in (self._options["tables"] or {}).values():
            if "://" not in pattern:
                with contextlib.suppress(OSError, FileError):
                    found += map(str, folders.data_files(pattern, Reading()))
        return found

    def _script(self) -> str:
        if not self._init_path:
            return self._piped_script
        with open(self._init_path, "rb") as file:
            return read_sql(None, file)

    def load(self, backends: "Backends") -> "Database":
        from duckstrata._server.execution.database import Database

        with contextlib.ExitStack() as on_failure:
            served = on_failure.enter_context(Database(self._database, self._user, backends))
            session = Session(con=served.con, **self._options)
            if not self._database and not self._options["tables"]:
                session.run("CREATE TABLE sample_households AS FROM sample_households()")
            for sql in split(self._script()):
                # Clients have connections of their own, which would not see a temporary object.
                session.run(re.sub(r"^(create\s+(?:or\s+replace\s+)?)temp(?:orary)?\s", r"\1", sql, flags=re.I))
            served.lock(lambda warning: click.echo(f"warning: {warning}", err=True))
            on_failure.pop_all()
        return served


def _banner(tables: list[str], host: str, port: int, user: str, password: str, has_tls: bool) -> str:
    """What is served, and how to connect."""
    served = ", ".join(tables[:8]) or "no tables"
    if len(tables) > 8:
        served += " and more"
    address = f"host={host} port={port} dbname={AS_POSTGRES} user={user}"
    if has_tls:
        address += " sslmode=require"
    return (
        f"Serving {served}, read-only. Ctrl-C stops it.\n"
        f"  host      {host}\n"
        f"  port      {port}\n"
        f"  database  {AS_POSTGRES} (or {DATABASE}, for DuckDB's dialect)\n"
        f"  user      {user}\n"
        f"  password  {password}\n"
        f"Choose PostgreSQL in your tool, or: psql '{address}'"
    )


@click.command()
@click.argument("database", required=False)
@table_option
@click.option("--init", type=click.File("rb"), help="SQL to run first, such as views for dashboards.")
@click.option("--host", default="127.0.0.1", show_default=True, help="Any address but loopback needs TLS.")
@click.option("--port", type=click.IntRange(0, 65535), default=5433, show_default=True, help="0 picks a free one.")
@click.option("--user", default="duckstrata", show_default=True, help="The user that clients log in as.")
@click.option("--tls-cert", type=_FILE, help="A PEM certificate. With it, clients must use TLS.")
@click.option("--tls-key", type=_FILE, help="Its private key.")
@click.option("--insecure", is_flag=True, help="Allow an address other than loopback without TLS.")
@click.option("--max-connections", type=click.IntRange(1), default=Limits.connections, show_default=True)
@click.option("--login-timeout", type=_SECONDS, default=Limits.login_time, show_default=True, metavar="SECONDS")
@click.option("--statement-timeout", type=_SECONDS, default=Limits.statement_time, show_default=True, metavar="SECONDS")
@reading_options
def serve(database: str | None, init: BinaryIO | None, host: str, port: int, user: str, **options: Any) -> None:
    """Serve data, read-only, to PostgreSQL clients such as BI tools.

    The password is in DUCKSTRATA_PASSWORD; without it, one is made up and printed. With no data, the sample is served.
    When a served file changes, or on SIGHUP, the data are loaded again.
    """
    from duckstrata._server.execution.serving import Serving
    from duckstrata._server.protocol import listener, login, scram

    _check_duckdb()
    tls = _tls(options.pop("tls_cert"), options.pop("tls_key"))
    _, _, is_loopback = listener.resolve(host, port)
    if not (options.pop("insecure") or tls or is_loopback):
        raise click.UsageError(
            f"{host} can be reached from other machines; give --tls-cert and --tls-key, or --insecure"
        )
    limits = Limits(options.pop("max_connections"), options.pop("login_timeout"), options.pop("statement_timeout"))
    given = os.environ.pop("DUCKSTRATA_PASSWORD", "")
    password = given or secrets.token_urlsafe(18)
    sources = _Sources(database, init, user, options)
    with Serving(sources.load, sources.files, lambda line: click.echo(line, err=True)) as served:
        server = listener.Listener(served, login.Access(user, scram.Verifier(password), tls), limits, host, port)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: server.stopping.set())
        if sys.platform != "win32":
            signal.signal(signal.SIGHUP, lambda *_: served.ask_for_reload())
        names = [relation.name for relation in served.database.relations]
        shown_password = "(from DUCKSTRATA_PASSWORD)" if given else password
        click.echo(_banner(names, host, server.port, user, shown_password, has_tls=bool(tls)))
        server.serve()
