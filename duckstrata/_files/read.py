"""Unpack each file, and pass it to the reader of its format."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import duckdb

from duckstrata._files import unpack
from duckstrata._files.formats import (
    codebook,
    delimited,
    detect,
    json_records,
    parquet,
    postgres,
    r_data,
    statistical,
    workbook,
)
from duckstrata._files.names import column_key
from duckstrata._files.options import FileError, Reading, first_line
from duckstrata._files.raw import RawTable, untyped_column

_READERS = {"delimited": delimited, "json": json_records, "workbook": workbook, "r": r_data, "parquet": parquet}
TOO_LARGE = "it is too large for memory; read fewer columns, or save it as Parquet"


@contextlib.contextmanager
def errors_naming(file_name: str) -> Iterator[None]:
    """Turn an error in the block into a FileError that starts with the file's name."""
    try:
        yield
    except FileError as error:
        raise FileError(f"{file_name}: {error}") from None
    except (MemoryError, duckdb.OutOfMemoryException):
        raise FileError(f"{file_name}: {TOO_LARGE}") from None
    except (ImportError, OSError, duckdb.InterruptException):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {first_line(error)}"
        raise FileError(f"{file_name}: duckstrata failed to read it, though it may be sound ({cause})") from error


def _read_by_format(file: unpack.PlainFile, reading: Reading, scratch: Path) -> RawTable:
    file_format = detect.format_of(file.path)
    if file_format == "codebook":
        (data,) = unpack.plain_files(codebook.data_file(file.path, file.origin), scratch)
        return codebook.read(data.path, file.path, reading)
    if file_format == "delimited":
        book = codebook.beside(file.origin)
        if book and detect.is_codebook(book):
            return codebook.read(file.path, book, reading)
    if file_format in statistical.FORMATS:
        return statistical.read(file.path, file.origin, file_format, reading)
    return _READERS[file_format].read(file.path, reading)


def _read_file(file: unpack.PlainFile, reading: Reading, scratch: Path) -> RawTable:
    """One file's columns, and a further one for each folder above it with a name such as year=2019."""
    table = _read_by_format(file, reading, scratch)
    if not table.columns:
        raise FileError("it has no columns")
    for name, value in file.partitions.items():
        if name not in map(column_key, table.names):
            table.names.append(name)
            table.columns[name] = untyped_column([value] * table.row_count)
    return table


def read_files(files: list[Path], pattern: str, reading: Reading) -> dict[str, RawTable]:
    """A table for each file that matched ``pattern``, or each member of an archive, by its name in notes."""
    tables = dict[str, RawTable]()
    root = os.path.commonpath([file.parent for file in files])
    with tempfile.TemporaryDirectory(prefix="duckstrata-") as folder:
        scratch = Path(folder)
        for file in files:
            relative_path = os.path.relpath(file, root)
            with errors_naming(relative_path):
                for plain in unpack.plain_files_with_partitions(file, pattern, scratch):
                    name = relative_path if plain.name == file.name else f"{relative_path}/{plain.name}"
                    if name in tables:
                        # Members in different folders of an archive may share a name. The count keeps each distinct.
                        name += " again" * len(tables)
                    tables[name] = _read_file(plain, reading, scratch)
    return tables


def read_postgres(address: str, reading: Reading) -> dict[str, RawTable]:
    """The PostgreSQL table at an address, by its name in notes."""
    name = postgres.without_password(address)
    with errors_naming(name):
        return {name: postgres.read(address, reading)}
