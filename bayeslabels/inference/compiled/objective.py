"""A compiled model on its rows: the log posterior, its gradient, one EM step, and NUTS."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.data.table import Table
from bayeslabels.inference.compiled.em import MAX_ITER, run_em
from bayeslabels.inference.compiled.kernels.calls import add_statistics, differentiate
from bayeslabels.inference.compiled.kernels.sweep import Kernel
from bayeslabels.inference.compiled.kernels.tiles import Rows
from bayeslabels.inference.compiled.model import CompiledModel
from bayeslabels.inference.objective import GRADIENT, Objective, Settings
from bayeslabels.inference.optimise import (
    NEWTON_LIMIT,
    TOLERANCE,
    Function,
    Optimum,
    ascend,
    polish,
)
from bayeslabels.inference.threads import SERIAL_BLAS, in_parallel
from bayeslabels.inference.whiten import whiten

ROUGH_TOLERANCE, ROUGH_ITER = 1e-3, 100
ROUND = 40
BLOCKS_PER_TASK, MOST_TASKS = 96, 32
"""Rows are split at fixed places, so sums are the same for any number of threads."""
POINTS_PER_TASK = 128
BATCH_NUMBERS = 4_000_000


def add_up(kernel: Kernel, size: int, points: Array) -> Array:
    """Sweep a kernel's rows at (draw, point) values, and return the (draw, size) statistics."""
    blocks = len(kernel.tiles.weights)
    firsts = range(0, blocks, max(BLOCKS_PER_TASK, -(-blocks // MOST_TASKS)))
    parts = np.zeros((len(firsts), len(points), size))
    if len(firsts) == len(points) == 1:  # an EM step on a small table, where set-up would dominate
        add_statistics(kernel, points, 0, blocks, parts[0])
        return parts[0]

    def work(task: tuple[int, int]) -> None:
        first, draws = firsts[task[0]], slice(task[1], task[1] + POINTS_PER_TASK)
        last = min(first + firsts.step, blocks)
        add_statistics(kernel, points[draws], first, last, parts[task[0], draws])

    draws = range(0, len(points), POINTS_PER_TASK)
    in_parallel(work, [(part, draw) for part in range(len(firsts)) for draw in draws])
    return parts.sum(axis=0)


class CompiledObjective(Objective):
    """The objective from the fused pass over the rows.

    `remote` maps (draw, point) values to their statistics, if the rows are on a cluster.
    """

    def __init__(
        self,
        model: CompiledModel,
        table: Table,
        rows: Rows,
        goal: Goal,
        remote: Callable[[Array], Array] | None = None,
    ) -> None:
        self.model, self.mixture, self.goal, self.total = model, model.mixture, goal, table.total
        self.size, self.algorithm = model.free_size, model.density.algorithm_for(goal)
        self.kernel = model.kernel(rows.tiles, goal)
        self.add_up = remote or partial(add_up, self.kernel, model.statistics_size)
        self.latest: dict[bytes, Array] = {}
        # Not by BLAS, whose threads would go on spinning beside the first passes.
        self.offset = 0.0 if remote else np.einsum("r,r", model.log_jacobian(table), table.weights)

    @property
    def blocks(self) -> list[int]:
        simplexes = [size for size in np.diff(self.model.edges) - 1 if size]
        return simplexes + self.model.density.blocks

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
        """Pass over the rows, unless one of the last few passes was for the same point."""
        if len(points) > 1:
            return self.add_up(points)
        if (key := points.tobytes()) not in self.latest:
            self.latest = dict(list(self.latest.items())[-2:]) | {key: self.add_up(points)}
        return self.latest[key]

    def batches(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """Yield runs of points with their statistics, a bounded amount at a time."""
        step = max(1, BATCH_NUMBERS // self.model.statistics_size)
        for first in range(0, len(points), step):
            batch = np.ascontiguousarray(points[first : first + step])
            yield batch, self.statistics(batch)

    def evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        values, gradients = np.empty((2, len(points))), np.empty((len(points), self.size))
        pairs = (pair for batch in self.batches(points) for pair in zip(*batch, strict=True))
        for draw, (point, statistics) in enumerate(pairs):
            values[0, draw] = statistics[0] + self.offset
            values[1, draw] = differentiate(self.kernel, point, statistics, gradients[draw])
        return values[0], values[1], gradients

    def log_priors(self, points: Array) -> Array:
        nothing, scratch = np.zeros(self.model.statistics_size), np.empty(self.size)
        return np.array([differentiate(self.kernel, point, nothing, scratch) for point in points])

    def group_counts(self, points: Array) -> Array:
        labels, first = self.mixture.labels, 1 + self.model.discrete_size
        cells = slice(first, first + labels.groups * labels.classes)
        counts = np.concatenate([sums[:, cells].copy() for _, sums in self.batches(points)])
        return counts.reshape(-1, labels.groups, labels.classes)

    def step(self, point: Array) -> tuple[float, Array]:
        """Give the objective at a point, and the point after one EM step."""
        model, split = self.model, self.model.discrete_size
        statistics = self.statistics(point[None])[0]
        log_prior = differentiate(self.kernel, point, statistics, np.empty(self.size))
        counts = statistics[1 : 1 + split] + self.kernel.discrete.pseudo_counts
        sums = statistics[len(statistics) - model.density.sums :]
        theta = model.density.m_step(sums, point[split:], self.goal)
        value = float(statistics[0] + self.offset + log_prior)
        return value, np.concatenate([model.normalise(counts), theta])

    def maximise(self, point: Array, tolerance: float | None) -> Optimum:
        """Run EM, or follow the kernel's gradient where the density has no M-step."""
        if self.algorithm != GRADIENT:
            limits = (ROUGH_TOLERANCE, ROUGH_ITER) if tolerance is None else (tolerance, MAX_ITER)
            return run_em(self, point, *limits)
        function, free = self.value_and_gradient, self.to_free(point)
        if tolerance is None:
            free = self.ascend(self.smoothed, free, 1e-4, 200).point
            return Optimum(self.from_free(free), [function(free)[0]], False, 1)
        optimum = self.ascend(function, free, max(tolerance / 100, 1e-9), 3000)
        if tolerance <= TOLERANCE:
            optimum = polish(function, optimum, self.total)
        return replace(optimum, point=self.from_free(optimum.point))

    def ascend(self, function: Function, free: Array, tolerance: float, steps: int) -> Optimum:
        """Run L-BFGS. For a stiff density it runs in rounds, each whitened where it starts."""
        if not self.model.density.stiff or self.size > NEWTON_LIMIT:
            return ascend(function, free, self.total, tolerance, steps)
        history, n_iter = list[float](), 0
        for _ in range(max(2, steps // 300)):
            curvatures, axes = np.linalg.eigh(self.information(free) / self.total)
            root = axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-3))

            def whitened(z: Array, centre: Array = free, root: Array = root) -> tuple[float, Array]:
                value, gradient = function(centre + root @ z)
                return value, gradient @ root

            end = ascend(whitened, np.zeros(self.size), self.total, tolerance, ROUND)
            free, history, n_iter = (
                free + root @ end.point,
                history + end.history,
                n_iter + end.n_iter,
            )
            if end.converged:
                break
        return Optimum(free, history, end.converged, n_iter)

    def smoothed(self, free: Array) -> tuple[float, Array]:
        """Add one to every count. At zero a probability's logit is flat, and would stay there."""
        model, (value, gradient) = self.model, self.value_and_gradient(free)
        log_p = model.from_free(free)[: model.discrete_size]
        push = 1 - np.diff(model.edges)[model.owners] * np.exp(log_p)
        gradient[: len(model.stored)] += push[model.stored]
        return value + log_p.sum(), gradient

    def mode_near(self, point: Array) -> Array:
        point = self.model.held_inside(point, 0.1 / max(self.total, 10))
        if self.algorithm == GRADIENT:
            return super().mode_near(point)
        return self.to_free(run_em(self, point, 1e-5, 300).point)

    def nuts(
        self, mode: Array, settings: Settings, rng: np.random.Generator
    ) -> tuple[Params, Params]:
        from bayeslabels.inference.compiled.nuts import run_nuts

        size, seed = self.model.statistics_size, int(rng.integers(2**63))
        with SERIAL_BLAS:
            free, statistics = run_nuts(self.kernel, size, whiten(self, mode), settings, seed)
            return self.params(self.from_free(free), rng), statistics
