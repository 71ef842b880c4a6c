"""Linear and logistic regression, with the true class among the variables.

Each row enters once for every class, weighted by its count of individuals in that class. The
coefficients solve

    sum over rows i and classes k of   count[i, k] x[i, k] (y[i, k] - mean(x[i, k] . beta))  =  0

Counts that were estimated from spot checks can be negative, which the usual libraries refuse.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from bayeslabels.arrays import Array
from bayeslabels.conclusions.estimand import Estimand, Solution
from bayeslabels.errors import InputError

FAMILIES = ("gaussian", "binomial")
MAX_STEPS = 30  # Newton's method needs under ten, unless a coefficient is running to infinity
TOLERANCE = 1e-7  # of a step's change to any linear predictor, beside the outcome's largest size

NO_SOLUTION = (
    "The regression has no finite solution: some combination of its terms has only one outcome, "
    "or too few rows. Use fewer terms or merge rare levels. With spot checks, check more rows."
)


@dataclass(frozen=True)
class Regression(Estimand):
    """The coefficients of a generalised linear model with the canonical link.

    Attributes
    ----------
    predictors : (row, class, term) array
        Each row's terms, if it were of each class.
    outcomes : (row, class) array
        Its outcome, in the same way.
    family : {"gaussian", "binomial"}
    """

    predictors: Array
    outcomes: Array
    family: str
    is_of_population = True

    def mean_and_slope(self, coefficients: Array) -> tuple[Array, Array]:
        """Return each (row, class) outcome's mean, and its slope in the linear predictor."""
        linear = self.predictors @ coefficients
        if self.family == "gaussian":
            return linear, np.ones_like(linear)
        return expit(linear), expit(linear) * expit(-linear)

    def solve(self, counts: Array) -> RegressionSolution:
        n_terms = self.predictors.shape[-1]
        stacked = self.predictors.reshape(-1, n_terms)
        tolerance = TOLERANCE * np.abs(self.outcomes).max()

        coefficients = np.zeros(n_terms)
        for _ in range(MAX_STEPS):
            means, slopes = self.mean_and_slope(coefficients)
            information = (stacked.T * (counts * slopes).ravel()) @ stacked
            try:
                inverse = cho_solve(cho_factor(information), np.eye(n_terms))
            except np.linalg.LinAlgError:
                break

            residuals = self.outcomes - means
            step = inverse @ ((counts * residuals).ravel() @ stacked)
            coefficients = coefficients + step
            if np.abs(stacked @ step).max() <= tolerance:
                return self.solution(coefficients, counts, inverse)
        raise InputError(NO_SOLUTION)

    def solution(self, coefficients: Array, counts: Array, inverse: Array) -> RegressionSolution:
        """Work out the influences at some coefficients, given their inverse information."""
        means, slopes = self.mean_and_slope(coefficients)
        residuals = self.outcomes - means
        variances = slopes
        if self.family == "gaussian":
            variances = slopes * max(np.vdot(counts, residuals**2) / counts.sum(), 0)

        directions = self.predictors @ inverse
        leverages = slopes * (directions * self.predictors).sum(axis=2)
        influences = residuals[..., None] * directions
        return RegressionSolution(coefficients, influences, directions, leverages * variances)


@dataclass
class RegressionSolution(Solution):
    """The coefficients, and how each individual bears on them.

    Attributes
    ----------
    influences, directions : (row, class, term) arrays
        The influences, and what they are for each unit of residual.
    absorbed : (row, class) array
        How much smaller than its variance a squared residual is expected to be. A level with one
        row has no residual at all, and without this its interval would have no width.
    """

    value: Array
    influences: Array
    directions: Array
    absorbed: Array

    def absorbed_variance(self, probabilities: Array, individual_weights: Array) -> Array:
        weights = probabilities * self.absorbed * individual_weights[:, None]
        return np.einsum("nk,nkt->nt", weights, self.directions**2)

    def mean(self, probabilities: Array) -> Array:
        return np.einsum("nk,nkt->nt", probabilities, self.influences)

    def mean_square(self, probabilities: Array) -> Array:
        return np.einsum("nk,nkt->nt", probabilities, self.influences**2)

    def span(self) -> Array:
        return np.ptp(self.influences, axis=1)

    def add_up(self, by_row: Array) -> Array:
        return by_row.sum(axis=0)
