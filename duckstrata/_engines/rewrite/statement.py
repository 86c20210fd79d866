"""What a statement uses, as DuckDB's own parser reads it: its tables, stars and columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from duckstrata._engines.rewrite import duck_parser
from duckstrata._functions import FUNCTIONS
from duckstrata._sql import tokens, unquote

Node = dict[str, Any]
_AROUND_A_QUERY = (
    r"explain( analyze)?",
    r"create( or replace)?( temp| temporary)? (table|view)( if not exists)? \S+( \. \S+)* as",
    r"create( or replace)?( temp| temporary)? (macro|function) \S+ \([^()]*\) as table",
)
_AROUND_A_VALUE = (
    r"set( variable| session| global)? \S+ (=|to)",
    r"create( or replace)?( temp| temporary)? (macro|function) \S+ \([^()]*\) as",
)
_WITHOUT_A_QUERY = {"begin", "commit", "rollback", "drop", "attach", "detach", "use", "install", "load", "reset"}
_WITHOUT_A_TABLE = {"range", "generate_series", "unnest", "read_csv", "read_parquet", "read_json"}


def nodes(tree: Any) -> Iterator[Node]:
    """Every node of a tree, at any depth."""
    waiting = [tree]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict):
            yield item
            waiting.extend(item.values())
        elif isinstance(item, list):
            waiting.extend(item)


def _query_in(sql: str) -> str:
    """DuckDB gives a tree for a query alone, so this takes away what another kind of statement puts around one."""
    found = tokens(sql)
    words = [re.sub(r"\s", "_", text.lower()) for _, text in found]
    if words[0] in _WITHOUT_A_QUERY:
        return "SELECT 1"
    if words[:2] == ["copy", "("]:
        ends = [found[at][0] for at in range(1, len(words)) if words[at - 1 : at + 1] == [")", "to"]]
        return sql[found[1][0] : ends[-1]] if ends else sql
    for prefixes, start in ((_AROUND_A_QUERY, ""), (_AROUND_A_VALUE, "SELECT ")):
        if around := re.match(f"({'|'.join(prefixes)}) ", " ".join(words)):
            return start + sql[found[around[0].count(" ")][0] :]
    return sql


def parse(sql: str) -> Node | None:
    """The tree of the query in one statement; None if it cannot be told."""
    parsed = duck_parser.serialized(_query_in(sql))
    return None if parsed["error"] else parsed["statements"][0]["node"]


def arguments(call: Node) -> list[Node]:
    """DuckDB 1.5 calls them children."""
    return [each["expression"] for each in call["arguments"]] if "arguments" in call else call["children"]


def _constant_text(node: Node) -> str | None:
    if node["class"] != "CONSTANT":
        return None
    return str(node["literal"].get("text") if "literal" in node else node["value"].get("value"))


@dataclass(frozen=True)
class Table:
    """A table in FROM whose own columns reach the query. The ``name`` is None if it cannot be told."""

    name: str | None
    alias: str
    renames_columns: bool


def _source_of(call: Node) -> Node | None:
    given = arguments(call)
    return next((each for each in given if each["alias"].lower() == "source"), given[0] if given else None)


def _passed_through(call: Node) -> list[str | None]:
    """The tables whose columns a table function returns. A subquery has a select list of its own."""
    name = call["function_name"].lower()
    if name not in FUNCTIONS:
        return [] if name in _WITHOUT_A_TABLE else [None]
    source = _source_of(call)
    if not FUNCTIONS[name].keeps_rows or source is None or source["class"] == "SUBQUERY":
        return []
    if source["class"] == "FUNCTION":
        return _passed_through(source)
    if source["class"] == "COLUMN_REF":
        return [source["column_names"][-1]]
    text = _constant_text(source)
    if text is None:
        return [None]
    last = tokens(text)[-1][1] if text.strip() else ""  # the text may be a path, or a name with its schema and quotes
    return [text, unquote(last) if last[:1] == '"' else last]


def tables(item: Node) -> Iterator[Table]:
    """Those of one FROM clause."""
    kind = item["type"]
    names: list[str | None] = [None]
    if kind == "JOIN":
        yield from tables(item["left"])
        yield from tables(item["right"])
    if kind in ("JOIN", "SUBQUERY", "EXPRESSION_LIST", "EMPTY"):
        names = []
    elif kind == "BASE_TABLE":
        names = [item["table_name"]]
    elif kind == "TABLE_FUNCTION":
        names = _passed_through(item["function"])
    for name in names:
        default = item["function"]["function_name"] if kind == "TABLE_FUNCTION" else name or ""
        yield Table(name, item.get("alias") or default, bool(item.get("column_name_alias")))


def expressions(select: Node) -> Iterator[Node]:
    """The nodes of a select, apart from those of its subqueries."""
    waiting = list(select.values())
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict) and "cte_map" not in item:
            yield item
            waiting.extend(item.values())
        elif isinstance(item, list):
            waiting.extend(item)


def source_arguments(tree: Node) -> list[Node]:
    """The arguments that name the source of one of our table forms."""
    calls = [node["function"] for node in nodes(tree) if node.get("type") == "TABLE_FUNCTION"]
    found = []
    while calls:
        call = calls.pop()
        if call["function_name"].lower() in FUNCTIONS and (source := _source_of(call)):
            found.append(source)
            if source["class"] == "FUNCTION":
                calls.append(source)
    return found
