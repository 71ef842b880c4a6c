"""Sparse counts of words, of pairs of words, and of runs of characters, and their TF-IDF weights.

An n-gram's column is its hash, so new texts need no vocabulary. A word is cut into runs only once,
however often it occurs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayeslabels.arrays import Array
from bayeslabels.data.free_text import UNSPACED_CHARACTER
from bayeslabels.text.words import Words

COLUMNS = 2**22  # so many that few n-grams which matter share one
PAIR_MULTIPLIER = np.uint64(1_000_003)  # an odd number, so that a pair's hash depends on its order
RUN_LENGTHS = (2, 3, 4, 5)  # characters: from a syllable to a stem
UNSPACED_RUN_LENGTHS = (1, 2, 3)  # shorter, since one character may be a word
MIN_TEXTS = 2  # that must have an n-gram, or it links no text to any other


def word_counts(words: Words) -> csr_array:
    """Count each text's words and pairs of neighbouring words."""
    hashes = pd.util.hash_array(words.vocabulary)[words.tokens]
    texts = words.text_of_token
    in_one_text = texts[1:] == texts[:-1]
    pair_hashes = (hashes[:-1] * PAIR_MULTIPLIER + hashes[1:])[in_one_text]

    cells = texts[1:][in_one_text], (pair_hashes % COLUMNS).astype(np.int32)
    pairs = csr_array((np.ones(len(pair_hashes), np.float32), cells), (len(words), COLUMNS))
    return piece_counts(words, shortest_words) + pairs


def character_counts(words: Words) -> csr_array:
    """Count each text's runs of characters within words."""
    return piece_counts(words, character_runs)


def piece_counts(words: Words, cut: Callable[[str], list[str]]) -> csr_array:
    """Count the pieces that a function cuts each text's words into."""
    from sklearn.feature_extraction import FeatureHasher

    if not len(words.vocabulary):
        return csr_array((len(words), COLUMNS), dtype=np.float32)
    hasher = FeatureHasher(COLUMNS, input_type="string", dtype=np.float32, alternate_sign=False)
    return words.counts() @ csr_array(hasher.transform(map(cut, words.vocabulary)))


def shortest_words(word: str) -> list[str]:
    """Leave a word whole, but cut a phrase without spaces into pairs of characters.

    >>> shortest_words("card"), shortest_words("信用卡")
    (['card'], ['信用', '用卡'])
    """
    if len(word) < 2 or not UNSPACED_CHARACTER.match(word):
        return [word]
    return [word[start : start + 2] for start in range(len(word) - 1)]


def character_runs(word: str) -> list[str]:
    """List a word's runs of characters. A space marks each end of a word that stands between two.

    >>> character_runs("pin")
    [' p', 'pi', 'in', 'n ', ' pi', 'pin', 'in ', ' pin', 'pin ', ' pin ']
    """
    is_unspaced = UNSPACED_CHARACTER.match(word)
    lengths = UNSPACED_RUN_LENGTHS if is_unspaced else RUN_LENGTHS
    padded = word if is_unspaced else f" {word} "
    return [
        padded[at : at + length] for length in lengths for at in range(len(padded) - length + 1)
    ]


@dataclass(frozen=True)
class TfIdf:
    """Weighs an n-gram by the log of its count and by its rarity, and scales each text to length 1.

    Attributes
    ----------
    columns : array
        The n-grams that are kept.
    rarities : array
        Their inverse document frequencies.
    """

    columns: Array
    rarities: Array

    @classmethod
    def of(cls, counts: csr_array, most: int) -> TfIdf:
        """Measure some texts' (text, n-gram) counts, and keep at `most` the commonest n-grams."""
        n_texts = np.bincount(counts.indices, minlength=counts.shape[1])
        columns = np.flatnonzero(n_texts >= MIN_TEXTS)
        columns = np.sort(columns[np.argsort(-n_texts[columns], kind="stable")[:most]])
        rarities = 1 + np.log((1 + counts.shape[0]) / (1 + n_texts[columns]))
        return cls(columns, rarities.astype(np.float32))

    def __call__(self, counts: csr_array) -> csr_array:
        """Give the weights of any texts, from their counts."""
        from sklearn.utils.sparsefuncs_fast import inplace_csr_row_normalize_l2

        weights = counts[:, self.columns]
        np.log(weights.data, out=weights.data)
        weights.data += 1
        weights.data *= self.rarities[weights.indices]
        inplace_csr_row_normalize_l2(weights)
        return weights
