"""A figure by decile, or by other quantile groups."""

from typing import Any

import numpy as np

from duckstrata.plot import _style
from duckstrata.plot._estimates import ESTIMATE, whiskers
from duckstrata.plot._results import as_table, fields_of, read_groups

_HATCHES = ("", "///", "..", "xx", "\\\\\\", "--")


def _one_measure(result: Any, value: str) -> Any:
    """``svy_quantile_groups`` has a row for each measure, where other results have a column."""
    table = as_table(result)
    if value in table.column_names or not {"measure", "estimate"} <= set(table.column_names):
        return table
    rows = [row for row in table.to_pylist() if row["measure"] == value]
    unwanted = {"measure"} if len({row.get("domain") for row in rows}) > 1 else {"measure", "domain"}
    return [{name: row[name] for name in row if name not in unwanted} | {value: row["estimate"]} for row in rows]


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
    # Five groups may be the lower half of ten, unless their shares say otherwise.
    whole = 1 / (group["population_share"][0] or np.nan) if "population_share" in group else np.nan
    whole = round(whole) if whole > count - 0.5 else count * (count >= 10)
    if "population_share" in group and np.ptp(group["population_share"]) > 1e-9:  # groups between cuts
        whole = 0
    name = {4: "Quartile", 5: "Quintile", 10: "Decile", 100: "Percentile"}.get(whole, "Group")
    ax.set(xlabel=f"{name}, poorest first", ylabel=_style.plain(value.replace("_", " ").capitalize()))
    if count <= 20:
        ax.set_xticks(range(1, count + 1))
    (_style.as_percent if value.endswith("_share") else _style.as_money)(ax.yaxis)
    _style.legend(ax, entries)
    return ax
