"""What every result offers, whether it is one fit, a posterior or a stack of models."""

from __future__ import annotations

import html
import os
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array
from bayeslabels.engines.dask.rowwise import SHOWN_ROWS, each_part, merged, row_method
from bayeslabels.report import page, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.tables.table import Table
from bayeslabels.tables.write import Writer, check_not_input, located, write_together

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def percent(share: float) -> str:
    """Write a share with the digits that it deserves."""
    return f"{share:.2%}" if 0 < share < 0.001 else f"{share:.1%}"


def with_interval(share: float, ends: Array) -> str:
    """Write a share and its interval."""
    return f"{percent(share)} (90% interval {percent(ends[0])} to {percent(ends[1])})"


def interval_columns(p_wrong: Array, ends: Array) -> dict[str, Array]:
    """Give a review's interval, widened where a few draws pull the mean outside it."""
    low, high = ends.clip(0, 1).T
    return {"p_wrong_low": np.minimum(low, p_wrong), "p_wrong_high": np.maximum(high, p_wrong)}


def most_probable(probabilities: pd.DataFrame) -> pd.Series:
    """Name the column that is largest in each row."""
    best = probabilities.columns[probabilities.to_numpy().argmax(axis=1)]
    return pd.Series(best, probabilities.index, name="class")


