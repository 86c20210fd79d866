"""What the user can say about a file, and the error that asks them to."""

from dataclasses import dataclass, field


class FileError(ValueError):
    """A file that cannot be read without a guess. The message names the option that settles it."""


def option(name: str, value: str | int | None = None) -> str:
    """An option as it is written on the command line and in Python."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{flag} ({name}= in Python)"
    in_python = [value] if name in ("missing", "text") else value
    return f"{flag} {value!r} ({name}={in_python!r} in Python)"


@dataclass(frozen=True)
class Reading:
    """The options of `duckstrata.load`, and the notes gathered on the way."""

    decimal: str | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    codes: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise FileError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.separator is not None and len(self.separator) != 1:
            raise FileError(f"separator must be one character, not {self.separator!r}")
        if self.header_row is not None and self.header_row < 0:
            raise FileError("header_row counts from 1, and 0 means that there is no header")

    def missing_in(self, column: str) -> list[str]:
        """The values declared missing: VALUE for every column, and COLUMN=VALUE for this one."""
        entries = (entry.rpartition("=") for entry in self.missing)
        return [value.strip() for name, _, value in entries if name.strip().lower() in ("", column.lower())]

    def is_text(self, column: str) -> bool:
        return column.lower() in (name.strip().lower() for name in self.text)
