"""What the regression models share: a checked design matrix, posterior draws of coefficients, and typical rows."""

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, cumulative, shares
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import sum_by

MAX_COVARIATES = 100
_TYPICAL_ROWS = 1000


def covariate_columns(covariates: Lists) -> dict[str, Floats]:
    """The covariates, under the names that messages call them by."""
    matrix = covariates.matrix("covariates")
    if matrix.shape[1] > MAX_COVARIATES:
        raise InputError(f"{matrix.shape[1]} covariates are more than the {MAX_COVARIATES} allowed; leave some out")
    return {f"covariate {number}": column for number, column in enumerate(matrix.T, 1)}


def design(columns: dict[str, Floats], n: int) -> Floats:
    """An intercept and the columns, each centred and scaled. Under flat priors that changes no result."""
    x = np.ones((n, len(columns) + 1))
    for place, column in enumerate(columns.values(), 1):
        scaled = column / (np.abs(column).max() or 1)
        x[:, place] = (scaled - scaled.mean()) / scaled.std() if column.min() < column.max() else 0
    return x


def in_own_units(coefficients: Floats, columns: dict[str, Floats], suffix: str) -> dict[str, Floats]:
    """The draws of `design`'s coefficients, a row each, converted back to the units of the columns as given."""
    found = {f"intercept_{suffix}": coefficients[:, 0].copy()}
    for place, (name, column) in enumerate(columns.items(), 1):
        size = np.abs(column).max()
        slope = coefficients[:, place] / (column / size).std()
        found[f"intercept_{suffix}"] -= slope * (column / size).mean()
        found[f"{name.replace(' ', '_')}_{suffix}"] = slope / size
    return found


def check_rank(x: Floats, names: list[str], where: str = "") -> None:
    """Name the first column of a design that the earlier ones explain."""
    gram = x.T @ x
    for place, name in enumerate(names, 1):
        explained = gram[place, :place] @ np.linalg.solve(gram[:place, :place], gram[:place, place])
        if gram[place, place] - explained <= 1e-9 * gram[place, place]:
            raise InputError(
                f"{name} is constant{where}, or collinear with the covariates before it; leave it out "
                "(an intercept is always included, so drop one of a full set of dummies)"
            )


def cross_products(columns: Floats, weight: Floats) -> Floats:
    return (columns * weight[:, None]).T @ columns


def means_by(codes: Ints, columns: Floats, weight: Floats, size: int = 0) -> Floats:
    """The weighted mean of each column under each code; 0 for a code with no rows."""
    totals = sum_by(codes, weight, size)
    sums = np.column_stack([sum_by(codes, column * weight, size) for column in columns.T])
    return sums / np.where(totals > 0, totals, 1)[:, None]


def factorise(products: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """From cross-products of [X, y]: the Cholesky root R of X'X, R^-1 X'y, the residual squares, and ln |R|."""
    root = np.linalg.cholesky(products[..., :-1, :-1]).astype(np.float64, copy=False)
    projected = np.linalg.solve(root, products[..., :-1, -1:])[..., 0].astype(np.float64, copy=False)
    squares = np.maximum(products[..., -1, -1] - (projected**2).sum(axis=-1), 1e-14 * products[..., -1, -1] + 1e-300)
    return root, projected, squares, np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


def draw_coefficients(root: Floats, projected: Floats, sigma: Floats | float, rng: "np.random.Generator") -> Floats:
    """A draw from N((X'X)^-1 X'y, sigma^2 (X'X)^-1) for each factorisation."""
    noise = np.asarray(sigma)[..., None] * rng.standard_normal(projected.shape)
    return np.linalg.solve(root.swapaxes(-1, -2), (projected + noise)[..., None])[..., 0]


def draw_positions(log_mass: Floats, draws: int, rng: "np.random.Generator") -> Ints:
    """Independent draws from a discrete posterior."""
    chances = shares(np.exp(log_mass - log_mass.max()))
    return np.searchsorted(cumulative(chances)[:-1], rng.random(draws), side="right")


def typical_rows(rows: Floats, weight: Floats, key: Floats) -> tuple[Floats, Floats]:
    """Rows and shares that stand for all rows in a mean of a smooth function of ``key``.

    They are the distinct rows if there are few, and otherwise the rows at evenly spaced quantiles of the key.
    """
    order = np.lexsort([*rows.T, np.round(key, 9)])
    rows = rows[order]
    weight = shares(weight[order])
    starts = np.flatnonzero(np.append(True, (np.abs(np.diff(rows, axis=0)) > 1e-12).any(axis=1)))
    if len(starts) <= _TYPICAL_ROWS:
        return rows[starts], np.add.reduceat(weight, starts)
    middles = (np.arange(_TYPICAL_ROWS) + 0.5) / _TYPICAL_ROWS
    return rows[np.searchsorted(cumulative(weight)[:-1], middles + 1e-10)], np.full(_TYPICAL_ROWS, 1 / _TYPICAL_ROWS)


def in_blocks(draws: int) -> list[slice]:
    """The draws in pieces small enough to evaluate on all typical rows at once."""
    return [slice(start, start + 50) for start in range(0, draws, 50)]
