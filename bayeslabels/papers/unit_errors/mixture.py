"""A mixture of mixtures: each row has a candidate for each unit error pattern that it may have."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Dims, Params, concatenate, draw_categories, select
from bayeslabels.data.table import Table
from bayeslabels.factors.balance import Balance
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.patterns import Patterns
from bayeslabels.factors.skew_t import SkewT
from bayeslabels.factors.totals import Totals
from bayeslabels.lazy import pm, pt
from bayeslabels.papers.unit_errors.kmeans import KMeans, prune

WHOLE_DIMS = {"part": "feature", "other_part": "other_feature"}
"""The axes of a density that leaves out the totals, and those that a result has in their place."""
KMEANS_STEPS = 15  # a start need not converge


@dataclass(frozen=True, eq=False)
class ShiftedMixture(Mixture):
    """The factors of unit errors. The table holds logs, so an error is a known shift.

    Attributes
    ----------
    kmeans : KMeans
        A rough first fit, which scales the priors, starts EM and prunes the patterns.
    pruned : (row, candidate) array or None
        The patterns that each row may take, padded with -1. None means all of them.
    balance : Balance or None
        The rules that the true values obey.
    totals : Totals or None
        The columns that the density leaves out, since sums determine them.
    """

    labels: Patterns
    density: Any
    kmeans: KMeans
    pruned: Array | None
    balance: Balance | None
    totals: Totals | None

    @cached_property
    def shifts(self) -> Array:
        """Each pattern's (group, column) shift."""
        return self.labels.factors.shifts(self.labels.states)

    @property
    def parts(self) -> Array | slice:
        """Where the density's columns are among the features."""
        return slice(None)

    def log_terms(self, values: Any, params: Params) -> Any:
        """Give the (row, candidate, component) log densities of the logs, moved back."""
        cleaned = values[:, None] - pt.as_tensor(self.shifts)[params["patterns"]]
        cleaned = cleaned[..., self.parts].reshape((-1, self.density.width))
        terms = self.density.log_terms(cleaned, self.for_density(params))
        terms = terms.reshape((values.shape[0], -1, self.labels.classes))
        return terms if self.balance is None else terms + params["rule_terms"][..., None]

    def draw(self, params: Params, weights: Array, rng: np.random.Generator) -> Array:
        """Draw from all patterns, and not only from the candidates that a row's values left."""
        components = draw_categories(np.tile(params["component_weights"], (len(weights), 1)), rng)
        shifts = self.labels.factors.shifts(self.labels.draw(params, len(weights), rng))
        return self.draw_clean(params, components, rng) + shifts

    def draw_clean(self, params: Params, components: Array, rng: np.random.Generator) -> Array:
        """Draw the error-free (row, column) logs of rows whose components are known."""
        return self.density.draw(params, components, rng)

    def candidates(self, table: Table) -> Array:
        if self.pruned is None:
            return np.broadcast_to(np.arange(self.labels.groups), (len(table), self.labels.groups))
        return self.pruned

    def count_candidates(self, table: Table) -> Array:
        if self.pruned is None:
            return np.full(len(table), self.labels.groups)
        return (self.pruned >= 0).sum(axis=1)

    def by_row(self, table: Table) -> Params:
        by_row = {"patterns": self.candidates(table).astype(np.int64)}
        rule_terms = self.fixed_terms(table)
        if rule_terms is not None:
            by_row["rule_terms"] = rule_terms
        return by_row

    def density_values(self, table: Table) -> Array:
        cleaned = table.values().T[:, None] - self.shifts[self.candidates(table)]
        return cleaned[..., self.parts].reshape(-1, self.density.width)

    def fixed_terms(self, table: Table) -> Array | None:
        if self.balance is None:
            return None
        factors = np.exp(self.shifts)
        return self.balance.log_terms(table, factors, self.candidates(table), self.totals)

    def read(self, table: Table, rows: Array, which: Array) -> tuple[Array, Array, Array]:
        groups = self.candidates(table)[rows, which]
        cleaned = table.values(rows) - self.shifts[groups].T
        return cleaned[self.parts], table.items(rows), groups

    def on(self, table: Table) -> Self:
        if self.pruned is None:
            return self
        states, pruned = prune(table.values().T, self.labels.factors, self.kmeans)
        return replace(self, labels=self.labels.over(states), pruned=pruned)

    def starts(self, table: Table, count: int, rng: np.random.Generator) -> Params:
        """Give starts that differ in the density. One Gaussian has a single sensible start."""
        if self.labels.classes == 1 and not isinstance(self.density, SkewT):
            count = 1
        if self.density.is_normal:
            densities = self.normal_starts(count, rng)
        elif self.labels.classes == 1:
            densities = [{}]  # where PyMC would start it
        else:
            densities = [self.density.prior_draw(rng) for _ in range(count)]
        patterns = self.labels.start(table, None)
        return concatenate([select(patterns | density, None) for density in densities])

    def normal_starts(self, count: int, rng: np.random.Generator) -> list[Params]:
        """Give the paper's start, and then by turns nested components and other k-means runs."""
        density = self.density
        scaling = density.scaling
        within = density.moments.within
        n_components = self.labels.classes
        rows = np.nan_to_num(scaling.apply(self.kmeans.cleaned.T[self.parts]).T)
        directions = tail_directions(rows, within) * scaling.scale

        starts = []
        for number in range(count):
            if number % 2 == 0:
                means, covariances = clusters(rows, n_components, within, rng)
            else:  # the shape of heavy tails, which k-means never proposes
                means = 0.3 * rows[rng.integers(len(rows), size=n_components)]
                covariances = np.geomspace(0.2, 3, n_components)[:, None, None] * within
            if density.shared:
                covariances = covariances.mean(axis=0)
            start = {
                "means": scaling.centre + scaling.scale * means,
                "covariance": density.units * covariances,
            }
            if isinstance(density, SkewT):
                start = density.skewed(start, directions[number % len(directions)])
            starts.append(self.from_density(start))
        return starts


