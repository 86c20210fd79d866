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

_BLOCK = 2048


def given(column: Floats | None) -> Floats | None:
    """An optional column, or None if the call left it out."""
    return None if column is None or (len(column) and column[0] == OMITTED) else column


def dot(a: Floats, b: Floats) -> Floats:
    """The inner product. BLAS is avoided because it starts threads of its own."""
    return np.einsum("...i,...i->...", a, b)


def shares(weight: Floats) -> Floats:
    """Weights rescaled to sum to 1, so that no product of weights and incomes can overflow."""
    total = weight.sum(axis=-1, keepdims=True)
    if np.isinf(total).any():
        return shares(weight / weight.max(axis=-1, keepdims=True))
    if weight.ndim > 1 and (np.abs(total - 1) < 1e-14).all():  # several measures share one stack of replicates
        return np.broadcast_to(weight, weight.shape)  # which nobody may change
    return weight / total


def cumulative(values: Floats) -> Floats:
    """Running totals. Long ones are added up in blocks, which keeps the error near 1e-13 on ten million rows."""
    n = values.shape[-1]
    if n < 4 * _BLOCK:
        return np.cumsum(values, axis=-1)
    totals = np.empty(values.shape)
    whole = n - n % _BLOCK
    shape = (*values.shape[:-1], -1, _BLOCK)
    blocks = totals[..., :whole].reshape(shape)
    np.cumsum(values[..., :whole].reshape(shape), axis=-1, out=blocks)
    blocks[..., 1:, :] += np.cumsum(blocks[..., :-1, -1:], axis=-2)
    totals[..., whole:] = np.cumsum(values[..., whole:], axis=-1) + totals[..., whole - 1 : whole]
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
    """The weighted mean. One that is only the rounding left by values of both signs is exactly 0."""
    result = dot(values, share)
    if (values[..., 0] == values[..., -1]).any():  # equal values are their own mean, exactly
        result = np.where((values == values[..., :1]).all(axis=-1) & ~np.isnan(result), values[..., 0], result)
    if values.min() < 0:
        return np.where(np.abs(result) <= 1e-14 * dot(np.abs(values), np.abs(share)), 0.0, result)
    return result


def positive(values: Floats) -> Floats:
    """The values where they are above zero and NaN elsewhere: a divisor that leaves its ratio undefined."""
    return np.where(values > 0, values, np.nan)


def nonzero(values: Floats) -> Floats:
    """Like `positive`, for a divisor of either sign."""
    return np.where(values != 0, values, np.nan)


def at_least_zero(values: Any, weight: Floats, noise: Any = 0.0) -> Floats:
    """0 for the values up to ``noise``, which only rounding puts there, unless a replicate weight is negative."""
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
