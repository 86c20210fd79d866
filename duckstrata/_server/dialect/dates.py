"""Dates and times: their parts, their zones, and PostgreSQL's format pictures."""

import functools
import re

from duckstrata._server.dialect import tree
from duckstrata._server.dialect.context import Place, constant_text, numeric, refuse
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import zones

# A picture's field: how strftime writes it, or SQL for it; and whether strptime can read it.
_NUMBERS = {
    **{"YYYY": "%Y", "IYYY": "%G", "YY": "%y", "MM": "%m", "DDD": "%j", "DD": "%d", "IW": "%V", "ID": "%u"},
    **{
        "HH24": "%H",
        "HH12": "%I",
        "HH": "%I",
        "MI": "%M",
        "SS": "%S",
        "MS": "%g",
        "US": "%f",
        "FF3": "%g",
        "FF6": "%f",
    },
}
_WORDS = {"MONTH": "%B", "MON": "%b", "DAY": "%A", "DY": "%a", "AM": "%p", "PM": "%p"}
_COMPUTED = {
    "Q": "quarter($1)::VARCHAR",
    "WW": "lpad(((dayofyear($1) + 6) // 7)::VARCHAR, 2, '0')",
    "W": "((day($1) + 6) // 7)::VARCHAR",
    "D": "(dayofweek($1) + 1)::VARCHAR",
}
_UNSUPPORTED = r"SSSSS?|Y,YYY|YYY|Y|IDDD|IYY?|I|CC|J|RM|TZ[HM]?|OF|TM|FX|TH|FF\d|[AP]\.M\.|BC|AD|B\.C\.|A\.D\."
_FIELDS = "|".join(sorted([*_NUMBERS, *_WORDS, *_COMPUTED, *_UNSUPPORTED.split("|")], key=len, reverse=True))
_PICTURE = re.compile(rf'"(?P<quoted>[^"]*)"|(?P<trim>FM)?(?P<field>{_FIELDS})|(?P<other>.)', re.I | re.S)
_FRACTIONAL = {"sec": "0.000001", "millis": "0.001", "ms": "0.001"}


def _pieces(picture: Node) -> list[re.Match[str]]:
    pieces = list(_PICTURE.finditer(constant_text(picture, "a format")))
    for field in filter(None, (piece["field"] for piece in pieces)):
        if field.upper() not in _NUMBERS | _WORDS | _COMPUTED:
            refuse(f"the field {field} in a format")
    return pieces


def _written(piece: re.Match[str], value: Node) -> Node:
    field = piece["field"]
    if not field:
        return tree.constant(piece["quoted"] or piece["other"] or "")
    name = field.upper()
    text = _COMPUTED.get(name) or f"strftime($1, '{(_NUMBERS | _WORDS)[name]}')"
    if name in _WORDS:
        text = f"upper({text})" if field.isupper() else f"lower({text})" if field.islower() else text
        text = f"rpad({text}, 9, ' ')" if name in ("MONTH", "DAY") and not piece["trim"] else text
    elif piece["trim"]:
        text = f"{text}::INTEGER::VARCHAR"
    return tree.make(text, value)


def to_char(node: Node, place: Place) -> Node:
    value, picture = tree.arguments(node)
    value = tree.make("DATE '2000-01-01' + $1", value) if place.kind(value) == "time" else value
    pieces = [_written(piece, value) for piece in _pieces(picture)]
    start = tree.make("CASE WHEN isfinite($1) THEN '' END", value)
    return functools.reduce(lambda left, right: tree.make("$1 || $2", left, right), pieces, start)


def from_text(node: Node, place: Place) -> Node:
    """to_date and to_timestamp. They are stricter than PostgreSQL's, which pass over text that does not fit."""
    text, picture = tree.arguments(node)
    codes = []
    for piece in _pieces(picture):
        name = (piece["field"] or "").upper()
        if name in (*_COMPUTED, "YY", "IYYY", "IW", "ID"):
            refuse(f"reading the field {name}")
        codes.append(
            (_NUMBERS | _WORDS)[name] if name else (piece["quoted"] or piece["other"] or "").replace("%", "%%")
        )
    kind = "DATE" if tree.name_of(node) == "to_date" else "TIMESTAMPTZ"
    return tree.make(f"strptime($1::VARCHAR, $2)::{kind}", text, tree.constant("".join(codes)))


def part(node: Node, place: Place) -> Node:
    """extract gives a numeric, and date_part a float. Seconds have their fraction."""
    field, value = tree.arguments(node)
    name = (tree.text_of(field) or "").lower()
    factor = next((factor for start, factor in _FRACTIONAL.items() if name.startswith(start)), None)
    if factor:
        found = tree.make(f"date_part('microseconds', $1)::DECIMAL(19, 0) * {factor}", value)
    elif name == "epoch" and place.matches(value, "timestamp|timestamptz"):
        found = tree.make("epoch_us($1)::DECIMAL(19, 0) * 0.000001", value)
    else:
        found = numeric(tree.make("$1::DECIMAL(19, 0)" if name not in ("epoch", "julian", "") else "$1::DOUBLE", node))
    return found if place.work.written(node).startswith("extract") else tree.make("$1::DOUBLE", found)


def truncated(node: Node, place: Place) -> Node:
    field, value = tree.arguments(node)
    if (tree.text_of(field) or "").lower().startswith(("cent", "millen")):
        refuse("truncating to a century or a millennium")
    return (
        tree.with_arguments(node, [field, tree.make("$1::TIMESTAMPTZ", value)]) if place.kind(value) == "date" else node
    )


def at_time_zone(node: Node, place: Place) -> Node:
    zone, value = tree.arguments(node)
    if place.matches(value, "date|unknown"):
        value = tree.make("$1::TIMESTAMPTZ", value)
    if place.kind(zone) == "interval":
        shift = "timezone('UTC', $2) + $1" if place.kind(value) == "timestamptz" else "timezone('UTC', $2 - $1)"
        return tree.make(shift, zone, value)
    if (name := tree.text_of(zone)) is not None:
        zone = tree.constant(zones.in_expression(name) or refuse(f'the time zone "{name}"', "name a place, or UTC+2"))
    return tree.with_arguments(node, [zone, value])
