"""Load a file, a folder or a PostgreSQL table under a table name in DuckDB.

Plain Parquet stays where it is, behind a view. Everything else is read, typed, and copied into a temporary table.

All reading and checking is done apart from the caller's connection, where a failed statement would end the transaction.
"""

import contextlib
import difflib
import os
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import duckdb
import pyarrow as pa

from duckstrata._files import folders, unpack
from duckstrata._files.formats import parquet, postgres
from duckstrata._files.names import column_key
from duckstrata._files.options import FileError, Reading, flag, listed
from duckstrata._files.raw import RawTable
from duckstrata._files.read import TOO_LARGE, errors_naming, read_files, read_postgres
from duckstrata._files.typing.missing import MissingCodes
from duckstrata._files.typing.table import TypedTable, note_partial_columns, type_columns
from duckstrata._sql import identifier, literal

_FORMAT_OPTIONS = ("decimal", "encoding", "separator", "header_row", "first_row", "sheet")
_MOST_ERRORS_SHOWN = 10
_MOST_SCHEMAS_COMPARED = 1000


@dataclass
class LoadedTable:
    """What a loading learnt about a table, beyond its values."""

    notes: list[str]
    names: list[str]
    """Every column of the file, read or not."""
    remedies: dict[str, str] = field(default_factory=dict)
    """For each column of text, what to do if it is wanted as a number."""
    categories: dict[str, list[str]] = field(default_factory=dict)
    """The labels in each column of categories, in the order of their codes."""


def needs_our_reader(pattern: str) -> bool:
    """Whether a quoted path in a query means local data files. DuckDB is left to resolve any other."""
    if "://" in pattern:
        return False
    # Without a slash, the name of a folder may as well be that of a table.
    is_folder = os.path.isdir(pattern) and ("/" in pattern or os.sep in pattern)
    return (is_folder or unpack.suffix(pattern) in unpack.DATA_SUFFIXES) and folders.has_data(pattern)


def _note_idle_options(names: list[str], options_used: set[str], reading: Reading, missing: MissingCodes) -> None:
    """Note each option that did nothing, since the user may have mistyped it."""
    known = list(map(column_key, names))
    columns_by_option = {"missing": missing.columns, "text": reading.text, "number": reading.number}
    for option_name, columns in columns_by_option.items():
        for column in map(column_key, columns):
            if column in known:
                continue
            note = f"--{option_name} did nothing for {column}, since there is no such column"
            if similar := difflib.get_close_matches(column, known, 1):
                note += f"; did you mean {similar[0]}?"
            reading.notes.append(note)

    given = [name for name in _FORMAT_OPTIONS if getattr(reading, name) is not None]
    if reading.codes:
        given.append("codes")
    if idle := [flag(name) for name in given if name not in options_used]:
        reading.notes.append(f"{listed(idle)} did nothing, since it does not apply to this format")
    reading.notes.extend(missing.notes())


def _scratch_name() -> str:
    return f"__duckstrata_{uuid.uuid4().hex}"


def _create_or_replace(con: duckdb.DuckDBPyConnection, name: str, kind: Literal["TABLE", "VIEW"], query: str) -> None:
    """Create a temporary table or view from a query.

    An earlier temporary one of this name is dropped only once the new one is there. A stored one is only hidden.
    """
    scratch = _scratch_name()
    con.execute(f"CREATE TEMP {kind} {scratch} AS {query}").fetchall()
    earlier = con.execute(
        "SELECT table_type FROM information_schema.tables "
        "WHERE table_catalog = 'temp' AND lower(table_name) = lower(?)",
        [name],
    ).fetchall()
    for (table_type,) in earlier:
        earlier_kind = "VIEW" if table_type == "VIEW" else "TABLE"
        con.execute(f"DROP {earlier_kind} temp.main.{identifier(name)}").fetchall()
    con.execute(f"ALTER {kind} {scratch} RENAME TO {identifier(name)}").fetchall()


def _store(con: duckdb.DuckDBPyConnection, name: str, typed: TypedTable) -> None:
    """Copy typed columns into a temporary table, with each column of categories as an ENUM."""
    scratch = _scratch_name()
    arrow_names = [f"c{position}" for position in range(len(typed.columns))]
    select_list = []
    for arrow_name, column in zip(arrow_names, typed.columns, strict=True):
        value = arrow_name
        if column in typed.categories:
            labels = ", ".join(map(literal, typed.categories[column]))
            value += f"::ENUM({labels})"
        select_list.append(f"{value} AS {identifier(column)}")
    query = f"SELECT {', '.join(select_list)} FROM {scratch}"
    if "\0" in query:
        raise FileError("a column's name or a label holds a NUL character")
    con.register(scratch, pa.table(list(typed.columns.values()), arrow_names))
    try:
        _create_or_replace(con, name, "TABLE", query)
    finally:
        con.unregister(scratch)


