"""Quantities for every row under every draw, streamed so that they never sit in memory at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import (
    IMPOSSIBLE,
    Array,
    central_interval,
    log_sum_exp,
    safe_log,
    softmax,
)
from bayeslabels.engines.compiled.kernels.sweep import class_scores
from bayeslabels.engines.compiled.kernels.tiles import Rows
from bayeslabels.engines.threads import in_parallel
from bayeslabels.factors.mixture import Mixture

CHUNK_NUMBERS = 2_000_000
MOST_DRAWS, FEWEST_DRAWS, ROW_DRAWS = 1000, 100, 100_000_000


@dataclass(frozen=True)
class Chunk:
    """Some rows' log densities (draw, reading, class, row), and their groups (reading, row)."""

    scores: Array
    groups: Array
    places: slice

    def joint(self, log_table: Array) -> Array:
        """Add a (draw, group + 1, class) log table to the scores."""
        return self.scores + log_table[:, self.groups].swapaxes(2, 3)


def padded_log(table: Array) -> Array:
    """Take the log of a (draw, group, class) table, and add the group of no reading."""
    return safe_log(np.pad(table, ((0, 0), (0, 1), (0, 0))), IMPOSSIBLE)


def thinned(draws: int, rows: Rows, most: int = MOST_DRAWS) -> Array:
    """Choose evenly spaced draws: up to `most`, and fewer where the rows are very many."""
    depth = np.diff(rows.tiles.starts).max()
    wanted = np.clip(
        min(ROW_DRAWS // rows.tiles.groups.size, 8 * most // depth), FEWEST_DRAWS, most
    )
    return np.linspace(0, draws - 1, min(draws, wanted)).round().astype(int)


def by_chunk[T](
    mixture: Mixture, rows: Rows, points: Array, reduce: Callable[[Chunk], T]
) -> list[T]:
    """Reduce each chunk of rows, in the tiles' order."""
    tiles, classes = rows.tiles, mixture.labels.classes
    kernel, points = mixture.kernel(tiles, "flat", exact=True), np.ascontiguousarray(points)
    depths, tasks = np.diff(tiles.starts), []
    for depth in np.unique(depths):  # blocks are sorted by depth
        blocks = np.flatnonzero(depths == depth)
        step = max(1, CHUNK_NUMBERS // (len(points) * depth * classes * rows.width))
        step = min(step, 256)
        tasks += [blocks[first : first + step] for first in range(0, len(blocks), step)]

    def work(blocks: Array) -> T:
        first, last = tiles.starts[blocks[0]], tiles.starts[blocks[-1] + 1]
        scores = np.zeros((len(points), last - first, classes, rows.width))
        class_scores(kernel, points, first, scores)
        shape = (len(points), len(blocks), -1, classes, rows.width)
        scores = np.moveaxis(scores.reshape(shape), 1, 3)
        groups = tiles.groups[first:last].reshape(len(blocks), -1, rows.width).swapaxes(0, 1)
        places = slice(blocks[0] * rows.width, (blocks[-1] + 1) * rows.width)
        return reduce(
            Chunk(scores.reshape(*scores.shape[:3], -1), groups.reshape(len(groups), -1), places)
        )

    return in_parallel(work, tasks)


def by_row(mixture: Mixture, rows: Rows, points: Array, reduce: Callable[[Chunk], Array]) -> Array:
    """Reduce each chunk to (..., row) values, and return all as (row, ...) in input order."""
    found = np.concatenate(by_chunk(mixture, rows, points, reduce), axis=-1)
    return np.moveaxis(found, -1, 0)[rows.places]


def label_vectors(
    mixture: Mixture, rows: Rows, points: Array, table: Array, level: float | None = None
) -> Array:
    """Give the fitted rows' mean class probabilities (row, class), or (row, 2, class) intervals."""
    log_table = padded_log(table)

    def reduce(chunk: Chunk) -> Array:
        vectors = softmax(chunk.joint(log_table), axis=(1, 2)).sum(axis=1)
        return vectors.mean(axis=0) if level is None else central_interval(vectors, level)

    return by_row(mixture, rows, points, reduce)


def predictive_vectors(mixture: Mixture, rows: Rows, points: Array, table: Array) -> Array:
    """Give new rows' class probabilities: densities are averaged over draws, then compared."""
    log_table = padded_log(table)
    return by_row(
        mixture, rows, points, lambda chunk: softmax(log_sum_exp(chunk.joint(log_table), (0, 1)), 0)
    )
