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
_NO_FILE = "FROM system.main.glob('any file' || left(path::VARCHAR, 0))"  # using the path puts the error off
_numbers = itertools.count(1)


def _version(file: BinaryIO) -> tuple[int, int]:
    found = os.fstat(file.fileno())
    return found.st_size, found.st_mtime_ns


class Database:
    """Open it, add tables and views through ``con``, call `lock`, and then hand out cursors. It never changes."""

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
        self.relations: list[catalog.Relation] = []
        self.table_macros: set[str] = set()
        self.own_macros: set[str] = set()
        self.bound_types: dict[tuple[str, ...], str | None] = {}
        """What the translations have asked about types. The answers never change either."""
        install(self.con, f"coalesce(getvariable('{_STOP}'), 0)", temporary=False)
        self._add_routines()
        self.con.execute(f"ATTACH ':memory:' AS {DATABASE}; CREATE SCHEMA {DATABASE}.public")
        if file:
            if not os.path.isfile(file):
                raise FileNotFoundError(f"there is no database {file}")
            # Stored views may call the database by the name of its file.
            stem = Path(file).name.partition(".")[0]
            self.source = (
                stem if stem.lower() not in (DATABASE, "memory", "system", "temp", "main", "public", "") else "source"
            )
            self._watch(file)
            self.con.execute(f"ATTACH {literal(file)} AS {identifier(self.source)} (TYPE duckdb, READ_ONLY)")
        self.con.execute(f"SET search_path = {literal(self._search_path(['public']))}")

    def _add_routines(self) -> None:
        number, text, flag = map(duckdb.sqltype, ("BIGINT", "VARCHAR", "BOOLEAN"))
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
        if os.path.isfile(path := os.path.abspath(path)) and path not in self._attached:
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
        """Whatever was read in this span is thrown away if it may come from two versions of a file."""
        try:
            yield
        finally:
            if not self.is_intact:
                raise SqlError("40001", "the served database was overwritten while this query ran; run it again")

    def _search_path(self, schemas: list[str]) -> str:
        """The served schemas, then the stored macros and types, then our functions."""
        served = [f"{DATABASE}.{identifier(schema)}" for schema in schemas]
        return ",".join([*served, *([f"{identifier(self.source)}.main"] if self.source else []), "memory.main"])

    def _objects(self, database: str) -> list[tuple[str, str, bool]]:
        found = "SELECT table_schema, table_name, table_type = 'VIEW' FROM information_schema.tables"
        return self.con.execute(f"{found} WHERE table_catalog = ?", [database]).fetchall()

    def _gather(self) -> dict[tuple[str, str], str]:
        """Put everything in the served catalog; returns where each relation really is. Stored ones get a view."""
        for _, name, is_view in self._objects("temp"):  # files, which clients will not be able to read
            old = f"temp.main.{identifier(name)}"
            self.con.execute(f"CREATE TABLE {DATABASE}.public.{identifier(name)} AS FROM {old}")
            self.con.execute(f"DROP {'VIEW' if is_view else 'TABLE'} {old}")
        homes: dict[tuple[str, str], str] = {}
        for database in filter(None, (DATABASE, self.source)):
            for schema, name, _ in self._objects(database):
                served = ("public" if schema == "main" else schema, name)
                if tuple(map(str.lower, served)) not in {(s.lower(), n.lower()) for s, n in homes}:
                    homes[served] = ".".join(map(identifier, (database, schema, name)))
                    if (database, schema) != (DATABASE, served[0]):
                        target = f"{DATABASE}.{identifier(served[0])}"
                        self.con.execute(f"CREATE SCHEMA IF NOT EXISTS {target}")
                        self.con.execute(f"CREATE VIEW {target}.{identifier(name)} AS FROM {homes[served]}")
        return homes

    def lock(self, warn: Callable[[str], None]) -> None:
        homes = self._gather()
        read_only = "SELECT path FROM duckdb_databases() WHERE readonly AND type = 'duckdb' AND path IS NOT NULL"
        for (path,) in self.con.execute(read_only).fetchall():
            self._watch(path)
        self.con.execute(
            "SET allowed_configs = ['search_path', 'TimeZone', 'enable_progress_bar']; SET "
            "enable_external_access = false;"
            "SET autoload_known_extensions = false; SET GLOBAL python_enable_replacements = false;"
            "SET lock_configuration = true"
        )
        for (schema, name), home in sorted(homes.items()):
            try:
                if not name.startswith("__"):
                    self.relations.append(catalog.describe(self.con, schema, name, home))
            except duckdb.Error as error:
                reason = (
                    "it reads a file; make it a table"
                    if isinstance(error, duckdb.PermissionException)
                    else brief_message(error)
                )
                warn(f"{name} is not served: {reason}")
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
