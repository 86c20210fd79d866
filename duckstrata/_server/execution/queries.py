"""Describe and run one client's queries, so that a cancel request or the time limit can stop them."""

import contextlib
import contextvars
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import duckdb

from duckstrata._engines.duck import cancel
from duckstrata._engines.duck.connection import plain_message, was_interrupted
from duckstrata._engines.rewrite import friendly
from duckstrata._engines.rewrite.calls import Setting
from duckstrata._engines.rewrite.friendly import remedies
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._server.base import limits, wire
from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import names, spelling, system, tree, walk
from duckstrata._server.dialect.context import Client, Work
from duckstrata._server.dialect.kinds import Kinds
from duckstrata._server.execution import guard, temporary_views
from duckstrata._server.execution.backends import Backend, now
from duckstrata._server.execution.database import Database
from duckstrata._server.execution.serving import Serving
from duckstrata._server.execution.state import Output, Statement
from duckstrata._server.postgres import values
from duckstrata._server.postgres.settings import AS_POSTGRES
from duckstrata._server.postgres.values import PgType

TERMINATED = "administrator command"
_BATCH_ROWS = 2048
_EXPLAIN = re.compile(r"^explain\s+(analyze\s+)?", re.I)
Rows = Generator[Sequence[bytes | None], None, None]


class _Open(NamedTuple):
    """A cursor for one statement, and the database that it stays on."""

    database: Database
    cursor: duckdb.DuckDBPyConnection


class _Translation(NamedTuple):
    sql: str
    given: tree.Node
    found: tree.Node
    work: Work


