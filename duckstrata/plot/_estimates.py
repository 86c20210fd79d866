"""Estimates with their intervals: a row for each, or over time, a panel for each measure."""

import math
import re
from typing import Any

import numpy as np

from duckstrata._extras import require
from duckstrata.plot import _style
from duckstrata.plot._results import Columns, as_table, fields_of, read_groups, text

ESTIMATE = fields_of("svy_summary", "svy_compare", "bayes_indices", "bayes_check") - {"domain", "measure"}
_LIKE_TIME = re.compile(r"(?i)year|wave|period|date|quarter|month|round")
_NEEDED = ("estimate", "ci_low", "ci_high")


def whiskers(group: Columns) -> tuple[Any, Any]:
    """Each interval's middle and half width, since it need not hold its estimate."""
    return (group["ci_low"] + group["ci_high"]) / 2, np.abs(group["ci_high"] - group["ci_low"]) / 2


def _no_difference(table: Columns) -> int | None:
    """The value that means no difference: 0, or 1 for a ratio. None if the result is no comparison."""
    if "value" not in table or "reference" not in table:
        return None
    is_difference = np.allclose(table["estimate"], table["value"] - table["reference"], equal_nan=True)
    return 0 if is_difference else 1


def _in_rows(table: Any, ax: Any) -> Any:
    groups = read_groups(table, ESTIMATE, *_NEEDED)
    if any(len(group["estimate"]) > 1 for group in groups.values()):
        raise ValueError("several rows have the same label; select the columns that tell them apart")
    columns = {name: np.array([group[name][0] for group in groups.values()]) for name in next(iter(groups.values()))}
    ax = _style.axes(ax, _style.rows_height(len(groups)))
    middle, reach = whiskers(columns)
    places = np.arange(len(middle))
    ax.plot(columns["estimate"], places, "o", color=_style.COLOURS[0])
    ax.errorbar(middle, places, xerr=reach, fmt="none", ecolor=_style.COLOURS[0])
    mark = _no_difference(columns)
    if mark is not None:
        ax.axvline(mark, color=_style.GREY, linewidth=0.8)
    ax.grid(axis="x", color="#e8e8e8")
    ax.set(xlabel="Estimate and its interval", axisbelow=True)
    _style.as_money(ax.xaxis)
    _style.label_rows(ax, list(groups))
    return ax


def _time_column(table: Any) -> str | None:
    """The first grouping column that varies, and is named like a time or holds years."""
    for name in table.column_names:
        values = {text(value) for value in table[name].to_pylist()}
        holds_years = all(re.fullmatch(r"(19|20)\d\d", value) for value in values)
        if name not in ESTIMATE and len(values) > 1 and (holds_years or _LIKE_TIME.search(name)):
            return str(name)
    return None


def _panel(ax: Any, rows: list[dict[str, Any]], times: dict[str, float], time: str) -> list[tuple[Any, str]]:
    """Draw one measure over time, with a line for each group. Returns the legend's entries."""
    placed = [{name: row[name] for name in row if name != time} | {"__at": times[text(row[time])]} for row in rows]
    groups = read_groups(placed, ESTIMATE | {"__at"}, *_NEEDED)
    step = np.diff(sorted(times.values())).min()
    entries = []
    for number, (label, group) in enumerate(groups.items()):
        if len(set(group["__at"])) < len(group["__at"]):
            raise ValueError("several rows have the same label; select the columns that tell them apart")
        order = np.argsort(group["__at"])
        group = {name: column[order] for name, column in group.items()}
        at = group["__at"] + 0.25 * step * (number - (len(groups) - 1) / 2) / len(groups)  # so the intervals part
        style = _style.series(number, len(groups), 1) | {"marker": _style.MARKERS[number % 12], "markevery": 1}
        (line,) = ax.plot(at, group["estimate"], **style)
        ax.errorbar(at, *whiskers(group), fmt="none", ecolor=style["color"], linewidth=1)
        entries.append((line, label))
    mark = _no_difference(group)
    if mark is not None:
        ax.axhline(mark, color=_style.GREY, linewidth=0.8)
    ticks = list(times)[:: len(times) // 7 + 1]
    ax.set_xticks([times[tick] for tick in ticks], [_style.plain(tick) for tick in ticks])
    _style.as_money(ax.yaxis)
    return entries


def _over_time(table: Any, time: str) -> Any:
    labels = list(dict.fromkeys(map(text, table[time].to_pylist())))
    is_numbered = all(re.fullmatch(r"\d+(\.\d+)?", label) for label in labels)
    times = {label: float(label) if is_numbered else float(place) for place, label in enumerate(labels)}
    constant = [name for name in table.column_names if name not in ESTIMATE and len(table[name].unique()) == 1]
    by_measure: dict[str, list[dict[str, Any]]] = {}
    for row in table.drop_columns(constant).to_pylist():
        by_measure.setdefault(text(row.pop("measure")), []).append(row)
    across = 2 if len(by_measure) in (2, 4) else 3
    down = math.ceil(len(by_measure) / across)
    figure = require("matplotlib.pyplot", "plot").figure(figsize=(3.1 * across + 1.2, 2.6 * down), layout="constrained")
    panels = []
    entries = []
    for number, (measure, rows) in enumerate(by_measure.items(), 1):
        panels.append(_style.axes(figure.add_subplot(down, across, number)))
        entries.append(_panel(panels[-1], rows, dict(sorted(times.items(), key=lambda item: item[1])), time))
        panels[-1].set_title(_style.plain(measure), fontsize=10)
    _style.legend(panels[across - 1], entries[0])
    return panels[0]


def estimates(result: Any, ax: Any = None) -> Any:
    """A point and its interval for each row of a ``svy_`` function, ``resample_error`` or ``bayes_indices``.

    Several measures over time get a panel each, unless ``ax`` is given. The first panel is then returned.
    """
    table = as_table(result)
    has_measures = "measure" in table.column_names and len(table["measure"].unique()) > 1
    if ax is None and has_measures and (time := _time_column(table)):
        return _over_time(table, time)
    return _in_rows(table, ax)
