"""What intervals and replicates need to know about a measure, beyond its estimate and its influence values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from duckstrata._kernels.base.arrays import Floats, dot, shares
from duckstrata._kernels.inequality import gini, quantiles
from duckstrata._kernels.survey import influence

Kernel = Callable[..., Floats]


@dataclass(frozen=True)
class Tail:
    """How to work a measure out under a Pareto tail. See `top_tail.py`."""

    estimate: Kernel
    influence: Kernel
    doubt: float = 1.0
    """The limits of the tail's exponent miss this many times as often as the interval is meant to."""
    heaviest: float = 0.999
    """The largest 1 / exponent. At 1 the mean is infinite."""


@dataclass(frozen=True)
class Shape:
    """A measure's bounds, and the features that decide how its interval is adjusted."""

    least: float = -np.inf
    most: float = np.inf
    """The measure's bounds. ``most`` holds only while no income is negative."""
    is_least_firm: bool = True
    """Whether ``least`` holds with negative incomes too."""
    longest_arm: float = 2.0
    """The most that skewness may stretch one arm of the t interval."""
    tail: Tail | None = None
    """For a measure that top incomes decide."""
    quantiles: tuple[float, ...] = ()
    """The quantile that the measure is a multiple of, or the two whose ratio it is."""
    other_densities: tuple[float, ...] = ()
    """Any other quantiles at which its influence values need the density."""
    is_between_means: bool = False
    """Whether it is zero when the subgroups' means are equal, and positive otherwise."""
    cuts: tuple[float, ...] | None = None
    """The fractions of the population at which the measure cuts the sorted rows. Give them only if it uses nothing but
    the total weight and income between these and any line: replicates are then quicker (`condensed.py`)."""


ANY = Shape()
POSITIVE = Shape(least=0)
FRACTION = Shape(least=0, most=1)
MEDIAN = Shape(quantiles=(0.5,), cuts=(0.5,))
PALMA = Shape(least=0, cuts=(0.4, 0.9))
POVERTY = Shape(least=0, most=1, cuts=())
WOLFSON = Shape(least=0, other_densities=(0.5,))
# These two were chosen on the tuning populations of benchmarks/adjusted_coverage.py and benchmarks/false_claims.py.
GINI = Shape(least=0, most=1, tail=Tail(gini.gini, influence.gini, doubt=2))
MEAN = Shape(tail=Tail(lambda income, weight: dot(income, shares(weight)), influence.mean, doubt=4, heaviest=0.75))


def entropy(alpha: float) -> Shape:
    """From Theil's index upwards, a few top incomes carry nearly all of the variance."""
    return Shape(least=0, longest_arm=4.8) if alpha >= 1 else POSITIVE


def income_share(low: float, high: float) -> Shape:
    estimate = partial(quantiles.income_share, low=low, high=high)
    tail = Tail(estimate, partial(influence.income_share, low=low, high=high))
    is_everyone = (low, high) == (0, 1)
    return Shape(least=0, most=1, is_least_firm=high == 1, tail=None if is_everyone else tail, cuts=(low, high))


def quintile_ratio(method: str) -> Shape:
    """Eurostat's method cuts after all the rows that tie with a quantile, however far they reach."""
    return replace(POSITIVE, cuts=(0.2, 0.8)) if method == "lorenz" else POSITIVE


def fgt(alpha: float) -> Shape:
    """Only the rate and the gap are linear in the incomes of the poor."""
    return POVERTY if alpha in (0, 1) else FRACTION


def gini_parts(method: str) -> list[Shape]:
    """The shapes of the Gini index and of its parts within groups, between them and in their overlap."""
    if method == "two_step":
        return [GINI, ANY, ANY, ANY]
    return [GINI, FRACTION, replace(FRACTION, is_between_means=True), FRACTION]


def entropy_parts(alpha: float) -> list[Shape]:
    return [entropy(alpha), entropy(alpha), replace(POSITIVE, is_between_means=True)]
