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

from bayeslabels.data.new_rows import encode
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
        """The probability that each value is in a wrong unit.

        It is a DataFrame with the table's rows, and a column for each feature.
        """
        table = self.record.table
        return pd.DataFrame(self._reviewer.p_cell_wrong(), table.index, table.features)

    @row_method
    def predict_proba(self, new: Any, label: Any = None) -> pd.DataFrame:
        """Give the probability of each pattern of errors for new rows.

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

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["flipper_length_mm", "body_mass_g"]].dropna()
        >>> birds.loc[[10, 200], "body_mass_g"] *= 1000  # weighed in milligrams
        >>> fit = bl.UnitErrors(birds, factor=1000).fit()
        >>> new = {"flipper_length_mm": [190, 190], "body_mass_g": [3700, 3_700_000]}
        >>> fit.predict_proba(new)[["none", "body_mass_g x1000"]].round(2)
           none  body_mass_g x1000
        0   1.0                0.0
        1   0.0                1.0
        """
        if label is not None:
            raise InputError("Unit errors have no labels. Drop the label argument.")

        table = logs_of(encode(self.record.table, new))
        patterns = PatternResponsibilities.of(self.record.terms.on(table), predictive=True)
        return pd.DataFrame(patterns.dense(), table.index, patterns.names)

    def corrected(self, threshold: Any = 0.5, decisions: Any = None) -> pd.DataFrame:  # type: ignore[override]
        """Copy the table, with its probable unit errors undone.

        Parameters
        ----------
        threshold : float, default 0.5
            Undo each error whose probability is above this.
        decisions : file name, frame, Series or dict, or a list of those, optional
            A reviewer's decisions, which overrule the model for their rows. "change" takes the
            suggested correction. "keep" and "unsure" leave the row as it was reported. You may also
            pass the decisions as the first argument.

        Returns
        -------
        DataFrame
            The table, in which every other value is untouched. A column of integers becomes floats
            only if a corrected value needs that, or if the table is a Dask DataFrame.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["flipper_length_mm", "body_mass_g"]].dropna()
        >>> birds.loc[[10, 200], "body_mass_g"] *= 1000  # weighed in milligrams
        >>> fit = bl.UnitErrors(birds, factor=1000).fit()
        >>> fit.corrected().loc[[10, 200]]
             flipper_length_mm  body_mass_g
        10               186.0       3300.0
        200              213.0       5100.0
        """
        return corrections.tabulate(self, corrections.corrected_frame, threshold, decisions)

    def changes(self, threshold: Any = 0.5, decisions: Any = None) -> pd.DataFrame:  # type: ignore[override]
        """List the values that `corrected` would change.

        Parameters
        ----------
        threshold : float, default 0.5
            Undo each error whose probability is above this.
        decisions : file name, frame, Series or dict, or a list of those, optional
            A reviewer's decisions, as for `corrected`.

        Returns
        -------
        DataFrame
            A row for each changed value. It has the `column`, the `old` and the `new` value, the
            `factor` that the old one was off by, and the `probability` of that error.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["flipper_length_mm", "body_mass_g"]].dropna()
        >>> birds.loc[[10, 200], "body_mass_g"] *= 1000  # weighed in milligrams
        >>> fit = bl.UnitErrors(birds, factor=1000).fit()
        >>> fit.changes()[["column", "old", "new"]]
                  column        old     new
        10   body_mass_g  3300000.0  3300.0
        200  body_mass_g  5100000.0  5100.0
        """
        return corrections.tabulate(self, corrections.change_log, threshold, decisions)

    def impact(self, weights: Any = None, by: str = "column", level: float = LEVEL) -> pd.DataFrame:
        """Measure the effect of the errors on each column's total, or find the rows that matter.

        Parameters
        ----------
        weights : column name or (rows,) array, optional
            Survey weights. They multiply any `weights` that the model was given.
        by : {"column", "row"}, default "column"
            Whether the answer has a row for each column of the table, or for each of its rows.
        level : float, default 0.9
            The probability that a column's interval holds its true total.

        Returns
        -------
        DataFrame
            With `by="column"`, it has these totals:

            - `before`: the total as reported.
            - `after`: the total of `corrected()`.
            - `expected`: the expected true total, with its interval from `low` to `high`. For this
              a fit draws its parameters from their normal approximation.

            With `by="row"`, the rows that are most worth checking come first:

            - `effect`: the row's largest expected error in any total, as a fraction of that total,
              ignoring signs.
            - `column` and `expected_change`: which total that is, and by how much it would change.
            - `risk`: the error that is expected to remain in that value after `corrected()`, also
              as a fraction of the total.
            - `p_wrong`: the probability that the row has an error.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["flipper_length_mm", "body_mass_g"]].dropna()
        >>> birds.loc[[10, 200], "body_mass_g"] *= 1000  # weighed in milligrams
        >>> fit = bl.UnitErrors(birds, factor=1000).fit()
        >>> fit.impact()[["before", "after"]].round()
                              before      after
        column
        flipper_length_mm    68713.0    68713.0
        body_mass_g        9828600.0  1437000.0
        """
        check_choice("by", by, ("column", "row"))
        check_fraction("level", level)
        if by == "row":
            return impact_by_row(self, weights)
        return impact_by_column(self, weights, level)

    def calls(
        self, weights: Any = None, remaining: float = 0.01, corrected: bool = False
    ) -> pd.DataFrame:
        """List the rows to confirm with their respondents, so that the totals are nearly right.

        Parameters
        ----------
        weights : column name or (rows,) array, optional
            Survey weights, for the totals.
        remaining : float, default 0.01
            The expected error that may remain in any column's total, as a fraction of that total.
            Signs are ignored, so errors do not cancel.
        corrected : bool, default False
            Whether the rows that are not confirmed get the model's corrections. By default they
            stay as reported.

        Returns
        -------
        DataFrame
            A row for each call to a respondent, starting with the largest expected effect. It has
            the columns of `impact(by="row")`, and the fraction of error that is `remaining` after
            that call.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["flipper_length_mm", "body_mass_g"]].dropna()
        >>> birds.loc[[10, 200], "body_mass_g"] *= 1000  # weighed in milligrams
        >>> fit = bl.UnitErrors(birds, factor=1000).fit()
        >>> fit.calls(remaining=0.01)[["column", "expected_change"]].round()
                  column  expected_change
        200  body_mass_g       -5094900.0
        10   body_mass_g       -3296700.0
        """
        check_fraction("remaining", remaining)
        self.record.table.require_memory("calls()", "Use impact(by='row').")
        return calls_needed(self, weights, remaining, corrected)

    def plot_patterns(self, x: Any = None, y: Any = None, ax: Axes | None = None) -> Axes:
        """Draw two columns against each other on log scales, marked by pattern of errors.

        Contours show the fitted density, unless it is a `Density` of your own. A model of one
        column gets a histogram.

        Parameters
        ----------
        x, y : column name, optional
            The columns to draw. By default, those with most errors.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["flipper_length_mm", "body_mass_g"]].dropna()
        >>> birds.loc[[10, 200], "body_mass_g"] *= 1000  # weighed in milligrams
        >>> fit = bl.UnitErrors(birds, factor=1000).fit()
        >>> ax = fit.plot_patterns("flipper_length_mm", "body_mass_g")
        >>> ax.get_xscale(), ax.get_ylabel()
        ('log', 'body_mass_g')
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
        """Write a report as one HTML page, which opens offline.

        The page has the errors, their effect on the totals, the respondents to call, and the checks
        of the model.

        Parameters
        ----------
        path : str or path, default "report.html"
            The file to write.
        weights : column name or (rows,) array, optional
            Survey weights, for the totals and the calls.
        remaining : float, default 0.01
            The error that the calls may leave in any column's total, as a fraction of that total.
            See `calls`.

        Returns
        -------
        Path
            The file that was written.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["flipper_length_mm", "body_mass_g"]].dropna()
        >>> birds.loc[[10, 200], "body_mass_g"] *= 1000  # weighed in milligrams
        >>> fit = bl.UnitErrors(birds, factor=1000).fit()
        >>> fit.report("units.html").name
        'units.html'
        """
        outline = make_outline(weights, remaining)
        return self._write(Path(path), partial(self._write_report, outline))

    def _saved_columns(self) -> list[Any]:
        """Keep every column, since `corrected` needs the values as they came."""
        return list(self.record.table.frame.columns)


class UnitFit(UnitMethods, Fit):
    """The result of `UnitErrors.fit`: a `Fit` whose classes are patterns of errors."""


class UnitPosterior(UnitMethods, Posterior):
    """The result of `UnitErrors.sample`: a `Posterior` whose classes are patterns of errors."""
