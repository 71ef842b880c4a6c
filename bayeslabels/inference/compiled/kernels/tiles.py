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

WIDEST = 256
LANES = 32
SORTED_BLOCKS = 64
PADDING = -1
"""The group of a candidate that only pads a block. It indexes the table's last, impossible row."""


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


type Reader = Callable[[Array, Array], tuple[Array, Array, Array]]
"""Maps row numbers and candidate numbers to x (feature, row), codes (item, row) and groups."""


@dataclass(frozen=True)
class Rows:
    """Tiles, and the place of each input row in them, counted as block * width + row."""

    tiles: Tiles
    places: Array


def aligned(shape: tuple[int, ...]) -> Array:
    """Make an empty array that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(math.prod(shape) + 8)
    return room[-room.ctypes.data % 64 // 8 :][: len(room) - 8].reshape(shape)


def sort_rows(keys: Array, candidates: Array | None, width: int) -> Array:
    """Order the rows of each block by their keys, and bring alike rows into the same blocks."""
    if candidates is None:  # only within stretches, whose cells then stay in the cache
        firsts = range(0, len(keys), step := SORTED_BLOCKS * width)
        return np.concatenate([np.argsort(keys[k : k + step], kind="stable") + k for k in firsts])
    order = np.lexsort((keys, candidates))
    return order[np.lexsort((keys[order], np.arange(len(keys)) // width))]


def lay_out(
    read: Reader,
    weights: Array,
    keys: Array,
    candidates: Array | None = None,
    fixed: Array | None = None,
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
    """
    count = len(weights)
    blocks = -(-count // WIDEST)
    width = LANES * -(-count // (blocks * LANES))
    order = sort_rows(keys, candidates, width)
    members = np.pad(order, (0, blocks * width - count), mode="edge").reshape(blocks, width)
    places = np.empty(count, np.int32)
    places[order] = np.arange(count, dtype=np.int32)
    del order
    block_weights = np.asarray(weights[members], float)
    block_weights.reshape(-1)[count:] = 0
    depths = np.ones(blocks, int) if candidates is None else candidates[members].max(axis=1)
    starts = np.concatenate([[0], np.cumsum(depths)])
    owners = np.repeat(np.arange(blocks), depths)

    x, codes, _ = read(members[0, :1], np.zeros(1, int))
    tiles = Tiles(
        x=aligned((len(owners), len(x), width)),
        codes=np.empty((len(owners), len(codes), width), np.int32),
        groups=np.empty((len(owners), width), np.int32),
        run_ends=np.full((len(owners), width), width, np.int16),
        gaps=np.zeros((len(owners), len(x) + 1), np.int64),
        weights=block_weights,
        starts=starts,
        fixed=np.empty((len(owners), int(fixed is not None), width)),
    )
    step = int(np.clip(1000 // (len(x) + len(codes) + 1), 4, 64))

    def copy(first: int) -> None:
        chosen = np.arange(first, min(first + step, len(owners)))
        run = slice(first, first + step)
        rows = members[owners[chosen]].ravel()
        wanted = np.repeat(chosen - starts[owners[chosen]], width)
        held = wanted < (1 if candidates is None else candidates[rows])
        x, codes, groups = read(rows, np.where(held, wanted, 0))
        groups = np.where(held, groups, PADDING).reshape(-1, width)
        tiles.x[run] = x.reshape(len(x), len(chosen), width).swapaxes(0, 1)
        tiles.codes[run] = codes.reshape(len(codes), len(chosen), width).swapaxes(0, 1)
        if fixed is not None:
            tiles.fixed[run] = fixed[rows, np.where(held, wanted, 0)].reshape(-1, 1, width)
        tiles.groups[run] = groups
        if (turns := np.diff(groups) != 0).any():
            ends = np.where(turns, np.arange(1, width), width)
            tiles.run_ends[run, :-1] = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
        if np.isnan(x.max(initial=0)):
            missing = np.isnan(tiles.x[run]).sum(axis=1)
            for slot in range(missing.max()):
                tiles.gaps[run, slot] = (missing > slot).sum(axis=1)

    in_parallel(copy, range(0, len(owners), step))
    return Rows(tiles, places)
