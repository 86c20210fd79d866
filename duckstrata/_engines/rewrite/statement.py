"""What a statement uses, as DuckDB's own parser reads it: its calls, tables, columns and aliases.

DuckDB gives a syntax tree only for a query, so the queries are first picked out of any other statement. Each finding is
given as the index of a token (see `duckstrata._sql.Tokens`), so that a rewrite can edit the text there.
"""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from duckstrata._engines.rewrite import duck_parser, duck_tree
from duckstrata._engines.rewrite.duck_tree import Node, nodes
from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._functions import FUNCTIONS
from duckstrata._sql import Tokens, unquote

_QUERY_STARTS = {"select", "from", "with", "values", "pivot", "pivot_wider", "describe", "summarize"}
_AFTER_A_QUERY = (["returning"], ["on", "conflict"], ["with", "data"], ["with", "no", "data"])
_MOST_STARTS_TRIED = 3
_HARMLESS_WRAPPER = re.compile(
    r"(explain( analyze)?|create( or replace)?( temp| temporary)? (table|view)( if not exists)? \S+( \. \S+)* as)?"
    r"|copy \( \) to .*|(set|create( or replace)?( temp| temporary)? (macro|function)) [^.]*"
)
"""What is left of a statement without its queries, if that rest reads no table. The tokens are joined by spaces."""
_LONG_LIST = 60
"""A bracket with more tokens than this and no name among them, such as a list of numbers, is not parsed."""
_COMMANDS_WITHOUT_A_QUERY = {
    *("begin", "commit", "rollback"),
    *("drop", "attach", "detach", "use", "install", "load", "reset"),
}


class _Query(NamedTuple):
    tree: Node
    span: range
    token_at_byte: dict[int, int]
    """The index of the token that starts at each byte of the parsed text. A node's "query_location" is such a byte."""


class Reference(NamedTuple):
    """A table's name, a path or a source's name, at one token. ``can_take_alias`` if it stands in FROM without one."""

    token: int
    name: str
    can_take_alias: bool


def _pivots_as_selects(text: Tokens) -> dict[int, str]:
    """Words, by index, that turn PIVOT t ON a USING b into FROM t SELECT a, b.

    DuckDB gives no tree for a PIVOT statement. The select uses the same table and columns, and has one.
    """
    replacements: dict[int, str] = {}
    for index, word in enumerate(text.words):
        if word not in ("pivot", "pivot_wider") or text.words[index - 1] in (".", ","):
            continue
        if text.words[index + 1] == "(":
            in_bracket = [text.words[place] for place in text.outermost(text.inside(index + 1))]
            if "for" in in_bracket:  # the standard's t PIVOT (b FOR a IN ...), which has a tree
                continue
        rest = range(index + 1, text.closing.get(text.opening[index], index))
        keywords = [place for place in text.outermost(rest) if text.words[place] in ("on", "using")]
        if keywords:
            replacements[index] = "FROM"
            replacements[keywords[0]] = "SELECT"
            for place in keywords[1:]:
                replacements[place] = ","
    return replacements


def _long_lists(text: Tokens) -> dict[int, int]:
    """For each long list of constants, the index of its first token and that of its closing bracket."""
    lists = {}
    for bracket, end in text.closing.items():
        if bracket >= 0 and end - bracket > _LONG_LIST:
            initials = "".join({word[0] for word in text.words[bracket + 1 : end]})
            has_name_or_bracket = re.search(r'[^\W\d]|["(]', initials)
            if not has_name_or_bracket:
                lists[bracket + 1] = end
    return lists


