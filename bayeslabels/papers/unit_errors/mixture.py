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
from bayeslabels.factors.gaussian import Gaussian
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.patterns import Patterns
from bayeslabels.factors.skew_t import SkewT
from bayeslabels.factors.totals import Totals
from bayeslabels.lazy import pm, pt
from bayeslabels.papers.unit_errors.kmeans import KMeans, prune

WHOLE_DIMS = {"part": "feature", "other_part": "other_feature"}


@dataclass(frozen=True, eq=False)
class ShiftedMixture(Mixture):
    """The table holds logs, so a unit error is a known shift.

    `pruned` (row, candidate) are the patterns that each row may take, or None for all of them.
    """

    labels: Patterns
    density: Gaussian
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
        rules = {} if (terms := self.fixed_terms(table)) is None else {"rule_terms": terms}
        return {"patterns": self.candidates(table).astype(np.int64)} | rules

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
        """Give the paper's start, then by turns nested components and other k-means runs."""
        density, classes, starts = self.density, self.labels.classes, []
        cleaned = np.nan_to_num(density.scaling.apply(self.kmeans.cleaned.T[self.parts]).T)
        within, shares = density.moments.within, self.labels.start(table, None)
        directions = tail_directions(cleaned, within) * density.scaling.scale
        for number in range(count if classes > 1 or isinstance(density, SkewT) else 1):
            if number % 2 == 0:
                means, covariances = clusters(cleaned, classes, within, rng)
            else:  # the shape of heavy tails, which k-means never proposes
                means = 0.3 * cleaned[rng.integers(len(cleaned), size=classes)]
                covariances = np.geomspace(0.2, 3, classes)[:, None, None] * within
            covariance = density.units * (covariances.mean(0) if density.shared else covariances)
            means = density.scaling.centre + density.scaling.scale * means
            start = {"means": means, "covariance": covariance}
            if isinstance(density, SkewT):
                start = density.skewed(start, directions[number % len(directions)])
            starts.append(select(shares | self.from_density(start), None))
        return concatenate(starts)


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
    for _ in range(15):
        nearest = (rows @ means.T - (means**2).sum(axis=1) / 2).argmax(axis=1)
        members = nearest == np.arange(count)[:, None]
        sizes = members.sum(axis=1)[:, None]
        means = np.where(sizes > 0, members @ rows / np.maximum(sizes, 1), means)
    deviations = rows - means[nearest]
    scatters = np.array([deviations[member].T @ deviations[member] for member in members])
    return means, (scatters + 2 * within) / (sizes[..., None] + 2)
