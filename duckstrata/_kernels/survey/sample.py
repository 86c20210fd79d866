"""One survey's rows, weights and design. It turns an estimate's scores into a standard error.

A design that a call spells out (`spelt_out.py`) and one that was declared (`declared.py`) both become a `Sample`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Floats, Ints, dot, positive, shares
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, split, sum_by
from duckstrata._kernels.survey.calibration import Calibration
from duckstrata._kernels.survey.replicates import Replicates
from duckstrata._kernels.survey.variance import Design


def weighted_rows(weight: Floats, replicates: Lists) -> Bools:
    """The rows that count in the estimate, or in one of its replicates."""
    counted = weight > 0
    if len(replicates.values) and not counted.all():
        counted |= replicates.count(replicates.values != 0) > 0
    return counted


def centred(values: Floats, share: Floats) -> Floats:
    """The scores p_i (v_i - sum of p_j v_j), from influence values v and shares of the weight p."""
    return share * (values - dot(values, share))


class LineScores:
    """The scores of the logarithm of a relative poverty line. Many domains share one, so it keeps what they ask for."""

    is_all_here = True
    """Whether every row that sets the line is at hand."""

    def __init__(self, sample: "Sample", rows: Ints, values: Floats) -> None:
        self.sample = sample
        self.rows = rows
        self.values = values

    @cached_property
    def _terms(self) -> Floats:
        return self.sample.design.covariance_terms(self.rows, self.values)[self.sample.design.psu]

    @cached_property
    def _variance(self) -> float:
        return self.sample.design.variance(self.rows, self.values)

    def terms(self, rows: Ints) -> Floats:
        """What a score of 1 on each of these rows adds to the covariance with this line."""
        return self._terms[rows]

    def covariance(self, other: "LineScores") -> float:
        """The covariance with a line. Only a declared line is ever asked about a line other than itself."""
        assert other is self
        return self._variance

    def covariance_elsewhere(self, other: "LineScores") -> float:
        """The part of the covariance that comes from samples which have no row here."""
        return 0.0

    @cached_property
    def on_all(self) -> Floats:
        """The score of every row of the sample, with 0 for those that do not set the line."""
        return sum_by(self.rows, self.values, len(self.sample.weight))

    @cached_property
    def sums(self) -> "_Sums":
        return _sums(self.values, self.sample.weight[self.rows] / self.sample.heaviest)


@dataclass(eq=False)
class Scores:
    """Weight times centred influence on some rows, and the estimate's slope in the logarithm of each relative line.

    A row may be listed more than once.
    """

    rows: Ints
    values: Floats
    lines: dict[LineScores, float] = field(default_factory=dict)

    def on_all(self, count: int) -> Floats:
        """The score of each of the sample's ``count`` rows, including its part in the lines."""
        values = sum_by(self.rows, self.values, count)
        for line, slope in self.lines.items():
            values += slope * line.on_all
        return values


def combined(*terms: tuple[float, Scores]) -> Scores:
    """The scores of a sum of multiples of estimates."""
    lines: dict[LineScores, float] = {}
    for factor, scores in terms:
        for line, slope in scores.lines.items():
            lines[line] = lines.get(line, 0.0) + factor * slope
    rows = np.concatenate([scores.rows for _, scores in terms])
    return Scores(rows, np.concatenate([factor * scores.values for factor, scores in terms]), lines)


