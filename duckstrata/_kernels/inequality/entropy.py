"""The generalised entropy and Atkinson families of inequality indices.

Both are weighted means of a function of r = income / mean income. The formulas are those of docs/methods.md, under
"Entropy and Atkinson". Incomes for which an index has no value, such as zeros in the mean log deviation, are refused
by the SQL function's checks before they arrive here.
"""

from functools import partial

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Fields, Floats, at_least_zero, dot, mean, positive, shares
from duckstrata._kernels.base.segments import by_segment
from duckstrata._kernels.base.subgroups import Cells, Labels


def relative(income: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Each row's ratio r = income / mean income, and ln |r|."""
    mean_income = positive(mean(income, share))[..., None]
    ratio = income / mean_income
    size = np.abs(ratio)
    if size.min() < 1e-300:  # the ratio underflows before its logarithm does
        return ratio, np.where(size < 1e-300, np.log(np.abs(income)) - np.log(mean_income), np.log(size))
    return ratio, np.log(size)


def box_cox(log: Floats, power: float) -> Floats:
    """(r^power - 1) / power from ln r, accurate as the power goes to 0."""
    if power == 0:
        return log
    return np.expm1(power * log) / power


def entropy_terms(ratio: Floats, log: Floats, alpha: float) -> Floats:
    """Each row's term in the generalised entropy: (r^alpha - 1 - alpha (r - 1)) / (alpha (alpha - 1)).

    The part alpha (r - 1) is the tangent at the mean, and averages to 0. Taking it away leaves terms that are never
    negative, so their sum loses no precision.
    """
    if alpha == 2:
        return (ratio - 1) ** 2 / 2
    # The two forms below are equal. The first is accurate near alpha = 0, and the second near alpha = 1.
    if alpha < 0.5 or ratio.min() < 0:
        return (box_cox(log, alpha) - (ratio - 1)) / (alpha - 1)
    return (np.where(ratio == 0, 0.0, ratio * box_cox(log, alpha - 1)) - (ratio - 1)) / alpha


def _mean_of_terms(terms: Floats, share: Floats) -> Floats:
    """The weighted mean, in which an infinite term of no weight counts for nothing."""
    total = dot(terms, share)
    if np.isfinite(total).all():
        return total
    is_ignored = (share == 0) & np.isinf(terms)
    return dot(np.where(is_ignored, 0.0, terms), share)


def generalized_entropy(income: Floats, weight: Floats, alpha: float) -> Floats:
    """The weighted mean of (r^alpha - 1) / (alpha (alpha - 1)), with r = income / mean income.

    At alpha = 0 it is the mean of -ln r, the mean log deviation. At alpha = 1 it is the mean of r ln r, Theil's index,
    to which a zero income adds nothing.
    """
    share = shares(weight)
    ratio, log_ratio = relative(income, share)
    return _mean_of_terms(entropy_terms(ratio, log_ratio, alpha), share)


def log_power_mean(log: Floats, share: Floats, power: float) -> Floats:
    """ln((weighted mean of r^power)^(1 / power)), from each ln r. At power 0 that is the mean of ln r."""
    if power == 0:
        return dot(log, share)
    log_powers = power * log
    largest = log_powers.max(axis=-1)
    mean_less_one = dot(np.expm1(log_powers), share)
    if (largest < 500).all() and (mean_less_one > -0.5).all():
        return np.log1p(mean_less_one) / power
    # The powers would overflow, or their mean is near 0, so the largest one is factored out.
    scaled_mean = dot(np.exp(log_powers - largest[..., None]), share)
    return (largest + np.log(scaled_mean)) / power


def atkinson(income: Floats, weight: Floats, epsilon: float) -> Floats:
    """Atkinson's index: 1 - (weighted mean of r^(1 - epsilon))^(1 / (1 - epsilon)), with r = income / mean income."""
    share = shares(weight)
    if epsilon == 0:
        return 0 * positive(mean(income, share))  # 0, or NaN where the mean is not positive
    log_ratio = relative(income, share)[1]
    return at_least_zero(-np.expm1(log_power_mean(log_ratio, share, 1 - epsilon)), share)


def entropy_decompose(income: Floats, subgroup: Labels, weight: Floats, alpha: float) -> Fields:
    """The generalised entropy in two parts, for a stack of groups with a row each.

    The part between subgroups is the index of the subgroup means, and the part within them is the rest.
    """
    total = generalized_entropy(income, weight, alpha)
    cells = Cells(subgroup.codes)
    means, sizes = cells.means(cells.arrange(income), cells.arrange(shares(weight)))
    between = by_segment(partial(generalized_entropy, alpha=alpha), cells.groups, means, sizes)
    within = at_least_zero(total - between, weight, ROUNDING * total)
    return {
        "entropy": total,
        "within_groups": within,
        "between_groups": np.where(np.abs(within) > 0, between, total),
        **cells.counts(weight),
    }
