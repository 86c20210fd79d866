"""Poverty measures. A row is poor when its income is below its line, and its gap is 1 - income / line.

A negative income has a gap above 1, which is kept.
"""

import numpy as np

from duckstrata._kernels.base.arrays import ON_THE_LINE, ROUNDING, Bools, Fields, Floats, dot, mean, positive, shares
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.base.subgroups import Labels, subgroup_means
from duckstrata._kernels.inequality.gini import pair_sum
from duckstrata._kernels.inequality.quantiles import grid, partial_sums, quantiles, weighted_quantile


def is_poor(income: Floats, line: Floats) -> Bools:
    return income < line * (1 - ON_THE_LINE)


def gaps(income: Floats, line: Floats) -> Floats:
    return np.where(is_poor(income, line), line - income, 0) / line


def fgt_terms(gap: Floats, alpha: float) -> Floats:
    return gap**alpha if alpha else (gap > 0).astype(float)


def _up_to_last_poor(income: Floats, line: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Under replicates the rows are sorted, so most of them come after the last that is poor under any line."""
    if income.ndim == weight.ndim:
        return income, line, weight
    end = 1 + np.flatnonzero(income < np.fmax.reduce(line, axis=None)).max(initial=0)
    return income[:end], line[..., :end] if np.ndim(line) else line, weight[..., :end]


def fgt(income: Floats, weight: Floats, line: Floats, alpha: float) -> Floats:
    """Foster, Greer and Thorbecke: the mean of the gaps to the power alpha, counting only the poor."""
    share = shares(weight)
    whole = dot(np.ones(share.shape[-1]), share)  # so that the rate is exactly 1 if all are poor
    income, line, share = _up_to_last_poor(income, line, share)
    return dot(fgt_terms(gaps(income, line), alpha), share) / whole


def watts_terms(income: Floats, line: Floats) -> Floats:
    return np.where(is_poor(income, line), np.maximum(np.log(line) - np.log(income), 0), 0)


def watts(income: Floats, weight: Floats, line: Floats) -> Floats:
    return dot(watts_terms(income, line), shares(weight))


def sst(income: Floats, weight: Floats, line: Floats) -> Floats:
    """Sen, Shorrocks and Thon: the mean gap times 1 plus the Gini index of everyone's gaps."""
    surplus, share = sort_by(-gaps(income, line), shares(weight))  # negated, so that sorted incomes need no new sort
    return pair_sum(surplus, share) - dot(surplus, share)


def median_poverty_gap(income: Floats, weight: Floats, line: Floats) -> Floats:
    """The median gap of the poor; undefined when nobody is poor."""
    income, line, weight = _up_to_last_poor(income, line, weight)
    poor = weight * is_poor(income, line)
    return np.where(poor.any(axis=-1), -weighted_quantile(-gaps(income, line), poor), np.nan)


def poverty_line(income: Floats, weight: Floats, share: float) -> Floats:
    return share * weighted_quantile(income, weight)


def tip_curve(income: Floats, weight: Floats, line: Floats, points: int) -> Fields:
    """Jenkins and Lambert: the gaps cumulated from the largest down."""
    gap, share = sort_by(gaps(income, line), shares(weight))
    return {"p": grid(points), "tip": partial_sums(gap[::-1], share[::-1], grid(points))}


def growth_incidence(income: Floats, later: Floats, weight: Floats, points: int) -> Fields | None:
    """Ravallion and Chen: the change in the log of each quantile, and in the log of the mean."""
    if later.all() or not later.any():
        return None
    p = grid(points)[1:-1]
    logs = []
    for period in (later == 0, later == 1):
        ordered, share = sort_by(income[period], shares(weight[period]))
        logs.append(np.log(positive(np.append(quantiles(ordered, share, p), mean(ordered, share)))))
    growth = logs[1] - logs[0]
    return {"p": p, "growth": growth[:-1], "mean_growth": np.full(len(p), growth[-1])}


def poverty_change(income: Floats, later: Floats, weight: Floats, line: Floats, alpha: float) -> Fields | None:
    """Datt and Ravallion's parts, and their Shapley means. Means are of income / line, so a line may follow prices."""
    if later.all() or not later.any():
        return None
    periods = [(income[at], shares(weight[at]), line[at]) for at in (later == 0, later == 1)]
    first, second = (positive(mean(y / z, share)) for y, share, z in periods)
    before, after = (fgt(*period, alpha) for period in periods)
    grown, reshaped = (
        fgt(y * factor, share, z, alpha) if factor > 0 else np.nan
        for (y, share, z), factor in zip(periods, (second / first, first / second), strict=True)
    )
    return {
        "change": after - before,
        "growth": ((grown - before) + (after - reshaped)) / 2,
        "redistribution": ((reshaped - before) + (after - grown)) / 2,
        "growth_base": grown - before,
        "redistribution_base": reshaped - before,
        "residual": (after - grown) - (reshaped - before),
    }


def chronic_poverty(income: Floats, person: Labels, weight: Floats, line: Floats, alpha: float) -> Fields:
    """Chronic poverty is FGT of each person's weighted mean of income / line; transient poverty is the rest."""
    person = person.compact()
    share = shares(weight)
    sizes, shortfall = subgroup_means(person.codes, (line - income) / line, share)
    # A mean that is on the line up to rounding is not poor. The rounding grows with the terms that cancel.
    slack = ON_THE_LINE + ROUNDING * subgroup_means(person.codes, np.abs(line - income) / line, share)[1]
    total = fgt(income, share, line, alpha)
    chronic = dot(fgt_terms(np.where(shortfall > slack, shortfall, 0.0), alpha), sizes) / sizes.sum()
    return {"total": total, "chronic": chronic, "transient": total - chronic, "n": len(income), "n_persons": len(sizes)}
