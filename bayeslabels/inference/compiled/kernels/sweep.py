"""The fused pass over the rows, for any density.

A *point* is `log_p`, then the unconstrained parameters of any terms by row, and then the density's.
Its *statistics* are one flat vector that adds up over rows, threads and machines:

    [log-likelihood | counts of log_p | counts of (group + 1, class) | sums by row | density's sums]

The pass is an E-step. In each block it adds up the rows' *scores*, which are log joint
probabilities by class, normalises them in place to *responsibilities*, and accumulates those.

Each function takes the kernel's `by_row` as an argument of its own. Only then does Numba leave out
the code for it where it is None.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels import discrete as parts
from bayeslabels.inference.compiled.kernels import row_terms
from bayeslabels.inference.compiled.kernels.compile import allocating, method
from bayeslabels.inference.compiled.kernels.discrete import Discrete
from bayeslabels.inference.compiled.kernels.row_terms import RowKernel
from bayeslabels.inference.compiled.kernels.tiles import Tiles
from bayeslabels.inference.compiled.kernels.vector import add_scaled, aligned_lines, dot, normalise


class Density(Protocol):
    """What the pass asks of a density, which is a named tuple.

    `theta` is the density's part of a point, and `width` the number of rows in a tile. `x` and
    `gaps` are one tile's entries in `Tiles`.
    """

    @method(allocates=True)
    def prepare(self, theta: Array, classes: int, width: int) -> Any:
        """Give the state: what depends on the parameters alone, and scratch space."""

    @method()
    def score(self, state: Any, x: Array, gaps: Array, scores: Array) -> None:
        """Add log p(x | class) to the (class, row) scores."""

    @method()
    def accumulate(
        self, state: Any, x: Array, gaps: Array, responsibilities: Array, sums: Array
    ) -> None:
        """Add the tile, weighted by its (class, row) responsibilities, to the density's sums."""

    @method()
    def closed_form_term(self, state: Any, sums: Array) -> float:
        """Give the part of all rows' log-likelihood that `score` leaves out. It is added once."""

    @method(allocates=True)
    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient, and return the log prior."""


class Kernel(NamedTuple):
    """A whole model with its data, as compiled code sees it."""

    tiles: Tiles
    discrete: Discrete
    density: Density
    by_row: RowKernel | None


@allocating
def add_statistics(
    kernel: Kernel, by_row: RowKernel | None, points: Array, first: int, last: int, out: Array
) -> None:
    """Add the statistics of blocks `first` to `last` to `out`, one row for each point."""
    tiles, discrete, density, _ = kernel
    classes = discrete.classes
    size = len(discrete.pseudo_counts)
    row_size = 0 if by_row is None else len(by_row.prior_precision)
    first_item = discrete.first_item

    width = tiles.weights.shape[1]
    depth = 1
    for block in range(first, last):
        depth = max(depth, tiles.starts[block + 1] - tiles.starts[block])
    lines = aligned_lines(depth * classes + 2, width)
    scores = lines[2:]
    scratch = lines[:2]
    cells_end = 1 + size + (discrete.groups + 1) * classes

    for draw in range(len(points)):
        log_p = points[draw, :size]
        statistics = out[draw]
        counts = statistics[1 : 1 + size]
        cells = statistics[1 + size : cells_end]
        cell_table = cells.reshape((discrete.groups + 1, classes))
        row_sums = statistics[cells_end:]
        sums = row_sums[row_size:]
        item_log_p = log_p[first_item:]
        item_counts = counts[first_item:]

        table, term_fractions = parts.label_table(discrete, log_p)
        state = density.prepare(points[draw, size + row_size :], classes, width)
        if by_row is not None:
            row_state = row_terms.prepare(by_row, points[draw, size:], table, width)

        for block in range(first, last):
            start = tiles.starts[block]
            stop = tiles.starts[block + 1]
            design = tiles.design[block]
            for tile in range(start, stop):
                tile_scores = scores[(tile - start) * classes : (tile - start + 1) * classes]
                parts.score_labels(tiles, tile, table, tile_scores)
                parts.score_fixed(tiles.fixed[tile], tile_scores)
                parts.score_items(discrete, tiles.codes[tile], item_log_p, tile_scores)
                density.score(state, tiles.x[tile], tiles.gaps[tile], tile_scores)
                if by_row is not None:
                    row_terms.score(by_row, row_state, design, tiles.groups[tile], tile_scores)

            weights = tiles.weights[block]
            normalise(scores[: (stop - start) * classes], weights, scratch[0], scratch[1])
            statistics[0] += dot(scratch[0], weights)

            for tile in range(start, stop):
                tile_scores = scores[(tile - start) * classes : (tile - start + 1) * classes]
                if by_row is not None:
                    groups = tiles.groups[tile]
                    row_terms.accumulate(by_row, row_state, design, groups, tile_scores, row_sums)
                parts.count_labels(tiles, tile, tile_scores, cell_table)
                parts.count_items(discrete, tiles.codes[tile], tile_scores, item_counts)
                density.accumulate(state, tiles.x[tile], tiles.gaps[tile], tile_scores, sums)

        parts.count_terms(discrete, term_fractions, cells, counts)
        if by_row is not None:
            table_gradient = row_terms.table_gradient(row_state, table)
            parts.count_terms(discrete, term_fractions, table_gradient, counts)
        if first == 0:
            statistics[0] += density.closed_form_term(state, sums)


@allocating
def differentiate(
    kernel: Kernel, by_row: RowKernel | None, point: Array, statistics: Array, gradient: Array
) -> float:
    """Write the log posterior's gradient in the free coordinates, and return the log prior.

    The free coordinates are the logits of each simplex, then the rest of the point.
    """
    discrete = kernel.discrete
    size = len(discrete.pseudo_counts)
    logits = size - (len(discrete.edges) - 1)
    sums = statistics[1 + size + (discrete.groups + 1) * discrete.classes :]
    log_prior = parts.logit_gradient(discrete, point, statistics[1:], gradient)

    theta = point[size:]
    slopes = gradient[logits:]
    first = 0  # of the density's parameters
    if by_row is not None:
        first = len(by_row.prior_precision)
        log_prior += row_terms.differentiate(by_row, theta, sums, slopes)
    return log_prior + kernel.density.differentiate(theta[first:], sums[first:], slopes[first:])


@allocating
def class_scores(
    kernel: Kernel, by_row: RowKernel | None, points: Array, first: int, last: int, flat: Array
) -> None:
    """Add the terms of tiles `first` to `last` to a flat (part, point, tile, class, row).

    The first part is log p(row | class). Any terms by row are the second.
    """
    tiles, discrete, density, _ = kernel
    classes = discrete.classes
    size = len(discrete.pseudo_counts)
    row_size = 0 if by_row is None else len(by_row.prior_precision)
    width = tiles.weights.shape[1]
    out = flat.reshape((-1, last - first, classes, width))

    for draw in range(len(points)):
        item_log_p = points[draw, discrete.first_item : size]
        state = density.prepare(points[draw, size + row_size :], classes, width)
        for tile in range(first, last):
            parts.score_fixed(tiles.fixed[tile], out[draw, tile - first])
            parts.score_items(discrete, tiles.codes[tile], item_log_p, out[draw, tile - first])
            density.score(state, tiles.x[tile], tiles.gaps[tile], out[draw, tile - first])
        if by_row is not None:
            add_row_terms(kernel, by_row, points[draw], first, out[draw], out[len(points) + draw])


@allocating
def add_row_terms(
    kernel: Kernel, by_row: RowKernel, point: Array, first: int, densities: Array, out: Array
) -> None:
    """Add the terms by row to `out`, given the (tile, class, row) densities from tile `first`."""
    tiles, discrete, _, _ = kernel
    size = len(discrete.pseudo_counts)
    width = tiles.weights.shape[1]
    table, _ = parts.label_table(discrete, point[:size])
    state = row_terms.prepare(by_row, point[size:], table, width)
    scores = aligned_lines(discrete.classes, width)

    block = 0
    for tile in range(first, first + len(out)):
        while tiles.starts[block + 1] <= tile:
            block += 1
        parts.score_labels(tiles, tile, table, scores)
        for j in range(len(scores)):
            add_scaled(scores[j], 1.0, densities[tile - first, j])
        row_terms.score(by_row, state, tiles.design[block], tiles.groups[tile], scores)
        for j in range(len(scores)):
            add_scaled(out[tile - first, j], 1.0, state.terms[j])
