"""Audits in files of formats 1 to 3, which mixed several models of slips by stacking weights.

Such an audit keeps its own numbers. This module works them out as those releases did, so its
constants must never change. No new audit passes through it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayeslabels.arrays import Array, Params
from bayeslabels.auditing.columns import Reasons
from bayeslabels.auditing.conclusions import Totals, Verdicts, disagreement, noise_parameters
from bayeslabels.auditing.learners import Scorer
from bayeslabels.auditing.posterior import train_scorers
from bayeslabels.auditing.record import AuditRecord
from bayeslabels.auditing.scored import score_table
from bayeslabels.auditing.scores import Scores
from bayeslabels.auditing.sources import learners_scores
from bayeslabels.auditing.supplied import SUPPLIED
from bayeslabels.auditing.verified import Verified, trusted_rows
from bayeslabels.data.table import Table
from bayeslabels.factors.noise import both_directions
from bayeslabels.papers.uncertain_labels.result import label_and_class
from bayeslabels.results.record import Record

RATE_DRAWS = 4000  # of the error rate, shared among the members by weight
# The part of the rows between the two bounds that the shortlist takes:
HARD_CASES = 0.75  # with no sign of slips
FEW_HARD_CASES = 0.15  # with clear signs of them


@dataclass(frozen=True)
class SpotChecks:
    """What verified rows showed.

    Attributes
    ----------
    true, sampled : (row,) arrays
        The verified class or -1, and whether the row was one of a random sample.
    rates, p_wrong, interval : arrays
        Draws of the error rate, and each row's probability with its (row, 2) interval.
    earlier : (row,) array or None
        For a trusted row that was a spot check of an earlier audit, its label then; or else -1.
    """

    true: Array
    sampled: Array
    rates: Array
    p_wrong: Array
    interval: Array
    earlier: Array | None = None


@dataclass(frozen=True, eq=False)
class Stack:
    """A stacked audit's model, which offers what a record needs of a `FittedModel`.

    Attributes
    ----------
    table : Table
        The rows that the learners are trained on.
    results, weights : dict
        Each member's fit or posterior, and its stacking weight.
    scores : dict of (row, class) arrays
        The held-out scores that the members stand on.
    seed : int
        The learners' seed.
    trained, light_members
        What `scorers` and `weighted` give, in a copy for a Dask worker. Otherwise None.
    """

    table: Table
    results: dict[str, Any]
    weights: dict[str, float]
    scores: Scores
    seed: int
    trained: dict[str, Scorer] | None = None
    light_members: list[tuple[float, Record]] | None = None

    @cached_property
    def weighted(self) -> list[tuple[float, Record]]:
        """Each member's weight and record."""
        if self.light_members is not None:
            return self.light_members
        return [(self.weights[name], result.record) for name, result in self.results.items()]

    @property
    def by_group(self) -> Any:
        """The member whose noise is by group, or None."""
        return next((x for x in self.results.values() if x.record.mixture.labels.by_row), None)

    @cached_property
    def scorers(self) -> dict[str, Scorer]:
        """The learners that some member needs, trained when they are first asked for."""
        if self.trained is not None:
            return self.trained
        if list(self.scores) == [SUPPLIED]:
            return train_scorers([SUPPLIED], self.table, self.seed)
        needed = {name for _, record in self.weighted for name in sources_of(record)} - {SUPPLIED}
        return train_scorers([x for x in self.scores if x in needed], self.table, self.seed)

    def light(self, table: Table) -> Stack:
        """Return a copy for a Dask worker, with trained learners and a table that can travel."""
        members = [(weight, record.light) for weight, record in self.weighted]
        return replace(self, table=table, results={}, trained=self.scorers, light_members=members)

    def predict(self, rows: Table) -> Array:
        """Return new rows' (row, class) probabilities, from the members that can read them."""
        able = [
            (weight, record)
            for weight, record in self.weighted
            if SUPPLIED not in sources_of(record) or len(self.scores) == 1
        ]
        members = [(weight, record) for weight, record in able if weight]
        if not members:
            _, first = able[0]
            members = [(1.0, first)]

        scores = {name: scorer(rows) for name, scorer in self.scorers.items()}
        joint = np.full((len(rows), len(rows.classes)), 1e-300)
        for weight, record in members:
            sources = sources_of(record)
            view = score_table(rows, scores, sources) if sources else rows
            joint += weight * record.predict(view.without_labels()) * label_likelihood(record, view)
        return joint / joint.sum(axis=1, keepdims=True)

    def label_probabilities(self, by_features: Array) -> Array:
        """Turn the table's (row, class) probabilities of the true class into those of labels."""
        matrices = (weight * record.means["label_given_true"] for weight, record in self.weighted)
        return by_features @ sum(matrices)

    def held_out_scores(self) -> Scores:
        """Return scores to fit today's model to. A file of format 1 holds none."""
        return self.scores or learners_scores(self.table, None, self.seed)


