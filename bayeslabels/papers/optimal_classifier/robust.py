"""Robust case weights for a two-group rule (Takane's section 3.3), for `robust=True`.

A row that lies deep on the wrong side of the boundary is probably mislabelled or an outlier. Its
weight is multiplied by Welsch's function exp(-depth^2), and the rule is fitted again, until the
weights settle. Rows on their own side keep their full weight.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeslabels.arrays import Array, median, robust_sd
from bayeslabels.data.table import Table

WELSCH_SCALE = 2.0  # robust standard deviations on the wrong side, where a weight falls to 1/e
OUTLIER_DISTANCE = 5.0  # robust standard deviations in a feature, which normal rows never reach
OUTLIER_WEIGHT = 1e-3  # of its own weight, so that an outlier cannot sway the first fit
MAX_ITERATIONS = 100  # in case the weights never settle
TOLERANCE = 1e-7  # of the largest weight: a smaller change means that they have settled


def reweighted(table: Table, scores: Callable[[Table], Array]) -> Table:
    """Return the table with robust weights.

    `scores` fits the rule to a table, and gives each row's score, positive for the first group.
    """
    weights = starting_weights(table)
    own_side = np.where(table.labels == 0, 1, -1)

    for _ in range(MAX_ITERATIONS):
        margins = scores(replace(table, weights=weights)) * own_side
        _, margin_sd = within_groups(margins, table)
        depths = np.minimum(margins, 0) / (WELSCH_SCALE * margin_sd)

        previous_weights = weights
        weights = table.weights * np.exp(-(depths**2))
        if np.abs(weights - previous_weights).max() < TOLERANCE * table.weights.max():
            break
    return replace(table, weights=weights)


def starting_weights(table: Table) -> Array:
    """Return weights that all but ignore the rows that are far out in any feature.

    A far outlier could otherwise pull the first rule onto itself, and hide. Those that prove to
    lie on their own side regain their weight in the next step.
    """
    weights = table.weights
    for values in table.numbers.values():
        deviations, sd = within_groups(values, table)
        is_outlier = np.abs(deviations) > OUTLIER_DISTANCE * sd
        weights = np.where(is_outlier, OUTLIER_WEIGHT * table.weights, weights)
    return weights


def within_groups(values: Array, table: Table) -> tuple[Array, float]:
    """Return each row's deviation from its group's median, and their robust standard deviation."""
    medians = np.array(
        [median(values, np.where(table.labels == group, table.weights, 0)) for group in (0, 1)]
    )
    deviations = values - medians[table.labels]
    return deviations, robust_sd(deviations, table.weights) or 1.0
