"""The report as a workbook: a first sheet with the findings, and then a sheet for each table, in real numbers."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from duckstrata import __version__
from duckstrata._extras import require
from duckstrata._files.output.excel import write_value
from duckstrata._report import audit
from duckstrata._report.data import Data
from duckstrata._report.exhibits import Cell, Exhibit, Grid, Section
from duckstrata._report.findings import Findings
from duckstrata._report.numbers import FEW_ROWS, MARK, Figure
from duckstrata._report.sections import sections

_LONGEST_NAME = 31
_MOST_COLUMNS = 16_384
_TEXT_WIDTH = 100
"""In characters. A spreadsheet does not fit a row to wrapped text that we write, so the heights are worked out."""


class _Column(NamedTuple):
    heading: str
    cells: list[Figure | str]


def _columns(heading: str, cells: list[Cell]) -> Iterator[_Column]:
    """One column of the page's table: its figures, and then whatever the page prints beside them or under them."""
    figures = [figure if isinstance(figure, Figure) else "" for figure, _ in cells]
    yield _Column(heading, figures)
    extras = dict.fromkeys(title for figure in figures if isinstance(figure, Figure) for title in figure.beside)
    for title in extras:
        own = [figure.beside.get(title, "") if isinstance(figure, Figure) else "" for figure in figures]
        yield _Column(f"{heading}: {title}", own)
    if any(MARK in figure for figure in figures):
        yield _Column(f"{heading}: few rows", [MARK if MARK in figure else "" for figure in figures])


class _Book:
    """Writes sheets into an xlsxwriter workbook."""

    def __init__(self, book: Any) -> None:
        self._book = book
        self._names = {"history"}  # Excel keeps this one for itself
        self._styles: dict[str, Any] = {}

    def _style(self, **properties: Any) -> Any:
        key = str(properties)
        if key not in self._styles:
            self._styles[key] = self._book.add_format(properties)
        return self._styles[key]

    def sheet(self, name: str, title: str) -> Any:
        """A new sheet, under as much of the name as Excel allows."""
        name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", name).strip()
        chosen = name[:_LONGEST_NAME].strip()
        number = 1
        while not chosen or chosen.lower() in self._names:
            number += 1
            chosen = f"{name[: _LONGEST_NAME - 4].strip()} {number}"
        self._names.add(chosen.lower())
        sheet = self._book.add_worksheet(chosen)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        write_value(sheet, 0, 0, title, self._style(bold=True, font_size=14))
        return sheet

    def paragraphs(self, sheet: Any, row: int, heading: str, texts: Iterable[str]) -> int:
        """Write a heading and a row for each text, unless there are none. Returns the next free row."""
        texts = list(texts)
        if not texts:
            return row
        write_value(sheet, row, 0, heading, self._style(bold=True, bottom=1))
        for at, text in enumerate(texts, row + 1):
            sheet.set_row(at, 15 * (1 + len(text) // _TEXT_WIDTH))
            write_value(sheet, at, 0, text, self._style(text_wrap=True, valign="top"))
        return row + len(texts) + 2

    def table(self, section: Section, exhibit: Exhibit, grid: Grid) -> str:
        """Write a table on a sheet of its own, and return the sheet's name."""
        columns = [_Column(grid.corner, [name for name, _ in grid.rows])]
        for at, heading in enumerate(grid.columns):
            columns += _columns(heading, [cells[at] for _, cells in grid.rows])
        if len(columns) > _MOST_COLUMNS:
            raise ValueError(f"the table {exhibit.name!r} has more columns than a workbook holds; use fewer groups")
        sheet = self.sheet(exhibit.name, exhibit.caption)
        write_value(sheet, 1, 0, section.title)
        for at, (heading, cells) in enumerate(columns):
            look = {"bold": True, "bottom": 1, "text_wrap": True, "align": "right" if at else "left"}
            write_value(sheet, 3, at, heading, self._style(**look))
            longest = max(map(len, cells), default=0)
            sheet.set_column(at, at, min(max(longest + 2, 16), 45))
            for row, cell in enumerate(cells, 4):
                if isinstance(cell, Figure):
                    write_value(sheet, row, at, cell.value, self._style(num_format=cell.spreadsheet_format))
                elif cell:
                    write_value(sheet, row, at, cell, self._style(align="right" if at else "left"))
        sheet.set_row(3, 15 * min(1 + max(len(heading) for heading, _ in columns) // 10, 5))
        sheet.freeze_panes(4, 1)
        if any(MARK in cells for _, cells in columns):
            write_value(sheet, len(grid.rows) + 5, 0, f"{MARK} From fewer than {FEW_ROWS} rows.")
        return str(sheet.name)


def write(data: Data, title: str, notes: list[str], path: Path) -> None:
    """Write the whole workbook. ``notes`` are those of the file's reader."""
    found = Findings(data)
    method = audit.section(data, notes)
    with require("xlsxwriter", "files").Workbook(path) as workbook:
        book = _Book(workbook)
        first = book.sheet("Findings", title)
        first.set_column(0, 0, _TEXT_WIDTH)
        first.set_portrait()
        contents = []
        for section in [*sections(data), method]:
            for exhibit in section.exhibits:
                if isinstance(exhibit.content, Grid):
                    contents.append(f"{book.table(section, exhibit, exhibit.content)}: {exhibit.caption}")
        key_figures = (f"{name}: {figure} ({note})".removesuffix(" ()") for name, figure, note in found.key_figures())
        row = 2
        for heading, texts in {
            "Key figures, with 95% intervals": key_figures,
            "Findings": [*found.sentences(), *filter(None, [found.rule])],
            "Before you quote these figures": audit.cautions(data, notes),
            "Design and method": [*method.notes, method.text, f"Made by duckstrata {__version__}."],
            "Sheets": contents,
        }.items():
            row = book.paragraphs(first, row, heading, texts)
