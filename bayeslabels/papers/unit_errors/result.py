"""The results of `UnitErrors`, whose classes are patterns of errors in a row's cells.

The work is done in `reviewing.py` (which cells are wrong), `corrections.py` (the corrected table),
`impact.py` (totals and calls) and `outline.py` (what the results warn of, check and report).
"""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeslabels.data.table import logs_of
from bayeslabels.errors import InputError, check_choice, check_fraction
from bayeslabels.papers.unit_errors import corrections
from bayeslabels.papers.unit_errors.impact import (
    calls_needed,
    describe_calls,
    impact_by_column,
    impact_by_row,
)
from bayeslabels.papers.unit_errors.outline import make_outline
from bayeslabels.papers.unit_errors.responsibilities import PatternResponsibilities
from bayeslabels.papers.unit_errors.reviewing import UnitReviewer
from bayeslabels.papers.unit_errors.true_classes import PatternClasses
from bayeslabels.results.base import Result
from bayeslabels.results.fit import Fit
from bayeslabels.results.large_tables import row_method
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import LEVEL, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["UnitFit", "UnitMethods", "UnitPosterior", "describe_calls"]


class UnitMethods(Result):
    """What a fit and a posterior of unit errors share."""

    record: Record
    _outline = make_outline()
    _reviewer_type = UnitReviewer
    _true_classes_type = PatternClasses

    @property
    @row_method
    def cell_probabilities(self) -> pd.DataFrame:
        """The probability that each cell is in a wrong unit, as rows x features."""
        table = self.record.table
        return pd.DataFrame(self._reviewer.p_cell_wrong(), table.index, table.features)

    @row_method
    def predict_proba(self, new: Any, label: Any = None) -> pd.DataFrame:
        """Give the probability of each error pattern for new rows.

        Parameters
        ----------
        new : frame, array or mapping
            The rows. Their columns are matched to the features by name.
        label : None
            Unit errors have no labels, so any other value is refused.

        Returns
        -------
        DataFrame
            One row for each new row, and one column for each pattern.
        """
        if label is not None:
            raise InputError("Unit errors have no labels. Drop the label argument.")

        table = logs_of(self.record.table.encode(new))
        patterns = PatternResponsibilities.of(self.record.terms.on(table), predictive=True)
        return pd.DataFrame(patterns.dense(), table.index, patterns.names)

    def corrected(self, threshold: Any = 0.5, decisions: Any = None) -> pd.DataFrame:  # type: ignore[override]
        """Copy the table, with its probable unit errors undone.

        Parameters
        ----------
        threshold : float
            Undo each error whose probability is above this.
        decisions : file name, frame, Series or dict, or a list of those
            A reviewer's, which overrule the model for their rows: change takes the suggestion,
            and keep and unsure leave the row as it came. They may stand in `threshold`'s place.

        Returns
        -------
        DataFrame
            The table, in which every other cell is untouched. A column of integers becomes floats
            only if it has to, or if it is in a Dask DataFrame, whose parts must agree.
        """
        return corrections.tabulate(self, corrections.corrected_frame, threshold, decisions)

    def changes(self, threshold: Any = 0.5, decisions: Any = None) -> pd.DataFrame:  # type: ignore[override]
        """Log what `corrected` changes.

        Parameters
        ----------
        threshold : float
            Undo each error whose probability is above this.
        decisions : file name, frame, Series or dict, or a list of those
            A reviewer's, as for `corrected`.

        Returns
        -------
        DataFrame
            For each changed cell: its `column`, its `old` and `new` value, the `factor` that it
            was off by, and the `probability` of that.
        """
        return corrections.tabulate(self, corrections.change_log, threshold, decisions)

    def impact(self, weights: Any = None, by: str = "column", level: float = LEVEL) -> pd.DataFrame:
        """Say what the errors do to each column's total, or which rows matter most.

        Parameters
        ----------
        weights : column name or (rows,) array, optional
            Survey weights. They multiply the model's frequencies.
        by : {"column", "row"}
            What the rows of the answer are.
        level : float
            The probability that a column's interval holds its true total.

        Returns
        -------
        DataFrame
            By column: the total `before`, `after` `corrected()`, its `expected` true value, and
            the `low` and `high` ends of its interval. A fit draws the parameters from their
            normal approximation.
            By row, whom to call first: the largest `effect` expected on any total, as a
            share of that total (signs ignored); its `column` and `expected_change`; the `risk`
            that is left in that cell after `corrected()`, as a share too; and `p_wrong`.
        """
        check_choice("by", by, ("column", "row"))
        check_fraction("level", level)
        if by == "row":
            return impact_by_row(self, weights)
        return impact_by_column(self, weights, level)

    def calls(
        self, weights: Any = None, remaining: float = 0.01, corrected: bool = False
    ) -> pd.DataFrame:
        """List whom to call, until the error that is expected to remain is small.

        Parameters
        ----------
        weights : column name or (rows,) array, optional
            Survey weights.
        remaining : float
            The share of any column's total that may stay wrong. Signs are ignored, so errors do
            not cancel.
        corrected : bool
            Whether the rows that are not called get the model's corrections. By default they stay
            as reported.

        Returns
        -------
        DataFrame
            One row for each call that is needed, the largest expected effect first. It has the
            columns of `impact(by="row")`, and the share that is `remaining` after that call.
        """
        check_fraction("remaining", remaining)
        self.record.table.require_memory("calls()", "Use impact(by='row').")
        return calls_needed(self, weights, remaining, corrected)

    def plot_patterns(self, x: Any = None, y: Any = None, ax: Axes | None = None) -> Axes:
        """Scatter two columns on log scales, by pattern, over the fitted density's contours.

        A single column gets a histogram. A density of the user's own gets no contours.

        Parameters
        ----------
        x, y : column name, optional
            The columns to draw. By default, those with most errors.
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from bayeslabels.papers.unit_errors import plots

        record = self.record
        patterns = self._reviewer.patterns
        most_probable, _ = patterns.most_probable()
        states = patterns.patterns[most_probable]

        factors = self._reviewer.mixture.labels.factors
        params = record.means if record.mixture.density.is_normal else None
        return plots.patterns(record.table, factors, states, params, (x, y), ax)

    def report(
        self,
        path: str | os.PathLike[str] = "report.html",
        weights: Any = None,
        remaining: float = 0.01,
    ) -> Path:
        """Write one HTML page that opens offline: the errors, the totals, whom to call, the checks.

        Parameters
        ----------
        path : str or path
            The file to write.
        weights : column name or (rows,) array, optional
            Survey weights, for the totals and the calls.
        remaining : float
            The share of any column's total that the calls may leave wrong. See `calls`.

        Returns
        -------
        Path
            The file that was written.
        """
        outline = make_outline(weights, remaining)
        return self._write(Path(path), partial(self._write_report, outline))

    def _saved_columns(self) -> list[Any]:
        """Keep every column, since `corrected` needs the values as they came."""
        return list(self.record.table.frame.columns)


class UnitFit(UnitMethods, Fit):
    """A fit of unit errors."""


class UnitPosterior(UnitMethods, Posterior):
    """A posterior of unit errors."""
