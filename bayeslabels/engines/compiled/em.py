"""The one EM loop, accelerated by SQUAREM (Varadhan & Roland 2008) under a safeguard.

Steps are extrapolated in the square roots of the probabilities. There every point is valid, and a
maximum at zero is an ordinary smooth one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.engines.objective import Objective
from bayeslabels.factors.base import Collapsed

TOLERANCE = 1e-9
MAX_PASSES = 10_000
ROUNDING = 1e-14
REVIVED = np.log(1e-8)


@dataclass(frozen=True)
class Climb:
    """Where an optimiser stopped. `history` is the objective at each point that it accepted."""

    point: Array
    history: list[float]
    converged: bool
    passes: int

    @property
    def value(self) -> float:
        """The objective at the end."""
        return self.history[-1]


def run_em(
    objective: Objective,
    point: Array,
    tolerance: float = TOLERANCE,
    max_passes: int = MAX_PASSES,
    accelerate: bool = True,
) -> Climb:
    """Climb from a point until the parameters have stopped moving.

    The test is on the estimated distance to the limit, step / (1 - rate), in standard units. A
    slow crawl therefore does not pass for convergence. Nor does a probability near zero that is
    still growing.
    """
    mixture, split = objective.mixture, objective.mixture.discrete_size

    passes, longest = 1, 4.0

    def roots(point: Array) -> Array:
        return np.concatenate([np.exp(point[:split] / 2), point[split:]])

    def attempt(trial: Array, least: float) -> tuple[Array, float, Array] | None:
        """Take a step from a guess, and keep the result unless it is below `least`."""
        nonlocal passes
        passes += 2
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
        passes += 1
        if not np.isfinite(value):
            raise Collapsed("The likelihood is not finite. Check the table for extreme values.")
        origin, middle, end = roots(point), roots(first), roots(second)
        move, bend = middle - origin, end - 2 * middle + origin
        reach = max(1.0, float(np.linalg.norm(move) / (np.linalg.norm(bend) + 1e-300)))
        settled = np.abs(end - middle).max(initial=0) * min(reach, 1e3) < tolerance
        if passes >= max_passes:
            return Climb(first, history, bool(settled), passes)

        found = None
        if settled:
            rising = np.flatnonzero((second - first > 1e-4)[:split] & (second[:split] < REVIVED))
            masses = np.exp(second[:split])
            masses[rising] = np.exp(REVIVED + 1)
            trial = np.concatenate([mixture.normalise(masses), second[split:]])
            found = attempt(trial, value + 3 * ROUNDING * abs(value)) if len(rising) else None
            if found is None:
                return Climb(first, history, True, passes)
        elif accelerate and reach > 1.2:
            stride = min(reach, longest)
            trial = origin + 2 * stride * move + stride**2 * bend
            masses = np.maximum(trial[:split] ** 2, 1e-6 * end[:split] ** 2)
            found = attempt(np.concatenate([mixture.normalise(masses), trial[split:]]), value)
            longest = max(2.0, stride / 4) if found is None else max(longest, 4 * stride)
        if found is None:
            found = (second, *objective.step(second))
            passes += 1
        point, value, first = found
        history.append(value)
