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
from duckstrata._server.dialect import before_parsing, names, system, table_functions, tree, walk
from duckstrata._server.dialect.context import Client, Translation
from duckstrata._server.dialect.kinds import TypeFinder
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


class _Translated(NamedTuple):
    """A client's query as DuckDB will run it, with its syntax tree before and after the translation."""

    sql: str
    before: tree.Node
    after: tree.Node
    translation: Translation


class Runner:
    """Runs the queries of one session.

    Each query gets a cursor of its own, so that several can be part-way through their rows at once.
    """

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
        """The cursor on which DuckDB is working now, if any."""
        self._reason = ""
        """Why the running query was told to stop."""
        self.deadline = float("inf")
        self.assign: Callable[[str, str, bool], None] = lambda name, value, _: self._settings.set(name, value)
        """Changes a setting for set_config. The session replaces this with one that knows about transactions."""

    def _client(self, database: Database) -> Client:
        activity = partial(database.backends.rows, database.user)
        temporary = [view.relation for view in self.views.values() if view.relation]
        process = self.backend.process
        return Client(
            self._settings, database.user, process, database.own_macros, activity, self._warnings.append, temporary
        )

    def serves_any(self, names: list[str]) -> bool:
        """Whether a served table or view has one of these names, which are in lower case."""
        return any(relation.name.lower() in names for relation in self._serving.database.relations)

    def take_warnings(self) -> list[str]:
        """The warnings that our functions have given since the last call, without repeats."""
        # DuckDB's threads may be adding to the list, so it is emptied an item at a time.
        taken = [self._warnings.pop(0) for _ in range(len(self._warnings))]
        return list(dict.fromkeys(taken))

    def restart_clock(self, seconds: float) -> None:
        with self._lock:
            self.deadline = time.monotonic() + seconds

    @contextlib.contextmanager
    def timed(self, seconds: float) -> Iterator[None]:
        """Run a block under a time limit. Only inside such a block does `interrupt` have an effect."""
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
                self.deadline = float("inf")
                self.backend.is_active = False
                self._stop.clear()

    def interrupt(self, reason: str | None = None) -> None:
        """Stop the running query, from any thread.

        DuckDB forgets an interrupt between two calls to it, so a call without a reason repeats an earlier interrupt.
        """
        with self._lock:
            if reason and self.deadline < float("inf") and not self._stop.is_set():
                self._reason = reason
                self._stop.set()
            if self._stop.is_set() and self._busy:
                self._busy.interrupt()

    @contextlib.contextmanager
    def _using(self, opened: _Open) -> Iterator[None]:
        """Mark a cursor as the one to interrupt, while a block works on it."""
        with self._lock:
            if self._stop.is_set():
                raise SqlError("57014", self._reason)
            self._busy = opened.cursor
            self.backend.is_active = True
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
        """A function that gives the type of a query's first column, or None if the query has a fault."""
        known = opened.database.bound_types
        cursor = opened.cursor

        def bind(sql: str) -> str | None:
            key = (sql, *self._settings.schemas)
            if key in known:
                return known.get(key)
            try:
                found: str | None = str(cursor.sql(sql).types[0])
            except duckdb.Error as error:
                if was_interrupted(error):
                    raise
                found = None
                _restart_transaction(cursor)
            if len(known) >= limits.BOUND_TYPES:
                known.clear()
            if len(sql) <= limits.BOUND_TYPE_BYTES:
                known[key] = found
            return found

        return bind

    def _rewritten(self, sql: str, setting: Setting) -> str:
        """The query with the rewrites of `duckstrata.sql`, such as FILTER and OVER on our functions."""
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
    ) -> _Translated:
        """Check a client's query, and turn it into DuckDB's SQL. Without ``arguments``, only fill in ``types``."""
        database = opened.database
        written = temporary_views.expanded(sql, self.views)
        strict = self._settings.database == AS_POSTGRES or system.is_catalog_query(written)
        sql = before_parsing.for_postgres(written) if strict else written
        sql = self._rewritten(before_parsing.with_windows_in_order_by(sql), setting)
        try:
            before = guard.check(sql, database.table_macros, table_functions.REPLACED if strict else ())
        except SqlError as error:
            if remedy := remedies.for_syntax(written, str(error)):
                raise SqlError("42601", remedy) from None
            raise
        type_finder = TypeFinder(self._binder(opened), strict)
        translation = Translation(self._client(database), sql.encode(), strict, type_finder, types, arguments)
        after = walk.translate(before, translation)
        if arguments is not None and (strict or after is not before):
            sql = tree.to_sql(after)
            guard.check(sql, database.table_macros)
        return _Translated(sql, before, after, translation)

    def _relation(self, opened: _Open, query: Statement, arguments: Sequence[Any]) -> tuple[Any, _Translated]:
        """A relation that has not run yet.

        As in `friendly.run`, DuckDB's error may show how the query must be rewritten, and it is then tried again.
        """
        cursor = opened.cursor
        setting = friendly.setting_for(cursor, names_by_call=True)
        sql = _EXPLAIN.sub("", query.sql)
        while True:
            translated = self._translate(opened, sql, query.types, arguments, setting)
            try:
                return cursor.sql(translated.sql), translated
            except duckdb.CatalogException as error:
                if pointer := remedies.for_unknown_function(str(error)):
                    raise SqlError("42883", pointer) from None
                raise
            except duckdb.BinderException as error:
                if translated.translation.strict:
                    unknown_column = names.unknown_column(error, sql, opened.database.relations)
                    if unknown_column:
                        raise unknown_column from None
                if not remedies.learn(error, setting):
                    explained = remedies.explained(error, sql, translated.sql)
                    if isinstance(explained, InputError):
                        raise SqlError("42883", str(explained)) from None
                    raise explained from None
                _restart_transaction(cursor)

    def infer_types(self, query: Statement) -> None:
        """Give a type to each parameter that the client left open and that its place settles."""
        if None not in query.types:
            return
        with self._open() as opened, self._using(opened):
            setting = friendly.setting_for(opened.cursor, names_by_call=True)
            self._translate(opened, _EXPLAIN.sub("", query.sql), query.types, None, setting)

    def _bind(
        self, opened: _Open, query: Statement, arguments: Sequence[Any], run: bool = False
    ) -> tuple[Any, list[Output]]:
        """A relation that has not run yet, and its columns. For EXPLAIN, the statement's text replaces the relation.

        With ``run``, the settings that the query changes through set_config are changed now.
        """
        self.backend.query = query.sql
        self.backend.query_start = now()
        relation, translated = self._relation(opened, query, arguments)
        if explain := _EXPLAIN.match(query.sql):
            return explain[0] + translated.sql, [Output("QUERY PLAN")]
        columns = _columns(relation, translated, opened.database)
        if run:
            for assignment in translated.translation.assignments:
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
                _check_as_described(actual, columns)
                forms = list(zip(columns, binary, strict=True))
                reader = _in_sent_form(relation, forms).to_arrow_reader(_BATCH_ROWS)
            encoders = [column.type.encoder(is_binary) for column, is_binary in forms]
            while True:
                with self._using(opened):
                    batch = _next_batch(reader)
                if batch is None:
                    return
                cells_by_column = []
                for encode, array in zip(encoders, batch, strict=True):
                    cells_by_column.append([None if value is None else encode(value) for value in array.to_pylist()])
                yield from zip(*cells_by_column, strict=True)


