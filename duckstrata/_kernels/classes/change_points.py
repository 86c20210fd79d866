"""Income thresholds as change points (D'Ambrosio, Muliere and Secchi 2003).

Below the threshold incomes follow a truncated Pareto or log-normal, and above it a Pareto. For each split the
parameters are profiled out: the best log-likelihood of either lower model is a fixed function of one ratio of running
totals, which is tabulated once. A split's share is the median over bootstrap samples of half Kish's size.
"""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, cumulative, dot, remaining, shares
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.classes.boundaries import MIN_DISTINCT, Boundaries, Distinct

MIN_SIDE = 10
"""A split leaves at least this many draws on each side, or a few close incomes would win with a spike."""
DEFAULT_DRAWS = 100
DEFAULT_LEVEL = 0.9
MAX_CLASSES = {"pareto": 4, "lognormal_pareto": 3}

_Model = Callable[[Floats, Floats], Floats]


class _ParetoTable(NamedTuple):
    """Exponential distributions cut to [0, 1]. The logs of truncated Pareto incomes follow one, once rescaled."""

    mean: Floats
    best: Floats
    """The best mean log-likelihood of data with that mean, plus the mean's logarithm."""
    rate: Floats


class _LognormalTable(NamedTuple):
    """Normal distributions cut to the values below 0."""

    ratio: Floats
    """The variance over the squared mean."""
    best: Floats
    """The best mean log-likelihood of data with that ratio, plus the logarithm of their standard deviation."""
    variance: Floats
    """In units of the uncut distribution's sigma, as is ``shortfall``."""
    shortfall: Floats
    """How far the mean is below the uncut distribution's."""


@functools.cache
def _pareto_table() -> _ParetoTable:
    rate = np.geomspace(1e5, 1e-3, 40_000)
    m = 1 / rate - np.exp(-rate) / -np.expm1(-rate)
    best = np.log(m * rate / -np.expm1(-rate)) - rate * m
    return _ParetoTable(np.append(m, 0.5), np.append(best, np.log(0.5)), np.append(rate, 0))


def _lower_pareto(logs: Floats, count: Floats) -> Floats:
    """The best mean log-likelihood of each prefix of logs that start at 0.

    The exponent is kept positive. Where the data want a negative one, its limit at 0 holds: a log-uniform.
    """
    m = np.minimum(cumulative(logs) / count / logs, 0.5)
    table = _pareto_table()
    return np.interp(m, table.mean, table.best) - np.log(m * logs)


@functools.cache
def _lognormal_table() -> _LognormalTable:
    from scipy.special import log_ndtr

    z = np.linspace(9, -30, 40_000)
    log_mass = log_ndtr(z) + np.log(2 * np.pi) / 2
    hazard = np.exp(-z * z / 2 - log_mass)
    variance = 1 - hazard * (z + hazard)
    best = (np.log(variance) - 1 + z * hazard) / 2 - log_mass
    return _LognormalTable(
        np.append(variance / (z + hazard) ** 2, 1),
        np.append(best, -1),
        np.append(variance, np.nan),
        np.append(hazard, np.nan),
    )


def _lower_lognormal(logs: Floats, count: Floats) -> Floats:
    """The best mean log-likelihood of each prefix of logs, under a normal that is cut at the prefix's last value.

    A ratio of 1 or more is best fitted by the table's limit.
    """
    centre = cumulative(logs) / count
    squared = (logs - centre) ** 2
    ratio = np.minimum((cumulative(logs * logs) / count - centre * centre) / squared, 1)
    table = _lognormal_table()
    return np.interp(ratio, table.ratio, table.best) - np.log(ratio * squared) / 2


@functools.lru_cache(4)
def _orderings(n: int) -> Floats:
    """ln(tau! (n - tau)!) for tau = 1 to n."""
    factorials = np.append(0, cumulative(np.log(np.arange(1, n + 1))))
    return (factorials + factorials[::-1])[1:]


def profile(logs: Floats, lower: _Model) -> Floats:
    """The log-likelihood, up to a constant, of a split after each of the sorted logs; -inf where none is allowed."""
    n = len(logs)
    logs = logs - logs[0]
    below = np.arange(1.0, n + 1)
    above = n - below
    excess = np.append(remaining(np.diff(logs) * above[:-1]), 0)
    scores = _orderings(n) + below * lower(logs, below) + above * (np.log(above / excess) - 1)
    scores[: MIN_SIDE - 1] = -np.inf
    scores[n - MIN_SIDE :] = -np.inf
    scores[:-1][logs[1:] == logs[:-1]] = -np.inf  # a split cannot part equal incomes
    return np.where(np.isfinite(scores), scores, -np.inf)


