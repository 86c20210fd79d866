"""What a client's SQL may be: one query that only reads.

This is the first of three lines. Each query also runs in a read-only transaction, on a database that is locked against
files, Python variables and changes to settings.
"""

import json
from collections.abc import Collection, Iterator
from typing import Any

import duckdb

from duckstrata._server.base.errors import SqlError

_QUERY_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
# DuckDB's other table functions read files, change logging or settings, or run SQL that this check would not see.
_TABLE_FUNCTIONS = {"range", "generate_series", "unnest", "repeat", "json_each", "json_tree", "query_table"}
_REFUSED_FUNCTIONS = {"nextval", "setval", "write_log", "json_serialize_plan", "getenv", "getvariable"}


def _objects(tree: Any) -> Iterator[dict[str, Any]]:
    waiting = [tree]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict):
            yield item
        if isinstance(item, dict | list):
            waiting.extend(item.values() if isinstance(item, dict) else item)


def _read_only(what: str) -> SqlError:
    return SqlError("25006", f"cannot run {what}: this server is read-only")


def check(con: duckdb.DuckDBPyConnection, sql: str, table_macros: Collection[str]) -> dict[str, Any]:
    """DuckDB's own parse of the query, if it is allowed."""
    parsed = json.loads(con.execute("SELECT json_serialize_sql(?)", [sql]).fetchall()[0][0])
    if parsed["error"] and parsed["error_type"] in ("parser", "syntax"):
        raise SqlError("42601", parsed["error_message"])
    if parsed["error"]:
        if "pivot" in sql.lower():
            raise SqlError(
                "0A000", "only queries can run here, and a PIVOT must list its values, as in ON year IN (2014)"
            )
        raise _read_only(sql.split()[0].upper()[:20])
    if len(parsed["statements"]) != 1:
        raise SqlError("42601", "expected one statement")
    for item in _objects(parsed):
        kind, name = str(item.get("type")), str(item.get("function_name")).lower()
        if ("cte_map" in item or kind.endswith("_NODE")) and kind not in _QUERY_NODES:
            raise _read_only(kind.partition("_")[0])
        if kind == "TABLE_FUNCTION":
            name = str(item["function"].get("function_name")).lower()
            if name not in _TABLE_FUNCTIONS and name not in table_macros:
                raise SqlError("42501", f"permission denied for table function {name}, or it does not exist")
        elif name in _REFUSED_FUNCTIONS or name.startswith("__duckstrata"):
            raise SqlError("42501", f"permission denied for function {name}")
    return parsed["statements"][0]["node"]