@dataclass(frozen=True, eq=False)
class MixtureOfParts(ShiftedMixture):
    """The mixture of a table with totals. Its density describes only the other columns.

    A result still has a mean and a covariance for every feature. Those of the totals are derived.
    """

    totals: Totals

    @property
    def parts(self) -> Array:
        return self.totals.parts

    @cached_property
    def dims(self) -> Dims:
        every = {name: dims for factor in self.factors for name, dims in factor.dims.items()}
        return {name: tuple(WHOLE_DIMS.get(d, d) for d in dims) for name, dims in every.items()}

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        features = pd.Index(self.labels.factors.names, tupleize_cols=False)
        return dict.fromkeys(WHOLE_DIMS.values(), features) | super().coords

    def model_coords(self, table: Table) -> dict[str, Any]:
        return super().model_coords(table) | self.density.coords

    def add_priors(self) -> Params:
        params = self.totals.extend(self.density.add_priors())
        for name in self.density.dims:
            if name not in pm.modelcontext(None):
                params[name] = pm.Deterministic(name, params[name], dims=self.dims[name])
        return params

    def density_columns(self, table: Table) -> Array:
        return self.parts

    def for_density(self, params: Params) -> Params:
        return self.totals.restrict(params)

    def from_density(self, params: Params) -> Params:
        return self.totals.extend(params)

    def draw_clean(self, params: Params, components: Array, rng: np.random.Generator) -> Array:
        return self.totals.draw(self.density.draw(self.for_density(params), components, rng), rng)

    def free_values(self, params: Params) -> Params:
        free = self.density.free_values(self.for_density(params))
        return params | self.labels.free_values(params) | free


def tail_directions(rows: Array, within: Array) -> Array:
    """Give the direction of the rows' third moment, and both ways along their longest axis.

    The last two matter where wrong rows, taken for clean, hide the skew.
    """
    distances = (rows @ np.linalg.inv(within) * rows).sum(axis=1)
    longest = np.linalg.eigh(within)[1][:, -1]
    return np.array([distances @ rows + 1e-9 * longest, longest, -longest])


def clusters(
    rows: Array, count: int, within: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give the means and covariances of k-means clusters, each drawn a little toward `within`."""
    means = rows[rng.choice(len(rows), count, replace=len(rows) < count)]
    for _ in range(KMEANS_STEPS):
        nearest = (rows @ means.T - (means**2).sum(axis=1) / 2).argmax(axis=1)
        members = nearest == np.arange(count)[:, None]
        sizes = members.sum(axis=1)[:, None]
        means = np.where(sizes > 0, members @ rows / np.maximum(sizes, 1), means)
    deviations = rows - means[nearest]
    scatters = np.array([deviations[member].T @ deviations[member] for member in members])
    return means, (scatters + 2 * within) / (sizes[..., None] + 2)
