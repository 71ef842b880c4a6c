"""The plots that show the evidence behind the checks of `checks.py`.

Each takes plain values, draws on the given axes or on new ones, and returns the axes.
"""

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

MEAN_BAR_HEIGHT = 0.55  # in a rank plot, where chains are 1 apart: it leaves room for taller bars
MAX_STATISTICS = 10  # in the predictive plot, so that their names can be read
MAX_PARETO_K = 5  # larger values, which may be infinite, are drawn at this one


def ranks(chains: Array, name: str, ax: Axes | None) -> Axes:
    """Draw each chain's histogram of the ranks of (chain, draw) values.

    The bars are level if the chains agree.
    """
    ax = prepare(ax, f"rank of {plain(name, 40)}")
    pooled_ranks = chains.argsort(axis=None).argsort().reshape(chains.shape)

    for chain, chain_ranks in enumerate(pooled_ranks):
        counts, edges = np.histogram(chain_ranks, bins=20, range=(0, chains.size))
        ax.bar(
            edges[:-1],
            MEAN_BAR_HEIGHT * counts / counts.mean(),
            width=0.9 * edges[1],
            bottom=chain,
            align="edge",
            color=look(chain)["color"],
        )
        ax.axhline(chain + MEAN_BAR_HEIGHT, color=INK, linestyle="dashed", linewidth=0.7)

    names = [f"chain {chain}" for chain in range(len(chains))]
    ax.set_yticks(np.arange(len(chains)) + 0.3, names)
    return ax


def energy(values: Array, ax: Axes | None) -> Axes:
    """Draw histograms of NUTS's (chain, draw) energy, and of its change from draw to draw.

    They are about equally wide if the sampler explores the tails well.
    """
    ax = prepare(ax, "energy", "density")
    series = {"energy, centred": values - values.mean(), "step in energy": np.diff(values)}

    for (name, energies), colour in zip(series.items(), COLOURS, strict=False):
        heights, edges = np.histogram(energies, bins=40, density=True)
        ax.stairs(heights, edges, fill=True, alpha=0.55, color=colour, label=name)
    return legend(ax)


def history(values: Array, ax: Axes | None) -> Axes:
    """Draw how far an optimiser's objective was below its final value at each step."""
    ax = prepare(ax, "step", "objective still to gain")
    shortfall = np.maximum(values[-1] - values, 1e-12)  # a log scale cannot show zero
    ax.semilogy(shortfall, marker=".", color=COLOURS[0])
    return ax


def predictive(result: Discrepancies, ax: Axes | None) -> Axes:
    """Draw the statistics of a table that are furthest from those of simulated tables."""
    ax = prepare(ax, "standard deviations from simulated")
    worst = np.argsort(-np.abs(result.scores))[:MAX_STATISTICS][::-1]
    scores = result.scores[worst]
    colours = np.where(np.abs(scores) > result.limit, ALERT, COLOURS[0]).tolist()
    names = [plain(result.names[index], 36) for index in worst]

    ax.axvspan(
        -result.limit, result.limit, color=GREY, alpha=0.2, linewidth=0, label="range of chance"
    )
    ax.scatter(scores, range(len(worst)), c=colours)
    ax.set_yticks(range(len(worst)), names, fontsize="small")
    return legend(ax)


def pareto(values: Array, limit: float, ax: Axes | None) -> Axes:
    """Draw each row's Pareto k from leave-one-out, and mark those above the `limit`."""
    ax = prepare(ax, "row, in input order", "Pareto k")
    is_high = values > limit

    for selected, colour in ((~is_high, COLOURS[0]), (is_high, ALERT)):
        rows = sample_of(np.flatnonzero(selected))
        ax.scatter(rows, np.minimum(values[rows], MAX_PARETO_K), s=8, color=colour)
    ax.axhline(limit, color=INK, linestyle="dashed", linewidth=0.8)
    return ax