class Statement:
    """The queries in one statement, and what they use. ``is_brief`` passes over long lists of constants, for speed."""

    def __init__(self, text: Tokens, is_brief: bool = True) -> None:
        self._text = text
        self._stand_ins = _pivots_as_selects(text)
        """What the parser is given in place of some tokens, by their indices."""
        self._has_pivot = bool(self._stand_ins)
        if IS_VERSION_1:
            for index in duck_parser.interval_arguments(text):
                self._stand_ins[index] = '"interval"'
        self._long_lists = _long_lists(text) if is_brief else {}
        for first_token in self._long_lists:
            self._stand_ins[first_token] = "0"
        self.queries = list(self._queries_in(text.inside(-1)))

    def _parse(self, span: range) -> _Query | None:
        """The span as one query, or None if it is not one."""
        pieces = []
        token_at_byte = {}
        byte_count = 0
        index = span.start
        while index < span.stop:
            token_at_byte[byte_count] = index
            piece = self._stand_ins.get(index, self._text[index])
            if self._text.has_gap_after(index):
                piece += " "
            pieces.append(piece)
            byte_count += len(piece.encode(errors="replace"))
            index = self._long_lists.get(index, index + 1)
        parsed = duck_parser.serialized("".join(pieces))
        if parsed["error"] or len(parsed["statements"]) != 1:
            return None
        return _Query(parsed["statements"][0]["node"], span, token_at_byte)

    def _outermost_query(self, span: range) -> _Query | None:
        """The query that a span holds outside any bracket, as INSERT INTO t SELECT ... does."""
        words = self._text.words
        if words[span.start] == "copy":  # its FROM names a file for DuckDB's own reader
            return None
        starts = []
        ends = []
        for index in self._text.outermost(span):
            if index == 0 or words[index] in _QUERY_STARTS:
                starts.append(index)
            if any(words[index : index + len(phrase)] == phrase for phrase in _AFTER_A_QUERY):
                ends.append(index)
        for start in starts[:_MOST_STARTS_TRIED]:
            stop = next((end for end in ends if end > start), span.stop)
            if query := self._parse(range(start, stop)):
                return query
        return None

    def _queries_in(self, span: range) -> Iterator[_Query]:
        """A span's outermost query, and then the queries in the brackets that lie outside that one."""
        text = self._text
        query = self._outermost_query(span)
        if query:
            yield query
        for index in text.outermost(span):
            is_in_query = query is not None and index in query.span
            if index in text.closing and not is_in_query:
                yield from self._queries_in(text.inside(index))

    def is_parsed(self, index: int) -> bool:
        """Whether a token belongs to one of the statement's queries."""
        return any(index in query.span for query in self.queries)

    @property
    def is_understood(self) -> bool:
        """Whether the statement can use no table apart from those in its `queries`."""
        unparsed = [word for index, word in enumerate(self._text.words) if word and not self.is_parsed(index)]
        if unparsed and unparsed[0] in _COMMANDS_WITHOUT_A_QUERY:
            return True
        if self._has_pivot or _QUERY_STARTS & set(unparsed):
            return False
        return bool(_HARMLESS_WRAPPER.fullmatch(" ".join(unparsed)))

    @functools.cached_property
    def calls(self) -> dict[int, bool]:
        """The token that names each call of one of our functions, and whether the call stands for a table."""
        words = self._text.words
        is_table_at: dict[int, bool] = {}
        for query in self.queries:
            source_ids = {id(node) for node in duck_tree.source_arguments(query.tree)}
            for node in nodes(query.tree):
                is_in_from = node.get("type") == "TABLE_FUNCTION"
                call = node["function"] if is_in_from else node
                name = call.get("function_name", "").lower()
                index = query.token_at_byte.get(node.get("query_location", -1), -1)
                if words[index] == "lateral":
                    index += 1
                if name in FUNCTIONS and words[index] == name and words[index - 1] != ".":
                    # A call in FROM has two nodes, and only the outer one shows that it is a table.
                    is_table_at[index] = is_table_at.get(index, False) or is_in_from or id(node) in source_ids
        return is_table_at

    @functools.cached_property
    def references(self) -> list[Reference]:
        """The tables that the statement reads by a name of one token, in order."""
        by_token = {}
        for query in self.queries:
            tables = [node for node in nodes(query.tree) if node.get("type") in ("BASE_TABLE", "SHOW_REF")]
            # A SHOW_REF is a DESCRIBE or a SUMMARIZE, whose table can take no alias.
            described = [node.get("query", {}).get("from_table") for node in tables if node["type"] == "SHOW_REF"]
            for node in [*tables, *duck_tree.source_arguments(query.tree)]:
                name = node.get("table_name") or node.get("column_names", [""])[-1] or duck_tree.constant_text(node)
                if not name:
                    continue
                index = self._token_of_table(query, node, name)
                if index is None:
                    continue
                word_before = self._text.words[index - 1]
                is_in_from = node["type"] == "BASE_TABLE" and word_before not in _QUERY_STARTS - {"from"}
                can_take_alias = is_in_from and not node["alias"] and node not in described
                by_token[index] = Reference(index, name, can_take_alias)
        return sorted(by_token.values())

    def _token_of_table(self, query: _Query, node: Node, name: str) -> int | None:
        """The index of the token that spells a table's name, or None if no single token does."""
        text = self._text
        if node.get("query_location") in query.token_at_byte:
            candidates = [query.token_at_byte[node["query_location"]]]
        else:  # DuckDB gives no location for the table after these words
            candidates = [index for index in query.span if text.words[index - 1] in ("describe", "summarize", "table")]
        for index in candidates:
            token = text[index]
            spells_name = name in (token, unquote(token)) or unquote(name) == unquote(token)
            if spells_name and text.words[index + 1] != ".":
                return index
        return None

    @functools.cached_property
    def columns(self) -> dict[str, list[int]]:
        """The tokens that refer to a column or an alias by a bare name, under that name in lower case."""
        tokens_by_name: dict[str, list[int]] = {}
        for query in self.queries:
            for node in duck_tree.column_references(query.tree):
                index = query.token_at_byte.get(node["query_location"])
                name = node["column_names"][0]
                if index is not None and self._text.name(index) == name:
                    indices = tokens_by_name.setdefault(name.lower(), [])
                    if index not in indices:
                        indices.append(index)
        return tokens_by_name

    @functools.cached_property
    def common_tables(self) -> set[str]:
        """The names that the statement's WITH clauses define, in lower case."""
        names = set()
        for node in nodes([query.tree for query in self.queries]):
            for entry in node.get("cte_map", {}).get("map", ()):
                names.add(entry["key"].lower())
        return names


