"""Weighted sums that keep their precision.

Everything here works along the last axis, so one call serves a single sample, a stack of small groups (a row each,
padded with zero weights), or one sample under a stack of replicate weights. NaN stands for an undefined result.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Fields = dict[str, Any]
"""A record (a value for each field) or a list of records (an array for each field)."""

ROUNDING = 1e-12
"""Two sums that differ by less than this share of their size are taken as equal."""

ON_THE_LINE = 1e-13
"""An income that is within this share of a line, a threshold or a quantile is on it. Only rounding comes so near."""

OMITTED = 1.2345e-307
"""Stands on every row for an optional column that the call left out. NULL cannot, since a NULL value drops its row."""

_LONG = 8192
"""`cumulative` adds up fewer values than this in one go."""


def given(column: Floats | None) -> Floats | None:
    """An optional column, or None if the call left it out."""
    if column is None or (len(column) and column[0] == OMITTED):
        return None
    return column


def dot(a: Floats, b: Floats) -> Floats:
    """The inner product. BLAS is avoided because it starts threads of its own."""
    return np.einsum("...i,...i->...", a, b)


def shares(weight: Floats) -> Floats:
    """Weights rescaled to sum to 1, so that no product of weights and incomes can overflow."""
    total = weight.sum(axis=-1, keepdims=True)
    if np.isinf(total).any():
        return shares(weight / weight.max(axis=-1, keepdims=True))
    if weight.ndim > 1 and (np.abs(total - 1) < 1e-14).all():
        # Already shares. Several measures use one stack of replicates, so each gets a read-only view and no copy.
        return np.broadcast_to(weight, weight.shape)
    return weight / total


def cumulative(values: Floats) -> Floats:
    """Running totals. Long ones are added up in blocks, which keeps the error near 1e-13 on ten million rows."""
    n = values.shape[-1]
    if n < _LONG:
        return np.cumsum(values, axis=-1)
    totals = np.empty(values.shape)
    # numpy lets other threads run during `cumsum` only if it is given over 500 sums to do.
    length = min(max(n // 512, 128), 2048)
    end = n - n % length  # of the last full block
    shape = (*values.shape[:-1], -1, length)
    blocks = totals[..., :end].reshape(shape)  # a view, so writing to it fills `totals`
    np.cumsum(values[..., :end].reshape(shape), axis=-1, out=blocks)
    earlier_blocks = np.cumsum(blocks[..., :-1, -1:], axis=-2)
    blocks[..., 1:, :] += earlier_blocks
    totals[..., end:] = np.cumsum(values[..., end:], axis=-1) + totals[..., end - 1 : end]
    return totals


def preceding(values: Floats) -> Floats:
    """The total before each position."""
    totals = np.zeros(values.shape)
    totals[..., 1:] = cumulative(values[..., :-1])
    return totals


def following(values: Floats) -> Floats:
    """The total after each position."""
    return preceding(values[..., ::-1])[..., ::-1]


def remaining(values: Floats) -> Floats:
    """The total from each position to the end: exact where ``total - cumulative`` would cancel."""
    return cumulative(values[..., ::-1])[..., ::-1]


def mean(values: Floats, share: Floats) -> Floats:
    """The weighted mean, for shares that sum to 1.

    Two kinds of rounding are removed: equal values are exactly their own mean, and values of both signs that cancel
    have a mean of exactly 0.
    """
    result = dot(values, share)
    may_be_constant = (values[..., 0] == values[..., -1]).any()  # a cheap test that spares most samples a full pass
    if may_be_constant:
        is_constant = (values == values[..., :1]).all(axis=-1)
        result = np.where(is_constant & ~np.isnan(result), values[..., 0], result)
    if values.min() < 0:
        rounding = 1e-14 * dot(np.abs(values), np.abs(share))
        return np.where(np.abs(result) <= rounding, 0.0, result)
    return result


def positive(values: Floats) -> Floats:
    """The values where they are above zero and NaN elsewhere: a divisor that leaves its ratio undefined."""
    return np.where(values > 0, values, np.nan)


def nonzero(values: Floats) -> Floats:
    """The values with NaN in place of zero: a divisor of either sign that leaves its ratio undefined."""
    return np.where(values != 0, values, np.nan)


def at_least_zero(values: Any, weight: Floats, noise: Any = 0.0) -> Floats:
    """Remove the rounding from a result that in theory is zero or more: values up to ``noise`` become 0.

    Under a negative replicate weight the result can truly be negative, so only values within ``noise`` of 0 become 0.
    """
    floor = np.where(weight.min(axis=-1) < 0, -noise, -np.inf)
    return np.where((floor <= values) & (values <= noise), 0.0, values)


def just_below(bound: Any) -> Floats:
    """The lowest value that is still on a bound."""
    return bound * (1 - ON_THE_LINE * np.sign(bound))


def just_above(bound: Any) -> Floats:
    """The highest value that is still on a bound."""
    return bound * (1 + ON_THE_LINE * np.sign(bound))


def effective_size(weight: Floats) -> float:
    """Kish's effective sample size, (sum of w)^2 / sum of w^2."""
    share = shares(weight)
    return float(1 / dot(share, share))