class Result(ABC):
    """Everything is in the user's row index, column names, class names and units.

    `record` holds the table and the estimates. It is for the library's own use, and may change.
    """

    record: Any
    _doubts_labels = True

    @property
    @abstractmethod
    def params(self) -> xr.Dataset:
        """The estimates. For a posterior these are means, and `idata` has the draws."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Tabulate the estimates with their uncertainty."""

    @abstractmethod
    def _title(self) -> str:
        """Name the model and the method."""

    @abstractmethod
    def _findings(self) -> list[str]:
        """Say in plain sentences what was found."""

    @abstractmethod
    def _checks(self) -> list[Check]:
        """Run the checks."""

    @abstractmethod
    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Give what must be saved beside the table: a description, and groups of arrays."""

    @abstractmethod
    def _doubt_interval(self) -> Array | None:
        """Give the (row, 2) interval of `p_wrong`, if there are draws."""

    @property
    def _table(self) -> Table:
        return self.record.table

    @property
    def _classes(self) -> pd.Index:
        """The columns of `probabilities`."""
        return self.record.classes

    @property
    def _responsibilities(self) -> Array:
        return self.record.responsibilities

    @property
    @row_method
    def probabilities(self) -> pd.DataFrame:
        """Each row's probability of each true class, in input order: its label vector."""
        return pd.DataFrame(self._responsibilities, self._table.index, self._classes, copy=True)

    @row_method
    def review(self) -> pd.DataFrame:
        """List every row, the most doubtful first.

        Returns
        -------
        DataFrame
            `given` and `suggested` labels; `p_wrong`, the probability that the given label is
            wrong, with a 90% interval for a posterior; `flagged`, which is `p_wrong` > 0.5; and
            `p_suggested`. An audit adds `shortlist`, the rows worth a person's time. A flagged or
            shortlisted row suggests the likeliest other class. A row without a label has none that
            could be wrong, and comes last. In models that never doubt a label, such a row's
            `p_wrong` is that of its suggestion. For a Dask DataFrame the review is one too, and is
            ordered within each partition.
        """
        review, order = self._review()
        return review.iloc[order]

    def _claims(self) -> tuple[pd.Series, Array]:
        """Give each row's label, and the class that `p_wrong` is about (-1 for none)."""
        labels = self._table.labels
        if self._doubts_labels:
            return self._table.given(), labels
        return self._table.given(), np.where(
            labels < 0, self._responsibilities.argmax(axis=1), labels
        )

    def _doubt(self) -> Array:
        """Give each row's `p_wrong`. Adding up the other classes keeps small values exact."""
        claimed = self._claims()[1]
        others = claimed[:, None] != np.arange(len(self._classes))
        return np.where(
            claimed < 0, np.nan, self._responsibilities.sum(axis=1, where=others).clip(0, 1)
        )

    def _shortlist(self, p_wrong: Array) -> Array | None:
        """Mark the rows that are worth a person's time, if the result can tell."""
        return None

    def _review(self) -> tuple[pd.DataFrame, Array]:
        """Give the review in input order, and the order of doubt."""
        (given, claimed), chances, p_wrong = self._claims(), self._responsibilities, self._doubt()
        rows, flagged, shortlist = np.arange(len(claimed)), p_wrong > 0.5, self._shortlist(p_wrong)
        doubted = (flagged if shortlist is None else shortlist) & (self._table.labels >= 0)
        ruled_out = doubted[:, None] & (claimed[:, None] == np.arange(len(self._classes)))
        best = np.where(ruled_out, -1, chances).argmax(axis=1)
        columns = {"given": given.array, "suggested": self._classes[best].array, "p_wrong": p_wrong}
        if (ends := self._doubt_interval()) is not None:
            columns |= interval_columns(p_wrong, ends)
        columns |= {"flagged": flagged, "p_suggested": chances[rows, best]}
        columns |= {} if shortlist is None else {"shortlist": shortlist}
        support = chances[rows, np.where(claimed < 0, best, claimed)]
        return pd.DataFrame(columns, self._table.index), np.lexsort((support, -p_wrong))

    @row_method
    def predict_proba(self, new: Any, label: Any = None) -> pd.DataFrame:
        """Give the class probabilities of new rows, whose columns are matched by name.

        Parameters
        ----------
        new : frame, array or mapping
        label : column name or array, optional
            The new rows' own uncertain labels, to be weighed as evidence. A label column in `new`
            is ignored unless it is named here.
        """
        table = self._table.encode(new, label)
        return pd.DataFrame(self.record.predict(table), table.index, self._classes)

    @row_method
    def predict(self, new: Any, label: Any = None) -> pd.Series:
        """Give the most probable class of new rows. The arguments are `predict_proba`'s."""
        return most_probable(self.predict_proba(new, label))

    def plot_doubt(self, ax: Axes | None = None) -> Axes:
        """Draw the histogram of `p_wrong`."""
        return plots.doubt(self._doubt(), ax)

    def checks(self) -> pd.DataFrame:
        """Run the report's checks: each one's `status` (pass, warn, fail), `finding`, `advice`."""
        return pd.DataFrame(self._checked).set_index("name")

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write one HTML page that opens offline: the finding, the rows to check, the checks."""
        return self._write(Path(path), self._write_report)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write one netCDF file, which `bayeslabels.load` and ArviZ open.

        It holds the rows, or for a Dask DataFrame a sample of them.
        """
        return self._write(Path(path), self._write_file)

    def _write(self, path: Path, writer: Writer) -> Path:
        check_not_input([path], [self._table.frame.attrs.get("source", "")])
        write_together({path: writer})
        return path

    def _write_report(self, path: Path) -> None:
        about = f"{self._title()}: {self._describe_table()}."
        if self._table.partitions:
            about += " Plots and checks show a sample of the rows."
        sections = [self._review_section(), *self._sections()]
        text = page.render(
            self._heading(), about, self._findings(), sections, self._checked, self._evidence()
        )
        path.write_text(text, encoding="utf-8")

    def _write_file(self, path: Path) -> None:
        from bayeslabels.results.storage import write_file

        write_file(path, self._table, self._saved_columns(), *self._state())

    def _saved_columns(self) -> list[Any]:
        """Name the input's columns that must be saved as they came."""
        return [self._table.identifier]

    def _count(self) -> dict[str, Any]:
        """Give what the findings add up over the rows."""
        p_wrong = self._doubt()
        return {
            "flagged": (p_wrong > 0.5).sum(),
            "expected": np.nan_to_num(p_wrong) @ self._table.weights,
        }

    def _excerpt(self) -> dict[str, Any]:
        """Give the rows and the totals that the report shows."""
        review, order = self._review()
        return {"review": self._located(review.iloc[order[:SHOWN_ROWS]], order[:SHOWN_ROWS])}

    def _tally(self) -> dict[str, Any]:
        return self._count() | self._excerpt()

    @property
    def _digest(self) -> dict[str, Any]:
        """The counts and the excerpt of all rows, from one pass."""
        if self.record.digest is None:
            self.record.digest = merged(each_part(self, Result._tally))
        return self.record.digest

    @cached_property
    def _counts(self) -> dict[str, Any]:
        return self._digest if self._table.partitions else self._count()

    @cached_property
    def _checked(self) -> list[Check]:
        return self._checks()

    def _heading(self) -> str:
        """Give the report's title."""
        return f"Labels in {self._table.label_name}" if len(self._table.classes) else "Classes"

    def _sections(self) -> list[Section]:
        """Give the report's sections on what was found."""
        return []

    def _evidence(self) -> list[Section]:
        """Give the report's plots behind the checks."""
        return []

    def _located(self, table: pd.DataFrame, rows: Array) -> pd.DataFrame:
        return located(table, self._table.frame, rows, self._table.identifier)

    def _review_section(self) -> Section:
        shown = self._digest["review"].drop(columns="p_suggested").dropna(axis=1, how="all")
        text = f"The {len(shown)} most doubtful of {self._table.row_count:,} rows."
        return Section(
            "Rows to review", f"{text} Flagged in all: {self._counts['flagged']:,}.", shown
        )

    def _describe_table(self) -> str:
        table, count = self._table, len(self._table.features)
        cases = f" ({table.total:,.0f} cases)" if abs(table.total - table.row_count) > 0.01 else ""
        return f"{table.row_count:,} rows{cases}, {count:,} feature{'s' * (count != 1)}"

    def __repr__(self) -> str:
        return "\n".join([f"{self._title()}: {self._describe_table()}", *self._findings()])

    def _repr_html_(self) -> str:
        title, *findings = (html.escape(line) for line in repr(self).split("\n"))
        lines = "".join(f"<li>{line}</li>" for line in findings)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b><ul>{lines}</ul></div>'
