"""Learners that score their own training rows without being trained again for each fold.

A forest scores a row by the trees that did not see it. A ridge regression subtracts a fold from its
normal equations. Both so use more rows than five folds would, in less time. As in `learners`, a
name's settings never change.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.auditing.encoding import normal_columns, tree_columns
from bayeslabels.auditing.folds import Splitter
from bayeslabels.auditing.learners import (
    FLOOR,
    RIDGE_TO_LOGITS,
    Scorer,
    in_chunks,
    split_candidates,
    training_rows,
)
from bayeslabels.data.table import Table
from bayeslabels.inference.threads import in_parallel

IN_BAG = 0.6  # of the units train each tree, about as many as a bootstrap sample holds
MAX_IN_BAG = 6_000  # rows, past which a tree is slower and the forest hardly better
MANY_ROWS = 2_000  # past which a forest has fewer trees, down to `MIN_TREES`
MIN_TREES = 50  # leaves each row about twenty trees that did not see it
TREE_BATCHES = 4  # fixed, so that the sum of the votes does not depend on the number of cores
RIDGE_FOLDS = 20  # nearly as good as leaving out one row, and it keeps groups together
RIDGE_PENALTIES = np.logspace(-1.5, 1.5, 7)  # from 0.03 to 30, for cross-validation to choose from
KERNEL_CENTRES = 400  # enough for a smooth boundary, and the cost grows with their square
RELEVANCE_TREES = 30  # enough to tell which columns matter
RELEVANCE_ROWS = 2_000  # likewise


@dataclass(frozen=True)
class Trained:
    """A learner's (row, class) scores of its own rows, each held out, and its scorer of others."""

    held_out: Array
    scorer: Scorer


