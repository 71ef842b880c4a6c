"""The one EM loop, accelerated by SQUAREM (Varadhan & Roland 2008) under a safeguard.

Each round takes two EM steps, extrapolates from them, and keeps the result only if the objective
is no lower there. The E-step and the M-step themselves are `CompiledObjective.step`.

Steps are extrapolated in the square roots of the probabilities. There every point is valid, and a
maximum at zero is an ordinary smooth one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.errors import Collapsed
from bayeslabels.inference.optimise import TOLERANCE, Optimum

MAX_ITER = 10_000  # EM steps. A fit that needs more is reported as not converged
ROUNDING = 1e-14  # a relative change in the objective that rounding can explain

# The *reach* is about 1 / (1 - rate of convergence): the distance to the limit, counted in steps.
MAX_REACH = 1e3  # in the test of convergence, since the estimate is noise once steps are rounding
MIN_REACH_TO_EXTRAPOLATE = 1.2  # below this, plain EM is about to arrive anyway
MIN_BEND = 1e-300  # added to the reach's divisor, which is zero at a fixed point

# The *stride* is how far an extrapolation goes. Its limit grows after a success, and shrinks after
# a failure, by `STRIDE_FACTOR`.
FIRST_STRIDE_LIMIT = 4.0
MIN_STRIDE_LIMIT = 2.0  # a stride of one is plain EM
STRIDE_FACTOR = 4
MIN_KEPT_FRACTION = 1e-6  # of a probability, in an extrapolation: EM could never leave zero

# A probability below this is too small for its steps to show. If its log still grows by more than
# `MIN_LOG_GROWTH` in a step, it is raised, to see whether the ascent goes on.
LOG_NEGLIGIBLE = np.log(1e-8)
MIN_LOG_GROWTH = 1e-4


class Step(NamedTuple):
    """One EM step: a point, the objective there, and the point that it leads to."""

    point: Array
    value: float
    following: Array


class Stepper:
    """Takes EM steps on a `CompiledObjective`, and counts them in `n_iter`."""

    def __init__(self, objective: Any) -> None:
        self.objective = objective
        self.n_iter = 0

    def step(self, point: Array) -> Step:
        """Take one step."""
        self.n_iter += 1
        value, following = self.objective.step(point)
        return Step(point, value, following)

    def attempt(self, guess: Array, min_value: float) -> Step | None:
        """Take two steps from a guess, and give the second, unless it is below `min_value`."""
        self.n_iter += 2
        try:
            with np.errstate(all="ignore"):
                _, steadied = self.objective.step(guess)
                value, following = self.objective.step(steadied)
        except (Collapsed, np.linalg.LinAlgError):
            return None

        if value >= min_value - ROUNDING * abs(min_value):
            return Step(steadied, value, following)
        return None


class Path:
    """Two EM steps in a row, with the square roots of the probabilities in place of their logs.

    Attributes
    ----------
    move, bend : arrays
        The first step, and the second less the first.
    reach : float
        The estimated distance to the limit, counted in steps.
    """

    def __init__(self, model: Any, first: Step, second: Step) -> None:
        self.model = model
        self.start = self.with_roots(first.point)
        self.middle = self.with_roots(second.point)
        self.end = self.with_roots(second.following)

        self.move = self.middle - self.start
        self.bend = self.end - 2 * self.middle + self.start
        ratio = np.linalg.norm(self.move) / (np.linalg.norm(self.bend) + MIN_BEND)
        self.reach = max(1.0, float(ratio))

    def with_roots(self, point: Array) -> Array:
        """Replace a point's log probabilities by the probabilities' square roots."""
        split = self.model.discrete_size
        return np.concatenate([np.exp(point[:split] / 2), point[split:]])

    def distance_to_limit(self) -> float:
        """Estimate the furthest that any coordinate has still to move."""
        return np.abs(self.end - self.middle).max(initial=0) * min(self.reach, MAX_REACH)

    def extrapolate(self, stride: float) -> Array:
        """Give the point that SQUAREM proposes. A stride of one gives the end of the path."""
        split = self.model.discrete_size
        guess = self.start + 2 * stride * self.move + stride**2 * self.bend
        masses = np.maximum(guess[:split] ** 2, MIN_KEPT_FRACTION * self.end[:split] ** 2)
        return np.concatenate([self.model.normalise(masses), guess[split:]])


def revive(stepper: Stepper, step: Step) -> Step | None:
    """Raise any negligible probabilities that still grow. Give None unless that is a real gain."""
    model = stepper.objective.model
    split = model.discrete_size
    log_p = step.following[:split]
    growing = (log_p - step.point[:split] > MIN_LOG_GROWTH) & (log_p < LOG_NEGLIGIBLE)
    if not growing.any():
        return None

    masses = np.exp(log_p)
    masses[growing] = np.exp(LOG_NEGLIGIBLE + 1)
    guess = np.concatenate([model.normalise(masses), step.following[split:]])
    return stepper.attempt(guess, step.value + 3 * ROUNDING * abs(step.value))


def run_em(
    objective: Any,
    point: Array,
    tolerance: float = TOLERANCE,
    max_iter: int = MAX_ITER,
    accelerate: bool = True,
) -> Optimum:
    """Ascend a `CompiledObjective` from a point, until the parameters have stopped moving.

    The test is on the estimated distance to the limit, step / (1 - rate), in standard units. A
    slow crawl therefore does not pass for convergence. Nor does a probability near zero that is
    still growing. Without `accelerate` it is plain EM.
    """
    stepper = Stepper(objective)
    stride_limit = FIRST_STRIDE_LIMIT
    first = stepper.step(point)
    history = [first.value]

    while True:
        second = stepper.step(first.following)
        history.append(second.value)
        if not np.isfinite(second.value):
            raise Collapsed("The likelihood is not finite. Check the table for extreme values.")

        path = Path(objective.model, first, second)
        converged = bool(path.distance_to_limit() < tolerance)
        if stepper.n_iter >= max_iter:
            return Optimum(second.point, history, converged, stepper.n_iter)

        jump = None
        if converged:
            jump = revive(stepper, second)
            if jump is None:
                return Optimum(second.point, history, converged, stepper.n_iter)
        elif accelerate and path.reach > MIN_REACH_TO_EXTRAPOLATE:
            stride = min(path.reach, stride_limit)
            jump = stepper.attempt(path.extrapolate(stride), second.value)
            if jump is None:
                stride_limit = max(MIN_STRIDE_LIMIT, stride / STRIDE_FACTOR)
            else:
                stride_limit = max(stride_limit, STRIDE_FACTOR * stride)

        first = stepper.step(second.following) if jump is None else jump
        history.append(first.value)
