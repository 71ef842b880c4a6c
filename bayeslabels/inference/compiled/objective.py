"""A compiled model on its rows: the log posterior, its gradient, one EM step, and NUTS.

All of these come from a point's *statistics*, which one pass over the rows adds up.
`kernels.sweep` describes their layout, and `inference.objective` the interface that is met here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.data.table import Table
from bayeslabels.inference.compiled.em import run_em
from bayeslabels.inference.compiled.kernels.calls import add_statistics, differentiate
from bayeslabels.inference.compiled.kernels.sweep import Kernel
from bayeslabels.inference.compiled.kernels.tiles import Rows
from bayeslabels.inference.compiled.model import CompiledModel
from bayeslabels.inference.objective import (
    GRADIENT_ASCENT,
    MIN_START_PROBABILITY,
    Objective,
    Settings,
)
from bayeslabels.inference.optimise import (
    MAX_NEWTON_SIZE,
    TOLERANCE,
    Function,
    Optimum,
    ascend,
    polish,
)
from bayeslabels.inference.threads import SERIAL_BLAS, in_parallel
from bayeslabels.inference.whiten import whiten

# A pass is split into tasks at fixed rows, so that sums are the same for any number of threads.
MIN_BLOCKS_PER_PART = 96  # a smaller part is not worth a thread
MAX_PARTS = 32  # each has its own copy of the statistics
POINTS_PER_TASK = 128  # so that many draws on a small table also use every core

MAX_BATCH_NUMBERS = 4_000_000  # 32 MB: the statistics of many points are handled so many at a time
REMEMBERED_PASSES = 3  # a search often comes back to the point of a recent pass

# A rough ascent goes only far enough to tell starts apart.
ROUGH_EM_TOLERANCE = 1e-3
MAX_ROUGH_EM_STEPS = 100
ROUGH_GRADIENT_TOLERANCE = 1e-4
MAX_ROUGH_GRADIENT_STEPS = 200

# A full ascent by L-BFGS.
MIN_GRADIENT_TOLERANCE = 1e-9  # below this its line search sees only rounding, and `polish` goes on
MAX_GRADIENT_STEPS = 3000

# EM to a mode that only centres a sampler.
MODE_TOLERANCE = 1e-5
MAX_MODE_STEPS = 300

# The ascent of a stiff density, in rounds that are each whitened where they start.
STEPS_PER_ROUND = 40  # then the curvature is measured again
ROUND_COST = 300  # what a round, with its Hessian, counts for against a limit on steps
MIN_ROUNDS = 2  # the curvature at a start is a poor guide
MIN_CURVATURE = 1e-3  # for each individual: keeps steps along a flat direction finite


def add_up(kernel: Kernel, size: int, points: Array) -> Array:
    """Pass over a kernel's rows at (draw, point) values, and return the (draw, size) statistics."""
    n_blocks = len(kernel.tiles.weights)
    blocks_per_part = max(MIN_BLOCKS_PER_PART, math.ceil(n_blocks / MAX_PARTS))
    n_parts = math.ceil(n_blocks / blocks_per_part)
    by_part = np.zeros((n_parts, len(points), size))

    if n_parts == len(points) == 1:  # an EM step on a small table, where set-up would dominate
        add_statistics(kernel, points, 0, n_blocks, by_part[0])
        return by_part[0]

    def run_task(task: tuple[int, int]) -> None:
        part, first_draw = task
        draws = slice(first_draw, first_draw + POINTS_PER_TASK)
        first_block = part * blocks_per_part
        last_block = min(first_block + blocks_per_part, n_blocks)
        add_statistics(kernel, points[draws], first_block, last_block, by_part[part, draws])

    first_draws = range(0, len(points), POINTS_PER_TASK)
    in_parallel(run_task, list(product(range(n_parts), first_draws)))
    return by_part.sum(axis=0)


def in_whitened_coordinates(function: Function, centre: Array, root: Array) -> Function:
    """Rewrite a function of free coordinates as one of z, where free = centre + root @ z."""

    def whitened(z: Array) -> tuple[float, Array]:
        value, gradient = function(centre + root @ z)
        return value, gradient @ root

    return whitened


