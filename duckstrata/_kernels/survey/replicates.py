"""The variance of an estimate from replicate weights: a multiple of its squared deviations under each of them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, dot
from duckstrata._kernels.base.control import InputError, rows_have
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels
from duckstrata._kernels.base.threads import in_pieces

_CELLS = 1 << 18
REPLICATE_SCALES: dict[str, Callable[[int], float]] = {
    "sdr": lambda r: 4 / r,
    "brr": lambda r: 1 / r,
    "fay": lambda r: 4 / r,  # 1 / (R (1 - 0.5)^2)
    "jk1": lambda r: (r - 1) / r,
    "bootstrap": lambda r: 1 / (r - 1),
}
SAME_SCALE = (0.8, 1.25)
"""Replicates are on the weights' scale if their mean total is between these multiples of the weights' total."""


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
    if lists.values.dtype.kind == "f" and (holes := lists.count(np.isnan(lists.values)) > 0).any():
        raise InputError(f"{rows_have(int(holes.sum()))} a NULL among the replicates; use 0 for a row left out")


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
        ends = np.cumsum([len(own) for own in self.scales]).tolist()
        return [slice(end - len(own), end) for own, end in zip(self.scales, ends, strict=True)]

    @property
    def count(self) -> int:
        return self.numbers[-1].stop

    def finite_population_correction(self, rows: Ints) -> float:
        return 1.0

    def inflation(self, *rows: Ints) -> float:
        return 1.0

    def degrees_of_freedom(self, domain: Labels, rows: Ints) -> Ints:
        return np.full(len(domain.names), self.df)

    def samples_of(self, rows: Ints) -> list[int]:
        return [0] if self.sample is None else np.flatnonzero(np.bincount(self.sample[rows])).tolist()

    def factors(self, rows: Ints) -> Floats:
        """The replicate weights of some rows over their full weights."""
        found = self.weights[rows] / self.full[rows, None]
        return found if self.multiplier is None else found * self.multiplier[rows, None]

    def clusters(self, rows: Ints) -> Floats:
        """A number that rows share if their replicate weights are proportional, as those of one PSU are."""
        probe = 1 + np.sin(np.arange(self.weights.shape[1]) ** 2) / 2
        mixed = np.concatenate(
            in_pieces(lambda at: dot(self.factors(rows[at]), probe), len(rows), _CELLS // len(probe))
        )
        found = np.round(np.nan_to_num(mixed, posinf=0, neginf=0) + 0.123e-5, 5)  # off the edge of round factors
        return found if self.sample is None else found + 1e6 * self.sample[rows]

    def hides_variance(self, rows: Ints, weight: Floats) -> bool:
        """Whether each replicate only rescales the rows, as it does those of one PSU."""
        if not weight.all():
            return False
        first = self.factors(rows[:1])
        if not all(np.allclose(self.factors(some), first, 1e-6, 0) for some in (rows[-1:], rows)):
            return False
        own, *others = self.samples_of(rows)
        return not others and not np.allclose(first[:, : len(self.scales[own])], 1)

    def estimates(
        self, rows: Ints, statistic: Callable[[Floats, slice], Floats], moved_by: Collection[int] = ()
    ) -> Floats:
        """The statistic of these rows under each replicate. It gets a stack of weights and the replicates' numbers.

        ``moved_by`` lists any samples that move the statistic without having a row here, through a poverty line.
        """
        gathered = np.empty((self.weights.shape[1], len(rows)), self.weights.dtype)

        def gather(at: slice) -> None:
            gathered[:, at] = self.weights.take(rows[at], axis=0).T

        in_pieces(gather, len(rows), _CELLS // len(gathered) + 1)
        multiplier = None if self.multiplier is None else self.multiplier[rows]
        present = self.samples_of(rows)

        def under(sample: int, numbers: slice) -> Floats:
            is_inside = None if self.sample is None or present == [sample] else self.sample[rows] == sample

            def some(at: slice) -> Floats:
                stack = gathered[at].astype(float) if multiplier is None else gathered[at] * multiplier
                if is_inside is not None:
                    stack = np.where(is_inside, stack, self.full[rows])
                return statistic(stack, slice(numbers.start + at.start, numbers.start + at.stop))

            return np.concatenate(in_pieces(some, numbers.stop - numbers.start, _CELLS // len(rows) + 1))

        found = []
        unmoved = None
        for sample, numbers in enumerate(self.numbers):
            if sample in present or sample in moved_by:
                found.append(under(sample, numbers))
                continue
            if unmoved is None:
                unmoved = under(sample, slice(numbers.start, numbers.start + 1))
            found.append(np.repeat(unmoved, numbers.stop - numbers.start, axis=0))
        return np.concatenate(found)

    def deviations(self, estimates: Floats, full_sample: float) -> Floats:
        """Numbers whose squares add up to the variance: one for each replicate that counts."""
        found = []
        for scale, numbers in zip(self.scales, self.numbers, strict=True):
            own = estimates[numbers][scale > 0]
            centre = own.mean() if self.center == "mean" else full_sample
            found.append((own - centre) * np.sqrt(scale[scale > 0]))
        return np.concatenate(found)

    def standard_error(self, estimates: Floats, full_sample: float) -> float:
        return float(np.hypot.reduce(self.deviations(estimates, full_sample), initial=0))
