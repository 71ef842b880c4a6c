"""The Gaussian and Student kernel with independent features and a variance for each class.

The parameters are the (class, feature) means, then the logs of the inverse standard deviations.
The sums are (class, 4, feature): rows, sum u, sum u x and sum u x^2, over observed cells.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.elliptical import add_radial
from bayeslabels.inference.compiled.kernels.vector import fill


class DiagonalState(NamedTuple):
    """What one value of the parameters implies, and scratch space for one tile."""

    means: Array  # (class, feature)
    log_roots: Array  # (class, feature)
    roots: Array  # (class, feature)
    tail_weights: Array  # (class, row)
    lines: Array  # (2, row)


class DiagonalKernel(NamedTuple):
    """The fixed part of the density, with its prior in standard units."""

    tail_df: float
    constants: Array  # (feature + 1,)
    prior_mean: Array  # (feature,)
    prior_precision: Array  # (feature,)
    prior_scatter: Array  # (feature,)
    prior_power: float

    def prepare(self, theta: Array, classes: int, width: int) -> DiagonalState:
        """Unfold the parameters."""
        both = theta.reshape((2, classes, len(self.prior_mean)))
        scratch = np.ones((classes, width)), np.empty((2, width))
        return DiagonalState(both[0], both[1], np.exp(both[1]), scratch[0], scratch[1])

    def score(self, state: DiagonalState, x: Array, gaps: Array, scores: Array) -> None:
        """Add each class's log density for one tile."""
        distances, observed = state.lines[0], state.lines[1]
        for j in range(len(scores)):
            row = scores[j]
            fill(distances, 0.0)
            fill(observed, 0.0)
            for f in range(len(x)):
                cells, mean = x[f], state.means[j, f]
                root, log_root = state.roots[j, f], state.log_roots[j, f]
                for i in range(len(row)):
                    seen = cells[i] == cells[i]
                    white = (cells[i] - mean) * root if seen else 0.0
                    distances[i] += white * white
                    observed[i] += 1.0 if seen else 0.0
                    row[i] += log_root if seen else 0.0
            for i in range(len(row)):
                row[i] += self.constants[int(observed[i])]
            add_radial(self.tail_df, distances, observed, state.tail_weights[j], row)

    def accumulate(
        self, state: DiagonalState, x: Array, gaps: Array, shares: Array, sums: Array
    ) -> None:
        """Add one tile's weighted moments."""
        size = len(x)
        for j in range(len(shares)):
            weights, tails = shares[j], state.tail_weights[j]
            for f in range(size):
                cells = x[f]
                rows = mass = first = second = 0.0
                for i in range(len(weights)):
                    seen = cells[i] == cells[i]
                    weight, value = weights[i] if seen else 0.0, cells[i] if seen else 0.0
                    rows += weight
                    mass += weight * tails[i]
                    first += weight * tails[i] * value
                    second += weight * tails[i] * value * value
                place = 4 * j * size + f
                sums[place] += rows
                sums[place + size] += mass
                sums[place + 2 * size] += first
                sums[place + 3 * size] += second

    def settle(self, state: DiagonalState, sums: Array) -> float:
        """Nothing is left in closed form."""
        return 0.0

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient from the expected moments, and return the log prior."""
        size, half, log_prior = len(self.prior_mean), len(theta) // 2, 0.0
        for place in range(half):
            j, f = divmod(place, size)
            start = 4 * j * size + f
            rows, mass = sums[start], sums[start + size]
            first, second = sums[start + 2 * size], sums[start + 3 * size]
            mean, precision = theta[place], np.exp(2 * theta[half + place])
            scatter = second - mean * (2 * first - mass * mean) + self.prior_scatter[f]
            pull = self.prior_precision[f] * (self.prior_mean[f] - mean)
            gradient[place] = precision * (first - mass * mean) + pull
            gradient[half + place] = rows + self.prior_power - precision * scatter
            log_prior += self.prior_power * theta[half + place]
            log_prior -= (
                precision * self.prior_scatter[f] + pull * (self.prior_mean[f] - mean)
            ) / 2
        return log_prior
