"""The two commonest charts: a figure by decile, and estimates with their intervals."""

from typing import Any

import numpy as np

from duckstrata.plot import _style
from duckstrata.plot._results import Columns, as_table, fields_of, read_groups

_HATCHES = ("", "///", "..", "xx", "\\\\\\", "--")
_ESTIMATE = fields_of("svy_summary", "svy_compare", "bayes_indices", "bayes_check") - {"domain", "measure"}


def _whiskers(group: Columns) -> tuple[Any, Any]:
    """Each interval's middle and half width, since it need not hold its estimate."""
    return (group["ci_low"] + group["ci_high"]) / 2, np.abs(group["ci_high"] - group["ci_low"]) / 2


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
    own = fields_of("quantile_groups", "assign_quantiles") | _ESTIMATE | {value}
    result = _one_measure(result, value)
    groups, ax, entries = read_groups(result, own, "rank or quantile_group", value), _style.axes(ax), []
    ranks = [group["rank" if "rank" in group else "quantile_group"] for group in groups.values()]
    if any(len(set(own)) < len(own) for own in ranks):
        raise ValueError("several rows have the same rank; select the columns that tell them apart")
    width, count = 0.8 / len(groups), int(np.nanmax(np.concatenate(ranks)))
    for number, (label, group) in enumerate(groups.items()):
        look = {"color": _style.COLOURS[number % 6], "hatch": _HATCHES[(number + number // 6) % 6], "ec": "white"}
        at = ranks[number] - 0.4 + width * (number + 0.5)
        entries.append((ax.bar(at, group[value], width, lw=0.5, **look), label))
        if "ci_low" in group and "ci_high" in group:
            ax.errorbar(at, *_whiskers(group), fmt="none", ecolor="black")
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


def estimates(result: Any, ax: Any = None) -> Any:
    """A point and its interval for each row of a ``svy_`` function, ``resample_error`` or ``bayes_indices``."""
    groups = read_groups(result, _ESTIMATE, "estimate", "ci_low", "ci_high")
    if any(len(group["estimate"]) > 1 for group in groups.values()):
        raise ValueError("several rows have the same label; select the columns that tell them apart")
    table = {name: np.array([group[name][0] for group in groups.values()]) for name in next(iter(groups.values()))}
    ax, centre = _style.axes(ax, _style.rows_height(len(groups))), table["estimate"]
    (middle, reach), places = _whiskers(table), np.arange(len(centre))
    ax.plot(centre, places, "o", color=_style.COLOURS[0])
    ax.errorbar(middle, places, xerr=reach, fmt="none", ecolor=_style.COLOURS[0])
    if "value" in table and "reference" in table:  # a comparison: mark "no difference"
        is_ratio = not np.allclose(centre, table["value"] - table["reference"], equal_nan=True)
        ax.axvline(int(is_ratio), color=_style.GREY, linewidth=0.8)
    ax.grid(axis="x", color="#e8e8e8")
    ax.set(xlabel="Estimate and its interval", axisbelow=True)
    _style.as_money(ax.xaxis)
    _style.label_rows(ax, list(groups))
    return ax
