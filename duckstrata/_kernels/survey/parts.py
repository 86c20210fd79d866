"""Influence values of the results that have several parts, such as decompositions, in the order of their fields.

The arguments and the notation are those of `influence.py`.
"""

from collections.abc import Iterator

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, cumulative, dot, mean, positive, preceding, shares
from duckstrata._kernels.base.ordering import snap_ties, sort_by, sort_order
from duckstrata._kernels.base.subgroups import Labels, offsets_of, side_by_side, subgroup_means, sum_by
from duckstrata._kernels.inequality import entropy
from duckstrata._kernels.inequality.gini import centred_ranks
from duckstrata._kernels.inequality.quantiles import grid, quantiles
from duckstrata._kernels.inequality.reranking import parades
from duckstrata._kernels.survey import influence
from duckstrata._kernels.survey.influence import over_mean


def _gaps_within(values: Floats, share: Floats, codes: Ints, order: Ints) -> Floats:
    """`signed_gaps` among the rows of each subgroup, ranked as they stand in ``order``."""
    order = order[side_by_side(codes[order])]
    values = values[order] - dot(values, share)
    share = share[order]
    codes = codes[order]

    def below_less_above(terms: Floats) -> Floats:
        before = preceding(terms)
        before_subgroup = np.append(before, 0)[offsets_of(codes)[codes]]
        return 2 * (before - before_subgroup) + terms - sum_by(codes, terms)[codes]

    gaps = np.empty(len(order))
    gaps[order] = values * below_less_above(share) - below_less_above(share * values)
    return gaps


def _gaps_between(values: Floats, share: Floats, codes: Ints, ranks: Floats) -> Floats:
    """`signed_gaps` with each row at its subgroup's rank."""
    values = values - dot(values, share)
    order, ordered = sort_order(ranks)

    def below_less_above(terms: Floats) -> Floats:
        by_subgroup = np.empty(len(ranks))
        by_subgroup[order] = centred_ranks(ordered, sum_by(codes, terms)[order])
        return by_subgroup[codes]

    return values * below_less_above(share) - below_less_above(share * values)


def _means(codes: Ints, values: Floats, share: Floats) -> Floats:
    """Each subgroup's mean, or 0 for one that has no weight."""
    _, means = subgroup_means(codes, values, share)
    return np.nan_to_num(means)


def _means_for_ranking(codes: Ints, values: Floats, share: Floats) -> Floats:
    """`_means`, with those that differ only by rounding made equal."""
    return snap_ties(_means(codes, values, share), float(dot(np.abs(values), share)))


def _two_step_within(income: Floats, share: Floats, codes: Ints) -> Floats:
    """The within term sums p_i p_j (y_j - y_i) u_i over a subgroup, where u_i is 1 + 1/N less row i's centred rank."""
    ratio = income / dot(income, share)
    u = 1 + 1 / np.count_nonzero(share) - centred_ranks(income, share)
    gaps = sum_by(codes, share * ratio)[codes] - sum_by(codes, share)[codes] * ratio
    as_other = sum_by(codes, share * u)[codes] * ratio - sum_by(codes, share * u * ratio)[codes]
    return u * gaps + as_other + centred_ranks(income, share * gaps) - dot(share * u, gaps) * ratio


def gini_decompose(income: Floats, subgroup: Labels, weight: Floats, method: str) -> list[Floats]:
    """The Gini index, and its parts within, between and in overlap. Each part is a pair sum over the mean."""
    total = influence.gini(income, weight)
    codes = subgroup.compact().codes
    if method == "two_step":
        within = _two_step_within(income, weight, codes)
        return [total, within, total - within, np.zeros(len(total))]
    within = over_mean(_gaps_within(income, weight, codes, np.arange(len(income))), income, weight)
    ranks = _means_for_ranking(codes, income, weight)
    between = over_mean(_gaps_between(income, weight, codes, ranks), income, weight)
    return [total, within, between, total - within - between]


