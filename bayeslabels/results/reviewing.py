"""What a result says of single rows: how doubtful each is, what it should be, and why.

A `Reviewer` works these out from a record's class probabilities. The functions below it lay them
out as `review()`, `explain()` and the report's worksheet. Models whose rows are not simply labelled
cases, such as votes or unit errors, have their own subclass.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError
from bayeslabels.io.write import located
from bayeslabels.report.worksheet import Worksheet
from bayeslabels.results.decisions import SHEET_COLUMNS, normalise_header
from bayeslabels.results.explanations import ClassProfiles, Explanation, feature_values
from bayeslabels.results.record import LEVEL, Record

FLAG_THRESHOLD = 0.5  # a row is flagged if its label is more likely wrong than right
MIN_P_WRONG_FOR_REASON = 0.1  # reasons are slow to write, so rows in less doubt go without
TOP_ROWS_WITH_REASON = 100  # but the top of a review always has them
SHOWN_ROWS = 15  # in a short table of the report: about one screen
MAX_LISTED_ROWS = 300  # in the report's worksheet; more would slow the page, and go unread
MAX_SHOWN_FEATURES = 6  # in each explanation of the worksheet, for the same reason

RESERVED_NAMES = {
    *SHEET_COLUMNS,
    *("row", "line", "p_wrong", "p_wrong_low", "p_wrong_high", "flagged", "p_suggested"),
    *("shortlist", "reason"),
}


class Ranking(NamedTuple):
    """A review without its reasons, in input order, and the indices that sort it by doubt."""

    review: pd.DataFrame
    order: Array


class Reviewer(ABC):
    """Judges the rows of a record. Arguments called `rows` are arrays of positions in its table."""

    def __init__(self, record: Any) -> None:
        self.record = record
        self.table: Table = record.table

    @property
    def classes(self) -> pd.Index:
        """The names of the classes."""
        return self.record.classes

    @property
    def responsibilities(self) -> Array:
        """The (row, class) probabilities of each row's true class."""
        return self.record.responsibilities

    @property
    def doubts_labels(self) -> bool:
        """Whether a given label can be wrong."""
        return True

    def claimed_classes(self) -> Array:
        """Return the class that each row's `p_wrong` is about, or -1 if there is none.

        It is the row's label. Where labels are never doubted, an unlabelled row claims its most
        probable class.
        """
        labels = self.table.labels
        if self.doubts_labels:
            return labels
        return np.where(labels < 0, self.responsibilities.argmax(axis=1), labels)

    def p_wrong(self) -> Array:
        """Return the probability that each row is not of the class that it claims."""
        claimed = self.claimed_classes()

        # Adding up the other classes keeps small values exact, which 1 - p would not.
        is_other = claimed[:, None] != np.arange(len(self.classes))
        p_other = self.responsibilities.sum(axis=1, where=is_other).clip(0, 1)
        return np.where(claimed < 0, np.nan, p_other)

    @abstractmethod
    def p_wrong_interval(self) -> Array | None:
        """Return the (row, 2) interval of `p_wrong`, or None if there are no draws."""

    def shortlist(self, p_wrong: Array) -> Array | None:
        """Mark the rows that are worth a person's time, or return None if that is not known."""
        return None

    def spot_check_rows(self) -> Array:
        """Return the rows that the report offers as spot checks."""
        return np.zeros(0, int)

    def rank(self) -> Ranking:
        """Judge every row, and order them by doubt."""
        claimed = self.claimed_classes()
        probabilities = self.responsibilities
        p_wrong = self.p_wrong()
        flagged = p_wrong > FLAG_THRESHOLD
        shortlist = self.shortlist(p_wrong)

        # A row whose label is in doubt must be offered some other class.
        is_listed = flagged if shortlist is None else shortlist
        is_doubted = is_listed & (self.table.labels >= 0)
        is_claimed = claimed[:, None] == np.arange(len(self.classes))
        suggested = np.where(is_doubted[:, None] & is_claimed, -1, probabilities).argmax(axis=1)

        rows = np.arange(len(claimed))
        columns = {
            "given": self.table.given().array,
            "suggested": self.classes[suggested].array,
            "p_wrong": p_wrong,
        }
        interval = self.p_wrong_interval()
        if interval is not None:
            columns |= interval_columns(p_wrong, interval)
        columns["flagged"] = flagged
        columns["p_suggested"] = probabilities[rows, suggested]
        if shortlist is not None:
            columns["shortlist"] = shortlist

        # Of rows with equal or no `p_wrong`, the one with the less probable class comes first.
        p_claimed = probabilities[rows, np.where(claimed < 0, suggested, claimed)]
        order = np.lexsort((p_claimed, -p_wrong))
        return Ranking(pd.DataFrame(columns, self.table.index), order)

    def counts(self) -> dict[str, Any]:
        """Return sums over the rows: how many are `flagged`, and the `expected` number wrong."""
        p_wrong = self.p_wrong()
        return {
            "flagged": (p_wrong > FLAG_THRESHOLD).sum(),
            "expected": np.nan_to_num(p_wrong) @ self.table.weights,
        }

    def needs_reason(self) -> Array:
        """Mark the rows that get a reason however little they are doubted."""
        return np.zeros(len(self.table), bool)

    def excerpts(self, rows: Array) -> dict[Hashable, Any]:
        """Return the beginnings of some rows' texts, under the names that they have in a review."""
        return {}

    def most_doubtful(self) -> pd.DataFrame:
        """Return the first `SHOWN_ROWS` rows of the review, with their reasons."""
        review, order = self.rank()
        top = order[:SHOWN_ROWS]
        shown = with_columns(review.iloc[top], self.excerpts(top))
        return self.located(shown.assign(reason=self.reasons(top)), top)

    def located(self, frame: pd.DataFrame, rows: Array) -> pd.DataFrame:
        """Put before a frame about some rows the columns that find them in the user's table."""
        return located(frame, self.table.frame, rows, self.table.identifier)

    @cached_property
    def profiles(self) -> ClassProfiles:
        """What is typical of each class."""
        return ClassProfiles(self.table, self.responsibilities)

    def values(self, rows: Array) -> pd.DataFrame:
        """Return some rows' features."""
        return feature_values(self.table, rows)

    def rivals(self, rows: Array) -> tuple[Array, Array]:
        """Return the class that speaks most against each row's label, and that label.

        A row without a label has its likeliest class held against the next.
        """
        probabilities = self.responsibilities[rows]
        labels = self.table.labels[rows]
        is_unlabelled = labels < 0

        claimed = np.where(is_unlabelled, probabilities.argmax(axis=1), labels)
        is_claimed = claimed[:, None] == np.arange(len(self.classes))
        best_other = np.where(is_claimed, -1, probabilities).argmax(axis=1)

        challenger = np.where(is_unlabelled, claimed, best_other)
        defender = np.where(is_unlabelled, best_other, claimed)
        return challenger, defender

    def reasons(self, rows: Array) -> list[str]:
        """Write for each of some rows a sentence on what speaks against its label."""
        challengers, defenders = self.rivals(rows)
        return self.profiles.reasons(rows, challengers, defenders, self.classes)

    def feature_tables(self, rows: Array, max_features: int | None) -> list[pd.DataFrame]:
        """Tabulate each row's features beside the rival classes', the most telling first."""
        challengers, defenders = self.rivals(rows)
        values = self.values(rows)
        cells = values.to_numpy(object)
        weights = self.profiles.weights(rows, challengers, defenders)

        tables = []
        for index in range(len(rows)):
            top = np.argsort(-weights[index], kind="stable")[:max_features]
            columns = {"value": cells[index, top]}
            for rival in (challengers[index], defenders[index]):
                columns[f"typical of {self.classes[rival]}"] = self.profiles.typical(rival, top)
            columns["weight"] = weights[index][top]
            tables.append(pd.DataFrame(columns, values.columns[top].rename("feature")))
        return tables

    def neighbours(self, rows: Array) -> Array:
        """Return the (row, neighbour) positions of the most similar rows."""
        return self.profiles.neighbours(rows)

    def similar_rows(
        self, rows: Array, review: pd.DataFrame, shown_features: list[Any]
    ) -> list[pd.DataFrame]:
        """Tabulate each row's neighbours, with their labels and the features shown for that row."""
        neighbours = self.neighbours(rows)
        n_neighbours = neighbours.shape[1]
        values = self.values(neighbours.ravel())
        labels = review["given"].array[neighbours.ravel()]

        tables = []
        for index, features in enumerate(shown_features):
            block = slice(index * n_neighbours, (index + 1) * n_neighbours)
            table = values.iloc[block][features]
            if len(self.table.classes):
                table.insert(0, "given", labels[block], allow_duplicates=True)
            tables.append(table)
        return tables

    def explanations(
        self, rows: Array, review: pd.DataFrame, max_features: int | None = None
    ) -> list[Explanation]:
        """Explain some rows. `review` is that of all rows, in input order."""
        judged = review.iloc[rows]
        features = self.feature_tables(rows, max_features)
        similar = self.similar_rows(rows, review, [table.index for table in features])

        fields_by_row = zip(
            judged.index,
            judged["given"],
            judged["suggested"],
            judged["p_wrong"],
            self.reasons(rows),
            features,
            similar,
            strict=True,
        )
        return [Explanation(*fields) for fields in fields_by_row]


