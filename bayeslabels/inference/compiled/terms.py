"""The log terms of rows, from the kernel."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data.table import Table
from bayeslabels.inference.compiled.kernels.calls import class_scores
from bayeslabels.inference.compiled.kernels.tiles import Rows
from bayeslabels.inference.compiled.model import CompiledModel
from bayeslabels.inference.terms import Chunk, LogTerms, thin
from bayeslabels.inference.threads import in_parallel

CHUNK_NUMBERS = 2_000_000


class CompiledTerms(LogTerms):
    """The slots are those of the kernel's tiles. At most `most` of the draws are used."""

    def __init__(
        self, model: CompiledModel, table: Table, rows: Rows, draws: Params, most: int | None
    ) -> None:
        self.draws = thin(draws, rows.tiles.groups.size, np.diff(rows.tiles.starts).max(), most)
        self.points = model.pack(self.draws)
        self.read(model, table, rows)

    def read(self, model: CompiledModel, table: Table, rows: Rows) -> None:
        """Turn to some rows."""
        self.model, self.mixture, self.table, self.tiles = model, model.mixture, table, rows.tiles
        self.places, self.size = rows.row_slots, rows.tiles.weights.size
        vars(self).pop("log_weights", None)  # pruned patterns differ from table to table

    def on(self, table: Table) -> Self:
        terms, model = copy.copy(self), self.model.on(table)
        terms.read(model, table, model.lay_out(table))
        return terms

    def offsets(self) -> Array:
        return self.model.log_jacobian(self.table)

    def by_chunk[T](self, reduce: Callable[[Chunk], T]) -> list[T]:
        tiles, points, log_weights = self.tiles, self.points, self.log_weights
        classes, width = self.mixture.labels.classes, tiles.weights.shape[1]
        kernel = self.model.kernel(tiles, "likelihood", exact=True)
        depths, tasks = np.diff(tiles.starts), []
        for depth in np.unique(depths):  # blocks are sorted by depth
            blocks = np.flatnonzero(depths == depth)
            step = np.clip(CHUNK_NUMBERS // (len(points) * depth * classes * width), 1, 256)
            tasks += [blocks[first : first + step] for first in range(0, len(blocks), step)]

        def work(blocks: Array) -> T:
            first, last = tiles.starts[blocks[0]], tiles.starts[blocks[-1] + 1]
            scores = class_scores(kernel, points, first, last)
            scores = np.moveaxis(scores.reshape(len(points), len(blocks), -1, classes, width), 1, 3)
            groups = tiles.groups[first:last].reshape(len(blocks), -1, width).swapaxes(0, 1)
            flat = scores.reshape(*scores.shape[:3], -1), groups.reshape(len(groups), -1)
            slots = slice(blocks[0] * width, (blocks[-1] + 1) * width)
            return reduce(Chunk(*flat, slots, log_weights))

        return in_parallel(work, tasks)
