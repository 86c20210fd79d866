"""Parquet. Plain files stay where they are, behind a view, so their options are applied in SQL."""

import glob
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow.parquet as pq

from duckstrata._files.names import column_key
from duckstrata._files.options import FileError, Reading, failure_means_damage, option
from duckstrata._files.raw import RawColumn, RawTable
from duckstrata._files.typing import suspect_codes
from duckstrata._files.typing.missing import MissingCodes
from duckstrata._files.unpack import check_size
from duckstrata._sql import identifier, literal

_NUMBERS = ("int", "decimal", "float", "double")
_MOST_SEARCHED = 200_000_000
"""Beyond this many values, a search for suspect codes would cost more than the query that follows it."""


def read(path: Path, reading: Reading) -> RawTable:
    """Read a Parquet file into memory. This is for one that was unpacked, or that stands among other formats."""
    with failure_means_damage(), pq.ParquetFile(path) as file:
        stored = dict(zip(reading.make_unique(file.schema_arrow.names), file.schema_arrow.names, strict=True))
        wanted = reading.columns_to_read(list(stored))
        check_size(file.metadata.num_rows * len(wanted), path.stat().st_size, "read it as plain Parquet, by itself")
        table = file.read([stored[name] for name in wanted])
        return RawTable(list(stored), {name: RawColumn(table[stored[name]]) for name in wanted})


def column_names(path: Path) -> list[str]:
    return pq.read_schema(path).names


def scan(files: list[Path]) -> str:
    return f"read_parquet({literal([glob.escape(str(file)) for file in files])}, union_by_name = true)"


def _is_numeric(kind: str) -> bool:
    return kind != "interval" and any(part in kind for part in _NUMBERS)


def _column_sql(name: str, kind: str, source: Any, reading: Reading, missing: MissingCodes) -> str:
    """SQL for a column of the relation ``source``, with --missing, --number and --text applied."""
    column = identifier(name)
    # Other types go through their text, so that a FLOAT is read as the decimal that was typed.
    castable = column if kind in ("double", "integer", "bigint") else f"{column}::VARCHAR"
    as_number = f"TRY_CAST({castable} AS DOUBLE)"

    def holds(condition: str) -> bool:
        return bool(source.filter(condition).limit(1).fetchall())

    if kind in ("struct", "list", "array", "map"):
        missing.skip_nested(name)
    tests = []
    for code in missing.codes_for(name, lambda text: holds(f"{column}::VARCHAR = {literal(text)}")):
        if code.number is None:
            test = f"trim({column}::VARCHAR) = {literal(code.text)}"
        else:
            test = f"{as_number} = '{code.number}'"
            if kind == "float":  # 99999999 was stored as 1e8
                test += f" OR {column} = TRY_CAST('{code.number}' AS FLOAT)"
        occurs = holds(test)
        missing.record(code, occurs)
        if occurs:
            tests.append(test)
    value = f"CASE WHEN {' OR '.join(tests)} THEN NULL ELSE {column} END" if tests else column

    if reading.wants_number(name) and not any(part in kind for part in _NUMBERS):
        value = f"nullif(trim({value}::VARCHAR), '')"
        strays = source.filter(f"{value} IS NOT NULL AND {as_number} IS NULL").select(value).limit(1).fetchall()
        if strays:
            (stray,) = strays[0]
            raise FileError(f"column {name!r} holds {stray!r}; give {option('missing', stray)} if it is missing")
        return f"{value}::DOUBLE"
    return f"{value}::VARCHAR" if reading.wants_text(name) else value


def _note_suspect_codes(con: duckdb.DuckDBPyConnection, query: str, names: list[str], reading: Reading) -> None:
    suspicions = []
    for name in names:
        column = con.sql(f"SELECT {identifier(name)}::DOUBLE AS v FROM ({query}) WHERE v IS NOT NULL")
        with failure_means_damage():
            values = column.fetchnumpy()
        if suspicion := suspect_codes.find(column_key(name), np.asarray(values["v"]), {}):
            suspicions.append(suspicion)
    reading.notes.extend(suspect_codes.notes(suspicions))


def view(con: duckdb.DuckDBPyConnection, source: str, reading: Reading, missing: MissingCodes) -> tuple[list[str], str]:
    """The names of all columns of ``source``, which is SQL for a table, and the query for a view on it."""
    with failure_means_damage():
        relation = con.sql(f"FROM {source}")
    kinds = dict(zip(relation.columns, (kind.id for kind in relation.types), strict=True))
    wanted = reading.columns_to_read(list(kinds))
    items = [f"{_column_sql(name, kinds[name], relation, reading, missing)} AS {identifier(name)}" for name in wanted]
    query = f"SELECT {', '.join(items)} FROM {source}"

    numeric = [name for name in wanted if _is_numeric(kinds[name]) and not reading.wants_text(name)]
    is_local = source.startswith("read_parquet")
    if numeric and is_local:
        ((rows,),) = relation.count("*").fetchall()
        if len(numeric) * rows <= _MOST_SEARCHED:
            _note_suspect_codes(con, query, numeric, reading)
    return list(kinds), query
