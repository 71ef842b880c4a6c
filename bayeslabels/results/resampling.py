"""Estimate the error rate of any classifier by refitting it to resampled rows.

The *apparent* rate, on the rows that the classifier was fitted to, is too low. Leave-one-out scores
each individual by a fit without it. The bootstrap adds to the apparent rate its mean *optimism*:
how much better a fit to a resample does on that resample than on the table (Efron 1983).

A resample is the same table with other weights, so no rows are copied.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, warn

type Classifier = Callable[[Table, Table], Array]
"""Fits to the first table, and gives the classes that it predicts for the second's rows."""


def error_rates(
    table: Table,
    classify: Classifier,
    bootstrap: int,
    leave_one_out: bool,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Tabulate the fraction of individuals that a rule gets wrong, by given label and overall.

    The columns are `apparent`, then `leave_one_out` if it is asked for, and `bootstrap` if that
    number of resamples is above 0.
    """
    refits = Refits(table, classify)
    apparent = rates_by_label(table, classify(table, table) != table.labels, table.weights)
    columns = {"apparent": apparent}

    if leave_one_out:
        columns["leave_one_out"] = leave_one_out_rates(refits)
    if bootstrap:
        columns["bootstrap"] = (apparent + mean_optimism(refits, bootstrap, rng)).clip(0, 1)

    if refits.failures:
        warn(
            f"{len(refits.failures)} refits failed. A row left out then counts as an error, and a "
            f"bootstrap sample is skipped. {refits.failures[0]}"
        )
    return pd.DataFrame(columns, index=[*table.classes, "overall"])


@dataclass
class Refits:
    """Fits a classifier to a table under other weights, and keeps the errors of fits that fail."""

    table: Table
    classify: Classifier
    failures: list[InputError] = field(default_factory=list)

    def mistakes(self, weights: Array, test_rows: Table) -> Array | None:
        """Return which test rows a fit with these weights gets wrong, or None if it fails."""
        try:
            predicted = self.classify(replace(self.table, weights=weights), test_rows)
        except InputError as failure:
            self.failures.append(failure)
            return None
        return predicted != test_rows.labels


def rates_by_label(table: Table, is_wrong: Array, weights: Array) -> Array:
    """Return the weighted error rate of each label, followed by that of all labelled rows."""
    n_bins = len(table.classes) + 1  # the first takes the rows without a label, and is dropped
    errors = np.bincount(table.labels + 1, np.where(is_wrong, weights, 0), minlength=n_bins)[1:]
    return np.append(errors / table.class_totals, errors.sum() / table.class_totals.sum())


def leave_one_out_rates(refits: Refits) -> Array:
    """Return the error rates when each row is classified by a fit without one individual of it."""
    table = refits.table
    is_wrong = np.zeros(len(table), bool)

    for row in np.flatnonzero((table.labels >= 0) & (table.weights > 0)):
        weights = table.weights.copy()
        weights[row] = max(weights[row] - 1, 0)
        mistakes = refits.mistakes(weights, table.take(np.array([row])))
        is_wrong[row] = mistakes is None or mistakes[0]
    return rates_by_label(table, is_wrong, table.weights)


def mean_optimism(refits: Refits, n_resamples: int, rng: np.random.Generator) -> Array:
    """Return how far the error rates on the table exceed those on the resample that was fitted."""
    table = refits.table
    optimism = []

    for _ in range(n_resamples):
        weights = bootstrap_weights(table, rng)
        is_wrong = refits.mistakes(weights, table)
        if is_wrong is not None:
            on_table = rates_by_label(table, is_wrong, table.weights)
            on_resample = rates_by_label(table, is_wrong, weights)
            optimism.append(on_table - on_resample)

    if not optimism:
        raise InputError(f"No bootstrap sample could be fitted. {refits.failures[-1]}")
    return np.mean(optimism, axis=0)


def bootstrap_weights(table: Table, rng: np.random.Generator) -> Array:
    """Return the rows' weights in a resample of individuals. Each label group keeps its total."""
    weights = np.zeros(len(table))

    for group in np.flatnonzero(table.group_totals):
        in_group = table.groups == group
        total = table.group_totals[group]
        n_individuals = max(1, round(total))
        counts = rng.multinomial(n_individuals, table.weights[in_group] / total)
        weights[in_group] = counts * total / n_individuals
    return weights
