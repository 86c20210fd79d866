"""What the reader of every format returns: a file's columns as it holds them, before their types are decided."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa


@dataclass
class RawColumn:
    """One column of one file."""

    values: Any
    """An Arrow array."""
    is_untyped: bool = False
    """The values are text whose type the file does not give, as in a CSV."""
    labels: dict[Any, str] = field(default_factory=dict)
    """The value labels, by code."""
    is_category: bool = False
    """The file declares the column to be categories, as an R factor does. Its codes only number the labels."""
    error: str | None = None
    """Why the column cannot be read. The other columns still can."""
    stored_numbers: Any = None
    """For an untyped column, the cells that the file holds as numbers, as a workbook does, and NULL for the others.
    Their text in ``values`` is only for showing."""
    is_quoted: bool = False
    """The file holds the cells as strings, as JSON does. They may still all spell numbers."""


@dataclass
class RawTable:
    """The columns of one file, with what the later steps need to know about its layout."""

    names: list[str]
    """Every column of the file, read or not."""
    columns: dict[str, RawColumn]
    """The columns that were read."""
    options_used: tuple[str, ...] = ()
    """The options that apply to this file. Any other that the user gave gets a note."""
    separator: str | None = None
    head: Sequence[Sequence[str]] = ()
    """The untyped cells of the first rows of data, in every column. They may show the decimal mark."""
    tail: Sequence[Sequence[str]] = ()
    """The last rows, which may be a total or a footnote."""
    first_row: int = 1
    """The number of the first row of data, counting from 1."""
    total_label: str | None = None
    """The label of a row that may be a total."""

    @property
    def row_count(self) -> int:
        first_column = next(iter(self.columns.values()))
        return len(first_column.values)


def untyped_column(cells: Sequence[str | None]) -> RawColumn:
    return RawColumn(pa.array(cells, pa.large_string()), is_untyped=True)
