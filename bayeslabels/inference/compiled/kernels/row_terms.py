"""The label factors' terms that differ from row to row, on top of any density.

A model has any of three parts, whose equations are in `bayeslabels.factors`: a regression of the
class on covariates (`membership`), errors whose odds vary (`noise_by`), and labels that are missing
where the class is in doubt (`missing_labels`). A part that it lacks has no parameters.

`theta` is the regression's coefficients, then the scaled group effects, the noise slopes and the
logs of the spreads, and then the two terms of missingness. The sums are laid out likewise. They are
the log-likelihood's gradient, but in the group effects themselves and not in the scaled ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import IMPOSSIBLE, Array
from bayeslabels.inference.compiled.kernels.compile import allocating, inner
from bayeslabels.inference.compiled.kernels.regression import LinearState, add_log_softmax
from bayeslabels.inference.compiled.kernels.vector import (
    add_combination,
    add_projection,
    add_scaled,
    dot,
    exp_of_negative,
    fill,
    larger,
    log_of_positive,
    normalise,
    total,
)

MIN_MASS = 1e-300  # added to a divisor that is zero for a class without rows, or without errors


class GroupPrior(NamedTuple):
    """The prior of the group effects and their spreads, in the terms of `factors.noise_by`."""

    owners: Array  # (group,), the grouping that each belongs to
    powers: Array  # (group,), an effect is its scaled value times the spread to this power
    information: Array  # (group,), what the labels say of each effect
    tail_df: float
    spread: tuple[float, float]  # the inverse Gamma's shape and scale
    weight: float  # of the log prior, zero or one
    jacobian: float  # the same of the spreads' log Jacobian
    laplace: float  # the same of the term that integrates the effects out


class RowKernel(NamedTuple):
    """The fixed part of the terms by row."""

    edges: tuple[int, int, int, int]  # where the coefficients, slopes, log spreads and theta end
    prior_precision: Array  # (theta,), zero where the prior is not normal
    groups: GroupPrior
    max_log_odds: float
    min_entropy: float


class RowState(NamedTuple):
    """What one value of the parameters implies, and scratch space for one tile."""

    membership: LinearState
    effects: Array  # (term,), on the log odds of an error
    error_rates: Array  # (class,), at no effect
    error_slopes: Array  # (class,), the gradient in their log odds, which `accumulate` adds up
    missingness: Array  # (0 or 2,)
    terms: Array  # (class, row), what `score` added
    by_class: Array  # (2, class, row)
    lines: Array  # (4, row)


@allocating
def prepare(kernel: RowKernel, theta: Array, table: Array, width: int) -> RowState:
    """Unfold the parameters. `table` has the (group + 1, class) log weights."""
    first_effect, first_spread, first_missingness, end = kernel.edges
    classes = table.shape[1]
    coefficients = theta[:first_effect].reshape((classes, first_effect // classes))

    effects = np.zeros(first_spread - first_effect)
    add_scaled(effects, 1.0, theta[first_effect:])
    for g in range(len(kernel.groups.owners)):
        log_spread = theta[first_spread + kernel.groups.owners[g]]
        effects[g] *= np.exp(kernel.groups.powers[g] * log_spread)

    error_rates = np.zeros(classes)
    for j in range(classes if len(effects) else 0):
        wrong = error_weight(table, j)
        error_rates[j] = wrong / (wrong + np.exp(table[j, j]) + MIN_MASS)

    return RowState(
        LinearState(coefficients, np.empty((classes, width)), np.ones((3, width))),
        effects,
        error_rates,
        np.zeros(classes),  # error_slopes
        theta[first_missingness:end],
        np.empty((classes, width)),  # terms
        np.empty((2, classes, width)),  # by_class
        np.empty((4, width)),  # lines
    )


@inner
def error_weight(table: Array, j: int) -> float:
    """Add up the weights of class `j` under the wrong labels."""
    weight = 0.0
    for label in range(table.shape[1]):
        if label != j:
            weight += np.exp(table[label, j])
    return weight


@inner
def score(kernel: RowKernel, state: RowState, design: Array, groups: Array, scores: Array) -> None:
    """Add one tile's terms to its (class, row) `scores`, which have all the other factors'."""
    membership = state.membership
    for j in range(len(scores)):
        fill(state.terms[j], 0.0)

    if membership.coefficients.size:
        for j in range(len(scores)):
            fill(membership.by_class[j], 0.0)
            add_combination(membership.by_class[j], membership.coefficients[j], design)
        add_log_softmax(membership, state.terms)
    if len(state.effects):
        score_errors(kernel, state, design, groups)
    if len(state.missingness):
        find_entropies(kernel, state, scores)
        score_missingness(state, groups)
        rule_out_other_classes(groups, scores)

    for j in range(len(scores)):
        add_scaled(scores[j], 1.0, state.terms[j])


@inner
def accumulate(
    kernel: RowKernel,
    state: RowState,
    design: Array,
    groups: Array,
    responsibilities: Array,
    sums: Array,
) -> None:
    """Add one tile's gradient to the sums.

    Missingness depends on the other factors' scores. So it changes the responsibilities into the
    gradient in those scores, which the other factors then add up as usual.
    """
    first_effect, first_spread, first_missingness, end = kernel.edges
    if len(state.missingness):
        accumulate_missingness(kernel, state, responsibilities, sums[first_missingness:end])
    if len(state.effects):
        accumulate_errors(state, design, groups, responsibilities, sums[first_effect:first_spread])
    if first_effect:
        accumulate_membership(state.membership, design, responsibilities, sums)


@inner
def accumulate_membership(
    state: LinearState, design: Array, responsibilities: Array, sums: Array
) -> None:
    """Add (posterior - predicted class probabilities) times the design.

    The predicted ones are left as they are, since a row's other candidates need them too.
    """
    weights = state.lines[0]
    residuals = state.lines[1]
    fill(weights, 0.0)
    for j in range(len(responsibilities)):
        add_scaled(weights, 1.0, responsibilities[j])
    for j in range(len(responsibilities)):
        observed = responsibilities[j]
        predicted = state.by_class[j]
        for i in range(len(residuals)):
            residuals[i] = observed[i] - weights[i] * predicted[i]
        add_projection(sums[j * len(design) : (j + 1) * len(design)], design, residuals)


@inner
def score_errors(kernel: RowKernel, state: RowState, design: Array, groups: Array) -> None:
    """Add the change in log P(given label | class), and keep each row's own error rates."""
    classes = len(state.terms)
    log_odds = state.lines[0]
    odds = state.lines[1]
    fill(log_odds, 0.0)
    add_combination(log_odds, state.effects, design)

    for i in range(len(odds)):
        bounded = min(max(log_odds[i], -kernel.max_log_odds), kernel.max_log_odds)
        log_odds[i] = bounded if groups[i] < classes else 0.0
        lesser = exp_of_negative(-abs(log_odds[i]))
        odds[i] = 1 / lesser if log_odds[i] > 0 else lesser

    for j in range(classes):
        typical_rate = state.error_rates[j]
        rates = state.by_class[0, j]
        terms = state.terms[j]
        for i in range(len(odds)):
            normaliser = (1 - typical_rate) + typical_rate * odds[i]
            rates[i] = typical_rate * odds[i] / normaliser
            terms[i] += (log_odds[i] if groups[i] != j else 0.0) - log_of_positive(normaliser)


