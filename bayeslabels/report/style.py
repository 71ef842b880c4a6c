"""What all plots share: the palette, the axes, the legend, and safe text.

Matplotlib is imported only when something is drawn, since it is slow to load.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bayeslabels.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = (
    # Okabe and Ito's palette, which readers with colour blindness can tell apart.
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    # Four more, for tables with many classes.
    "#999933",
    "#882255",
    "#332288",
    "#666666",
)
MARKERS = "os^Dv<>"  # seven against ten colours, so that a pair repeats only after 70 classes
INK = "#222222"  # for boundaries and reference lines
GREY = "#999999"  # for what is in the background
ALERT = "#c0262d"  # for what is flagged

FIGURE_INCHES = (6.0, 4.0)
MAX_POINTS = 3000  # in a scatter plot, beyond which points only hide each other
LEGEND_CHARACTERS = 80  # about as many as fit across a figure
LEGEND_HANDLE_CHARACTERS = 5  # the width of an entry's symbol and spacing


def plain(name: object, longest: int = 32) -> str:
    """Make a user's text safe to draw: one line, of at most `longest` characters, read literally.

    Matplotlib would read $ as mathematics, and leave a label that begins with _ out of a legend.
    """
    text = " ".join(str(name).split())
    if len(text) > longest:
        text = text[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"
    if text.startswith("_"):
        text = "\N{ZERO WIDTH SPACE}" + text
    return text.replace("$", r"\$")


def look(number: int) -> dict[str, Any]:
    """Return the colour and the marker of the class with this index, as Matplotlib's keywords."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def prepare(ax: Axes | None, x: str = "", y: str = "") -> Axes:
    """Label the given axes with `x` and `y`, and return them. If they are None, make new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=FIGURE_INCHES, layout="constrained")

    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=x, ylabel=y)
    return ax


def legend(ax: Axes, title: str | None = None) -> Axes:
    """Put the legend above the plot, where it hides nothing, in as many columns as fit."""
    _, labels = ax.get_legend_handles_labels()
    entry_width = max(map(len, labels), default=1) + LEGEND_HANDLE_CHARACTERS
    n_columns = max(1, min(len(labels), LEGEND_CHARACTERS // entry_width))

    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=n_columns,
        frameon=False,
        title=title,
        fontsize="small",
        alignment="left",
        borderaxespad=0,
        columnspacing=1,
    )
    return ax


def sample_of(rows: Array) -> Array:
    """Thin some row indices evenly, to no more than a scatter plot can show."""
    stride = 1 + len(rows) // MAX_POINTS
    return rows[::stride]
