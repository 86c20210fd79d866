"""Income classes along the income axis."""

from typing import Any

import numpy as np

from duckstrata._extras import require
from duckstrata._kernels.base.arrays import Floats, shares
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.inequality.quantiles import quantile
from duckstrata._kernels.survey.influence import bandwidth
from duckstrata.plot import _style
from duckstrata.plot._results import Columns, fields_of, read_groups

_OWN = fields_of("stratify") | {"line"}


def _read(result: Any, *needed: str) -> dict[str, Columns]:
    """Classes 1 and up, each with its lower bound."""
    groups = read_groups(result, _OWN, "class", "upper_bound", *needed)
    for label, group in groups.items():
        order = [at for at in np.argsort(group["class"]) if group["class"][at] > 0]
        ordered = {name: column[order] for name, column in group.items()}
        ordered.setdefault("lower_bound", np.append(0, ordered["upper_bound"])[: len(order)])
        groups[label] = ordered
    return groups


def _colours(groups: dict[str, Columns]) -> Any:
    """A colour for each class, from dark to light, which reads in any kind of colour vision."""
    most = int(max(group["class"].max(initial=1) for group in groups.values()))
    return require("matplotlib", "plot").colormaps["viridis"](np.linspace(0.1, 0.95, most))


def _highest_bound(groups: dict[str, Columns]) -> float:
    return float(max(np.nanmax([0, *group["upper_bound"], *group.get("line", [])]) for group in groups.values()))


def _key(colours: Any) -> list[tuple[Any, str]]:
    patch = require("matplotlib.patches", "plot").Patch
    return [(patch(color=colour), f"Class {number}") for number, colour in enumerate(colours, 1)]


def _sample(group: Columns) -> tuple[Floats, Floats]:
    weight = group.get("weight", np.ones(len(group["income"])))
    kept = (group["income"] > 0) & (weight > 0)
    income, share = sort_by(group["income"][kept], shares(weight[kept]))
    return income, share


def _density(income: Floats, share: Floats, x: Floats) -> Floats:
    """A Gaussian kernel estimate on a fine histogram, reflected at zero."""
    width = max(bandwidth(income, share), x[1])
    mass, _ = np.histogram(income, 2 * len(x), (0, 2 * x[-1]), weights=share)
    centres = (np.arange(len(mass)) + 0.5) * x[-1] / len(x)
    distance = (x[:, None] - np.append(centres, -centres)) / width
    return np.exp(-(distance**2) / 2) @ np.tile(mass, 2) / width


def _class_densities(group: Columns, x: Floats) -> Floats:
    """Each class's mean density at the incomes x. The open top class falls away exponentially."""
    density = np.zeros(len(x))
    columns = (group[name] for name in ("lower_bound", "upper_bound", "population_share", "mean"))
    for low, high, share, mean in zip(*columns, strict=True):
        scale = mean - low
        level = share / scale * np.exp(-np.abs(x - low) / scale) if np.isnan(high) else share / (high - low)
        density = np.where((x >= low) & ~(x > high), level, density)
    return density


def classes(result: Any, incomes: Any = None, ax: Any = None) -> Any:
    """The result of ``stratify``, over the density of the positive incomes, with a ridge for each group.

    ``incomes`` is a result with the same grouping columns, ``income`` and optionally ``weight``. Without it, the
    height of each class is its mean density, and the open top class falls away exponentially.
    """
    groups = _read(result, "population_share", "mean") if incomes is None else _read(result)
    samples = {} if incomes is None else read_groups(incomes, ("income", "weight"), "income")
    if incomes is not None and not set(groups) <= set(samples):
        raise ValueError("incomes must have the grouping columns of the result, then income and optionally weight")
    pairs = {label: _sample(samples[label]) for label, group in groups.items() if samples and len(group["class"])}
    if pairs:
        reach = [quantile(income, share, 0.95) for income, share in pairs.values()]
    else:
        reach = [1.8 * group["mean"][-1] for group in groups.values() if len(group["class"])]
    x = np.linspace(0, np.nanmax([1.1 * _highest_bound(groups), *reach]) or 1, 600)
    ax = _style.axes(ax, _style.rows_height(len(groups), 0.5) + 0.8)
    colours = _colours(groups)
    heights = {}
    for label, group in groups.items():
        if not samples:
            heights[label] = _class_densities(group, x)
        elif label in pairs:
            heights[label] = _density(*pairs[label], x)
        else:
            heights[label] = np.zeros(len(x))
    tallest = max(height.max() for height in heights.values()) or 1
    for row, (label, group) in enumerate(groups.items()):
        outline = row + 0.35 - 0.9 * heights[label] / tallest
        for number, low, high in zip(group["class"], group["lower_bound"], group["upper_bound"], strict=True):
            span = np.linspace(low, x[-1] if np.isnan(high) else high, 200)
            ax.fill_between(
                span, row + 0.35, np.interp(span, x, outline), fc=colours[int(number) - 1], ec="white", lw=0.7
            )
        ax.plot(x, outline, color="#333333", linewidth=0.8)
    _style.label_rows(ax, list(groups))
    _style.legend(ax, _key(colours))
    _style.as_money(ax.xaxis)
    ax.set(xlim=(0, x[-1]), xlabel="Income", ylabel="Density" if len(groups) == 1 else "")
    return ax


def thresholds(result: Any, line: float | None = None, ax: Any = None) -> Any:
    """The result of ``stratify``, as a bar for each group, against the poverty line.

    The line is ``line``, or else each group's own if the result has a column ``line``.
    """
    groups = _read(result)
    ax = _style.axes(ax, _style.rows_height(max(len(groups), 4)))
    colours = _colours(groups)
    end = 1.15 * max(_highest_bound(groups), line or 0) or 1
    entries = _key(colours)
    marks = []
    for row, group in enumerate(groups.values()):
        widths = np.nan_to_num(group["upper_bound"], nan=end) - group["lower_bound"]
        ax.barh(row, widths, 0.62, group["lower_bound"], color=colours[group["class"].astype(int) - 1], ec="white")
        levels = group.get("line", [])[:1] if line is None else [line]
        for level in levels:
            ax.plot([level] * 2, [row - 0.5, row + 0.5], color="white", linewidth=4, solid_capstyle="butt")
            marks += ax.plot([level] * 2, [row - 0.5, row + 0.5], color="black", linewidth=1.8, solid_capstyle="butt")
    _style.label_rows(ax, list(groups))
    _style.legend(ax, entries + [(mark, "Poverty line") for mark in marks[:1]])
    _style.as_money(ax.xaxis)
    ax.set(xlim=(0, end), xlabel="Income")
    return ax
