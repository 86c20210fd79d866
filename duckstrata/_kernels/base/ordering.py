"""Sorting and ties, along the last axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from duckstrata._kernels.base.arrays import ROUNDING, Floats, Ints
from duckstrata._kernels.base.threads import WORTH_A_THREAD, each, in_pieces, limit


def sort_order(values: Floats) -> tuple[Ints, Floats]:
    """A stable ascending order (for `take`) and the sorted values.

    ``np.sort`` is vectorised and several times faster than ``argsort``, so each row's number is packed into the low
    bits of its value. Values that differ only in those bits are put right afterwards.
    """
    n = values.shape[-1]
    low = (1 << (n - 1).bit_length()) - 1
    values = np.ascontiguousarray(values)
    keys = np.empty(values.shape, np.int64)
    order = np.empty(values.shape, np.int64)
    first = np.arange(0, values.size, n).reshape(*values.shape[:-1], 1)

    def pack(at: slice) -> None:
        # Adding zero turns -0.0 into 0.0. The bits of a negative number grow with its size, so they are flipped.
        bits = (values[..., at] + 0.0).view(np.int64)
        if bits.min() < 0:
            bits ^= (bits >> 63) & np.iinfo(np.int64).max
        bits &= ~low
        np.bitwise_or(bits, np.arange(at.start, at.stop), out=keys[..., at])

    in_pieces(pack, n)
    _sort(keys, limit.get())
    in_pieces(lambda at: np.add(keys[..., at] & low, first, out=order[..., at]), n)
    ordered = take(values, order)
    descends = ordered[..., 1:] < ordered[..., :-1]
    for row in np.flatnonzero(descends.any(axis=-1)):
        at = row if values.ndim > 1 else ...
        _mend(keys[at], low, np.flatnonzero(descends[at]), order[at], ordered[at])
    return order, ordered


def _sort(keys: Ints, threads: int) -> None:
    """In place. Once a long array is split at its middle, two threads can take a half each."""
    if threads < 2 or (middle := keys.shape[-1] // 2) < 10 * WORTH_A_THREAD:
        keys.sort(axis=-1)
    else:
        keys.partition(middle, axis=-1)
        each(lambda half: _sort(half, threads // 2), [keys[..., :middle], keys[..., middle:]])


def _mend(keys: Ints, low: int, descents: Ints, order: Ints, ordered: Floats) -> None:
    """Sort, in place, the runs of equal truncated keys that hold a descent."""
    runs = keys[descents] & ~low
    runs = runs[run_starts(runs)]
    first = np.searchsorted(keys, runs)
    sizes = np.searchsorted(keys, runs | low, side="right") - first
    at = np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
    source = at[np.argsort(ordered[at], kind="stable")]
    order[at], ordered[at] = order[source], ordered[source]


def take(column: NDArray[Any], order: Ints) -> NDArray[Any]:
    """A column in the order that `sort_order` gave. One sample's order applies to every row of a stack."""
    column = np.ascontiguousarray(column)
    axis = -1 if order.ndim == 1 else None
    taken = np.empty((*column.shape[:-1], order.shape[-1]), column.dtype)
    in_pieces(lambda at: column.take(order[..., at], axis, taken[..., at], "clip"), order.shape[-1])
    return taken


def sort_by(key: Floats, *columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """The key and the columns in ascending order of the key; as they are, if they already are."""
    if is_sorted(key):
        return key, *columns
    order, ordered = sort_order(key)
    return ordered, *(take(column, order) for column in columns)


def is_sorted(values: Floats) -> bool:
    """The first few values nearly always settle it."""
    return all((some[..., 1:] >= some[..., :-1]).all() for some in (values[..., :64], values))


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
    return None if ends is None else ordered.shape[-1] - 1 - ends[..., ::-1]


def pick(values: NDArray[Any], positions: Ints | None) -> NDArray[Any]:
    """The values at given positions of the last axis. None leaves each where it is."""
    if positions is None:
        return values
    if positions.ndim == 1:
        return values.take(positions, axis=-1)
    if len(positions) == 1:
        return values.take(positions[0], axis=-1)
    return values.take(positions + np.arange(0, values.size, values.shape[-1])[:, None])


def snap_ties(means: Floats, size: float) -> Floats:
    """Make means that differ only by the rounding of sums of this size equal, so row order cannot rank them."""
    order = np.argsort(means)
    ordered = means[order]
    fresh = np.concatenate([[True], np.diff(ordered) > ROUNDING * size])
    snapped = np.empty_like(means)
    snapped[order] = ordered[fresh][np.cumsum(fresh) - 1]
    return snapped


def in_order(rows: Ints, values: Floats) -> Ints:
    """Some rows, sorted by their values."""
    if len(rows) == len(values):
        return sort_order(values)[0]
    return take(rows, sort_order(take(values, rows))[0]) if len(rows) else rows
