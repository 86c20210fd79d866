"""Values between DuckDB and PostgreSQL's text and binary formats."""

import datetime
import math
import re
import struct
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from duckstrata._server.base.errors import SqlError
from duckstrata._server.base.wire import Fields, counted

_MICROS_TO_2000 = 10_957 * 86_400 * 10**6


@dataclass(frozen=True)
class PgType:
    """A PostgreSQL type, and the DuckDB type that stands for it.

    The two SQL templates turn a value into what is sent: its text, or what ``pack`` makes binary. ``unpack`` turns a
    binary parameter into something that DuckDB can cast. ``sample`` stands in for a parameter that has no value yet.
    """

    oid: int
    array_oid: int
    name: str
    sql_name: str
    category: str
    duck: str = "VARCHAR"
    size: int = -1
    sample: str = "1"
    text_sql: str = "{0}::VARCHAR"
    binary_sql: str = "{0}::VARCHAR"
    pack: Callable[[Any], bytes] = str.encode
    unpack: Callable[[bytes], Any] = bytes.decode
    element: "PgType | None" = None

    def sql(self, column: str, binary: bool) -> str:
        if self.element:
            return f"[{self.element.sql('__item', binary)} FOR __item IN {column}]"
        return (self.binary_sql if binary else self.text_sql).format(column)

    def encoder(self, binary: bool) -> Callable[[Any], bytes]:
        if self.element:
            return self._pack_array if binary else _array_text
        if self.name == "numeric" and not binary:
            return lambda text: _plain_digits(text).encode()
        return self.pack if binary else str.encode

    def _pack_array(self, items: list[Any]) -> bytes:
        assert self.element
        head = struct.pack("!iiI", bool(items), None in items, self.element.oid)
        head += struct.pack("!ii", len(items), 1) if items else b""
        return head + b"".join(counted(None if item is None else self.element.pack(item)) for item in items)

    def decode(self, data: bytes, binary: bool) -> Any:
        """A parameter's value."""
        try:
            if self.element and binary:
                return _unpack_array(data, self.element)
            if self.element:
                return parse_array(data.decode())
            if binary:
                return self.unpack(data)
            if self.duck == "BLOB":
                return bytes.fromhex(data[2:].decode()) if data.startswith(b"\\x") else data
            text = data.decode()
            if self.duck == "BOOLEAN":
                return {"on": "true", "off": "false"}.get(text.lower(), text)
            if self.duck in ("DATE", "TIME", "TIMESTAMP"):
                return _without_zone(text)
            return _number(text) if self.name == "numeric" else text
        except UnicodeError:
            raise
        except (ValueError, ArithmeticError, LookupError, struct.error, SqlError):
            state, form = ("22P03", "binary") if binary else ("22P02", "text")
            raise SqlError(state, f"a value is not a valid {self.name} in {form} format") from None


def _without_zone(text: str) -> str:
    """PostgreSQL ignores a zone after a value whose type has none, and JDBC sends one."""
    zone = r"(?<=\d) ?(Z|[+-]\d\d?(:?\d\d)*)$" if ":" in text else r" [+-]\d\d$"
    return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", re.sub(zone, "", text))


def _number(text: str) -> Decimal | float:
    """DuckDB's decimals hold 38 digits and no NaN."""
    value = Decimal(text)
    fits = value.is_finite() and len(value.as_tuple().digits) + abs(int(value.as_tuple().exponent)) <= 38
    return Decimal(f"{value:f}") if fits else float(value)


