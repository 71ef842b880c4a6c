"""The log terms of rows, from the kernel. `inference.terms` says what log terms are."""

from __future__ import annotations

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

MAX_CHUNK_TERMS = 2_000_000  # 16 MB, of which each thread holds a few copies
MAX_CHUNK_BLOCKS = 256  # so that a fit, which has one draw, still splits among the threads


class CompiledTerms(LogTerms):
    """Log terms from the kernel. The slots are those of its tiles.

    Parameters
    ----------
    model, table, rows
        The model, a table, and that table as `model.lay_out` gives it.
    draws : dict of arrays
        The parameters' draws.
    max_draws : int or None
        The most draws to use. None uses all of them.
    points : (draw, point) array, optional
        The draws that are used, if they have been packed already.
    """

    def __init__(
        self,
        model: CompiledModel,
        table: Table,
        rows: Rows,
        draws: Params,
        max_draws: int | None,
        points: Array | None = None,
    ) -> None:
        self.model = model
        self.mixture = model.mixture
        self.table = table

        self.tiles = rows.tiles
        self.size = rows.tiles.weights.size
        self.row_slots = rows.row_slots
        self.depths = np.diff(rows.tiles.starts)  # how many candidates each block's rows have

        self.draws = thin(draws, rows.tiles.groups.size, self.depths.max(), max_draws)
        self.points = model.pack(self.draws) if points is None else points

    def on(self, table: Table) -> Self:
        model = self.model.on(table)  # pruned patterns differ from table to table
        return type(self)(model, table, model.lay_out(table), self.draws, None, self.points)

    def offsets(self) -> Array:
        return self.model.log_jacobian(self.table)

    def blocks_of_chunks(self) -> list[Array]:
        """Split the blocks, in order, into runs that have one depth and a bounded size."""
        width = self.tiles.weights.shape[1]
        terms_per_tile = len(self.points) * self.mixture.labels.classes * width

        runs = []
        for depth in np.unique(self.depths):  # blocks are sorted by depth
            blocks = np.flatnonzero(self.depths == depth)
            step = np.clip(MAX_CHUNK_TERMS // (terms_per_tile * depth), 1, MAX_CHUNK_BLOCKS)
            runs += [blocks[first : first + step] for first in range(0, len(blocks), step)]
        return runs

    def by_chunk[T](self, reduce: Callable[[Chunk], T]) -> list[T]:
        tiles = self.tiles
        log_weights = self.log_weights
        kernel = self.model.kernel(tiles, "likelihood", exact=True)
        n_draws = len(self.points)
        classes = self.mixture.labels.classes
        width = tiles.weights.shape[1]

        def reduce_blocks(blocks: Array) -> T:
            first_tile = tiles.starts[blocks[0]]
            last_tile = tiles.starts[blocks[-1] + 1]
            depth = self.depths[blocks[0]]
            slots = slice(blocks[0] * width, (blocks[-1] + 1) * width)

            # A tile is a block and a candidate, and a slot is a block and a row.
            by_tile = class_scores(kernel, self.points, first_tile, last_tile)
            by_block = by_tile.reshape(-1, n_draws, len(blocks), depth, classes, width)
            parts = np.moveaxis(by_block, 2, 4).reshape(len(by_tile), n_draws, depth, classes, -1)
            tile_groups = tiles.groups[first_tile:last_tile].reshape(len(blocks), depth, width)
            groups = tile_groups.swapaxes(0, 1).reshape(depth, -1)

            if kernel.by_row is None:
                return reduce(Chunk(parts[0], groups, slots, log_weights))
            densities, row_terms = parts
            return reduce(Chunk(densities + row_terms, groups, slots, log_weights, row_terms))

        return in_parallel(reduce_blocks, self.blocks_of_chunks())
