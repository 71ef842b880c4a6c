"""Whether the votes can identify the model, and whether they agree as it says they should."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from math import comb, prod

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, evenly_spaced, select
from bayeslabels.data.table import Table
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.engine import REPLICATED_ROWS, REPLICATES
from bayeslabels.report.predictive import Discrepancies
from bayeslabels.results.record import Record

FEWEST_ITEMS = 30  # with several votes, below which no agreement could be shown
CHANCE_Z = 2.0  # standard errors, by which the agreement must exceed that of chance
MORE_VOTES = "Get a third vote on some items, or give gold labels or groups."


def degrees_of_freedom(record: Record, enough: int) -> int:
    """Count the free cells in the tables of votes that the items give, up to `enough`."""
    items, classes = record.fitted_table, len(record.classes)
    covariates = record.mixture.labels.row_data(items).get("covariates", np.zeros((len(items), 0)))
    tables, cells = set(), 0
    for item in np.argsort(-items.votes.sizes):
        panel = Counter(
            items.votes.annotators[slice(*items.votes.starts[item : item + 2])].tolist()
        )
        key = frozenset(panel.items()), covariates[item].tobytes(), items.labels[item]
        if key not in tables:
            tables.add(key)
            cells += prod(comb(times + classes - 1, times) for times in panel.values()) - 1
        if cells >= enough:
            break
    return cells


def one_sided(items: Table) -> bool:
    """Tell whether most votes are by annotators who always give one label, as keyword rules do."""
    votes = items.votes
    counts = pd.crosstab(votes.annotators, votes.labels).to_numpy()
    loads = counts.sum(axis=1)
    return bool(loads[(counts.max(axis=1) == loads) & (loads >= 10)].sum() > loads.sum() / 2)


def weak_votes(items: Table) -> str | None:
    """Say if the votes are of a kind that tells nothing of the annotators' accuracy."""
    if one_sided(items):
        return (
            "Most votes are by annotators who only ever give one label, so the classes are not "
            "identified. If they are rules, bl.consensus() reads their silence as evidence."
        )
    counts = items.votes.counts(len(items.classes))
    sizes = items.votes.sizes
    shares = items.weights @ counts / (items.weights @ sizes)
    several = sizes > 1
    pairs = (counts * (counts - 1)).sum(axis=1)[several] / (sizes * (sizes - 1))[several]
    # Under chance the terms of first order cancel, so that this has a mean of zero in every item.
    excess = pairs - 2 * (counts @ shares)[several] / sizes[several] + shares @ shares
    weights = items.weights[several]
    if weights.sum() >= FEWEST_ITEMS and weights @ excess < CHANCE_Z * np.sqrt(weights @ excess**2):
        return (
            "The votes on an item agree no more than by chance, so the classes are not identified. "
            "Check that the items and the labels are the right columns."
        )
    return None


def unrelated_rules(items: Table, rules: list[list[int]]) -> str | None:
    """Say if all voters are rules, and they fire independently of each other."""
    votes = items.votes.cast(len(items.classes))
    voters, columns = np.unique(votes.annotators, return_inverse=True)
    if len(voters) > len(rules) or items.weights.sum() < FEWEST_ITEMS:
        return None
    fires = np.zeros((len(items), len(voters)))
    fires[votes.items, columns] = 1
    covariance = np.atleast_2d(np.cov(fires.T, aweights=items.weights, bias=True))
    sd = np.sqrt(covariance.diagonal() + 1e-12)  # a rule may fire on every item
    correlations = (covariance / np.outer(sd, sd))[np.triu_indices(len(voters), 1)]
    chi_square = items.weights.sum() * correlations @ correlations
    pairs = len(correlations)
    if chi_square > pairs + CHANCE_Z * np.sqrt(2 * pairs):
        return None
    return (
        "The rules fire together no more or less than by chance, so the classes are not "
        "identified. Add rules, or give gold labels."
    )


def identification(definition: Definition, record: Record, pooled: bool) -> list[str]:
    """Say if other error rates would fit the votes as well, or if they rest on too few."""
    density = record.mixture.density
    items, errors = definition.fitted_table, getattr(density, "errors", 1)
    alone = items.covariates is None and not items.numbers and (items.labels < 0).all()
    most, needed = items.votes.sizes.max(), run.n_parameters(definition)
    effect = "The priors decide them" if pooled else "Other rates fit as well"
    if rules := definition.options.get("rules"):
        cause = unrelated_rules(items, rules) if alone else None
    else:
        cause = weak_votes(items)
    if cause is not None:
        return [cause]
    if alone and most < 2 + (errors > 1):
        cause = f"no item has more than {'one vote' if most < 2 else 'two votes'}"
        return [f"The error rates are not identified: {cause}. {effect}. {MORE_VOTES}"]
    if not pooled and (cells := degrees_of_freedom(record, needed)) < needed:
        return [
            f"The error rates are not identified: the votes have {cells:,} degrees of freedom for "
            f"{needed:,} parameters. Use regularize=True, noise='common', or more votes."
        ]
    loads = np.bincount(items.votes.annotators, items.weights[items.votes.items])
    if not pooled and (idle := np.count_nonzero(loads < 2 * errors + 2)):
        return [
            f"{idle:,} of the {len(loads):,} annotators have too few votes for rates of their "
            "own. Pool them with regularize=True, sample() or bl.consensus()."
        ]
    return []


def agreement(record: Record) -> Discrepancies:
    """Compare how often an item's votes are split, and each label's share, with replicates."""
    rng, mixture, terms = np.random.default_rng(0), record.mixture, record.terms
    items = terms.table.individuals(REPLICATED_ROWS, rng)
    items = items.take(np.flatnonzero(items.votes.sizes <= np.quantile(items.votes.sizes, 0.99)))
    votes, count = items.votes, len(record.classes)
    draws = select(
        terms.draws, np.resize(evenly_spaced(len(terms.log_weights), REPLICATES), REPLICATES)
    )

    def statistics(labels: Array) -> Array:
        counts = replace(votes, labels=labels).counts(count)
        sizes = counts.sum(axis=1)
        lead = counts.max(axis=1)[sizes > 1] / sizes[sizes > 1]
        return np.r_[
            (lead == 1).sum(),
            ((lead > 0.7) & (lead < 1)).sum(),
            (lead < 0.6).sum(),
            counts.sum(axis=0)[:10],
        ]

    by_row, replicated = mixture.by_row(items), []
    tilts = np.exp(by_row.get("offsets", 0))
    for k, weights in enumerate(record.engine.prior_weights(draws, items)):
        drawn = mixture.draw(select(draws, k) | by_row, weights * tilts, rng)
        replicated.append(statistics(drawn[~np.isnan(drawn)].astype(int)))
    names = [
        "unanimous items",
        "nearly unanimous items",
        "split items",
        *(f"votes for {x}" for x in record.classes[:10]),
    ]
    noise = rng.normal(size=np.shape(replicated)) / 2  # a count is never known to within less
    return Discrepancies.of(names, statistics(votes.labels), replicated + noise)
