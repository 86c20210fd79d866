"""Notice categories that are spelt in two ways, such as North and north, and so would make two groups.

They stay as they are, and get a note.
"""

import unicodedata
from collections.abc import Iterator
from typing import Any

import pyarrow.compute as pc

_SAMPLE_SIZE = 2000
_MOST_CATEGORIES = 500


def _normalised(text: str) -> str:
    """A text without the differences of case, spacing, Unicode form and a final point."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(folded.removesuffix(".").split())


def notes(name: str, text: Any) -> Iterator[str]:
    """A note on the first two values of a column that differ only in their spelling."""
    if len(pc.unique(text[:_SAMPLE_SIZE])) > _MOST_CATEGORIES:  # names or free text
        return
    first_spellings: dict[str, str] = {}
    for value in pc.unique(text).drop_null()[:_SAMPLE_SIZE].to_pylist():
        normalised = _normalised(value)
        if len(normalised) <= 2:  # short codes may differ in case on purpose
            continue
        first = first_spellings.setdefault(normalised, value)
        if first != value:
            yield f"{name} has both {first!r} and {value!r}, which are spelt differently and so are two groups"
            return
