"""Coordinates in which the posterior is close to a standard normal.

This is a change of variables and nothing more: the priors know nothing of it.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.engines.compiled.em import run_em
from bayeslabels.engines.objective import Objective
from bayeslabels.engines.optimise import ascend

DENSE_LIMIT = 700
"""Above this many coordinates a full matrix would cost more than the pass over the rows."""
LEAST_CURVATURE = 0.1


@dataclass(frozen=True)
class Whitening:
    """free = centre + A z, where A is block-diagonal with these lower triangular blocks."""

    centre: Array
    factors: list[Array]

    @property
    def edges(self) -> Array:
        """Where each block starts, and the last one ends."""
        return np.cumsum([0, *map(len, self.factors)])

    def to_free(self, positions: Array) -> Array:
        """Map (draw, z) positions to free coordinates."""
        free = np.empty_like(positions)
        for (first, last), factor in zip(pairwise(self.edges), self.factors, strict=True):
            free[:, first:last] = positions[:, first:last] @ factor.T
        free += self.centre
        return free


def whiten(objective: Objective, point: Array, dense_limit: int = DENSE_LIMIT) -> Whitening:
    """Find the mode near a point in the free coordinates, and the curvature there."""
    mixture = objective.mixture
    point = mixture.held_inside(point, 0.1 / max(objective.total, 10))
    if mixture.density.has_m_step:
        free = mixture.to_free(run_em(objective, point, 1e-5, 300).point)
    else:
        function, start = objective.value_and_gradient, mixture.to_free(point)
        free = ascend(function, start, objective.total, 1e-7, 500).point

    sizes = [objective.size]
    if objective.size > dense_limit:
        sizes = [*(size for size in np.diff(mixture.edges) - 1 if size), *mixture.density.blocks]
    factors = []
    for first, last in pairwise(np.cumsum([0, *sizes])):
        curvatures, axes = np.linalg.eigh(objective.information(free, slice(first, last)))
        root = axes / np.sqrt(np.maximum(np.abs(curvatures), LEAST_CURVATURE))
        factors.append(np.linalg.qr(root.T, mode="r").T)
    return Whitening(free, factors)
