"""The posterior of the audit's model without a sampler: a grid, and Laplace's method at each node.

The unevenness of the noise can have two modes, and the spread of `noise_by`'s effects a funnel. So
those two lie on a grid, as in INLA (Rue, Martino & Chopin 2009). Given them, the other parameters
are near enough to a Gaussian copula with normal or Gamma margins.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaincinv, ndtr, ndtri

from bayeslabels.arrays import Array, softmax
from bayeslabels.auditing.density import LogPosterior
from bayeslabels.inference.optimise import ascend

LOGIT_UNEVENNESS = np.arange(-12, 7, 1.5)  # which holds 98% of the prior
LOG_SPREAD = np.arange(-1.6, 1.7, 0.4)  # from 0.2 to 5, which holds 99% of the prior
MAX_EVIDENCE_DROP = 8.0  # a node this far below the best in log evidence ends the grid's line
TOLERANCE = 0.02  # of a mode, in posterior standard deviations
MAX_STEPS = 200  # of L-BFGS, which needs far fewer in whitened coordinates
SKEWED = ("weights", "departure_rate", "pattern")  # their logs, like a Gamma's, have a long tail


@dataclass(frozen=True)
class Node:
    """The mode at one node of the grid.

    Attributes
    ----------
    point : (coordinate,) array
    root : (free, free) array
        Times its transpose, it is the covariance of the coordinates that are not on the grid.
    log_evidence : float
        The log of the posterior mass about the node, up to a constant.
    """

    point: Array
    root: Array
    log_evidence: float


def free_coordinates(posterior: LogPosterior) -> Array:
    """Return the indices of the coordinates that are not on the grid."""
    on_grid = np.r_[posterior.slices["unevenness"], posterior.slices["group_spread"]]
    return np.delete(np.arange(posterior.size), on_grid)


def conditional_mode(posterior: LogPosterior, start: Array, held: slice | None = None) -> Node:
    """Find the mode with the grid's coordinates, and any others `held`, at those of `start`."""
    free = free_coordinates(posterior)
    if held is not None:
        free = np.setdiff1d(free, np.r_[held])

    def covariance_root(point: Array) -> Array:
        factor = np.linalg.cholesky(posterior.information(point)[np.ix_(free, free)])
        return solve_triangular(factor, np.eye(len(free)), lower=True).T

    def moved(step: Array) -> Array:
        point = start.copy()
        point[free] += whitening @ step
        return point

    def whitened(step: Array) -> tuple[float, Array]:
        value, gradient = posterior(moved(step))
        return value, gradient[free] @ whitening

    whitening = covariance_root(start)
    optimum = ascend(whitened, np.zeros(len(free)), 1.0, TOLERANCE, MAX_STEPS)
    mode = moved(optimum.point)
    root = covariance_root(mode)
    return Node(mode, root, optimum.value + np.log(np.diag(root)).sum())


def grid(posterior: LogPosterior) -> list[Node]:
    """Find the mode at each node that has any weight. Each search starts from its neighbour's."""
    nodes: list[Node] = []
    start = posterior.start()
    log_spreads = LOG_SPREAD if posterior.rows.groups.size else [0.0]

    for log_spread in log_spreads:
        line: list[Node] = []
        for logit in LOGIT_UNEVENNESS:
            point = (line[-1].point if line else start).copy()
            point[posterior.slices["unevenness"]] = logit
            point[posterior.slices["group_spread"]] = log_spread
            line.append(conditional_mode(posterior, point))

            best = max(node.log_evidence for node in line)
            if line[-1].log_evidence < best - MAX_EVIDENCE_DROP:
                break
        start = line[0].point
        nodes += line
    return nodes


def even_uniforms(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Give (count, dimensions) uniform numbers that fill the cube more evenly than random ones."""
    from scipy.stats.qmc import Sobol

    return Sobol(dimensions, rng=rng).random(count).clip(1e-9, 1 - 1e-9)


def draw_points(posterior: LogPosterior, nodes: list[Node], uniforms: Array) -> Array:
    """Turn (draw, coordinate) uniform numbers into points from the approximate posterior."""
    free = free_coordinates(posterior)
    skewed = np.isin(free, np.r_[tuple(posterior.slices[name] for name in SKEWED)])

    masses = softmax(np.array([node.log_evidence for node in nodes]), 0)
    picks = np.searchsorted(np.cumsum(masses)[:-1], uniforms[:, 0])
    points = np.array([nodes[pick].point for pick in picks])

    for pick in np.unique(picks):
        root = nodes[pick].root
        draws = np.flatnonzero(picks == pick)
        steps = ndtri(uniforms[draws, 1 : len(free) + 1]) @ root.T

        sd = np.linalg.norm(root[skewed], axis=1)
        shape = sd**-2  # of the Gamma whose log has this mode and this curvature
        ratios = gammaincinv(shape, ndtr(steps[:, skewed] / sd)) / shape
        steps[:, skewed] = np.log(np.maximum(ratios, 1e-30))
        points[np.ix_(draws, free)] += steps
    return points
