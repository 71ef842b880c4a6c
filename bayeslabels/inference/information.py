"""Standard errors of a fit, from the observed information (Lichtenstein & Schwager's Theorem 2).

The information is inverted in an objective's free coordinates, and carried over to the named
parameters by the delta method. Both steps use finite differences, so they serve every engine.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data.limits import check_limit
from bayeslabels.inference.objective import Objective

MAX_PARAMETERS = 3_000  # the information is a dense matrix, and costs two passes for each row of it
MIN_INFORMATION = 1e-5  # a direction with less is on a boundary, or is not identified
MIN_PROBABILITY = 1e-7  # an estimate nearer than this to 0 or 1 is taken to be on the boundary
DIFFERENCE_STEP = 1e-5  # near the cube root of rounding error, which suits a central difference

# A value is not identified if its squared slope along the directions without information is more
# than this fraction of its variance, plus what rounding can give a value of its size.
MAX_DRIFT = 1e-3
RELATIVE_ROUNDING = 1e-6

# The parameters that lie between 0 and 1.
PROBABILITIES = (
    "epsilon",
    "error_rate",
    "true_given_label",
    "label_given_true",
    "proportions",
    "item_probabilities",
    "pattern_probabilities",
    "cell_error_rate",
    "component_weights",
    "row_kinds",
    "slip_probabilities",
    "one_step_share",
    "stratum_error_rate",
    "typical_noise",
    "confusion",
    "accuracy",
    "sensitivity",
    "specificity",
)


def standard_errors(objective: Objective, point: Array) -> Params:
    """Give the standard error of every parameter, at a maximum of the objective.

    NaN marks a probability estimated at 0 or 1, which has no normal limit, and any value that can
    change while the likelihood does not.
    """
    check_limit(objective.size, MAX_PARAMETERS, "parameters to invert for", "Use sample().")
    free = objective.to_free(point)
    curvatures, axes = np.linalg.eigh(objective.information(free))
    identified = curvatures > MIN_INFORMATION

    # The parameters at the maximum, then a step ahead along each axis, then a step behind.
    steps = DIFFERENCE_STEP * axes.T
    offsets = np.concatenate([[0 * free], steps, -steps])
    nearby = objective.params(objective.from_free(free + offsets))

    errors = {}
    for name, values in nearby.items():
        estimate = values[0]
        ahead, behind = np.split(values[1:], 2)
        squared_slopes = ((ahead - behind) / (2 * DIFFERENCE_STEP)) ** 2
        variance = np.tensordot(1 / curvatures[identified], squared_slopes[identified], axes=1)
        if name == "proportions" and objective.mixture.labels.counts_proportions:
            # These are counted from the rows, so they vary from one sample to the next as well.
            variance += estimate * (1 - estimate) / (objective.total * objective.efficiency)

        drift = squared_slopes[~identified].sum(axis=0)
        undefined = drift > MAX_DRIFT * variance + (RELATIVE_ROUNDING * estimate) ** 2
        if name in PROBABILITIES:
            undefined = undefined | (np.minimum(estimate, 1 - estimate) < MIN_PROBABILITY)
        errors[name] = np.where(undefined, np.nan, np.sqrt(variance))
    return errors
