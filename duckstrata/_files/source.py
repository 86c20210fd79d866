"""What a format's reader gives: its columns as the file holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa


@dataclass
class Raw:
    """An Arrow column. ``is_written`` marks text whose type the file does not give, as in a CSV.

    A written column may have cells that the file holds as numbers. Those are in ``stored``, and their text is only for
    showing. ``is_quoted`` marks a column that the file holds as strings, which may still all spell numbers.
    """

    values: Any
    is_written: bool = False
    labels: dict[Any, str] = field(default_factory=dict)
    is_category: bool = False
    fault: str | None = None
    stored: Any = None
    is_quoted: bool = False


@dataclass
class Source:
    """``names`` has all of the columns, and ``columns`` those that were wanted.

    ``head`` has the written cells of the first rows, and ``tail`` the last rows. ``used`` names the options that apply.
    """

    names: list[str]
    columns: dict[str, Raw]
    used: tuple[str, ...] = ()
    separator: str | None = None
    head: Sequence[Sequence[str]] = ()
    tail: Sequence[Sequence[str]] = ()
    first_row: int = 1
    total: str | None = None
    """The label of a row that may be a total."""

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())).values)


def written(cells: Sequence[str | None]) -> Raw:
    return Raw(pa.array(cells, pa.large_string()), is_written=True)
