"""Exact results over the patterns of categorical items: Bahadur terms, errors, identifiability."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from bayeslabels.arrays import Array

MOST_ENUMERATED = 1 << 18


def bahadur_terms(table: Array, items: int, order: int) -> dict[tuple[int, ...], Array]:
    """Give Kim & Jung's gamma = E[Z_j ... Z_l] by class, from (class, pattern) probabilities.

    An item that never varies in a class has no standard score there, and its terms are zero.
    """
    codes = np.indices((2,) * items).reshape(items, -1)
    means = (table @ codes.T)[..., None]
    variances = means * (1 - means)
    scores = (codes - means) * np.where(variances > 1e-12, np.maximum(variances, 1e-12) ** -0.5, 0)
    subsets = (term for size in range(2, order + 1) for term in combinations(range(items), size))
    return {term: (table * scores[:, term].prod(axis=1)).sum(axis=1) for term in subsets}


def pattern_table(margins: list[Array], patterns: Array) -> Array:
    """Give (class, pattern) probabilities from each item's (class, level) ones."""
    table = np.ones((len(margins[0]), patterns.shape[1]))
    for margin, codes in zip(margins, patterns, strict=True):
        table *= margin[:, codes]
    return table


def is_identified(sizes: Array, classes: int) -> bool:
    """Tell whether unlabelled rows determine a first-order model's parameters, at least locally.

    With many items they do (Allman, Matias & Rhodes 2009). Otherwise the test is Goodman's (1974):
    the pattern probabilities' Jacobian must have full rank at a generic point.
    """
    sizes = sizes[sizes > 1]
    if classes == 1 or len(sizes) > 2 * math.ceil(math.log2(classes)):
        return True
    count = classes * (1 + int((sizes - 1).sum())) - 1
    if count >= math.prod(map(int, sizes)):
        return False
    rng = np.random.default_rng(0)
    patterns = rng.integers(sizes[:, None], size=(len(sizes), 2000 + 4 * count))
    margins = [rng.dirichlet(np.full(size, 2.0), classes) for size in sizes]
    shares = pattern_table(margins, patterns)
    shares /= shares.sum(axis=0)
    scores = [shares[1:] - 1 / classes]
    for margin, codes in zip(margins, patterns, strict=True):
        chosen = codes == np.arange(1, margin.shape[1])[:, None]
        scores += list(shares[:, None] * (chosen - margin[:, 1:, None]))
    return bool(np.linalg.matrix_rank(np.concatenate(scores)) == count)
