"""Rows laid out for the kernels: feature-major tiles that fit in the processor's first cache.

A row has one or more *candidates*. Most rows have one: their label group and their cells. A row
whose units are in doubt has one per error pattern, and a row with gaps in a full table has one per
completion. A *block* is up to 256 rows, and holds one tile for each of their candidates.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.threads import in_parallel

MAX_WIDTH = 256  # rows in a tile, few enough for it to stay in the processor's first cache
WIDTH_MULTIPLE = 32  # so that the vectorised loops along a tile's rows have no remainder
BLOCKS_PER_SORT = 64  # rows are sorted within so many blocks, whose cells stay in the cache
PADDING = -1  # the group of a padding candidate: the label table's last row, which is impossible

# Tiles are copied in batches of about this many lines (a line is one column of one tile), so that
# the temporary copies stay small. The limits on the tiles hold for very wide or narrow tables.
LINES_PER_COPY = 1000
MIN_TILES_PER_COPY = 4
MAX_TILES_PER_COPY = 64


class Tiles(NamedTuple):
    """What the kernels see of the data."""

    x: Array  # (tile, feature, row), NaN where missing
    codes: Array  # (tile, item, row), level numbers counted across items, -1 where missing
    groups: Array  # (tile, row)
    run_ends: Array  # (tile, row), where each row's run of one group ends
    gaps: Array  # (tile, feature + 1), how many rows lack more than 0, 1, ... cells; they are first
    weights: Array  # (block, row), zero for padding
    starts: Array  # (block + 1,), each block's first tile
    fixed: Array  # (tile, 0 or 1, row), log terms that depend on no parameter
    design: Array  # (block, term, row), the covariates of a label factor's terms by row


type Reader = Callable[[Array, Array], tuple[Array, Array, Array]]
"""Maps row numbers and candidate numbers to x (feature, row), codes (item, row) and groups."""


@dataclass(frozen=True)
class Rows:
    """Tiles, and the slot of each input row in them, counted as block * width + row."""

    tiles: Tiles
    row_slots: Array


def aligned(shape: tuple[int, ...]) -> Array:
    """Make an empty array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    buffer = np.empty(size + 8)  # a cache line is 64 bytes, or 8 floats
    first = -buffer.ctypes.data % 64 // 8
    return buffer[first : first + size].reshape(shape)


def sort_rows(keys: Array, candidates: Array | None, width: int) -> Array:
    """Order the rows of each block by their keys, and bring alike rows into the same blocks."""
    if candidates is None:  # only within stretches, whose cells then stay in the cache
        step = BLOCKS_PER_SORT * width
        firsts = range(0, len(keys), step)
        return np.concatenate([np.argsort(keys[k : k + step], kind="stable") + k for k in firsts])

    order = np.lexsort((keys, candidates))
    block_numbers = np.arange(len(keys)) // width
    return order[np.lexsort((keys[order], block_numbers))]


def mark_runs(tiles: Tiles, batch: slice) -> None:
    """Fill in `run_ends` for a batch of tiles whose groups are set."""
    width = tiles.groups.shape[1]
    changes = np.diff(tiles.groups[batch]) != 0
    if changes.any():
        ends = np.where(changes, np.arange(1, width), width)
        tiles.run_ends[batch, :-1] = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]


def count_gaps(tiles: Tiles, batch: slice) -> None:
    """Fill in `gaps` for a batch of tiles whose cells are set."""
    n_missing = np.isnan(tiles.x[batch]).sum(axis=1)
    for slot in range(n_missing.max()):
        tiles.gaps[batch, slot] = (n_missing > slot).sum(axis=1)


def lay_out(
    read: Reader,
    weights: Array,
    keys: Array,
    candidates: Array | None = None,
    fixed: Array | None = None,
    design: Array | None = None,
) -> Rows:
    """Sort rows so that alike ones share a tile, and copy them in a few tiles at a time.

    Parameters
    ----------
    read : callable
        Gives the cells of chosen rows, so that no second copy of the table is ever made.
    weights, keys : (rows,) arrays
        Frequencies, and a key that sorts rows by falling number of gaps and then by group.
    candidates : (rows,) array, optional
        How many candidates each row has. One by default.
    fixed : (rows, candidate) array, optional
        Log terms that depend on no parameter.
    design : (rows, term) array, optional
        The covariates of a label factor's terms by row.
    """
    n_rows = len(weights)
    blocks = math.ceil(n_rows / MAX_WIDTH)
    width = WIDTH_MULTIPLE * math.ceil(n_rows / (blocks * WIDTH_MULTIPLE))

    order = sort_rows(keys, candidates, width)
    members = np.pad(order, (0, blocks * width - n_rows), mode="edge").reshape(blocks, width)
    row_slots = np.empty(n_rows, np.int32)
    row_slots[order] = np.arange(n_rows, dtype=np.int32)
    del order

    block_weights = np.asarray(weights[members], float)
    block_weights.reshape(-1)[n_rows:] = 0

    depths = np.ones(blocks, int) if candidates is None else candidates[members].max(axis=1)
    starts = np.concatenate([[0], np.cumsum(depths)])
    block_of_tile = np.repeat(np.arange(blocks), depths)

    design = np.empty((n_rows, 0)) if design is None else design
    x, codes, _ = read(members[0, :1], np.zeros(1, int))
    tiles = Tiles(
        x=aligned((len(block_of_tile), len(x), width)),
        codes=np.empty((len(block_of_tile), len(codes), width), np.int32),
        groups=np.empty((len(block_of_tile), width), np.int32),
        run_ends=np.full((len(block_of_tile), width), width, np.int16),
        gaps=np.zeros((len(block_of_tile), len(x) + 1), np.int64),
        weights=block_weights,
        starts=starts,
        fixed=np.empty((len(block_of_tile), 0 if fixed is None else 1, width)),
        design=np.ascontiguousarray(design[members].mT, float),
    )
    lines_per_tile = len(x) + len(codes) + 1
    step = int(np.clip(LINES_PER_COPY // lines_per_tile, MIN_TILES_PER_COPY, MAX_TILES_PER_COPY))

    def copy_batch(first: int) -> None:
        tile_numbers = np.arange(first, min(first + step, len(block_of_tile)))
        batch = slice(first, first + step)
        rows = members[block_of_tile[tile_numbers]].ravel()
        candidate = np.repeat(tile_numbers - starts[block_of_tile[tile_numbers]], width)
        exists = candidate < (1 if candidates is None else candidates[rows])
        candidate = np.where(exists, candidate, 0)  # padding reads the first candidate

        x, codes, groups = read(rows, candidate)
        groups = np.where(exists, groups, PADDING).reshape(-1, width)
        tiles.x[batch] = x.reshape(len(x), len(tile_numbers), width).swapaxes(0, 1)
        tiles.codes[batch] = codes.reshape(len(codes), len(tile_numbers), width).swapaxes(0, 1)
        if fixed is not None:
            tiles.fixed[batch] = fixed[rows, candidate].reshape(-1, 1, width)
        tiles.groups[batch] = groups

        mark_runs(tiles, batch)
        if np.isnan(x.max(initial=0)):
            count_gaps(tiles, batch)

    in_parallel(copy_batch, range(0, len(block_of_tile), step))
    return Rows(tiles, row_slots)
