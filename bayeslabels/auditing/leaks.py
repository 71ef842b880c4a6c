"""Find columns that give the label away.

Such a column was made from the given label, or in step with it, so it vouches for wrong labels
too. A feature that is simply good follows the true class instead. The two part ways on the rows
that the other features show to be wrong.

So `find_leaks` first measures how well each column alone tells the label. One that tells it well is
a *suspect*. A few kinds of suspect are leaks on their face. The others are leaks if they back the
labels that the remaining columns refute.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.auditing.columns import Reasons, without
from bayeslabels.auditing.corpus import Corpus
from bayeslabels.auditing.folds import copies
from bayeslabels.auditing.posterior import departures_at_mode
from bayeslabels.auditing.scores import Scores, held_out_scores
from bayeslabels.auditing.text_learners import column_scores
from bayeslabels.data.table import Table

MIN_ROWS = 30  # fewer cannot show how well a column tells the label
MAX_ROWS = 5_000  # are enough to find a leak
MIN_MARKED_ROWS = 10  # with a gap, or with the commonest number, for that to be examined
MIN_BLIND_ERRORS = 5  # with fewer to remove, lambda would be decided by a row or two
FEW_VALUES = 30  # a numeric column with no more distinct values is read as categories
MIN_ROWS_PER_VALUE = 2.5  # and so is one whose values repeat this often on average

# Goodman & Kruskal's lambda is the fraction of a blind guess's errors that a column removes.
MIN_LAMBDA_FOR_LEAK = 0.85  # above which a column is a suspect
MIN_LAMBDA_FOR_COUNTER = 0.95  # a counter in rows sorted by label errs only where a class ends
NEAR_PERFECT_LAMBDA = 0.96  # weaker suspects may be honest, and get to testify against the rest
ALL_BUT_PERFECT_LAMBDA = 0.995  # the same, for a last round

MIN_SLIP_PROBABILITY = 0.8  # at which the other columns refute a label
MIN_SLIP_GAIN = 3.0  # the log-likelihood by which those columns must show that there are slips
MIN_SKILL = 0.4  # their balanced accuracy, from 0 by chance to 1: weaker ones refute nothing
MIN_VOTE_RATIO = 3  # by which a column must favour one class of two, to count as taking a side
MIN_BACKED_LABELS = 3  # an honest column may back one or two refuted labels by accident
MIN_LABELS_PER_GROUP = 1.5  # distinct ones on average, for a group's rows to be separate cases

WITNESSES = ["forest", "linear", "class shares"]  # the learners that test a suspect

NEVER_CONTRADICTS = "gives the label away: it never contradicts a label"
REPEATED = "an identifier that repeats within labels; its rows share a fold"


def find_leaks(table: Table, groups: Array | None, seed: int) -> Reasons:
    """Return the columns that give the label away, each with the reason."""
    rows = independent_rows(table, groups, seed)
    table = replace(table.bare, noise_by=None).take(rows)
    groups = None if groups is None else groups[rows]

    by_aspect: Any = aspects(table)
    lambdas = {key: strength(by_aspect, key) for key in by_aspect.features}
    lambdas = {key: value for key, value in lambdas.items() if value > MIN_LAMBDA_FOR_LEAK}

    leaks: Reasons = {}
    for key, value in lambdas.items():
        reason = plain_leak(by_aspect, key, value)
        if reason is not None:
            column, _ = key
            leaks[column] = reason

    # Each round suspects fewer columns, so that strong honest ones become witnesses.
    last_suspects: list[Any] = []
    for threshold in (MIN_LAMBDA_FOR_LEAK, NEAR_PERFECT_LAMBDA, ALL_BUT_PERFECT_LAMBDA):
        suspects = [
            (column, aspect)
            for (column, aspect), value in lambdas.items()
            if value > threshold and column not in leaks
        ]
        witnesses = without(table, [*leaks, *(column for column, _ in suspects)])
        if suspects and witnesses.features and suspects != last_suspects:
            scores = held_out_scores(WITNESSES, witnesses, groups, seed)
            leaks |= backers(by_aspect, suspects, scores)
            last_suspects = suspects
    return leaks


def find_text_leaks(table: Table, corpus: Corpus, groups: Array | None, seed: int) -> Reasons:
    """Return the columns of text that give the label away, such as a reason that was given for it.

    Each is judged as a categorical column would be: the one that holds its guess at the label.
    """
    rows = independent_rows(table, groups, seed)
    sample = replace(table.bare, noise_by=None).take(rows)
    groups = None if groups is None else groups[rows]
    corpus = corpus.take(rows)

    by_column = {name: column_scores(sample, corpus.only([name]), seed) for name in table.texts}
    guesses: dict[Hashable, Array] = {
        (name, None): np.where(sample.texts[name] == "", -1, scores.argmax(axis=1))
        for name, scores in by_column.items()
    }
    coded = replace(sample, numbers={}, codes=guesses, texts={})
    lambdas = {name: strength(coded, (name, None)) for name in table.texts}

    # The strongest suspect is judged first, so that it cannot testify against an honest column.
    leaks: Reasons = {}
    for name in sorted(lambdas, key=lambda name: -lambdas[name]):
        if lambdas[name] == 1:
            leaks[name] = NEVER_CONTRADICTS
        elif lambdas[name] > MIN_LAMBDA_FOR_LEAK:
            others = [other for other in by_column if other != name and other not in leaks]
            scores = {f"text {other}": by_column[other] for other in others}
            if sample.features:
                scores |= held_out_scores(WITNESSES, sample, groups, seed)
            if scores:
                leaks |= backers(coded, [(name, None)], scores)
            elif lambdas[name] > ALL_BUT_PERFECT_LAMBDA:
                leaks[name] = "gives the label away: it hardly ever contradicts a label"
    return leaks


def vouches_for_labels(table: Table, values: Array, scores: Scores) -> bool:
    """Tell whether some numbers, which are no feature, follow the labels and not the classes.

    `scores` are the held-out scores from the table's features.
    """
    rows = np.flatnonzero((table.labels >= 0) & (table.weights > 0))
    key = ("identifier", None)
    alone = replace(table.bare, numbers={key: values}, codes={}, noise_by=None).take(rows)
    if strength(alone, key) > NEAR_PERFECT_LAMBDA:
        return True
    row_scores = {name: source[rows] for name, source in scores.items()}
    return bool(backers(alone, [key], row_scores))


def independent_rows(table: Table, groups: Array | None, seed: int) -> Array:
    """Pick up to `MAX_ROWS` labelled rows, of which none merely repeats another.

    A copy of a row would vouch for it in every column. So would the rest of a group that is
    labelled as a whole.
    """
    copy_codes = copies(table)
    is_original = (copy_codes < 0) | ~pd.Series(copy_codes).duplicated()
    rows = np.flatnonzero((table.labels >= 0) & (table.weights > 0) & is_original)

    if groups is not None:
        cases = pd.DataFrame({"group": groups[rows], "label": table.labels[rows]})
        is_first = ~cases.duplicated() | (cases["group"] < 0)
        labels_by_group = cases[is_first & (cases["group"] >= 0)].groupby("group").size()
        if labels_by_group.mean() < MIN_LABELS_PER_GROUP:
            rows = rows[is_first]

    if len(rows) > MAX_ROWS:
        rows = np.sort(np.random.default_rng(seed).choice(rows, MAX_ROWS, replace=False))
    return rows


def aspects(table: Table) -> Table:
    """Return a table with a feature for each way in which a column could give the label away.

    The features are keyed as (column, aspect). The aspect is None for the column's values, "gap"
    for whether a cell is missing, and "usual" for whether it holds the column's commonest number.
    """
    numbers: dict[Hashable, Array] = {(name, None): x for name, x in table.numbers.items()}
    codes: dict[Hashable, Array] = {(name, None): x for name, x in table.codes.items()}

    marks = {(name, "gap"): x < 0 for name, x in table.codes.items()}
    for name, values in table.numbers.items():
        distinct, counts = np.unique(values, return_counts=True, equal_nan=False)
        marks[name, "gap"] = np.isnan(values)
        marks[name, "usual"] = values == distinct[counts.argmax()]

    for key, mark in marks.items():
        if mark.sum() >= MIN_MARKED_ROWS:
            codes[key] = mark.astype(int)
    return replace(table, numbers=numbers, codes=codes)


# How well one column tells the label


def strength(table: Table, name: Hashable) -> float:
    """Return the highest lambda between a column and the label.

    That is of the column telling the label, of numbers telling one class from the rest, or of the
    label telling a column with few levels, such as a parent category or a one-hot code.
    """
    labels = table.labels
    levels = as_levels(table, name)
    if levels is None and not gathers_a_class(table.numbers[name], labels):
        return 0.0

    counts = label_votes(table, name)
    lambdas = [goodman_kruskal_lambda(counts, labels)]

    if levels is None:
        for k in np.flatnonzero(np.bincount(labels) >= MIN_ROWS):
            against_and_for = np.column_stack([counts.sum(axis=1) - counts[:, k], counts[:, k]])
            lambdas.append(goodman_kruskal_lambda(against_and_for, (labels == k).astype(int)))
    elif levels.max() < max(len(table.classes), 2):
        observed = levels >= 0
        level_counts = votes(labels[observed], levels[observed], levels.max() + 2)
        lambdas.append(goodman_kruskal_lambda(level_counts, levels[observed]))
    return max(lambdas)


def as_levels(table: Table, name: Hashable) -> Array | None:
    """Code a column that is categorical, or whose values repeat, with -1 in the gaps.

    Return None for a column of continuous numbers.
    """
    if name in table.codes:
        return table.codes[name]
    codes, _ = pd.factorize(table.numbers[name])
    max_levels = max(FEW_VALUES, len(codes) / MIN_ROWS_PER_VALUE)
    return codes if codes.max() < max_levels else None


def gathers_a_class(values: Array, labels: Array) -> bool:
    """Tell, quickly, whether sorting by a column puts half of some class's rows side by side."""
    n_observed = np.count_nonzero(~np.isnan(values))
    sorted_labels = labels[np.argsort(values)[:n_observed]]
    same_as_next = np.append(sorted_labels[1:] == sorted_labels[:-1], 0)
    return bool((2 * np.bincount(sorted_labels, same_as_next) > np.bincount(sorted_labels)).any())


