"""scikit-learn's classifiers, as sources of held-out class scores.

A saved audit names its learners, and fits them again to predict. So a name's settings never change.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, softmax
from bayeslabels.auditing.folds import MOST_ROWS, canonical_order
from bayeslabels.engines.threads import SERIAL_BLAS, in_parallel, thread_pools
from bayeslabels.tables.design import Design
from bayeslabels.tables.table import Table

MOST_INDICATORS, KERNEL_CENTRES, CLIPPED = 24, 300, 5.0
BOOSTED_CELLS = 3_000
"""Boosting grows a tree for each class, so it sits out past this many classes times features."""
WIDE = 100_000_000
"""Past this many rows times features times classes, only closed forms are sure to be quick."""
FEW_CELLS = 7_500
"""Below this the time goes to Python, and threads only wait for each other."""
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
    return lambda rows: design.matrix(rows)[1:].T.clip(-CLIPPED, CLIPPED)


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


def discriminant(train: Table, seed: int) -> Scorer:
    """Linear discriminant analysis, shrunk as Chen et al. (2010) do: a few matrix products."""
    columns, totals = standard_columns(train), train.class_totals + 1
    x, roots = columns(train), np.sqrt(train.weights)[:, None]
    means = (train.is_given.T * train.weights) @ x / totals[:, None]
    gaps = (x - means[train.labels]) * roots
    within, size = gaps.T @ gaps / train.total, x.shape[1]
    level, square = np.trace(within) / size + 1e-9, (within**2).mean()
    share = min(1, (square + level**2) / ((len(x) + 1) * max(square - level**2 / size, 1e-300)))
    slopes = np.linalg.solve((1 - share) * within + share * level * np.eye(size), means.T)
    offsets = np.log(totals) - (means.T * slopes).sum(axis=0) / 2
    return lambda rows: np.log(softmax(columns(rows) @ slopes + offsets, 1) + 1e-6)


LEARNERS = {
    "forest": forest,
    "boosting": boosting,
    "kernel": kernel,
    "linear": linear,
    "discriminant": discriminant,
}


def is_wide(table: Table) -> bool:
    """Tell whether a table is as large as embeddings are, both in rows and in parameters."""
    size = len(table.features) * len(table.classes)
    return size > BOOSTED_CELLS and size * len(table) > WIDE


def learners_for(table: Table) -> list[str]:
    """Name the learners that suit a table's shape."""
    large = len(table.classes) * len(table.features) > BOOSTED_CELLS
    unsuited = ["boosting"] * large + ["discriminant"] * (not is_wide(table))
    return [name for name in LEARNERS if name not in unsuited]


def learn(name: str, table: Table, seed: int, order: Array | None = None) -> Scorer:
    """Fit a learner to the labelled rows, or to a sample if they are many.

    `order` is the rows' canonical one, if that is at hand.
    """
    rows = canonical_order(table) if order is None else order
    rows = rows[(table.labels[rows] >= 0) & (table.weights[rows] > 0)]
    train = table.bare.take(np.random.default_rng(seed).permutation(rows)[:MOST_ROWS])
    if np.count_nonzero(train.class_totals) < 2:
        return partial(no_scores, len(table.classes))
    return partial(in_chunks, LEARNERS[name](train, seed))


def no_scores(classes: int, rows: Table) -> Array:
    """Give every class the same score."""
    return np.zeros((len(rows), classes))


def in_chunks(scorer: Scorer, rows: Table) -> Array:
    """Score a few rows at a time."""
    bare = rows.bare
    return np.concatenate([scorer(bare.take(part)) for part in rows.chunks()])


def held_out_scores(names: list[str], table: Table, folds: Array, seed: int) -> dict[str, Array]:
    """Give each learner's (row, class) scores, from fits that did not see the row."""
    folds = np.concatenate([folds, ~folds.any(axis=0, keepdims=True)])  # the rows in no fold
    return scores_in_folds(names, table, folds[folds.any(axis=1)], seed)


def scores_in_folds(names: list[str], table: Table, folds: Array, seed: int) -> dict[str, Array]:
    """Do the same for the rows in some folds. The others get zeros."""
    import sklearn.ensemble  # noqa: F401 (it loads OpenMP, which must be there to be found)

    table, pools = table.bare, thread_pools(True, True)
    order = canonical_order(table)

    def work(task: tuple[str, int]) -> tuple[Array, Array]:
        shares = folds[task[1]]
        held, rest = np.flatnonzero(shares), replace(table, weights=table.weights * (1 - shares))
        with pools.limit(limits=1, user_api="openmp"):  # the folds already fill the cores
            scorer = learn(task[0], rest, seed + task[1], order)
            return held, shares[held, None] * scorer(table.take(held))

    tasks = list(product(names, range(len(folds))))
    small = len(table) * len(table.features) < FEW_CELLS
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), SERIAL_BLAS:
        parts = list(map(work, tasks)) if small else in_parallel(work, tasks)
    scores = {name: np.zeros((len(table), len(table.classes))) for name in names}
    for (name, _), (held, part) in zip(tasks, parts, strict=True):
        scores[name][held] += part
    return scores
