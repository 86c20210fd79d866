"""The recentred influence function (RIF) of a measure, and its regression on covariates.

A row's RIF is the measure plus the row's centred influence value, so that the RIFs' weighted mean is the measure
(Firpo, Fortin and Lemieux 2009). A poverty line is held where it is.
"""

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, dot, given, positive, shares
from duckstrata._kernels.base.control import warn
from duckstrata._kernels.base.ordering import in_order
from duckstrata._kernels.base.subgroups import split
from duckstrata._kernels.explain.least_squares import LeastSquares
from duckstrata._kernels.inequality.quantiles import weighted_quantile
from duckstrata._kernels.survey import heaps, influence, second_order
from duckstrata._kernels.survey.declared import Declared
from duckstrata._kernels.survey.estimates import Cell, Statistic
from duckstrata._kernels.survey.sample import centred

_DEEP_IN_A_HEAP = "a quantile lies deep inside a heap of equal incomes, where no row moves it, so its RIF is NULL"
_HEAPED = (
    "incomes are heaped at a quantile, so it has no reliable density, and its slopes and their errors can mislead; "
    "the rate below a known line, 'fgt', needs none"
)


def _on_rows(data: Fields, rows: Ints | slice) -> Fields:
    """The data of some rows. A line may be one number for all rows, and then stays as it is."""
    return {name: column[rows] if np.ndim(column) else column for name, column in data.items()}


def _quantiles(statistic: Statistic) -> tuple[float, ...]:
    """The fractions p at whose quantiles a statistic's RIF needs the density."""
    (shape,) = statistic.shapes
    return shape.quantiles + shape.other_densities


def _is_deep_in_a_heap(statistic: Statistic, income: Floats, share: Floats) -> bool:
    return any(0 < p < 1 and influence.is_deep_in_a_heap(income, share, p) for p in _quantiles(statistic))


def rif(statistic: Statistic, data: Fields, share: Floats) -> Floats:
    """Each row's RIF, on rows that are sorted by income. It is NaN where there is none, and 0 on a row of no weight."""
    if not share.all():
        counted = np.flatnonzero(share)
        values = np.zeros(len(share))
        values[counted] = rif(statistic, _on_rows(data, counted), share[counted])
        return values
    measure = float(statistic.estimate(**data, weight=share))
    has_no_line = np.isnan(data.get("line", 0.0)).any()
    if np.isnan(measure) or has_no_line or _is_deep_in_a_heap(statistic, data["income"], share):
        return np.full(len(share), np.nan)
    values = statistic.influence(**data, weight=share)
    if statistic.nature == "mean":
        return values
    values = measure + (values - dot(values, share))
    return values if np.isfinite(values).all() else np.full(len(share), np.nan)


def warn_of_heaps(statistic: Statistic, cell: Cell) -> None:
    income = cell.data["income"]
    if _is_deep_in_a_heap(statistic, income, cell.share):
        warn.get()(_DEEP_IN_A_HEAP)
    elif any(heaps.is_heaped(cell.sample, cell.rows, income, cell.share, p) for p in _quantiles(statistic)):
        warn.get()(_HEAPED)


class RifRegression:
    """One measure's RIF on the regressors of ``fit``."""

    def __init__(self, statistic: Statistic, data: Fields, fit: LeastSquares) -> None:
        self._statistic = statistic
        self._data = data
        self._fit = fit
        self._rif = rif(statistic, data, fit.share)
        self.coefficients = fit.coefficients(self._rif)

    def residuals(self) -> Floats:
        """The RIFs less their fitted values. If all are only rounding they are 0, so that a perfect fit has no test."""
        found = self._rif - self._fit.regressors.fitted(self.coefficients)
        return found if np.abs(found).max() > 1e-12 * np.abs(self._rif).max() else found * 0.0

    def scores(self, combination: Floats, residuals: Floats) -> Floats:
        """The scores of a combination of the coefficients, which is the sum of a_i RIF_i.

        They are a_i times the residuals, plus the RIFs' own movement along d_i = a_i - p_i sum a_j.
        """
        share = self._fit.share
        factors = self._fit.factors(combination)
        scores = factors * residuals
        direction = factors - share * factors.sum()
        if self._statistic.nature == "mean" or not np.abs(direction).max() > 1e-12 * np.abs(factors).max():
            return scores
        size = np.abs(direction).sum()  # so that products with it stay in range
        counted = slice(None) if share.all() else np.flatnonzero(share)
        arguments = _on_rows(self._data, counted) | {"weight": share[counted], "direction": direction[counted] / size}
        if self._statistic.second_order:
            movement = self._statistic.second_order(**arguments)
        else:
            movement = second_order.by_difference(self._statistic.influence, **arguments)
        scores[counted] += size * centred(movement, share[counted])
        return scores


def assign_rif(
    statistic: Statistic, income: Floats, weight: Floats, line: Floats, relative_line: float, declared: Declared | None
) -> Fields:
    """The RIF of each row. Each implicate of a declared design has its own measure."""
    values = np.full(len(income), np.nan)
    lines = given(line)
    rows = np.arange(len(income))
    if statistic.slope and lines is None:
        medians = declared.median if declared else np.full(len(income), weighted_quantile(income, weight))
        lines = positive(relative_line * medians)
    implicate = declared.implicate if declared else np.zeros(len(income), int)
    for own in filter(len, split(in_order(rows, income), implicate, implicate.max() + 1)):
        data = {"income": income[own]}
        if statistic.slope and lines is not None:
            data["line"] = lines[own]
        share = shares(weight[own])
        values[own] = rif(statistic, data, share)
        if _is_deep_in_a_heap(statistic, data["income"], share):
            warn.get()(_DEEP_IN_A_HEAP)
    return {"rif": values}
