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


def is_fixed_width(head: list[str], separator: str) -> bool:
    """``separator`` is the one that fits the first lines best, and need not occur in them."""
    lines = [line.rstrip("\n") for line in head[:60] if line.strip()] or [""]
    padded = [line for line in lines if re.search(rf"[^ {separator}]  +[^ {separator}]", line)]
    if not re.search(r"\d", "".join(lines)):
        return False
    if any(separator in line for line in lines):
        is_stray = 2 * len(padded) >= len(lines) and len({line.find(separator) for line in lines}) > 1
        names_numbers = any(looks_numeric(word) for line in lines[1:] for word in line.split())
        return _starts_with_data(lines) and (not names_numbers if separator == " " else is_stray)
    is_digits = all(len(line) > 12 and 2 * sum(map(str.isdigit, line)) > len(line.replace(" ", "")) for line in lines)
    blanks = Counter(
        at for line in padded for at, char in enumerate(line.rstrip()) if char == " " and line[:at].strip()
    )
    has_gutter = 2 * len(padded) >= max(len(lines), 3) and max(blanks.values()) >= 0.8 * len(padded)
    has_one_name = " " not in lines[0].strip()
    return is_digits or (has_gutter and not has_one_name) or (_starts_with_data(lines) and not looks_numeric(lines[0]))


def has_gap(lines: Iterable[str]) -> bool:
    """Whether a row that is split at spaces lacks a value in its middle, so that the later ones would move left."""
    starts: list[int] = []
    for line in lines:
        own = [word.start() for word in re.finditer(r'"[^"]*"|\S+', line)] if "  " in line or not starts else starts
        starts = starts or own
        if len(own) < len(starts) and len(line.rstrip()) > starts[len(own)]:
            return True
    return False
