"""Excel and OpenDocument workbooks."""

import datetime
import re
import zipfile
from pathlib import Path
from typing import Any

from duckstrata._extras import require
from duckstrata._files.formats import header
from duckstrata._files.options import FileError, Reading, listed, option
from duckstrata._files.source import Source, written
from duckstrata._files.typing import totals
from duckstrata._files.typing.numbers import EXACT
from duckstrata._files.unpack import check_size

_FORMULA = rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>/]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>'
_ERROR = rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"()'
_UNSAVED = "formula(s) have no saved value, and are NULL; open the workbook in a spreadsheet program and save it"


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return EXACT + repr(int(value) if value % 1 == 0 and abs(value) < 2**53 else value)
    return value.isoformat(" ") if isinstance(value, datetime.datetime) else str(value)


def _lost_cells(archive: zipfile.ZipFile, place: int) -> dict[str, list[tuple[int, int]]]:
    """The row and column of each cell that has no value though it is not empty, by what is wrong with it."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    book = archive.read("xl/workbook.xml")
    links = re.findall(rb'<(?:\w+:)?sheet\b[^>]*:id="([^"]+)"', book)
    targets = re.findall(rb"<Relationship\b[^>]*>", archive.read("xl/_rels/workbook.xml.rels"))
    (target,) = (re.findall(rb'Target="/?(?:xl/)?([^"]+)"', t)[0] for t in targets if b'Id="%s"' % links[place] in t)
    sheet = archive.read(f"xl/{target.decode()}")
    formulas = re.findall(_FORMULA, sheet)
    # A program that cannot calculate may write 0 for every formula, and ask for a calculation on opening.
    is_blank = b'fullCalcOnLoad="1"' in book and {value for *_, value in formulas} <= {b"", b"0"}
    lost = {
        _UNSAVED: [cell for cell in formulas if is_blank or not cell[2]],
        "cell(s) hold an error such as #DIV/0!, and are NULL": re.findall(_ERROR, sheet),
    }
    return {fault: [(int(row) - 1, _column_number(at)) for at, row, _ in cells] for fault, cells in lost.items()}


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _sheet(path: Path, reading: Reading) -> tuple[Any, int]:
    calamine = require("python_calamine", "files")
    try:
        with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
            names = book.sheet_names
            if reading.sheet is not None and reading.sheet not in names:
                raise FileError(f"it has no sheet {reading.sheet!r}; {option('sheet')} may be one of {names}")
            sheets = {
                name: book.get_sheet_by_name(name) for name in (names if reading.sheet is None else [reading.sheet])
            }
    except calamine.CalamineError as error:
        raise FileError(f"it is not a readable workbook ({error})") from None
    chosen = max(sheets, key=lambda name: sheets[name].height * sheets[name].width)
    if sum(sheet.height > 0 for sheet in sheets.values()) > 1:
        reading.notes.append(f"read {chosen!r}, the largest of the sheets {names}; --sheet chooses another")
    return sheets[chosen], names.index(chosen)


def read(path: Path, reading: Reading) -> Source:
    lost = {}
    if is_zip := zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    sheet, place = _sheet(path, reading)
    if is_zip:
        with zipfile.ZipFile(path) as archive:
            lost = _lost_cells(archive, place)
    rows = [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
    above, names = header.find_header(rows[: header.HEAD_ROWS], reading)
    places = {name: names.index(name) for name in reading.wanted(names)}
    kept = [row for row in rows[above:] if header.filled(row)]
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if above <= top < len(rows) and left < len(names) else ():
            row[left] = rows[top][left]
    for fault, cells in lost.items():
        found = [at for _, at in cells]
        for line, at in cells:
            if above <= line < len(rows) and at < len(rows[line]):
                rows[line][at] = ""
        if affected := [name for name, at in places.items() if at in found]:
            reading.notes.append(f"{listed(affected)}: {sum(at in places.values() for at in found):,} {fault}")
    columns = {name: written([row[at] for row in kept]) for name, at in places.items()}
    used = ("decimal", "header_row", "first_row", "sheet")
    total = totals.label_in("\n".join("\t".join(row[:3]) for row in kept), "\t")
    return Source(names, columns, used, None, kept[: header.HEAD_ROWS], kept[-header.TAIL_ROWS :], above + 1, total)