class CompiledObjective(Objective):
    """The objective from the fused pass over the rows.

    Parameters
    ----------
    model, table, rows
        The model, a table, and that table as `model.lay_out` gives it.
    goal : {"likelihood", "mode", "posterior"}
        As in `Objective`.
    remote : callable, optional
        If the rows are on a cluster, this maps (draw, point) values to their statistics, with the
        log-likelihood in the user's units.
    """

    def __init__(
        self,
        model: CompiledModel,
        table: Table,
        rows: Rows,
        goal: Goal,
        remote: Callable[[Array], Array] | None = None,
    ) -> None:
        self.model = model
        self.mixture = model.mixture
        self.goal = goal
        self.total = table.total
        self.size = model.free_size
        self.algorithm = model.algorithm_for(goal)

        self.kernel = model.kernel(rows.tiles, goal)
        self.add_up = remote or partial(add_up, self.kernel, model.statistics_size)
        self.latest: dict[bytes, Array] = {}  # the statistics of recent passes, by their points

        # What takes the log-likelihood from the kernel's units to the user's.
        self.offset = 0.0
        if not remote:  # not by BLAS, whose threads would go on spinning beside the first passes
            self.offset = np.einsum("r,r", model.log_jacobian(table), table.weights)

    @property
    def blocks(self) -> list[int]:
        logits_by_simplex = np.diff(self.model.edges) - 1
        sizes = [*logits_by_simplex, self.model.by_row.size]
        return [size for size in sizes if size > 0] + self.model.density.blocks

    def pack(self, params: Params) -> Array:
        return self.model.pack(params)

    def unpack(self, points: Array) -> Params:
        return self.model.unpack(points)

    def to_free(self, point: Array) -> Array:
        return self.model.to_free(point)

    def from_free(self, free: Array) -> Array:
        return self.model.from_free(free)

    def admissible(self, point: Array) -> bool:
        probabilities = np.exp(point[None, : self.model.first_item])
        return self.mixture.labels.admissible(self.model.labels.unpack(probabilities))

    def statistics(self, points: Array) -> Array:
        """Give the statistics of (draw, point) values. A recent single point's are reused."""
        if len(points) > 1:
            return self.add_up(points)

        key = points.tobytes()
        if key not in self.latest:
            passes = [*self.latest.items(), (key, self.add_up(points))]
            self.latest = dict(passes[-REMEMBERED_PASSES:])
        return self.latest[key]

    def batches(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """Yield runs of points with their statistics, a bounded amount at a time."""
        step = max(1, MAX_BATCH_NUMBERS // self.model.statistics_size)
        for first in range(0, len(points), step):
            batch = np.ascontiguousarray(points[first : first + step])
            yield batch, self.statistics(batch)

    def evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        log_likelihoods = np.empty(len(points))
        log_priors = np.empty(len(points))
        gradients = np.empty((len(points), self.size))

        draw = 0
        for batch, batch_statistics in self.batches(points):
            for point, statistics in zip(batch, batch_statistics, strict=True):
                log_likelihoods[draw] = statistics[0] + self.offset
                log_priors[draw] = differentiate(self.kernel, point, statistics, gradients[draw])
                draw += 1
        return log_likelihoods, log_priors, gradients

    def log_priors(self, points: Array) -> Array:
        no_rows = np.zeros(self.model.statistics_size)
        gradient = np.empty(self.size)  # written, and not used
        return np.array([differentiate(self.kernel, point, no_rows, gradient) for point in points])

    def group_counts(self, points: Array) -> Array:
        labels = self.mixture.labels
        first_cell = 1 + self.model.discrete_size
        cells = slice(first_cell, first_cell + labels.groups * labels.classes)
        # Each is copied, so that the rest of its batch can be freed.
        counts = [statistics[:, cells].copy() for _, statistics in self.batches(points)]
        return np.concatenate(counts).reshape(-1, labels.groups, labels.classes)

    def step(self, point: Array) -> tuple[float, Array]:
        """Give the objective at a point, and the point after one EM step."""
        model = self.model
        split = model.discrete_size

        # The E-step.
        statistics = self.statistics(point[None])[0]
        log_prior = differentiate(self.kernel, point, statistics, np.empty(self.size))
        value = float(statistics[0] + self.offset + log_prior)

        # The M-step: of the probabilities, and of the density.
        counts = statistics[1 : 1 + split] + self.kernel.discrete.pseudo_counts
        sums = statistics[len(statistics) - model.density.sums :]
        theta = model.density.m_step(sums, point[split:], self.goal)
        return value, np.concatenate([model.normalise(counts), theta])

    def maximise(self, point: Array, tolerance: float | None) -> Optimum:
        """Run EM, or follow the kernel's gradient where the density has no M-step."""
        if self.model.by_row.size:  # it starts from another model's fit, maybe on a boundary
            point = self.model.off_boundary(point, MIN_START_PROBABILITY)
        if self.algorithm == GRADIENT_ASCENT:
            optimum = self.follow_gradient(self.to_free(point), tolerance)
            return replace(optimum, point=self.from_free(optimum.point))
        if tolerance is None:
            return run_em(self, point, ROUGH_EM_TOLERANCE, MAX_ROUGH_EM_STEPS)
        return run_em(self, point, tolerance)

    def follow_gradient(self, free: Array, tolerance: float | None) -> Optimum:
        """Ascend in the free coordinates, only roughly if there is no tolerance."""
        function = self.value_and_gradient
        if tolerance is None:
            rough = self.ascend(
                self.smoothed, free, ROUGH_GRADIENT_TOLERANCE, MAX_ROUGH_GRADIENT_STEPS
            )
            value, _ = function(rough.point)
            return Optimum(rough.point, [value], converged=False, n_iter=1)

        # `tolerance` bounds the distance to the maximum, which can be far larger than the gradient.
        gradient_tolerance = max(tolerance / 100, MIN_GRADIENT_TOLERANCE)
        optimum = self.ascend(function, free, gradient_tolerance, MAX_GRADIENT_STEPS)
        if tolerance <= TOLERANCE:
            return polish(function, optimum, self.total)
        return optimum

    def ascend(self, function: Function, free: Array, tolerance: float, steps: int) -> Optimum:
        """Run L-BFGS. For a stiff density it runs in rounds, each whitened where it starts."""
        if not self.model.density.stiff or self.size > MAX_NEWTON_SIZE:
            return ascend(function, free, self.total, tolerance, steps)

        history: list[float] = []
        n_iter = 0
        for _ in range(max(MIN_ROUNDS, steps // ROUND_COST)):
            curvatures, axes = np.linalg.eigh(self.information(free) / self.total)
            root = axes / np.sqrt(np.maximum(np.abs(curvatures), MIN_CURVATURE))
            whitened = in_whitened_coordinates(function, free, root)
            end = ascend(whitened, np.zeros(self.size), self.total, tolerance, STEPS_PER_ROUND)

            free = free + root @ end.point
            history += end.history
            n_iter += end.n_iter
            if end.converged:
                break
        return Optimum(free, history, end.converged, n_iter)

    def smoothed(self, free: Array) -> tuple[float, Array]:
        """Give `value_and_gradient` with one added to the count of every probability.

        Near zero the objective is flat in a probability's logit, so an ascent would stay there.
        """
        model = self.model
        value, gradient = self.value_and_gradient(free)

        log_p = model.from_free(free)[: model.discrete_size]
        simplex_sizes = np.diff(model.edges)[model.simplex_of]
        added_gradient = 1 - simplex_sizes * np.exp(log_p)
        gradient[: len(model.stored)] += added_gradient[model.stored]
        return value + log_p.sum(), gradient

    def mode_near(self, point: Array) -> Array:
        min_probability = 0.1 / max(self.total, 10)  # a tenth of an individual, and at most 0.01
        point = self.model.off_boundary(point, min_probability)
        if self.algorithm == GRADIENT_ASCENT:
            return super().mode_near(point)
        return self.to_free(run_em(self, point, MODE_TOLERANCE, MAX_MODE_STEPS).point)

    def nuts(
        self, mode: Array, settings: Settings, rng: np.random.Generator
    ) -> tuple[Params, Params]:
        from bayeslabels.inference.compiled.nuts import run_nuts

        seed = int(rng.integers(2**63))
        with SERIAL_BLAS:
            whitening = whiten(self, mode)
            size = self.model.statistics_size
            free, statistics = run_nuts(self.kernel, size, whitening, settings, seed)
            return self.params(self.from_free(free), rng), statistics
