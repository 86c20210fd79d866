"""DuckDB's syntax tree, as the JSON that it reads and writes. Keys that start with an underscore are our own notes."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import duckdb

from duckstrata._engines.rewrite.duck_parser import serialized, written
from duckstrata._server.base.errors import SqlError
from duckstrata._server.postgres.catalog import SCHEMA

Node = dict[str, Any]
SIDES = ("left", "right", "input", "lower", "upper")
"""Where a comparison keeps its operands."""
_MOST_NODES = 200_000


def write(query: Node) -> str:
    size(query)
    return written({"error": False, "statements": [{"node": query}]})


def survives_editing() -> bool:
    """Whether this DuckDB's tree is the one that we know. Another may write NULL for our constants, in silence."""
    given = "SELECT g, upper('a'), 12 FROM other.t WHERE g IN (1.5, NULL)"
    try:
        made = query(
            "SELECT g, $1, $2 WHERE g IN ($3, $4)",
            call("upper", constant("a")),
            constant(12),
            constant("1.5", "NUMERIC"),
            null(),
        )
        return write(made | {"from_table": table("other", "t")}) == written(serialized(given))
    except (LookupError, TypeError, duckdb.Error):
        return False


def size(item: Any) -> int:
    """A rule may use an operand twice, so nested ones can grow without bound."""
    if not isinstance(item, dict | list):
        return 0
    if isinstance(item, dict) and "_size" in item:
        return item["_size"]
    count = 1 + sum(map(size, item.values() if isinstance(item, dict) else item))
    if count > _MOST_NODES:
        raise SqlError("54001", "the query is too complex to translate")
    return count


def objects(tree: Any, into_queries: bool = True) -> Iterator[Node]:
    waiting = [tree]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict):
            yield item
        if isinstance(item, dict | list) and (into_queries or not is_query(item)):
            waiting.extend(item.values() if isinstance(item, dict) else item)


def is_expression(item: Any) -> bool:
    return isinstance(item, dict) and item.get("class", "TYPE") != "TYPE"


def is_query(item: Any) -> bool:
    return isinstance(item, dict) and "cte_map" in item


def rebuilt(item: Any, change: Callable[[Node], Node]) -> Any:
    """The item with ``change`` applied to the expressions and queries just below it; itself if none changes."""

    def each(part: Any) -> Any:
        return change(part) if is_expression(part) or is_query(part) else rebuilt(part, change)

    if isinstance(item, list):
        parts = [each(part) for part in item]
        return item if all(new is old for new, old in zip(parts, item, strict=True)) else parts
    if isinstance(item, dict) and item.get("class") != "TYPE":
        return changed(item, **{key: each(part) for key, part in item.items() if key[0] != "_"})
    return item


def changed(node: Node, /, **parts: Any) -> Node:
    """A copy with other parts and without our notes; the node itself if nothing differs."""
    if all(node[key] is part for key, part in parts.items()):
        return node
    return {key: part for key, part in node.items() if key[0] != "_"} | parts


@functools.lru_cache(2048)
def _template(sql: str) -> Node:
    return serialized(sql.replace("pg.", f"{SCHEMA}."))["statements"][0]["node"]


def query(sql: str, *operands: Node) -> Node:
    """Our own SQL, with the operands for $1, $2, ... and ``pg.`` for the schema of our macros. Never a client's
    text."""

    def fill(node: Node) -> Node:
        if node.get("class") == "PARAMETER":
            return operands[int(node["identifier"]) - 1] | {"alias": node["alias"]}
        return rebuilt(node, fill)

    return dict(fill(_template(sql)))


def make(sql: str, *operands: Node) -> Node:
    """An expression; see `query`."""
    node = dict(query(f"SELECT {sql}", *operands)["select_list"][0])
    return node | {"_size": size(node), "query_location_length": 0}


def call(name: str, *operands: Node) -> Node:
    return with_arguments(make(f"{name}($1)", null()), list(operands))


def null() -> Node:
    return make("NULL")


def constant(value: str | int | list[Any] | None, kind: str = "STRING") -> Node:
    if value is None or isinstance(value, list):
        return null() if value is None else call("list_value", *map(constant, value))
    return null() | {"literal": {"kind": "INTEGER" if isinstance(value, int) else kind, "text": str(value)}}


def text_of(node: Node) -> str | None:
    """The text of a string constant, even under a cast to text."""
    if node["class"] == "CAST" and node["type_expr"]["type_name"].lower() in ("varchar", "text"):
        return text_of(node["child"])
    return node["literal"]["text"] if node["class"] == "CONSTANT" and node["literal"]["kind"] == "STRING" else None


def integer_of(node: Node) -> int | None:
    if node["class"] == "CAST" and "int" in node["type_expr"]["type_name"].lower():
        return integer_of(node["child"])
    return (
        int(node["literal"]["text"]) if node["class"] == "CONSTANT" and node["literal"]["kind"] == "INTEGER" else None
    )


def name_of(node: Node) -> str:
    """A function's or an operator's name, or else the kind of node."""
    return str(node.get("function_name", node["type"])).lower()


def arguments(node: Node) -> list[Node]:
    return (
        [argument["expression"] for argument in node["arguments"]] if "arguments" in node else node.get("children", [])
    )


def with_arguments(node: Node, operands: list[Node]) -> Node:
    old = arguments(node)
    if len(old) == len(operands) and all(a is b for a, b in zip(old, operands, strict=True)):
        return node
    if "arguments" not in node:
        return changed(node, children=operands)
    names = [argument["name"] for argument in node["arguments"]] + [""] * len(operands)
    given = [
        {"name": name, "expression": value | {"alias": name}} for name, value in zip(names, operands, strict=False)
    ]
    return changed(node, arguments=given)


def renamed(node: Node, name: str) -> Node:
    return changed(node, function_name=name, schema="", catalog="", qualified_name={"path": [name]})


def table(*path: str) -> Node:
    catalog, schema, name = ("", "", *path)[-3:]
    parts = {"catalog_name": catalog, "schema_name": schema, "table_name": name, "qualified_name": {"path": list(path)}}
    return query("FROM t")["from_table"] | parts


def column_of(inner: Node, at: int) -> Node:
    """One column of a query as an expression, whose type can be asked for."""
    outer = query(f"SELECT #{at + 1} FROM (SELECT 1)")
    return make("(SELECT 1)") | {"subquery": {"node": outer | {"from_table": subquery(inner, outer["from_table"])}}}


def subquery(inner: Node, like: Node) -> Node:
    """A query as a source, under the alias of the source that it stands for."""
    names = {key: like[key] for key in ("alias", "column_name_alias")}
    return query("FROM (SELECT 1)")["from_table"] | {"subquery": {"node": inner}} | names
