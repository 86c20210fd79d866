"""From the estimates of each implicate to one estimate, standard error and interval."""

from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Floats, effective_size, shares
from duckstrata._kernels.inequality.quantiles import quantile
from duckstrata._kernels.survey.estimates import MEAN, Cell, Estimate, standard_error
from duckstrata._kernels.survey.sample import Sample

_REACH, _FURTHEST = 50, 4.8
"""Chosen on benchmarks/survey_coverage.py. The second keeps an interval under three times as wide."""


class Piece(NamedTuple):
    """What is kept of one implicate's estimate. ``down`` and ``up`` are the two arms of its adjusted interval."""

    value: float
    se: float
    df: int
    n: int
    down: float = np.nan
    up: float = np.nan
    simple_se: float = np.nan
    rate_size: float | None = None
    """For a rate, Kish's size, raised by the finite population correction."""


class Pooled(NamedTuple):
    estimate: float
    se: float
    ci_low: float
    ci_high: float
    df: int
    n: int
    deff: float


def _t(level: float, df: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + level) / 2)) if df > 0 else np.nan


def _woodruff(sample: Sample, estimate: Estimate, df: int) -> tuple[float, float]:
    """The quantiles at the ends of an interval for the share below. Each end takes the share on its own side of a
    heap."""
    assert estimate.statistic and estimate.data
    income, share, p = estimate.data["income"], shares(estimate.weight), estimate.statistic.p
    at, ends = quantile(income, share, p), []
    for sign, below in ((-1, income < at), (1, income <= at)):
        indicator = np.zeros(len(sample.weight))
        indicator[estimate.rows] = below
        [(rate,)] = Cell(sample, {"income": indicator}, estimate.rows).estimates([MEAN])
        reached = p + sign * _t(sample.level, df) * standard_error(sample, rate)
        ends.append(quantile(income, share, reached) if 0 < p < 1 and np.isfinite(reached) else np.nan)
    factor = estimate.value / at if at else 1.0  # a poverty line is a share of one
    return float(factor * (at - ends[0])), float(factor * (ends[1] - at))


def _skewed(contributions: Floats, level: float, df: int) -> tuple[float, float]:
    """The two arms in standard errors. Where a few PSUs carry the variance, the next sample may hold a larger one."""
    u = contributions / (np.abs(contributions).max() or 1.0)
    squares, near = u * u, _t(level, df)
    if not squares.any():
        return near, near
    skew = (squares * u).sum() / squares.sum() ** 1.5
    far = near * min(1 + _REACH * abs(skew) ** 3, _FURTHEST)
    return (near, far) if skew > 0 else (far, near)


def _rate_size(sample: Sample, estimate: Estimate) -> float | None:
    """A rate is a mean or a ratio in which each row counts wholly or not at all."""
    statistic, data, weight = estimate.statistic, estimate.data or {}, estimate.weight
    if statistic and statistic.nature == "mean":
        part, whole = statistic.influence(**data, weight=shares(weight)), 1
    elif "denominator" in data:
        part, whole = data["income"], data["denominator"]
    else:
        return None
    if not (((part == 0) | (part == whole)) & (whole >= 0)).all():
        return None
    return float(np.divide(effective_size(weight * whole), sample.sampling.finite_population_correction(estimate.rows)))


def describe(sample: Sample, estimate: Estimate, df: int, with_deff: bool = False) -> Piece:
    piece = Piece(estimate.value, standard_error(sample, estimate), df, estimate.n)
    if estimate.scores is None:
        return piece
    if with_deff:
        piece = piece._replace(simple_se=sample.simple_error(estimate.scores(), estimate.weight))
    if sample.interval == "t":
        return piece
    if estimate.statistic and estimate.statistic.nature == "quantile":
        down, up = _woodruff(sample, estimate, df)
        return piece._replace(down=down, up=up)
    down, up = _skewed(sample.contributions(estimate.scores()), sample.level, df)
    return piece._replace(down=down * piece.se, up=up * piece.se, rate_size=_rate_size(sample, estimate))


def _korn_graubard(rate: float, se: float, df: int, n: int, size: float, level: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, at the size of the simple sample that would be as precise."""
    from scipy.special import betaincinv

    if np.isnan(se):
        return np.nan, np.nan
    rate = min(max(rate, 0.0), 1.0)
    size = rate * (1 - rate) / se**2 if se > 1e-12 and 0 < rate < 1 else size
    if np.isinf(size):  # a census
        return rate, rate
    size *= (_t(level, max(n - 1, df)) / _t(level, df)) ** 2
    low = betaincinv(size * rate, size * (1 - rate) + 1, (1 - level) / 2) if rate > 0 else 0 * size
    high = betaincinv(size * rate + 1, size * (1 - rate), (1 + level) / 2) if rate < 1 else 1 + 0 * size
    return float(low), float(high)


def _root_mean_square(values: list[float]) -> float:
    return values[0] if len(values) == 1 else float(np.hypot.reduce(values) / np.sqrt(len(values)))


def pool(sample: Sample, pieces: list[Piece], value: float | None = None) -> Pooled:
    """Rubin's rules, with Barnard and Rubin's degrees of freedom. ``value`` takes the place of the mean of the
    estimates."""
    m = len(pieces)
    complete = min((piece.df for piece in pieces if piece.df >= 0), default=0)  # -1 where the domain has no row
    centre = sum(piece.value / m for piece in pieces)
    se = within = _root_mean_square([piece.se for piece in pieces])
    between, df, n = 0.0, complete, round(sum(piece.n for piece in pieces) / m)
    if m > 1:
        between = float(np.hypot.reduce([piece.value - centre for piece in pieces]) * np.sqrt((1 + 1 / m) / (m - 1)))
        se = float(np.hypot(within, between))
        if complete > 0 and se > 0:
            lost = (between / se) ** 2
            observed = complete * (complete + 1) / (complete + 3) * (1 - lost)
            df = max(int(1 / (lost**2 / (m - 1) + 1 / observed)), 1) if observed > 0 else 1
    value, t, sizes = centre if value is None else value, _t(sample.level, df), [piece.rate_size for piece in pieces]
    if sample.interval == "t":
        low, high = value - t * se, value + t * se
    elif None not in sizes:
        low, high = _korn_graubard(value, se, df, n, sizes[0] or 0.0, sample.level)
    else:
        widen = t / _t(sample.level, complete)
        down, up = (
            np.hypot(widen * _root_mean_square([getattr(p, arm) for p in pieces]), t * between)
            for arm in ("down", "up")
        )
        low, high = value - down, value + up
    simple = _root_mean_square([piece.simple_se for piece in pieces])
    return Pooled(value, se, low, high, df, n, (se / simple) ** 2 if simple > 0 else np.nan)
