"""Translation rules for functions on text: LIKE, SIMILAR TO, regular expressions, concat and format."""

import re

from duckstrata._server.dialect import casts, tree
from duckstrata._server.dialect.context import Place, constant_text, refuse
from duckstrata._server.dialect.tree import Node

LIKE = {"~~": "like_escape", "!~~": "not_like_escape", "~~*": "ilike_escape", "!~~*": "not_ilike_escape"}
"""The operators that LIKE and ILIKE are parsed as, and DuckDB's function for each that takes an escape character."""
# The escapes of PostgreSQL's regular expressions that DuckDB's library, RE2, writes otherwise.
_RE2_ESCAPES = {r"\y": r"\b", r"\Y": r"\B", r"\m": r"\b", r"\M": r"\b", r"\Z": r"\z", r"\b": r"\x08", r"\B": r"\\"}
# A set of characters, such as [a-z].
_BRACKETS = r"\[[^]]+\]"
_SIMILAR_WILDCARDS = {"%": ".*", "_": "."}
# What format makes of an argument, for %s, %I and %L.
_FORMAT_CODES = {"s": "$1", "I": "pg.quote_ident($1)", "L": "coalesce(pg.quote_literal($1), 'NULL')"}


def like(node: Node, place: Place) -> Node:
    """The rule for LIKE without ESCAPE. A backslash then escapes in PostgreSQL, and not in DuckDB."""
    text, pattern = tree.arguments(node)
    pattern_text = tree.text_of(pattern)
    if pattern_text and "\\" not in pattern_text:
        return node
    return tree.call(LIKE[tree.name_of(node)], text, pattern, tree.constant("\\"))


def _similar_to_regex(pattern: str, escape: str) -> str:
    """A pattern of SIMILAR TO as a regular expression."""

    def translated(match: re.Match[str]) -> str:
        piece = match[0]
        if piece in _SIMILAR_WILDCARDS:
            return _SIMILAR_WILDCARDS[piece]
        if len(piece) == 1:  # a sign that is special only in a regular expression
            return "\\" + piece
        if piece.startswith("["):
            return piece
        return "\\" + piece[1]  # an escaped character

    special = rf"{_BRACKETS}|[%_.^$\\]"
    if escape:
        special = f"{re.escape(escape)}.|{special}"
    return re.sub(special, translated, pattern, flags=re.S)


def _for_re2(pattern: Node) -> Node:
    """A regular expression as RE2 writes it, if it is a constant."""
    text = tree.text_of(pattern)
    if text is None:
        return pattern
    text = re.sub(r"\\.", lambda escape: _RE2_ESCAPES.get(escape[0], escape[0]), text)
    return tree.constant("(?s)" + text)  # in PostgreSQL, a dot also matches a line break


def matches(node: Node, place: Place) -> Node:
    """The rule for ~, ~* and SIMILAR TO, which DuckDB's parser may have made regexp_matches or regexp_full_match."""
    name = tree.name_of(node)
    text, pattern, *options = tree.arguments(node)
    is_called_by_name = place.translation.text_at(node).startswith(name)
    if is_called_by_name:
        if name == "regexp_matches":  # PostgreSQL's function of this name gives rows
            refuse("regexp_matches", "use regexp_match, or ~")
        return node
    if name == "regexp_full_match":
        escape = constant_text(options.pop(), "an ESCAPE") if options else "\\"
        pattern = tree.constant(_similar_to_regex(constant_text(pattern, "a SIMILAR TO pattern"), escape))
    elif name == "~":
        name = "regexp_matches"
    return tree.call(name, text, _for_re2(pattern), *options)


def does_not_match(node: Node, place: Place) -> Node:
    """The rule for !~."""
    return tree.expression("NOT $1", matches(tree.renamed(node, "~"), place))


def _count_groups(pattern: Node) -> int:
    """The number of capturing groups in a regular expression."""
    text = constant_text(pattern, "a regular expression")
    without_literal_brackets = re.sub(rf"\\.|{_BRACKETS}", "", text)
    return len(re.findall(r"\((?!\?)", without_literal_brackets))


def first_match(node: Node, place: Place) -> Node:
    """The rule for the functions that give a part of a pattern's first match, or NULL if there is none.

    regexp_substr gives the whole match, regexp_match every group, and substring(text FROM pattern) the first group.
    """
    name = tree.name_of(node)
    text, pattern = tree.arguments(node)
    count = _count_groups(pattern)
    numbers = range(1, count + 1) if count else [0]  # group 0 is the whole match
    # Unlike regexp_extract, regexp_extract_all gives NULL for a group that took no part.
    groups = [f"regexp_extract_all($1, $2, {number})[1]" for number in numbers]
    if name == "regexp_substr":
        result = "regexp_extract($1, $2)"
    elif name == "regexp_match":
        result = f"[{', '.join(groups)}]"
    else:
        result = groups[0]
    return tree.expression(f"CASE WHEN regexp_matches($1, $2) THEN {result} END", text, _for_re2(pattern))


def replace(node: Node, place: Place) -> Node:
    r"""The rule for regexp_replace. The whole match is \& in PostgreSQL, and \0 in DuckDB."""
    text, pattern, replacement, *flags = tree.arguments(node)
    if flags and not re.fullmatch("[gic]*", constant_text(flags[0], "a flag of regexp_replace")):
        refuse("a flag of regexp_replace other than g, i or c")
    replacement_text = tree.text_of(replacement)
    if replacement_text is not None:
        replacement = tree.constant(replacement_text.replace(r"\&", r"\0"))
    return tree.with_arguments(node, [text, _for_re2(pattern), replacement, *flags])


def _printed(node: Node, place: Place) -> Node:
    """A value as concat and format print it. That is as a cast does, except that a boolean is t or f."""
    if place.kind(node) == "boolean":
        return tree.expression("left($1::VARCHAR, 1)", node)
    return casts.as_text(node, place)


def concat(node: Node, place: Place) -> Node:
    """The rule for concat and concat_ws."""
    return tree.with_arguments(node, [_printed(operand, place) for operand in tree.arguments(node)])


def format_text(node: Node, place: Place) -> Node:
    """The rule for format, which becomes a concat. A code such as %2$s names its argument, and %s takes the next."""
    template, *values = tree.arguments(node)
    pieces = []
    number = 0
    for piece in re.split(r"(%(?:\d+\$)?.?)", constant_text(template, "a format"), flags=re.S):
        if piece == "%%" or not piece.startswith("%"):
            pieces.append(tree.constant(piece.removeprefix("%")))
            continue
        numbered = re.fullmatch(r"%(\d+)\$.", piece)
        number = int(numbered[1]) if numbered else number + 1
        code = piece[-1]
        if code not in _FORMAT_CODES or not 1 <= number <= len(values):
            refuse(f"{piece!r} at argument {number} of format", "use %s, %I or %L, with an argument for each")
        pieces.append(tree.expression(_FORMAT_CODES[code], _printed(values[number - 1], place)))
    return tree.call("concat", *pieces)
