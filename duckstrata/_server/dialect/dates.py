"""Translation rules for dates and times: their parts, their zones, and format pictures such as 'YYYY-MM-DD'."""

import re
from typing import NamedTuple

from duckstrata._server.dialect import tree
from duckstrata._server.dialect.context import Place, constant_text, refuse
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import zones

# The fields of a picture that are numbers, and those that are words, with strftime's code for each.
_NUMBERS = {
    "YYYY": "%Y",
    "IYYY": "%G",
    "YY": "%y",
    "MM": "%m",
    "DDD": "%j",
    "DD": "%d",
    "IW": "%V",
    "ID": "%u",
    "HH24": "%H",
    "HH12": "%I",
    "HH": "%I",
    "MI": "%M",
    "SS": "%S",
    "MS": "%g",
    "US": "%f",
    "FF3": "%g",
    "FF6": "%f",
}
_WORDS = {"MONTH": "%B", "MON": "%b", "DAY": "%A", "DY": "%a", "AM": "%p", "PM": "%p"}
_STRFTIME_CODES = _NUMBERS | _WORDS
# The fields that strftime lacks, with SQL for each.
_COMPUTED = {
    "Q": "quarter($1)::VARCHAR",
    "WW": "lpad(((dayofyear($1) + 6) // 7)::VARCHAR, 2, '0')",
    "W": "((day($1) + 6) // 7)::VARCHAR",
    "D": "(dayofweek($1) + 1)::VARCHAR",
}
_NOT_READABLE = (*_COMPUTED, "YY", "IYYY", "IW", "ID")
# Patterns for PostgreSQL's other fields, which must be recognised so that they are refused and not copied as text.
_UNSUPPORTED = r"SSSSS?|Y,YYY|YYY|Y|IDDD|IYY?|I|CC|J|RM|TZ[HM]?|OF|TM|FX|TH|FF\d|[AP]\.M\.|BC|AD|B\.C\.|A\.D\."
# The longest come first, so that MONTH is not taken for MON.
_FIELDS = "|".join(sorted([*_STRFTIME_CODES, *_COMPUTED, *_UNSUPPORTED.split("|")], key=len, reverse=True))
_PIECE = re.compile(rf'"(?P<quoted>[^"]*)"|(?P<trim>FM)?(?P<field>{_FIELDS})|(?P<other>.)', re.I | re.S)
# The parts of a time that have a fraction, by how their names begin, with the size of a microsecond in each.
_MICROSECOND_IN = {"sec": "0.000001", "millis": "0.001", "ms": "0.001"}


class _Piece(NamedTuple):
    """A piece of a picture: a field as it was written, or else plain text."""

    field: str
    text: str
    is_trimmed: bool
    """Whether the field has the prefix FM, which drops its padding."""


def _pieces(picture: Node) -> list[_Piece]:
    pieces = []
    for match in _PIECE.finditer(constant_text(picture, "a format")):
        field = match["field"] or ""
        if field and field.upper() not in _STRFTIME_CODES | _COMPUTED:
            refuse(f"the field {field} in a format")
        pieces.append(_Piece(field, text=match["quoted"] or match["other"] or "", is_trimmed=bool(match["trim"])))
    return pieces


def _piece_as_text(piece: _Piece, value: Node) -> Node:
    """The expression that writes one piece of a picture. A word takes the case in which its field was written."""
    if not piece.field:
        return tree.constant(piece.text)
    name = piece.field.upper()
    sql = _COMPUTED.get(name) or f"strftime($1, '{_STRFTIME_CODES[name]}')"
    if name in _WORDS:
        if piece.field.isupper():
            sql = f"upper({sql})"
        elif piece.field.islower():
            sql = f"lower({sql})"
        if name in ("MONTH", "DAY") and not piece.is_trimmed:
            sql = f"rpad({sql}, 9, ' ')"
    elif piece.is_trimmed:
        sql = f"{sql}::INTEGER::VARCHAR"
    return tree.expression(sql, value)


def to_char(node: Node, place: Place) -> Node:
    """The rule for to_char of a date, a time or a timestamp. An infinite one gives NULL."""
    value, picture = tree.arguments(node)
    if place.kind(value) == "time":  # strftime needs a date too
        value = tree.expression("DATE '2000-01-01' + $1", value)
    text = tree.expression("CASE WHEN isfinite($1) THEN '' END", value)
    for piece in _pieces(picture):
        text = tree.expression("$1 || $2", text, _piece_as_text(piece, value))
    return text


def from_text(node: Node, place: Place) -> Node:
    """The rule for to_date and to_timestamp. They refuse text that does not fit, which PostgreSQL would pass over."""
    text, picture = tree.arguments(node)
    codes = []
    for piece in _pieces(picture):
        name = piece.field.upper()
        if name in _NOT_READABLE:
            refuse(f"reading the field {name}")
        codes.append(_STRFTIME_CODES[name] if name else piece.text.replace("%", "%%"))
    duck_type = "DATE" if tree.name_of(node) == "to_date" else "TIMESTAMPTZ"
    return tree.expression(f"strptime($1::VARCHAR, $2)::{duck_type}", text, tree.constant("".join(codes)))


def date_part(node: Node, place: Place) -> Node:
    """The rule for extract, which gives a numeric, and for date_part, which gives a float."""
    part = _part_as_numeric(node, place)
    if place.translation.text_at(node).startswith("extract"):
        return part
    return tree.expression("$1::DOUBLE", part)


def _part_as_numeric(node: Node, place: Place) -> Node:
    """A part of a date or a time. Seconds and milliseconds have their fraction, which DuckDB would drop."""
    field, value = tree.arguments(node)
    name = (tree.text_of(field) or "").lower()  # empty if it is not a constant
    for prefix, microsecond in _MICROSECOND_IN.items():
        if name.startswith(prefix):
            return tree.expression(f"date_part('microseconds', $1)::DECIMAL(19, 0) * {microsecond}", value)
    if name == "epoch" and place.matches(value, "timestamp|timestamptz"):
        return tree.expression("epoch_us($1)::DECIMAL(19, 0) * 0.000001", value)
    may_have_fraction = name in ("epoch", "julian", "")
    return tree.as_numeric(tree.expression("$1::DOUBLE" if may_have_fraction else "$1::DECIMAL(19, 0)", node))


def date_trunc(node: Node, place: Place) -> Node:
    """The rule for date_trunc, which in PostgreSQL reads a date as a timestamptz."""
    field, value = tree.arguments(node)
    name = (tree.text_of(field) or "").lower()
    if name.startswith(("cent", "millen")):
        refuse("truncating to a century or a millennium")
    if place.kind(value) == "date":
        return tree.with_arguments(node, [field, tree.expression("$1::TIMESTAMPTZ", value)])
    return node


def at_time_zone(node: Node, place: Place) -> Node:
    """The rule for AT TIME ZONE, whose zone is a name, or an interval east of Greenwich."""
    zone, value = tree.arguments(node)
    if place.matches(value, "date|unknown"):
        value = tree.expression("$1::TIMESTAMPTZ", value)
    if place.kind(zone) == "interval":
        if place.kind(value) == "timestamptz":
            return tree.expression("timezone('UTC', $2) + $1", zone, value)
        return tree.expression("timezone('UTC', $2 - $1)", zone, value)
    name = tree.text_of(zone)
    if name is not None:
        duckdb_name = zones.in_expression(name)
        if not duckdb_name:
            refuse(f'the time zone "{name}"', "name a place, or UTC+2")
        zone = tree.constant(duckdb_name)
    return tree.with_arguments(node, [zone, value])
