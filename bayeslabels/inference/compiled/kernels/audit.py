"""The log posterior of the audit's model, and its gradient. `auditing.model` states the model.

A point holds, in this order: the logs of the sources' weights, the classes' biases, the logits of
the departure rate and of the unevenness, the logs of the pattern's cells, the effects of `noise_by`
with the groups first, and the log of the groups' spread if there are any.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import allocating, entry, inner
from bayeslabels.inference.compiled.kernels.vector import (
    add_combination,
    add_projection,
    dot,
    fill,
    log_in_place,
    normalise,
)

MIN_LIKELIHOOD = 1e-300  # added to each row's, so that its log and its inverse are finite


class Rows(NamedTuple):
    """The audited rows, and the fixed structure of their label noise."""

    scores: Array  # (source, class * row)
    labels: Array  # (row,)
    weights: Array  # (row,)
    design: Array  # (effect, row), of `noise_by`
    even_noise: Array  # (class, label)
    pattern_cells: Array  # (class, label)
    pattern_size: int


class Prior(NamedTuple):
    """Independent priors, in one form that holds a normal, a Gamma's log and a Beta's logit.

        log p(x) = shape x - rate exp(x) - precision x^2 / 2 - total log(1 + exp(x))

    The groups' effects have zeros here. They are Student t, with an inverse Gamma spread.
    """

    shape: Array
    rate: Array
    precision: Array
    total: Array
    first_group: int
    groups: int
    tail_df: float
    spread_shape: float
    spread_scale: float


class Fitted(NamedTuple):
    """What the model implies for each row at one point. `log_posterior` fills it in."""

    log_likelihoods: Array  # (row,)
    residuals: Array  # (class, row): P(apparent class | x, label) - P(apparent class | x)
    departures: Array  # (class, row): P(apparent class | x, label), where that is not the label
    exposure: Array  # (class, row): times the odds of a departure, its expected count
    odds: Array  # (class, label): of each departure, in a typical row
    by_pattern: Array  # (class, label): the derivative of the log of those odds
    by_unevenness: Array  # (class, label): the same


@inner
def log_prior(prior: Prior, point: Array, gradient: Array) -> float:
    """Give the log prior, and set `gradient` to its gradient."""
    value = 0.0
    for i in range(len(point)):
        x = point[i]
        exp_x = math.exp(x)
        value += prior.shape[i] * x - prior.rate[i] * exp_x - prior.precision[i] * x * x / 2
        gradient[i] = prior.shape[i] - prior.rate[i] * exp_x - prior.precision[i] * x
        if prior.total[i]:
            value -= prior.total[i] * math.log1p(exp_x)
            gradient[i] -= prior.total[i] * exp_x / (1 + exp_x)

    if prior.groups:
        spread = math.exp(point[-1])
        value -= (prior.spread_shape + prior.groups) * point[-1] + prior.spread_scale / spread
        gradient[-1] = prior.spread_scale / spread - prior.spread_shape - prior.groups
        scale = prior.tail_df * spread**2
        for i in range(prior.first_group, prior.first_group + prior.groups):
            value -= (prior.tail_df + 1) / 2 * math.log1p(point[i] ** 2 / scale)
            gradient[i] = -(prior.tail_df + 1) * point[i] / (scale + point[i] ** 2)
            gradient[-1] -= gradient[i] * point[i]
    return value


@inner
def set_odds(rows: Rows, noise: Array, fitted: Fitted) -> None:
    """Work out the odds of each departure, from the point's coordinates for the noise."""
    typical_odds = math.exp(noise[0])
    unevenness = 1 / (1 + math.exp(-noise[1]))
    for j in range(len(fitted.odds)):
        for label in range(len(fitted.odds)):
            pattern = math.exp(noise[2 + rows.pattern_cells[j, label]])
            factor = 1 - unevenness + unevenness * pattern
            fitted.odds[j, label] = typical_odds * rows.even_noise[j, label] * factor
            fitted.by_pattern[j, label] = unevenness * pattern / factor
            fitted.by_unevenness[j, label] = unevenness * (1 - unevenness) * (pattern - 1) / factor


