"""Turns a parameter's value, or a quoted literal's text, into a constant of a given PostgreSQL type."""

import re
from decimal import Decimal
from typing import Any

from duckstrata._server.base.errors import SqlError
from duckstrata._server.dialect import tree
from duckstrata._server.dialect.context import refuse
from duckstrata._server.dialect.tree import Node
from duckstrata._server.postgres import arrays, numerics, values, zones
from duckstrata._server.postgres.values import PgType

# A date that starts with one or two digits, such as 01-02-03.
_DAY_OR_MONTH_FIRST = r"\s*\d\d?[-/.]\d"
# A timestamp (group 1) and the abbreviation of a zone (group 2), such as "2024-01-31 12:00 BST" or "... UTC+2".
_WITH_ZONE_NAME = r"(.*:\d\d(?:\.\d+)?) +([A-Za-z]{3,5}(?:[-+]\d\d?(?::\d\d)?)?)\s*"


def of_type(value: Any, pg_type: PgType | None, strict: bool) -> Node:
    """A value as a constant of a type. A string is read in that type's text format.

    A value of a text type, or of none, gets no cast, so that it can still be compared with anything.
    """
    if pg_type is None or pg_type.duck == "VARCHAR":
        return tree.constant(value)
    if value is None:
        return _null(pg_type)
    if pg_type.element:
        return _array(value, pg_type, strict)
    if pg_type.duck.endswith(("INT", "INTEGER")):
        return _integer(str(value), pg_type, strict)
    if isinstance(value, str):
        if strict and pg_type.name in ("date", "timestamp", "timestamptz"):
            value = _unambiguous_date(value, pg_type)
        value = pg_type.decode(value.encode(), binary=False)
    if pg_type is values.NUMERIC:
        return _numeric(value)
    if isinstance(value, bytes):
        return tree.expression("from_hex($1)", tree.constant(value.hex()))
    return tree.expression(f"$1::{pg_type.duck}", tree.constant(str(value)))


def _null(pg_type: PgType) -> Node:
    duck_type = pg_type.duck
    if not duck_type:  # a numeric, or an array of them, has no one type in DuckDB
        duck_type = "DECIMAL(19, 0)[]" if pg_type.element else "DECIMAL(19, 0)"
    return tree.expression(f"NULL::{duck_type}")


def _array(value: str | list[Any], pg_type: PgType, strict: bool) -> Node:
    try:
        items = arrays.parse(value) if isinstance(value, str) else value
    except ValueError:
        if strict:
            raise SqlError("22P02", f'malformed array literal: "{value}"') from None
        return tree.constant(value)  # it may be a list as DuckDB writes one
    if all(item is None for item in items):  # no item gives the list a type
        duck_type = pg_type.duck or "DOUBLE[]"
        return tree.expression(f"$1::{duck_type}", tree.constant(items))
    return tree.call("list_value", *(of_type(item, pg_type.element, strict) for item in items))


def _numeric(value: Decimal | float) -> Node:
    """A DECIMAL with just the digits that the value has, or an inexact DOUBLE for a value that no DECIMAL holds."""
    if isinstance(value, float):
        return tree.as_numeric(tree.expression("$1::DOUBLE", tree.constant(repr(value))))
    _, digits, exponent = value.as_tuple()
    scale = max(-int(exponent), 0)
    precision = min(max(len(digits), scale + 1), numerics.MOST_DIGITS)
    return tree.expression(f"$1::DECIMAL({precision}, {scale})", tree.constant(f"{value:f}"))


def _integer(text: str, pg_type: PgType, strict: bool) -> Node:
    """An integer constant. A number that does not fit the type is refused or becomes a numeric, and never rounded."""
    bits = 8 * pg_type.size
    lowest = -(2 ** (bits - 1))
    limit = 2**bits if pg_type.name == "oid" else 2 ** (bits - 1)
    is_whole = re.fullmatch(r"\s*[-+]?[0-9]{1,38}\s*", text)
    if is_whole and lowest <= int(text) < limit:
        return tree.expression(f"$1::{pg_type.duck}", tree.constant(int(text)))
    if not strict:
        return _numeric(values.NUMERIC.decode(text.encode(), binary=False))
    if is_whole:
        raise SqlError("22003", f'value "{text}" is out of range for type {pg_type.sql_name}')
    raise SqlError("22P02", f'invalid input syntax for type {pg_type.sql_name}: "{text}"')


def _unambiguous_date(text: str, pg_type: PgType) -> str:
    """The text of a date or a timestamp, such that DuckDB reads it as PostgreSQL does.

    DuckDB would take 01-02-03 for the year 1, BST for Bangladesh, and UTC+2 for east of Greenwich.
    """
    if re.match(_DAY_OR_MONTH_FIRST, text):
        refuse(f"the date {text!r}", "write the year first, in four digits")
    match = re.fullmatch(_WITH_ZONE_NAME, text)
    if not match or pg_type.name != "timestamptz":
        return text
    timestamp, zone_name = match.groups()
    if zone_name.upper() in ("UTC", "GMT"):
        return text
    zone = zones.in_expression(zone_name)
    if not zone:
        refuse(f'the time zone "{zone_name}"', "name a place, or an offset")
    return f"{timestamp} {zone}"
