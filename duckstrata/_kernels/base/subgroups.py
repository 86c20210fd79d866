"""Rows that carry a category: the labels, the subgroups that they make, and sums and splits by an integer code."""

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
        null_code = len(self.names) - 1 if has_null else -1  # no row has the code -1
        return self.codes == null_code

    def compact(self) -> "Labels":
        """The same labels without the names that no row uses."""
        if len(self.names) == 1 and len(self.codes):
            return self
        if len(self.names) > 4 * len(self.codes):  # sorting a few rows is quicker than counting under many names
            used, codes = np.unique(self.codes, return_inverse=True)
            return Labels(codes, self.names[used])
        present = np.bincount(self.codes, minlength=len(self.names)) > 0
        if present.all():
            return self
        new_code = np.cumsum(present) - 1
        return Labels(new_code[self.codes], self.names[present])


@dataclass(frozen=True)
class Subgroups:
    """Subgroups numbered from the lowest mean to the highest; equal means go by name.

    ``codes`` has an entry for each row. ``names``, ``share`` (of the weight) and ``mean`` have one for each subgroup.
    """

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
        typical_size = float(dot(np.abs(income), share))
        order = np.argsort(snap_ties(means, typical_size), kind="stable")
        rank = np.argsort(order)
        return cls(rank[labels.codes], labels.names[order], totals[order], means[order])

    def pairs(self) -> tuple[Ints, Ints]:
        """Each unordered pair and each subgroup with itself, the poorer first."""
        poorer, richer = np.triu_indices(len(self))
        return poorer, richer


class Cells:
    """The subgroups of many groups at once. ``codes`` is a matrix with a group in each row.

    A cell is one subgroup of one group. `arrange` flattens a matrix so that each cell's rows are consecutive, in order
    of group and then of code. Rows keep their order within a cell.
    """

    def __init__(self, codes: Ints) -> None:
        self._order = side_by_side(codes)
        codes = pick(codes, self._order)
        starts_cell = np.ones(codes.shape, bool)
        starts_cell[:, 1:] = codes[:, 1:] != codes[:, :-1]
        self.count = starts_cell.sum(axis=1)
        """The number of subgroups in each group."""
        self.offsets = np.append(np.flatnonzero(starts_cell), starts_cell.size)
        """Where each cell starts among the arranged rows, and where the last one ends."""
        self.groups = np.append(0, np.cumsum(self.count))
        """The number of each group's first cell, and then the number of cells."""

    def arrange(self, column: Floats) -> Floats:
        """A matrix as one flat column, cell after cell."""
        return pick(column, self._order).ravel()

    def straddling(self, share: Floats) -> tuple[Floats, Floats]:
        """For each step from one arranged row of a group to the next: the share below the step, and the share above.

        Both count only the cell of the row below the step, so the share above is 0 at a step between two cells.
        """
        share = share.reshape(len(self.count), -1)
        sizes = np.diff(self.offsets)

        def at_each_step(of_cells: Floats) -> Floats:
            return np.repeat(of_cells, sizes).reshape(share.shape)[:, :-1]

        # Each starts as a total over the whole group. What other cells add is taken off in place, to save memory.
        before = preceding(share)
        before[:, 1:] -= at_each_step(before.ravel()[self.offsets[:-1]])
        after = following(share)
        after[:, :-1] -= at_each_step(after.ravel()[self.offsets[1:] - 1])
        return before[:, 1:], after[:, :-1]

    def by_cell(self, arranged: Floats) -> Floats:
        """Each cell's total of an arranged column."""
        return np.add.reduceat(arranged, self.offsets[:-1])

    def by_group(self, cells: Floats) -> Floats:
        """Each group's total of a value that every cell has."""
        return np.add.reduceat(cells, self.groups[:-1])

    def means(self, values: Floats, share: Floats) -> tuple[Floats, Floats]:
        """Each cell's weighted mean and total share, from arranged columns."""
        sizes = self.by_cell(share)
        return self.by_cell(values * share) / np.where(sizes != 0, sizes, 1), sizes

    def counts(self, weight: Floats) -> Fields:
        """The result fields that count each group's rows and subgroups. Padding has no weight, and is not counted."""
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
    count = len(labels.compact().names)
    if count > MAX_PAIRED_SUBGROUPS:
        raise InputError(
            f"{count:,} subgroups are more than the {MAX_PAIRED_SUBGROUPS:,} that a pair table allows, "
            "because its size grows with their square; merge subgroups, or use the results by group"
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
    place = np.cumsum(present) - 1
    return np.flatnonzero(present), place[keys]


def split(rows: Ints, codes: Ints, count: int) -> list[Ints]:
    """For each of the ``count`` codes, those of ``rows`` that have it, in the order given."""
    if count == 1 or not len(rows):
        return [rows] * count
    row_codes = codes[rows]
    return np.split(rows[side_by_side(row_codes)], offsets_of(row_codes, count)[1:-1])
