"""Give a file a table name.

All reading and checking is done apart from the caller's connection, where a failed statement would end the transaction.
"""

import contextlib
import difflib
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import duckdb
import pyarrow as pa

from duckstrata._files import folders, unpack
from duckstrata._files.formats import (
    codebook,
    delimited,
    json_records,
    kinds,
    parquet,
    postgres,
    r_data,
    statistical,
    workbook,
)
from duckstrata._files.options import FileError, Reading, key, listed
from duckstrata._files.source import Source, written
from duckstrata._files.typing.missing import Declared
from duckstrata._files.typing.table import Typed, note_on_partial_columns, type_columns
from duckstrata._sql import identifier, literal

_READERS = {"delimited": delimited, "json": json_records, "workbook": workbook, "r": r_data, "parquet": parquet}
_TOO_LARGE = "it is too large for memory; read fewer columns, or save it as Parquet"
_FORMAT_OPTIONS = ("decimal", "encoding", "separator", "header_row", "first_row", "sheet")


@dataclass
class Loaded:
    notes: list[str]
    names: list[str]
    """Every column of the file, read or not."""
    remedies: dict[str, str] = field(default_factory=dict)
    categories: dict[str, list[str]] = field(default_factory=dict)


def needs_our_reader(pattern: str) -> bool:
    is_folder = os.path.isdir(pattern) and ("/" in pattern or os.sep in pattern)
    is_ours = "://" not in pattern and (is_folder or unpack.suffix(pattern) in unpack.DATA_SUFFIXES)
    return is_ours and folders.has_data(pattern)


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Put the file's name on an error."""
    try:
        yield
    except FileError as error:
        raise FileError(f"{name}: {error}") from None
    except (MemoryError, duckdb.OutOfMemoryException):
        raise FileError(f"{name}: {_TOO_LARGE}") from None
    except (ImportError, OSError, duckdb.InterruptException):
        raise
    except Exception as error:
        fault = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:200]}"
        raise FileError(f"{name}: duckstrata failed to read it, though it may be sound ({fault})") from error


def _read(file: unpack.Delivery, reading: Reading, scratch: Path) -> Source:
    kind = kinds.identify(file.path)
    if kind == "codebook":
        (data,) = unpack.unpacked(codebook.data_file(file.path, file.origin), scratch)
        source = codebook.read(data.path, file.path, reading)
    elif kind == "delimited" and (book := codebook.beside(file.origin)) and kinds.is_codebook(book):
        source = codebook.read(file.path, book, reading)
    elif kind in statistical.KINDS:
        source = statistical.read(file.path, file.origin, kind, reading)
    else:
        source = _READERS[kind].read(file.path, reading)
    if not source.columns:
        raise FileError("it has no columns")
    for name, value in file.partitions.items():
        if name not in map(key, source.names):
            source.names.append(name)
            source.columns[name] = written([value] * source.rows)
    return source


def _sources(files: list[Path], pattern: str, reading: Reading) -> dict[str, Source]:
    sources = dict[str, Source]()
    root = os.path.commonpath([file.parent for file in files])
    with tempfile.TemporaryDirectory(prefix="duckstrata-") as scratch:
        for file in files:
            with _blaming(shown := os.path.relpath(file, root)):
                for found in unpack.deliveries(file, pattern, Path(scratch)):
                    name = shown if found.name == file.name else f"{shown}/{found.name}"
                    sources[name + (" again" if name in sources else "") * len(sources)] = _read(
                        found, reading, Path(scratch)
                    )
    return sources


def _from_postgres(address: str, reading: Reading) -> dict[str, Source]:
    with _blaming(shown := postgres.without_password(address)):
        return {shown: postgres.read(address, reading)}


def _note_on_options(names: list[str], used: set[str], reading: Reading, declared: Declared) -> None:
    known = list(map(key, names))
    for flag, given in (("missing", declared.columns), ("text", reading.text), ("number", reading.number)):
        for name in (name for name in map(key, given) if name not in known):
            near = "".join(f"; did you mean {match}?" for match in difflib.get_close_matches(name, known, 1))
            reading.notes.append(f"--{flag} did nothing for {name}, since there is no such column{near}")
    given_options = [name for name in _FORMAT_OPTIONS if getattr(reading, name) is not None] + ["codes"] * reading.codes
    if idle := [f"--{name.replace('_', '-')}" for name in given_options if name not in used]:
        reading.notes.append(f"{listed(idle)} did nothing, since it does not apply to this format")
    reading.notes.extend(declared.notes())


def _replace(con: duckdb.DuckDBPyConnection, name: str, kind: str, query: str) -> None:
    """An earlier temporary table or view of this name goes only once the new one is there. A stored one is only
    hidden."""
    scratch = f"__duckstrata_{uuid.uuid4().hex}"
    con.execute(f"CREATE TEMP {kind} {scratch} AS {query}").fetchall()
    found = (
        "SELECT table_type FROM information_schema.tables WHERE table_catalog = 'temp' AND lower(table_name) = lower(?)"
    )
    for (old,) in con.execute(found, [name]).fetchall():
        con.execute(f"DROP {'VIEW' if old == 'VIEW' else 'TABLE'} temp.main.{identifier(name)}").fetchall()
    con.execute(f"ALTER {kind} {scratch} RENAME TO {identifier(name)}").fetchall()


