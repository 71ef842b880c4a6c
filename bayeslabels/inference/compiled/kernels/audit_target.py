"""The audit's log posterior as a C function for nutpie, in coordinates with short left tails.

The log of a Gamma with a small shape has a very long left tail beside a steep right one, and no
step size suits both. So the sampler moves a position z, and each coordinate of the point is

    x = z - stretch * log(1 + exp(knee - z))

Above the knee x follows z. Below it, x falls `1 + stretch` times as fast.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.audit import Fitted, Prior, Rows, log_posterior
from bayeslabels.inference.compiled.kernels.callbacks import NOT_FINITE
from bayeslabels.inference.compiled.kernels.vector import dot


class AuditTarget(NamedTuple):
    """The audited rows, the priors, and each coordinate's `stretch` and `knee`."""

    rows: Rows
    prior: Prior
    stretch: Array
    knee: Array


def to_points(target: AuditTarget, positions: Array) -> Array:
    """Turn the sampler's (..., coordinate) positions into points."""
    return positions - target.stretch * np.logaddexp(0, target.knee - positions)


def log_density(size: int, position: Any, slope: Any, value: Any, address: Any) -> int:
    """Write the log posterior of a position, with its Jacobian, and its gradient."""
    target = address[0]
    point = np.empty(size)
    for i in range(size):
        depth = target.knee[i] - position[i]
        softplus = max(depth, 0.0) + math.log1p(math.exp(-abs(depth)))
        point[i] = position[i] - target.stretch[i] * softplus

    classes = len(target.rows.even_noise)
    n_rows = len(target.rows.labels)
    fitted = Fitted(
        log_likelihoods=np.empty(n_rows),
        residuals=np.empty((classes, n_rows)),
        departures=np.empty((classes, n_rows)),
        exposure=np.empty((classes, n_rows)),
        odds=np.empty((classes, classes)),
        by_pattern=np.empty((classes, classes)),
        by_unevenness=np.empty((classes, classes)),
    )
    gradient = numba.carray(slope, size)
    value[0] = log_posterior(target.rows, target.prior, point, fitted, gradient)

    for i in range(size):
        in_tail = 1 / (1 + math.exp(position[i] - target.knee[i]))
        jacobian = 1 + target.stretch[i] * in_tail
        bend = -target.stretch[i] * in_tail * (1 - in_tail)
        value[0] += math.log(jacobian)
        gradient[i] = gradient[i] * jacobian + bend / jacobian

    finite = np.isfinite(value[0]) and np.isfinite(dot(gradient, gradient))
    return 0 if finite else NOT_FINITE
