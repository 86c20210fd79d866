"""An index in parts: a decomposition's bars, and the re-ranking table."""

from typing import Any

import numpy as np

from duckstrata._extras import require
from duckstrata._functions import FUNCTIONS
from duckstrata.plot import _style
from duckstrata.plot._results import fields_of, read_groups

_PARTS = {
    "within_groups": ("Within subgroups", _style.COLOURS[0], ""),
    "between_groups": ("Between subgroups", _style.COLOURS[4], "///"),
    "across_groups": ("Across subgroups", _style.COLOURS[4], "///"),
    "overlap": ("Overlap", "#bbbbbb", ".."),
}
_DECOMPOSITIONS = [
    name for name, f in FUNCTIONS.items() if any(field.name == "within_groups" for field in f.result.fields)
]


def decomposition(result: Any, ax: Any = None) -> Any:
    """The result of a ``*_decompose`` or ``contributions_by_*`` function, or of ``apk_rerank``: a bar for each row."""
    own = fields_of(*_DECOMPOSITIONS) - {"subgroup", "source", "band"}
    groups = read_groups(result, own, "within_groups")
    if any(len(group["within_groups"]) > 1 for group in groups.values()):
        raise ValueError("several rows have the same label; select the columns that tell them apart")
    ax = _style.axes(ax, _style.rows_height(len(groups)))
    entries = []
    rows = np.arange(len(groups))
    right = np.zeros(len(groups))  # how far each bar reaches so far, on either side of zero
    left = np.zeros(len(groups))
    for name, (label, colour, hatch) in _PARTS.items():
        values = np.nan_to_num([group.get(name, [0.0])[0] for group in groups.values()])
        if values.any():
            start = np.where(values < 0, left, right)
            entries.append((ax.barh(rows, values, 0.62, start, color=colour, hatch=hatch, ec="white", lw=0.5), label))
            right = right + np.maximum(values, 0)
            left = left + np.minimum(values, 0)
    for row, group in zip(rows, groups.values(), strict=True):
        total = "NULL" if np.isnan(group["within_groups"][0]) else f"{right[row] + left[row]:#.3g}"
        ax.annotate(total, (right[row], row), (4, 0), textcoords="offset points", va="center", fontsize=9)
    ax.axvline(0, color=_style.GREY, linewidth=0.8)
    ax.set(xlim=(1.05 * left.min(), right.max() + 0.16 * (right.max() - left.min()) or 1), xlabel="Part of the index")
    _style.label_rows(ax, list(groups))
    _style.legend(ax, entries)
    return ax


def _cell_text(number: float, value: str) -> str:
    if value == "incidence":
        return f"{number:.1%}"
    return f"{number:,.0f}" if "pairs" in value else f"{number:.2g}"


def _write_in_cells(ax: Any, image: Any, cells: Any, value: str) -> None:
    size = 9 if len(cells) < 9 else 7.5
    for (row, column), number in np.ndenumerate(cells):
        if not np.isnan(number):
            ink = "white" if image.norm(number) > 0.6 else "black"
            ax.text(column, row, _cell_text(number, value), ha="center", va="center", color=ink, size=size)


def reranking(result: Any, value: str = "incidence", ax: Any = None) -> Any:
    """The result of ``apk_by_pair`` for one population, as a table shaded by its column ``value``."""
    groups = read_groups(result, fields_of("apk_by_pair") | {value}, "subgroup", "other", value)
    if len(groups) > 1:
        raise ValueError(f"the pair table shows one population, and the result has {len(groups)}; filter it with WHERE")
    [(title, pairs)] = groups.items()
    names = list(dict.fromkeys([*pairs["subgroup"], *pairs["other"]]))
    place = {name: number for number, name in enumerate(names)}
    cells = np.full((len(names),) * 2, np.nan)
    for a, b, number in zip(pairs["subgroup"], pairs["other"], pairs[value], strict=True):
        cells[max(place[a], place[b]), min(place[a], place[b])] = number
    ax = _style.axes(ax, min(_style.rows_height(len(names), 0.38) + 0.9, 12))
    shades = require("matplotlib", "plot").colormaps["Blues"]
    image = ax.imshow(cells, cmap=shades, aspect="auto")
    if len(names) <= 15:
        _write_in_cells(ax, image, cells, value)
    bar = ax.figure.colorbar(image, ax=ax, label="Share of pairs that swap places" if value == "incidence" else value)
    if value == "incidence":
        _style.as_percent(bar.ax.yaxis)
    _style.label_rows(ax, names)
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, names)) > 40 else {}
    ax.set_xticks(range(len(names)), [_style.plain(name) for name in names], **slanted)
    ax.set(title=_style.plain(title), xlabel="Subgroups, from the lowest post-tax mean")
    return ax
