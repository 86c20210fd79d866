"""The adjusted interval of one estimate in one implicate, and where the t interval is known to fail.

Each cause of failure (skewness, heaps, a heavy tail) gives an interval of its own, and the adjusted one spans them all.
An "arm" is the distance from the estimate to one end of its interval. A "heap" is many rows with the same income.
See "Adjusted intervals" in docs/variance.md.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Floats, effective_size
from duckstrata._kernels.base.subgroups import sum_by
from duckstrata._kernels.inequality.quantiles import quantile
from duckstrata._kernels.survey import equal_means, heaps, top_tail
from duckstrata._kernels.survey.estimates import Estimate, standard_error
from duckstrata._kernels.survey.lines import HEAP_STEP
from duckstrata._kernels.survey.sample import Sample
from duckstrata._kernels.survey.variance import Design

_REACH = 50
"""An arm is stretched by 1 plus this times the cube of the skewness. Chosen on samples of the bundled households."""
_FEW_ROWS = 5
"""A rate's t interval fails with fewer rows than this in its numerator, or outside it."""


class Adjustment(NamedTuple):
    """What `intervals.pool` needs from one implicate to build the adjusted interval.

    ``down`` and ``up`` are the interval's arms. For a rate they are only what heaps add to Korn and Graubard's.
    """

    down: float = np.nan
    up: float = np.nan
    rate_size: float | None = None
    """For a rate, Kish's size, raised by the finite population correction."""
    least: float = -np.inf
    most: float = np.inf
    """The bounds of the values that the measure can take."""
    is_heaped: bool = False
    may_be_zero: bool = False
    """Whether the measure lies between subgroup means that do not differ significantly."""


class _Rate(NamedTuple):
    counts: Bools
    """Which rows are in the numerator."""
    weight: Floats


def t_quantile(level: float, df: float) -> float:
    """The number of standard errors in each arm of a t interval at this level."""
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + level) / 2)) if df > 0 else np.nan


def korn_graubard(rate: float, se: float, df: int, n: int, size: float, level: float) -> tuple[float, float]:
    """Korn and Graubard's (1998) interval for a rate: Clopper and Pearson's, at an effective sample size.

    That size is rate (1 - rate) / se^2, or ``size`` where the rate or its error is 0. It is then multiplied by
    (t(n - 1) / t(df))^2, for the design's degrees of freedom.
    """
    from scipy.special import betaincinv

    if np.isnan(se):
        return np.nan, np.nan
    rate = min(max(rate, 0.0), 1.0)
    if se > 1e-12 and 0 < rate < 1:
        size = rate * (1 - rate) / se**2
    if np.isinf(size):  # a census
        return rate, rate
    size *= (t_quantile(level, max(n - 1, df)) / t_quantile(level, df)) ** 2
    if np.isnan(size):  # there are no degrees of freedom
        return np.nan, np.nan
    low = betaincinv(size * rate, size * (1 - rate) + 1, (1 - level) / 2) if rate > 0 else 0.0
    high = betaincinv(size * rate + 1, size * (1 - rate), (1 + level) / 2) if rate < 1 else 1.0
    return float(low), float(high)


def _as_rate(estimate: Estimate) -> _Rate | None:
    """The estimate as a rate, if it is a mean or a ratio in which each row counts wholly or not at all."""
    cell = estimate.cell
    statistic = estimate.statistic
    if not (cell and statistic):
        return None
    if statistic.nature == "mean":
        part = statistic.influence(**cell.arguments(statistic), weight=cell.share)
        whole = np.ones(1)
    elif "denominator" in cell.data:
        part = cell.data["income"]
        whole = cell.data["denominator"]
    else:
        return None
    for some in (slice(20), slice(None)):  # the first rows nearly always settle it
        is_all_or_nothing = (part[some] == 0) | (part[some] == whole[some])
        if not (is_all_or_nothing & (whole[some] >= 0)).all():
            return None
    return _Rate(part != 0, cell.weight * whole)


def _rate_size(sample: Sample, estimate: Estimate) -> float | None:
    """For a rate, Kish's size over the finite population correction. None for any other estimate."""
    rate = _as_rate(estimate)
    if rate is None:
        return None
    correction = sample.sampling.finite_population_correction(estimate.rows)
    return float(np.divide(effective_size(rate.weight), correction))


def _has_heaped_line(estimate: Estimate) -> bool:
    cell = estimate.cell
    statistic = estimate.statistic
    return bool(cell and statistic and statistic.slope and any(median.is_heaped for median in cell.medians))


def _has_heaped_quantile(estimate: Estimate) -> bool:
    cell = estimate.cell
    return cell is not None and any(
        heaps.is_heaped(cell.sample, cell.rows, cell.data["income"], cell.share, p) for p in estimate.shape.quantiles
    )


def misleads_t(estimate: Estimate) -> bool:
    """Whether the t interval is known to fail: under heaps, or for a rate with few rows on one side."""
    rate = _as_rate(estimate)
    if rate is not None:
        is_used = rate.weight > 0
        if min(np.count_nonzero(rate.counts & is_used), np.count_nonzero(~rate.counts & is_used)) < _FEW_ROWS:
            return True
    return _has_heaped_line(estimate) or _has_heaped_quantile(estimate)


