"""Verified rows, which settle what no model can: how many of the hard cases are wrong.

Rows are offered in a random order that favours the uncertain ones. Since that order depends only on
each row's score, a regression on the score needs no weights. Rows that the user chose alone may
have been chosen for what the score does not show, so they stay out of it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, central_interval, softmax
from bayeslabels.errors import InputError, listing
from bayeslabels.lazy import pm, pt, uncompiled
from bayeslabels.results.decisions import ANSWERED
from bayeslabels.results.record import LEVEL
from bayeslabels.tables.columns import match_levels
from bayeslabels.tables.table import Table

DRAWS, ROUNDS, GRID, REACH = 4000, 3, 200, 8.0


@dataclass(frozen=True)
class SpotChecks:
    """What verified rows showed.

    Attributes
    ----------
    true : (row,) array
        The verified class, or -1.
    sampled : (row,) array
        Whether the row was verified because its turn had come.
    rates, p_wrong, interval
        Draws of the share of wrong labels, and each row's probability with its (row, 2) interval.
    earlier : (row,) array or None
        For a trusted row that was a spot check of an earlier audit, its label then; or else -1.
    """

    true: Array
    sampled: Array
    rates: Array
    p_wrong: Array
    interval: Array
    earlier: Array | None = None


def error_model(score: Array, wrong: Array, centre: float) -> Any:
    """Write the PyMC model. `score` is the log odds of the features against a label.

    Some labels are wrong whatever the features say, and more are as the score rises. `centre` is
    the intercept at which the share of wrong labels lies midway between the audit's bounds.
    """
    with pm.Model() as model:
        intercept = pm.Normal("intercept", centre, 1.2)
        log_slope = pm.Normal("log_slope", 0, 0.5)
        logit_floor = pm.Normal("logit_floor", -5.5, 1.5)
        chance = error_curve(pm.math.sigmoid, score, intercept, pm.math.exp(log_slope), logit_floor)
        pm.Bernoulli("wrong", chance, observed=wrong)
    return model


def error_curve(sigmoid: Any, score: Array, intercept: Any, slope: Any, logit_floor: Any) -> Any:
    """Give the probability that a label is wrong."""
    return sigmoid(logit_floor) + sigmoid(-logit_floor) * sigmoid(intercept + slope * score)


def posterior_draws(model: Any, rng: np.random.Generator) -> Array:
    """Draw the three parameters by adaptive importance sampling, which needs no compiling."""
    from pymc.logprob.utils import local_remove_check_parameter
    from pytensor.graph import rewrite_graph, vectorize_graph
    from pytensor.graph.rewriting.basic import in2out
    from scipy.stats import multivariate_t

    from bayeslabels.engines.graph_terms import evaluator

    points = pt.matrix(shape=(None, 3))
    with uncompiled():
        log_p = rewrite_graph(model.logp(), (), in2out(local_remove_check_parameter))
        batched = vectorize_graph(log_p, {x: points[:, k] for k, x in enumerate(model.value_vars)})
        mean = np.array(list(model.initial_point().values()), float)
    density, covariance = evaluator([points], batched), np.eye(3)
    for _ in range(ROUNDS):
        proposal = multivariate_t(mean, covariance, df=5, seed=rng)
        draws = proposal.rvs(DRAWS)
        with np.errstate(all="ignore"):
            values = np.concatenate([density(part) for part in np.array_split(draws, 8)])
        weights = softmax(np.nan_to_num(values, nan=-np.inf) - proposal.logpdf(draws), 0)
        mean = weights @ draws
        covariance = ((draws - mean).T * weights) @ (draws - mean) + 0.02 * covariance
    return draws[rng.choice(DRAWS, DRAWS, p=weights)]


def read_checks(table: Table, true_labels: Any) -> tuple[Array, Array]:
    """Give the verified rows' places and classes. A blank is a row that was not verified."""
    table.require_unique_index()
    if not isinstance(true_labels, pd.Series | Mapping):
        raise InputError("true_labels must be a Series or a dict, keyed by the rows' index values.")
    labels = pd.Series(true_labels).dropna()
    rows, (classes, unknown) = (
        table.index.get_indexer(labels.index),
        match_levels(labels, table.classes),
    )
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


