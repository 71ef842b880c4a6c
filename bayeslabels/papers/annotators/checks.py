"""Two checks of a model of annotators, for its result's warnings and report.

`identification` asks whether the votes can determine the error rates at all. `agreement` asks
whether they agree as the model says they should, which fails if annotators err together.
"""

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

MIN_ITEMS = 30  # with several votes, below which no agreement could be shown
MIN_Z = 2.0  # standard errors, by which the agreement must exceed that of chance
MIN_ONE_SIDED_VOTES = 10  # all for one label. Fewer may well be so by accident
MAX_COMPARED_LABELS = 10  # whose vote counts are compared with replicates, to keep the list short


def identification(definition: Definition, record: Record, has_priors: bool) -> list[str]:
    """Return a warning if other error rates would fit the votes as well, or they rest on too few.

    `has_priors` says that the estimates rest on priors, which make up for an annotator's few votes.
    """
    items = definition.fitted_table
    n_error_rates = getattr(record.mixture.density, "errors", 1)  # of each annotator
    only_votes = items.covariates is None and not items.numbers and (items.labels < 0).all()

    rules = definition.options.get("rules")
    if rules:
        warning = unrelated_rules(items, rules) if only_votes else None
    else:
        warning = one_sided_votes(items) or chance_agreement(items)

    if warning is None and only_votes:
        warning = too_few_votes_per_item(items, n_error_rates, has_priors)
    if warning is None and not definition.options.get("shared_mistakes"):  # not a consensus
        warning = too_many_parameters(definition, record, has_priors)
    if warning is None and n_error_rates > 1:
        warning = alike_populations(record, has_priors)
    if warning is None and not has_priors:
        warning = idle_annotators(items, n_error_rates)
    return [] if warning is None else [warning]


def consequence(has_priors: bool) -> str:
    """Say what follows for the estimates if the votes do not identify them."""
    if has_priors:
        return "The priors decide what the votes leave open, however many items there are."
    return "Other rates fit as well."


def one_sided_votes(items: Table) -> str | None:
    """Warn if most votes are by annotators who always give one label, as keyword rules do."""
    counts = pd.crosstab(items.votes.annotators, items.votes.labels).to_numpy()
    n_votes = counts.sum(axis=1)
    is_one_sided = (counts.max(axis=1) == n_votes) & (n_votes >= MIN_ONE_SIDED_VOTES)

    if n_votes[is_one_sided].sum() <= n_votes.sum() / 2:
        return None
    return (
        "Most votes are by annotators who only ever give one label, so the classes are not "
        "identified. If they are rules, bl.consensus() reads their silence as evidence."
    )


def chance_agreement(items: Table) -> str | None:
    """Warn if two votes on one item agree no more often than two votes on different items."""
    counts = items.votes.counts(len(items.classes))
    n_votes = items.votes.sizes
    label_frequencies = items.weights @ counts / (items.weights @ n_votes)

    has_several = n_votes > 1
    counts = counts[has_several]
    n_votes = n_votes[has_several]
    weights = items.weights[has_several]

    # The probability that two votes agree: both from this item, one from it, or both from any.
    within_item = (counts * (counts - 1)).sum(axis=1) / (n_votes * (n_votes - 1))
    with_any_vote = counts @ label_frequencies / n_votes
    by_chance = label_frequencies @ label_frequencies
    # Under chance the terms of first order cancel, so that this has a mean of zero in every item.
    excess = within_item - 2 * with_any_vote + by_chance

    standard_error = np.sqrt(weights @ excess**2)
    lacks_agreement = weights @ excess < MIN_Z * standard_error
    if weights.sum() >= MIN_ITEMS and lacks_agreement and not agree_given_habits(items):
        return (
            "The votes on an item agree no more than by chance, so the classes are not identified. "
            "Check that the items and the labels are the right columns."
        )
    return None


def agree_given_habits(items: Table) -> bool:
    """Tell whether votes on an item agree beyond chance, given each annotator's own frequencies.

    A strict test and a lenient one often differ, although both follow the class.
    """
    residuals = vote_residuals(items)
    sums = np.zeros((len(items), len(items.classes)))
    np.add.at(sums, items.votes.items, residuals)
    squares = np.bincount(items.votes.items, (residuals**2).sum(axis=1), len(items))

    n_pairs = items.votes.sizes * (items.votes.sizes - 1)
    mean_products = ((sums**2).sum(axis=1) - squares) / np.maximum(n_pairs, 1)
    standard_error = np.sqrt(items.weights @ mean_products**2)
    return bool(items.weights @ mean_products > MIN_Z * standard_error)


