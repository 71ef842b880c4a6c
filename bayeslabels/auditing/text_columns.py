"""Find an audit's columns of free text, and turn them into a text model's vectors."""

from __future__ import annotations

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.auditing.corpus import whole_texts, without_words
from bayeslabels.data.build import choose_features
from bayeslabels.data.frames import find_columns, names_column
from bayeslabels.data.free_text import MAX_STOCK_ANSWERS, holds_strings, holds_text
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError
from bayeslabels.text.encoder import Encoder, load_encoder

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


def embed(encoder: Encoder, rows: Table, hidden_words: set[str]) -> Array:
    """Give each row's vector, in half precision. A row without text gets zeros."""
    readable = without_words(whole_texts(rows.texts), hidden_words)
    codes, texts = pd.factorize(np.array(readable, object))
    vectors = encoder.embed(texts.tolist()).astype(np.float16)
    vectors[[not text.strip() for text in texts]] = 0
    return vectors[codes]


def with_vectors(table: Table, text_model: str, hidden_words: set[str]) -> Table:
    """Run a text model, which may be downloaded, on a table's texts."""
    encoder = load_encoder(text_model, may_download=True)
    vectors = embed(encoder, table, hidden_words)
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
