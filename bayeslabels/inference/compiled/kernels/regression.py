"""Kernels for p(class | features): multinomial logistic, probit, and Takane's loss.

The parameters are coefficients on a design whose first column is constant. The sums are the
log-likelihood's gradient in them. `sweep.Density` describes the methods.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import inner
from bayeslabels.inference.compiled.kernels.normal_tail import add_log_normal_masses
from bayeslabels.inference.compiled.kernels.vector import (
    add_combination,
    add_projection,
    add_scaled,
    dot,
    fill,
    normalise,
)


class LinearState(NamedTuple):
    """The coefficients, and scratch space for one tile."""

    coefficients: Array  # (score, term)
    by_class: Array  # (class, row)
    lines: Array  # (3, row)


@inner
def add_log_softmax(state: LinearState, scores: Array) -> None:
    """Add the log softmax of `by_class` to the scores, and leave its probabilities there."""
    for j in range(len(scores)):
        add_scaled(scores[j], 1.0, state.by_class[j])
    normalise(state.by_class, state.lines[2], state.lines[0], state.lines[1])
    for j in range(len(scores)):
        add_scaled(scores[j], -1.0, state.lines[0])


@inner
def residuals(state: LinearState, responsibilities: Array) -> None:
    """Replace the probabilities in `by_class` by the responsibilities less those predicted."""
    weights = state.lines[0]
    fill(weights, 0.0)
    for j in range(len(responsibilities)):
        add_scaled(weights, 1.0, responsibilities[j])
    for j in range(len(responsibilities)):
        observed = responsibilities[j]
        predicted = state.by_class[j]
        for i in range(len(weights)):
            predicted[i] = observed[i] - weights[i] * predicted[i]


class LogisticKernel(NamedTuple):
    """Multinomial logistic regression: one linear score for each class, through a softmax."""

    prior_precision: Array  # (term,)

    def prepare(self, theta: Array, classes: int, width: int) -> LinearState:
        """Unfold the parameters."""
        coefficients = theta.reshape((classes, len(self.prior_precision)))
        return LinearState(coefficients, np.empty((classes, width)), np.ones((3, width)))

    def score(self, state: LinearState, x: Array, gaps: Array, scores: Array) -> None:
        """Add log p(class | row) for one tile, and keep the probabilities."""
        for j in range(len(scores)):
            fill(state.by_class[j], 0.0)
            add_combination(state.by_class[j], state.coefficients[j], x)
        add_log_softmax(state, scores)

    def accumulate(
        self, state: LinearState, x: Array, gaps: Array, responsibilities: Array, sums: Array
    ) -> None:
        """Add (posterior - predicted class probabilities) times the design."""
        residuals(state, responsibilities)
        for j in range(len(responsibilities)):
            add_projection(sums[j * len(x) : (j + 1) * len(x)], x, state.by_class[j])

    def closed_form_term(self, state: LinearState, sums: Array) -> float:
        """Return zero: `score` leaves no part of the log-likelihood out."""
        return 0.0

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient, and return the log prior."""
        log_prior = 0.0
        for index in range(len(theta)):
            pull = self.prior_precision[index % len(self.prior_precision)] * theta[index]
            gradient[index] = sums[index] - pull
            log_prior -= 0.5 * pull * theta[index]
        return log_prior


class SignKernel(NamedTuple):
    """One score, whose sign is the class: positive for the first, negative for the second.

    A hidden score is normal about it. With `temperature` zero that is integrated out (probit).
    Otherwise it is maximised over, which leaves the squared scores on the wrong side.
    """

    temperature: float
    penalty: Array  # (term, term), the prior precision, or for the loss the ridge
    radius_precision: float  # of a normal prior on log |theta|, which the loss leaves free

    def prepare(self, theta: Array, classes: int, width: int) -> LinearState:
        """Unfold the parameters. The loss sees only their direction."""
        coefficients = np.zeros((1, len(theta)))
        scale = dot(theta, theta) ** -0.5 if self.temperature else 1.0
        add_scaled(coefficients[0], scale, theta)
        return LinearState(coefficients, np.empty((classes, width)), np.empty((3, width)))

    def score(self, state: LinearState, x: Array, gaps: Array, scores: Array) -> None:
        """Add each class's term for one tile, and keep its slope in the score."""
        linear = state.lines[0]
        fill(linear, 0.0)
        add_combination(linear, state.coefficients[0], x)
        if not self.temperature:
            add_log_normal_masses(linear, scores, state.by_class, state.lines[1:])
            return

        for j in range(2):
            sign = 1.0 - 2 * j
            row = scores[j]
            slopes = state.by_class[j]
            for i in range(len(row)):
                wrong = min(sign * linear[i], 0.0)
                row[i] -= 0.5 * self.temperature * wrong * wrong
                slopes[i] = -sign * self.temperature * wrong

    def accumulate(
        self, state: LinearState, x: Array, gaps: Array, responsibilities: Array, sums: Array
    ) -> None:
        """Add the slopes times the design."""
        slopes = state.lines[1]
        for i in range(len(slopes)):
            slopes[i] = (
                responsibilities[0, i] * state.by_class[0, i]
                + responsibilities[1, i] * state.by_class[1, i]
            )
        add_projection(sums, x, slopes)

    def closed_form_term(self, state: LinearState, sums: Array) -> float:
        """Return zero: `score` leaves no part of the log-likelihood out."""
        return 0.0

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient, and return the log prior."""
        radius = np.sqrt(dot(theta, theta)) if self.temperature else 1.0
        log_prior = 0.0
        for a in range(len(theta)):
            pull = dot(self.penalty[a], theta) / radius
            gradient[a] = (sums[a] - pull) / radius
            log_prior -= 0.5 * pull * theta[a] / radius

        if self.temperature:
            radial = dot(gradient, theta) + self.radius_precision * np.log(radius)
            add_scaled(gradient, -radial / radius**2, theta)
            log_prior -= 0.5 * self.radius_precision * np.log(radius) ** 2
        return log_prior
