"""The kernel for p(class | row) as a softmax of a weighted sum of several sources' class scores.

A tile's features are the (source, class) scores. The parameters are each source's weight, then
each class's bias. The sums are the log-likelihood's gradient in them. `sweep.Density` describes
the methods.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.regression import (
    LinearState,
    add_log_softmax,
    residuals,
)
from bayeslabels.inference.compiled.kernels.vector import add_scaled, dot, fill, total


class ScoreKernel(NamedTuple):
    """The pooled scores' density. Its fixed part is the normal prior of the parameters."""

    prior_mean: Array
    prior_precision: Array  # (parameter, parameter)

    def prepare(self, theta: Array, classes: int, width: int) -> LinearState:
        """Unfold the parameters."""
        flat = theta.reshape((1, len(theta)))
        return LinearState(flat, np.empty((classes, width)), np.ones((3, width)))

    def score(self, state: LinearState, x: Array, gaps: Array, scores: Array) -> None:
        """Add log p(class | row) for one tile, and keep the probabilities."""
        classes = len(scores)
        theta = state.coefficients[0]
        for j in range(classes):
            fill(state.by_class[j], theta[len(theta) - classes + j])
            for source in range(len(theta) - classes):
                add_scaled(state.by_class[j], theta[source], x[source * classes + j])
        add_log_softmax(state, scores)

    def accumulate(
        self, state: LinearState, x: Array, gaps: Array, responsibilities: Array, sums: Array
    ) -> None:
        """Add the residuals, times each source's scores and by themselves."""
        classes = len(responsibilities)
        sources = len(x) // len(responsibilities)
        residuals(state, responsibilities)
        for j in range(classes):
            sums[sources + j] += total(state.by_class[j])
            for source in range(sources):
                sums[source] += dot(state.by_class[j], x[source * classes + j])

    def closed_form_term(self, state: LinearState, sums: Array) -> float:
        """Return zero: `score` leaves no part of the log-likelihood out."""
        return 0.0

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient, and return the log prior."""
        log_prior = 0.0
        for a in range(len(theta)):
            precision = self.prior_precision[a]
            pull = dot(precision, theta) - dot(precision, self.prior_mean)
            gradient[a] = sums[a] - pull
            log_prior -= 0.5 * pull * (theta[a] - self.prior_mean[a])
        return log_prior
