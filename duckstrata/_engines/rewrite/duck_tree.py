"""Walk DuckDB's own syntax tree of a query: nested dictionaries and lists, as ``json_serialize_sql`` gives them.

The trees of DuckDB 1.5 and DuckDB 2 differ in places, and these functions read both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from duckstrata._functions import FUNCTIONS
from duckstrata._sql import Tokens, unquote

Node = dict[str, Any]
_FUNCTIONS_THAT_READ_NO_TABLE = {"range", "generate_series", "unnest", "read_csv", "read_parquet", "read_json"}


def nodes(tree: Any, into_queries: bool = True) -> Iterator[Node]:
    """Every node of a tree, including its root. Without ``into_queries``, nothing inside a query is given."""
    waiting = [tree]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict):
            yield item
            if into_queries or "cte_map" not in item:  # every query has this key, and nothing else has
                waiting.extend(item.values())
        elif isinstance(item, list):
            waiting.extend(item)


def expressions(select: Node) -> Iterator[Node]:
    """The nodes of a select, apart from those of its subqueries."""
    return (node for node in nodes(list(select.values()), into_queries=False) if "cte_map" not in node)


def column_references(item: Any, variables: frozenset[str] = frozenset()) -> Iterator[Node]:
    """The references to columns or aliases in a part of a tree.

    The variables of a lambda or a comprehension look like columns, and are left out. ``variables`` has those in scope.
    """
    if isinstance(item, list):
        for part in item:
            yield from column_references(part, variables)
    elif isinstance(item, dict):
        if item.get("class") == "COLUMN_REF":
            if item["column_names"][0].lower() not in variables:
                yield item
        elif item.get("class") == "LAMBDA" and item["expr"].get("class") != "CONSTANT":  # x -> 'key' reads JSON
            parameters = {node["column_names"][0].lower() for node in column_references(item["lhs"])}
            yield from column_references(item["expr"], variables | parameters)
        else:
            for part in item.values():
                yield from column_references(part, variables)


def arguments(call: Node) -> list[Node]:
    """The expressions that a function call is given."""
    if "arguments" in call:
        return [argument["expression"] for argument in call["arguments"]]
    return call["children"]  # DuckDB 1.5


def constant_text(node: Node) -> str | None:
    """A constant's value as text, or None if the node is no constant."""
    if node.get("class") != "CONSTANT":
        return None
    if "literal" in node:
        return str(node["literal"].get("text"))
    return str(node["value"].get("value"))  # DuckDB 1.5


def _source_argument(call: Node) -> Node | None:
    """The argument of a table form that is named ``source``, or else its first."""
    given = arguments(call)
    for argument in given:
        if argument["alias"].lower() == "source":
            return argument
    return given[0] if given else None


def source_arguments(tree: Node) -> list[Node]:
    """The arguments that name the source of one of our table forms, as ``survey`` does in FROM gini(survey, y)."""
    calls = [node["function"] for node in nodes(tree) if node.get("type") == "TABLE_FUNCTION"]
    sources = []
    while calls:
        call = calls.pop()
        if call["function_name"].lower() in FUNCTIONS and (source := _source_argument(call)):
            sources.append(source)
            if source["class"] == "FUNCTION":  # it may be a table form itself
                calls.append(source)
    return sources


@dataclass(frozen=True)
class Table:
    """A table in FROM whose own columns reach the query. The ``name`` is None if it cannot be told."""

    name: str | None
    alias: str
    renames_columns: bool


def _tables_passed_through(call: Node) -> list[str | None]:
    """The possible names of the table whose columns a table function returns. None stands for an unknown table."""
    name = call["function_name"].lower()
    if name in _FUNCTIONS_THAT_READ_NO_TABLE:
        return []
    if name not in FUNCTIONS:
        return [None]
    source = _source_argument(call)
    if not FUNCTIONS[name].keeps_rows or source is None:
        return []
    if source["class"] == "SUBQUERY":  # it has a select list of its own
        return []
    if source["class"] == "FUNCTION":
        return _tables_passed_through(source)
    if source["class"] == "COLUMN_REF":
        return [source["column_names"][-1]]
    text = constant_text(source)
    if text is None:
        return [None]
    # The text may be a path, or a name with its schema and quotes.
    last_part = Tokens(text)[-1] if text.strip() else ""
    if last_part.startswith('"'):
        last_part = unquote(last_part)
    return [text, last_part]


def tables(from_clause: Node) -> Iterator[Table]:
    """The tables of one FROM clause, apart from those inside its subqueries."""
    kind = from_clause["type"]
    alias = from_clause.get("alias") or ""
    renames_columns = bool(from_clause.get("column_name_alias"))
    if kind == "JOIN":
        yield from tables(from_clause["left"])
        yield from tables(from_clause["right"])
    elif kind == "BASE_TABLE":
        yield Table(from_clause["table_name"], alias or from_clause["table_name"], renames_columns)
    elif kind == "TABLE_FUNCTION":
        call = from_clause["function"]
        for name in _tables_passed_through(call):
            yield Table(name, alias or call["function_name"], renames_columns)
    elif kind not in ("SUBQUERY", "EXPRESSION_LIST", "EMPTY"):
        yield Table(None, alias, renames_columns)
