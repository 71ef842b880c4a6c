"""The Laplace approximation, which `sample(method="laplace")` uses on tables too large for NUTS.

The posterior is taken to be normal in the objective's free coordinates, with the mode and the
curvature that `whiten` finds. Importance ratios let the result check how well that holds.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params, softmax
from bayeslabels.data.limits import check_limit
from bayeslabels.inference.objective import Objective
from bayeslabels.inference.whiten import Whitening, whiten

MAX_PARAMETERS = 3_000  # the curvature is a dense matrix, and costs two passes for each row of it
CHECKED_DRAWS = 400  # these get an importance ratio, and each costs one pass over the rows
DIFFERENCE_STEP = 1e-3  # in posterior standard deviations, for the slopes of the class counts
MIN_COUNT = 1e-300  # added to a class's count, so that an empty class has a finite log


def run_laplace(
    objective: Objective, mode: Array, draws: int, rng: np.random.Generator
) -> tuple[Params, Array]:
    """Draw from the normal approximation around `mode`, a point near the posterior's maximum.

    Returns the draws, and the log importance ratios (posterior over normal) of the first
    `CHECKED_DRAWS`, shifted so that the largest is zero.
    """
    what = "parameters for the Laplace approximation"
    check_limit(objective.size, MAX_PARAMETERS, what, "Use fewer features.")

    whitening = whiten(objective, mode, MAX_PARAMETERS)
    positions = rng.normal(size=(max(draws, CHECKED_DRAWS), objective.size))
    points = objective.from_free(whitening.to_free(positions))

    log_likelihoods, log_priors, _ = objective.evaluate(points[:CHECKED_DRAWS])
    log_normal = -(positions[:CHECKED_DRAWS] ** 2).sum(axis=1) / 2
    log_ratios = log_likelihoods + log_priors - log_normal

    params = objective.unpack(points[:draws])
    if objective.mixture.labels.counts_proportions:
        counts = approximate_class_counts(objective, whitening, positions[:draws])
        params = objective.with_proportions(params, counts, rng)
    return params, log_ratios - log_ratios.max()


def approximate_class_counts(objective: Objective, whitening: Whitening, positions: Array) -> Array:
    """Give the expected (draw, class) counts at whitened positions.

    Their logs are taken to be linear in the position, which spares a pass over the rows for each.
    """
    steps = DIFFERENCE_STEP * np.eye(objective.size + 1, objective.size, -1)  # the first is zero
    points = objective.from_free(whitening.to_free(steps))
    log_counts = np.log(objective.group_counts(points).sum(axis=1) + MIN_COUNT)

    at_mode = log_counts[0]
    changes = positions @ (log_counts[1:] - at_mode) / DIFFERENCE_STEP
    return objective.total * softmax(at_mode + changes, axis=1)
