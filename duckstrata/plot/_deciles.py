"""A figure by decile, or by other quantile groups."""

from typing import Any

import numpy as np

from duckstrata.plot import _style
from duckstrata.plot._estimates import ESTIMATE, whiskers
from duckstrata.plot._results import Columns, as_table, fields_of, read_groups

_HATCHES = ("", "///", "..", "xx", "\\\\\\", "--")


def _one_measure(result: Any, value: str) -> Any:
    """The result with ``value`` as a column. ``svy_quantile_groups`` has a row for each measure instead."""
    table = as_table(result)
    if value in table.column_names or not {"measure", "estimate"} <= set(table.column_names):
        return table
    rows = [row for row in table.to_pylist() if row["measure"] == value]
    unwanted = {"measure"} if len({row.get("domain") for row in rows}) > 1 else {"measure", "domain"}
    return [{name: row[name] for name in row if name not in unwanted} | {value: row["estimate"]} for row in rows]


def _group_name(group: Columns, highest_rank: int) -> str:
    """What the groups are called, such as "Decile". Without their shares, five groups may be the lower half of ten."""
    in_all = highest_rank if highest_rank >= 10 else 0
    if "population_share" in group:
        shares = group["population_share"]
        if np.ptp(shares) > 1e-9:  # groups between cuts
            return "Group"
        if shares[0] > 0 and 1 / shares[0] > highest_rank - 0.5:
            in_all = round(1 / shares[0])
    return {4: "Quartile", 5: "Quintile", 10: "Decile", 100: "Percentile"}.get(in_all, "Group")


def deciles(result: Any, value: str = "mean", ax: Any = None) -> Any:
    """A bar of ``value`` for each ``rank`` or ``quantile_group``, with ``ci_low`` to ``ci_high`` if they are there."""
    own = fields_of("quantile_groups", "assign_quantiles") | ESTIMATE | {value}
    result = _one_measure(result, value)
    groups = read_groups(result, own, "rank or quantile_group", value)
    ax = _style.axes(ax)
    entries = []
    ranks = [group["rank" if "rank" in group else "quantile_group"] for group in groups.values()]
    if any(len(set(own)) < len(own) for own in ranks):
        raise ValueError("several rows have the same rank; select the columns that tell them apart")
    width = 0.8 / len(groups)
    count = int(np.nanmax(np.concatenate(ranks)))
    for number, (label, group) in enumerate(groups.items()):
        look = {"color": _style.COLOURS[number % 6], "hatch": _HATCHES[(number + number // 6) % 6], "ec": "white"}
        at = ranks[number] - 0.4 + width * (number + 0.5)
        entries.append((ax.bar(at, group[value], width, lw=0.5, **look), label))
        if "ci_low" in group and "ci_high" in group:
            ax.errorbar(at, *whiskers(group), fmt="none", ecolor="black")
    ax.axhline(0, color=_style.GREY, linewidth=0.8)
    ax.set(
        xlabel=f"{_group_name(group, count)}, poorest first", ylabel=_style.plain(value.replace("_", " ").capitalize())
    )
    if count <= 20:
        ax.set_xticks(range(1, count + 1))
    if value.endswith("_share"):
        _style.as_percent(ax.yaxis)
    else:
        _style.as_money(ax.yaxis)
    _style.legend(ax, entries)
    return ax
