"""The names that PostgreSQL gives to columns."""

import difflib
import re

from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import tree
from duckstrata._server.dialect.context import Work
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import values
from duckstrata._server.postgres.catalog import Relation
from duckstrata._sql import splice, tokens

_FIXED = {
    **{"operator_coalesce": "coalesce", "array_constructor": "array", "grouping_function": "grouping"},
    **{
        "count_star": "count",
        "trim": "btrim",
        "timezone": "timezone",
        "ltrim": "ltrim",
        "rtrim": "rtrim",
        "row": "row",
    },
}
_TYPES = {"float": "float8", "real": "float4", "varchar": "varchar", "char": "bpchar"}


def folded(sql: str) -> str:
    """With the names that have no quotes in lower case, which the syntax tree could no longer tell."""
    words = ((start, text) for start, text in tokens(sql) if text.isidentifier())
    return splice(sql, ((start, start + len(text), text.encode().lower().decode()) for start, text in words))


def _type_name(written: Node, work: Work) -> str:
    name = written["type_name"].lower()
    if name == "list":
        return _type_name(written["children"][0], work)
    name = "real" if work.written(written).startswith("real") else name
    kind = values.for_duckdb(name)[0]
    return _TYPES.get(name) or (name if kind is values.TEXT else kind.name)


def _name(node: Node, work: Work) -> tuple[str, bool]:
    """A name, and whether it is firm enough to outrank that of a cast or a CASE around it."""
    name = tree.name_of(node)
    written = work.written(node)
    if node["class"] == "COLUMN_REF":
        return node["column_names"][-1], True
    if node["class"] in ("CAST", "CASE", "COLLATE"):
        inner, firm = _name(node.get("child") or node["else_expr"], work)
        if firm or node["class"] == "COLLATE":
            return inner, firm
        return ("case" if node["class"] == "CASE" else _type_name(node["type_expr"], work)), False
    if name in ("array_extract", "array_slice") and node["class"] == "OPERATOR":
        return _name(node["children"][0], work)
    if name == "struct_extract" and (field := tree.text_of(tree.arguments(node)[-1])):
        return field, True
    if node["class"] == "SUBQUERY" and node["subquery_type"] != "ANY":
        inner_query = node["subquery"]["node"]
        if node["subquery_type"] == "EXISTS" or written.startswith("array"):
            return ("exists" if node["subquery_type"] == "EXISTS" else "array"), True
        return (column_name(inner_query["select_list"][0], work) if "select_list" in inner_query else "?column?"), True
    if name in _FIXED:
        return _FIXED[name], True
    word = re.match(r'(?:pg_catalog\.)?"?(\w*)', written)
    is_spelt_otherwise = name in ("date_part", "quantile_cont", "quantile_disc") or name.startswith("to_")
    if is_spelt_otherwise and word and word[1] in ("extract", "percentile_cont", "percentile_disc", "interval"):
        return word[1], True
    is_call = "function_name" in node and not node.get("is_operator") and name.isidentifier()
    return (name, True) if is_call and (not name.startswith("regexp_") or name in written) else ("?column?", False)


def column_name(item: Node, work: Work) -> str:
    return item["alias"] or _name(item, work)[0]


def spreads(item: Node) -> bool:
    """Whether an item of a select list may be several columns."""
    return any(node.get("class") == "STAR" for node in tree.objects(item, into_queries=False))


def unknown_column(error: Exception, sql: str, relations: list[Relation]) -> SqlError | None:
    """Every item gets its name as an alias, so DuckDB takes a misspelt column for a use of that alias."""
    found = re.search(r'Column "(.*?)" referenced that exists in the SELECT clause', str(error))
    if not found:
        return None
    used = {text.strip("\"'").lower() for _, text in tokens(sql)}
    columns = [column.name for relation in relations if relation.name.lower() in used for column in relation.columns]
    near = difflib.get_close_matches(found[1], columns, 1) or difflib.get_close_matches(
        found[1], used - {found[1]}, 1, 0.8
    )
    suggestion = f'; did you mean "{near[0]}"?' if near else ""
    return SqlError("42703", f'column "{found[1]}" does not exist{suggestion}')
