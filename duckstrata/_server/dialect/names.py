"""The names that PostgreSQL gives to the columns of a result, and the error for a column that does not exist."""

import difflib
import re
from typing import NamedTuple

from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import tree
from duckstrata._server.dialect.context import Translation
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import values
from duckstrata._server.postgres.catalog import Relation
from duckstrata._sql import tokens

_NO_NAME = "?column?"
# The column's name for expressions that have a syntax of their own, by their name in DuckDB's tree.
_FOR_SPECIAL_SYNTAX = {
    "operator_coalesce": "coalesce",
    "array_constructor": "array",
    "grouping_function": "grouping",
    "count_star": "count",
    "trim": "btrim",
    "timezone": "timezone",
    "ltrim": "ltrim",
    "rtrim": "rtrim",
    "row": "row",
}
_FOR_TYPES = {"float": "float8", "real": "float4", "varchar": "varchar", "char": "bpchar"}


class _Name(NamedTuple):
    text: str
    is_firm: bool = True
    """Whether the name outranks that of a cast or a CASE around the expression."""


def column_name(item: Node, translation: Translation) -> str:
    """The name that PostgreSQL gives to an item of a select list."""
    return item["alias"] or _name(item, translation).text


def _name(node: Node, translation: Translation) -> _Name:
    if node["class"] == "COLUMN_REF":
        return _Name(node["column_names"][-1])
    if node["class"] == "COLLATE":
        return _name(node["child"], translation)
    if node["class"] == "CAST":
        inner = _name(node["child"], translation)
        return inner if inner.is_firm else _Name(_type_name(node["type_expr"], translation), is_firm=False)
    if node["class"] == "CASE":
        inner = _name(node["else_expr"], translation)
        return inner if inner.is_firm else _Name("case", is_firm=False)
    if node["class"] == "SUBQUERY" and node["subquery_type"] != "ANY":
        return _Name(_subquery_name(node, translation))
    return _call_name(node, translation)


def _type_name(type_node: Node, translation: Translation) -> str:
    name = type_node["type_name"].lower()
    if name == "list":
        return _type_name(type_node["children"][0], translation)
    if translation.text_at(type_node).startswith("real"):
        name = "real"
    if name in _FOR_TYPES:
        return _FOR_TYPES[name]
    pg_type, _ = values.for_duckdb(name)
    return name if pg_type is values.TEXT else pg_type.name


def _subquery_name(node: Node, translation: Translation) -> str:
    if node["subquery_type"] == "EXISTS":
        return "exists"
    if translation.text_at(node).startswith("array"):
        return "array"
    query = node["subquery"]["node"]
    if "select_list" in query:
        return column_name(query["select_list"][0], translation)
    return _NO_NAME


def _call_name(node: Node, translation: Translation) -> _Name:
    """The name of a call, an operator or a constant."""
    name = tree.name_of(node)
    if name in ("array_extract", "array_slice") and node["class"] == "OPERATOR":
        return _name(node["children"][0], translation)
    if name == "struct_extract" and (field := tree.text_of(tree.arguments(node)[-1])):
        return _Name(field)
    if name in _FOR_SPECIAL_SYNTAX:
        return _Name(_FOR_SPECIAL_SYNTAX[name])

    # DuckDB's parser turns some syntax into calls, such as INTERVAL '1' DAY into to_days, and SIMILAR TO into
    # regexp_full_match. Only the client's text tells those from real calls.
    written = translation.text_at(node)
    if name in ("date_part", "quantile_cont", "quantile_disc") or name.startswith("to_"):
        first_word = re.match(r'(?:pg_catalog\.)?"?(\w*)', written)
        if first_word and first_word[1] in ("extract", "percentile_cont", "percentile_disc", "interval"):
            return _Name(first_word[1])
    is_call = "function_name" in node and not node.get("is_operator") and name.isidentifier()
    was_an_operator = name.startswith("regexp_") and name not in written
    if is_call and not was_an_operator:
        return _Name(name)
    return _Name(_NO_NAME, is_firm=False)


def unknown_column(error: Exception, sql: str, relations: list[Relation]) -> SqlError | None:
    """PostgreSQL's error for a misspelt column, if that is what lies behind an error of DuckDB's.

    The translation gives each item its name as an alias, so DuckDB takes a misspelt column for a use of that alias.
    """
    match = re.search(r'Column "(.*?)" referenced that exists in the SELECT clause', str(error))
    if not match:
        return None
    misspelt = match[1]
    words = {text.strip("\"'").lower() for _, text in tokens(sql)}
    columns = []
    for relation in relations:
        if relation.name.lower() in words:
            columns += [column.name for column in relation.columns]
    similar = difflib.get_close_matches(misspelt, columns, n=1)
    if not similar:  # the query itself may define the column
        similar = difflib.get_close_matches(misspelt, words - {misspelt}, n=1, cutoff=0.8)
    suggestion = f'; did you mean "{similar[0]}"?' if similar else ""
    return SqlError("42703", f'column "{misspelt}" does not exist{suggestion}')
