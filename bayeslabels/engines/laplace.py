"""A normal approximation in the free coordinates, for tables too large for NUTS."""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params, softmax
from bayeslabels.engines.objective import Objective, population_shares
from bayeslabels.engines.whiten import Whitening

CHECKED_DRAWS = 400
"""Each costs one pass over the rows."""


def run_laplace(
    objective: Objective, whitening: Whitening, draws: int, rng: np.random.Generator
) -> tuple[Params, Array]:
    """Return the draws, and the log importance ratios (posterior over normal) of the first few."""
    mixture = objective.mixture
    positions = rng.normal(size=(max(draws, CHECKED_DRAWS), objective.size))
    points = mixture.from_free(whitening.to_free(positions))
    likelihood, prior, _ = objective.evaluate(points[:CHECKED_DRAWS])
    log_ratios = likelihood + prior + (positions[:CHECKED_DRAWS] ** 2).sum(axis=1) / 2

    proportions = None
    if mixture.labels.needs_proportions():  # linear in the position, to spare a pass per draw
        steps = 1e-3 * np.eye(objective.size + 1, objective.size, -1)
        counts = objective.group_counts(mixture.from_free(whitening.to_free(steps))).sum(axis=1)
        logs = np.log(counts + 1e-300)
        shares = softmax(logs[0] + positions[:draws] @ (logs[1:] - logs[0]) / 1e-3, axis=1)
        proportions = population_shares(objective.total * objective.row_worth * shares, rng)
    return mixture.unpack(points[:draws], proportions), log_ratios - log_ratios.max()
