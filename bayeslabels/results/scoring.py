"""Turn the rows' leave-one-out scores into what `Posterior.loo` returns, and into a check.

`loo.py` scores one individual of each row. Here those scores are repeated by the rows' counts and
added up as ArviZ does it, and unreliable ones can be replaced by exact refits.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeslabels.arrays import Array
from bayeslabels.data.limits import check_limit
from bayeslabels.errors import InputError, check_choice, listing, warn
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.objective import Settings
from bayeslabels.progress import working
from bayeslabels.report import checks
from bayeslabels.results.loo import TARGETS, Pointwise, pointwise, without_own_count
from bayeslabels.results.maxima import mean_as_draw
from bayeslabels.results.record import Record

if TYPE_CHECKING:
    from arviz_stats import ELPDData

MAX_INDIVIDUALS = 50_000_000  # each gets an entry in several arrays, of 400 MB at this size
MAX_REFITS = 200  # each is a whole run of the sampler
MAX_SUBSAMPLE = 40_000  # individuals whose scores stand for those of a Dask DataFrame

LOSS_REMEDY = "Use likelihood='probit' without robust=True."
"""The remedy where a likelihood is needed, and the model minimises a loss."""


def choose_target(record: Record, target: str | None) -> str:
    """Return the target that a user asked for if the model describes it, or else its default."""
    possible = record.targets
    if not possible:
        raise InputError(f"This model minimises a loss and has no LOO. {LOSS_REMEDY}")
    if target is None:
        return possible[0]

    check_choice("target", target, TARGETS)
    if target not in possible:
        raise InputError(f"This model does not describe the {target}. Use target={possible[0]!r}.")
    return target


@working("Leaving one out")
def elpd_data(definition: Definition, record: Record, target: str, refit: bool) -> ELPDData:
    """Gather the LOO scores in ArviZ's record, with one entry for each individual.

    The record gets two more attributes: the `target`, and the `expansion` by which its totals were
    scaled up, which is above 1 if the individuals are a subsample of a Dask DataFrame.
    """
    from arviz_stats import ELPDDataLOO

    table = record.fitted_table
    scores = record.score(target)
    if table.partitions:
        if refit:
            table.require_memory("refit=True", "With so many rows, none sways the fit.")
        table = replace(table, weights=systematic_counts(table.weights))
    counts = count_individuals(table.weights, scores)

    unreliable = np.flatnonzero((scores.pareto_k > scores.good_k) & (counts > 0))
    if refit:
        scores = with_exact_scores(definition, record, scores, unreliable, target)
    elif len(unreliable):
        warn(
            f"LOO is unreliable in rows {listing(table.index[unreliable])}, where Pareto k is "
            f"above {scores.good_k:.2f}. Pass refit=True to score them exactly."
        )

    rows = np.repeat(np.arange(len(table)), counts)
    coords = {"row": table.index.to_flat_index()[rows].rename("row")}
    left_out = scores.left_out[rows]
    expansion = record.fitted_table.total / table.total

    result = ELPDDataLOO(
        elpd=expansion * float(left_out.sum()),
        se=expansion * float(np.sqrt(len(rows) * left_out.var(ddof=1))),
        p=expansion * float((scores.left_in[rows] - left_out).sum()),
        n_samples=scores.draws,
        n_data_points=len(rows),
        scale="log",
        warning=bool(len(unreliable)) and not refit,
        good_k=scores.good_k,
        elpd_i=xr.DataArray(left_out, coords, "row", name=target),
        pareto_k=xr.DataArray(scores.pareto_k[rows], coords, "row", name=target),
    )
    result.target = target
    result.expansion = expansion
    return result


def systematic_counts(weights: Array) -> Array:
    """Draw individuals at even steps through weighted rows, and return how many each row gives.

    The rows that stand for a Dask DataFrame have unequal weights. The individuals all count alike.
    """
    n_individuals = min(MAX_SUBSAMPLE, round(weights.sum()))
    boundaries = np.r_[0, weights.cumsum()] * n_individuals / weights.sum()
    return np.diff(np.round(boundaries))


def count_individuals(weights: Array, scores: Pointwise) -> Array:
    """Return the number of individuals in each row, or 0 where the row has no score."""
    if (weights != np.round(weights)).any():
        raise InputError("LOO leaves out one individual at a time. Give whole numbers as weights.")

    counts = np.where(np.isnan(scores.left_out), 0, weights).astype(np.int64)
    check_limit(int(counts.sum()), MAX_INDIVIDUALS, "individuals", "Compare fits by BIC instead.")
    return counts


def with_exact_scores(
    definition: Definition, record: Record, scores: Pointwise, rows: Array, target: str
) -> Pointwise:
    """Replace the scores of some rows by exact ones, sampling once without each."""
    check_limit(len(rows), MAX_REFITS, "rows to refit for", "Use a simpler model or firmer priors.")
    table = record.fitted_table
    left_out = scores.left_out.copy()
    pareto_k = scores.pareto_k.copy()

    for row in rows:
        weights = table.weights.copy()
        weights[row] = max(weights[row] - 1, 0)
        without_row = definition.reweighted(weights)
        draws = run.sample(without_row, Settings(chains=2), near=mean_as_draw(record))[0]

        # These draws have not seen the row, so its plain score under them is the one left out.
        terms = definition.engine.log_terms(draws, None).on(table.take(np.array([row])))
        left_out[row] = pointwise(terms, target).left_in[0]
        pareto_k[row] = 0

    if target == "label":
        left_out[rows] = without_own_count(left_out, record.mixture, table)[rows]
    return replace(scores, left_out=left_out, pareto_k=pareto_k)


def loo_check(record: Record, target: str) -> checks.Check:
    """Check that no row sways the fit. Unlike `elpd_data`, this takes fractional weights."""
    table = record.fitted_table
    scores = record.score(target)
    weights = np.where(np.isnan(scores.left_out), 0, table.weights)
    left_out = np.nan_to_num(scores.left_out)

    elpd = float(weights @ left_out)
    deviations = left_out - np.average(left_out, weights=weights)
    standard_error = np.sqrt(weights @ deviations**2)
    pareto_k = np.where(weights > 0, scores.pareto_k, 0)
    return checks.leave_one_out(elpd, standard_error, pareto_k, scores.good_k, table.index)
