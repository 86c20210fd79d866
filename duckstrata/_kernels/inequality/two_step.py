"""Zenga and Valli's two-step decompositions of the Gini, Bonferroni and Zenga indices.

Each index is the weighted mean of a point measure (see `point_measures.py`). The first step splits the point measure
at each income, by writing its means as averages of subgroup means. The second step averages those parts over incomes.

Summed over the distinct incomes, the paper's equations 33 (Zenga), 46 (Bonferroni) and 62 (Gini) all take one form.
Subgroup l's contribution against subgroup g is the sum, over rows i of l and j of g, of

    p_i p_j (x_j - x_i) (u_i v_j + max(a_j - a_i, 0)) / mu

where p is a row's share of the weight, x its income (or one source of it), and mu the mean income. The coefficients u,
v and a depend only on a row's rank. That form needs running totals and nothing else, so the paper's table of every
income by every two subgroups is never built.
"""

from itertools import pairwise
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
    """Each row's (u, v, a) in this module's formula; or (u,) alone, for a measure in which v is 1 and a is 0.

    ``part`` is the fraction of each row's point measure that is counted. With F_h and U_h the share at or below row h
    and the mean above it, and sums over the rows h whose income is at least row i's:

        Gini:        u_i = 2 sum of p_h, less the share of the others who tie with row i
        Bonferroni:  u_i = sum of p_h / F_h
        Zenga:       a_i = the sum of p_h mu / (F_h (1 - F_h) U_h) over the rows with a lower income instead

    Zenga's upper group at the top income is that income's own rows. So v marks them, and u is their part of that sum.
    """
    counted = parade.share * part
    if measure == "gini":
        u = 2 * pick(remaining(counted), parade.first) - part * parade.tied_others(midranks)
        return (u,)
    if measure == "bonferroni":
        u = pick(remaining(counted / parade.lower), parade.first)
        return (u,)
    is_top = (parade.upper == 0).astype(float)
    upper_share = parade.upper + is_top * dot(is_top, parade.share)[..., None]
    terms = counted / parade.lower / upper_share * (parade.mean / parade.upper_mean)
    u = np.broadcast_to(dot(terms, is_top)[..., None], terms.shape)
    a = pick(preceding(terms), parade.first)
    return u, is_top, a


def _excess_of_later_rows(weight: Floats, x: Floats) -> Floats:
    """For each row i, the sum over later rows j of weight_j (x_j - x_i)."""
    return following(weight * x) - following(weight) * x


def _sum_against(share: Floats, x: Floats, u: Floats, v: Floats | None = None, a: Floats | None = None) -> Floats:
    """For each row i, the sum over rows j of share_j (x_j - x_i) (u_i v_j + max(a_j - a_i, 0))."""
    weight = share if v is None else share * v
    total = u * (dot(weight, x)[..., None] - weight.sum(axis=-1, keepdims=True) * x)
    if a is not None:  # a rises with the rank, so only later rows have a_j > a_i
        total += _excess_of_later_rows(share * a, x)
        total -= a * _excess_of_later_rows(share, x)
    return total


def _sum_within(*columns: Floats) -> Floats:
    """A subgroup's contribution against itself, from its rows' x, coefficients and shares."""
    x, *coefficients, share = columns
    return dot(_sum_against(share, x, *coefficients), share)


def _scaled(parade: Parade, values: Floats) -> Floats:
    """The values in units of the mean income. Only differences matter, so they are measured from the median row's."""
    median_row = (parade.lower >= 0.5).argmax(axis=-1, keepdims=True)
    return (values - pick(values, median_row)) / parade.mean


def _contributions(parade: Parade, cells: Cells, values: Floats, coefficients: tuple[Floats, ...]) -> Fields:
    """Each subgroup's contribution to its group's index, and the parts of it against itself and against the others."""
    checkpoint()
    x = _scaled(parade, values)
    share = parade.share
    total = cells.by_cell(cells.arrange(share * _sum_against(share, x, *coefficients)))
    columns = [cells.arrange(column) for column in (x, *coefficients, share)]
    within = by_segment(_sum_within, cells.offsets, *columns)
    is_only_subgroup = np.repeat(cells.count == 1, cells.count)
    within = np.where(is_only_subgroup, total, within)  # so that its part between subgroups is exactly 0
    return {"contribution": total, "within_groups": within, "between_groups": total - within}


def decompose(income: Floats, subgroup: Labels, weight: Floats, measure: str) -> Fields:
    """An index and its parts within and between subgroups, for a stack of groups with a row each."""
    income, share, codes = sort_by(income, shares(weight), subgroup.codes)
    parade = Parade(income, share)
    cells = Cells(codes)
    parts = _contributions(parade, cells, income, _coefficients(parade, measure, midranks=False))
    return {
        measure: cells.by_group(parts["contribution"]),
        "within_groups": cells.by_group(parts["within_groups"]),
        "between_groups": cells.by_group(parts["between_groups"]),
        "overlap": np.zeros(len(income)),
        **cells.counts(weight),
    }


def gini_decompose(income: Floats, subgroup: Labels, weight: Floats, method: str) -> Fields:
    """The Gini index in parts, by Dagum's method or the two-step one."""
    if method == "dagum":
        return dagum(income, subgroup, weight)
    return decompose(income, subgroup, weight, "gini")


def _sort_one_group(income: Floats, subgroup: Labels, weight: Floats, *columns: Floats) -> tuple[Any, ...]:
    """One group's `Parade` (as a stack of one row), its `Subgroups`, and any further columns in order of income."""
    income, share, codes, *sorted_columns = sort_by(income, shares(weight), subgroup.codes, *columns)
    parade = Parade(income[None], share[None])
    groups = Subgroups.of(Labels(codes, subgroup.names), income, share)
    return parade, groups, *sorted_columns


