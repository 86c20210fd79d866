"""What DuckDB itself says about SQL, on a private connection that holds no data."""

import functools
import json
import threading
from typing import Any

import duckdb

_local = threading.local()


@functools.cache
def _database() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"threads": 1, "enable_external_access": False})


def ask(expression: str, *parameters: str) -> Any:
    if not hasattr(_local, "cursor"):
        _local.cursor = _database().cursor()
    return _local.cursor.execute(f"SELECT {expression}", parameters).fetchall()[0][0]


def serialized(sql: str) -> dict[str, Any]:
    """The statements, or the parser's error."""
    return json.loads(ask("json_serialize_sql(?)", sql))


@functools.cache
def aggregates() -> frozenset[str]:
    """The names of DuckDB's own, with those that are macros."""
    found = ask("list(function_name) FROM duckdb_functions() WHERE function_type = 'aggregate'")
    return frozenset({*found, "geomean", "geometric_mean", "wavg", "weighted_avg"})
