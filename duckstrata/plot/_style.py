"""One look for every figure. Colour never stands alone: a dash, a marker, a hatch or a label repeats it."""

from typing import Any

from duckstrata._extras import require

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000")  # from Okabe and Ito's palette
DASHES = ("-", "--", ":", "-.")
MARKERS = "os^Dv*PX<>hp"
GREY = "#666666"


def axes(ax: Any, height: float = 4.2) -> Any:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=(7.5, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def rows_height(count: int, each: float = 0.3) -> float:
    """The height in inches of a figure with a row for each group."""
    return 1.4 + each * max(count, 2)


def plain(label: str) -> str:
    """A user's text, short enough to leave room for the figure, and with no dollar sign taken for a formula."""
    return (label if len(label) <= 40 else label[:39] + "…").replace("$", r"\$")


def series(number: int, count: int, points: int) -> dict[str, Any]:
    """The style of one of ``count`` curves. Markers are staggered, so that curves which coincide still show theirs."""
    step = max(points // 4, 1)
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": DASHES[number // len(COLOURS) % len(DASHES)],
        "linewidth": 1.5,
        "marker": MARKERS[number % len(MARKERS)] if count > 1 else None,
        "markersize": 5,
        "markevery": ((2 * number + 1) * step // (2 * count), step),
    }


def legend(ax: Any, entries: list[tuple[Any, str]]) -> None:
    """Beside the axes, where it covers nothing."""
    if named := [(handle, plain(label)) for handle, label in entries if label]:
        ax.legend(
            *zip(*named, strict=True),
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            handlelength=2.6,
            fontsize=9,
        )


def label_rows(ax: Any, labels: list[str]) -> None:
    """A row for each label, the first at the top."""
    ax.set_yticks(range(len(labels)), [plain(label) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def as_percent(*axis: Any) -> None:
    for one in axis:
        one.set_major_formatter(lambda value, _: f"{round(value * 100, 6) + 0:g}%")


def as_money(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{round(value, 12) + 0:,.10g}")
    axis.get_major_locator().set_params(nbins=5)
