"""Relative poverty lines: a share of a median, which has a sampling error of its own."""

from collections.abc import Collection, Mapping
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, shares
from duckstrata._kernels.base.ordering import take
from duckstrata._kernels.base.subgroups import split
from duckstrata._kernels.inequality.quantiles import weighted_quantile
from duckstrata._kernels.survey import condensed, heaps, influence
from duckstrata._kernels.survey.replicates import Replicates
from duckstrata._kernels.survey.sample import LineScores, Sample, centred

HEAP_STEP = 0.1
"""A heaped median's Woodruff interval is worked out at every multiple of this many standard errors, up to 6."""
_MULTIPLES = np.linspace(0, 60 * HEAP_STEP, 61)


class Median(Protocol):
    """A median that is estimated from the rows at hand, or was when the design was declared."""

    @property
    def value(self) -> float: ...

    @property
    def replicates(self) -> Floats:
        """The median under each replicate."""

    @property
    def samples(self) -> Collection[int]:
        """The samples whose replicates move the median."""

    @property
    def scores(self) -> LineScores: ...

    @property
    def is_heaped(self) -> bool: ...

    @property
    def heap_ends(self) -> list[list[float]]:
        """The lower ends of its Woodruff interval, and the upper ends, at every `HEAP_STEP` of a standard error."""


class EstimatedMedian:
    """The median of some rows, which come in the order of their incomes. It is NaN if they have no weight."""

    def __init__(self, sample: Sample, income: Floats, rows: Ints) -> None:
        self._sample = sample
        self.rows = rows
        self._income = take(income, rows)
        self._weight = take(sample.weight, rows)
        self.value = float(weighted_quantile(self._income, self._weight)) if self._weight.any() else np.nan

    @cached_property
    def samples(self) -> list[int]:
        assert isinstance(self._sample.sampling, Replicates)
        return self._sample.sampling.samples_of(self.rows)

    @cached_property
    def replicates(self) -> Floats:
        assert isinstance(self._sample.sampling, Replicates)
        if np.isnan(self.value):
            return np.full(self._sample.sampling.count, np.nan)

        def median(income: Floats, stack: Floats, _: slice) -> Floats:
            return np.where(stack.sum(axis=1) > 0, weighted_quantile(income, stack), np.nan)

        rows = self._sample.sampling.on_rows(self.rows)
        if len(self.rows) < condensed.LEAST_ROWS:
            return rows.estimates(partial(median, self._income))
        return condensed.Blocks(self._income, rows).estimates(median, [0.5])

    @cached_property
    def is_heaped(self) -> bool:
        return self.value > 0 and heaps.is_heaped(self._sample, self.rows, self._income, shares(self._weight), 0.5)

    @cached_property
    def heap_ends(self) -> list[list[float]]:
        ends = heaps.woodruff(self._sample, self.rows, self._income, shares(self._weight), 0.5, _MULTIPLES)
        return [side.tolist() for side in ends]

    @cached_property
    def scores(self) -> LineScores:
        share = shares(self._weight)
        values = centred(influence.weighted_quantile(self._income, share), share)
        return LineScores(self._sample, self.rows, values / self.value)


class Lines(NamedTuple):
    """``codes`` says which of the medians each row's line is a ``share`` of."""

    codes: Ints
    medians: Mapping[int, Median]
    share: float


def estimated_medians(
    sample: Sample, income: Floats, ordered: Ints, groups: Ints
) -> tuple[Ints, list[EstimatedMedian]]:
    """A median for each group in each implicate, from the ``ordered`` rows, and each row's code among them."""
    count = int(groups.max()) + 1
    codes = sample.implicate * count + groups
    rows_by_code = split(ordered, codes, sample.implicate_count * count)
    return codes, [EstimatedMedian(sample, income, rows) for rows in rows_by_code]
