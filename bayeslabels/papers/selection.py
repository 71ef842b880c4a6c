"""Settle a number of classes or components by BIC."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from bayeslabels.errors import InputError
from bayeslabels.papers.base import Model

PATIENCE = 2
"""The search ends when this many sizes in a row have failed to improve on the best."""


def choose_by_bic[M: Model[Any, Any]](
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
            candidate = model._replace(None, **{option: size})
            if rows and candidate._mixture.free_parameters > candidate._total:
                break  # BIC means nothing with more parameters than cases
            fit = candidate._fit("em", regularize, starts, seed, tolerance=1e-5)
        except InputError as failure:
            failures.append(failure)
            continue
        rows[size] = (fit.log_likelihood, fit.n_parameters, fit.bic)
        if not best or fit.bic < rows[best][2]:
            best, chosen = size, candidate
    if not rows:
        raise failures[0]
    columns = ["log_likelihood", "n_parameters", "bic"]
    return chosen, pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(option)
