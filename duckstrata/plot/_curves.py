"""Curves over the share of the population."""

from typing import Any

import numpy as np

from duckstrata._kernels.inequality.point_measures import MEASURES
from duckstrata.plot import _style
from duckstrata.plot._results import Columns, fields_of, read_groups


def _draw(ax: Any, groups: dict[str, Columns], column: str, **style: Any) -> list[tuple[Any, str]]:
    """A curve for each group, inside its credible band if it has one."""
    entries = []
    for number, (label, group) in enumerate(groups.items()):
        order = np.argsort(group["p"])
        look = _style.series(number, len(groups), len(group["p"])) | style
        p = group["p"][order]
        if "ci_low" in group and "ci_high" in group:
            shade = 0.2 if len(groups) < 4 else 0.07
            ax.fill_between(p, group["ci_low"][order], group["ci_high"][order], color=look["color"], alpha=shade, lw=0)
        heights = group[column] if column in group else group["estimate"]
        (curve,) = ax.plot(p, heights[order], **look)
        entries.append((curve, label))
    ax.set(xlim=(0, 1), xlabel="Share of the population, poorest first")
    ax.grid(color="#e8e8e8")
    ax.set_axisbelow(True)
    _style.as_percent(ax.xaxis)
    return entries


def lorenz(result: Any, ax: Any = None) -> Any:
    """The result of ``lorenz_curve``."""
    groups = read_groups(result, fields_of("lorenz_curve"), "p", "lorenz")
    ax = _style.axes(ax)
    entries = _draw(ax, groups, "lorenz")
    (diagonal,) = ax.plot([0, 1], [0, 1], color=_style.GREY, linewidth=0.8)
    _style.legend(ax, [*entries, (diagonal, "Equality")])
    _style.as_percent(ax.yaxis)
    ax.set(ylabel="Share of income")
    return ax


def inequality_curves(result: Any, ax: Any = None) -> Any:
    """The result of ``inequality_curve``: whichever of its three measures the query selects."""
    groups = read_groups(result, fields_of("inequality_curve"), "p", " or ".join(MEASURES))
    ax = _style.axes(ax)
    measures = [name for name in MEASURES if name in next(iter(groups.values()))]
    key = []
    entries: list[tuple[Any, str]] = []
    for dash, colour, measure in zip(_style.DASHES, _style.COLOURS, measures, strict=False):
        style = {}
        if len(measures) > 1:  # dashes tell the measures apart, and so do colours unless the groups need them
            style["linestyle"] = dash
            if len(groups) == 1:
                style["color"] = colour
        drawn = _draw(ax, groups, measure, **style)
        entries = entries or drawn
        key.append((ax.plot([], [], **{"color": _style.GREY} | style)[0], measure.title()))
    _style.legend(ax, (entries if len(groups) > 1 else []) + (key if len(measures) > 1 else []))
    ax.set(ylabel="Point measure" if len(measures) > 1 else f"{measures[0].title()} point measure")
    return ax


def tip(result: Any, ax: Any = None) -> Any:
    """The result of ``tip_curve``, or of ``bayes_tip`` with its credible band."""
    groups = read_groups(result, fields_of("tip_curve", "bayes_tip"), "p", "tip or estimate")
    ax = _style.axes(ax)
    # The curves are flat beyond the poverty rate, so most of that part is left out.
    curves = [(group["p"], group["tip" if "tip" in group else "estimate"]) for group in groups.values()]
    end = min(1.4 * max(p[y < 0.9999 * y.max()].max(initial=0) for p, y in curves) + 0.05, 1)
    shown = {label: {name: column[g["p"] <= end + 0.1] for name, column in g.items()} for label, g in groups.items()}
    _style.legend(ax, _draw(ax, shown, "tip"))
    ax.set(xlim=(0, end), ylim=(0, None), ylabel="Cumulative poverty gap")
    return ax


def growth_incidence(result: Any, ax: Any = None) -> Any:
    """The result of ``growth_incidence``, or of ``bayes_gic`` or ``bayes_lorenz_gic`` with its credible band."""
    groups = read_groups(result, fields_of("growth_incidence", "bayes_gic"), "p", "growth or estimate")
    ax = _style.axes(ax)
    entries = _draw(ax, groups, "growth")
    ax.axhline(0, color=_style.GREY, linewidth=0.8)
    first, *others = groups.values()
    if not others and "mean_growth" in first:
        mean_line = ax.axhline(first["mean_growth"][0], color=_style.COLOURS[1], linestyle="--")
        entries.append((mean_line, "Mean growth"))
    _style.legend(ax, entries)
    ax.set(ylabel="Growth: change in log income")
    return ax
