"""The served database: the user's data gathered under duckstrata.public, then locked."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import duckdb

from duckstrata._engines.duck.connection import brief_message, install
from duckstrata._server.execution.backends import Backends
from duckstrata._server.postgres import catalog, routines
from duckstrata._server.postgres.settings import DATABASE
from duckstrata._sql import identifier, literal

_STOP = "duckstrata_stop"


class Database:
    """Open it, add tables and views through ``con``, call `lock`, and then hand out cursors."""

    def __init__(self, file: str | None, user: str) -> None:
        # An internal error in one client's query must not close the database for the others.
        self.con = duckdb.connect(config={"disable_database_invalidation": True, "autoinstall_known_extensions": False})
        self.user, self.source = user, ""
        self.relations: list[catalog.Relation] = []
        self.table_macros: set[str] = set()
        self.own_macros: set[str] = set()
        self.backends = Backends()
        self.bound_types: dict[tuple[str, ...], str | None] = {}
        """What the translations have asked about types. The data never change, so neither do the answers."""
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
        self.con.close()

    def _search_path(self, schemas: list[str]) -> str:
        """The served schemas, then the stored macros and types, then our functions."""
        served = [f"{DATABASE}.{identifier(schema)}" for schema in schemas]
        return ",".join([*served, *[f"{identifier(self.source)}.main"] * bool(self.source), "memory.main"])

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
