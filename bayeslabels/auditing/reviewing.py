"""What an audit says of single rows, and how it explains a row of free text."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.auditing import spot_checks
from bayeslabels.auditing.corpus import Corpus
from bayeslabels.auditing.record import AuditRecord
from bayeslabels.auditing.supplied import SUPPLIED
from bayeslabels.auditing.word_profiles import WordProfiles
from bayeslabels.data.free_text import excerpt
from bayeslabels.results.explanations import MIN_LOG_ODDS, Explanation
from bayeslabels.results.reviewing import FLAG_THRESHOLD, Reviewer, review_name

MAX_NAMED_WORDS = 3  # in a reason
MAX_NAMED_ROWS = 3  # in a reason
MAX_SEARCHED_ROWS = 500  # get their nearest rows as a reason, the most doubtful first: it is slow
SIMILAR_CHARACTERS = 90  # of a similar row's text, so that it fits on one line of a table


class AuditReviewer(Reviewer):
    """Judges rows by an audit's verdicts, and adds a shortlist and spot checks."""

    record: AuditRecord

    def p_wrong_interval(self) -> Array | None:
        return self.record.verdicts.interval

    def shortlist(self, p_wrong: Array) -> Array:
        is_worth_a_look = (p_wrong >= self.record.totals.least_listed) & (p_wrong > 0)
        return (p_wrong > FLAG_THRESHOLD) | is_worth_a_look

    def spot_check_rows(self) -> Array:
        order = spot_checks.random_order(self.record.check_weights, 0)
        unverified = order[self.record.verified.true[order] < 0]
        return unverified[: spot_checks.spot_count(self.table)]

    def counts(self) -> dict[str, Any]:
        """Add how many rows are `listed` on the shortlist."""
        return super().counts() | {"listed": self.shortlist(self.p_wrong()).sum()}


class TextReviewer(AuditReviewer):
    """Shows each row's text, and explains the row by its words as well as by its other features."""

    @cached_property
    def word_profiles(self) -> WordProfiles:
        """What words are typical of each class."""
        corpus = self.record.corpus or Corpus.of(self.table)
        return WordProfiles(self.table, corpus, self.responsibilities)

    def counts(self) -> dict[str, Any]:
        """Add how many rows are `contradicted` by an equal text with another label."""
        return super().counts() | {"contradicted": (self.word_profiles.contradictions >= 0).sum()}

    def needs_reason(self) -> Array:
        return self.word_profiles.contradictions >= 0

    def excerpts(self, rows: Array) -> dict[Hashable, Any]:
        return {
            review_name(name): pd.array([excerpt(text) for text in texts[rows]], "str")
            for name, texts in self.table.texts.items()
        }

    def values(self, rows: Array) -> pd.DataFrame:
        values = super().values(rows)
        for name, texts in self.table.texts.items():
            values[name] = pd.array(texts[rows], "str")
        return values

    def neighbours(self, rows: Array) -> Array:
        return self.word_profiles.neighbours(rows)

    def reasons(self, rows: Array) -> list[str]:
        """Name any equal text with another label, and then the strongest evidence."""
        favoured, rivals = self.rivals(rows)
        words = self.word_profiles.strongest_words(rows, favoured, rivals, MAX_NAMED_WORDS)
        words = [{word: x for word, x in found.items() if x >= MIN_LOG_ODDS} for found in words]
        word_weights = np.array([sum(found.values()) for found in words])
        feature_weights = self.feature_weights(rows, favoured, rivals)

        reasons = super().reasons(rows)
        for index in np.flatnonzero(word_weights >= feature_weights):
            pair = self.classes[[favoured[index], rivals[index]]]
            reasons[index] = word_reason(list(words[index]), *pair)

        unexplained = np.flatnonzero(np.maximum(word_weights, feature_weights) == 0)
        by_doubt = unexplained[np.argsort(-self.p_wrong()[rows[unexplained]], kind="stable")]
        searched = by_doubt[:MAX_SEARCHED_ROWS]
        for index, nearest in zip(searched, self.neighbours(rows[searched]), strict=True):
            reasons[index] = self.neighbour_reason(nearest, favoured[index]) or reasons[index]

        pairs = zip(rows, reasons, strict=True)
        return [self.contradiction(row) + reason for row, reason in pairs]

    def feature_weights(self, rows: Array, favoured: Array, rivals: Array) -> Array:
        """Give the log odds of each row's strongest other feature, or 0 if none is strong.

        The user's probabilities are no such feature: they would only repeat the suggestion.
        """
        if not self.table.features or list(self.record.model.scores) == [SUPPLIED]:
            return np.zeros(len(rows))
        strongest = self.profiles.weights(rows, favoured, rivals).max(axis=1)
        return np.where(strongest < MIN_LOG_ODDS, 0, strongest)

    def row_names(self, rows: Array) -> str:
        """Name some rows as the review does, such as "line 4, line 9"."""
        index = self.table.index
        return ", ".join(f"{index.name or 'row'} {name}" for name in index[rows])

    def contradiction(self, row: int) -> str:
        """Write a sentence on an equal text with another label, if there is one."""
        other = self.word_profiles.contradictions[row]
        if other < 0:
            return ""
        label = self.classes[self.table.labels[other]]
        return f"The same text is labelled {label} in {self.row_names(np.array([other]))}. "

    def neighbour_reason(self, nearest: Array, favoured: int) -> str:
        """Name those of a row's nearest rows that have the favoured label, if any has."""
        alike = nearest[self.table.labels[nearest] == favoured][:MAX_NAMED_ROWS]
        if not len(alike):
            return ""
        return f"Texts like it are labelled {self.classes[favoured]}: {self.row_names(alike)}."

    def feature_tables(self, rows: Array, max_features: int | None) -> list[pd.DataFrame]:
        """Tabulate each row's words and other features, the most telling first."""
        favoured, rivals = self.rivals(rows)
        tables = self.word_profiles.tables(rows, favoured, rivals, self.classes)
        if self.table.features:
            others = super().feature_tables(rows, max_features)
            tables = [pd.concat(pair) for pair in zip(tables, others, strict=True)]
        return [
            x.sort_values("weight", ascending=False, kind="stable")[:max_features] for x in tables
        ]

    def similar_rows(
        self, rows: Array, review: pd.DataFrame, shown_features: list[Any]
    ) -> list[pd.DataFrame]:
        """Tabulate the labels and the texts of each row's nearest rows."""
        tables = super().similar_rows(rows, review, [list(self.table.texts)] * len(rows))
        for table in tables:
            table.iloc[:, 1:] = table.iloc[:, 1:].map(excerpt, longest=SIMILAR_CHARACTERS)
        return tables

    def explanations(
        self, rows: Array, review: pd.DataFrame, max_features: int | None = None
    ) -> list[Explanation]:
        texts = self.table.texts
        explanations = super().explanations(rows, review, max_features)
        return [
            replace(explanation, texts={name: column[row] for name, column in texts.items()})
            for row, explanation in zip(rows, explanations, strict=True)
        ]


def word_reason(words: list[str], favoured: Any, rival: Any) -> str:
    """Write that some words, if there are any, speak for one class against another."""
    quoted = ", ".join(f'"{word}"' for word in words)
    subjects = {0: "No one word speaks", 1: f"The word {quoted} speaks"}
    subject = subjects.get(len(words), f"The words {quoted} speak")
    return f"{subject} for {favoured} rather than {rival}."
