"""The Atkinson-Plotnick-Kakwani re-ranking index and its parts (Monti, Mussini and Vernizzi 2010, section 3).

A pair is re-ranked when (x_i - x_j)(y_i - y_j) < 0, so a tie before or after tax never is. The index is
2 / (W^2 mu_y) times the sum over re-ranked pairs of w_i w_j |y_i - y_j|. Counts of pairs ignore the weights.
"""

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, at_least_zero, dot, mean, positive, shares
from duckstrata._kernels.base.ordering import snap_ties, sort_order, take
from duckstrata._kernels.base.subgroups import Labels, Subgroups, check_pair_table, subgroup_means, sum_by
from duckstrata._kernels.inequality.gini import centred_ranks, excess_table, fold, midrank_sum, pair_sum, within_sums
from duckstrata._kernels.inequality.inversions import count_inversions, inversion_table


def parades(pre: Floats, post: Floats) -> tuple[Ints, Ints]:
    """The rows in post-tax order, and the places in that parade taken in pre-tax order.

    Each parade breaks its ties by the other income, so the second result's inversions are the re-ranked pairs.
    """
    by_post, ordered = sort_order(post)
    if (ordered[1:] == ordered[:-1]).any():
        by_pre = sort_order(pre)[0]
        by_post = by_pre[sort_order(post[by_pre])[0]]
    return by_post, sort_order(pre[by_post])[0]


def _reranking_sum(pre: Floats, post: Floats, share: Floats) -> Floats:
    by_post, places = parades(pre, post)
    post = post[by_post]
    share = take(share, by_post)
    return pair_sum(post, share) - pair_sum(post[places], take(share, places))


def apk(pre: Floats, post: Floats, weight: Floats) -> Floats:
    """The index alone, under one weight or a stack of them."""
    share = shares(weight)
    return _reranking_sum(pre, post, share) / positive(mean(post, share))


def _between_means(pre: Floats, post: Floats, share: Floats, codes: Ints) -> float:
    """The re-ranking of the subgroup means. Means that tie up to rounding are ties, as for rows."""
    sizes, pre_means = subgroup_means(codes, pre, share)
    post_means = subgroup_means(codes, post, share)[1]
    kept = sizes != 0
    pre_means = snap_ties(pre_means[kept], float(dot(np.abs(pre), share)))
    return float(at_least_zero(_reranking_sum(pre_means, post_means[kept], sizes[kept]), sizes))


def apk_rerank(pre: Floats, post: Floats, subgroup: Labels, weight: Floats) -> Fields | None:
    """The index within and across subgroups, and the redistributive effect that it takes away from."""
    by_post, places = parades(pre, post)
    subgroup = subgroup.compact()
    pre = pre[by_post]
    post = post[by_post]
    share = shares(weight)[by_post]
    codes = subgroup.codes[by_post]
    scale = mean(post, share)
    n = len(post)
    k = len(subgroup.names)
    if not scale > 0:
        return None
    pre_x = pre[places]
    post_x = post[places]
    share_x = share[places]
    pairs = count_inversions(places)
    gini_pre = pair_sum(pre_x, share_x) / positive(mean(pre, share))
    gini_post = pair_sum(post, share) / scale
    concentration = pair_sum(post_x, share_x) / scale
    within = apk = float(at_least_zero(gini_post - concentration, share))
    between = 0.0
    if k > 1:
        own = within_sums(post, share, codes, k) - within_sums(post_x, share_x, codes[places], k)
        within = float(at_least_zero(np.nansum(own * sum_by(codes, share) ** 2) / scale, share))
        within = within if at_least_zero(apk - within, share) else apk
        between = _between_means(pre, post, share, codes) / float(scale)

    ranks = centred_ranks(pre_x, share_x)
    horizontal = 0.0
    if ((pre_x[1:] == pre_x[:-1]) & (post_x[1:] != post_x[:-1])).any():
        horizontal = float(at_least_zero(concentration - midrank_sum(post_x, ranks, share_x) / scale, share))
    tax = pre_x - post_x
    net_tax = dot(tax, share_x)
    # The taxes carry the rounding of the incomes that they are the difference of.
    taxed = abs(net_tax) > 1e-14 * dot(np.abs(pre), share)
    return {
        "apk": apk,
        "within_groups": within,
        "across_groups": apk - within,
        "between_means": between,
        "overlap_term": apk - within - between,
        "gini_pre": gini_pre,
        "gini_post": gini_post,
        "concentration": concentration,
        "redistribution": gini_pre - gini_post,
        "vertical": gini_pre - concentration + horizontal,
        "horizontal": horizontal,
        "kakwani": midrank_sum(tax, ranks, share_x) / net_tax - gini_pre if taxed else np.nan,
        "reranked_pairs": pairs,
        "incidence": pairs / (n * (n - 1) // 2) if n > 1 else np.nan,
        "n": n,
        "n_groups": k,
    }


def apk_by_pair(pre: Floats, post: Floats, subgroup: Labels, weight: Floats) -> Fields | None:
    """The paper's table 2. A swap introduces a transvariation when the poorer subgroup's member ends up the richer."""
    check_pair_table(subgroup)
    by_post, places = parades(pre, post)
    pre = pre[by_post]
    post = post[by_post]
    share = shares(weight)[by_post]
    scale = mean(post, share)
    if not scale > 0:
        return None
    groups = Subgroups.of(subgroup[by_post], post, share)
    codes = groups.codes
    k = len(groups)
    poorer, richer = groups.pairs()
    counts, sums = inversion_table(places, post, share, codes, k)
    sums = 2 * sums / scale
    sizes = np.bincount(codes)
    own = poorer == richer
    possible = np.where(own, sizes[poorer] * (sizes[poorer] - 1) // 2, sizes[poorer] * sizes[richer])
    reranked = counts[poorer, richer] + counts[richer, poorer] * ~own
    gini_pre = excess_table(pre[places], share[places], codes[places], k) / positive(mean(pre, share))
    return {
        "subgroup": groups.names[poorer],
        "other": groups.names[richer],
        "gini_pre": fold(gini_pre, poorer, richer),
        "gini_post": fold(excess_table(post, share, codes, k), poorer, richer) / scale,
        "apk": fold(sums, poorer, richer),
        "reranked_pairs": reranked,
        "possible_pairs": possible,
        "incidence": reranked / possible,
        "pairs_introduced": np.where(own, np.array(None), counts[poorer, richer]),
        "pairs_eliminated": np.where(own, np.array(None), counts[richer, poorer]),
        "apk_introduced": np.where(own, np.nan, sums[poorer, richer]),
        "apk_eliminated": np.where(own, np.nan, sums[richer, poorer]),
    }