def _skewness(sample: Sample, estimate: Estimate) -> float:
    """The skewness of the PSUs' contributions to the variance or, under replicates, of the households'.

    A relative line's own error is left out, since a part of the rows cannot see all that set the line.
    """
    assert estimate.scores
    scores = replace(estimate.scores(), lines={})
    if sample.calibrations:
        scores = sample.on_all(scores)
    values = scores.values / (np.abs(scores.values).max(initial=0) or 1.0)
    if isinstance(sample.sampling, Design):
        squares = sample.sampling.moment(scores.rows, values, 2)
        cubes = sample.sampling.moment(scores.rows, values, 3)
    else:
        totals = sum_by(sample.households(scores.rows, estimate.ranked_by[scores.rows]), values)
        squares = (totals * totals).sum()
        cubes = (totals * totals * totals).sum()
    return float(cubes / squares**1.5) if squares > 0 else 0.0


def skewed_arms(sample: Sample, estimate: Estimate, se: float, t: float) -> tuple[float, float]:
    """The t interval's arms, with the one on the skewed side stretched.

    Where a few PSUs carry the variance, another sample may well hold an even larger one.
    """
    skewness = _skewness(sample, estimate)
    near = t * se
    far = near * min(1 + _REACH * abs(skewness) ** 3, estimate.shape.longest_arm)
    return (near, far) if skewness > 0 else (far, near)


def _quantile_ends(estimate: Estimate, t: float) -> tuple[float, float]:
    """Woodruff's interval. That of a ratio of two quantiles adds their logarithms' arms as if they were independent."""
    cell = estimate.cell
    assert cell
    income = cell.data["income"]
    factors = []
    for p in estimate.shape.quantiles:
        at = float(quantile(income, cell.share, p))
        ends = np.ravel(heaps.woodruff(cell.sample, cell.rows, income, cell.share, p, np.array([t])))
        if len(estimate.shape.quantiles) == 1:
            low, high = ends * (estimate.value / at if at else 1.0)  # a poverty line is a share of the quantile
            return float(low), float(high)
        factors.append(np.log(np.maximum(ends, 0) / at))
    (numerator_low, numerator_high), (denominator_low, denominator_high) = factors
    log_down = np.hypot(numerator_low, denominator_high)
    log_up = np.hypot(numerator_high, denominator_low)
    return estimate.value * np.exp(-log_down), estimate.value * np.exp(log_up)


def _ends_over_lines(sample: Sample, estimate: Estimate, df: int) -> tuple[float, float]:
    """The interval of a poverty measure whose line comes from a heaped median.

    The line is put at each end of the median's Woodruff interval in turn, and taken as known. The result spans the
    measure's intervals at those two lines.
    """
    cell = estimate.cell
    statistic = estimate.statistic
    assert cell and statistic
    t = t_quantile(sample.level, df)
    step = int(np.ceil(np.nan_to_num(t) / HEAP_STEP))
    found = []
    for side in (0, 1):  # the lower ends, and the upper
        ends = [median.heap_ends[side] if median.is_heaped else [median.value] for median in cell.medians]
        line = cell.line_from(np.array([own[min(step, len(own) - 1)] for own in ends]))
        if np.isnan(line).any():  # the median may be 0, and then nobody is poor
            found.append(0.0)
            continue
        [(moved,)] = cell.with_data(cell.data | {"line": line}).estimates([statistic])
        se = standard_error(sample, moved)
        size = _rate_size(sample, moved)
        if size is None:
            found += [moved.value - t * se, moved.value + t * se]
        else:
            found += korn_graubard(moved.value, se, df, moved.n, size, sample.level)
    return float(np.fmin.reduce(found)), float(np.fmax.reduce(found))


def adjustment(sample: Sample, estimate: Estimate, se: float, df: int) -> Adjustment:
    """The adjusted interval of an estimate with this standard error and these degrees of freedom."""
    t = t_quantile(sample.level, df)
    value = estimate.value
    shape = estimate.shape
    cell = estimate.cell
    rate_size = _rate_size(sample, estimate)
    is_heaped = _has_heaped_quantile(estimate)
    intervals: list[tuple[float, float] | None] = []
    if len(shape.quantiles) == 1 or is_heaped:
        intervals.append(_quantile_ends(estimate, t))
    elif rate_size is None:
        down, up = skewed_arms(sample, estimate, se, t)
        intervals.append((value - down, value + up))
    if cell is None:  # a contrast or a slope, of which only the scores are known
        return Adjustment(down, up)
    if shape.tail and rate_size is None:
        intervals.append(top_tail.interval(estimate, t))
    if _has_heaped_line(estimate):
        is_heaped = True
        intervals.append(_ends_over_lines(sample, estimate, df))
    lows, highs = np.transpose([(value, value), *filter(None, intervals)])
    has_negatives = estimate.ranked_by[cell.rows].min() < 0
    return Adjustment(
        down=float(value - lows.min()),
        up=float(highs.max() - value),
        rate_size=rate_size,
        least=shape.least if shape.is_least_firm or not has_negatives else -np.inf,
        most=np.inf if has_negatives else shape.most,
        is_heaped=is_heaped,
        may_be_zero=shape.is_between_means and not equal_means.p_value(cell, df) < 1 - sample.level,
    )
