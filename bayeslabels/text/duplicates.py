"""Find the texts that are equal, and those that are nearly so.

Two texts are *equal* if they have the same words in the same order, whatever their case, accents
and punctuation. They are *nearly equal* if they share most of their words and pairs of words.
MinHash (Broder 1997) finds those without comparing every pair.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from bayeslabels.arrays import Array
from bayeslabels.text.ngrams import COLUMNS, PAIR_MULTIPLIER
from bayeslabels.text.words import Words

MIN_SIMILARITY = 0.7  # Jaccard's: one word changed in ten, or two added to six
BANDS = 12  # tries for a pair to meet in. One of that similarity does so 99 times in 100
HASHES_PER_BAND = 3


def equal_texts(words: Words) -> Array:
    """Number the distinct texts. One without a letter or a digit gets -1."""
    is_word = np.fromiter((word[:1].isalnum() for word in words.vocabulary), bool)[words.tokens]
    tokens = words.tokens[is_word]
    starts = np.r_[0, is_word.cumsum()][words.starts]

    keys = [tokens[start:end].tobytes() or None for start, end in pairwise(starts)]
    codes, _ = pd.factorize(np.array(keys, object))
    return codes


def nearly_equal_texts(counts: csr_array) -> Array:
    """Number the sets of texts that nearly equal pairs link, from (text, n-gram) counts.

    A text without an n-gram is a set of its own.
    """
    rows = np.flatnonzero(np.diff(counts.indptr))
    n_texts = counts.shape[0]
    if not len(rows):
        return np.arange(n_texts)

    ngrams = counts[rows].sign()
    sizes = np.diff(ngrams.indptr)
    rng = np.random.default_rng(0)

    links = []
    for _ in range(BANDS):
        first, second = candidate_pairs(ngrams, rng)
        n_shared = (ngrams[first] * ngrams[second]).sum(axis=1)
        are_similar = n_shared >= MIN_SIMILARITY * (sizes[first] + sizes[second] - n_shared)
        links.append(rows[np.array([first, second])[:, are_similar]])

    ends = np.hstack(links)
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (n_texts, n_texts))
    _, sets = connected_components(graph, directed=False)
    return sets


def candidate_pairs(ngrams: csr_array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Pair texts that have the same first n-gram in each of a few random orders of the n-grams.

    Texts are paired with their neighbour in the order of one more hash, so that the pairs are few
    and do not depend on the order of the rows.
    """

    def first_ngrams() -> Array:
        ranks = rng.integers(2**32, size=COLUMNS, dtype=np.uint32)[ngrams.indices]
        return np.minimum.reduceat(ranks, ngrams.indptr[:-1])

    keys = np.zeros(ngrams.shape[0], np.uint64)
    for _ in range(HASHES_PER_BAND):
        keys = keys * PAIR_MULTIPLIER + first_ngrams()

    fingerprints = np.add.reduceat(ngrams.indices, ngrams.indptr[:-1], dtype=np.int64)
    order = np.lexsort((fingerprints, keys))
    has_same_key = keys[order[1:]] == keys[order[:-1]]
    return order[:-1][has_same_key], order[1:][has_same_key]
