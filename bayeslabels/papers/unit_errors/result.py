"""The results of `UnitErrors`."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, central_interval, select
from bayeslabels.engines.dask.rowwise import (
    SHOWN_ROWS,
    by_partition,
    each_part,
    row_method,
)
from bayeslabels.errors import InputError, check_choice, check_share
from bayeslabels.factors.unit_factors import CLEAN
from bayeslabels.papers.unit_errors import checks as unit_checks
from bayeslabels.papers.unit_errors.responsibilities import PatternResponsibilities, total_draws
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results.base import interval_columns
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.fit import Fit
from bayeslabels.results.maxima import other_maxima
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import LEVEL, PARTITION_DRAWS
from bayeslabels.tables.columns import as_numbers
from bayeslabels.tables.table import logs_of, read_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIT_REPLICATES = 400


def undo(values: Array, factors: Array) -> Array:
    """Divide by factors. For one such as 0.001, multiplying by 1000 avoids a rounding error."""
    inverse = np.round(1 / factors)
    return np.where(np.abs(inverse * factors - 1) < 1e-12, values * inverse, values / factors)


class UnitMethods(Estimate):
    """Which cells are in the wrong unit, and what that does to the totals.

    The classes are error patterns. A zero or missing cell is never part of one.
    """

    _misfit_advice = "The logs are not of the fitted shape. Set density and components to 'auto'."

    @cached_property
    def _patterns(self) -> PatternResponsibilities:
        return PatternResponsibilities.of(self.record.terms, predictive=False)

    @property
    def _classes(self) -> pd.Index:
        return self._patterns.names

    @property
    def _mixture(self) -> Any:
        return self.record.mixture

    @cached_property
    def _reported(self) -> Array:
        """The (row, column) values as they came."""
        return np.transpose([as_numbers(self._table.frame[name]) for name in self._table.numbers])

    @cached_property
    def _responsibilities(self) -> Array:
        return self._patterns.dense()

    def _intervals(self, level: float) -> Array:
        return self._patterns.intervals(level)

    def _doubt(self) -> Array:
        return self._patterns.p_wrong

    def _review(self) -> tuple[pd.DataFrame, Array]:
        patterns = self._patterns
        best, support = patterns.most_probable(patterns.p_wrong > 0.5)
        columns = {
            "given": CLEAN,
            "suggested": patterns.names[best].array,
            "p_wrong": patterns.p_wrong,
        }
        if self.record.count > 1:
            columns |= interval_columns(patterns.p_wrong, patterns.p_wrong_interval)
        columns |= {"flagged": patterns.p_wrong > 0.5, "p_suggested": support}
        return pd.DataFrame(columns, self._table.index), np.lexsort((-support, -patterns.p_wrong))

    @row_method
    def predict_proba(self, new: Any, label: Any = None) -> pd.DataFrame:
        """Give the probability of each error pattern for new rows."""
        if label is not None:
            raise InputError("Unit errors have no labels. Drop the label argument.")
        table = logs_of(self._table.encode(new))
        patterns = PatternResponsibilities.of(self.record.terms.on(table), predictive=True)
        return pd.DataFrame(patterns.dense(), table.index, patterns.names)

    @property
    @row_method
    def cell_probabilities(self) -> pd.DataFrame:
        """The probability that each cell is in a wrong unit, as rows x features."""
        wrong = self._patterns.cells[..., 1:].sum(axis=2).clip(0, 1)
        return pd.DataFrame(wrong, self._table.index, self._table.features)

    def _decisions(self, threshold: float) -> tuple[Array, Array]:
        """Give each cell's factor, 1 unless a wrong one is more probable than `threshold`."""
        check_share("threshold", threshold)
        wrong = self._patterns.cells[..., 1:]
        factors = self._mixture.labels.factors.values[1 + wrong.argmax(axis=2)]
        return np.where(wrong.max(axis=2) > threshold, factors, 1.0), wrong.max(axis=2).clip(0, 1)

    @row_method
    def corrected(self, threshold: float = 0.5) -> pd.DataFrame:
        """Copy the table, undoing each error whose probability is above `threshold`.

        Every other cell is untouched. A column of integers becomes floats only if it has to, or
        if it is in a Dask DataFrame, whose partitions must agree.
        """
        factors, frame = self._decisions(threshold)[0], self._table.frame.copy()
        for column, name in enumerate(self._table.numbers):
            if (changed := factors[:, column] != 1).any() or self.record.is_part:
                old, new = frame[name], undo(self._reported[:, column], factors[:, column])
                with np.errstate(invalid="ignore", over="ignore"):
                    stays = isinstance(old.dtype, np.dtype) and old.dtype.kind in "iu"
                    stays = (
                        stays and not self.record.is_part and (new.astype(old.dtype) == new).all()
                    )
                nullable = not isinstance(old.dtype, np.dtype) and old.dtype.kind in "iuf"
                kind = old.dtype if stays else "Float64" if nullable else float
                frame[name] = pd.Series(
                    np.where(changed, new, self._reported[:, column]), old.index
                ).astype(kind)
        return frame

    @row_method
    def changes(self, threshold: float = 0.5) -> pd.DataFrame:
        """Log what `corrected` changes: `column`, `old`, `new`, `factor` and `probability`."""
        log, rows = self._changes(threshold)
        return log.set_axis(self._table.index[rows])

    def _changes(self, threshold: float) -> tuple[pd.DataFrame, Array]:
        factors, probabilities = self._decisions(threshold)
        cells = np.nonzero(factors != 1)
        log = {
            "column": pd.Index(self._table.features, tupleize_cols=False)[cells[1]],
            "old": self._reported[cells],
            "new": undo(self._reported[cells], factors[cells]),
            "factor": factors[cells],
            "probability": probabilities[cells],
        }
        return pd.DataFrame(log), cells[0]

    def impact(self, weights: Any = None, by: str = "column", level: float = LEVEL) -> pd.DataFrame:
        """Say what the errors do to each column's total, or which rows matter most.

        Parameters
        ----------
        weights : column name or (rows,) array, optional
            Survey weights. They multiply the model's frequencies.
        by : {"column", "row"}

        Returns
        -------
        DataFrame
            By column: the total `before`, `after` `corrected()`, its `expected` true value, and
            the `low` and `high` ends of its interval. A fit's interval takes the parameters as
            known. By row, whom to call first: the largest `effect` expected on any total, as a
            share of that total (signs ignored); its `column` and `expected_change`; the `risk`
            that is left in that cell after `corrected()`, as a share too; and `p_wrong`.
        """
        check_choice("by", by, ("column", "row"))
        check_share("level", level)
        sums = np.sum(
            each_part(self, partial(UnitMethods._totals, weights=weights, drawn=by == "column")),
            axis=0,
        )
        if by == "row":
            return by_partition(self, partial(UnitMethods._ranking, weights=weights, sizes=sums[0]))
        return self._impact(sums, level)

    def _amounts(self, weights: Any) -> tuple[Array, Array]:
        """Give each cell's weighted value as reported, and as expected."""
        table, factors = self._table, self._mixture.labels.factors.values
        counted = table.weights * read_weights(table.frame, weights)
        values = np.where(np.isnan(table.values().T), 0, self._reported) * counted[:, None]
        return values, values * (self._patterns.cells @ (1 / factors))

    def _totals(self, weights: Any, drawn: bool = True) -> Array:
        """Sum each column: its expected size, before, after, expected, and then any draws."""
        (values, expected), record = self._amounts(weights), self.record
        after = undo(values, self._decisions(0.5)[0])
        sums = np.sum([np.abs(expected), values, after, expected], axis=1)
        if not drawn:
            return sums
        terms = record.terms
        if record.count == 1:
            copies = np.zeros(PARTITION_DRAWS if record.is_part else FIT_REPLICATES, int)
            terms = record.definition.log_terms(select(record.draws, copies), None)
        return np.concatenate([sums, total_draws(terms, values)])

    def _impact(self, sums: Array, level: float = LEVEL) -> pd.DataFrame:
        return pd.DataFrame(
            np.concatenate([sums[1:4], central_interval(sums[4:], level)]).T,
            pd.Index(self._table.features, name="column", tupleize_cols=False),
            ["before", "after", "expected", "low", "high"],
        )

    def _ranking(self, weights: Any, sizes: Array) -> pd.DataFrame:
        table, factors = self._table, self._mixture.labels.factors.values
        (values, expected), cells = self._amounts(weights), self._patterns.cells
        scale, chosen = np.abs(values) / np.maximum(sizes, 1e-300), self._decisions(0.5)[0]
        effects = scale * (cells @ np.abs(1 / factors - 1))
        risks = scale * (cells * np.abs(1 / factors - 1 / chosen[..., None])).sum(axis=2)
        top = np.arange(len(table)), effects.argmax(axis=1)
        ranking = {
            "effect": effects[top],
            "column": pd.Index(table.features, tupleize_cols=False)[top[1]].array,
            "expected_change": (expected - values)[top],
            "risk": risks[top],
            "p_wrong": self._doubt(),
        }
        return pd.DataFrame(ranking, table.index).iloc[np.argsort(-effects[top], kind="stable")]

    def plot_patterns(self, x: Any = None, y: Any = None, ax: Axes | None = None) -> Axes:
        """Scatter two columns on log scales, by pattern, over the fitted density's contours.

        By default they are the two with most errors. A single column gets a histogram.
        """
        from bayeslabels.papers.unit_errors import plots as unit_plots

        factors, patterns = self._mixture.labels.factors, self._patterns
        states = patterns.patterns[patterns.most_probable()[0]]
        return unit_plots.patterns(self._table, factors, states, self.record.means, (x, y), ax)

    def _cautions(self) -> list[str]:
        labels, kmeans = self._mixture.labels, self._mixture.kmeans
        rates = self.record.means["cell_error_rate"]
        return [
            *super()._cautions(),
            *unit_checks.lacks_a_corner(labels.factors),
            *unit_checks.coinciding_components(labels.factors, self.record.means),
            *unit_checks.doubtful_majority(labels.factors, kmeans, rates, labels.anchored),
        ]

    def _checks(self) -> list[Check]:
        rivals = other_maxima(self.record, self._has_priors)
        return [*super()._checks(), checks.assumptions(self._cautions()), *rivals]

    def _heading(self) -> str:
        return "Unit errors"

    def _saved_columns(self) -> list[Any]:
        return list(self._table.frame.columns)

    def _support(self) -> Array:
        return self._patterns.most_probable()[1]

    def _count(self) -> dict[str, Any]:
        changed, p_wrong = self._decisions(0.5)[0] != 1, self._doubt()
        return super()._count() | {
            "cells": changed.sum(),
            "changed": changed.any(axis=1).sum(),
            "unsure": ((p_wrong > 0.1) & (p_wrong < 0.9)).sum(),
        }

    def _excerpt(self) -> dict[str, Any]:
        log, rows = self._changes(0.5)
        changes = self._located(log[:SHOWN_ROWS], rows[:SHOWN_ROWS])
        return super()._excerpt() | {"changes": changes, "totals": self._totals(None)}

    def _sections(self) -> list[Section]:
        changes, cells = self._digest["changes"], self._counts["cells"]
        totals = self._impact(self._digest["totals"]).reset_index()
        contours = "Each row under its most probable pattern, with the fitted density."
        return [
            Section(
                "Totals",
                "Each column's total as reported and as corrected, with a 90% interval.",
                totals,
            ),
            Section("Changes", f"The first {len(changes)} of {cells:,} corrections.", changes),
            Section("Patterns", contours, drawings=[self.plot_patterns]),
            *self._selection_section(),
        ]

    def _findings(self) -> list[str]:
        cells, rows, unsure = (self._counts[name] for name in ("cells", "changed", "unsure"))
        anchored = self._mixture.labels.anchored
        assumed = "most of each column is in the right unit"
        if anchored.any():
            rest = "" if anchored.all() else ", and in other columns the majority"
            assumed = f"values near the given typical ones are right{rest}"
        return [
            f"Estimated share of rows with a unit error: {self._with_interval('error_rate')}.",
            f"Cells to correct: {cells:,}, in {rows:,} rows. Rows that could go "
            f"either way (probability 0.1 to 0.9): {unsure:,}.",
            f"Assumption: {assumed}.",
        ]


class UnitFit(UnitMethods, Fit):
    """A fit of unit errors."""


class UnitPosterior(UnitMethods, Posterior):
    """A posterior of unit errors."""
