"""Plots of what a model found. Each takes plain values and axes, and returns the axes."""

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


def territories(
    table: Table, rules: Mapping[str, Callable[[pd.DataFrame], pd.DataFrame]], ax: Axes | None
) -> Axes:
    """Draw two groups on two features, with each rule's boundary. The first rule is shaded."""
    ax, values = prepare(ax, *map(plain, table.features)), table.values()
    low, high = np.nanmin(values, axis=1), np.nanmax(values, axis=1)
    x, y = np.meshgrid(*np.linspace(low - (high - low) / 20, high + (high - low) / 20, 200).T)
    grid = pd.DataFrame(dict(zip(table.features, (x.ravel(), y.ravel()), strict=True)))
    for group, name in enumerate(table.classes):
        part = values[:, table.labels == group]
        ax.scatter(part[0], part[1], s=22, label=plain(name), **look(group))
    for (name, rule), style in zip(rules.items(), ("solid", "dotted"), strict=False):
        first = rule(grid).to_numpy()[:, 0].reshape(x.shape)
        if style == "solid":
            shades = [look(1)["color"], look(0)["color"]]
            ax.contourf(x, y, first, [-1, 0.5, 2], colors=shades, alpha=0.08, zorder=0)
        ax.contour(x, y, first, [0.5], colors=INK, linestyles=style, linewidths=1.2)
        ax.plot([], [], color=INK, linestyle=style, label=name)
    return legend(ax)


def doubt(p_wrong: Array, ax: Axes | None) -> Axes:
    """Draw the histogram of the rows' doubt."""
    ax = prepare(ax, "probability of being wrong", "rows")
    counts, edges = np.histogram(p_wrong[~np.isnan(p_wrong)], 20, (0, 1))
    colours = np.where(edges[:-1] < 0.5, COLOURS[0], ALERT).tolist()
    ax.bar(edges[:-1], counts, 0.046, align="edge", color=colours)
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    return ax


def noise_matrix(matrix: pd.DataFrame, x: str, y: str, ax: Axes | None) -> Axes:
    """Draw a matrix of probabilities, shaded by the size of its errors."""
    ax, values = prepare(ax, x, y), matrix.to_numpy()
    count, errors = len(values), np.ma.masked_array(values, np.eye(len(values), dtype=bool))
    ax.imshow(errors, cmap="Oranges", vmin=0, vmax=max(1.6 * errors.max(), 0.3), aspect="auto")
    if count <= 30:
        names = [plain(name, 16) for name in matrix.index]
        ax.set_xticks(range(count), names, rotation=90 * (sum(map(len, names)) > 40))
        ax.set_yticks(range(count), names)
    for (row, column), value in np.ndenumerate(values) if count <= 12 else ():
        text = f"{value:.{int(count < 7)}%}"
        ax.text(column, row, text, ha="center", va="center", fontsize=min(10, 70 / count))
    return ax


def rates(draws: pd.DataFrame, prior: Any, ax: Axes | None) -> Axes:
    """Draw the posterior of each error rate against its prior, if that is known."""
    from scipy.stats import beta, gaussian_kde

    ax = prepare(ax, "error rate", "density")
    grid = np.linspace(0, min(1, max(0.02, 2 * draws.quantile(0.995).max())), 400)[1:-1]
    for number, (name, part) in enumerate(draws.items()):
        colour = look(number)["color"]
        if np.ptp(part) < 1e-9:
            ax.axvline(part.mean(), color=colour, label=f"{plain(name)} (fixed)")
            continue
        smooth = gaussian_kde(part)
        density = smooth(grid) + smooth(-grid)  # reflected at zero
        ax.plot(grid, density, color=colour, label=plain(name))
        ax.fill_between(grid, density, color=colour, alpha=0.15)
    curve = scalar_density(prior, grid) if is_distribution(prior) else None
    if prior is not None and not is_distribution(prior):
        curve = beta(*prior).pdf(grid)
    if curve is not None:
        ax.plot(grid, curve, color=INK, linestyle="dashed", linewidth=1, label="prior")
    ax.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    ax.set(xlim=(0, None), ylim=(0, None))
    return legend(ax)


def discriminants(
    places: Array, labels: Array, classes: pd.Index, flagged: Array, ax: Axes | None
) -> Axes:
    """Draw (row, axis) places by given label, and ring the flagged rows."""
    ax = prepare(ax, "first discriminant", "second discriminant")
    if places.shape[1] == 1:  # one axis only: give each label its part band
        bands = labels + np.random.default_rng(0).uniform(-0.3, 0.3, len(labels))
        places = np.c_[places, bands]
        ax.set(ylabel="", yticks=[])
    for label in np.unique(labels):
        part = places[labels == label]
        style = look(label) if label >= 0 else {"color": GREY, "marker": "."}
        name = plain(classes[label], 20) if label >= 0 else "no label"
        ax.scatter(
            part[:, 0],
            part[:, 1],
            s=14,
            alpha=0.75,
            linewidths=0,
            label=name if label < 16 else None,
            **style,
        )
    if flagged.any():
        part = places[flagged]
        ax.scatter(
            part[:, 0],
            part[:, 1],
            s=70,
            facecolors="none",
            edgecolors=ALERT,
            linewidths=0.9,
            label="flagged",
        )
    return legend(ax)


def profiles(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each class's probability of the (item, level) pairs that differ most between classes."""
    kept = np.sort(np.argsort(-np.ptp(table.to_numpy(), axis=1), kind="stable")[:16])
    ax, table = prepare(ax, "probability"), table.iloc[kept]
    for number, (name, part) in enumerate(table.items()):
        ax.plot(part.to_numpy(), range(len(part)), linewidth=0.7, label=plain(name), **look(number))
    ax.set_yticks(
        range(len(table)), [plain(f"{item} = {level}", 26) for item, level in table.index]
    )
    ax.set(xlim=(-0.03, 1.03), ylim=(len(table) - 0.5, -0.5))
    return legend(ax)


def intervals(table: pd.DataFrame, x: str, ax: Axes | None, ratios: bool = False) -> Axes:
    """Draw the first rows of a table of estimates, lows and highs: shares, or else `ratios`."""
    ax, table = prepare(ax, plain(x, 60)), table[:30]
    estimates, low, high = table.to_numpy(float).clip(1e-4 * ratios, 1e4).T
    ax.hlines(range(len(table)), low, high, color=COLOURS[0])
    ax.plot(estimates, range(len(table)), "o", color=COLOURS[0], markersize=4)
    ax.set_yticks(range(len(table)), [plain(name, 28) for name in table.index])
    ax.tick_params(axis="y", labelsize=min(10, 220 / len(table)))
    ax.set_ylim(len(table) - 0.5, -0.5)
    if ratios:
        ax.axvline(1, color=GREY, linewidth=1, zorder=0)
        ax.set_xscale(
            "log",
            base=2
            if np.abs(np.log2(np.nan_to_num([low, high, estimates], nan=1))).max() < 4
            else 10,
        )
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:.3g}" if ratios else f"{100 * value:g}%")
    return ax