def label_votes(table: Table, name: Hashable) -> Array:
    """Count the labels of each row's neighbours in one column, as (row, label).

    The neighbours are the other rows with the same level. For continuous numbers they are the two
    rows on each side, of which the further counts half.
    """
    n_classes = len(table.classes)
    levels = as_levels(table, name)
    if levels is not None:
        return votes(levels, table.labels, n_classes)

    values = table.numbers[name]
    n_observed = np.count_nonzero(~np.isnan(values))
    order = np.argsort(values, kind="stable")[:n_observed]
    counts = np.zeros((len(table), n_classes))
    for step in (1, 2):
        counts[order[step:], table.labels[order[:-step]]] += 1 / step
        counts[order[:-step], table.labels[order[step:]]] += 1 / step
    return counts


def votes(keys: Array, targets: Array, n_targets: int) -> Array:
    """Count the targets of the other rows with each row's key, as (row, target). -1 is no key."""
    by_key = np.zeros((keys.max() + 2, n_targets))
    np.add.at(by_key, (keys, targets), 1)
    counts = by_key[keys] - np.eye(n_targets)[targets]
    counts[keys < 0] = 0
    return counts


def goodman_kruskal_lambda(counts: Array, targets: Array) -> float:
    """Return the fraction of a blind guess's errors that guessing by (row, target) votes removes.

    Only the rows that have any votes count. If they are too few to tell, it is zero.
    """
    has_votes = counts.any(axis=1)
    counts = counts[has_votes]
    targets = targets[has_votes]

    blind_errors = len(targets) - np.bincount(targets).max(initial=0)
    if len(targets) < max(MIN_ROWS, len(has_votes) / 5) or blind_errors < MIN_BLIND_ERRORS:
        return 0.0

    for_target = counts[np.arange(len(targets)), targets]
    errors = np.count_nonzero(for_target < counts.max(axis=1))
    return 1 - errors / blind_errors


