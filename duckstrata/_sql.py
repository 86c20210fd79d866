"""SQL as text: quoting that keeps users' text text, and splitting that respects quotes and comments."""

import re
from collections.abc import Iterable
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
    statements, start, end = [], None, 0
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
    pieces, done = [], 0
    for start, end, replacement in edits:
        pieces += [sql[done:start], replacement]
        done = end
    return "".join(pieces) + sql[done:]
