"""The Laplace approximation, which `sample(method="laplace")` uses on tables too large for NUTS.

The posterior is taken to be normal in the objective's free coordinates, with the mode and the
curvature that `whiten` finds. On a small table it is then moved to allow for skew. Importance
ratios let the result check how well the approximation holds.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params, softmax
from bayeslabels.data.limits import check_limit
from bayeslabels.inference.objective import Objective
from bayeslabels.inference.whiten import Whitening, whiten, whiten_at

MAX_PARAMETERS = 3_000  # the curvature is a dense matrix, and costs two passes for each row of it
CHECKED_DRAWS = 400  # these get an importance ratio, and each costs one pass over the rows
DIFFERENCE_STEP = 1e-3  # in posterior standard deviations, for the slopes of the class counts
SKEW_PAIRS = 100  # of draws that measure the skew. Each costs four passes over the rows
MAX_SKEWED_ROWS = 2_000  # with more there is little skew, and measuring it costs more
MIN_SHIFT = 0.25  # in standard deviations: a smaller one hardly changes what an interval covers
MAX_SHIFT = 1.0  # in standard deviations: how far the skew may move the centre along any axis
MIN_COUNT = 1e-300  # added to a class's count, so that an empty class has a finite log


def run_laplace(
    objective: Objective, mode: Array, draws: int, rng: np.random.Generator, check: bool = True
) -> tuple[Params, Array]:
    """Draw from the normal approximation around `mode`, a point near the posterior's maximum.

    Returns the draws, and the log importance ratios (posterior over normal) of the first
    `CHECKED_DRAWS`, shifted so that the largest is zero. Without `check` there are no ratios.
    """
    what = "parameters for the Laplace approximation"
    check_limit(objective.size, MAX_PARAMETERS, what, "Use fewer features.")

    whitening = whiten(objective, mode, MAX_PARAMETERS)
    if may_be_skewed(objective):
        whitening = centred_on_mean(objective, whitening)
    positions = rng.normal(size=(max(draws, CHECKED_DRAWS), objective.size))
    points = objective.from_free(whitening.to_free(positions))

    params = objective.unpack(points[:draws])
    if objective.mixture.labels.counts_proportions:
        counts = approximate_class_counts(objective, whitening, positions[:draws])
        params = objective.with_proportions(params, counts, rng)
    if not check:
        return params, np.empty(0)

    log_likelihoods, log_priors, _ = objective.evaluate(points[:CHECKED_DRAWS])
    log_normal = -(positions[:CHECKED_DRAWS] ** 2).sum(axis=1) / 2
    log_ratios = log_likelihoods + log_priors - log_normal
    return params, log_ratios - log_ratios.max()


def may_be_skewed(objective: Objective) -> bool:
    """Tell whether the posterior's mean is worth looking for, apart from its mode."""
    if objective.mixture.labels.integrated:  # in the funnel of group effects, the move does harm
        return False
    return objective.total <= MAX_SKEWED_ROWS


def centred_on_mean(objective: Objective, whitening: Whitening) -> Whitening:
    """Move a normal from the mode toward the mean of a skewed posterior, with the curvature there.

    The best centre in Kullback-Leibler divergence is where the log posterior's gradient averages
    zero over the normal. This takes one Newton step toward it, and shortens a step that overshoots.
    The draws come in opposite pairs, so a normal posterior is not moved.
    """
    rng = np.random.default_rng(0)  # the centre is then the same for every seed
    half = rng.normal(size=(SKEW_PAIRS, objective.size))
    positions = np.concatenate([half, -half])
    [factor] = whitening.factors

    def mean_gradient(shift: Array | float) -> Array:
        points = objective.from_free(whitening.to_free(positions + shift))
        _, _, gradients = objective.evaluate(points)
        return gradients.mean(axis=0) @ factor

    gradient = mean_gradient(0.0)
    if not np.abs(gradient).max() > MIN_SHIFT:
        return whitening

    step = gradient.clip(-MAX_SHIFT, MAX_SHIFT)
    slope_before = step @ gradient
    slope_after = step @ mean_gradient(step)
    if not np.isfinite(slope_before - slope_after):
        return whitening
    if slope_after < 0:
        step *= slope_before / (slope_before - slope_after)
    return whiten_at(objective, whitening.centre + factor @ step, MAX_PARAMETERS)


def approximate_class_counts(objective: Objective, whitening: Whitening, positions: Array) -> Array:
    """Give the expected (draw, class) counts at whitened positions.

    Their logs are taken to be linear in the position, which spares a pass over the rows for each.
    """
    steps = DIFFERENCE_STEP * np.eye(objective.size + 1, objective.size, -1)  # the first is zero
    points = objective.from_free(whitening.to_free(steps))
    log_counts = np.log(objective.group_counts(points).sum(axis=1) + MIN_COUNT)

    at_mode = log_counts[0]
    changes = positions @ (log_counts[1:] - at_mode) / DIFFERENCE_STEP
    return objective.total * softmax(at_mode + changes, axis=1)