# Whether a suspect is a leak


def plain_leak(table: Table, name: Hashable, lambda_: float) -> str | None:
    """Return why a suspect is a leak, if that needs no other feature to show it."""
    levels = as_levels(table, name)
    if levels is None:
        if is_counter(table.numbers[name], table.labels) and lambda_ > MIN_LAMBDA_FOR_COUNTER:
            return "gives the label away: it counts up in rows sorted by label"
        return None

    if lambda_ < 1:
        return None
    if len(np.unique(levels)) > max(FEW_VALUES, 5 * len(table.classes)):
        return REPEATED
    return NEVER_CONTRADICTS


def is_counter(values: Array, labels: Array) -> bool:
    """Tell whether some numbers count up or down the rows, and take no notice of the labels.

    A measurement that the rows were sorted by leaps from class to class. A counter does not.
    """
    steps = np.diff(values)
    steps = steps * np.sign(np.nansum(steps))
    label_changes = np.diff(labels) != 0
    is_monotonic = np.mean(steps >= 0) > 0.99
    return bool(is_monotonic and np.median(steps[label_changes]) < 10 * np.nanmean(steps))


def backers(table: Table, suspects: list[Any], scores: Scores) -> Reasons:
    """Return the suspects that back labels which are slips, by the `scores` of the other columns.

    Each suspect is a (column, aspect) key of the table's features.
    """
    slips, gain = departures_at_mode(table, scores)
    if gain < MIN_SLIP_GAIN or skill(table, scores) < MIN_SKILL:
        return {}
    refuted = np.flatnonzero(slips.sum(axis=1) > MIN_SLIP_PROBABILITY)
    class_sizes = np.maximum(table.is_given.sum(axis=0), 1)

    leaks = {}
    for key in suspects:
        support = label_votes(table, key) / class_sizes
        for_label = support[refuted, table.labels[refuted]]
        for_class = support[refuted, slips[refuted].argmax(axis=1)]
        n_backed = int(np.count_nonzero(for_label > MIN_VOTE_RATIO * for_class))
        n_exposed = int(np.count_nonzero(for_class > MIN_VOTE_RATIO * for_label))

        if n_backed >= max(MIN_BACKED_LABELS, 2 * n_exposed):
            column, _ = key
            leaks[column] = (
                f"gives the label away: it backs {n_backed} labels that other columns refute"
            )
    return leaks


def skill(table: Table, scores: Scores) -> float:
    """Return the balanced accuracy of some sources together, from 0 by chance to 1."""
    log_sizes = np.log(table.class_totals + 0.5)
    pooled = np.sum(list(scores.values()), axis=0) - log_sizes * len(scores)
    recalls = pd.Series(pooled.argmax(axis=1) == table.labels).groupby(table.labels).mean()
    return (recalls.sum() - 1) / max(len(recalls) - 1, 1)
