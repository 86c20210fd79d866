"""Describe and run one client's queries, so that a cancel request or the time limit can stop them."""

import contextlib
import re
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import duckdb

from duckstrata._engines.duck import cancel
from duckstrata._engines.duck.connection import plain_message
from duckstrata._server.base import wire
from duckstrata._server.base.errors import SqlError
from duckstrata._server.execution import guard
from duckstrata._server.execution.database import Database
from duckstrata._server.execution.state import Output, Statement
from duckstrata._server.postgres import parameters, rewrite, values
from duckstrata._server.postgres.settings import Settings
from duckstrata._server.postgres.values import PgType

_BATCH_ROWS = 2048
_EXPLAIN = re.compile(r"explain\s+(analyze\s+)?", re.I)
Rows = Generator[bytes, None, None]
"""DataRow messages."""


class Runner:
    """Each query gets a cursor of its own, so that several can be part-way through their rows at once."""

    def __init__(self, database: Database, settings: Settings, process: int) -> None:
        self._database, self._settings, self._process = database, settings, process
        self._warnings: list[str] = []
        self._stop, self._lock = cancel.Owner(self._warnings.append), threading.Lock()
        self._source = cancel.source(self._stop)
        self._busy: duckdb.DuckDBPyConnection | None = None
        self._reason, self.deadline = "", float("inf")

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
                raise SqlError("57014", f"canceling statement due to {self._reason}") from None
            raise
        finally:
            with self._lock:
                self.deadline = float("inf")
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
    def _using(self, cursor: duckdb.DuckDBPyConnection) -> Iterator[None]:
        with self._lock:
            if self._stop.is_set():
                raise SqlError("57014", self._reason)
            self._busy = cursor
        try:
            yield
        finally:
            with self._lock:
                self._busy = None

    def _cursor(self) -> duckdb.DuckDBPyConnection:
        return self._database.cursor(self._source, self._settings.get("TimeZone"), self._settings.schemas)

    def parameter_types(self, sql: str, declared: Sequence[int]) -> list[PgType | None]:
        return parameters.resolve(sql, declared, self._database.column_types)

    def _bind(
        self, cursor: duckdb.DuckDBPyConnection, query: Statement, arguments: Sequence[Any]
    ) -> tuple[Any, list[Output]]:
        """A relation that has not run yet, and its columns."""
        explain = _EXPLAIN.match(query.sql)
        sql = rewrite.answer_session(
            query.sql[explain.end() if explain else 0 :], self._settings, self._database.user, self._process, arguments
        )
        in_catalog = rewrite.is_catalog_query(sql)
        sql, used = parameters.with_casts(rewrite.translate(sql) if in_catalog else sql, query.types)
        tree = guard.check(cursor, sql, self._database.table_macros)
        given = {str(number): arguments[number - 1] for number in used}
        if explain:
            return (explain[0] + sql, given), [Output("QUERY PLAN")]
        try:
            relation = cursor.sql(sql, params=given or None)
        except duckdb.BinderException:
            # As in $1 + 1, DuckDB does not always read an untyped parameter as the number that PostgreSQL would.
            untyped = (key for key in given if query.types[int(key) - 1] is None)
            numbers = {
                k: float(v) if "." in v else int(v)
                for k in untyped
                if re.fullmatch(r"-?\d{1,18}(\.\d+)?", v := given[k] or "")
            }
            if not numbers:
                raise
            relation = cursor.sql(sql, params=given | numbers)
        types = (values.for_duckdb(str(kind), in_catalog) for kind in relation.types)
        return relation, [Output(name, *kind) for name, kind in zip(_names(tree, relation.columns), types, strict=True)]

    def describe(self, query: Statement, arguments: Sequence[Any] | None = None) -> list[Output]:
        """The result's columns, without running the query. Without arguments, stand-ins of their types are used."""
        if arguments is None:
            samples = [kind.decode(kind.sample.encode(), False) if kind else "1" for kind in query.types]
            with contextlib.suppress(duckdb.Error):
                return self.describe(query, samples)
        with self._cursor() as cursor, self._using(cursor):
            return self._bind(cursor, query, arguments or [None] * len(query.types))[1]

    def rows(self, query: Statement, arguments: Sequence[Any], columns: list[Output], binary: Sequence[bool]) -> Rows:
        """The result in the types that were described, a batch at a time."""
        with self._cursor() as cursor:
            with self._using(cursor):
                relation, actual = self._bind(cursor, query, arguments)
                if isinstance(relation, tuple):
                    plan = "".join(text for _, text in cursor.execute(*relation).fetchall())
                    relation = cursor.sql("SELECT unnest($1)", params=[plan.splitlines()])
                if len(actual) != len(columns):
                    raise SqlError("0A000", "the result's columns changed after they were described")
                forms = list(zip(columns, binary, strict=True))
                sent = ", ".join(f"{c.type.sql(f'c{n}', form)} AS v{n}" for n, (c, form) in enumerate(forms))
                named = relation.select(", ".join(f"#{n + 1} AS c{n}" for n in range(len(columns))))
                reader = named.select(sent).to_arrow_reader(_BATCH_ROWS)
            encoders = [column.type.encoder(form) for column, form in forms]
            while True:
                with self._using(cursor):
                    batch = _next_batch(reader)
                if batch is None:
                    return
                cells = (
                    [v if v is None else encode(v) for v in c.to_pylist()]
                    for encode, c in zip(encoders, batch, strict=True)
                )
                yield from map(wire.data_row, zip(*cells, strict=True))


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


def _names(tree: dict[str, Any], names: list[str]) -> list[str]:
    """As in PostgreSQL, a call with no alias gives its column the function's name."""
    items = tree.get("select_list", [])
    if len(items) != len(names) or any(item["class"] == "STAR" for item in items):
        return names
    calls = (
        item.get("function_name", "") if not item["alias"] and not item.get("is_operator") else "" for item in items
    )
    return [
        call.removesuffix("_star") if call not in ("", "unnest") else name
        for call, name in zip(calls, names, strict=True)
    ]
