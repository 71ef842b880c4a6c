"""The log terms of rows, from the factors' own PyTensor graphs.

This serves every model that has no kernel. `inference.terms` says what log terms are. Importing
this module imports PyTensor, which takes seconds, so callers import it only when they need it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayeslabels.arrays import IMPOSSIBLE, Array, Params, count_draws, select
from bayeslabels.data.table import Table
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference.terms import Chunk, LogTerms, thin
from bayeslabels.lazy import uncompiled

MAX_CHUNK_TERMS = 8_000_000  # 64 MB. Chunks are large, since each costs a call for every draw


def evaluator(inputs: list[Any], outputs: Any) -> Any:
    """Turn a PyTensor graph into a function that runs in NumPy, and so needs no compiler."""
    with uncompiled():
        return pytensor.function(inputs, outputs, on_unused_input="ignore")


def by_candidate(terms: Sequence[Array], groups: Array) -> Array:
    """Stack each draw's (row, ..., class) terms as (draw, candidate, class, row).

    `groups` is the (row, candidate) array of those rows.
    """
    stacked = np.maximum(terms, IMPOSSIBLE).reshape(len(terms), *groups.shape, -1)
    return np.moveaxis(stacked, 1, 3)


def terms_function(mixture: Mixture, n_columns: int, draws: Params, row_data: Params) -> Any:
    """Build the function that gives the log terms of any rows under one draw.

    Its arguments are the (row, column) values, one draw of each of `draws`, and those rows of each
    of `row_data`. It returns the density's terms, and then the label factor's if they go by row.
    """
    values = pt.matrix(shape=(None, n_columns))
    inputs = {name: pt.tensor(shape=array.shape[1:]) for name, array in draws.items()}
    for name, array in row_data.items():
        inputs[name] = pt.tensor(dtype=array.dtype, shape=(None, *array.shape[1:]))

    density_terms = mixture.log_terms(values, inputs)
    outputs = [density_terms]
    if mixture.labels.by_row:
        outputs.append(mixture.labels.row_terms(inputs["label_group"], density_terms, inputs))
    return evaluator([values, *inputs.values()], outputs)


class GraphTerms(LogTerms):
    """Log terms from PyTensor, under at most `max_draws` draws. The slots are the rows."""

    def __init__(
        self, mixture: Mixture, table: Table, draws: Params, max_draws: int | None
    ) -> None:
        self.mixture = mixture
        self.table = table
        self.groups = mixture.candidates(table)  # (row, candidate)
        self.draws = thin(draws, self.groups.size, self.groups.shape[1], max_draws)
        self.size = len(table)
        self.row_slots = np.arange(len(table))

    def on(self, table: Table) -> Self:
        return type(self)(self.mixture.on(table), table, self.draws, None)

    def by_chunk[T](self, reduce: Callable[[Chunk], T]) -> list[T]:
        terms_per_row = count_draws(self.draws) * self.groups.shape[1] * self.mixture.labels.classes
        step = max(1, MAX_CHUNK_TERMS // terms_per_row)
        make_chunk = self.chunk_maker()
        chunks = (slice(first, first + step) for first in range(0, self.size, step))
        return [reduce(make_chunk(rows)) for rows in chunks]

    def chunk_maker(self) -> Callable[[slice], Chunk]:
        """Build the graph once, and return what evaluates it on a run of rows under every draw."""
        table = self.table
        mixture = self.mixture.checked(table)
        draws = mixture.free_values(self.draws)
        row_data = mixture.by_row(table) | mixture.labels.row_data(table)
        row_data["label_group"] = table.groups
        n_columns = mixture.values(table, slice(1)).shape[1]
        function = terms_function(mixture, n_columns, draws, row_data)

        def make_chunk(rows: slice) -> Chunk:
            values = mixture.values(table, rows)
            groups = self.groups[rows]
            data = select(row_data, rows).values()
            outputs = [function(values, *draw, *data) for draw in zip(*draws.values(), strict=True)]

            densities = by_candidate([output[0] for output in outputs], groups)
            if not mixture.labels.by_row:
                return Chunk(densities, groups.T, rows, self.log_weights)
            row_terms = by_candidate([output[1] for output in outputs], groups)
            return Chunk(densities + row_terms, groups.T, rows, self.log_weights, row_terms)

        return make_chunk
