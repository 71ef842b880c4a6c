"""The Gaussian and Student kernel with independent features and a variance for each class.

The parameters are the (class, feature) means, then the logs of the inverse standard deviations.
The sums are (class, 4, feature): rows, sum u, sum u x and sum u x^2, over observed cells, where u
is a row's Student weight (one for a Gaussian). `sweep.Density` describes the methods.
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
    roots: Array  # (class, feature), the inverse standard deviations
    tail_weights: Array  # (class, row)
    lines: Array  # (2, row)


class DiagonalKernel(NamedTuple):
    """The fixed part of the density, with its prior in standard units."""

    tail_df: float  # infinite for a Gaussian
    constants: Array  # (feature + 1,), the log normaliser by number of observed cells
    prior_mean: Array  # (feature,)
    prior_precision: Array  # (feature,)
    prior_scatter: Array  # (feature,)
    prior_power: float  # the exponent of each inverse standard deviation

    def prepare(self, theta: Array, classes: int, width: int) -> DiagonalState:
        """Unfold the parameters."""
        means_and_log_roots = theta.reshape((2, classes, len(self.prior_mean)))
        log_roots = means_and_log_roots[1]
        tail_weights = np.ones((classes, width))
        lines = np.empty((2, width))
        return DiagonalState(
            means_and_log_roots[0], log_roots, np.exp(log_roots), tail_weights, lines
        )

    def score(self, state: DiagonalState, x: Array, gaps: Array, scores: Array) -> None:
        """Add each class's log density for one tile."""
        distances = state.lines[0]
        observed = state.lines[1]
        for j in range(len(scores)):
            row = scores[j]
            fill(distances, 0.0)
            fill(observed, 0.0)

            for f in range(len(x)):
                cells = x[f]
                mean = state.means[j, f]
                root = state.roots[j, f]
                log_root = state.log_roots[j, f]
                for i in range(len(row)):
                    is_observed = cells[i] == cells[i]  # false for NaN
                    white = (cells[i] - mean) * root if is_observed else 0.0
                    distances[i] += white * white
                    observed[i] += 1.0 if is_observed else 0.0
                    row[i] += log_root if is_observed else 0.0

            for i in range(len(row)):
                row[i] += self.constants[int(observed[i])]
            add_radial(self.tail_df, distances, observed, state.tail_weights[j], row)

    def accumulate(
        self, state: DiagonalState, x: Array, gaps: Array, responsibilities: Array, sums: Array
    ) -> None:
        """Add one tile's weighted moments."""
        size = len(x)
        for j in range(len(responsibilities)):
            weights = responsibilities[j]
            tails = state.tail_weights[j]
            for f in range(size):
                cells = x[f]
                rows = mass = first = second = 0.0
                for i in range(len(weights)):
                    is_observed = cells[i] == cells[i]  # false for NaN
                    weight = weights[i] if is_observed else 0.0
                    value = cells[i] if is_observed else 0.0
                    rows += weight
                    mass += weight * tails[i]
                    first += weight * tails[i] * value
                    second += weight * tails[i] * value * value

                index = 4 * j * size + f
                sums[index] += rows
                sums[index + size] += mass
                sums[index + 2 * size] += first
                sums[index + 3 * size] += second

    def closed_form_term(self, state: DiagonalState, sums: Array) -> float:
        """Return zero: `score` leaves no part of the log-likelihood out."""
        return 0.0

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient from the expected moments, and return the log prior."""
        size = len(self.prior_mean)
        n_means = len(theta) // 2
        log_prior = 0.0

        for index in range(n_means):
            j, f = divmod(index, size)
            start = 4 * j * size + f
            rows = sums[start]
            mass = sums[start + size]
            first = sums[start + 2 * size]
            second = sums[start + 3 * size]

            mean = theta[index]
            precision = np.exp(2 * theta[n_means + index])
            scatter = second - mean * (2 * first - mass * mean) + self.prior_scatter[f]
            pull = self.prior_precision[f] * (self.prior_mean[f] - mean)
            gradient[index] = precision * (first - mass * mean) + pull
            gradient[n_means + index] = rows + self.prior_power - precision * scatter

            log_prior += self.prior_power * theta[n_means + index]
            log_prior -= (
                precision * self.prior_scatter[f] + pull * (self.prior_mean[f] - mean)
            ) / 2
        return log_prior