def scores_of(stack: Any, labels: Array | None = None) -> Array:
    """Give each row's log odds that the features speak against its label, or against others."""
    given = stack.table.is_given if labels is None else labels[:, None] == range(len(stack.classes))
    support = (stack.by_features * given).sum(axis=1).clip(1e-9, 1 - 1e-9)
    return np.log((1 - support) / support).clip(-REACH, REACH)


def midway(stack: Any, bounds: tuple[float, float]) -> float:
    """Find the intercept at which the share of wrong labels is midway between the bounds."""
    from scipy.optimize import brentq
    from scipy.special import expit

    score, weights = scores_of(stack), stack.open_weights + 1e-300
    rate = np.clip(np.mean(bounds) / max(stack.open_share, 1e-9), 1e-3, 0.9)
    return brentq(lambda a: np.average(expit(a + score), weights=weights) - rate, -30, 30)


def turns(stack: Any, bounds: tuple[float, float], seed: int) -> Array:
    """Order the rows at random. Their chances follow Neyman's allocation, with a floor."""
    from scipy.special import expit

    guess = 0.005 + 0.97 * expit(midway(stack, bounds) + scores_of(stack))
    rows = np.flatnonzero(stack.open_weights > 0)
    pull = (stack.open_weights * np.sqrt(guess * (1 - guess)))[rows]
    return rows[np.argsort(np.random.default_rng(seed).exponential(size=len(rows)) / pull)]


def spot_count(stack: Any) -> int:
    """Give how many spot checks a report offers: a fifth of the rows, from 20 to 100."""
    return int(np.clip(np.count_nonzero(stack.open_weights) // 5, 20, 100))


def settle(
    stack: Any, bounds: tuple[float, float], true: Array, earlier: Array | None
) -> SpotChecks:
    """Learn from the verified classes how the chance of a wrong label rises with the score."""
    from scipy.special import expit

    table, weights, score, rng = (
        stack.table,
        stack.open_weights,
        scores_of(stack),
        np.random.default_rng(0),
    )
    known, wrong, sampled = (
        true >= 0,
        (true >= 0) & (true != table.labels),
        np.zeros(len(table), bool),
    )
    for seed in {0, *stack.offered}:  # the default order is known even to a new process
        order = turns(stack, bounds, seed)
        answered = known[order].cumsum() / np.arange(1, len(order) + 1)
        offered = np.flatnonzero(answered[: stack.offered.get(seed, 0)] >= ANSWERED).max(initial=-1)
        unbroken = np.count_nonzero(answered == 1)
        reached = order[: max(offered + 1, unbroken * (unbroken >= 5))]
        sampled[reached] = known[reached]
    scores, outcomes = score[sampled], wrong[sampled]
    if earlier is not None:
        scores = np.r_[scores, scores_of(stack, earlier)[earlier >= 0]]
        outcomes = np.r_[outcomes, (earlier != table.labels)[earlier >= 0]]
    draws = posterior_draws(error_model(scores, outcomes, midway(stack, bounds)), rng)

    grid = np.linspace(-REACH, REACH, GRID)
    curves = error_curve(expit, grid, draws[:, :1], np.exp(draws[:, 1:2]), draws[:, 2:])
    bins, rest = np.round((score - grid[0]) / (grid[1] - grid[0])).astype(int), weights * ~sampled
    spread = np.sqrt((curves * (1 - curves)) @ np.bincount(bins, rest**2, GRID))
    counts = curves @ np.bincount(bins, rest, GRID) + spread * rng.normal(size=DRAWS)
    least, most = weights @ wrong, weights @ (wrong | ~known)
    counts += weights @ (wrong & sampled)
    possible = counts[(least <= counts) & (counts <= most)]  # every verified row bounds the count
    counts = np.resize(possible, DRAWS) if len(possible) > 100 else counts.clip(least, most)

    summary = [curves.mean(axis=0), *central_interval(curves, LEVEL)]
    by_row = np.array([np.interp(score, grid, line) for line in summary]) * ~table.trusted
    p_wrong, *ends = np.where(known, wrong, by_row)
    rates = counts / table.class_totals.sum()
    return SpotChecks(true, sampled, rates, p_wrong, np.transpose(ends), earlier)