def _plain_digits(text: str) -> str:
    """DuckDB's text for a DECIMAL, or for a DOUBLE that stands for a numeric, as PostgreSQL writes a numeric."""
    if "e" in text or "n" in text:
        return {"nan": "NaN", "-nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}.get(text) or f"{Decimal(text):f}"
    return re.sub(r"^(-?)\.", r"\g<1>0.", text)


def _pack_numeric(text: str) -> bytes:
    """Digits in base 10,000, with the place of the first one."""
    if not math.isfinite(float(text)):
        return struct.pack("!hhHh", 0, 0, {"inf": 0xD000, "-inf": 0xF000}.get(text, 0xC000), 0)
    whole, _, fraction = _plain_digits(text).lstrip("-").partition(".")
    padded = whole.zfill(-(-len(whole) // 4) * 4) + fraction + "0" * (-len(fraction) % 4)
    digits = [int(padded[at : at + 4]) for at in range(0, len(padded), 4)]
    weight = (len(whole) - 1) // 4
    while digits and not digits[0]:
        digits = digits[1:]
        weight = weight - 1
    while digits and not digits[-1]:
        digits.pop()
    head = struct.pack("!hhHh", len(digits), weight if digits else 0, 0x4000 * text.startswith("-"), len(fraction))
    return head + struct.pack(f"!{len(digits)}h", *digits)


def _unpack_numeric(data: bytes) -> Decimal | float:
    count, weight, sign, scale = struct.unpack("!HhHH", data[:8])
    if sign not in (0, 0x4000):
        return {0xC000: math.nan, 0xD000: math.inf, 0xF000: -math.inf}[sign]
    digits = "".join(f"{digit:04}" for digit in struct.unpack(f"!{count}H", data[8:])) or "0"
    return _number(format(Decimal(f"{'-' * bool(sign)}{digits}e{4 * (weight + 1 - count)}"), f".{scale}f"))


def _array_text(items: list[str | None]) -> bytes:
    def shown(item: str | None) -> str:
        if item is None or (re.fullmatch(r'[^\s{}",\\]+', item) and item.upper() != "NULL"):
            return "NULL" if item is None else item
        return '"' + re.sub(r'["\\]', r"\\\g<0>", item) + '"'

    return ("{" + ",".join(map(shown, items)) + "}").encode()


def parse_array(text: str) -> list[str | None]:
    """A one-dimensional array literal, such as {1,"a b",NULL}."""
    item = r'\s*+(?:"((?:[^"\\]|\\.)*+)"\s*+|([^"{},]++))'
    if not re.fullmatch(rf"\{{(?:{item}(?:,{item})*+)?\s*\}}", text.strip(), re.S):
        raise ValueError(text)
    found = re.findall(item, text.strip()[1:-1].strip(), re.S)
    return [
        None if bare.strip().upper() == "NULL" else bare.strip() or re.sub(r"\\(.)", r"\1", quoted)
        for quoted, bare in found
    ]


def _unpack_array(data: bytes, element: PgType) -> list[Any]:
    fields = Fields(data)
    dimensions = fields.int32()
    _ = fields.int32()
    _ = fields.int32()
    if dimensions not in (0, 1):
        raise ValueError(dimensions)
    count = struct.unpack("!ii", fields.take(8))[0] if dimensions else 0
    items = [fields.value() for _ in range(count)]
    fields.end()
    return [None if item is None else element.unpack(item) for item in items]


def _fixed(oid: int, array_oid: int, name: str, sql_name: str, duck: str, code: str, **more: Any) -> PgType:
    form = struct.Struct("!" + code)
    defaults: dict[str, Any] = {
        "category": "N",
        "binary_sql": f"{{0}}::{duck}",
        "unpack": lambda data: form.unpack(data)[0],
    }
    return PgType(oid, array_oid, name, sql_name, duck=duck, size=form.size, pack=form.pack, **defaults | more)


def _moment(
    oid: int, array_oid: int, name: str, sql_name: str, duck: str, zone: datetime.tzinfo | None = None
) -> PgType:
    """A date or timestamp travels as days or microseconds since 2000, and its extremes are the infinities."""
    is_date = duck == "DATE"
    top = 2 ** (31 if is_date else 63) - 1
    count = "{0}::DATE - DATE '2000-01-01'" if is_date else f"epoch_us({{0}}::{duck}) - {_MICROS_TO_2000}"

    def unpack(data: bytes) -> str:
        (number,) = struct.unpack("!i" if is_date else "!q", data)
        if abs(number) >= top:
            return "infinity" if number > 0 else "-infinity"
        step = datetime.timedelta(days=number) if is_date else datetime.timedelta(microseconds=number)
        return str(datetime.datetime(2000, 1, 1, tzinfo=zone) + step)

    return _fixed(
        *(oid, array_oid, name, sql_name, duck, "i" if is_date else "q"),
        category="D",
        sample="2000-01-01",
        text_sql=f"regexp_replace({{0}}::{duck}::VARCHAR, ' \\(BC\\)(.*)', '\\1 BC')",
        binary_sql=f"CASE WHEN isfinite({{0}}) THEN {count} WHEN {{0}}::{duck} = 'infinity' THEN {top} "
        f"WHEN {{0}} IS NOT NULL THEN {-top - 1} END",
        unpack=unpack,
    )


FLOAT_TEXT = "replace(regexp_replace({0}::VARCHAR, '-?nan|\\.0$', if(isnan({0}), 'NaN', '')), 'inf', 'Infinity')"
_MONTHS = "(12 * year({0}) + month({0}))"
_MICROS = "(3600000000 * hour({0}) + 60000000 * minute({0}) + microsecond({0}))"

TEXT = PgType(25, 1009, "text", "text", "S")
JSON = PgType(
    114, 199, "json", "json", "U", "JSON", text_sql="to_json({0})::VARCHAR", binary_sql="to_json({0})::VARCHAR"
)
NUMERIC = PgType(1700, 1231, "numeric", "numeric", "N", "", pack=_pack_numeric, unpack=_unpack_numeric)
# Where fifteen digits of a DOUBLE end in zeros, the rest is the noise of its arithmetic.
_INEXACT_TEXT = (
    "regexp_replace(if(abs({0}) < 1e12 AND printf('%.12g', {0}::DOUBLE) = printf('%.15g', {0}::DOUBLE), "
    "printf('%.15g', {0}::DOUBLE + 0), {0}::VARCHAR), '\\.0$', '')"
)
INEXACT = replace(NUMERIC, text_sql=_INEXACT_TEXT, binary_sql=_INEXACT_TEXT)
"""A DOUBLE that travels as a numeric."""
SCALARS = (
    _fixed(16, 1000, "bool", "boolean", "BOOLEAN", "?", category="B", text_sql="left({0}::VARCHAR, 1)"),
    _fixed(21, 1005, "int2", "smallint", "SMALLINT", "h"),
    _fixed(23, 1007, "int4", "integer", "INTEGER", "i"),
    _fixed(20, 1016, "int8", "bigint", "BIGINT", "q"),
    _fixed(26, 1028, "oid", "oid", "UINTEGER", "I"),
    _fixed(700, 1021, "float4", "real", "FLOAT", "f", text_sql=FLOAT_TEXT),
    _fixed(701, 1022, "float8", "double precision", "DOUBLE", "d", text_sql=FLOAT_TEXT),
    NUMERIC,
    TEXT,
    PgType(1043, 1015, "varchar", "character varying", "S"),
    PgType(1042, 1014, "bpchar", "character", "S"),
    PgType(19, 1003, "name", "name", "S", size=64),
    PgType(18, 1002, "char", '"char"', "Z", size=1),
    JSON,
    replace(JSON, oid=3802, array_oid=3807, name="jsonb", sql_name="jsonb", unpack=lambda data: data[1:].decode()),
    PgType(17, 1001, "bytea", "bytea", "U", "BLOB", -1, "1", "'\\x' || lower(hex({0}))", "{0}", bytes, bytes),
    PgType(
        *(2950, 2951, "uuid", "uuid", "U", "UUID", 16, "0" * 32),
        pack=lambda text: uuid.UUID(text).bytes,
        unpack=lambda data: str(uuid.UUID(bytes=data)),
    ),
    _moment(1082, 1182, "date", "date", "DATE"),
    _moment(1114, 1115, "timestamp", "timestamp without time zone", "TIMESTAMP"),
    _moment(1184, 1185, "timestamptz", "timestamp with time zone", "TIMESTAMPTZ", datetime.UTC),
    _fixed(
        *(1083, 1183, "time", "time without time zone", "TIME", "q"),
        category="D",
        sample="00:00",
        binary_sql="epoch_us({0}::TIME)",
        unpack=lambda data: str((datetime.datetime.min + datetime.timedelta(0, 0, *struct.unpack("!q", data))).time()),
    ),
    PgType(
        *(1186, 1187, "interval", "interval", "T", "INTERVAL", 16, "1 day", "replace({0}::VARCHAR, 'month', 'mon')"),
        binary_sql=f"CASE WHEN {{0}} IS NOT NULL THEN [{_MICROS}, day({{0}}), {_MONTHS}] END",
        pack=lambda parts: struct.pack("!qii", *parts),
        unpack=lambda data: "{} microseconds {} days {} months".format(*struct.unpack("!qii", data)),
    ),
)
ARRAYS = tuple(
    PgType(t.array_oid, 0, "_" + t.name, t.sql_name + "[]", "A", t.duck and t.duck + "[]", sample="{}", element=t)
    for t in SCALARS
)
BY_OID = {t.oid: t for t in SCALARS + ARRAYS}
BY_NAME = {name: t for t in SCALARS + ARRAYS for name in (t.name, t.sql_name)}
_FOR_DUCKDB = {
    **dict.fromkeys(("tinyint", "utinyint"), "int2"),
    **dict.fromkeys(("decimal", "hugeint", "uhugeint", "ubigint", "bignum"), "numeric"),
    **dict.fromkeys(("timestamp_s", "timestamp_ms", "timestamp_ns"), "timestamp"),
    **{"usmallint": "int4", "uinteger": "int8", "int": "int4", "float": "float4", "double": "float8"},
    **{"blob": "bytea", "varchar": "text", "char": "text"},
}


def for_duckdb(duck_type: str, arrays: bool = False) -> tuple[PgType, int]:
    """The type and modifier under which a DuckDB type travels. Nested ones are JSON, unless ``arrays`` is set."""
    name = duck_type.lower()
    if arrays and name == "uinteger[]":  # asyncpg cannot look up other arrays until it can read these
        return BY_NAME["_oid"], -1
    if arrays and name.endswith("[]") and (element := for_duckdb(name[:-2])[0]) is not JSON:
        return BY_OID[element.array_oid], -1
    if name.endswith("]") or name.startswith(("struct", "map", "union", "tuple", "variant")):
        return JSON, -1
    if digits := re.fullmatch(r"decimal\((\d+), ?(\d+)\)", name):
        return NUMERIC, (int(digits[1]) << 16 | int(digits[2])) + 4
    return BY_NAME.get(_FOR_DUCKDB.get(name, name), TEXT), -1
