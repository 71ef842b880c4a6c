"""Classifiers that are trained on some rows and score the classes of others.

A saved audit names its learners, and trains them again to predict. So a name's settings never
change: other settings need another name. Each learner is a function from training rows and a seed
to a `Scorer`. `scores.py` runs them over the folds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, softmax
from bayeslabels.auditing.encoding import Encoder, normal_columns, standard_columns, tree_columns
from bayeslabels.auditing.folds import MAX_ROWS, canonical_order
from bayeslabels.auditing.model import MAX_MATRIX_CLASSES
from bayeslabels.data.table import Table
from bayeslabels.inference import run
from bayeslabels.papers.uncertain_labels.model import UncertainLabels
from bayeslabels.results.record import Record

FLOOR = 0.01  # the probability spread over all classes, since a leaf's zero is no proof
DENSITY_FLOOR = 1e-6  # the same for a density, whose tails are a guess
KERNEL_CENTRES = 300  # enough for a smooth boundary, and the cost grows with their square
MAX_COVARIANCE_FEATURES = 200  # past which a full covariance matrix is too dear to estimate
KNOT_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)  # where the additive learner's soft steps lie
RIDGE_TO_LOGITS = 4  # a logit's slope at one half, which puts fitted probabilities on its scale

type Scorer = Callable[[Table], Array]
"""Gives some rows' (row, class) scores: log probabilities, up to a scale and a shift."""


def split_candidates(table: Table) -> float:
    """Return the fraction of the columns that a tree's split may choose from."""
    return float(np.clip(2 / np.sqrt(len(table.features)), 0.05, 0.6))


def log_probabilities(model: Any, encode: Encoder, train: Table) -> Scorer:
    """Train a scikit-learn classifier. A class that the training rows lack gets the floor alone."""
    x = encode(train)
    used = ~np.isnan(x).all(axis=0)
    class_count = len(train.classes)
    model.fit(x[:, used], train.labels, sample_weight=train.weights)

    def score(rows: Table) -> Array:
        probabilities = np.zeros((len(rows), class_count))
        probabilities[:, model.classes_] = model.predict_proba(encode(rows)[:, used])
        return np.log(probabilities + FLOOR / class_count)

    return score


def forest(train: Table, seed: int) -> Scorer:
    """Extremely randomised trees, with three individuals or more in a leaf."""
    from sklearn.ensemble import ExtraTreesClassifier

    model = ExtraTreesClassifier(
        80,
        max_features=split_candidates(train),
        min_weight_fraction_leaf=min(2.9 / train.total, 0.5),
        random_state=seed,
    )
    return log_probabilities(model, tree_columns(train), train)


