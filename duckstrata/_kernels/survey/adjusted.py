"""The adjusted interval of one estimate in one implicate, and where the t interval is known to fail."""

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


class Adjustment(NamedTuple):
    """``down`` and ``up`` are the interval's arms. For a rate they are only what heaps add to Korn and Graubard's."""

    down: float = np.nan
    up: float = np.nan
    rate_size: float | None = None
    """For a rate, Kish's size, raised by the finite population correction."""
    least: float = -np.inf
    most: float = np.inf
    is_heaped: bool = False
    may_be_zero: bool = False


def t_quantile(level: float, df: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + level) / 2)) if df > 0 else np.nan


def korn_graubard(rate: float, se: float, df: int, n: int, size: float, level: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, at the size of the simple sample that would be as precise."""
    from scipy.special import betaincinv

    if np.isnan(se):
        return np.nan, np.nan
    rate = min(max(rate, 0.0), 1.0)
    size = rate * (1 - rate) / se**2 if se > 1e-12 and 0 < rate < 1 else size
    if np.isinf(size):  # a census
        return rate, rate
    size *= (t_quantile(level, max(n - 1, df)) / t_quantile(level, df)) ** 2
    low = betaincinv(size * rate, size * (1 - rate) + 1, (1 - level) / 2) if rate > 0 else 0 * size
    high = betaincinv(size * rate + 1, size * (1 - rate), (1 + level) / 2) if rate < 1 else 1 + 0 * size
    return float(low), float(high)


def _as_rate(estimate: Estimate) -> tuple[Bools, Floats] | None:
    """For a mean or a ratio in which each row counts wholly or not at all: which rows count, and their weights."""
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
        if not (((part[some] == 0) | (part[some] == whole[some])) & (whole[some] >= 0)).all():
            return None
    return part != 0, cell.weight * whole


def _rate_size(sample: Sample, estimate: Estimate) -> float | None:
    if (rate := _as_rate(estimate)) is None:
        return None
    return float(np.divide(effective_size(rate[1]), sample.sampling.finite_population_correction(estimate.rows)))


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
    if (rate := _as_rate(estimate)) is not None:
        counts = rate[0]
        is_used = rate[1] > 0
        if min(np.count_nonzero(counts & is_used), np.count_nonzero(~counts & is_used)) < _FEW_ROWS:
            return True
    return _has_heaped_line(estimate) or _has_heaped_quantile(estimate)


def _skewness(sample: Sample, estimate: Estimate) -> float:
    """That of the PSUs' contributions to the variance or, under replicates, of the households'.

    A relative line's own error is left out, since a part of the rows cannot see all that set the line.
    """
    assert estimate.scores
    scores = replace(estimate.scores(), lines={})
    if sample.calibrations:
        scores = sample.on_all(scores)
    values = scores.values / (np.abs(scores.values).max(initial=0) or 1.0)
    if isinstance(sample.sampling, Design):
        squares, cubes = (sample.sampling.moment(scores.rows, values, power) for power in (2, 3))
    else:
        totals = sum_by(sample.households(scores.rows, estimate.ranked_by[scores.rows]), values)
        squares = (totals * totals).sum()
        cubes = (totals * totals * totals).sum()
    return float(cubes / squares**1.5) if squares > 0 else 0.0


def skewed_arms(sample: Sample, estimate: Estimate, se: float, t: float) -> tuple[float, float]:
    """The t interval's arms, one stretched: where a few PSUs carry the variance, another sample may hold a larger."""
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
    (above_low, above_high), (below_low, below_high) = factors
    return estimate.value * np.exp(-np.hypot(above_low, below_high)), estimate.value * np.exp(
        np.hypot(above_high, below_low)
    )


def _ends_over_lines(sample: Sample, estimate: Estimate, df: int) -> tuple[float, float]:
    """From the lower end at the lowest line in each median's Woodruff interval, to the upper end at the highest."""
    cell = estimate.cell
    statistic = estimate.statistic
    assert cell and statistic
    t = t_quantile(sample.level, df)
    step = int(np.ceil(np.nan_to_num(t) / HEAP_STEP))
    found = []
    for side in (0, 1):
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
    t = t_quantile(sample.level, df)
    value = estimate.value
    shape = estimate.shape
    cell = estimate.cell
    rate_size = _rate_size(sample, estimate)
    is_heaped = _has_heaped_quantile(estimate)
    reaches: list[tuple[float, float] | None] = []
    if len(shape.quantiles) == 1 or is_heaped:
        reaches.append(_quantile_ends(estimate, t))
    elif rate_size is None:
        down, up = skewed_arms(sample, estimate, se, t)
        reaches.append((value - down, value + up))
    if cell is None:
        return Adjustment(down, up)
    if shape.tail and rate_size is None:
        reaches.append(top_tail.interval(estimate, t))
    if _has_heaped_line(estimate):
        is_heaped = True
        reaches.append(_ends_over_lines(sample, estimate, df))
    ends = np.ravel([(value, value), *filter(None, reaches)])
    has_negatives = estimate.ranked_by[cell.rows].min() < 0
    return Adjustment(
        down=float(value - ends[::2].min()),
        up=float(ends[1::2].max() - value),
        rate_size=rate_size,
        least=shape.least if shape.is_least_firm or not has_negatives else -np.inf,
        most=np.inf if has_negatives else shape.most,
        is_heaped=is_heaped,
        may_be_zero=shape.is_between_means and not equal_means.p_value(cell, df) < 1 - sample.level,
    )
