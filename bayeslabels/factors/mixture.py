"""A model as its parts: p(row) = sum over classes of (what the label says) x (class density)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import LOG_FLOOR, Array, Params, Stance, draw_categories, safe_log
from bayeslabels.engines.compiled.kernels.discrete import Discrete
from bayeslabels.engines.compiled.kernels.sweep import Kernel
from bayeslabels.engines.compiled.kernels.tiles import Rows, Tiles, lay_out
from bayeslabels.engines.compiled.labels import Labels
from bayeslabels.factors.base import Density
from bayeslabels.factors.items import Items
from bayeslabels.tables.table import Table


@dataclass(frozen=True, eq=False)
class Mixture:
    """The parts of a model, and the three ways to write its parameters.

    - `params`: named arrays in the user's units.
    - a `point`: the logs of all probabilities, then the density's `theta`. Kernels read this.
    - `free` coordinates: a point with logits in place of the logs. Optimisers and NUTS move these.
    """

    labels: Labels
    items: Items
    density: Density
    class_names: pd.Index

    @cached_property
    def concentrations(self) -> Array:
        """The Dirichlet priors of all simplexes, end to end."""
        return np.concatenate([[], *self.labels.concentrations, *self.items.concentrations])

    @cached_property
    def edges(self) -> Array:
        """Where each simplex starts, and the last one ends."""
        return np.cumsum([0, *map(len, self.labels.concentrations + self.items.concentrations)])

    @cached_property
    def owners(self) -> Array:
        """The simplex of each probability."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    @cached_property
    def stored(self) -> Array:
        """The probabilities that have a logit: all but the last of each simplex."""
        return np.delete(np.arange(self.discrete_size), self.edges[1:] - 1)

    @property
    def discrete_size(self) -> int:
        """Number of probabilities."""
        return len(self.owners)

    @property
    def free_size(self) -> int:
        """Number of free coordinates."""
        return self.discrete_size - (len(self.edges) - 1) + self.density.size

    @property
    def free_parameters(self) -> int:
        """Number of parameters that BIC counts."""
        return self.free_size - self.density.size + self.density.free_parameters

    @property
    def statistics_size(self) -> int:
        """Length of a point's statistics."""
        cells = (self.labels.groups + 1) * self.labels.classes
        return 1 + self.discrete_size + cells + self.density.sums

    def dims(self) -> dict[str, tuple[str, ...]]:
        """Name the axes of each parameter."""
        return self.labels.dims() | self.density.dims() | self.items.dims()

    def coords(self) -> dict[str, pd.Index]:
        """Label every axis in use."""
        known = {self.density.class_dim: self.class_names, "label": self.class_names}
        known |= self.labels.coords() | self.density.coords() | self.items.coords()
        used = {dim for dims in self.dims().values() for dim in dims} | {self.density.class_dim}
        return {d: pd.Index(v, tupleize_cols=False) for d, v in known.items() if d in used}

    def kernel(self, tiles: Tiles, stance: Stance, exact: bool = False) -> Kernel:
        """Build the compiled side for some rows."""
        terms = self.labels.terms
        discrete = Discrete(
            edges=self.edges,
            pseudo_counts=self.pseudo_counts(stance),
            cells=terms.groups.astype(np.int64) * self.labels.classes + terms.classes,
            coefficients=terms.coefficients,
            factors=np.ascontiguousarray(terms.factors, np.int64),
            groups=self.labels.groups,
            classes=self.labels.classes,
            first_item=self.labels.size,
        )
        return Kernel(tiles, discrete, self.density.kernel(tiles, stance, exact))

    def pseudo_counts(self, stance: Stance) -> Array:
        """Give the priors' exponents. A concentration below one has no mode, so counts as one."""
        if stance == "sample":
            return self.concentrations
        return np.maximum(self.concentrations - 1, 0) * (stance == "mode")

    def normalise(self, masses: Array) -> Array:
        """Scale masses to sum to one in each simplex, and take logs."""
        if not self.discrete_size:
            return masses
        masses = masses + 1e-300
        return safe_log(masses / np.add.reduceat(masses, self.edges[:-1], -1)[..., self.owners])

    def held_inside(self, point: Array, least: float) -> Array:
        """Raise a point's smallest probabilities, since a climb is slow to leave zero."""
        log_p, theta = np.split(point, [self.discrete_size])
        return np.concatenate([self.normalise(np.maximum(np.exp(log_p), least)), theta])

    def to_free(self, point: Array) -> Array:
        """Turn a point into free coordinates."""
        log_p, last = point[: self.discrete_size], self.edges[1:] - 1
        logits = (log_p - log_p[last][self.owners])[self.stored]
        return np.concatenate([logits, point[self.discrete_size :]])

    def from_free(self, free: Array) -> Array:
        """Turn (..., free) coordinates into points."""
        split = self.free_size - self.density.size
        logits = np.zeros((*free.shape[:-1], self.discrete_size))
        if self.discrete_size:
            logits[..., self.stored] = free[..., :split]
            logits -= np.logaddexp.reduceat(logits, self.edges[:-1], -1)[..., self.owners]
        return np.concatenate([np.maximum(logits, LOG_FLOOR), free[..., split:]], axis=-1)

    def label_probabilities(self, points: Array) -> Array:
        """Take the label mechanism's probabilities from points."""
        return np.exp(points[..., : self.labels.size])

    def unpack(self, points: Array, proportions: Array | None = None) -> Params:
        """Turn (draw, point) values into params."""
        items = np.exp(points[:, self.labels.size : self.discrete_size])
        return (
            self.labels.unpack(self.label_probabilities(points), proportions)
            | self.density.unpack(points[:, self.discrete_size :])
            | self.items.unpack(items)
        )

    def pack(self, params: Params) -> Array:
        """Turn params with a leading draw axis into points."""
        log_p = safe_log(np.concatenate([self.labels.pack(params), self.items.pack(params)], 1))
        return np.ascontiguousarray(np.concatenate([log_p, self.density.pack(params)], axis=1))

    def start(self, table: Table, rng: np.random.Generator | None) -> Array:
        """Give the usual starting point, or a random one."""
        log_p = safe_log(np.concatenate([self.labels.start(rng), self.items.start(table, rng)]))
        return np.concatenate([log_p, self.density.start(rng)])

    def starts(self, table: Table, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield starting points. Given labels, the first takes them at their word."""
        for number in range(count):
            yield self.start(table, None if number == 0 and len(table.classes) else rng)

    def initial_values(self, point: Array) -> Params:
        """Express a point in the PyMC model's free variables."""
        probabilities = np.exp(point[: self.discrete_size])
        return (
            self.labels.initial_values(probabilities[: self.labels.size])
            | self.items.initial_values(probabilities[self.labels.size :])
            | self.density.initial_values(point[self.discrete_size :])
        )

    def on(self, table: Table) -> Mixture:
        """Give the mixture that reads new rows. Only pruned patterns depend on the rows."""
        return self

    def readings(self, table: Table) -> Array | None:
        """Count each row's readings, if any row has several."""
        return self.items.completions(table)

    def read(self, table: Table, rows: Array, which: Array) -> tuple[Array, Array, Array]:
        """Give one reading of each of some rows: standard cells, level codes and label groups."""
        return (
            self.density.cells(table, rows),
            self.items.cells(table, rows, which),
            table.groups[rows],
        )

    def lay_out(self, table: Table) -> Rows:
        """Tile the rows. With categorical columns alone, equal rows become one with a count."""
        if table.numbers:
            return self._tile(table)
        patterns, kind = table.distinct
        rows = self._tile(patterns)
        return Rows(rows.tiles, rows.places[kind])

    def _tile(self, table: Table) -> Rows:
        keys = table.groups.copy()
        for column in table.numbers.values():
            keys[np.isnan(column)] |= 1 << 14

        def read(rows: Array, which: Array) -> tuple[Array, Array, Array]:
            return self.read(table, rows, which)

        return lay_out(read, table.weights, keys, self.readings(table))

    def log_jacobian(self, table: Table) -> Array:
        """Give what takes each row's log-likelihood from standard units to the user's."""
        parts = [self.density.log_jacobian(~np.isnan(table.values(r))) for r in table.chunks()]
        return np.concatenate(parts)

    def observed(self, table: Table) -> Array:
        """Give what the model describes, as (row, column) with NaN in the gaps."""
        codes = table.items()
        return np.concatenate([table.values(), np.where(codes < 0, np.nan, codes)]).T

    def simulate(
        self, table: Table, weights: Array, params: Params, rng: np.random.Generator
    ) -> Array:
        """Draw a replicate of `observed`, from one label table `weights` and one draw's params."""
        classes = draw_categories(weights[table.groups], rng)
        numbers = self.density.simulate(params, classes, rng)
        return np.concatenate([numbers, self.items.simulate(params, classes, rng)], axis=1)

    def log_likelihood(self, table: Table, values: Any, weights: Any, params: Any) -> Any:
        """Give each row's PyTensor log-likelihood, for `values` shaped as `observed`."""
        import pytensor.tensor as pt

        split, seen = len(table.numbers), ~np.isnan(self.observed(table))
        scores = self.density.log_density(values[:, :split], seen[:, :split], params)
        scores += self.items.log_density(values[:, split:], seen[:, split:], params)
        return pt.logsumexp(scores + log_weights(weights)[table.groups], axis=1)


def log_weights(weights: Any) -> Any:
    """Take the PyTensor log of a label table, with a finite gradient at its zeros."""
    import pytensor.tensor as pt

    positive = weights > 0
    return pt.switch(positive, pt.log(pt.switch(positive, weights, 1.0)), -1e30)