class ModelReviewer(Reviewer):
    """Judges rows by one model's fit or posterior."""

    record: Record

    @property
    def doubts_labels(self) -> bool:
        mixture = self.record.mixture
        return mixture.labels.doubted or mixture.density.conditional

    def class_intervals(self, level: float) -> Array:
        """Return the (row, 2, class) intervals of the fitted rows' class probabilities."""
        if level == LEVEL:
            return self.record.intervals
        return self.record.terms.responsibilities(level)

    def p_wrong_interval(self) -> Array | None:
        if self.record.count == 1:
            return None
        rows = np.arange(len(self.table))
        return 1 - self.record.intervals[rows, ::-1, self.claimed_classes()]

    def p_most_probable(self) -> Array:
        """Return the probability of each row's most probable class."""
        return self.responsibilities.max(axis=1)

    def counts(self) -> dict[str, Any]:
        """Add `sureness`, the weighted sum of the rows' largest class probabilities."""
        return super().counts() | {"sureness": self.p_most_probable() @ self.table.weights}


def interval_columns(p_wrong: Array, interval: Array) -> dict[str, Array]:
    """Return a review's interval, widened where a few draws pull the mean outside it."""
    low, high = interval.clip(0, 1).T
    return {"p_wrong_low": np.minimum(low, p_wrong), "p_wrong_high": np.maximum(high, p_wrong)}


