"""Robust case weights for a two-group rule (Takane's section 3.3)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeslabels.arrays import Array, median, robust_sd
from bayeslabels.data.table import Table

REACH = 2.0
"""A row this many robust standard deviations on the wrong side keeps 1/e of its weight."""
FAR = 5.0


def within_groups(values: Array, table: Table) -> tuple[Array, float]:
    """Give the deviations from each group's median, and their robust standard deviation."""
    medians = np.array([median(values, table.weights * (table.labels == k)) for k in (0, 1)])
    deviations = values - medians[table.labels]
    return deviations, robust_sd(deviations, table.weights) or 1.0


def reweighted(table: Table, scores: Callable[[Table], Array]) -> Table:
    """Weigh each row by Welsch's function of its depth on the wrong side, to a fixed point.

    A far outlier can pull the rule onto itself and hide. So the first fit all but ignores rows
    that are far out in any feature; those that lie on their own side then regain their weight.
    """
    weights = table.weights
    for values in table.numbers.values():
        deviations, spread = within_groups(values, table)
        weights = np.where(np.abs(deviations) > FAR * spread, 1e-3 * table.weights, weights)
    for _ in range(100):
        margins = scores(replace(table, weights=weights)) * np.where(table.labels == 0, 1, -1)
        depths = np.minimum(margins, 0) / (REACH * within_groups(margins, table)[1])
        previous, weights = weights, table.weights * np.exp(-(depths**2))
        if np.abs(weights - previous).max() < 1e-7 * table.weights.max():
            break
    return replace(table, weights=weights)
