"""What unit errors do to each column's total, and which respondents to call about them.

Throughout, `weights` are survey weights as the user gave them: a column's name, an array or None.
They multiply the frequencies that the model was fitted with.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, central_interval, select
from bayeslabels.data.table import Table, read_weights
from bayeslabels.papers.unit_errors.responsibilities import total_draws
from bayeslabels.papers.unit_errors.reviewing import UnitReviewer, undo
from bayeslabels.results.base import Result, reviewer_of
from bayeslabels.results.fit_uncertainty import NORMAL_DRAWS
from bayeslabels.results.large_tables import by_partition, each_part
from bayeslabels.results.record import LEVEL, MAX_PARTITION_DRAWS
from bayeslabels.results.true_classes import true_classes_of

# The rows of what `column_sums` returns. It is one array, so that it can be added up and saved.
SIZE = 0  # the expected true values, with their signs ignored
BEFORE = 1  # the values as reported
AFTER = 2  # the values as corrected
EXPECTED = 3  # the expected true values
DRAWS = slice(4, None)  # draws of the true values


class RowErrors(NamedTuple):
    """Each row's errors, in input order, as fractions of the columns' sizes."""

    table: pd.DataFrame  # the columns of `impact(by="row")`
    effects: Array  # the (row, column) expected errors of the values as reported
    risks: Array  # the (row, column) expected errors of the values as corrected


def impact_by_column(result: Result, weights: Any, level: float) -> pd.DataFrame:
    """Tabulate each column's total before and after the corrections, with an interval."""
    sums = np.sum(each_part(result, partial(column_sums, weights=weights)), axis=0)
    return totals_table(result.record.table, sums, level)


def impact_by_row(result: Result, weights: Any) -> pd.DataFrame:
    """List the rows by their largest expected effect on any total."""
    sizes = np.sum(each_part(result, partial(column_sizes, weights=weights)), axis=0)
    return by_partition(result, partial(rank_by_effect, weights=weights, sizes=sizes))


def calls_needed(result: Result, weights: Any, remaining: float, corrected: bool) -> pd.DataFrame:
    """List the rows to call, until no total's expected error is above the fraction `remaining`.

    `corrected` says that the rows that are not called take the model's corrections.
    """
    table, effects, risks = row_errors(reviewer_of(result), weights, column_sizes(result, weights))
    errors = risks if corrected else effects
    order = np.argsort(-errors.max(axis=1), kind="stable")

    # Before each call, what is left is the error of that row and of all later ones.
    left_before = errors[order[::-1]].cumsum(axis=0).max(axis=1)[::-1]
    left_after = np.append(left_before[1:], 0)

    n_calls = np.count_nonzero(left_before > remaining)
    return table.iloc[order[:n_calls]].assign(remaining=left_after[:n_calls])


def describe_calls(calls: int, if_corrected: int, remaining: float) -> str:
    """Say how many calls are needed, without and with the model's corrections."""
    return (
        f"Calls needed to leave under {100 * remaining:g}% of each total wrong, on average: "
        f"{calls:,}, or {if_corrected:,} if the other rows take the model's corrections."
    )


def weighted_values(reviewer: UnitReviewer, weights: Any) -> tuple[Array, Array]:
    """Return what each (row, column) cell adds to its total: as reported, and as expected."""
    table = reviewer.table
    row_weights = table.weights * read_weights(table.frame, weights)
    is_empty = np.isnan(table.values().T)

    reported = np.where(is_empty, 0, reviewer.reported) * row_weights[:, None]
    expected = reported * (reviewer.patterns.cells @ (1 / reviewer.factor_values))
    return reported, expected


def column_sizes(result: Result, weights: Any) -> Array:
    """Add up each column's expected values over the rows at hand, with their signs ignored."""
    _, expected = weighted_values(reviewer_of(result), weights)
    return np.abs(expected).sum(axis=0)


def column_sums(result: Result, weights: Any = None) -> Array:
    """Add up each column over the rows at hand, in the ways that `SIZE` to `DRAWS` name."""
    record = result.record
    reviewer = reviewer_of(result)
    reported, expected = weighted_values(reviewer, weights)
    corrected = undo(reported, reviewer.cell_factors())
    sums = np.sum([np.abs(expected), reported, corrected, expected], axis=1)

    terms = record.terms
    if record.count == 1:
        terms = record.engine.log_terms(draws_or_copies(result), None)
    return np.concatenate([sums, total_draws(terms, reported)])


def draws_or_copies(fit: Any) -> Params:
    """Give the draws from a fit's normal approximation, or else as many copies of the fit.

    One part of a large table has no such draws, and its many rows leave little doubt. Nor has a
    model that is too large for the approximation.
    """
    draws = true_classes_of(fit).parameters()
    if draws is not None:
        return draws
    count = MAX_PARTITION_DRAWS if fit.record.is_part else NORMAL_DRAWS
    return select(fit.record.draws, np.zeros(count, int))


def totals_table(table: Table, sums: Array, level: float = LEVEL) -> pd.DataFrame:
    """Lay out the `column_sums` of all rows, with one row for each column."""
    low, high = central_interval(sums[DRAWS], level)
    columns = {
        "before": sums[BEFORE],
        "after": sums[AFTER],
        "expected": sums[EXPECTED],
        "low": low,
        "high": high,
    }
    return pd.DataFrame(columns, pd.Index(table.features, name="column", tupleize_cols=False))


def rank_by_effect(result: Result, weights: Any, sizes: Array) -> pd.DataFrame:
    """List the rows at hand by their largest expected effect on totals of the given sizes."""
    table = row_errors(reviewer_of(result), weights, sizes).table
    return table.iloc[np.argsort(-table["effect"].to_numpy(), kind="stable")]


def row_errors(reviewer: UnitReviewer, weights: Any, sizes: Array) -> RowErrors:
    """Work out each cell's expected error, as a fraction of its column's size."""
    reported, expected = weighted_values(reviewer, weights)
    fractions = np.abs(reported) / np.maximum(sizes, 1e-300)

    # In each state, a cell's true value is its reported one times a multiplier.
    p_states = reviewer.patterns.cells
    true_multipliers = 1 / reviewer.factor_values
    applied_multipliers = 1 / reviewer.cell_factors()[..., None]
    effects = fractions * (p_states @ np.abs(true_multipliers - 1))
    risks = fractions * (p_states * np.abs(true_multipliers - applied_multipliers)).sum(axis=2)

    table = reviewer.table
    rows = np.arange(len(table))
    worst = effects.argmax(axis=1)
    columns = {
        "effect": effects[rows, worst],
        "column": pd.Index(table.features, tupleize_cols=False)[worst].array,
        "expected_change": (expected - reported)[rows, worst],
        "risk": risks[rows, worst],
        "p_wrong": reviewer.p_wrong(),
    }
    return RowErrors(pd.DataFrame(columns, table.index), effects, risks)
