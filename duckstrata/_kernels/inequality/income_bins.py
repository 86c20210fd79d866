"""Very many incomes as narrow bins, from which the Gini index follows without a sort.

A positive float's bits rise with its value, so its exponent and first digits number its bin. Pairs of rows in different
bins need only the bins' means. The pairs inside a bin of share W, width h and mean offset m add between 0 and
W^2 m (1 - m / h), which they reach if all rows lie at the bin's two ends.
"""

from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Floats, dot
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.threads import each, limit

LEAST_ROWS = 1_000_000
"""Fewer are sorted as quickly."""
_DROPPED_BITS = 52 - 16
_BINS = 28 << 16
"""Those of 28 doublings, down from the highest income. The first holds all lower incomes, and the zeros."""
_PIECE = 1 << 16


class Bins(NamedTuple):
    """Those that hold a row, in rising order."""

    mean: Floats
    share: Floats
    most_inside: float
    """The most that the pairs inside the bins can add to the sum of p_i p_j (y_j - y_i)."""


def binned(income: Floats, weight: Floats) -> Bins | None:
    """None if an income or a weight is negative, or if their products could leave the range of a float."""
    highest = income.max()
    heaviest = weight.max()
    if not (1e-100 < highest < 1e100 and 1e-100 < heaviest < 1e100 and income.min() >= 0 and weight.min() >= 0):
        return None
    first = (int(highest.view(np.int64)) >> _DROPPED_BITS) - _BINS + 1

    def totals(starts: range) -> Floats:
        """A bin's weight and its weighted income are one complex number, so that a row touches memory once."""
        found = np.zeros(_BINS, complex)
        for start in starts:
            checkpoint()
            own = np.ascontiguousarray(income[start : start + _PIECE])
            pairs = np.empty(len(own), complex)
            pairs.real = weight[start : start + _PIECE]
            pairs.imag = pairs.real * own
            np.add.at(found, np.maximum((own.view(np.int64) >> _DROPPED_BITS) - first, 0), pairs)
        return found.view(np.float64)

    threads = min(limit.get(), 4)
    parts = [range(number * _PIECE, len(income), threads * _PIECE) for number in range(threads)]
    weights, incomes = np.add.reduce(each(totals, parts)).reshape(-1, 2).T
    used = np.flatnonzero(weights)
    start, end = (((used + first + step) << _DROPPED_BITS).view(np.float64) for step in (0, 1))
    start[used == 0] = 0
    mean = np.clip(incomes[used] / weights[used], start, end)
    share = weights[used] / weights.sum()
    return Bins(mean, share, float(dot(share * share, (mean - start) * (end - mean) / (end - start))))
