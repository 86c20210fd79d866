"""Categories that are spelt in two ways, and so would make two groups. They stay as they are, and get a note."""

import unicodedata
from collections.abc import Iterator
from typing import Any

import pyarrow.compute as pc

_SAMPLE = 2000
_MOST_CATEGORIES = 500


def notes(name: str, text: Any) -> Iterator[str]:
    if len(pc.unique(text[:_SAMPLE])) > _MOST_CATEGORIES:
        return
    known: dict[str, str] = {}
    for value in pc.unique(text).drop_null()[:_SAMPLE].to_pylist():
        plain = " ".join(unicodedata.normalize("NFKC", value).casefold().removesuffix(".").split())
        if len(plain) > 2 and known.setdefault(plain, value) != value:  # short codes may differ in case on purpose
            yield f"{name} has both {known[plain]!r} and {value!r}, which are spelt differently and so are two groups"
            return
