"""The generalised entropy and Atkinson families.

With r = y / mu, GE(alpha) is the weighted mean of (r^alpha - 1) / (alpha (alpha - 1)). Its limits are the mean log
deviation at 0 and Theil's index at 1, in which a zero income adds nothing. The declarations refuse incomes for which
an index has no value.
"""

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Fields, Floats, at_least_zero, dot, mean, positive, shares
from duckstrata._kernels.base.segments import by_segment
from duckstrata._kernels.base.subgroups import Cells, Labels


def relative(income: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Each income over the mean, and the logarithm of the ratio's size."""
    scale = positive(mean(income, share))[..., None]
    ratio = income / scale
    size = np.abs(ratio)
    if size.min() < 1e-300:  # the ratio underflows before its logarithm does
        return ratio, np.where(size < 1e-300, np.log(np.abs(income)) - np.log(scale), np.log(size))
    return ratio, np.log(size)


def box_cox(log: Floats, power: float) -> Floats:
    """(r^power - 1) / power from ln r, accurate as the power goes to 0."""
    return np.expm1(power * log) / power if power else log


def entropy_terms(ratio: Floats, log: Floats, alpha: float) -> Floats:
    """Each row's term, less its tangent at the mean. The tangents sum to 0, and what remains is never negative."""
    if alpha == 2:
        return (ratio - 1) ** 2 / 2
    if alpha < 0.5 or ratio.min() < 0:
        return (box_cox(log, alpha) - (ratio - 1)) / (alpha - 1)
    return (np.where(ratio == 0, 0.0, ratio * box_cox(log, alpha - 1)) - (ratio - 1)) / alpha


def _weighted(terms: Floats, share: Floats) -> Floats:
    """The weighted mean, in which an infinite term of no weight counts for nothing."""
    total = dot(terms, share)
    return total if np.isfinite(total).all() else dot(np.where((share == 0) & np.isinf(terms), 0.0, terms), share)


def generalized_entropy(income: Floats, weight: Floats, alpha: float) -> Floats:
    share = shares(weight)
    return _weighted(entropy_terms(*relative(income, share), alpha), share)


def log_power_mean(log: Floats, share: Floats, power: float) -> Floats:
    """The logarithm of the mean of order ``power``, from the logarithms of the values."""
    if power == 0:
        return dot(log, share)
    scaled = power * log
    peak = scaled.max(axis=-1)
    near_one = dot(np.expm1(scaled), share)
    if (peak < 500).all() and (near_one > -0.5).all():
        return np.log1p(near_one) / power
    return (peak + np.log(dot(np.exp(scaled - peak[..., None]), share))) / power


def atkinson(income: Floats, weight: Floats, epsilon: float) -> Floats:
    """1 minus the mean of order 1 - epsilon over the arithmetic mean."""
    share = shares(weight)
    if epsilon == 0:
        return 0 * positive(mean(income, share))
    return at_least_zero(-np.expm1(log_power_mean(relative(income, share)[1], share, 1 - epsilon)), share)


def entropy_decompose(income: Floats, subgroup: Labels, weight: Floats, alpha: float) -> Fields:
    """Between: the index of the subgroup means. Within: the rest. Takes a stack of groups."""
    total = generalized_entropy(income, weight, alpha)
    cells = Cells(subgroup.codes)
    means, sizes = cells.means(cells.arrange(income), cells.arrange(shares(weight)))
    between = by_segment(lambda y, w: generalized_entropy(y, w, alpha), cells.groups, means, sizes)
    within = at_least_zero(total - between, weight, ROUNDING * total)
    return {
        "entropy": total,
        "within_groups": within,
        "between_groups": np.where(np.abs(within) > 0, between, total),
        **cells.counts(weight),
    }
