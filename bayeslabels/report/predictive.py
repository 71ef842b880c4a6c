"""Posterior predictive checks and prior sensitivity."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayeslabels.arrays import Array, draw_categories
from bayeslabels.data.table import Table
from bayeslabels.inference.engine import REPLICATED_ROWS, REPLICATES

MOST_COLUMNS, BINS = 20, 5


@dataclass(frozen=True)
class Discrepancies:
    """How far each statistic of the table is from its replicates, in their standard deviations.

    `limit` is the size that the largest of them exceeds in only 1% of replicates.
    """

    names: list[str]
    scores: Array
    limit: float

    @classmethod
    def of(cls, names: list[str], observed: Array, replicated: Array) -> Discrepancies:
        """Standardise (statistic,) values by (replicate, statistic) ones."""
        centre, spread = replicated.mean(axis=0), replicated.std(axis=0) + 1e-9
        largest = np.abs((replicated - centre) / spread).max(axis=1, initial=0)
        return cls(names, (observed - centre) / spread, max(float(np.quantile(largest, 0.99)), 3))


def feature_discrepancies(table: Table, replicates: Iterable[Array]) -> Discrepancies:
    """Compare each numeric column's skew and tails, and the rank correlation of each pair."""
    from scipy.stats import rankdata

    columns = np.unique(np.linspace(0, len(table.features) - 1, MOST_COLUMNS).round().astype(int))
    codes = table.items()
    observed = np.concatenate([table.values(), np.where(codes < 0, np.nan, codes)]).T
    observed, numeric = observed[:, columns], columns < len(table.numbers)
    seen, names = ~np.isnan(observed), [str(table.features[column]) for column in columns]

    def standardise(values: Array) -> Array:
        counts = np.maximum(seen.sum(axis=0), 1)
        deviations = np.where(seen, values - np.where(seen, values, 0).sum(axis=0) / counts, 0)
        return deviations / (np.sqrt((deviations**2).sum(axis=0) / counts) + 1e-300)

    def statistics(values: Array) -> Array:
        scores = standardise(values)[:, numeric]
        ranks = standardise(rankdata(np.where(seen, values, np.inf), axis=0))
        pairs = (ranks.T @ ranks)[np.triu_indices(len(columns), 1)] / len(values)
        return np.r_[
            np.arcsinh((scores**3).mean(axis=0)), np.log((scores**4).mean(axis=0) + 1e-9), pairs
        ]

    replicated = [statistics(values[:, columns]) for values in replicates]
    described = [
        f"{kind} of {name}" for kind in ("skew", "tails") for name in np.array(names)[numeric]
    ]
    described += [f"{a} with {b}" for a, b in combinations(names, 2)]
    return Discrepancies.of(described, statistics(observed), np.array(replicated))


def label_discrepancies(table: Table, predict: Callable[[Table], Array]) -> Discrepancies:
    """Compare how often each label is given, in bins of the probability that `predict` gives it."""
    rng, count = np.random.default_rng(0), len(table.classes)
    table = table.take(np.flatnonzero((table.labels >= 0) & (table.weights > 0)))
    table = table.individuals(REPLICATED_ROWS, rng)
    chances = predict(table)
    shown = range(1 if count == 2 else min(count, MOST_COLUMNS))
    bins = [(k, rows) for k in shown for rows in np.array_split(np.argsort(chances[:, k]), BINS)]

    def statistics(labels: Array) -> Array:
        return np.array([(labels[rows] == k).sum() for k, rows in bins], float)

    names = [
        f"label {table.classes[k]}, fifth {place % BINS + 1}" for place, (k, _) in enumerate(bins)
    ]
    replicated = np.array([statistics(draw_categories(chances, rng)) for _ in range(REPLICATES)])
    replicated += rng.normal(size=replicated.shape) / 2  # a count is never known to within less
    return Discrepancies.of(names, statistics(table.labels), replicated)


def prior_sensitivity(log_prior: Array, values: Array) -> float:
    """Give the largest power-scaling sensitivity (Kallioinen et al. 2024) of (draw, ...) values."""
    from arviz_stats.base import array_stats

    log_prior, columns = log_prior[None], values.reshape(len(values), -1).T[:MOST_COLUMNS]
    if np.ptp(log_prior) < 1e-9 or not np.ptp(columns, axis=1).any():
        return 0.0
    weights = [np.exp(step * (log_prior - log_prior.mean())) for step in (-0.01, 0.01)]
    lower, upper = (masses / masses.sum() for masses in weights)
    varying = (column[None] for column in columns if np.ptp(column) > 0)
    return max(float(array_stats.power_scale_sense(c, lower, upper, 0.99, 1.01)) for c in varying)
