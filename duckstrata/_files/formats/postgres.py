"""A table or view in PostgreSQL, as ``postgresql://user@host/database#schema.table``, through ADBC."""

import re
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._extras import require
from duckstrata._files.options import FileError, Reading
from duckstrata._files.raw import RawColumn, RawTable
from duckstrata._sql import identifier

_ADDRESS = re.compile(r"(?i)(postgres(?:ql)?(?:\+\w+)?://)(.*)", re.S)
_NATIVE = {"bool", "int2", "int4", "int8", "float4", "float8", "text", "varchar", "date", "timestamp", "timestamptz"}
_NATIVE |= {"time", "bytea", "_int2", "_int4", "_int8", "_float4", "_float8", "_text"}
_CASTS = {"numeric": "float8", "_numeric": "float8[]", "money": "numeric::float8"}
_COLUMNS = """
    SELECT attname::text, coalesce(base.typname, own.typname)::text, attrelid::regclass::text,
           format_type(atttypid, atttypmod),
           array(SELECT enumlabel::text FROM pg_enum WHERE enumtypid IN (own.oid, base.oid) ORDER BY enumsortorder)
    FROM pg_attribute JOIN pg_type own ON own.oid = atttypid LEFT JOIN pg_type base ON base.oid = own.typbasetype
    WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""


def is_address(path: str) -> bool:
    return bool(_ADDRESS.match(path))


def without_password(text: str) -> str:
    """The text, with any address in it cut down to its host, database and table."""

    def shown(found: re.Match[str]) -> str:
        address, mark, table = found[2].rpartition("#") if "#" in found[2] else (found[2], "", "")
        if "@" in table or "password=" in address.rpartition("@")[0].lower():  # no telling where a password ends
            return f"{found[1]}..."
        return found[1] + address.rpartition("@")[2].partition("?")[0] + mark + table

    return _ADDRESS.sub(shown, text)


def _values(column: Any, declared: str) -> Any:
    """A fetched column, with a numeric turned from text into numbers. One with a fixed scale stays exact."""
    size = re.fullmatch(r"numeric\((\d+),(\d+)\)", declared)
    if size:
        precision, scale = map(int, size.groups())
        if scale <= precision <= 38:
            return pc.if_else(pc.equal(column, "NaN"), None, column).cast(pa.decimal128(precision, scale))
    return column.cast(pa.float64()) if declared.startswith("numeric") and "[" not in declared else column


def _with_infinities(column: Any) -> Any:
    """A column of dates or timestamps, with PostgreSQL's infinities as DuckDB's, which are the largest numbers.

    The driver moves the epoch from 2000 to 1970, and that addition wraps an infinite value round.
    """
    is_date = pa.types.is_date(column.type)
    kind = pa.int32() if is_date else pa.int64()
    shift = 10_957 if is_date else 946_684_800_000_000  # 30 years, in days or in microseconds
    numbers = column.cast(kind)
    most = 2 ** (kind.bit_width - 1) - 1
    for wrapped, infinite in ((shift - most - 2, most), (shift - most - 1, -most)):
        numbers = pc.if_else(pc.equal(numbers, wrapped), pa.scalar(infinite, kind), numbers)
    return numbers.cast(column.type)


def _raw(column: Any, declared: str, labels: list[str]) -> RawColumn:
    if labels:  # an enum
        codes = pc.add(pc.index_in(column, pa.array(labels)), 1)
        return RawColumn(codes, labels=dict(enumerate(labels, 1)), is_category=True)
    is_moment = pa.types.is_date(column.type) or pa.types.is_timestamp(column.type)
    return RawColumn(_with_infinities(column) if is_moment else _values(column, declared))


class _Described(NamedTuple):
    """A row of `_COLUMNS`."""

    name: str
    type_name: str
    relation: str
    declared_type: str
    enum_labels: list[str]


def _fetched_as(column: _Described) -> str:
    """The type to which PostgreSQL casts a column before it is sent."""
    if column.type_name in _NATIVE:
        return column.type_name
    if column.type_name == "numeric" and column.declared_type.startswith("numeric"):
        return "text"  # which keeps every digit
    return _CASTS.get(column.type_name, "text")


def _fetch(cursor: Any, table: str, reading: Reading) -> RawTable:
    cursor.execute(_COLUMNS, (table,))
    described = [_Described(*row) for row in cursor.fetchall()]
    if not described:
        raise FileError(f"there is no table or view {table}; put a name with capitals in double quotes")
    by_name = dict(zip(reading.make_unique([column.name for column in described]), described, strict=True))
    wanted = reading.columns_to_read(list(by_name))
    items = [f"{identifier(by_name[name].name)}::{_fetched_as(by_name[name])}" for name in wanted]
    cursor.execute(f"SELECT {', '.join(items)} FROM {described[0].relation}")
    columns = {}
    for name, values in zip(wanted, cursor.fetch_arrow_table().columns, strict=True):
        columns[name] = _raw(values, by_name[name].declared_type, by_name[name].enum_labels)
    return RawTable(list(by_name), columns)


def read(path: str, reading: Reading) -> RawTable:
    address, mark, table = path.rpartition("#")
    if not mark or not table or "@" in table:
        raise FileError("end the address with its table, as in postgresql://user@host/database#schema.table")
    rest = address.partition("://")[2]
    if re.search(r"[@/]", rest.rpartition("@")[0]):  # the driver would take the password's end for a host, and name it
        raise FileError(
            "write @ as %40 and / as %2F in the user's name and password, or put the password in PGPASSWORD"
        )
    driver = require("adbc_driver_postgresql.dbapi", "warehouse")
    try:
        with driver.connect(f"postgresql://{rest}") as connection, connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION READ ONLY")
            return _fetch(cursor, table, reading)
    except driver.Error as error:
        message = " ".join(str(error).replace(rest, "...").split())
    secrets = [rest.rpartition("@")[0].partition(":")[2], *re.findall(r"(?i)password=([^&]*)", rest)]
    for secret in filter(None, secrets):
        message = message.replace(secret, "***").replace(unquote(secret), "***")
    raise FileError(message)  # outside the handler, so that the driver's own error does not travel with it
