"""Influence values of the results that have several parts, in the order of their fields. See `influence`."""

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
from duckstrata._kernels.survey.influence import over_mean, signed_gaps


def _gaps_within(values: Floats, share: Floats, codes: Ints, order: Ints) -> Floats:
    """`signed_gaps` among the rows of each subgroup, ranked as they stand in ``order``."""
    order = order[side_by_side(codes[order])]
    values = values[order] - dot(values, share)
    share = share[order]
    codes = codes[order]

    def below_less_above(terms: Floats) -> Floats:
        before = preceding(terms)
        return 2 * (before - np.append(before, 0)[offsets_of(codes)[codes]]) + terms - sum_by(codes, terms)[codes]

    gaps = np.empty(len(order))
    gaps[order] = values * below_less_above(share) - below_less_above(share * values)
    return gaps


def _gaps_between(values: Floats, share: Floats, codes: Ints, ranks: Floats) -> Floats:
    """`signed_gaps` with each row at its subgroup's rank."""
    values, (order, ordered) = values - dot(values, share), sort_order(ranks)
    sides = np.empty((2, len(ranks)))
    sides[:, order] = [centred_ranks(ordered, sum_by(codes, terms)[order]) for terms in (share, share * values)]
    return values * sides[0][codes] - sides[1][codes]


def _means(codes: Ints, values: Floats, share: Floats) -> Floats:
    return snap_ties(np.nan_to_num(subgroup_means(codes, values, share)[1]), float(dot(np.abs(values), share)))


def _two_step_within(income: Floats, share: Floats, codes: Ints) -> Floats:
    """The within term sums p_i p_j (y_j - y_i) u_i over a subgroup, where u_i is 1 + 1/N less row i's centred rank."""
    ratio = income / dot(income, share)
    u = 1 + 1 / np.count_nonzero(share) - centred_ranks(income, share)
    gaps = sum_by(codes, share * ratio)[codes] - sum_by(codes, share)[codes] * ratio
    as_other = sum_by(codes, share * u)[codes] * ratio - sum_by(codes, share * u * ratio)[codes]
    return u * gaps + as_other + centred_ranks(income, share * gaps) - dot(share * u, gaps) * ratio


def gini_decompose(income: Floats, subgroup: Labels, weight: Floats, method: str) -> list[Floats]:
    total = influence.gini(income, weight)
    codes = subgroup.compact().codes
    if method == "two_step":
        within = _two_step_within(income, weight, codes)
        return [total, within, total - within, 0 * total]
    within = over_mean(_gaps_within(income, weight, codes, np.arange(len(income))), income, weight)
    between = over_mean(_gaps_between(income, weight, codes, _means(codes, income, weight)), income, weight)
    return [total, within, between, total - within - between]


def entropy_decompose(income: Floats, subgroup: Labels, weight: Floats, alpha: float) -> list[Floats]:
    total = influence.generalized_entropy(income, weight, alpha)
    codes = subgroup.compact().codes
    means, log = entropy.relative(np.nan_to_num(subgroup_means(codes, income, weight)[1])[codes], weight)
    ratio = income / dot(income, weight)
    terms = entropy.entropy_terms(means, log, alpha)
    slope = np.where(means < 0, (-np.exp((alpha - 1) * log) - 1) / (alpha - 1 or 1), entropy.box_cox(log, alpha - 1))
    between = terms + np.where(ratio == means, 0, slope * (ratio - means)) - alpha * dot(terms, weight) * ratio
    return [total, total - between, between]


def apk_rerank(pre: Floats, post: Floats, subgroup: Labels, weight: Floats) -> list[Floats]:
    """The rows are in the order of ``pre``."""
    codes, (by_post, places) = subgroup.compact().codes, parades(pre, post)
    apk, gini_pre, (order, ordered) = influence.apk(pre, post, weight), influence.gini(pre, weight), sort_order(post)
    gini_post = np.empty(len(post))
    gini_post[order] = influence.gini(ordered, weight[order])
    within = over_mean(
        _gaps_within(post, weight, codes, by_post) - _gaps_within(post, weight, codes, by_post[places]), post, weight
    )
    by_mean, mean_places = parades(_means(codes, pre, weight), np.nan_to_num(subgroup_means(codes, post, weight)[1]))
    after, before = (
        _gaps_between(post, weight, codes, np.argsort(o).astype(float)) for o in (by_mean, by_mean[mean_places])
    )
    between = over_mean(after - before, post, weight)
    midranks = influence.concentration(post, pre, weight)
    return [
        *(apk, within, apk - within, between, apk - within - between, gini_pre, gini_post, gini_post - apk),
        *(gini_pre - gini_post, gini_pre - midranks, gini_post - apk - midranks),
        over_mean(signed_gaps(pre - post, pre, weight), pre - post, weight) - gini_pre,
    ]


def lorenz_ordinates(income: Floats, weight: Floats, points: int) -> Floats:
    """Each rise in income counts for those who are past it at p. That holds under negative replicate weights too."""
    share = shares(weight)
    p = grid(points)
    below, rises = sort_by(np.append(0, cumulative(share)[:-1]), np.diff(income, prepend=0))
    passed = np.searchsorted(below, p)
    heights, areas = (np.append(0, cumulative(terms))[passed] for terms in (rises, rises * below))
    totals = p * heights - areas
    totals[[0, -1]] = 0, mean(income, share)
    return totals / positive(totals[-1])


def lorenz_curve(income: Floats, weight: Floats, points: int) -> Iterator[Floats]:
    scale = dot(income, weight)
    bounds = quantiles(income, weight, grid(points))
    for at, (bound, ordinate) in enumerate(zip(bounds, lorenz_ordinates(income, weight, points), strict=True)):
        yield (np.minimum(income, bound) - ordinate * income) / scale * (0 < at < points)
