"""Numbers as a statistical office prints them: in their unit, and to the digits that their error supports."""

import math
import statistics
from collections.abc import Iterable
from typing import Literal, NamedTuple

from duckstrata._report.data import Row

Unit = Literal["money", "percent", "index", "count"]
FEW_ROWS = 50
MARK = "†"


class Measure(NamedTuple):
    title: str
    unit: Unit
    phrase: str = ""


MEASURES = {
    "weighted_median": Measure("Median income", "money", "the median income"),
    "mean": Measure("Mean income", "money"),
    "gini": Measure("Gini index", "index", "the Gini index"),
    "income_share(0.9)": Measure("Top tenth's share of income", "percent"),
    "quantile_ratio": Measure("90th over 10th percentile", "index"),
    "poverty_line": Measure("Poverty line", "money"),
    "fgt": Measure("Poverty rate", "percent", "the poverty rate"),
    "fgt(1)": Measure("Poverty gap", "percent"),
}
AT_MOST_ONE = ("gini", "income_share(0.9)")
"""Measures that are at most 1 unless incomes are negative. An adjusted interval that passes 1 is shown up to 1."""
LEADING = ["weighted_median", "gini", "fgt"]


class Figure(str):
    """A number as the page prints it. It keeps its value, so that a workbook can hold the number itself."""

    value: float
    spreadsheet_format: str
    beside: dict[str, "Figure | str"]
    """What goes with it, such as the ends of its interval, by their headings."""

    @classmethod
    def of(cls, text: str, value: float, spreadsheet_format: str) -> "Figure":
        figure = cls(text)
        figure.value = value
        figure.spreadsheet_format = spreadsheet_format
        figure.beside = {}
        return figure


def annotated(text: str, is_few: bool, beside: dict[str, str]) -> str:
    """What `number` gave, marked if it rests on few rows, and with the figures that go ``beside`` it."""
    marked = text + MARK if is_few else text
    if not isinstance(text, Figure):
        return marked
    figure = Figure.of(marked, text.value, text.spreadsheet_format)
    figure.beside = {heading: other for heading, other in beside.items() if isinstance(other, Figure)}
    return figure


def _usual_decimals(value: float, unit: Unit) -> int:
    """The decimals of a figure that has no standard error. A negative number of them rounds to tens or more."""
    if unit == "count":
        return 0
    if unit == "percent":
        return 1
    for_three_digits = 2 - math.floor(math.log10(abs(value) or 1))
    return min(for_three_digits, 3) if unit == "index" else for_three_digits


def number(value: float | None, unit: Unit, se: float | None = None) -> str:
    """A figure, rounded at the first digit of its standard error, or at the second if the first is 1."""
    if value is None:
        return "-"
    scale = 100 if unit == "percent" else 1
    decimals = _usual_decimals(value, unit)
    if se:
        decimals = min(-math.floor(math.log10(se * scale / 2)), decimals + 2)
    if unit != "money":
        decimals = max(decimals, 1 if unit == "index" else 0)
    elif value:  # never round the first digit away
        decimals = max(decimals, -math.floor(math.log10(abs(value))))
    text = f"{round(value * scale, decimals) + 0.0:,.{max(decimals, 0)}f}" if abs(value) < 1e15 else f"{value:.2e}"
    sign = "%" if unit == "percent" else ""
    shows_decimals = decimals > 0 and (value != 0 or unit != "money")
    digits = "#,##0." + "0" * decimals if shows_decimals else "#,##0"
    return Figure.of(text.replace("-", "\N{MINUS SIGN}") + sign, value, digits + sign)


def typical_error(rows: Iterable[Row]) -> float | None:
    """The median of some rows' errors, so that figures which stand side by side can have the same digits."""
    errors = [row["se"] for row in rows if row["se"]]
    return statistics.median_high(errors) if errors else None


def estimate(row: Row, se: float | None = None) -> tuple[str, str]:
    """The estimate, marked if it rests on few rows, and its interval."""
    unit = MEASURES[row["measure"]].unit
    # A figure that is far less precise than its neighbours loses a digit.
    se = max(se, (row["se"] or 0) / 3) if se else row["se"]
    low = number(row["ci_low"], unit, se)
    high = number(row["ci_high"], unit, se)
    has_interval = row["ci_low"] is not None and row["ci_high"] is not None
    if has_interval and row["measure"] in AT_MOST_ONE and row["estimate"] <= 1 < row["ci_high"]:
        high = Figure.of("100%", 1, "0%") if unit == "percent" else Figure.of("1", 1, "0")
    figure = annotated(
        number(row["estimate"], unit, se), row["n"] < FEW_ROWS, {"interval from": low, "interval to": high}
    )
    return figure, " to ".join(end for end in (low, high) if isinstance(end, Figure))


def listed(items: list[str], most: int = 5) -> str:
    """Items in a sentence, as in "a, b and 3 others"."""
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
