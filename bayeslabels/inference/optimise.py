"""Gradient ascent to full precision, for posterior modes and for densities that have no M-step.

`ascend` is L-BFGS, and `polish` finishes its work with Newton steps. `newton` is for a function
that is expensive to evaluate. They know nothing of models: each maximises a `Function`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.threads import SERIAL_BLAS

type Function = Callable[[Array], tuple[float, Array]]
"""Maps unconstrained coordinates to the value to be maximised, and its gradient."""

TOLERANCE = 1e-9  # a fit's default, which leaves estimates exact to many more digits than are shown
NEGLIGIBLE_STEP = 1e-5  # a step of so many standard errors is too small to matter
MAX_NEWTON_SIZE = 400  # coordinates: a Hessian costs one evaluation for each
MAX_CONVERGED_GRADIENT = 1e-6  # for each individual: an ascent that ends below this has converged

# L-BFGS.
NOT_FINITE_PENALTY = 1e6  # a loss so high that the line search turns back
VALUE_TOLERANCE = 1e-15  # only rounding, so that it is the gradient that stops the ascent
LBFGS_MEMORY = 20  # steps that are remembered: twice SciPy's default, for correlated parameters

# `polish`. A Hessian is expensive, so each serves several steps.
MAX_HESSIANS = 4
MAX_STEPS_PER_HESSIAN = 8
HESSIAN_STEP = 1e-6  # of the forward difference of the gradient
POLISHED_GRADIENT = 1e-13  # for each individual: a smaller gradient is rounding
MIN_POLISH_CURVATURE = 1e-11  # for each individual: keeps a step along a flat direction finite
POLISH_ROUNDING = 1e-14  # a relative fall in the value that rounding can explain

# `newton`.
MAX_NEWTON_EVALUATIONS = 12  # each may be a pass over a cluster's rows
MIN_NEWTON_CURVATURE = 1e-2  # keeps a step along a flat direction finite
NEWTON_ROUNDING = 1e-13  # a relative fall that rounding can explain, in a sum over very many rows


@dataclass(frozen=True)
class Optimum:
    """Where an optimiser stopped.

    Attributes
    ----------
    point : array
        The last point that it accepted.
    history : list of float
        The objective at each point that it accepted.
    converged : bool
        Whether it met its tolerance.
    n_iter : int
        About how many times it evaluated the objective.
    """

    point: Array
    history: list[float]
    converged: bool
    n_iter: int

    @property
    def value(self) -> float:
        """The objective at the end."""
        return self.history[-1]


def ascend(function: Function, start: Array, scale: float, tolerance: float, steps: int) -> Optimum:
    """Run at most `steps` of L-BFGS, until the gradient over `scale` is below `tolerance`.

    `scale` is the number of individuals, so that a tolerance means the same for any table.
    """
    from scipy.optimize import minimize

    start_value, _ = function(start)
    history = [start_value]
    if len(start) == 0:
        return Optimum(start, history, converged=True, n_iter=1)

    def loss(free: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, gradient = function(free)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return abs(history[-1]) / scale + NOT_FINITE_PENALTY, np.zeros_like(free)
        return -value / scale, -gradient / scale

    def record(intermediate_result: Any) -> None:  # SciPy looks for this argument's name
        history.append(-intermediate_result.fun * scale)

    options = {"gtol": tolerance, "ftol": VALUE_TOLERANCE, "maxiter": steps, "maxcor": LBFGS_MEMORY}
    with SERIAL_BLAS:
        result = minimize(
            loss, start, jac=True, method="L-BFGS-B", callback=record, options=options
        )
    converged = np.abs(result.jac).max() < max(10 * tolerance, MAX_CONVERGED_GRADIENT)
    return Optimum(result.x, history, bool(converged), result.nfev)


def positive_inverse(information: Array, min_curvature: float) -> Array:
    """Invert a symmetric matrix, with its eigenvalues made positive and not too small."""
    curvatures, axes = np.linalg.eigh(information)
    return (axes / np.maximum(np.abs(curvatures), min_curvature)) @ axes.T


def shorten(step: Array) -> Array:
    """Scale a step down, if need be, so that no coordinate moves by more than one."""
    return step / max(1.0, np.abs(step).max())


def forward_information(function: Function, free: Array, gradient: Array) -> Array:
    """Give minus the Hessian at `free`, by forward differences from the `gradient` there."""
    steps = HESSIAN_STEP * np.eye(len(free))
    differences = np.array([function(free + step)[1] - gradient for step in steps])
    return -(differences + differences.T) / (2 * HESSIAN_STEP)


def polish(function: Function, optimum: Optimum, scale: float) -> Optimum:
    """Finish an ascent with Newton steps, which go on where differences of the value are rounding.

    `scale` is the number of individuals. With too many coordinates, `optimum` is returned as it is.
    """
    free = optimum.point
    if not 0 < len(free) <= MAX_NEWTON_SIZE:
        return optimum

    n_iter = optimum.n_iter
    value, gradient = function(free)
    for _ in range(MAX_HESSIANS):
        if np.abs(gradient).max() < POLISHED_GRADIENT * scale:
            break
        information = forward_information(function, free, gradient)
        inverse = positive_inverse(information, MIN_POLISH_CURVATURE * scale)
        n_iter += len(free)

        for _ in range(MAX_STEPS_PER_HESSIAN):
            step = inverse @ gradient
            trial = free + shorten(step)
            trial_value, trial_gradient = function(trial)
            no_lower = trial_value >= value - POLISH_ROUNDING * abs(value)
            if not (no_lower and trial_gradient @ inverse @ trial_gradient < gradient @ step):
                break
            free = trial
            value = trial_value
            gradient = trial_gradient

    history = [*optimum.history, max(value, optimum.value)]
    converged = np.abs(gradient).max() < MAX_CONVERGED_GRADIENT * scale
    return Optimum(free, history, bool(converged), n_iter)


def bfgs_update(inverse: Array, step: Array, gradient_fall: Array) -> None:
    """Update the inverse information in place, from the fall in the gradient over one step."""
    curvature = step @ gradient_fall
    if curvature > 0:
        predicted_step = inverse @ gradient_fall
        inverse += (
            np.outer(step, step) * (curvature + gradient_fall @ predicted_step) / curvature**2
        )
        inverse -= (np.outer(predicted_step, step) + np.outer(step, predicted_step)) / curvature


def newton(function: Function, start: Array, information: Array) -> Optimum:
    """Take quasi-Newton steps from a good guess at the information, to spare evaluations.

    It has converged once a step is under `NEGLIGIBLE_STEP` standard errors. It stops at a step
    that lowers the value.
    """
    inverse = positive_inverse(information, MIN_NEWTON_CURVATURE)
    free = start
    value, gradient = function(start)
    history = [value]

    while len(history) < MAX_NEWTON_EVALUATIONS:
        step = inverse @ gradient
        if not gradient @ step > NEGLIGIBLE_STEP**2:
            break
        step = shorten(step)
        trial_value, trial_gradient = function(free + step)
        if not trial_value >= value - NEWTON_ROUNDING * abs(value):
            break

        bfgs_update(inverse, step, gradient - trial_gradient)
        free = free + step
        value = trial_value
        gradient = trial_gradient
        history.append(max(value, history[-1]))

    converged = gradient @ inverse @ gradient <= NEGLIGIBLE_STEP**2
    return Optimum(free, history, bool(converged), len(history))
