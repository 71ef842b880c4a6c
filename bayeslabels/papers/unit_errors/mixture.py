"""A mixture of mixtures: each row is read once for each unit error pattern that it may have."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, draw_categories, safe_log
from bayeslabels.factors.gaussian import Elliptical
from bayeslabels.factors.mixture import Mixture, log_weights
from bayeslabels.factors.patterns import Patterns
from bayeslabels.papers.unit_errors.kmeans import Pilot, prune
from bayeslabels.tables.table import Table


@dataclass(frozen=True, eq=False)
class ShiftedMixture(Mixture):
    """The table holds logs, so a unit error is a known shift.

    `candidates` (row, reading) are the groups that each row may take, or None for all of them.
    """

    labels: Patterns
    density: Elliptical
    pilot: Pilot
    candidates: Array | None

    @cached_property
    def shifts(self) -> Array:
        """Each group's (group, column) shift."""
        return self.labels.factors.shifts(self.labels.states)

    def groups_of(self, table: Table) -> Array:
        """Give each row's (row, reading) groups, padded with -1."""
        if self.candidates is None:
            return np.broadcast_to(np.arange(self.labels.groups), (len(table), self.labels.groups))
        return self.candidates

    def on(self, table: Table) -> ShiftedMixture:
        if self.candidates is None:
            return self
        states, candidates = prune(table.values().T, self.labels.factors, self.pilot)
        return replace(self, labels=self.labels.over(states), candidates=candidates)

    def readings(self, table: Table) -> Array:
        if self.candidates is None:
            return np.full(len(table), self.labels.groups)
        return (self.candidates >= 0).sum(axis=1)

    def read(self, table: Table, rows: Array, which: Array) -> tuple[Array, Array, Array]:
        groups = self.groups_of(table)[rows, which]
        cells = self.density.scaling.apply(table.values(rows) - self.shifts[groups].T)
        return cells, self.items.cells(table, rows), groups

    def starts(self, table: Table, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the paper's start, then by turns nested components and other k-means runs."""
        density, classes = self.density, self.labels.classes
        cleaned = np.nan_to_num(density.scaling.apply(self.pilot.cleaned.T).T)
        within, log_p = density.moments.within, safe_log(self.labels.start(None))
        for number in range(count if classes > 1 else 1):
            if number % 2 == 0:
                means, covariances = clusters(cleaned, classes, within, rng)
            else:  # the shape of heavy tails, which k-means never proposes
                means = 0.3 * cleaned[rng.integers(len(cleaned), size=classes)]
                covariances = np.geomspace(0.2, 3, classes)[:, None, None] * within
            shaped = covariances.mean(axis=0, keepdims=True) if density.shared else covariances
            yield np.concatenate([log_p, density.fold(means, shaped)])

    def simulate(
        self, table: Table, weights: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        components = draw_categories(np.tile(weights.sum(axis=0), (len(table), 1)), rng)
        shifts = self.labels.factors.shifts(self.labels.draw(params, len(table), rng))
        return self.density.simulate(params, components, rng) + shifts

    def log_likelihood(self, table: Table, values: Any, weights: Any, params: Any) -> Any:
        import pytensor.tensor as pt

        groups, seen = self.groups_of(table), ~np.isnan(self.observed(table))
        rows, readings = np.nonzero(groups >= 0)
        own = groups[rows, readings]
        scores = self.density.log_density(values[rows] - self.shifts[own], seen[rows], params)
        flat = pt.logsumexp(scores + log_weights(weights)[own], axis=1)
        return pt.logsumexp(
            pt.full(groups.shape, -1e30, "float64")[rows, readings].set(flat), axis=1
        )


def clusters(
    rows: Array, count: int, within: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give the means and covariances of k-means clusters, each drawn a little toward `within`."""
    means = rows[rng.choice(len(rows), count, replace=len(rows) < count)]
    for _ in range(15):
        nearest = (rows @ means.T - (means**2).sum(axis=1) / 2).argmax(axis=1)
        members = nearest == np.arange(count)[:, None]
        sizes = members.sum(axis=1)[:, None]
        means = np.where(sizes > 0, members @ rows / np.maximum(sizes, 1), means)
    deviations = rows - means[nearest]
    scatters = np.array([deviations[own].T @ deviations[own] for own in members])
    return means, (scatters + 2 * within) / (sizes[..., None] + 2)
