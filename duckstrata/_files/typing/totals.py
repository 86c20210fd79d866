"""A total or a footnote among the rows looks like data. It is kept, since no row is dropped on a guess."""

import math
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.source import Source
from duckstrata._files.typing.numbers import looks_numeric

_TOTAL = r"(?:(?:grand|sub)[ -]?)?(?:totale?s?|totaal|totalt|sum|summe|suma|gesamt|insgesamt|ensemble|ogółem)\b"
_KEPT = "and is kept as data; filter it out if so"
_MOST_SEARCHED = 100_000


def label_in(lines: str, separator: str) -> str | None:
    """The first cell that names a total, among the first three of each line. Their columns need not be read."""
    mark = f"\\x{{{ord(separator):x}}}"
    cell = rf'(?:"[^"\n]*"|[^"{mark}\n][^{mark}\n]*|){mark}'
    pattern = rf"(?im)^(?:{cell}){{0,2}}[^\pL\pN{mark}\n]*(?P<cell>{_TOTAL}[^{mark}\n\"]*)"
    found = pc.extract_regex(pa.array([lines], pa.large_string()), pattern)[0].as_py()
    return found and found["cell"].strip()


def _is_sum(values: Any, least: int) -> bool:
    """Whether the last number is the sum of at least so many above it."""
    numbers: Any = values.drop_null() if pa.types.is_integer(values.type) or pa.types.is_floating(values.type) else ()
    if not least < len(numbers) <= _MOST_SEARCHED:
        return False
    *above, last = numbers.to_pylist()
    return sum(map(bool, above)) >= least and last != 0 and math.isclose(math.fsum(above), last, rel_tol=1e-6)


def notes(sources: list[Source], columns: dict[str, Any]) -> Iterator[str]:
    start = 0
    for source in sources:
        own = {name: values.slice(start, source.rows) for name, values in columns.items()}
        start = start + source.rows
        if not source.tail:
            continue
        word = source.total or label_in("\n".join("\t".join(row[:3]) for row in source.tail), "\t")
        last = [cell.strip() for cell in source.tail[-1] if cell.strip()]
        has_gaps = len(last) < len(source.names)
        if word:
            yield f"the row {word!r} looks like a total, {_KEPT}"
        elif summed := next(
            (name for name, values in list(own.items())[:30] if _is_sum(values, 2 if has_gaps else 4)), None
        ):
            yield f"the last value of {summed} is the sum of those above it, so its row looks like a total, {_KEPT}"
        if len(last) == 1 and len(source.names) > 2 and not looks_numeric(last[0]) and not label_in(last[0], "\t"):
            yield f"its last row, {last[0]!r}, looks like a footnote, {_KEPT}"
