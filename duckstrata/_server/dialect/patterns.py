"""LIKE, SIMILAR TO, regular expressions and format strings."""

import re

from duckstrata._server.dialect import casts, tree
from duckstrata._server.dialect.context import Place, constant_text, refuse
from duckstrata._server.dialect.tree import Node

LIKE = {"~~": "like_escape", "!~~": "not_like_escape", "~~*": "ilike_escape", "!~~*": "not_ilike_escape"}
_ESCAPES = {r"\y": r"\b", r"\Y": r"\B", r"\m": r"\b", r"\M": r"\b", r"\Z": r"\z", r"\b": r"\x08", r"\B": r"\\"}


def like(node: Node, place: Place) -> Node:
    """In PostgreSQL, a backslash escapes unless ESCAPE says otherwise."""
    text, pattern = tree.arguments(node)
    if "\\" not in (tree.text_of(pattern) or "\\"):
        return node
    return tree.call(LIKE[tree.name_of(node)], text, pattern, tree.constant("\\"))


def _similar(pattern: str, escape: str) -> str:
    def piece(found: re.Match[str]) -> str:
        if len(found[0]) > 1:
            return found[0] if found[0][0] == "[" else "\\" + found[0][1]
        return {"%": ".*", "_": "."}.get(found[0], "\\" + found[0])

    return re.sub(rf"{re.escape(escape) or '(?!)'}.|\[[^]]+\]|[%_.^$\\]", piece, pattern, flags=re.S)


def _regex(pattern: Node) -> Node:
    """A constant in RE2's spelling. A dot matches a line break in PostgreSQL."""
    text = tree.text_of(pattern)
    if text is None:
        return pattern
    return tree.constant("(?s)" + re.sub(r"\\.", lambda found: _ESCAPES.get(found[0], found[0]), text))


def matches(node: Node, place: Place) -> Node:
    """DuckDB reads ~ and SIMILAR TO as calls of its own functions."""
    name, (text, pattern, *rest) = tree.name_of(node), tree.arguments(node)
    if place.work.written(node).startswith(name):
        return refuse("regexp_matches", "use regexp_match, or ~") if name == "regexp_matches" else node
    if name == "regexp_full_match":
        escape = constant_text(rest.pop(), "an ESCAPE") if rest else "\\"
        pattern = tree.constant(_similar(constant_text(pattern, "a SIMILAR TO pattern"), escape))
    return tree.call("regexp_matches" if name == "~" else name, text, _regex(pattern), *rest)


def _groups(pattern: Node) -> int:
    text = re.sub(r"\\.|\[[^]]+\]", "", constant_text(pattern, "a regular expression"))
    return len(re.findall(r"\((?!\?)", text))


def first_match(node: Node, place: Place) -> Node:
    """substring(text FROM pattern) gives the first group, and regexp_match every group. Both give NULL without a
    match."""
    text, pattern = tree.arguments(node)
    numbers = list(range(1, _groups(pattern) + 1)) or [0]
    found = [f"regexp_extract_all($1, $2, {number})[1]" for number in numbers]  # NULL for a group that took no part
    value = {"regexp_match": f"[{', '.join(found)}]", "regexp_substr": "regexp_extract($1, $2)"}
    template = f"CASE WHEN regexp_matches($1, $2) THEN {value.get(tree.name_of(node), found[0])} END"
    return tree.make(template, text, _regex(pattern))


def replace(node: Node, place: Place) -> Node:
    text, pattern, replacement, *flags = tree.arguments(node)
    if flags and not re.fullmatch("[gic]*", constant_text(flags[0], "a flag of regexp_replace")):
        refuse("a flag of regexp_replace other than g, i or c")
    if (given := tree.text_of(replacement)) is not None:
        replacement = tree.constant(given.replace(r"\&", r"\0"))
    return tree.with_arguments(node, [text, _regex(pattern), replacement, *flags])


def _printed(node: Node, place: Place) -> Node:
    return tree.make("left($1::VARCHAR, 1)", node) if place.kind(node) == "boolean" else casts.as_text(node, place)


def concat(node: Node, place: Place) -> Node:
    return tree.with_arguments(node, [_printed(operand, place) for operand in tree.arguments(node)])


def format_text(node: Node, place: Place) -> Node:
    form, *given = tree.arguments(node)
    quoting = {"s": "$1", "I": "pg.quote_ident($1)", "L": "coalesce(pg.quote_literal($1), 'NULL')"}
    pieces = []
    used = 0
    for piece in re.split(r"(%(?:\d+\$)?.?)", constant_text(form, "a format"), flags=re.S):
        if not piece.startswith("%") or piece == "%%":
            pieces.append(tree.constant(piece.removeprefix("%")))
            continue
        used = int(piece[1:-2]) if re.fullmatch(r"%\d+\$.", piece) else used + 1
        if piece[-1] not in quoting or not 1 <= used <= len(given):
            refuse(f"{piece!r} at argument {used} of format", "use %s, %I or %L, with an argument for each")
        pieces.append(tree.make(quoting[piece[-1]], _printed(given[used - 1], place)))
    return tree.call("concat", *pieces)