def review_name(name: Hashable) -> Hashable:
    """Name a column of text so that it cannot pass for one of a review's or a decision's own."""
    return f"feature_{name}" if normalise_header(name) in RESERVED_NAMES else name


def with_columns(frame: pd.DataFrame, columns: dict[Hashable, Any]) -> pd.DataFrame:
    """Add columns to a frame, as `assign` does, though their names need not be strings."""
    frame = frame.copy(deep=False)
    for name, values in columns.items():
        frame[name] = values
    return frame


def is_listed(review: pd.DataFrame) -> Array:
    """Mark the rows of a review that are flagged or shortlisted."""
    flagged = review["flagged"].to_numpy()
    if "shortlist" in review:
        return flagged | review["shortlist"].to_numpy()
    return flagged


def sorted_review(reviewer: Reviewer, with_features: bool) -> pd.DataFrame:
    """Return the review with its reasons, the most doubtful row first."""
    review, order = reviewer.rank()

    is_doubted = is_listed(review) | (review["p_wrong"] > MIN_P_WRONG_FOR_REASON)
    is_doubted |= reviewer.needs_reason()
    explained = np.union1d(np.flatnonzero(is_doubted), order[:TOP_ROWS_WITH_REASON])
    reasons = np.full(len(review), "", object)
    reasons[explained] = reviewer.reasons(explained)
    review = with_columns(review, reviewer.excerpts(np.arange(len(review))))
    review["reason"] = pd.array(reasons, "str")

    if with_features:
        for name, values in reviewer.values(np.arange(len(review))).items():
            column = f"feature_{name}" if name in review else name
            if name in reviewer.table.texts:  # the whole text takes its excerpt's place
                column = review_name(name)
            review[column] = values.array
    return review.iloc[order]


def explain_row(reviewer: Reviewer, row: Hashable) -> Explanation:
    """Explain the row that has a given value in the table's index."""
    reviewer.table.require_memory("explain()", "See the reasons in review().")

    positions = reviewer.table.index.get_indexer_for([row])
    if len(positions) != 1 or positions[0] < 0:
        problem = "names several rows" if len(positions) > 1 else "is not in the table's index"
        raise InputError(f"{row!r} {problem}. Give one value of review().index.")

    return reviewer.explanations(positions, reviewer.rank().review)[0]


def full_worksheet(reviewer: Reviewer, n_flagged: int) -> Worksheet:
    """List the doubtful rows and any spot checks, each explained, for a person to decide on."""
    table = reviewer.table
    review, order = reviewer.rank()
    spot_checks = reviewer.spot_check_rows()

    n_doubtful = min(is_listed(review).sum(), MAX_LISTED_ROWS)
    n_shown = min(len(order), max(SHOWN_ROWS, n_doubtful))
    is_near_top = np.arange(len(order)) < n_shown
    rows = order[is_near_top | np.isin(order, spot_checks)]

    text = (
        f"The {n_shown} most doubtful of {len(table):,} rows, each with the probability that it is "
        f"wrong. Flagged in all: {n_flagged:,}. Open a row to see why."
    )
    if len(spot_checks):
        text += (
            f" The list also has {len(spot_checks)} spot checks, picked at random. Decide "
            "on all of those, and a further audit can tell how many errors are left."
        )

    explanations = reviewer.explanations(rows, review, MAX_SHOWN_FEATURES)
    shown = review.iloc[rows].assign(
        reason=[explanation.reason for explanation in explanations],
        spot_check=np.isin(rows, spot_checks),
    )

    # A decision must name its row, and there must be something to decide.
    has_labels = reviewer.doubts_labels or len(table.classes) > 0
    fingerprint = table.fingerprint if table.index.is_unique and has_labels else ""
    excerpts = list(zip(*reviewer.excerpts(rows).values(), strict=True))
    shown = reviewer.located(shown, rows)
    return Worksheet(text, shown, explanations, table.classes, fingerprint, excerpts)


def short_worksheet(table: Table, top_rows: pd.DataFrame, n_flagged: int) -> Worksheet:
    """List the top of the review of a table that is not in memory. It takes no decisions."""
    text = (
        f"The {len(top_rows)} most doubtful of {table.row_count:,} rows. "
        f"Flagged in all: {n_flagged:,}."
    )
    texts = top_rows[[review_name(name) for name in table.texts]]
    excerpts = texts.to_numpy().tolist() if table.texts else []
    return Worksheet(
        text, top_rows.assign(spot_check=False), labels=table.classes, excerpts=excerpts
    )
