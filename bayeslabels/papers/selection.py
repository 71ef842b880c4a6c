"""Settle a number of classes or components by BIC."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayeslabels.errors import InputError
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.objective import GRADIENT
from bayeslabels.progress import working

PATIENCE, MOST_IF_SLOW = 2, 2
"""The search ends when `PATIENCE` sizes in a row have failed to improve on the best. A model
without an M-step is slow to fit, so it is fitted more roughly, and only up to the second size."""


def choose_by_bic[M: Definition](
    model: M,
    option: str,
    sizes: Sequence[int],
    *fit: Any,
    rivals: Sequence[Mapping[str, Any]] = ({},),
) -> tuple[M, pd.DataFrame]:
    """Try growing sizes under each set of rival options, and return the best, with a table.

    `fit` are the first arguments of `Definition.fit`.
    """
    models, rows, failures = [], [], []
    for rival in rivals:
        last, lowest = sizes[0] - 1 + PATIENCE, math.inf
        for size in sizes:
            if size > last:
                break
            try:
                candidate = model.replace(None, **{option: size}, **rival)
                if lowest < math.inf and run.n_parameters(candidate) > candidate.total:
                    break  # BIC means nothing with more parameters than cases
                slow = run.algorithm(candidate, False) == GRADIENT
                with working(f"trying {option}={size}"):
                    height = run.fit(
                        candidate, *fit, tolerance=1e-2 if slow else 1e-5
                    ).log_likelihood
            except InputError as failure:
                failures.append(failure)
                continue
            bic = run.bic(candidate, height)
            scores = {"log_likelihood": height, "n_parameters": run.n_parameters(candidate)}
            rows.append({option: size, **scores, "bic": bic, **rival})
            models.append(candidate)
            if bic < lowest:
                last, lowest = MOST_IF_SLOW if slow else size + PATIENCE, bic
    if not rows:
        raise failures[0]
    table = pd.DataFrame(rows).set_index(option)
    return models[table["bic"].argmin()], table
