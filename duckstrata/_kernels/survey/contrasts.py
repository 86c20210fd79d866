"""The difference or the ratio of two estimates, with its interval and its test."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING
from duckstrata._kernels.survey.adjusted import t_quantile
from duckstrata._kernels.survey.estimates import Estimate
from duckstrata._kernels.survey.intervals import ImplicateEstimate, Pooled, describe, pool
from duckstrata._kernels.survey.sample import Sample, combined

TEST_LEVEL = 0.95
"""An adjusted p-value agrees with the interval at this level, whichever is asked for."""
_TOGETHER = 0.5
"""Two estimates move together if their correlation is above this."""
_Arms = tuple[float, float]


def _if_equal(as_ratio: bool) -> float:
    """The value of a ratio or a difference of two equal numbers."""
    return 1.0 if as_ratio else 0.0


def _compared(value: float, reference: float, as_ratio: bool) -> tuple[float, float]:
    """A difference or a ratio, and the size of its rounding. Two numbers that differ by no more are equal."""
    if as_ratio:
        result = value / (reference or np.nan)
        noise = ROUNDING * abs(result)
    else:
        result = value - reference
        noise = ROUNDING * max(abs(value), abs(reference))
    if abs(result - _if_equal(as_ratio)) <= noise:
        return _if_equal(as_ratio), noise
    return result, noise


def contrast(sample: Sample, value: Estimate, reference: Estimate, as_ratio: bool = False) -> Estimate:
    """A difference or a ratio, whose error includes the covariance of the two."""
    result, noise = _compared(value.value, reference.value, as_ratio)
    found = Estimate(result, value.rows, value.weight, value.n, value.ranked_by, noise=noise)
    if value.scores is None or reference.scores is None or np.isnan(result):
        return found
    own = value.scores
    other = reference.scores
    # The derivatives of the result in the value, and in the reference.
    in_value = 1 / reference.value if as_ratio else 1.0
    in_reference = -result / reference.value if as_ratio else -1.0
    found.scores = lambda: combined((in_value, own()), (in_reference, other()))
    found.inflation = sample.sampling.inflation(value.rows, reference.rows)
    if value.replicates is not None and reference.replicates is not None:
        found.replicates = (np.divide if as_ratio else np.subtract)(value.replicates, reference.replicates)
    return found


def p_value(distance: float, se: float, df: int) -> float:
    """The two-sided p-value of an estimate at this distance from the null value, by the t distribution."""
    from scipy.special import stdtr

    return float(2 * stdtr(df if df > 0 else np.nan, -np.divide(abs(distance), se)))


def _arms(pooled: Pooled) -> _Arms:
    return pooled.estimate - pooled.ci_low, pooled.ci_high - pooled.estimate


def p_value_of(sample: Sample, pooled: Pooled) -> float:
    """The test against zero that agrees with an estimate's own interval."""
    down, up = _arms(pooled)
    arm = down if pooled.estimate > 0 else up
    error = pooled.se if sample.interval == "t" else arm / t_quantile(sample.level, pooled.df)
    return p_value(pooled.estimate, error, pooled.df)


def _recovered(a: float, b: float, correlation: float) -> float:
    """An arm of a difference, from one side's arm a and the other side's opposite arm b.

    By Zou and Donner (2008) it is sqrt(a^2 + b^2 - 2 r a b), where r is the correlation of the two sides.
    """
    return float(np.hypot(a - correlation * b, np.sqrt(1 - correlation**2) * b))


def _recovered_ratio(value: Pooled, reference: Pooled, correlation: float) -> tuple[float, float]:
    """The ratios R at which the recovered interval of value - R x reference just reaches 0, as in Fieller's method.

    Unlike logarithms, this allows a value of 0. An end is NaN where the reference may be 0, so that there is none.
    """
    # The work is done on the sizes of the two, in units of the reference. A negative side has its arms swapped.
    signs = np.where([value.estimate < 0, reference.estimate < 0], -1, 1)
    unit = abs(reference.estimate)
    a = abs(value.estimate) / unit
    a_down, a_up = np.array(_arms(value)[:: signs[0]]) / unit
    b_down, b_up = np.array(_arms(reference)[:: signs[1]]) / unit
    correlation *= signs.prod()

    def roots(a_arm: float, b_arm: float) -> tuple[float, float]:
        """The two R that solve (a - R)^2 = a_arm^2 + R^2 b_arm^2 - 2 correlation R a_arm b_arm, the smaller first."""
        square = 1 - b_arm**2
        middle = a - correlation * a_arm * b_arm
        last = a**2 - a_arm**2
        outer = middle + np.sqrt(np.maximum(middle**2 - square * last, 0))
        smaller = last / outer if last else 0.0
        larger = outer / square if square > 0 else np.nan
        return smaller, larger

    _, high = roots(a_up, b_down)
    if a_down <= a:
        low, _ = roots(a_down, b_up)
    elif np.isfinite(high):  # the value may be negative, and the lowest ratio then has the smallest reference
        low, _ = roots(a_down, b_down)
    else:
        low = np.nan
    return (low, high) if signs.prod() > 0 else (-high, -low)


