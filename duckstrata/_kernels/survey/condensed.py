"""Quantiles, income shares and poverty rates under replicate weights, from a few of the rows.

Such a measure cuts the sorted rows at a few places: at fractions of the population, or at a poverty line. Away from
those cuts it uses only the total weight and the total income. So a block of rows that no replicate cuts can be replaced
by its first and last rows, with weights that keep both totals. The measure's own kernel then runs on about a twentieth
of the rows, and gives the same answer up to rounding.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duckstrata._kernels.base.arrays import ROUNDING, Bools, Floats, dot, just_above, just_below, preceding
from duckstrata._kernels.survey.replicates import ReplicatedRows

BLOCK = 128
LEAST_ROWS = 32 * BLOCK
"""Fewer rows are not worth condensing."""


class Blocks:
    """Rows in the order of their incomes, in blocks of `BLOCK`. Any rows after the last whole block are always kept."""

    def __init__(self, income: Floats, rows: ReplicatedRows) -> None:
        self._income = income
        self._rows = rows
        self._count = len(income) // BLOCK
        self._first = np.arange(self._count) * BLOCK
        self._last = self._first + BLOCK - 1

        halves = self._in_blocks(income) / 2  # so that no difference overflows
        span = halves[:, -1:] - halves[:, :1]
        self._height = np.where(span > 0, (halves - halves[:, :1]) / span, 0.0)
        """Where each income lies between its block's first (0) and last (1)."""

        # Each of these has a row for each replicate, and a column for each block.
        totals = rows.estimates(self._totals)
        weight, self._last_weight, negative, rest = np.hsplit(totals, self._count * np.arange(1, 4))
        self._first_weight = weight - self._last_weight

        # The range of the running share of the population inside a block. Replicate weights may be negative.
        whole = weight.sum(axis=1, keepdims=True) + rest
        whole[~np.isfinite(whole) | (whole <= 0)] = np.nan
        before = preceding(weight)
        self._least_share = (before + negative) / whole
        self._most_share = (before + weight - negative) / whole

    def _in_blocks(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[..., : self._count * BLOCK].reshape(*values.shape[:-1], self._count, BLOCK)

    def _totals(self, stack: Floats, _: slice) -> Floats:
        """Side by side: each block's weight, the part for its last row, its negative part, and the rest's weight."""
        blocks = self._in_blocks(stack)
        weight = np.einsum("rbi->rb", blocks)
        negative = np.minimum(blocks, 0).sum(axis=-1) if self._rows.has_negative else np.zeros(weight.shape)
        rest = stack[:, self._count * BLOCK :].sum(axis=1, keepdims=True)
        return np.hstack([weight, dot(blocks, self._height), negative, rest])

    def _cut_between(self, low: Floats | float, high: Floats | float) -> Bools:
        """The blocks in which, under any replicate, the running share may lie between these fractions."""
        is_clear = (self._most_share < low - 2 * ROUNDING) | (self._least_share > high + 2 * ROUNDING)
        return ~is_clear.all(axis=0)

    def _cut_by_line(self, lines: Floats) -> Bools:
        """The blocks that hold a line under any replicate, and those that may hold the median of the poor."""
        is_poor = self._income[self._last] < just_below(np.fmin.reduce(lines))
        is_above = self._income[self._first] > just_above(np.fmax.reduce(lines))
        if not is_above.any():  # the poor may include the rows after the last block
            return np.ones(self._count, bool)
        # The poor end somewhere from the last block that is all poor to the first that is all above the line.
        around = slice(max(is_poor.sum() - 1, 0), (~is_above).sum() + 1)
        least_poor = self._least_share[:, around].min(axis=1, keepdims=True)
        most_poor = self._most_share[:, around].max(axis=1, keepdims=True)
        return ~(is_poor | is_above) | self._cut_between(least_poor / 2, most_poor / 2)

    def estimates(
        self,
        statistic: Callable[[Floats, Floats, slice], Floats],
        fractions: Sequence[float],
        lines: Floats | None = None,
    ) -> Floats:
        """A statistic under each replicate. It gets incomes, a stack of their weights and the replicates' numbers.

        It may cut the rows at these ``fractions`` of the population, at any of the ``lines``, and at the median of the
        rows below one.
        """
        is_cut = np.zeros(self._count, bool) if lines is None else self._cut_by_line(lines)
        for fraction in fractions:
            is_cut |= self._cut_between(fraction, fraction)

        is_kept = np.ones(len(self._income), bool)
        self._in_blocks(is_kept)[~is_cut, 1:-1] = False
        kept = np.flatnonzero(is_kept)
        income = self._income[kept]
        firsts = np.searchsorted(kept, self._first[~is_cut])
        first_weight = self._first_weight[:, ~is_cut]
        last_weight = self._last_weight[:, ~is_cut]

        def on_kept_rows(stack: Floats, numbers: slice) -> Floats:
            stack[:, firsts] = first_weight[numbers]
            stack[:, firsts + 1] = last_weight[numbers]
            return statistic(income, stack, numbers)

        return self._rows.only(kept).estimates(on_kept_rows)
