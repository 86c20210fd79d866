"""Excel and OpenDocument workbooks."""

import datetime
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from duckstrata._extras import require
from duckstrata._files.formats import header
from duckstrata._files.options import FileError, Reading, failure_means_damage, listed, option
from duckstrata._files.raw import RawColumn, RawTable, untyped_column
from duckstrata._files.typing import totals
from duckstrata._files.typing.numbers import looks_numeric
from duckstrata._files.unpack import check_size

# Each matches a cell in a sheet's XML, and gives its column's letters, its row's number and its saved value.
_FORMULA = rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>/]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>'
_ERROR = rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"()'
_UNSAVED = "formula(s) have no saved value, and are NULL; open the workbook in a spreadsheet program and save it"


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _shown(value: Any) -> str:
    """A cell as text."""
    if _is_number(value):
        return repr(int(value) if value % 1 == 0 and abs(value) < 2**53 else value)
    return value.isoformat(" ") if isinstance(value, datetime.datetime) else str(value)


def _raw(cells: list[Any]) -> RawColumn:
    raw = untyped_column(list(map(_shown, cells)))
    raw.stored_numbers = pa.array([float(cell) if _is_number(cell) else None for cell in cells], pa.float64())
    return raw


def _xml(path: Path, place: int) -> tuple[bytes, bytes]:
    """The description of an .xlsx workbook, and one of its sheets. Both are empty for any other kind."""
    if not zipfile.is_zipfile(path):
        return b"", b""
    with failure_means_damage(), zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b"", b""
        book = archive.read("xl/workbook.xml")
        link = re.findall(rb'<(?:\w+:)?sheet\b[^>]*:id="([^"]+)"', book)[place]
        relationships = re.findall(rb"<Relationship\b[^>]*>", archive.read("xl/_rels/workbook.xml.rels"))
        (relationship,) = (each for each in relationships if b'Id="%s"' % link in each)
        target = re.findall(rb'Target="/?(?:xl/)?([^"]+)"', relationship)[0]
        return book, archive.read(f"xl/{target.decode()}")


def _check_extent(path: Path, place: int) -> None:
    """Refuse a sheet that reaches too far.

    calamine takes 32 bytes for each cell up to a sheet's farthest, and ends the process if it cannot have them.
    """
    _, sheet = _xml(path, place)
    if cells := re.findall(rb'c r="([A-Z]+)(\d+)"[^>/]*>', sheet):
        last_column = max(map(_column_number, {letters for letters, _ in cells}))
        _, last_row = cells[-1]
        count = (last_column + 1) * int(last_row)
        check_size(4 * count, path.stat().st_size, "delete the cells that lie far beyond its data")
        np.empty(32 * count, np.uint8)  # raises MemoryError where calamine would end the process


def _lost_cells(book: bytes, sheet: bytes) -> dict[str, list[tuple[int, int]]]:
    """The row and column of each cell that has no value though it is not empty, by what is wrong with it."""
    formulas = re.findall(_FORMULA, sheet)
    # A program that cannot calculate may write 0 for every formula, and ask for a calculation on opening.
    is_blank = b'fullCalcOnLoad="1"' in book and {value for *_, value in formulas} <= {b"", b"0"}
    lost = {
        _UNSAVED: [cell for cell in formulas if is_blank or not cell[2]],
        "cell(s) hold an error such as #DIV/0!, and are NULL": re.findall(_ERROR, sheet),
    }
    return {fault: [(int(row) - 1, _column_number(at)) for at, row, _ in cells] for fault, cells in lost.items()}


def _column_number(letters: bytes) -> int:
    """The place of a column, from 0: A is 0, and AA is 26."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _sheet(path: Path, reading: Reading) -> tuple[Any, int]:
    """The chosen sheet, or else the largest, and its place in the workbook."""
    calamine = require("python_calamine", "files")
    try:
        with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
            names = book.sheet_names
            if reading.sheet is not None and reading.sheet not in names:
                raise FileError(f"it has no sheet {reading.sheet!r}; {option('sheet')} may be one of {names}")
            sheets = {}
            candidates = names if reading.sheet is None else [reading.sheet]
            for name in candidates:
                _check_extent(path, names.index(name))
                sheets[name] = book.get_sheet_by_name(name)
    except calamine.CalamineError as error:
        raise FileError(f"it is not a readable workbook ({error})") from None
    chosen = max(sheets, key=lambda name: sheets[name].height * sheets[name].width)
    if sum(sheet.height > 0 for sheet in sheets.values()) > 1:
        reading.notes.append(f"read {chosen!r}, the largest of the sheets {names}; --sheet chooses another")
    return sheets[chosen], names.index(chosen)


def _fill_merged(rows: list[list[Any]], merged: Any, above: int) -> Counter[int]:
    """Copy each merged cell of the data to the rows below it. Returns how many numbers each column has gained."""
    gained = Counter[int]()
    for (top, left), (bottom, _) in merged or ():
        if above <= top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
                if looks_numeric(_shown(row[left])):
                    gained[left] += 1
    return gained


def read(path: Path, reading: Reading) -> RawTable:
    if zipfile.is_zipfile(path):
        with failure_means_damage(), zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    sheet, place = _sheet(path, reading)
    lost = _lost_cells(*_xml(path, place))
    rows = sheet.to_python(skip_empty_area=False)
    above, names = header.find_header([list(map(_shown, row)) for row in rows[: header.HEAD_ROWS]], reading)
    places = {name: names.index(name) for name in reading.columns_to_read(names)}
    kept = [row for row in rows[above:] if any(not isinstance(cell, str) or cell.strip() for cell in row)]
    gained = _fill_merged(rows, sheet.merged_cell_ranges, above)
    for name, at in places.items():
        if gained[at] and not (reading.wants_number(name) or reading.wants_text(name)):
            reading.notes.append(
                f"{name}: a merged cell's number is repeated on {gained[at]:,} more row(s); if it should count once, "
                f"unmerge the cells, and if not, {option('number', name)} confirms it"
            )
    for fault, cells in lost.items():
        found = [at for _, at in cells]
        for line, at in cells:
            if above <= line < len(rows) and at < len(rows[line]):
                rows[line][at] = ""
        if affected := [name for name, at in places.items() if at in found]:
            reading.notes.append(f"{listed(affected)}: {sum(at in places.values() for at in found):,} {fault}")
    columns = {name: _raw([row[at] for row in kept]) for name, at in places.items()}
    head = [["" if _is_number(cell) else _shown(cell) for cell in row] for row in kept[: header.HEAD_ROWS]]
    tail = [list(map(_shown, row)) for row in kept[-header.TAIL_ROWS :]]
    first_columns = "\n".join("\t".join(map(_shown, row[:3])) for row in kept)
    return RawTable(
        names,
        columns,
        options_used=("decimal", "header_row", "first_row", "sheet"),
        head=head,
        tail=tail,
        first_row=above + 1,
        total_label=totals.find_label(first_columns, "\t"),
    )
