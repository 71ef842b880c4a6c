"""Choose the sources of an audit's scores: the learners that suit a table, and add to the pool.

A table's shape decides which learners are tried. On a large table, each family of slow ones must
first show on a sample that it helps. An identifier whose neighbours share a class is one more
source.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.auditing.folds import Splitter, canonical_order
from bayeslabels.auditing.leaks import vouches_for_labels
from bayeslabels.auditing.posterior import NEIGHBOURS, fitted_rows, mode_of
from bayeslabels.auditing.scores import Scores, held_out_scores
from bayeslabels.data.table import Table

MAX_BOOSTED_CELLS = 3_000  # features x classes, past which boosting is too slow
WIDE_CELLS = 1e8  # features x classes x rows, as with embeddings
MAX_BY_CLASS_FEATURES = 50  # past which no class has the rows for a covariance of its own
TREES = ["extra trees", "random forest", "short boosting"]

MIN_ROWS_FOR_TRIAL = 3_000  # from which a slow learner must first show on a sample that it helps
TRIAL_ROWS = (3_000, 6_000)  # a tenth of the rows, within these limits
MIN_GAIN = 0.002  # in log-likelihood per row, that a slow learner must add to the quick ones

NEIGHBOUR_SPAN = 5  # rows on each side, in the order of an identifier
MIN_IDENTIFIER_GAIN = 5.0  # in log-likelihood, which chance gives to under 1 table in 500


def is_wide(table: Table) -> bool:
    """Tell whether a table is as large as embeddings are, both in rows and in parameters."""
    size = len(table.features) * len(table.classes)
    return size > MAX_BOOSTED_CELLS and size * len(table) > WIDE_CELLS


def can_boost(table: Table) -> bool:
    """Tell whether boosting, which grows a tree for each class, is quick enough."""
    return len(table.features) * len(table.classes) <= MAX_BOOSTED_CELLS


def suited_learners(table: Table) -> tuple[list[str], list[list[str]]]:
    """Name the quick learners that suit a table's shape, and the slow ones in their families."""
    if is_wide(table):
        return ["discriminant", "class shares"], [["linear"], ["kernel"], ["forest"]]

    slow = [[name for name in TREES if name != "short boosting" or can_boost(table)]]
    if table.numbers:
        slow.append(["additive"])
    if 0 < len(table.numbers) <= MAX_BY_CLASS_FEATURES:
        slow.append(["Student, covariance by class"])
    return ["linear", "Student", "weighted kernel", "class shares"], slow


def log_likelihood(table: Table, scores: Scores) -> float:
    """Return the log-likelihood of a table's labels at the mode, with each row counted once."""
    rows = fitted_rows(replace(table, noise_by=None), scores, table.labels, seed=0)
    rows = replace(rows, weights=rows.weights / rows.weights.mean())
    _, log_likelihoods = mode_of(rows)
    return float(log_likelihoods @ rows.weights)


def useful_learners(table: Table, groups: Array | None, seed: int) -> list[str]:
    """Name the learners to train. On a large table, try the slow ones on a sample first."""
    quick, slow = suited_learners(table)
    all_learners = quick + [name for family in slow for name in family]
    labelled = (table.labels >= 0) & (table.weights > 0)
    if np.count_nonzero(labelled) < MIN_ROWS_FOR_TRIAL:
        return all_learners

    rng = np.random.default_rng(seed)
    order = canonical_order(table)
    size = int(np.clip(len(table) / 10, *TRIAL_ROWS))
    rows = rng.permutation(order[labelled[order]])[:size]
    sample = table.bare.take(rows)
    groups = None if groups is None else groups[rows]

    fold = Splitter(sample, groups).folds(rng, 3)[:1]
    held = np.flatnonzero(fold[0])
    validation = sample.take(held)
    if not validation.class_totals.all():
        return all_learners

    # The other trees speak for the random forest.
    tried = [name for name in all_learners if name != "random forest"]
    scores = held_out_scores(tried, sample, groups, seed, fold)

    def log_score(names: list[str]) -> float:
        judged = {name: scores[name][held] for name in quick + names if name in scores}
        return log_likelihood(validation, judged) / len(held)

    required = log_score([]) + MIN_GAIN
    return quick + [name for family in slow if log_score(family) > required for name in family]


def learners_scores(table: Table, groups: Array | None, seed: int) -> Scores:
    """Return the held-out scores of the learners that tell of the labels, and of "class shares".

    Where the features say nothing, held-out scores speak against each label, since the training
    rows lacked it. Pooled, they would make right labels look wrong.
    """
    scores = held_out_scores(useful_learners(table, groups, seed), table, groups, seed)
    weights = np.where(table.labels >= 0, table.weights, 0)
    residuals = (table.is_given - table.class_totals / weights.sum()) * weights[:, None]
    return {
        name: values
        for name, values in scores.items()
        if name == "class shares" or np.vdot(residuals, values) > 0
    }


def neighbours_scores(table: Table, identifiers: Array) -> Array:
    """Score each row by the labels of the rows that are next to it in an identifier's order."""
    from scipy.ndimage import convolve1d

    order = np.argsort(identifiers)
    window = NEIGHBOUR_SPAN + 1.0 - np.abs(np.arange(-NEIGHBOUR_SPAN, NEIGHBOUR_SPAN + 1))
    window[NEIGHBOUR_SPAN] = 0  # a row's own label

    counts = np.empty(table.is_given.shape)
    indicators = table.is_given[order].astype(float)
    counts[order] = convolve1d(indicators, window, axis=0, mode="constant")
    proportions = (table.class_totals + 0.5) / table.total
    return np.log(counts / NEIGHBOUR_SPAN + proportions) - np.log(proportions)


def telling_identifier(
    table: Table, scores: Scores, candidates: list[Hashable]
) -> tuple[Hashable, Array] | None:
    """Find a numeric identifier that tells of the class, as one that is issued in blocks does.

    Give its name and its scores. One that echoes the given labels is of no use. Nor is one that
    counts the rows, since it would vouch for a run of labels that were entered wrongly together.
    """
    for name in candidates:
        column = table.frame[name]
        if not pd.api.types.is_numeric_dtype(column) or column.hasnans or not column.is_unique:
            continue
        if column.is_monotonic_increasing or column.is_monotonic_decreasing:
            continue

        identifiers = column.to_numpy(float)
        by_neighbours = neighbours_scores(table, identifiers)
        with_neighbours = scores | {NEIGHBOURS: by_neighbours}
        gain = log_likelihood(table, with_neighbours) - log_likelihood(table, scores)
        if gain > MIN_IDENTIFIER_GAIN and not vouches_for_labels(table, identifiers, scores):
            return name, by_neighbours
    return None
