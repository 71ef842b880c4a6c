"""What every result offers, whether it is one fit, a posterior or an audit.

A result is a thin face over four things:

- its `record`, which is the data: the table and the estimates (`record.py`);
- a `Reviewer`, which says from the record what is thought of single rows (`reviewing.py`);
- its `TrueClasses`, which say what is thought of all rows together (`true_classes.py`);
- an `Outline`, which lists the functions that give its warnings, findings, checks and report
  sections (`outline.py`). Each paper has one.

`Fit` and `Posterior` extend `Result`, and each paper's classes extend those. A public method that
several of these classes offer is written once, as a function whose first argument is `self`, in
the module named for its job. The classes then bind it, as in `summary = estimate.summary`.
"""

from __future__ import annotations

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import cached_property, partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from weakref import WeakKeyDictionary

import pandas as pd
import xarray as xr

from bayeslabels.arrays import Params
from bayeslabels.data.new_rows import encode
from bayeslabels.io.write import Writer, check_not_input, write_together
from bayeslabels.progress import working
from bayeslabels.report import page, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.worksheet import Worksheet
from bayeslabels.results import concluding, correcting, label_draws, reviewing
from bayeslabels.results.large_tables import each_part, holds_a_sample, merge_tallies, row_method
from bayeslabels.results.reviewing import SHOWN_ROWS, ModelReviewer, Reviewer
from bayeslabels.results.true_classes import TrueClasses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayeslabels.results.explanations import Explanation
    from bayeslabels.results.outline import Outline


