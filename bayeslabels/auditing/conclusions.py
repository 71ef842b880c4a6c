"""What an audit concludes from its draws: a verdict on each row, and the rates of all of them.

`doubt.py` gives each row's probability of an error under each draw, a chunk of rows at a time.
`conclude` reduces every chunk to its verdicts and to a few sums, so that no array of all draws by
all rows is ever held, and then draws the table's rates from those sums.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, central_interval
from bayeslabels.auditing.doubt import Doubt, best_cutoff, doubt_by_chunk
from bayeslabels.auditing.model import ScoredRows
from bayeslabels.data.table import Table
from bayeslabels.factors import noise_by
from bayeslabels.factors.noise import both_directions
from bayeslabels.results.record import LEVEL

RATE_DRAWS = 4_096  # more than the model has, so that the ends of an interval are steady
MAX_CUTOFF_ROWS = 10_000  # are enough to find where the shortlist should end
CUTOFF_SLACK = 1e-4  # keeps the shortlist's last row on it, despite any rounding


@dataclass(frozen=True)
class Verdicts:
    """What an audit says of each row.

    Attributes
    ----------
    true_classes, by_features : (row, class) arrays
        The probability of each true class, and the same without a look at the row's label.
    interval : (row, 2) array or None
        Of the probability that the label is wrong. Only an earlier release's audit may lack it.
    """

    true_classes: Array
    by_features: Array
    interval: Array | None


@dataclass(frozen=True)
class Totals:
    """What an audit says of the whole table.

    Attributes
    ----------
    params : dict
        The error rate, epsilon, the noise matrices and the classes' proportions.
    rate_draws : dict of (draw,) arrays
        Of `error_rate` and of `epsilon`. A quick audit from an earlier release has none.
    bounds : (float, float)
        The likeliest rate of slips, and the rate of the labels which the features speak against.
    least_listed : float
        The least probability of an error that puts a row on the shortlist.
    group_rates : (draw, stratum) array or None
        The fraction of each `noise_by` stratum's labels that are wrong, if they are not trusted.
    """

    params: Params
    rate_draws: Params
    bounds: tuple[float, float]
    least_listed: float
    group_rates: Array | None = None


@dataclass(frozen=True)
class CountMoments:
    """Enough to draw a count of errors. Rows that are likely wrong and others are summed apart.

    Attributes
    ----------
    sizes : (2,) array
        The individuals that are likely right, and those that are likely wrong.
    means, variances : (draw, 2) arrays
        Of the number of errors among each.
    """

    sizes: Array
    means: Array
    variances: Array


@dataclass(frozen=True)
class Part:
    """The verdicts on a chunk of rows, and what those rows add to the totals.

    Attributes
    ----------
    errors, slips : CountMoments
        Of the number of all wrong labels, and of the slips among them.
    group_errors : (draw, stratum) array
        A draw of the number of wrong labels in each stratum of `noise_by`.
    """

    verdicts: Verdicts
    errors: CountMoments
    slips: CountMoments
    group_errors: Array


def count_moments(p: Array, weights: Array) -> CountMoments:
    """Return the moments of a count of independent errors, from (draw, row) probabilities."""
    likely_wrong = p.mean(axis=0) > 0.5
    weights_by_side = np.transpose([weights * ~likely_wrong, weights * likely_wrong])
    p = p.astype(float)
    return CountMoments(
        sizes=weights_by_side.sum(axis=0),
        means=p @ weights_by_side,
        variances=(p * (1 - p)) @ weights_by_side,
    )


def add_moments(parts: list[CountMoments]) -> CountMoments:
    """Join the moments of several sets of rows."""
    return CountMoments(
        sizes=np.sum([part.sizes for part in parts], axis=0),
        means=np.sum([part.means for part in parts], axis=0),
        variances=np.sum([part.variances for part in parts], axis=0),
    )


def draw_counts(moments: CountMoments, rng: np.random.Generator) -> Array:
    """Draw the number of errors `RATE_DRAWS` times.

    The exceptions are the wrong labels among the likely right, and the right ones among the likely
    wrong. Each of the two is drawn from the binomial that has its mean and variance.
    """
    draws = np.arange(RATE_DRAWS) % len(moments.means)
    n_likely_wrong = moments.sizes[1]
    expected = np.abs(moments.means[draws] - [0, n_likely_wrong]) + 1e-12

    probabilities = (1 - moments.variances[draws] / expected).clip(1e-6, 1)
    trials = np.ceil(expected / probabilities)
    exceptions = rng.binomial(trials.astype(np.int64), expected / trials).clip(0, moments.sizes)
    return exceptions[:, 0] + n_likely_wrong - exceptions[:, 1]


def population_rates(counts: Array, total: float, rng: np.random.Generator) -> Array:
    """Draw the rate at which errors are made, from draws of their number among `total` labels."""
    return rng.beta(counts + 1e-6, np.maximum(total - counts, 0) + 1e-6)


def gamma_mode(draws: Array) -> float:
    """Return the mode of the Gamma with some draws' moments. It is zero if they pile up there."""
    return max(0.0, float(draws.mean() - draws.var() / (draws.mean() + 1e-300)))


