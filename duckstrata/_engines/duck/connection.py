"""Put the functions on a DuckDB connection."""

import contextlib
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
from duckstrata._engines.duck.macros import macros
from duckstrata._functions import FUNCTIONS
from duckstrata._functions.model import Function
from duckstrata._kernels.base.control import MEMORY_ADVICE, should_stop

_registering = threading.Lock()


def connect(
    database: str | PathLike[str] = ":memory:", read_only: bool = False, config: dict[str, Any] | None = None
) -> duckdb.DuckDBPyConnection:
    """Open a plain DuckDB connection, as `duckdb.connect` does, with duckstrata's functions on it."""
    return register(duckdb.connect(str(database), read_only, config or {}))


def register(con: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """Add duckstrata's functions to a connection or cursor, and return it.

    Nothing is written to the database, and it is safe to repeat. Each cursor needs a call of its own.
    """
    install(con, str(cancel.source(None)))
    return con


def install(con: duckdb.DuckDBPyConnection, stop: str, temporary: bool = True) -> None:
    """Add the Python functions and their macros; see `macros` for the arguments."""
    # Python functions belong to the whole database. A cursor of their own keeps them out of the user's transaction.
    with _registering, con.cursor() as cursor:
        for function in FUNCTIONS.values():
            with contextlib.suppress(duckdb.CatalogException):  # another connection has added it
                add_udf(cursor, function)
    con.execute(
        ";".join(text for function in FUNCTIONS.values() for text in macros(function, stop, temporary))
    ).fetchall()


def add_udf(con: duckdb.DuckDBPyConnection, function: Function) -> None:
    con.create_function(
        function.udf_name,
        _udf(function),
        None,
        duckdb.sqltype(function.result.sql_type),
        type=PythonUDFType.ARROW,
        null_handling=FunctionNullHandling.SPECIAL,
        side_effects=function.kind == "table",  # or the planner would copy the whole table into a constant
    )


@functools.cache  # DuckDB holds no reference of its own, and would crash once the registering cursor had closed
def _udf(function: Function) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        from duckstrata._engines.arrow import batch  # pyarrow.compute is slow to import

        if function.kind == "table":
            return batch.table(function)
        data, *options, threads, source = arguments
        token = should_stop.set(cancel.watcher(source[0].as_py()))
        try:
            return batch.run(function, data, options, threads[0].as_py())
        finally:
            should_stop.reset(token)

    return call


def plain_message(error: BaseException) -> str:
    """An error without DuckDB's wrapping of Python exceptions and its excerpt of the query."""
    text = re.split(r"\n+(?:LINE \d+:|At:)", str(error))[0]
    return re.sub(r"^.*?Python exception occurred while executing the UDF: \w+: ?", "", text, flags=re.S).strip()


def brief_message(error: BaseException) -> str:
    """`plain_message` in two lines at most."""
    if isinstance(error, duckdb.OutOfMemoryException):
        return f"{str(error).splitlines()[0]}\nIf the query uses duckstrata's functions, {MEMORY_ADVICE}."
    first, *rest = [line.strip() for line in plain_message(error).splitlines() if line.strip()] or [repr(error)]
    return f"{first}\n{textwrap.shorten(' '.join(rest), 300, placeholder=' ...')}".strip()


def was_interrupted(error: BaseException) -> bool:
    """Whether this is one of the forms in which an interrupt comes back from DuckDB."""
    return isinstance(error, KeyboardInterrupt | duckdb.InterruptException) or bool(
        re.search(r"^Query interrupted|executing the UDF: (KeyboardInterrupt|Cancelled)", str(error))
    )
