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
                 "component_weights", "row_kinds", "slip_probabilities")  # fmt: skip


def standard_errors(objective: Objective, point: Array) -> Params:
    """Invert the information in the free coordinates, and carry it over by the delta method.

    A probability estimated at 0 or 1 has no normal limit, and gets NaN.
    """
    mixture = objective.mixture
    check_limit(objective.size, MOST_PARAMETERS, "parameters to invert for", "Use sample().")
    free = mixture.to_free(point)
    curvatures, axes = np.linalg.eigh(objective.information(free))
    kept = curvatures > FLAT
    steps = 1e-5 * axes.T[kept]
    moved = objective.params(mixture.from_free(free + np.concatenate([[0 * free], steps, -steps])))
    errors = {}
    for name, values in moved.items():
        ahead, behind = np.split(values[1:], 2)
        variance = np.tensordot(1 / curvatures[kept], ((ahead - behind) / 2e-5) ** 2, axes=1)
        if name == "proportions" and mixture.labels.needs_proportions():
            variance += values[0] * (1 - values[0]) / objective.total  # the rows are a sample
        on_edge = (name in PROBABILITIES) & (np.minimum(values[0], 1 - values[0]) < EDGE)
        errors[name] = np.where(on_edge, np.nan, np.sqrt(variance))
    return errors
