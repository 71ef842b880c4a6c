"""Find columns that give the label away.

Such a column was made from the given label, or in step with it, so it vouches for wrong labels
too. A feature that is simply good follows the true class instead. The two part ways on the rows
that the other features show to be wrong.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.auditing.columns import Reasons, without
from bayeslabels.auditing.folds import copies
from bayeslabels.auditing.posterior import departures_at_mode
from bayeslabels.auditing.scores import Scores, held_out_scores
from bayeslabels.data.table import Table

FEWEST_ROWS, MOST_ROWS, FEW_VALUES = 30, 5_000, 30
SUSPECT, NEAR_PERFECT, ALL_BUT_PERFECT = 0.85, 0.96, 0.995
"""Shares of the errors of a blind guess that a column removes."""
DOUBTFUL = 0.8  # the probability of a slip at which the other columns refute a label
EVIDENT = 3.0  # the log-likelihood by which those columns must show that there are slips
LEAST_SKILL = 0.4  # their balanced accuracy, from 0 by chance to 1: weaker ones refute nothing
FEWEST_VOTES = 3
MIXED_GROUPS = 1.5  # different labels in the average group, from which its rows are separate cases
REPEATED = "an identifier that repeats within labels; its rows share a fold"


def as_levels(table: Table, name: Hashable) -> Array | None:
    """Code a column that is categorical, or whose few values repeat. -1 marks a gap."""
    if name in table.codes:
        return table.codes[name]
    codes = pd.factorize(table.numbers[name])[0]
    return codes if codes.max() < max(FEW_VALUES, len(codes) / 2.5) else None


def votes(keys: Array, targets: Array, count: int) -> Array:
    """Count the (row, target) values of the other rows that share each row's key."""
    table = np.zeros((keys.max() + 2, count))
    np.add.at(table, (keys, targets), 1)
    return (table[keys] - np.eye(count)[targets]) * (keys >= 0)[:, None]


def label_votes(table: Table, name: Hashable) -> Array:
    """Count the (row, label) values of the rows that are nearest in one column."""
    count = len(table.classes)
    if (levels := as_levels(table, name)) is not None:
        return votes(levels, table.labels, count)
    values, near = table.numbers[name], np.zeros((len(table), count))
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    for step in (1, 2):
        near[order[step:], table.labels[order[:-step]]] += 1 / step
        near[order[:-step], table.labels[order[step:]]] += 1 / step
    return near


def reduction(counted: Array, targets: Array) -> float:
    """Give Goodman and Kruskal's lambda, over the rows that have any votes."""
    voted = counted.any(axis=1)
    counted, targets = counted[voted], targets[voted]
    blind = len(targets) - np.bincount(targets).max(initial=0)
    if len(targets) < max(FEWEST_ROWS, len(voted) / 5) or blind < 5:
        return 0.0
    return (
        1
        - np.count_nonzero(counted[np.arange(len(targets)), targets] < counted.max(axis=1)) / blind
    )


def gathers_a_class(values: Array, labels: Array) -> bool:
    """Tell, quickly, whether sorting by a column puts half of some class's rows side by side."""
    own = labels[np.argsort(values)[: np.count_nonzero(~np.isnan(values))]]
    return bool((2 * np.bincount(own, np.r_[own[1:] == own[:-1], 0]) > np.bincount(own)).any())


def strength(table: Table, name: Hashable) -> float:
    """Say how well a column tells the label or one class, or how well the label tells it."""
    labels, levels = table.labels, as_levels(table, name)
    if levels is None and not gathers_a_class(table.numbers[name], labels):
        return 0.0
    counted = label_votes(table, name)
    strengths = [reduction(counted, labels)]
    if levels is not None and levels.max() < max(
        len(table.classes), 2
    ):  # a parent category, or one-hot
        seen = levels >= 0
        strengths.append(
            reduction(votes(labels[seen], levels[seen], levels.max() + 2), levels[seen])
        )
    elif levels is None:
        for k in np.flatnonzero(np.bincount(labels) >= FEWEST_ROWS):
            both = np.c_[counted.sum(axis=1) - counted[:, k], counted[:, k]]
            strengths.append(reduction(both, (labels == k).astype(int)))
    return max(strengths)


def plain_leak(table: Table, name: Hashable, power: float) -> str | None:
    """Name a leak that needs no other feature to show it."""
    if (levels := as_levels(table, name)) is not None:
        if power < 1:
            return None
        if len(np.unique(levels)) > max(FEW_VALUES, 5 * len(table.classes)):
            return REPEATED
        return "gives the label away: it never contradicts a label"
    steps, changes = np.diff(table.numbers[name]), np.diff(table.labels) != 0
    steps = steps * np.sign(np.nansum(steps))
    # A measurement that the rows were sorted by leaps from class to class. A counter does not.
    counting = np.mean(steps >= 0) > 0.99 and np.median(steps[changes]) < 10 * np.nanmean(steps)
    reason = "gives the label away: it counts up in rows sorted by label"
    return reason if counting and power > 0.95 else None


