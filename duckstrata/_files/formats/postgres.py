"""A table or view in PostgreSQL, as ``postgresql://user@host/database#schema.table``, through ADBC."""

import re
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._extras import require
from duckstrata._files.options import FileError, Reading
from duckstrata._files.source import Raw, Source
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
    """A numeric with a fixed scale stays exact."""
    size = re.fullmatch(r"numeric\((\d+),(\d+)\)", declared)
    if size and int(size[2]) <= int(size[1]) <= 38:
        return pc.if_else(pc.equal(column, "NaN"), None, column).cast(pa.decimal128(int(size[1]), int(size[2])))
    return column.cast(pa.float64()) if declared.startswith("numeric") and "[" not in declared else column


def _with_infinities(column: Any) -> Any:
    """The driver moves dates from 2000 to 1970, which wraps an infinite one round. DuckDB's are the largest numbers."""
    kind, shift = (pa.int32(), 10_957) if pa.types.is_date(column.type) else (pa.int64(), 946_684_800_000_000)
    numbers = column.cast(kind)
    most = 2 ** (kind.bit_width - 1) - 1
    for wrapped, infinite in ((shift - most - 2, most), (shift - most - 1, -most)):
        numbers = pc.if_else(pc.equal(numbers, wrapped), pa.scalar(infinite, kind), numbers)
    return numbers.cast(column.type)


def _raw(column: Any, declared: str, labels: list[str]) -> Raw:
    if labels:  # an enum
        return Raw(
            pc.add(pc.index_in(column, pa.array(labels)), 1), labels=dict(enumerate(labels, 1)), is_category=True
        )
    is_moment = pa.types.is_date(column.type) or pa.types.is_timestamp(column.type)
    return Raw(_with_infinities(column) if is_moment else _values(column, declared))


def _fetch(cursor: Any, table: str, reading: Reading) -> Source:
    cursor.execute(_COLUMNS, (table,))
    if not (described := cursor.fetchall()):
        raise FileError(f"there is no table or view {table}; put a name with capitals in double quotes")
    found = dict(zip(reading.distinct([row[0] for row in described]), described, strict=True))
    wanted = reading.wanted(list(found))
    items = []
    for name in wanted:
        stored, kind, relation, declared, _ = found[name]
        is_decimal = kind == "numeric" and declared.startswith("numeric")
        items.append(
            f"{identifier(stored)}::{kind if kind in _NATIVE else 'text' if is_decimal else _CASTS.get(kind, 'text')}"
        )
    cursor.execute(f"SELECT {', '.join(items)} FROM {relation}")
    columns = zip(wanted, cursor.fetch_arrow_table().columns, strict=True)
    return Source(list(found), {name: _raw(column, *found[name][3:]) for name, column in columns})


def read(path: str, reading: Reading) -> Source:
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
    for secret in filter(None, (form for each in secrets for form in (each, unquote(each)))):
        message = message.replace(secret, "***")
    raise FileError(message)  # outside the handler, so that the driver's own error does not travel with it
