"""Zenga and Valli's two-step decompositions of the Gini, Bonferroni and Zenga indices.

Summed over the distinct incomes, equations 33, 46 and 62 all take one form. Subgroup l's contribution against
subgroup g is the sum, over rows i of l and j of g, of

    p_i p_j (x_j - x_i) (u_i v_j + max(a_j - a_i, 0)) / mu

where x is the income (or one source of it) and u, v and a depend only on a row's rank. That form needs running totals
and nothing else, so the paper's r x k x k table is never built.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import ROUNDING, Fields, Floats, dot, following, preceding, remaining, shares
from duckstrata._kernels.base.control import InputError, check_table_size, checkpoint
from duckstrata._kernels.base.ordering import pick, sort_by
from duckstrata._kernels.base.segments import Lists, by_segment
from duckstrata._kernels.base.subgroups import Cells, Labels, Subgroups, check_pair_table, sum_by
from duckstrata._kernels.inequality.gini import dagum
from duckstrata._kernels.inequality.point_measures import Parade
from duckstrata._kernels.inequality.quantiles import grid


def _coefficients(parade: Parade, measure: str, midranks: bool, part: Floats | float = 1.0) -> tuple[Floats, ...]:
    """u, and for Zenga's index v and a. ``part`` is how much of each row's point measure is counted."""
    counted = parade.share * part
    if measure == "gini":
        return (2 * pick(remaining(counted), parade.first) - part * parade.tied_others(midranks),)
    if measure == "bonferroni":
        return (pick(remaining(counted / parade.lower), parade.first),)
    at_top = (parade.upper == 0).astype(float)
    upper = parade.upper + at_top * dot(at_top, parade.share)[..., None]
    steps = counted / parade.lower / upper * (parade.mean / parade.upper_mean)
    return np.broadcast_to(dot(steps, at_top)[..., None], steps.shape), at_top, pick(preceding(steps), parade.first)


def _against(others: Floats, x: Floats, u: Floats, v: Floats | None = None, a: Floats | None = None) -> Floats:
    """For each row i, the inner sum over rows j whose shares are ``others``."""
    reach = others if v is None else others * v
    total = u * (dot(reach, x)[..., None] - reach.sum(axis=-1, keepdims=True) * x)
    if a is not None:
        for factor, weight in ((1.0, others * a), (-a, others)):
            total += factor * (following(weight * x) - following(weight) * x)
    return total


def _own_sum(*columns: Floats) -> Floats:
    *rest, share = columns
    return dot(_against(share, *rest), share)


def _scaled(parade: Parade, values: Floats) -> Floats:
    """Only differences matter, so measure from a middling row, in units of the mean."""
    return (values - pick(values, (parade.lower >= 0.5).argmax(axis=-1, keepdims=True))) / parade.mean


def _contributions(parade: Parade, cells: Cells, values: Floats, coefficients: tuple[Floats, ...]) -> Fields:
    """Each cell's contribution, and the parts of it from its own subgroup and from the others."""
    checkpoint()
    x = _scaled(parade, values)
    share = parade.share
    total = cells.by_cell(cells.arrange(share * _against(share, x, *coefficients)))
    within = by_segment(_own_sum, cells.offsets, *map(cells.arrange, (x, *coefficients, share)))
    within = np.where(np.repeat(cells.count == 1, cells.count), total, within)
    return {"contribution": total, "within_groups": within, "between_groups": total - within}


def decompose(income: Floats, subgroup: Labels, weight: Floats, measure: str) -> Fields:
    """The index and its two parts, for a stack of groups."""
    income, share, codes = sort_by(income, shares(weight), subgroup.codes)
    parade = Parade(income, share)
    cells = Cells(codes)
    parts = _contributions(parade, cells, income, _coefficients(parade, measure, False))
    totals = {name: cells.by_group(column) for name, column in parts.items()}
    return {measure: totals.pop("contribution"), **totals, "overlap": np.zeros(len(income)), **cells.counts(weight)}


def gini_decompose(income: Floats, subgroup: Labels, weight: Floats, method: str) -> Fields:
    return dagum(income, subgroup, weight) if method == "dagum" else decompose(income, subgroup, weight, "gini")


def _prepare(income: Floats, subgroup: Labels, weight: Floats, *more: Floats) -> tuple[Any, ...]:
    """One group as a stack of one: its parade, its subgroups by mean, and further columns in the same order."""
    income, share, codes, *rest = sort_by(income, shares(weight), subgroup.codes, *more)
    return Parade(income[None], share[None]), Subgroups.of(Labels(codes, subgroup.names), income, share), *rest


