"""Measure how well a fitted model describes its table, and how much it owes to its priors.

A posterior predictive check computes some statistics of the table, and the same statistics of
*replicates*: tables simulated from the model. `checks.py` grades the differences.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayeslabels.arrays import Array, draw_categories
from bayeslabels.data.table import Table
from bayeslabels.inference.engine import REPLICATED_ROWS, REPLICATES

MAX_COLUMNS = 20  # features, labels or entries of a parameter that are checked, to bound the time
PROBABILITY_BINS = 5  # into which rows are sorted. The statistics' names call them fifths
MIN_LIMIT = 3  # standard deviations: a smaller discrepancy is never held against a model
POWER_STEP = 0.01  # the prior is raised to the powers 1 - and 1 + this, as is ArviZ's default


@dataclass(frozen=True)
class Discrepancies:
    """How far each statistic of a table is from the same statistic of its replicates.

    Attributes
    ----------
    names : list of str
        A description of each statistic.
    scores : (statistic,) array
        The distance from the replicates' mean, in their standard deviations.
    limit : float
        The size that the largest score exceeds in only 1% of replicates.
    """

    names: list[str]
    scores: Array
    limit: float

    @classmethod
    def of(cls, names: list[str], observed: Array, replicated: Array) -> Discrepancies:
        """Standardise the (statistic,) observed values by the (replicate, statistic) ones."""
        mean = replicated.mean(axis=0)
        sd = replicated.std(axis=0) + 1e-9

        largest_scores = np.abs((replicated - mean) / sd).max(axis=1, initial=0)
        limit = max(float(np.quantile(largest_scores, 0.99)), MIN_LIMIT)
        return cls(names, (observed - mean) / sd, limit)

    @property
    def are_too_large(self) -> bool:
        """Whether any score is beyond the limit."""
        return bool((np.abs(self.scores) > self.limit).any())


def feature_discrepancies(table: Table, replicates: Iterable[Array]) -> Discrepancies:
    """Compare each numeric column's skew and tails, and each pair's rank correlation.

    A replicate is a (row, feature) array. Its cells are ignored where the table has gaps.
    """
    evenly_spread = np.linspace(0, len(table.features) - 1, MAX_COLUMNS)
    columns = np.unique(evenly_spread.round().astype(int))
    is_numeric = columns < len(table.numbers)

    codes = table.items()
    all_values = np.concatenate([table.values(), np.where(codes < 0, np.nan, codes)]).T
    values = all_values[:, columns]
    has_value = ~np.isnan(values)

    observed = shape_statistics(values, has_value, is_numeric)
    replicated = [
        shape_statistics(replicate[:, columns], has_value, is_numeric) for replicate in replicates
    ]

    column_names = [str(table.features[column]) for column in columns]
    numeric_names = np.array(column_names)[is_numeric]
    names = [
        *(f"skew of {name}" for name in numeric_names),
        *(f"tails of {name}" for name in numeric_names),
        *(f"{first} with {second}" for first, second in combinations(column_names, 2)),
    ]
    return Discrepancies.of(names, observed, np.array(replicated))


def shape_statistics(values: Array, has_value: Array, is_numeric: Array) -> Array:
    """Return the skews, the kurtoses and the rank correlations of (row, column) values, end to end.

    The first two are on scales where they are closer to normal.
    """
    from scipy.stats import rankdata

    scores = standardise(values, has_value)[:, is_numeric]
    skews = np.arcsinh((scores**3).mean(axis=0))
    kurtoses = np.log((scores**4).mean(axis=0) + 1e-9)

    ranks = rankdata(np.where(has_value, values, np.inf), axis=0)
    ranks = standardise(ranks, has_value)
    pairs = np.triu_indices(values.shape[1], 1)
    correlations = (ranks.T @ ranks)[pairs] / len(values)
    return np.r_[skews, kurtoses, correlations]


def standardise(values: Array, has_value: Array) -> Array:
    """Give each column a mean of 0 and a variance of 1 over its values. Gaps become 0."""
    counts = np.maximum(has_value.sum(axis=0), 1)
    means = np.where(has_value, values, 0).sum(axis=0) / counts
    deviations = np.where(has_value, values - means, 0)
    sds = np.sqrt((deviations**2).sum(axis=0) / counts)
    return deviations / (sds + 1e-300)


def label_discrepancies(table: Table, predict: Callable[[Table], Array]) -> Discrepancies:
    """Compare how often each label is given, in bins of the probability that `predict` gives it.

    This checks the calibration of a model that describes the labels, and not the features.
    """
    rng = np.random.default_rng(0)
    labelled = table.take(np.flatnonzero((table.labels >= 0) & (table.weights > 0)))
    sample = labelled.individuals(REPLICATED_ROWS, rng)
    probabilities = predict(sample)

    # Of two labels, the second's counts follow from the first's.
    n_classes = len(table.classes)
    n_checked = 1 if n_classes == 2 else min(n_classes, MAX_COLUMNS)
    bins = []
    names = []
    for label in range(n_checked):
        order = np.argsort(probabilities[:, label])
        for number, rows in enumerate(np.array_split(order, PROBABILITY_BINS), start=1):
            bins.append((label, rows))
            names.append(f"label {sample.classes[label]}, fifth {number}")

    def count_in_bins(labels: Array) -> Array:
        return np.array([(labels[rows] == label).sum() for label, rows in bins], float)

    replicated = np.array(
        [count_in_bins(draw_categories(probabilities, rng)) for _ in range(REPLICATES)]
    )
    replicated += rng.normal(size=replicated.shape) / 2  # no count is known to within under a half
    return Discrepancies.of(names, count_in_bins(sample.labels), replicated)


def prior_sensitivity(log_prior: Array, values: Array) -> float:
    """Return the largest power-scaling sensitivity (Kallioinen et al. 2024) of (draw, ...) values.

    It is how far their posterior moves when the prior is raised to a power near 1. That is found
    by weighting the draws, each of which has its `log_prior`.
    """
    from arviz_stats.base import array_stats

    entries = values.reshape(len(values), -1).T[:MAX_COLUMNS]
    if np.ptp(log_prior) < 1e-9 or not np.ptp(entries, axis=1).any():
        return 0.0

    def importance_weights(power_change: float) -> Array:
        weights = np.exp(power_change * (log_prior - log_prior.mean()))
        return (weights / weights.sum())[None]  # ArviZ expects an axis of chains

    weaker = importance_weights(-POWER_STEP)
    stronger = importance_weights(POWER_STEP)
    sensitivities = [
        array_stats.power_scale_sense(entry[None], weaker, stronger, 1 - POWER_STEP, 1 + POWER_STEP)
        for entry in entries
        if np.ptp(entry) > 0
    ]
    return max(map(float, sensitivities))
