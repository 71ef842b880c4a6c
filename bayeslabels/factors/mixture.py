"""A model as its factors: what the label says, and a density of each kind of column."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Dims, Params, concatenate, draw_categories, select
from bayeslabels.data.table import Table
from bayeslabels.factors.base import DensityFactor, Factor, Labels
from bayeslabels.factors.items import Items
from bayeslabels.lazy import pt


@dataclass(frozen=True, eq=False)
class Mixture:
    """The factors of a model. It holds no rows.

    Most rows have one *candidate*: their label group and their cells. A row whose units are in
    doubt has one for each error pattern, and the likelihood sums over those too.
    """

    labels: Labels
    items: Items
    density: DensityFactor
    class_names: pd.Index

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors, in the order in which results list their parameters."""
        return self.labels, self.density, self.items

    @cached_property
    def dims(self) -> Dims:
        """The axes of each parameter."""
        return {name: dims for factor in self.factors for name, dims in factor.dims.items()}

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        """The labels along every axis in use."""
        known: dict[str, Any] = {self.density.class_dim: self.class_names}
        for factor in self.factors:
            known |= factor.coords
        used = {dim for dims in self.dims.values() for dim in dims} | {self.density.class_dim}
        return {
            dim: pd.Index(labels, tupleize_cols=False)
            for dim, labels in known.items()
            if dim in used
        }

    @property
    def targets(self) -> list[str]:
        """What the likelihood can be scored on, the default first. A loss has nothing."""
        targets = []
        if self.labels.ignorable and not self.density.conditional:
            targets.append("features")
        if self.labels.informative:
            targets.append("label")
        return targets if self.density.is_likelihood else []

    def model_coords(self, table: Table) -> dict[str, Any]:
        """Give a PyMC model's coords. A regression observes `given`, so no dim can be called so."""
        label = "given_label" if self.density.conditional else "given"
        coords = {label if dim == "label" else dim: names for dim, names in self.coords.items()}
        terms = {"term": list(table.numbers)} if self.density.conditional else {}
        return terms | coords | table.coords

    def add_priors(self) -> Params:
        """Add the densities' priors to the open model."""
        return self.density.add_priors() | self.items.add_priors()

    def log_terms(self, values: Any, params: Params) -> Any:
        """Give the densities' (row, class) log terms, for `values` shaped as those below."""
        if self.density.conditional:
            return self.density.log_terms(values, params)
        width = values.type.shape[1] - len(self.items.coords["item"])
        numbers = pt.specify_shape(values[:, :width], (None, width))
        terms = self.density.log_terms(numbers, params)
        return terms + self.items.log_terms(values[:, width:], params)

    def draw(self, params: Params, weights: Array, rng: np.random.Generator) -> Array:
        """Draw a replicate of `values`, from one draw's params and the rows' class weights."""
        classes = draw_categories(weights, rng)
        parts = [factor.draw(params, classes, rng) for factor in (self.density, self.items)]
        return np.concatenate(parts, axis=1)

    def values(self, table: Table, rows: Array | slice = slice(None)) -> Array:
        """Give what the densities read, as (row, column) with NaN in the gaps."""
        codes = table.items(rows)[: len(self.items.coords["item"])]
        numbers = self.density.values(table, rows)
        return np.concatenate([numbers, np.where(codes < 0, np.nan, codes)]).T

    def candidates(self, table: Table) -> Array:
        """Give each row's (row, candidate) groups, padded with -1."""
        return table.groups[:, None]

    def count_candidates(self, table: Table) -> Array | None:
        """Count each row's candidates for the kernel, if any row has several."""
        return self.items.completions(table)

    def read(self, table: Table, rows: Array, which: Array) -> tuple[Array, Array, Array]:
        """Give the kernel one candidate of each of some rows: numbers, levels and label groups."""
        codes = self.items.flat_codes(table, rows, which)
        return self.density.values(table, rows), codes, table.groups[rows]

    def density_columns(self, table: Table) -> Array:
        """Give the indices of the numeric columns that the density describes."""
        return np.arange(len(table.numbers))

    def density_values(self, table: Table) -> Array:
        """Give all the (row, feature) values at which the density is evaluated."""
        return self.density.values(table).T

    def for_density(self, params: Params) -> Params:
        """Restrict a result's parameters to the columns that the density describes."""
        return params

    def from_density(self, params: Params) -> Params:
        """Undo `for_density`."""
        return params

    def fixed_terms(self, table: Table) -> Array | None:
        """Give any (row, candidate) log terms that depend on no parameter."""
        return None

    def by_row(self, table: Table) -> Params:
        """Give any further data that `log_terms` needs for each row."""
        return {}

    def on(self, table: Table) -> Self:
        """Give the mixture that reads other rows. Only pruned patterns depend on the rows."""
        return self

    def checked(self, table: Table) -> Self:
        """Give the mixture whose graph suits a table, or refuse values that it cannot describe."""
        return replace(self, density=self.density.on(table))

    def starts(self, table: Table, count: int, rng: np.random.Generator) -> Params:
        """Give starting values, as draws. Given labels, the first takes them at their word."""
        starts = []
        for number in range(count):
            at_their_word = number == 0 and len(table.classes) > 0
            start: Params = {}
            for factor in (self.labels, self.items, self.density):
                start |= factor.start(table, None if at_their_word else rng)
            starts.append(select(start, None))
        return concatenate(starts)

    def complete(self, params: Params) -> Params:
        """Add to some draws all that follows from them, and put the parameters in order."""
        for factor in self.factors:
            params = params | factor.derived(params)
        return {name: params[name] for name in self.dims} | params

    def free_values(self, params: Params) -> Params:
        """Add to some draws the free variables that the PyMC model may have."""
        values = dict(params)
        for factor in self.factors:
            values |= factor.free_values(params)
        return values

    def undetermined_draws(self, values: Params) -> Params:
        """Draw the free variables that the parameters leave open. `values` are `free_values`."""
        rng = np.random.default_rng(0)  # so that a result gives the same draws each time
        draws: Params = {}
        for factor in self.factors:
            draws |= factor.undetermined_draws(values, rng)
        return draws
