"""Leave-one-out predictions by Pareto-smoothed importance sampling.

A row is always left out whole, so the weights come from its whole likelihood. What is then scored
is a ratio of two expectations under those weights:

    features:  E[p(label, features)] / E[p(label)]
    label:     E[p(label, features)] / E[p(features)]
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayeslabels.arrays import IMPOSSIBLE, Array, count_draws, log_sum_exp, safe_log
from bayeslabels.data.table import Table
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference.terms import Chunk, LogTerms, padded_log

TARGETS = ("features", "label")
MOST_DRAWS = 4000
BOUNDED = 1.0
"""Weights whose logs span less than this have no tail to smooth, and a Pareto k of 0."""
ALWAYS_SMOOTHED = 2_000


@dataclass(frozen=True)
class Pointwise:
    """For one individual of each row: the score left out, the score left in, and Pareto k."""

    left_out: Array
    left_in: Array
    pareto_k: Array
    draws: int

    @property
    def good_k(self) -> float:
        """The largest Pareto k that so many draws can bear (Vehtari et al. 2024)."""
        return float(min(1 - 1 / np.log10(self.draws), 0.7))


def smooth(log_likelihood: Array, always: bool) -> tuple[Array, Array]:
    """Give the (draw, row) normalised log weights, and each row's Pareto k."""
    from arviz_stats.base import array_stats

    weights = -log_likelihood - log_sum_exp(-log_likelihood, 0)
    spans, pareto_k = np.ptp(log_likelihood, axis=0), np.zeros(weights.shape[1])
    for row in np.flatnonzero(spans > (1e-6 if always else BOUNDED)):
        try:
            with np.errstate(all="ignore"):
                weights[:, row], pareto_k[row] = array_stats.psislw(log_likelihood[:, row])
        except ValueError:  # the largest weights are all equal, which is no heavy tail
            continue
    return weights, np.where(
        (spans < BOUNDED) & ~(pareto_k < 0.5), 0, np.nan_to_num(pareto_k, nan=np.inf)
    )


def ratio(terms: LogTerms, target: str) -> Callable[[Chunk], tuple[Array, Array]]:
    """Make the function that gives a chunk's (draw, slot) log numerator and denominator."""
    labels = terms.mixture.labels
    if "label" not in terms.mixture.targets:
        return lambda chunk: (whole := log_sum_exp(chunk.joint(), (1, 2)), np.zeros_like(whole))
    joint = labels.joint(terms.draws)
    log_joint, log_label = padded_log(joint), padded_log(joint.sum(axis=2, keepdims=True))[..., 0]
    log_class = safe_log(joint[:, : labels.classes].sum(axis=1))[:, None, :, None]

    def parts(chunk: Chunk) -> tuple[Array, Array]:
        above = log_sum_exp(chunk.joint(log_joint), (1, 2))
        if target == "features" and labels.by_row:
            alone = replace(chunk, densities=chunk.row_terms)
            return above, log_sum_exp(alone.joint(log_joint), (1, 2))
        if target == "features":
            return above, log_label[:, chunk.groups[0]]
        densities = chunk.densities - (chunk.row_terms if labels.by_row == "label" else 0)
        held = np.where(chunk.groups[:, None] < 0, IMPOSSIBLE, densities + log_class)
        return above, log_sum_exp(held, (1, 2))

    return parts


def pointwise(terms: LogTerms, target: str) -> Pointwise:
    """Score every row. For `target="label"` a row without one gets NaN."""
    parts, table = ratio(terms, target), terms.table

    def reduce(chunk: Chunk) -> Array:
        above, below = parts(chunk)
        weights, pareto_k = smooth(
            log_sum_exp(chunk.joint(), (1, 2)), terms.size <= ALWAYS_SMOOTHED
        )
        left_out = log_sum_exp(above + weights, 0) - log_sum_exp(below + weights, 0)
        return np.stack([left_out, log_sum_exp(above, 0) - log_sum_exp(below, 0), pareto_k])

    left_out, left_in, pareto_k = terms.by_row(reduce).T
    offsets = terms.offsets() if target == "features" else np.where(table.labels < 0, np.nan, 0)
    if target == "label":
        left_out = without_own_count(left_out, terms.mixture, table)
    return Pointwise(left_out + offsets, left_in + offsets, pareto_k, count_draws(terms.draws))


def without_own_count(log_p: Array, mixture: Mixture, table: Table) -> Array:
    """Take the row out of its label's share too, in models that count the shares from the rows."""
    counts = table.class_totals[table.labels]
    kept = np.where(mixture.labels.shares[table.labels] < 1, counts / (counts + 1), 1)
    return log_p + np.log(kept) - np.log1p((kept - 1) * np.exp(np.minimum(log_p, 0)))