def _restart_transaction(cursor: duckdb.DuckDBPyConnection) -> None:
    """After an error, DuckDB refuses all work until the transaction is rolled back."""
    cursor.execute("ROLLBACK; BEGIN TRANSACTION READ ONLY").fetchall()


def _columns(relation: Any, translated: _Translated, database: Database) -> list[Output]:
    """The names and PostgreSQL types of a relation's columns."""
    strict = translated.translation.strict
    titles = relation.columns if strict else _names(translated.before, relation.columns)
    # The translation notes which DOUBLE columns stand for numerics: by position if it can, and otherwise by name.
    inexact_positions = translated.after.get("_inexact_positions")
    inexact_names = translated.after.get("_inexact_names", ())
    columns = []
    for position, (name, duck_type) in enumerate(zip(titles, map(str, relation.types), strict=True)):
        is_noted = position in inexact_positions if inexact_positions else name.lower() in inexact_names
        if duck_type == "DOUBLE" and is_noted:
            columns.append(Output(name, values.INEXACT, database=database.number))
        else:
            pg_type, modifier = values.for_duckdb(duck_type, strict)
            columns.append(Output(name, pg_type, modifier, database.number))
    return columns


def _in_sent_form(relation: Any, forms: list[tuple[Output, bool]]) -> Any:
    """A relation with each column cast to what its encoder takes. ``forms`` says which columns are sent in binary."""
    # The columns' own names may repeat, so they are first named by position.
    numbered = relation.select(", ".join(f"#{position + 1} AS c{position}" for position in range(len(forms))))
    casts = []
    for position, (column, is_binary) in enumerate(forms):
        casts.append(f"{column.type.sql(f'c{position}', is_binary)} AS v{position}")
    return numbered.select(", ".join(casts))


def _check_as_described(actual: list[Output], described: list[Output]) -> None:
    """Refuse to send a result in columns that no longer fit it."""
    if _differ_after_a_reload(actual, described):
        # Drivers know this text, and prepare the statement again.
        raise SqlError("0A000", "cached plan must not change result type")
    if len(actual) != len(described) or any(map(_would_round, actual, described)):
        raise SqlError("0A000", "the result's columns changed after they were described; cast the parameters")


def _differ_after_a_reload(actual: list[Output], described: list[Output]) -> bool:
    """Whether a reload has changed the columns' names or types.

    A name that is an expression may hold a parameter's value, so it does not count.
    """

    def shape(columns: list[Output]) -> list[tuple[str, int]]:
        return [("" if re.search(r"[(']", c.name) else c.name, c.type.oid) for c in columns]

    return actual[0].database != described[0].database and shape(actual) != shape(described)


def _would_round(actual: Output, described: Output) -> bool:
    return described.type.name.startswith("int") and actual.type.name.startswith(("numeric", "float"))


def _next_batch(reader: Any) -> Any:
    """The columns of an Arrow reader's next batch, or None at the end."""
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
    """The column names under DuckDB's dialect. As in PostgreSQL, a call with no alias takes its function's name."""
    items = query.get("select_list", [])
    if len(items) != len(titles) or any(item["class"] == "STAR" for item in items):
        return titles
    column_names = []
    for item, title in zip(items, titles, strict=True):
        function = item.get("function_name", "")
        if item["alias"] or item.get("is_operator") or function in ("", "unnest"):
            column_names.append(title)
        else:
            column_names.append(function.removesuffix("_star"))  # count(*) is count_star to DuckDB
    return column_names
