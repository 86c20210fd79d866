"""Ask DuckDB to parse, print or evaluate SQL, on a private connection that holds no data."""

import functools
import json
import threading
from typing import Any

import duckdb

from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._sql import Tokens, token_span

_local = threading.local()
_LONGEST_CACHED = 2000
"""In characters. The tree of a longer statement would take too much memory to keep."""


@functools.cache
def _database() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"threads": 1, "enable_external_access": False})


def ask(expression: str, *parameters: str) -> Any:
    """The value of ``SELECT expression``. Each thread has a cursor of its own."""
    if not hasattr(_local, "cursor"):
        _local.cursor = _database().cursor()
    return _local.cursor.execute(f"SELECT {expression}", parameters).fetchall()[0][0]


def serialized(sql: str) -> dict[str, Any]:
    """DuckDB's syntax trees of some queries under "statements", or the parser's complaint if "error" is true."""
    if len(sql) < _LONGEST_CACHED:
        return json.loads(_cached_json_tree(sql))
    return json.loads(_json_tree(sql))


def _json_tree(sql: str) -> str:
    return ask("json_serialize_sql(?)", sql)


_cached_json_tree = functools.lru_cache(512)(_json_tree)


def written(statements: dict[str, Any]) -> str:
    """The SQL text of the syntax trees that `serialized` gives."""
    return ask("json_deserialize_sql(?)", json.dumps(statements))


@functools.cache
def aggregates() -> frozenset[str]:
    """The names of DuckDB's own aggregates, including the four that it defines as macros."""
    names = ask("list(function_name) FROM duckdb_functions() WHERE function_type = 'aggregate'")
    return frozenset({*names, "geomean", "geometric_mean", "wavg", "weighted_avg"})


def with_interval_quoted(sql: str) -> str:
    """The SQL with ``interval :=`` in double quotes, if DuckDB is version 1.5, which takes it for a keyword."""
    if not IS_VERSION_1 or "interval" not in sql.lower():
        return sql
    text = Tokens(sql)
    return text.edited((token_span(index), '"interval"') for index in interval_arguments(text))


def interval_arguments(text: Tokens) -> list[int]:
    """The index of each token ``interval`` that is the name of an argument."""
    return [index for index, word in enumerate(text.words) if word == "interval" and text.names_argument(index)]
