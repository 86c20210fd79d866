"""An interval for an index that top incomes decide, from a Pareto tail.

A sample that misses the richest has both a low estimate and a low standard error. The slope of its tail still says how
rich they may be.
"""

import numpy as np

from duckstrata._kernels.base.arrays import Floats, dot, effective_size
from duckstrata._kernels.base.subgroups import sum_by
from duckstrata._kernels.survey.estimates import Estimate, Statistic, standard_error

_SURVIVAL = np.append(np.geomspace(1, 1e-6, 150), 0)
"""The bounds of the slices that stand for the tail, as the share of it that lies above each."""


def _slice_means(start: float, g: float) -> Floats:
    """The mean income in each slice of a Pareto distribution of exponent 1 / g."""
    return start * np.diff(_SURVIVAL ** (1 - g)) / np.diff(_SURVIVAL) / (1 - g)


def interval(estimate: Estimate, t: float) -> tuple[float, float] | None:
    """The interval, or None where no tail can be fitted. ``t`` is the t quantile for the sample's level.

    The tail is the top sqrt(n) households, above the income u. With g their mean of ln(y / u) and k their Kish size,
    the limits of g are g k over the points of a gamma distribution of shape k. With T(g) the index under that tail,
    each end is T(g) plus or minus hypot(T(limit) - T(g), t s), where s is the error with a level tail at its mean.
    """
    from scipy.special import gammaincinv

    cell = estimate.cell
    assert cell and estimate.shape.tail
    tail = estimate.shape.tail
    sample = cell.sample
    income = cell.data["income"]
    share = cell.share
    households = sample.households(cell.rows, income)
    counted = np.flatnonzero(sum_by(households, share))
    if len(counted) < 4:
        return None
    last_below_tail = counted[-1 - int(np.sqrt(len(counted)))]
    start = income[np.argmax(households == last_below_tail)]
    first = np.searchsorted(income, start, "right")
    top_share = share[first:].sum()
    if not (start > 0 and top_share > 0):
        return None
    g = float(dot(np.log(income[first:] / start), share[first:]) / top_share)
    k = effective_size(sum_by(households[first:] - households[first:].min(), share[first:]))
    beyond = min(tail.doubt * (1 - sample.level) / 2, 0.5)
    limits = g * k / gammaincinv(k, [1 - beyond, beyond])

    weight = np.append(share[:first], -top_share * np.diff(_SURVIVAL))

    def under_tail(inverse_exponent: float) -> float:
        slices = _slice_means(start, min(inverse_exponent, tail.heaviest))
        return float(tail.estimate(np.append(income[:first], slices), weight))

    centre = under_tail(g)
    ends = [under_tail(limit) for limit in limits]
    tail_mean = start / (1 - min(g, 0.9, tail.heaviest))
    levelled = np.append(income[:first], np.full(len(income) - first, tail_mean))
    [(without_tail,)] = cell.with_data({"income": levelled}).estimates([Statistic(tail.estimate, tail.influence)])
    rest = t * standard_error(sample, without_tail)
    unsampled = np.sqrt(sample.sampling.finite_population_correction(cell.rows))  # a census has seen its whole tail
    down = unsampled * (centre - min(ends))
    up = unsampled * (max(ends) - centre)
    centre = estimate.value + unsampled * (centre - estimate.value)
    low = float(centre - np.hypot(down, rest))
    high = float(centre + np.hypot(up, rest))
    return (low, high) if np.isfinite([low, high]).all() else None
