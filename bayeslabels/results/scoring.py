"""A record's LOO scores: gathered as ArviZ does, made exact by refits, and checked."""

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
from bayeslabels.results.maxima import in_hand
from bayeslabels.results.record import Record

if TYPE_CHECKING:
    from arviz_stats import ELPDData

MOST_INDIVIDUALS, MOST_REFITS, SUBSAMPLE = 50_000_000, 200, 40_000
NO_LOSS = "Use likelihood='probit' without robust=True."


def choose_target(record: Record, target: str | None) -> str:
    """Check a target, or give the model's default."""
    possible = record.targets
    if not possible:
        raise InputError(f"This model minimises a loss and has no LOO. {NO_LOSS}")
    if target is not None:
        check_choice("target", target, TARGETS)
        if target not in possible:
            raise InputError(
                f"This model does not describe the {target}. Use target={possible[0]!r}."
            )
    return target or possible[0]


def refitted(
    definition: Definition, record: Record, scored: Pointwise, rows: Array, target: str
) -> Pointwise:
    """Replace the scores of some rows by exact ones, sampling once without each."""
    check_limit(
        len(rows), MOST_REFITS, "rows to refit for", "Use a simpler model or firmer priors."
    )
    table = record.fitted_table
    left_out, pareto_k = scored.left_out.copy(), scored.pareto_k.copy()
    for row in rows:
        weights = table.weights.copy()
        weights[row] = max(weights[row] - 1, 0)
        without = definition.reweighted(weights)
        draws = run.sample(without, Settings(chains=2), near=in_hand(record))[0]
        terms = definition.engine.log_terms(draws, None)
        exact = pointwise(terms.on(table.take(np.array([row]))), target)
        left_out[row], pareto_k[row] = exact.left_in[0], 0
    if target == "label":
        left_out[rows] = without_own_count(left_out, record.mixture, table)[rows]
    return replace(scored, left_out=left_out, pareto_k=pareto_k)


def drawn_counts(weights: Array) -> Array:
    """Draw individuals evenly from the rows that stand for a Dask DataFrame, so all count alike."""
    count = min(SUBSAMPLE, round(weights.sum()))
    return np.diff(np.round(np.r_[0, weights.cumsum()] * count / weights.sum()))


@working("Leaving one out")
def elpd_data(definition: Definition, record: Record, target: str, refit: bool) -> ELPDData:
    """Gather the scores as ArviZ does, with one entry for each individual."""
    from arviz_stats import ELPDDataLOO

    table, scored = record.fitted_table, record.score(target)
    if table.partitions:
        if refit:
            table.require_memory("refit=True", "With so many rows, none sways the fit.")
        table = replace(table, weights=drawn_counts(table.weights))
    if (table.weights != np.round(table.weights)).any():
        raise InputError("LOO leaves out one individual at a time. Give whole numbers as weights.")
    counts = np.where(np.isnan(scored.left_out), 0, table.weights).astype(np.int64)
    check_limit(int(counts.sum()), MOST_INDIVIDUALS, "individuals", "Compare fits by BIC instead.")
    high = np.flatnonzero((scored.pareto_k > scored.good_k) & (counts > 0))
    if refit:
        scored = refitted(definition, record, scored, high, target)
    elif len(high):
        warn(
            f"LOO is unreliable in rows {listing(table.index[high])}, where Pareto k is above "
            f"{scored.good_k:.2f}. Pass refit=True to score them exactly."
        )
    rows = np.repeat(np.arange(len(table)), counts)
    coords = {"row": table.index.to_flat_index()[rows].rename("row")}
    scores = scored.left_out[rows]
    scale = record.fitted_table.total / table.total
    result = ELPDDataLOO(
        elpd=scale * float(scores.sum()),
        se=scale * float(np.sqrt(len(rows) * scores.var(ddof=1))),
        p=scale * float((scored.left_in[rows] - scores).sum()),
        n_samples=scored.draws,
        n_data_points=len(rows),
        scale="log",
        warning=bool(len(high)) and not refit,
        good_k=scored.good_k,
        elpd_i=xr.DataArray(scores, coords, "row", name=target),
        pareto_k=xr.DataArray(scored.pareto_k[rows], coords, "row", name=target),
    )
    result.target, result.expansion = target, scale
    return result


def loo_check(record: Record, target: str) -> checks.Check:
    """Check that no row sways the fit."""
    scored, table = record.score(target), record.fitted_table
    weights = np.where(np.isnan(scored.left_out), 0, table.weights)
    left_out = np.nan_to_num(scored.left_out)
    error = np.sqrt(weights @ (left_out - np.average(left_out, weights=weights)) ** 2)
    pareto_k, elpd = np.where(weights > 0, scored.pareto_k, 0), float(weights @ left_out)
    return checks.leave_one_out(elpd, error, pareto_k, scored.good_k, table.index)