class Runner:
    """Each query gets a cursor of its own, so that several can be part-way through their rows at once."""

    def __init__(self, serving: Serving, backend: Backend) -> None:
        self._serving = serving
        self._settings = backend.settings
        self.backend = backend
        self.views: temporary_views.Views = {}
        self._warnings: list[str] = []
        self._stop = cancel.Owner(self._warnings.append)
        self._lock = threading.Lock()
        self._source = cancel.source(self._stop)
        self._busy: duckdb.DuckDBPyConnection | None = None
        self._reason = ""
        self.deadline = float("inf")
        self.assign: Callable[[str, str, bool], None] = lambda name, value, _: self._settings.set(name, value)
        """What set_config does."""

    def _client(self, database: Database) -> Client:
        activity = partial(database.backends.rows, database.user)
        temporary = [view.relation for view in self.views.values() if view.relation]
        process = self.backend.process
        return Client(
            self._settings, database.user, process, database.own_macros, activity, self._warnings.append, temporary
        )

    def serves_any(self, names: list[str]) -> bool:
        return any(relation.name.lower() in names for relation in self._serving.database.relations)

    def take_warnings(self) -> list[str]:
        """What our functions have warned of since the last call, each once."""
        taken = [self._warnings.pop(0) for _ in range(len(self._warnings))]
        return list(dict.fromkeys(taken))

    def restart_clock(self, seconds: float) -> None:
        with self._lock:
            self.deadline = time.monotonic() + seconds

    @contextlib.contextmanager
    def timed(self, seconds: float) -> Iterator[None]:
        """The span in which `interrupt` has an effect."""
        self.restart_clock(seconds)
        try:
            yield
        except Exception as error:
            if self._stop.is_set() and not isinstance(error, wire.Disconnected):
                if self._reason == TERMINATED:
                    raise wire.Disconnected from None
                raise SqlError("57014", f"canceling statement due to {self._reason}") from None
            raise
        finally:
            with self._lock:
                self.deadline, self.backend.is_active = float("inf"), False
                self._stop.clear()

    def interrupt(self, reason: str | None = None) -> None:
        """From any thread. Without a reason it repeats an earlier one, which DuckDB forgets between two calls."""
        with self._lock:
            if reason and self.deadline < float("inf") and not self._stop.is_set():
                self._reason = reason
                self._stop.set()
            if self._stop.is_set() and self._busy:
                self._busy.interrupt()

    @contextlib.contextmanager
    def _using(self, opened: _Open) -> Iterator[None]:
        with self._lock:
            if self._stop.is_set():
                raise SqlError("57014", self._reason)
            self._busy, self.backend.is_active = opened.cursor, True
        try:
            with opened.database.unmixed():
                yield
        finally:
            with self._lock:
                self._busy = None

    @contextlib.contextmanager
    def _open(self) -> Iterator[_Open]:
        with (
            self._serving.held() as database,
            database.cursor(self._source, self._settings.get("TimeZone"), self._settings.schemas) as cursor,
        ):
            yield _Open(database, cursor)

    def _binder(self, opened: _Open) -> Callable[[str], str | None]:
        known = opened.database.bound_types
        cursor = opened.cursor

        def bind(sql: str) -> str | None:
            if (key := (sql, *self._settings.schemas)) in known:
                return known.get(key)
            try:
                found: str | None = str(cursor.sql(sql).types[0])
            except duckdb.Error as error:
                if was_interrupted(error):
                    raise
                found = None
                cursor.execute("ROLLBACK; BEGIN TRANSACTION READ ONLY").fetchall()
            if len(known) >= limits.BOUND_TYPES:
                known.clear()
            if len(sql) <= limits.BOUND_TYPE_BYTES:
                known[key] = found
            return found

        return bind

    def _rewritten(self, sql: str, setting: Setting) -> str:
        context = contextvars.copy_context()
        context.run(warn.set, self._warnings.append)
        try:
            return context.run(friendly.rewrite, sql, setting)
        except InputError as error:
            raise SqlError("42883", str(error)) from None

    def _translate(
        self,
        opened: _Open,
        sql: str,
        types: list[PgType | None],
        arguments: Sequence[Any] | None,
        setting: Setting,
    ) -> _Translation:
        database = opened.database
        sql = temporary_views.expanded(sql, self.views)
        strict = self._settings.database == AS_POSTGRES or system.is_catalog_query(sql)
        spelt = spelling.for_postgres(sql) if strict else sql
        rewritten = self._rewritten(spelling.with_windows_in_order_by(spelt), setting)
        try:
            given = guard.check(rewritten, database.table_macros, walk.REPLACED_IN_FROM if strict else ())
        except SqlError as error:
            remedy = remedies.for_syntax(sql, str(error))
            raise SqlError("42601", remedy) if remedy else error from None
        sql = rewritten
        work = Work(self._client(database), sql.encode(), strict, Kinds(self._binder(opened), strict), types, arguments)
        found = walk.translate(given, work)
        if arguments is not None and (strict or found is not given):
            sql = tree.write(found)
            guard.check(sql, database.table_macros)
        return _Translation(sql, given, found, work)

    def _relation(self, opened: _Open, query: Statement, arguments: Sequence[Any]) -> tuple[Any, _Translation]:
        """A relation that has not run yet. As in `friendly.run`, an error may show how to rewrite the query."""
        cursor = opened.cursor
        setting = friendly.setting_for(cursor, names_by_call=True)
        sql = _EXPLAIN.sub("", query.sql)
        while True:
            translation = self._translate(opened, sql, query.types, arguments, setting)
            try:
                return cursor.sql(translation.sql), translation
            except duckdb.CatalogException as error:
                if pointer := remedies.for_unknown_function(str(error)):
                    raise SqlError("42883", pointer) from None
                raise
            except duckdb.BinderException as error:
                if translation.work.strict and (unknown := names.unknown_column(error, sql, opened.database.relations)):
                    raise unknown from None
                if not remedies.learn(error, setting):
                    explained = remedies.explained(error, sql, translation.sql)
                    raise (
                        SqlError("42883", str(explained)) if isinstance(explained, InputError) else explained
                    ) from None
                cursor.execute("ROLLBACK; BEGIN TRANSACTION READ ONLY").fetchall()

    def infer_types(self, query: Statement) -> None:
        """Give a type to each parameter that the client left open and that its place settles."""
        if None in query.types:
            with self._open() as opened, self._using(opened):
                self._translate(
                    opened, _EXPLAIN.sub("", query.sql), query.types, None, friendly.setting_for(opened.cursor, True)
                )

    def _bind(
        self, opened: _Open, query: Statement, arguments: Sequence[Any], run: bool = False
    ) -> tuple[Any, list[Output]]:
        """A relation that has not run yet, and its columns."""
        self.backend.query, self.backend.query_start = query.sql, now()
        explain = _EXPLAIN.match(query.sql)
        relation, (sql, given, found, work) = self._relation(opened, query, arguments)
        if explain:
            return explain[0] + sql, [Output("QUERY PLAN")]
        columns = []
        titles = relation.columns if work.strict else _names(given, relation.columns)
        for at, (name, kind) in enumerate(zip(titles, map(str, relation.types), strict=True)):
            places = found.get("_inexact_places")
            is_numeric = kind == "DOUBLE" and (at in places if places else name.lower() in found.get("_inexact", ()))
            pg_type, modifier = (values.INEXACT, -1) if is_numeric else values.for_duckdb(kind, work.strict)
            columns.append(Output(name, pg_type, modifier, opened.database.number))
        for assignment in work.assignments if run else ():
            self.assign(*assignment)
        return relation, columns

    def describe(self, query: Statement, arguments: Sequence[Any] | None = None) -> list[Output]:
        """The result's columns, without running the query. Without arguments, stand-ins of their types are used."""
        if arguments is None:
            with contextlib.suppress(duckdb.Error, SqlError):
                return self.describe(query, [kind.sample if kind else "1" for kind in query.types])
        with self._open() as opened, self._using(opened):
            columns = self._bind(opened, query, arguments or [None] * len(query.types))[1]
        self._warnings.clear()  # they come again when it runs
        return columns

    def rows(self, query: Statement, arguments: Sequence[Any], columns: list[Output], binary: Sequence[bool]) -> Rows:
        """The result in the types that were described, a batch at a time."""
        with self._open() as opened:
            cursor = opened.cursor
            with self._using(opened):
                relation, actual = self._bind(opened, query, arguments, run=True)
                if isinstance(relation, str):
                    plan = "".join(text for _, text in cursor.execute(relation).fetchall())
                    relation = cursor.sql("SELECT unnest($1)", params=[plan.splitlines()])
                if _differ_after_a_reload(actual, columns):
                    # Drivers know this text, and prepare the statement again.
                    raise SqlError("0A000", "cached plan must not change result type")
                if len(actual) != len(columns) or any(map(_would_round, actual, columns)):
                    raise SqlError(
                        "0A000", "the result's columns changed after they were described; cast the parameters"
                    )
                forms = list(zip(columns, binary, strict=True))
                sent = ", ".join(f"{c.type.sql(f'c{n}', form)} AS v{n}" for n, (c, form) in enumerate(forms))
                named = relation.select(", ".join(f"#{n + 1} AS c{n}" for n in range(len(columns))))
                reader = named.select(sent).to_arrow_reader(_BATCH_ROWS)
            encoders = [column.type.encoder(form) for column, form in forms]
            while True:
                with self._using(opened):
                    batch = _next_batch(reader)
                if batch is None:
                    return
                cells = (
                    [v if v is None else encode(v) for v in c.to_pylist()]
                    for encode, c in zip(encoders, batch, strict=True)
                )
                yield from zip(*cells, strict=True)