class Result(ABC):
    """What was learned from a table, in the user's row index, column names, class names and units.

    `record` holds the table and the estimates. It is for the library's own use, and may change.
    """

    record: Any
    _outline: Outline
    _reviewer_type: type[Reviewer] = ModelReviewer
    _true_classes_type: type[TrueClasses] = TrueClasses

    draw_labels = label_draws.draw_labels
    prevalence = concluding.prevalence
    regression = concluding.regression
    accuracy_of = concluding.accuracy_of
    plot_estimates = concluding.plot_estimates

    @classmethod
    def _from_record(cls, record: Any) -> Self:
        """Make a result that holds nothing but a record, which no public constructor takes."""
        result = cls.__new__(cls)
        result.record = record
        return result

    @cached_property
    def _reviewer(self) -> Any:
        return self._reviewer_type(self.record)

    def _true_classes(self) -> TrueClasses:
        return self._true_classes_type(self._reviewer, self._draws_around_fit)

    def _draws_around_fit(self) -> Params | None:
        """Draw a fit's parameters from their normal approximation, if there is one."""
        return None

    @property
    @abstractmethod
    def params(self) -> xr.Dataset:
        """The estimates of the parameters, as an xarray Dataset. A posterior gives their means."""

    @property
    @row_method
    def probabilities(self) -> pd.DataFrame:
        """The probability of each true class for each row, given its features and its label.

        It is a DataFrame with the table's rows in their own order, and a column for each class.
        """
        reviewer = self._reviewer
        index = self.record.table.index
        return pd.DataFrame(reviewer.responsibilities, index, reviewer.classes, copy=True)

    @row_method
    def predict_proba(self, new: Any, label: Any = None) -> pd.DataFrame:
        """Give the probability of each true class for new rows.

        Parameters
        ----------
        new : frame, array or mapping
            The rows. Their columns are matched to the features by name.
        label : column name or array, optional
            The given labels of the new rows, which count as evidence that may be wrong. A label
            column in `new` is ignored unless it is named here.

        Returns
        -------
        DataFrame
            One row for each new row, and one column for each class.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
        >>> birds = birds.dropna()
        >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
        >>> fit = bl.UncertainLabels(birds, "species").fit()
        >>> new = {"bill_length_mm": [38, 48], "flipper_length_mm": [185, 220]}
        >>> fit.predict_proba(new).round(2)
           Adelie  Chinstrap  Gentoo
        0     1.0        0.0     0.0
        1     0.0        0.0     1.0
        """
        table = encode(self.record.table, new, label)
        return pd.DataFrame(self.record.predict(table), table.index, self._reviewer.classes)

    @row_method
    def predict(self, new: Any, label: Any = None) -> pd.Series:
        """Give the most probable true class of new rows.

        Parameters
        ----------
        new : frame, array or mapping
            The rows. Their columns are matched to the features by name.
        label : column name or array, optional
            The given labels of the new rows, which count as evidence that may be wrong.

        Returns
        -------
        Series
            The class with the largest entry in each row of `predict_proba`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
        >>> birds = birds.dropna()
        >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
        >>> fit = bl.UncertainLabels(birds, "species").fit()
        >>> fit.predict({"bill_length_mm": [38, 48], "flipper_length_mm": [185, 220]}).tolist()
        ['Adelie', 'Gentoo']
        """
        return most_probable(self.predict_proba(new, label))

    @working("Reviewing")
    @row_method
    def review(self, features: bool = False) -> pd.DataFrame:
        """List every row, starting with those whose given label is most likely to be wrong.

        Parameters
        ----------
        features : bool, default False
            Whether to add the rows' features as further columns.

        Returns
        -------
        DataFrame
            The table's rows, with these columns:

            - `given`: the given label.
            - `suggested`: the most probable true class. For a flagged or shortlisted row, it is the
              most probable class other than the given one.
            - `p_wrong`: the probability that the given label is wrong. A posterior adds its 90%
              interval.
            - `flagged`: whether `p_wrong` is above 0.5.
            - `p_suggested`: the probability of the suggested class.
            - `shortlist`, for an audit: whether the row is worth a person's time to check.
            - `reason`: a short explanation. It is filled in for the first 100 rows, for flagged and
              shortlisted rows, and wherever `p_wrong` is above 0.1.

        Notes
        -----
        A row without a label has none that could be wrong, so it comes last. The exception is a
        model that never doubts a label. There, such a row's `p_wrong` is the probability that the
        suggestion is wrong.

        An audit of free text adds the first 200 characters of the text, or all of it with
        `features=True`.

        The review of a Dask DataFrame is a Dask DataFrame too, sorted within each partition.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
        >>> birds = birds.dropna()
        >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
        >>> fit = bl.UncertainLabels(birds, "species").fit()
        >>> fit.review()[["given", "suggested", "p_wrong", "flagged"]].head(1).round(2)
              given suggested  p_wrong  flagged
        153  Adelie    Gentoo      1.0     True
        """
        return reviewing.sorted_review(self._reviewer, features)

    def explain(self, row: Hashable) -> Explanation:
        """Say why a row is in doubt, or why it is not.

        Parameters
        ----------
        row : hashable
            A value of the table's index. For a table from `read_table`, that is the row's line in
            the file.

        Returns
        -------
        Explanation
            A sentence that gives the reason, the row's features in order of their weight as
            evidence, and the most similar rows. Print it to see all three.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
        >>> birds = birds.dropna()
        >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
        >>> fit = bl.UncertainLabels(birds, "species").fit()
        >>> why = fit.explain(153)
        >>> why.given, why.suggested
        ('Adelie', 'Gentoo')
        >>> why.features.index[0]  # the strongest evidence
        'flipper_length_mm'
        """
        return reviewing.explain_row(self._reviewer, row)

    def changes(self, decisions: Any) -> pd.DataFrame:
        """List the labels that `corrected` would change.

        Parameters
        ----------
        decisions : file name, frame, Series or dict, or a list of those
            A reviewer's decisions, as for `corrected`.

        Returns
        -------
        DataFrame
            A row for each changed label, with its `column`, the `old` and the `new` label, and
            `p_wrong`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
        >>> birds = birds.dropna()
        >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
        >>> fit = bl.UncertainLabels(birds, "species").fit()
        >>> fit.changes({153: "change", 0: "keep"}).round(2)
              column     old     new  p_wrong
        153  species  Adelie  Gentoo      1.0
        """
        return correcting.change_log(self._reviewer, decisions)

    def corrected(self, decisions: Any, data: Any = None) -> pd.DataFrame:
        """Copy the table, with the labels that a reviewer decided to change.

        Parameters
        ----------
        decisions : file name, frame, Series or dict, or a list of those
            What a reviewer decided about some rows. Pass the file that the report downloads, a
            review with an added column `decision`, or a mapping from row to decision.

            A decision is "keep", "unsure", "change", or the right label. "change" takes the label
            in the column `new_label` if there is one, and otherwise the suggested class. Rows
            without a decision stay as they are.
        data : frame, optional
            The original table. Pass it if the result was loaded from a file, which does not hold
            every column.

        Returns
        -------
        DataFrame
            The table with all its columns. Only the changed labels differ.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
        >>> birds = birds.dropna()
        >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
        >>> fit = bl.UncertainLabels(birds, "species").fit()
        >>> decisions = fit.review().head(1).assign(decision="change")
        >>> fit.corrected(decisions).loc[153, "species"]
        'Gentoo'
        """
        return correcting.apply_changes(self.record.table, self.changes(decisions), data)

    def plot_doubt(self, ax: Axes | None = None) -> Axes:
        """Draw a histogram of `p_wrong`, the probability that a given label is wrong.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> fit = bl.UncertainLabels(rows, "label").fit()
        >>> ax = fit.plot_doubt()
        >>> ax.get_xlabel()
        'probability of being wrong'
        """
        return plots.doubt(self._reviewer.p_wrong(), ax)

    def checks(self) -> pd.DataFrame:
        """Check whether the result can be trusted. The report shows the same checks.

        Returns
        -------
        DataFrame
            A row for each check, indexed by its `name`. `status` is "pass", "warn" or "fail",
            `finding` says what was seen, and `advice` says what to do about it.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> fit = bl.UncertainLabels(rows, "label").fit()
        >>> checks = fit.checks()
        >>> checks.loc["Convergence", "status"]
        'pass'
        """
        return pd.DataFrame(self._cached_checks).set_index("name")

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write a report as one HTML page, which opens offline.

        The page has the main finding, the rows to check, and the checks of the model. A reviewer
        can record decisions on it, and download them for `corrected`.

        Parameters
        ----------
        path : str or path, default "report.html"
            The file to write.

        Returns
        -------
        Path
            The file that was written.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> fit = bl.UncertainLabels(rows, "label").fit()
        >>> fit.report("labels.html").name
        'labels.html'
        """
        return self._write(Path(path), partial(self._write_report, self._outline))

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Save the result as one netCDF file, which `bayeslabels.load` and ArviZ can open.

        The file holds the table's rows too. Of a Dask DataFrame it holds a sample of the rows.

        Parameters
        ----------
        path : str or path
            The file to write.

        Returns
        -------
        Path
            The file that was written.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> fit = bl.UncertainLabels(rows, "label").fit()
        >>> path = fit.save("fit.nc")
        >>> bl.load(path).probabilities.equals(fit.probabilities)
        True
        """
        return self._write(Path(path), self._write_file)

    def _checks(self) -> list[Check]:
        return gather(self._outline.checks, self)

    @cached_property
    def _cached_checks(self) -> list[Check]:
        with working("Running the checks"):
            return self._checks()

    @working("Writing")
    def _write(self, path: Path, writer: Writer) -> Path:
        """Write a file whole or not at all, and never over the table's own source."""
        source = self.record.table.frame.attrs.get("source", "")
        check_not_input([path], [source])
        write_together({path: writer})
        return path

    def _write_report(self, outline: Outline, path: Path) -> None:
        about = f"{outline.title(self)}: {outline.table_size(self)}."
        if holds_a_sample(self.record):
            about += " Plots and checks show a sample of the rows."

        findings = [outline.answer(self), *gather(outline.findings, self)]
        worksheet = worksheet_of(self)
        sections = gather([*outline.shares, *outline.sections], self)
        checks = self._cached_checks
        evidence = gather(outline.evidence, self)

        text = page.render(
            outline.heading(self), about, findings, worksheet, sections, checks, evidence
        )
        path.write_text(text, encoding="utf-8")

    def _write_file(self, path: Path) -> None:
        from bayeslabels.results.storage import write_file

        if holds_a_sample(self.record):
            digest_of(self)  # the file will lack the other rows, so count them now
        write_file(path, self.record.table, self._saved_columns(), *self._state())

    @abstractmethod
    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Return what must be saved beside the table: a description, and groups of arrays."""

    def _saved_columns(self) -> list[Any]:
        """Name the input's columns that must be saved as they came."""
        return [self.record.table.identifier]

    def _inapplicable_methods(self) -> Collection[str]:
        """Name the public methods that would only refuse, given this result's options."""
        return ()

    def __dir__(self) -> list[str]:
        """List only the methods that apply, for a program that draws every plot."""
        inapplicable = self._inapplicable_methods()
        return [name for name in super().__dir__() if name not in inapplicable]

    def __repr__(self) -> str:
        outline = self._outline
        first_line = f"{outline.title(self)}: {outline.table_size(self)}"
        return "\n".join([first_line, *gather(outline.findings, self)])

    def _repr_html_(self) -> str:
        title, *findings = (html.escape(line) for line in repr(self).split("\n"))
        items = "".join(f"<li>{finding}</li>" for finding in findings)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b><ul>{items}</ul></div>'


