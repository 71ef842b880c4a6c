"""Standard errors from the observed information (Lichtenstein & Schwager's Theorem 2)."""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data.limits import check_limit
from bayeslabels.inference.objective import Objective

FLAT = 1e-5
"""A direction with less information than this is on a boundary, or is not identified."""
EDGE = 1e-7
MOST_PARAMETERS = 3_000
PROBABILITIES = ("epsilon", "error_rate", "true_given_label", "label_given_true", "proportions",
                 "item_probabilities", "pattern_probabilities", "cell_error_rate",
                 "component_weights", "row_kinds", "slip_probabilities", "one_step_share",
                 "stratum_error_rate", "typical_noise", "confusion", "accuracy")  # fmt: skip


def standard_errors(objective: Objective, point: Array) -> Params:
    """Invert the information in the free coordinates, and carry it over by the delta method.

    NaN marks a probability estimated at 0 or 1, which has no normal limit, and any value that can
    change while the likelihood does not.
    """
    check_limit(objective.size, MOST_PARAMETERS, "parameters to invert for", "Use sample().")
    free = objective.to_free(point)
    curvatures, axes = np.linalg.eigh(objective.information(free))
    kept, steps = curvatures > FLAT, 1e-5 * axes.T
    moved = objective.params(
        objective.from_free(free + np.concatenate([[0 * free], steps, -steps]))
    )
    errors = {}
    for name, values in moved.items():
        ahead, behind = np.split(values[1:], 2)
        squares = ((ahead - behind) / 2e-5) ** 2
        variance = np.tensordot(1 / curvatures[kept], squares[kept], axes=1)
        if name == "proportions" and objective.mixture.labels.counts_proportions:
            variance += values[0] * (1 - values[0]) / (objective.total * objective.efficiency)
        on_edge = (name in PROBABILITIES) & (np.minimum(values[0], 1 - values[0]) < EDGE)
        drifts = squares[~kept].sum(axis=0) > 1e-3 * variance + (1e-6 * values[0]) ** 2
        errors[name] = np.where(on_edge | drifts, np.nan, np.sqrt(variance))
    return errors
