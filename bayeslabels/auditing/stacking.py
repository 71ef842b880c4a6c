"""Folds, stacking weights, and pooling of what several models say of one row."""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.tables.table import Table

FOLDS = 5
MOST_ROWS = 100_000
NEGLIGIBLE, PSEUDO_ROWS = 1e-3, 0.2


def fold_shares(table: Table, rng: np.random.Generator) -> Array:
    """Give the (fold, row) share of each row's individuals that each fold holds out.

    Individuals are dealt to the folds in turn, label by label. Rows are sorted before they are
    shuffled, so the folds do not depend on the input's order. A class's only case is never held
    out, as nothing could then speak for its label.
    """
    columns = {**table.numbers, **table.codes}
    order = np.lexsort([table.labels, *(columns[name] for name in sorted(columns, key=str)[:6])])
    order = order[rng.permutation(len(table))]
    order = order[np.argsort(table.labels[order], kind="stable")]
    counts = np.maximum(np.ceil(table.weights[order]), 1)
    ends = np.cumsum(counts) - 1 - np.arange(FOLDS)[:, None]
    shares = np.empty((FOLDS, len(table)))
    shares[:, order] = (ends // FOLDS - (ends - counts) // FOLDS) / counts
    cases = np.bincount(table.labels + 1, np.ceil(table.weights), len(table.classes) + 1)[1:]
    return shares * ((table.labels >= 0) & (cases[table.labels] > 1))


def stacking_weights(chances: Array, weights: Array) -> Array:
    """Find the mixture of members whose (member, row) held-out chances are highest, by EM.

    Each member counts `PSEUDO_ROWS` more, so that a few rows cannot hand one of them everything.
    """
    step, extra = 1 + len(weights) // MOST_ROWS, PSEUDO_ROWS / weights.sum()
    chances, weights = chances[:, ::step] + 1e-12, weights[::step] / weights[::step].sum()
    shares = np.full(len(chances), 1 / len(chances))
    for _ in range(2000):
        growth = (chances @ (weights / (shares @ chances)) + extra / shares) / (
            1 + extra * len(shares)
        )
        shares *= growth
        if growth.max() < 1 + 1e-6:  # this bounds what is left to gain for each row
            break
    shares[shares < NEGLIGIBLE] = 0
    return shares / shares.sum()


def pooled_interval(quantiles: Array, shares: Array, level: float) -> Array:
    """Give the (row, 2) interval of a mixture of (member, row, quantile) distributions.

    `shares` (member, row) sum to one for each row, and the quantiles are evenly spaced.
    """
    values = np.concatenate(list(quantiles), axis=1)
    order = np.argsort(values, axis=1)
    masses = np.take_along_axis(shares.T, order // quantiles.shape[2], axis=1).cumsum(axis=1)
    ends = [(masses < masses[:, -1:] * q).sum(axis=1) for q in ((1 - level) / 2, (1 + level) / 2)]
    return np.take_along_axis(values, np.take_along_axis(order, np.transpose(ends), axis=1), axis=1)
