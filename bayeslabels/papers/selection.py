"""Choose a model's number of classes or components by BIC.

`LatentClasses` and `UnitErrors` use this where the user leaves that number open. Ever larger models
are fitted until they stop improving.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayeslabels.errors import InputError
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.objective import GRADIENT_ASCENT
from bayeslabels.progress import working

PATIENCE = 2  # sizes in a row that may fail to improve on the best, since one may be a poor fit
TOLERANCE = 1e-5  # of each fit, which is ample for differences in BIC

# A model without an M-step is slow to fit, so it is fitted more roughly, and in fewer sizes.
SLOW_TOLERANCE = 1e-2
MAX_SLOW_SIZE = 2


def choose_by_bic[M: Definition](
    model: M,
    option: str,
    sizes: Sequence[int],
    *fit: Any,
    rivals: Sequence[Mapping[str, Any]] = ({},),
) -> tuple[M, pd.DataFrame]:
    """Fit a model in growing sizes, and return the one with the lowest BIC and a table of all.

    Parameters
    ----------
    model : Definition
    option : str
        The model's option that holds the size.
    sizes : sequence of int
        In rising order. A size that cannot be fitted is skipped, unless none can be.
    *fit
        The arguments of `run.fit` that follow the model.
    rivals : sequence of mappings
        Sets of other options. The sizes are searched under each.
    """
    candidates = []
    table_rows = []
    failures = []

    for other_options in rivals:
        lowest_bic = math.inf
        max_size = sizes[0] - 1 + PATIENCE

        for size in sizes:
            if size > max_size:
                break
            try:
                candidate = model.replace(None, **{option: size}, **other_options)
                n_parameters = run.n_parameters(candidate)
                if lowest_bic < math.inf and n_parameters > candidate.total:
                    break  # BIC means nothing with more parameters than cases
                is_slow = run.algorithm(candidate, False) == GRADIENT_ASCENT
                tolerance = SLOW_TOLERANCE if is_slow else TOLERANCE
                with working(f"trying {option}={size}"):
                    log_likelihood = run.fit(candidate, *fit, tolerance=tolerance).log_likelihood
            except InputError as failure:
                failures.append(failure)
                continue

            bic = run.bic(candidate, log_likelihood)
            candidates.append(candidate)
            table_rows.append(
                {
                    option: size,
                    "log_likelihood": log_likelihood,
                    "n_parameters": n_parameters,
                    "bic": bic,
                    **other_options,
                }
            )
            if bic < lowest_bic:
                lowest_bic = bic
                max_size = MAX_SLOW_SIZE if is_slow else size + PATIENCE

    if not candidates:
        raise failures[0]
    table = pd.DataFrame(table_rows).set_index(option)
    return candidates[table["bic"].argmin()], table
