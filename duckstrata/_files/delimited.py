"""CSV and its relatives.

DuckDB does the reading, as text. A clean file is converted in that same pass, under a plan made from its first rows
and checked on every value. If a value breaks the plan, the whole file is profiled; and if DuckDB cannot split it, it is
first written again with regular rows.
"""

import contextlib
import csv
import glob
import itertools
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from duckstrata._files import columns, encoding, header
from duckstrata._files.options import FileError, Reading, option
from duckstrata._files.staging import Staging, filled_rows, tidy
from duckstrata._sql import literal

_SEPARATORS, _NO_SEPARATOR = "\t;|, ", "\x1f"
_HEAD_ROWS, _SAMPLE_ROWS = 200, 5000


@dataclass
class _Layout:
    separator: str
    names: list[str]
    lines_above: int
    is_regular: bool

    def scan(self, path: Path) -> str:
        types = ", ".join(f"{literal(name)}: 'VARCHAR'" for name in self.names)
        return (
            f"read_csv({literal(glob.escape(str(path)))}, auto_detect = false, header = false, "
            f"skip = {self.lines_above}, "
            f"delim = {literal(self.separator)}, quote = '\"', escape = '\"', columns = {{{types}}}, "
            f"hive_partitioning = false, compression = {literal('gzip' if encoding.is_gzip(path) else 'none')})"
        )


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _head_rows(lines: list[str], separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):  # the wrong separator can make one huge field
        rows.extend(itertools.islice(_reader(lines, separator), _HEAD_ROWS))
    return rows


def _guess_separator(lines: list[str]) -> str:
    """The one that gives a header and most rows the same number of cells. A space must do so for every row."""
    scores = {_NO_SEPARATOR: 0.0}
    for separator in _SEPARATORS:
        rows = _head_rows(lines, separator)
        if not any(map(header.filled, rows)):
            continue
        rows = [row for row in rows if header.filled(row)]
        place, length = header.guess_header(rows), header.usual_length(rows)
        agreeing = sum(len(row) == length for row in rows[place:])
        named = header.is_header(rows[place])
        if separator == " ":
            scores[separator] = 0.1 * (length > 1 and named and place == 0 and agreeing == len(rows))
        elif len(rows[place]) > 1 and (named or place == 0):
            scores[separator] = (agreeing + named * (1 + (len(rows[place]) == length))) / len(rows)
    return max(scores, key=scores.__getitem__)


def _layout(path: Path, reading: Reading) -> _Layout:
    with encoding.open_text(path, "utf-8-sig") as file:
        lines = file.readlines(encoding.HEAD_BYTES)
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\n?', lines[0], re.I) if lines else None
    if declared:
        lines[0] = "\n"
    separator = reading.separator or (declared[1] if declared else _guess_separator(lines))
    rows = _head_rows(lines, separator)
    above, names = header.find_header(rows, reading)
    above, counter = max(above, bool(declared)), _reader(lines, separator)
    list(itertools.islice(counter, above))
    # DuckDB and Python differ on a quote after a space, and on how to count lines inside quotes.
    regular = separator != " " and counter.line_num == above and not any(f'{separator} "' in line for line in lines)
    return _Layout(separator, names, counter.line_num, regular)


def _regularise(path: Path, target: Path, layout: _Layout, reading: Reading) -> _Layout:
    """Write the data again with one cell for each column. Short rows are filled up; a long one is an error."""
    width, short = len(layout.names), []
    with encoding.open_text(path, "utf-8-sig") as file, target.open("w", encoding="utf-8", newline="") as out:
        lines = itertools.islice(file, layout.lines_above, None)
        rows = _reader(lines, layout.separator)
        writer, start = csv.writer(out, lineterminator="\n"), layout.lines_above + 1
        try:
            for row in rows:
                end = layout.lines_above + rows.line_num
                if header.filled(row[width:]):
                    raise FileError(
                        f"line {start} has {len(row)} values for {width} columns; quote any value that holds "
                        f"{layout.separator!r}, or give {option('separator')} or {option('header_row')}"
                    )
                if end > start and any(cell.count(layout.separator) >= width - 1 > 0 and "\n" in cell for cell in row):
                    raise csv.Error("a quote seems to be left open, and would swallow the rows after it")
                if header.filled(row):
                    short += [start] * (len(row) < width)
                    writer.writerow([*row, *[""] * width][:width])
                start = end + 1
        except csv.Error as error:
            raise FileError(f"line {start} cannot be split: {error}; correct the quotes there") from None
    if short:
        reading.notes.append(
            f"{len(short):,} short row(s), the first on line {short[0]}, got NULL in their last columns"
        )
    return _Layout(",", layout.names, 0, True)


def _convert(stage: Staging, path: Path, layout: _Layout, reading: Reading, separator: str) -> str:
    source, names = layout.scan(path), layout.names
    sample = stage.table(f"{tidy(source, names)} LIMIT {_SAMPLE_ROWS}")
    with contextlib.suppress(FileError, duckdb.InvalidInputException, duckdb.ConversionException):
        plans = columns.plan(stage.con, sample, names, reading, separator)
        if not any(plan.decimal for plan in plans):
            return stage.table(f"SELECT {columns.select(plans, checked=True)} {filled_rows(source, names)}")
    return stage.typed(source, names, reading, separator)


def read(stage: Staging, path: Path, reading: Reading) -> str:
    if encoding.unicode_encoding(path, reading) in ("utf-8", "utf-8-sig"):
        notes = len(reading.notes)
        with contextlib.suppress(UnicodeError, duckdb.InvalidInputException):
            layout = _layout(path, reading)
            if layout.is_regular:
                return _convert(stage, path, layout, reading, layout.separator)
        del reading.notes[notes:]
    with tempfile.TemporaryDirectory(prefix="duckstrata-") as folder:
        plain, regular = Path(folder, "plain.csv"), Path(folder, "regular.csv")
        encoding.rewrite(path, plain, reading)
        layout = _layout(plain, reading)
        if layout.is_regular:
            with contextlib.suppress(duckdb.InvalidInputException):
                return _convert(stage, plain, layout, reading, layout.separator)
        return _convert(stage, regular, _regularise(plain, regular, layout, reading), reading, layout.separator)
