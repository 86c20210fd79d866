"""From the estimates of each implicate to one estimate, standard error and interval."""

from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.control import warn
from duckstrata._kernels.survey.adjusted import Adjustment, adjustment, korn_graubard, misleads_t, t_quantile
from duckstrata._kernels.survey.estimates import Estimate, standard_error
from duckstrata._kernels.survey.sample import Sample

# One text serves every cause and every function, so that a query shows it once.
_USE_ADJUSTED = (
    "the t interval and its test can mislead here: incomes are heaped at a quantile or at the median that sets the "
    "line, or a rate has fewer than five rows on one side; give interval := 'adjusted'"
)
_SOME_REPLICATES = (
    "an estimate is undefined under some of the replicates, as when they give all of its rows a weight of 0, so its "
    "error is NULL; merge small domains"
)
_FIRST_STAGE = (
    "fpc says that every PSU was taken, so the error is 0, though the PSUs hold several rows. Only the first stage of "
    "sampling counts: if rows were sampled within PSUs, give the PSUs as stratum, and the next stage as psu"
)


class ImplicateEstimate(NamedTuple):
    """What is kept of one implicate's estimate. ``df`` is -1 if the domain has no row in it."""

    value: float
    se: float
    df: int
    n: int
    adjustment: Adjustment = Adjustment()
    simple_se: float = np.nan
    """The error in a simple random sample, for the design effect."""


class Pooled(NamedTuple):
    """An estimate over all implicates, under the names of the result's fields."""

    estimate: float
    se: float
    ci_low: float
    ci_high: float
    df: int
    n: int
    deff: float


def describe(sample: Sample, estimate: Estimate, df: int, with_deff: bool = False) -> ImplicateEstimate:
    """Work out an estimate's error and any adjustment, and give the warnings that apply to it."""
    found = ImplicateEstimate(estimate.value, standard_error(sample, estimate), df, estimate.n)
    if estimate.scores is None:
        return found
    if found.se == 0 and sample.takes_every_cluster(estimate.rows):
        warn.get()(_FIRST_STAGE)
    if np.isnan(found.se) and estimate.replicates is not None and not np.isnan(estimate.replicates).all():
        warn.get()(_SOME_REPLICATES)
    if with_deff:
        found = found._replace(simple_se=sample.simple_error(estimate.scores(), estimate.weight))
    if sample.interval == "adjusted":
        return found._replace(adjustment=adjustment(sample, estimate, found.se, df))
    if misleads_t(estimate) and sample.sampling.finite_population_correction(estimate.rows) > 0:
        warn.get()(_USE_ADJUSTED)
    return found


def _root_mean_square(values: list[float]) -> float:
    return values[0] if len(values) == 1 else float(np.hypot.reduce(values) / np.sqrt(len(values)))


def _barnard_rubin(complete: int, implicates: int, lost: float) -> int:
    """Barnard and Rubin's (1999) degrees of freedom: 1 / (lost^2 / (m - 1) + 1 / observed), for m implicates.

    The share ``lost`` of the variance lies between the implicates. ``complete`` is the degrees of freedom of one.
    """
    observed = complete * (complete + 1) / (complete + 3) * (1 - lost)
    return max(int(1 / (lost**2 / (implicates - 1) + 1 / observed)), 1) if observed > 0 else 1


def _adjusted_ends(
    level: float, each: list[ImplicateEstimate], pooled: Pooled, between: float, complete: int
) -> tuple[float, float]:
    """The ends of the adjusted interval. Each arm is pooled as errors are, with the error ``between`` implicates."""
    adjustments = [own.adjustment for own in each if own.df >= 0] or [Adjustment()]
    t = t_quantile(level, pooled.df)
    widening = t / t_quantile(level, complete)
    down = np.hypot(widening * _root_mean_square([own.down for own in adjustments]), t * between)
    up = np.hypot(widening * _root_mean_square([own.up for own in adjustments]), t * between)
    low, high = pooled.estimate - down, pooled.estimate + up
    if all(own.rate_size is not None for own in adjustments):
        size = adjustments[0].rate_size or 0
        rate_low, rate_high = korn_graubard(pooled.estimate, pooled.se, pooled.df, pooled.n, size, level)
        low, high = np.clip([np.minimum(low, rate_low), np.maximum(high, rate_high)], 0, 1)
    if any(own.may_be_zero for own in adjustments):
        low = np.minimum(low, 0)
    least = min(pooled.estimate, *(own.least for own in adjustments))
    most = max(pooled.estimate, *(own.most for own in adjustments))
    low, high = np.clip([low, high], least, most)
    return float(low) if np.isfinite(low) else np.nan, float(high) if np.isfinite(high) else np.nan


def pool(sample: Sample, each: list[ImplicateEstimate], value: float | None = None) -> Pooled:
    """Pool m implicates by Rubin's (1987) rules. ``value``, if given, replaces the mean of their estimates.

    The variance is the mean of their variances, plus 1 + 1/m times the variance of their estimates.
    """
    m = len(each)
    complete = min((own.df for own in each if own.df >= 0), default=0)
    centre = sum(own.value / m for own in each)
    se = _root_mean_square([own.se for own in each])
    between = 0.0
    df = complete
    if m > 1:
        between = float(np.hypot.reduce([own.value - centre for own in each]) * np.sqrt((1 + 1 / m) / (m - 1)))
        se = float(np.hypot(se, between))
        if complete > 0 and se > 0:
            df = _barnard_rubin(complete, m, (between / se) ** 2)
    value = centre if value is None else value
    margin = t_quantile(sample.level, df) * se
    simple = _root_mean_square([own.simple_se for own in each])
    n = round(sum(own.n for own in each) / m)
    deff = (se / simple) ** 2 if simple > 0 else np.nan
    pooled = Pooled(value, se, value - margin, value + margin, df, n, deff)
    if sample.interval == "t":
        return pooled
    low, high = _adjusted_ends(sample.level, each, pooled, between, complete)
    return pooled._replace(ci_low=low, ci_high=high)
