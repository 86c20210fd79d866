"""Recognise text whose values are told apart by their places in the line. Only a codebook can say what they are."""

import re
from collections import Counter
from collections.abc import Iterable

from duckstrata._files.typing.numbers import looks_numeric


def _starts_with_data(lines: list[str]) -> bool:
    """Whether the first line has digits wherever all of the others do. Years can be headings."""
    first = re.sub(r"\b[12]\d{3}\b", "year", lines[0])
    places = [at for at in range(len(first)) if all(line[at : at + 1].isdigit() for line in lines[1:])]
    return len(lines) > 1 and len(first) > 8 and len(places) > 2 and all(first[at].isdigit() for at in places)


def _has_gutter(padded: list[str]) -> bool:
    """Whether most of these lines have a space at one place, with text on both sides of it."""
    spaces = Counter[int]()
    for line in padded:
        spaces.update(at for at, character in enumerate(line.rstrip()) if character == " " and line[:at].strip())
    return max(spaces.values()) >= 0.8 * len(padded)


def _is_run_of_digits(line: str) -> bool:
    """Whether a line is longer than a single number would be, and is mostly digits."""
    return len(line) > 12 and 2 * sum(map(str.isdigit, line)) > len(line.replace(" ", ""))


def is_fixed_width(head: list[str], separator: str) -> bool:
    """Whether a file's first lines look fixed-width. ``separator`` fits them best, but need not occur in them."""
    lines = [line.rstrip("\n") for line in head[:60] if line.strip()]
    if not re.search(r"\d", "".join(lines)):
        return False
    padded = [line for line in lines if re.search(rf"[^ {separator}]  +[^ {separator}]", line)]
    mostly_padded = 2 * len(padded) >= len(lines)

    if any(separator in line for line in lines):
        if not _starts_with_data(lines):
            return False
        if separator == " ":
            return not any(looks_numeric(word) for line in lines[1:] for word in line.split())
        separator_wanders = len({line.find(separator) for line in lines}) > 1  # as a comma inside a name does
        return mostly_padded and separator_wanders

    if all(map(_is_run_of_digits, lines)):
        return True
    has_one_name = " " not in lines[0].strip()
    if mostly_padded and len(padded) >= 2 and _has_gutter(padded) and not has_one_name:
        return True
    return _starts_with_data(lines) and not looks_numeric(lines[0])


def _word_starts(line: str) -> list[int]:
    return [word.start() for word in re.finditer(r'"[^"]*"|\S+', line)]


def has_gap(lines: Iterable[str]) -> bool:
    """Whether a row that is split at spaces lacks a value in its middle, so that the later ones would move left."""
    column_starts: list[int] = []
    for line in lines:
        if not column_starts:
            column_starts = _word_starts(line)
        elif "  " in line:
            words = len(_word_starts(line))
            if words < len(column_starts) and len(line.rstrip()) > column_starts[words]:
                return True
    return False
