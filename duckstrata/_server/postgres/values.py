"""PostgreSQL's types: the DuckDB type that stands for each, and how its values are sent and received."""

import datetime
import re
import struct
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from duckstrata._server.base.errors import SqlError
from duckstrata._server.postgres import arrays, numerics

_MICROS_TO_2000 = 10_957 * 86_400 * 10**6  # from 1970, where DuckDB's count starts
# The zone at the end of "12:30:00+02" or "12:30 Z", and at the end of "2024-01-31 +02".
_ZONE_AFTER_TIME = r"(?<=\d) ?(Z|[+-]\d\d?(:?\d\d)*)$"
_ZONE_AFTER_DATE = r" [+-]\d\d$"
# A date without dashes, such as 20240131.
_COMPACT_DATE = r"^(\d{4})(\d\d)(\d\d)$"


@dataclass(frozen=True)
class PgType:
    """A PostgreSQL type, and the DuckDB type that stands for it.

    The two SQL templates turn a value into what is sent: its text, or what ``pack`` makes binary. ``unpack`` turns a
    binary parameter into something that DuckDB can cast. ``sample`` stands in for a parameter that has no value yet.
    ``category`` is pg_type's letter for the family of types, ``size`` is -1 for a type of varying length, and
    ``element`` is the type of an array's items.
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
        """The SQL that turns a column into what `encoder` takes."""
        if self.element:
            return f"[{self.element.sql('__item', binary)} FOR __item IN {column}]"
        return (self.binary_sql if binary else self.text_sql).format(column)

    def encoder(self, binary: bool) -> Callable[[Any], bytes]:
        """The function that turns one value of a result into the bytes that are sent."""
        if self.element:
            return self._pack_array if binary else arrays.as_text
        if self.name == "numeric" and not binary:
            return lambda text: numerics.plain_digits(text).encode()
        return self.pack if binary else str.encode

    def _pack_array(self, items: list[Any]) -> bytes:
        assert self.element
        return arrays.pack(items, self.element.oid, self.element.pack)

    def decode(self, data: bytes, binary: bool) -> Any:
        """A parameter's bytes as a Python value that DuckDB can cast to this type."""
        try:
            if not binary:
                return self._decode_text(data)
            if self.element:
                return arrays.unpack(data, self.element.unpack)
            return self.unpack(data)
        except UnicodeError:  # a ValueError, but with a SQLSTATE of its own
            raise
        except (ValueError, ArithmeticError, LookupError, struct.error, SqlError):
            if binary:
                raise SqlError("22P03", f"a value is not a valid {self.name} in binary format") from None
            raise SqlError("22P02", f"a value is not a valid {self.name} in text format") from None

    def _decode_text(self, data: bytes) -> Any:
        if self.duck == "BLOB":
            return bytes.fromhex(data[2:].decode()) if data.startswith(b"\\x") else data
        text = data.decode()
        if self.element:
            return arrays.parse(text)
        if self.duck == "BOOLEAN":
            return {"on": "true", "off": "false"}.get(text.lower(), text)
        if self.duck in ("DATE", "TIME", "TIMESTAMP"):
            return re.sub(_COMPACT_DATE, r"\1-\2-\3", _without_zone(text))
        if self.name == "numeric":
            return numerics.parse(text)
        return text


def _without_zone(text: str) -> str:
    """A date or time without its zone. PostgreSQL ignores one where the type has none, and JDBC sends one."""
    return re.sub(_ZONE_AFTER_TIME if ":" in text else _ZONE_AFTER_DATE, "", text)


def _fixed_size(
    oid: int, array_oid: int, name: str, sql_name: str, duck: str, struct_code: str, **overrides: Any
) -> PgType:
    """A type whose binary format is one number, which `struct` packs by the given code."""
    layout = struct.Struct("!" + struct_code)
    defaults: dict[str, Any] = {
        "category": "N",
        "binary_sql": f"{{0}}::{duck}",
        "unpack": lambda data: layout.unpack(data)[0],
    }
    return PgType(oid, array_oid, name, sql_name, duck=duck, size=layout.size, pack=layout.pack, **defaults | overrides)


