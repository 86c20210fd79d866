"""`svy_explain`: how much of a difference between two domains comes from their covariates.

Side 0 is the domain ``versus``, and side 1 the other. Side C is side 0 with its weights times exp(x'c), where c is the
logit of being on side 1, so that its covariates resemble side 1's (DiNardo, Fortin and Lemieux 1996). The composition
is the measure on C less that on 0, and the structure is that on 1 less that on C. A covariate's part is its mean on C
less its mean on 0, times its RIF slope on side 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Fields, Floats, dot, effective_size, shares
from duckstrata._kernels.base.control import InputError, check_table_size, warn
from duckstrata._kernels.explain.covariates import Covariates
from duckstrata._kernels.explain.least_squares import LeastSquares, Logit, Regressors
from duckstrata._kernels.explain.model import CellFit, Model
from duckstrata._kernels.explain.rif import RifRegression
from duckstrata._kernels.survey import tables
from duckstrata._kernels.survey.contrasts import TEST_LEVEL, Comparison, Result, p_value_of, widened
from duckstrata._kernels.survey.estimates import Cell, Estimate, Statistic
from duckstrata._kernels.survey.intervals import ImplicateEstimate, describe, pool
from duckstrata._kernels.survey.replicates import Replicates
from duckstrata._kernels.survey.sample import Scores, centred, combined

_FIELDS = ("domain", "measure", "part", "term", "estimate", "se", "ci_low", "ci_high", "df", "p_value")
_SEPARATED = (
    "the covariates tell some rows of one side from all rows of the other, as a level that only one side has does, so "
    "the parts are NULL; merge such levels, or keep the rows where the sides overlap"
)
_UNEVEN = (
    "the sides' covariates differ so much that the reweighted side has under half of its effective size, so the parts "
    "rest on few rows; use fewer covariates, or try the other side as versus"
)


class _Reweighting:
    """Side C, made from side 0's regression ``fitted`` and side 1's rows ``other``, in one implicate.

    The logit runs on both sides' rows together, with side 0's first.
    """

    def __init__(self, model: Model, fitted: CellFit, other: Cell) -> None:
        self._model = model
        self._fitted = fitted
        self._base = fitted.cell
        self._count = len(self._base.rows)
        self._rows = np.concatenate([self._base.rows, other.rows])
        self._side = np.arange(len(self._rows)) >= self._count
        weight = np.concatenate([self._base.weight, other.weight])
        self._pooled = Regressors(model.terms.matrix(self._rows), shares(weight))
        self._allowed = LeastSquares(self._pooled, shares(weight)).is_kept
        self._logit = Logit(self._pooled, self._side, weight, self._allowed)
        self.is_known = self._logit.index is not None
        if self._logit.index is None:
            warn.get()(_SEPARATED)
            return
        self._reweighted = self._base.with_weight(self._tilted(self._base.weight, self._logit.index))
        if effective_size(self._reweighted.weight) < effective_size(self._base.weight) / 2:
            warn.get()(_UNEVEN)

    def _tilted(self, weight: Floats, index: Floats) -> Floats:
        """Side C's shares, from side 0's weights."""
        own = np.where(weight != 0, index[: self._count], -np.inf)
        return shares(shares(weight) * np.exp(own - own.max()))

    def _shifts(self, base_share: Floats, tilted_share: Floats) -> Floats:
        """A row for each covariate, with its terms' means on C less their means on 0, and 0 for the other terms."""
        shift = dot(self._fitted.regressors.x, tilted_share - base_share)
        shifts = np.zeros((len(self._model.terms.covariates), len(shift)))
        for own, covariate in zip(shifts, self._model.terms.covariates, strict=True):
            own[covariate.places] = shift[covariate.places]
        return shifts

    def _with_logit(self, scores: Scores) -> Scores:
        """The scores of a statistic on side C, with the error of the reweighting itself."""
        values = self._logit.scores(dot(self._pooled.x[:, : self._count], scores.values))
        values[: self._count] += scores.values
        return Scores(self._rows, values, scores.lines)

    def _replicated(self) -> Floats:
        """The values of `estimates` under each replicate, by replicate, measure and part."""
        sampling = self._model.sample.sampling
        statistics = self._model.statistics
        assert isinstance(sampling, Replicates)

        def under(weight: Floats, number: int) -> Floats:
            found = np.full((len(statistics), 1 + len(self._model.terms.covariates)), np.nan)
            index = Logit(self._pooled, self._side, weight, self._allowed).index
            if index is None:
                return found
            tilted = self._tilted(weight[: self._count], index)
            found[:, 0] = self._base.under(statistics, tilted[None], slice(number, number + 1))[0]
            fit, is_lost = self._fitted.refitted(weight[: self._count])
            shifts = self._shifts(fit.share, tilted)
            for own, statistic in zip(found, statistics, strict=True):
                if not is_lost.any():
                    own[1:] = dot(shifts, RifRegression(statistic, self._fitted.data(statistic), fit).coefficients)
            return found

        def each_under(stack: Floats, numbers: slice) -> Floats:
            return np.array([under(weight, number) for number, weight in enumerate(stack, numbers.start)])

        return sampling.estimates(self._rows, each_under, self._base.moved_by())

    def _measure_scores(self, statistic: Statistic) -> Scores:
        return self._with_logit(next(self._reweighted.scores(statistic)))

    def _part_scores(self, regression: RifRegression, places: list[int], shift: Floats) -> Scores:
        """The scores of a covariate's part, which moves with its mean on C, its mean on 0, and its slopes."""
        effect = np.einsum("j,ji->i", regression.coefficients[places], self._fitted.regressors.x[places])
        scores = self._with_logit(Scores(self._base.rows, centred(effect, self._reweighted.share)))
        scores.values[: self._count] -= centred(effect, self._base.share)
        scores.values[: self._count] += regression.scores(shift, regression.residuals())
        return scores

    def estimates(self) -> list[list[Estimate]]:
        """For each measure: its value on side C, and then each covariate's part."""
        replicated = self._replicated() if isinstance(self._model.sample.sampling, Replicates) else None
        shifts = self._shifts(self._base.share, self._reweighted.share)
        found = []
        for place, statistic in enumerate(self._model.statistics):
            measure = self._base.estimate_of(self._reweighted.values(statistic)[0])
            measure.score_with(partial(self._measure_scores, statistic))
            estimates = [measure]
            regression = RifRegression(statistic, self._fitted.data(statistic), self._fitted.fit)
            for covariate, shift in zip(self._model.terms.covariates, shifts, strict=True):
                part = self._base.estimate_of(float(dot(shift, regression.coefficients)))
                if not self._fitted.rare.has_no_error[covariate.places].any():
                    part.scores = partial(self._part_scores, regression, covariate.places, shift)
                estimates.append(part)
            for number, estimate in enumerate(estimates):
                estimate.replicates = None if replicated is None else replicated[:, place, number]
            found.append(estimates)
        return found


