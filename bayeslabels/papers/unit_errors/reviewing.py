"""The review of unit errors: which cells are in a wrong unit, and why they look so.

The classes are error patterns, which say by what factor each cell of a row is off. A zero or
missing cell is never part of one. `corrections.py` and `impact.py` build on `UnitReviewer`.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.columns import as_numbers
from bayeslabels.errors import check_fraction
from bayeslabels.factors.unit_factors import CLEAN
from bayeslabels.papers.unit_errors.expectations import expected_ranges
from bayeslabels.papers.unit_errors.kmeans import MAX_ROWS, KMeans, summarise
from bayeslabels.papers.unit_errors.responsibilities import PatternResponsibilities
from bayeslabels.results.explanations import nearest, number
from bayeslabels.results.reviewing import FLAG_THRESHOLD, ModelReviewer, Ranking, interval_columns

MIN_UNSURE = 0.1  # a row whose `p_wrong` is between this
MAX_UNSURE = 0.9  # and this could go either way, as the findings say


def undo(values: Array, factors: Array) -> Array:
    """Divide by factors. For one such as 0.001, multiplying by 1000 avoids a rounding error."""
    inverse = np.round(1 / factors)
    has_whole_inverse = np.abs(inverse * factors - 1) < 1e-12
    return np.where(has_whole_inverse, values * inverse, values / factors)


class UnitReviewer(ModelReviewer):
    """Judges rows and cells by the probabilities of their error patterns."""

    @cached_property
    def patterns(self) -> PatternResponsibilities:
        """Each row's probabilities of the error patterns."""
        return PatternResponsibilities.of(self.record.terms, predictive=False)

    @property
    def mixture(self) -> Any:
        """The model's factors, which have more to them than those of other models."""
        return self.record.mixture

    @property
    def factor_values(self) -> Array:
        """The factor of each state of a cell. The first state is the right unit, with factor 1."""
        return self.mixture.labels.factors.values

    @cached_property
    def reported(self) -> Array:
        """The (row, column) values as they came. The table's own numbers are their logs."""
        return np.transpose([as_numbers(self.table.frame[name]) for name in self.table.numbers])

    @property
    def classes(self) -> pd.Index:
        return self.patterns.names

    @property
    def doubts_labels(self) -> bool:
        return True

    @cached_property
    def responsibilities(self) -> Array:
        return self.patterns.dense()

    def class_intervals(self, level: float) -> Array:
        return self.patterns.intervals(level)

    def p_wrong(self) -> Array:
        return self.patterns.p_wrong

    def p_wrong_interval(self) -> Array | None:
        return None if self.record.count == 1 else self.patterns.p_wrong_interval

    def p_most_probable(self) -> Array:
        _, probabilities = self.patterns.most_probable()
        return probabilities

    def p_cell_wrong(self, rows: Array | slice = slice(None)) -> Array:
        """Return the (row, column) probabilities that cells are in any wrong unit."""
        return self.patterns.cells[rows, :, 1:].sum(axis=2).clip(0, 1)

    def suggested_patterns(self) -> tuple[Array, Array]:
        """Return each row's suggested pattern and its probability. A flagged row's has an error."""
        return self.patterns.most_probable(self.p_wrong() > FLAG_THRESHOLD)

    @cached_property
    def suggested_factors(self) -> Array:
        """The (row, column) factors of the patterns that the review suggests."""
        suggested, _ = self.suggested_patterns()
        return self.factor_values[self.patterns.patterns[suggested]]

    def cell_factors(self, threshold: float = FLAG_THRESHOLD) -> Array:
        """Return each cell's factor: 1, unless a wrong one is more probable than `threshold`."""
        check_fraction("threshold", threshold)
        p_errors = self.patterns.cells[..., 1:]
        likeliest = self.factor_values[1 + p_errors.argmax(axis=2)]
        return np.where(p_errors.max(axis=2) > threshold, likeliest, 1.0)

    def rank(self) -> Ranking:
        p_wrong = self.p_wrong()
        suggested, p_suggested = self.suggested_patterns()

        columns = {"given": CLEAN, "suggested": self.classes[suggested].array, "p_wrong": p_wrong}
        interval = self.p_wrong_interval()
        if interval is not None:
            columns |= interval_columns(p_wrong, interval)
        columns["flagged"] = p_wrong > FLAG_THRESHOLD
        columns["p_suggested"] = p_suggested

        order = np.lexsort((-p_suggested, -p_wrong))
        return Ranking(pd.DataFrame(columns, self.table.index), order)

    def counts(self) -> dict[str, Any]:
        """Add the counts of unit errors.

        They are of empty cells (`gaps`), of rows with an error under each draw (`wrong`), of
        `cells` to correct, of rows that are then `changed`, and of `unsure` rows.
        """
        is_changed = self.cell_factors() != 1
        p_wrong = self.p_wrong()
        n_gaps = sum(np.isnan(logs).sum() for logs in self.table.numbers.values())

        # `wrong` is costly, and is quoted only where the model's error rate would mislead. A part
        # of a table must count it regardless, since another part may have gaps.
        counts_wrong = n_gaps or self.mixture.labels.whole_row_rate or self.record.is_part
        return super().counts() | {
            "gaps": n_gaps,
            "wrong": self.patterns.wrong_counts() if counts_wrong else None,
            "cells": is_changed.sum(),
            "changed": is_changed.any(axis=1).sum(),
            "unsure": ((p_wrong > MIN_UNSURE) & (p_wrong < MAX_UNSURE)).sum(),
        }

    @cached_property
    def corrected_logs(self) -> Array:
        """The (row, column) logs, with the suggested errors undone."""
        return self.table.values().T - np.log(self.suggested_factors)

    @property
    def sampled_rows(self) -> Array:
        """Evenly spaced rows, few enough to summarise and to search."""
        n_rows = len(self.table)
        return np.arange(0, n_rows, 1 + n_rows // MAX_ROWS)

    @cached_property
    def corrected_moments(self) -> KMeans:
        """The centre and the covariance of `corrected_logs`."""
        rows = self.sampled_rows
        return summarise(self.corrected_logs[rows], self.table.weights[rows] + 1e-12)

    def describe_cells(self, rows: Array) -> dict[str, Array]:
        """Return what an explanation says of each (row, column) cell.

        `low` and `high` are the range that the row's other columns lead one to expect.
        """
        values = self.reported[rows]
        sizes = expected_ranges(self.corrected_logs[rows], self.corrected_moments)
        low, high = np.sort(sizes * np.sign(values), axis=0)
        return {
            "value": values,
            "low": low,
            "high": high,
            "corrected": undo(values, self.suggested_factors[rows]),
            "p_wrong": self.p_cell_wrong(rows),
        }

    def values(self, rows: Array) -> pd.DataFrame:
        return pd.DataFrame(self.reported[rows], self.table.index[rows], self.table.features)

    def reasons(self, rows: Array) -> list[str]:
        """Hold each row's most doubtful cell against the range that was expected of it."""
        cells = self.describe_cells(rows)
        names = self.table.features
        source = "the other columns suggest" if len(names) > 1 else "most values are"

        reasons = []
        for index, factors in enumerate(self.suggested_factors[rows]):
            # A cell that is to be corrected goes before any that is not.
            is_corrected = factors != 1
            p_wrong = cells["p_wrong"][index]
            column = np.where(is_corrected, 1 + p_wrong, p_wrong).argmax()
            value, low, high, corrected = (
                number(cells[name][index, column]) for name in ("value", "low", "high", "corrected")
            )
            if low == "nan":
                reasons.append("")
                continue

            reason = f"Its {names[column]} is {value}, where {source} {low} to {high}."
            if is_corrected[column]:
                reason += f" Corrected, it is {corrected}."
            reasons.append(reason)
        return reasons

    def feature_tables(self, rows: Array, max_features: int | None) -> list[pd.DataFrame]:
        """Tabulate each row's cells, the most doubtful first."""
        cells = self.describe_cells(rows)
        features = pd.Index(self.table.features, name="feature")

        tables = []
        for index in range(len(rows)):
            table = pd.DataFrame({name: values[index] for name, values in cells.items()}, features)
            table = table.sort_values("p_wrong", ascending=False, kind="stable")
            tables.append(table[:max_features])
        return tables

    def neighbours(self, rows: Array) -> Array:
        """Return the (row, neighbour) positions of the rows that are nearest once corrected."""
        moments = self.corrected_moments
        candidates = self.sampled_rows
        logs = self.corrected_logs[np.r_[rows, candidates]]
        standardised = (logs - moments.centre) / np.sqrt(np.diag(moments.covariance))
        return nearest(np.nan_to_num(standardised), rows, candidates)
