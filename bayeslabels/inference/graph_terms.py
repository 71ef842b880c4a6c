"""The log terms of rows, from the factors' own PyTensor graphs."""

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

CHUNK_NUMBERS = 8_000_000


def evaluator(inputs: list[Any], outputs: Any) -> Any:
    """Make a function of a graph that runs in NumPy."""
    with uncompiled():
        return pytensor.function(inputs, outputs, on_unused_input="ignore")


class GraphTerms(LogTerms):
    """The slots are the rows, in order. At most `most` of the draws are used."""

    def __init__(self, mixture: Mixture, table: Table, draws: Params, most: int | None) -> None:
        self.mixture, self.table, self.groups = mixture, table, mixture.candidates(table)
        self.draws = thin(draws, self.groups.size, self.groups.shape[1], most)
        self.places, self.size = np.arange(len(table)), len(table)

    def on(self, table: Table) -> Self:
        return type(self)(self.mixture.on(table), table, self.draws, None)

    def by_chunk[T](self, reduce: Callable[[Chunk], T]) -> list[T]:
        each = count_draws(self.draws) * self.groups.shape[1] * self.mixture.labels.classes
        step, make = max(1, CHUNK_NUMBERS // each), self.chunk_maker()
        return [reduce(make(slice(first, first + step))) for first in range(0, self.size, step)]

    def chunk_maker(self) -> Callable[[slice], Chunk]:
        """Build the graph once, and return what evaluates it on some rows under every draw."""
        mixture, table = self.mixture.checked(self.table), self.table
        draws, labels = mixture.free_values(self.draws), mixture.labels
        by_row = mixture.by_row(table) | labels.row_data(table) | {"label_group": table.groups}
        values = pt.matrix(shape=(None, mixture.values(table, slice(1)).shape[1]))
        params = {name: pt.tensor(shape=x.shape[1:]) for name, x in draws.items()}
        params |= {
            name: pt.tensor(dtype=x.dtype, shape=(None, *x.shape[1:])) for name, x in by_row.items()
        }
        outputs = [mixture.log_terms(values, params)]
        if labels.by_row:
            outputs.append(labels.row_terms(params["label_group"], outputs[0], params))
        function = evaluator([values, *params.values()], outputs)

        def make(rows: slice) -> Chunk:
            cells, groups = mixture.values(table, rows), self.groups[rows]
            data = select(by_row, rows).values()
            drawn = [function(cells, *draw, *data) for draw in zip(*draws.values(), strict=True)]
            terms, *more = (by_candidate(part, groups) for part in zip(*drawn, strict=True))
            return Chunk(sum(more, terms), groups.T, rows, self.log_weights, *more)

        return make


def by_candidate(terms: Sequence[Array], groups: Array) -> Array:
    """Stack each draw's (row, ..., class) terms as (draw, candidate, class, row)."""
    stacked = np.maximum(terms, IMPOSSIBLE).reshape(len(terms), *groups.shape, -1)
    return np.moveaxis(stacked, 1, 3)
