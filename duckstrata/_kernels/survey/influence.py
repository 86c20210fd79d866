"""Influence values: how much each statistic moves when a row's share of the population grows.

In the formulas, p_j is a row's share of the weight, y_j its income, mu the mean, and Q(a) the quantile at a. Each is
the derivative of the measure in p_i, as in Deville's (1999) linearisation; Osier (2009) applies it to Eurostat's
indicators.

Each function takes one sample, sorted by the column that ranks it, and weights that sum to 1. Adding a constant to
its values changes nothing, because the caller centres them. The ``*_slope`` functions give a poverty measure's
derivative in the line, through which an estimated line adds its own error. Only the line of the rows ``among`` moves.
"""

from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Floats, dot, effective_size, preceding, remaining
from duckstrata._kernels.base.ordering import pick, sort_by, sort_order
from duckstrata._kernels.inequality import entropy, quantiles
from duckstrata._kernels.inequality import gini as indices
from duckstrata._kernels.inequality.gini import centred_ranks
from duckstrata._kernels.inequality.point_measures import Parade
from duckstrata._kernels.inequality.quantiles import quantile
from duckstrata._kernels.inequality.reranking import parades
from duckstrata._kernels.poverty import measures as poverty


def bandwidth(ordered: Floats, share: Floats) -> float:
    """Silverman's rule for a kernel's width: 0.9 min(sd, interquartile range / 1.34) n^(-1/5).

    n is Kish's effective size, so that the scale of the weights plays no part.
    """
    deviation = ordered - dot(ordered, share)
    largest = max(-deviation[0], deviation[-1])
    deviation /= largest
    spread = largest * np.sqrt(np.einsum("i,i,i", deviation, deviation, share)) if ordered[0] < ordered[-1] else 0.0
    quartiles = (quantile(ordered, share, 0.75) - quantile(ordered, share, 0.25)) / 1.34
    return float(0.9 * min(spread, quartiles or spread) * effective_size(share) ** -0.2)


def density(ordered: Floats, share: Floats, at: float, least_width: float = 0.0) -> Floats:
    """A Gaussian kernel estimate of the density. A sample of equal values has all of its mass at one point."""
    width = max(bandwidth(ordered, share), least_width)
    if not width > 0:
        return np.asarray(np.inf if at == ordered[0] else 0.0)
    first, last = np.searchsorted(ordered, [at - 39 * width, at + 39 * width])  # beyond these, exp gives 0
    near = slice(first, last + 1)
    z = (ordered[near] - at) / width
    z *= z
    z *= -0.5
    return dot(np.exp(z, out=z), share[near]) / width / np.sqrt(2 * np.pi)


def mean(income: Floats, weight: Floats) -> Floats:
    """y_i."""
    return income


def signed_gaps(values: Floats, ranks: Floats, share: Floats) -> Floats:
    """For each row i, the sum over j of p_j (y_i - y_j), signed by which of them ranks higher."""
    values = values - dot(values, share)
    return values * centred_ranks(ranks, share) - centred_ranks(ranks, share * values)


def over_mean(gaps: Floats, income: Floats, share: Floats) -> Floats:
    """The influence on a pair sum divided by the mean, from the influence on the pair sum."""
    scale = dot(income, share)
    return (gaps - dot(gaps, share) / 2 / scale * income) / scale


def concentration(income: Floats, ranked_by: Floats, weight: Floats) -> Floats:
    """(g_i - C y_i) / mu, where g is `signed_gaps` under ``ranked_by``, and C the index."""
    return over_mean(signed_gaps(income, ranked_by, weight), income, weight)


def gini(income: Floats, weight: Floats) -> Floats:
    """(The sum of p_j |y_i - y_j|, less G y_i) / mu."""
    return concentration(income, income, weight)


def apk(pre: Floats, post: Floats, weight: Floats) -> Floats:
    """The influence on the Gini index after tax, less that on the concentration index in the order before tax."""
    by_post, places = parades(pre, post)
    gaps = np.zeros(len(post))
    positions = np.arange(len(post), dtype=float)
    for sign, order in ((1, by_post), (-1, by_post[places])):
        gaps[order] += sign * signed_gaps(post[order], positions, weight[order])
    return over_mean(gaps, post, weight)


def bonferroni(income: Floats, weight: Floats) -> Floats:
    """The derivative of Bonferroni's index, which is 1 - sum of p_j L_j / mu (Zenga and Valli).

    L_j is the mean of the share F_j at or below row j. With incomes over their mean, it is y_i sum p_j L_j - L_i - (the
    sum over y_j >= y_i of p_j (y_i - L_j) / F_j): row i moves the overall mean, brings a term of its own, and joins the
    lower mean of each row from it upwards.
    """
    parade = Parade(income / dot(income, weight), weight)
    lower_mean = parade.lower_excess + parade.income[0]
    reach = weight / parade.lower
    joins = parade.income * pick(remaining(reach), parade.first) - pick(remaining(reach * lower_mean), parade.first)
    return dot(lower_mean, weight) * parade.income - lower_mean - joins


