"""Statistics on a sample's domains, each with its scores or its replicates. Rows are sorted once for all of them."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, Literal

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, mean, positive, shares
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.ordering import sort_order, take
from duckstrata._kernels.base.subgroups import Labels
from duckstrata._kernels.survey import condensed, influence
from duckstrata._kernels.survey.lines import Lines, Median
from duckstrata._kernels.survey.replicates import ReplicatedRows, Replicates
from duckstrata._kernels.survey.sample import LineScores, Sample, Scores, centred
from duckstrata._kernels.survey.shapes import ANY, Shape
from duckstrata._kernels.survey.variance import Design

Nature = Literal["index", "mean", "total"]


@dataclass(frozen=True)
class Statistic:
    """A measure, bound to its options. ``slope`` is a poverty measure's derivative in the line.

    A statistic with several ``parts``, such as a decomposition, has a last axis for them in its estimate, and gives
    their influence values one after another. ``shapes`` has what the adjusted interval of each part needs.
    """

    estimate: Callable[..., Floats]
    influence: Callable[..., Any]
    slope: Callable[..., Floats] | None = None
    nature: Nature = "index"
    shapes: Sequence[Shape] = ()
    parts: int | None = None
    second_order: Callable[..., Floats] | None = None
    """The derivative of its influence values; see `second_order.py`. If None, a central difference is used."""
    cuts: Sequence[float] | None = None
    """See `Shape.cuts`. The rows must then come in the order of their incomes."""


MEAN = Statistic(lambda income, weight: mean(income, shares(weight)), influence.mean, nature="mean")


@dataclass
class Estimate:
    """One number for some rows. ``scores`` is worked out only if it is needed."""

    value: float
    rows: Ints
    weight: Floats
    n: int
    ranked_by: Floats
    """The income, on all of the sample's rows."""
    scores: Callable[[], Scores] | None = None
    """None where the error is unknown."""
    replicates: Floats | None = None
    statistic: Statistic | None = None
    cell: "Cell | None" = None
    shape: Shape = ANY
    inflation: float = 1.0
    """The factor on its variance that stands for lonely PSUs."""
    noise: float = 0.0
    """An error up to this size is only rounding."""

    def score_with(self, scores: Callable[[], Scores]) -> None:
        """Give the estimate its scores, which are worked out once, when they are first needed."""
        self.scores = cache(scores)


