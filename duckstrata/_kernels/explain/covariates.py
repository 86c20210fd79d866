"""A call's covariates, and the terms of a regression that they give: one for a number, and one for a text's level."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Floats, Ints
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.base.subgroups import Labels

MOST_TERMS = 200


@dataclass(frozen=True)
class Covariates:
    """Named columns: numbers with NaN for NULL, or labels in the order of their levels."""

    columns: dict[str, Floats | Labels]

    def __getitem__(self, rows: Any) -> "Covariates":
        return Covariates({name: column[rows] for name, column in self.columns.items()})

    def complete(self, count: int) -> Bools:
        """Which of the ``count`` rows have every covariate."""
        is_complete = np.ones(count, bool)
        for column in self.columns.values():
            is_complete &= ~(column.missing() if isinstance(column, Labels) else np.isnan(column))
        return is_complete


class Covariate(NamedTuple):
    name: str
    values: Floats | Labels
    levels: Ints
    """For a text, the codes of the levels that occur. The first is the base, and has no term."""
    places: list[int]
    """Where its terms stand among all of the terms. The intercept is at 0."""


class Terms:
    """A regression's terms. They are fixed once for a call, from all of its rows, so every domain has the same."""

    def __init__(self, covariates: Covariates, rows: Ints) -> None:
        self.names = ["intercept"]
        self.covariates: list[Covariate] = []
        for name, values in covariates.columns.items():
            levels = np.zeros(0, int)
            names = [name]
            if isinstance(values, Labels):
                levels = np.flatnonzero(np.bincount(values.codes[rows]))
                names = [f"{name}={level}" for level in values.names[levels[1:]]]
            first = len(self.names)
            self.covariates.append(Covariate(name, values, levels, list(range(first, first + len(names)))))
            self.names += names
        if len(self.names) - 1 > MOST_TERMS:
            largest = max(self.covariates, key=lambda covariate: len(covariate.places))
            remedy = "leave some out"
            if len(largest.places) > 1:
                remedy = f"{largest.name} has {len(largest.levels):,} levels: merge them, or cast it if it is a number"
            raise InputError(
                f"the covariates give {len(self.names) - 1:,} terms, and the limit is {MOST_TERMS}; {remedy}"
            )

    def matrix(self, rows: Ints) -> Floats:
        """Each term's values on these rows, as one row of a matrix."""
        matrix = np.ones((len(self.names), len(rows)))
        for covariate in self.covariates:
            values = covariate.values[rows]
            if isinstance(values, Labels):
                for place, level in zip(covariate.places, covariate.levels[1:], strict=True):
                    matrix[place] = values.codes == level
            else:
                matrix[covariate.places[0]] = values
        return matrix

    def without_base(self, rows: Ints) -> list[Covariate]:
        """The texts that have several levels on these rows, but not the one that the others are measured from."""
        found = []
        for covariate in self.covariates:
            if isinstance(covariate.values, Labels):
                present = np.flatnonzero(np.bincount(covariate.values.codes[rows]))
                if len(present) > 1 and present[0] != covariate.levels[0]:
                    found.append(covariate)
        return found
