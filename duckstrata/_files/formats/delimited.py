"""CSV and its relatives.

Arrow splits the file into columns of text. A file that Arrow cannot split, or might split wrongly, is first written
again with regular rows by Python's slower reader.
"""

import contextlib
import csv
import itertools
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from duckstrata._files.formats import encoding, eurostat, fixed_width, header
from duckstrata._files.options import FileError, Reading, option
from duckstrata._files.raw import RawColumn, RawTable
from duckstrata._files.typing import totals
from duckstrata._files.typing.cells import trimmed

_SEPARATORS = "\t;|, "
_NO_SEPARATOR = "\x1f"
_BLOCK = 1 << 22


@dataclass
class _Layout:
    """What the first lines of a file show."""

    separator: str
    names: list[str]
    lines_above: int
    """The number of lines before the data."""
    is_regular: bool
    """Whether Arrow would split these lines as Python does."""
    head: list[list[str]]
    """The first rows of data."""
    first_row: int


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _head_rows(lines: list[str], separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):  # the wrong separator can make one huge field
        rows.extend(itertools.islice(_reader(lines, separator), header.HEAD_ROWS))
    return rows


def _guess_separator(lines: list[str]) -> str:
    """The separator that gives a header and most rows the same number of cells. A space must do so for every row."""
    scores = {_NO_SEPARATOR: 0.0}
    for separator in _SEPARATORS:
        if not any(separator in line for line in lines):
            continue
        rows = [row for row in _head_rows(lines, separator)[:60] if header.filled(row)]
        if not rows:
            continue
        place = header.guess_header(rows)
        length = header.usual_length(rows)
        agreeing = sum(len(row) == length for row in rows[place:])
        has_names = header.is_header(rows[place])
        if separator == " ":
            if length > 1 and has_names and place == 0 and agreeing == len(rows):
                scores[separator] = 0.1  # so that any other separator that fits comes first
        elif len(rows[place]) > 1 and (has_names or place == 0):
            points = agreeing
            if has_names:
                points += 2 if len(rows[place]) == length else 1
            scores[separator] = points / len(rows)
    return max(scores, key=scores.__getitem__)


def _layout(path: Path, reading: Reading) -> _Layout:
    with path.open(encoding="utf-8-sig") as file:
        lines = file.readlines(encoding.HEAD_BYTES)[: 5 * header.HEAD_ROWS]
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\n?', lines[0], re.I) if lines else None
    if declared:
        lines[0] = "\n"
    if reading.header_row is None and lines and eurostat.is_eurostat(lines[0].split("\t"), reading.separator or "\t"):
        reading = replace(reading, header_row=1, separator="\t")
    separator = reading.separator or (declared[1] if declared else _guess_separator(lines))
    if reading.header_row is None and not reading.separator:
        with path.open(encoding="utf-8-sig") as file:
            if fixed_width.is_fixed_width(lines, separator) or (separator == " " and fixed_width.has_gap(file)):
                raise FileError(
                    "it looks like fixed-width data; put its DDI codebook beside it, under the same name with .xml, "
                    f"or if it is not, give {option('header_row')}"
                )
    rows = _head_rows(lines, separator)
    above, names = header.find_header(rows, reading)
    if declared:
        above = max(above, 1)
    # A row may span several lines, so the rows above the data are read again to count their lines.
    counter = _reader(lines, separator)
    list(itertools.islice(counter, above))
    # Arrow and Python differ on a quote after a space, and on how to count lines inside quotes.
    regular = (
        separator != " "
        and separator.isascii()
        and counter.line_num == above
        and not any(f'{separator} "' in line for line in lines)
    )
    head = [row for row in rows[above:] if header.filled(row)]
    return _Layout(separator, names, counter.line_num, regular, head, above + 1)


def _holds_a_row(cell: str, layout: _Layout) -> bool:
    """Whether a cell has a line break, and as many separators as a whole row."""
    separators = len(layout.names) - 1
    return separators > 0 and "\n" in cell and cell.count(layout.separator) >= separators


def _regularise(path: Path, target: Path, layout: _Layout, reading: Reading) -> _Layout:
    """Write the data again with one cell for each column. Short rows are filled up; a long one is an error."""
    width = len(layout.names)
    short = []
    with path.open(encoding="utf-8-sig") as file, target.open("w", encoding="utf-8", newline="") as out:
        lines = itertools.islice(file, layout.lines_above, None)
        rows = _reader(lines, layout.separator)
        writer = csv.writer(out, lineterminator="\n")
        start = layout.lines_above + 1
        try:
            for row in rows:
                end = layout.lines_above + rows.line_num
                if header.filled(row[width:]):
                    raise FileError(
                        f"line {start} has {len(row)} values for {width} columns; quote any value that holds "
                        f"{layout.separator!r}, or give {option('separator')} or {option('header_row')}"
                    )
                if end > start and any(_holds_a_row(cell, layout) for cell in row):
                    raise csv.Error("a quote seems to be left open, and would swallow the rows after it")
                if header.filled(row):
                    if len(row) < width:
                        short.append(start)
                        row += [""] * (width - len(row))
                    writer.writerow(row[:width])
                start = end + 1
        except csv.Error as error:
            raise FileError(f"line {start} cannot be split: {error}; correct the quotes there") from None
    if short:
        reading.notes.append(
            f"{len(short):,} short row(s), the first on line {short[0]}, got NULL in their last columns"
        )
    return replace(layout, separator=",", lines_above=0)


