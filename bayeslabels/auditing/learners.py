"""scikit-learn's classifiers, as sources of held-out class scores.

A saved audit names its learners, and fits them again to predict. So a name's settings never change.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.auditing.folds import canonical_order
from bayeslabels.engines.threads import in_parallel, thread_pools
from bayeslabels.tables.design import Design
from bayeslabels.tables.table import Table

MOST_ROWS, MOST_INDICATORS, KERNEL_CENTRES, CLIPPED = 20_000, 24, 300, 5.0
BOOSTED_CELLS = 3_000
"""Boosting grows a tree for each class, so it sits out past this many classes times features."""
FLOOR = 0.01
"""The probability that is spread over all classes, since a leaf's zero is no proof."""

type Scorer = Callable[[Table], Array]
"""Gives rows' (row, class) scores."""


def tree_columns(table: Table) -> Array:
    """Give (row, column) values with NaN in the gaps. Few levels become indicators."""
    columns = list(table.values())
    for codes, levels in zip(table.items(), table.levels.values(), strict=True):
        wide = codes == np.arange(len(levels) == 2, len(levels))[:, None]
        columns += list(
            np.where(codes < 0, np.nan, [codes] if len(levels) > MOST_INDICATORS else wide)
        )
    return np.array(columns, np.float32).T


def share_of_columns(table: Table) -> float:
    """Give the share of the columns that a split may choose from."""
    return float(np.clip(2 / np.sqrt(len(table.features)), 0.05, 0.6))


def log_probabilities(model: Any, columns: Callable[[Table], Array], train: Table) -> Scorer:
    """Fit a classifier. A class that the training rows lack gets the floor alone."""
    x, count = columns(train), len(train.classes)
    used = ~np.isnan(x).all(axis=0)
    model.fit(x[:, used], train.labels, sample_weight=train.weights)

    def score(rows: Table) -> Array:
        chances = np.zeros((len(rows), count))
        chances[:, model.classes_] = model.predict_proba(columns(rows)[:, used])
        return np.log(chances + FLOOR / count)

    return score


def standard_columns(train: Table) -> Callable[[Table], Array]:
    """Standardise as a regression does, and draw in far values."""
    design = Design(train)
    return lambda rows: np.nan_to_num(design.matrix(rows)[1:].T).clip(-CLIPPED, CLIPPED)


def forest(train: Table, seed: int) -> Scorer:
    """Extremely randomised trees."""
    from sklearn.ensemble import ExtraTreesClassifier

    leaf = {"min_weight_fraction_leaf": min(2.9 / train.total, 0.5)}  # three individuals
    model = ExtraTreesClassifier(
        80, max_features=share_of_columns(train), random_state=seed, **leaf
    )
    return log_probabilities(model, tree_columns, train)


def boosting(train: Table, seed: int) -> Scorer:
    """Histogram gradient boosting, held back so that it does not learn single wrong labels."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    model = HistGradientBoostingClassifier(
        max_iter=50,
        max_leaf_nodes=12,
        min_samples_leaf=max(
            1, int(min(20, train.total / 30) * len(train) / max(train.total, len(train)))
        ),
        l2_regularization=5,
        max_features=share_of_columns(train),
        early_stopping=False,
        random_state=seed,
    )
    return log_probabilities(model, tree_columns, train)


def linear(train: Table, seed: int) -> Scorer:
    """Logistic regression."""
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(C=2 / len(train.features), max_iter=100)
    return log_probabilities(model, standard_columns(train), train)


def kernel(train: Table, seed: int) -> Scorer:
    """Ridge regression of the labels on Gaussian bumps, which follows smooth curved boundaries."""
    from sklearn.kernel_approximation import Nystroem
    from sklearn.linear_model import RidgeCV

    columns = standard_columns(train)
    x, targets = columns(train), np.eye(len(train.classes))[train.labels]
    size = min(KERNEL_CENTRES, len(train))
    bumps = Nystroem(gamma=1 / x.shape[1], n_components=size, random_state=seed).fit(x)
    ridge = RidgeCV(np.logspace(-1.5, 1.5, 7)).fit(bumps.transform(x), targets, train.weights)
    return lambda rows: 4 * ridge.predict(bumps.transform(columns(rows)))  # on the scale of logits


LEARNERS = {"forest": forest, "boosting": boosting, "kernel": kernel, "linear": linear}


def learners_for(table: Table) -> list[str]:
    """Name the learners that suit a table's shape."""
    large = len(table.classes) * len(table.features) > BOOSTED_CELLS
    return [name for name in LEARNERS if not (large and name == "boosting")]


def learn(name: str, table: Table, seed: int) -> Scorer:
    """Fit a learner to the labelled rows, or to a sample if they are many."""
    rows = canonical_order(table)
    rows = rows[(table.labels[rows] >= 0) & (table.weights[rows] > 0)]
    train = table.take(np.random.default_rng(seed).permutation(rows)[:MOST_ROWS])
    if np.count_nonzero(train.class_totals) < 2:
        return lambda rows: np.zeros((len(rows), len(table.classes)))
    scorer = LEARNERS[name](train, seed)
    return lambda rows: np.concatenate([scorer(rows.take(part)) for part in rows.chunks()])


def held_out_scores(names: list[str], table: Table, folds: Array, seed: int) -> dict[str, Array]:
    """Give each learner's (row, class) scores, from fits that did not see the row."""
    import sklearn.ensemble  # noqa: F401 (it loads OpenMP, which must be there to be found)

    folds = np.concatenate([folds, ~folds.any(axis=0, keepdims=True)])  # the rows in no fold
    folds, pools = folds[folds.any(axis=1)], thread_pools(True, True)

    def work(task: tuple[str, int]) -> Array:
        shares, scores = folds[task[1]], np.zeros((len(table), len(table.classes)))
        held, rest = np.flatnonzero(shares), replace(table, weights=table.weights * (1 - shares))
        with pools.limit(limits=1, user_api="openmp"):  # the folds already fill the cores
            scores[held] = shares[held, None] * learn(task[0], rest, seed + task[1])(
                table.take(held)
            )
        return scores

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        parts = in_parallel(work, list(product(names, range(len(folds)))))
    return {name: np.sum(parts[k * len(folds) :][: len(folds)], 0) for k, name in enumerate(names)}
