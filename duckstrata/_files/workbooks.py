"""Write results as an Excel workbook. Text is written as text, so that no value becomes a formula or a link."""

import datetime
import functools
import math
from decimal import Decimal
from pathlib import Path
from typing import Any

from duckstrata._extras import require
from duckstrata._files.text import decimals_for, exact, python_rows, spread_records

_ROWS_SEEN = 1000
"""The first so many rows decide a column's width and its decimals."""


class _AllDigits(float):
    """XlsxWriter formats a number with 16 digits, and a double may need 17."""

    def __format__(self, _: str) -> str:
        return repr(self).removesuffix(".0")


def write_value(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    is_finite = isinstance(value, float) and math.isfinite(value)
    # Excel keeps 15 digits, so a longer identifier goes in as text.
    is_short = isinstance(value, int | Decimal) and -(10**15) < value < 10**15
    if isinstance(value, bool):
        fault = sheet.write_boolean(row, column, value, style)
    elif isinstance(value, datetime.date) and value.year > 1900:
        fault = sheet.write_datetime(row, column, value, style)
    elif is_finite or is_short:
        fault = sheet.write_number(row, column, _AllDigits(value), style)
    elif (text := exact(value)).startswith("<r>") and text.endswith("</r>"):  # XlsxWriter's own markup
        fault = sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        fault = sheet.write_string(row, column, text, style)
    if fault:
        raise ValueError(
            f"row {row + 1:,} does not fit in a workbook, which holds 1,048,576 rows and 32,767 characters in a "
            "cell; write .csv or .parquet"
        )


def _number_format(value: Any, decimals: int) -> str:
    """Whole numbers may be years or identifiers, so they get no thousands separator."""
    if isinstance(value, datetime.date):
        return "yyyy-mm-dd hh:mm:ss" if isinstance(value, datetime.datetime) else "yyyy-mm-dd"
    if isinstance(value, Decimal):
        decimals = min(max(-int(value.as_tuple().exponent), 0), 15)
    elif not isinstance(value, float):
        return "0" if type(value) is int else "General"
    elif abs(value) >= 1e15 or 0 < abs(value) < 1e-4:
        return "0.00E+00"
    elif value != round(value, decimals) and abs(value) < 10.0 ** (2 - decimals):  # it would lose its digits
        return "General"
    return "#,##0." + "0" * decimals if decimals else "0"


def _width(name: str, values: list[Any], decimals: int) -> int:
    shown = [f"{value:,.{decimals}f}"[:20] if isinstance(value, float) else exact(value)[:60] for value in values]
    return min(max(len(name), *map(len, shown), 9) + 2, 60)


def write_workbook(tables: list[Any], path: Path) -> None:
    """A sheet for each result. The formats round only what is shown."""
    options = {"constant_memory": True, "remove_timezone": True}
    with require("xlsxwriter", "files").Workbook(path, options) as book:
        heading = book.add_format({"bold": True, "bottom": 1})
        style = functools.cache(lambda form: book.add_format({"num_format": form}))
        for table in map(spread_records, tables):
            sheet = book.add_worksheet()
            sheet.freeze_panes(1, 0)
            decimals = []
            for column, name in enumerate(table.column_names):
                first = table.column(column)[:_ROWS_SEEN].to_pylist()
                decimals.append(decimals_for(first))
                sheet.set_column(column, column, _width(name, first, decimals[-1]))
                write_value(sheet, 0, column, name, heading)
            for row, values in enumerate(python_rows(table), 1):
                for column, value in enumerate(values):
                    if value is not None:
                        write_value(sheet, row, column, value, style(_number_format(value, decimals[column])))
