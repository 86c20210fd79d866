"""Quantiles of incomes that are heaped on round numbers, where a density gives no error. Rows come sorted by income."""

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, effective_size
from duckstrata._kernels.inequality.quantiles import quantile, quantiles
from duckstrata._kernels.survey.sample import Sample


def is_heaped(sample: Sample, rows: Ints, income: Floats, share: Floats, p: float) -> bool:
    """Whether over 0.5 / sqrt(Kish's size) of the weight is tied on a quantile, in more than one household."""
    at = quantile(income, share, p)
    first, last = np.searchsorted(income, at), np.searchsorted(income, at, "right")
    if first == last:  # it lies midway between two incomes, and either may be a heap
        runs = [
            (np.searchsorted(income, income[first - 1]), first),
            (first, np.searchsorted(income, income[first], "right")),
        ]
    else:
        runs = [(first, last)]
    for start, end in runs:
        if end - start <= 2:
            continue
        tied = slice(start, end)
        is_large = share[tied].sum() > 0.5 / np.sqrt(effective_size(share))
        if is_large and sample.households(rows[tied], income[tied]).max() > 1:
            return True
    return False


def woodruff(sample: Sample, rows: Ints, income: Floats, share: Floats, p: float, t: Floats) -> tuple[Floats, Floats]:
    """The lower and the upper ends of Woodruff's (1952) interval, for each multiple ``t``.

    They are the quantiles at p minus and plus t standard errors of the share below. Each end takes the share on its own
    side of a heap.
    """
    at = quantile(income, share, p)
    ends = []
    for sign, is_below in ((-1, income < at), (1, income <= at)):
        reached = p + sign * t * sample.error_of_mean(rows, is_below.astype(float))
        if not (0 < p < 1 and np.isfinite(reached).all()):
            ends.append(np.full(len(t), np.nan))
        elif len(t) == 1:
            ends.append(quantile(income, share, reached[0])[None])
        else:
            ends.append(quantiles(income, share, reached.clip(0, 1)))
    return ends[0], ends[1]
