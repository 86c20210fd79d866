"""The Atkinson-Plotnick-Kakwani re-ranking index and its parts (Monti, Mussini and Vernizzi 2010, section 3).

Re-ranking is people changing places in the income order through taxes and benefits. With pre-tax incomes x and
post-tax incomes y, a pair is re-ranked when (x_i - x_j)(y_i - y_j) < 0, so a tie before or after tax never is. With
weights w that sum to W, and a mean post-tax income mu_y,

    APK = 2 / (W^2 mu_y) * the sum over re-ranked pairs of w_i w_j |y_i - y_j|.

That equals the Gini index of y less its concentration index, which is the same formula with the rows in pre-tax
order. A "parade" is the rows in order of one income. Counts of pairs ignore the weights.
"""

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, at_least_zero, dot, mean, positive, shares
from duckstrata._kernels.base.ordering import snap_ties, sort_order, take
from duckstrata._kernels.base.subgroups import Cells, Labels, Subgroups, check_pair_table, subgroup_means
from duckstrata._kernels.inequality.gini import centred_ranks, excess_table, fold, midrank_sum, pair_sum, within_sum
from duckstrata._kernels.inequality.inversions import count_inversions, inversion_table


def parades(pre: Floats, post: Floats) -> tuple[Ints, Ints]:
    """The post-tax order of the rows, ``by_post``, and the ``places`` that turn it into the pre-tax order.

    So ``column[by_post][places]`` is in pre-tax order. Each order breaks its ties by the other income, which makes the
    inversions of ``places`` exactly the re-ranked pairs.
    """
    by_post, ordered = sort_order(post)
    has_ties = (ordered[1:] == ordered[:-1]).any()
    if has_ties:
        by_pre = sort_order(pre)[0]
        by_post = by_pre[sort_order(post[by_pre])[0]]
    places = sort_order(pre[by_post])[0]
    return by_post, places


def _reranking_sum(pre: Floats, post: Floats, share: Floats) -> Floats:
    """The index times the mean post-tax income."""
    by_post, places = parades(pre, post)
    post = post[by_post]
    share = take(share, by_post)
    return pair_sum(post, share) - pair_sum(post[places], take(share, places))


def apk(pre: Floats, post: Floats, weight: Floats) -> Floats:
    """The re-ranking index alone, under one set of weights or a stack of them."""
    share = shares(weight)
    return _reranking_sum(pre, post, share) / positive(mean(post, share))


def _within_sum(values: Floats, share: Floats, codes: Ints) -> Floats:
    """`within_sum` of one group, as a stack of one row."""
    return within_sum(values[None], share[None], Cells(codes[None]))[0]


def _between_means(pre: Floats, post: Floats, share: Floats, codes: Ints) -> float:
    """The `_reranking_sum` of the subgroup means. Means that differ only by rounding count as tied."""
    sizes, pre_means = subgroup_means(codes, pre, share)
    post_means = subgroup_means(codes, post, share)[1]
    has_weight = sizes != 0
    pre_means = snap_ties(pre_means[has_weight], float(dot(np.abs(pre), share)))
    total = _reranking_sum(pre_means, post_means[has_weight], sizes[has_weight])
    return float(at_least_zero(total, sizes))


