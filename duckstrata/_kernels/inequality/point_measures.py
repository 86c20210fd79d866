"""Bonferroni's and Zenga's inequality indices, and the point measures that they and the Gini index average.

The source is section 2 of Zenga and Valli, "Decomposition by Subpopulations of Gini, Bonferroni and Zenga Inequality
Measures", and the equation numbers are theirs. Each distinct income y_h splits the population in two:

    L_h, the lower mean, is the mean of the incomes at or below y_h (equation 13);
    U_h, the upper mean, is the mean of the incomes above y_h, or y_h itself at the top income (equation 14).

A point measure says how far L_h falls short of U_h, or of the overall mean M. Its index is the weighted mean of the
point measure over all rows, and tied rows share one value. Zero and negative incomes are kept, and every result is
NaN unless M is positive.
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
    """Sorted incomes, with the share and the mean of the people below and above each one. Works along the last axis.

    Means are held as an "excess" over the lowest income, which keeps the small differences between nearly equal ones.
    """

    def __init__(self, ordered: Floats, share: Floats) -> None:
        self.income = ordered
        self.share = share
        self.mean = positive(mean(ordered, share))[..., None]
        """The overall mean M, or NaN if it is not positive."""
        self.excess = ordered - ordered[..., :1]
        self.mean_excess = dot(self.excess, share)[..., None]
        self.last = tie_ends(ordered)
        """For each row, the position of the last row with the same income. None if nothing ties."""
        self.lower = pick(cumulative(share), self.last)
        """The share of the population at or below each row's income."""

    @cached_property
    def first(self) -> Ints | None:
        """For each row, the position of the first row with the same income. None if nothing ties."""
        return None if self.last is None else tie_starts(self.income)

    @cached_property
    def below(self) -> Floats:
        """The share of the population strictly below each row's income."""
        return pick(preceding(self.share), self.first)

    @cached_property
    def upper(self) -> Floats:
        """The share of the population strictly above each row's income."""
        return pick(following(self.share), self.last)

    @cached_property
    def lower_excess(self) -> Floats:
        """The lower mean L_h, less the lowest income."""
        total = pick(cumulative(self.excess * self.share), self.last)
        total /= self.lower
        return np.where(self.lower != 0, total, 0.0)

    @cached_property
    def upper_excess(self) -> Floats:
        """The upper mean U_h, less the lowest income."""
        total = pick(following(self.excess * self.share), self.last)
        return np.where(self.upper != 0, total / self.upper, self.excess)

    @property
    def upper_mean(self) -> Floats:
        """The upper mean U_h. Adding 0 times the overall mean makes it NaN where that mean is."""
        return self.upper_excess + self.income[..., :1] + 0 * self.mean

    def tied_others(self, midranks: bool) -> Floats:
        """The share of the population that ties with each row: equation 19's (n_h - 1) / N.

        That formula counts people, so the weights are taken to have a mean of 1. Under mid-ranks it is n_h / N.
        """
        if midranks:
            return self.lower - self.below
        one_person = 1 / np.count_nonzero(self.share, axis=-1, keepdims=True)
        return self.lower - self.below - one_person

    def bonferroni(self) -> Floats:
        """Bonferroni's point measure, V_h = (M - L_h) / M (equation 17). It is exactly 0 at the top income."""
        is_below_top = self.income < self.income[..., -1:]
        return np.where(is_below_top, self.mean_excess - self.lower_excess, 0.0) / self.mean

    def zenga(self) -> Floats:
        """Zenga's point measure, I_h = (U_h - L_h) / U_h (equation 15)."""
        return (self.upper_excess - self.lower_excess) / self.upper_mean

    def gini(self) -> Floats:
        """The Gini point measure, G_h = 2 p_h V_h - (n_h - 1) / N * (M - y_h) / M (equation 19).

        Here p_h is the share at or below y_h, and V_h is Bonferroni's point measure. For m tied rows with a share s of
        the weight, (n_h - 1) / N is taken as s (1 - 1 / m). Without weights that is the paper's value, and with them
        it keeps the curve from going negative.
        """
        tied_rows: Ints | int = 1
        if self.first is not None and self.last is not None:
            tied_rows = self.last - self.first + 1
        tied_others = (self.lower - self.below) * (1 - 1 / tied_rows)
        return 2 * self.lower * self.bonferroni() - tied_others * (self.mean_excess - self.excess) / self.mean


def bonferroni(income: Floats, weight: Floats) -> Floats:
    """Bonferroni's (1930) index, in the form for tied incomes of Zenga and Valli's equations 17 and 18.

        V = sum over rows i of p_i (M - L_i) / M

    Here p_i is the row's share of the weight, M the mean income, and L_i the mean of the incomes at or below the row's.
    There is no small-sample factor: Bonferroni's own index of N distinct incomes is N / (N - 1) times this one.
    """
    parade = Parade(*sort_by(income, shares(weight)))
    return dot(parade.bonferroni(), parade.share)


def zenga(income: Floats, weight: Floats) -> Floats:
    """Zenga's (2007) index, as in Zenga and Valli's equations 13 to 16.

        I = sum over rows i of p_i (U_i - L_i) / U_i

    Here p_i is the row's share of the weight, L_i the mean of the incomes at or below the row's, and U_i the mean of
    those above it. Nobody is above the top income, so there U_i is that income itself.
    """
    parade = Parade(*sort_by(income, shares(weight)))
    return dot(parade.zenga(), parade.share)


def inequality_curve(income: Floats, weight: Floats, points: int) -> Fields | None:
    """The three point measures on a grid: at p, those of the first income whose cumulative share reaches p."""
    parade = Parade(*sort_by(income, shares(weight)))
    if np.isnan(parade.mean[0]):
        return None
    p = grid(points)[1:]
    rows = np.append(np.searchsorted(parade.lower, p[:-1] - ROUNDING), -1)  # p = 1 is the last row
    return {
        "p": p,
        "gini": parade.gini()[rows],
        "bonferroni": parade.bonferroni()[rows],
        "zenga": parade.zenga()[rows],
    }
