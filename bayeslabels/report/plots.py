"""The plots of what a model found, for the report and for a result's `plot_...` methods.

Each takes plain values, draws on the given axes or on new ones, and returns the axes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.distributions import is_distribution, scalar_density
from bayeslabels.report.style import ALERT, COLOURS, GREY, INK, legend, look, plain, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond these sizes, a plot's text would be too crowded to read.
MAX_NAMED_CLASSES = 30  # on the axes of a noise matrix
MAX_CLASSES_WITH_NUMBERS = 12  # for a noise matrix to have its values written in the cells
MAX_CLASSES_WITH_DECIMALS = 6  # for those values to have a decimal place
MAX_TICK_CHARACTERS = 40  # in all the names under a noise matrix, before they are turned upright
MAX_LEGEND_CLASSES = 16  # in the legend of the discriminant plot
MAX_PROFILE_ROWS = 16  # (item, level) pairs in the plot of the classes' profiles
MAX_INTERVALS = 30  # rows in a plot of intervals

MAX_RATIO = 1e4  # a ratio or its inverse is cut off here, since it may be infinite


def territories(
    table: Table, rules: Mapping[str, Callable[[pd.DataFrame], pd.DataFrame]], ax: Axes | None
) -> Axes:
    """Scatter two classes on two features, with the boundaries of one or two named rules.

    A rule gives the class probabilities of some rows. The first rule's two regions are shaded.
    """
    ax = prepare(ax, *map(plain, table.features))
    values = table.values()
    for label, name in enumerate(table.classes):
        points = values[:, table.labels == label]
        ax.scatter(points[0], points[1], s=22, label=plain(name), **look(label))

    low = np.nanmin(values, axis=1)
    high = np.nanmax(values, axis=1)
    margin = (high - low) / 20
    x, y = np.meshgrid(*np.linspace(low - margin, high + margin, 200).T)
    grid = pd.DataFrame(dict(zip(table.features, (x.ravel(), y.ravel()), strict=True)))

    for (name, rule), linestyle in zip(rules.items(), ("solid", "dotted"), strict=False):
        p_first_class = rule(grid).to_numpy()[:, 0].reshape(x.shape)
        if linestyle == "solid":
            shades = [look(1)["color"], look(0)["color"]]
            ax.contourf(x, y, p_first_class, [-1, 0.5, 2], colors=shades, alpha=0.08, zorder=0)
        ax.contour(x, y, p_first_class, [0.5], colors=INK, linestyles=linestyle, linewidths=1.2)
        ax.plot([], [], color=INK, linestyle=linestyle, label=name)  # contours get no legend entry
    return legend(ax)


def doubt(p_wrong: Array, ax: Axes | None) -> Axes:
    """Draw a histogram of the rows' probabilities of being wrong. Those over a half are red."""
    ax = prepare(ax, "probability of being wrong", "rows")
    counts, edges = np.histogram(p_wrong[~np.isnan(p_wrong)], bins=20, range=(0, 1))
    left_edges = edges[:-1]
    colours = np.where(left_edges < 0.5, COLOURS[0], ALERT).tolist()

    ax.bar(left_edges, counts, width=0.046, align="edge", color=colours)
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    return ax


def noise_matrix(matrix: pd.DataFrame, x: str, y: str, ax: Axes | None) -> Axes:
    """Draw a (class, class) matrix of probabilities. Only the errors, off its diagonal, are shaded.

    `x` and `y` are the titles of the axes.
    """
    ax = prepare(ax, x, y)
    probabilities = matrix.to_numpy()
    n_classes = len(probabilities)

    errors = np.ma.masked_array(probabilities, mask=np.eye(n_classes, dtype=bool))
    darkest = max(1.6 * errors.max(), 0.3)  # so that every cell is pale enough for black text
    ax.imshow(errors, cmap="Oranges", vmin=0, vmax=darkest, aspect="auto")

    if n_classes <= MAX_NAMED_CLASSES:
        names = [plain(name, 16) for name in matrix.index]
        is_crowded = sum(map(len, names)) > MAX_TICK_CHARACTERS
        ax.set_xticks(range(n_classes), names, rotation=90 if is_crowded else 0)
        ax.set_yticks(range(n_classes), names)

    if n_classes <= MAX_CLASSES_WITH_NUMBERS:
        decimals = 1 if n_classes <= MAX_CLASSES_WITH_DECIMALS else 0
        fontsize = min(10, 70 / n_classes)
        for (row, column), probability in np.ndenumerate(probabilities):
            text = f"{probability:.{decimals}%}"
            ax.text(column, row, text, ha="center", va="center", fontsize=fontsize)
    return ax