def verdicts_on(doubt: Doubt, labels: Array, true: Array) -> Verdicts:
    """Average the draws for some rows. A row whose `true` class is not -1 leaves no doubt."""
    true_classes = doubt.true_classes(labels)
    interval = central_interval(doubt.p_wrong, LEVEL).T.astype(float)

    known = true >= 0
    true_classes[known] = np.eye(true_classes.shape[1])[true[known]]
    interval[known] = (true != labels)[known, None]
    return Verdicts(true_classes, doubt.by_features, interval)


def join_verdicts(parts: list[Verdicts]) -> Verdicts:
    """Put the verdicts on several sets of rows one below another."""
    return Verdicts(
        true_classes=np.concatenate([part.true_classes for part in parts]),
        by_features=np.concatenate([part.by_features for part in parts]),
        interval=np.concatenate([part.interval for part in parts if part.interval is not None]),
    )


def stratum_members(table: Table) -> tuple[list[tuple[Hashable, Any]], Array]:
    """Name each (column, level) of any `noise_by`, and mark its rows in a (row, stratum) array."""
    if table.noise_by is None:
        return [], np.zeros((len(table), 0), bool)
    return noise_by.stratum_members(table.side_tables["noise_by"])


def disagreement(table: Table, by_features: Array) -> float:
    """Give the fraction of the labels that are not trusted, and not the features' first choice."""
    against = by_features.argmax(axis=1) != table.labels
    return float(table.open_weights @ against / table.class_totals.sum())


def noise_parameters(table: Table, true_classes: Array) -> Params:
    """Count the error rate, the noise matrices and the proportions from rows' probabilities."""
    joint = (table.is_given.T * table.weights) @ true_classes
    proportions = table.weights @ true_classes / table.total
    return both_directions(joint / joint.sum(), len(table.classes)) | {"proportions": proportions}


def conclude(table: Table, rows: ScoredRows, draws: Params, true: Array) -> tuple[Verdicts, Totals]:
    """Judge a table's rows, and add them up.

    Parameters
    ----------
    table : Table
    rows : ScoredRows
        The same rows, as the model sees them.
    draws : dict of arrays
        Of the model's parameters.
    true : (row,) array
        Each verified row's class, or else -1.
    """
    parts = judge_chunks(table, rows, draws, true)
    verdicts = join_verdicts([part.verdicts for part in parts])

    unverified_weights = np.where(true < 0, effective_weights(table), 0)
    least_listed = shortlist_cutoff(draws, rows, unverified_weights)
    return verdicts, add_up(table, parts, verdicts, least_listed)


def judge_chunks(table: Table, rows: ScoredRows, draws: Params, true: Array) -> list[Part]:
    """Reduce each chunk of rows to its verdicts and its sums. The arguments are `conclude`'s."""
    weights = effective_weights(table)
    by_stratum = stratum_weights_of(table)

    def summarise(doubt: Doubt, chunk: slice) -> Part:
        p_wrong, p_slip = with_verified_outcomes(doubt, table.labels[chunk], true[chunk])
        return Part(
            verdicts=verdicts_on(doubt, table.labels[chunk], true[chunk]),
            errors=count_moments(p_wrong, weights[chunk]),
            slips=count_moments(p_slip, weights[chunk]),
            group_errors=draw_group_errors(p_wrong, by_stratum[chunk], seed=chunk.start),
        )

    return doubt_by_chunk(draws, rows, summarise)


