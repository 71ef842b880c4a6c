"""Coordinates in which the posterior is close to a standard normal.

This is a change of variables and nothing more: the priors know nothing of it.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.objective import Objective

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
    free = objective.mode_near(point)
    sizes = objective.blocks if objective.size > dense_limit else [objective.size]
    factors = []
    for first, last in pairwise(np.cumsum([0, *sizes])):
        curvatures, axes = np.linalg.eigh(objective.information(free, slice(first, last)))
        root = axes / np.sqrt(np.maximum(np.abs(curvatures), LEAST_CURVATURE))
        factors.append(np.linalg.qr(root.T, mode="r").T)
    return Whitening(free, factors)
