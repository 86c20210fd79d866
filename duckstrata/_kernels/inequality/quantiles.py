"""Quantiles, the Lorenz curve and income shares.

A quantile is the first income whose cumulative weight passes p; where the weight hits p exactly, it is the midpoint
of that income and the next. With unit weights that is SQL's median. Shares split the row on their boundary.
"""

import numpy as np

from duckstrata._kernels.base.arrays import (
    ROUNDING,
    Fields,
    Floats,
    cumulative,
    dot,
    given,
    just_above,
    mean,
    positive,
    preceding,
    shares,
)
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.base.ordering import run_starts, sort_by

_BLOCK = 1024


def _around(share: Floats, p: float) -> tuple[slice, Floats]:
    """Some rows outside which no running total comes near p, and the running totals on them.

    Totals of blocks find those rows, and cost a tenth as much as running totals. Replicate weights may be negative.
    """
    n = share.shape[-1]
    if n < 8 * _BLOCK:
        return slice(0, n), cumulative(share)
    starts = np.arange(0, n, _BLOCK)
    rises = np.add.reduceat(share, starts, axis=-1)
    before = preceding(rises)
    falls = np.add.reduceat(np.minimum(share, 0), starts, axis=-1) if share.min() < 0 else 0
    near = (before + falls <= p + 2 * ROUNDING) & (before + rises - falls >= p - 2 * ROUNDING)
    blocks = np.flatnonzero(near.reshape(-1, len(starts)).any(axis=0))
    first, last = (blocks[0], blocks[-1]) if len(blocks) else (0, len(starts))
    at = slice(first * _BLOCK, min((last + 1) * _BLOCK, n))
    return at, before[..., first, None] + cumulative(share[..., at])


def quantile(ordered: Floats, share: Floats, p: float) -> Floats:
    """One quantile of each sorted sample. Rows of zero weight take no part."""
    if p <= ROUNDING:
        first = last = (share != 0).argmax(axis=-1)
    elif p >= 1 - 2 * ROUNDING:
        first = last = share.shape[-1] - 1 - (share[..., ::-1] != 0).argmax(axis=-1)
    else:
        at, top = _around(share, p)
        # A negative replicate weight can take the total back, so tied rows count only once all of them are in.
        near = ordered[..., at]
        np.copyto(top[..., :-1], -np.inf, where=near[..., :-1] == near[..., 1:])
        first = at.start + (top >= p - ROUNDING).argmax(axis=-1)  # the row that reaches p
        last = at.start + (top > p + ROUNDING).argmax(axis=-1)  # the row that passes it
    ends = np.take_along_axis(np.broadcast_to(ordered, share.shape), np.stack([first, last], axis=-1), -1)
    return _midpoint(ends[..., 0], ends[..., 1])


def quantiles(ordered: Floats, share: Floats, p: Floats) -> Floats:
    """Many quantiles of one sorted sample."""
    top = cumulative(share)
    end = len(ordered) - 1
    first = np.where(p < 1, np.searchsorted(top, p - ROUNDING), end)
    last = np.where(p > 0, np.searchsorted(top, p + ROUNDING, side="right"), 0)
    return _midpoint(ordered[np.minimum(first, end)], ordered[np.minimum(last, end)])


def _midpoint(low: Floats, high: Floats) -> Floats:
    return np.where(low == high, low, low / 2 + high / 2)


def weighted_quantile(income: Floats, weight: Floats, p: float = 0.5) -> Floats:
    income, share = sort_by(income, shares(weight))
    return quantile(income, share, p)


def quantile_ratio(income: Floats, weight: Floats, high: float, low: float) -> Floats:
    income, share = sort_by(income, shares(weight))
    return quantile(income, share, high) / positive(quantile(income, share, low))


def partial_sums(values: Floats, share: Floats, p: Floats) -> Floats:
    """The weighted total of the first p of one sample: the generalised Lorenz curve, if the values are sorted."""
    return np.interp(p, np.append(0, cumulative(share)), np.append(0, cumulative(values * share)))


def grid(points: int) -> Floats:
    """0, 1/points, ... 1."""
    return np.arange(points + 1) / points


def group_bounds(groups: int, cuts: list[float] | None) -> Floats:
    """The population fractions at which quantile groups start and end."""
    return grid(groups) if cuts is None else np.array([0, *cuts, 1])


def _bounds_and_totals(income: Floats, weight: Floats, ranked_by: Floats | None, p: Floats) -> tuple[Floats, Floats]:
    """The quantiles of what ranks the rows, and the income up to each p. Rows that tie in rank share their mean."""
    if ranked_by is None:
        income, share = sort_by(income, shares(weight))
        bounds = quantiles(income, share, p)
        totals = partial_sums(income, share, p)
    else:
        ranked_by, income, share = sort_by(ranked_by, income, shares(weight))
        ends = np.append(run_starts(ranked_by), len(income))
        people = np.append(0, cumulative(share))[ends]
        money = np.append(0, cumulative(income * share))[ends]
        bounds = quantiles(ranked_by, share, p)
        totals = np.interp(p, people, money)
    totals[-1] = mean(income, share)
    return bounds, totals