def _sum(like: Estimate, inflation: float, noise: float, *terms: tuple[float, Estimate]) -> Estimate:
    """A sum of multiples of estimates, on the rows of ``like``. Up to ``noise``, it is only rounding."""
    value = sum(factor * estimate.value for factor, estimate in terms)
    found = Estimate(0.0 if abs(value) <= noise else value, like.rows, like.weight, like.n, like.ranked_by)
    sources = [(factor, estimate.scores) for factor, estimate in terms if estimate.scores]
    if np.isnan(value) or len(sources) < len(terms) or like.scores is None:
        return found
    found.noise = noise
    found.inflation = inflation
    found.score_with(lambda: combined(*((factor, scores()) for factor, scores in sources)))
    replicated = [factor * estimate.replicates for factor, estimate in terms if estimate.replicates is not None]
    found.replicates = np.sum(replicated, axis=0) if replicated else None
    return found


@dataclass
class _Explanation:
    """One measure in one domain, gathered over the implicates."""

    model: Model
    difference: Comparison
    parts: list[list[ImplicateEstimate]] = field(default_factory=list)
    """For each implicate: the composition, the structure, each covariate's part, and the remainder."""

    def add(
        self, own: Estimate, base: Estimate, reweighted: list[Estimate], has_slope: list[bool], dfs: tuple[int, int]
    ) -> None:
        """Add one implicate: the measure on side 1 and on side 0, and what `_Reweighting.estimates` gives for it.

        A covariate without a slope takes nothing from the remainder, and its own part is NULL.
        """
        sample = self.model.sample
        self.difference.add(own, describe(sample, own, dfs[0]), base, describe(sample, base, dfs[1]))
        noise = ROUNDING * max(abs(own.value), abs(base.value))
        inflation = sample.sampling.inflation(own.rows, base.rows) if own.n and base.n else 1.0
        # A side that lies in one PSU has no error, and then no part has one.
        total = partial(_sum, own if base.scores else base, inflation, noise)
        side_c, *by_covariate = reweighted
        composition = total((1, side_c), (-1, base))
        structure = total((1, own), (-1, side_c))
        parts = [composition, structure]
        for part, is_used in zip(by_covariate, has_slope, strict=True):
            parts.append(total((1 if is_used else np.nan, part)))
        remainder = total((1, side_c), (-1, base), *((-1, part) for part in by_covariate))
        parts.append(remainder)
        self.parts.append([describe(sample, part, min(dfs)) for part in parts])

    def rows(self) -> list[Fields]:
        sample = self.model.sample
        difference = self.difference.result()
        pooled = [pool(sample, list(alike)) for alike in zip(*self.parts, strict=True)]
        results = [Result(own, np.nan, np.nan, p_value_of(sample, own)) for own in pooled]
        if sample.interval == "adjusted":  # the structure holds all that makes the difference uncertain
            results[1] = widened(results[1], difference, sample.level, as_ratio=False)
        terms = [*(covariate.name for covariate in self.model.terms.covariates), "remainder"]
        labels = [("difference", "all"), ("composition", "all"), ("structure", "all")]
        labels += [("composition", term) for term in terms]
        return [
            result.contrast._asdict() | {"part": part, "term": term, "p_value": result.p_value}
            for (part, term), result in zip(labels, [difference, *results], strict=True)
        ]