def reviewer_of(result: Result) -> Any:
    """Return a result's `Reviewer`, which is kept out of its public names."""
    return result._reviewer  # noqa: SLF001


def outline_of(result: Result) -> Outline:
    """Return a result's `Outline`, which is kept out of its public names."""
    return result._outline  # noqa: SLF001


def gather[T](functions: Iterable[Callable[[Any], list[T]]], result: Result) -> list[T]:
    """Call each function of an outline's list on a result, and join what they return."""
    return [item for function in functions for item in function(result)]


def cached_per_result[R: Result, T](function: Callable[[R], T]) -> Callable[[R], T]:
    """Decorate a costly function of a result, so that it runs once for as long as that lives.

    Its value must not refer to the result, or neither would ever be freed.
    """
    values: WeakKeyDictionary[R, T] = WeakKeyDictionary()

    @wraps(function)
    def cached(result: R) -> T:
        if result not in values:
            values[result] = function(result)
        return values[result]

    return cached


def digest_of(result: Result) -> dict[str, Any]:
    """Return the counts over all rows, and the few rows that a report shows.

    They take one pass over the rows. The record keeps them, so that they are saved with it.
    """
    digest = result.record.digest
    if not digest:
        tallies = each_part(result, outline_of(result).tally)
        digest.update(merge_tallies(tallies, SHOWN_ROWS))
    return digest


@cached_per_result
def counts_of(result: Result) -> dict[str, Any]:
    """Return the counts over all rows that the findings quote. See `Reviewer.counts`."""
    if holds_a_sample(result.record):
        return digest_of(result)
    return reviewer_of(result).counts()


def worksheet_of(result: Result) -> Worksheet:
    """Make the report's list of the rows to check."""
    flagged = counts_of(result)["flagged"]
    if holds_a_sample(result.record):
        top_rows = digest_of(result)["review"]
        return reviewing.short_worksheet(result.record.table, top_rows, flagged)
    return reviewing.full_worksheet(reviewer_of(result), flagged)


def most_probable(probabilities: pd.DataFrame) -> pd.Series:
    """Name the column that is largest in each row."""
    best = probabilities.columns[probabilities.to_numpy().argmax(axis=1)]
    return pd.Series(best, probabilities.index, name="class")
