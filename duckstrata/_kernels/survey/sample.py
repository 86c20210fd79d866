"""One survey's rows, weights and design. It turns an estimate's scores or replicates into a standard error."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Floats, Ints, dot
from duckstrata._kernels.base.control import InputError, rows_have
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, offsets_of, side_by_side
from duckstrata._kernels.survey.calibration import Calibration
from duckstrata._kernels.survey.variance import Design, Replicates, is_given


def weighted_rows(weight: Floats, replicates: Lists) -> Bools:
    """The rows that count in the estimate, or in one of its replicates."""
    counted = weight > 0
    if len(replicates.values) and not counted.all():
        counted |= replicates.count(replicates.values != 0) > 0
    return counted


def split(rows: Ints, codes: Ints, count: int) -> list[Ints]:
    """The rows under each code, in the order given."""
    if count == 1 or not len(rows):
        return [rows] * count
    own = codes[rows]
    return np.split(rows[side_by_side(own)], offsets_of(own, count)[1:-1])


@dataclass(eq=False)
class Scores:
    """Weight times centred influence, on some rows, plus multiples of other scores. An error is about their sum.

    The others are those of relative lines, which many domains share.
    """

    rows: Ints
    values: Floats
    others: list[tuple[float, "Scores"]] = field(default_factory=list)
    with_itself: tuple[float, Floats] | None = None
    """Its variance, and `Design.covariance_terms`, once another estimate has needed them."""
    everywhere: tuple[Floats, Floats] | None = None
    """Likewise its values on all rows, and their `_sums`."""

    def on_all(self, count: int) -> Floats:
        values = np.zeros(count)
        values[self.rows] = self.values
        for factor, other in self.others:
            values += factor * other.on_all(count)
        return values


@dataclass
class Sample:
    weight: Floats
    stratum: Labels
    psu: Labels
    domain: Labels
    fpc: Floats
    lonely_psu: str
    replicates: Lists
    replicate_method: str
    replicate_scale: float | list[float] | None
    level: float
    imputation: Labels
    post_stratum: Labels
    calibration: Lists
    replicate_center: str
    interval: str
    has_rows: bool = True

    def __post_init__(self) -> None:
        self.domain, self.imputation = self.domain.compact(), self.imputation.compact()
        is_given(self.imputation.missing(), "imputation")
        self.implicates = split(np.arange(len(self.weight)), self.imputation.codes, len(self.imputation.names))
        sizes = [len(rows) for rows in self.implicates]
        if min(sizes) < max(sizes):
            few, many = (self.imputation.names[sizes.index(size)] for size in (min(sizes), max(sizes)))
            raise InputError(
                f"implicate {few!r} has {min(sizes):,} rows and implicate {many!r} has {max(sizes):,}; each must "
                "hold the whole sample, so choose a subpopulation with domain"
            )
        self._is_calibrated = is_given(self.post_stratum.missing(), "post_stratum") or len(self.calibration.values) > 0
        self.sampling = self._sampling()

    def _sampling(self) -> Design | Replicates:
        if not len(self.replicates.values):
            if (self.replicate_scale, self.replicate_method, self.replicate_center) != (None, "sdr", "estimate"):
                raise InputError(
                    "replicate_method, replicate_scale and replicate_center need replicates, as in replicates := "
                    "[r1, r2]"
                )
            # Where no variance is to be had, one such group must not stop the query.
            lonely_psu = self.lonely_psu if self.has_rows and len(self.implicates[0]) > 1 else "average"
            return Design(self.stratum, self.psu, self.fpc, lonely_psu, self.implicates)
        if not (self.stratum.missing().all() and self.psu.missing().all() and np.isnan(self.fpc).all()):
            raise InputError("replicates already hold the design; give either replicates, or stratum, psu and fpc")
        if self._is_calibrated:
            raise InputError("replicate weights are calibrated by their maker; leave out post_stratum and calibration")
        return Replicates(self.replicates, self.replicate_method, self.replicate_scale, self.replicate_center)

    @cached_property
    def _calibrations(self) -> list[Calibration]:
        x = self.calibration.matrix("calibration")
        if (holes := np.isnan(x).any(axis=1)).any():
            raise InputError(
                f"{rows_have(int(holes.sum()))} a NULL in calibration; fill it in as the weights' maker did"
            )
        codes = self.post_stratum.compact().codes
        return [Calibration(rows, self.weight[rows], codes[rows], x[rows]) for rows in self.implicates]

    @cached_property
    def domains(self) -> list[int]:
        """Their codes, by number if all of their names are numbers and otherwise by name."""
        codes = [code for code, name in enumerate(self.domain.names) if name is not None]
        try:
            return sorted(codes, key=lambda code: float(self.domain.names[code]))
        except ValueError:
            return codes

    @cached_property
    def degrees_of_freedom(self) -> list[Ints]:
        """Of each domain in each implicate."""
        return [self.sampling.degrees_of_freedom(self.domain, rows) for rows in self.implicates]

    def _on_all(self, scores: Scores) -> Floats:
        values = scores.on_all(len(self.weight))
        implicate = self.imputation.codes[scores.rows[0]]
        return self._calibrations[implicate].residuals(values) if self._is_calibrated else values

    def standard_error(self, scores: Scores) -> float:
        design = self.sampling
        assert isinstance(design, Design)
        if len(scores.others) == 1 and (line := scores.others[0][1]).rows is scores.rows:
            scores = Scores(scores.rows, scores.values + scores.others[0][0] * line.values)
        if self._is_calibrated or len(scores.others) > 1:
            scores = Scores(np.arange(len(self.weight)), self._on_all(scores))
        error = design.standard_error(scores.rows, scores.values)
        if not scores.others:
            return error
        ((factor, line),) = scores.others  # each domain then costs only its own rows
        if line.with_itself is None:
            line.with_itself = design.variance(line.rows, line.values), design.covariance_terms(line.rows, line.values)
        variance, terms = line.with_itself
        return float(
            np.sqrt(
                np.maximum(error**2 + 2 * factor * dot(scores.values, terms[scores.rows]) + factor**2 * variance, 0)
            )
        )

    def contributions(self, scores: Scores) -> Floats:
        """Numbers whose squares add up to the variance: one for each PSU or, under replicates, for each row."""
        values = self._on_all(scores)
        return self.sampling.contributions(values) if isinstance(self.sampling, Design) else values

    def simple_error(self, scores: Scores, own_weight: Floats) -> float:
        """The standard error in a simple random sample with as many rows inside the domain, and outside it."""
        values, share = scores.values, own_weight / self._heaviest
        outside = -_sums(values * 0, share) if scores.others else np.zeros(4)
        for factor, line in scores.others:  # the outside is all of a line's rows minus the domain's
            if line.everywhere is None:
                line.everywhere = (
                    line.on_all(len(self.weight)),
                    _sums(line.values, self.weight[line.rows] / self._heaviest),
                )
            own, scale = line.everywhere[0].take(scores.rows), np.array([factor, factor**2, 0, 0])
            values = values + factor * own
            outside += scale * (line.everywhere[1] - _sums(own, share)) + line.everywhere[1] * [0, 0, 1, 1]
        size = max(values.max(), -values.min()) or 1.0
        inside = _sums(values / size - share * (values.sum() / size / share.sum()), share)
        parts = ((unit, *sums) for unit, sums in ((size, inside), (1.0, outside)) if sums[3] > 1)
        errors = [unit * np.sqrt(max(w * squares - total**2, 0) / (n - 1)) for unit, total, squares, w, n in parts]
        return float(np.hypot.reduce(errors or [np.nan]))

    @cached_property
    def _heaviest(self) -> float:
        return float(self.weight.max())


def _sums(scores: Floats, weight: Floats) -> Floats:
    """The total of the scores, of their squares over their weights, of the weights, and the number of rows."""
    n = np.count_nonzero(weight)
    squares = dot(scores, scores / (weight if n == len(weight) else np.where(weight > 0, weight, np.inf)))
    return np.array([scores.sum(), squares, weight.sum(), n])
