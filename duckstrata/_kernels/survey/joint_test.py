"""Wald's test that several estimates are all zero."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from duckstrata._kernels.base.arrays import Floats
from duckstrata._kernels.base.control import warn
from duckstrata._kernels.survey.estimates import Estimate
from duckstrata._kernels.survey.replicates import Replicates
from duckstrata._kernels.survey.sample import Sample

_TOO_MANY = "a covariate has more levels than the design's PSUs or replicates can test at once, so its p_value is NULL"
_TOO_EAGER = (
    "a covariate has many levels for the design's degrees of freedom, so its joint test claims too much; give "
    "interval := 'adjusted'"
)


def deviations(sample: Sample, estimate: Estimate) -> Floats:
    """Numbers whose squares add up to the variance. Times those of an estimate on the same rows, the covariance."""
    if isinstance(sample.sampling, Replicates):
        assert estimate.replicates is not None
        return sample.sampling.deviations(estimate.replicates, estimate.value)
    assert estimate.scores
    scores = estimate.scores()
    if scores.lines or sample.calibrations:
        scores = sample.on_all(scores)
    return sample.design.deviations(scores.rows, scores.values) * np.sqrt(estimate.inflation)


class Estimates(NamedTuple):
    """The estimates of one implicate that are tested together. ``places`` says which terms they are.

    The values are in multiples of ``unit``, so that their covariance stays in range.
    """

    places: list[int]
    values: Floats
    covariance: Floats
    unit: float

    @classmethod
    def of(cls, places: list[int], values: Floats, deviations: Sequence[Floats]) -> Self:
        matrix = np.array(deviations)
        unit = float(np.abs(matrix).max()) or 1.0
        matrix /= unit
        return cls(places, values / unit, np.einsum("ji,ki->jk", matrix, matrix), unit)


def p_value(implicates: Sequence[Estimates | None], df: int, interval: str) -> float:
    """The p-value of Wald's statistic for k estimates, divided by k, against F(k, df).

    Implicates are pooled as by Li, Raghunathan and Rubin (1991).
    Korn and Graubard's (1990) adjusted test takes (df - k + 1) / df of that, against F(k, df - k + 1).
    """
    from scipy.special import fdtrc

    each = [own for own in implicates if own]
    if len(each) < len(implicates) or any(own.places != each[0].places for own in each) or df < 1:
        return np.nan
    values = np.array([own.values * (own.unit / each[0].unit) for own in each])
    within = np.mean([own.covariance * (own.unit / each[0].unit) ** 2 for own in each], axis=0)
    errors = np.sqrt(np.diag(within))
    if not (errors > 0).all():
        return np.nan
    values = values / errors
    within = within / np.outer(errors, errors)
    m, k = values.shape
    if k > df or np.linalg.eigvalsh(within)[0] < 1e-10:
        warn.get()(_TOO_MANY)
        return np.nan
    centre = values.mean(axis=0)
    increase = 0.0
    if m > 1:
        between = np.atleast_2d(np.cov(values.T))
        increase = (1 + 1 / m) * np.trace(np.linalg.solve(within, between)) / k
    ratio = centre @ np.linalg.solve(within, centre) / k / (1 + increase)
    if interval == "adjusted":
        return float(fdtrc(k, df - k + 1, ratio * (df - k + 1) / df))
    if (k - 1) / df > 0.1:
        warn.get()(_TOO_EAGER)
    return float(fdtrc(k, df, ratio))