def _date_or_timestamp(
    oid: int, array_oid: int, name: str, sql_name: str, duck: str, zone: datetime.tzinfo | None = None
) -> PgType:
    """A type that travels as days or microseconds since 2000. The extremes of that count are the infinities."""
    if duck == "DATE":
        struct_code = "i"
        largest = 2**31 - 1
        unit = datetime.timedelta(days=1)
        count_sql = "{0}::DATE - DATE '2000-01-01'"
    else:
        struct_code = "q"
        largest = 2**63 - 1
        unit = datetime.timedelta(microseconds=1)
        count_sql = f"epoch_us({{0}}::{duck}) - {_MICROS_TO_2000}"

    def unpack(data: bytes) -> str:
        (count,) = struct.unpack("!" + struct_code, data)
        if abs(count) >= largest:
            return "infinity" if count > 0 else "-infinity"
        return str(datetime.datetime(2000, 1, 1, tzinfo=zone) + count * unit)

    return _fixed_size(
        oid,
        array_oid,
        name,
        sql_name,
        duck,
        struct_code,
        category="D",
        sample="2000-01-01",
        text_sql=f"regexp_replace({{0}}::{duck}::VARCHAR, ' \\(BC\\)(.*)', '\\1 BC')",
        binary_sql=f"CASE WHEN isfinite({{0}}) THEN {count_sql} WHEN {{0}}::{duck} = 'infinity' THEN {largest} "
        f"WHEN {{0}} IS NOT NULL THEN {-largest - 1} END",
        unpack=unpack,
    )


def _unpack_time(data: bytes) -> str:
    (microseconds,) = struct.unpack("!q", data)
    moment = datetime.datetime.min + datetime.timedelta(microseconds=microseconds)
    return str(moment.time())


def _array_type(element: PgType) -> PgType:
    duck = element.duck + "[]" if element.duck else ""
    return PgType(
        element.array_oid, 0, "_" + element.name, element.sql_name + "[]", "A", duck, sample="{}", element=element
    )


# A float as PostgreSQL prints it: 1 for 1.0, NaN and Infinity.
FLOAT_TEXT = "replace(regexp_replace({0}::VARCHAR, '-?nan|\\.0$', if(isnan({0}), 'NaN', '')), 'inf', 'Infinity')"
_MONTHS = "(12 * year({0}) + month({0}))"
_MICROS = "(3600000000 * hour({0}) + 60000000 * minute({0}) + microsecond({0}))"

