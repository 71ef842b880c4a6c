"""Categorical columns, independent within a class: the first-order Bahadur model.

    P(item i takes level l | class j) = item_probabilities[j, i, l]

A missing cell drops out of the product.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, draw_categories
from bayeslabels.tables.table import Table


class Items:
    """The categorical part of a model, which may be empty.

    Its probabilities lie flat as (class, level), with the levels of all items end to end. Users
    see (class, item, level) over all level names, with zero where an item lacks a level.
    """

    def __init__(
        self, levels: Mapping[Hashable, pd.Index], classes: int, concentration: float
    ) -> None:
        self.levels, self.classes, self.concentration = levels, classes, concentration
        self.sizes = np.array([len(own) for own in levels.values()], int)
        self.offsets = np.cumsum(self.sizes) - self.sizes
        self.owners = np.repeat(np.arange(len(levels)), self.sizes)
        names = [name for own in levels.values() for name in own]
        if len({type(name) for name in names}) > 1:
            names = [str(name) for name in names]
        self.places, self.level_names = pd.factorize(pd.Index(names))
        self.concentrations = [np.full(size, float(concentration)) for size in self.sizes] * classes
        self.size = classes * len(self.owners)

    def completions(self, table: Table) -> Array | None:
        """Count each row's readings, where a gap is summed out by listing its values."""
        return None

    def cells(self, table: Table, rows: Array | slice, which: Array | int = 0) -> Array:
        """Give what the kernel reads of some rows, as (item, row)."""
        codes = table.items(rows)[: len(self.sizes)]
        return np.where(codes < 0, -1, codes + self.offsets[:, None])

    def normalise(self, counts: Array) -> Array:
        """Turn (class, level) counts into flat probabilities."""
        totals = np.add.reduceat(counts, self.offsets, axis=1) if self.size else counts
        return (counts / totals[:, self.owners]).ravel()

    def start(self, table: Table, rng: np.random.Generator | None) -> Array:
        """Start from the labelled rows' smoothed frequencies, and from chance if asked."""
        counts = np.ones((self.classes + 1, len(self.owners) + 1))  # the last of each is for gaps
        for rows in table.chunks() if self.size and len(table.classes) else ():
            codes = self.cells(table, rows)
            np.add.at(
                counts, (table.labels[rows], codes), np.tile(table.weights[rows], (len(codes), 1))
            )
        counts = counts[:-1, :-1]
        if rng is not None:
            counts *= rng.gamma(4.0 if len(table.classes) else 1.0, size=counts.shape) + 0.05
        return self.normalise(counts)

    def unpack(self, probabilities: Array) -> Params:
        """Name the probabilities."""
        if not self.size:
            return {}
        lead = (*probabilities.shape[:-1], self.classes)
        padded = np.zeros((*lead, len(self.levels), len(self.level_names)))
        padded[..., self.owners, self.places] = probabilities.reshape(*lead, -1)
        return {"item_probabilities": padded}

    def pack(self, params: Params) -> Array:
        """Undo `unpack`, as (draw, size)."""
        if not self.size:
            return np.zeros((len(next(iter(params.values()))), 0))
        return params["item_probabilities"][..., self.owners, self.places].reshape(-1, self.size)

    def dims(self) -> dict[str, tuple[str, ...]]:
        """Name the axes of each parameter."""
        return {"item_probabilities": ("class", "item", "level")} if self.size else {}

    def coords(self) -> dict[str, Any]:
        """Label the items' own axes."""
        return {"item": list(self.levels), "level": self.level_names} if self.size else {}

    def batches(self) -> dict[str, Array]:
        """Group items with equally many levels: a variable's name, and its (item, level) places."""
        return {
            f"items_with_{size}_levels": self.offsets[self.sizes == size, None] + np.arange(size)
            for size in np.unique(self.sizes[self.sizes > 1])
        }

    def add_levels(self, least: float) -> Any:
        """Add the Dirichlet priors to a PyMC model, and return (class, level) probabilities."""
        import pymc as pm
        import pytensor.tensor as pt

        flat = pt.ones((self.classes, len(self.owners)))
        for name, places in self.batches().items():
            prior = np.full((self.classes, *places.shape), max(self.concentration, least))
            flat = flat[:, places.ravel()].set(
                pm.Dirichlet(name, prior).reshape((self.classes, -1))
            )
        return flat

    def to_pymc(self, least: float) -> dict[str, Any]:
        """Add the priors to the model, and return the tensors that `log_density` needs."""
        import pymc as pm
        import pytensor.tensor as pt

        if not self.size:
            return {}
        padded = pt.zeros((self.classes, len(self.levels), len(self.level_names)))
        padded = padded[:, self.owners, self.places].set(self.add_levels(least))
        name = "item_probabilities"
        return {name: pm.Deterministic(name, padded, dims=self.dims()[name])}

    def initial_values(self, probabilities: Array) -> Params:
        """Express a start in the PyMC model's free variables."""
        flat = probabilities.reshape(self.classes, -1)
        return {name: flat[:, places] for name, places in self.batches().items()}

    def log_density(self, codes: Any, seen: Array, params: dict[str, Any]) -> Any:
        """Give the PyTensor log density (row, class) of (row, item) codes."""
        import pytensor.tensor as pt

        if not self.size:
            return 0.0
        log_p = pt.log(params["item_probabilities"][:, self.owners, self.places])
        own_level = np.arange(len(self.owners)) - self.offsets[self.owners]
        return (
            pt.eq(codes[:, self.owners], own_level) * seen[:, self.owners].astype(float)
        ) @ log_p.T

    def simulate(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        """Draw (row, item) codes for rows of known class."""
        codes = np.empty((len(classes), len(self.sizes)), int)
        for item in range(len(self.sizes)):
            own = params["item_probabilities"][:, item, self.places[self.owners == item]]
            codes[:, item] = draw_categories(own[classes], rng)
        return codes
