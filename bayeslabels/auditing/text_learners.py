"""Held-out class scores from free text.

Naive Bayes learns from few rows, and is hardly moved by a wrong label. Logistic regression does
better once the rows are many. Both see TF-IDF weights of n-grams, in sparse matrices. With a text
model, two regressions see its vectors too. As in `learners`, a name's settings never change.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayeslabels.arrays import Array, log_sum_exp
from bayeslabels.auditing.corpus import Corpus, split_columns
from bayeslabels.auditing.folds import FOLDS, Splitter, canonical_order
from bayeslabels.auditing.scores import Scores, spare_only_cases
from bayeslabels.auditing.text_columns import embed, same_encoder
from bayeslabels.data.table import Table
from bayeslabels.errors import DataWarning, listing, warn
from bayeslabels.inference.threads import in_parallel
from bayeslabels.progress import working
from bayeslabels.text.encoder import Encoder
from bayeslabels.text.ngrams import TfIdf, character_counts, word_counts
from bayeslabels.text.words import Words

MAX_COEFFICIENTS = 2_000_000  # n-grams of one kind x classes, which bounds a fit's time and memory
PRIOR_WEIGHT = 1.0  # over the root of the classes: what naive Bayes adds to a class's n-gram
INVERSE_PENALTY = 3.0  # of a logistic regression on rows of length 1
NEWTON_STEPS = 6  # bring it near enough to its optimum
RIDGE_PENALTY = 3.0  # on vectors of length 1; anything from 1 to 10 does about as well
QUICK_FOLDS = 20  # for a learner that costs one pass: nearly as good as leaving out one row
MAX_QUICK_FOLD_ROWS = 20_000  # past which the rows of one more fold add nothing
ASSUMED_ERRORS = 0.05  # of the labels, while a learner's scale is fitted; they must not set it
MIN_GAIN = 5.0  # in log-likelihood, that a learner must show; chance gives it to 1 table in 1,000
SCALE_LIMITS = (0.01, 50.0)  # of evidence: from naive Bayes' boldest to ridge's most timid

type Matrix = Any
"""A sparse or a dense (row, column) array."""

type Predictor = Callable[[Matrix], Array]
"""Gives the (row, class) evidence in some rows' text. It leaves the classes' sizes aside."""


def naive_bayes(x: Matrix, counts: Array) -> Predictor:
    """Multinomial naive Bayes, from the rows' (row, class) counts of individuals.

    Each class is smoothed in proportion to its size, so that an n-gram which no class has seen
    speaks for none of them.
    """
    totals = (sparse.csr_array(counts.T, dtype=np.float32) @ x).toarray()
    sizes = totals.sum(axis=1, keepdims=True) + 1e-9
    totals += PRIOR_WEIGHT / len(totals) ** 0.5 * sizes / sizes.mean()
    log_ratios = np.log(totals / totals.sum(axis=1, keepdims=True)).T
    log_ratios = np.ascontiguousarray(log_ratios - log_ratios.mean(axis=1, keepdims=True))
    return lambda rows: rows @ log_ratios


def logistic(x: Matrix, counts: Array) -> Predictor:
    """Multinomial logistic regression."""
    from sklearn.linear_model import LogisticRegression

    weights = counts.sum(axis=1)
    rows = np.flatnonzero(weights)
    model = LogisticRegression(C=INVERSE_PENALTY, solver="newton-cg", max_iter=NEWTON_STEPS)
    model.fit(x[rows], counts[rows].argmax(axis=1), weights[rows].astype(np.float32))
    log_sizes = np.log(counts.sum(axis=0)[model.classes_] / weights.sum())

    def predict(rows: Matrix) -> Array:
        evidence = np.zeros((rows.shape[0], counts.shape[1]))
        evidence[:, model.classes_] = np.log(model.predict_proba(rows) + 1e-9) - log_sizes
        return evidence

    return predict


def ridge(x: Array, counts: Array) -> Predictor:
    """Ridge regression of the labels' indicators on dense columns."""
    weights = counts.sum(axis=1).astype(np.float32)
    proportions = counts.sum(axis=0) / weights.sum()
    gram = (x.T * weights) @ x + RIDGE_PENALTY * np.eye(x.shape[1])
    slopes = np.linalg.solve(gram, x.T @ (counts - weights[:, None] * proportions))
    return lambda rows: rows @ slopes


class TextLearner(NamedTuple):
    """What a learner reads, how it is fitted, and whether that takes just a pass over the rows."""

    matrix: str
    fit: Callable[[Matrix, Array], Predictor]
    is_quick: bool


