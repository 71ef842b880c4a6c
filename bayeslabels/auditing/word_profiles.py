"""Which words speak for which class, and which texts are alike: what explains a row of text."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayeslabels.arrays import Array, evenly_spaced
from bayeslabels.auditing.corpus import Corpus, whole_texts, without_words
from bayeslabels.data.free_text import excerpt
from bayeslabels.data.table import Table
from bayeslabels.results.explanations import MAX_PROFILED_ROWS, N_SIMILAR_ROWS
from bayeslabels.text.duplicates import equal_texts
from bayeslabels.text.ngrams import COLUMNS, TfIdf, character_counts, shortest_words
from bayeslabels.text.words import Words, folded, split

PRIOR_ROWS = 2.0  # with a word, shared by two classes, so that a rare word cannot speak loudly
SEARCHED_AT_ONCE = 200  # rows, whose similarities to all candidates are held together
LISTED_CHARACTERS = 70  # of a text in a table


class WordProfiles:
    """How many rows of each class have each word, as an audit classifies the rows.

    In a script without spaces, a pair of characters stands for a word.

    Attributes
    ----------
    memberships : (row, class) array
        The rows' class probabilities times their weights.
    vocabulary : (word,) array
    has_word : (row, word) sparse array
    n_rows : (word, class) array
    """

    def __init__(self, table: Table, corpus: Corpus, responsibilities: Array) -> None:
        self.table = table
        self.texts = without_words(whole_texts(table.texts), corpus.giveaway_words)
        self.words = Words.of(self.texts) if corpus.giveaway_words else corpus.whole_words
        self.memberships = responsibilities * (table.weights / table.inflation)[:, None]
        self.class_sizes = self.memberships.sum(axis=0)

        pieces = pd.Series(self.words.vocabulary, dtype=object).map(shortest_words).explode()
        pieces = pieces[[piece[:1].isalnum() for piece in pieces]]
        codes, self.vocabulary = pd.factorize(pieces.to_numpy())
        shape = (len(self.words.vocabulary), len(self.vocabulary))
        cuts = csr_array((np.ones(len(codes), np.float32), (pieces.index, codes)), shape)
        self.has_word = (self.words.counts() @ cuts).sign()
        self.n_rows = self.has_word.T @ self.memberships

    def evidence(self, rows: Array, first: Array, second: Array) -> Iterator[tuple[Array, ...]]:
        """Weigh each row's words for its `first` class against its `second`, the heaviest first.

        Yields the words, their log odds, and the (word, 2) fractions of the two classes' other rows
        that have them.
        """
        own = self.has_word[rows]
        owner = np.repeat(np.arange(len(rows)), np.diff(own.indptr))
        classes = np.c_[first, second][owner]

        own_membership = self.memberships[rows[owner, None], classes]
        n_rows = (self.n_rows[own.indices[:, None], classes] - own_membership).clip(0)
        sizes = (self.class_sizes[classes] - own_membership).clip(1)
        smoothed = n_rows / sizes + PRIOR_ROWS / sizes.sum(axis=1, keepdims=True)
        log_odds = np.log(smoothed[:, 0] / smoothed[:, 1])

        order = np.lexsort((-log_odds, owner))
        for at in np.split(order, own.indptr[1:-1])[: len(rows)]:
            yield self.vocabulary[own.indices[at]], log_odds[at], n_rows[at] / sizes[at]

    def as_written(self, row: int, words: Array) -> list[str]:
        """Spell some of a row's words as its text does."""
        text = self.texts[row]
        if text.isascii():  # only the case can differ
            return list(words)
        spellings = {folded(word): word for word in split(text)}
        return [spellings.get(word, word) for word in words]

    def strongest_words(
        self, rows: Array, first: Array, second: Array, count: int
    ) -> list[dict[str, float]]:
        """Give each row's `count` heaviest words, with their log odds."""
        by_row = zip(rows, self.evidence(rows, first, second), strict=True)
        return [
            dict(zip(self.as_written(row, words[:count]), log_odds[:count], strict=True))
            for row, (words, log_odds, _) in by_row
        ]

    def tables(
        self, rows: Array, first: Array, second: Array, names: pd.Index
    ) -> list[pd.DataFrame]:
        """Tabulate each row's words, laid out as an `Explanation`'s features are."""
        tables = []
        for index, (words, log_odds, fractions) in enumerate(self.evidence(rows, first, second)):
            columns = {"value": self.as_written(rows[index], words)}
            for side, rival in enumerate((first[index], second[index])):
                cells = [f"in {fraction:.1%} of texts" for fraction in fractions[:, side]]
                columns[f"typical of {names[rival]}"] = cells
            index_of_words = pd.Index(["word"] * len(words), name="feature")
            tables.append(pd.DataFrame(columns | {"weight": log_odds}, index_of_words))
        return tables

    def coordinates(self, rows: Array) -> Array | csr_array:
        """Give some rows the (row, axis) places whose products are their texts' similarities."""
        if self.table.vectors is not None:
            return self.table.vectors[rows].astype(np.float32)
        counts = character_counts(self.words.take(rows))
        return TfIdf.of(counts, COLUMNS)(counts)

    def neighbours(self, rows: Array) -> Array:
        """Return the (row, neighbour) rows whose texts are most like each of `rows`."""
        candidates = evenly_spaced(len(self.table), MAX_PROFILED_ROWS)
        n_neighbours = min(N_SIMILAR_ROWS, len(candidates) - 1)
        nearest = np.empty((len(rows), n_neighbours), int)
        if not len(rows):
            return nearest

        searched = np.union1d(rows, candidates)
        coordinates = self.coordinates(searched)
        of_candidates = coordinates[searched.searchsorted(candidates)].T

        for start in range(0, len(rows), SEARCHED_AT_ONCE):
            batch = rows[start : start + SEARCHED_AT_ONCE]
            products = coordinates[searched.searchsorted(batch)] @ of_candidates
            similarities = products if isinstance(products, np.ndarray) else products.toarray()
            similarities[batch[:, None] == candidates] = -np.inf

            closest = np.argpartition(-similarities, n_neighbours - 1, axis=1)[:, :n_neighbours]
            order = np.argsort(-np.take_along_axis(similarities, closest, 1), kind="stable")
            nearest[start : start + len(batch)] = candidates[np.take_along_axis(closest, order, 1)]
        return nearest

    @cached_property
    def copies(self) -> pd.DataFrame:
        """The `row`, the number of the `text` and the `label` of each row that has those."""
        texts = equal_texts(self.words)
        rows = np.flatnonzero((texts >= 0) & (self.table.labels >= 0))
        return pd.DataFrame({"row": rows, "text": texts[rows], "label": self.table.labels[rows]})

    @cached_property
    def contradictions(self) -> Array:
        """For each row, another with an equal text and a different label, or else -1."""
        copies = self.copies
        first = copies.groupby("text")[["row", "label"]].transform("first")
        differs = copies["label"] != first["label"]
        first_differing = copies["row"].where(differs).groupby(copies["text"]).transform("first")

        others = np.full(len(self.table), -1)
        others[copies["row"]] = first["row"].where(differs, first_differing).fillna(-1)
        return others

    def contradicted_texts(self) -> pd.DataFrame:
        """Tabulate each text that has several labels, with their counts, the commonest first."""
        copies = self.copies[self.contradictions[self.copies["row"]] >= 0]
        lines = []
        for _, rows in copies.groupby("text"):
            counts = rows["label"].value_counts()
            labels = [f"{self.table.classes[label]} ({n})" for label, n in counts.items()]
            text = excerpt(self.texts[rows["row"].iloc[0]], LISTED_CHARACTERS)
            lines.append((text, len(rows), ", ".join(labels)))

        table = pd.DataFrame(lines, columns=["text", "rows", "labels"])
        return table.sort_values("rows", ascending=False, kind="stable")
