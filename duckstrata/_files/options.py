"""The options that say how to read a file, and the error that asks the user for one."""

import contextlib
import errno
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import duckdb

from duckstrata._files.names import column_key, unique_names

_LIST_OPTIONS = ("missing", "text", "number")


class FileError(ValueError):
    """A file that cannot be read without a guess. The message names the option that settles it."""


def first_line(error: BaseException) -> str:
    """The start of another library's error, short enough to quote in one of ours."""
    return str(error).partition("\n")[0][:200]


@contextlib.contextmanager
def failure_means_damage() -> Iterator[None]:
    """Report an error in the block as damage to the file.

    Put it only around a library's decoding of the file's bytes, so that a bug of ours is not blamed on the file.
    """
    try:
        yield
    except (FileError, MemoryError, NotImplementedError, duckdb.InterruptException, duckdb.OutOfMemoryException):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # such as a full disk
            raise
        raise FileError(f"it is damaged or cut short ({first_line(error)})") from error


def flag(name: str) -> str:
    """The command line's name for a Python option: header_row is --header-row."""
    return "--" + name.replace("_", "-")


def option(name: str, value: str | int | None = None) -> str:
    """An option for a message, as it is written on the command line and in Python."""
    if value is None:
        return f"{flag(name)} ({name}= in Python)"
    in_python = [value] if name in _LIST_OPTIONS else value
    return f"{flag(name)} {shlex.quote(str(value))} ({name}={in_python!r} in Python)"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Items for a message, as in "a, b, c and 12 more"."""
    texts = list(map(str, items))
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{shown} and {len(texts) - most:,} more"
    return shown


@dataclass(frozen=True)
class Reading:
    """One reading of a file: the options of `duckstrata.load`, and the notes for the user that it gathers."""

    decimal: str | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    codes: bool = False
    number: tuple[str, ...] = ()
    first_row: int | None = None
    columns: frozenset[str] | None = None
    """The `column_key` of each column to read, or None for all. It may name columns that the file does not have."""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise FileError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise FileError(f"separator must be one character, not {self.separator!r}")
        if self.header_row is not None and self.header_row < 0:
            raise FileError("header_row counts from 1, and 0 means that there is no header")
        if self.first_row is not None and self.first_row <= (self.header_row or 0):
            raise FileError("first_row counts from 1, and must come after the header's row")
        if both := set(map(column_key, self.text)) & set(map(column_key, self.number)):
            raise FileError(f"{listed(sorted(both))} cannot be both text and number")

    def wants_text(self, column: str) -> bool:
        """Whether the user named the column under --text."""
        return column_key(column) in map(column_key, self.text)

    def wants_number(self, column: str) -> bool:
        """Whether the user named the column under --number."""
        return column_key(column) in map(column_key, self.number)

    def wants_column(self, column: str) -> bool:
        return self.columns is None or column_key(column) in self.columns

    def columns_to_read(self, names: list[str]) -> list[str]:
        """The wanted ones among a file's columns. If none is wanted, the first, so that the rows can be counted."""
        wanted = [name for name in names if self.wants_column(name)]
        return wanted or names[:1]

    def make_unique(self, names: list[str]) -> list[str]:
        """A file's column names with the repeated ones numbered, and a note on each that changed."""
        unique = unique_names(names)
        for name, new_name in zip(names, unique, strict=True):
            self.note_renaming(name, new_name)
        return unique

    def note_renaming(self, name: str, new_name: str) -> None:
        if new_name != name and (self.wants_column(name) or self.wants_column(new_name)):
            self.notes.append(
                f"several columns are called {column_key(name)}: the first keeps the name, "
                f"and a later one is {new_name}"
            )
