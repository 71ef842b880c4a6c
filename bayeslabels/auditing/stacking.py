"""Stacking weights, and pooling of what several models say of one row."""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.auditing.members import TWINS, UNEVEN_STUDENT, stands_on_scores
from bayeslabels.tables.table import Table

MOST_ROWS = 100_000
NEGLIGIBLE, PSEUDO_ROWS = 1e-3, 0.2
HOPELESS = 5
"""A member this many standard errors behind the best gets no weight. Even a little would let its
error rate, which may be far off, into the audit's."""
HARD_ERRORS = 0.02
"""The weight of the errors between classes that are alike, as a share of their confusions."""


def gap_and_error(first: Array, second: Array, weights: Array) -> tuple[float, float]:
    """Give how much one member's held-out log scores exceed another's, and its standard error."""
    gaps = first - second
    return gaps @ weights, np.sqrt((gaps - np.average(gaps, weights=weights)) ** 2 @ weights)


def contenders(scores: dict[str, Array], weights: Array) -> list[str]:
    """Name the members that may get weight, from each row's held-out log score.

    If errors go one way, a regression with one rate predicts the labels nearly as well by taking
    them for overlap, and would hide them. So clear signs of uneven noise leave only the members
    that model it. The Student member must show them too, as a regression reads any plateau in
    P(label | features) as noise. For that reason the uneven regressions otherwise sit out, and
    the pooled one, which is the most flexible, has no say.
    """

    def beats(first: str, second: str, errors: float) -> bool:
        gap, error = gap_and_error(scores[first], scores[second], weights)
        return bool(gap > errors * max(error, 1))  # the priors alone make small, steady gaps

    def best(names: list[str]) -> str:
        return max(names, key=lambda name: scores[name] @ weights)

    uneven = [name for name in TWINS if name in scores and TWINS[name] in scores]
    judges = [name for name in scores if not stands_on_scores(name)]
    better = [name for name in uneven if name in judges and beats(name, TWINS[name], 2)]
    if UNEVEN_STUDENT in better and any(not beats(best(judges), name, 1) for name in better):
        kept, spared = uneven, better
    else:
        kept = [name for name in scores if name == UNEVEN_STUDENT or name not in uneven]
        spared = []
    return [name for name in kept if name in spared or not beats(best(kept), name, HOPELESS)]


def stacking_weights(chances: Array, weights: Array) -> Array:
    """Find the mixture of members whose (member, row) held-out chances are highest, by EM.

    Each member counts `PSEUDO_ROWS` more, so that a few rows cannot hand one of them everything.
    """
    step, extra = 1 + len(weights) // MOST_ROWS, PSEUDO_ROWS / weights.sum()
    chances, weights = chances[:, ::step] + 1e-12, weights[::step] / weights[::step].sum()
    shares = np.full(len(chances), 1 / len(chances))
    for _ in range(2000):
        growth = (chances @ (weights / (shares @ chances)) + extra / shares) / (
            1 + extra * len(shares)
        )
        shares *= growth
        if growth.max() < 1 + 1e-6:  # this bounds what is left to gain for each row
            break
    shares[shares < NEGLIGIBLE] = 0
    return shares / shares.sum()


def with_hard_errors(table: Table, responsibilities: Array, by_features: Array) -> Array:
    """Move a little of the doubt to labels whose classes get confused. Its total stays the same.

    That hardly changes the order where random errors are common. Where there are none, it orders
    the rows as people err.
    """
    from scipy.optimize import brentq

    weights, given = table.weights * (table.labels >= 0), table.is_given
    weighted = by_features * weights[:, None]
    confusion = (weighted.T @ given + 1) / (weighted.sum(axis=0) + len(table.classes))[:, None]
    right, support = ((x * given).sum(axis=1) for x in (responsibilities, by_features))
    hard = HARD_ERRORS * ~table.trusted * right / (support + 1e-12)
    others = (responsibilities + hard[:, None] * by_features * confusion.T[table.labels]) * ~given
    doubt, expected = others.sum(axis=1), weights @ (responsibilities * ~given).sum(axis=1)

    def excess(scale: float) -> float:
        return weights @ (scale * doubt / (scale * doubt + right + 1e-300)) - expected

    scale = brentq(excess, 1e-6, 1) if excess(1e-6) < 0 < excess(1) else 1.0
    revised = scale * others + responsibilities * given
    return revised / revised.sum(axis=1, keepdims=True)


def pooled_interval(quantiles: Array, shares: Array, level: float) -> Array:
    """Give the (row, 2) interval of a mixture of (member, row, quantile) distributions.

    `shares` (member, row) sum to one for each row, and the quantiles are evenly spaced.
    """
    values = np.concatenate(list(quantiles), axis=1)
    order = np.argsort(values, axis=1)
    masses = np.take_along_axis(shares.T, order // quantiles.shape[2], axis=1).cumsum(axis=1)
    ends = [(masses < masses[:, -1:] * q).sum(axis=1) for q in ((1 - level) / 2, (1 + level) / 2)]
    return np.take_along_axis(values, np.take_along_axis(order, np.transpose(ends), axis=1), axis=1)
