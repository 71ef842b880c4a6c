"""What every result offers, whether it is one fit, a posterior or a stack of models."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table

LEVEL = 0.9
"""The probability of every interval that a result shows unasked."""


def percent(share: float) -> str:
    """Write a share with the digits that it deserves."""
    return f"{share:.2%}" if 0 < share < 0.001 else f"{share:.1%}"


class Result(ABC):
    """Everything is in the user's row index, column names, class names and units."""

    _table: Table
    _doubts_labels: bool

    @property
    @abstractmethod
    def params(self) -> xr.Dataset:
        """The estimates. For a posterior these are means, and `idata` has the draws."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Tabulate the estimates with their uncertainty."""

    @abstractmethod
    def _label_vectors(self) -> Array:
        """Compute the fitted rows' (row, class) probabilities."""

    @abstractmethod
    def _predict(self, new: Table) -> Array:
        """Compute new rows' (row, class) probabilities."""

    @abstractmethod
    def _title(self) -> str:
        """Name the model and the method."""

    @abstractmethod
    def _findings(self) -> list[str]:
        """Say in plain sentences what was found."""

    def _label_intervals(self, level: float) -> Array | None:
        """Compute (row, 2, class) intervals of the label vectors, if there are draws."""
        return None

    @cached_property
    def _classes(self) -> pd.Index:
        """The columns of `probabilities`."""
        return self._table.classes

    @cached_property
    def _vectors(self) -> Array:
        return self._label_vectors()

    @cached_property
    def _intervals(self) -> Array | None:
        return self._label_intervals(LEVEL)

    @property
    def probabilities(self) -> pd.DataFrame:
        """Each row's probability of each true class, in input order: its label vector."""
        return pd.DataFrame(self._vectors, self._table.index, self._classes, copy=True)

    def review(self) -> pd.DataFrame:
        """List every row, the most doubtful first.

        Returns
        -------
        DataFrame
            `given` and `suggested` labels; `p_wrong`, the probability that the given label is
            wrong, with a 90% interval for a posterior; `flagged`, which is `p_wrong` > 0.5; and
            `p_suggested`. A row without a label has none that could be wrong, and comes last. In
            models that never doubt a label, such a row's `p_wrong` is that of its suggestion.
        """
        review, order = self._review()
        return review.iloc[order]

    def _claims(self) -> tuple[pd.Series, Array]:
        """Give each row's label, and the class that `p_wrong` is about (-1 for none)."""
        labels = self._table.labels
        if self._doubts_labels:
            return self._table.given(), labels
        return self._table.given(), np.where(labels < 0, self._vectors.argmax(axis=1), labels)

    def _doubt(self) -> Array:
        """Give each row's `p_wrong`. Adding up the other classes keeps small values exact."""
        claimed = self._claims()[1]
        others = claimed[:, None] != np.arange(len(self._classes))
        return np.where(claimed < 0, np.nan, self._vectors.sum(axis=1, where=others).clip(0, 1))

    def _review(self) -> tuple[pd.DataFrame, Array]:
        """Give the review in input order, and the order of doubt."""
        (given, claimed), vectors, p_wrong = self._claims(), self._vectors, self._doubt()
        rows, best = np.arange(len(claimed)), vectors.argmax(axis=1)
        columns = {"given": given.array, "suggested": self._classes[best].array, "p_wrong": p_wrong}
        if self._intervals is not None:
            ends = np.where(claimed[:, None] < 0, np.nan, 1 - self._intervals[rows, :, claimed])
            ends = ends.clip(0, 1)
            columns |= {"p_wrong_low": ends[:, 1], "p_wrong_high": ends[:, 0]}
        columns |= {"flagged": p_wrong > 0.5, "p_suggested": vectors[rows, best]}
        support = vectors[rows, np.where(claimed < 0, best, claimed)]
        return pd.DataFrame(columns, self._table.index), np.lexsort((support, -p_wrong))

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
        return pd.DataFrame(self._predict(table), table.index, self._classes)

    def predict(self, new: Any, label: Any = None) -> pd.Series:
        """Give the most probable class of new rows. The arguments are `predict_proba`'s."""
        return self._most_probable(self.predict_proba(new, label))

    def _most_probable(self, found: pd.DataFrame) -> pd.Series:
        return pd.Series(found.columns[found.to_numpy().argmax(axis=1)], found.index, name="class")

    def _describe_table(self) -> str:
        table = self._table
        cases = f" ({table.total:,.0f} cases)" if table.total != len(table) else ""
        return f"{len(table):,} rows{cases}, {len(table.features)} features"

    def __repr__(self) -> str:
        return "\n".join([f"{self._title()}: {self._describe_table()}", *self._findings()])

    def _repr_html_(self) -> str:
        title, *findings = (html.escape(line) for line in repr(self).split("\n"))
        lines = "".join(f"<li>{line}</li>" for line in findings)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b><ul>{lines}</ul></div>'
