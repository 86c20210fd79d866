"""The codes that the user declares missing, and which of them found something."""

import re
from collections.abc import Callable
from typing import NamedTuple

from duckstrata._files.options import Reading, key
from duckstrata._files.typing import numbers


class Code(NamedTuple):
    entry: str
    text: str
    number: float | None


class Declared:
    def __init__(self, reading: Reading) -> None:
        self._entries = {
            entry: (key(entry.rpartition("=")[0]), entry.rpartition("=")[2].strip()) for entry in reading.missing
        }
        self._found: dict[tuple[str, str], bool] = {}
        self._nested: list[str] = []

    @property
    def columns(self) -> list[str]:
        return [column for column, _ in self._entries.values() if column]

    def applies(self, column: str) -> bool:
        return any(name in ("", key(column)) for name, _ in self._entries.values())

    def pass_over(self, column: str) -> None:
        """A column of lists or records."""
        self._nested += [column] * self.applies(column)

    def codes(
        self, column: str, is_cell: Callable[[str], bool], mark: str = ".", has_commas: bool = False
    ) -> list[Code]:
        """An entry with commas is a list, unless it is a cell's text or one number as this column writes them."""
        codes = []
        for entry, (name, text) in self._entries.items():
            if name not in ("", key(column)):
                continue
            parts = [part.strip() for part in text.split(",")]
            # Nobody lists a code twice, or pads one of several with zeros: these are 9,999,999 and -9,00.
            is_no_list = len(set(parts)) < len(parts) or any(re.fullmatch(r"0\d+", part) for part in parts[1:])
            marks = [mark] if has_commas else [".", ","] if is_no_list else []
            number = next((n for each in marks if (n := numbers.value(text, each)) is not None), None)
            if len(parts) > 1 and (number is not None or is_cell(text)):
                codes.append(Code(entry, text, number))
            else:
                values = (numbers.value(part, mark) for part in parts)
                codes += [
                    Code(entry, p, numbers.value(p, ".") if v is None else v)
                    for p, v in zip(parts, values, strict=True)
                ]
        return codes

    def record(self, code: Code, found: bool) -> bool:
        self._found[code.entry, code.text] = found or self._found.get((code.entry, code.text), False)
        return found

    def notes(self) -> list[str]:
        """One for each entry with a code that no column had. An entry may be whole in one column, and a list in
        another."""
        notes = [
            f"--missing does not reach inside the lists or records of {name}; use nullif()" for name in self._nested
        ]
        for entry, (column, text) in self._entries.items():
            tried = {code: found for (each, code), found in self._found.items() if each == entry}
            unmatched = [code for code, found in tried.items() if not found and (code != text or len(tried) == 1)]
            if unmatched and not tried.get(text):
                notes.append(f"--missing: {column or 'what was read'} has no value {' or '.join(unmatched)}")
        return notes