def sources_of(record: Record) -> list[str]:
    """Name the scores that a member stands on. One that reads the features has none."""
    return record.options.get("sources", [])


def label_likelihood(record: Record, rows: Table) -> Array:
    """Return the (row, class) probability of each row's given label, were it of that class."""
    if record.mixture.labels.by_row:
        return record.terms.on(rows).prior_weights().mean(axis=0)
    count = len(record.classes)
    noise = record.means["label_given_true"].T
    return np.concatenate([noise, np.ones((1, count)), np.eye(count)])[rows.groups]


def migrated(
    table: Table,
    members: pd.DataFrame,
    results: dict[str, Any],
    vectors: Array,
    interval: Array | None,
    left_out: Reasons,
    *,
    held_out: Array | None = None,
    scores: Scores | None = None,
    seed: int = 0,
    evidence: float = 0.0,
    offered: dict[int, int] | None = None,
    checked: SpotChecks | None = None,
    digest: Any = None,
) -> AuditRecord:
    """Make today's record from a stacked audit's parts. `vectors` are from before any checks."""
    stack = Stack(table, results, members["weight"].to_dict(), scores or {}, seed)
    by_features = stack.predict(table.without_labels()) if held_out is None else held_out
    verdicts = Verdicts(vectors, by_features, interval)
    quick = interval is None
    totals = stacked_totals(stack, verdicts, evidence)

    verified = trusted_rows(table)
    if checked is not None:
        verified = checked_rows(verified, checked)
        verdicts = checked_verdicts(table, verdicts, checked)
        totals = checked_totals(table, totals, verdicts, checked)

    weights = check_weights(table, by_features, totals.bounds)
    record = AuditRecord(
        table, stack, verified, verdicts, totals, members, left_out, quick, weights
    )
    return replace(record, offered=offered or {}, digest=digest or {})


def open_fraction(table: Table) -> float:
    """Return the fraction of the labels that are not trusted. A member's rate is of those alone."""
    return float(table.open_weights.sum() / table.class_totals.sum())


def stacked_totals(stack: Stack, verdicts: Verdicts, evidence: float) -> Totals:
    """Mix the members' noise matrices and rates."""
    table = stack.table
    used = [(weight, record) for weight, record in stack.weighted if weight]
    joint = np.sum([weight * label_and_class(record) for weight, record in used], axis=0)
    params = both_directions(joint, len(table.classes))
    params["error_rate"] = params["error_rate"] * open_fraction(table)
    params["epsilon"] = params["error_rate"]
    params["proportions"] = sum(weight * record.means["proportions"] for weight, record in used)

    rate_draws: Params = {}
    if verdicts.interval is not None:
        rate_draws = dict.fromkeys(("error_rate", "epsilon"), pooled_rates(stack))

    lowest = float(joint.sum() - np.trace(joint)) * open_fraction(table)
    against = disagreement(table, verdicts.by_features)
    least_listed = threshold(table, verdicts, against, evidence) if stack.scores else np.inf
    return Totals(params, rate_draws, (lowest, max(lowest, against)), least_listed)


