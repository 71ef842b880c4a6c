"""Which rows to offer as spot checks, and which of the verified rows are that random sample.

Rows that a reviewer chose say nothing of the errors among the others, and a random sample does. A
seed fixes one random order of the rows, and `to_check` offers them along it. So the sample can be
recognised later among whatever rows come back verified. `verified.py` learns from it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.columns import match_levels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing
from bayeslabels.results.decisions import MIN_ANSWERED_FRACTION

HIDDEN_ERRORS = 0.05  # a row is offered as if it had at least this probability of being wrong
MIN_SPOT_CHECKS = 20  # a smaller random sample says little of the other rows
MIN_RUN = 5  # of verified rows at the head of an order, which chance would hardly give
MAX_REPORT_CHECKS = 100  # as many as `to_check` picks by default


def check_weights(table: Table, p_wrong: Array) -> Array:
    """Return each row's weight in the draw of spot checks: Neyman's allocation, with a floor."""
    guess = HIDDEN_ERRORS + (1 - 2 * HIDDEN_ERRORS) * p_wrong
    return table.open_weights * np.sqrt(guess * (1 - guess))


def random_order(weights: Array, seed: int) -> Array:
    """Draw all rows that have any weight, one after another, in proportion to it."""
    rows = np.flatnonzero(weights > 0)
    waits = np.random.default_rng(seed).exponential(size=len(rows)) / weights[rows]
    return rows[np.argsort(waits)]


def inclusion_probabilities(weights: Array, n: int) -> Array:
    """Return each row's probability of being among the first `n` of a `random_order`.

    A row is among them if its wait is shorter than the n-th. That is taken to be the time by which
    n rows are expected, which is close to exact from a few dozen rows on (Rosén 1972).
    """
    from scipy.optimize import brentq

    can_be_picked = weights > 0
    if n == 0 or n >= np.count_nonzero(can_be_picked):
        return can_be_picked * float(n > 0)

    def probabilities_at(log_time: float) -> Array:
        return -np.expm1(-np.exp(log_time) * weights)

    earliest = np.log(n / weights.sum()) - 1  # by which fewer than n rows are expected
    latest = np.log(np.log(2 * len(weights)) / weights[can_be_picked].min())  # and nearly all
    log_time = brentq(lambda x: probabilities_at(x).sum() - n, earliest, latest)
    return probabilities_at(log_time)


def spot_count(table: Table) -> int:
    """Return how many spot checks a report offers: a fifth of the rows, from 20 to 100."""
    return int(
        np.clip(np.count_nonzero(table.open_weights) // 5, MIN_SPOT_CHECKS, MAX_REPORT_CHECKS)
    )


def random_sample(weights: Array, offered: dict[int, int], known: Array) -> Array:
    """Mark the `known` rows that were verified because their turn had come.

    `offered` says how far along each seed's order rows were offered. The order of the default seed
    is recognised without that, even by a new process, as far as none of its rows was skipped.
    """
    sampled = np.zeros(len(known), bool)
    for seed in {0, *offered}:
        order = random_order(weights, seed)
        answered = known[order].cumsum() / np.arange(1, len(order) + 1)

        # The sample reaches as far as enough of the offered rows have been answered.
        well_answered = np.flatnonzero(answered[: offered.get(seed, 0)] >= MIN_ANSWERED_FRACTION)
        reached = int(well_answered.max(initial=-1)) + 1

        # It ends where the answers do, and not at a later row that a reviewer happened to choose.
        if reached:
            reached = int(np.cumsum(known[order[:reached]] - 0.5).argmax()) + 1
        if reached < min(MIN_RUN, offered.get(seed, 0)):  # so few may be answered by chance
            reached = 0
        unbroken = int(np.count_nonzero(answered == 1))
        if unbroken >= MIN_RUN:
            reached = max(reached, unbroken)
        sampled[order[:reached]] = True
    return sampled & known


def checks_to_halve(table: Table, p_wrong: Array, weights: Array, rates: Array) -> int:
    """Estimate how many more spot checks would halve the width of the rate's interval.

    That takes three times the precision that the draws of the rate have. One check has the variance
    of the design's own estimate (Hansen & Hurwitz 1943).
    """
    rows = np.flatnonzero(weights > 0)
    fractions = table.weights[rows] / table.class_totals.sum()
    probabilities = weights[rows] / weights.sum()
    variance = fractions**2 / probabilities @ (p_wrong[rows] * (1 - p_wrong[rows]))

    with_replacement = 3 * variance / rates.var()
    count = with_replacement / (1 + with_replacement / len(rows))
    return min(len(rows), 10 * int(np.ceil(count / 10)))


def read_checks(table: Table, true_labels: Any) -> tuple[Array, Array]:
    """Return the verified rows' positions and classes. A blank is a row that was not verified."""
    table.require_unique_index()
    if not isinstance(true_labels, pd.Series | Mapping):
        raise InputError("true_labels must be a Series or a dict, keyed by the rows' index values.")

    labels = pd.Series(true_labels).dropna()
    rows = table.index.get_indexer(labels.index)
    classes, unknown = match_levels(labels, table.classes)
    if (rows < 0).any():
        raise InputError(
            f"The rows {listing(labels.index[rows < 0])} are not in the index. Check them."
        )
    if unknown:
        raise InputError(
            f"The labels {listing(unknown)} are not among the classes "
            f"{listing(table.classes)}. Correct them."
        )

    clash = pd.Series(classes).groupby(rows).transform("nunique").to_numpy() > 1
    if clash.any():
        raise InputError(
            f"The rows {listing(labels.index[clash].unique())} have two labels each. Keep one."
        )
    return rows[classes >= 0], classes[classes >= 0]
