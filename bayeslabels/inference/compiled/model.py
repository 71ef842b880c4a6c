"""A mixture whose factors all have accelerators, and its rows laid out for the kernel."""

from __future__ import annotations

from functools import partial

import numpy as np

from bayeslabels.arrays import LOG_FLOOR, Array, Goal, Params, safe_log
from bayeslabels.data.table import Table
from bayeslabels.factors.base import NoNumbers
from bayeslabels.factors.confusions import Confusions
from bayeslabels.factors.diagonal import Diagonal
from bayeslabels.factors.gaussian import Gaussian
from bayeslabels.factors.logistic import Logistic
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.scores import Scores
from bayeslabels.factors.signs import Probit, Profile
from bayeslabels.factors.skew_t import SkewT
from bayeslabels.inference.compiled import normal, regression, votes
from bayeslabels.inference.compiled.accelerator import Accelerator
from bayeslabels.inference.compiled.kernels.discrete import Discrete
from bayeslabels.inference.compiled.kernels.sweep import Kernel
from bayeslabels.inference.compiled.kernels.tiles import Rows, Tiles, lay_out
from bayeslabels.inference.compiled.labels import SIMPLEXES

ACCELERATORS: dict[type, type[Accelerator]] = {
    NoNumbers: normal.NoColumns,
    Gaussian: normal.GaussianAccelerator,
    SkewT: normal.SkewAccelerator,
    Diagonal: normal.DiagonalAccelerator,
    Logistic: regression.LogisticAccelerator,
    Scores: regression.ScoreAccelerator,
    Probit: regression.ProbitAccelerator,
    Profile: regression.ProfileAccelerator,
    Confusions: votes.VoteAccelerator,
}


def is_accelerated(mixture: Mixture) -> bool:
    """Tell whether the kernel knows a model's likelihood. That of a subclass may differ."""
    known = type(mixture.labels) in SIMPLEXES and type(mixture.density) in ACCELERATORS
    return known and not getattr(mixture.density, "unknown_tails", False)


