"""Posterior draws boiled down to estimates, intervals and convergence diagnostics."""

import math

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints

CHAINS = 4
"""A sampler's draws are numbered chain by chain, so that each quarter of them is one chain."""


def chain_by_chain(rounds: Floats, draws: int) -> Floats:
    """Draws kept as (round, chain, ...) in the order of their numbers."""
    return rounds.swapaxes(0, 1).reshape(-1, *rounds.shape[2:])[:draws]


def rounds_for(draws: int) -> int:
    """The number of draws that each chain must give."""
    return math.ceil(draws / CHAINS)


def summarise(draws: Floats, level: float) -> Fields:
    """The mean, spread and equal-tailed interval of each column; undefined where any of its draws is."""
    draws = np.where(np.isfinite(draws).all(axis=0), draws, np.nan)
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    size = np.maximum(np.abs(draws).max(axis=0), 1e-300)  # so that squares stay in range
    change = (draws - draws[0]) / size
    spread = change.std(axis=0, ddof=1) if len(draws) > 1 else np.nan
    return {"estimate": draws[0] + size * change.mean(axis=0), "sd": size * spread, "ci_low": low, "ci_high": high}


def diagnose(draws: Floats) -> tuple[float, float]:
    """Split R-hat, and the effective sample size by Geyer's initial monotone sequence."""
    length = len(draws) // (2 * CHAINS)
    if length < 4 or not np.isfinite(draws).all() or draws.min() == draws.max():
        return np.nan, np.nan
    halves = np.array([half[:length] for half in np.array_split(draws / np.abs(draws).max(), 2 * CHAINS)])
    within = halves.var(axis=1, ddof=1).mean()
    if not within > 0:
        return np.nan, np.nan
    pooled = within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / (length - 1)
    autocorrelation = 1 - (within - covariance) / pooled
    pairs = autocorrelation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return math.sqrt(pooled / within), halves.size / max(time, 1 / math.log10(halves.size))


def summary_table(measures: dict[str, Floats], level: float) -> Fields:
    """A row for each measure."""
    rhat, ess = np.array([diagnose(draws) for draws in measures.values()]).T
    summary = summarise(np.column_stack(list(measures.values())), level)
    return {"measure": list(measures), **summary, "rhat": rhat, "ess": ess}


def draws_table(measures: dict[str, Floats]) -> Fields:
    """A row for each draw and measure."""
    table = np.column_stack(list(measures.values()))
    draw, measure = np.divmod(np.arange(table.size), len(measures))
    return {"draw": draw + 1, "measure": np.array(list(measures), object)[measure], "value": table.ravel()}


def whole_band(curves: Floats, level: float) -> Fields:
    """The narrowest band of equal pointwise tails that holds this share of the curves from end to end (Besag's)."""
    ordered = np.sort(curves, axis=0)
    depth = np.full(len(curves), len(curves))  # how near each curve ever comes to the top or the bottom
    for column, values in zip(ordered.T, curves.T, strict=True):
        rank_from_below = np.searchsorted(column, values, side="right")
        rank_from_above = len(curves) - np.searchsorted(column, values)
        depth = np.minimum(depth, np.minimum(rank_from_below, rank_from_above))
    tail = min(np.sort(depth)[int((1 - level) * len(curves))] - 1, (len(curves) - 1) // 2)
    return {"ci_low": ordered[tail], "ci_high": ordered[-1 - tail]}


def paired(a: int, b: int) -> tuple[Ints, Ints]:
    """Pair up the draws of two fits, using all of the longer one.

    Fits made with one seed share their random numbers draw by draw, so equal positions must not meet. A fixed stride
    scatters them without a random generator, whose stream could change under a stored fit.
    """
    steps = np.arange(max(a, b))
    stride = next(s for s in range(int(0.618 * b), 2 * b + 2) if math.gcd(s, b) == 1)
    return steps * a // len(steps), (steps * stride + b // 2) % b
