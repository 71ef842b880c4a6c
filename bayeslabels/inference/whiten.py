"""Coordinates in which the posterior is close to a standard normal.

The compiled engine runs NUTS in them, and the Laplace approximation takes the normal as exact.
This is a change of variables and nothing more: the priors know nothing of it.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.objective import Objective

MAX_DENSE_SIZE = 700  # with more coordinates a full matrix costs more than the pass over the rows
MIN_CURVATURE = 0.1  # so that a flat direction gets a standard deviation of about 3, and no more


@dataclass(frozen=True)
class Whitening:
    """The map from whitened positions z to free coordinates: free = centre + A z.

    A is block-diagonal, and `factors` are its lower triangular blocks.
    """

    centre: Array
    factors: list[Array]

    @property
    def edges(self) -> Array:
        """The index at which each block starts, and then that at which the last one ends."""
        return np.cumsum([0, *map(len, self.factors)])

    def to_free(self, positions: Array) -> Array:
        """Map (draw, z) positions to free coordinates."""
        free = np.empty_like(positions)
        for (first, last), factor in zip(pairwise(self.edges), self.factors, strict=True):
            free[:, first:last] = positions[:, first:last] @ factor.T
        free += self.centre
        return free


def whiten(objective: Objective, point: Array, max_dense_size: int = MAX_DENSE_SIZE) -> Whitening:
    """Find the mode near a point, and whiten by the curvature there."""
    return whiten_at(objective, objective.mode_near(point), max_dense_size)


def whiten_at(objective: Objective, centre: Array, max_dense_size: int) -> Whitening:
    """Whiten by the curvature at some free coordinates.

    Above `max_dense_size` coordinates, correlations between `objective.blocks` are ignored.
    """
    sizes = objective.blocks if objective.size > max_dense_size else [objective.size]

    factors = []
    for first, last in pairwise(np.cumsum([0, *sizes])):
        curvatures, axes = np.linalg.eigh(objective.information(centre, slice(first, last)))
        root = axes / np.sqrt(np.maximum(np.abs(curvatures), MIN_CURVATURE))
        triangular_root = np.linalg.qr(root.T, mode="r").T  # of the same covariance
        factors.append(triangular_root)
    return Whitening(centre, factors)