@allocating
def weigh_labels(rows: Rows, apparent: Array, odds_by_row: Array, fitted: Fitted) -> None:
    """Apply Bayes' rule to each row's (class, row) apparent classes and its label."""
    classes, n_rows = apparent.shape
    likelihoods = fitted.log_likelihoods
    fill(likelihoods, MIN_LIKELIHOOD)

    # The joint probability of each apparent class and the label, and its sum over the classes.
    for j in range(classes):
        odds = fitted.odds[j]
        total_odds = fitted.odds[j].sum()
        joint = fitted.residuals[j]
        departures = fitted.departures[j]
        exposure = fitted.exposure[j]
        for i in range(n_rows):
            p_no_departure = 1 / (1 + total_odds * odds_by_row[i])
            exposure[i] = p_no_departure * odds_by_row[i]
            departures[i] = apparent[j, i] * exposure[i] * odds[rows.labels[i]]
            joint[i] = apparent[j, i] * p_no_departure if rows.labels[i] == j else departures[i]
            likelihoods[i] += joint[i]

    inverses = np.empty(n_rows)
    for i in range(n_rows):
        inverses[i] = 1 / likelihoods[i]

    # Divide by that sum, to condition on the label.
    for j in range(classes):
        joint = fitted.residuals[j]
        departures = fitted.departures[j]
        exposure = fitted.exposure[j]
        for i in range(n_rows):
            departures[i] *= inverses[i]
            exposure[i] *= joint[i] * inverses[i]
            joint[i] = joint[i] * inverses[i] - apparent[j, i]

    log_in_place(likelihoods)


@allocating
def add_noise_gradient(rows: Rows, fitted: Fitted, gradient: Array) -> None:
    """Add the gradient by the noise's coordinates: the departures seen, less those expected."""
    classes = len(fitted.odds)
    observed = np.empty(classes)
    excess_by_row = np.zeros(len(rows.labels))

    for j in range(classes):
        departures = fitted.departures[j]
        exposure = fitted.exposure[j]
        fill(observed, 0.0)
        for i in range(len(departures)):
            observed[rows.labels[i]] += rows.weights[i] * departures[i]

        total_exposure = dot(rows.weights, exposure)
        for label in range(classes):
            excess = observed[label] - fitted.odds[j, label] * total_exposure
            gradient[0] += excess
            gradient[1] += excess * fitted.by_unevenness[j, label]
            gradient[2 + rows.pattern_cells[j, label]] += excess * fitted.by_pattern[j, label]

        total_odds = fitted.odds[j].sum()
        rows_with_effects = len(departures) if len(rows.design) else 0
        for i in range(rows_with_effects):
            excess_by_row[i] += rows.weights[i] * (departures[i] - total_odds * exposure[i])

    first = 2 + rows.pattern_size
    add_projection(gradient[first : first + len(rows.design)], rows.design, excess_by_row)


@entry
def log_posterior(rows: Rows, prior: Prior, point: Array, fitted: Fitted, gradient: Array) -> float:
    """Give the log posterior at a point, less a constant. Fill in `fitted` and `gradient`."""
    sources = len(rows.scores)
    classes, n_rows = fitted.residuals.shape
    noise = point[sources + classes :]
    value = log_prior(prior, point, gradient)

    source_weights = np.empty(sources)
    for s in range(sources):
        source_weights[s] = math.exp(point[s])
    flat = np.empty(classes * n_rows)
    apparent = flat.reshape((classes, n_rows))
    for j in range(classes):
        fill(apparent[j], point[sources + j])
    add_combination(flat, source_weights, rows.scores)
    odds_by_row = np.empty(n_rows)
    fill(odds_by_row, 1.0)
    normalise(apparent, odds_by_row, np.empty(n_rows), np.empty(n_rows))

    if len(rows.design):
        first = 2 + rows.pattern_size
        fill(odds_by_row, 0.0)
        add_combination(odds_by_row, noise[first : first + len(rows.design)], rows.design)
        for i in range(n_rows):
            odds_by_row[i] = math.exp(odds_by_row[i])
    set_odds(rows, noise, fitted)
    weigh_labels(rows, apparent, odds_by_row, fitted)

    weighted_residuals = apparent  # the probabilities are no longer needed
    for j in range(classes):
        for i in range(n_rows):
            weighted_residuals[j, i] = rows.weights[i] * fitted.residuals[j, i]
        gradient[sources + j] += weighted_residuals[j].sum()
    for s in range(sources):
        gradient[s] += source_weights[s] * dot(rows.scores[s], flat)
    add_noise_gradient(rows, fitted, gradient[sources + classes :])
    return value + dot(rows.weights, fitted.log_likelihoods)
