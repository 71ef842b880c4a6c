"""A mixture whose factors all have accelerators, and its rows laid out for the kernel.

`CompiledModel` is the bridge between the factors, which state a model, and the kernels, which
compute it. It holds no rows. To give a new density a kernel, add its accelerator to `ACCELERATORS`.
"""

from __future__ import annotations

from functools import partial
from typing import Any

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
from bayeslabels.inference.compiled.labels import SIMPLEXES, Simplexes
from bayeslabels.inference.compiled.row_terms import RowAccelerator
from bayeslabels.inference.objective import GRADIENT_ASCENT
from bayeslabels.lazy import pt

MIN_MASS = 1e-300  # added before normalising, so that a simplex without any mass becomes uniform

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
    """Tell whether the kernels can compute a mixture's likelihood.

    A subclass of a known factor does not count, since its likelihood may differ.
    """
    known = type(mixture.labels) in SIMPLEXES and type(mixture.density) in ACCELERATORS
    return known and not getattr(mixture.density, "unknown_tails", False)


class CompiledModel:
    """A mixture's accelerators, and the three ways to write its parameters.

    - `params`: named arrays in the user's units.
    - a `point`: the logs of all probabilities, then the `theta` of any terms by row and that of the
      density. Kernels read this.
    - `free` coordinates: a point with logits in place of the logs. Optimisers and NUTS move these.

    The probabilities are simplexes, end to end: the label factor's, and then for each class one
    for each categorical column.

    Attributes
    ----------
    labels, by_row, density
        The label factor's `Simplexes`, which are its usual ones unless others are given, then its
        `RowAccelerator`, and the density's `Accelerator`.
    concentrations : (probability,) array
        The Dirichlet priors.
    edges : (simplex + 1,) array
        The index at which each simplex starts, and then that at which the last one ends.
    simplex_of : (probability,) array
        The simplex that each probability belongs to.
    stored : array
        The indices of the probabilities that have a logit: all but the last of each simplex.
    first_item : int
        The index of the first probability of a categorical column.
    discrete_size, free_size, statistics_size : int
        The numbers of probabilities, of free coordinates, and of one point's statistics, whose
        layout `kernels.sweep` describes.
    """

    def __init__(self, mixture: Mixture, labels: Simplexes | None = None) -> None:
        self.mixture = mixture
        self.labels = labels or SIMPLEXES[type(mixture.labels)](mixture.labels)
        self.by_row = RowAccelerator(mixture.labels)
        self.density = ACCELERATORS[type(mixture.density)](mixture.density)

        classes = mixture.labels.classes
        items = mixture.items
        item_simplexes = [np.full(size, items.concentration) for size in items.sizes] * classes
        simplexes = self.labels.concentrations + item_simplexes
        self.concentrations = np.concatenate([[], *simplexes])
        self.edges = np.cumsum([0, *map(len, simplexes)])
        self.simplex_of = np.repeat(np.arange(len(simplexes)), np.diff(self.edges))
        self.first_item = sum(map(len, self.labels.concentrations))

        self.discrete_size = len(self.simplex_of)
        self.stored = np.delete(np.arange(self.discrete_size), self.edges[1:] - 1)
        self.free_size = len(self.stored) + self.by_row.size + sum(self.density.blocks)
        n_cells = (mixture.labels.groups + 1) * classes
        n_sums = self.by_row.size + self.density.sums
        self.statistics_size = 1 + self.discrete_size + n_cells + n_sums

    def on(self, table: Table) -> CompiledModel:
        """Give the model that reads other rows. It is this one, unless the factors must change."""
        mixture = self.mixture.on(table)
        return self if mixture is self.mixture else CompiledModel(mixture)

    def algorithm_for(self, goal: Goal) -> str:
        """Name the algorithm that maximises a goal's objective. Terms by row have no M-step."""
        return GRADIENT_ASCENT if self.by_row.size else self.density.algorithm_for(goal)

    def pseudo_counts(self, goal: Goal) -> Array:
        """Give the exponent that the prior puts on each probability, in a goal's objective."""
        if goal == "posterior":  # the logits' Jacobian adds one to each
            return self.concentrations
        if goal == "mode":  # a concentration below one has no mode, so it counts as one
            return np.maximum(self.concentrations - 1, 0)
        return np.zeros_like(self.concentrations)

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> Kernel:
        """Build what compiled code reads. `exact` is as in `Accelerator.kernel`."""
        labels = self.mixture.labels
        terms = self.labels.terms
        discrete = Discrete(
            edges=self.edges,
            pseudo_counts=self.pseudo_counts(goal),
            cells=terms.groups.astype(np.int64) * labels.classes + terms.classes,
            coefficients=terms.coefficients,
            factors=np.ascontiguousarray(terms.factors, np.int64),
            groups=labels.groups,
            classes=labels.classes,
            first_item=self.first_item,
        )
        density = self.density.kernel(tiles, goal, exact)
        return Kernel(tiles, discrete, density, self.by_row.kernel(goal))

    def normalise(self, masses: Array) -> Array:
        """Scale (..., probability) masses to sum to one in each simplex, and take logs."""
        if self.discrete_size == 0:
            return masses
        masses = masses + MIN_MASS
        totals = np.add.reduceat(masses, self.edges[:-1], axis=-1)
        return safe_log(masses / totals[..., self.simplex_of])

    def off_boundary(self, point: Array, min_probability: float) -> Array:
        """Raise a point's smallest probabilities, since an optimiser is slow to leave zero."""
        log_p, theta = np.split(point, [self.discrete_size])
        raised = np.maximum(np.exp(log_p), min_probability)
        return np.concatenate([self.normalise(raised), theta])

    def to_free(self, point: Array) -> Array:
        """Turn a point into free coordinates."""
        log_p = point[: self.discrete_size]
        theta = point[self.discrete_size :]
        last_of_each = log_p[self.edges[1:] - 1]
        logits = log_p - last_of_each[self.simplex_of]
        return np.concatenate([logits[self.stored], theta])

    def from_free(self, free: Array) -> Array:
        """Turn (..., free) coordinates into points."""
        n_logits = len(self.stored)
        log_p = np.zeros((*free.shape[:-1], self.discrete_size))
        if self.discrete_size:
            log_p[..., self.stored] = free[..., :n_logits]
            log_totals = np.logaddexp.reduceat(log_p, self.edges[:-1], axis=-1)
            log_p -= log_totals[..., self.simplex_of]
        return np.concatenate([np.maximum(log_p, LOG_FLOOR), free[..., n_logits:]], axis=-1)

    def unpack(self, points: Array) -> Params:
        """Turn (draw, point) values into params."""
        edges = [self.first_item, self.discrete_size, self.discrete_size + self.by_row.size]
        label_log_p, item_log_p, row_theta, theta = np.split(points, edges, axis=1)

        params = self.labels.unpack(np.exp(label_log_p)) | self.by_row.unpack(row_theta)
        items = self.mixture.items
        if items.levels:
            params |= items.unflatten(np.exp(item_log_p).reshape(len(points), items.classes, -1))
        params |= self.mixture.from_density(self.density.unpack(theta))
        return self.mixture.complete(params)

    def pack(self, params: Params) -> Array:
        """Turn params into (draw, point) values."""
        probabilities = self.labels.pack(params)
        items = self.mixture.items
        if items.levels:
            item_probabilities = items.flatten(params).reshape(len(probabilities), -1)
            probabilities = np.concatenate([probabilities, item_probabilities], axis=1)

        theta = self.density.pack(self.mixture.for_density(params))
        points = np.concatenate([safe_log(probabilities), self.by_row.pack(params), theta], axis=1)
        return np.ascontiguousarray(points)

    def point_graph(self, variables: Params) -> list[Any]:
        """Write a point, but for the label factor's probabilities, in terms of PyMC variables.

        `variables` are the PyMC model's, by name. The point is the pieces, flattened, end to end.
        """
        items = self.mixture.items
        pieces = [pt.log(items.flatten(variables))] if items.levels else []
        pieces += self.by_row.theta_graph(variables)
        return pieces + self.density.theta_graph(self.mixture.for_density(variables))

    def sort_keys(self, table: Table) -> Array:
        """Give keys that sort rows by falling number of gaps, and then by label group."""
        modelled = {table.features[column] for column in self.mixture.density_columns(table)}
        gap_step = self.mixture.labels.groups + 1  # more than any two groups differ by

        keys = table.groups
        for name in modelled.intersection(table.gapped):
            keys = keys - np.where(np.isnan(table.numbers[name]), gap_step, 0)
        return keys

    def lay_out(self, table: Table) -> Rows:
        """Copy the rows into tiles. With categorical columns alone, equal rows become one."""
        distinct_row: Array | slice = slice(None)
        if not table.numbers:
            table, distinct_row = table.distinct

        rows = lay_out(
            partial(self.read, table),
            table.weights,
            keys=self.sort_keys(table),
            candidates=self.mixture.count_candidates(table),
            fixed=self.mixture.fixed_terms(table),
            design=self.by_row.design(table),
        )
        return Rows(rows.tiles, rows.row_slots[distinct_row])

    def read(self, table: Table, rows: Array, candidates: Array) -> tuple[Array, Array, Array]:
        """Give the numbers, codes and group of one candidate of each row, in the kernel's units."""
        numbers, codes, groups = self.mixture.read(table, rows, candidates)
        return self.density.standardise(numbers), codes, groups

    def log_jacobian(self, table: Table) -> Array:
        """Give what takes each row's log-likelihood from the kernel's units to the user's."""
        columns = self.mixture.density_columns(table)
        if not table.gapped:
            complete_row = np.ones((len(columns), 1), bool)
            return np.full(len(table), self.density.log_jacobian(complete_row)[0])

        masks = (~np.isnan(table.values(rows)[columns]) for rows in table.chunks())
        return np.concatenate([self.density.log_jacobian(observed) for observed in masks])
