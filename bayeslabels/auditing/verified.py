"""Rows whose true class is known, by one rule however they came to be verified.

A verified row keeps its old label in the model's likelihood, since it may have been picked for that
label. If the old label is not known, the row stays out of it. The row itself counts as what it
turned out to be. Only a random sample says how many errors are among the other rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayeslabels.arrays import Array, Params, count_draws, select, softmax
from bayeslabels.auditing.doubt import doubt_by_chunk, hard_curve, unseen_parameters
from bayeslabels.auditing.model import ScoredRows
from bayeslabels.auditing.posterior import FittedModel
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing
from bayeslabels.results.decisions import read_decisions

PROPOSALS = 4_096  # many for each draw that is kept, as most get little weight
ROUNDS = 3  # of importance sampling, each with a proposal that is fitted to the last
PROPOSAL_DF = 5  # its tails are heavier than the posterior's
PROPOSAL_MEMORY = 0.02  # of the last proposal's covariance is kept, so that it cannot collapse
MAX_CHECKS = 5_000  # more would settle nothing further
SURPRISE = 1e-4  # the least probability of what a check found, since a checker errs too


@dataclass(frozen=True)
class Verified:
    """What is known of each row's true class. Every array has an entry for each row.

    Attributes
    ----------
    true : array
        The verified class, or -1.
    old : array
        The label from before any review, or -1 if there was none or it is not known.
    sampled : array
        Whether the row was verified as one of a random sample.
    """

    true: Array
    old: Array
    sampled: Array


def trusted_rows(table: Table) -> Verified:
    """Take a table's trusted rows as verified. What their labels were before is not known."""
    true = np.where(table.trusted, table.labels, -1)
    old = np.where(table.trusted, -1, table.labels)
    return Verified(true, old, np.zeros(len(table), bool))


def apply_decisions(table: Table, decisions: Any) -> tuple[Table, Verified]:
    """Return the table with the decided rows trusted under their decided labels, and those rows."""
    decided = read_decisions(decisions, table, table.classes)
    is_decided = decided.chosen >= 0
    rows = decided.rows[is_decided]

    labels = table.labels.copy()
    labels[rows] = decided.chosen[is_decided]
    trusted = table.trusted.copy()
    trusted[rows] = True

    emptied = table.classes[~np.isin(np.arange(len(table.classes)), labels)]
    if len(emptied):
        raise InputError(
            f"The decisions leave no row of {listing(emptied)}. Apply them, and audit the "
            "corrected table."
        )
    if trusted[labels >= 0].all():
        raise InputError("Every label has been decided, so none is left to audit.")

    table = replace(table, labels=labels, trusted=trusted)
    verified = trusted_rows(table)
    verified.old[rows] = np.where(decided.given_is_known, decided.given, -1)[is_decided]
    verified.sampled[rows] = decided.sampled[is_decided]
    return table, verified


def with_spot_checks(model: FittedModel, rows: ScoredRows, verified: Verified) -> FittedModel:
    """Condition a model's draws on what the random spot checks among all of its `rows` found."""
    checks = np.flatnonzero(verified.sampled & (verified.old >= 0))
    checks = checks[:: 1 + len(checks) // MAX_CHECKS]
    if not len(checks):
        return replace(model, draws=model.table_draws)

    as_reviewed = replace(rows, labels=verified.old).take(checks)
    wrong = verified.true[checks] != verified.old[checks]
    return replace(model, draws=conditioned(model.table_draws, as_reviewed, wrong))


def conditioned(draws: Params, rows: ScoredRows, wrong: Array) -> Params:
    """Condition draws on which of some rows' labels are wrong, by adaptive importance sampling.

    The checks say most about the errors on hard cases: h and g in `model.py`. So those are proposed
    anew, on the scale on which their prior is a standard normal. The other parameters' draws are
    only reweighted.
    """
    from scipy.stats import multivariate_t

    count = count_draws(draws)
    parts = doubt_by_chunk(draws, rows, lambda doubt, _: (doubt.p_slip, doubt.against))
    draw_of_proposal = np.arange(PROPOSALS) % count
    slip, against = np.concatenate(parts, axis=2)[:, draw_of_proposal]
    scalars = select({name: x for name, x in draws.items() if x.ndim == 1}, draw_of_proposal)

    rng = np.random.default_rng(0)
    mean = np.zeros(2)
    covariance = np.eye(2)
    for _ in range(ROUNDS):
        proposal = multivariate_t(mean, covariance, df=PROPOSAL_DF, seed=rng)
        normals = proposal.rvs(PROPOSALS)
        proposed = unseen_parameters(ndtr(normals).clip(1e-9, 1 - 1e-9))

        h, g = hard_curve(scalars | proposed)
        p_wrong = slip + (1 - slip) * h * against**g
        log_likelihoods = np.log(np.where(wrong, p_wrong, 1 - p_wrong) + SURPRISE).sum(axis=1)
        log_priors = -(normals**2).sum(axis=1) / 2
        weights = softmax(log_likelihoods + log_priors - proposal.logpdf(normals), 0)

        mean = weights @ normals
        deviations = normals - mean
        covariance = (deviations.T * weights) @ deviations + PROPOSAL_MEMORY * covariance

    # Resampling in the order of the error rate lets few draws give even quantiles of it.
    by_rate = np.argsort(p_wrong.mean(axis=1))
    quantiles = (np.arange(count) + 0.5) / count
    kept = by_rate[np.searchsorted(np.cumsum(weights[by_rate]), quantiles)]
    return select(draws, draw_of_proposal[kept]) | select(proposed, kept)
