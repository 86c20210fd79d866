"""Very many incomes as narrow bins, from which the Gini index follows without a sort.

A positive float's bits rise with its value, so its exponent and first digits number its bin. Pairs of rows in different
bins need only the bins' means. The pairs inside a bin of share W, width h and mean offset m add between 0 and
W^2 m (1 - m / h), which they reach if all rows lie at the bin's two ends.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, dot
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.threads import each, limit

LEAST_ROWS = 1_000_000
"""A smaller sample is sorted as quickly as it is binned."""
_DROPPED_BITS = 52 - 16
"""A float has 52 binary digits after its exponent. The first 16 are kept, so each doubling of income has 2^16 bins."""
_BIN_COUNT = 28 << 16
"""The bins cover 28 doublings, down from the highest income. The first also holds all lower incomes, and the zeros."""
_ROWS_AT_A_TIME = 1 << 16


class Bins(NamedTuple):
    """The mean income and the share of the weight in each bin that holds a row, in rising order."""

    mean: Floats
    share: Floats
    most_inside: float
    """The most that the pairs inside the bins can add to the sum of p_i p_j (y_j - y_i)."""


def _bin_totals(income: Floats, weight: Floats, first_bin: int, starts: range) -> Floats:
    """Each bin's weight and weighted income in turn, over the runs of rows that begin at ``starts``."""
    # The two totals are the halves of one complex number, so that a row touches memory once.
    totals = np.zeros(_BIN_COUNT, complex)
    for start in starts:
        checkpoint()
        rows = slice(start, start + _ROWS_AT_A_TIME)
        incomes = np.ascontiguousarray(income[rows])
        amounts = np.empty(len(incomes), complex)
        amounts.real = weight[rows]
        amounts.imag = amounts.real * incomes
        bin_numbers = np.maximum((incomes.view(np.int64) >> _DROPPED_BITS) - first_bin, 0)
        np.add.at(totals, bin_numbers, amounts)
    return totals.view(np.float64)


def _lower_edge(leading_bits: Ints) -> Floats:
    """The lowest float that starts with these bits."""
    return (leading_bits << _DROPPED_BITS).view(np.float64)


def binned(income: Floats, weight: Floats) -> Bins | None:
    """One sample in bins. None if an income or a weight is negative, or if their products could leave float range."""
    highest = income.max()
    heaviest = weight.max()
    if not (1e-100 < highest < 1e100 and 1e-100 < heaviest < 1e100 and income.min() >= 0 and weight.min() >= 0):
        return None
    first_bin = (int(highest.view(np.int64)) >> _DROPPED_BITS) - _BIN_COUNT + 1

    threads = min(limit.get(), 4)
    starts_by_thread = [
        range(thread * _ROWS_AT_A_TIME, len(income), threads * _ROWS_AT_A_TIME) for thread in range(threads)
    ]
    totals = np.add.reduce(each(partial(_bin_totals, income, weight, first_bin), starts_by_thread))
    bin_weight, bin_income = totals.reshape(-1, 2).T

    used = np.flatnonzero(bin_weight)
    low, high = _lower_edge(used + first_bin), _lower_edge(used + first_bin + 1)
    low[used == 0] = 0
    mean = np.clip(bin_income[used] / bin_weight[used], low, high)
    share = bin_weight[used] / bin_weight.sum()
    most_inside = dot(share * share, (mean - low) * (high - mean) / (high - low))
    return Bins(mean, share, float(most_inside))
