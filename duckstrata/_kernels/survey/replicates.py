"""The variance of an estimate from replicate weights: a multiple of its squared deviations under each of them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duckstrata._kernels.base.arrays import Floats, Ints, dot
from duckstrata._kernels.base.control import InputError, rows_have
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels
from duckstrata._kernels.base.threads import in_pieces

_CELLS = 1 << 18
"""So many weights are worked on at a time, to stay in the processor's cache."""
REPLICATE_SCALES: dict[str, Callable[[int], float]] = {
    "sdr": lambda r: 4 / r,
    "brr": lambda r: 1 / r,
    "fay": lambda r: 4 / r,  # 1 / (R (1 - 0.5)^2)
    "jk1": lambda r: (r - 1) / r,
    "bootstrap": lambda r: 1 / (r - 1),
}
SAME_SCALE = (0.8, 1.25)
"""Replicates are on the weights' scale if their mean total is between these multiples of the weights' total."""
UnderReplicates = Callable[[Floats, slice], Floats]
"""A statistic that gets a stack of weights, with a row for each of some replicates, and those replicates' numbers."""


def scales(count: int, method: str, scale: float | list[float] | None) -> Floats:
    """The multiplier of each replicate's squared deviation."""
    if count < 2:
        raise InputError("replicates needs at least two weights on each row, as in [rep1, rep2, ...]")
    if isinstance(scale, list) and len(scale) != count:
        raise InputError(
            f"replicate_scale has {len(scale):,} values for {count:,} replicates; give one, or one for each"
        )
    return np.broadcast_to(REPLICATE_SCALES[method](count) if scale is None else scale, count)


def check_complete(lists: Lists) -> None:
    """Refuse a NULL among a row's replicate weights."""
    if lists.values.dtype.kind != "f":
        return
    has_null = lists.count(np.isnan(lists.values)) > 0
    if has_null.any():
        raise InputError(f"{rows_have(int(has_null.sum()))} a NULL among the replicates; use 0 for a row left out")