def rates(draws: pd.DataFrame, prior: Any, ax: Axes | None) -> Axes:
    """Draw the posterior density of each error rate, from a column of draws for each.

    `prior` is drawn too: a PyMC distribution, the two parameters of a Beta, or None if unknown.
    """
    from scipy.stats import gaussian_kde

    ax = prepare(ax, "error rate", "density")
    largest_rate = min(1, max(0.02, 2 * draws.quantile(0.995).max()))
    grid = np.linspace(0, largest_rate, 400)[1:-1]  # a prior may be infinite at either end

    for index, (name, rate_draws) in enumerate(draws.items()):
        colour = look(index)["color"]
        if np.ptp(rate_draws) < 1e-9:
            ax.axvline(rate_draws.mean(), color=colour, label=f"{plain(name)} (fixed)")
            continue
        kde = gaussian_kde(rate_draws)
        density = kde(grid) + kde(-grid)  # reflected at zero, below which no rate can lie
        ax.plot(grid, density, color=colour, label=plain(name))
        ax.fill_between(grid, density, color=colour, alpha=0.15)

    prior_curve = prior_density(prior, grid)
    if prior_curve is not None:
        ax.plot(grid, prior_curve, color=INK, linestyle="dashed", linewidth=1, label="prior")

    ax.xaxis.set_major_formatter(percent_tick)
    ax.set(xlim=(0, None), ylim=(0, None))
    return legend(ax)


def prior_density(prior: Any, grid: Array) -> Array | None:
    """Evaluate the prior of an error rate on a grid, or return None if that cannot be done."""
    from scipy.stats import beta

    if prior is None:
        return None
    if is_distribution(prior):
        return scalar_density(prior, grid)
    return beta(*prior).pdf(grid)


def discriminants(
    places: Array, labels: Array, classes: pd.Index, flagged: Array, ax: Axes | None
) -> Axes:
    """Scatter rows at their (row, axis) discriminant scores, by given label. Ring the `flagged`."""
    ax = prepare(ax, "first discriminant", "second discriminant")
    scores = places
    if scores.shape[1] == 1:  # there is no second axis, so each label gets a band of its own
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(labels))
        scores = np.c_[scores, labels + jitter]
        ax.set(ylabel="", yticks=[])

    for label in np.unique(labels):
        if label >= 0:
            style = look(label)
            name = plain(classes[label], 20)
        else:
            style = {"color": GREY, "marker": "."}
            name = "no label"
        points = scores[labels == label]
        ax.scatter(
            points[:, 0],
            points[:, 1],
            s=14,
            alpha=0.75,
            linewidths=0,
            label=name if label < MAX_LEGEND_CLASSES else None,
            **style,
        )

    if flagged.any():
        ax.scatter(
            scores[flagged, 0],
            scores[flagged, 1],
            s=70,
            facecolors="none",
            edgecolors=ALERT,
            linewidths=0.9,
            label="flagged",
        )
    return legend(ax)


