"""Kakwani's Lorenz curve, L(p) = p - alpha0 p^alpha1 (1 - p)^alpha2 (Lubrano and Xun 2021, equations 24 and 25).

The regression's residuals are strongly correlated, so its textbook posterior alone is far too narrow. Each draw
therefore takes the Lorenz ordinates and the mean from a Bayesian bootstrap first, and then the regression's
parameters under a flat prior on the coefficients and 1 / sigma^2 on the variance.
"""

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, dot, mean, positive, shares
from duckstrata._kernels.base.control import check_table_size, checkpoint
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.bayes.bins import EDGE_OFFSET, Bins
from duckstrata._kernels.bayes.questions import growth_table
from duckstrata._kernels.bayes.stored import read_lorenz
from duckstrata._kernels.bayes.summaries import paired
from duckstrata._kernels.inequality.quantiles import grid, partial_sums

BIN_WIDTH = 0.002
"""In asinh of the distance from the mean, in mean absolute deviations: even steps in the middle, log steps beyond."""
_GRID = grid(100)[1:-1]


def bayes_lorenz_fit(income: Floats, weight: Floats, draws: int, seed: int) -> Fields | None:
    """Draws of the mean and the curve's parameters. None if a draw has no positive mean, or no inequality."""
    income, share = sort_by(income, shares(weight))
    scale = mean(income, share)
    rng = np.random.default_rng(seed)
    if not scale > 0 or income[0] == income[-1]:
        return None
    excess = (income - scale) / scale
    position = np.arcsinh(excess / dot(np.abs(excess), share))
    bins = Bins.of(np.floor(position / BIN_WIDTH + EDGE_OFFSET), excess, share)
    means = np.empty(draws)
    gaps = np.empty((draws, len(_GRID)))
    shape = np.round(bins.size, 6)  # a shape of exactly 1 takes another path through the generator
    for draw in range(draws):
        checkpoint()
        drawn_share = shares(rng.standard_gamma(shape) * bins.mass / shape)
        totals = partial_sums(bins.mean, drawn_share, np.append(_GRID, 1))
        means[draw] = 1 + totals[-1]
        gaps[draw] = (_GRID * totals[-1] - totals[:-1]) / means[draw]
    if not (means.min() > 0 and gaps.min() > 0):
        return None
    # The regression of ln(p - L(p)) on ln p and ln(1 - p).
    x = np.column_stack([np.ones(len(_GRID)), np.log(_GRID), np.log(1 - _GRID)])
    best, squares = np.linalg.lstsq(x, np.log(gaps).T)[:2]
    sigma = np.sqrt(squares / rng.chisquare(len(_GRID) - 3, draws))
    alpha = best + sigma * (np.linalg.cholesky(np.linalg.inv(x.T @ x)) @ rng.standard_normal((3, draws)))
    return {
        "draw": np.arange(1, draws + 1),
        "mean": scale * means,
        "alpha0": np.exp(alpha[0]),
        "alpha1": alpha[1],
        "alpha2": alpha[2],
        "sigma": sigma,
    }


def _log_quantiles(fit: Fields, p: Floats) -> Floats:
    """The log of each draw's quantiles. A quantile is the mean times the Lorenz curve's slope."""
    bulge = fit["alpha0"] * p ** fit["alpha1"] * (1 - p) ** fit["alpha2"]
    return np.log(fit["mean"]) + np.log(positive(1 - bulge * (fit["alpha1"] / p - fit["alpha2"] / (1 - p))))


def bayes_lorenz_gic(fit_a: Fields, fit_b: Fields, points: int, level: float) -> Fields:
    a = read_lorenz(fit_a, "fit_a")
    b = read_lorenz(fit_b, "fit_b")
    p = grid(points)[1:-1]
    i, j = paired(len(a["draw"]), len(b["draw"]))
    check_table_size(len(i) * points, "use fewer points or draws")
    growth = _log_quantiles(b, p)[j] - _log_quantiles(a, p)[i]
    return growth_table(p, growth, np.log(b["mean"])[j] - np.log(a["mean"])[i], level)
