"""On a large table, try each learner and each member once, and go on with those that add."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.auditing.learners import is_wide, learners_for, scores_in_folds
from bayeslabels.auditing.members import (
    BY_GROUP,
    MODE_PRIOR,
    TOLERANCE,
    TWINS,
    UNEVEN_STUDENT,
    Maker,
    even_noise,
    held_out,
    in_fold,
    stands_on_scores,
)
from bayeslabels.auditing.scored import ScoredLabels, with_low_tails
from bayeslabels.auditing.stacking import gap_and_error, stacking_weights
from bayeslabels.engines.threads import in_parallel
from bayeslabels.errors import InputError
from bayeslabels.results.record import Record
from bayeslabels.tables.table import Table

FEWEST_ROWS, TRAINING_ROWS, JUDGING_ROWS = 3_000, (2_400, 6_000), 10_000
GAIN, WEIGHT = 0.002, 0.02
"""A learner goes on if it adds the first to the mean log score of the rows that judge it, and a
member if it gets the second as its weight."""


@dataclass(frozen=True)
class Trial:
    """A member's fit without the first fold, and how far it fell behind the best, over all rows."""

    record: Record
    gap: float
    error: float


def some(rows: Array, count: float, rng: np.random.Generator) -> Array:
    """Pick so many of the rows that a mask marks, or all."""
    return np.sort(rng.permutation(np.flatnonzero(rows))[: int(count)])


def useful_learners(table: Table, folds: Array, seed: int) -> list[str]:
    """Name the quick learners, and the slow ones that add to them on a subsample."""
    names, rng = learners_for(table), np.random.default_rng(seed)
    if len(table) < FEWEST_ROWS:
        return names
    quick = ["discriminant"] if is_wide(table) else ["kernel", "linear"]
    size, used = np.clip(len(table) / 10, *TRAINING_ROWS), (table.labels >= 0) & (table.weights > 0)
    judges = some(used & (folds[0] > 0), size / 2, rng)
    rows = np.union1d(judges, some(used & (folds[0] < 1), size, rng))
    shares = folds[0, rows] * np.isin(rows, judges)
    judged, held = table.bare.take(judges), shares > 0
    if len(judges) < size / 4 or not judged.class_totals.all():
        return names
    scores = scores_in_folds(names, table.bare.take(rows), shares[None], seed)
    scores = {name: own[held] / shares[held, None] for name, own in scores.items()}
    judged = replace(judged, weights=judged.weights / judged.weights.mean())

    def height(sources: list[str]) -> float:
        priors = {"epsilon": MODE_PRIOR}
        model = ScoredLabels(judged, scores, with_low_tails(sources), even_noise(table), priors)
        return model.definition.fit(True, 1, tolerance=TOLERANCE).log_likelihood

    least = height(quick) + GAIN * len(judges)
    return [name for name in names if name in quick or height([*quick, name]) > least]


def race(
    choices: dict[str, Maker], table: Table, folds: Array, seed: int
) -> tuple[dict[str, Trial], list[str]]:
    """Score the members on the first fold, and name those that are not worth the others."""
    if len(table) < FEWEST_ROWS or len(choices) < 3:
        return {}, []
    used = (folds[0] > 0) & (table.labels >= 0) & (table.weights > 0)
    judges = some(used, JUDGING_ROWS, np.random.default_rng(seed))
    if len(judges) < FEWEST_ROWS / 6:
        return {}, []

    def attempt(name: str) -> tuple[Record, Array] | None:
        with suppress(InputError):  # it is tried again, and then gives its reason
            definition = choices[name](MODE_PRIOR).definition
            record = in_fold(definition, folds[0])
            return record, held_out(record, definition.table.bare.take(judges))[1].sum(axis=1)
        return None

    entrants = [name for name in choices if name != BY_GROUP]
    ends = {n: end for n, end in zip(entrants, in_parallel(attempt, entrants), strict=True) if end}
    scores = {name: np.log(chances + 1e-12) for name, (_, chances) in ends.items()}
    weights = (table.weights * folds[0])[judges]

    def needed(names: list[str]) -> list[str]:
        shares = stacking_weights(np.exp([scores[name] for name in names]), weights)
        return [name for name, share in zip(names, shares, strict=True) if share >= WEIGHT]

    kept = [next(iter(choices)), *needed([name for name in scores if name not in TWINS])]
    kept += [name for name in scores if stands_on_scores(name) and name not in TWINS]
    if UNEVEN_STUDENT in scores and TWINS[UNEVEN_STUDENT] in scores:
        gap, error = gap_and_error(scores[UNEVEN_STUDENT], scores[TWINS[UNEVEN_STUDENT]], weights)
        if gap > error / 2:  # all rows must settle whether the noise is uneven
            kept += [*TWINS, *TWINS.values()]
    best, scale = max(scores.values(), key=weights.dot), table.class_totals.sum() / weights.sum()
    trials = {
        name: Trial(ends[name][0], *scale * np.array(gap_and_error(best, own, weights)))
        for name, own in scores.items()
    }
    return trials, [name for name in trials if name not in kept]
