"""Reads, builds and edits DuckDB's syntax tree, which is held as the JSON that DuckDB's parser gives.

An edit returns the very same object if it changes nothing. That is how a query that needs no translation is recognised,
and then run as the client wrote it.

A key that starts with an underscore is not DuckDB's, but a note that the translation has left on a node:

    _size            the number of nodes in an expression
    _type            an expression's DuckDB type
    _numeric         whether an expression, if it is a DOUBLE, stands for a PostgreSQL numeric
    _parameter       marks a constant that came from a parameter
    _oid, _name      the two forms of a regclass, regtype or regproc
    _inexact_names, _inexact_positions
                     the columns of a query that are DOUBLEs and stand for numerics
    _empty           marks a query that can have no rows
    _widens          marks a recursive query whose first part needs more decimals
"""

import functools
from collections.abc import Callable
from typing import Any

import duckdb

from duckstrata._engines.rewrite import duck_tree
from duckstrata._engines.rewrite.duck_parser import serialized, written
from duckstrata._server.base.errors import SqlError
from duckstrata._server.postgres.catalog import SCHEMA

Node = dict[str, Any]
COMPARISON_KEYS = ("left", "right", "input", "lower", "upper")
"""The keys under which a comparison or a BETWEEN keeps its operands."""
_MOST_NODES = 200_000


def to_sql(query: Node) -> str:
    """A query's tree as SQL."""
    _checked_size(query)
    return written({"error": False, "statements": [{"node": query}]})


def survives_editing() -> bool:
    """Whether this DuckDB's tree has the form that we know. Another may silently write NULL for our constants."""
    expected = "SELECT g, upper('a'), 12 FROM other.t WHERE g IN (1.5, NULL)"
    try:
        built = query(
            "SELECT g, $1, $2 WHERE g IN ($3, $4)",
            call("upper", constant("a")),
            constant(12),
            constant("1.5", "NUMERIC"),
            null(),
        )
        return to_sql(built | {"from_table": table("other", "t")}) == written(serialized(expected))
    except (LookupError, TypeError, duckdb.Error):
        return False


def _checked_size(item: Any) -> int:
    """The number of nodes in a tree, which is limited: a rule may use an operand twice, so nesting can double it."""
    if not isinstance(item, dict | list):
        return 0
    if isinstance(item, dict) and "_size" in item:
        return item["_size"]
    children = item.values() if isinstance(item, dict) else item
    count = 1 + sum(map(_checked_size, children))
    if count > _MOST_NODES:
        raise SqlError("54001", "the query is too complex to translate")
    return count


# Reading


def is_expression(item: Any) -> bool:
    return isinstance(item, dict) and "class" in item and item["class"] != "TYPE"


def is_query(item: Any) -> bool:
    return isinstance(item, dict) and "cte_map" in item


def is_constant(node: Node, kind: str) -> bool:
    """Whether a node is a constant of this kind: STRING, INTEGER, NUMERIC or NULL_LITERAL."""
    return node["class"] == "CONSTANT" and node["literal"]["kind"] == kind


def has_star(item: Node) -> bool:
    """Whether an item of a select list holds a star or COLUMNS(...), and so may be several columns."""
    return any(node.get("class") == "STAR" for node in duck_tree.nodes(item, into_queries=False))


def text_of(node: Node) -> str | None:
    """The text of a string constant, even under a cast to text. None for any other node."""
    if node["class"] == "CAST" and node["type_expr"]["type_name"].lower() in ("varchar", "text"):
        return text_of(node["child"])
    return node["literal"]["text"] if is_constant(node, "STRING") else None


def integer_of(node: Node) -> int | None:
    """The value of an integer constant, even under a cast to an integer. None for any other node."""
    if node["class"] == "CAST" and "int" in node["type_expr"]["type_name"].lower():
        return integer_of(node["child"])
    return int(node["literal"]["text"]) if is_constant(node, "INTEGER") else None


def name_of(node: Node) -> str:
    """A function's or an operator's name, or else the type of the node, in lower case."""
    return str(node.get("function_name", node["type"])).lower()


def arguments(node: Node) -> list[Node]:
    """The arguments of a call, or the operands of an operator."""
    if "arguments" in node:
        return [argument["expression"] for argument in node["arguments"]]
    return node.get("children", [])


def results_or_arguments(node: Node) -> list[Node]:
    """The THEN and ELSE values of a CASE, or the arguments of any other node."""
    if node["class"] == "CASE":
        return [*(check["then_expr"] for check in node["case_checks"]), node["else_expr"]]
    return arguments(node)


# Editing


def changed(node: Node, /, **parts: Any) -> Node:
    """A copy of a node with other parts, and without its notes. It is the node itself if no part differs."""
    if all(node[key] is part for key, part in parts.items()):
        return node
    return {key: part for key, part in node.items() if key[0] != "_"} | parts


