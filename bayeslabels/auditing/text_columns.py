"""Choose an audit's columns of free text, and prepare them for its learners."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, evenly_spaced
from bayeslabels.auditing.folds import FOLDS, joined
from bayeslabels.data.build import choose_features
from bayeslabels.data.frames import find_columns, names_column
from bayeslabels.data.free_text import MAX_STOCK_ANSWERS, holds_strings, holds_text
from bayeslabels.data.table import Table
from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.text.duplicates import equal_texts, nearly_equal_texts
from bayeslabels.text.encoder import Encoder, load_encoder
from bayeslabels.text.ngrams import word_counts
from bayeslabels.text.words import Words, folded, word_pattern

MAX_SET_FRACTION = 0.5 / FOLDS  # of the rows. A larger set of like texts is a stock phrase
MAX_GIVEAWAY_ROWS = 10_000  # are enough to find a word that gives the label away
MIN_ROWS_FOR_GIVEAWAY = 10  # of a class. Fewer may share a word by chance
MIN_GIVEAWAY_FRACTION = 0.98  # of a label's rows have its word, since a few texts may be cut short
MIN_VECTOR_AGREEMENT = 0.99  # of a text's vector with the saved one, if the model is the same


def text_columns(frame: pd.DataFrame, text: Any, features: Any, taken: list[Any]) -> list[Hashable]:
    """Name the columns of free text: those in `text`, or else the ones that look like it.

    `taken` are the arguments that give columns another role. A named feature with too many values
    to be a category can only be meant as text.
    """
    if text is True or text is False:
        raise InputError(f"text={text} is not usable. Name the columns of text, or give text=[].")
    if text is not None:
        names = find_columns(frame, [text] if names_column(text) else text, "text")
        return choose_features(frame, names, *taken, least=0)

    candidates = choose_features(frame, features, *taken, least=0)
    if features is None:
        candidates = [name for name in candidates if name != frame.attrs.get("id")]
        return [name for name in candidates if holds_text(frame[name])]
    return [name for name in candidates if holds_text(frame[name]) or is_no_category(frame[name])]


def is_no_category(column: pd.Series) -> bool:
    """Tell whether a column has strings with spaces, of which most occur once."""
    if not holds_strings(column):
        return False
    has_spaces = column.dropna().astype("str").str.strip().str.contains(" ").mean() > 0.5
    return has_spaces and column.nunique() > max(MAX_STOCK_ANSWERS, column.count() / 2)


def model_name(text_model: Any, names: list[Hashable]) -> str | None:
    """Check the argument `text_model`, and spell a folder so that it is found from anywhere."""
    if text_model is None:
        return None
    if not isinstance(text_model, str | os.PathLike):
        raise InputError(
            f"text_model is a {type(text_model).__name__}. Give a model's name on the Hugging Face "
            "hub, or its folder."
        )
    if not names:
        raise InputError(
            "A text model needs text, and no column was recognised as free text. Name one with "
            "text=."
        )
    name = os.fspath(text_model)
    folder = os.path.expanduser(name)
    return os.path.abspath(folder) if os.path.isdir(folder) else name


def whole_texts(table: Table) -> list[str]:
    """Join each row's columns of text."""
    return ["\n".join(filter(None, cells)) for cells in zip(*table.texts.values(), strict=True)]


def words_of(table: Table) -> Words:
    """Split each row's text, from all of its columns, into words."""
    return Words.of(whole_texts(table))


def without_words(texts: Iterable[str], hidden_words: set[str]) -> Iterable[str]:
    """Blank some words, which are given in their folded spelling, in some texts."""
    if not hidden_words:
        return texts

    def shown(match: re.Match[str]) -> str:
        return " " if folded(match[0]) in hidden_words else match[0]

    return [word_pattern().sub(shown, text) for text in texts]