def _has_a_line_a_row(path: Path, rows: int, layout: _Layout) -> bool:
    """Whether the file has as many lines as rows. A quote left open joins lines, even in a column that is not read."""
    lines = 0
    has_quotes = False
    last = b""
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            has_quotes = has_quotes or b'"' in block
            last = block[-100:]
    if not has_quotes:
        return True
    breaks_at_end = last[len(last.rstrip()) :].count(b"\n")
    return lines - breaks_at_end + 1 == rows + layout.lines_above


def _tail(path: Path, separator: str) -> list[list[str]]:
    """The last rows of a file."""
    with path.open("rb") as file:
        start = file.seek(max(path.stat().st_size - (1 << 16), 0))
        lines = file.read().decode(errors="replace").splitlines()
    if start > 0:
        lines = lines[1:]  # the first may be part of a line
    return [row for row in _head_rows(lines[-100:], separator) if header.filled(row)]


def _total(path: Path, layout: _Layout) -> str | None:
    """The label of a row that may be a total. Tables with totals are small, so only the first block is searched."""
    with path.open(encoding="utf-8", errors="replace") as file:
        return totals.find_label(file.read(_BLOCK).split("\n", layout.lines_above)[-1], layout.separator)


def _split(path: Path, layout: _Layout, wanted: list[str], is_tidy: bool) -> Any:
    """The wanted columns as text, or None if the rows must first be made regular. ``is_tidy`` says that they were."""
    types = dict.fromkeys(wanted, pa.large_string())
    if is_tidy and not path.stat().st_size:
        return pa.schema(types).empty_table()
    table = arrow_csv.read_csv(
        pa.OSFile(str(path)),
        arrow_csv.ReadOptions(
            block_size=max(_BLOCK, 8192 * len(layout.names)), skip_rows=layout.lines_above, column_names=layout.names
        ),
        arrow_csv.ParseOptions(delimiter=layout.separator, newlines_in_values=is_tidy),
        arrow_csv.ConvertOptions(column_types=types, include_columns=wanted),
    )
    if is_tidy:
        return table
    is_empty = np.ones(len(table), bool)
    for column in table.columns:
        if is_empty.any():
            is_empty &= pc.equal(trimmed(column), "").to_numpy()
    if is_empty.any() and len(wanted) < len(layout.names):  # the other columns may have something in these rows
        blank = re.compile(rb"\n[ \t\"" + re.escape(layout.separator.encode()) + rb"]+\r?$", re.M)
        if blank.search(pa.memory_map(str(path)).read_buffer()):
            return None
        is_empty[:] = False
    if not _has_a_line_a_row(path, len(table), layout):
        return None
    return table.filter(~is_empty) if is_empty.any() else table


def _table(path: Path, layout: _Layout, reading: Reading, separator: str, is_tidy: bool = False) -> RawTable | None:
    """As `_split`, with the facts about the layout. ``separator`` is the original file's."""
    is_eurostat = eurostat.is_eurostat(layout.names, separator)
    wanted = layout.names if is_eurostat else reading.columns_to_read(layout.names)
    cells = _split(path, layout, wanted, is_tidy)
    if cells is None:
        return None
    tail_rows = min(header.TAIL_ROWS, len(cells))
    table = RawTable(
        names=list(layout.names),
        columns={name: RawColumn(cells[name], is_untyped=True) for name in cells.column_names},
        options_used=("decimal", "encoding", "separator", "header_row", "first_row"),
        separator=separator,
        head=layout.head,
        tail=_tail(path, layout.separator)[-tail_rows:] if tail_rows else [],
        first_row=layout.first_row,
        total_label=_total(path, layout),
    )
    return eurostat.tidy(table, reading) if is_eurostat else table


def _read_directly(path: Path, reading: Reading) -> RawTable | None:
    """The table, if Arrow can split the file as it is. A failed attempt leaves no notes."""
    notes_before = len(reading.notes)
    with contextlib.suppress(UnicodeError, pa.ArrowInvalid):
        layout = _layout(path, reading)
        if layout.is_regular and (table := _table(path, layout, reading, layout.separator)):
            return table
    del reading.notes[notes_before:]
    return None


def read(path: Path, reading: Reading) -> RawTable:
    """Try the file as it is, then a copy in UTF-8, and last a copy with regular rows."""
    is_utf8 = encoding.unicode_encoding(path, reading) in ("utf-8", "utf-8-sig")
    if is_utf8 and (table := _read_directly(path, reading)):
        return table
    with tempfile.TemporaryDirectory(prefix="duckstrata-") as folder:
        plain = Path(folder, "plain.csv")
        encoding.rewrite(path, plain, reading)
        if table := _read_directly(plain, reading):
            return table
        regular = Path(folder, "regular.csv")
        layout = _layout(plain, reading)
        regular_layout = _regularise(plain, regular, layout, reading)
        table = _table(regular, regular_layout, reading, layout.separator, is_tidy=True)
        assert table
        return table
