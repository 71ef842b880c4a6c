"""Plots behind the checks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.report.predictive import Discrepancies
from bayeslabels.report.style import (
    ALERT,
    COLOURS,
    GREY,
    INK,
    legend,
    look,
    plain,
    prepare,
    sample_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def ranks(chains: Array, name: str, ax: Axes | None) -> Axes:
    """Draw each chain's histogram of the (chain, draw) values' ranks. Level bars mean agreement."""
    ax, order = prepare(ax, f"rank of {plain(name, 40)}"), chains.argsort(None).argsort()
    for number, chain in enumerate(order.reshape(chains.shape)):
        counts, edges = np.histogram(chain, 20, (0, chains.size))
        heights = 0.55 * counts / counts.mean()
        ax.bar(
            edges[:-1], heights, 0.9 * edges[1], number, align="edge", color=look(number)["color"]
        )
        ax.axhline(number + 0.55, color=INK, linestyle="dashed", linewidth=0.7)
    ax.set_yticks(np.arange(len(chains)) + 0.3, [f"chain {k}" for k in range(len(chains))])
    return ax


def energy(values: Array, ax: Axes | None) -> Axes:
    """Draw the (chain, draw) energy beside its steps. They should be about as wide."""
    ax = prepare(ax, "energy", "density")
    both = {"energy, centred": values - values.mean(), "step in energy": np.diff(values)}
    for (name, series), colour in zip(both.items(), COLOURS, strict=False):
        ax.hist(series.ravel(), 40, density=True, alpha=0.55, color=colour, label=name)
    return legend(ax)


def history(values: Array, ax: Axes | None) -> Axes:
    """Draw how far each step's objective is below the last."""
    ax = prepare(ax, "step", "objective still to gain")
    ax.semilogy(np.maximum(values[-1] - values, 1e-12), marker=".", color=COLOURS[0])
    return ax


def predictive(result: Discrepancies, ax: Axes | None) -> Axes:
    """Draw the ten statistics that match their replicates worst."""
    ax = prepare(ax, "standard deviations from simulated")
    worst = np.argsort(-np.abs(result.scores))[:10][::-1]
    scores = result.scores[worst]
    ax.axvspan(
        -result.limit, result.limit, color=GREY, alpha=0.2, linewidth=0, label="range of chance"
    )
    ax.scatter(
        scores,
        range(len(worst)),
        c=np.where(np.abs(scores) > result.limit, ALERT, COLOURS[0]).tolist(),
    )
    ax.set_yticks(range(len(worst)), [plain(result.names[k], 36) for k in worst], fontsize="small")
    return legend(ax)


def pareto(values: Array, limit: float, ax: Axes | None) -> Axes:
    """Draw each row's Pareto k."""
    ax, high = prepare(ax, "row, in input order", "Pareto k"), values > limit
    for rows, colour in ((~high, COLOURS[0]), (high, ALERT)):
        shown = sample_of(np.flatnonzero(rows))
        ax.scatter(shown, np.minimum(values[shown], 5), s=8, color=colour)
    ax.axhline(limit, color=INK, linestyle="dashed", linewidth=0.8)
    return ax
