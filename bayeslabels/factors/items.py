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
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Density
from bayeslabels.factors.simplex import add_shares, concentration
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, number


class Items(Density):
    """The categorical part of a model, which may be empty.

    Its probabilities lie flat as (class, level), with the levels of all items end to end. Users
    see (class, item, level) over all level names, with zero where an item lacks a level.
    """

    def __init__(self, levels: Mapping[Hashable, pd.Index], classes: int, priors: Priors) -> None:
        self.levels, self.classes, self.prior = levels, classes, priors.items
        self.concentration = float(number(priors, "items"))
        self.sizes = np.array([len(names) for names in levels.values()], int)
        self.offsets = np.cumsum(self.sizes) - self.sizes
        self.owners = np.repeat(np.arange(len(levels)), self.sizes)
        names = [name for item in levels.values() for name in item]
        if len({type(name) for name in names}) > 1:
            names = [str(name) for name in names]
        self.places, self.level_names = pd.factorize(pd.Index(names))
        self.dims = {"item_probabilities": ("class", "item", "level")} if levels else {}
        self.coords = {"item": list(levels), "level": self.level_names}

    def add_priors(self) -> Params:
        if not self.levels:
            return {}
        model, prior = pm.modelcontext(None), concentration("items", self.prior)
        flat = pt.ones((self.classes, len(self.owners)))
        for size, places in self.batches().items():
            dims = ("class", f"item_of_{size}", f"level_of_{size}")
            names = [list(self.levels)[item] for item in self.owners[places[:, 0]]]
            model.add_coords({dims[1]: names, dims[2]: range(size)})
            batch = add_shares(f"items_with_{size}_levels", prior, dims)
            flat = flat[:, places.ravel()].set(batch.reshape((self.classes, -1)))
        return self.add_derived(self.unflatten(flat))

    def log_terms(self, values: Any, params: Params) -> Any:
        if not self.levels:
            return 0.0
        chosen = pt.eq(
            values[:, self.owners], np.arange(len(self.owners)) - self.offsets[self.owners]
        )
        return chosen @ pt.log(self.flatten(params)).T

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        codes = np.empty((len(classes), len(self.sizes)))
        for item in range(len(self.sizes)):
            chances = self.flatten(params)[:, self.owners == item]
            codes[:, item] = draw_categories(chances[classes], rng)
        return codes

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        """Start from the labelled rows' smoothed frequencies, and from chance if asked."""
        if not self.levels:
            return {}
        counts = np.ones((self.classes + 1, len(self.owners) + 1))  # the last of each is for gaps
        for rows in table.chunks() if len(table.classes) else ():
            codes = self.flat_codes(table, rows)
            weights = np.tile(table.weights[rows], (len(codes), 1))
            np.add.at(counts, (table.labels[rows], codes), weights)
        counts = counts[:-1, :-1]
        if rng is not None:
            counts *= rng.gamma(4.0 if len(table.classes) else 1.0, size=counts.shape) + 0.05
        totals = np.add.reduceat(counts, self.offsets, axis=1)
        return self.unflatten(counts / totals[:, self.owners])

    def free_values(self, params: Params) -> Params:
        batches = self.batches().items()
        return {f"items_with_{n}_levels": self.flatten(params)[..., at] for n, at in batches}

    def batches(self) -> dict[int, Array]:
        """Group items with equally many levels: that number, and the (item, level) flat places."""
        return {
            size: self.offsets[self.sizes == size, None] + np.arange(size)
            for size in np.unique(self.sizes[self.sizes > 1])
        }

    def flatten(self, params: Params) -> Any:
        """Give the flat (..., class, level) probabilities."""
        return params["item_probabilities"][..., self.owners, self.places]

    def unflatten(self, flat: Any) -> Params:
        """Undo `flatten`."""
        slots = np.zeros((len(self.levels), len(self.level_names)), int)
        slots[self.owners, self.places] = 1 + np.arange(len(self.owners))
        return {"item_probabilities": flat[..., slots - 1] * (slots > 0)}

    def completions(self, table: Table) -> Array | None:
        """Count each row's candidates, where a gap is summed out by listing its values."""
        return None

    def flat_codes(self, table: Table, rows: Array | slice, which: Array | int = 0) -> Array:
        """Give the flat places of some rows' levels as (item, row), with -1 in the gaps."""
        codes = table.items(rows)[: len(self.sizes)]
        return np.where(codes < 0, -1, codes + self.offsets[:, None])