def vote_residuals(items: Table) -> Array:
    """Give each vote's (vote, label) indicators, less their means over its annotator's votes."""
    votes = items.votes
    indicators = np.eye(len(items.classes))[votes.labels]
    counts = np.zeros((votes.annotators.max() + 1, len(items.classes)))
    np.add.at(counts, votes.annotators, items.weights[votes.items, None] * indicators)
    frequencies = counts / (counts.sum(axis=1, keepdims=True) + 1e-300)  # all weights may be zero
    return indicators - frequencies[votes.annotators]


def unrelated_rules(items: Table, rules: list[list[int]]) -> str | None:
    """Warn if all voters are rules, and they fire independently of each other.

    The test is a chi-square of the correlations between the rules' firing.
    """
    votes = items.votes.cast(len(items.classes))
    voters, voter_of_vote = np.unique(votes.annotators, return_inverse=True)
    n_items = items.weights.sum()
    if len(voters) > len(rules) or n_items < MIN_ITEMS:
        return None

    fires = np.zeros((len(items), len(voters)))
    fires[votes.items, voter_of_vote] = 1
    covariance = np.atleast_2d(np.cov(fires.T, aweights=items.weights, bias=True))
    sd = np.sqrt(covariance.diagonal() + 1e-12)  # a rule may fire on every item
    correlations = (covariance / np.outer(sd, sd))[np.triu_indices(len(voters), 1)]

    chi_square = n_items * correlations @ correlations
    df = len(correlations)
    if chi_square > df + MIN_Z * np.sqrt(2 * df):
        return None
    return (
        "The rules fire together no more or less than by chance, so the classes are not "
        "identified. Add rules, or give gold labels."
    )


def too_few_votes_per_item(items: Table, n_error_rates: int, has_priors: bool) -> str | None:
    """Warn unless some item has two votes, or three if an annotator has several error rates."""
    most_votes = items.votes.sizes.max()
    needed = 3 if n_error_rates > 1 else 2
    if most_votes >= needed:
        return None

    votes = "one vote" if most_votes < 2 else "two votes"
    return (
        f"The error rates are not identified: no item has more than {votes}. "
        f"{consequence(has_priors)} "
        "Get a third vote on some items, or give gold labels or groups."
    )


def too_many_parameters(definition: Definition, record: Record, has_priors: bool) -> str | None:
    """Warn if the model has more parameters than the votes have degrees of freedom."""
    n_parameters = run.n_parameters(definition)
    df = degrees_of_freedom(record, enough=n_parameters)
    if df >= n_parameters:
        return None
    remedy = "Use regularize=True, noise='common', or more votes."
    if has_priors:
        remedy = f"{consequence(has_priors)} Get more votes on some items, or gold labels."
    return (
        f"The error rates are not identified: the votes have {df:,} degrees of freedom for "
        f"{n_parameters:,} parameters. {remedy}"
    )


def degrees_of_freedom(record: Record, enough: int) -> int:
    """Count the free cells in the contingency tables of the votes, stopping at `enough`.

    Items with the same panel of annotators, covariates and gold label fill one table. Its cells
    are the ways in which that panel can vote. The gold labels fill one more.
    """
    items = record.fitted_table
    votes = items.votes
    n_classes = len(record.classes)
    covariates = record.mixture.labels.row_data(items).get("covariates", np.zeros((len(items), 0)))

    tables = set()
    df = n_classes - 1 if (items.labels >= 0).any() else 0
    for item in np.argsort(-votes.sizes):  # the largest panels first, to reach `enough` soon
        start, stop = votes.starts[item : item + 2]
        panel = Counter(votes.annotators[start:stop].tolist())
        table = (frozenset(panel.items()), covariates[item].tobytes(), items.labels[item])
        if table not in tables:
            tables.add(table)
            # The order of one annotator's repeated votes does not count.
            n_cells = prod(comb(repeats + n_classes - 1, repeats) for repeats in panel.values())
            df += n_cells - 1
        if df >= enough:
            break
    return df