def embed(encoder: Encoder, rows: Table, hidden_words: set[str]) -> Array:
    """Give each row's vector, in half precision. A row without text gets zeros."""
    codes, texts = pd.factorize(
        np.array(list(without_words(whole_texts(rows), hidden_words)), object)
    )
    vectors = encoder.embed(texts.tolist()).astype(np.float16)
    vectors[[not text.strip() for text in texts]] = 0
    return vectors[codes]


def with_vectors(table: Table, text_model: str) -> Table:
    """Run a text model, which may be downloaded, on a table's texts."""
    vectors = embed(load_encoder(text_model, may_download=True), table, giveaway_words(table))
    return replace(table, text_model=text_model, vectors=vectors)


def same_encoder(table: Table, hidden_words: set[str]) -> Encoder:
    """Load the model that made a table's vectors, and refuse it if it has changed since."""
    assert table.text_model is not None
    assert table.vectors is not None
    encoder = load_encoder(table.text_model, may_download=False)

    example = table.bare.take(np.flatnonzero(table.vectors.any(axis=1))[:1])
    (now,) = embed(encoder, example, hidden_words).astype(float)
    (before,) = np.asarray(example.vectors, float)
    if now.shape != before.shape or now @ before < MIN_VECTOR_AGREEMENT:
        raise InputError(
            f"The text model {table.text_model!r} is not the one that this audit was made with. "
            "Restore that model's files, or audit again."
        )
    return encoder


def giveaway_words(table: Table) -> set[str]:
    """Find words that were put in the texts to mark the labels, such as a tag before each.

    Each is in nearly all rows of one label, and in no others. One such word may be honest, so they
    count only if every label has one.
    """
    table = table.bare.take(evenly_spaced(len(table), MAX_GIVEAWAY_ROWS))
    words = words_of(table)
    class_sizes = table.is_given.sum(axis=0)
    n_rows = words.counts().sign().T @ table.is_given.astype(np.float32)  # by word and label
    has_one_label = np.count_nonzero(n_rows, axis=1) == 1
    marks_label = has_one_label[:, None] & (n_rows >= MIN_GIVEAWAY_FRACTION * class_sizes)

    marks_label = marks_label[:, class_sizes >= MIN_ROWS_FOR_GIVEAWAY]
    if marks_label.shape[1] < 2 or not marks_label.any(axis=0).all():
        return set()
    return set(words.vocabulary[marks_label.any(axis=1)])


def like_texts(table: Table) -> Array:
    """Number the sets of equal or nearly equal texts, which must share a fold. Others get -1.

    A copy of a row would vouch for its label. But a phrase that fills a good part of the table is
    more like a category, and to hold all of its rows out would hide what it means.
    """
    words = words_of(table)
    largest = max(2, MAX_SET_FRACTION * len(words))

    def without_extremes(sets: Array) -> Array:
        sizes = np.bincount(sets + 1)[sets + 1]
        return np.where((sizes > 1) & (sizes <= largest), sets, -1)

    equal = without_extremes(equal_texts(words))
    sets = joined(equal, without_extremes(nearly_equal_texts(word_counts(words))))
    if len(table.texts) == 1:
        return sets

    # One column alone may name a person or a thread, whose rows were labelled together.
    by_column = [without_extremes(equal_texts(Words.of(x))) for x in table.texts.values()]
    return joined(sets, without_extremes(joined(sets, *by_column)))


def notify_of_texts(table: Table, are_learnt: bool, were_named: bool) -> None:
    """Say which columns were taken as text, unless the user said, and which words are not read."""
    names = listing(table.texts)
    if table.texts and not are_learnt:
        message = f"Taken as text, and only shown: {names}. Name it in text= to learn from it too."
        warn(message, DataWarning)
    elif table.texts and not were_named:
        warn(f"Taken as text: {names}. Choose other columns, or none, with text=.", DataWarning)

    hidden_words = giveaway_words(table) if are_learnt and table.texts else set()
    if hidden_words:
        warn(
            f"The words {listing(sorted(hidden_words))} give the label away: each is in the texts "
            "of one label, and of no other. The audit ignores them.",
            DataWarning,
        )
