"""What a client's SQL may be: one query that only reads.

This is the first of three defences. Each query also runs in a read-only transaction, on a database that is locked
against files, Python variables and changes to settings.
"""

from collections.abc import Collection
from typing import Any

from duckstrata._engines.rewrite import duck_tree
from duckstrata._engines.rewrite.duck_parser import serialized
from duckstrata._server.base.errors import SqlError

_QUERY_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
# DuckDB's other table functions read files, change logging or settings, or run SQL that this check would not see.
_TABLE_FUNCTIONS = {"range", "generate_series", "unnest", "repeat", "json_each", "json_tree", "query_table"}
_REFUSED_FUNCTIONS = {"nextval", "setval", "write_log", "json_serialize_plan", "getenv", "getvariable"}


def _read_only(what: str) -> SqlError:
    return SqlError("25006", f"cannot run {what}: this server is read-only")


def _refusal(sql: str, error_type: str, message: str) -> SqlError:
    """The client's error for a statement of which DuckDB's parser gives no tree. It gives one only for a query."""
    if error_type in ("parser", "syntax"):
        return SqlError("42601", message)
    if "pivot" in sql.lower():
        return SqlError("0A000", "only queries can run here, and a PIVOT must list its values, as in ON year IN (2014)")
    if error_type == "not implemented" and "Only SELECT" in message:
        first_word = sql.split()[0].upper()[:20]
        return _read_only(first_word)
    return SqlError("0A000", message)


def check(sql: str, table_macros: Collection[str], others: Collection[str] = ()) -> dict[str, Any]:
    """DuckDB's own parse of the query, if it is allowed.

    ``others`` are further names that may stand in FROM, because the translation will replace them.
    """
    parsed = serialized(sql)
    if parsed["error"]:
        raise _refusal(sql, parsed["error_type"], parsed["error_message"])
    if len(parsed["statements"]) != 1:
        raise SqlError("42601", "expected one statement")
    for item in duck_tree.nodes(parsed):
        kind = str(item.get("type"))
        name = str(item.get("function_name")).lower()
        is_statement = "cte_map" in item or kind.endswith("_NODE")
        if is_statement and kind not in _QUERY_NODES:
            raise _read_only(kind.partition("_")[0])
        if kind == "TABLE_FUNCTION":
            name = str(item["function"].get("function_name")).lower()
            if name not in _TABLE_FUNCTIONS and name not in table_macros and name not in others:
                raise SqlError("42501", f"permission denied for table function {name}, or it does not exist")
        elif name in _REFUSED_FUNCTIONS or name.startswith("__duckstrata"):
            raise SqlError("42501", f"permission denied for function {name}")
    return parsed["statements"][0]["node"]
