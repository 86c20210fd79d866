"""Notice a total or a footnote among the rows of data. It is kept, since no row is dropped on a guess, with a note."""

import math
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._files.raw import RawTable
from duckstrata._files.typing.numbers import looks_numeric

_TOTAL = r"(?:(?:grand|sub)[ -]?)?(?:totale?s?|totaal|totalt|sum|summe|suma|gesamt|insgesamt|ensemble|ogółem)\b"
_KEPT = "and is kept as data; filter it out if so"
_MOST_ROWS_SUMMED = 100_000
_MOST_COLUMNS_SUMMED = 30


def find_label(lines: str, separator: str) -> str | None:
    """The first cell that starts with a word such as Total, among the first three cells of each line.

    This searches the file's text, so that it finds a label whose column is not read.
    """
    escaped = f"\\x{{{ord(separator):x}}}"  # in the syntax of RE2, which Arrow uses
    earlier_cell = rf'(?:"[^"\n]*"|[^"{escaped}\n][^{escaped}\n]*|){escaped}'
    punctuation = rf"[^\pL\pN{escaped}\n]*"
    label = rf"(?P<label>{_TOTAL}[^{escaped}\n\"]*)"
    pattern = rf"(?im)^(?:{earlier_cell}){{0,2}}{punctuation}{label}"
    match = pc.extract_regex(pa.array([lines], pa.large_string()), pattern)[0].as_py()
    return match["label"].strip() if match else None


def _ends_with_its_sum(values: Any, least_terms: int) -> bool:
    """Whether a column's last number is the sum of those above it, of which at least so many are not zero."""
    if not (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
        return False
    numbers = values.drop_null()
    if not least_terms < len(numbers) <= _MOST_ROWS_SUMMED:
        return False
    *above, last = numbers.to_pylist()
    terms = sum(number != 0 for number in above)
    return terms >= least_terms and last != 0 and math.isclose(math.fsum(above), last, rel_tol=1e-6)


def _notes_on_file(table: RawTable, columns: dict[str, Any]) -> Iterator[str]:
    """``columns`` has the typed values of this file's rows."""
    last_cells = [cell.strip() for cell in table.tail[-1] if cell.strip()]
    tail_text = "\n".join("\t".join(row[:3]) for row in table.tail)
    if label := table.total_label or find_label(tail_text, "\t"):
        yield f"the row {label!r} looks like a total, {_KEPT}"
    else:
        # A sum of few terms may be chance, unless empty cells also set the row apart.
        has_empty_cells = len(last_cells) < len(table.names)
        least_terms = 2 if has_empty_cells else 4
        for name in list(columns)[:_MOST_COLUMNS_SUMMED]:
            if _ends_with_its_sum(columns[name], least_terms):
                yield f"the last value of {name} is the sum of those above it, so its row looks like a total, {_KEPT}"
                break

    if len(last_cells) == 1 and len(table.names) > 2:
        (only_cell,) = last_cells
        if not looks_numeric(only_cell) and not find_label(only_cell, "\t"):
            yield f"its last row, {only_cell!r}, looks like a footnote, {_KEPT}"


def notes(tables: list[RawTable], columns: dict[str, Any]) -> Iterator[str]:
    """The notes on each file's totals and footnotes. ``columns`` has the typed values of all the files, end to end."""
    start = 0
    for table in tables:
        if table.tail:
            file_columns = {name: values.slice(start, table.row_count) for name, values in columns.items()}
            yield from _notes_on_file(table, file_columns)
        start += table.row_count
