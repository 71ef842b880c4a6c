"""Plots of what a model found. Each takes plain values and axes, and returns the axes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeslabels.data.table import Table
from bayeslabels.report.style import INK, legend, look, plain, prepare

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
        own = values[:, table.labels == group]
        ax.scatter(own[0], own[1], s=22, label=plain(name), **look(group))
    for (name, rule), style in zip(rules.items(), ("solid", "dotted"), strict=False):
        first = rule(grid).to_numpy()[:, 0].reshape(x.shape)
        if style == "solid":
            shades = [look(1)["color"], look(0)["color"]]
            ax.contourf(x, y, first, [-1, 0.5, 2], colors=shades, alpha=0.08, zorder=0)
        ax.contour(x, y, first, [0.5], colors=INK, linestyles=style, linewidths=1.2)
        ax.plot([], [], color=INK, linestyle=style, label=name)
    return legend(ax)
