"""The served database: the user's data gathered under duckstrata.public, then locked."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, Self

import duckdb

from duckstrata._engines.duck.connection import brief_message, install
from duckstrata._server.base.errors import SqlError
from duckstrata._server.execution.backends import Backends
from duckstrata._server.postgres import catalog, routines
from duckstrata._server.postgres.settings import DATABASE
from duckstrata._sql import identifier, literal

_STOP = "duckstrata_stop"
# A query that a locked database refuses. It mentions `path`, so that it fails when a macro is used and not when
# defined.
_NO_FILE = "FROM system.main.glob('any file' || left(path::VARCHAR, 0))"
_RESERVED_NAMES = (DATABASE, "memory", "system", "temp", "main", "public", "")
_numbers = itertools.count(1)


def _version(file: BinaryIO) -> tuple[int, int]:
    found = os.fstat(file.fileno())
    return found.st_size, found.st_mtime_ns


class Database:
    """One version of the served data.

    Open it, add tables and views through ``con``, call `lock`, and then hand out cursors. After `lock` it never
    changes.
    """

    def __init__(self, file: str | None, user: str, backends: Backends | None = None) -> None:
        self.number = next(_numbers)
        self.backends = Backends() if backends is None else backends
        self._open = contextlib.ExitStack()
        self._attached: dict[str, tuple[BinaryIO, tuple[int, int]]] = {}
        """Each attached file, with its size and time before it was read. DuckDB reads it only as queries need it."""
        self._was_overwritten = False
        config: dict[str, Any] = {
            # An internal error in one client's query must not close the database for the others.
            "disable_database_invalidation": True,
            "autoinstall_known_extensions": False,
            "temp_directory": self._open.enter_context(
                TemporaryDirectory(prefix="duckstrata-", ignore_cleanup_errors=True)
            ),
        }
        self.con = self._open.enter_context(duckdb.connect(config=config))
        self.user = user
        self.source = ""
        """The name under which the user's database file is attached, if there is one."""
        self.relations: list[catalog.Relation] = []
        self.table_macros: set[str] = set()
        self.own_macros: set[str] = set()
        self.bound_types: dict[tuple[str, ...], str | None] = {}
        """The types that DuckDB has given for the translations' trial queries, by their SQL and search path."""
        install(self.con, f"coalesce(getvariable('{_STOP}'), 0)", temporary=False)
        self._add_routines()
        self.con.execute(f"ATTACH ':memory:' AS {DATABASE}; CREATE SCHEMA {DATABASE}.public")
        if file:
            if not os.path.isfile(file):
                raise FileNotFoundError(f"there is no database {file}")
            # Stored views may call the database by the name of its file.
            stem = Path(file).name.partition(".")[0]
            self.source = "source" if stem.lower() in _RESERVED_NAMES else stem
            self._watch(file)
            self.con.execute(f"ATTACH {literal(file)} AS {identifier(self.source)} (TYPE duckdb, READ_ONLY)")
        self.con.execute(f"SET search_path = {literal(self._search_path(['public']))}")

    def _add_routines(self) -> None:
        """Add the PostgreSQL functions that are written in Python."""
        number = duckdb.sqltype("BIGINT")
        text = duckdb.sqltype("VARCHAR")
        flag = duckdb.sqltype("BOOLEAN")
        self._routines: dict[str, Any] = {  # DuckDB holds no reference of its own
            "pg_cancel_backend": lambda process: self.backends.stop(process, terminate=False),
            "pg_terminate_backend": lambda process: self.backends.stop(process, terminate=True),
        }
        for name, routine in self._routines.items():
            self.con.create_function(name, routine, [number], flag, side_effects=True)
        self.con.create_function("pg_number_text", routines.number_text, [text, text], text)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.con.close()  # before our handles on its files, since closing one gives up the lock
        self._open.close()

    def _watch(self, path: str) -> None:
        """Keep a handle on an attached file, to see later whether it has been written over."""
        path = os.path.abspath(path)
        if os.path.isfile(path) and path not in self._attached:
            file = self._open.enter_context(open(path, "rb"))  # noqa: SIM115 (`close` closes it)
            self._attached[path] = (file, _version(file))

    @property
    def attached_paths(self) -> list[str]:
        return list(self._attached)

    @property
    def is_intact(self) -> bool:
        """False once a file has been written over. One that was replaced by renaming is still there for us."""
        self._was_overwritten |= any(_version(file) != version for file, version in self._attached.values())
        return not self._was_overwritten

    @contextlib.contextmanager
    def unmixed(self) -> Iterator[None]:
        """Fail after the block if what it read may come from two versions of a file."""
        try:
            yield
        finally:
            if not self.is_intact:
                raise SqlError("40001", "the served database was overwritten while this query ran; run it again")

    def _search_path(self, schemas: list[str]) -> str:
        """The served schemas, then the stored macros and types, then our functions."""
        path = [f"{DATABASE}.{identifier(schema)}" for schema in schemas]
        if self.source:
            path.append(f"{identifier(self.source)}.main")
        path.append("memory.main")
        return ",".join(path)

    def _objects(self, database: str) -> list[tuple[str, str, bool]]:
        """A database's tables and views: the schema, the name, and whether it is a view."""
        found = "SELECT table_schema, table_name, table_type = 'VIEW' FROM information_schema.tables"
        return self.con.execute(f"{found} WHERE table_catalog = ?", [database]).fetchall()

    def _gather(self) -> dict[tuple[str, str], str]:
        """Put every table and view in the served catalog. One that is stored elsewhere gets a view there.

        Returns the full name of the original for each served schema and name. Of two with one name, the first is
        served.
        """
        for _, name, is_view in self._objects("temp"):  # files, which clients will not be able to read
            old = f"temp.main.{identifier(name)}"
            self.con.execute(f"CREATE TABLE {DATABASE}.public.{identifier(name)} AS FROM {old}")
            self.con.execute(f"DROP {'VIEW' if is_view else 'TABLE'} {old}")
        originals: dict[tuple[str, str], str] = {}
        taken = set()
        databases = [DATABASE, self.source] if self.source else [DATABASE]
        for database in databases:
            for schema, name, _ in self._objects(database):
                served_schema = "public" if schema == "main" else schema
                if (served_schema.lower(), name.lower()) in taken:
                    continue
                taken.add((served_schema.lower(), name.lower()))
                original = ".".join(map(identifier, (database, schema, name)))
                originals[served_schema, name] = original
                if (database, schema) != (DATABASE, served_schema):
                    target = f"{DATABASE}.{identifier(served_schema)}"
                    self.con.execute(f"CREATE SCHEMA IF NOT EXISTS {target}")
                    self.con.execute(f"CREATE VIEW {target}.{identifier(name)} AS FROM {original}")
        return originals

    def lock(self, warn: Callable[[str], None]) -> None:
        """Cut the database off from files, Python variables and changes to settings, and build its catalog."""
        originals = self._gather()
        read_only = "SELECT path FROM duckdb_databases() WHERE readonly AND type = 'duckdb' AND path IS NOT NULL"
        for (path,) in self.con.execute(read_only).fetchall():
            self._watch(path)
        self.con.execute(
            "SET allowed_configs = ['search_path', 'TimeZone', 'enable_progress_bar'];"
            "SET enable_external_access = false;"
            "SET autoload_known_extensions = false;"
            "SET GLOBAL python_enable_replacements = false;"
            "SET lock_configuration = true"
        )
        for (schema, name), original in sorted(originals.items()):
            if name.startswith("__"):
                continue
            try:
                self.relations.append(catalog.describe(self.con, schema, name, original))
            except duckdb.PermissionException:
                warn(f"{name} is not served: it reads a file; make it a table")
            except duckdb.Error as error:
                warn(f"{name} is not served: {brief_message(error)}")
        macros = self.con.execute(
            "SELECT lower(function_name), function_type, database_name FROM duckdb_functions() WHERE NOT internal"
        ).fetchall()
        self.table_macros = {name for name, kind, _ in macros if kind == "table_macro"}
        self.own_macros = {name for name, kind, database in macros if kind == "macro" and database != "memory"}
        catalog.build(self.con, self.relations, self.user)
        self._hide_file_readers()

    def _hide_file_readers(self) -> None:
        """Even when locked, DuckDB reads files in its temporary folder, and takes a table's name for a path.

        It does so by calling a reader by name, so each name is taken by a macro that asks for a forbidden file.
        """
        readers = """SELECT DISTINCT function_name FROM duckdb_functions()
            WHERE function_type = 'table' AND internal AND regexp_matches(function_name, '^(read|parquet)_')"""
        for (name,) in self.con.execute(readers).fetchall():
            self.con.execute(f"CREATE MACRO memory.main.{name}(path) AS TABLE {_NO_FILE}")

    def cursor(self, stop: int, time_zone: str, schemas: list[str]) -> duckdb.DuckDBPyConnection:
        """A cursor for one statement, in a read-only transaction. ``stop`` is from `cancel.source`."""
        known = {relation.schema for relation in self.relations}
        path = self._search_path([schema for schema in schemas if schema in known] or ["public"])
        cursor = self.con.cursor()
        cursor.execute(
            f"SET search_path = {literal(path)}; SET TimeZone = {literal(time_zone)}; SET enable_progress_bar = false;"
            f"SET VARIABLE {_STOP} = {stop}; BEGIN TRANSACTION READ ONLY"
        ).fetchall()
        return cursor
