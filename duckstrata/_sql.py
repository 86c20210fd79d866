"""SQL as text: quoting that keeps users' text text, and splitting that respects quotes and comments."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

# In order: comments, which may nest; text with escapes, plain text and a quoted name; dollar-quoted text; a numbered
# parameter; a word; any other character.
_TOKEN = re.compile(
    r"""(?P<comment> --[^\n]* | /\* (?> /\* (?> /\*.*?\*/ | . )*? \*/ | . )*? \*/ )
        | [eE]'(?:[^'\\]|\\.|'')*' | '[^']*(?:''[^']*)*' | "[^"]*(?:""[^"]*)*"
        | (?P<tag> \$(?:[^\W\d]\w*)?\$ ) .*? (?P=tag) | \$\d+ | \w+ | \S""",
    re.S | re.X,
)
ENDS_FROM = {"select", "where", "group", "having", "order", "limit", "qualify", "window", "union", "using", "set"}
"""The words that can end a FROM clause."""
AFTER_TABLE = ENDS_FROM | {"", ",", ")", ";", "on", "join", "left", "right", "inner", "full", "cross", "natural"}
AFTER_TABLE |= {"except", "intersect", "offset", "semi", "anti", "asof", "positional", "pivot", "unpivot"}
"""The words that can follow a table, and are not its alias."""
Edit = tuple[range, str]
"""A span of tokens, and the text to put in their place. An empty range inserts before its start."""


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
            if start is None:
                start = position
            end = position + len(text)
        elif start is not None:
            statements.append(script[start:end])
            start = None
    return statements


def unquote(token: str) -> str:
    """The text of a quoted string or name."""
    quote = token[0]
    return token[1:-1].replace(quote + quote, quote)


def splice(sql: str, edits: Iterable[tuple[int, int, str]]) -> str:
    """The text with each span from start to end replaced. The spans come in order, and do not overlap."""
    pieces = []
    copied_up_to = 0
    for start, end, replacement in edits:
        pieces += [sql[copied_up_to:start], replacement]
        copied_up_to = end
    return "".join(pieces) + sql[copied_up_to:]


class Tokens:
    """A statement's tokens and brackets.

    A token's *index* is its number in the statement, from 0, and a *span* is a range of indices. ``tokens[index]`` and
    ``tokens[span]`` give the text as it was written. The whole statement counts as the inside of a bracket at -1.
    """

    def __init__(self, sql: str) -> None:
        self.sql = sql
        self._tokens = tokens(sql)
        self.words = [text.lower() for _, text in self._tokens] + ["", "", ""]
        """Each token in lower case. The blanks let a caller look a little past either end without a check."""
        self.closing: dict[int, int] = {}
        """For the index of each opening bracket, the index of the bracket that closes it."""
        self.opening: list[int] = []
        """For each token, the index of the innermost bracket around it, or -1."""
        open_brackets = [-1]
        for index, word in enumerate(self.words):
            if word in (")", "]", "}") and len(open_brackets) > 1:
                self.closing[open_brackets.pop()] = index
            self.opening.append(open_brackets[-1])
            if word in ("(", "[", "{"):
                open_brackets.append(index)
        self.is_balanced = len(open_brackets) == 1
        self.closing[-1] = len(self._tokens)

    def _characters(self, span: range) -> tuple[int, int]:
        """Where a span starts and ends in the text. An empty span lies at the end of the token before it."""
        last_start, last_text = self._tokens[span.stop - 1]
        end = last_start + len(last_text)
        if not span:
            return end, end
        start, _ = self._tokens[span.start]
        return start, end

    def __getitem__(self, span: range | int) -> str:
        if isinstance(span, int):
            return self._tokens[span][1]
        start, end = self._characters(span)
        return self.sql[start:end]

    def has_gap_after(self, index: int) -> bool:
        """Whether a space or a comment lies between a token and the next."""
        start, text = self._tokens[index]
        return index + 1 < len(self._tokens) and self._tokens[index + 1][0] > start + len(text)

    def edited(self, edits: Iterable[Edit]) -> str:
        """The statement's text after the edits, which may come in any order but must not overlap."""
        replacements = [(*self._characters(span), new_text) for span, new_text in edits]
        return splice(self.sql, sorted(replacements))

    def name(self, index: int) -> str | None:
        """The name that a token spells, in its own case and without quotes. None for a number, a string or a sign."""
        word = self.words[index]
        if word.startswith('"'):
            return unquote(self[index])
        if re.match(r"[^\W\d]\w*$", word):
            return self[index]
        return None

    def names_argument(self, index: int) -> bool:
        """Whether := or => follows a token."""
        return self.words[index + 1 : index + 3] in ([":", "="], ["=", ">"])

    def is_bracketed(self, span: range) -> bool:
        """Whether a span's first token is a bracket that its last token closes."""
        return self.closing.get(span[0]) == span[-1]

    def inside(self, bracket: int) -> range:
        """The span between an opening bracket and its closing one."""
        return range(bracket + 1, self.closing[bracket])

    def outermost(self, span: range) -> Iterator[int]:
        """The indices of a span, skipping from each opening bracket to the token after its closing one."""
        index = span.start
        while index < span.stop:
            yield index
            index = self.closing.get(index, index) + 1

    def split(self, span: range) -> list[range]:
        """The parts of a span between its outermost commas, without empty ones."""
        commas = [index for index in self.outermost(span) if self.words[index] == ","]
        parts = []
        start = span.start
        for stop in [*commas, span.stop]:
            if stop > start:
                parts.append(range(start, stop))
            start = stop + 1
        return parts


def token_span(index: int) -> range:
    """The span of one token."""
    return range(index, index + 1)


def insertion(index: int, text: str) -> Edit:
    """The edit that puts text before the token at this index."""
    return range(index, index), text
