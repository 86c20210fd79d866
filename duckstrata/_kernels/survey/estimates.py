"""Statistics on a sample's domains, each with its scores or its replicates. Rows are sorted once for all of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Fields, Floats, Ints, dot, mean, positive, shares
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.ordering import sort_order, take
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels
from duckstrata._kernels.poverty.measures import poverty_line
from duckstrata._kernels.survey import influence
from duckstrata._kernels.survey.sample import Sample, Scores, split, weighted_rows
from duckstrata._kernels.survey.variance import Design, Replicates, is_given

Nature = Literal["index", "mean", "quantile", "total"]


@dataclass(frozen=True)
class Statistic:
    """An index, bound to its options. ``slope`` is a poverty measure's derivative in the line.

    One of several ``parts`` has a last axis for them in its estimate, and gives their influence values one after
    another. ``nature`` says how its adjusted interval is made, and ``p`` is that of a quantile.
    """

    estimate: Callable[..., Floats]
    influence: Callable[..., Any]
    slope: Callable[..., Floats] | None = None
    nature: Nature = "index"
    p: float = 0.5
    parts: int | None = None


MEAN = Statistic(lambda income, weight: mean(income, shares(weight)), influence.mean, nature="mean")


@dataclass
class Estimate:
    """One number for some rows. ``scores`` is worked out only if it is needed."""

    value: float
    rows: Ints
    weight: Floats
    n: int
    scores: Callable[[], Scores] | None = None
    """None where the error is unknown."""
    replicates: Floats | None = None
    statistic: Statistic | None = None
    data: Fields | None = None
    inflation: float = 1.0
    """The factor on its variance that stands for lonely PSUs."""
    noise: float = 0.0
    """An error up to this size is only rounding."""


def centred(values: Floats, share: Floats) -> Floats:
    return share * (values - dot(values, share))


class _Line:
    """A share of the median of some rows, with its own error."""

    def __init__(self, sample: Sample, income: Floats, rows: Ints, part: float) -> None:
        self._sample, self._income, self._rows, self._part = sample, take(income, rows), rows, part
        self._weight = take(sample.weight, rows)
        self.value = float(positive(poverty_line(self._income, self._weight, part)))

    @cached_property
    def replicates(self) -> Floats:
        assert isinstance(self._sample.sampling, Replicates)
        return positive(
            self._sample.sampling.estimates(
                self._rows, lambda w, _: np.where(w.sum(axis=1) > 0, poverty_line(self._income, w, self._part), np.nan)
            )
        )

    @cached_property
    def scores(self) -> Scores:
        """Those of its logarithm."""
        rows, share = self._rows, shares(self._weight)
        values = centred(influence.poverty_line(self._income, share, self._part), share)
        return Scores(rows, values / self.value)


class Lines:
    """A relative line for each implicate and each value of ``line_by``, from rows in the order of the income."""

    def __init__(self, sample: Sample, income: Floats, ordered: Ints, part: float, line_by: Labels) -> None:
        line_by = line_by.compact()
        is_given(line_by.missing(), "line_by")
        self.codes = sample.imputation.codes * len(line_by.names) + line_by.codes
        groups = split(ordered, self.codes, len(sample.implicates) * len(line_by.names))
        self.each = {code: _Line(sample, income, rows, part) for code, rows in enumerate(groups) if len(rows)}


def usable_rows(weight: Floats, replicates: Lists, columns: Iterable[Any]) -> Ints:
    usable = weighted_rows(weight, replicates)
    for column in columns:
        if not isinstance(column, Labels):
            usable &= ~np.isnan(column)
    return np.flatnonzero(usable)


def in_order(rows: Ints, values: Floats) -> Ints:
    if len(rows) == len(values):
        return sort_order(values)[0]
    return take(rows, sort_order(take(values, rows))[0]) if len(rows) else rows


class Cell:
    """The data of one domain in one implicate, sorted by the column that ranks them."""

    def __init__(self, sample: Sample, columns: Fields, rows: Ints, lines: Lines | None = None) -> None:
        self._sample, self._rows, self._weight = sample, rows, take(sample.weight, rows)
        self._data: Fields = {name: c[rows] if isinstance(c, Labels) else take(c, rows) for name, c in columns.items()}
        self._n, self._lines = int(np.count_nonzero(self._weight)), list[_Line]()
        self._line_of: Any = 0
        if lines and self._n:
            codes = lines.codes[rows[:1] if len(lines.each) == 1 else rows]
            used, self._line_of = (
                (codes[:1], 0)
                if len(lines.each) == 1 or (codes == codes[0]).all()
                else np.unique(codes, return_inverse=True)
            )
            self._lines = [lines.each[code] for code in used]
            self._data["line"] = np.array([line.value for line in self._lines])[self._line_of]

    @cached_property
    def _share(self) -> Floats:
        return shares(self._weight)

    @cached_property
    def _inflation(self) -> float:
        return self._sample.sampling.inflation(self._rows)

    def _arguments(self, statistic: Statistic) -> Fields:
        return {name: column for name, column in self._data.items() if name != "line" or statistic.slope}

    def _slopes(self, statistic: Statistic) -> list[tuple[float, Scores]]:
        """How the estimate moves with the logarithm of each line."""
        if not statistic.slope or not self._lines:
            return []
        income, line = self._data["income"], self._data["line"]
        if len(self._lines) == 1:
            return [(float(statistic.slope(income, self._share, line, ...) * line), self._lines[0].scores)]
        order, ratio = sort_order(income / line)
        slope, owner = (
            partial(statistic.slope, ratio, self._share[order], np.float64(1)),
            np.asarray(self._line_of)[order],
        )
        return [(float(slope(owner == at)), each.scores) for at, each in enumerate(self._lines)]

    def _scores(self, statistic: Statistic) -> Iterator[Scores]:
        found = statistic.influence(**self._arguments(statistic), weight=self._share)
        for values in found if statistic.parts else [found]:
            scores = self._weight * values if statistic.nature == "total" else centred(values, self._share)
            yield Scores(self._rows, scores, self._slopes(statistic))

    def _under(self, statistics: Sequence[Statistic], stack: Floats, chosen: slice) -> Floats:
        """Every part of every statistic, under some replicates."""
        found, is_empty = [], ~(stack.sum(axis=1) > 0)
        for statistic in statistics:
            data, undefined = self._arguments(statistic), is_empty & (statistic.nature != "total")
            if statistic.slope and self._lines:
                lines = np.column_stack([line.replicates[chosen] for line in self._lines])
                data["line"], undefined = (
                    lines[:, np.atleast_1d(self._line_of)],
                    undefined | np.isnan(lines).any(axis=1),
                )
            found.append(
                np.where(undefined[:, None], np.nan, statistic.estimate(**data, weight=stack).reshape(len(stack), -1))
            )
        return np.hstack(found)

    def estimates(self, statistics: Sequence[Statistic]) -> list[Iterator[Estimate]]:
        """For each, one for each of its parts. A part's scores must be asked for before the next part is."""
        sampling, replicated = self._sample.sampling, list[Any]([None] * len(statistics))
        if self._n and isinstance(sampling, Replicates):
            for line in self._lines:
                line.replicates  # noqa: B018 (once, before threads ask for it)
            table = sampling.estimates(self._rows, partial(self._under, statistics))
            replicated = np.hsplit(table, np.cumsum([statistic.parts or 1 for statistic in statistics])[:-1])
        is_hidden = bool(self._n) and sampling.hides_variance(self._rows, self._weight)
        return [self._parts(*each, is_hidden) for each in zip(statistics, replicated, strict=True)]

    def _parts(self, statistic: Statistic, replicated: Floats | None, is_hidden: bool) -> Iterator[Estimate]:
        checkpoint()
        data, values = self._arguments(statistic), np.full(statistic.parts or 1, np.nan)
        if self._n and not (statistic.slope and any(np.isnan(line.value) for line in self._lines)):
            values = np.atleast_1d(statistic.estimate(**data, weight=self._weight))
        scores, shared = _InTurn(self._scores(statistic)), (self._rows, self._weight, self._n)
        for part, value in enumerate(values):
            if np.isnan(value) or (is_hidden and statistic.nature != "total"):
                yield Estimate(value, *shared)
            else:
                own = None if replicated is None else replicated[:, part]
                yield Estimate(value, *shared, partial(scores.at, part), own, statistic, data, self._inflation)


