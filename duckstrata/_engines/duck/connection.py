"""Put duckstrata's functions on a DuckDB connection, and read the errors that come back from it."""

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
from duckstrata._engines.duck.helper_macros import PACK, REFUSE, WARN_OF_MISTAKE, helpers
from duckstrata._engines.duck.macros import macros
from duckstrata._engines.duck.row_aggregates import as_aggregate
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
    if source == cancel.ON_CTRL_C:
        install(con, stop=f"{_PLANNED}(epoch_us(now()))")
    else:
        install(con, stop=str(source))
    return con


def install(con: duckdb.DuckDBPyConnection, stop: str, temporary: bool = True) -> None:
    """Add the Python functions and their macros.

    ``stop`` is SQL for the number from `cancel.source`. Macros that are not ``temporary`` are stored in the database.
    """
    # Python functions belong to the whole database. A cursor of their own keeps them out of the user's transaction.
    with _registering, con.cursor() as cursor, contextlib.suppress(duckdb.CatalogException):
        # This fails at once if another connection has added them.
        cursor.create_function(WARN_OF_MISTAKE, _warn_of_mistake, None, _type("BOOLEAN"), type=PythonUDFType.ARROW)
        cursor.create_function(_PLANNED, cancel.planned, [_type("BIGINT")], _type("BIGINT"))
        cursor.create_function(REFUSE, _refuse, [_type("VARCHAR")], _type("BOOLEAN"))
        cursor.create_function(PACK, _pack, None, duckdb.sqltype("STRUCT(each TINYINT, words BIGINT[])"), **_ARROW)
        for function in FUNCTIONS.values():
            add_udf(cursor, as_aggregate(function) if function.keeps_rows else function)
    statements = helpers(stop, temporary)
    for function in FUNCTIONS.values():
        statements += macros(function, temporary)
    con.execute(";".join(statements)).fetchall()


def add_udf(con: duckdb.DuckDBPyConnection, function: Function) -> None:
    """Register the private Python function that a function's macros call."""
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
    """The Python function that runs a kernel. Its arguments are Arrow arrays, in the order of `macros._udf_call`."""

    def call(*arguments: Any) -> Any:
        from duckstrata._engines.arrow import batch  # pyarrow.compute is slow to import

        if function.kind == "table":
            return batch.table(function)
        data, *options = arguments[:-3]
        threads, source, started = (constant[0].as_py() for constant in arguments[-3:])
        facts = options.pop() if function.takes_design else None
        context = contextvars.copy_context()
        context.run(should_stop.set, cancel.watcher(source, started))
        context.run(warn.set, cancel.once_a_query(source, started))
        return context.run(batch.run, function, data, options, threads, facts)

    return call


def _pack(*lists: Any) -> Any:
    """Pack a column of lists of numbers into a narrower type, which DuckDB collects faster."""
    from duckstrata._engines.arrow import arrow_to_numpy, packing

    return packing.pack(arrow_to_numpy.single(lists[0]))


def _refuse(message: str) -> bool:
    """Fail the query with this message. DuckDB makes no call for a NULL message."""
    raise InputError(message)


def _warn_of_mistake(*arguments: Any) -> Any:
    """Apply one of the rules in `likely_mistakes`, give its warnings, and return true on every row.

    The arguments are the function's name, the rule's name, the rule's two arguments, and the connection's number.
    """
    rows = len(arguments[0])
    if rows == 0:
        return []
    name, rule, first, second, source = (argument[0].as_py() for argument in arguments)
    function = FUNCTIONS[name]
    if rule == "lost_name":  # its arguments come as two lists, with an item for each suspect column
        pairs = zip(first, second, strict=True)
        messages = [likely_mistakes.lost_name(function, column, typed) for column, typed in pairs]
    else:
        # A NULL argument would stop DuckDB from making this call, so an empty text stands for it.
        messages = [getattr(likely_mistakes, rule)(function, first, second or None)]
    for message in messages:
        if message:
            cancel.warner(source)(message)
    return [True] * rows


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
    lines = [line.strip() for line in plain_message(error).splitlines() if line.strip()]
    if not lines:
        lines = [repr(error)]
    rest = textwrap.shorten(" ".join(lines[1:]), 300, placeholder=" ...")
    return f"{lines[0]}\n{rest}".strip()


def was_interrupted(error: BaseException) -> bool:
    """Whether this is one of the forms in which an interrupt comes back from DuckDB."""
    if isinstance(error, KeyboardInterrupt | duckdb.InterruptException):
        return True
    # DuckDB keeps only the text of an exception that a Python function raised.
    return bool(re.search(r"^Query interrupted|executing the UDF: (KeyboardInterrupt|Cancelled)", str(error)))