def _differ_after_a_reload(actual: list[Output], described: list[Output]) -> bool:
    """A name that is an expression may hold a parameter's value, so it does not count."""

    def shape(columns: list[Output]) -> list[tuple[str, int]]:
        return [("" if re.search(r"[(']", c.name) else c.name, c.type.oid) for c in columns]

    return actual[0].database != described[0].database and shape(actual) != shape(described)


def _would_round(actual: Output, described: Output) -> bool:
    return described.type.name.startswith("int") and actual.type.name.startswith(("numeric", "float"))


def _next_batch(reader: Any) -> Any:
    try:
        return reader.read_next_batch().columns
    except StopIteration:
        return None
    except (OSError, ValueError) as error:  # Arrow keeps only the text of DuckDB's error
        if isinstance(error, duckdb.Error):
            raise
        name = str(error).partition(" Error:")[0].title().replace(" ", "") + "Exception"
        raise getattr(duckdb, name, duckdb.Error)(plain_message(error)) from None


def _names(query: tree.Node, titles: list[str]) -> list[str]:
    """In DuckDB's dialect too, a call with no alias gives its column the function's name."""
    items = query.get("select_list", [])
    if len(items) != len(titles) or any(item["class"] == "STAR" for item in items):
        return titles
    calls = (
        item.get("function_name", "") if not item["alias"] and not item.get("is_operator") else "" for item in items
    )
    return [
        call.removesuffix("_star") if call not in ("", "unnest") else title
        for call, title in zip(calls, titles, strict=True)
    ]
