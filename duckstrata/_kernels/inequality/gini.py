"""The Gini index, the concentration index and Dagum's decomposition (Monti, Mussini and Vernizzi 2010, section 2).

All of them are sums over pairs of rows, divided by the mean. Weights act as repeated rows, there is no small-sample
factor, and zero and negative incomes are kept, so the Gini index can exceed 1.
"""

import numpy as np

from duckstrata._kernels.base.arrays import (
    ROUNDING,
    Fields,
    Floats,
    Ints,
    at_least_zero,
    cumulative,
    dot,
    following,
    mean,
    positive,
    preceding,
    remaining,
    shares,
)
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.base.ordering import is_sorted, pick, sort_by, tie_ends, tie_starts
from duckstrata._kernels.base.segments import by_segment
from duckstrata._kernels.base.subgroups import (
    Cells,
    Labels,
    Subgroups,
    check_pair_table,
    offsets_of,
    side_by_side,
    sum_by,
)
from duckstrata._kernels.base.threads import in_pieces
from duckstrata._kernels.inequality import income_bins
from duckstrata._kernels.inequality.quantiles import quantile


def pair_sum(values: Floats, share: Floats) -> Floats:
    """The sum over i < j of p_i p_j (y_j - y_i), in the order given.

    Each step between neighbours counts once for every pair that straddles it. On sorted values no term is negative,
    so nearly equal incomes lose no precision, and equal ones give exactly 0.
    """
    steps = values.shape[-1] - 1

    def piece(at: slice) -> Floats:
        """The pair sum of some steps alone; or, if they are not all, the six numbers that join it to the others'."""
        below = cumulative(share[..., at])
        if share.ndim > values.ndim and steps:  # a replicate gives only an error, so it can spare the last digits
            above = below[..., -1:] + share[..., at.stop, None] - below
        else:
            above = remaining(share[..., at.start + 1 : at.stop + 1])
        rises = np.diff(values[..., at.start : at.stop + 1], axis=-1)
        if at.stop - at.start == steps:
            return dot(rises, below * above)
        rises_by_below = rises * below
        parts = np.broadcast_arrays(
            dot(rises_by_below, above),  # its own pair sum
            dot(rises, above),  # what each unit of weight below the piece adds
            rises_by_below.sum(axis=-1),  # what each unit above it adds
            below[..., -1],  # its weight, as later pieces count it
            above[..., 0],  # its weight, as earlier pieces count it
            values[..., at.stop] - values[..., at.start],  # what each pair with one row on either side of it adds
        )
        return np.array(parts)

    pieces = in_pieces(piece, steps)
    if len(pieces) == 1:
        return pieces[0]
    own, per_below, per_above, weight_for_later, weight_for_earlier, rise = np.stack(pieces, axis=-1)
    below = preceding(weight_for_later)
    above = following(weight_for_earlier)
    return (own + below * per_below + above * per_above + below * above * rise).sum(axis=-1)


def _sorted_pair_sum(values: Floats, share: Floats) -> Floats:
    return pair_sum(*sort_by(values, share))


def _without_sorting(income: Floats, weight: Floats) -> float | None:
    """The Gini index of one large sample, if bins give it within 1e-11, and to nine digits."""
    bins = income_bins.binned(income, weight)
    if not bins:
        return None
    scale = float(dot(bins.mean, bins.share))
    between = float(pair_sum(bins.mean, bins.share)) if len(bins.mean) > 1 else 0.0
    error = bins.most_inside / 2
    return (between + error) / scale if error < min(1e-11 * scale, 1e-9 * between) else None


def gini(income: Floats, weight: Floats) -> Floats:
    """G = sum over all i, j of w_i w_j |y_i - y_j| / (2 W^2 mu)."""
    is_one_large_sample = weight.size == weight.shape[-1] >= income_bins.LEAST_ROWS
    if is_one_large_sample and not is_sorted(income) and (found := _without_sorting(income.ravel(), weight.ravel())):
        return np.full(weight.shape[:-1], found)
    income, share = sort_by(income, shares(weight))
    return pair_sum(income, share) / positive(mean(income, share))


def hoover(income: Floats, weight: Floats) -> Floats:
    """Hoover's index: the sum of p_i |y_i - mu| / (2 mu), which is half the relative mean deviation."""
    share = shares(weight)
    centre = positive(mean(income, share))
    return dot(np.abs(income - centre[..., None]), share) / centre / 2


def wolfson(income: Floats, weight: Floats) -> Floats:
    """Wolfson's (1994) index of polarisation: 2 (2 (0.5 - L(0.5)) - G) mean / median.

    Its first term, 2 (0.5 - L(0.5)), is the mean distance from the median, over the mean.
    """
    income, share = sort_by(income, shares(weight))
    median = np.where(mean(income, share) > 0, positive(quantile(income, share, 0.5)), np.nan)
    return 2 * ((dot(np.abs(income - median[..., None]), share) - pair_sum(income, share)) / median)


def centred_ranks(ordered: Floats, share: Floats) -> Floats:
    """The share below each sorted value minus the share above it: 2F - 1 at its mid-rank."""
    below = cumulative(share)
    above = remaining(share)
    ends = tie_ends(ordered)
    return below - above if ends is None else pick(below, ends) - pick(above, tie_starts(ordered))


