"""SQL as text: quoting that keeps users' text text, and splitting that respects quotes and comments."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

_TOKEN = re.compile(
    r"""(?P<comment> --[^\n]* | /\* (?> /\* (?> /\*.*?\*/ | . )*? \*/ | . )*? \*/ )
        | [eE]'(?:[^'\\]|\\.|'')*' | '[^']*(?:''[^']*)*' | "[^"]*(?:""[^"]*)*"
        | (?P<tag> \$(?:[^\W\d]\w*)?\$ ) .*? (?P=tag) | \$\d+ | \w+ | \S""",
    re.S | re.X,
)
ENDS_FROM = {"select", "where", "group", "having", "order", "limit", "qualify", "window", "union", "using", "set"}
AFTER_TABLE = ENDS_FROM | {"", ",", ")", ";", "on", "join", "left", "right", "inner", "full", "cross", "natural"}
AFTER_TABLE |= {"except", "intersect", "offset", "semi", "anti", "asof", "positional", "pivot", "unpivot"}
"""The words that can follow a table, and are not its alias."""
Edit = tuple[range, str]
"""Tokens, and the text to put in their place. An empty range inserts before its start."""


def literal(value: Any) -> str:
    """A Python value as SQL."""
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(literal, value)) + "]"
    return str(value).lower()


def identifier(name: str) -> str:
    """A table's or column's name as SQL."""
    return '"' + name.replace('"', '""') + '"'


def tokens(sql: str) -> list[tuple[int, str]]:
    """The position and text of each word, quoted string and sign. A quote that is left open is a token by itself."""
    return [(match.start(), match[0]) for match in _TOKEN.finditer(sql) if not match["comment"]]


def split(script: str) -> list[str]:
    """The statements of a script, without their semicolons and the comments around them."""
    statements = []
    start = None
    end = 0
    for position, text in [*tokens(script), (len(script), ";")]:
        if text != ";":
            start, end = position if start is None else start, position + len(text)
        elif start is not None:
            statements.append(script[start:end])
            start = None
    return statements


def unquote(token: str) -> str:
    """The text of a quoted string or name."""
    return token[1:-1].replace(token[0] * 2, token[0])


def splice(sql: str, edits: Iterable[tuple[int, int, str]]) -> str:
    """The text with each span from start to end replaced. The spans come in order, and do not overlap."""
    pieces = []
    done = 0
    for start, end, replacement in edits:
        pieces += [sql[done:start], replacement]
        done = end
    return "".join(pieces) + sql[done:]


class Tokens:
    """A statement's tokens and brackets. A span is a range of their numbers."""

    def __init__(self, sql: str) -> None:
        self.sql = sql
        self._tokens = tokens(sql)
        self.words = [text.lower() for _, text in self._tokens] + [""] * 3
        self.closing: dict[int, int] = {}
        self.opening: list[int] = []
        """The bracket that each token is in, or -1."""
        waiting = [-1]
        for at, word in enumerate(self.words):
            if word in (")", "]", "}") and len(waiting) > 1:
                self.closing[waiting.pop()] = at
            self.opening.append(waiting[-1])
            if word in ("(", "[", "{"):
                waiting.append(at)
        self.is_balanced = len(waiting) == 1
        self.closing[-1] = len(self._tokens)

    def _extent(self, span: range) -> tuple[int, int]:
        start, text = self._tokens[span.stop - 1]
        return self._tokens[span.start][0] if span else start + len(text), start + len(text)

    def __getitem__(self, span: range | int) -> str:
        return self._tokens[span][1] if isinstance(span, int) else self.sql[slice(*self._extent(span))]

    def has_gap_after(self, at: int) -> bool:
        """Whether a space or a comment follows a token."""
        start, text = self._tokens[at]
        return at + 1 < len(self._tokens) and self._tokens[at + 1][0] > start + len(text)

    def edited(self, edits: Iterable[Edit]) -> str:
        return splice(self.sql, sorted((*self._extent(span), new) for span, new in edits))

    def name(self, at: int) -> str | None:
        """The name that a token spells, as it was written."""
        word = self.words[at]
        return unquote(self[at]) if word[:1] == '"' else self[at] if re.match(r"[^\W\d]\w*$", word) else None

    def names_argument(self, at: int) -> bool:
        return self.words[at + 1 : at + 3] in ([":", "="], ["=", ">"])

    def inside(self, bracket: int) -> range:
        return range(bracket + 1, self.closing[bracket])

    def outermost(self, span: range) -> Iterator[int]:
        """The tokens that are in no bracket of the span's."""
        at = span.start
        while at < span.stop:
            yield at
            at = self.closing.get(at, at) + 1

    def split(self, span: range) -> list[range]:
        """At its commas."""
        ends = [span.start - 1, *(at for at in self.outermost(span) if self.words[at] == ","), span.stop]
        return [part for at, before in enumerate(ends[:-1]) if (part := range(before + 1, ends[at + 1]))]
