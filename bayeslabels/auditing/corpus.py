"""A table's free text, split into words once, and what an audit reads from those words.

The search for leaks, the learners and the review all need the same words, and splitting is slow.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslabels.arrays import Array, evenly_spaced
from bayeslabels.auditing.folds import FOLDS, joined
from bayeslabels.data.table import Table
from bayeslabels.text.duplicates import equal_texts, nearly_equal_texts
from bayeslabels.text.ngrams import word_counts
from bayeslabels.text.words import Words, folded, word_pattern

MAX_SET_FRACTION = 0.5 / FOLDS  # of the rows. A larger set of like texts is a stock phrase
MAX_GIVEAWAY_ROWS = 10_000  # are enough to find a word that gives the label away
MIN_ROWS_FOR_GIVEAWAY = 10  # of a class. Fewer may all have a word by accident
MIN_GIVEAWAY_FRACTION = 0.98  # of a label's rows have its word, since a few texts may be cut short


@dataclass(frozen=True, eq=False)
class Corpus:
    """Some rows' columns of free text, with their words and the rows' labels.

    Attributes
    ----------
    texts : mapping of column name to (row,) array
    words : mapping of column name to Words
    is_given : (row, class) array of bool
        Marks each row's label.
    """

    texts: Mapping[Hashable, Array]
    words: Mapping[Hashable, Words]
    is_given: Array

    @classmethod
    def of(cls, table: Table) -> Corpus:
        """Split a table's texts."""
        words = {name: Words.of(column) for name, column in table.texts.items()}
        return cls(table.texts, words, table.is_given)

    def take(self, rows: Array) -> Corpus:
        """Return the corpus of the rows at some positions."""
        texts = {name: column[rows] for name, column in self.texts.items()}
        words = {name: column.take(rows) for name, column in self.words.items()}
        return Corpus(texts, words, self.is_given[rows])

    def only(self, names: Iterable[Hashable]) -> Corpus:
        """Return the corpus of some of the columns."""
        texts = {name: self.texts[name] for name in names}
        words = {name: self.words[name] for name in texts}
        return Corpus(texts, words, self.is_given)

    @cached_property
    def whole_words(self) -> Words:
        """The words of each row, from all of its columns."""
        if len(self.words) > 1:
            return Words.of(whole_texts(self.texts))
        (words,) = self.words.values()
        return words

    @cached_property
    def giveaway_words(self) -> set[str]:
        """The words that were put in the texts to mark the labels, such as a tag before each.

        Each is in nearly all rows of one label, and in no others. One such word may be honest, so
        they count only if every label has one.
        """
        rows = evenly_spaced(len(self.is_given), MAX_GIVEAWAY_ROWS)
        words = self.whole_words.take(rows)
        is_given = self.is_given[rows]
        class_sizes = is_given.sum(axis=0)

        n_rows = words.counts().sign().T @ is_given.astype(np.float32)  # by word and label
        has_one_label = np.count_nonzero(n_rows, axis=1) == 1
        marks_label = has_one_label[:, None] & (n_rows >= MIN_GIVEAWAY_FRACTION * class_sizes)

        marks_label = marks_label[:, class_sizes >= MIN_ROWS_FOR_GIVEAWAY]
        if marks_label.shape[1] < 2 or not marks_label.any(axis=0).all():
            return set()
        return set(words.vocabulary[marks_label.any(axis=1)])

    def readable_words(self) -> list[Words]:
        """Give each column's words, without those that give the label away."""
        if not self.giveaway_words:
            return list(self.words.values())
        # Only the start of a long text is split, and blanking moves more words into it.
        return split_columns(self.texts, self.giveaway_words)

    @cached_property
    def sets(self) -> Array:
        """Numbers the sets of equal or nearly equal texts, which stay in one fold. Others get -1.

        A copy of a row would vouch for its label. But a phrase that fills a good part of the table
        is more like a category, and to hold all of its rows out would hide what it means.
        """
        words = self.whole_words
        largest = max(2, MAX_SET_FRACTION * len(words))

        def without_extremes(sets: Array) -> Array:
            sizes = np.bincount(sets + 1)[sets + 1]
            return np.where((sizes > 1) & (sizes <= largest), sets, -1)

        equal = without_extremes(equal_texts(words))
        nearly_equal = without_extremes(nearly_equal_texts(word_counts(words)))
        sets = joined(equal, nearly_equal)
        if len(self.words) == 1:
            return sets

        # One column alone may name a person or a thread, whose rows were labelled together.
        by_column = [without_extremes(equal_texts(column)) for column in self.words.values()]
        return joined(sets, without_extremes(joined(sets, *by_column)))


def whole_texts(texts: Mapping[Hashable, Array]) -> list[str]:
    """Join each row's columns of text."""
    return ["\n".join(filter(None, cells)) for cells in zip(*texts.values(), strict=True)]


def without_words(texts: Iterable[str], hidden_words: set[str]) -> list[str]:
    """Blank some words, which are given in their folded spelling, in some texts."""
    if not hidden_words:
        return list(texts)

    def shown(match: re.Match[str]) -> str:
        return " " if folded(match[0]) in hidden_words else match[0]

    return [word_pattern().sub(shown, text) for text in texts]


def split_columns(texts: Mapping[Hashable, Array], hidden_words: set[str]) -> list[Words]:
    """Split each column of text into its words, but for the hidden ones."""
    return [Words.of(without_words(column, hidden_words)) for column in texts.values()]