def zenga(income: Floats, weight: Floats) -> Floats:
    """The derivative of Zenga's index, which is 1 - sum of p_j L_j / U_j (Zenga and Valli).

    L_j is the mean of the share F_j at or below row j, and U_j the mean of the rest.
    Row i brings the term -L_i / U_i. For each y_j < y_i it adds p_j L_j (y_i - U_j) / ((1 - F_j) U_j^2), by joining
    that upper mean, and for each other row it takes away p_j (y_i - L_j) / (F_j U_j), by joining that lower mean.
    """
    parade = Parade(income / dot(income, weight), weight)
    y = parade.income
    lower_mean = parade.lower_excess + parade.income[0]
    upper_mean = parade.upper_mean
    low = weight / parade.lower / upper_mean
    high = np.where(parade.upper > 0, weight / parade.upper * lower_mean / upper_mean**2, 0.0)
    in_lower = y * pick(remaining(low), parade.first) - pick(remaining(low * lower_mean), parade.first)
    in_upper = y * pick(preceding(high), parade.first) - pick(preceding(high * upper_mean), parade.first)
    return in_upper - in_lower - lower_mean / upper_mean


def generalized_entropy(income: Floats, weight: Floats, alpha: float) -> Floats:
    """t_i - alpha GE y_i / mu, where t_i is the row's own term, whose mean is the index GE."""
    ratio, log = entropy.relative(income, weight)
    terms = entropy.entropy_terms(ratio, log, alpha)
    return terms - alpha * dot(terms, weight) * ratio


def atkinson(income: Floats, weight: Floats, epsilon: float) -> Floats:
    """M (r_i - ((r_i / M)^(1 - epsilon) - 1) / (1 - epsilon)), with r = y / mu, and M = 1 - A their power mean."""
    if epsilon == 0:
        return np.zeros(len(income))
    ratio, log = entropy.relative(income, weight)
    level = entropy.log_power_mean(log, weight, 1 - epsilon)
    return np.exp(level) * (ratio - entropy.box_cox(log - level, 1 - epsilon))


def is_deep_in_a_heap(income: Floats, weight: Floats, p: float) -> bool:
    """Whether the quantile stays the same within four standard errors of p."""
    margin = 4 * np.sqrt(p * (1 - p) / effective_size(weight))
    return bool(quantile(income, weight, p - margin) == quantile(income, weight, p + margin))


def least_width(income: Floats, weight: Floats, p: float) -> float:
    """The narrowest kernel at a quantile. Far in a tail, the whole sample's bandwidth would reach only a few rows."""
    tail = min(p, 1 - p)
    reach = tail * min(0.5, (effective_size(weight) * tail) ** (-1 / 3))
    return float(quantile(income, weight, p + reach) - quantile(income, weight, p - reach)) / 3


def weighted_quantile(income: Floats, weight: Floats, p: float = 0.5) -> Floats:
    """[y_i > Q(p)] / f(Q(p)), where f is the density. The smallest and largest incomes have no linearised error."""
    if p in (0, 1):
        return np.full(len(income), np.nan)
    if is_deep_in_a_heap(income, weight, p):
        return np.zeros(len(income))
    at = float(quantile(income, weight, p))
    return (income > at) / density(income, weight, at, least_width(income, weight, p))


def quantile_ratio(income: Floats, weight: Floats, high: float, low: float) -> Floats:
    """(The influence on Q(high), less R times that on Q(low)) / Q(low), where R is the ratio."""
    above = weighted_quantile(income, weight, high)
    below = weighted_quantile(income, weight, low)
    return (above - quantiles.quantile_ratio(income, weight, high, low) * below) / quantile(income, weight, low)


def hoover(income: Floats, weight: Floats) -> Floats:
    """(|r_i - 1| - (s + 2 H) r_i) / 2, with r = y / mu, and s the share above the mean less the share below it."""
    ratio = income / dot(income, weight)
    distance = np.abs(ratio - 1)
    side = np.where(np.abs(ratio - 1) > ROUNDING, np.sign(ratio - 1), 0)
    return (distance - (dot(side, weight) + dot(distance, weight)) * ratio) / 2


def wolfson_numerator(income: Floats, weight: Floats) -> Floats:
    """The influence on Wolfson's index times the median: 2 (|y_i - Q(0.5)| - the sum of p_j |y_i - y_j|)."""
    return 2 * (np.abs(income - quantile(income, weight, 0.5)) - signed_gaps(income, income, weight))


def wolfson(income: Floats, weight: Floats) -> Floats:
    """(`wolfson_numerator`, less the index times the influence on the median) / the median."""
    from_median = indices.wolfson(income, weight) * weighted_quantile(income, weight)
    return (wolfson_numerator(income, weight) - from_median) / quantile(income, weight, 0.5)


