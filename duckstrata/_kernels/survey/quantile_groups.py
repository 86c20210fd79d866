"""The means and income shares of quantile groups, with errors that include those of the groups' bounds.

The total below the fraction a has the influence y - m on the rows below its bound, and 0 on the rest, where m is the
mean income at the bound. A group's total is the difference of two of these.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import (
    ROUNDING,
    Fields,
    Floats,
    Ints,
    cumulative,
    dot,
    effective_size,
    given,
    mean,
    positive,
    shares,
)
from duckstrata._kernels.base.control import warn
from duckstrata._kernels.base.ordering import run_starts
from duckstrata._kernels.inequality import quantiles
from duckstrata._kernels.survey import influence, shapes, tables
from duckstrata._kernels.survey.estimates import Statistic

_NEAR = 0.15
"""Under ``ranked_by``, the mean at the bound a is that of the population within this times min(a, 1 - a) of it.

In a large sample it is that within three standard errors, so that a heap nearby plays no part.
"""
_FEW_ROWS = 5
_SMALL_GROUP = "a quantile group has fewer than five rows, so its errors are too small, or NULL; ask for fewer groups"


class _RankedRuns:
    """Sorted rows as runs that tie in rank. A run that straddles a bound is shared in proportion."""

    def __init__(self, income: Floats, share: Floats, rank: Floats) -> None:
        self._ends = np.append(run_starts(rank), len(rank))
        self._people = np.append(0, cumulative(share))[self._ends]
        self._money = np.append(0, cumulative(income * share))[self._ends]
        self._mean = mean(income, share)

    def _crossing(self, p: Floats) -> tuple[Any, Floats]:
        """The run in which the population first reaches each p, and the part of that run which lies below p.

        A negative replicate weight can take the running total back, hence its running maximum.
        """
        reached = np.maximum.accumulate(self._people)
        run = np.searchsorted(reached, np.maximum(p - ROUNDING, ROUNDING / 2)).clip(1, len(reached) - 1) - 1
        return run, ((p - self._people[run]) / (self._people[run + 1] - self._people[run])).clip(0, 1)

    def totals(self, p: Floats) -> Floats:
        """The income below each fraction p of the population, per head of the whole."""
        run, part = self._crossing(p)
        below = self._money[run] + part * (self._money[run + 1] - self._money[run])
        return np.where(p < 1, below, self._mean)

    def below(self, p: float) -> Floats:
        """The part of each row that lies below p."""
        (run,), (part,) = self._crossing(np.array([p]))
        parts = np.zeros(self._ends[-1])
        parts[: self._ends[run]] = 1
        parts[self._ends[run] : self._ends[run + 1]] = part
        return parts


def _rows_in_groups(bounds: Floats, share: Floats) -> Ints:
    """How many rows lie in each group, wholly or in part."""
    reached = cumulative(share[share > 0])
    return np.searchsorted(reached, bounds[1:] - ROUNDING) - np.searchsorted(reached, bounds[:-1] + ROUNDING) + 1


def _estimates(bounds: Floats, income: Floats, weight: Floats, ranked_by: Floats | None = None) -> Floats:
    """`_means_and_shares` under the sample's own weights, or under each of a stack of replicates."""
    if weight.ndim > 1:
        return np.array([_means_and_shares(bounds, income, own, ranked_by) for own in weight])
    if _rows_in_groups(bounds, shares(weight)).min() < _FEW_ROWS:
        warn.get()(_SMALL_GROUP)
    return _means_and_shares(bounds, income, weight, ranked_by)


def _means_and_shares(bounds: Floats, income: Floats, weight: Floats, ranked_by: Floats | None) -> Floats:
    """Each group's mean, and then its share."""
    totals = _RankedRuns(income, shares(weight), income if ranked_by is None else ranked_by).totals(bounds)
    steps = np.diff(totals)
    steps[np.abs(steps) < 1e-14 * np.abs(totals[1:])] = 0  # a group that gets nothing shows 0
    return np.column_stack([steps / np.diff(bounds), steps / positive(totals[-1])]).ravel()


def _influences_below(bounds: Floats, income: Floats, share: Floats, ranked_by: Floats | None) -> Iterator[Floats]:
    """The influence values of the total income below each bound."""
    runs = None if ranked_by is None else _RankedRuns(income, share, ranked_by)
    yield np.zeros(len(income))
    for bound in bounds[1:-1]:
        if runs is None:
            yield np.minimum(income - quantiles.quantile(income, share, bound), 0)
            continue
        reach = min(_NEAR * min(bound, 1 - bound), 3 * np.sqrt(bound * (1 - bound) / effective_size(share)))
        low, high = runs.totals(np.array([bound - reach, bound + reach]))
        yield runs.below(bound) * (income - (high - low) / (2 * reach))
    yield income


def _influences(bounds: Floats, income: Floats, weight: Floats, ranked_by: Floats | None = None) -> Iterator[Floats]:
    """The influence values of each group's mean and share. A group that lies inside one row has no error."""
    income_shares = _means_and_shares(bounds, income, weight, ranked_by)[1::2]
    below = pairwise(_influences_below(bounds, income, weight, ranked_by))
    groups = zip(below, np.diff(bounds), income_shares, _rows_in_groups(bounds, weight), strict=True)
    for (before, after), size, income_share, rows in groups:
        on_total = after - before if rows > 1 else np.full(len(income), np.nan)
        yield on_total / size
        yield (on_total - income_share * income) / dot(income, weight)


def _top_mean(low: float) -> shapes.Shape:
    """The shape of the mean above the fraction ``low``. Top incomes decide it, as they do the whole mean."""

    def estimate(income: Floats, weight: Floats) -> Floats:
        return dot(income, quantiles.slice_shares(shares(weight), low, 1)) / (1 - low)

    def values(income: Floats, weight: Floats) -> Floats:
        return influence.slice_total(income, weight, low, 1) / (1 - low)

    return shapes.Shape(tail=shapes.Tail(estimate, values, doubt=2, heaviest=0.75))


def estimate(groups: int, cuts: list[float] | None, **arguments: Any) -> Fields:
    bounds = quantiles.group_bounds(groups, cuts)
    count = len(bounds) - 1
    own_shapes = [shapes.ANY] * (2 * count)  # each group's mean, and then its share
    if given(arguments["ranked_by"]) is None:
        own_shapes[1::2] = [shapes.income_share(low, high) for low, high in pairwise(bounds.tolist())]
        own_shapes[-2] = _top_mean(float(bounds[-2])) if count > 1 else shapes.MEAN
    statistic = Statistic(partial(_estimates, bounds), partial(_influences, bounds), shapes=own_shapes, parts=2 * count)
    labels = {"rank": np.repeat(np.arange(1, count + 1), 2), "measure": ["mean", "income_share"] * count}
    return tables.estimate([statistic], labels, **arguments)
