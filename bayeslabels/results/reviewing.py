"""From a doubtful row to a corrected table: the review, its reasons, and the decisions on it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.dask.rowwise import row_method
from bayeslabels.data.columns import first_rows
from bayeslabels.data.frames import as_frame, find_column
from bayeslabels.data.table import Table
from bayeslabels.data.vote_exports import require_plain_cells
from bayeslabels.errors import DataWarning, InputError, warn
from bayeslabels.progress import working
from bayeslabels.results.decisions import read_decisions
from bayeslabels.results.explanations import ClassProfiles, Explanation, feature_values

WORTH_A_REASON, ALWAYS_A_REASON = 0.1, 100


def interval_columns(p_wrong: Array, ends: Array) -> dict[str, Array]:
    """Give a review's interval, widened where a few draws pull the mean outside it."""
    low, high = ends.clip(0, 1).T
    return {"p_wrong_low": np.minimum(low, p_wrong), "p_wrong_high": np.maximum(high, p_wrong)}


def listed(review: pd.DataFrame) -> Array:
    """Mark the rows of a review that are worth a person's time."""
    return review.get("shortlist", review["flagged"]).to_numpy() | review["flagged"].to_numpy()


class Reviewing(ABC):
    """What a result says of single rows."""

    record: Any
    _doubts_labels = True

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

    @working("Reviewing")
    @row_method
    def review(self, features: bool = False) -> pd.DataFrame:
        """List every row, the most doubtful first.

        Parameters
        ----------
        features : bool
            Add the rows' feature values.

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
            Last comes a short `reason`, for the first 100 rows, the listed ones and any with
            `p_wrong` above 0.1.
        """
        review, order = self._review()
        doubted = np.flatnonzero(listed(review) | (review["p_wrong"] > WORTH_A_REASON))
        doubted = np.union1d(doubted, order[:ALWAYS_A_REASON])
        reasons = np.full(len(review), "", object)
        reasons[doubted] = self._reasons(doubted)
        review["reason"] = pd.array(reasons, "str")
        if features:
            for name, values in self._values(np.arange(len(review))).items():
                review[f"feature_{name}" if name in review else name] = values.array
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

    def explain(self, row: Hashable) -> Explanation:
        """Say why a row is in doubt, or why it is not.

        Parameters
        ----------
        row
            A value of the table's index. For a file, that is its line.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "flipper_length_mm", "bill_length_mm"]]
        >>> birds.loc[200, "species"] = "Chinstrap"  # it is a Gentoo
        >>> why = bl.UncertainLabels(birds, "species", epsilon=0.1).fit().explain(200)
        >>> why.features.index[0]
        'flipper_length_mm'
        """
        self._table.require_memory("explain()", "See the reasons in review().")
        places = self._table.index.get_indexer_for([row])
        if len(places) != 1 or places[0] < 0:
            problem = "names several rows" if len(places) > 1 else "is not in the table's index"
            raise InputError(f"{row!r} {problem}. Give one value of review().index.")
        return self._explanations(places, self._review()[0])[0]

    @cached_property
    def _profiles(self) -> ClassProfiles:
        return ClassProfiles(self._table, self._responsibilities)

    def _values(self, rows: Array) -> pd.DataFrame:
        """Give some rows' features."""
        return feature_values(self._table, rows)

    def _rivals(self, rows: Array) -> tuple[Array, Array]:
        """Give the class that speaks against each row's label, and that label.

        A row without one has its likeliest class held against the next.
        """
        chances, given = self._responsibilities[rows], self._table.labels[rows]
        claimed = np.where(given < 0, chances.argmax(axis=1), given)
        other = np.where(claimed[:, None] == range(len(self._classes)), -1, chances).argmax(axis=1)
        return np.where(given < 0, claimed, other), np.where(given < 0, other, claimed)

    def _reasons(self, rows: Array) -> list[str]:
        """Give some rows' reasons."""
        return self._profiles.reasons(rows, *self._rivals(rows), self._classes)

    def _comparisons(self, rows: Array, most: int | None) -> list[pd.DataFrame]:
        """Give each row's table of up to `most` features, the most telling first."""
        profiles, rivals, values = self._profiles, self._rivals(rows), self._values(rows)
        tables, cells = [], values.to_numpy(object)
        for own, weights, *pair in zip(
            cells, profiles.weights(rows, *rivals), *rivals, strict=True
        ):
            top = np.argsort(-weights, kind="stable")[:most]
            typical = {f"typical of {self._classes[j]}": profiles.typical(j, top) for j in pair}
            columns = {"value": own[top], **typical, "weight": weights[top]}
            tables.append(pd.DataFrame(columns, values.columns[top].rename("feature")))
        return tables

    def _neighbours(self, rows: Array) -> Array:
        """Give the (row, neighbour) places of the most similar rows."""
        return self._profiles.neighbours(rows)

    def _similar(self, rows: Array, review: pd.DataFrame, shown: list[Any]) -> list[pd.DataFrame]:
        """Give each row's table of the most similar rows, with the features `shown` for it."""
        near, tables = self._neighbours(rows), []
        values, given = self._values(near.ravel()), review["given"].array[near.ravel()]
        for k, features in enumerate(shown):
            some = slice(k * near.shape[1], (k + 1) * near.shape[1])
            tables.append(values.iloc[some][features])
            if len(self._table.classes):
                tables[-1].insert(0, "given", given[some], allow_duplicates=True)
        return tables

    def _explanations(
        self, rows: Array, review: pd.DataFrame, most: int | None = None
    ) -> list[Explanation]:
        own, features = review.iloc[rows], self._comparisons(rows, most)
        similar = self._similar(rows, review, [table.index for table in features])
        heads = own.index, own["given"], own["suggested"], own["p_wrong"], self._reasons(rows)
        return [Explanation(*parts) for parts in zip(*heads, features, similar, strict=True)]

    def changes(self, decisions: Any) -> pd.DataFrame:
        """Log what `corrected` changes: the `column`, `old` and `new` label, and `p_wrong`."""
        table, review = self._table, self._review()[0]
        if not len(table.classes):
            raise InputError(
                "This result has no labels to correct. See probabilities or predict()."
            )
        suggested = self._classes.get_indexer(review["suggested"])
        decided = read_decisions(decisions, table, table.classes, suggested)
        if not len(decided.rows):
            warn(
                "No row has a decision. Write keep, change or unsure under 'decision'.", DataWarning
            )
        changed = (decided.chosen >= 0) & (decided.chosen != table.labels[decided.rows])
        own = review.iloc[decided.rows[changed]]
        log = {"old": own["given"], "new": table.classes[decided.chosen[changed]].array}
        return pd.DataFrame({"column": table.label_name, **log, "p_wrong": own["p_wrong"]})

    def corrected(self, decisions: Any, data: Any = None) -> pd.DataFrame:
        """Copy the table, with the labels that a reviewer decided to change.

        Parameters
        ----------
        decisions : file name, frame, Series or dict, or a list of those
            The report's download; or a review with a column `decision`; or the decisions alone, by
            row. A decision is keep, unsure, change, or the right label. Change means to
            `new_label`, or else to the suggestion. Rows without a decision stay as they are.
        data : frame, optional
            The table itself, which a result that was loaded from a file does not hold whole.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(200, distance=9)
        >>> fit = bl.UncertainLabels(rows, "label").fit()
        >>> decisions = fit.review().query("flagged").assign(decision="change")
        >>> bool((fit.corrected(decisions)["label"] == truth).all())
        True
        """
        table, log = self._table, self.changes(decisions)
        require_plain_cells(table)
        frame, name = table.frame if data is None else as_frame(data), table.label_name
        if data is not None:
            table.require_same_rows(frame)
        elif len(frame.columns) < len(table.input_columns):
            raise InputError("A saved result lacks the table's other columns. Pass it as data=.")
        given = name in table.input_columns
        column = frame[name := find_column(frame, name, "the label")] if given else table.given()
        rows = np.arange(len(frame))
        rows[frame.index.get_indexer(log.index)] = first_rows(column, log["new"])
        frame = frame.copy()
        frame[name] = column.array.take(rows)
        return frame