@inner
def accumulate_errors(
    state: RowState, design: Array, groups: Array, responsibilities: Array, sums: Array
) -> None:
    """Add (errors - their predicted number) times the design, and the typical rates' gradient."""
    classes = len(responsibilities)
    excess = state.lines[0]
    fill(excess, 0.0)
    for j in range(classes):
        weights = responsibilities[j]
        rates = state.by_class[0, j]
        for i in range(len(excess)):
            is_error = 1.0 if groups[i] != j else 0.0
            is_doubted = 1.0 if groups[i] < classes else 0.0
            excess[i] += is_doubted * weights[i] * (is_error - rates[i])
        state.error_slopes[j] += state.error_rates[j] * total(weights) - dot(weights, rates)
    add_projection(sums, design, excess)


@allocating
def table_gradient(state: RowState, table: Array) -> Array:
    """Give the gradient of the terms by row in the log weights, flattened, after a pass."""
    classes = table.shape[1]
    gradient = np.zeros(table.size)
    for j in range(classes if len(state.effects) else 0):
        slope = state.error_slopes[j]
        wrong = error_weight(table, j) + MIN_MASS
        for label in range(classes):
            share_of_errors = np.exp(table[label, j]) / wrong
            gradient[label * classes + j] = -slope if label == j else slope * share_of_errors
    return gradient


@inner
def find_entropies(kernel: RowKernel, state: RowState, scores: Array) -> None:
    """Keep the class probabilities of rows without their labels, their logs, and the entropies."""
    p = state.by_class[0]
    log_p = state.by_class[1]
    entropies = state.lines[0]
    top = state.lines[1]
    ones = state.lines[2]

    # The largest score is taken off first, since a tiny entropy would be lost to its rounding.
    fill(top, IMPOSSIBLE)
    for j in range(len(scores)):
        for i in range(len(top)):
            log_p[j, i] = scores[j, i] + state.terms[j, i]
            top[i] = larger(top[i], log_p[j, i])
    for j in range(len(scores)):
        for i in range(len(top)):
            log_p[j, i] -= top[i]
            p[j, i] = log_p[j, i]

    fill(ones, 1.0)
    normalise(p, ones, top, entropies)
    fill(entropies, kernel.min_entropy)
    for j in range(len(scores)):
        for i in range(len(top)):
            log_p[j, i] -= top[i]
            entropies[i] -= p[j, i] * log_p[j, i]