def _store(con: duckdb.DuckDBPyConnection, name: str, typed: Typed) -> None:
    scratch = f"__duckstrata_{uuid.uuid4().hex}"
    casts = {column: f"::ENUM({', '.join(map(literal, names))})" for column, names in typed.categories.items()}
    items = (f"c{at}{casts.get(column, '')} AS {identifier(column)}" for at, column in enumerate(typed.columns))
    query = f"SELECT {', '.join(items)} FROM {scratch}"
    if "\0" in query:
        raise FileError("a column's name or a label holds a NUL character")
    con.register(scratch, pa.table(list(typed.columns.values()), [f"c{at}" for at in range(len(typed.columns))]))
    try:
        _replace(con, name, "TABLE", query)
    finally:
        con.unregister(scratch)


def _check_named(required: Iterable[str], names: list[str]) -> None:
    if unknown := [name for name in required if key(name) not in map(key, names)]:
        raise FileError(f"there is no column {listed(unknown)}; the columns are {listed(names, 30)}")


def _is_plain_parquet(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) == b"PAR1"


def load_with(
    con: duckdb.DuckDBPyConnection,
    name: str,
    pattern: str,
    reading: Reading,
    required: Iterable[str] = (),
    partly: bool = False,
) -> Loaded:
    """`load`. With ``partly``, a column that cannot be read is left out with a note."""
    files = [] if "://" in pattern else folders.data_files(pattern, reading)
    declared = Declared(reading)
    if not files and "://" not in pattern:
        raise FileNotFoundError(f"there is no {'data file in' if os.path.isdir(pattern) else 'file'} {pattern}")
    is_table = postgres.is_address(pattern)
    shown = postgres.without_password(pattern)
    if all(map(_is_plain_parquet, files)) and not is_table:
        with con.cursor() as cursor, _blaming(Path(pattern).name) if files else contextlib.nullcontext():
            source = parquet.scan(files) if files else f"query_table({literal(pattern)})"
            names, query = parquet.view(cursor, source, reading, declared)
            if files:
                reading.distinct(parquet.column_names(files[0]))  # DuckDB renames them alike
            if 1 < len(files) <= 1000:
                note_on_partial_columns({str(Path(*f.parts[-2:])): parquet.column_names(f) for f in files}, reading)
        _check_named(required, names)
        _replace(con, name, "VIEW", query)
        used = set[str]()
        typed = Typed()
    else:
        sources = _from_postgres(pattern, reading) if is_table else _sources(files, pattern, reading)
        names = list({key(column): column for each in sources.values() for column in each.names}.values())
        used = {name for each in sources.values() for name in each.used}
        _check_named(required, names)
        note_on_partial_columns({file: each.names for file, each in sources.items()}, reading)
        with _blaming(Path(shown).name):
            typed = type_columns(list(sources.values()), reading, declared)
            if typed.faults and not (partly and typed.columns):
                more = f"\nand also {listed(list(typed.faults)[10:], 30)}" if len(typed.faults) > 10 else ""
                raise FileError("\n".join(list(typed.faults.values())[:10]) + more)
        reading.notes.extend(f"{column} is left out: {fault}" for column, fault in typed.faults.items())
        try:
            _store(con, name, typed)
        except (MemoryError, duckdb.OutOfMemoryException):
            raise FileError(f"{Path(shown).name}: {_TOO_LARGE}") from None
    _note_on_options(names, used, reading, declared)
    return Loaded(list(dict.fromkeys(reading.notes)), names, typed.remedies, typed.categories)


def texts(given: Any) -> tuple[str, ...]:
    return tuple(map(str, [given] if isinstance(given, str | int | float) else given))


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
    number: Iterable[str] = (),
    first_row: int | None = None,
    columns: Iterable[str] | None = None,
) -> list[str]:
    """Read a file, a folder or all files that match a pattern, as a temporary table; returns notes on what was assumed.

    ``path`` may also be a PostgreSQL table, as ``postgresql://user@host/database#schema.table``.
    A file that cannot be read without a guess raises ValueError, naming the option that settles it.

    Args:
        decimal: The decimal mark.
        missing: Further values that mean NULL, each as VALUE or COLUMN=VALUE, where VALUE may list several with commas.
        text: Columns to keep as text.
        encoding: The encoding, such as "cp1250".
        separator: The character between values.
        header_row: The header's row, counting from 1; 0 if there is none.
        sheet: The name of a workbook's sheet, or of one of several tables in an R, SAS or JSON file.
        codes: Keep the codes of labelled columns, and not their labels.
        number: Columns to read as numbers, despite leading zeros or labels.
        first_row: The first row of data, counting from 1.
        columns: The only columns to read.
    """
    wanted = None if columns is None else texts(columns)
    if wanted == ():
        raise FileError("columns is empty; leave it out to read them all")
    layout = encoding, separator, header_row, sheet, codes, texts(number), first_row
    reading = Reading(decimal, texts(missing), texts(text), *layout, frozenset(map(key, wanted)) if wanted else None)
    return load_with(con, name, os.fspath(path), reading, wanted or ()).notes
