"""PostgreSQL's numeric type, in its text and binary formats.

The binary format is four 16-bit fields and then the digits, in base 10,000. The fields are the number of digits, the
weight (the power of 10,000 of the first digit), the sign, and the scale (the number of decimal places).
"""

import math
import re
import struct
from decimal import Decimal

MOST_DIGITS = 38
"""The precision of DuckDB's widest DECIMAL."""

# The values of the sign field.
_POSITIVE = 0
_NEGATIVE = 0x4000
_NAN = 0xC000
_INFINITY = 0xD000
_MINUS_INFINITY = 0xF000

_NOT_FINITE = {"nan": "NaN", "-nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}


def parse(text: str) -> Decimal | float:
    """A numeric's text as a Decimal, or as a float if DuckDB's decimals cannot hold it."""
    value = Decimal(text)
    if value.is_finite():
        _, digits, exponent = value.as_tuple()
        if len(digits) + abs(int(exponent)) <= MOST_DIGITS:
            return Decimal(f"{value:f}")
    return float(value)


def plain_digits(text: str) -> str:
    """DuckDB's text for a DECIMAL, or for a DOUBLE that stands for a numeric, as PostgreSQL writes a numeric."""
    if text in _NOT_FINITE:
        return _NOT_FINITE[text]
    if "e" in text:
        return f"{Decimal(text):f}"
    return re.sub(r"^(-?)\.", r"\g<1>0.", text)  # .5 becomes 0.5


def pack(text: str) -> bytes:
    """DuckDB's text for a number, in the binary format."""
    if not math.isfinite(float(text)):
        sign = {"inf": _INFINITY, "-inf": _MINUS_INFINITY}.get(text, _NAN)
        return struct.pack("!hhHh", 0, 0, sign, 0)
    whole, _, fraction = plain_digits(text).lstrip("-").partition(".")
    # Zeros at both ends make groups of four decimal digits, counted from the point.
    padded = "0" * (-len(whole) % 4) + whole + fraction + "0" * (-len(fraction) % 4)
    digits = [int(padded[start : start + 4]) for start in range(0, len(padded), 4)]
    weight = (len(whole) - 1) // 4
    while digits and digits[0] == 0:
        digits.pop(0)
        weight -= 1
    while digits and digits[-1] == 0:
        digits.pop()
    if not digits:
        weight = 0
    sign = _NEGATIVE if text.startswith("-") else _POSITIVE
    header = struct.pack("!hhHh", len(digits), weight, sign, len(fraction))
    return header + struct.pack(f"!{len(digits)}h", *digits)


def unpack(data: bytes) -> Decimal | float:
    """The number that a value in the binary format holds."""
    count, weight, sign, scale = struct.unpack("!HhHH", data[:8])
    if sign not in (_POSITIVE, _NEGATIVE):
        return {_NAN: math.nan, _INFINITY: math.inf, _MINUS_INFINITY: -math.inf}[sign]
    digits = "".join(f"{digit:04}" for digit in struct.unpack(f"!{count}H", data[8:])) or "0"
    minus = "-" if sign == _NEGATIVE else ""
    exponent = 4 * (weight + 1 - count)
    value = Decimal(f"{minus}{digits}e{exponent}")
    return parse(f"{value:.{scale}f}")
