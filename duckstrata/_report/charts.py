"""The report's charts, drawn narrow enough for a phone. A wide page sets two side by side."""

import io
import math
import warnings
from typing import Any

import numpy as np

from duckstrata import plot
from duckstrata._extras import require
from duckstrata._report.data import Row
from duckstrata._report.exhibits import Chart
from duckstrata._report.numbers import AT_MOST_ONE, FEW_ROWS, MARK, MEASURES
from duckstrata.plot import _style
from duckstrata.plot._results import NothingToPlot

MOST_ROWS = 60
_WIDTH = 4.1


def _short(label: str, most: int = 20) -> str:
    """A label cut to so many characters, by leaving out its middle."""
    return label if len(label) <= most else f"{label[: most // 2]}…{label[1 - most // 2 :]}"


def _in_unit(axis: Any, measure: str) -> None:
    if MEASURES[measure].unit == "percent":
        _style.as_percent(axis)
    else:
        _style.as_money(axis)
    axis.get_major_locator().set_params(nbins=4)


def trend(rows: list[Row], measure: str, times: list[str]) -> Chart:
    own = {row["period"]: row for row in rows if row["measure"] == measure}

    def over_time(field: str) -> Any:
        return np.array([own.get(time, {}).get(field) for time in times], float)

    centre = over_time("estimate")
    arms = np.maximum([centre - over_time("ci_low"), over_time("ci_high") - centre], 0)

    def draw(ax: Any) -> None:
        at = np.array([float(t) for t in times] if all(t.isdigit() for t in times) else range(len(times)))
        _style.axes(ax).errorbar(at, centre, arms, fmt="o-", color=_style.COLOURS[0])
        shown = slice(None, None, -math.ceil(len(times) / 6))  # six labels at most, counted back from the latest
        ax.set_xticks(at[shown], [_style.plain(_short(t, 10)) for t in times[shown]])
        ax.margins(x=0.12)
        ax.grid(axis="y", color="#e8e8e8")
        _in_unit(ax.yaxis, measure)

    return Chart(MEASURES[measure].title, draw)


def ranking(rows: list[Row], measure: str, label: str) -> Chart:
    """The largest groups, from the highest estimate down."""
    own = sorted((r for r in rows if r["measure"] == measure and r["estimate"] is not None), key=lambda r: -r["n"])
    own = sorted(own[:MOST_ROWS], key=lambda row: -row["estimate"])

    def draw(ax: Any) -> None:
        plot.estimates([{name: row[name] for name in (label, "estimate", "ci_low", "ci_high")} for row in own], ax)
        _style.label_rows(ax, [_short(row[label]) + (MARK if row["n"] < FEW_ROWS else "") for row in own])
        ax.set(xlabel="")
        if measure in AT_MOST_ONE and own[0]["estimate"] <= 1 < ax.get_xlim()[1]:
            ax.set_xlim(0, 1)
        ax.tick_params(labeltop=len(own) > 20)
        _in_unit(ax.xaxis, measure)

    return Chart(MEASURES[measure].title, draw, len(own))


def svg(chart: Chart) -> bytes | None:
    """A chart as an SVG picture, or None if there is nothing to draw."""
    library = require("matplotlib", "plot")
    out = io.BytesIO()
    # Text stays text, so the browser's fonts supply any glyph that matplotlib's lacks.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "0", "font.size": 9, "lines.markersize": 4.5}
    with library.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        height = 0.9 + max(0.165 * chart.rows, min(0.3 * chart.rows, 2.4), 0.9) if chart.rows else 2.7
        figure = require("matplotlib.figure", "plot").Figure((_WIDTH, height), layout="constrained")
        ax = figure.subplots()
        try:
            chart.draw(ax)
        except NothingToPlot:
            return None
        if legend := ax.get_legend():  # move it under the chart
            labels = [text.get_text() for text in legend.get_texts()]
            across = min(max(64 // (max(map(len, labels)) + 8), 1), 4)
            figure.legend(legend.legend_handles, labels, loc="outside lower center", ncols=across, frameon=False)
            figure.set_figheight(height + 0.1 + 0.19 * math.ceil(len(labels) / across))
            legend.remove()
        figure.suptitle(_style.plain(chart.title), x=0.02, ha="left", fontweight="bold", fontsize=10)
        figure.savefig(out, format="svg", metadata={"Date": None})
    return out.getvalue()