def bagged_trees(splitter: Splitter, seed: int, *, extra: bool, count: int, leaf: int) -> Trained:
    """Grow `count` trees with at least `leaf` individuals in a leaf. `extra` splits at random."""
    from sklearn.tree import DecisionTreeClassifier, ExtraTreeClassifier

    table = splitter.table
    class_count = len(table.classes)
    encode = tree_columns(table)
    x = np.ascontiguousarray(encode(table))
    has_gaps = bool(np.isnan(x).any())  # only a tree that checks its input looks for them

    labelled = np.where(table.labels >= 0, table.weights, 0)
    never_held_out = ~splitter.folds(np.random.default_rng(seed), 2).any(axis=0)
    probability = min(IN_BAG, MAX_IN_BAG / np.count_nonzero(labelled))
    count = max(MIN_TREES, min(count, count * MANY_ROWS // len(table)))
    tree_type = ExtraTreeClassifier if extra else DecisionTreeClassifier

    def grow(tree_seed: int) -> tuple[Any, Array]:
        in_bag = splitter.bag(np.random.default_rng(tree_seed), probability)
        weights = labelled * np.where(never_held_out, 1, in_bag)
        if not weights.any():
            weights = labelled
        rows = splitter.order[weights[splitter.order] > 0]

        tree = tree_type(
            max_features=split_candidates(table),
            min_weight_fraction_leaf=min((leaf - 0.1) / weights.sum(), 0.5),
            random_state=tree_seed,
        )
        tree.fit(x[rows], table.labels[rows], weights[rows], check_input=has_gaps)
        return tree, np.where(never_held_out, 1, 1 - in_bag)

    def votes_of(tree: Any, values: Array) -> Array:
        leaves = np.zeros((tree.tree_.node_count, class_count))
        leaves[:, tree.classes_] = tree.tree_.value[:, 0]
        return leaves.take(tree.apply(values, check_input=False), axis=0)

    def grow_batch(seeds: Array) -> tuple[list[Any], Array]:
        trees = []
        votes = np.zeros((len(table), class_count))
        for tree_seed in seeds:
            tree, out_of_bag = grow(tree_seed)
            trees.append(tree)
            votes += out_of_bag[:, None] * votes_of(tree, x)
        return trees, votes

    def as_scores(votes: Array) -> Array:
        return np.log(votes / (votes.sum(axis=1, keepdims=True) + 1e-12) + FLOOR / class_count)

    def score(rows: Table) -> Array:
        values = np.ascontiguousarray(encode(rows))
        return as_scores(np.sum([votes_of(tree, values) for tree in forest], axis=0))

    seeds = np.random.default_rng(seed).integers(2**31, size=count)
    batches = in_parallel(grow_batch, np.array_split(seeds, TREE_BATCHES))
    forest = [tree for trees, _ in batches for tree in trees]
    held_out = as_scores(np.sum([votes for _, votes in batches], axis=0))
    return Trained(held_out, partial(in_chunks, score))


def relevance(x: Array, train: Table, seed: int) -> Array:
    """Return each column's importance in a small forest. They sum to one."""
    from sklearn.ensemble import ExtraTreesClassifier

    rows = slice(RELEVANCE_ROWS)
    model = ExtraTreesClassifier(
        RELEVANCE_TREES, max_features=split_candidates(train), min_samples_leaf=5, random_state=seed
    )
    model.fit(x[rows], train.labels[rows], train.weights[rows])
    importances = model.feature_importances_ + 1e-9
    return importances / importances.sum()


def weighted_kernel(splitter: Splitter, seed: int) -> Trained:
    """Regress the labels on Gaussian bumps that are narrow in the columns that matter."""
    from sklearn.kernel_approximation import Nystroem

    table = splitter.table
    rows = training_rows(table, seed, splitter.order)
    train = table.take(rows)
    encode = normal_columns(train)
    x = encode(train)
    scales = np.sqrt(relevance(x, train, seed))
    bumps = Nystroem(gamma=1, n_components=min(KERNEL_CENTRES, len(rows)), random_state=seed)
    basis = bumps.fit_transform(x * scales)

    proportions = train.class_totals / train.total
    targets = train.is_given - proportions
    folds = splitter.folds(np.random.default_rng(seed), RIDGE_FOLDS)
    grams, moments = normal_equations(basis, targets, train.weights, folds[:, rows])

    gram = np.sum(grams, axis=0)
    moment = np.sum(moments, axis=0)
    total_square = float(train.weights @ (targets**2).sum(axis=1))
    ridge = best_penalty(gram, moment, total_square, train.total)
    gram += ridge * np.eye(len(gram))

    def score(coefficients: Array, part: Table) -> Array:
        from sklearn.metrics.pairwise import rbf_kernel

        similarities = rbf_kernel(encode(part) * scales, bumps.components_, gamma=1)
        fitted = proportions + similarities @ (bumps.normalization_.T @ coefficients)
        return RIDGE_TO_LOGITS * fitted

    def score_fold(fold: int) -> tuple[Array, Array]:
        held = np.flatnonzero(folds[fold])
        coefficients = np.linalg.solve(gram - grams[fold], moment - moments[fold])
        return held, in_chunks(partial(score, coefficients), table.take(held))

    scorer = partial(in_chunks, partial(score, np.linalg.solve(gram, moment)))
    held_out = np.zeros((len(table), len(table.classes)))
    used = [fold for fold in range(RIDGE_FOLDS) if folds[fold].any()]
    for fold, (held, scores) in zip(used, in_parallel(score_fold, used), strict=True):
        held_out[held] += folds[fold, held, None] * scores

    in_no_fold = np.flatnonzero(~folds.any(axis=0))
    if len(in_no_fold):
        held_out[in_no_fold] = scorer(table.take(in_no_fold))
    return Trained(held_out, scorer)


def normal_equations(
    basis: Array, targets: Array, weights: Array, folds: Array
) -> tuple[list[Array], list[Array]]:
    """Return each fold's part of X'WX and of X'WY, and last that of the rows in no fold."""
    grams = []
    moments = []
    for fractions in (*folds, ~folds.any(axis=0)):
        held = np.flatnonzero(fractions)
        weighted = basis[held].T * (fractions * weights)[held]
        grams.append(weighted @ basis[held])
        moments.append(weighted @ targets[held])
    return grams, moments


def best_penalty(gram: Array, moment: Array, total_square: float, individuals: float) -> float:
    """Choose a ridge regression's penalty by generalised cross-validation (Golub et al. 1979)."""
    eigenvalues, axes = np.linalg.eigh(gram)
    squares = ((axes.T @ moment) ** 2).sum(axis=1)
    penalised = eigenvalues + RIDGE_PENALTIES[:, None]
    explained = (squares * (2 * penalised - eigenvalues) / penalised**2).sum(axis=1)
    parameters = (eigenvalues / penalised).sum(axis=1)
    errors = (total_square - explained) / np.maximum(individuals - parameters, 1e-9) ** 2
    return float(RIDGE_PENALTIES[errors.argmin()])


SELF_SCORING: dict[str, Callable[[Splitter, int], Trained]] = {
    "extra trees": partial(bagged_trees, extra=True, count=110, leaf=2),
    "random forest": partial(bagged_trees, extra=False, count=60, leaf=2),
    "weighted kernel": weighted_kernel,
}
