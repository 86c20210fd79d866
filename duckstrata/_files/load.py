"""Give a file a table name."""

import csv
import glob
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import duckdb

from duckstrata._files import delimited, statistical, structured
from duckstrata._files.options import FileError, Reading
from duckstrata._files.staging import Staging, staging
from duckstrata._sql import identifier, literal

_READERS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".psv", ".dat"), delimited.read),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), structured.read_json),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), structured.read_excel),
    **dict.fromkeys(statistical.READERS, statistical.read),
}
_PARQUET = (".parquet", ".pq")


def _suffix(path: str | Path) -> str:
    return Path(str(path).lower().removesuffix(".gz")).suffix


def matching_files(pattern: str) -> list[Path]:
    """The file of this name, or else the files that it matches as a pattern."""
    path = Path(os.path.expanduser(pattern)).absolute()
    return [path] if os.path.exists(path) else sorted(map(Path, glob.glob(str(path), recursive=True)))


def needs_our_reader(pattern: str) -> bool:
    return _suffix(pattern) in _READERS and bool(matching_files(pattern))


def _stage_file(stage: Staging, path: Path, reading: Reading) -> str:
    if not path.is_file():
        raise FileError(
            f"{path} is not a file; for the files in a folder, write a pattern such as {path.name}/*.parquet"
        )
    try:
        table = _READERS.get(_suffix(path), delimited.read)(stage, path, reading)
    except FileError as error:
        raise FileError(f"{path.name}: {error}") from None
    except (EOFError, zlib.error, csv.Error) as error:
        raise FileError(f"{path.name}: it is damaged or cut short ({error})") from None
    _remark_on_footer(stage.con, table, reading)
    return table


def _remark_on_footer(con: duckdb.DuckDBPyConnection, table: str, reading: Reading) -> None:
    """A total or a footnote under the data looks like data. It is kept, since no row is dropped on a guess."""
    last = con.execute(f"FROM {table} WHERE rowid = (SELECT count(*) - 1 FROM {table})").fetchall()
    values = [value for row in last for value in row if value is not None]
    if values and isinstance(values[0], str):
        is_total = re.match(r"(grand )?(totale?|sum|summe|gesamt|insgesamt)\b", values[0], re.I)
        if is_total or (len(values) == 1 and len(last[0]) > 2):
            kind = "total" if is_total else "footnote"
            reading.notes.append(
                f"its last row, {values[0]!r}, looks like a {kind} and is kept as data; filter it out if so"
            )


def load(
    con: duckdb.DuckDBPyConnection,
    name: str,
    path: str | os.PathLike[str],
    *,
    decimal: Literal[".", ","] | None = None,
    missing: Iterable[str | float] = (),
    text: Iterable[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    codes: bool = False,
) -> list[str]:
    """Read a file, or all that match a pattern, as a temporary table; returns notes on what was assumed.

    Parquet, CSV, JSON, Excel, Stata, SPSS and SAS are told apart by extension. A file that cannot be read without a
    guess raises ValueError, naming the option that settles it.

    Args:
        decimal: The decimal mark.
        missing: Further values that mean NULL, each as VALUE or COLUMN=VALUE.
        text: Columns to keep as text.
        encoding: The encoding, such as "cp1250".
        separator: The character between values.
        header_row: The header's row, counting from 1; 0 if there is none.
        sheet: The name of a workbook's sheet.
        codes: Keep the codes of a Stata, SPSS or SAS file, and not their labels.
    """
    declared, kept = (tuple(map(str, [v] if isinstance(v, str | int | float) else v)) for v in (missing, text))
    reading = Reading(decimal, declared, kept, encoding, separator, header_row, sheet, codes)
    pattern = os.fspath(path)
    files = [] if "://" in pattern else matching_files(pattern)
    if not files and "://" not in pattern:
        raise FileNotFoundError(f"there is no file {pattern}")
    with staging(con) as stage:
        if not files or _suffix(files[0]) in _PARQUET:
            if declared:
                reading.notes.append("--missing does not apply to Parquet or remote files; use nullif in the query")
            sources = literal([glob.escape(str(file)) for file in files])
            source = f"read_parquet({sources}, union_by_name = true)" if files else f"query_table({literal(pattern)})"
            con.execute(f"DESCRIBE FROM {source}").fetchall()
            _drop(con, name)
            con.execute(f"CREATE TEMP VIEW {identifier(name)} AS FROM {source}").fetchall()
        else:
            first, *others = (_stage_file(stage, file, reading) for file in files)
            table = stage.table(" UNION ALL BY NAME ".join(f"FROM {t}" for t in (first, *others))) if others else first
            _drop(con, name)
            con.execute(f"ALTER TABLE {table} RENAME TO {identifier(name)}").fetchall()
    return list(dict.fromkeys(reading.notes))


def _drop(con: duckdb.DuckDBPyConnection, name: str) -> None:
    """Remove an earlier temporary table or view of this name. A stored one is only hidden, never touched."""
    found = (
        "SELECT table_type FROM information_schema.tables WHERE table_catalog = 'temp' AND lower(table_name) = lower(?)"
    )
    for (kind,) in con.execute(found, [name]).fetchall():
        con.execute(f"DROP {'VIEW' if kind == 'VIEW' else 'TABLE'} temp.main.{identifier(name)}").fetchall()
