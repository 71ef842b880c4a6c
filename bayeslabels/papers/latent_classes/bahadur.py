"""Exact calculations over the patterns of categorical items, for `LatentClasses` and its result.

A *pattern* is one combination of the items' levels. In a first-order model the items are
independent within a class. Bahadur's expansion measures how far a class departs from that, by
the correlations of pairs of binary items, of triples, and so on.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from bayeslabels.arrays import Array

MAX_ENUMERATED = 1 << 18  # patterns that may be listed in full: those of 18 binary items
MIN_VARIANCE = 1e-12  # an item with less is constant in its class, but for rounding


def pattern_table(margins: list[Array], patterns: Array) -> Array:
    """Return the (class, pattern) probabilities of independent items.

    `margins` has each item's (class, level) probabilities. `patterns` are (item, pattern) codes.
    """
    n_classes = len(margins[0])
    probabilities = np.ones((n_classes, patterns.shape[1]))
    for margin, codes in zip(margins, patterns, strict=True):
        probabilities *= margin[:, codes]
    return probabilities


def bahadur_terms(table: Array, items: int, order: int) -> dict[tuple[int, ...], Array]:
    """Return Kim & Jung's gamma = E[Z_j ... Z_l] by class, for each set of 2 to `order` items.

    `table` has the (class, pattern) probabilities of all patterns of so many binary `items`. Z is
    an item's standard score within a class. One that never varies there has terms of zero.
    """
    codes = np.indices((2,) * items).reshape(items, -1)
    means = (table @ codes.T)[..., None]
    variances = means * (1 - means)
    inverse_sd = np.where(variances > MIN_VARIANCE, np.maximum(variances, MIN_VARIANCE) ** -0.5, 0)
    scores = (codes - means) * inverse_sd  # (class, item, pattern)

    terms = {}
    for size in range(2, order + 1):
        for subset in combinations(range(items), size):
            terms[subset] = (table * scores[:, subset].prod(axis=1)).sum(axis=1)
    return terms


def is_identified(sizes: Array, classes: int) -> bool:
    """Tell whether unlabelled rows determine a first-order model's parameters, at least locally.

    `sizes` are the items' numbers of levels. With many items the answer is yes (Allman, Matias &
    Rhodes 2009). Otherwise the test is Goodman's (1974): the Jacobian of the patterns'
    probabilities must have full rank at a generic point.
    """
    sizes = sizes[sizes > 1]
    if classes == 1 or len(sizes) > 2 * math.ceil(math.log2(classes)):
        return True

    n_parameters = classes * (1 + int((sizes - 1).sum())) - 1
    n_patterns = math.prod(map(int, sizes))
    if n_parameters >= n_patterns:
        return False

    # There may be too many patterns to list. Far more of them than parameters give the same rank.
    jacobian = random_jacobian(sizes, classes, n_patterns=2000 + 4 * n_parameters)
    return bool(np.linalg.matrix_rank(jacobian) == n_parameters)


def random_jacobian(sizes: Array, n_classes: int, n_patterns: int) -> Array:
    """Return the (parameter, pattern) derivatives of random patterns' log probabilities.

    They are taken at equal class proportions and random margins. The parameters are log odds
    against the first class, or against an item's first level.
    """
    rng = np.random.default_rng(0)
    patterns = rng.integers(sizes[:, None], size=(len(sizes), n_patterns))
    margins = [rng.dirichlet(np.full(size, 2.0), n_classes) for size in sizes]

    responsibilities = pattern_table(margins, patterns)
    responsibilities /= responsibilities.sum(axis=0)

    blocks = [responsibilities[1:] - 1 / n_classes]
    for margin, codes in zip(margins, patterns, strict=True):
        has_level = codes == np.arange(1, margin.shape[1])[:, None]
        by_class = responsibilities[:, None] * (has_level - margin[:, 1:, None])
        blocks.extend(by_class)
    return np.concatenate(blocks)
