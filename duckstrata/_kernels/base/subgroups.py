"""Subgroups: their labels, their order, and their rows side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duckstrata._kernels.base.arrays import Bools, Fields, Floats, Ints, dot, following, nonzero, preceding
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.base.ordering import pick, snap_ties

MAX_PAIRED_SUBGROUPS = 2000


@dataclass(frozen=True)
class Labels:
    """A category on each row. ``names`` is sorted with None (NULL) last, so codes do not depend on row order."""

    codes: Ints
    names: NDArray[np.object_]

    def __getitem__(self, rows: Any) -> "Labels":
        return Labels(self.codes[rows], self.names)

    def missing(self) -> Bools:
        """The rows whose label is NULL."""
        has_null = len(self.names) > 0 and self.names[-1] is None
        return self.codes == (len(self.names) - 1 if has_null else -1)

    def compact(self) -> "Labels":
        """The same labels without the names that no row uses."""
        if len(self.names) == 1 and len(self.codes):
            return self
        if len(self.names) > 4 * len(self.codes):
            used, codes = np.unique(self.codes, return_inverse=True)
            return Labels(codes, self.names[used])
        present = np.bincount(self.codes, minlength=len(self.names)) > 0
        return self if present.all() else Labels((np.cumsum(present) - 1)[self.codes], self.names[present])


@dataclass(frozen=True)
class Subgroups:
    """Subgroups numbered from the lowest mean to the highest; equal means go by name."""

    codes: Ints
    names: NDArray[np.object_]
    share: Floats
    mean: Floats

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def of(cls, labels: Labels, income: Floats, share: Floats) -> "Subgroups":
        labels = labels.compact()
        totals, means = subgroup_means(labels.codes, income, share)
        order = np.argsort(snap_ties(means, float(dot(np.abs(income), share))), kind="stable")
        return cls(np.argsort(order)[labels.codes], labels.names[order], totals[order], means[order])

    def pairs(self) -> tuple[Ints, Ints]:
        """Each unordered pair and each subgroup with itself, the poorer first."""
        poorer, richer = np.triu_indices(len(self))
        return poorer, richer


class Cells:
    """The subgroups of each group in a stack, laid end to end in order of their codes."""

    def __init__(self, codes: Ints) -> None:
        self._order = side_by_side(codes)
        codes = pick(codes, self._order)
        fresh = np.ones(codes.shape, bool)
        fresh[:, 1:] = codes[:, 1:] != codes[:, :-1]
        self.count = fresh.sum(axis=1)
        """The number of subgroups in each group."""
        self.offsets = np.append(np.flatnonzero(fresh), fresh.size)
        """Each cell's rows among the arranged rows."""
        self.groups = np.append(0, np.cumsum(self.count))
        """Each group's cells."""

    def arrange(self, column: Floats) -> Floats:
        return pick(column, self._order).ravel()

    def straddling(self, share: Floats) -> tuple[Floats, Floats]:
        """At each step between arranged rows of a group, the shares of the lower row's cell below it and above it."""
        share = share.reshape(len(self.count), -1)
        sizes = np.diff(self.offsets)
        before, after = preceding(share), following(share)
        starts, ends = before.ravel()[self.offsets[:-1]], after.ravel()[self.offsets[1:] - 1]
        starts, ends = (np.repeat(each, sizes).reshape(share.shape)[:, :-1] for each in (starts, ends))
        return before[:, 1:] - starts, after[:, :-1] - ends

    def by_cell(self, arranged: Floats) -> Floats:
        return np.add.reduceat(arranged, self.offsets[:-1])

    def by_group(self, cells: Floats) -> Floats:
        return np.add.reduceat(cells, self.groups[:-1])

    def means(self, values: Floats, share: Floats) -> tuple[Floats, Floats]:
        """Each cell's weighted mean and total share, from arranged columns."""
        sizes = self.by_cell(share)
        return self.by_cell(values * share) / np.where(sizes != 0, sizes, 1), sizes

    def counts(self, weight: Floats) -> Fields:
        return {"n": np.count_nonzero(weight, axis=1), "n_groups": self.count}


def subgroup_means(codes: Ints, values: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Each subgroup's total share and its weighted mean."""
    totals = sum_by(codes, share)
    return totals, sum_by(codes, values * (share / nonzero(totals)[codes]))


def sum_by(codes: Ints, values: Floats, size: int = 0) -> Floats:
    """The total of the values under each code."""
    return np.bincount(codes, values, size).astype(np.float64, copy=False)


def side_by_side(codes: Ints) -> Ints:
    """The stable order that brings equal codes together, along the last axis."""
    if codes.ndim == 1 and (codes[1:] >= codes[:-1]).all():
        return np.arange(len(codes))
    # Narrow integers get numpy's radix sort.
    return np.argsort(codes.astype(np.min_scalar_type(int(codes.max()))), axis=-1, kind="stable")


def offsets_of(codes: Ints, size: int = 0) -> Ints:
    """Where each code's rows start, and the last end, once they are side by side."""
    return np.concatenate([[0], np.cumsum(np.bincount(codes, minlength=size))])


def check_pair_table(labels: Labels) -> None:
    """Refuse a pair table that would be too large to use."""
    k = len(labels.compact().names)
    if k > MAX_PAIRED_SUBGROUPS:
        raise InputError(
            f"{k:,} subgroups are more than the {MAX_PAIRED_SUBGROUPS:,} that a pair table allows, because its size "
            "grows with their square; merge subgroups, or use the results by group"
        )


def no_labels(count: int) -> Labels:
    """NULL on every row."""
    return Labels(np.zeros(count, np.int32), np.array([None]))


def numbered(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each one's place among them. Keys that lie close together need no sort."""
    size = int(keys.max(initial=0)) + 1
    if size > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.zeros(size, bool)
    present[keys] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def split(rows: Ints, codes: Ints, count: int) -> list[Ints]:
    """The rows under each code, in the order given."""
    if count == 1 or not len(rows):
        return [rows] * count
    own = codes[rows]
    return np.split(rows[side_by_side(own)], offsets_of(own, count)[1:-1])
