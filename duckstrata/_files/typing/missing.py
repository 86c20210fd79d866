"""The codes that the user declares missing with --missing, and a record of which of them occurred.

An entry is VALUE or COLUMN=VALUE. Its commas may separate several codes, as in 98,99, or belong to one, as in
9,999,999. That depends on the column, so each column asks for its own reading of the entries.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from duckstrata._files.names import column_key
from duckstrata._files.options import Reading
from duckstrata._files.typing import numbers


class Code(NamedTuple):
    """One value that means missing."""

    entry: str
    """The entry that it comes from, as the user wrote it."""
    text: str
    number: float | None
    """None if the text is no number."""


class _Entry(NamedTuple):
    column: str
    """The key of a column, or "" for every column."""
    value: str

    def applies_to(self, column: str) -> bool:
        return self.column in ("", column_key(column))


def _first_number(text: str, marks: list[str]) -> float | None:
    """The text's value under the first of the decimal marks that makes it a number."""
    for mark in marks:
        number = numbers.parse(text, mark)
        if number is not None:
            return number
    return None


def _as_one_number(value: str, parts: list[str], mark: str, column_has_commas: bool) -> float | None:
    """The number that an entry with commas stands for, or None if it is better read as a list of its ``parts``."""
    if column_has_commas:
        return numbers.parse(value, mark)
    # Nobody lists a code twice, or pads one of several with zeros. So 9,999,999 and -9,00 are single numbers.
    has_repeats = len(set(parts)) < len(parts)
    has_padding = any(re.fullmatch(r"0\d+", part) for part in parts[1:])
    if has_repeats or has_padding:
        return _first_number(value, [".", ","])
    return None


class MissingCodes:
    """The entries of --missing during one loading."""

    def __init__(self, reading: Reading) -> None:
        self._entries: dict[str, _Entry] = {}
        for entry in reading.missing:
            column, _, value = entry.rpartition("=")
            self._entries[entry] = _Entry(column_key(column), value.strip())
        self._occurred: dict[str, dict[str, bool]] = {entry: {} for entry in self._entries}
        """For each entry, the codes that were looked for, and whether any column had them."""
        self._nested_columns: list[str] = []

    @property
    def columns(self) -> list[str]:
        """The columns that the entries name."""
        return [entry.column for entry in self._entries.values() if entry.column]

    def apply_to(self, column: str) -> bool:
        return any(entry.applies_to(column) for entry in self._entries.values())

    def skip_nested(self, column: str) -> None:
        """Remember, for a note, a column of lists or records, inside which no code is looked for."""
        if self.apply_to(column):
            self._nested_columns.append(column)

    def codes_for(
        self, column: str, has_cell: Callable[[str], bool], mark: str = ".", column_has_commas: bool = False
    ) -> list[Code]:
        """The codes for one column. ``has_cell`` says whether the column has a cell with a given text.

        An entry with commas is a list, unless it is a cell's text or one number as this column writes them.
        """
        codes = []
        for given, entry in self._entries.items():
            if not entry.applies_to(column):
                continue
            parts = [part.strip() for part in entry.value.split(",")]
            if len(parts) > 1:
                number = _as_one_number(entry.value, parts, mark, column_has_commas)
                if number is not None or has_cell(entry.value):
                    codes.append(Code(given, entry.value, number))
                    continue
            codes.extend(Code(given, part, _first_number(part, [mark, "."])) for part in parts)
        return codes

    def record(self, code: Code, occurs: bool) -> None:
        """Remember whether a column had a code, so that one which no column has gets a note."""
        occurred = self._occurred[code.entry]
        occurred[code.text] = occurs or occurred.get(code.text, False)

    def notes(self) -> list[str]:
        """A note for each nested column that was skipped, and for each entry with a code that no column had."""
        notes = [
            f"--missing does not reach inside the lists or records of {column}; use nullif()"
            for column in self._nested_columns
        ]
        for given, entry in self._entries.items():
            # An entry may have been read as one code in one column, and as a list in another.
            occurred = self._occurred[given]
            if occurred.get(entry.value):
                continue
            unmatched = [code for code, occurs in occurred.items() if not occurs]
            if len(occurred) > 1 and entry.value in unmatched:
                unmatched.remove(entry.value)
            if unmatched:
                notes.append(f"--missing: {entry.column or 'what was read'} has no value {' or '.join(unmatched)}")
        return notes