def add_up(table: Table, parts: list[Part], verdicts: Verdicts, least_listed: float) -> Totals:
    """Work out a table's rates from the sums of its chunks, and from the verdicts on all rows."""
    n_labels = effective_weights(table).sum()
    errors = add_moments([part.errors for part in parts])
    slips = add_moments([part.slips for part in parts])

    epsilon = float(slips.means.sum(axis=1).mean() / n_labels)
    rate_draws = draw_rates(errors, slips, n_labels, is_sample=len(table) < table.row_count)
    lowest = min(epsilon, gamma_mode(rate_draws["epsilon"]))
    highest = max(lowest, disagreement(table, verdicts.by_features))

    return Totals(
        params={"epsilon": epsilon} | noise_parameters(table, verdicts.true_classes),
        rate_draws=rate_draws,
        bounds=(lowest, highest),
        least_listed=least_listed,
        group_rates=None if table.noise_by is None else group_rates(table, parts),
    )


def stratum_weights_of(table: Table) -> Array:
    """Return the (row, stratum) numbers of labels that could be wrong."""
    _, is_member = stratum_members(table)
    return is_member * table.open_weights[:, None]


def effective_weights(table: Table) -> Array:
    """Return how many independent labels each row is worth, which is none if it has no label.

    A survey's weights, or those of a sample that stands for more rows, overstate how much has been
    seen. They are scaled down to the effective sample size. Weights that are mostly below one are
    scaled up, since a row is at least one label.
    """
    scale = len(table) / table.row_count / table.inflation
    scale *= max(1, table.total / (table.weights @ table.weights))
    return np.where(table.labels >= 0, table.weights, 0) * scale


def with_verified_outcomes(doubt: Doubt, labels: Array, true: Array) -> tuple[Array, Array]:
    """Return the (draw, row) probabilities of any error and of a slip, given the verified rows.

    A verified label is right or wrong for certain. If it is wrong, whether it is a slip stays open.
    """
    known = true >= 0
    if not known.any():
        return doubt.p_wrong, doubt.p_slip

    wrong = true != labels
    p_slip_if_wrong = doubt.p_slip / (doubt.p_wrong + 1e-30)
    p_wrong = np.where(known, wrong, doubt.p_wrong)
    p_slip = np.where(known, np.where(wrong, p_slip_if_wrong, 0), doubt.p_slip)
    return p_wrong, p_slip


def draw_group_errors(p_wrong: Array, stratum_weights: Array, seed: int) -> Array:
    """Draw which labels are wrong, and add them up by their (row, stratum) weights."""
    if not stratum_weights.size:
        return np.zeros((len(p_wrong), 0))
    is_wrong = np.random.default_rng(seed).random(p_wrong.shape) < p_wrong
    return is_wrong @ stratum_weights


def group_rates(table: Table, parts: list[Part]) -> Array:
    """Return the (draw, stratum) fractions of the labels that are wrong."""
    errors = np.sum([part.group_errors for part in parts], axis=0)
    n_labels = stratum_weights_of(table).sum(axis=0)
    return (errors / (n_labels + 1e-300)).clip(0, 1)


def draw_rates(errors: CountMoments, slips: CountMoments, total: float, is_sample: bool) -> Params:
    """Draw the error rate and epsilon, from the moments of their counts among `total` labels.

    The error rate is the fraction of this table's labels that are wrong, so it has a population's
    doubt only if the rows are a sample of the table. Epsilon is always a population's rate.
    """
    rng = np.random.default_rng(0)
    n_errors = draw_counts(errors, rng)
    error_rate = population_rates(n_errors, total, rng) if is_sample else n_errors / total
    epsilon = population_rates(draw_counts(slips, rng), total, rng)
    return {"error_rate": error_rate, "epsilon": epsilon}


def shortlist_cutoff(draws: Params, rows: ScoredRows, weights: Array) -> float:
    """Return the least probability of an error that puts a row on the shortlist.

    Only rows with a positive weight are candidates.
    """
    candidates = np.flatnonzero(weights > 0)
    if not len(candidates):
        return 1.0
    sample = candidates[:: 1 + len(candidates) // MAX_CUTOFF_ROWS]
    parts = doubt_by_chunk(draws, rows.take(sample), lambda doubt, _: doubt.p_wrong)
    return best_cutoff(np.hstack(parts), weights[sample]) * (1 - CUTOFF_SLACK)
