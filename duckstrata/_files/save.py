"""Write results to a file, all or nothing."""

import contextlib
import datetime
import itertools
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from duckstrata._extras import require
from duckstrata._files.text import exact, python_rows, spread_records, unique_names


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of ``path`` only if the block succeeds."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        yield path
        return
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path.name}: there is no folder {path.parent}")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".duckstrata-") as folder:
        scratch = Path(folder, path.name)
        yield scratch
        if path.exists():
            shutil.copymode(path, scratch)
        os.replace(scratch, path)


def write_parquet(tables: list[Any], path: Path) -> None:
    import pyarrow.parquet as pq

    pq.write_table(tables[-1].rename_columns(unique_names(tables[-1].column_names)), path, compression="zstd")


class _AllDigits(float):
    """XlsxWriter formats a number with 16 digits, and a double may need 17."""

    def __format__(self, _: str) -> str:
        return repr(self).removesuffix(".0")


def write_workbook(tables: list[Any], path: Path) -> None:
    """A sheet for each result. Text is written as text, so that no value becomes a formula or a link."""
    options = {"constant_memory": True, "remove_timezone": True}
    with require("xlsxwriter", "files").Workbook(path, options) as book:
        bold = book.add_format({"bold": True})
        formats: dict[type, str] = {datetime.date: "yyyy-mm-dd", datetime.datetime: "yyyy-mm-dd hh:mm:ss"}
        dates = {kind: book.add_format({"num_format": form}) for kind, form in formats.items()}
        for table in map(spread_records, tables):
            sheet = book.add_worksheet()
            sheet.freeze_panes(1, 0)
            for column, name in enumerate(table.column_names):
                sheet.set_column(column, column, min(max(len(name) + 2, 12), 40))
            for number, row in enumerate(itertools.chain([table.column_names], python_rows(table))):
                for column, value in enumerate(row):
                    if value is not None and _write_cell(sheet, number, column, value, dates, None if number else bold):
                        raise ValueError(
                            f"row {number + 1:,} does not fit in a workbook, which holds 1,048,576 rows and 32,767 "
                            "characters in a cell; write .csv or .parquet"
                        )


def _write_cell(sheet: Any, row: int, column: int, value: Any, dates: dict[type, Any], style: Any) -> int:
    """Returns 0 if the value fitted."""
    if isinstance(value, bool):
        return sheet.write_boolean(row, column, value)
    if isinstance(value, datetime.date) and value.year > 1900:
        return sheet.write_datetime(row, column, value, dates[type(value)])
    # Excel keeps 15 digits, so a longer identifier goes in as text.
    if (isinstance(value, float) and math.isfinite(value)) or (
        isinstance(value, int | Decimal) and -(10**15) < value < 10**15
    ):
        return sheet.write_number(row, column, _AllDigits(value))
    text = exact(value)
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take this for its own markup
        return sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    return sheet.write_string(row, column, text, style)
