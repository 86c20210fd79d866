"""`svy_regress`: each measure's RIF regressed on covariates in each domain, with errors from the survey's design."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Bools, Fields, Floats, dot
from duckstrata._kernels.base.control import InputError, check_table_size, checkpoint, listed, warn
from duckstrata._kernels.base.subgroups import Labels
from duckstrata._kernels.base.threads import each
from duckstrata._kernels.explain.covariates import Covariates
from duckstrata._kernels.explain.model import CellFit, Model
from duckstrata._kernels.explain.rif import RifRegression
from duckstrata._kernels.survey import joint_test
from duckstrata._kernels.survey.contrasts import p_value_of
from duckstrata._kernels.survey.estimates import Cell, Estimate, Statistic
from duckstrata._kernels.survey.intervals import ImplicateEstimate, describe, pool
from duckstrata._kernels.survey.replicates import Replicates
from duckstrata._kernels.survey.sample import Scores

_FIELDS = ("domain", "measure", "term", "estimate", "se", "ci_low", "ci_high", "df", "p_value", "n")


class _Regression(NamedTuple):
    """One measure's regression, in one domain and implicate."""

    terms: list[ImplicateEstimate]
    joint: dict[str, joint_test.Estimates]
    """For each text covariate, the slopes of its levels with their covariances."""


def _replicated(model: Model, fitted: CellFit) -> Floats:
    """The coefficients as given, by replicate, measure and term."""
    assert isinstance(model.sample.sampling, Replicates)

    def under(weight: Floats) -> Floats:
        checkpoint()
        found = np.full((len(model.statistics), len(model.terms.names)), np.nan)
        if weight.sum() > 0:
            fit, is_lost = fitted.refitted(weight)
            for place, statistic in enumerate(model.statistics):
                coefficients = RifRegression(statistic, fitted.data(statistic), fit).coefficients
                found[place] = np.where(is_lost, np.nan, dot(fitted.regressors.to_given, coefficients))
        return found

    return model.sample.sampling.estimates(fitted.cell.rows, lambda stack, _: np.array(list(map(under, stack))))


def _is_reported(model: Model, fitted: CellFit) -> Bools:
    """The terms whose coefficients are shown.

    Where a domain lacks a text's base level, the other levels and the intercept would be measured from another.
    """
    is_reported = fitted.fit.is_kept.copy()
    baseless = model.terms.without_base(fitted.cell.rows[fitted.cell.weight > 0])
    for covariate in baseless:
        is_reported[[0, *covariate.places]] = False
    if baseless:
        warn.get()(
            f"a domain has no row at the first level of {listed(each.name for each in baseless)}, from which the "
            "others are measured, so their slopes and the intercept are NULL; put another level first with an ENUM"
        )
    return is_reported


def _one_measure(
    model: Model, fitted: CellFit, statistic: Statistic, replicated: Floats | None, df: int
) -> _Regression:
    """One measure's coefficients with their errors. ``replicated`` has them under each replicate, if there are any."""
    sample = model.sample
    cell = fitted.cell
    to_given = fitted.regressors.to_given
    regression = RifRegression(statistic, fitted.data(statistic), fitted.fit)
    residuals = regression.residuals()
    # A coefficient that is only the rounding of the others is 0.
    noise = ROUNDING * np.abs(regression.coefficients).max() * np.abs(to_given).max(axis=1)
    values = dot(to_given, regression.coefficients)
    values = np.where(fitted.fit.is_kept, np.where(np.abs(values) <= noise, 0.0, values), np.nan)
    has_errors = not sample.sampling.hides_variance(cell.rows, cell.weight)
    texts = [own for own in model.terms.covariates if isinstance(own.values, Labels)]
    in_a_text = {place for text in texts for place in text.places}

    def term(place: int) -> tuple[ImplicateEstimate, Floats | None]:
        estimate = cell.estimate_of(values[place])
        if np.isnan(values[place]) or not has_errors or fitted.rare.has_no_error[place]:
            return describe(sample, estimate, df), None
        estimate.noise = noise[place]
        estimate.replicates = None if replicated is None else replicated[:, place]
        estimate.score_with(lambda: Scores(cell.rows, regression.scores(to_given[place], residuals)))
        deviations = joint_test.deviations(sample, estimate) if place in in_a_text else None
        return describe(sample, estimate, df), deviations

    described, deviations = zip(*each(term, range(len(values)), len(cell.rows)), strict=True)
    joint = {}
    for text in texts:
        places = [place for place in text.places if not np.isnan(values[place])]
        if places and all(deviations[place] is not None for place in places):
            joint[text.name] = joint_test.Estimates.of(places, values[places], [deviations[at] for at in places])
    return _Regression(list(described), joint)


def _unknown(cell: Cell, df: int) -> ImplicateEstimate:
    estimate: Estimate = cell.estimate_of(np.nan)
    return describe(cell.sample, estimate, df)


def _one_cell(model: Model, implicate: int, domain: int) -> list[_Regression]:
    cell = model.cell(implicate, domain)
    df = int(model.sample.degrees_of_freedom[implicate][domain])
    unknown = _unknown(cell, df)
    if not model.has_enough_rows(cell):
        return [_Regression([unknown] * len(model.terms.names), {})] * len(model.statistics)
    fitted = CellFit(model, cell)
    is_reported = _is_reported(model, fitted)
    replicated = _replicated(model, fitted) if isinstance(model.sample.sampling, Replicates) else None
    found = []
    for place, statistic in enumerate(model.statistics):
        own_replicates = None if replicated is None else replicated[:, place]
        terms, joint = _one_measure(model, fitted, statistic, own_replicates, df)
        shown = [term if is_shown else unknown for term, is_shown in zip(terms, is_reported, strict=True)]
        found.append(_Regression(shown, joint))
    return found


def _rows(model: Model, implicates: Sequence[_Regression]) -> list[Fields]:
    """One measure's rows in one domain: the intercept, and each covariate's terms after any joint test."""
    pooled = [pool(model.sample, list(alike)) for alike in zip(*(own.terms for own in implicates), strict=True)]

    def row(place: int) -> Fields:
        own = pooled[place]
        return own._asdict() | {"term": model.terms.names[place], "p_value": p_value_of(model.sample, own)}

    rows = [row(0)]
    for covariate in model.terms.covariates:
        if isinstance(covariate.values, Labels):
            df = min(pooled[place].df for place in covariate.places or [0])
            chance = joint_test.p_value(
                [own.joint.get(covariate.name) for own in implicates], df, model.sample.interval
            )
            rows.append({"term": covariate.name, "p_value": chance, "df": df, "n": pooled[0].n})
        rows += map(row, covariate.places)
    return rows


def regress(statistics: Sequence[Statistic], measures: list[str], covariates: Covariates, **arguments: Any) -> Fields:
    if "intercept" in covariates.columns:
        raise InputError("a covariate is named intercept, as a term of the result is; rename it, or leave it out")
    model = Model(statistics, covariates, arguments)
    sample = model.sample
    check_table_size(len(sample.domains) * len(measures) * len(model.terms.names), "ask for fewer domains or terms")
    rows = []
    for domain in sample.domains:
        checkpoint()
        implicates = [_one_cell(model, implicate, domain) for implicate in range(sample.implicate_count)]
        for measure, alike in zip(measures, zip(*implicates, strict=True), strict=True):
            rows += [row | {"domain": sample.domain.names[domain], "measure": measure} for row in _rows(model, alike)]
    return {name: [row.get(name, np.nan) for row in rows] for name in _FIELDS}
