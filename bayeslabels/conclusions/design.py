"""Estimates from random spot checks, which hold however wrong the model is.

The model gives each row class probabilities p. A row is checked with a known probability pi, and
then its class z is seen. Each row is counted as

    q = p + (checked / pi) (z - p)

which is z on average over the draws of the checks, whatever p is. A good model only makes the
corrections small. This is the difference estimator of survey sampling (Särndal, Swensson & Wretman
1992), and the idea of prediction-powered inference (Angelopoulos et al. 2023) and of design-based
supervised learning (Egami et al. 2023).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.conclusions import imputation
from bayeslabels.conclusions.cases import Cases, indicators
from bayeslabels.conclusions.estimand import (
    Estimand,
    Estimates,
    Solution,
    around,
    normal_interval,
    sampling_variance,
)
from bayeslabels.conclusions.tilt import Tilt

MODEL_WEIGHT = 0.25  # of the variance that the model expects: enough to steady that of a few errors
SKEW_WEIGHT = 0.5  # about half of Hall's (1992) correction, which overshoots with few errors
UNSEEN_ERRORS = 0.5  # are added to those that the checks found, as in Jeffreys' interval


@dataclass(frozen=True)
class Design:
    """How some rows were picked to be checked, and what the checks found.

    Attributes
    ----------
    inclusion : (row,) array
        Each row's probability of being checked. It is 1 for a row that was sure to be, and 0 for
        one that could not be picked.
    found : (row,) array
        The class of each row that was checked by this design, or else -1.
    predictions : (row, class) array
        The model's class probabilities, without a look at what the row's own check found.
    """

    inclusion: Array
    found: Array
    predictions: Array

    @property
    def inverse_inclusion(self) -> Array:
        """One over `inclusion`, or 0 for a row that could not be picked."""
        inverse = np.zeros(len(self.inclusion))
        return np.divide(1, self.inclusion, out=inverse, where=self.inclusion > 0)

    def errors(self) -> Array:
        """Return z - p as a (row, class) array, with zeros for the rows that were not checked."""
        found = indicators(self.found, self.predictions.shape[1])
        return np.where(self.found[:, None] < 0, 0, found - self.predictions)


def estimate(
    estimand: Estimand, cases: Cases, design: Design, tilt: Tilt | None, level: float
) -> Estimates:
    """Estimate something from spot checks, with an interval of probability `level`.

    Rows that could not be picked are imputed from the model, with any `tilt`.
    """
    corrected = design.predictions + design.inverse_inclusion[:, None] * design.errors()
    is_imputed = (design.inclusion == 0) & (cases.weights > 0)
    if is_imputed.any():
        corrected[is_imputed] = imputation.best_probabilities(cases, tilt)[is_imputed]

    solution = estimand.solve(cases.weights[:, None] * corrected)
    variance = design_variance(solution, design, cases.weights)
    if is_imputed.any():
        variance += imputation.draw_shifts(solution, cases, tilt, is_imputed).var(axis=0)
    if estimand.is_of_population or cases.is_sample:
        variance += sampling_variance(solution, corrected, cases)

    # Where the errors that were found run one way, those that were missed are likely to as well.
    shift = SKEW_WEIGHT * third_moment(solution, design, cases.weights) / (variance + 1e-300)
    low, high = normal_interval(solution.value + shift, variance, level)
    return estimand.finish(around(solution.value, low, high), cases, level)


def design_variance(solution: Solution, design: Design, weights: Array) -> Array:
    """Give an estimate's variance over the draws of the checks.

    Horvitz and Thompson's estimate of it counts the errors that were found. Errors are rare, so
    that is too small just when the checks have missed them. It is therefore raised toward what the
    model expects, and gains `UNSEEN_ERRORS`. Those alone make a group without checks get a wide
    interval.
    """
    inclusion = design.inclusion[:, None]
    multipliers = (1 - inclusion) * (weights * design.inverse_inclusion)[:, None] ** 2
    observed = solution.add_up(multipliers * solution.mean(design.errors()) ** 2)

    predictions = design.predictions
    row_variances = solution.mean_square(predictions) - solution.mean(predictions) ** 2
    expected = solution.add_up(inclusion * multipliers * np.maximum(row_variances, 0))

    # What one more error would add, as a mean over the checks that could move this estimate.
    squared_spans = solution.span() ** 2
    relevance = inclusion * (1 - inclusion) * squared_spans
    one_error = solution.add_up(relevance * multipliers * squared_spans)
    one_error /= np.maximum(solution.add_up(relevance), 1e-300)

    return observed + MODEL_WEIGHT * np.maximum(expected - observed, 0) + UNSEEN_ERRORS * one_error


def third_moment(solution: Solution, design: Design, weights: Array) -> Array:
    """Give the third central moment of an estimate, from the errors that the checks found."""
    multipliers = (1 - design.inclusion) ** 2 * (weights * design.inverse_inclusion) ** 3
    return solution.add_up(multipliers[:, None] * solution.mean(design.errors()) ** 3)
