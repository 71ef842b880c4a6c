"""The discrete parts of a model: probability vectors, the label table and categorical items.

Every probability in a model belongs to one simplex, and all of them lie end to end in `log_p`.
Their expected counts are both the E-step's statistics and, by Fisher's identity, the gradient.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import IMPOSSIBLE, Array
from bayeslabels.kernels.compile import allocating, inner
from bayeslabels.kernels.tiles import MIXED, Tiles
from bayeslabels.kernels.vector import fill, total


class Discrete(NamedTuple):
    """The simplexes, and the label table as a sum of products of their entries."""

    edges: Array  # (simplex + 1,), where each one starts in log_p
    pseudo_counts: Array  # (probability,), the Dirichlet priors' exponents
    cells: Array  # (term,), group * classes + class
    coefficients: Array  # (term,)
    factors: Array  # (term, factor), places in log_p, -1 for none
    groups: int
    classes: int
    first_item: int  # log_p from here on is (class, level)


@inner
def expand_logits(discrete: Discrete, logits: Array, log_p: Array) -> None:
    """Write the log softmax of each simplex, whose last logit is zero and is not stored."""
    for s in range(len(discrete.edges) - 1):
        first, last = discrete.edges[s], discrete.edges[s + 1] - 1
        top = log_p[last] = 0.0
        for m in range(first, last):
            log_p[m] = logits[m - s]
            top = max(top, log_p[m])
        mass = 0.0
        for m in range(first, last + 1):
            mass += np.exp(log_p[m] - top)
        shift = top + np.log(mass)
        for m in range(first, last + 1):
            log_p[m] -= shift


@inner
def logit_gradient(discrete: Discrete, log_p: Array, counts: Array, gradient: Array) -> float:
    """Write the log posterior's gradient in the logits, and return the log prior."""
    log_prior = 0.0
    for s in range(len(discrete.edges) - 1):
        first, last = discrete.edges[s], discrete.edges[s + 1] - 1
        mass = 0.0
        for m in range(first, last + 1):
            mass += counts[m] + discrete.pseudo_counts[m]
            log_prior += discrete.pseudo_counts[m] * log_p[m]
        for m in range(first, last):
            gradient[m - s] = counts[m] + discrete.pseudo_counts[m] - mass * np.exp(log_p[m])
    return log_prior


@allocating
def label_table(discrete: Discrete, log_p: Array) -> tuple[Array, Array]:
    """Return the log table (group + 1, class), and each term's share of its cell."""
    table = np.zeros((discrete.groups + 1) * discrete.classes)
    shares = np.empty(len(discrete.cells))
    for t in range(len(shares)):
        log_term = 0.0
        for f in range(discrete.factors.shape[1]):
            if discrete.factors[t, f] >= 0:
                log_term += log_p[discrete.factors[t, f]]
        shares[t] = discrete.coefficients[t] * np.exp(log_term)
        table[discrete.cells[t]] += shares[t]
    for t in range(len(shares)):
        if shares[t] > 0:
            shares[t] /= table[discrete.cells[t]]
    for cell in range(len(table)):
        table[cell] = np.log(table[cell]) if table[cell] > 0 else IMPOSSIBLE
    return table.reshape((discrete.groups + 1, discrete.classes)), shares


@inner
def credit_terms(discrete: Discrete, shares: Array, cell_counts: Array, counts: Array) -> None:
    """Pass each cell's expected count on to the probabilities that make it up."""
    for t in range(len(shares)):
        for f in range(discrete.factors.shape[1]):
            if discrete.factors[t, f] >= 0:
                counts[discrete.factors[t, f]] += shares[t] * cell_counts[discrete.cells[t]]


@inner
def score_labels(tiles: Tiles, tile: int, table: Array, scores: Array) -> None:
    """Set `scores` (class, row) to what each row's label says."""
    common, groups = tiles.common_group[tile], tiles.groups[tile]
    for j in range(len(scores)):
        if common == MIXED:
            for i in range(len(groups)):
                scores[j, i] = table[groups[i], j]
        else:
            fill(scores[j], table[common, j])


@inner
def count_labels(tiles: Tiles, tile: int, shares: Array, counts: Array) -> None:
    """Add the rows' class shares to `counts` (group + 1, class)."""
    common, groups = tiles.common_group[tile], tiles.groups[tile]
    for j in range(len(shares)):
        if common == MIXED:
            for i in range(len(groups)):
                counts[groups[i], j] += shares[j, i]
        else:
            counts[common, j] += total(shares[j])


@inner
def score_items(codes: Array, log_p: Array, scores: Array) -> None:
    """Add the log probability of each observed level to `scores`."""
    levels = len(log_p) // len(scores)
    for j in range(len(scores)):
        own, row = log_p[j * levels : (j + 1) * levels], scores[j]
        for item in range(len(codes)):
            for i in range(len(row)):
                if codes[item, i] >= 0:
                    row[i] += own[np.uint32(codes[item, i])]


@inner
def count_items(codes: Array, shares: Array, counts: Array) -> None:
    """Add the rows' class shares to the counts of their levels."""
    levels = len(counts) // len(shares)
    for j in range(len(shares)):
        own = counts[j * levels : (j + 1) * levels]
        for i in range(shares.shape[1]):
            for item in range(len(codes)):
                if codes[item, i] >= 0:
                    own[np.uint32(codes[item, i])] += shares[j, i]
