"""Estimates from the model alone, by multiple imputation (Rubin 1987).

Each imputation draws the model's parameters, and then the class of every individual under those.
The spread of an estimate between imputations is what the hidden classes add to its uncertainty.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, central_interval
from bayeslabels.conclusions.cases import Cases
from bayeslabels.conclusions.estimand import (
    Estimand,
    Estimates,
    Solution,
    around,
    normal_interval,
    sampling_variance,
)
from bayeslabels.conclusions.tilt import Tilt

MAX_IMPUTATIONS = 400  # enough to place the ends of a 90% interval
MIN_IMPUTATIONS = 64  # fewer would not give those ends at all
MAX_IMPUTED_CELLS = 20_000_000  # imputations x rows x classes, which take about a second


def estimate(estimand: Estimand, cases: Cases, tilt: Tilt | None, level: float) -> Estimates:
    """Estimate something from the model, with an interval of probability `level`.

    `tilt` lets the classes depend on variables that the model did not see.
    """
    probabilities = best_probabilities(cases, tilt)
    solution = estimand.solve(cases.weights[:, None] * probabilities)
    imputed = solution.value + draw_shifts(solution, cases, tilt)

    if estimand.is_of_population or cases.is_sample:
        variance = imputed.var(axis=0, ddof=1) + sampling_variance(solution, probabilities, cases)
        low, high = normal_interval(imputed.mean(axis=0), variance, level)
    else:
        low, high = central_interval(imputed, level)

    return estimand.finish(around(solution.value, low, high), cases, level)


def best_probabilities(cases: Cases, tilt: Tilt | None) -> Array:
    """Return the (row, class) probabilities that an estimate is worked out from."""
    return cases.probabilities if tilt is None else tilt.apply(cases.probabilities)


def draw_shifts(
    solution: Solution, cases: Cases, tilt: Tilt | None, is_imputed: Array | None = None
) -> Array:
    """Give how far each imputation moves an estimate, along a new first axis.

    With `is_imputed`, only the rows that it marks are counted.
    """
    affordable = MAX_IMPUTED_CELLS // cases.probabilities.size
    count = int(np.clip(affordable, MIN_IMPUTATIONS, MAX_IMPUTATIONS))
    rng = np.random.default_rng(0)

    shifts = []
    for probabilities in cases.draws(count, rng):
        if tilt is not None:
            probabilities = tilt.apply(probabilities, rng)
        counts = cases.draw_counts(probabilities, rng)
        if is_imputed is not None:
            counts[~is_imputed] = 0
        shifts.append(solution.shift(counts))
    return np.array(shifts)
