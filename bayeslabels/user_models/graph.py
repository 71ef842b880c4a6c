"""Read each row's class probabilities and log densities off a user's `pm.Mixture`.

A result needs, under each draw, the log weight and the log density of every row in every class.
`MixtureGraph` compiles a function for both from the mixture's PyTensor graph, and `UserTerms`
serves its values in the form that results use for the library's own models.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.graph import clone_replace
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.type_other import NoneConst

from bayeslabels.arrays import IMPOSSIBLE, Array, Params, count_draws, safe_log, select
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError
from bayeslabels.inference.graph_terms import GraphTerms, by_candidate, evaluator
from bayeslabels.inference.terms import Chunk, padded_log
from bayeslabels.lazy import uncompiled


def detach(model: pm.Model, outputs: list[Any]) -> tuple[list[Any], list[Any]]:
    """Copy some of a model's graphs, as functions of plain inputs for its free variables.

    An observed variable that they depend on, such as a covariate that is itself modelled, takes its
    observed values. PyMC may copy a graph to derive its density, and would then draw any variable
    that was left in it.

    Returns
    -------
    inputs : list
        One for each of the model's `free_RVs`.
    outputs : list
    """
    inputs = {variable: variable.type() for variable in model.free_RVs}
    observed = {
        variable: observed_values(model, variable)
        for variable in model.observed_RVs
        if variable not in outputs
    }
    return list(inputs.values()), clone_replace(outputs, inputs | observed)


def observed_values(model: pm.Model, variable: Any) -> Any:
    """Return an observed variable's values, as a tensor of that variable's own type."""
    return variable.type.filter_variable(model.rvs_to_values[variable].astype(variable.dtype))


def evaluate(model: pm.Model, outputs: list[Any], draws: Params) -> list[Array]:
    """Evaluate some of a model's graphs under each draw, and return a (draw, ...) array of each."""
    function = evaluator(*detach(model, outputs))
    by_draw = [function(*point) for point in free_points(model, draws)]
    return [np.array(output) for output in zip(*by_draw, strict=True)]


def free_points(model: pm.Model, draws: Params) -> list[list[Array]]:
    """List, for each draw, the values of a model's free variables."""
    names = [variable.name for variable in model.free_RVs]
    return [[draws[name][index] for name in names] for index in range(count_draws(draws))]


def log_density(component: Any, values: Any) -> Any:
    """Return the graph of a mixture component's log density at any number of values.

    PyMC gives a component the size of the observed data, which would fix the number of rows. That
    size is dropped where the distribution allows it.
    """
    node = component.owner
    has_size = (
        isinstance(node.op, RandomVariable)
        or getattr(node.op, "extended_signature", None) is not None
    )
    if has_size:
        size = node.op.size_param(node)
        inputs = [NoneConst if argument is size else argument for argument in node.inputs]
        with suppress(NotImplementedError):
            return _logprob(node.op, [values], *inputs)
    return pm.logp(component, values, warn_rvs=False)


class MixtureGraph:
    """A mixture's weights and its components' log densities, as a function of the free variables.

    Parameters
    ----------
    model : pm.Model
    observed : TensorVariable
        The model's observed `pm.Mixture`.
    """

    def __init__(self, model: pm.Model, observed: Any) -> None:
        self.free_names = [variable.name for variable in model.free_RVs]
        self.values = pt.tensor(dtype=observed.dtype, shape=(None,) * observed.ndim)

        inputs, (weights, *components) = detach(model, observed.owner.inputs[1:])

        with uncompiled():
            if len(components) == 1:  # one distribution, whose last batch axis is the class
                log_densities = log_density(components[0], self.values[:, None])
            else:
                by_class = [log_density(component, self.values) for component in components]
                log_densities = pt.stack(by_class, axis=-1)
        self.function = evaluator([self.values, *inputs], [weights, log_densities])

    def evaluate(self, values: Array, draw: Params) -> list[Array]:
        """Return the fitted rows' weights, and the (row, class) log densities of some values."""
        # A table has an axis of columns even where the mixture is of scalars.
        values = values.reshape(values.shape[: self.values.ndim]).astype(self.values.dtype)
        return self.function(values, *(draw[name] for name in self.free_names))


class UserTerms(GraphTerms):
    """The log terms of rows under a user's mixture. `terms` are the arguments of `GraphTerms`.

    The mixture's weights may differ by row, so each fitted row keeps its own. A new row gets the
    mean weights of the fitted rows that have its label.
    """

    def __init__(self, graph: MixtureGraph, *terms: Any) -> None:
        super().__init__(*terms)
        self.graph = graph
        self.fitted_table = self.table
        self.values = self.table.values().T
        self.components_vary_by_row = self._components_vary_by_row()

    def _components_vary_by_row(self) -> bool:
        """Try the graph on one row. If each row has its own components, it fails or broadcasts."""
        try:
            _, log_densities = self.graph.evaluate(self.values[:1], select(self.draws, 0))
        except (ValueError, AssertionError):
            return True
        return len(log_densities) > 1

    def on(self, table: Table) -> Self:
        """Return the terms of new rows, under the same draws."""
        if self.components_vary_by_row or np.isnan(table.values()).any():
            raise InputError(
                "New rows can be classified only if they have no gaps, and the mixture's "
                "components are the same for every row. Use pm.set_data and bl.from_pymc()."
            )

        terms = copy.copy(self)
        GraphTerms.__init__(terms, self.mixture, table, self.draws, None)
        terms.values = table.values().T
        terms.log_weights = self.log_weights
        return terms

    def each_draw(self, rows: slice) -> Iterator[tuple[Array, Array]]:
        """Yield, by draw, the weights of all fitted rows and the log densities of some `rows`.

        Both are (row, class) arrays.
        """
        n_classes = self.mixture.labels.classes

        for index in range(count_draws(self.draws)):
            draw = select(self.draws, index)
            if self.components_vary_by_row:  # then the graph takes only all rows at once
                weights, log_densities = self.graph.evaluate(self.values, draw)
                log_densities = log_densities[rows]
            else:
                weights, log_densities = self.graph.evaluate(self.values[rows], draw)

            yield (
                np.broadcast_to(weights, (len(self.fitted_table), n_classes)),
                np.broadcast_to(log_densities, (len(log_densities), n_classes)),
            )

    @cached_property
    def log_weights(self) -> Array:
        """The (draw, group + 1, class) logs of the mean weights in each label group."""
        in_group = self.fitted_table.groups == np.arange(self.mixture.labels.groups)[:, None]
        averaging = in_group / np.maximum(in_group.sum(axis=1, keepdims=True), 1)
        means = [averaging @ weights for weights, _ in self.each_draw(slice(1))]
        return padded_log(np.array(means))

    def chunk_maker(self) -> Callable[[slice], Chunk]:
        """Return the function that evaluates a slice of the rows under every draw."""

        def make_chunk(rows: slice) -> Chunk:
            weights = []
            log_densities = []
            for draw_weights, draw_log_densities in self.each_draw(rows):
                weights.append(draw_weights[rows].copy())  # a view would keep all rows in memory
                log_densities.append(draw_log_densities)

            groups = self.groups[rows]
            densities = by_candidate(log_densities, groups)
            if self.table is not self.fitted_table:
                return Chunk(densities, groups.T, rows, self.log_weights)

            # Each fitted row is a group by itself, with its own weights.
            own_groups = np.arange(len(groups))[None]
            return Chunk(densities, own_groups, rows, safe_log(np.array(weights), IMPOSSIBLE))

        return make_chunk