def _check_required(required: Iterable[str], names: list[str]) -> None:
    if unknown := [name for name in required if column_key(name) not in map(column_key, names)]:
        raise FileError(f"there is no column {listed(unknown)}; the columns are {listed(names, 30)}")


def _is_plain_parquet(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) == b"PAR1"


def _view_query(
    con: duckdb.DuckDBPyConnection, pattern: str, files: list[Path], reading: Reading, missing: MissingCodes
) -> tuple[list[str], str]:
    """The column names and the query of a view on Parquet files. With no files, ``pattern`` is a URL for DuckDB."""
    errors = errors_naming(Path(pattern).name) if files else contextlib.nullcontext()
    with con.cursor() as cursor, errors:
        source = parquet.scan(files) if files else f"query_table({literal(pattern)})"
        names, query = parquet.view(cursor, source, reading, missing)
        if files:
            # Called for its notes: DuckDB has numbered the repeated names in the same way.
            reading.make_unique(parquet.column_names(files[0]))
        if 1 < len(files) <= _MOST_SCHEMAS_COMPARED:
            names_by_file = {str(Path(*file.parts[-2:])): parquet.column_names(file) for file in files}
            note_partial_columns(names_by_file, reading)
    return names, query


def _all_names(tables: Iterable[RawTable]) -> list[str]:
    """Each column of any of the tables, once."""
    names_by_key = {}
    for table in tables:
        for name in table.names:
            names_by_key[column_key(name)] = name
    return list(names_by_key.values())


def _combined_error(errors_by_column: dict[str, str]) -> FileError:
    """One error for all the columns that cannot be read, so that the user can settle them in one go."""
    lines = list(errors_by_column.values())[:_MOST_ERRORS_SHOWN]
    if other_columns := list(errors_by_column)[_MOST_ERRORS_SHOWN:]:
        lines.append(f"and also {listed(other_columns, 30)}")
    return FileError("\n".join(lines))


def _local_files(pattern: str, reading: Reading) -> list[Path]:
    """The files that a pattern means. A URL means none."""
    if "://" in pattern:
        return []
    if files := folders.data_files(pattern, reading):
        return files
    if os.path.isdir(pattern):
        raise FileNotFoundError(f"there is no data file in {pattern}")
    raise FileNotFoundError(f"there is no file {pattern}")


def load_table(
    con: duckdb.DuckDBPyConnection,
    name: str,
    pattern: str,
    reading: Reading,
    required: Iterable[str] = (),
    skip_bad_columns: bool = False,
) -> LoadedTable:
    """Do the work of `load`, with its options gathered in ``reading``.

    The file must have the ``required`` columns. With ``skip_bad_columns``, a column that cannot be read is left out
    with a note, where it would otherwise be an error.
    """
    files = _local_files(pattern, reading)
    missing = MissingCodes(reading)
    is_postgres = postgres.is_address(pattern)
    options_used = set[str]()
    if not is_postgres and all(map(_is_plain_parquet, files)):
        names, query = _view_query(con, pattern, files, reading, missing)
        _check_required(required, names)
        _create_or_replace(con, name, "VIEW", query)
        typed = TypedTable()
    else:
        tables = read_postgres(pattern, reading) if is_postgres else read_files(files, pattern, reading)
        names = _all_names(tables.values())
        for table in tables.values():
            options_used.update(table.options_used)
        _check_required(required, names)
        note_partial_columns({file: table.names for file, table in tables.items()}, reading)

        file_name = Path(postgres.without_password(pattern)).name
        with errors_naming(file_name):
            typed = type_columns(list(tables.values()), reading, missing)
            if typed.errors and not (skip_bad_columns and typed.columns):
                raise _combined_error(typed.errors)
        reading.notes.extend(f"{column} is left out: {error}" for column, error in typed.errors.items())
        try:
            _store(con, name, typed)
        except (MemoryError, duckdb.OutOfMemoryException):
            raise FileError(f"{file_name}: {TOO_LARGE}") from None

    _note_idle_options(names, options_used, reading, missing)
    distinct_notes = list(dict.fromkeys(reading.notes))
    return LoadedTable(distinct_notes, names, typed.remedies, typed.categories)


def _as_texts(given: Any) -> tuple[str, ...]:
    """The values of an option that takes a list, where the user may have given a single one."""
    if isinstance(given, str | int | float):
        return (str(given),)
    return tuple(map(str, given))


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
    required: tuple[str, ...] = ()
    column_keys = None
    if columns is not None:
        required = _as_texts(columns)
        if not required:
            raise FileError("columns is empty; leave it out to read them all")
        column_keys = frozenset(map(column_key, required))
    reading = Reading(
        decimal=decimal,
        missing=_as_texts(missing),
        text=_as_texts(text),
        encoding=encoding,
        separator=separator,
        header_row=header_row,
        sheet=sheet,
        codes=codes,
        number=_as_texts(number),
        first_row=first_row,
        columns=column_keys,
    )
    return load_table(con, name, os.fspath(path), reading, required).notes
