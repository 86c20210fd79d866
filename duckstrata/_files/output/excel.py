"""Write results as an Excel workbook. Text is written as text, so that no value becomes a formula or a link."""

import datetime
import functools
import math
from decimal import Decimal
from pathlib import Path
from typing import Any

from duckstrata._extras import require
from duckstrata._files.output.exact import exact_text, python_rows
from duckstrata._files.output.flatten import records_to_columns
from duckstrata._files.output.readable import decimals_for

_SAMPLE_ROWS = 1000
"""The first so many rows decide a column's width and its decimals."""


class _AllDigits(float):
    """A number that is written in full. XlsxWriter formats one with 16 digits, and a double may need 17."""

    def __format__(self, _: str) -> str:
        return repr(self).removesuffix(".0")


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> int:
    """Write a string, and return XlsxWriter's error code."""
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup. In pieces, it is escaped like any text.
        return sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    return sheet.write_string(row, column, text, style)


def write_value(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    """Write one cell: as a truth value, date or number if Excel can hold it as one, and otherwise as text."""
    is_finite_float = isinstance(value, float) and math.isfinite(value)
    # Excel keeps 15 digits, so a longer identifier goes in as text.
    is_short_number = isinstance(value, int | Decimal) and -(10**15) < value < 10**15
    if isinstance(value, bool):
        error_code = sheet.write_boolean(row, column, value, style)
    elif isinstance(value, datetime.date) and value.year > 1900:
        error_code = sheet.write_datetime(row, column, value, style)
    elif is_finite_float or is_short_number:
        error_code = sheet.write_number(row, column, _AllDigits(value), style)
    else:
        error_code = _write_text(sheet, row, column, exact_text(value), style)
    if error_code:
        raise ValueError(
            f"row {row + 1:,} does not fit in a workbook, which holds 1,048,576 rows and 32,767 characters in a "
            "cell; write .csv or .parquet"
        )


def _fixed_format(decimals: int) -> str:
    """Excel's format for so many decimals. Whole numbers may be years or identifiers, so they get no separator."""
    if not decimals:
        return "0"
    return "#,##0." + "0" * decimals


def _cell_format(value: Any, column_decimals: int) -> str:
    """The Excel format that shows a value."""
    if isinstance(value, datetime.datetime):
        return "yyyy-mm-dd hh:mm:ss"
    if isinstance(value, datetime.date):
        return "yyyy-mm-dd"
    if isinstance(value, Decimal):
        scale = -int(value.as_tuple().exponent)
        return _fixed_format(min(max(scale, 0), 15))
    if type(value) is int:  # and not a bool
        return "0"
    if not isinstance(value, float):
        return "General"
    if abs(value) >= 1e15 or 0 < abs(value) < 1e-4:
        return "0.00E+00"
    would_lose_its_digits = value != round(value, column_decimals) and abs(value) < 10.0 ** (2 - column_decimals)
    return "General" if would_lose_its_digits else _fixed_format(column_decimals)


def _column_width(name: str, values: list[Any], decimals: int) -> int:
    """A width in characters, from 11 to 60."""
    widest = max(len(name), 9)
    for value in values:
        text = f"{value:,.{decimals}f}"[:20] if isinstance(value, float) else exact_text(value)
        widest = max(widest, len(text))
    return min(widest + 2, 60)


def write_workbook(tables: list[Any], path: Path) -> None:
    """Write a sheet for each result. The formats round only what is shown."""
    options = {"constant_memory": True, "remove_timezone": True}
    with require("xlsxwriter", "files").Workbook(path, options) as book:
        heading_style = book.add_format({"bold": True, "bottom": 1})

        @functools.cache
        def style_for(cell_format: str) -> Any:
            return book.add_format({"num_format": cell_format})

        for table in map(records_to_columns, tables):
            sheet = book.add_worksheet()
            sheet.freeze_panes(1, 0)
            decimals = []
            for column, name in enumerate(table.column_names):
                sample = table.column(column)[:_SAMPLE_ROWS].to_pylist()
                decimals.append(decimals_for(sample))
                sheet.set_column(column, column, _column_width(name, sample, decimals[column]))
                write_value(sheet, 0, column, name, heading_style)
            for row, values in enumerate(python_rows(table), 1):
                for column, value in enumerate(values):
                    if value is not None:
                        write_value(sheet, row, column, value, style_for(_cell_format(value, decimals[column])))