def slice_total(income: Floats, share: Floats, low: float, high: float) -> Floats:
    """The influence on the total income between two population fractions: y_i, kept between Q(low) and Q(high)."""
    return np.clip(income, quantile(income, share, low), quantile(income, share, high))


def income_share(income: Floats, weight: Floats, low: float, high: float) -> Floats:
    """(`slice_total` - S y_i) / mu, where S is the share."""
    estimate = quantiles.income_share(income, weight, low, high)
    return (slice_total(income, weight, low, high) - estimate * income) / dot(income, weight)


def _top_to_bottom(income: Floats, share: Floats, estimate: Floats, top: float, bottom: float) -> Floats:
    """(The top's `slice_total`, less the ratio ``estimate`` times the bottom's) / the bottom's total."""
    change = slice_total(income, share, 1 - top, 1) - estimate * slice_total(income, share, 0, bottom)
    return change / dot(income, quantiles.slice_shares(share, 0, bottom))


def palma(income: Floats, weight: Floats) -> Floats:
    return _top_to_bottom(income, weight, quantiles.palma(income, weight), 0.1, 0.4)


def quintile_ratio(income: Floats, weight: Floats, method: str) -> Floats:
    """The two methods agree in large samples of distinct incomes, and share one linearisation."""
    return _top_to_bottom(income, weight, quantiles.quintile_ratio(income, weight, method), 0.2, 0.2)


def poverty_line(income: Floats, weight: Floats, share: float) -> Floats:
    return share * weighted_quantile(income, weight)


def fgt(income: Floats, weight: Floats, line: Floats, alpha: float) -> Floats:
    """The row's own term: its gap to the power alpha if it is poor, and otherwise 0."""
    return poverty.fgt_terms(poverty.gaps(income, line), alpha)


def fgt_slope(income: Floats, weight: Floats, line: Floats, among: Any, alpha: float) -> Floats:
    """The density at the line z for alpha = 0, and otherwise alpha / z times the mean of gap^(alpha - 1) y / z."""
    if among is not ...:
        part = weight[among].sum()
        return part * fgt_slope(income[among], weight[among] / part, line, ..., alpha) if part else part
    if alpha == 0:
        return density(income, weight, float(line))
    if alpha < 1:  # the exact derivative is unbounded just below the line, so it is smoothed
        step = min(bandwidth(income, weight), float(line) / 2) or line * 1e-6
        rise = poverty.fgt(income, weight, line + step, alpha) - poverty.fgt(income, weight, line - step, alpha)
        return rise / (2 * step)
    return alpha * dot(poverty.fgt_terms(poverty.gaps(income, line), alpha - 1) * (income / line), weight) / line


def watts(income: Floats, weight: Floats, line: Floats) -> Floats:
    """The row's own term: ln(line / y_i) if it is poor, and otherwise 0."""
    return poverty.watts_terms(income, line)


def watts_slope(income: Floats, weight: Floats, line: Floats, among: Any) -> Floats:
    """The poverty rate over the line."""
    return dot(poverty.is_poor(income[among], line).astype(float), weight[among]) / line


def sst(income: Floats, weight: Floats, line: Floats) -> Floats:
    """g_i plus the sum of p_j |g_i - g_j|, where g is the poverty gap."""
    values = poverty.gaps(income, line)
    order, ordered = sort_order(values)
    values[order] += signed_gaps(ordered, ordered, weight[order])
    return values


def sst_slope(income: Floats, weight: Floats, line: Floats, among: Any) -> Floats:
    """The sum over the poor of p_i (y_i / z) (2 - 2 F_i) / z, where z is the line and F_i the mid-rank."""
    terms = poverty.is_poor(income, line) * (income / line) * (1 - centred_ranks(income, weight))
    return dot(terms[among], weight[among]) / line


def median_poverty_gap(income: Floats, weight: Floats, line: Floats) -> Floats:
    """([r_i <= m] - [r_i < 1] / 2) / f(m), with r = y / line, m the median r of the poor, and f the density of r."""
    ratio = income / line
    middle = 1 - poverty.median_poverty_gap(income, weight, line)
    ordered, share = sort_by(ratio, weight)
    return ((ratio <= middle) - poverty.is_poor(income, line) / 2) / density(ordered, share, float(middle))


def median_poverty_gap_slope(income: Floats, weight: Floats, line: Floats, among: Any) -> Floats:
    """The median poor income q has F(q) = F(line) / 2, so it moves by f(line) / 2 f(q)."""
    middle = 1 - poverty.median_poverty_gap(income, weight, line)
    at_middle = density(income, weight, float(middle * line))
    part = 1.0 if among is ... else fgt_slope(income, weight, middle * line, among, 0) / at_middle
    return (middle * part - fgt_slope(income, weight, line, among, 0) / at_middle / 2) / line
