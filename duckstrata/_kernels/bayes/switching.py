"""The international poverty line from a switching regression (Lubrano and Xun 2021, equations 5 to 9).

Countries below a threshold of consumption follow one regression and the others another, each with its own variance.
The priors are flat on the coefficients, 1 / sigma^2 on each variance and uniform on the threshold. The threshold's
marginal posterior is then constant between neighbouring consumptions, so the draws are exact and independent.
"""

from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, dot
from duckstrata._kernels.base.control import InputError, check_table_size
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.bayes import regression
from duckstrata._kernels.bayes.summaries import draws_table, summarise

_SPARE_ROWS = 3  # beyond a regime's coefficients, so that its line has a finite posterior variance


def _evidence(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """For each number of leading rows, the log marginal likelihood (-inf if not identified) and residual squares."""
    from scipy.special import gammaln

    data = np.column_stack([x, y])
    check_table_size(data.size * data.shape[1], "give a row for each country")
    products = np.cumsum(data[:, :, None] * data[:, None, :], axis=0)
    df = np.arange(1, len(y) + 1) - x.shape[1]
    eigenvalues = np.linalg.eigvalsh(products[:, :-1, :-1])
    usable = (df >= _SPARE_ROWS) & (eigenvalues[:, 0] > 1e-12 * eigenvalues[:, -1])
    evidence = np.full(len(y), -np.inf)
    squares = np.zeros(len(y))
    df = df[usable]
    _, _, squares[usable], log_root = regression.factorise(products[usable])
    evidence[usable] = gammaln(df / 2) - df / 2 * np.log(np.pi * squares[usable]) - log_root
    return evidence, squares


def _regime(x: Floats, y: Floats, count: Ints, rng: "np.random.Generator", t: Floats) -> tuple[Floats, Floats]:
    """Coefficients and sigma on the first ``count`` rows, given the t value of the fit at their mean covariates."""
    data = np.column_stack([x, y])
    df = count - x.shape[1]
    counts, at = np.unique(count, return_inverse=True)
    products = np.array([data[:rows].T @ data[:rows] for rows in counts])
    root, projected, squares, _ = (each[at] for each in regression.factorise(products))
    sigma = np.sqrt(squares * (1 + t * t / df) / rng.chisquare(df + 1))
    beta = regression.draw_coefficients(root, projected, sigma, rng)
    means = products[at, 0] / count[:, None]
    beta[:, 0] += means[:, -1] + np.sqrt(squares / df / count) * t - dot(beta, means[:, :-1])
    return beta, sigma


def _sample(
    national_line: Floats, consumption: Floats, covariates: Lists, model: str, draws: int, seed: int
) -> dict[str, Floats] | None:
    """Draws of the threshold, the line and the coefficients; or None if there are too few distinct rows.

    The line is the lower regime's fitted value at its mean covariates, intercept included.
    """
    order = np.argsort(consumption)
    n = len(consumption)
    consumption = consumption[order]
    national_line = national_line[order]
    trend = {"consumption": np.log(consumption) if model == "log" else consumption}
    columns = {name: column[order] for name, column in regression.covariate_columns(covariates).items()}
    columns = trend | columns if model == "log" else columns
    if n < len(columns) + 3 + 2 * _SPARE_ROWS or consumption[0] == consumption[-1] or np.ptp(national_line) == 0:
        return None
    lower = regression.design(columns, n)
    regression.check_rank(lower, list(columns))
    centre = national_line[0]
    scale = np.ptp(national_line)
    y = (national_line - centre) / scale
    below, squares = _evidence(lower, y)
    upper = regression.design(trend, n)[::-1]
    from_the_top, _ = _evidence(upper, y[::-1])
    above = from_the_top[::-1]
    widths = np.diff(consumption)
    log_mass = np.log(widths) + below[:-1] + above[1:]
    if not np.isfinite(log_mass.max()):
        raise InputError("no threshold leaves enough distinct rows on both sides; use fewer covariates or more rows")
    rng = np.random.default_rng(seed)
    last = regression.draw_positions(log_mass, draws, rng)
    count = last + 1
    df = last + 1 - lower.shape[1]
    # With an intercept, the fitted value at the mean covariates is centred on the mean of y.
    t = rng.standard_t(df)
    line = np.cumsum(y)[last] / count + np.sqrt(squares[last] / df / count) * t
    threshold = consumption[last] + widths[last] * rng.random(draws)
    found = {"threshold": threshold, "n_below": count.astype(float), "line": centre + scale * line}
    regimes = (
        ("below", columns, _regime(lower, y, count, rng, t)),
        ("above", trend, _regime(upper, y[::-1], n - count, rng, rng.standard_t(n - count - 2))),
    )
    for side, names, (beta, sigma) in regimes:
        found |= regression.in_own_units(scale * beta, names, side) | {f"sigma_{side}": scale * sigma}
        found[f"intercept_{side}"] += centre
    return found


def bayes_poverty_line(level: float, **model: Any) -> Fields | None:
    found = _sample(**model)
    names = ["threshold", "n_below", "line"]
    if found is None:
        return None
    return {"measure": names, **summarise(np.column_stack([found[name] for name in names]), level)}


def bayes_poverty_line_draws(level: float, **model: Any) -> Fields | None:
    found = _sample(**model)
    return None if found is None else draws_table(found)