@dataclass
class Sample:
    """The rows of one call: their weights, how they were sampled, and the domain and implicate of each."""

    weight: Floats
    sampling: Design | Replicates
    implicate: Ints
    """Which copy of the sample each row belongs to."""
    implicate_count: int
    calibrations: Sequence[Calibration]
    domain: Labels
    level: float = 0.95
    interval: str = "t"
    is_whole: bool = True
    """False if rows were taken away after the design was declared."""
    has_psu: bool = False

    def __post_init__(self) -> None:
        self.domain = self.domain.compact()

    @property
    def design(self) -> Design:
        assert isinstance(self.sampling, Design)
        return self.sampling

    @cached_property
    def implicates(self) -> list[Ints]:
        """The rows of each implicate."""
        return split(np.arange(len(self.weight)), self.implicate, self.implicate_count)

    @cached_property
    def domains(self) -> list[int]:
        """The domains' codes, by number if all of their names are numbers and otherwise by name."""
        codes = [code for code, name in enumerate(self.domain.names) if name is not None]
        try:
            return sorted(codes, key=lambda code: float(self.domain.names[code]))
        except ValueError:
            return codes

    @cached_property
    def degrees_of_freedom(self) -> list[Ints]:
        """For each implicate, the degrees of freedom of each domain."""
        if self.is_whole and len(self.domain.names) == 1:
            return [np.array([self.sampling.df])] * self.implicate_count
        return [self.sampling.degrees_of_freedom(self.domain, rows) for rows in self.implicates]

    def on_all(self, scores: Scores) -> Scores:
        """The scores of every row, with those of the lines added, and less what calibration explains."""
        values = scores.on_all(len(self.weight))
        for calibration in self.calibrations:
            calibration.take_residuals(values)
        return Scores(np.arange(len(values)), values)

    def standard_error(self, scores: Scores) -> float:
        """The standard error of an estimate with these scores.

        With z the scores, m a line's, and c the estimate's slope in it, the variance is V(z) + 2 c Cov(z, m) + c^2
        V(m).
        """
        pairs = []
        for line, slope in scores.lines.items():
            pairs += [(line, other, slope * other_slope) for other, other_slope in scores.lines.items()]
        if self.calibrations or (self.is_whole and len(scores.lines) > 1):
            own = self.on_all(scores)
            rest = sum(slopes * a.covariance_elsewhere(b) for a, b, slopes in pairs)
        else:  # a domain then costs only its own rows
            own = scores
            rest = sum(2 * slope * float(dot(own.values, line.terms(own.rows))) for line, slope in scores.lines.items())
            rest += sum(slopes * a.covariance(b) for a, b, slopes in pairs)
        error = self.design.standard_error(own.rows, own.values)
        return float(np.sqrt(np.maximum(error**2 + rest, 0))) if rest else error

    def error_of_mean(self, rows: Ints, values: Floats) -> float:
        """The standard error of the weighted mean of a value on each of these rows."""
        share = shares(self.weight[rows])
        if isinstance(self.sampling, Design):
            return self.standard_error(Scores(rows, centred(values, share))) * np.sqrt(self.sampling.inflation(rows))
        each = self.sampling.estimates(rows, lambda stack, _: dot(values, stack) / positive(stack.sum(axis=1)))
        return self.sampling.standard_error(each, float(dot(values, share)))

    def households(self, rows: Ints, income: Floats) -> Ints:
        """A number for each of these rows, rising with income. Rows of equal income in one PSU share theirs."""
        order = None if (income[1:] >= income[:-1]).all() else np.argsort(income, kind="stable")
        if order is not None:
            rows = rows[order]
            income = income[order]
        is_new = np.append(True, income[1:] != income[:-1])
        tied = np.flatnonzero(~is_new | np.append(~is_new[1:], False))
        places = np.arange(len(rows))
        if len(tied):  # sort each run of tied rows by cluster, and start a household wherever the cluster changes
            cluster = self.sampling.clusters(rows[tied])
            by_cluster = np.lexsort((cluster, np.cumsum(is_new[tied])))
            places[tied] = tied[by_cluster]
            is_new[tied[1:]] |= np.diff(cluster[by_cluster]) != 0
        numbers = np.empty(len(rows), int)
        numbers[places if order is None else order[places]] = np.cumsum(is_new) - 1
        return numbers

    def takes_every_cluster(self, rows: Ints) -> bool:
        """Whether these rows' PSUs were all certain to be taken, though they hold several rows."""
        if not len(rows) or self.sampling.finite_population_correction(rows) > 0:
            return False
        return self.has_psu and len(np.unique(self.design.psu[rows])) < len(rows)

    def simple_error(self, scores: Scores, own_weight: Floats) -> float:
        """The standard error in a simple random sample with as many rows inside the domain, and outside it."""
        if not (len(scores.rows) and all(line.is_all_here for line in scores.lines)):
            return np.nan
        values = scores.values
        share = own_weight / self.heaviest
        # The outside has only the lines' scores. Its sums are those of all of a line's rows, less the domain's.
        total = squares = weight = rows = 0.0
        if scores.lines:
            weight = -share.sum()
            rows = -int(np.count_nonzero(share))
        for line, slope in scores.lines.items():
            on_domain = line.on_all.take(scores.rows)
            values = values + slope * on_domain
            of_domain = _sums(on_domain, share)
            total += slope * (line.sums.total - of_domain.total)
            squares += slope**2 * (line.sums.squares - of_domain.squares)
            weight += line.sums.weight
            rows += line.sums.rows
        outside = _Sums(total, squares, weight, rows)

        size = max(values.max(), -values.min()) or 1.0  # so that the squares stay in range
        inside = _sums(values / size - share * (values.sum() / size / share.sum()), share)
        errors = [unit * sums.simple_error() for unit, sums in ((size, inside), (1.0, outside)) if sums.rows > 1]
        return float(np.hypot.reduce(errors)) if errors else np.nan

    @cached_property
    def heaviest(self) -> float:
        return float(self.weight.max())


class _Sums(NamedTuple):
    """What the variance of a simple random sample needs of some rows' scores."""

    total: float
    squares: float
    """The total of each score's square over its weight."""
    weight: float
    rows: float

    def simple_error(self) -> float:
        return np.sqrt(max(self.weight * self.squares - self.total**2, 0) / (self.rows - 1))


def _sums(scores: Floats, weight: Floats) -> _Sums:
    rows = int(np.count_nonzero(weight))
    divisor = weight if rows == len(weight) else np.where(weight > 0, weight, np.inf)
    return _Sums(scores.sum(), np.float64(dot(scores, scores / divisor)), weight.sum(), rows)
