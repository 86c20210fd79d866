"""Poverty indices and curves, and the decomposition of poverty over time.

A row is poor when its income is below its line, and its gap is then 1 - income / line. Everyone else has a gap of 0. A
negative income has a gap above 1, which is kept. Equation numbers are those of Lubrano and Xun (2021).
"""

import numpy as np

from duckstrata._kernels.base.arrays import ON_THE_LINE, ROUNDING, Bools, Fields, Floats, dot, mean, positive, shares
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.base.subgroups import Labels, subgroup_means
from duckstrata._kernels.inequality.gini import pair_sum
from duckstrata._kernels.inequality.quantiles import grid, partial_sums, quantiles, weighted_quantile


def is_poor(income: Floats, line: Floats) -> Bools:
    """Whether each income is below its line by more than rounding."""
    return income < line * (1 - ON_THE_LINE)


def gaps(income: Floats, line: Floats) -> Floats:
    """1 - income / line for the poor, and 0 for the others."""
    return np.where(is_poor(income, line), line - income, 0) / line


def fgt_terms(gap: Floats, alpha: float) -> Floats:
    """Each gap to the power alpha. A gap of 0 gives 0, even when alpha is 0."""
    if alpha == 0:
        return (gap > 0).astype(float)
    return gap**alpha


def _up_to_last_poor(income: Floats, line: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """The columns without the rows after the last poor one, if the weights are a stack of replicates.

    The rows are then sorted by income, so this saves most of the work. Other columns come back whole.
    """
    has_replicates = income.ndim != weight.ndim
    if not has_replicates:
        return income, line, weight
    highest_line = np.fmax.reduce(line, axis=None)
    end = 1 + np.flatnonzero(income < highest_line).max(initial=0)
    if np.ndim(line):
        line = line[..., :end]
    return income[:end], line, weight[..., :end]


def fgt(income: Floats, weight: Floats, line: Floats, alpha: float) -> Floats:
    """Foster, Greer and Thorbecke's (1984) index: the mean over everyone of gap^alpha, with 0 for those not poor.

    Alpha 0 gives the poverty rate, 1 the mean gap, and 2 the severity of poverty.
    """
    share = shares(weight)
    total_share = dot(np.ones(share.shape[-1]), share)  # dividing by it makes the rate exactly 1 if all are poor
    income, line, share = _up_to_last_poor(income, line, share)
    return dot(fgt_terms(gaps(income, line), alpha), share) / total_share


def watts_terms(income: Floats, line: Floats) -> Floats:
    """ln(line / income) for the poor, and 0 for the others."""
    return np.where(is_poor(income, line), np.maximum(np.log(line) - np.log(income), 0), 0)


def watts(income: Floats, weight: Floats, line: Floats) -> Floats:
    """Watts's index: the mean over everyone of ln(line / income), with 0 for those not poor (equation 19)."""
    return dot(watts_terms(income, line), shares(weight))


def sst(income: Floats, weight: Floats, line: Floats) -> Floats:
    """The Sen-Shorrocks-Thon index: the mean gap times 1 plus the Gini index of everyone's gaps (equation 20)."""
    # Negated gaps rise with income, so sorted incomes need no new sort. Their pair sum is the mean gap times the Gini.
    negated_gap, share = sort_by(-gaps(income, line), shares(weight))
    mean_gap = -dot(negated_gap, share)
    return pair_sum(negated_gap, share) + mean_gap


def median_poverty_gap(income: Floats, weight: Floats, line: Floats) -> Floats:
    """The median gap of the poor; undefined when nobody is poor."""
    income, line, weight = _up_to_last_poor(income, line, weight)
    weight_of_poor = weight * is_poor(income, line)
    median = -weighted_quantile(-gaps(income, line), weight_of_poor)  # negated gaps are in the order of the incomes
    return np.where(weight_of_poor.any(axis=-1), median, np.nan)


def poverty_line(income: Floats, weight: Floats, share: float) -> Floats:
    """A relative poverty line: a share of the median income."""
    return share * weighted_quantile(income, weight)


def tip_curve(income: Floats, weight: Floats, line: Floats, points: int) -> Fields:
    """Jenkins and Lambert's (1997) TIP curve: at p, the sum of share times gap over the poorest p of the population."""
    gap, share = sort_by(gaps(income, line), shares(weight))
    p = grid(points)
    return {"p": p, "tip": partial_sums(gap[::-1], share[::-1], p)}


def _log_quantiles_and_mean(income: Floats, weight: Floats, p: Floats) -> Floats:
    """The logarithm of each quantile, and last that of the mean; NaN for one that is not positive."""
    ordered, share = sort_by(income, shares(weight))
    levels = np.append(quantiles(ordered, share, p), mean(ordered, share))
    return np.log(positive(levels))


def growth_incidence(income: Floats, later: Floats, weight: Floats, points: int) -> Fields | None:
    """Ravallion and Chen's (2003) growth incidence curve: ln Q_2(p) - ln Q_1(p) for each quantile Q (equation 23).

    ``later`` is 1 on the rows of the second period. ``mean_growth`` is the same difference for the mean.
    """
    if later.all() or not later.any():
        return None
    p = grid(points)[1:-1]
    is_first, is_second = later == 0, later == 1
    before = _log_quantiles_and_mean(income[is_first], weight[is_first], p)
    after = _log_quantiles_and_mean(income[is_second], weight[is_second], p)
    growth = after - before
    return {"p": p, "growth": growth[:-1], "mean_growth": np.full(len(p), growth[-1])}


class _Period:
    """The rows of one period in `poverty_change`."""

    def __init__(self, income: Floats, weight: Floats, line: Floats, rows: Bools) -> None:
        self._income = income[rows]
        self._share = shares(weight[rows])
        self._line = line[rows]
        self.mean = positive(mean(self._income / self._line, self._share))
        """The mean of income / line, so that a line may follow prices."""

    def poverty(self, alpha: float) -> Floats:
        return fgt(self._income, self._share, self._line, alpha)

    def poverty_at_mean_of(self, other: "_Period", alpha: float) -> Floats | float:
        """Poverty once every income is rescaled to give the other period's mean, which keeps the Lorenz curve."""
        factor = other.mean / self.mean
        if not factor > 0:
            return np.nan
        return fgt(self._income * factor, self._share, self._line, alpha)


def poverty_change(income: Floats, later: Floats, weight: Floats, line: Floats, alpha: float) -> Fields | None:
    """A change in the FGT index, split into growth and redistribution (Datt and Ravallion 1992).

    With P(a, b) poverty at period a's mean and period b's Lorenz curve, ``growth_base`` is P(2, 1) - P(1, 1) and
    ``redistribution_base`` is P(1, 2) - P(1, 1), which leave a residual. ``growth`` and ``redistribution`` are
    Shapley's means over both base periods, which leave none.
    """
    if later.all() or not later.any():
        return None
    first = _Period(income, weight, line, later == 0)
    second = _Period(income, weight, line, later == 1)
    before = first.poverty(alpha)  # P(1, 1)
    after = second.poverty(alpha)  # P(2, 2)
    grown = first.poverty_at_mean_of(second, alpha)  # P(2, 1)
    redistributed = second.poverty_at_mean_of(first, alpha)  # P(1, 2)
    return {
        "change": after - before,
        "growth": ((grown - before) + (after - redistributed)) / 2,
        "redistribution": ((redistributed - before) + (after - grown)) / 2,
        "growth_base": grown - before,
        "redistribution_base": redistributed - before,
        "residual": (after - grown) - (redistributed - before),
    }


def chronic_poverty(income: Floats, person: Labels, weight: Floats, line: Floats, alpha: float) -> Fields:
    """Poverty in a panel, split into a chronic and a transient part (after equations 32 to 34).

    Total poverty is the FGT index of all rows. Chronic poverty is that of each person's weighted mean of income / line,
    and transient poverty is the rest.
    """
    person = person.compact()
    share = shares(weight)
    person_share, shortfall = subgroup_means(person.codes, (line - income) / line, share)
    # A mean that is on the line up to rounding is not poor. The rounding grows with the terms that cancel.
    mean_distance = subgroup_means(person.codes, np.abs(line - income) / line, share)[1]
    rounding = ON_THE_LINE + ROUNDING * mean_distance
    chronic_gap = np.where(shortfall > rounding, shortfall, 0.0)
    total = fgt(income, share, line, alpha)
    chronic = dot(fgt_terms(chronic_gap, alpha), person_share) / person_share.sum()
    return {
        "total": total,
        "chronic": chronic,
        "transient": total - chronic,
        "n": len(income),
        "n_persons": len(person_share),
    }
