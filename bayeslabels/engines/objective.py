"""A mixture on its rows: the log posterior, its gradient and curvature, and one EM step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, Params, Stance
from bayeslabels.engines.compiled.kernels.sweep import Kernel, differentiate, sweep
from bayeslabels.engines.threads import in_parallel
from bayeslabels.factors.mixture import Mixture

BLOCKS_PER_TASK = 256
"""Rows are split at fixed places, so sums are the same for any number of threads."""
POINTS_PER_TASK = 128
BATCH_NUMBERS = 4_000_000


def add_up(kernel: Kernel, size: int, points: Array) -> Array:
    """Sweep a kernel's rows at (draw, point) values, and return the (draw, size) statistics."""
    blocks = len(kernel.tiles.weights)
    firsts = range(0, blocks, BLOCKS_PER_TASK)
    parts = np.zeros((len(firsts), len(points), size))

    def work(task: tuple[int, int]) -> None:
        first, draws = firsts[task[0]], slice(task[1], task[1] + POINTS_PER_TASK)
        last = min(first + BLOCKS_PER_TASK, blocks)
        sweep(kernel, points[draws], first, last, parts[task[0], draws])

    draws = range(0, len(points), POINTS_PER_TASK)
    in_parallel(work, [(part, draw) for part in range(len(firsts)) for draw in draws])
    return parts.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Objective:
    """What EM, the optimisers and the samplers climb or explore.

    `statistics` maps (draw, point) values to their statistics, wherever the rows are. `offset`
    takes the log-likelihood from standard units to the user's. `row_worth` is what a row tells of
    the classes' shares, against one whose class is known.
    """

    mixture: Mixture
    stance: Stance
    kernel: Kernel
    statistics: Callable[[Array], Array]
    offset: float
    total: float
    row_worth: float = 1.0

    def batches(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """Yield runs of points with their statistics, a bounded amount at a time."""
        step = max(1, BATCH_NUMBERS // self.mixture.statistics_size)
        for first in range(0, len(points), step):
            batch = np.ascontiguousarray(points[first : first + step])
            yield batch, self.statistics(batch)

    def evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        """Give each point's log-likelihood, log prior (less a constant) and free gradient."""
        values, gradients = np.empty((2, len(points))), np.empty((len(points), self.size))
        draw = 0
        for batch, statistics in self.batches(points):
            for point, own in zip(batch, statistics, strict=True):
                values[0, draw] = own[0] + self.offset
                values[1, draw] = differentiate(self.kernel, point, own, gradients[draw])
                draw += 1
        return values[0], values[1], gradients

    def log_priors(self, points: Array) -> Array:
        """Give each point's log prior, less a constant, without a look at the rows."""
        nothing, scratch = np.zeros(self.mixture.statistics_size), np.empty(self.size)
        return np.array([differentiate(self.kernel, point, nothing, scratch) for point in points])

    @property
    def size(self) -> int:
        """Number of free coordinates."""
        return self.mixture.free_size

    def value_and_gradient(self, free: Array) -> tuple[float, Array]:
        """Give the log posterior and its gradient at free coordinates."""
        likelihood, prior, gradient = self.evaluate(self.mixture.from_free(free)[None])
        return float(likelihood[0] + prior[0]), gradient[0]

    def information(self, free: Array, columns: slice = slice(None)) -> Array:
        """Give a diagonal block of minus the Hessian, by central differences of the gradient."""
        step, places = 1e-5, np.arange(self.size)[columns]
        moved = np.tile(free, (2, len(places), 1))
        moved[:, np.arange(len(places)), places] += [[step], [-step]]
        gradients = self.evaluate(self.mixture.from_free(moved.reshape(-1, self.size)))[2]
        ahead, behind = gradients[:, columns].reshape(2, len(places), len(places))
        return (behind - ahead + (behind - ahead).T) / (4 * step)

    def step(self, point: Array) -> tuple[float, Array]:
        """Give the objective at a point, and the point after one EM step."""
        mixture, split = self.mixture, self.mixture.discrete_size
        statistics = self.statistics(point[None])[0]
        log_prior = differentiate(self.kernel, point, statistics, np.empty(self.size))
        counts = statistics[1 : 1 + split] + self.kernel.discrete.pseudo_counts
        sums = statistics[len(statistics) - mixture.density.sums :]
        theta = mixture.density.maximize(sums, point[split:], self.stance)
        value = float(statistics[0] + self.offset + log_prior)
        return value, np.concatenate([mixture.normalise(counts), theta])

    def group_counts(self, points: Array) -> Array:
        """Give the expected individuals in each label group and class, as (draw, group, class)."""
        labels, first = self.mixture.labels, 1 + self.mixture.discrete_size
        cells = slice(first, first + labels.groups * labels.classes)
        counts = np.concatenate([found[:, cells].copy() for _, found in self.batches(points)])
        return counts.reshape(-1, labels.groups, labels.classes)

    def params(self, points: Array, rng: np.random.Generator | None = None) -> Params:
        """Name (draw, point) values, with the classes' shares of the rows if they are wanted."""
        if not self.mixture.labels.needs_proportions():
            return self.mixture.unpack(points)
        counts = self.group_counts(points).sum(axis=1)
        return self.mixture.unpack(points, population_shares(counts * self.row_worth, rng))


def population_shares(counts: Array, rng: np.random.Generator | None) -> Array:
    """Turn (draw, class) counts into shares. With `rng`, add the doubt of having only a sample."""
    masses = counts if rng is None else rng.gamma(counts + 0.5)
    return masses / masses.sum(axis=1, keepdims=True)
