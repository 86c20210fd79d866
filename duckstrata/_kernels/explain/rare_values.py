"""Warn of values of a covariate that too few rows or PSUs have.

The rows that decide a slope have residuals that add up to 0, so its error leaves out their own variation.
"""

from collections.abc import Iterator

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Floats, Ints
from duckstrata._kernels.base.control import listed, warn
from duckstrata._kernels.base.subgroups import Labels
from duckstrata._kernels.explain.covariates import Covariate
from duckstrata._kernels.survey.estimates import Cell

_FEW = 5
_ENOUGH_ROWS = 200
"""So many rows nearly always show five PSUs, and then the others need no look."""


def _levels(covariate: Covariate, cell: Cell) -> Iterator[tuple[list[int], Bools]]:
    """For each level of a covariate, the terms that rest on it and the rows that have it.

    If a numeric covariate mostly has one value, as a dummy does, its other values count as one level.
    """
    values = covariate.values[cell.rows]
    is_counted = cell.weight > 0
    if isinstance(values, Labels):
        terms = [[0, *covariate.places], *([place] for place in covariate.places)]
        for places, level in zip(terms, covariate.levels, strict=True):
            yield places, is_counted & (values.codes == level)
        return
    some = np.sort(values[:: len(values) // _ENOUGH_ROWS + 1])
    is_usual = values == some[len(some) // 2]
    if 2 * np.count_nonzero(is_usual) >= len(values):
        yield covariate.places, is_counted & ~is_usual


class RareValues:
    """Finds one cell's rare values, and warns of them. ``has_no_error`` flags the terms that rest on one PSU."""

    def __init__(self, covariates: list[Covariate], cell: Cell, term_count: int) -> None:
        self._covariates = covariates
        self._cell = cell
        self.has_no_error = np.zeros(term_count, bool)
        least = self._psus(cell.rows)  # few PSUs in all are a matter for the degrees of freedom
        rare = []
        for covariate in covariates:
            for places, is_at_level in _levels(covariate, cell):
                rows = cell.rows[is_at_level]
                if len(rows) and (len(rows) < _FEW or self._psus(rows) < least):
                    rare.append(covariate.name)
                    self.has_no_error[places] |= cell.sample.sampling.hides_variance(rows, cell.weight[is_at_level])
        if rare:
            warn.get()(
                f"in a domain, a value of {listed(dict.fromkeys(rare))} has fewer than five rows or PSUs, so the "
                "error of its slope is too small, or NULL; merge rare values"
            )

    def _psus(self, rows: Ints) -> int:
        """The number of PSUs among these rows, up to five."""
        for some in (rows[:: len(rows) // _ENOUGH_ROWS + 1], rows):
            count = len(np.unique(self._cell.sample.sampling.clusters(some)))
            if count >= _FEW:
                return _FEW
        return count

    def warn_of_rare_rates(self, outcome: Floats) -> None:
        """Warn of a rate with few rows on one side at some level. If nobody there is poor, it shows no error."""
        if not all(np.isin(some, (0, 1)).all() for some in (outcome[:20], outcome)):
            return
        levels = [is_at_level for covariate in self._covariates for _, is_at_level in _levels(covariate, self._cell)]
        for own in (outcome[is_at_level] for is_at_level in [self._cell.weight > 0, *levels]):
            if len(own) and min(own.sum(), len(own) - own.sum()) < _FEW:
                warn.get()(
                    "in a domain, a rate has fewer than five rows on one side at some value of a covariate, so that "
                    "slope's test can mislead; merge values, or use svy_compare with interval := 'adjusted'"
                )
                return
