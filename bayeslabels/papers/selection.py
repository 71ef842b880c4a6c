"""Settle a number of classes or components by BIC."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from bayeslabels.engines.definition import Definition
from bayeslabels.errors import InputError

PATIENCE = 2
"""The search ends when this many sizes in a row have failed to improve on the best."""


def choose_by_bic[M: Definition](
    model: M,
    option: str,
    sizes: Iterable[int],
    regularize: bool,
    starts: int | None,
    seed: int | None,
) -> tuple[M, pd.DataFrame]:
    """Try growing sizes, and return the best model with the table of all that were fitted."""
    rows: dict[int, tuple[float, int, float]] = {}
    best, chosen, failures = 0, model, []
    for size in sizes:
        if size > best + PATIENCE:
            break
        try:
            candidate = model.replace(None, **{option: size})
            if rows and candidate.n_parameters > candidate.total:
                break  # BIC means nothing with more parameters than cases
            fit = candidate.fit(regularize, starts, seed, tolerance=1e-5)
        except InputError as failure:
            failures.append(failure)
            continue
        rows[size] = (fit.log_likelihood, candidate.n_parameters, candidate.bic(fit.log_likelihood))
        if not best or rows[size][2] < rows[best][2]:
            best, chosen = size, candidate
    if not rows:
        raise failures[0]
    columns = ["log_likelihood", "n_parameters", "bic"]
    return chosen, pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(option)
