"""Error rates of any classifier by resampling: apparent, leave-one-out and bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, warn

type Classifier = Callable[[Table, Table], Array]
"""Fits to the first table, and gives the classes that it predicts for the second's rows."""


def bootstrap_weights(table: Table, rng: np.random.Generator) -> Array:
    """Resample the individuals within each label group, keeping its size."""
    weights = np.zeros(len(table))
    for group in np.flatnonzero(table.group_totals):
        members, total = table.groups == group, table.group_totals[group]
        count = max(1, round(total))
        weights[members] = rng.multinomial(count, table.weights[members] / total) * total / count
    return weights


def error_rates(
    table: Table,
    classify: Classifier,
    bootstrap: int,
    leave_one_out: bool,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Tabulate, by given label and overall, the share of individuals that a rule gets wrong."""
    count, failures = len(table.classes), []

    def by_group(wrong: Array, weights: Array) -> Array:
        errors = np.bincount(table.labels + 1, wrong * weights, minlength=count + 1)[1:]
        return np.append(errors / table.class_totals, errors.sum() / table.class_totals.sum())

    def mistakes(weights: Array, rows: Table) -> Array | None:
        try:
            return classify(replace(table, weights=weights), rows) != rows.labels
        except InputError as failure:
            failures.append(failure)
            return None

    apparent = by_group(classify(table, table) != table.labels, table.weights)
    columns = {"apparent": apparent}
    if leave_one_out:
        wrong = np.zeros(len(table))
        for row in np.flatnonzero((table.labels >= 0) & (table.weights > 0)):
            weights = table.weights.copy()
            weights[row] = max(weights[row] - 1, 0)
            missed = mistakes(weights, table.take(np.array([row])))
            wrong[row] = 1 if missed is None else missed[0]
        columns["leave_one_out"] = by_group(wrong, table.weights)
    if bootstrap:
        optimism = []
        for weights in (bootstrap_weights(table, rng) for _ in range(bootstrap)):
            if (missed := mistakes(weights, table)) is not None:
                optimism.append(by_group(missed, table.weights) - by_group(missed, weights))
        if not optimism:
            raise InputError(f"No bootstrap sample could be fitted. {failures[-1]}")
        columns["bootstrap"] = (apparent + np.mean(optimism, axis=0)).clip(0, 1)
    if failures:
        warn(
            f"{len(failures)} refits failed. A row left out then counts as an error, and a "
            f"bootstrap sample is skipped. {failures[0]}"
        )
    return pd.DataFrame(columns, [*table.classes, "overall"])