@inner
def score_missingness(state: RowState, groups: Array) -> None:
    """Add the log probability that each row has a label or has none, and keep its slope."""
    unlabelled = len(state.terms)
    intercept = state.missingness[0]
    slope = state.missingness[1]
    entropies = state.lines[0]
    log_entropies = state.lines[1]
    log_probabilities = state.lines[2]
    surprises = state.lines[3]  # whether the label is missing, less the probability of that

    for i in range(len(entropies)):
        log_entropies[i] = log_of_positive(entropies[i])
        sign = 1.0 if groups[i] == unlabelled else -1.0
        log_odds = sign * (intercept + slope * log_entropies[i])
        lesser = exp_of_negative(-abs(log_odds))
        log_probabilities[i] = min(log_odds, 0.0) - log_of_positive(1 + lesser)
        surprises[i] = sign * (lesser if log_odds > 0 else 1.0) / (1 + lesser)
    for j in range(len(state.terms)):
        add_scaled(state.terms[j], 1.0, log_probabilities)


@inner
def rule_out_other_classes(groups: Array, scores: Array) -> None:
    """Leave each labelled row its own class. Under missingness, the table of weights does not."""
    for j in range(len(scores)):
        row = scores[j]
        for i in range(len(row)):
            is_allowed = (groups[i] == j) | (groups[i] == len(scores))
            row[i] += 0.0 if is_allowed else IMPOSSIBLE


@inner
def accumulate_missingness(
    kernel: RowKernel, state: RowState, responsibilities: Array, sums: Array
) -> None:
    """Add the gradient in the two terms, and that through the entropy to the responsibilities."""
    entropies = state.lines[0]
    log_entropies = state.lines[1]
    slopes = state.lines[2]  # in each row's log odds, and then in its entropy
    surprises = state.lines[3]

    fill(slopes, 0.0)
    for j in range(len(responsibilities)):
        for i in range(len(slopes)):
            slopes[i] += responsibilities[j, i] * surprises[i]
    sums[0] += total(slopes)
    sums[1] += dot(slopes, log_entropies)

    slope = state.missingness[1]
    for i in range(len(slopes)):
        slopes[i] *= slope / entropies[i]
    for j in range(len(responsibilities)):
        row = responsibilities[j]
        p = state.by_class[0, j]
        log_p = state.by_class[1, j]
        for i in range(len(row)):
            row[i] -= slopes[i] * p[i] * (log_p[i] + (entropies[i] - kernel.min_entropy))


@inner
def differentiate(kernel: RowKernel, theta: Array, sums: Array, gradient: Array) -> float:
    """Write the gradient, and return the log prior."""
    first_effect, first_spread, first_missingness, end = kernel.edges
    log_prior = 0.0
    for index in range(end):
        pull = kernel.prior_precision[index] * theta[index]
        gradient[index] = sums[index] - pull
        log_prior -= 0.5 * pull * theta[index]

    prior = kernel.groups
    shape, scale = prior.spread
    for index in range(first_spread, first_missingness):
        power = prior.jacobian - prior.weight * (shape + 1)
        rate = prior.weight * scale * np.exp(-theta[index])
        gradient[index] = power + rate
        log_prior += power * theta[index] - rate

    for g in range(len(prior.owners)):
        effect = first_effect + g
        spread = first_spread + prior.owners[g]
        unit = np.exp(prior.powers[g] * theta[spread])
        gradient[effect] = sums[effect] * unit
        gradient[spread] += sums[effect] * unit * theta[effect] * prior.powers[g]

        term, by_effect, by_spread = group_log_prior(prior, g, theta[effect], theta[spread])
        log_prior += term
        gradient[effect] += by_effect
        gradient[spread] += by_spread
    return log_prior


@inner
def group_log_prior(
    prior: GroupPrior, g: int, scaled: float, log_spread: float
) -> tuple[float, float, float]:
    """Give a scaled effect's log prior, and the derivatives in it and in its log spread."""
    df = prior.tail_df
    power = prior.powers[g]
    sigma = np.exp((1 - power) * log_spread)
    standard = scaled / sigma
    pull = (df + 1) * standard / (df + standard * standard)
    student = -np.log(sigma) - 0.5 * (df + 1) * np.log1p(standard * standard / df)

    prior_information = (df + 1) / (df + 3) * np.exp(-2 * log_spread)
    information = prior_information + prior.information[g]
    integration = -0.5 * np.log(information) - power * log_spread

    by_spread = prior.weight * (1 - power) * (pull * standard - 1)
    by_spread += prior.laplace * (prior_information / information - power)
    term = prior.weight * student + prior.laplace * integration
    return term, -prior.weight * pull / sigma, by_spread
