"""What every result offers, whether it is one fit, a posterior or an audit."""

from __future__ import annotations

import html
import os
from abc import abstractmethod
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array
from bayeslabels.dask.rowwise import SHOWN_ROWS, each_part, merged, row_method
from bayeslabels.io.write import Writer, check_not_input, located, write_together
from bayeslabels.progress import working
from bayeslabels.report import page, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.worksheet import Worksheet
from bayeslabels.results.reviewing import Reviewing, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


LISTED_ROWS, SHOWN_FEATURES = 300, 6
"""The most that a report lists and explains. More would slow the page, and nobody reads them."""


def percent(share: float) -> str:
    """Write a share with the digits that it deserves."""
    return f"{share:.2%}" if 5e-5 < share < 0.001 else f"{share:.1%}"


def with_interval(share: float, ends: Array) -> str:
    """Write a share and its interval."""
    return f"{percent(share)} (90% interval {percent(ends[0])} to {percent(ends[1])})"


def most_probable(probabilities: pd.DataFrame) -> pd.Series:
    """Name the column that is largest in each row."""
    best = probabilities.columns[probabilities.to_numpy().argmax(axis=1)]
    return pd.Series(best, probabilities.index, name="class")


class Result(Reviewing):
    """Everything is in the user's row index, column names, class names and units.

    `record` holds the table and the estimates. It is for the library's own use, and may change.
    """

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

    @property
    @row_method
    def probabilities(self) -> pd.DataFrame:
        """Each row's probability of each true class, in input order: its label vector."""
        return pd.DataFrame(self._responsibilities, self._table.index, self._classes, copy=True)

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

    @working("Writing")
    def _write(self, path: Path, writer: Writer) -> Path:
        check_not_input([path], [self._table.frame.attrs.get("source", "")])
        write_together({path: writer})
        return path

    def _write_report(self, path: Path) -> None:
        about = f"{self._title()}: {self._describe_table()}."
        if self._table.partitions:
            about += " Plots and checks show a sample of the rows."
        findings = [self._answer(), *self._findings()]
        parts = self._worksheet(), self._sections(), self._checked, self._evidence()
        text = page.render(self._heading(), about, findings, *parts)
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
        top = order[:SHOWN_ROWS]
        return {"review": self._located(review.iloc[top].assign(reason=self._reasons(top)), top)}

    def _tally(self) -> dict[str, Any]:
        return self._count() | self._excerpt()

    @property
    def _digest(self) -> dict[str, Any]:
        """The counts and the excerpt of all rows, from one pass."""
        if not self.record.digest:
            self.record.digest.update(merged(each_part(self, Result._tally)))
        return self.record.digest

    @cached_property
    def _counts(self) -> dict[str, Any]:
        return self._digest if self._table.partitions else self._count()

    @cached_property
    def _checked(self) -> list[Check]:
        with working("Running the checks"):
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

    def _answer(self) -> str:
        """Open the report with a sentence that needs no statistics."""
        table, counts = self._table, self._counts
        if not self._doubts_labels:
            sure = f"{table.row_count - counts['flagged']:,} of {table.row_count:,} rows"
            return f"For {sure}, one class is more likely than all the others together."
        wrong = f"About {counts['expected']:,.0f} of {table.class_totals.sum():,.0f} labels"
        return f"{wrong} look wrong. The rows to check first are listed below."

    def _spot_rows(self) -> Array:
        """Give the rows to offer as spot checks."""
        return np.zeros(0, int)

    def _worksheet(self) -> Worksheet:
        table, flagged = self._table, f"Flagged in all: {self._counts['flagged']:,}."
        if table.partitions:
            shown = self._digest["review"].assign(spot_check=False)
            text = f"The {len(shown)} most doubtful of {table.row_count:,} rows. {flagged}"
            return Worksheet(text, shown, labels=table.classes)
        (review, order), spots = self._review(), self._spot_rows()
        count = min(len(order), max(SHOWN_ROWS, min(listed(review).sum(), LISTED_ROWS)))
        rows = order[(np.arange(len(order)) < count) | np.isin(order, spots)]
        text = f"The {count} most doubtful of {len(table):,} rows, each with the chance that it is "
        text += f"wrong. {flagged} Open a row to see why."
        if len(spots):
            text += (
                f" The list also has {len(spots)} spot checks, picked at random. Decide "
                "on all of those, and a further audit can tell how many errors are left."
            )
        explanations = self._explanations(rows, review, SHOWN_FEATURES)
        reasons = [explanation.reason for explanation in explanations]
        shown = review.iloc[rows].assign(reason=reasons, spot_check=np.isin(rows, spots))
        decides = table.index.is_unique and (self._doubts_labels or len(table.classes) > 0)
        fingerprint = table.fingerprint if decides else ""
        return Worksheet(text, self._located(shown, rows), explanations, table.classes, fingerprint)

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
