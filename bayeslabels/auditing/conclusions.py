"""What an audit concludes from its draws: a verdict on each row, and the rates of all of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, Params, central_interval
from bayeslabels.auditing.doubt import Doubt, best_cutoff, doubt_by_chunk
from bayeslabels.auditing.model import ScoredRows
from bayeslabels.data.covariates import strata
from bayeslabels.data.table import Table
from bayeslabels.factors.noise import both_directions
from bayeslabels.results.record import LEVEL

RATE_DRAWS = 4_096
CUTOFF_ROWS = 10_000  # are enough to find where the shortlist should end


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
    """The verdicts on a few rows, and what those rows add to the totals."""

    verdicts: Verdicts
    errors: CountMoments
    slips: CountMoments
    group_errors: Array


def count_moments(p: Array, weights: Array) -> CountMoments:
    """Sum up the (draw, row) probabilities of independent errors."""
    likely = p.mean(axis=0) > 0.5
    sides = np.transpose([weights * ~likely, weights * likely])
    p = p.astype(float)
    return CountMoments(sides.sum(axis=0), p @ sides, (p * (1 - p)) @ sides)


def add_moments(parts: list[CountMoments]) -> CountMoments:
    """Join the moments of several sets of rows."""
    return CountMoments(
        sizes=np.sum([part.sizes for part in parts], axis=0),
        means=np.sum([part.means for part in parts], axis=0),
        variances=np.sum([part.variances for part in parts], axis=0),
    )


def draw_counts(moments: CountMoments, rng: np.random.Generator) -> Array:
    """Draw the number of errors. On each side, the exceptions are binomial with their moments."""
    draws = np.arange(RATE_DRAWS) % len(moments.means)
    exceptions = np.abs(moments.means[draws] - [0, moments.sizes[1]]) + 1e-12
    probabilities = (1 - moments.variances[draws] / exceptions).clip(1e-6, 1)
    trials = np.ceil(exceptions / probabilities)
    counts = rng.binomial(trials.astype(np.int64), exceptions / trials).clip(0, moments.sizes)
    return counts[:, 0] + moments.sizes[1] - counts[:, 1]


def population_rates(counts: Array, total: float, rng: np.random.Generator) -> Array:
    """Draw the rate at which errors are made, from draws of their number among `total` labels."""
    return rng.beta(counts + 1e-6, np.maximum(total - counts, 0) + 1e-6)


def gamma_mode(draws: Array) -> float:
    """Give the mode of the Gamma with some draws' moments. It is zero if they pile up there."""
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
    names = ("true_classes", "by_features", "interval")
    return Verdicts(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def stratum_members(table: Table) -> tuple[list[tuple[object, object]], Array]:
    """Name each (column, level) of `noise_by`, and mark its rows in a (row, stratum) array."""
    if table.noise_by is None:
        return [], np.zeros((len(table), 0), bool)
    codes, levels = strata(table.side_tables["noise_by"])
    names: list[tuple[object, object]] = [
        (column, level) for column, own in levels.items() for level in own
    ]
    pairs = zip(codes, levels.values(), strict=True)
    return names, np.hstack([own[:, None] == np.arange(len(kinds)) for own, kinds in pairs])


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
    """Judge a table's rows, and add them up. `true` has each verified row's class, or else -1."""
    # A survey's weights, or those of a sample that stands for more rows, count for less evidence.
    evidence = len(table) / table.row_count / table.inflation
    evidence *= max(1, table.total / (table.weights @ table.weights))  # a row is at least one label
    weights = table.weights * (table.labels >= 0) * evidence
    known = true >= 0
    wrong = known & (true != table.labels)
    members = stratum_members(table)[1] * table.open_weights[:, None]

    def summarise(doubt: Doubt, chunk: slice) -> Part:
        p_wrong, p_slip = doubt.p_wrong, doubt.p_slip
        if known[chunk].any():
            p_slip = np.where(known[chunk], wrong[chunk] * p_slip / (p_wrong + 1e-30), p_slip)
            p_wrong = np.where(known[chunk], wrong[chunk], p_wrong)
        group_errors = np.zeros((len(p_wrong), 0))
        if members.size:
            is_wrong = np.random.default_rng(chunk.start).random(p_wrong.shape) < p_wrong
            group_errors = is_wrong @ members[chunk]
        return Part(
            verdicts=verdicts_on(doubt, table.labels[chunk], true[chunk]),
            errors=count_moments(p_wrong, weights[chunk]),
            slips=count_moments(p_slip, weights[chunk]),
            group_errors=group_errors,
        )

    parts = doubt_by_chunk(draws, rows, summarise)
    verdicts = join_verdicts([part.verdicts for part in parts])
    slips = add_moments([part.slips for part in parts])
    epsilon = float(slips.means.sum(axis=1).mean() / weights.sum())

    rng = np.random.default_rng(0)
    errors = draw_counts(add_moments([part.errors for part in parts]), rng)
    only_a_sample = len(table) < table.row_count
    rate_draws = {
        "error_rate": population_rates(errors, weights.sum(), rng)
        if only_a_sample
        else errors / weights.sum(),
        "epsilon": population_rates(draw_counts(slips, rng), weights.sum(), rng),
    }
    group_rates = None
    if table.noise_by is not None:
        group_errors = np.sum([part.group_errors for part in parts], axis=0)
        group_rates = (group_errors / (members.sum(axis=0) + 1e-300)).clip(0, 1)
    lowest = min(epsilon, gamma_mode(rate_draws["epsilon"]))
    totals = Totals(
        params={"epsilon": epsilon} | noise_parameters(table, verdicts.true_classes),
        rate_draws=rate_draws,
        bounds=(lowest, max(lowest, disagreement(table, verdicts.by_features))),
        least_listed=shortlist_cutoff(draws, rows, weights * ~known),
        group_rates=group_rates,
    )
    return verdicts, totals


def shortlist_cutoff(draws: Params, rows: ScoredRows, weights: Array) -> float:
    """Find where the list of the rows with some weight should end."""
    unsettled = np.flatnonzero(weights > 0)
    if not len(unsettled):
        return 1.0
    sample = unsettled[:: 1 + len(unsettled) // CUTOFF_ROWS]
    parts = doubt_by_chunk(draws, rows.take(sample), lambda doubt, _: doubt.p_wrong)
    return best_cutoff(np.hstack(parts), weights[sample]) * (1 - 1e-4)  # despite any rounding
