"""LOO for a posterior, and the comparison of results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array
from bayeslabels.engines import terms as rowwise
from bayeslabels.errors import InputError, check_choice, listing, warn
from bayeslabels.results.loo import (
    TARGETS,
    Pointwise,
    good_k,
    pointwise,
    without_own_count,
)
from bayeslabels.tables.limits import check_limit

if TYPE_CHECKING:
    from arviz_stats import ELPDData

    from bayeslabels.results.posterior import Posterior

MOST_INDIVIDUALS, MOST_DRAWS, MOST_REFITS = 50_000_000, 4000, 200
NO_LOSS = "Use likelihood='probit' without robust=True."


def choose_target(posterior: Posterior, target: str | None) -> str:
    """Check a target, or give the model's default."""
    possible = posterior.model._targets
    if not possible:
        raise InputError(f"This model minimises a loss and has no LOO. {NO_LOSS}")
    if target is not None:
        check_choice("target", target, TARGETS)
        if target not in possible:
            raise InputError(
                f"This model does not describe the {target}. Use target={possible[0]!r}."
            )
    return target or possible[0]


def loo_draws(posterior: Posterior) -> Array:
    """Give the points that LOO uses: all of them, unless they or the rows are very many."""
    return posterior._points[
        rowwise.thinned(len(posterior._points), posterior.model._rows, MOST_DRAWS)
    ]


def score_rows(posterior: Posterior, target: str) -> Pointwise:
    """Score every row by importance sampling."""
    model = posterior.model
    return pointwise(
        posterior._mixture, model._fitted_table, model._rows, loo_draws(posterior), target
    )


def refitted(posterior: Posterior, found: Pointwise, rows: Array, target: str) -> Pointwise:
    """Replace the scores of some rows by exact ones, sampling once without each."""
    check_limit(
        len(rows), MOST_REFITS, "rows to refit for", "Use a simpler model or firmer priors."
    )
    model, table = posterior.model, posterior.model._fitted_table
    left_out, pareto_k = found.left_out.copy(), found.pareto_k.copy()
    for row in rows:
        weights, own = table.weights.copy(), table.take(np.array([row]))
        weights[row] = max(weights[row] - 1, 0)
        again = model._replace(replace(table, weights=weights), priors=model.priors)._sample(
            chains=2
        )
        mixture = posterior._mixture.on(own)
        exact = pointwise(mixture, own, mixture.lay_out(own), mixture.pack(again._draws), target)
        left_out[row], pareto_k[row] = exact.left_in[0], 0
    if target == "label":
        left_out[rows] = without_own_count(left_out, posterior._mixture, table)[rows]
    return Pointwise(left_out, found.left_in, pareto_k)


def elpd_data(posterior: Posterior, target: str, refit: bool) -> ELPDData:
    """Gather the scores as ArviZ does, with one entry for each individual."""
    from arviz_stats import ELPDDataLOO

    table, found = posterior.model._table, posterior._scored(target)
    if (table.weights != np.round(table.weights)).any():
        raise InputError("LOO leaves out one individual at a time. Give whole numbers as weights.")
    counts = np.where(np.isnan(found.left_out), 0, table.weights).astype(np.int64)
    check_limit(int(counts.sum()), MOST_INDIVIDUALS, "individuals", "Compare fits by BIC instead.")
    draws = len(loo_draws(posterior))
    high = np.flatnonzero((found.pareto_k > good_k(draws)) & (counts > 0))
    if refit:
        found = refitted(posterior, found, high, target)
    elif len(high):
        warn(
            f"LOO is unreliable in rows {listing(table.index[high])}, where Pareto k is above "
            f"{good_k(draws):.2f}. Pass refit=True to score them exactly."
        )
    rows = np.repeat(np.arange(len(table)), counts)
    coords = {"row": table.index.to_flat_index()[rows].rename("row")}
    scores = found.left_out[rows]
    result = ELPDDataLOO(
        elpd=float(scores.sum()),
        se=float(np.sqrt(len(rows) * scores.var(ddof=1))),
        p=float((found.left_in[rows] - scores).sum()),
        n_samples=draws,
        n_data_points=len(rows),
        scale="log",
        warning=bool(len(high)) and not refit,
        good_k=good_k(draws),
        elpd_i=xr.DataArray(scores, coords, "row", name=target),
        pareto_k=xr.DataArray(found.pareto_k[rows], coords, "row", name=target),
    )
    result.target = target
    return result


def loo_table(results: Mapping[Any, Posterior], target: str, refit: bool) -> pd.DataFrame:
    """Rank posteriors by LOO, with ArviZ's stacking weights and without its rounding."""
    from arviz_stats import compare

    scores = {name: result.loo(target, refit=refit) for name, result in results.items()}
    top = np.max([own.elpd_i.to_numpy() for own in scores.values()], axis=0)
    # Differences are all that stacking needs, and their exponentials do not underflow.
    shifted = {name: replace(own, elpd_i=own.elpd_i - top) for name, own in scores.items()}
    return compare(shifted, round_to="none")
