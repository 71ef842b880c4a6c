"""Split texts into words, in any script.

A *word* is a run of letters and digits, or one other sign such as "?" or an emoji. In a script
without spaces a run is a whole phrase, which `ngrams.py` cuts further. Case does not count, nor do
the accents of Latin, Greek and Cyrillic letters, which people often leave off.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import chain

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayeslabels.arrays import Array
from bayeslabels.data.free_text import UNSPACED

MAX_CHARACTERS = 10_000  # of a text are read. Its class shows by then, and memory stays bounded
ACCENTS = re.compile("[\u0300-\u036f]")


@dataclass(frozen=True)
class Words:
    """The words of some texts.

    Attributes
    ----------
    vocabulary : (word,) array
        The distinct words, in their folded spelling.
    tokens : (token,) array
        All texts' words one after another, as indices into `vocabulary`.
    starts : (text + 1,) array
        Where each text begins in `tokens`, and where the last ends.
    """

    vocabulary: Array
    tokens: Array
    starts: Array

    @classmethod
    def of(cls, texts: Iterable[str]) -> Words:
        """Split some texts."""
        by_text = [split(text) for text in texts]
        tokens, spellings = pd.factorize(np.fromiter(chain.from_iterable(by_text), object))
        folded_codes, vocabulary = pd.factorize(np.fromiter(map(folded, spellings), object))
        starts = np.cumsum([0, *map(len, by_text)])
        return cls(vocabulary, folded_codes[tokens].astype(np.int32), starts)

    def __len__(self) -> int:
        """Count the texts."""
        return len(self.starts) - 1

    def take(self, positions: Array) -> Words:
        """Return the words of the texts at some positions, as if only those had been split."""
        lengths = np.diff(self.starts)[positions]
        starts = np.r_[0, lengths.cumsum()]
        shifts = np.repeat(self.starts[positions] - starts[:-1], lengths)
        tokens, used = pd.factorize(self.tokens[np.arange(starts[-1]) + shifts])
        return Words(self.vocabulary[used], tokens.astype(np.int32), starts)

    @property
    def text_of_token(self) -> Array:
        """The index of each token's text."""
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.starts))

    def counts(self) -> csr_array:
        """Count how often each (text, word) occurs."""
        ones = np.ones(len(self.tokens), np.float32)
        shape = (len(self), len(self.vocabulary))
        return csr_array((ones, (self.text_of_token, self.tokens)), shape)


@cache
def word_pattern() -> re.Pattern[str]:
    r"""Match a word. Python's \w leaves out marks, and would cut Hindi or Thai at every vowel."""
    basic_plane = map(chr, range(0x10000))
    marks = "".join(sign for sign in basic_plane if unicodedata.category(sign).startswith("M"))
    return re.compile(rf"[{UNSPACED}]+|(?:[^\W{UNSPACED}]+|[{marks}])+|\S")


def split(text: str) -> list[str]:
    """List a text's words as they are written.

    >>> split("Où est 我的卡? नमस्ते")
    ['Où', 'est', '我的卡', '?', 'नमस्ते']
    """
    return word_pattern().findall(text, 0, MAX_CHARACTERS)


def folded(word: str) -> str:
    """Spell a word without its case and its accents."""
    if word.isascii():
        return word.lower()
    bare = ACCENTS.sub("", unicodedata.normalize("NFKD", word).casefold())
    return unicodedata.normalize("NFC", bare)
