"""What a client's SQL may be: one query that only reads.

This is the first of three lines. Each query also runs in a read-only transaction, on a database that is locked against
files, Python variables and changes to settings.
"""

from collections.abc import Collection
from typing import Any

from duckstrata._engines.rewrite.duck_parser import serialized
from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import tree

_QUERY_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
# DuckDB's other table functions read files, change logging or settings, or run SQL that this check would not see.
_TABLE_FUNCTIONS = {"range", "generate_series", "unnest", "repeat", "json_each", "json_tree", "query_table"}
_REFUSED_FUNCTIONS = {"nextval", "setval", "write_log", "json_serialize_plan", "getenv", "getvariable"}


def _read_only(what: str) -> SqlError:
    return SqlError("25006", f"cannot run {what}: this server is read-only")


def check(sql: str, table_macros: Collection[str], others: Collection[str] = ()) -> dict[str, Any]:
    """DuckDB's own parse of the query, if it is allowed. ``others`` may stand in FROM, for a translation to replace."""
    parsed = serialized(sql)
    if parsed["error"] and parsed["error_type"] in ("parser", "syntax"):
        raise SqlError("42601", parsed["error_message"])
    if parsed["error"]:
        if "pivot" in sql.lower():
            raise SqlError(
                "0A000", "only queries can run here, and a PIVOT must list its values, as in ON year IN (2014)"
            )
        if parsed["error_type"] != "not implemented" or "Only SELECT" not in parsed["error_message"]:
            raise SqlError("0A000", parsed["error_message"])
        raise _read_only(sql.split()[0].upper()[:20])
    if len(parsed["statements"]) != 1:
        raise SqlError("42601", "expected one statement")
    for item in tree.objects(parsed):
        kind = str(item.get("type"))
        name = str(item.get("function_name")).lower()
        if ("cte_map" in item or kind.endswith("_NODE")) and kind not in _QUERY_NODES:
            raise _read_only(kind.partition("_")[0])
        if kind == "TABLE_FUNCTION":
            name = str(item["function"].get("function_name")).lower()
            if name not in _TABLE_FUNCTIONS and name not in table_macros and name not in others:
                raise SqlError("42501", f"permission denied for table function {name}, or it does not exist")
        elif name in _REFUSED_FUNCTIONS or name.startswith("__duckstrata"):
            raise SqlError("42501", f"permission denied for function {name}")
    return parsed["statements"][0]["node"]
