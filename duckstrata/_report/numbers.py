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
"""Unless incomes are negative. The adjusted interval of a small group can pass that, and is shown up to it."""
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


def number(value: float | None, unit: Unit, se: float | None = None) -> str:
    """To the first digit of the standard error, or its second if the first is 1. Without one, about three digits."""
    if value is None:
        return "-"
    scale = 100 if unit == "percent" else 1
    usual = {"count": 0, "percent": 1}.get(unit, 2 - math.floor(math.log10(abs(value) or 1)))
    usual = min(usual, 3) if unit == "index" else usual
    decimals = min(-math.floor(math.log10(se * scale / 2)), usual + 2) if se else usual
    if unit != "money":
        decimals = max(decimals, int(unit == "index"))
    elif value:  # never round the first digit away
        decimals = max(decimals, -math.floor(math.log10(abs(value))))
    text = f"{round(value * scale, decimals) + 0.0:,.{max(decimals, 0)}f}" if abs(value) < 1e15 else f"{value:.2e}"
    sign = "%" if unit == "percent" else ""
    digits = "#,##0." + "0" * decimals if decimals > 0 and (value or unit != "money") else "#,##0"
    return Figure.of(text.replace("-", "\N{MINUS SIGN}") + sign, value, digits + sign)


def typical_error(rows: Iterable[Row]) -> float | None:
    """So that figures which stand side by side have the same digits."""
    errors = [row["se"] for row in rows if row["se"]]
    return statistics.median_high(errors) if errors else None


def estimate(row: Row, se: float | None = None) -> tuple[str, str]:
    """The estimate, marked if it rests on few rows, and its interval."""
    unit = MEASURES[row["measure"]].unit
    se = max(se or 0, (row["se"] or 0) / 3) if se else row["se"]
    low, high = (number(row[end], unit, se) for end in ("ci_low", "ci_high"))
    if (
        row["measure"] in AT_MOST_ONE
        and None not in (row["ci_low"], row["ci_high"])
        and row["estimate"] <= 1 < row["ci_high"]
    ):
        high = Figure.of("100%", 1, "0%") if unit == "percent" else Figure.of("1", 1, "0")
    figure = annotated(
        number(row["estimate"], unit, se), row["n"] < FEW_ROWS, {"interval from": low, "interval to": high}
    )
    return figure, " to ".join(end for end in (low, high) if isinstance(end, Figure))


def listed(items: list[str], most: int = 5) -> str:
    items = items if len(items) <= most + 1 else [*items[:most], f"{len(items) - most:,} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