def midrank_sum(values: Floats, ranks: Floats, share: Floats) -> Floats:
    """`pair_sum` with the pairs that tie in rank left out. ``ranks`` comes from `centred_ranks`."""
    return dot((values - dot(values, share)[..., None]) * share, ranks)


def concentration(income: Floats, ranked_by: Floats, weight: Floats) -> Floats:
    """The Gini formula with each pair signed by ``ranked_by``. Tied ranks share their mid-rank."""
    ranked_by, income, share = sort_by(ranked_by, income, shares(weight))
    return midrank_sum(income, centred_ranks(ranked_by, share), share) / positive(mean(income, share))


def _own_pair_sum(income: Floats, weight: Floats) -> Floats:
    return pair_sum(income, shares(weight))


def within_sum(values: Floats, share: Floats, cells: Cells) -> Floats:
    """For each group in a stack, `pair_sum` over the pairs that lie inside a subgroup, in the order given."""
    # The share below each step times the share above it. Unnamed, those two are freed at once.
    pairs = np.multiply(*cells.straddling(cells.arrange(share)))
    steps = np.diff(cells.arrange(values).reshape(values.shape))
    return dot(steps, pairs)


def dagum(income: Floats, subgroup: Labels, weight: Floats) -> Fields:
    """Dagum's (1997) decomposition of the Gini index, for a stack of groups with a row each.

    Within is the part from pairs inside a subgroup, between is the Gini index of the subgroup means, and overlap is
    the rest.
    """
    income, share, codes = sort_by(income, shares(weight), subgroup.codes)
    total = pair_sum(income, share)
    scale = positive(mean(income, share))
    cells = Cells(codes)
    within = within_sum(income, share, cells)
    # Measuring from the lowest income keeps the small differences between nearly equal means.
    excess = cells.arrange(income - income[:, :1])
    between = by_segment(_sorted_pair_sum, cells.groups, *cells.means(excess, cells.arrange(share)))
    overlap = total - within - between
    return {
        "gini": total / scale,
        "within_groups": within / scale,
        "between_groups": between / scale,
        "overlap": at_least_zero(overlap, weight, ROUNDING * total) / scale,
        **cells.counts(weight),
    }


def describe_groups(income: Floats, share: Floats, codes: Ints, k: int) -> Fields:
    """Size, shares, mean and Gini of k subgroups of sorted incomes, and each one's pair sum over the whole mean."""
    order = side_by_side(codes)
    offsets = offsets_of(codes, k)
    scale = positive(mean(income, share))
    sizes = sum_by(codes, share, k)
    means = by_segment(lambda y, w: mean(y, shares(w)), offsets, income[order], share[order])
    own = by_segment(_own_pair_sum, offsets, income[order], share[order])
    return {
        "n": np.diff(offsets),
        "population_share": sizes,
        "income_share": sizes * means / scale,
        "mean": np.where(sizes > 0, means, np.nan),
        "gini": own / positive(means),
        "within_groups": sizes * own / scale * sizes,
    }


def gini_by_group(income: Floats, subgroup: Labels, weight: Floats) -> Fields | None:
    """Each subgroup's own Gini and its part of Dagum's within term. One with no positive mean still has pairs."""
    income, share, codes = sort_by(income, shares(weight), subgroup.codes)
    if not mean(income, share) > 0:
        return None
    groups = Subgroups.of(Labels(codes, subgroup.names), income, share)
    return {"subgroup": groups.names, **describe_groups(income, share, groups.codes, len(groups))}


def excess_table(income: Floats, share: Floats, codes: Ints, k: int) -> Floats:
    """Entry (h, g) sums p_i p_j (y_i - y_j) over the members i of h who are richer than members j of g.

    The incomes are sorted. Takes O(k n) time and O(n + k^2) memory.
    """
    steps = np.diff(income)
    table = np.zeros((k, k))
    for g in range(k):
        checkpoint()
        excess = cumulative(steps * cumulative(np.where(codes[:-1] == g, share[:-1], 0.0)))
        table[:, g] = sum_by(codes[1:], share[1:] * excess, k)
    return table


def fold(table: Floats, poorer: Ints, richer: Ints) -> Floats:
    """Both directions of each pair of a k x k table added together; the diagonal counts once."""
    return table[poorer, richer] + np.where(poorer != richer, table[richer, poorer], 0)


def gini_by_pair(income: Floats, subgroup: Labels, weight: Floats) -> Fields | None:
    """What each pair of subgroups adds to the Gini. Overlap is twice the transvariations (equation 8)."""
    check_pair_table(subgroup)
    income, share, codes = sort_by(income, shares(weight), subgroup.codes)
    scale = mean(income, share)
    if not scale > 0:
        return None
    groups = Subgroups.of(Labels(codes, subgroup.names), income, share)
    table = excess_table(income, share, groups.codes, len(groups)) / scale
    poorer, richer = groups.pairs()
    # Between equal means, rounding decides which direction is the smaller.
    transvariations = np.minimum(table[poorer, richer], table[richer, poorer])
    return {
        "subgroup": groups.names[poorer],
        "other": groups.names[richer],
        "contribution": fold(table, poorer, richer),
        "between_groups": np.abs(table[richer, poorer] - table[poorer, richer]),
        "overlap": np.where(poorer != richer, 2 * transvariations, 0.0),
    }
