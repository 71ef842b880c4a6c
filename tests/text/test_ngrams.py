"""N-grams and their weights against scikit-learn, and the search for duplicates."""

from itertools import pairwise

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer

from bayeslabels.text.duplicates import equal_texts, nearly_equal_texts
from bayeslabels.text.ngrams import COLUMNS, TfIdf, character_counts, word_counts
from bayeslabels.text.words import Words
from tests.tickets import tickets

TEXTS = tickets(80)[0]["text"]


def test_taking_some_texts_gives_what_splitting_only_those_does():
    texts = np.array(["One two", "", "três TWO?", "tres four", "one"], object)
    for positions in ([3, 1, 2], [1], [4, 4, 0]):
        taken = Words.of(texts).take(np.array(positions))
        np.testing.assert_equal(vars(taken), vars(Words.of(texts[positions])))


def test_words_and_pairs_are_weighted_as_scikit_learn_does():
    counts = word_counts(Words.of(TEXTS))
    ours = TfIdf.of(counts, COLUMNS)(counts)
    theirs = TfidfVectorizer(ngram_range=(1, 2), min_df=2, sublinear_tf=True).fit_transform(TEXTS)
    np.testing.assert_allclose((ours @ ours.T).toarray(), (theirs @ theirs.T).toarray(), atol=1e-5)


def test_runs_of_characters_are_weighted_as_scikit_learn_does():
    counts = character_counts(Words.of(TEXTS))
    ours = TfIdf.of(counts, COLUMNS)(counts)
    options = {"analyzer": "char_wb", "ngram_range": (2, 5), "min_df": 2, "sublinear_tf": True}
    theirs = TfidfVectorizer(**options).fit_transform(TEXTS)
    np.testing.assert_allclose((ours @ ours.T).toarray(), (theirs @ theirs.T).toarray(), atol=1e-5)


def test_equal_texts_may_differ_in_case_accents_and_punctuation():
    texts = ["Où est ma carte?", "ou est MA carte", "ma carte est où", "", "?!", "ou est ma carte."]
    assert equal_texts(Words.of(texts)).tolist() == [0, 0, 1, -1, -1, 0]


def test_nearly_equal_texts_are_those_that_all_pairs_would_show():
    texts = [*TEXTS, *(TEXTS[:30] + " thanks"), *("hello " + TEXTS[30:40]), ""]
    sets = nearly_equal_texts(word_counts(Words.of(texts)))

    def ngrams(text):
        words = text.split()
        return {*words, *pairwise(words)}

    for first, a in enumerate(map(ngrams, texts)):
        for second, b in enumerate(map(ngrams, texts[:first])):
            assert (sets[first] == sets[second]) == (len(a & b) >= 0.7 * len(a | b))
