"""Leave-one-out predictions by Pareto-smoothed importance sampling.

A row is always left out whole, so the weights come from its whole likelihood. What is then scored
is a ratio of two expectations under those weights:

    features:  E[p(label, features)] / E[p(label)]
    label:     E[p(label, features)] / E[p(features)]
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, log_sum_exp, safe_log
from bayeslabels.engines.compiled.kernels.tiles import Rows
from bayeslabels.engines.terms import Chunk, by_row, padded_log
from bayeslabels.factors.mixture import Mixture
from bayeslabels.tables.table import Table

TARGETS = ("features", "label")
BOUNDED = 1.0
"""Weights whose logs span less than this have no tail to smooth, and a Pareto k of 0."""
ALWAYS_SMOOTHED = 2_000


@dataclass(frozen=True)
class Pointwise:
    """For one individual of each row: the score left out, the score left in, and Pareto k."""

    left_out: Array
    left_in: Array
    pareto_k: Array


def targets_of(mixture: Mixture) -> list[str]:
    """List what a model can be scored on, the default first."""
    if not mixture.density.is_likelihood:
        return []
    return ["features"] * (not mixture.density.conditional) + ["label"] * mixture.labels.informative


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


def pointwise(mixture: Mixture, table: Table, rows: Rows, points: Array, target: str) -> Pointwise:
    """Score every row. For `target="label"` a row without one gets NaN."""
    labels, count = mixture.labels, mixture.labels.classes
    probabilities = mixture.label_probabilities(points)
    log_table, joint = padded_log(labels.table(probabilities)), labels.joint(probabilities)
    log_joint, log_label = padded_log(joint), safe_log(np.exp(padded_log(joint)).sum(axis=2))
    log_class = safe_log(joint[:, :count].sum(axis=1))[:, None, :, None]
    always = rows.blocks * rows.width <= ALWAYS_SMOOTHED

    def reduce(chunk: Chunk) -> Array:
        above = whole = log_sum_exp(chunk.joint(log_table), (1, 2))
        below = np.zeros_like(whole)
        if labels.informative:
            above = log_sum_exp(chunk.joint(log_joint), (1, 2))
            if target == "features":
                below = log_label[:, chunk.groups[0]]
            else:
                held = np.where(chunk.groups[:, None] < 0, -1e30, chunk.scores + log_class)
                below = log_sum_exp(held, (1, 2))
        weights, pareto_k = smooth(whole, always)
        left_out = log_sum_exp(above + weights, 0) - log_sum_exp(below + weights, 0)
        return np.stack([left_out, log_sum_exp(above, 0) - log_sum_exp(below, 0), pareto_k])

    left_out, left_in, pareto_k = by_row(mixture, rows, points, reduce).T
    if target == "features":
        jacobian = mixture.log_jacobian(table)
        return Pointwise(left_out + jacobian, left_in + jacobian, pareto_k)
    unlabelled = np.where(table.labels < 0, np.nan, 0)
    return Pointwise(
        without_own_count(left_out, mixture, table) + unlabelled, left_in + unlabelled, pareto_k
    )


def without_own_count(log_p: Array, mixture: Mixture, table: Table) -> Array:
    """Take the row out of its label's share too, in models that count the shares from the rows."""
    counts = table.class_totals[table.labels]
    kept = np.where(mixture.labels.shares[table.labels] < 1, counts / (counts + 1), 1)
    return log_p + np.log(kept) - np.log1p((kept - 1) * np.exp(np.minimum(log_p, 0)))


def good_k(draws: int) -> float:
    """Give the largest Pareto k that so many draws can bear (Vehtari et al. 2024)."""
    return float(min(1 - 1 / np.log10(draws), 0.7))
