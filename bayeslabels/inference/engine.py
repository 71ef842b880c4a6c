"""The two engines, which evaluate a model's factors on the rows of a table.

`KernelEngine` runs compiled loops, and is used where every factor has one. `PymcEngine` evaluates
the factors' own PyTensor graphs, and so serves any factor. Both give the same numbers.

An engine holds no options and no priors of its own, and cannot fit anything. It is all that a
result needs in order to turn its estimates and some rows into class probabilities.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayeslabels.arrays import Array, Params, count_draws, select
from bayeslabels.data.table import Table
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference.compiled.kernels.tiles import Rows
from bayeslabels.inference.compiled.model import CompiledModel, is_accelerated
from bayeslabels.inference.compiled.terms import CompiledTerms
from bayeslabels.inference.terms import MAX_DRAWS, LogTerms

REPLICATES = 200  # simulated tables in a predictive check: enough to place its 1% limit
REPLICATED_ROWS = 2_000  # with more rows, a predictive check would flag any trivial misfit


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """A model's factors, and the rows that they are evaluated on."""

    mixture: Mixture
    table: Table

    @abstractmethod
    def log_terms(self, draws: Params, most: int | None = MAX_DRAWS) -> LogTerms:
        """Give the log term of every row and class, under at most `most` of the draws."""

    def on(self, table: Table) -> Engine:
        """Give the engine that evaluates the same factors on other rows."""
        return engine_for(self.mixture.on(table), table)

    def prior_weights(self, draws: Params, table: Table) -> Iterable[Array]:
        """Give, for each draw, the (row, class) weights of some rows before their features."""
        labels = self.mixture.labels
        if labels.by_row:
            return self.log_terms(draws, None).on(table).prior_weights()
        return (weights[table.groups] for weights in labels.weights(draws))

    def replicates(self, draws: Params) -> tuple[Table, Iterator[Array]]:
        """Simulate tables for a predictive check, under evenly spaced draws.

        Returns
        -------
        Table
            A sample of the individuals. It lacks any column that the density does not describe.
        iterator of (row, column) arrays
            `REPLICATES` simulations of their values.
        """
        rng = np.random.default_rng(0)
        sample = self.table.individuals(REPLICATED_ROWS, rng)
        draws = select(draws, replicated_draws(draws))
        replicates = (
            self.mixture.draw(select(draws, index), weights, rng)
            for index, weights in enumerate(self.prior_weights(draws, sample))
        )

        columns = self.mixture.density_columns(sample)
        if len(columns) == len(sample.numbers):
            return sample, replicates
        names = [sample.features[column] for column in columns]
        sample = replace(sample, numbers={name: sample.numbers[name] for name in names})
        return sample, (values[:, columns] for values in replicates)


class KernelEngine(Engine):
    """The engine of a model whose factors all have a compiled kernel."""

    @cached_property
    def model(self) -> CompiledModel:
        """The factors' kernels and M-steps."""
        return CompiledModel(self.mixture)

    @cached_property
    def rows(self) -> Rows:
        """The rows, laid out as the kernels read them."""
        return self.model.lay_out(self.table)

    def log_terms(self, draws: Params, most: int | None = MAX_DRAWS) -> LogTerms:
        return CompiledTerms(self.model, self.table, self.rows, draws, most)


class PymcEngine(Engine):
    """The engine of any other model."""

    def log_terms(self, draws: Params, most: int | None = MAX_DRAWS) -> LogTerms:
        from bayeslabels.inference.graph_terms import GraphTerms  # PyTensor is slow to import

        return GraphTerms(self.mixture, self.table, draws, most)


def engine_for(mixture: Mixture, table: Table) -> Engine:
    """Give the faster engine that can evaluate some factors."""
    if is_accelerated(mixture):
        return KernelEngine(mixture, table)
    return PymcEngine(mixture, table)


def replicated_draws(draws: Params) -> Array:
    """Give the indices of `REPLICATES` evenly spaced draws. They repeat if there are fewer."""
    return np.linspace(0, count_draws(draws) - 1, REPLICATES).round().astype(int)
