"""The one EM loop, accelerated by SQUAREM (Varadhan & Roland 2008) under a safeguard.

Steps are extrapolated in the square roots of the probabilities. There every point is valid, and a
maximum at zero is an ordinary smooth one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.errors import Collapsed
from bayeslabels.inference.optimise import TOLERANCE, Optimum

MAX_ITER = 10_000
ROUNDING = 1e-14
REVIVED = np.log(1e-8)


def run_em(
    objective: Any,
    point: Array,
    tolerance: float = TOLERANCE,
    max_iter: int = MAX_ITER,
    accelerate: bool = True,
) -> Optimum:
    """Ascend from a point until the parameters have stopped moving.

    The test is on the estimated distance to the limit, step / (1 - rate), in standard units. A
    slow crawl therefore does not pass for convergence. Nor does a probability near zero that is
    still growing.
    """
    model, split = objective.model, objective.model.discrete_size
    n_iter, longest = 1, 4.0

    def roots(point: Array) -> Array:
        return np.concatenate([np.exp(point[:split] / 2), point[split:]])

    def attempt(trial: Array, least: float) -> tuple[Array, float, Array] | None:
        """Take a step from a guess, and keep the result unless it is below `least`."""
        nonlocal n_iter
        n_iter += 2
        try:
            with np.errstate(all="ignore"):
                steady = objective.step(trial)[1]
                value, after = objective.step(steady)
        except (Collapsed, np.linalg.LinAlgError):
            return None
        return (steady, value, after) if value >= least - ROUNDING * abs(least) else None

    value, first = objective.step(point)
    history = [value]
    while True:
        value, second = objective.step(first)
        history.append(value)
        n_iter += 1
        if not np.isfinite(value):
            raise Collapsed("The likelihood is not finite. Check the table for extreme values.")
        origin, middle, end = roots(point), roots(first), roots(second)
        move, bend = middle - origin, end - 2 * middle + origin
        reach = max(1.0, float(np.linalg.norm(move) / (np.linalg.norm(bend) + 1e-300)))
        settled = np.abs(end - middle).max(initial=0) * min(reach, 1e3) < tolerance
        if n_iter >= max_iter:
            return Optimum(first, history, bool(settled), n_iter)

        accepted = None
        if settled:
            rising = np.flatnonzero((second - first > 1e-4)[:split] & (second[:split] < REVIVED))
            masses = np.exp(second[:split])
            masses[rising] = np.exp(REVIVED + 1)
            trial = np.concatenate([model.normalise(masses), second[split:]])
            accepted = attempt(trial, value + 3 * ROUNDING * abs(value)) if len(rising) else None
            if accepted is None:
                return Optimum(first, history, True, n_iter)
        elif accelerate and reach > 1.2:
            stride = min(reach, longest)
            trial = origin + 2 * stride * move + stride**2 * bend
            masses = np.maximum(trial[:split] ** 2, 1e-6 * end[:split] ** 2)
            accepted = attempt(np.concatenate([model.normalise(masses), trial[split:]]), value)
            longest = max(2.0, stride / 4) if accepted is None else max(longest, 4 * stride)
        if accepted is None:
            accepted = (second, *objective.step(second))
            n_iter += 1
        point, value, first = accepted
        history.append(value)