TEXT_LEARNERS = {
    "words, naive Bayes": TextLearner("words", naive_bayes, True),
    "characters, naive Bayes": TextLearner("characters", naive_bayes, True),
    "words, logistic": TextLearner("words", logistic, False),
    "text model, logistic": TextLearner("vectors", logistic, False),
    "text model, ridge": TextLearner("vectors", ridge, True),
}


@dataclass(frozen=True)
class TextCoding:
    """How any rows' texts become matrices, as measured on an audit's own.

    Attributes
    ----------
    hidden_words : set of str
        Words that give the labels away, and are not read.
    weights : list of pairs
        For each column of text, the TF-IDF weights of its words and of its characters.
    centre : (width,) array or None
        The mean of a text model's vectors.
    """

    hidden_words: set[str]
    weights: list[list[TfIdf]]
    centre: Array | None

    @classmethod
    def of(cls, table: Table, corpus: Corpus) -> tuple[TextCoding, dict[str, Matrix]]:
        """Measure a table's texts, and give their matrices too.

        Of each set of like texts only one is measured. Otherwise the n-grams that are the
        set's alone would seem common, and crowd out those that tell its class.
        """
        order = canonical_order(table)
        sets = corpus.sets[order]
        is_copy = (sets >= 0) & pd.Series(sets).duplicated().to_numpy()
        measured = order[~is_copy]

        max_ngrams = MAX_COEFFICIENTS // (len(table.classes) * len(table.texts))
        counts = [ngram_counts(words) for words in corpus.readable_words()]
        weights = [[TfIdf.of(kind[measured], max_ngrams) for kind in column] for column in counts]
        centre = None if table.vectors is None else table.vectors.mean(axis=0, dtype=np.float32)

        coding = cls(corpus.giveaway_words, weights, centre)
        return coding, coding.weighted(counts, table.vectors)

    def matrices(self, rows: Table, encoder: Encoder | None) -> dict[str, Matrix]:
        """Code new rows."""
        counts = [ngram_counts(words) for words in split_columns(rows.texts, self.hidden_words)]
        vectors = None if encoder is None else embed(encoder, rows, self.hidden_words)
        return self.weighted(counts, vectors)

    def weighted(self, counts: list[list[Matrix]], vectors: Array | None) -> dict[str, Matrix]:
        """Weigh each column's counts of words and of characters, and centre any vectors."""
        matrices = {}
        for kind, name in enumerate(("words", "characters")):
            parts = [tfidf[kind](x[kind]) for tfidf, x in zip(self.weights, counts, strict=True)]
            matrices[name] = sparse.hstack(parts, format="csr") if len(parts) > 1 else parts[0]

        if vectors is not None:
            centred = (vectors - self.centre) * vectors.any(axis=1, keepdims=True)
            matrices["vectors"] = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9)
        return matrices


def ngram_counts(words: Words) -> list[Matrix]:
    """Count some texts' words, and their runs of characters."""
    return [word_counts(words), character_counts(words)]


def column_scores(table: Table, column: Corpus, seed: int) -> Array:
    """Give the held-out (row, class) scores from the words of one of a table's columns alone."""
    alone = replace(table, numbers={}, codes={}, texts=column.texts, vectors=None)
    _, matrices = TextCoding.of(alone, column)
    return held_out("words, naive Bayes", matrices, Splitter(alone, column.sets), seed).scores


class Calibrated(NamedTuple):
    """A learner's held-out scores."""

    scores: Array  # (row, class)
    scale: float  # by which its evidence was multiplied
    gain: float  # in log-likelihood, over the classes' sizes alone


def text_scores(table: Table, corpus: Corpus, groups: Array, seed: int) -> Scores:
    """Return the held-out scores of those learners that find anything in a table's texts.

    `groups` number the rows that must stay in one fold, such as those with like texts.
    """
    _, matrices = TextCoding.of(table, corpus)
    names = [name for name, learner in TEXT_LEARNERS.items() if learner.matrix in matrices]
    splitter = Splitter(table.bare, groups)
    by_name = {name: held_out(name, matrices, splitter, seed) for name in names}
    return {name: found.scores for name, found in by_name.items() if found.gain > MIN_GAIN}


