"""What a page is made of. Every table and chart comes from the SQL that is shown beside it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Cell = tuple[str, str]
"""A figure, and what stands under it in small print."""


@dataclass
class Grid:
    corner: str
    columns: list[str]
    rows: list[tuple[str, list[Cell]]]

    def turned(self, corner: str) -> "Grid":
        rows = [(name, [cells[at] for _, cells in self.rows]) for at, name in enumerate(self.columns)]
        return Grid(corner, [name for name, _ in self.rows], rows)


@dataclass
class Chart:
    """``draw`` takes the axes. ``rows`` is its number of labelled rows, or 0 for a curve."""

    title: str
    draw: Callable[[Any], Any]
    rows: int = 0


@dataclass
class Exhibit:
    caption: str
    sql: str
    content: Grid | list[Chart]
    name: str = ""
    """A table's short name, for its sheet in a workbook."""


@dataclass
class Section:
    title: str
    text: str
    exhibits: list[Exhibit] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