def lorenz_curve(income: Floats, weight: Floats, points: int, ranked_by: Floats | None = None) -> Fields:
    """L(p): the share of all income that the lowest fraction p has. Under ``ranked_by`` it is a concentration curve."""
    bounds, totals = _bounds_and_totals(income, weight, given(ranked_by), grid(points))
    return {
        "p": grid(points),
        "quantile": bounds,
        "lorenz": totals / positive(totals[-1]),
        "generalized_lorenz": totals,
    }


def quantile_groups(
    income: Floats, weight: Floats, groups: int, ranked_by: Floats | None = None, cuts: list[float] | None = None
) -> Fields:
    """The bounds, shares and mean of each quantile group. A row on a boundary is split between its two groups."""
    ranked_by = given(ranked_by)
    fractions = group_bounds(groups, cuts)
    sizes = np.full(groups, 1 / groups) if cuts is None else np.diff(fractions)
    bounds, totals = _bounds_and_totals(income, weight, ranked_by, fractions)
    # Only the rounding of a difference of totals can put a mean outside these.
    reach = (bounds[:-1], bounds[1:]) if ranked_by is None else (income.min(), income.max())
    steps = np.diff(totals)
    if ranked_by is not None:  # a group that gets nothing shows 0
        steps[np.abs(steps) < 1e-14 * np.abs(totals[1:])] = 0
    means = np.clip(steps / sizes, *reach)
    return {
        "rank": np.arange(1, len(sizes) + 1),
        "lower_bound": bounds[:-1],
        "upper_bound": bounds[1:],
        "population_share": sizes,
        "income_share": means * sizes / positive(totals[-1]),
        "mean": means,
    }


def assign_quantiles(income: Floats, weight: Floats, groups: int, cuts: list[float] | None = None) -> Fields | None:
    """Each row's quantile group, from 1. Rows without a weight do not move the bounds, but get a group."""
    counted = weight > 0
    if not counted.any():
        return None
    ordered, share = sort_by(income[counted], shares(weight[counted]))
    bounds = quantiles(ordered, share, group_bounds(groups, cuts)[1:-1])
    return {"quantile_group": 1 + np.searchsorted(just_above(bounds), income)}


def slice_shares(share: Floats, low: float, high: float) -> Floats:
    """The part of each sorted row's share that lies between two population fractions."""
    inside = np.zeros(share.shape)
    # The shares below high, less those below low. Both are applied in place, since a stack of replicates is large.
    for level, add_or_subtract in ((high, np.add), (low, np.subtract)):
        if level == 1:  # under negative replicate weights, the running total may pass 1 before the end
            add_or_subtract(inside, share, out=inside)
        elif level > 0:
            at, top = _around(share, level)
            part = level - (top - share[..., at])
            whole = share[..., at] - np.where(part < -ROUNDING, part, 0.0)  # a negative weight may cross back
            edge = np.where(top <= level + ROUNDING, whole, np.where(part > ROUNDING, part, 0.0))
            add_or_subtract(inside[..., : at.start], share[..., : at.start], out=inside[..., : at.start])
            add_or_subtract(inside[..., at], edge, out=inside[..., at])
    return inside


def income_share(income: Floats, weight: Floats, low: float, high: float) -> Floats:
    """L(high) - L(low), where L is the Lorenz curve."""
    if low > high:
        raise InputError(f"low ({low:g}) is above high ({high:g}); for the top tenth, write low := 0.9")
    income, share = sort_by(income, shares(weight))
    return dot(income, slice_shares(share, low, high)) / positive(mean(income, share))


def _ratio(income: Floats, top: Floats, bottom: Floats) -> Floats:
    """Income under one set of shares over that under another; undefined unless the latter is positive."""
    total = dot(income, bottom)
    return dot(income, top) / np.where(total > 1e-14 * dot(np.abs(income), np.abs(bottom)), total, np.nan)


def top_to_bottom(income: Floats, weight: Floats, top: float, bottom: float) -> Floats:
    """The income of the richest fraction ``top`` over that of the poorest fraction ``bottom``."""
    income, share = sort_by(income, shares(weight))
    return _ratio(income, slice_shares(share, 1 - top, 1), slice_shares(share, 0, bottom))


def palma(income: Floats, weight: Floats) -> Floats:
    return top_to_bottom(income, weight, 0.1, 0.4)


def quintile_ratio(income: Floats, weight: Floats, method: str) -> Floats:
    """S80/S20: the income of the richest fifth over that of the poorest.

    Eurostat's form splits no row: it is income above the 0.8 quantile over income at or below the 0.2 quantile.
    """
    if method == "lorenz":
        return top_to_bottom(income, weight, 0.2, 0.2)
    income, share = sort_by(income, shares(weight))
    low = quantile(income, share, 0.2)[..., None]
    high = quantile(income, share, 0.8)[..., None]
    return _ratio(income, share * (income > just_above(high)), share * (income <= just_above(low)))