def held_out(name: str, matrices: dict[str, Matrix], splitter: Splitter, seed: int) -> Calibrated:
    """Score every row by a learner that was fitted without it."""
    table = splitter.table
    learner = TEXT_LEARNERS[name]
    x = matrices[learner.matrix]
    quick_folds = QUICK_FOLDS if len(table) <= MAX_QUICK_FOLD_ROWS else FOLDS
    folds = splitter.folds(np.random.default_rng(seed), quick_folds if learner.is_quick else None)

    # The rows in no fold, which have no label or are a class's only case, come last.
    in_no_fold = ~folds.any(axis=0)
    counts = label_counts(table)

    def score_fold(fractions: Array) -> tuple[Array, Array]:
        held = np.flatnonzero(fractions)
        rest = counts * np.where(in_no_fold, 1, 1 - fractions)[:, None]
        return held, fractions[held, None] * fitted(learner, x, rest)(x[held])

    evidence = np.zeros(counts.shape)
    used_folds = [fold for fold in (*folds, in_no_fold) if fold.any()]
    with working(f"learning from the text: {name}"), warnings.catch_warnings(action="ignore"):
        for held, part in in_parallel(score_fold, used_folds):
            evidence[held] += part

    found = calibrated(evidence, table, ~in_no_fold)
    spare_only_cases(found.scores, table.labels, in_no_fold & (table.labels >= 0))
    return found


def label_counts(table: Table) -> Array:
    """Give the (row, class) numbers of independent labels. A survey's weights are scaled down."""
    return table.is_given * (table.weights / table.inflation)[:, None]


def fitted(learner: TextLearner, x: Matrix, counts: Array) -> Predictor:
    """Fit a learner. With one class or no column, it finds no evidence."""
    if np.count_nonzero(counts.sum(axis=0)) < 2 or not x.shape[1]:
        return lambda rows: np.zeros((rows.shape[0], counts.shape[1]))
    return learner.fit(x, counts)


def log_proportions(table: Table) -> Array:
    """Return the log of each label's proportion."""
    return np.log(table.class_totals / table.class_totals.sum())


def calibrated(evidence: Array, table: Table, is_held_out: Array) -> Calibrated:
    """Scale a learner's evidence to predict the labels best, and add the classes' sizes."""
    from scipy.optimize import minimize_scalar

    rows = np.flatnonzero(is_held_out)
    prior = log_proportions(table)
    labels = table.labels[rows]
    weights = table.weights[rows] / table.inflation
    judged = evidence[rows]

    def log_likelihood(scale: float) -> float:
        scores = prior + scale * judged
        log_p = scores[np.arange(len(rows)), labels] - log_sum_exp(scores, 1)
        p_label = (1 - ASSUMED_ERRORS) * np.exp(log_p) + ASSUMED_ERRORS * np.exp(prior[labels])
        return float(weights @ np.log(p_label))

    best = minimize_scalar(
        lambda log_scale: -log_likelihood(np.exp(log_scale)),
        bounds=np.log(SCALE_LIMITS),
        options={"xatol": 0.02},
    )
    scale = float(np.exp(best.x))
    return Calibrated(prior + scale * evidence, scale, -best.fun - log_likelihood(0))


@dataclass(frozen=True)
class TextScorer:
    """Some learners that were trained on all of a table's texts, to score new rows with."""

    coding: TextCoding
    encoder: Encoder | None
    prior: Array
    predictors: dict[str, Predictor]
    scales: dict[str, float]

    @classmethod
    def train(cls, names: list[str], table: Table, seed: int) -> TextScorer:
        """Train the learners. Their scales are found again by folds."""
        corpus = Corpus.of(table)
        coding, matrices = TextCoding.of(table, corpus)
        learners = {name: TEXT_LEARNERS[name] for name in names}
        needs_vectors = any(learner.matrix == "vectors" for learner in learners.values())
        encoder = same_encoder(table, coding.hidden_words) if needs_vectors else None

        splitter = Splitter(table.bare, corpus.sets)
        scales = {name: held_out(name, matrices, splitter, seed).scale for name in names}
        with warnings.catch_warnings(action="ignore"):
            predictors = {
                name: fitted(learner, matrices[learner.matrix], label_counts(table))
                for name, learner in learners.items()
            }
        return cls(coding, encoder, log_proportions(table), predictors, scales)

    def __call__(self, rows: Table) -> Scores:
        """Give each learner's scores of some rows."""
        absent = [name for name in rows.texts if name not in rows.frame.columns]
        if absent and rows.features:  # otherwise a column of nearly that name has been read
            warn(f"The new rows have no column {listing(absent)}. It counts as empty.", DataWarning)

        matrices = self.coding.matrices(rows, self.encoder)
        return {
            name: self.prior + self.scales[name] * predict(matrices[TEXT_LEARNERS[name].matrix])
            for name, predict in self.predictors.items()
        }