TEXT = PgType(25, 1009, "text", "text", "S")
JSON = PgType(
    114, 199, "json", "json", "U", "JSON", text_sql="to_json({0})::VARCHAR", binary_sql="to_json({0})::VARCHAR"
)
# No one DuckDB type stands for a numeric, since each value has its own number of digits.
NUMERIC = PgType(1700, 1231, "numeric", "numeric", "N", duck="", pack=numerics.pack, unpack=numerics.unpack)
# Where fifteen digits of a DOUBLE end in zeros, the rest is the noise of its arithmetic.
_INEXACT_TEXT = (
    "regexp_replace(if(abs({0}) < 1e12 AND printf('%.12g', {0}::DOUBLE) = printf('%.15g', {0}::DOUBLE), "
    "printf('%.15g', {0}::DOUBLE + 0), {0}::VARCHAR), '\\.0$', '')"
)
INEXACT = replace(NUMERIC, text_sql=_INEXACT_TEXT, binary_sql=_INEXACT_TEXT)
"""A DOUBLE that travels as a numeric."""
SCALARS = (
    _fixed_size(16, 1000, "bool", "boolean", "BOOLEAN", "?", category="B", text_sql="left({0}::VARCHAR, 1)"),
    _fixed_size(21, 1005, "int2", "smallint", "SMALLINT", "h"),
    _fixed_size(23, 1007, "int4", "integer", "INTEGER", "i"),
    _fixed_size(20, 1016, "int8", "bigint", "BIGINT", "q"),
    _fixed_size(26, 1028, "oid", "oid", "UINTEGER", "I"),
    _fixed_size(700, 1021, "float4", "real", "FLOAT", "f", text_sql=FLOAT_TEXT),
    _fixed_size(701, 1022, "float8", "double precision", "DOUBLE", "d", text_sql=FLOAT_TEXT),
    NUMERIC,
    TEXT,
    PgType(1043, 1015, "varchar", "character varying", "S"),
    PgType(1042, 1014, "bpchar", "character", "S"),
    PgType(19, 1003, "name", "name", "S", size=64),
    PgType(18, 1002, "char", '"char"', "Z", size=1),
    JSON,
    replace(JSON, oid=3802, array_oid=3807, name="jsonb", sql_name="jsonb", unpack=lambda data: data[1:].decode()),
    PgType(
        17,
        1001,
        "bytea",
        "bytea",
        "U",
        "BLOB",
        text_sql="'\\x' || lower(hex({0}))",
        binary_sql="{0}",
        pack=bytes,
        unpack=bytes,
    ),
    PgType(
        2950,
        2951,
        "uuid",
        "uuid",
        "U",
        "UUID",
        size=16,
        sample="0" * 32,
        pack=lambda text: uuid.UUID(text).bytes,
        unpack=lambda data: str(uuid.UUID(bytes=data)),
    ),
    _date_or_timestamp(1082, 1182, "date", "date", "DATE"),
    _date_or_timestamp(1114, 1115, "timestamp", "timestamp without time zone", "TIMESTAMP"),
    _date_or_timestamp(1184, 1185, "timestamptz", "timestamp with time zone", "TIMESTAMPTZ", datetime.UTC),
    _fixed_size(
        1083,
        1183,
        "time",
        "time without time zone",
        "TIME",
        "q",
        category="D",
        sample="00:00",
        binary_sql="epoch_us({0}::TIME)",
        unpack=_unpack_time,
    ),
    PgType(
        1186,
        1187,
        "interval",
        "interval",
        "T",
        "INTERVAL",
        size=16,
        sample="1 day",
        text_sql="replace({0}::VARCHAR, 'month', 'mon')",
        binary_sql=f"CASE WHEN {{0}} IS NOT NULL THEN [{_MICROS}, day({{0}}), {_MONTHS}] END",
        pack=lambda parts: struct.pack("!qii", *parts),
        unpack=lambda data: "{} microseconds {} days {} months".format(*struct.unpack("!qii", data)),
    ),
)
ARRAYS = tuple(map(_array_type, SCALARS))
BY_OID = {pg_type.oid: pg_type for pg_type in SCALARS + ARRAYS}
BY_NAME = {name: pg_type for pg_type in SCALARS + ARRAYS for name in (pg_type.name, pg_type.sql_name)}
# PostgreSQL's name for each DuckDB type that it lacks, or calls something else.
_FOR_DUCKDB = {
    **dict.fromkeys(("tinyint", "utinyint"), "int2"),
    **dict.fromkeys(("usmallint", "int"), "int4"),
    **dict.fromkeys(("decimal", "hugeint", "uhugeint", "ubigint", "bignum"), "numeric"),
    **dict.fromkeys(("timestamp_s", "timestamp_ms", "timestamp_ns"), "timestamp"),
    **dict.fromkeys(("varchar", "char"), "text"),
    "uinteger": "int8",
    "float": "float4",
    "double": "float8",
    "blob": "bytea",
}


def for_duckdb(duck_type: str, arrays: bool = False) -> tuple[PgType, int]:
    """The type and modifier under which a DuckDB type travels. A modifier of -1 is none.

    Nested types travel as JSON, except that a list of scalars is an array if ``arrays`` is set.
    """
    name = duck_type.lower()
    if arrays and name == "uinteger[]":  # asyncpg cannot look up other arrays until it can read these
        return BY_NAME["_oid"], -1
    if arrays and name.endswith("[]"):
        element, _ = for_duckdb(name.removesuffix("[]"))
        if element is not JSON:
            return BY_OID[element.array_oid], -1
    if name.endswith("]") or name.startswith(("struct", "map", "union", "tuple", "variant")):
        return JSON, -1
    if decimal := re.fullmatch(r"decimal\((\d+), ?(\d+)\)", name):
        return NUMERIC, _numeric_modifier(precision=int(decimal[1]), scale=int(decimal[2]))
    return BY_NAME.get(_FOR_DUCKDB.get(name, name), TEXT), -1


def _numeric_modifier(precision: int, scale: int) -> int:
    """The modifier of numeric(precision, scale). PostgreSQL gives 16 bits to each, and adds 4."""
    return (precision << 16 | scale) + 4


def precision_and_scale(modifier: int) -> tuple[int | None, int | None]:
    """The precision and scale that a numeric's modifier holds, or two Nones for a type without a modifier."""
    if modifier <= 0:
        return None, None
    return divmod(modifier - 4, 1 << 16)