def entropy_decompose(income: Floats, subgroup: Labels, weight: Floats, alpha: float) -> list[Floats]:
    """Generalised entropy, and its parts within and between.

    With m_i the mean of row i's subgroup and r_i its income, both over mu, and t the index's term, the influence on the
    between part B is t(m_i) + t'(m_i) (r_i - m_i) - alpha B r_i.
    """
    total = influence.generalized_entropy(income, weight, alpha)
    codes = subgroup.compact().codes
    means, log = entropy.relative(_means(codes, income, weight)[codes], weight)
    ratio = income / dot(income, weight)
    terms = entropy.entropy_terms(means, log, alpha)
    slope = np.where(means < 0, (-np.exp((alpha - 1) * log) - 1) / (alpha - 1 or 1), entropy.box_cox(log, alpha - 1))
    between = terms + np.where(ratio == means, 0, slope * (ratio - means)) - alpha * dot(terms, weight) * ratio
    return [total, total - between, between]


def apk_rerank(pre: Floats, post: Floats, subgroup: Labels, weight: Floats) -> list[Floats]:
    """The fields of `reranking.apk_rerank`, from ``apk`` to ``kakwani``. The rows are in the order of ``pre``."""
    codes = subgroup.compact().codes
    apk = influence.apk(pre, post, weight)
    gini_pre = influence.gini(pre, weight)
    order, ordered = sort_order(post)
    gini_post = np.empty(len(post))
    gini_post[order] = influence.gini(ordered, weight[order])

    # Each part of the re-ranking is a pair sum in the order after tax, less the same in the order before it.
    by_post, places = parades(pre, post)
    after = _gaps_within(post, weight, codes, by_post)
    before = _gaps_within(post, weight, codes, by_post[places])
    within = over_mean(after - before, post, weight)

    by_mean, mean_places = parades(_means_for_ranking(codes, pre, weight), _means(codes, post, weight))
    after = _gaps_between(post, weight, codes, np.argsort(by_mean).astype(float))
    before = _gaps_between(post, weight, codes, np.argsort(by_mean[mean_places]).astype(float))
    between_means = over_mean(after - before, post, weight)

    at_midranks = influence.concentration(post, pre, weight)
    fields = {
        "apk": apk,
        "within_groups": within,
        "across_groups": apk - within,
        "between_means": between_means,
        "overlap_term": apk - within - between_means,
        "gini_pre": gini_pre,
        "gini_post": gini_post,
        "concentration": gini_post - apk,
        "redistribution": gini_pre - gini_post,
        "vertical": gini_pre - at_midranks,
        "horizontal": gini_post - apk - at_midranks,
        "kakwani": influence.concentration(pre - post, pre, weight) - gini_pre,
    }
    return list(fields.values())


def lorenz_ordinates(income: Floats, weight: Floats, points: int) -> Floats:
    """The Lorenz curve at 0, 1 / points, ... 1, in a form that holds under negative replicate weights too.

    Each rise in income, from one sorted row to the next, counts for the part of p that lies past it.
    """
    share = shares(weight)
    p = grid(points)
    below, rises = sort_by(np.append(0, cumulative(share)[:-1]), np.diff(income, prepend=0))
    passed = np.searchsorted(below, p)
    heights = np.append(0, cumulative(rises))[passed]
    areas = np.append(0, cumulative(rises * below))[passed]
    totals = p * heights - areas
    totals[0] = 0
    totals[-1] = mean(income, share)
    return totals / positive(totals[-1])


def lorenz_curve(income: Floats, weight: Floats, points: int) -> Iterator[Floats]:
    """(min(y_i, Q(p)) - L(p) y_i) / mu for each p. The two ends of the curve are fixed."""
    scale = dot(income, weight)
    bounds = quantiles(income, weight, grid(points))
    for at, (bound, ordinate) in enumerate(zip(bounds, lorenz_ordinates(income, weight, points), strict=True)):
        if 0 < at < points:
            yield (np.minimum(income, bound) - ordinate * income) / scale
        else:
            yield np.zeros(len(income))