@dataclass
class Replicates:
    """Replicate weights, a column each. They may be negative, as in the American Community Survey.

    Independent samples vary one at a time: a sample's replicates move its own rows, and leave the others at their
    ``full`` weights. The replicates are numbered through all samples, and ``scales`` has each sample's multipliers.
    """

    weights: Floats
    full: Floats
    scales: list[Floats]
    center: str
    df: int
    sample: Ints | None = None
    """Each row's sample, if there are several."""
    multiplier: Floats | None = None
    """A factor on each row of ``weights``. It is already in ``full``."""

    @cached_property
    def numbers(self) -> list[slice]:
        """The numbers of each sample's replicates."""
        counts = [len(multipliers) for multipliers in self.scales]
        ends = np.cumsum(counts).tolist()
        return [slice(end - count, end) for count, end in zip(counts, ends, strict=True)]

    @property
    def count(self) -> int:
        return self.numbers[-1].stop

    def finite_population_correction(self, rows: Ints) -> float:
        """Replicate weights already hold any such correction."""
        return 1.0

    def inflation(self, *rows: Ints) -> float:
        """The factor on a variance for lonely PSUs, which replicate weights do not have."""
        return 1.0

    def degrees_of_freedom(self, domain: Labels, rows: Ints) -> Ints:
        return np.full(len(domain.names), self.df)

    def samples_of(self, rows: Ints) -> list[int]:
        """The numbers of the samples that have any of these rows."""
        return [0] if self.sample is None else np.flatnonzero(np.bincount(self.sample[rows])).tolist()

    def factors(self, rows: Ints) -> Floats:
        """The replicate weights of some rows over their full weights."""
        factors = self.weights[rows] / self.full[rows, None]
        return factors if self.multiplier is None else factors * self.multiplier[rows, None]

    def clusters(self, rows: Ints) -> Floats:
        """A number that rows share if their replicate weights are proportional, as those of one PSU are."""
        irregular = 1 + np.sin(np.arange(self.weights.shape[1]) ** 2) / 2
        pieces = in_pieces(lambda piece: dot(self.factors(rows[piece]), irregular), len(rows), _CELLS // len(irregular))
        mixed = np.nan_to_num(np.concatenate(pieces), posinf=0, neginf=0)
        cluster = np.round(mixed + 0.123e-5, 5)  # the shift keeps round factors off the edge of a rounding step
        return cluster if self.sample is None else cluster + 1e6 * self.sample[rows]

    def hides_variance(self, rows: Ints, weight: Floats) -> bool:
        """Whether each replicate only rescales the rows, as it does those of one PSU."""
        if not weight.all():
            return False
        first = self.factors(rows[:1])
        for compared in (rows[-1:], rows):  # the last row nearly always settles it
            if not np.allclose(self.factors(compared), first, rtol=1e-6, atol=0):
                return False
        sample, *other_samples = self.samples_of(rows)
        return not other_samples and not np.allclose(first[:, : len(self.scales[sample])], 1)

    def on_rows(self, rows: Ints, moved_by: Collection[int] = ()) -> "ReplicatedRows":
        """The replicate weights of some rows, gathered once for any number of statistics.

        ``moved_by`` lists any samples that move a statistic without having a row here, through a poverty line.
        """
        weights = np.empty((self.weights.shape[1], len(rows)), self.weights.dtype)

        def gather(piece: slice) -> None:
            weights[:, piece] = self.weights.take(rows[piece], axis=0).T

        in_pieces(gather, len(rows), _CELLS // len(weights) + 1)
        return ReplicatedRows(self, rows, weights, {*self.samples_of(rows), *moved_by})

    def estimates(self, rows: Ints, statistic: UnderReplicates, moved_by: Collection[int] = ()) -> Floats:
        """One statistic of these rows under each replicate."""
        return self.on_rows(rows, moved_by).estimates(statistic)

    def deviations(self, estimates: Floats, full_sample: float) -> Floats:
        """Numbers whose squares add up to the variance: one for each replicate that counts."""
        deviations = []
        for scale, numbers in zip(self.scales, self.numbers, strict=True):
            counted = estimates[numbers][scale > 0]
            centre = counted.mean() if self.center == "mean" else full_sample
            deviations.append((counted - centre) * np.sqrt(scale[scale > 0]))
        return np.concatenate(deviations)

    def standard_error(self, estimates: Floats, full_sample: float) -> float:
        return float(np.hypot.reduce(self.deviations(estimates, full_sample), initial=0))


@dataclass
class ReplicatedRows:
    """Some ``rows`` of a design. ``weights`` has a row for each replicate of a sample, in its original type."""

    design: Replicates
    rows: Ints
    weights: NDArray[Any]
    moving: Collection[int]
    """The samples whose replicates can move a statistic of these rows."""

    @cached_property
    def has_negative(self) -> bool:
        return bool(self.weights.min() < 0)

    def only(self, places: Ints) -> "ReplicatedRows":
        """The same for only the rows at these places."""
        return replace(self, rows=self.rows[places], weights=self.weights.take(places, axis=1))

    def estimates(self, statistic: UnderReplicates) -> Floats:
        """The statistic under each replicate of each sample. It may change the stack of weights that it gets."""
        by_sample = []
        unmoved = None
        for sample, numbers in enumerate(self.design.numbers):
            count = numbers.stop - numbers.start
            if sample in self.moving:
                by_sample.append(self._under_sample(statistic, sample, count))
                continue
            if unmoved is None:
                unmoved = self._under_sample(statistic, sample, 1)
            by_sample.append(np.repeat(unmoved, count, axis=0))
        return np.concatenate(by_sample)

    def _under_sample(self, statistic: UnderReplicates, sample: int, count: int) -> Floats:
        """The statistic under the first ``count`` replicates of one sample."""
        design = self.design
        first = design.numbers[sample].start
        multiplier = None if design.multiplier is None else design.multiplier[self.rows]
        is_elsewhere = np.zeros(0, bool) if design.sample is None else design.sample[self.rows] != sample
        full = design.full[self.rows] if is_elsewhere.any() else None

        def under(piece: slice) -> Floats:
            stack = self.weights[piece].astype(float) if multiplier is None else self.weights[piece] * multiplier
            if full is not None:
                stack = np.where(is_elsewhere, full, stack)
            return statistic(stack, slice(first + piece.start, first + piece.stop))

        return np.concatenate(in_pieces(under, count, _CELLS // len(self.rows) + 1))
