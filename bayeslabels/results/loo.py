"""Leave-one-out predictions by Pareto-smoothed importance sampling.

A row is always left out whole, so the weights come from its whole likelihood. What is then scored
is a ratio of two expectations under those weights:

    features:  E[p(label, features)] / E[p(label)]
    label:     E[p(label, features)] / E[p(features)]

This module has the arithmetic for each row. `scoring.py` adds the rows up for a result.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayeslabels.arrays import IMPOSSIBLE, Array, count_draws, log_sum_exp, safe_log
from bayeslabels.data.table import Table
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference.terms import Chunk, LogTerms, padded_log

TARGETS = ("features", "label")  # what can be scored, in order of preference
MAX_DRAWS = 4000  # that LOO uses, since its time grows with draws times rows

MIN_SPAN_OF_TAIL = 1.0  # weights whose logs span less have no tail that needs smoothing
MIN_SPAN_TO_SMOOTH = 1e-6  # weights whose logs span less are equal but for rounding
MAX_ROWS_ALWAYS_SMOOTHED = 2_000  # smoothing is slow, so a larger table gets it only where needed

CLASS_AXES = (1, 2)  # a chunk's candidates and classes, over which a row's likelihood is summed


@dataclass(frozen=True)
class Pointwise:
    """The LOO scores of one individual of each row.

    Attributes
    ----------
    left_out, left_in : (row,) arrays
        The log predictive density without that individual in the fit, and with it.
    pareto_k : (row,) array
        The tail index of the importance weights. Above `good_k`, `left_out` is unreliable.
    draws : int
        The number of draws that were used.
    """

    left_out: Array
    left_in: Array
    pareto_k: Array
    draws: int

    @property
    def good_k(self) -> float:
        """The largest Pareto k that is reliable with so many draws (Vehtari et al. 2024)."""
        return float(min(1 - 1 / np.log10(self.draws), 0.7))


def pointwise(terms: LogTerms, target: str) -> Pointwise:
    """Score every row. For `target="label"` a row without a label gets NaN."""
    table = terms.table
    log_ratio_parts = ratio(terms, target)

    def score_chunk(chunk: Chunk) -> Array:
        log_numerator, log_denominator = log_ratio_parts(chunk)
        log_likelihood = log_sum_exp(chunk.joint(), CLASS_AXES)
        always_smooth = terms.size <= MAX_ROWS_ALWAYS_SMOOTHED
        log_weights, pareto_k = importance_weights(log_likelihood, always_smooth)

        weighted_numerator = log_sum_exp(log_numerator + log_weights, axis=0)
        weighted_denominator = log_sum_exp(log_denominator + log_weights, axis=0)
        left_out = weighted_numerator - weighted_denominator
        left_in = log_sum_exp(log_numerator, axis=0) - log_sum_exp(log_denominator, axis=0)
        return np.stack([left_out, left_in, pareto_k])

    left_out, left_in, pareto_k = terms.by_row(score_chunk).T
    if target == "features":
        offsets = terms.offsets()
    else:
        offsets = np.where(table.labels < 0, np.nan, 0)
        left_out = without_own_count(left_out, terms.mixture, table)
    return Pointwise(left_out + offsets, left_in + offsets, pareto_k, count_draws(terms.draws))


def importance_weights(log_likelihood: Array, always_smooth: bool) -> tuple[Array, Array]:
    """Return the (draw, row) normalised log weights that leave each row out, and its Pareto k.

    Unless `always_smooth`, weights that vary too little to have a tail are left as they are.
    """
    from arviz_stats.base import array_stats

    log_weights = -log_likelihood - log_sum_exp(-log_likelihood, axis=0)
    pareto_k = np.zeros(log_weights.shape[1])
    spans = np.ptp(log_likelihood, axis=0)

    min_span = MIN_SPAN_TO_SMOOTH if always_smooth else MIN_SPAN_OF_TAIL
    for row in np.flatnonzero(spans > min_span):
        try:
            with np.errstate(all="ignore"):
                log_weights[:, row], pareto_k[row] = array_stats.psislw(log_likelihood[:, row])
        except ValueError:  # the largest weights are all equal, which is no heavy tail
            continue

    # Weights within so narrow a span have a finite variance, whatever tail was fitted to them.
    is_false_alarm = (spans < MIN_SPAN_OF_TAIL) & ~(pareto_k < 0.5)
    return log_weights, np.where(is_false_alarm, 0, np.nan_to_num(pareto_k, nan=np.inf))


def ratio(terms: LogTerms, target: str) -> Callable[[Chunk], tuple[Array, Array]]:
    """Make the function that gives the logs of a target's numerator and denominator in a chunk.

    Each is a (draw, slot) array. The numerator is p(label, features). The denominator is p(label)
    for the target "features", p(features) for "label", and 1 in a model that has no labels.
    """

    def likelihood_over_one(chunk: Chunk) -> tuple[Array, Array]:
        log_likelihood = log_sum_exp(chunk.joint(), CLASS_AXES)
        return log_likelihood, np.zeros_like(log_likelihood)

    if "label" not in terms.mixture.targets:
        return likelihood_over_one

    labels = terms.mixture.labels
    joint = labels.joint(terms.draws)  # (draw, label group, class)
    log_joint = padded_log(joint)
    log_p_label = padded_log(joint.sum(axis=2, keepdims=True))[..., 0]
    log_p_class = safe_log(joint[:, : labels.classes].sum(axis=1))[:, None, :, None]

    def log_label_probability(chunk: Chunk) -> Array:
        if not labels.by_row:
            return log_p_label[:, chunk.groups[0]]
        without_features = replace(chunk, densities=chunk.row_terms)
        return log_sum_exp(without_features.joint(log_joint), CLASS_AXES)

    def log_feature_density(chunk: Chunk) -> Array:
        densities = chunk.densities
        if labels.by_row == "label":  # then the densities include the label's own terms
            densities = densities - chunk.row_terms
        is_padding = chunk.groups[:, None] < 0
        return log_sum_exp(np.where(is_padding, IMPOSSIBLE, densities + log_p_class), CLASS_AXES)

    log_denominator = log_label_probability if target == "features" else log_feature_density

    def joint_over_marginal(chunk: Chunk) -> tuple[Array, Array]:
        return log_sum_exp(chunk.joint(log_joint), CLASS_AXES), log_denominator(chunk)

    return joint_over_marginal


def without_own_count(log_p: Array, mixture: Mixture, table: Table) -> Array:
    """Correct the log probability of each row's label for the row's part in that label's frequency.

    Some models count the labels' proportions from the rows. Those are not drawn, so the importance
    weights cannot take a row out of them. Here the odds of its label are scaled down instead.
    """
    counts = table.class_totals[table.labels]
    is_counted = mixture.labels.shares[table.labels] < 1
    odds_factor = np.where(is_counted, counts / (counts + 1), 1)

    probability = np.exp(np.minimum(log_p, 0))
    return log_p + np.log(odds_factor) - np.log1p((odds_factor - 1) * probability)