def _reweighted(model: Model, fitted: CellFit | None, cell: Cell) -> list[list[Estimate]]:
    """What `_Reweighting.estimates` gives, or NaN in its place."""
    if fitted and model.has_enough_rows(cell):
        reweighting = _Reweighting(model, fitted, cell)
        if reweighting.is_known:
            return reweighting.estimates()
    return [[cell.estimate_of(np.nan)] * (1 + len(model.terms.covariates))] * len(model.statistics)


def explain(
    statistics: Sequence[Statistic], measures: list[str], covariates: Covariates, versus: str, **arguments: Any
) -> Fields:
    if clash := {"all", "remainder"} & set(covariates.columns):
        raise InputError(f"a covariate is named {min(clash)}, as a term of the result is; rename it")
    model = Model(statistics, covariates, arguments)
    sample = model.sample
    other = tables.named_domain(sample, versus)
    domains = [domain for domain in sample.domains if domain != other]
    check_table_size(len(domains) * len(measures) * (len(covariates.columns) + 4), "ask for fewer domains")
    found = {domain: [_Explanation(model, Comparison(sample, False)) for _ in statistics] for domain in domains}
    for implicate, dfs in enumerate(sample.degrees_of_freedom):
        base = model.cell(implicate, other)
        fitted = CellFit(model, base) if model.has_enough_rows(base) else None
        has_slope = [bool(fitted and fitted.fit.is_kept[own.places].any()) for own in model.terms.covariates]
        references = [next(parts) for parts in base.estimates(statistics)]
        for domain in domains:
            cell = model.cell(implicate, domain)
            values = [next(parts) for parts in cell.estimates(statistics)]
            sides = zip(found[domain], values, references, _reweighted(model, fitted, cell), strict=True)
            for explanation, value, reference, reweighted in sides:
                explanation.add(value, reference, reweighted, has_slope, (int(dfs[domain]), int(dfs[other])))
    rows = [
        row | {"domain": sample.domain.names[domain], "measure": measure}
        for domain in domains
        for measure, explanation in zip(measures, found[domain], strict=True)
        for row in explanation.rows()
    ]
    table = {name: [row[name] for row in rows] for name in _FIELDS}
    if sample.interval == "adjusted" and sample.level != TEST_LEVEL:
        at_test_level = explain(statistics, measures, covariates, versus, **arguments | {"level": TEST_LEVEL})
        table["p_value"] = at_test_level["p_value"]
    return table
