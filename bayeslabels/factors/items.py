"""Categorical columns, independent within a class: the first-order Bahadur model.

    P(item i takes level l | class j) = item_probabilities[j, i, l]

An *item* is a categorical column. Every mixture has this factor beside the density of its numeric
columns. A missing cell drops out of the product.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, draw_categories
from bayeslabels.data.table import Table
from bayeslabels.factors.base import DensityFactor
from bayeslabels.factors.simplex import add_simplex, concentration
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, number

# A random start multiplies each count by a Gamma draw.
START_SHAPE_WITH_LABELS = 4.0  # stays near the labels' frequencies
START_SHAPE_WITHOUT_LABELS = 1.0  # wide, as nothing else tells the classes apart
MIN_START_MULTIPLIER = 0.05  # EM is slow to leave a probability that starts near zero


class Items(DensityFactor):
    """The categorical part of a model, which may be empty.

    Its probabilities lie flat as (class, level), with the levels of all items end to end. Users
    see (class, item, level) over all level names, with zero where an item lacks a level.

    Attributes
    ----------
    sizes, offsets : (item,) arrays
        Each item's number of levels, and the flat index of its first.
    owners : (level,) array
        The item that each flat level belongs to.
    places : (level,) array
        Each flat level's index in `level_names`.
    level_names : Index
        The distinct names among all items' levels.
    """

    def __init__(self, levels: Mapping[Hashable, pd.Index], classes: int, priors: Priors) -> None:
        self.levels = levels
        self.classes = classes
        self.prior = priors.items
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
        """Add one Dirichlet variable for each batch of items with equally many levels."""
        if not self.levels:
            return {}
        model = pm.modelcontext(None)
        prior = concentration("items", self.prior)
        item_names = list(self.levels)

        flat = pt.ones((self.classes, len(self.owners)))  # an item with one level keeps this
        for size, indices in self.batches().items():
            item_dim = f"item_of_{size}"
            level_dim = f"level_of_{size}"
            names = [item_names[item] for item in self.owners[indices[:, 0]]]
            model.add_coords({item_dim: names, level_dim: range(size)})
            batch = add_simplex(f"items_with_{size}_levels", prior, ("class", item_dim, level_dim))
            flat = flat[:, indices.ravel()].set(batch.reshape((self.classes, -1)))
        return self.add_derived(self.unflatten(flat))

    def log_terms(self, values: Any, params: Params) -> Any:
        if not self.levels:
            return 0.0
        level_codes = np.arange(len(self.owners)) - self.offsets[self.owners]
        indicators = pt.eq(values[:, self.owners], level_codes)
        return indicators @ pt.log(self.flatten(params)).T

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        codes = np.empty((len(classes), len(self.sizes)))
        for item in range(len(self.sizes)):
            probabilities = self.flatten(params)[:, self.owners == item]
            codes[:, item] = draw_categories(probabilities[classes], rng)
        return codes

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        """Start from the labelled rows' smoothed frequencies, perturbed if there is an `rng`."""
        if not self.levels:
            return {}
        has_labels = len(table.classes) > 0

        # A missing label or cell has the code -1, so it is counted in a last row or column.
        counts = np.ones((self.classes + 1, len(self.owners) + 1))
        if has_labels:
            for rows in table.chunks():
                codes = self.flat_codes(table, rows)
                weights = np.tile(table.weights[rows], (len(codes), 1))
                np.add.at(counts, (table.labels[rows], codes), weights)
        counts = counts[:-1, :-1]

        if rng is not None:
            shape = START_SHAPE_WITH_LABELS if has_labels else START_SHAPE_WITHOUT_LABELS
            counts *= rng.gamma(shape, size=counts.shape) + MIN_START_MULTIPLIER

        totals = np.add.reduceat(counts, self.offsets, axis=1)
        return self.unflatten(counts / totals[:, self.owners])

    def free_values(self, params: Params) -> Params:
        return {
            f"items_with_{size}_levels": self.flatten(params)[..., indices]
            for size, indices in self.batches().items()
        }

    def batches(self) -> dict[int, Array]:
        """Map each number of levels above one to its items' (item, level) flat indices."""
        return {
            size: self.offsets[self.sizes == size, None] + np.arange(size)
            for size in np.unique(self.sizes[self.sizes > 1])
        }

    def flatten(self, params: Params) -> Any:
        """Return the flat (..., class, level) probabilities."""
        return params["item_probabilities"][..., self.owners, self.places]

    def unflatten(self, flat: Any) -> Params:
        """Lay flat probabilities out as the (..., class, item, level) parameter that users see."""
        flat_indices = np.full((len(self.levels), len(self.level_names)), -1)
        flat_indices[self.owners, self.places] = np.arange(len(self.owners))
        has_level = flat_indices >= 0
        return {"item_probabilities": flat[..., flat_indices] * has_level}

    def completions(self, table: Table) -> Array | None:
        """Count the ways to fill each row's gaps, for a model that must list them.

        This one need not, since its gaps drop out. So it returns None.
        """
        return None

    def flat_codes(self, table: Table, rows: Array | slice, which: Array | int = 0) -> Array:
        """Return the flat indices of some rows' levels as (item, row), with -1 in the gaps.

        `which` picks among a row's `completions`, in a model that has them.
        """
        codes = table.items(rows)[: len(self.sizes)]
        return np.where(codes < 0, -1, codes + self.offsets[:, None])