def without(node: Node, *keys: str) -> Node:
    return {key: part for key, part in node.items() if key not in keys}


def old_if_same(new: list[Any], old: list[Any]) -> list[Any]:
    """The old list if the new one holds the very same objects, so that `changed` sees no change."""
    if len(new) == len(old) and all(a is b for a, b in zip(new, old, strict=True)):
        return old
    return new


def map_children(item: Any, change: Callable[[Node], Node]) -> Any:
    """A node or list, with ``change`` applied to the nearest expressions and queries inside it."""

    def visit(part: Any) -> Any:
        if is_expression(part) or is_query(part):
            return change(part)
        return map_children(part, change)

    if isinstance(item, list):
        return old_if_same([visit(part) for part in item], item)
    if isinstance(item, dict) and item.get("class") != "TYPE":
        return changed(item, **{key: visit(part) for key, part in item.items() if key[0] != "_"})
    return item


def with_arguments(node: Node, operands: list[Node]) -> Node:
    """A call or an operator with other arguments. A named argument keeps its name."""
    old = arguments(node)
    if old_if_same(operands, old) is old:
        return node
    if "arguments" not in node:
        return changed(node, children=operands)
    names = [argument["name"] for argument in node["arguments"]]
    new = []
    for position, value in enumerate(operands):
        name = names[position] if position < len(names) else ""
        new.append({"name": name, "expression": value | {"alias": name}})
    return changed(node, arguments=new)


def renamed(node: Node, name: str) -> Node:
    """A call of the function of this name, without a schema, on the same arguments."""
    return changed(node, function_name=name, schema="", catalog="", qualified_name={"path": [name]})


def as_numeric(node: Node) -> Node:
    """An expression with the note that, if it is a DOUBLE, it stands for a PostgreSQL numeric."""
    return node | {"_numeric": True}


# Building


@functools.lru_cache(2048)
def _parsed_template(sql: str) -> Node:
    return serialized(sql.replace("pg.", f"{SCHEMA}."))["statements"][0]["node"]


def query(template: str, *operands: Node) -> Node:
    """A query from a template, with the operands in place of $1, $2, ...

    In a template, ``pg.`` stands for the schema of our macros. A template must never hold a client's text.
    """

    def fill(node: Node) -> Node:
        if node.get("class") == "PARAMETER":
            return operands[int(node["identifier"]) - 1] | {"alias": node["alias"]}
        return map_children(node, fill)

    return dict(fill(_parsed_template(template)))


def expression(template: str, *operands: Node) -> Node:
    """An expression from a template such as ``round($1, 2)``, which is filled as in `query`."""
    node = query(f"SELECT {template}", *operands)["select_list"][0]
    # The length of zero says that the node is nowhere in the client's text.
    return node | {"_size": _checked_size(node), "query_location_length": 0}


def call(name: str, *operands: Node) -> Node:
    return with_arguments(expression(f"{name}($1)", null()), list(operands))


def null() -> Node:
    return expression("NULL")


def constant(value: str | int | list[Any] | None, kind: str = "STRING") -> Node:
    """A Python value as an expression. Give the ``kind`` NUMERIC or INTEGER for text that spells a number."""
    if value is None:
        return null()
    if isinstance(value, list):
        return call("list_value", *map(constant, value))
    if isinstance(value, int):
        kind = "INTEGER"
    return null() | {"literal": {"kind": kind, "text": str(value)}}


def type_named(duck_type: str) -> Node:
    """A type, as the target of a cast."""
    return expression(f"NULL::{duck_type}")["type_expr"]


def table(*path: str) -> Node:
    """A table as a source for FROM. The last parts of the path are its catalog, its schema and its name."""
    catalog, schema, name = ("", "", *path)[-3:]
    parts = {"catalog_name": catalog, "schema_name": schema, "table_name": name, "qualified_name": {"path": list(path)}}
    return query("FROM t")["from_table"] | parts


def subquery(inner: Node, named_like: Node) -> Node:
    """A query as a source for FROM, under the alias and column names of the source that it replaces."""
    names = {key: named_like[key] for key in ("alias", "column_name_alias")}
    return query("FROM (SELECT 1)")["from_table"] | {"subquery": {"node": inner}} | names


def scalar_subquery(inner: Node) -> Node:
    """A query as an expression."""
    return expression("(SELECT 1)") | {"subquery": {"node": inner}}


def column_of(inner: Node, position: int) -> Node:
    """One column of a query, counted from zero, as an expression whose type can be asked for."""
    outer = query(f"SELECT #{position + 1} FROM (SELECT 1)")
    return scalar_subquery(outer | {"from_table": subquery(inner, outer["from_table"])})