class Cell:
    """The data of one domain in one implicate, sorted by the column that ranks them.

    ``is_elsewhere`` says that the domain has rows in some implicate, so that its total here is 0 if it has none.
    """

    def __init__(
        self, sample: Sample, columns: Fields, rows: Ints, lines: Lines | None = None, is_elsewhere: bool = False
    ) -> None:
        self.sample = sample
        self.rows = rows
        self._is_elsewhere = is_elsewhere
        self._ranked_by = next(iter(columns.values()))
        self.weight = take(sample.weight, rows)
        self.data: Fields = {name: c[rows] if isinstance(c, Labels) else take(c, rows) for name, c in columns.items()}
        self._n = int(np.count_nonzero(self.weight))
        self.medians: list[Median] = []
        self._median_of: Any = 0
        """Each row's place among the medians, or 0 if all have the same."""
        if lines and self._n:
            self._line_share = lines.share
            used = lines.codes[rows[:1]] if len(lines.medians) == 1 else lines.codes[rows]
            if (used != used[0]).any():
                used, self._median_of = np.unique(used, return_inverse=True)
            else:
                used = used[:1]
            self.medians = [lines.medians[code] for code in used]
            self.data["line"] = self.line_from(np.array([median.value for median in self.medians]))

    def line_from(self, medians: Floats) -> Floats:
        """Each row's line, from a value for each of the cell's medians."""
        return self._lines(medians)[self._median_of]

    def with_data(self, data: Fields) -> "Cell":
        """The same rows with other values, in the same order. Any line is then taken as known."""
        cell = copy.copy(self)
        cell.data = data
        cell.medians = []
        return cell

    def with_weight(self, weight: Floats) -> "Cell":
        """The same rows, values and lines under other weights."""
        cell = copy.copy(self)
        cell.weight = weight
        cell.share = shares(weight)
        return cell

    def estimate_of(self, value: float) -> Estimate:
        """A number that was worked out from these rows. It has no error until it is given its scores."""
        inflation = self._inflation if self._n else 1.0
        return Estimate(value, self.rows, self.weight, self._n, self._ranked_by, inflation=inflation)

    def moved_by(self) -> set[int]:
        """The samples whose replicates move this cell's lines."""
        return {sample for median in self.medians for sample in median.samples}

    def _lines(self, medians: Floats) -> Floats:
        return positive(self._line_share * medians)

    @cached_property
    def share(self) -> Floats:
        return shares(self.weight)

    @cached_property
    def _inflation(self) -> float:
        return self.sample.sampling.inflation(self.rows)

    def arguments(self, statistic: Statistic) -> Fields:
        """The data that a statistic takes. Only a poverty measure takes the line."""
        return {name: column for name, column in self.data.items() if name != "line" or statistic.slope}

    def _slopes(self, statistic: Statistic) -> dict[LineScores, float]:
        """How the estimate moves with the logarithm of each line."""
        if not statistic.slope or not self.medians:
            return {}
        income = self.data["income"]
        line = self.data["line"]
        if len(self.medians) == 1:
            return {self.medians[0].scores: float(statistic.slope(income, self.share, line, ...) * line)}
        order, ratio = sort_order(income / line)
        slope = partial(statistic.slope, ratio, self.share[order], np.float64(1))
        owner = self._median_of[order]
        return {median.scores: float(slope(owner == at)) for at, median in enumerate(self.medians)}

    def values(self, statistic: Statistic) -> Floats:
        """The estimate of each part."""
        data = self.arguments(statistic)
        if not self._n or (statistic.slope and self.medians and np.isnan(data["line"]).any()):
            return np.full(statistic.parts or 1, np.nan)
        return np.atleast_1d(statistic.estimate(**data, weight=self.weight))

    def scores(self, statistic: Statistic) -> Iterator[Scores]:
        """The scores of each part of a statistic."""
        found = statistic.influence(**self.arguments(statistic), weight=self.share)
        by_part = found if statistic.parts else [found]
        for values in by_part:
            scores = self.weight * values if statistic.nature == "total" else centred(values, self.share)
            yield Scores(self.rows, scores, self._slopes(statistic))

    def under(self, statistics: Sequence[Statistic], stack: Floats, chosen: slice) -> Floats:
        """Every part of every statistic, with a row for each replicate in a stack of weights.

        ``chosen`` has those replicates' numbers.
        """
        found = []
        is_empty = ~(stack.sum(axis=1) > 0)
        share = shares(stack)
        for statistic in statistics:
            weight = stack if statistic.nature == "total" else share
            data = self.arguments(statistic)
            undefined = is_empty & (statistic.nature != "total")
            if statistic.slope and self.medians:
                lines = self._lines(np.column_stack([median.replicates[chosen] for median in self.medians]))
                data["line"] = lines[:, np.atleast_1d(self._median_of)]
                undefined = undefined | np.isnan(lines).any(axis=1)
            values = statistic.estimate(**data, weight=weight).reshape(len(stack), -1)
            found.append(np.where(undefined[:, None], np.nan, values))
        return np.hstack(found)

    def _under_all_replicates(self, statistics: Sequence[Statistic], rows: ReplicatedRows) -> list[Floats]:
        """For each statistic, a table with a row for each replicate and a column for each part."""
        tables = {}
        condensable = [place for place, statistic in enumerate(statistics) if self._can_condense(statistic)]
        if condensable:
            blocks = condensed.Blocks(self.data["income"], rows)
            for place in condensable:
                tables[place] = self._from_blocks(statistics[place], blocks)

        others = {place: statistic for place, statistic in enumerate(statistics) if place not in tables}
        if others:
            table = rows.estimates(partial(self.under, list(others.values())))
            ends = np.cumsum([statistic.parts or 1 for statistic in others.values()])
            tables.update(zip(others, np.hsplit(table, ends[:-1]), strict=True))
        return [tables[place] for place in range(len(statistics))]

    def _can_condense(self, statistic: Statistic) -> bool:
        """Whether `condensed.py` can stand in for the rows: the statistic says where it cuts them, and has one line."""
        if statistic.cuts is None or len(self.rows) < condensed.LEAST_ROWS:
            return False
        if not statistic.slope:
            return True
        return len(self.medians) <= 1 and bool(np.all(self.data["line"] == np.ravel(self.data["line"])[0]))

    def _from_blocks(self, statistic: Statistic, blocks: condensed.Blocks) -> Floats:
        assert statistic.cuts is not None
        lines = None
        if statistic.slope:
            lines = self._lines(self.medians[0].replicates) if self.medians else np.ravel(self.data["line"])[:1]

        def under(income: Floats, stack: Floats, chosen: slice) -> Floats:
            cell = copy.copy(self)
            cell.data = {"income": income}
            if lines is not None:
                cell.data["line"] = lines[:1]  # `under` replaces a relative line by each replicate's
            return cell.under([statistic], stack, chosen)

        return blocks.estimates(under, statistic.cuts, lines)

    def estimates(self, statistics: Sequence[Statistic]) -> list[Iterator[Estimate]]:
        """For each statistic, an estimate of each part. A part's scores must be asked for before the next part is."""
        sampling = self.sample.sampling
        replicated: Sequence[Floats | None] = [None] * len(statistics)
        if self._n and isinstance(sampling, Replicates):
            replicated = self._under_all_replicates(statistics, sampling.on_rows(self.rows, self.moved_by()))
        is_hidden = bool(self._n) and sampling.hides_variance(self.rows, self.weight)
        return [self._parts(*each, is_hidden) for each in zip(statistics, replicated, strict=True)]

    def _parts(self, statistic: Statistic, replicated: Floats | None, is_hidden: bool) -> Iterator[Estimate]:
        """An estimate of each part. ``is_hidden`` says that the rows lie in one PSU, so only a total has an error."""
        checkpoint()
        if statistic.nature == "total" and self._is_elsewhere and not self._n:
            sampling = self.sample.sampling
            zeros = np.zeros(sampling.count) if isinstance(sampling, Replicates) else None
            yield Estimate(
                0.0, self.rows, self.weight, 0, self._ranked_by, lambda: Scores(self.rows, self.weight), zeros
            )
            return
        scores = _ScoresByPart(self.scores(statistic))
        for part, value in enumerate(self.values(statistic)):
            estimate = Estimate(value, self.rows, self.weight, self._n, self._ranked_by)
            has_error = not np.isnan(value) and (statistic.nature == "total" or not is_hidden)
            if has_error:
                estimate.scores = partial(scores.at, part)
                estimate.replicates = None if replicated is None else replicated[:, part]
                estimate.statistic = statistic
                estimate.cell = self
                estimate.shape = statistic.shapes[part] if statistic.shapes else ANY
                estimate.inflation = self._inflation
            yield estimate


class _ScoresByPart:
    """The scores of a statistic's parts, which must be asked for in order. Only the latest is kept, to save memory."""

    def __init__(self, items: Iterator[Scores]) -> None:
        self._items = items
        self._place = -1
        self._latest = Scores(np.zeros(0, int), np.zeros(0))

    def at(self, place: int) -> Scores:
        while self._place < place:
            self._latest = next(self._items)
            self._place += 1
        return self._latest


def standard_error(sample: Sample, estimate: Estimate) -> float:
    if estimate.scores is None:
        return np.nan
    if isinstance(sample.sampling, Design):
        error = sample.standard_error(estimate.scores()) * np.sqrt(estimate.inflation)
    else:
        assert estimate.replicates is not None
        error = sample.sampling.standard_error(estimate.replicates, estimate.value)
    if not np.isfinite(error):
        return np.nan
    return error if error > estimate.noise else 0.0