def _bootstrap(sample: Distinct, top: Floats, lower: _Model, draws: int, rng: "np.random.Generator") -> list[float]:
    """The best split's share in each bootstrap sample that has one. ``top`` is the sample's cumulative share."""
    size = int(sample.effective_size + 1e-6) // 2
    if size < 2 * MIN_SIDE:
        return []
    logs = np.log(sample.income)
    found = []
    for _ in range(draws):
        checkpoint()
        spacings = np.cumsum(rng.standard_exponential(size + 1))  # sorted uniforms, without a sort
        scores = profile(logs[np.searchsorted(top[:-1], spacings[:-1] / spacings[-1])], lower)
        best = int(scores.argmax())
        if scores[best] > -np.inf:
            found.append((best + 1) / size)
    return found


def _search(sample: Distinct, method: str, max_classes: int, draws: int, seed: int, level: float) -> list[Fields]:
    """Each threshold with its interval. Later ones split the incomes above the last, Pareto against Pareto."""
    total = sample.share.sum()
    passed = 0.0
    points = list[Fields]()
    while len(points) + 1 < max_classes and len(sample) >= MIN_DISTINCT:
        lower = _lower_lognormal if method == "lognormal_pareto" and not points else _lower_pareto
        top = cumulative(shares(sample.share))
        splits = _bootstrap(sample, top, lower, draws, np.random.default_rng([seed, len(points)]))
        if 2 * len(splits) < draws:
            break
        wanted = np.quantile(splits, [(1 - level) / 2, 0.5, (1 + level) / 2])
        # The nearest gap between distinct incomes: rounding down would often skip back over a whole heap.
        at = np.searchsorted((top[:-2] + top[1:-1]) / 2, wanted - 1e-12)
        low, threshold, high = sample.income[at]
        remaining_share = sample.share.sum() / total
        share_low = passed + remaining_share * wanted[0]
        reached = passed + remaining_share * top[at[1]]
        share_high = passed + remaining_share * wanted[2]
        points.append(
            {
                "rank": len(points) + 1,
                "threshold": threshold,
                "population_share": reached,
                "threshold_low": low,
                "threshold_high": high,
                "share_low": min(share_low, reached),
                "share_high": max(share_high, reached),
            }
        )
        sample = sample.above(threshold)
        passed = reached
    return points


def _fitted(sample: Distinct, threshold: float, is_lognormal: bool) -> list[Fields]:
    """The two sides' parameters, by weighted maximum likelihood at a given threshold."""
    below = sample.income <= threshold
    logs = np.log(sample.income / threshold)
    part = sample.share[below].sum() / sample.share.sum()
    share = shares(sample.share[below])
    centre = dot(logs[below], share)
    if is_lognormal:
        table = _lognormal_table()
        squares = dot((logs[below] - centre) ** 2, share)
        ratio = squares / centre**2
        sigma = np.sqrt(squares / np.interp(ratio, table.ratio, table.variance))
        mu = np.log(threshold) + centre + sigma * np.interp(ratio, table.ratio, table.shortfall)
        lower = {"mu": mu, "sigma": sigma}
    else:
        means, _, rates = _pareto_table()
        lower = {"alpha": np.interp(1 - centre / logs[0], means, rates) / -logs[0]}
    upper = {"alpha": 1 / dot(logs[~below], shares(sample.share[~below]))}
    return [{"share": part, **lower}, {"share": 1 - part, **upper}]


def boundaries(sample: Distinct, max_classes: int, seed: int, method: str) -> Boundaries:
    thresholds = [p["threshold"] for p in _search(sample, method, max_classes, DEFAULT_DRAWS, seed, DEFAULT_LEVEL)]
    reason = "max_classes" if len(thresholds) + 1 == max_classes else "too_few"
    found = Boundaries(thresholds, [np.nan] * len(thresholds), reason)
    for threshold in thresholds:
        found.models.append(_fitted(sample, threshold, method == "lognormal_pareto" and not found.models))
        sample = sample.above(threshold)
    return found


def change_points(
    income: Floats, weight: Floats, method: str, max_classes: int | None, draws: int, seed: int, level: float
) -> Fields:
    kept = income > 0
    table = defaultdict[str, list[float]](list)
    if kept.any():
        sample = Distinct.of(*sort_by(income[kept], weight[kept]))
        for point in _search(sample, method, max_classes or MAX_CLASSES[method], draws, seed, level):
            for name, value in point.items():
                table[name].append(value)
    return table
