"""Count and weigh the inversions of a permutation in O(n log n), one vectorised pass for each bit."""

from collections.abc import Iterator

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, cumulative
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.subgroups import sum_by


def _levels(permutation: Ints) -> Iterator[tuple[int, Ints, Ints, Ints]]:
    """Split blocks of values by their next bit, from the highest, keeping their order of appearance.

    Two values meet in the one level whose bit is the first to tell them apart. Each level yields the size of a half
    block, the values with the bit set, those without it, and the positions of the latter.
    """
    n = len(permutation)
    values = permutation.astype(np.int32)
    for bit in reversed(range((n - 1).bit_length())):
        checkpoint()
        half = 1 << bit
        is_high = (values & half).astype(bool)
        low_at = np.flatnonzero(~is_high)
        high, low = values.compress(is_high), values.take(low_at)
        yield half, high, low, low_at
        whole = n // (2 * half) * half
        blocks = values[: 2 * whole].reshape(-1, 2, half)
        blocks[:, 0], blocks[:, 1] = low[:whole].reshape(-1, half), high[:whole].reshape(-1, half)
        values[2 * whole :] = np.concatenate([low[whole:], high[whole:]])


def count_inversions(permutation: Ints) -> int:
    """The number of pairs in which the larger value comes first."""
    count = 0
    for half, _, low, low_at in _levels(permutation):
        # A low value is passed by as many high ones as it stands behind its place in the split block.
        blocks, rest = divmod(len(low), half)
        places = len(low) * (len(low) - 1) // 2 + half * (half * blocks * (blocks - 1) // 2 + rest * blocks)
        count += int(low_at.sum()) - places
    return count


def inversion_table(permutation: Ints, income: Floats, share: Floats, codes: Ints, k: int) -> tuple[Ints, Floats]:
    """The inversions by subgroup, in O(k n log n): their number, and their sum of p_i p_j (y_i - y_j).

    The other arrays are indexed by the permutation's values. Entry (h, g) has the larger value in subgroup h.
    """
    counts = np.zeros((k, k), np.int64)
    sums = np.zeros((k, k))
    income = income - income[len(income) // 2]
    for half, high, low, low_at in _levels(permutation):
        place = np.arange(len(low))
        start, stop = place & -half, low_at - place
        passed = stop > start
        start = start[passed]
        stop = stop[passed]
        low = low[passed]
        high_codes = codes[high]
        low_codes = codes[low]
        low_income = income[low]
        low_share = share[low]
        seen = np.zeros(len(high) + 1, np.int32)
        for h in range(k if len(low) else 0):
            checkpoint()
            is_member = high_codes == h
            np.cumsum(is_member, out=seen[1:])
            first, last = seen.take(start), seen.take(stop)
            hit = np.flatnonzero(last > first)
            first = first[hit]
            last = last[hit]
            other = low_codes[hit]
            members = high[is_member]
            mass, money = (np.append(0.0, cumulative(x)) for x in (share[members], share[members] * income[members]))
            excess = money[last] - money[first] - low_income[hit] * (mass[last] - mass[first])
            np.add.at(counts[h], other, (last - first).astype(np.int64))
            sums[h] += sum_by(other, low_share[hit] * excess, k)
    return counts, np.maximum(sums, 0.0)