def profiles(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each class's probability of the (item, level) pairs that differ most between classes.

    `table` has a row for each pair, and a column for each class.
    """
    ax = prepare(ax, "probability")
    contrast = np.ptp(table.to_numpy(), axis=1)
    most_different = np.argsort(-contrast, kind="stable")[:MAX_PROFILE_ROWS]
    shown = table.iloc[np.sort(most_different)]
    positions = range(len(shown))

    for index, (name, profile) in enumerate(shown.items()):
        ax.plot(profile.to_numpy(), positions, linewidth=0.7, label=plain(name), **look(index))

    ax.set_yticks(positions, [plain(f"{item} = {level}", 26) for item, level in shown.index])
    ax.set(xlim=(-0.03, 1.03), ylim=(len(shown) - 0.5, -0.5))
    return legend(ax)


def intervals(table: pd.DataFrame, x: str, ax: Axes | None, ratios: bool = False) -> Axes:
    """Draw the first rows of a table whose columns are an estimate and the ends of its interval.

    The values are shown as percentages, or on a log scale if they are `ratios`. `x` is their title.
    """
    ax = prepare(ax, plain(x, 60))
    shown = table[:MAX_INTERVALS]
    positions = range(len(shown))
    smallest = 1 / MAX_RATIO if ratios else 0.0
    values = shown.to_numpy(float).clip(smallest, MAX_RATIO)
    estimates, low, high = values.T

    ax.hlines(positions, low, high, color=COLOURS[0])
    ax.plot(estimates, positions, "o", color=COLOURS[0], markersize=4)
    ax.set_yticks(positions, [plain(name, 28) for name in shown.index])
    ax.tick_params(axis="y", labelsize=min(10, 220 / len(shown)))
    ax.set_ylim(len(shown) - 0.5, -0.5)

    if ratios:
        ax.axvline(1, color=GREY, linewidth=1, zorder=0)
        doublings = np.abs(np.log2(np.nan_to_num(values, nan=1))).max()
        ax.set_xscale("log", base=2 if doublings < 4 else 10)
    ax.xaxis.set_major_formatter(ratio_tick if ratios else percent_tick)
    return ax


def forest(table: pd.DataFrame, quantity: str, ax: Axes | None) -> Axes:
    """Draw the first rows of a table of `estimate`, `low`, `high` and `naive`.

    `quantity` says what they are. A share or an accuracy is shown as a percentage.
    """
    is_cut = len(table) > MAX_INTERVALS
    ax = prepare(ax, quantity, f"the first {MAX_INTERVALS} of {len(table):,}" if is_cut else "")
    shown = table[:MAX_INTERVALS]
    positions = np.arange(len(shown))
    above = positions - 0.1  # so that equal figures do not hide each other
    below = positions + 0.1

    ax.hlines(above, shown["low"], shown["high"], color=COLOURS[0])
    ax.plot(shown["estimate"], above, "o", color=COLOURS[0], markersize=5, label="corrected")
    ax.plot(shown["naive"], below, "x", color=COLOURS[5], markersize=5, label="naive")

    names = [plain(row_name(shown.index, position), 36) for position in range(len(shown))]
    ax.set_yticks(positions, names)
    ax.tick_params(axis="y", labelsize=min(10, 220 / max(len(shown), 1)))
    ax.set_ylim(len(shown) - 0.5, -0.5)

    if quantity in ("share", "accuracy"):
        ax.xaxis.set_major_formatter(percent_tick)
    else:
        ax.axvline(0, color=GREY, linewidth=1, zorder=0)
    return legend(ax)


def row_name(index: pd.Index, position: int) -> str:
    """Name one row of a table of estimates, such as "sex = f: ill" for a group and a class."""
    if index.nlevels == 1:
        return str(index[position])
    *levels, last = index[position]
    groups = [f"{name} = {level}" for name, level in zip(index.names, levels, strict=False)]
    return f"{', '.join(groups)}: {last}"


def percent_tick(value: float, _position: float) -> str:
    """Write a tick's probability as a percentage."""
    return f"{100 * value:g}%"


def ratio_tick(value: float, _position: float) -> str:
    """Write a tick of a log scale as a plain number, and not as a power."""
    return f"{value:.3g}"