def boosting(train: Table, seed: int, rounds: int = 50, learning_rate: float = 0.1) -> Scorer:
    """Histogram gradient boosting, held back so that it does not learn single wrong labels."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    leaf_individuals = min(20, train.total / 30)
    leaf_rows = leaf_individuals * len(train) / max(train.total, len(train))
    model = HistGradientBoostingClassifier(
        max_iter=rounds,
        learning_rate=learning_rate,
        max_leaf_nodes=12,
        min_samples_leaf=max(1, int(leaf_rows)),
        l2_regularization=5,
        max_features=split_candidates(train),
        early_stopping=False,
        random_state=seed,
    )
    return log_probabilities(model, tree_columns(train), train)


def linear(train: Table, seed: int) -> Scorer:
    """Logistic regression."""
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(C=2 / len(train.features), max_iter=100)
    return log_probabilities(model, standard_columns(train), train)


def additive(train: Table, seed: int) -> Scorer:
    """Logistic regression on a smooth curve in each number: a line, and a few soft steps."""
    from sklearn.linear_model import LogisticRegression

    normal = normal_columns(train)
    n_numbers = len(train.numbers)
    knots = np.quantile(normal(train)[:, :n_numbers], KNOT_QUANTILES, axis=0)

    def encode(rows: Table) -> Array:
        x = normal(rows)
        return np.hstack([x, *(np.tanh(2 * (x[:, :n_numbers] - knot)) for knot in knots)])

    model = LogisticRegression(C=3 / len(train.features), max_iter=100)
    return log_probabilities(model, encode, train)


def kernel(train: Table, seed: int) -> Scorer:
    """Ridge regression of the labels on Gaussian bumps, which follows smooth curved boundaries."""
    from sklearn.kernel_approximation import Nystroem
    from sklearn.linear_model import RidgeCV

    encode = standard_columns(train)
    x = encode(train)
    targets = np.eye(len(train.classes))[train.labels]

    size = min(KERNEL_CENTRES, len(train))
    bumps = Nystroem(gamma=1 / x.shape[1], n_components=size, random_state=seed).fit(x)
    ridge = RidgeCV(np.logspace(-1.5, 1.5, 7)).fit(bumps.transform(x), targets, train.weights)
    return lambda rows: RIDGE_TO_LOGITS * ridge.predict(bumps.transform(encode(rows)))


def discriminant(train: Table, seed: int) -> Scorer:
    """Linear discriminant analysis, shrunk as Chen et al. (2010) do: a few matrix products."""
    encode = standard_columns(train)
    x = encode(train)
    totals = train.class_totals + 1
    means = (train.is_given.T * train.weights) @ x / totals[:, None]
    residuals = (x - means[train.labels]) * np.sqrt(train.weights)[:, None]
    within = residuals.T @ residuals / train.total

    size = x.shape[1]
    variance = np.trace(within) / size + 1e-9
    square = (within**2).mean()
    spread = (len(x) + 1) * max(square - variance**2 / size, 1e-300)
    shrinkage = min(1, (square + variance**2) / spread)
    covariance = (1 - shrinkage) * within + shrinkage * variance * np.eye(size)

    slopes = np.linalg.solve(covariance, means.T)
    offsets = np.log(totals) - (means.T * slopes).sum(axis=0) / 2
    return lambda rows: np.log(softmax(encode(rows) @ slopes + offsets, 1) + DENSITY_FLOOR)


def student(train: Table, seed: int, covariance: str = "shared") -> Scorer:
    """The papers' mixture of Student t classes, with independent categories.

    It allows for wrong labels as it learns. So it alone scores the true class where many errors
    run one way, and the other learners take them for the shape of a class.
    """
    options: dict[str, Any] = {}
    if len(train.numbers) > MAX_COVARIANCE_FEATURES:
        options["covariance"] = "diagonal"
    elif train.numbers:
        options["covariance"] = covariance

    model = UncertainLabels(
        train,
        None,
        density="student",
        direction="label_given_true",
        noise="matrix" if len(train.classes) <= MAX_MATRIX_CLASSES else "per_class",
        # Half a count on each side keeps the mode of the rate off zero.
        priors={"items": 2.0, "epsilon": (1.5, 5.5)},
        **options,
    )

    mode = run.fit(model.definition, regularize=True, starts=1, tolerance=1e-3)
    record = Record.of(model.definition, mode.params).light
    return lambda rows: np.log(record.predict(rows.without_labels()) + DENSITY_FLOOR)


def class_shares(train: Table, seed: int) -> Scorer:
    """Ignore the features. Where they say nothing, this keeps a large class from looking wrong."""
    log_proportions = np.log((train.class_totals + 0.5) / train.total)
    return lambda rows: np.tile(log_proportions, (len(rows), 1))


LEARNERS: dict[str, Callable[[Table, int], Scorer]] = {
    "forest": forest,
    "boosting": boosting,
    "short boosting": partial(boosting, rounds=30, learning_rate=0.17),
    "kernel": kernel,
    "linear": linear,
    "additive": additive,
    "discriminant": discriminant,
    "Student": student,
    "Student, covariance by class": partial(student, covariance="per_class"),
    "class shares": class_shares,
}


def training_rows(table: Table, seed: int, order: Array) -> Array:
    """Pick the labelled rows, or a sample if they are many. `order` is their canonical one."""
    rows = order[(table.labels[order] >= 0) & (table.weights[order] > 0)]
    return np.random.default_rng(seed).permutation(rows)[:MAX_ROWS]


def features_only(table: Table) -> Table:
    """Strip a table of all that a learner must not see, or that is slow to take rows of."""
    texts = {} if table.features else table.texts  # rows must have something to be ordered by
    trusted = np.zeros(len(table), bool)
    return replace(table.bare, noise_by=None, trusted=trusted, texts=texts, vectors=None)


def learn(name: str, table: Table, seed: int, order: Array | None = None) -> Scorer:
    """Train a learner on a table. `order` is the rows' canonical one, if that is at hand."""
    rows = training_rows(table, seed, canonical_order(table) if order is None else order)
    train = features_only(table).take(rows)
    if np.count_nonzero(train.class_totals) < 2:
        return partial(no_scores, len(table.classes))
    return partial(in_chunks, LEARNERS[name](train, seed))


def no_scores(classes: int, rows: Table) -> Array:
    """Give every class the same score."""
    return np.zeros((len(rows), classes))


def in_chunks(scorer: Scorer, rows: Table) -> Array:
    """Score a chunk of rows at a time, so that their encoded columns stay small."""
    plain = features_only(rows)
    return np.concatenate([scorer(plain.take(part)) for part in rows.chunks()])
