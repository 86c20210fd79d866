"""`ungroup_shares`: a distribution from the means of a few classes, such as deciles, by fitting a Lorenz curve.

As in Datt (1998), the general quadratic curve is tried first, and then Kakwani's beta form. If neither is a valid
Lorenz curve, the quantile function is interpolated. In this module p is a cumulative share of the population, and L(p)
the share of income that it has.
"""

from collections.abc import Callable

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Fields, Floats, cumulative, dot, shares
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.inequality.grouped_slices import area_under_quantiles, equal_slices
from duckstrata._kernels.inequality.quantiles import grid

LEAST_CLASSES = 4

_LorenzCurve = Callable[[Floats], Floats]


def _quadratic_curve(p: Floats, lorenz: Floats) -> _LorenzCurve | None:
    """Villaseñor and Arnold's general quadratic curve, or None if it fails Datt's (1998) conditions.

    Regressing L (1 - L) on p^2 - L, L (p - 1) and p - L, with no intercept, gives a, b and c. With e, m and n as below,
    L(p) = -(b p + e + sqrt(m p^2 + n p + e^2)) / 2.
    """
    regressors = np.column_stack([p * p - lorenz, lorenz * (p - 1), p - lorenz])
    a, b, c = np.linalg.lstsq(regressors, lorenz * (1 - lorenz))[0]
    e = -(a + b + c + 1)
    m = b * b - 4 * a
    n = 2 * b * e - 4 * c
    starts_at_zero = e < 0
    ends_at_one = a + c >= 1
    rises = c >= 0
    is_convex = m < 0 or (4 * e * e * m < n * n and (n >= 0 or m < -n / 2))
    if not (starts_at_zero and ends_at_one and rises and is_convex):
        return None

    def curve(q: Floats) -> Floats:
        return -(b * q + e + np.sqrt(np.maximum(m * q * q + n * q + e * e, 0))) / 2

    return curve


def _beta_curve(p: Floats, lorenz: Floats) -> _LorenzCurve | None:
    """Kakwani's L(p) = p - theta p^gamma (1 - p)^delta, or None unless it rises and is convex from p = 0.001.

    The parameters come from regressing ln(p - L) on ln p and ln(1 - p).
    """
    if not ((lorenz < p) & (p > 0) & (p < 1)).all():
        return None
    regressors = np.column_stack([np.ones(len(p)), np.log(p), np.log1p(-p)])
    log_theta, gamma, delta = np.linalg.lstsq(regressors, np.log(p - lorenz))[0]

    def beta_form(q: Floats) -> Floats:
        return q - np.exp(log_theta) * q**gamma * (1 - q) ** delta

    checked = grid(1000)[1:]
    values = beta_form(checked)
    rises = values[1] >= values[0]
    is_convex = (np.diff(values, 2) >= -ROUNDING).all()
    if not (min(gamma, delta) > 0 and rises and is_convex):
        return None
    # The form dips below zero at its very start, so a straight line from the origin takes its place there.
    first_positive = checked[(values > 0).argmax()]
    line_end = min(2 * first_positive, 0.999)

    def curve(q: Floats) -> Floats:
        return np.where(q < line_end, q / line_end * beta_form(np.array(line_end)), beta_form(q))

    return curve


def _inverse_pareto_exponent(means: Floats, share: Floats) -> float:
    """1 / alpha, for the Pareto tail that gives the last two classes the ratio of their means.

    In such a tail, the top fraction f of the people has the fraction f^(1 - 1 / alpha) of the income.
    """
    top_people = share[-1] / share[-2:].sum()
    money = share[-2:] * means[-2:]
    top_money = money[1] / money.sum()
    return float(1 - np.log(top_money) / np.log(top_people))


def _interleave(ends: Floats, middles: Floats) -> Floats:
    """ends[0], middles[0], ends[1], ... ends[-1]."""
    return np.insert(ends, np.arange(1, len(ends)), middles)


def _interpolated_curve(means: Floats, share: Floats) -> _LorenzCurve:
    """The Lorenz curve of a rising quantile function that keeps every class's mean.

    That function has two straight pieces in each class, which meet at the class's mean. The top class is a Pareto tail
    instead, if the class below it has a positive mean.
    """
    edges = np.append(0, cumulative(share))
    inner_bounds = np.interp(edges[1:-1], edges[1:] - share / 2, means)
    inverse_exponent = _inverse_pareto_exponent(means, share) if means[-2] > 0 else 0
    has_pareto_top = inverse_exponent != 0
    if has_pareto_top:
        inner_bounds[-1] = means[-1] * (1 - inverse_exponent)
    lowest = 2 * means[0] - inner_bounds[0]
    if means[0] >= 0:
        lowest = max(lowest, 0)
    highest = 2 * means[-1] - inner_bounds[-1]
    bounds = np.array([lowest, *inner_bounds, highest])
    # With this fraction of a class below its mean, the two pieces average to that mean.
    fraction_below_mean = np.nan_to_num((bounds[1:] - means) / np.diff(bounds))
    knots = _interleave(edges, edges[:-1] + share * fraction_below_mean)
    quantile = _interleave(bounds, means)

    def curve(q: Floats) -> Floats:
        if not has_pareto_top:
            return area_under_quantiles(knots, quantile, q)
        below_top = area_under_quantiles(knots, quantile, np.minimum(q, edges[-2]))
        top_money_above = np.minimum((1 - q) / share[-1], 1) ** (1 - inverse_exponent)
        return below_top + share[-1] * means[-1] * (1 - top_money_above)

    return curve


def _lorenz_curve(means: Floats, share: Floats) -> _LorenzCurve:
    """The first valid curve through classes whose rising means average to 1."""
    if means[0] > 0:
        p = cumulative(share)[:-1]
        lorenz = cumulative(means * share)[:-1]
        for fit in (_quadratic_curve, _beta_curve):
            curve = fit(p, lorenz)
            if curve is not None:
                return curve
    return _interpolated_curve(means, share)


def ungroup_shares(mean: Floats, weight: Floats, points: int) -> Fields | None:
    """``points`` rows of equal weight, from a row for each class. Undefined unless the overall mean is positive."""
    mean, share = sort_by(mean, shares(weight))
    if len(mean) < LEAST_CLASSES:
        raise InputError(f"a curve needs at least {LEAST_CLASSES} classes, and there are {len(mean)}")
    is_tied = mean[1:] == mean[:-1]
    if is_tied.any():
        raise InputError(
            f"the means do not rise: several classes have the mean {mean[1:][is_tied][0]:g}; give a row for each class "
            "of one population, and merge classes whose means are equal"
        )
    overall_mean = dot(mean, share)
    if not overall_mean > 0:
        return None
    curve = _lorenz_curve(mean / overall_mean, share)
    lorenz = curve(grid(points))
    lorenz[0] = 0
    lorenz[-1] = 1
    return equal_slices(lorenz * overall_mean, weight)
