"""The discrete parts of a model: probability vectors, the label table and categorical items.

Every probability in a model belongs to one simplex, and all of them lie end to end in `log_p`.
Their expected counts are both the E-step's statistics and, by Fisher's identity, the gradient.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayeslabels.arrays import IMPOSSIBLE, Array
from bayeslabels.inference.compiled.kernels.compile import allocating, inner
from bayeslabels.inference.compiled.kernels.tiles import Tiles
from bayeslabels.inference.compiled.kernels.vector import add_scaled, fill, total

MAX_VECTORISED_LEVELS = 6  # up to here, one vector pass for each level beats indexing by row


class Discrete(NamedTuple):
    """The simplexes, and the label table as a sum of products of their entries."""

    edges: Array  # (simplex + 1,), where each one starts in log_p
    pseudo_counts: Array  # (probability,), the Dirichlet priors' exponents
    cells: Array  # (term,), group * classes + class
    coefficients: Array  # (term,)
    factors: Array  # (term, factor), indices into log_p, -1 for none
    groups: int
    classes: int
    first_item: int  # log_p from here on is (class, level)


@inner
def expand_logits(discrete: Discrete, logits: Array, log_p: Array) -> None:
    """Write the log softmax of each simplex, whose last logit is zero and is not stored."""
    for s in range(len(discrete.edges) - 1):
        first = discrete.edges[s]
        last = discrete.edges[s + 1] - 1
        largest = log_p[last] = 0.0
        for m in range(first, last):
            log_p[m] = logits[m - s]
            largest = max(largest, log_p[m])

        mass = 0.0
        for m in range(first, last + 1):
            mass += np.exp(log_p[m] - largest)
        shift = largest + np.log(mass)
        for m in range(first, last + 1):
            log_p[m] -= shift


@inner
def logit_gradient(discrete: Discrete, log_p: Array, counts: Array, gradient: Array) -> float:
    """Write the log posterior's gradient in the logits, and return the log prior."""
    log_prior = 0.0
    for s in range(len(discrete.edges) - 1):
        first = discrete.edges[s]
        last = discrete.edges[s + 1] - 1
        mass = 0.0
        for m in range(first, last + 1):
            mass += counts[m] + discrete.pseudo_counts[m]
            log_prior += discrete.pseudo_counts[m] * log_p[m]
        for m in range(first, last):
            gradient[m - s] = counts[m] + discrete.pseudo_counts[m] - mass * np.exp(log_p[m])
    return log_prior


@allocating
def label_table(discrete: Discrete, log_p: Array) -> tuple[Array, Array]:
    """Return the log table (group + 1, class), and each term's fraction of its cell."""
    table = np.zeros((discrete.groups + 1) * discrete.classes)
    fractions = np.empty(len(discrete.cells))

    for t in range(len(fractions)):
        log_term = 0.0
        for f in range(discrete.factors.shape[1]):
            if discrete.factors[t, f] >= 0:
                log_term += log_p[discrete.factors[t, f]]
        fractions[t] = discrete.coefficients[t] * np.exp(log_term)
        table[discrete.cells[t]] += fractions[t]

    for t in range(len(fractions)):
        if fractions[t] > 0:
            fractions[t] /= table[discrete.cells[t]]

    for cell in range(len(table)):
        table[cell] = np.log(table[cell]) if table[cell] > 0 else IMPOSSIBLE
    return table.reshape((discrete.groups + 1, discrete.classes)), fractions


@inner
def count_terms(discrete: Discrete, fractions: Array, cell_counts: Array, counts: Array) -> None:
    """Pass each cell's expected count on to the probabilities that make it up."""
    for t in range(len(fractions)):
        for f in range(discrete.factors.shape[1]):
            if discrete.factors[t, f] >= 0:
                counts[discrete.factors[t, f]] += fractions[t] * cell_counts[discrete.cells[t]]


@inner
def score_labels(tiles: Tiles, tile: int, table: Array, scores: Array) -> None:
    """Set the (class, row) `scores` to the log table's row for each row's label group."""
    first: Any = np.int64(0)
    while first < scores.shape[1]:
        last = np.int64(tiles.run_ends[tile, first])
        group = tiles.groups[tile, first]
        for j in range(len(scores)):
            fill(scores[j, first:last], table[group, j])
        first = last


@inner
def score_fixed(fixed: Array, scores: Array) -> None:
    """Add to each class's scores the terms that depend on no parameter."""
    for k in range(len(fixed)):
        for j in range(len(scores)):
            add_scaled(scores[j], 1.0, fixed[k])


@inner
def count_labels(tiles: Tiles, tile: int, responsibilities: Array, counts: Array) -> None:
    """Add the (class, row) responsibilities to the (group + 1, class) `counts`."""
    first: Any = np.int64(0)
    while first < responsibilities.shape[1]:
        last = np.int64(tiles.run_ends[tile, first])
        group = tiles.groups[tile, first]
        for j in range(len(responsibilities)):
            counts[group, j] += total(responsibilities[j, first:last])
        first = last


@inner
def first_item_simplex(discrete: Discrete, items: int) -> int:
    """Give the index of the simplex of the first class's first categorical item."""
    return len(discrete.edges) - 1 - discrete.classes * items


@inner
def score_items(discrete: Discrete, codes: Array, log_p: Array, scores: Array) -> None:
    """Add the log probability of each observed level to `scores`."""
    levels = len(log_p) // len(scores)
    edges = discrete.edges[first_item_simplex(discrete, len(codes)) :]
    for item in range(len(codes)):
        first = np.int32(edges[item] - edges[0])
        item_codes = codes[item]
        for j in range(len(scores)):
            by_level = log_p[j * levels : (j + 1) * levels]
            row = scores[j]
            if edges[item + 1] - edges[item] == 2:  # choosing vectorises, and looking up does not
                no = by_level[first]
                yes = by_level[first + 1]
                for i in range(len(row)):
                    row[i] += (yes if item_codes[i] > first else no) * (
                        1.0 if item_codes[i] >= 0 else 0.0
                    )
            else:
                for i in range(len(row)):
                    if item_codes[i] >= 0:
                        row[i] += by_level[np.uint32(item_codes[i])]


@inner
def count_items(discrete: Discrete, codes: Array, responsibilities: Array, counts: Array) -> None:
    """Add the (class, row) responsibilities to the counts of the rows' levels."""
    levels = len(counts) // len(responsibilities)
    edges = discrete.edges[first_item_simplex(discrete, len(codes)) :]
    for item in range(len(codes)):
        first = np.int32(edges[item] - edges[0])
        item_codes = codes[item]
        for j in range(len(responsibilities)):
            by_level = counts[j * levels : (j + 1) * levels]
            row = responsibilities[j]
            if edges[item + 1] - edges[item] <= MAX_VECTORISED_LEVELS:
                for level in range(first, edges[item + 1] - edges[0]):
                    count = 0.0
                    for i in range(len(row)):
                        count += row[i] * (1.0 if item_codes[i] == level else 0.0)
                    by_level[level] += count
            else:
                for i in range(len(row)):
                    if item_codes[i] >= 0:
                        by_level[np.uint32(item_codes[i])] += row[i]