class Result(NamedTuple):
    contrast: Pooled
    value: float
    reference: float
    p_value: float


@dataclass
class Comparison:
    """One measure on two sides, gathered over the implicates."""

    sample: Sample
    as_ratio: bool
    is_baseline: bool = False
    """Whether the sides are two incomes of the same rows."""
    values: list[ImplicateEstimate] = field(default_factory=list)
    references: list[ImplicateEstimate] = field(default_factory=list)
    contrasts: list[ImplicateEstimate] = field(default_factory=list)

    def add(self, value: Estimate, own: ImplicateEstimate, reference: Estimate, other: ImplicateEstimate) -> None:
        """One implicate's two sides, each with its description."""
        self.values.append(own)
        self.references.append(other)
        found = contrast(self.sample, value, reference, self.as_ratio)
        self.contrasts.append(describe(self.sample, found, int(min(own.df, other.df))))

    def _correlation(self, value: Pooled, reference: Pooled, both: Pooled) -> float:
        """The correlation of the two sides, from their errors and their contrast's. It is 0 if a side has no error."""
        a = value.se
        b = reference.se
        if self.as_ratio:  # the errors that each side gives the ratio
            a = a / reference.estimate
            b = b * both.estimate / reference.estimate
        if not (a and b):
            return 0.0
        # This is (a^2 + b^2 - se^2) / (2 a b), without squares that could overflow.
        return float(np.clip((a / b + b / a - (both.se / a) * (both.se / b)) / 2, -1, 1))

    def result(self) -> Result:
        """The pooled contrast and its test. An adjusted interval is recovered from the two sides' own intervals.

        Unequal arms do not cancel, so that would hide every small reform. Where the sides move together, and not in
        steps, the interval therefore comes from the contrast's own contributions.
        """
        value = pool(self.sample, self.values)
        reference = pool(self.sample, self.references)
        estimate, _ = _compared(value.estimate, reference.estimate, self.as_ratio)
        both = pool(self.sample, self.contrasts, estimate)
        distance = both.estimate - _if_equal(self.as_ratio)
        if self.sample.interval == "t" or np.isnan(both.se):
            return Result(both, value.estimate, reference.estimate, p_value(distance, both.se, both.df))
        correlation = self._correlation(value, reference, both)
        is_heaped = any(each.adjustment.is_heaped for each in (*self.values, *self.references))
        if correlation > _TOGETHER and not is_heaped:
            down, up = _arms(both)
            if not self.is_baseline:  # in a panel, a large income can fall as well as rise
                down = up = max(down, up)
                both = both._replace(ci_low=both.estimate - down, ci_high=both.estimate + up)
        else:
            margin = 1.0
            if is_heaped:
                correlation = min(correlation, 0.0)  # two steps of equal size do not cancel either
                margin = 1 + 1e-9  # an end that just reaches the next heap is no finding
            value_down, value_up = _arms(value)
            reference_down, reference_up = _arms(reference)
            down = margin * _recovered(value_down, reference_up, correlation)
            up = margin * _recovered(value_up, reference_down, correlation)
            distance, _ = _compared(value.estimate, reference.estimate, as_ratio=False)
            low, high = distance - down, distance + up
            if self.as_ratio:
                low, high = np.multiply(_recovered_ratio(value, reference, correlation), [1 / margin, margin])
            both = both._replace(ci_low=low, ci_high=high)
        error = (down if distance > 0 else up) / t_quantile(self.sample.level, both.df)
        return Result(both, value.estimate, reference.estimate, p_value(distance, error, both.df))


def widened(own: Result, like: Result, level: float, as_ratio: bool) -> Result:
    """A result whose arms are at least as many standard errors long as another's."""
    both = own.contrast
    other = like.contrast
    if not other.se > 0:
        return own
    down, up = np.fmax(_arms(both), np.multiply(_arms(other), both.se / other.se))
    distance = both.estimate - _if_equal(as_ratio)
    chance = p_value(distance, (down if distance > 0 else up) / t_quantile(level, both.df), both.df)
    return own._replace(contrast=both._replace(ci_low=both.estimate - down, ci_high=both.estimate + up), p_value=chance)
