"""The Gini, Bonferroni and Zenga point measures, and the indices that average them (Zenga and Valli, section 2).

At each distinct income the population splits into a lower part (at or below it) and an upper part. Bonferroni's
measure compares the lower mean with the overall mean, and Zenga's compares it with the upper mean; at the top income,
the upper part is that income itself. Tied rows share one value.
"""

from functools import cached_property

import numpy as np

from duckstrata._kernels.base.arrays import (
    ROUNDING,
    Fields,
    Floats,
    Ints,
    cumulative,
    dot,
    following,
    mean,
    positive,
    preceding,
    shares,
)
from duckstrata._kernels.base.ordering import pick, sort_by, tie_ends, tie_starts
from duckstrata._kernels.inequality.quantiles import grid

MEASURES = ("gini", "bonferroni", "zenga")


class Parade:
    """Sorted incomes, with what lies below and above each row's income."""

    def __init__(self, ordered: Floats, share: Floats) -> None:
        self.income = ordered
        self.share = share
        self.mean = positive(mean(ordered, share))[..., None]
        # Measuring from the lowest income keeps the small differences between nearly equal means.
        self.excess = ordered - ordered[..., :1]
        self.mean_excess = dot(self.excess, share)[..., None]
        self.last = tie_ends(ordered)
        self.lower = pick(cumulative(share), self.last)

    @cached_property
    def first(self) -> Ints | None:
        return None if self.last is None else tie_starts(self.income)

    @cached_property
    def below(self) -> Floats:
        return pick(preceding(self.share), self.first)

    @cached_property
    def upper(self) -> Floats:
        return pick(following(self.share), self.last)

    @cached_property
    def lower_excess(self) -> Floats:
        """The lower mean, less the lowest income."""
        return np.where(self.lower != 0, pick(cumulative(self.excess * self.share), self.last) / self.lower, 0.0)

    @cached_property
    def upper_excess(self) -> Floats:
        """The upper mean, less the lowest income."""
        total = pick(following(self.excess * self.share), self.last)
        return np.where(self.upper != 0, total / self.upper, self.excess)

    @property
    def upper_mean(self) -> Floats:
        return self.upper_excess + self.income[..., :1] + 0 * self.mean

    def tied_others(self, midranks: bool) -> Floats:
        """Equation 19's (n_h - 1) / N, with the weights rescaled to mean 1; n_h / N under mid-ranks."""
        return self.lower - self.below - (0 if midranks else 1 / np.count_nonzero(self.share, axis=-1, keepdims=True))

    def bonferroni(self) -> Floats:
        return np.where(self.income < self.income[..., -1:], self.mean_excess - self.lower_excess, 0.0) / self.mean

    def zenga(self) -> Floats:
        return (self.upper_excess - self.lower_excess) / self.upper_mean

    def gini(self) -> Floats:
        """A row is not compared with itself, so the tied rows' share counts times 1 - 1 / their number."""
        rows = 1 if self.last is None or self.first is None else self.last - self.first + 1
        others = (self.lower - self.below) * (1 - 1 / rows)
        return 2 * self.lower * self.bonferroni() - others * (self.mean_excess - self.excess) / self.mean


def bonferroni(income: Floats, weight: Floats) -> Floats:
    """The weighted mean over rows of 1 - (mean of those at or below the row) / (overall mean). See Zenga and Valli."""
    parade = Parade(*sort_by(income, shares(weight)))
    return dot(parade.bonferroni(), parade.share)


def zenga(income: Floats, weight: Floats) -> Floats:
    """The weighted mean over rows of 1 - (mean of those at or below) / (mean of those above). See Zenga and Valli."""
    parade = Parade(*sort_by(income, shares(weight)))
    return dot(parade.zenga(), parade.share)


def inequality_curve(income: Floats, weight: Floats, points: int) -> Fields | None:
    """The paper's step diagrams: at p, the measures of the first income whose cumulative share reaches p."""
    parade = Parade(*sort_by(income, shares(weight)))
    if np.isnan(parade.mean[0]):
        return None
    p = grid(points)[1:]
    at = np.append(np.searchsorted(parade.lower, p[:-1] - ROUNDING), -1)
    return {"p": p, **{measure: getattr(parade, measure)()[at] for measure in MEASURES}}
