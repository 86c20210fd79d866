"""What the user can say about a file, and the error that asks them to."""

import contextlib
import errno
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import duckdb

from duckstrata._files.text import unique_names


class FileError(ValueError):
    """A file that cannot be read without a guess. The message names the option that settles it."""


@contextlib.contextmanager
def decoding() -> Iterator[None]:
    """Goes around a library's reading of a file's bytes. Only a failure there shows the file to be damaged."""
    try:
        yield
    except (FileError, MemoryError, NotImplementedError, duckdb.InterruptException, duckdb.OutOfMemoryException):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # such as a full disk
            raise
        raise FileError(f"it is damaged or cut short ({str(error).partition(chr(10))[0][:200]})") from error


def option(name: str, value: str | int | None = None) -> str:
    """An option as it is written on the command line and in Python."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{flag} ({name}= in Python)"
    in_python = [value] if name in ("missing", "text", "number") else value
    return f"{flag} {shlex.quote(str(value))} ({name}={in_python!r} in Python)"


def listed(items: Iterable[object], most: int = 8) -> str:
    texts = list(map(str, items))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def key(name: str) -> str:
    """Names of columns match whatever their case."""
    return " ".join(name.split()).lower()


@dataclass(frozen=True)
class Reading:
    """The options of `duckstrata.load`, and the notes gathered on the way.

    ``columns`` holds the keys of those to read, and may name some that the file does not have. None is all.
    """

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
        if both := set(map(key, self.text)) & set(map(key, self.number)):
            raise FileError(f"{listed(sorted(both))} cannot be both text and number")

    def is_text(self, column: str) -> bool:
        return key(column) in map(key, self.text)

    def is_number(self, column: str) -> bool:
        return key(column) in map(key, self.number)

    def distinct(self, names: list[str]) -> list[str]:
        """SQL ignores case, so a name that comes again in any case gets a number."""
        found = unique_names(names)
        for name, new in zip(names, found, strict=True):
            self.note_renaming(name, new)
        return found

    def note_renaming(self, name: str, new: str) -> None:
        if new != name and (self.columns is None or self.columns & {key(name), key(new)}):
            self.notes.append(
                f"several columns are called {key(name)}: the first keeps the name, and a later one is {new}"
            )

    def wanted(self, names: list[str]) -> list[str]:
        """Those to read. There is always one, so that the rows can be counted."""
        return [name for name in names if self.columns is None or key(name) in self.columns] or names[:1]