class _InTurn:
    """Items of an iterator by their rising positions. Only the latest is kept."""

    def __init__(self, items: Iterator[Scores]) -> None:
        self._items, self._place, self._latest = items, -1, Scores(np.zeros(0, int), np.zeros(0))

    def at(self, place: int) -> Scores:
        while self._place < place:
            self._place, self._latest = self._place + 1, next(self._items)
        return self._latest


def compared(value: float, reference: float, as_ratio: bool) -> tuple[float, float]:
    """A difference or a ratio, and the size of its rounding. Two numbers that differ by no more are equal."""
    result = value / (reference or np.nan) if as_ratio else value - reference
    noise = ROUNDING * (abs(result) if as_ratio else max(abs(value), abs(reference)))
    return float(as_ratio) if abs(result - as_ratio) <= noise else result, noise


def contrast(sample: Sample, value: Estimate, reference: Estimate, as_ratio: bool) -> Estimate:
    """A difference or a ratio, whose error includes the covariance of the two."""
    result, noise = compared(value.value, reference.value, as_ratio)
    found = Estimate(result, value.rows, value.weight, value.n, noise=noise)
    if value.scores is None or reference.scores is None or np.isnan(result):
        return found
    own, other = value.scores, reference.scores
    a, b = (1 / reference.value, -result / reference.value) if as_ratio else (1.0, -1.0)
    found.scores = lambda: Scores(value.rows[:1], np.zeros(1), [(a, own()), (b, other())])
    found.inflation = sample.sampling.inflation(value.rows, reference.rows)
    if value.replicates is not None and reference.replicates is not None:
        found.replicates = (np.divide if as_ratio else np.subtract)(value.replicates, reference.replicates)
    return found


def standard_error(sample: Sample, estimate: Estimate) -> float:
    if estimate.scores is None:
        return np.nan
    if isinstance(sample.sampling, Design):
        error = sample.standard_error(estimate.scores()) * np.sqrt(estimate.inflation)
    else:
        assert estimate.replicates is not None
        error = sample.sampling.standard_error(estimate.replicates, estimate.value)
    return error * (error > estimate.noise) if np.isfinite(error) else np.nan
