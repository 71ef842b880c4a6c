"""The whitened log posterior as a C function, which nutpie calls without Python in between."""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.callbacks import NOT_FINITE
from bayeslabels.inference.compiled.kernels.calls import ADD_STATISTICS, DIFFERENTIATE, run_at
from bayeslabels.inference.compiled.kernels.compile import allocating, entry, inner
from bayeslabels.inference.compiled.kernels.discrete import expand_logits
from bayeslabels.inference.compiled.kernels.sweep import Kernel
from bayeslabels.inference.compiled.kernels.tape import Tape, backward, forward
from bayeslabels.inference.compiled.kernels.vector import add_scaled, dot


class Target(NamedTuple):
    """A kernel, and the map free = centre + A z, with A block-diagonal and lower triangular."""

    kernel: Kernel
    centre: Array
    edges: Array  # (block + 1,)
    factor: Array  # the rows of A, each from its block's first column to the diagonal
    statistics: int  # their length, for one point
    run: int  # the address of the kernel's entry point
    tape: Tape | None  # any priors in place of the kernel's own, for `under_taped_priors`


@inner
def apply_factor(target: Target, vector: Array, out: Array, transposed: np.bool_) -> None:
    """Do out += A @ vector, or the same with A's transpose."""
    offset = 0
    for block in range(len(target.edges) - 1):
        first = target.edges[block]
        for i in range(first, target.edges[block + 1]):
            row = target.factor[offset : offset + i + 1 - first]
            offset += len(row)
            if transposed:
                add_scaled(out[first : i + 1], vector[i], row)
            else:
                out[i] += dot(row, vector[first : i + 1])


@allocating
def under_own_priors(
    kernel: Kernel, n_statistics: int, run: int, free: Array, gradient: Array
) -> tuple[float, float]:
    """Write the gradient in the kernel's free coordinates. Return the log-likelihood and prior."""
    discrete = kernel.discrete
    simplexes = len(discrete.edges) - 1
    probabilities = len(discrete.pseudo_counts)
    point = np.zeros((1, len(free) + simplexes))
    expand_logits(discrete, free, point[0])
    add_scaled(point[0, probabilities:], 1.0, free[probabilities - simplexes :])

    statistics = np.zeros((1, n_statistics))
    blocks = len(kernel.tiles.weights)
    failure = run_at(run, (kernel, ADD_STATISTICS, point, 0, blocks, statistics, gradient))
    log_prior = run_at(run, (kernel, DIFFERENTIATE, point, 0, 0, statistics, gradient))
    return statistics[0, 0] + failure, log_prior


@entry
def under_taped_priors(
    kernel: Kernel, tape: Tape, n_statistics: int, run: int, free: Array, gradient: Array
) -> tuple[float, float]:
    """Write the gradient in a tape's inputs. Return the log-likelihood and the log prior.

    The tape's outputs are the kernel's point, and then the log prior.
    """
    outputs = np.zeros((1, len(tape.outputs)))
    partials = forward(tape, free, outputs[0])
    size = len(tape.outputs) - 1
    point = outputs[0, :size].reshape((1, size))

    # Whatever penalty the kernel keeps, the tape has too. So its gradient without rows comes off.
    probabilities = len(kernel.discrete.pseudo_counts)
    logits = probabilities - (len(kernel.discrete.edges) - 1)
    statistics = np.zeros((1, n_statistics))
    gradients = np.zeros((2, logits + size - probabilities))
    blocks = len(kernel.tiles.weights)
    run_at(run, (kernel, DIFFERENTIATE, point, 0, 0, statistics, gradients[0]))
    failure = run_at(run, (kernel, ADD_STATISTICS, point, 0, blocks, statistics, gradient))
    run_at(run, (kernel, DIFFERENTIATE, point, 0, 0, statistics, gradients[1]))

    slopes = np.zeros(len(tape.outputs))
    add_scaled(slopes[:probabilities], 1.0, statistics[0, 1:])  # a count is the slope in log p
    add_scaled(slopes[probabilities:size], 1.0, gradients[1, logits:])
    add_scaled(slopes[probabilities:size], -1.0, gradients[0, logits:])
    slopes[size] = 1.0
    backward(tape, partials, slopes, gradient)
    return statistics[0, 0] + failure, outputs[0, size]


@allocating
def evaluate(target: Target, tape: Any, free: Array, gradient: Array) -> tuple[float, float]:
    """Use the target's tape if it has one. As an argument, that is known while compiling."""
    kernel = target.kernel
    if tape is None:
        return under_own_priors(kernel, target.statistics, target.run, free, gradient)
    return under_taped_priors(kernel, tape, target.statistics, target.run, free, gradient)


def log_density(size: int, position: Any, slope: Any, value: Any, address: Any) -> int:
    """Write the log posterior to `value` and its gradient to `slope`, at a whitened position."""
    target = address[0]
    free = target.centre.copy()
    gradient = np.zeros(size)
    apply_factor(target, numba.carray(position, size), free, np.False_)
    log_likelihood, log_prior = evaluate(target, target.tape, free, gradient)
    value[0] = log_likelihood + log_prior

    whitened = numba.carray(slope, size)
    whitened[:] = 0.0
    apply_factor(target, gradient, whitened, np.True_)
    finite = np.isfinite(value[0]) and np.isfinite(dot(whitened, whitened))
    return 0 if finite else NOT_FINITE