def apk_rerank(pre: Floats, post: Floats, subgroup: Labels, weight: Floats) -> Fields | None:
    """The re-ranking index within and across subgroups, and its place in the redistributive effect.

        redistribution = gini_pre - gini_post = vertical - horizontal - apk

    ``vertical`` is gini_pre less the concentration of post-tax income when tied pre-tax incomes share their mid-rank,
    and ``horizontal`` is what breaking those ties adds to the concentration. ``kakwani`` is the mid-rank concentration
    of the net tax, less gini_pre. ``between_means`` and ``overlap_term`` are the paper's R^B and R^T.
    """
    by_post, places = parades(pre, post)
    subgroup = subgroup.compact()
    # Columns are in post-tax order, unless their name ends in _by_pre.
    pre = pre[by_post]
    post = post[by_post]
    share = shares(weight)[by_post]
    codes = subgroup.codes[by_post]
    mean_post = mean(post, share)
    n = len(post)
    k = len(subgroup.names)
    if not mean_post > 0:
        return None
    pre_by_pre = pre[places]
    post_by_pre = post[places]
    share_by_pre = share[places]

    reranked_pairs = count_inversions(places)
    gini_pre = pair_sum(pre_by_pre, share_by_pre) / positive(mean(pre, share))
    gini_post = pair_sum(post, share) / mean_post
    concentration = pair_sum(post_by_pre, share_by_pre) / mean_post
    index = float(at_least_zero(gini_post - concentration, share))

    within = index
    between = 0.0
    if k > 1:
        by_post_order = _within_sum(post, share, codes)
        by_pre_order = _within_sum(post_by_pre, share_by_pre, codes[places])
        within = float(at_least_zero((by_post_order - by_pre_order) / mean_post, share))
        if at_least_zero(index - within, share) == 0:  # rounding must not take the part above the whole
            within = index
        between = _between_means(pre, post, share, codes) / float(mean_post)

    ranks = centred_ranks(pre_by_pre, share_by_pre)
    horizontal = 0.0
    treats_equals_unequally = ((pre_by_pre[1:] == pre_by_pre[:-1]) & (post_by_pre[1:] != post_by_pre[:-1])).any()
    if treats_equals_unequally:
        midrank_concentration = midrank_sum(post_by_pre, ranks, share_by_pre) / mean_post
        horizontal = float(at_least_zero(concentration - midrank_concentration, share))

    tax = pre_by_pre - post_by_pre
    mean_tax = dot(tax, share_by_pre)
    kakwani: Floats | float = np.nan
    # The taxes carry the rounding of the incomes that they are the difference of, so a smaller mean is really 0.
    if abs(mean_tax) > 1e-14 * dot(np.abs(pre), share):
        kakwani = midrank_sum(tax, ranks, share_by_pre) / mean_tax - gini_pre

    possible_pairs = n * (n - 1) // 2
    return {
        "apk": index,
        "within_groups": within,
        "across_groups": index - within,
        "between_means": between,
        "overlap_term": index - within - between,
        "gini_pre": gini_pre,
        "gini_post": gini_post,
        "concentration": concentration,
        "redistribution": gini_pre - gini_post,
        "vertical": gini_pre - concentration + horizontal,
        "horizontal": horizontal,
        "kakwani": kakwani,
        "reranked_pairs": reranked_pairs,
        "incidence": reranked_pairs / possible_pairs if possible_pairs else np.nan,
        "n": n,
        "n_groups": k,
    }


def apk_by_pair(pre: Floats, post: Floats, subgroup: Labels, weight: Floats) -> Fields | None:
    """The re-ranking between each two subgroups, and inside each one (Monti, Mussini and Vernizzi's table 2).

    A transvariation is a pair in which the member of the poorer subgroup is the richer person. A swap introduces one
    if that holds after tax, and otherwise eliminates one. Subgroups are ordered by their post-tax means.
    """
    check_pair_table(subgroup)
    by_post, places = parades(pre, post)
    pre = pre[by_post]
    post = post[by_post]
    share = shares(weight)[by_post]
    mean_post = mean(post, share)
    if not mean_post > 0:
        return None
    groups = Subgroups.of(subgroup[by_post], post, share)
    codes = groups.codes
    k = len(groups)
    poorer, richer = groups.pairs()
    counts, sums = inversion_table(places, post, share, codes, k)
    sums = 2 * sums / mean_post
    sizes = np.bincount(codes)
    is_within = poorer == richer
    possible = np.where(is_within, sizes[poorer] * (sizes[poorer] - 1) // 2, sizes[poorer] * sizes[richer])
    reranked = counts[poorer, richer] + np.where(is_within, 0, counts[richer, poorer])
    gini_pre = excess_table(pre[places], share[places], codes[places], k) / positive(mean(pre, share))
    return {
        "subgroup": groups.names[poorer],
        "other": groups.names[richer],
        "gini_pre": fold(gini_pre, poorer, richer),
        "gini_post": fold(excess_table(post, share, codes, k), poorer, richer) / mean_post,
        "apk": fold(sums, poorer, richer),
        "reranked_pairs": reranked,
        "possible_pairs": possible,
        "incidence": reranked / possible,
        "pairs_introduced": np.where(is_within, np.array(None), counts[poorer, richer]),
        "pairs_eliminated": np.where(is_within, np.array(None), counts[richer, poorer]),
        "apk_introduced": np.where(is_within, np.nan, sums[poorer, richer]),
        "apk_eliminated": np.where(is_within, np.nan, sums[richer, poorer]),
    }
