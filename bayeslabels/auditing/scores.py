"""Held-out class scores: what each learner says of a row that it was not trained on.

They are all that the audit's model sees of the features. This module runs the learners of
`learners.py` over the folds, and lets those of `self_scoring.py` hold rows out in their own way.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import product
from operator import call

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.auditing.folds import Splitter, canonical_order
from bayeslabels.auditing.learners import Scorer, features_only, learn
from bayeslabels.auditing.self_scoring import SELF_SCORING
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError
from bayeslabels.inference.threads import SERIAL_BLAS, in_parallel, one_thread, thread_pools

MIN_THREADED_CELLS = 7_500  # with fewer, the time goes to Python and threads only wait
MAX_SIDE_BY_SIDE_ROWS = 3_000  # with more, one learner alone keeps the cores busy

type Scores = dict[str, Array]
"""Each source's (row, class) scores, by its name."""


@contextmanager
def training(table: Table) -> Iterator[None]:
    """Silence the learners, and use threads only on a table that is large enough to gain."""
    import sklearn.ensemble  # noqa: F401 (it loads OpenMP, which must be there to be limited)

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), SERIAL_BLAS:
        if len(table) * len(table.features) < MIN_THREADED_CELLS:
            with one_thread():
                yield
        else:
            yield


def held_out_scores(
    names: list[str], table: Table, groups: Array | None, seed: int, folds: Array | None = None
) -> Scores:
    """Score every row by each of some learners. One that the table does not suit is left out.

    Parameters
    ----------
    names : list of str
        Keys of `LEARNERS` or `SELF_SCORING`.
    table : Table
    groups : (row,) array or None
        Rows with the same number, zero or more, are held out together.
    seed : int
    folds : (fold, row) array, optional
        Only the rows in these folds need scores.
    """
    splitter = Splitter(features_only(table), groups)
    only_cases = np.zeros(len(table), bool)
    if folds is None:
        folds = splitter.folds(np.random.default_rng(seed))
        never_held_out = ~folds.any(axis=0)
        only_cases = never_held_out & (table.labels >= 0)
        folds = np.vstack([folds, never_held_out])  # these are scored by a fit to all the others

    by_folds = [name for name in names if name not in SELF_SCORING]
    self_scoring = [name for name in names if name in SELF_SCORING]
    with training(table):
        # Trees release Python's lock as they grow, and so run well beside the other learners.
        jobs = [
            partial(scores_by_folds, by_folds, splitter, folds[folds.any(axis=1)], seed),
            partial(own_scores, self_scoring, splitter, seed),
        ]
        is_small = len(table) <= MAX_SIDE_BY_SIDE_ROWS
        parts = in_parallel(call, jobs) if is_small else map(call, jobs)
        scores = {name: values for part in parts for name, values in part.items()}

    for values in scores.values():
        spare_only_cases(values, table.labels, only_cases)
    return {name: scores[name] for name in names if name in scores}


def spare_only_cases(scores: Array, labels: Array, only_cases: Array) -> None:
    """Give the label of each class's only case its row's best score, in place.

    No other row can speak for or against such a label.
    """
    scores[only_cases, labels[only_cases]] = scores[only_cases].max(axis=1)


def own_scores(names: list[str], splitter: Splitter, seed: int) -> Scores:
    """Run the learners that hold rows out in their own way."""
    return {name: SELF_SCORING[name](splitter, seed).held_out for name in names}


def scores_by_folds(names: list[str], splitter: Splitter, folds: Array, seed: int) -> Scores:
    """Train each learner without each fold, and score that fold's rows."""
    table = splitter.table
    pools = thread_pools(True, True)

    def score_fold(task: tuple[str, int]) -> Array | None:
        name, fold = task
        rest = replace(table, weights=table.weights * (1 - folds[fold]))
        with pools.limit(limits=1, user_api="openmp"):  # the folds already fill the cores
            try:
                scorer = learn(name, rest, seed + fold, splitter.order)
            except InputError:  # as for a density with more parameters than rows
                return None
            return scorer(table.take(np.flatnonzero(folds[fold])))

    tasks = list(product(names, range(len(folds))))
    scores = {name: np.zeros((len(table), len(table.classes))) for name in names}
    for (name, fold), part in zip(tasks, in_parallel(score_fold, tasks), strict=True):
        held = np.flatnonzero(folds[fold])
        fractions = folds[fold, held] / folds[:, held].sum(axis=0)
        scores[name][held] += np.nan if part is None else fractions[:, None] * part
    return {name: values for name, values in scores.items() if np.isfinite(values).all()}


def scorers_of_new_rows(names: list[str], table: Table, seed: int) -> dict[str, Scorer]:
    """Train some learners on all of a table's rows."""
    table = features_only(table)
    order = canonical_order(table)
    scorers = {}
    with training(table):
        for name in names:
            if name in SELF_SCORING:
                scorers[name] = SELF_SCORING[name](Splitter(table), seed).scorer
            else:
                scorers[name] = learn(name, table, seed, order)
    return scorers
