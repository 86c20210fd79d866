"""What DuckDB itself says about SQL, on a private connection that holds no data."""

import functools
import json
import threading
from typing import Any

import duckdb

from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._sql import Tokens

_local = threading.local()
_LONGEST_KEPT = 2000


@functools.cache
def _database() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"threads": 1, "enable_external_access": False})


def ask(expression: str, *parameters: str) -> Any:
    if not hasattr(_local, "cursor"):
        _local.cursor = _database().cursor()
    return _local.cursor.execute(f"SELECT {expression}", parameters).fetchall()[0][0]


def serialized(sql: str) -> dict[str, Any]:
    """The statements, or the parser's error."""
    return json.loads(_serialized(sql) if len(sql) < _LONGEST_KEPT else _serialized.__wrapped__(sql))


@functools.lru_cache(512)
def _serialized(sql: str) -> str:
    return ask("json_serialize_sql(?)", sql)


def written(statements: dict[str, Any]) -> str:
    """The text of what `serialized` gives."""
    return ask("json_deserialize_sql(?)", json.dumps(statements))


@functools.cache
def aggregates() -> frozenset[str]:
    """The names of DuckDB's own, with those that are macros."""
    found = ask("list(function_name) FROM duckdb_functions() WHERE function_type = 'aggregate'")
    return frozenset({*found, "geomean", "geometric_mean", "wavg", "weighted_avg"})


def with_interval_quoted(sql: str) -> str:
    """DuckDB 1.5 takes this argument's name for a keyword."""
    if not IS_VERSION_1 or "interval" not in sql.lower():
        return sql
    text = Tokens(sql)
    places = (at for at, word in enumerate(text.words) if word == "interval" and text.names_argument(at))
    return text.edited((range(at, at + 1), '"interval"') for at in places)
