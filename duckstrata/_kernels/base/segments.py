"""Segments, which are consecutive runs of rows: segment i is ``offsets[i]:offsets[i + 1]``.

`stacks` lays segments out as matrices, so that a kernel runs on many of them in one Python call. `Lists` is a column
that has a segment of numbers on each row, such as the replicate weights.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duckstrata._kernels.base.arrays import Bools, Floats, Ints
from duckstrata._kernels.base.control import InputError, rows_have

_STACK_CELLS = 1 << 16
"""The largest matrix, chosen so that a kernel's temporaries stay in the processor's cache."""
_LONG_SEGMENT = 4096
"""A segment of this many rows gets a stack to itself."""
_FEW_CELLS = 1 << 13
"""Up to this size one matrix takes every segment, since its padding costs less than further stacks would."""


@dataclass(frozen=True)
class Stack:
    """Segments of about equal length as the rows of a matrix. A segment on its own is a view, not a copy."""

    members: Ints
    """The numbers of the segments."""
    rows: Any
    """An index such that ``column[rows]`` is the matrix."""
    is_data: Bools | None = None
    """False on the cells that are padding; None for a segment on its own."""

    def weights(self, weight: Floats) -> Floats:
        """The weights, zero on the padding, which repeats each segment's last row."""
        if self.is_data is None:
            return weight[self.rows]
        return weight[self.rows] * self.is_data


def stacks(offsets: Ints) -> Iterator[Stack]:
    """Stacks that between them hold every segment that has rows."""
    sizes = np.diff(offsets)
    filled = np.flatnonzero(sizes)
    # Lengths in one band differ by a factor of at most exp(1/4), or 28%, which bounds the padding.
    bands = (4 * np.log(sizes[filled])).astype(int)
    if len(filled) and len(filled) * sizes.max() <= _FEW_CELLS:
        bands[:] = 0
    for band in np.flatnonzero(np.bincount(bands)):
        in_band = filled[bands == band]
        width = int(sizes[in_band].max())
        height = 1 if width >= _LONG_SEGMENT else _STACK_CELLS // width
        for start in range(0, len(in_band), height):
            members = in_band[start : start + height]
            if len(members) == 1:
                segment = members[0]
                yield Stack(members, (np.newaxis, slice(offsets[segment], offsets[segment + 1])))
            else:
                columns = np.arange(width)
                lengths = sizes[members, None]
                rows = offsets[members, None] + np.minimum(columns, lengths - 1)
                yield Stack(members, rows, is_data=columns < lengths)


def by_segment(kernel: Callable[..., Floats], offsets: Ints, *columns: NDArray[Any]) -> Floats:
    """``kernel(*columns)`` of each segment, and 0 for an empty one. The last column is the weight."""
    result = np.zeros(len(offsets) - 1)
    *data, weight = columns
    for stack in stacks(offsets):
        matrices = [column[stack.rows] for column in data]
        result[stack.members] = kernel(*matrices, stack.weights(weight))
    return result


@dataclass(frozen=True)
class Lists:
    """A list of numbers on each row: row i holds ``values[offsets[i]:offsets[i + 1]]``."""

    values: Floats
    offsets: Ints
    is_named: bool = False
    """Whether the call gave the argument, though these rows may have NULL for it."""

    def __getitem__(self, rows: slice | Ints) -> "Lists":
        """The lists of some rows. A slice, which must give its start and stop, makes no copy of the values."""
        if isinstance(rows, slice):
            offsets = self.offsets[rows.start : rows.stop + 1]
            return Lists(self.values[offsets[0] : offsets[-1]], offsets - offsets[0], self.is_named)
        lengths = self.lengths[rows]
        matrix = self.padded()[rows]
        width = matrix.shape[1]
        is_ragged = lengths.min() < width
        values = matrix[np.arange(width) < lengths[:, None]] if is_ragged else matrix.ravel()
        return Lists(values, np.append(0, np.cumsum(lengths)))

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    def matrix(self, name: str) -> Floats:
        """The lists as rows of a matrix, without a copy. ``name`` is for the error about unequal lengths."""
        lengths = self.lengths
        if lengths.min() != lengths.max():
            raise InputError(
                f"{rows_have(int((lengths != lengths.max()).sum()))} fewer than {lengths.max()} values in {name}; "
                "give a list of the same length on every row"
            )
        return self.values.reshape(len(lengths), lengths[0])

    def padded(self, width: int = 0) -> Floats:
        """The lists as rows of a matrix of at least this width, with zeros after the shorter ones."""
        lengths = self.lengths
        width = max(width, int(lengths.max()))
        if lengths.min() == width:
            return self.values.reshape(len(lengths), width)
        matrix = np.zeros((len(lengths), width), self.values.dtype)
        matrix[np.arange(width) < lengths[:, None]] = self.values
        return matrix

    def count(self, flags: Bools) -> Ints:
        """How many of each row's values are flagged."""
        if not flags.any():
            return np.zeros_like(self.lengths)
        flagged_before = np.concatenate([[0], np.cumsum(flags)])
        return np.diff(flagged_before[self.offsets])