def aspects(table: Table) -> Table:
    """Key each column as (name, None), and add whether it has a gap and its commonest number."""
    numbers: dict[Hashable, Array] = {(name, None): x for name, x in table.numbers.items()}
    codes: dict[Hashable, Array] = {(name, None): x for name, x in table.codes.items()}
    marks = {(name, "gap"): x < 0 for name, x in table.codes.items()}
    for name, x in table.numbers.items():
        distinct, counts = np.unique(x, return_counts=True, equal_nan=False)
        marks |= {(name, "gap"): np.isnan(x), (name, "usual"): x == distinct[counts.argmax()]}
    codes |= {key: mark.astype(int) for key, mark in marks.items() if mark.sum() >= FEWEST_ROWS / 3}
    return replace(table, numbers=numbers, codes=codes)


def backers(table: Table, suspects: list[Any], scores: Scores) -> Reasons:
    """Name the suspects that back labels which are slips, by the `scores` of the other columns."""
    slips, evidence = departures_at_mode(table, scores)
    pooled = np.sum(list(scores.values()), axis=0) - np.log(table.class_totals + 0.5) * len(scores)
    recalls = pd.Series(pooled.argmax(axis=1) == table.labels).groupby(table.labels).mean()
    skill = (recalls.sum() - 1) / max(len(recalls) - 1, 1)
    if evidence < EVIDENT or skill < LEAST_SKILL:
        return {}
    rows = np.flatnonzero(slips.sum(axis=1) > DOUBTFUL)
    leaks = {}
    for key in suspects:
        counted = label_votes(table, key) / np.maximum(table.is_given.sum(axis=0), 1)
        given, other = (
            counted[rows, table.labels[rows]],
            counted[rows, slips[rows].argmax(axis=1)],
        )
        backed, exposed = int((given > 3 * other).sum()), int((other > 3 * given).sum())
        if backed >= max(FEWEST_VOTES, 2 * exposed):
            leaks[key[0]] = (
                f"gives the label away: it backs {backed} labels that other columns refute"
            )
    return leaks


def find_leaks(table: Table, groups: Array | None, seed: int) -> Reasons:
    """Give the columns that give the label away, each with the reason."""
    kinds = copies(table)  # a copy of a row would vouch for it in every column
    rows = np.flatnonzero(
        (table.labels >= 0) & (table.weights > 0) & ((kinds < 0) | ~pd.Series(kinds).duplicated())
    )
    if groups is not None:  # and so would the rest of a group that is labelled as a whole
        cases = pd.DataFrame({"group": groups[rows], "label": table.labels[rows]})
        is_first = ~cases.duplicated() | (cases["group"] < 0)
        labels_by_group = cases[is_first & (cases["group"] >= 0)].groupby("group").size()
        if labels_by_group.mean() < MIXED_GROUPS:
            rows = rows[is_first]
    if len(rows) > MOST_ROWS:
        rows = np.sort(np.random.default_rng(seed).choice(rows, MOST_ROWS, replace=False))
    table = replace(table.bare, noise_by=None).take(rows)
    groups = None if groups is None else groups[rows]
    marked: Any = aspects(table)
    powers = {key: power for key in marked.features if (power := strength(marked, key)) > SUSPECT}
    leaks = {
        key[0]: why for key, power in powers.items() if (why := plain_leak(marked, key, power))
    }
    tried: list[Any] = []
    for least in (SUSPECT, NEAR_PERFECT, ALL_BUT_PERFECT):  # strong honest columns make witnesses
        suspects = [key for key, power in powers.items() if power > least and key[0] not in leaks]
        rest = without(table, [*leaks, *(key[0] for key in suspects)])
        if suspects and rest.features and suspects != tried:
            scores = held_out_scores(["forest", "linear", "class shares"], rest, groups, seed)
            leaks |= backers(marked, suspects, scores)
            tried = suspects
    return leaks


def vouches_for_labels(table: Table, values: Array, scores: Scores) -> bool:
    """Tell whether some numbers, which are no feature, follow the labels and not the classes."""
    rows = np.flatnonzero((table.labels >= 0) & (table.weights > 0))
    key = ("identifier", None)
    alone = replace(table.bare, numbers={key: values}, codes={}, noise_by=None).take(rows)
    others = {name: own[rows] for name, own in scores.items()}
    return strength(alone, key) > NEAR_PERFECT or bool(backers(alone, [key], others))