def _joined(parts: Iterator[Fields], size: int) -> Fields:
    tables = list(parts)
    return {name: np.concatenate([np.broadcast_to(table[name], size) for table in tables]) for name in tables[0]}


def contributions_by_group(
    income: Floats, subgroup: Labels, weight: Floats, measure: str, midranks: bool
) -> Fields | None:
    parade, groups = _prepare(income, subgroup, weight)
    if np.isnan(parade.mean).any():
        return None
    coefficients = _coefficients(parade, measure, midranks)
    return {"subgroup": groups.names, **_contributions(parade, Cells(groups.codes[None]), parade.income, coefficients)}


def contributions_by_pair(
    income: Floats, subgroup: Labels, weight: Floats, measure: str, midranks: bool
) -> Fields | None:
    check_pair_table(subgroup)
    parade, groups = _prepare(income, subgroup, weight)
    if np.isnan(parade.mean).any():
        return None
    x = _scaled(parade, parade.income)[0]
    share = parade.share[0]
    codes = groups.codes
    k = len(groups)
    u, *ordered = (coefficient[0] for coefficient in _coefficients(parade, measure, midranks))
    if ordered:
        table = np.empty((k, k))
        for g in range(k):
            checkpoint()
            table[:, g] = sum_by(codes, share * _against(share * (codes == g), x, u, *ordered))
    else:
        table = np.outer(sum_by(codes, share * u), sum_by(codes, share * x))
        table -= np.outer(sum_by(codes, share * u * x), groups.share)
    return {"subgroup": np.repeat(groups.names, k), "other": np.tile(groups.names, k), "contribution": table.ravel()}


def _part_below(parade: Parade, edge: float) -> Floats:
    """How much of each row's tied income lies below a population fraction."""
    if edge == 0:
        return np.zeros(parade.share.shape)
    inside = edge - parade.below
    partly = np.where(inside > ROUNDING, inside / (parade.lower - parade.below), 0.0)
    return np.where(parade.lower <= edge + ROUNDING, 1.0, partly)


def contributions_by_band(
    income: Floats, subgroup: Labels, weight: Floats, measure: str, midranks: bool, bands: int
) -> Fields | None:
    """An income that straddles a band's edge is shared between the bands in proportion."""
    parade, groups = _prepare(income, subgroup, weight)
    if np.isnan(parade.mean).any():
        return None
    check_table_size(bands * len(groups), "use fewer bands or subgroups")
    cells = Cells(groups.codes[None])
    edges = grid(bands)

    def band(number: int) -> Fields:
        low, high = edges[number - 1 : number + 1]
        coefficients = _coefficients(parade, measure, midranks, _part_below(parade, high) - _part_below(parade, low))
        keys = {"band": number, "p_low": low, "p_high": high, "subgroup": groups.names}
        return keys | _contributions(parade, cells, parade.income, coefficients)

    return _joined(map(band, range(1, bands + 1)), len(groups))


def _total(amounts: list[Floats]) -> Floats:
    """Each row's sum to 14 digits, so that 0.1 + 0.2 ties with 0.3 as it does in cents."""
    total = np.sum(amounts, axis=0)
    decimals = 13 - np.floor(np.log10(np.abs(amounts).sum(axis=0)))
    exact = np.clip(decimals, 0, 22)  # these powers of ten are exact; the rest is for very large or small amounts
    first = 10**exact
    second = 10 ** (decimals - exact)
    return np.where(np.isfinite(second), np.round(total * second * first) / first / second, total)


def contributions_by_source(
    sources: Lists, weight: Floats, names: list[str] | None, subgroup: Labels, measure: str, midranks: bool
) -> Fields | None:
    """Rank by total income, and put each source in the numerators. For the Gini this is Lerman and Yitzhaki's rule."""
    amounts = list(sources.matrix("sources").T)
    if not amounts:
        raise InputError("sources is empty; list the columns that add up to income, as in [wages, pensions, -tax]")
    if names is not None and len(names) != len(amounts):
        raise InputError(f"there are {len(amounts)} sources but {len(names)} names; give a name for each source")
    parade, groups, *amounts = _prepare(_total(amounts), subgroup, weight, *amounts)
    if np.isnan(parade.mean).any():
        return None
    cells = Cells(groups.codes[None])
    coefficients = _coefficients(parade, measure, midranks)

    def source(number: int) -> Fields:
        return {
            "source": names[number] if names else f"source_{number + 1}",
            "subgroup": groups.names,
            "income_share": sum_by(groups.codes, amounts[number] * parade.share[0]) / parade.mean.item(),
            **_contributions(parade, cells, amounts[number][None], coefficients),
        }

    return _joined(map(source, range(len(amounts))), len(groups))
