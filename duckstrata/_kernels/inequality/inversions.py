"""Count and weigh the inversions of a permutation: the pairs in which the larger value comes first.

Re-ranking needs them, because two people who swap places after tax are an inversion. Looking at every pair would take
O(n^2) time. Here the values are split by one binary digit after another, as in a radix sort, which takes O(n log n).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, cumulative
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.subgroups import sum_by


class _Split(NamedTuple):
    """The values, in blocks that agree on all higher bits, divided by one bit. Each block keeps its original order."""

    half: int
    """The bit's value, which is also the number of low values, and of high ones, in a whole block."""
    high: Ints
    """The values that have the bit."""
    low: Ints
    """The values that lack the bit."""
    low_positions: Ints
    """Where the low values stand before the split."""


def _splits(permutation: Ints) -> Iterator[_Split]:
    """A split for each bit, from the highest. Each pair of values is parted by exactly one of the splits."""
    n = len(permutation)
    values = permutation.astype(np.int32)
    for bit in reversed(range((n - 1).bit_length())):
        checkpoint()
        half = 1 << bit
        is_high = (values & half).astype(bool)
        low_positions = np.flatnonzero(~is_high)
        high, low = values.compress(is_high), values.take(low_positions)
        yield _Split(half, high, low, low_positions)
        # Put each block's low values before its high ones. The last block may be short.
        in_whole_blocks = n // (2 * half) * half
        blocks = values[: 2 * in_whole_blocks].reshape(-1, 2, half)
        blocks[:, 0] = low[:in_whole_blocks].reshape(-1, half)
        blocks[:, 1] = high[:in_whole_blocks].reshape(-1, half)
        values[2 * in_whole_blocks :] = np.concatenate([low[in_whole_blocks:], high[in_whole_blocks:]])


def count_inversions(permutation: Ints) -> int:
    """The number of pairs in which the larger value comes first."""
    count = 0
    for half, _, low, low_positions in _splits(permutation):
        # A low value's position counts the low values before it, the high values of earlier blocks, and the high
        # values before it in its own block. Only the last are inversions.
        whole_blocks, rest = divmod(len(low), half)
        lows_before = len(low) * (len(low) - 1) // 2
        highs_in_earlier_blocks = half * (half * whole_blocks * (whole_blocks - 1) // 2 + rest * whole_blocks)
        count += int(low_positions.sum()) - lows_before - highs_in_earlier_blocks
    return count


def inversion_table(permutation: Ints, income: Floats, share: Floats, codes: Ints, k: int) -> tuple[Ints, Floats]:
    """The inversions between each two of k subgroups: their number, and their sum of p_i p_j (y_i - y_j).

    The incomes y, shares p and subgroup codes are indexed by the permutation's values. Entry (h, g) of each table has
    the larger value in subgroup h, and the smaller in g. Takes O(k n log n) time.
    """
    counts = np.zeros((k, k), np.int64)
    sums = np.zeros((k, k))
    income = income - income[len(income) // 2]  # only differences matter, and smaller totals keep more digits
    for half, high, low, low_positions in _splits(permutation):
        # Low value i is inverted with high[start[i]:stop[i]]: the high values of its block that come before it.
        low_number = np.arange(len(low))
        start = low_number & -half  # rounded down to a multiple of half
        stop = low_positions - low_number
        is_inverted = stop > start
        start = start[is_inverted]
        stop = stop[is_inverted]
        low = low[is_inverted]
        if not len(low):
            continue
        high_codes = codes[high]
        low_codes = codes[low]
        low_income = income[low]
        low_share = share[low]
        members_before = np.zeros(len(high) + 1, np.int32)
        for h in range(k):
            checkpoint()
            # The same ranges, among the high values of subgroup h alone.
            is_member = high_codes == h
            np.cumsum(is_member, out=members_before[1:])
            first, last = members_before.take(start), members_before.take(stop)
            with_members = np.flatnonzero(last > first)
            first = first[with_members]
            last = last[with_members]
            other_codes = low_codes[with_members]
            members = high[is_member]
            people = np.append(0.0, cumulative(share[members]))
            money = np.append(0.0, cumulative(share[members] * income[members]))
            excess = money[last] - money[first] - low_income[with_members] * (people[last] - people[first])
            np.add.at(counts[h], other_codes, (last - first).astype(np.int64))
            sums[h] += sum_by(other_codes, low_share[with_members] * excess, k)
    return counts, np.maximum(sums, 0.0)
