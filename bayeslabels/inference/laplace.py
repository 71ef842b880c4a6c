"""A normal approximation in the free coordinates, for tables too large for NUTS."""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params, softmax
from bayeslabels.data.limits import check_limit
from bayeslabels.inference.objective import Objective
from bayeslabels.inference.whiten import whiten

MOST_PARAMETERS = 3_000
CHECKED_DRAWS = 400
"""Each costs one pass over the rows."""


def run_laplace(
    objective: Objective, mode: Array, draws: int, rng: np.random.Generator
) -> tuple[Params, Array]:
    """Return the draws, and the log importance ratios (posterior over normal) of the first few."""
    what = "parameters for the Laplace approximation"
    check_limit(objective.size, MOST_PARAMETERS, what, "Use fewer features.")
    whitening = whiten(objective, mode, MOST_PARAMETERS)
    positions = rng.normal(size=(max(draws, CHECKED_DRAWS), objective.size))
    points = objective.from_free(whitening.to_free(positions))
    likelihood, prior, _ = objective.evaluate(points[:CHECKED_DRAWS])
    log_ratios = likelihood + prior + (positions[:CHECKED_DRAWS] ** 2).sum(axis=1) / 2

    params = objective.unpack(points[:draws])
    if objective.mixture.labels.counts_proportions:  # linear in the position, to spare passes
        steps = 1e-3 * np.eye(objective.size + 1, objective.size, -1)
        counts = objective.group_counts(objective.from_free(whitening.to_free(steps))).sum(axis=1)
        logs = np.log(counts + 1e-300)
        shares = softmax(logs[0] + positions[:draws] @ (logs[1:] - logs[0]) / 1e-3, axis=1)
        params = objective.with_proportions(params, objective.total * shares, rng)
    return params, log_ratios - log_ratios.max()
