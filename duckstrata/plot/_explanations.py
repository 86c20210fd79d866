"""Asking why: a covariate's slope across the quantiles, and the parts of a difference."""

import re
from typing import Any

import numpy as np

from duckstrata.plot import _style
from duckstrata.plot._results import as_table, fields_of, read_groups

_QUANTILE = re.compile(r"\s*weighted_(?:median|quantile)\s*(?:\(([^)]*)\))?\s*", re.IGNORECASE)
_PARTS = {"difference": "Difference", "composition": "Composition", "structure": "Structure"}


def _fraction(measure: str) -> float:
    found = _QUANTILE.fullmatch(measure)
    if not found:
        raise ValueError(f"this figure shows quantiles, and {measure!r} is none; plot.estimates takes any measure")
    return float((found[1] or "").strip(" '") or 0.5)


def slopes(result: Any, ax: Any = None) -> Any:
    """The result of ``svy_regress`` for several quantiles: a curve and a band for each term but the intercept."""
    rows = as_table(result).to_pylist()
    rows = [row for row in rows if row.get("term") != "intercept" and row.get("estimate", 0) is not None]
    if len({row.get("domain") for row in rows}) == 1:
        rows = [{name: value for name, value in row.items() if name != "domain"} for row in rows]
    own = fields_of("svy_regress") - {"domain", "term"}
    groups = read_groups(rows, own, "measure", "estimate", "ci_low", "ci_high")
    fractions = [np.array([_fraction(measure) for measure in group["measure"]]) for group in groups.values()]
    if any(len(set(own)) < len(own) for own in fractions):
        raise ValueError("several rows have the same quantile; select the columns that tell them apart")
    ax = _style.axes(ax)
    entries = []
    for number, (label, group) in enumerate(groups.items()):
        order = np.argsort(fractions[number])
        at = fractions[number][order]
        style = _style.series(number, len(groups), len(at)) | {"marker": _style.MARKERS[number % 12], "markevery": 1}
        (line,) = ax.plot(at, group["estimate"][order], **style)
        ax.fill_between(at, group["ci_low"][order], group["ci_high"][order], color=style["color"], alpha=0.15, lw=0)
        entries.append((line, label))
    ax.axhline(0, color=_style.GREY, linewidth=0.8)
    ax.set(xlabel="Quantile of income", ylabel="Slope and its interval", xlim=(0, 1))
    _style.as_percent(ax.xaxis)
    _style.as_money(ax.yaxis)
    _style.legend(ax, entries)
    return ax


def explanation(result: Any, ax: Any = None) -> Any:
    """The result of ``svy_explain`` for one domain and measure: a bar and an interval for each part."""
    own = fields_of("svy_explain") - {"domain", "measure"}
    groups = read_groups(result, own, "part", "term", "estimate", "ci_low", "ci_high")
    if len(groups) > 1:
        raise ValueError(f"this figure shows one domain and measure, and the result has {len(groups)}; filter it")
    [(title, table)] = groups.items()
    # The covariates stand under the composition, which they add up to.
    order = np.argsort([list(_PARTS).index(part) for part in table["part"]], kind="stable")
    table = {name: column[order] for name, column in table.items()}
    is_whole = table["term"] == "all"
    places = np.arange(len(order))
    ax = _style.axes(ax, _style.rows_height(len(places), 0.36))
    values = np.nan_to_num(table["estimate"])
    ax.barh(places[is_whole], values[is_whole], 0.7, color=_style.COLOURS[0])
    ax.barh(places[~is_whole], values[~is_whole], 0.45, color=_style.COLOURS[4], hatch="///", ec="white", lw=0.5)
    middle = (table["ci_low"] + table["ci_high"]) / 2
    ax.errorbar(middle, places, xerr=table["ci_high"] - middle, fmt="none", ecolor="black", capsize=3, linewidth=1)
    ax.axvline(0, color=_style.GREY, linewidth=0.8)
    labels = []
    for part, term, estimate in zip(table["part"], table["term"], table["estimate"], strict=True):
        label = _PARTS[part] if term == "all" else term
        labels.append(f"{label} (NULL)" if np.isnan(estimate) else label)
    _style.label_rows(ax, labels)
    for label, is_bold in zip(ax.get_yticklabels(), is_whole, strict=True):
        label.set_fontweight("bold" if is_bold else "normal")
    ax.set(xlabel="Part of the difference, and its interval", title=_style.plain(title))
    _style.as_money(ax.xaxis)
    return ax