def _concatenate(tables: list[Fields], rows_each: int) -> Fields:
    """Several tables, one below another. A field with a single value is repeated on each of its table's rows."""
    joined = {}
    for name in tables[0]:
        joined[name] = np.concatenate([np.broadcast_to(table[name], rows_each) for table in tables])
    return joined


def contributions_by_group(
    income: Floats, subgroup: Labels, weight: Floats, measure: str, midranks: bool
) -> Fields | None:
    """Each subgroup's contribution to the index, with its parts within and between subgroups."""
    parade, groups = _sort_one_group(income, subgroup, weight)
    if np.isnan(parade.mean).any():
        return None
    coefficients = _coefficients(parade, measure, midranks)
    return {"subgroup": groups.names, **_contributions(parade, Cells(groups.codes[None]), parade.income, coefficients)}


def contributions_by_pair(
    income: Floats, subgroup: Labels, weight: Floats, measure: str, midranks: bool
) -> Fields | None:
    """Each subgroup's contribution against each subgroup, itself included."""
    check_pair_table(subgroup)
    parade, groups = _sort_one_group(income, subgroup, weight)
    if np.isnan(parade.mean).any():
        return None
    x = _scaled(parade, parade.income)[0]
    share = parade.share[0]
    codes = groups.codes
    k = len(groups)
    coefficients = [stack[0] for stack in _coefficients(parade, measure, midranks)]
    if measure == "zenga":
        table = np.empty((k, k))
        for other in range(k):
            checkpoint()
            table[:, other] = sum_by(codes, share * _sum_against(share * (codes == other), x, *coefficients))
    else:
        # With u alone, the sum of p_i p_j u_i (x_j - x_i) is a difference of products of subgroup totals.
        (u,) = coefficients
        table = np.outer(sum_by(codes, share * u), sum_by(codes, share * x))
        table -= np.outer(sum_by(codes, share * u * x), groups.share)
    return {"subgroup": np.repeat(groups.names, k), "other": np.tile(groups.names, k), "contribution": table.ravel()}


def _part_below(parade: Parade, edge: float) -> Floats:
    """For each row, the fraction of the people with its income who are among the poorest ``edge`` of the population."""
    if edge == 0:
        return np.zeros(parade.share.shape)
    share_inside = edge - parade.below
    fraction = np.where(share_inside > ROUNDING, share_inside / (parade.lower - parade.below), 0.0)
    return np.where(parade.lower <= edge + ROUNDING, 1.0, fraction)


def contributions_by_band(
    income: Floats, subgroup: Labels, weight: Floats, measure: str, midranks: bool, bands: int
) -> Fields | None:
    """Each subgroup's contribution from the point measures in each of some equal bands of the population.

    An income that straddles a band's edge is shared between the bands in proportion.
    """
    parade, groups = _sort_one_group(income, subgroup, weight)
    if np.isnan(parade.mean).any():
        return None
    check_table_size(bands * len(groups), "use fewer bands or subgroups")
    cells = Cells(groups.codes[None])
    tables = []
    for number, (low, high) in enumerate(pairwise(grid(bands)), 1):
        part_in_band = _part_below(parade, high) - _part_below(parade, low)
        coefficients = _coefficients(parade, measure, midranks, part_in_band)
        labels = {"band": number, "p_low": low, "p_high": high, "subgroup": groups.names}
        tables.append(labels | _contributions(parade, cells, parade.income, coefficients))
    return _concatenate(tables, len(groups))


def _rounded_total(amounts: list[Floats]) -> Floats:
    """Each row's sum to 14 digits, so that 0.1 + 0.2 ties with 0.3 as it does in cents."""
    total = np.sum(amounts, axis=0)
    decimals = 13 - np.floor(np.log10(np.abs(amounts).sum(axis=0)))
    # Powers of ten from 1 to 1e22 are exact. The second factor is 1 unless the amounts are very large or small.
    exact_decimals = np.clip(decimals, 0, 22)
    exact_factor = 10**exact_decimals
    extra_factor = 10 ** (decimals - exact_decimals)
    rounded = np.round(total * extra_factor * exact_factor) / exact_factor / extra_factor
    return np.where(np.isfinite(extra_factor), rounded, total)


def contributions_by_source(
    sources: Lists, weight: Floats, names: list[str] | None, subgroup: Labels, measure: str, midranks: bool
) -> Fields | None:
    """Each income source's contribution in each subgroup.

    Rows are ranked by their total income, and x in this module's formula is one source. For the Gini index this is
    Lerman and Yitzhaki's (1985) decomposition.
    """
    amounts = list(sources.matrix("sources").T)
    if not amounts:
        raise InputError("sources is empty; list the columns that add up to income, as in [wages, pensions, -tax]")
    if names is None:
        names = [f"source_{number}" for number in range(1, len(amounts) + 1)]
    if len(names) != len(amounts):
        raise InputError(f"there are {len(amounts)} sources but {len(names)} names; give a name for each source")
    parade, groups, *amounts = _sort_one_group(_rounded_total(amounts), subgroup, weight, *amounts)
    if np.isnan(parade.mean).any():
        return None
    cells = Cells(groups.codes[None])
    coefficients = _coefficients(parade, measure, midranks)
    tables = []
    for name, amount in zip(names, amounts, strict=True):
        income_share = sum_by(groups.codes, amount * parade.share[0]) / parade.mean.item()
        labels = {"source": name, "subgroup": groups.names, "income_share": income_share}
        tables.append(labels | _contributions(parade, cells, amount[None], coefficients))
    return _concatenate(tables, len(groups))
