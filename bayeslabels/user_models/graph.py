"""The log terms of rows, read off a user's `pm.Mixture`."""

from __future__ import annotations

import copy
from collections.abc import Callable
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


def log_density(component: Any, values: Any) -> Any:
    """Give a component's log density, without the size by which PyMC repeats it for every row."""
    op, inputs = component.owner.op, component.owner.inputs
    if isinstance(op, RandomVariable) or getattr(op, "extended_signature", None) is not None:
        size = op.size_param(component.owner)
        with suppress(NotImplementedError):
            return _logprob(op, [values], *(NoneConst if x is size else x for x in inputs))
    return pm.logp(component, values, warn_rvs=False)


class MixtureGraph:
    """A mixture's weights and its components' log densities, given the free variables."""

    def __init__(self, model: pm.Model, observed: Any) -> None:
        # PyMC may copy a graph to derive its density, and would then draw the copied variables.
        inputs = {variable: variable.type() for variable in model.free_RVs}
        weights, *components = clone_replace(observed.owner.inputs[1:], inputs)
        values = self.values = pt.tensor(dtype=observed.dtype, shape=(None,) * observed.ndim)
        with uncompiled():
            if len(components) == 1:
                terms = log_density(components[0], values[:, None])
            else:
                terms = pt.stack([log_density(x, values) for x in components], axis=-1)
        self.names = [variable.name for variable in model.free_RVs]
        self.function = evaluator([values, *inputs.values()], [weights, terms])

    def evaluate(self, values: Array, draw: Params) -> list[Array]:
        """Give the fitted rows' weights, and the (row, class) log densities of some values."""
        values = values.reshape(values.shape[: self.values.ndim]).astype(self.values.dtype)
        return self.function(values, *(draw[name] for name in self.names))


class UserTerms(GraphTerms):
    """A fitted row has weights of its own. A new one gets the mean of those with its label."""

    def __init__(self, graph: MixtureGraph, *terms: Any) -> None:
        super().__init__(*terms)
        self.graph, self.fitted, self.values = graph, self.table, self.table.values().T
        self.by_position = True  # whether each row has components of its own
        with suppress(ValueError, AssertionError):
            self.by_position = len(graph.evaluate(self.values[:1], select(self.draws, 0))[1]) > 1

    def on(self, table: Table) -> Self:
        if self.by_position or np.isnan(table.values()).any():
            raise InputError(
                "New rows can be classified only if they have no gaps, and the mixture's "
                "components are the same for every row. Use pm.set_data and bl.from_pymc()."
            )
        terms = copy.copy(self)
        GraphTerms.__init__(terms, self.mixture, table, self.draws, None)
        terms.values, terms.log_weights = table.values().T, self.log_weights
        return terms

    def each_draw(self, rows: slice) -> Any:
        """Yield the fitted rows' weights, and the log densities of some rows."""
        shape, values = (len(self.fitted), self.mixture.labels.classes), self.values
        for draw in (select(self.draws, k) for k in range(count_draws(self.draws))):
            weights, terms = self.graph.evaluate(values if self.by_position else values[rows], draw)
            terms = terms[rows] if self.by_position else terms
            yield np.broadcast_to(weights, shape), np.broadcast_to(terms, (len(terms), shape[1]))

    @cached_property
    def log_weights(self) -> Array:
        members = self.fitted.groups == np.arange(self.mixture.labels.groups)[:, None]
        shares = members / np.maximum(members.sum(axis=1, keepdims=True), 1)
        return padded_log(np.array([shares @ weights for weights, _ in self.each_draw(slice(1))]))

    def chunk_maker(self) -> Callable[[slice], Chunk]:
        def make(rows: slice) -> Chunk:
            weights, terms = zip(
                *((w[rows].copy(), x) for w, x in self.each_draw(rows)), strict=True
            )
            groups = self.groups[rows]
            if self.table is not self.fitted:
                return Chunk(by_candidate(terms, groups), groups.T, rows, self.log_weights)
            each_row, log_weights = (
                np.arange(len(groups))[None],
                safe_log(np.array(weights), IMPOSSIBLE),
            )
            return Chunk(by_candidate(terms, groups), each_row, rows, log_weights)

        return make
