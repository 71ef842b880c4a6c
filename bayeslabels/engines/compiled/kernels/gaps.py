"""Missing cells of a Gaussian or Student row, summed out through the precision matrix.

With the missing cells m set to their conditional mean, the full quadratic form equals that of the
observed cells, and log det(observed covariance) = log det(covariance) + log det(precision[m, m]).
So a row with gaps can go through the same code as a complete one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.engines.compiled.kernels.compile import inner


class Gaps(NamedTuple):
    """Scratch space for one row's missing cells."""

    places: Array  # (feature,), the missing features
    inverse: Array  # (feature, feature), their conditional covariance
    pull: Array  # (feature,)


@inner
def invert(matrix: Array, size: int) -> float:
    """Invert the leading positive definite block in place, and return its log determinant."""
    log_determinant = 0.0
    for k in range(size):
        pivot = matrix[k, k]
        log_determinant += np.log(pivot)
        matrix[k, k] = 1.0
        for b in range(size):
            matrix[k, b] /= pivot
        for a in range(size):
            if a != k:
                multiple, matrix[a, k] = matrix[a, k], 0.0
                for b in range(size):
                    matrix[a, b] -= multiple * matrix[k, b]
    return log_determinant


@inner
def complete_row(
    x: Array, i: int, mean: Array, precision: Array, gaps: Gaps, out: Array
) -> tuple[int, float]:
    """Copy row `i` of a tile to `out`, with conditional means in its gaps.

    Returns the number of gaps and log det(precision[m, m]), and leaves `gaps` describing them.
    """
    places, inverse, pull = gaps
    count = 0
    for f in range(len(mean)):
        out[f, i] = x[f, i]
        if np.isnan(x[f, i]):
            places[count], out[f, i] = f, mean[f]
            count += 1
    for a in range(count):
        pull[a] = 0.0
        for f in range(len(mean)):
            pull[a] += precision[places[a], f] * (out[f, i] - mean[f])
        for b in range(count):
            inverse[a, b] = precision[places[a], places[b]]
    log_determinant = invert(inverse, count)
    for a in range(count):
        for b in range(count):
            out[places[a], i] -= inverse[a, b] * pull[b]
    return count, log_determinant
