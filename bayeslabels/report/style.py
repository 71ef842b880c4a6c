"""What all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bayeslabels.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with colour blindness can tell apart, and four more.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999933", "#882255",
           "#332288", "#666666")  # fmt: skip
MARKERS = "os^Dv<>"
INK, GREY, ALERT = "#222222", "#999999", "#c0262d"
MOST_POINTS = 3000
SIZE = (6.0, 4.0)


def plain(name: object, longest: int = 32) -> str:
    """Make a user's text safe to draw: Matplotlib reads $ as mathematics, and hides a leading _."""
    text = " ".join(str(name).split())
    text = text if len(text) <= longest else text[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return ("\N{ZERO WIDTH SPACE}" * text.startswith("_") + text).replace("$", r"\$")


def look(number: int) -> dict[str, Any]:
    """Give the colour and the marker of a class."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def prepare(ax: Axes | None, x: str = "", y: str = "") -> Axes:
    """Label the given axes, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=x, ylabel=y)
    return ax


def legend(ax: Axes, title: str | None = None) -> Axes:
    """Put the legend above the plot, where it hides nothing."""
    labels = ax.get_legend_handles_labels()[1]
    columns = max(1, min(len(labels), 80 // (max(map(len, labels), default=1) + 5)))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, title=title,
              fontsize="small", alignment="left", borderaxespad=0, columnspacing=1)  # fmt: skip
    return ax


def sample_of(rows: Array) -> Array:
    """Thin some rows evenly to as many as a plot can show."""
    return rows[:: 1 + len(rows) // MOST_POINTS]
