"""What in the incomes themselves spoils the report's figures: heaps on round numbers, and top-coding."""

from collections.abc import Iterator
from typing import NamedTuple

from duckstrata._report.data import Data
from duckstrata._report.numbers import listed, number

TOP_SENSITIVE = ("gini",)
"""The tested measures that a top code moves."""
_HOUSEHOLD = 15
"""More rows than one household has. Its members share an income, and are no heap."""
_ALIKE = 1.25
"""Two top codes cut alike if they are the same amount, or if their shares of the weight are within this ratio."""
# Each distinct income of each period, with its number of rows and its share of the weight.
_TIES = """
SELECT period, {income}::DOUBLE AS amount, count(*) / {implicates} AS tied,
       sum(design.weight) / sum(sum(design.weight)) OVER (PARTITION BY period) AS share
FROM people WHERE design.weight > 0 AND NOT isnan({income}::DOUBLE) GROUP BY period, amount"""
# The 21 highest of those.
_TOP = """
SELECT period, list({{'amount': amount, 'tied': tied, 'share': share}} ORDER BY amount DESC)[:21] AS top
FROM ({ties}) GROUP BY period"""
# The share at the median, where it is large enough to be a heap.
_MIDDLE = """
SELECT period, max(share) AS share FROM ({ties})
JOIN (SELECT period, weighted_median(income, design) AS amount,
             sum(design.weight) ^ 2 / sum(design.weight ^ 2) / {implicates} AS size
      FROM people WHERE NOT isnan(income::DOUBLE) GROUP BY period) USING (period, amount)
WHERE tied > {household} AND share > 0.5 / sqrt(size) GROUP BY period"""


class _TopCode(NamedTuple):
    amount: float
    share: float


class Flaws:
    """Finds the heaps and top codes of each period. A top code is a highest income that unusually many rows share."""

    def __init__(self, data: Data) -> None:
        self._data = data
        ties = _TIES.format(income="income", implicates=data.implicates)
        middle = data.rows(_MIDDLE.format(ties=ties, implicates=data.implicates, household=_HOUSEHOLD))
        self._heaps = {row["period"]: row["share"] for row in middle}
        # An equivalence scale spreads a top code over several amounts, so it is sought in the file's own incomes.
        ties = _TIES.format(income="reported" if data.request.household_size else "income", implicates=data.implicates)
        self._top_codes: dict[str, _TopCode] = {}
        for row in data.rows(_TOP.format(ties=ties)):
            highest, *next_ones = row["top"]
            usual = max((each["tied"] for each in next_ones), default=None)
            if usual and highest["tied"] > min(max(2 * usual, 4), _HOUSEHOLD):
                self._top_codes[row["period"]] = _TopCode(highest["amount"], highest["share"])

    def are_capped_alike(self, periods: list[str]) -> bool:
        """Whether these periods all have the same top code, or all have none."""
        codes = [self._top_codes[name] for name in periods if name in self._top_codes]
        if len(codes) < len(periods):
            return not codes
        shares = [code.share for code in codes]
        return len({code.amount for code in codes}) == 1 or max(shares) <= _ALIKE * min(shares)

    def _where(self, period: str) -> str:
        return f" in {period}" if self._data.request.by else ""

    def cautions(self) -> Iterator[str]:
        periods = self._data.periods
        if heaped := [name for name in periods if name in self._heaps]:
            shares = [number(self._heaps[name], "percent") + self._where(name) for name in heaped]
            yield (
                f"Incomes are heaped, with a mass at the median: {listed(shares, 3)}. The "
                "median, the poverty line and the poverty rate then move in steps, and their intervals allow for that."
            )
        if capped := [(name, self._top_codes[name]) for name in periods if name in self._top_codes]:
            codes = [f"{number(c.share, 'percent')} at {c.amount:,.10g}{self._where(name)}" for name, c in capped]
            yield (
                f"Incomes look top-coded, with a mass at the highest one: {listed(codes, 3)}. The mean, the Gini index "
                "and the top share are then too low, by more than their intervals show."
            )