class CompiledModel:
    """A mixture's accelerators, and the three ways to write its parameters.

    - `params`: named arrays in the user's units.
    - a `point`: the logs of all probabilities, then the density's `theta`. Kernels read this.
    - `free` coordinates: a point with logits in place of the logs. Optimisers and NUTS move these.
    """

    def __init__(self, mixture: Mixture) -> None:
        self.mixture, items, classes = mixture, mixture.items, mixture.labels.classes
        self.labels = SIMPLEXES[type(mixture.labels)](mixture.labels)
        self.density = ACCELERATORS[type(mixture.density)](mixture.density)
        simplexes = [np.full(size, items.concentration) for size in items.sizes] * classes
        simplexes = self.labels.concentrations + simplexes
        self.concentrations = np.concatenate([[], *simplexes])
        self.edges = np.cumsum([0, *map(len, simplexes)])  # where each simplex starts
        self.owners = np.repeat(np.arange(len(simplexes)), np.diff(self.edges))
        self.discrete_size = len(self.owners)
        self.first_item = sum(map(len, self.labels.concentrations))
        self.stored = np.delete(np.arange(self.discrete_size), self.edges[1:] - 1)  # have a logit
        self.free_size = len(self.stored) + sum(self.density.blocks)
        cells = (mixture.labels.groups + 1) * classes
        self.statistics_size = 1 + self.discrete_size + cells + self.density.sums

    def on(self, table: Table) -> CompiledModel:
        """Give the model that reads other rows."""
        mixture = self.mixture.on(table)
        return self if mixture is self.mixture else CompiledModel(mixture)

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> Kernel:
        """Build the compiled side for some rows. A concentration below one has no mode."""
        labels, terms = self.mixture.labels, self.labels.terms
        exponents = np.maximum(self.concentrations - 1, 0) * (goal == "mode")
        discrete = Discrete(
            edges=self.edges,
            pseudo_counts=self.concentrations if goal == "posterior" else exponents,
            cells=terms.groups.astype(np.int64) * labels.classes + terms.classes,
            coefficients=terms.coefficients,
            factors=np.ascontiguousarray(terms.factors, np.int64),
            groups=labels.groups,
            classes=labels.classes,
            first_item=self.first_item,
        )
        return Kernel(tiles, discrete, self.density.kernel(tiles, goal, exact))

    def normalise(self, masses: Array) -> Array:
        """Scale masses to sum to one in each simplex, and take logs."""
        if not self.discrete_size:
            return masses
        masses = masses + 1e-300
        return safe_log(masses / np.add.reduceat(masses, self.edges[:-1], -1)[..., self.owners])

    def held_inside(self, point: Array, least: float) -> Array:
        """Raise a point's smallest probabilities, since an optimiser is slow to leave zero."""
        log_p, theta = np.split(point, [self.discrete_size])
        return np.concatenate([self.normalise(np.maximum(np.exp(log_p), least)), theta])

    def to_free(self, point: Array) -> Array:
        """Turn a point into free coordinates."""
        log_p, last = point[: self.discrete_size], self.edges[1:] - 1
        logits = (log_p - log_p[last][self.owners])[self.stored]
        return np.concatenate([logits, point[self.discrete_size :]])

    def from_free(self, free: Array) -> Array:
        """Turn (..., free) coordinates into points."""
        split, logits = len(self.stored), np.zeros((*free.shape[:-1], self.discrete_size))
        if self.discrete_size:
            logits[..., self.stored] = free[..., :split]
            logits -= np.logaddexp.reduceat(logits, self.edges[:-1], -1)[..., self.owners]
        return np.concatenate([np.maximum(logits, LOG_FLOOR), free[..., split:]], axis=-1)

    def unpack(self, points: Array) -> Params:
        """Turn (draw, point) values into params."""
        labels, levels, theta = np.split(points, [self.first_item, self.discrete_size], axis=1)
        params, items = self.labels.unpack(np.exp(labels)), self.mixture.items
        if items.levels:
            params |= items.unflatten(np.exp(levels).reshape(len(points), items.classes, -1))
        params |= self.mixture.from_density(self.density.unpack(theta))
        return self.mixture.complete(params)

    def pack(self, params: Params) -> Array:
        """Undo `unpack`."""
        probabilities, items = self.labels.pack(params), self.mixture.items
        if items.levels:
            levels = items.flatten(params).reshape(len(probabilities), -1)
            probabilities = np.concatenate([probabilities, levels], axis=1)
        theta = self.density.pack(self.mixture.for_density(params))
        points = np.concatenate([safe_log(probabilities), theta], axis=1)
        return np.ascontiguousarray(points)

    def lay_out(self, table: Table) -> Rows:
        """Tile the rows. With categorical columns alone, equal rows become one with a count."""
        table, kind = (table, slice(None)) if table.numbers else table.distinct
        keys = table.groups
        described = {table.features[column] for column in self.mixture.density_columns(table)}
        for name in described.intersection(table.gapped):
            keys = keys - np.isnan(table.numbers[name]) * (self.mixture.labels.groups + 1)
        counts = self.mixture.count_candidates(table)
        fixed = self.mixture.fixed_terms(table)
        rows = lay_out(partial(self.read, table), table.weights, keys, counts, fixed)
        return Rows(rows.tiles, rows.row_slots[kind])

    def read(self, table: Table, rows: Array, which: Array) -> tuple[Array, Array, Array]:
        """Give one candidate of each of some rows, in the kernel's units."""
        numbers, codes, groups = self.mixture.read(table, rows, which)
        return self.density.standardise(numbers), codes, groups

    def log_jacobian(self, table: Table) -> Array:
        """Give what takes each row's log-likelihood from the kernel's units to the user's."""
        columns = self.mixture.density_columns(table)
        if not table.gapped:
            seen = np.ones((len(columns), 1), bool)
            return np.full(len(table), self.density.log_jacobian(seen)[0])
        masks = (~np.isnan(table.values(rows)[columns]) for rows in table.chunks())
        return np.concatenate([self.density.log_jacobian(seen) for seen in masks])
