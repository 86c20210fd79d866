"""Parquet. Plain files stay where they are, behind a view, so their options are applied in SQL."""

import glob
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow.parquet as pq

from duckstrata._files.options import FileError, Reading, decoding, key, option
from duckstrata._files.source import Raw, Source
from duckstrata._files.typing import suspects
from duckstrata._files.typing.missing import Declared
from duckstrata._files.unpack import check_size
from duckstrata._sql import identifier, literal

_NUMBERS = ("int", "decimal", "float", "double")
_MOST_SEARCHED = 200_000_000
"""Beyond this many values, a search for suspect codes would cost more than the query that follows it."""


def read(path: Path, reading: Reading) -> Source:
    """For a file that was unpacked, or that stands among other formats."""
    with decoding(), pq.ParquetFile(path) as file:
        stored = dict(zip(reading.distinct(file.schema_arrow.names), file.schema_arrow.names, strict=True))
        wanted = reading.wanted(list(stored))
        check_size(file.metadata.num_rows * len(wanted), path.stat().st_size, "read it as plain Parquet, by itself")
        table = file.read([stored[name] for name in wanted])
        return Source(list(stored), {name: Raw(table[stored[name]]) for name in wanted})


def column_names(path: Path) -> list[str]:
    return pq.read_schema(path).names


def scan(files: list[Path]) -> str:
    return f"read_parquet({literal([glob.escape(str(file)) for file in files])}, union_by_name = true)"


def _column(name: str, kind: str, source: Any, reading: Reading, declared: Declared) -> str:
    value = column = identifier(name)
    as_number = f"TRY_CAST({column}{'::VARCHAR' * (kind not in ('double', 'integer', 'bigint'))} AS DOUBLE)"

    def holds(condition: str) -> bool:
        return bool(source.filter(condition).limit(1).fetchall())

    if kind in ("struct", "list", "array", "map"):
        declared.pass_over(name)
    tests = []
    for code in declared.codes(name, lambda text: holds(f"{column}::VARCHAR = {literal(text)}")):
        test = (
            f"trim({column}::VARCHAR) = {literal(code.text)}"
            if code.number is None
            else f"{as_number} = '{code.number}'"
        )
        if kind == "float" and code.number is not None:  # 99999999 was stored as 1e8
            test += f" OR {column} = TRY_CAST('{code.number}' AS FLOAT)"
        if declared.record(code, holds(test)):
            tests.append(test)
    if tests:
        value = f"CASE WHEN {' OR '.join(tests)} THEN NULL ELSE {column} END"
    if reading.is_number(name) and not any(part in kind for part in _NUMBERS):
        value = f"nullif(trim({value}::VARCHAR), '')"
        if strays := source.filter(f"{value} IS NOT NULL AND {as_number} IS NULL").select(value).limit(1).fetchall():
            raise FileError(
                f"column {name!r} holds {strays[0][0]!r}; give {option('missing', strays[0][0])} if it is missing"
            )
        return f"{value}::DOUBLE"
    return f"{value}::VARCHAR" if reading.is_text(name) else value


def view(con: duckdb.DuckDBPyConnection, source: str, reading: Reading, declared: Declared) -> tuple[list[str], str]:
    """The names of all columns, and the query for the view."""
    with decoding():
        relation = con.sql(f"FROM {source}")
    kinds = dict(zip(relation.columns, (kind.id for kind in relation.types), strict=True))
    items = {name: _column(name, kinds[name], relation, reading, declared) for name in reading.wanted(list(kinds))}
    query = f"SELECT {', '.join(f'{value} AS {identifier(name)}' for name, value in items.items())} FROM {source}"
    numbers = [
        n
        for n in items
        if any(part in kinds[n] for part in _NUMBERS) and kinds[n] != "interval" and not reading.is_text(n)
    ]
    is_local = source.startswith("read_parquet")
    if numbers and is_local and len(numbers) * relation.count("*").fetchall()[0][0] <= _MOST_SEARCHED:
        found = []
        for name in numbers:
            column = con.sql(f"SELECT {identifier(name)}::DOUBLE AS v FROM ({query}) WHERE v IS NOT NULL")
            with decoding():
                values = column.fetchnumpy()
            found.append(suspects.note(key(name), np.asarray(values["v"]), {}))
        reading.notes.extend(suspects.few(found))
    return list(kinds), query
