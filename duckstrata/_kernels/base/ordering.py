"""Sorting and ties. An array is one sample, or a stack with a sample in each row; both sort along the last axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from duckstrata._kernels.base.arrays import ROUNDING, Floats, Ints
from duckstrata._kernels.base.threads import WORTH_A_THREAD, each, in_pieces, limit


def sort_order(values: Floats) -> tuple[Ints, Floats]:
    """A stable ascending order (for `take`) and the sorted values.

    ``np.sort`` is vectorised and several times faster than ``argsort``. So each value becomes an integer key that sorts
    as the value does, with the value's position written over its lowest bits. The sorted keys then give the order.
    Values that differ only in the overwritten bits are put right afterwards. The order counts positions in the
    flattened array.
    """
    n = values.shape[-1]
    position_bits = (1 << (n - 1).bit_length()) - 1
    values = np.ascontiguousarray(values)
    keys = np.empty(values.shape, np.int64)
    order = np.empty(values.shape, np.int64)
    sample_starts = np.arange(0, values.size, n).reshape(*values.shape[:-1], 1)

    def write_keys(piece: slice) -> None:
        # Adding zero turns -0.0 into 0.0. The bits of a negative number grow with its size, so they are flipped.
        bits = (values[..., piece] + 0.0).view(np.int64)
        if bits.min() < 0:
            bits ^= (bits >> 63) & np.iinfo(np.int64).max
        bits &= ~position_bits
        np.bitwise_or(bits, np.arange(piece.start, piece.stop), out=keys[..., piece])

    def read_positions(piece: slice) -> None:
        np.add(keys[..., piece] & position_bits, sample_starts, out=order[..., piece])

    in_pieces(write_keys, n)
    _sort_in_place(keys, limit.get())
    in_pieces(read_positions, n)
    ordered = take(values, order)
    descends = ordered[..., 1:] < ordered[..., :-1]
    for row in np.flatnonzero(descends.any(axis=-1)):
        sample = row if values.ndim > 1 else ...
        _sort_near_ties(keys[sample], position_bits, np.flatnonzero(descends[sample]), order[sample], ordered[sample])
    return order, ordered


def _sort_in_place(keys: Ints, threads: int) -> None:
    """Sort the keys. Once a long array is partitioned at its middle, two threads can take a half each."""
    middle = keys.shape[-1] // 2
    if threads < 2 or middle < 10 * WORTH_A_THREAD:
        keys.sort(axis=-1)
    else:
        keys.partition(middle, axis=-1)
        each(lambda half: _sort_in_place(half, threads // 2), [keys[..., :middle], keys[..., middle:]])


def _sort_near_ties(keys: Ints, position_bits: int, descents: Ints, order: Ints, ordered: Floats) -> None:
    """Correct ``order`` and ``ordered``, in place, where values were too close for their keys to tell them apart.

    Such values form a run of keys that are equal but for ``position_bits``. Only the runs with a descent are sorted.
    """
    run_keys = keys[descents] & ~position_bits
    run_keys = run_keys[run_starts(run_keys)]
    starts = np.searchsorted(keys, run_keys)
    sizes = np.searchsorted(keys, run_keys | position_bits, side="right") - starts
    rows_in_earlier_runs = np.cumsum(sizes) - sizes
    positions = np.repeat(starts - rows_in_earlier_runs, sizes) + np.arange(sizes.sum())
    source = positions[np.argsort(ordered[positions], kind="stable")]
    order[positions] = order[source]
    ordered[positions] = ordered[source]


def take(column: NDArray[Any], order: Ints) -> NDArray[Any]:
    """A column in the order that `sort_order` gave. One sample's order applies to every row of a stack."""
    column = np.ascontiguousarray(column)
    axis = -1 if order.ndim == 1 else None
    taken = np.empty((*column.shape[:-1], order.shape[-1]), column.dtype)

    def take_piece(piece: slice) -> None:
        # No position is out of range. In its default mode, numpy would write to a buffer first.
        column.take(order[..., piece], axis=axis, out=taken[..., piece], mode="clip")

    in_pieces(take_piece, order.shape[-1])
    return taken


def sort_by(key: Floats, *columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """The key and the columns in ascending order of the key; as they are, if they already are."""
    if is_sorted(key):
        return key, *columns
    order, ordered = sort_order(key)
    return ordered, *(take(column, order) for column in columns)


def is_sorted(values: Floats) -> bool:
    """Whether the values ascend. The first few are tried first, since they nearly always show that they do not."""
    return all((part[..., 1:] >= part[..., :-1]).all() for part in (values[..., :64], values))


def run_starts(ordered: NDArray[Any]) -> Ints:
    """Where each run of equal values starts, in one sorted sample."""
    return np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))


def tie_ends(ordered: Floats) -> Ints | None:
    """For each sorted value, the position of the last one equal to it, or None when nothing ties."""
    tied = ordered[..., 1:] == ordered[..., :-1]
    if not tied.any():
        return None
    n = ordered.shape[-1]
    ends = np.full(ordered.shape, n - 1)
    ends[..., :-1] = np.where(tied, n - 1, np.arange(n - 1))
    return np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1]


def tie_starts(ordered: Floats) -> Ints | None:
    """For each sorted value, the position of the first one equal to it, or None when nothing ties."""
    ends = tie_ends(ordered[..., ::-1])
    if ends is None:
        return None
    return ordered.shape[-1] - 1 - ends[..., ::-1]


def pick(values: NDArray[Any], positions: Ints | None) -> NDArray[Any]:
    """The values at given positions of the last axis. None leaves each where it is."""
    if positions is None:
        return values
    if positions.ndim == 1:
        return values.take(positions, axis=-1)
    if len(positions) == 1:
        return values.take(positions[0], axis=-1)
    sample_starts = np.arange(0, values.size, values.shape[-1])
    return values.take(positions + sample_starts[:, None])


def snap_ties(means: Floats, size: float) -> Floats:
    """Make means that differ only by the rounding of sums of this size equal, so row order cannot rank them."""
    order = np.argsort(means)
    ordered = means[order]
    starts_run = np.concatenate([[True], np.diff(ordered) > ROUNDING * size])
    snapped = np.empty_like(means)
    snapped[order] = ordered[starts_run][np.cumsum(starts_run) - 1]
    return snapped


def in_order(rows: Ints, values: Floats) -> Ints:
    """Ascending row numbers, rearranged in order of ``values[rows]``."""
    if len(rows) == len(values):  # every row
        return sort_order(values)[0]
    if len(rows) == 0:
        return rows
    order, _ = sort_order(take(values, rows))
    return take(rows, order)