def pooled_rates(stack: Stack) -> Array:
    """Pool the members' draws of the rate by weight. A point estimate gets a count's spread."""
    rng = np.random.default_rng(0)
    cases = stack.table.open_weights.sum()
    parts = []
    for weight, record in stack.weighted:
        draws = record.draws["error_rate"]
        count = round(weight * RATE_DRAWS)
        counted = rng.beta(cases * draws[0] + 0.5, cases * (1 - draws[0]) + 0.5, count)
        parts.append(np.resize(draws, count) if len(draws) > 1 else counted)
    return np.concatenate(parts) * open_fraction(stack.table)


def threshold(table: Table, verdicts: Verdicts, against: float, evidence: float) -> float:
    """Give the least `p_wrong` on the shortlist. `evidence` is the log-likelihood gain of slips."""
    weights = table.open_weights
    doubt = verdicts.true_classes.sum(axis=1, where=~table.is_given).clip(0, 1)
    doubt[table.labels < 0] = 0
    expected = doubt @ weights

    p_no_slips = expit(np.clip(3 - evidence, -30, 30))
    part = FEW_HARD_CASES + p_no_slips * (HARD_CASES - FEW_HARD_CASES)
    count = expected + part * max(against * table.class_totals.sum() - expected, 0)

    order = np.argsort(-doubt, kind="stable")
    within = order[np.cumsum(weights[order]) - weights[order] / 2 < count]
    return float(doubt[within].min(initial=np.inf))


def checked_rows(trusted: Verified, checked: SpotChecks) -> Verified:
    """Add the spot checks to the trusted rows."""
    earlier = np.full(len(checked.true), -1) if checked.earlier is None else checked.earlier
    return Verified(
        true=np.where(checked.true >= 0, checked.true, trusted.true),
        old=np.where(earlier >= 0, earlier, trusted.old),
        sampled=checked.sampled | (earlier >= 0),
    )


def checked_verdicts(table: Table, verdicts: Verdicts, checked: SpotChecks) -> Verdicts:
    """Spread each row's recalibrated doubt over the other classes."""
    others = (verdicts.true_classes + 1e-12 * verdicts.by_features + 1e-300) * ~table.is_given
    doubt = checked.p_wrong[:, None]
    revised = np.where(table.is_given, 1 - doubt, doubt * others / others.sum(axis=1)[:, None])
    revised = np.where(table.labels[:, None] < 0, verdicts.true_classes, revised)

    known = checked.true[:, None]
    revised = np.where(known < 0, revised, known == np.arange(len(table.classes)))
    return Verdicts(revised, verdicts.by_features, checked.interval)


def checked_totals(table: Table, totals: Totals, verdicts: Verdicts, checked: SpotChecks) -> Totals:
    """Put the rate that the spot checks gave in the place of the members' own."""
    params = noise_parameters(table, verdicts.true_classes)
    params["error_rate"] = checked.rates.mean()
    params["epsilon"] = params["error_rate"]
    params["proportions"] = totals.params["proportions"]
    rate_draws = dict.fromkeys(("error_rate", "epsilon"), checked.rates)
    just_over_a_third = float(np.nextafter(1 / 3, 1))
    return Totals(params, rate_draws, totals.bounds, least_listed=just_over_a_third)


def check_weights(table: Table, by_features: Array, bounds: tuple[float, float]) -> Array:
    """Weigh the rows as `to_check` did, so that the rows it offered are still recognised."""
    from scipy.optimize import brentq

    support = (by_features * table.is_given).sum(axis=1).clip(1e-9, 1 - 1e-9)
    log_odds = np.log((1 - support) / support).clip(-8, 8)
    midway = np.clip(np.mean(bounds) / max(open_fraction(table), 1e-9), 1e-3, 0.9)

    def excess(intercept: float) -> float:
        return np.average(expit(intercept + log_odds), weights=table.open_weights + 1e-300) - midway

    guess = 0.005 + 0.97 * expit(brentq(excess, -30, 30) + log_odds)
    return table.open_weights * np.sqrt(guess * (1 - guess))