def alike_populations(record: Record, has_priors: bool) -> str | None:
    """Warn if two votes on an item rest on covariates that the votes do not depend on.

    Hui & Walter's populations identify two tests only if they differ in prevalence. The test is a
    chi-square of the regression of each annotator's votes on the covariates.
    """
    items = record.fitted_table
    votes = items.votes
    if items.covariates is None or votes.sizes.max() > 2 or (items.labels >= 0).any():
        return None

    design = record.mixture.labels.row_data(items)["covariates"][votes.items]
    weights = items.weights[votes.items]
    roots = np.sqrt(weights)[:, None]
    residuals = vote_residuals(items)

    chi_square = 0.0
    df = 0
    for rows in pd.Series(votes.annotators).groupby(votes.annotators).indices.values():
        x = roots[rows] * design[rows]
        y = roots[rows] * residuals[rows]
        slopes, _, rank, _ = np.linalg.lstsq(x, y)
        explained = ((x @ slopes) ** 2).sum(axis=0)

        # Pearson's statistic sums each label's explained squares over its relative frequency.
        counts = np.bincount(votes.labels[rows], weights[rows], len(explained))
        is_given = counts > 0
        chi_square += counts.sum() * (explained[is_given] / counts[is_given]).sum()
        if is_given.any():
            df += int((rank - 1) * (is_given.sum() - 1))

    if chi_square > df + MIN_Z * np.sqrt(2 * df):
        return None
    return (
        "The error rates are not identified: two votes on an item need populations that differ in "
        f"prevalence, and these differ no more than by chance. {consequence(has_priors)} "
        "Get a third vote on some items, or give gold labels."
    )


def idle_annotators(items: Table, n_error_rates: int) -> str | None:
    """Warn of annotators with fewer than two votes for each of their error rates, and two more."""
    n_votes = np.bincount(items.votes.annotators, items.weights[items.votes.items])
    n_idle = np.count_nonzero(n_votes < 2 * n_error_rates + 2)
    if not n_idle:
        return None
    return (
        f"{n_idle:,} of the {len(n_votes):,} annotators have too few votes for rates of their "
        "own. Pool them with regularize=True, sample() or bl.consensus()."
    )


def agreement(record: Record) -> Discrepancies:
    """Compare how often an item's votes are split, and each label's count, with simulated votes.

    The same annotators vote again on the same items. The 1% of items with most votes are left out.
    """
    rng = np.random.default_rng(0)
    mixture = record.mixture
    terms = record.terms
    n_classes = len(record.classes)

    items = terms.table.individuals(REPLICATED_ROWS, rng)
    items = items.take(np.flatnonzero(items.votes.sizes <= np.quantile(items.votes.sizes, 0.99)))
    # A fit has a single draw, which is then repeated.
    draw_indices = np.resize(evenly_spaced(len(terms.log_weights), REPLICATES), REPLICATES)
    draws = select(terms.draws, draw_indices)

    row_data = mixture.by_row(items)
    class_odds = np.exp(row_data.get("offsets", 0))
    replicated = []
    for index, prior_weights in enumerate(record.engine.prior_weights(draws, items)):
        simulated = mixture.draw(select(draws, index) | row_data, prior_weights * class_odds, rng)
        votes = replace(items.votes, labels=simulated[~np.isnan(simulated)].astype(int))
        replicated.append(agreement_statistics(votes.counts(n_classes)))

    names = [
        "unanimous items",
        "nearly unanimous items",
        "split items",
        *(f"votes for {name}" for name in record.classes[:MAX_COMPARED_LABELS]),
    ]
    observed = agreement_statistics(items.votes.counts(n_classes))
    jitter = rng.normal(size=np.shape(replicated)) / 2  # no count is known to within under a half
    return Discrepancies.of(names, observed, replicated + jitter)


def agreement_statistics(counts: Array) -> Array:
    """From (item, label) vote counts, count the items by their majority and the votes by label."""
    n_votes = counts.sum(axis=1)
    has_several = n_votes > 1
    majority = counts.max(axis=1)[has_several] / n_votes[has_several]

    unanimous = (majority == 1).sum()
    nearly_unanimous = ((majority > 0.7) & (majority < 1)).sum()
    split = (majority < 0.6).sum()
    return np.r_[unanimous, nearly_unanimous, split, counts.sum(axis=0)[:MAX_COMPARED_LABELS]]
