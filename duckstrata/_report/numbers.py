"""Numbers as a statistical office prints them: in their unit, and to the digits that their error supports."""

import math
import statistics
from collections.abc import Iterable
from typing import Literal, NamedTuple

from duckstrata._report.data import Row

Unit = Literal["money", "percent", "index", "count"]
FEW_ROWS, MARK = 50, "†"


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
    return text.replace("-", "\N{MINUS SIGN}") + "%" * (unit == "percent")


def typical_error(rows: Iterable[Row]) -> float | None:
    """So that figures which stand side by side have the same digits."""
    errors = [row["se"] for row in rows if row["se"]]
    return statistics.median_high(errors) if errors else None


def estimate(row: Row, se: float | None = None) -> tuple[str, str]:
    """The estimate, marked if it rests on few rows, and its interval."""
    unit, se = MEASURES[row["measure"]].unit, max(se or 0, (row["se"] or 0) / 3) if se else row["se"]
    ends = [number(row[end], unit, se) for end in ("ci_low", "ci_high") if row[end] is not None]
    if row["measure"] in AT_MOST_ONE and len(ends) == 2 and row["estimate"] <= 1 < row["ci_high"]:
        ends[1] = "100%" if unit == "percent" else "1"
    return number(row["estimate"], unit, se) + MARK * (row["n"] < FEW_ROWS), " to ".join(ends)


def listed(items: list[str], most: int = 5) -> str:
    items = items if len(items) <= most + 1 else [*items[:most], f"{len(items) - most:,} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
