"""What `svy_regress` and `svy_explain` share: the rows that have every covariate, and a domain's regression on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Fields, Floats, shares
from duckstrata._kernels.base.control import listed, warn
from duckstrata._kernels.explain import rif
from duckstrata._kernels.explain.covariates import Covariates, Terms
from duckstrata._kernels.explain.least_squares import LeastSquares, Regressors
from duckstrata._kernels.explain.rare_values import RareValues
from duckstrata._kernels.survey import cautions
from duckstrata._kernels.survey.estimates import Cell, Statistic
from duckstrata._kernels.survey.survey import Survey

_TOO_FEW_ROWS = "a domain has no more rows than terms, so its results are NULL; use fewer covariates, or larger domains"


class Model:
    """A survey with covariates. A row that lacks one counts in the design and in a relative line, and nowhere else."""

    def __init__(self, statistics: Sequence[Statistic], covariates: Covariates, arguments: dict[str, Any]) -> None:
        survey = Survey(dict(arguments))
        self.statistics = statistics
        self.sample = survey.sample
        self._is_complete = covariates.complete(len(self.sample.weight))
        if self.sample.implicate_count > 1:
            cautions.check_implicates(self.sample.implicates, ~self._is_complete & (self.sample.weight > 0))
        is_used = self._is_complete & (self.sample.weight > 0) & ~self.sample.domain.missing()
        self.terms = Terms(covariates, survey.rows[is_used[survey.rows]])
        self._ranked = survey.ranked(statistics)
        for covariate in self.terms.covariates:
            if len(covariate.levels) == 1:
                warn.get()(f"the covariate {covariate.name} is constant, so its result is NULL")

    def cell(self, implicate: int, domain: int) -> Cell:
        return self._ranked.cell(implicate, domain, self._is_complete)

    def has_enough_rows(self, cell: Cell) -> bool:
        """Whether there are more rows than terms that vary on them. A warning says if there are too few."""
        rows = cell.rows[cell.weight > 0]
        if len(rows) > len(self.terms.names):
            return True
        varying = int(np.count_nonzero(np.ptp(self.terms.matrix(rows), axis=1))) if len(rows) else 0
        if len(rows) <= varying + 1:
            warn.get()(_TOO_FEW_ROWS)
        return len(rows) > varying + 1


class CellFit:
    """The least squares of one domain in one implicate. Making it warns of the terms that have no reliable slope."""

    def __init__(self, model: Model, cell: Cell) -> None:
        self.cell = cell
        self.rare = RareValues(model.terms.covariates, cell, len(model.terms.names))
        self.regressors = Regressors(model.terms.matrix(cell.rows), cell.share)
        self.fit = LeastSquares(self.regressors, cell.share)
        if not self.fit.is_kept.all():
            names = listed(np.array(model.terms.names, object)[~self.fit.is_kept])
            warn.get()(f"in a domain, {names} is constant or repeats the covariates before it, so its slope is NULL")
        for statistic in model.statistics:
            rif.warn_of_heaps(statistic, cell)
            if statistic.nature == "mean":
                self.rare.warn_of_rare_rates(rif.rif(statistic, self.data(statistic), cell.share))

    def data(self, statistic: Statistic) -> Fields:
        return self.cell.arguments(statistic)

    def refitted(self, weight: Floats) -> tuple[LeastSquares, Bools]:
        """The fit under one replicate's weights, and the terms whose coefficients it cannot give."""
        fit = LeastSquares(self.regressors, shares(weight), self.fit.is_kept)
        return fit, fit.entangled_with(self.fit.is_kept & ~fit.is_kept)
