"""Put the functions on a DuckDB connection."""

import contextlib
import contextvars
import functools
import re
import textwrap
import threading
from collections.abc import Callable
from os import PathLike
from typing import Any

import duckdb
from duckdb.func import FunctionNullHandling, PythonUDFType

from duckstrata._engines.duck import cancel
from duckstrata._engines.duck.macros import PACK, REFUSE, SLIP, helpers, macros
from duckstrata._functions import FUNCTIONS, likely_mistakes
from duckstrata._functions.model import Function
from duckstrata._kernels.base.control import MEMORY_ADVICE, InputError, should_stop, warn

_PLANNED = "__duckstrata_planned"
_registering = threading.Lock()
_type = functools.cache(duckdb.sqltype)  # many functions share a result type, and each parse slows the start
_ARROW: dict[str, Any] = {"type": PythonUDFType.ARROW, "null_handling": FunctionNullHandling.SPECIAL}


def connect(
    database: str | PathLike[str] = ":memory:", read_only: bool = False, config: dict[str, Any] | None = None
) -> duckdb.DuckDBPyConnection:
    """Open a plain DuckDB connection, as `duckdb.connect` does, with duckstrata's functions on it."""
    return register(duckdb.connect(str(database), read_only, config or {}))


def register(con: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """Add duckstrata's functions to a connection or cursor, and return it.

    Nothing is written to the database, and it is safe to repeat. Each cursor needs a call of its own.
    """
    source = cancel.source(None)
    install(con, f"{_PLANNED}(epoch_us(now()))" if source == cancel.ON_CTRL_C else str(source))
    return con


def install(con: duckdb.DuckDBPyConnection, stop: str, temporary: bool = True) -> None:
    """Add the Python functions and their macros; see `helpers` and `macros` for the arguments."""
    # Python functions belong to the whole database. A cursor of their own keeps them out of the user's transaction.
    with _registering, con.cursor() as cursor, contextlib.suppress(duckdb.CatalogException):
        # This fails at once if another connection has added them.
        cursor.create_function(SLIP, _slip, None, _type("BOOLEAN"), type=PythonUDFType.ARROW)
        cursor.create_function(_PLANNED, cancel.planned, [_type("BIGINT")], _type("BIGINT"))
        cursor.create_function(REFUSE, _refuse, [_type("VARCHAR")], _type("BOOLEAN"))
        cursor.create_function(PACK, _pack, None, duckdb.sqltype("STRUCT(each TINYINT, words BIGINT[])"), **_ARROW)
        for function in FUNCTIONS.values():
            add_udf(cursor, function.collecting)
    statements = [text for function in FUNCTIONS.values() for text in macros(function, temporary)]
    con.execute(";".join([*helpers(stop, temporary), *statements])).fetchall()


def add_udf(con: duckdb.DuckDBPyConnection, function: Function) -> None:
    con.create_function(
        function.udf_name,
        _udf(function),
        None,
        _type(function.result.sql_type),
        side_effects=function.kind == "table",  # or the planner would copy the whole table into a constant
        **_ARROW,
    )


@functools.cache  # DuckDB holds no reference of its own, and would crash once the registering cursor had closed
def _udf(function: Function) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        from duckstrata._engines.arrow import batch  # pyarrow.compute is slow to import

        if function.kind == "table":
            return batch.table(function)
        data, *options, threads, source, started = arguments
        facts = options.pop() if function.takes_design else None
        context = contextvars.copy_context()
        context.run(should_stop.set, cancel.watcher(source[0].as_py(), started[0].as_py()))
        context.run(warn.set, cancel.once_a_query(source[0].as_py(), started[0].as_py()))
        return context.run(batch.run, function, data, options, threads[0].as_py(), facts)

    return call


def _pack(*lists: Any) -> Any:
    from duckstrata._engines.arrow import arrow_to_numpy, packing

    return packing.pack(arrow_to_numpy.single(lists[0]))


def _refuse(message: str) -> bool:
    raise InputError(message)


def _slip(*arguments: Any) -> Any:
    """True, after any warning from one of the rules in `likely_mistakes`."""
    if not len(arguments[0]):
        return []
    name, rule, first, second, source = (argument[0].as_py() for argument in arguments)
    if rule == "lost_name":
        messages = [likely_mistakes.lost_name(FUNCTIONS[name], *each) for each in zip(first, second, strict=True)]
    else:
        messages = [getattr(likely_mistakes, rule)(FUNCTIONS[name], first, second or None)]
    for message in filter(None, messages):
        cancel.warner(source)(message)
    return [True] * len(arguments[0])


def plain_message(error: BaseException) -> str:
    """An error without DuckDB's wrapping of Python exceptions and its excerpt of the query."""
    text = re.split(r"\n+(?:LINE \d+:|At:)", str(error))[0]
    return re.sub(r"^.*?Python exception occurred while executing the UDF: \w+: ?", "", text, flags=re.S).strip()


def brief_message(error: BaseException) -> str:
    """`plain_message` in two lines at most. Our own errors are whole: they may list several faults."""
    if isinstance(error, ValueError) and type(error).__module__.startswith("duckstrata"):
        return str(error)
    if isinstance(error, duckdb.OutOfMemoryException):
        return f"{str(error).splitlines()[0]}\nIf the query uses duckstrata's functions, {MEMORY_ADVICE}."
    first, *rest = [line.strip() for line in plain_message(error).splitlines() if line.strip()] or [repr(error)]
    return f"{first}\n{textwrap.shorten(' '.join(rest), 300, placeholder=' ...')}".strip()


def was_interrupted(error: BaseException) -> bool:
    """Whether this is one of the forms in which an interrupt comes back from DuckDB."""
    return isinstance(error, KeyboardInterrupt | duckdb.InterruptException) or bool(
        re.search(r"^Query interrupted|executing the UDF: (KeyboardInterrupt|Cancelled)", str(error))
    )
