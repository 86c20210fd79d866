"""What a statement uses, as DuckDB's own parser reads it: its calls, tables, columns and aliases.

DuckDB gives a tree only for a query, so the queries are first picked out of any other statement. Places are numbers of
tokens, which the rewrites use to splice text.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from duckstrata._engines.rewrite import duck_parser
from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._functions import FUNCTIONS
from duckstrata._sql import Tokens, unquote

Node = dict[str, Any]
_STARTS = {"select", "from", "with", "values", "pivot", "pivot_wider", "describe", "summarize"}
_AFTER_A_QUERY = (["returning"], ["on", "conflict"], ["with", "data"], ["with", "no", "data"])
_ONLY_AROUND = re.compile(
    r"(explain( analyze)?|create( or replace)?( temp| temporary)? (table|view)( if not exists)? \S+( \. \S+)* as)?"
    r"|copy \( \) to .*|(set|create( or replace)?( temp| temporary)? (macro|function)) [^.]*"
)
_LONG = 60
"""A bracket with more tokens than this and no name among them, such as a list of numbers, is not parsed."""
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


class _Query(NamedTuple):
    tree: Node
    span: range
    token_at: dict[int, int]
    """The number of the token at each place in the text that was parsed."""


class Reference(NamedTuple):
    """A table's name, a path or a source's name, at one token. ``can_take_alias`` if it stands in FROM without one."""

    at: int
    name: str
    can_take_alias: bool


class Statement:
    """With ``is_brief``, long lists of constants are passed over."""

    def __init__(self, text: Tokens, is_brief: bool = True) -> None:
        self._text = text
        self._stand_ins = self._pivots_as_selects()
        for at, word in enumerate(text.words) if IS_VERSION_1 else ():
            if word == "interval" and text.names_argument(at):
                self._stand_ins[at] = '"interval"'
        self._long_lists: dict[int, int] = {}
        """From the first token of each, to its closing bracket."""
        for bracket, end in text.closing.items() if is_brief else ():
            if bracket >= 0 and end - bracket > _LONG:
                initials = "".join({word[0] for word in text.words[bracket + 1 : end]})
                if not re.search(r'[^\W\d]|["(]', initials):
                    self._stand_ins[bracket + 1] = "0"
                    self._long_lists[bracket + 1] = end
        self.queries = list(self._queries_in(text.inside(-1)))

    def _pivots_as_selects(self) -> dict[int, str]:
        """Words that turn PIVOT t ON a USING b into FROM t SELECT a, b, which uses the same and has a tree."""
        text = self._text
        found: dict[int, str] = {}
        for at, word in enumerate(text.words):
            if word in ("pivot", "pivot_wider") and text.words[at - 1] not in (".", ","):
                level = list(text.outermost(range(at + 1, text.closing.get(text.opening[at], at))))
                marks = [place for place in level if text.words[place] in ("on", "using")]
                is_clause = text.words[at + 1] == "(" and "for" in (
                    text.words[p] for p in text.outermost(text.inside(at + 1))
                )
                if marks and not is_clause:
                    found |= {at: "FROM", **dict.fromkeys(marks[1:], ","), marks[0]: "SELECT"}
        return found

    def _parsed(self, span: range) -> _Query | None:
        pieces = []
        token_at = {}
        size = 0
        at = span.start
        while at < span.stop:
            token_at[size] = at
            pieces.append(self._stand_ins.get(at, self._text[at]) + " " * self._text.has_gap_after(at))
            size += len(pieces[-1].encode(errors="replace"))
            at = self._long_lists.get(at, at + 1)
        parsed = duck_parser.serialized("".join(pieces))
        if parsed["error"] or len(parsed["statements"]) != 1:
            return None
        return _Query(parsed["statements"][0]["node"], span, token_at)

    def _queries_in(self, span: range) -> Iterator[_Query]:
        text = self._text
        level = list(self._text.outermost(span))
        starts = [at for at in level if text.words[at] in _STARTS or (at == span.start == 0)]
        ends = [at for at in level if any(text.words[at : at + len(end)] == end for end in _AFTER_A_QUERY)]
        is_copy = text.words[span.start] == "copy"  # its FROM names a file for DuckDB's own reader
        found = None
        for start in [] if is_copy else starts[:3]:
            if found := self._parsed(range(start, next((at for at in ends if at > start), span.stop))):
                yield found
                break
        for at in level:
            if at in text.closing and not (found and at in found.span):
                yield from self._queries_in(text.inside(at))

    def is_parsed(self, at: int) -> bool:
        return any(at in query.span for query in self.queries)

    @property
    def is_understood(self) -> bool:
        """Whether it can use no table apart from those in its `queries`."""
        words = [word for at, word in enumerate(self._text.words) if word and not self.is_parsed(at)]
        is_pivot = "FROM" in self._stand_ins.values()
        is_plain = words[:1] != [] and words[0] in _WITHOUT_A_QUERY
        return is_plain or (not is_pivot and bool(_ONLY_AROUND.fullmatch(" ".join(words))) and not _STARTS & set(words))

    @functools.cached_property
    def calls(self) -> dict[int, bool]:
        """The token that names each call of one of our functions, and whether it stands for a table."""
        found: dict[int, bool] = {}
        for query in self.queries:
            sources = {id(node) for node in source_arguments(query.tree)}
            for node in nodes(query.tree):
                is_table = node.get("type") == "TABLE_FUNCTION"
                name = (node["function"] if is_table else node).get("function_name", "").lower()
                at = query.token_at.get(node.get("query_location", -1), -1)
                at += self._text.words[at] == "lateral"
                if name in FUNCTIONS and self._text.words[at] == name and self._text.words[at - 1] != ".":
                    found[at] = found.get(at, False) or is_table or id(node) in sources
        return found

    @functools.cached_property
    def references(self) -> list[Reference]:
        """The tables that it reads by a name of one token, in order."""
        found = {}
        for query in self.queries:
            shown = [n.get("query", {}).get("from_table") for n in nodes(query.tree) if n.get("type") == "SHOW_REF"]
            each = [node for node in nodes(query.tree) if node.get("type") in ("BASE_TABLE", "SHOW_REF")]
            for node in [*each, *source_arguments(query.tree)]:
                name = node.get("table_name") or node.get("column_names", [""])[-1] or _constant_text(node) or ""
                at = self._token_of(query, node, name)
                if at is not None:
                    is_in_from = node["type"] == "BASE_TABLE" and self._text.words[at - 1] not in _STARTS - {"from"}
                    found[at] = Reference(at, name, is_in_from and not node["alias"] and node not in shown)
        return sorted(found.values())

    def _token_of(self, query: _Query, node: Node, name: str) -> int | None:
        """DuckDB gives no place for the table after DESCRIBE, SUMMARIZE or TABLE."""
        text = self._text
        places = [query.token_at[node["query_location"]]] if node.get("query_location") in query.token_at else []
        places += [at for at in query.span if text.words[at - 1] in ("describe", "summarize", "table")] * (not places)
        spelt = (
            at for at in places if name in (text[at], unquote(text[at])) or unquote(name or " ") == unquote(text[at])
        )
        return next((at for at in spelt if name and text.words[at + 1] != "."), None)

    @functools.cached_property
    def columns(self) -> dict[str, list[int]]:
        """The tokens that refer to a column or an alias by a bare name, under that name in lower case."""
        found: dict[str, list[int]] = {}
        for query in self.queries:
            for node in _free_columns(query.tree, frozenset()):
                at = query.token_at.get(node["query_location"])
                name = node["column_names"][0]
                if at is not None and self._text.name(at) == name and at not in found.setdefault(name.lower(), []):
                    found[name.lower()].append(at)
        return found

    @functools.cached_property
    def common_tables(self) -> set[str]:
        """The names that its WITH clauses define."""
        maps = (node["cte_map"] for query in self.queries for node in nodes(query.tree) if "cte_map" in node)
        return {entry["key"].lower() for each in maps for entry in each.get("map", ())}


class Expression:
    """An item of a select list, with any alias. ``windows`` has the query's WINDOW clause, which it may refer to."""

    def __init__(self, sql: str, windows: str = "") -> None:
        self._parsed = duck_parser.serialized(f"SELECT {sql}\n{windows}")
        items = [] if self._parsed["error"] else self._parsed["statements"][0]["node"].get("select_list", [])
        self._node: Node | None = items[0] if len(items) == 1 else None

    @property
    def is_understood(self) -> bool:
        return self._node is not None

    @property
    def alias(self) -> str:
        return self._node["alias"] if self._node else ""

    @property
    def spreads(self) -> bool:
        """Whether it may stand for several columns, as a star, COLUMNS and unnest do."""
        own = list(expressions({"item": self._node}))
        is_star = self._node is not None and self._node["class"] == "STAR"
        return is_star or any(n.get("columns") is True or n.get("function_name") == "unnest" for n in own)

    @property
    def is_column(self) -> bool:
        return self._node is not None and self._node["class"] == "COLUMN_REF"

    @property
    def is_constant(self) -> bool:
        return self.is_understood and not any(n.get("class") in ("COLUMN_REF", "STAR") for n in nodes(self._node))

    @property
    def title(self) -> str | None:
        """The name that DuckDB gives its column, if it has no alias."""
        return duck_parser.written(self._parsed).removeprefix("SELECT ") if self._node else None

    @property
    def columns(self) -> list[list[str]]:
        """Each reference to a column or an alias, as its dotted parts in lower case."""
        return [[part.lower() for part in node["column_names"]] for node in _free_columns(self._node, frozenset())]


def _free_columns(item: Any, variables: frozenset[str]) -> Iterator[Node]:
    """A lambda's or a comprehension's variables are no columns. With a constant after it, an arrow is JSON's."""
    if isinstance(item, dict) and item.get("class") == "COLUMN_REF":
        if item["column_names"][0].lower() not in variables:
            yield item
    elif isinstance(item, dict) and item.get("class") == "LAMBDA" and item["expr"].get("class") != "CONSTANT":
        own = {node["column_names"][0].lower() for node in _free_columns(item["lhs"], frozenset())}
        yield from _free_columns(item["expr"], variables | own)
    elif isinstance(item, dict | list):
        for part in item.values() if isinstance(item, dict) else item:
            yield from _free_columns(part, variables)


def arguments(call: Node) -> list[Node]:
    """DuckDB 1.5 calls them children."""
    return [each["expression"] for each in call["arguments"]] if "arguments" in call else call["children"]


def _constant_text(node: Node) -> str | None:
    if node.get("class") != "CONSTANT":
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
    last = Tokens(text)[-1] if text.strip() else ""  # the text may be a path, or a name with its schema and quotes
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