class Expression:
    """An item of a select list, with any alias. ``windows`` has the query's WINDOW clause, which it may refer to."""

    def __init__(self, sql: str, windows: str = "") -> None:
        self._parsed = duck_parser.serialized(f"SELECT {sql}\n{windows}")
        self._node: Node | None = None
        if not self._parsed["error"]:
            items = self._parsed["statements"][0]["node"].get("select_list", [])
            if len(items) == 1:
                self._node = items[0]

    @property
    def is_understood(self) -> bool:
        """Whether DuckDB reads the text as exactly one item."""
        return self._node is not None

    @property
    def alias(self) -> str:
        return self._node["alias"] if self._node else ""

    @property
    def may_be_several_columns(self) -> bool:
        """True of a star, and of an item with COLUMNS or unnest outside its subqueries."""
        if self._node is not None and self._node["class"] == "STAR":
            return True
        parts = duck_tree.expressions({"item": self._node})
        return any(part.get("columns") is True or part.get("function_name") == "unnest" for part in parts)

    @property
    def is_column(self) -> bool:
        return self._node is not None and self._node["class"] == "COLUMN_REF"

    @property
    def is_constant(self) -> bool:
        uses_columns = any(node.get("class") in ("COLUMN_REF", "STAR") for node in nodes(self._node))
        return self.is_understood and not uses_columns

    @property
    def title(self) -> str | None:
        """The name that DuckDB gives the item's column, if the item has no alias."""
        if not self._node:
            return None
        return duck_parser.written(self._parsed).removeprefix("SELECT ")

    @property
    def columns(self) -> list[list[str]]:
        """Each reference to a column or an alias, as its dotted parts in lower case."""
        references = []
        for node in duck_tree.column_references(self._node):
            references.append([part.lower() for part in node["column_names"]])
        return references
