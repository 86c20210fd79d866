"""Statistics on a sample's domains, each with its scores or its replicates. Rows are sorted once for all of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Fields, Floats, Ints, mean, positive, shares
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.ordering import sort_order, take
from duckstrata._kernels.base.subgroups import Labels
from duckstrata._kernels.survey import influence
from duckstrata._kernels.survey.lines import Lines, Median
from duckstrata._kernels.survey.replicates import Replicates
from duckstrata._kernels.survey.sample import LineScores, Sample, Scores, centred, combined
from duckstrata._kernels.survey.variance import Design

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


class Cell:
    """The data of one domain in one implicate, sorted by the column that ranks them.

    ``is_elsewhere`` says that the domain has rows in some implicate, so that its total here is 0 if it has none.
    """

    def __init__(
        self, sample: Sample, columns: Fields, rows: Ints, lines: Lines | None = None, is_elsewhere: bool = False
    ) -> None:
        self._sample = sample
        self._rows = rows
        self._is_elsewhere = is_elsewhere
        self._weight = take(sample.weight, rows)
        self._data: Fields = {name: c[rows] if isinstance(c, Labels) else take(c, rows) for name, c in columns.items()}
        self._n = int(np.count_nonzero(self._weight))
        self._medians: list[Median] = []
        self._median_of: Any = 0
        """Each row's place among the medians, or 0 if all have the same."""
        if lines and self._n:
            self._line_share = lines.share
            used = lines.codes[rows[:1] if len(lines.medians) == 1 else rows]
            if (used != used[0]).any():
                used, self._median_of = np.unique(used, return_inverse=True)
            else:
                used = used[:1]
            self._medians = [lines.medians[code] for code in used]
            self._data["line"] = self._lines(np.array([median.value for median in self._medians]))[self._median_of]

    def _lines(self, medians: Floats) -> Floats:
        return positive(self._line_share * medians)

    @cached_property
    def _share(self) -> Floats:
        return shares(self._weight)

    @cached_property
    def _inflation(self) -> float:
        return self._sample.sampling.inflation(self._rows)

    def _arguments(self, statistic: Statistic) -> Fields:
        return {name: column for name, column in self._data.items() if name != "line" or statistic.slope}

    def _slopes(self, statistic: Statistic) -> dict[LineScores, float]:
        """How the estimate moves with the logarithm of each line."""
        if not statistic.slope or not self._medians:
            return {}
        income, line = self._data["income"], self._data["line"]
        if len(self._medians) == 1:
            return {self._medians[0].scores: float(statistic.slope(income, self._share, line, ...) * line)}
        order, ratio = sort_order(income / line)
        slope = partial(statistic.slope, ratio, self._share[order], np.float64(1))
        owner = self._median_of[order]
        return {median.scores: float(slope(owner == at)) for at, median in enumerate(self._medians)}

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
            if statistic.slope and self._medians:
                lines = self._lines(np.column_stack([median.replicates[chosen] for median in self._medians]))
                data["line"] = lines[:, np.atleast_1d(self._median_of)]
                undefined = undefined | np.isnan(lines).any(axis=1)
            found.append(
                np.where(undefined[:, None], np.nan, statistic.estimate(**data, weight=stack).reshape(len(stack), -1))
            )
        return np.hstack(found)

    def estimates(self, statistics: Sequence[Statistic]) -> list[Iterator[Estimate]]:
        """For each, one for each of its parts. A part's scores must be asked for before the next part is."""
        sampling, replicated = self._sample.sampling, list[Any]([None] * len(statistics))
        if self._n and isinstance(sampling, Replicates):
            for median in self._medians:
                median.replicates  # noqa: B018 (once, before threads ask for it)
            moved_by = {sample for median in self._medians for sample in median.samples}
            table = sampling.estimates(self._rows, partial(self._under, statistics), moved_by)
            replicated = np.hsplit(table, np.cumsum([statistic.parts or 1 for statistic in statistics])[:-1])
        is_hidden = bool(self._n) and sampling.hides_variance(self._rows, self._weight)
        return [self._parts(*each, is_hidden) for each in zip(statistics, replicated, strict=True)]

    def _parts(self, statistic: Statistic, replicated: Floats | None, is_hidden: bool) -> Iterator[Estimate]:
        checkpoint()
        data, values = self._arguments(statistic), np.full(statistic.parts or 1, np.nan)
        if statistic.nature == "total" and self._is_elsewhere and not self._n:
            sampling = self._sample.sampling
            zeros = np.zeros(sampling.count) if isinstance(sampling, Replicates) else None
            yield Estimate(0.0, self._rows, self._weight, 0, lambda: Scores(self._rows, self._weight), zeros)
            return
        if self._n and not (statistic.slope and self._medians and np.isnan(data["line"]).any()):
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
    found.scores = lambda: combined((a, own()), (b, other()))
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
