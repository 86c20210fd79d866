"""Run one kernel over many consecutive runs of rows without a Python call for each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duckstrata._kernels.base.arrays import Bools, Floats, Ints
from duckstrata._kernels.base.control import InputError, rows_have

_STACK_CELLS = 1 << 16  # a stack's temporaries should stay in the processor's cache
_ALONE = 4096
_FEW_CELLS = 1 << 13


@dataclass(frozen=True)
class Stack:
    """Segments of about equal length as the rows of a matrix. A segment on its own is a view, not a copy."""

    members: Ints
    rows: Any
    real: Bools | None = None

    def weights(self, weight: Floats) -> Floats:
        """The weights, zero on the padding, which repeats each segment's last row."""
        return weight[self.rows] if self.real is None else weight[self.rows] * self.real


def stacks(offsets: Ints) -> Iterator[Stack]:
    """Cover every segment that has rows; segment i is ``offsets[i]:offsets[i + 1]``."""
    sizes = np.diff(offsets)
    filled = np.flatnonzero(sizes)
    bands = (4 * np.log(sizes[filled])).astype(int)
    if len(filled) and len(filled) * sizes.max() <= _FEW_CELLS:  # padding costs less than further stacks would
        bands[:] = 0
    for band in np.flatnonzero(np.bincount(bands)):
        members = filled[bands == band]
        width = int(sizes[members].max())
        height = 1 if width >= _ALONE else _STACK_CELLS // width
        for start in range(0, len(members), height):
            part = members[start : start + height]
            if len(part) == 1:
                yield Stack(part, (None, slice(offsets[part[0]], offsets[part[0] + 1])))
            else:
                columns = np.arange(width)
                lengths = sizes[part, None]
                yield Stack(part, offsets[part, None] + np.minimum(columns, lengths - 1), columns < lengths)


def by_segment(kernel: Callable[..., Floats], offsets: Ints, *columns: NDArray[Any]) -> Floats:
    """``kernel(*columns)`` of each segment, and 0 for an empty one. The last column is the weight."""
    result = np.zeros(len(offsets) - 1)
    for stack in stacks(offsets):
        result[stack.members] = kernel(*(column[stack.rows] for column in columns[:-1]), stack.weights(columns[-1]))
    return result


@dataclass(frozen=True)
class Lists:
    """A list of numbers on each row: row i holds ``values[offsets[i]:offsets[i + 1]]``."""

    values: Floats
    offsets: Ints
    is_named: bool = False
    """Whether the call gave the argument, though these rows may have NULL for it."""

    def __getitem__(self, rows: slice | Ints) -> "Lists":
        if not isinstance(rows, slice):
            lengths = self.lengths[rows]
            matrix = self.padded()[rows]
            is_ragged = lengths.min() < matrix.shape[1]
            values = matrix[np.arange(matrix.shape[1]) < lengths[:, None]] if is_ragged else matrix.ravel()
            return Lists(values, np.append(0, np.cumsum(lengths)))
        offsets = self.offsets[rows.start : rows.stop + 1]
        return Lists(self.values[offsets[0] : offsets[-1]], offsets - offsets[0], self.is_named)

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    def matrix(self, name: str) -> Floats:
        """The lists as rows of a matrix, without a copy."""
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
        return np.diff(np.concatenate([[0], np.cumsum(flags)])[self.offsets]) if flags.any() else self.lengths * 0
