"""Gradient ascent to full precision, for MAP and for densities that have no M-step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.threads import SERIAL_BLAS

type Function = Callable[[Array], tuple[float, Array]]
NEWTON_LIMIT = 400
TOLERANCE, SETTLED = 1e-9, 1e-5


@dataclass(frozen=True)
class Optimum:
    """Where an optimiser stopped. `history` is the objective at each point that it accepted."""

    point: Array
    history: list[float]
    converged: bool
    n_iter: int

    @property
    def value(self) -> float:
        """The objective at the end."""
        return self.history[-1]


def ascend(function: Function, start: Array, scale: float, tolerance: float, steps: int) -> Optimum:
    """Run L-BFGS until the gradient per individual (there are `scale`) is below `tolerance`."""
    from scipy.optimize import minimize

    def loss(free: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, gradient = function(free)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return abs(history[-1]) / scale + 1e6, np.zeros_like(free)
        return -value / scale, -gradient / scale

    history = [function(start)[0]]
    if not len(start):
        return Optimum(start, history, True, 1)
    with SERIAL_BLAS:
        result = minimize(
            loss,
            start,
            jac=True,
            method="L-BFGS-B",
            callback=lambda intermediate_result: history.append(-intermediate_result.fun * scale),
            options={"gtol": tolerance, "ftol": 1e-15, "maxiter": steps, "maxcor": 20},
        )
    converged = np.abs(result.jac).max() < max(10 * tolerance, 1e-6)
    return Optimum(result.x, history, bool(converged), result.nfev)


def polish(function: Function, optimum: Optimum, scale: float) -> Optimum:
    """Finish with Newton steps, which go on where differences of the objective are rounding."""
    free, history, n_iter = optimum.point, list(optimum.history), optimum.n_iter
    if not 0 < len(free) <= NEWTON_LIMIT:
        return optimum
    value, gradient = function(free)
    for _ in range(4):
        if np.abs(gradient).max() < 1e-13 * scale:
            break
        hessian = np.array(
            [function(free + step)[1] - gradient for step in 1e-6 * np.eye(len(free))]
        )
        curvatures, axes = np.linalg.eigh(-(hessian + hessian.T) / 2e-6)
        inverse = (axes / np.maximum(np.abs(curvatures), 1e-11 * scale)) @ axes.T
        n_iter += len(free)
        for _ in range(8):
            step = inverse @ gradient
            trial = free + step / max(1.0, np.abs(step).max())
            reached, slope = function(trial)
            if not (
                reached >= value - 1e-14 * abs(value) and slope @ inverse @ slope < gradient @ step
            ):
                break
            free, value, gradient = trial, reached, slope
    history.append(max(value, history[-1]))
    return Optimum(free, history, bool(np.abs(gradient).max() < 1e-6 * scale), n_iter)


def newton(function: Function, start: Array, information: Array, most: int = 12) -> Optimum:
    """Take quasi-Newton steps from a good guess at the information, where each value is dear.

    It has converged once a step is under `SETTLED` standard errors. It stops at one that fails.
    """
    curvatures, axes = np.linalg.eigh(information)
    inverse = (axes / np.maximum(np.abs(curvatures), 1e-2)) @ axes.T
    free, (value, gradient) = start, function(start)
    history = [value]
    while gradient @ (step := inverse @ gradient) > SETTLED**2 and len(history) < most:
        step /= max(1.0, np.abs(step).max())
        reached, slope = function(free + step)
        if not reached >= value - 1e-13 * abs(value):
            break
        if (bend := step @ (change := gradient - slope)) > 0:  # the update of BFGS
            turn = inverse @ change
            inverse += np.outer(step, step) * (bend + change @ turn) / bend**2
            inverse -= (np.outer(turn, step) + np.outer(step, turn)) / bend
        free, value, gradient = free + step, reached, slope
        history.append(max(value, history[-1]))
    return Optimum(free, history, bool(gradient @ inverse @ gradient <= SETTLED**2), len(history))
