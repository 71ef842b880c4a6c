"""Tell free text from identifiers, names, codes and categories, and read it.

Free text has several words to a cell, and many different cells. A name or an address may have as
many words, but nearly all of them begin with a capital.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, evenly_spaced
from bayeslabels.data.screening import holds_bytes, holds_dates

UNSPACED = (
    "\u0e00-\u0fff"  # Thai, Lao and Tibetan
    "\u1000-\u109f"  # Myanmar
    "\u1780-\u17ff"  # Khmer
    "\u3040-\u30ff"  # Japanese kana
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # Chinese characters
)
"""The ranges of the scripts that put no spaces between words."""

UNSPACED_CHARACTER = re.compile(f"[{UNSPACED}]")
CHARACTERS_PER_WORD = 2  # in those scripts: the usual length of a Chinese word

MIN_WORDS = 2.5  # in the mean cell. Codes and most names have one or two
MAX_NAME_WORDS = 5.5  # in the mean cell. Past this, capitals are a headline's
MIN_CASELESS_WORDS = 3.7  # in the mean cell of a script without capitals to tell names by
MIN_CAPITALISED = 0.5  # of the words after a cell's first, for the cells to be names
MAX_STOCK_ANSWERS = 20  # so few sentences that repeat are the levels of a category
JUDGED_CELLS = 1_000  # are enough to count words in
SHOWN_CHARACTERS = 200  # of a text in a table: two lines or so


def holds_text(column: pd.Series) -> bool:
    """Tell whether a column is free text. Of the category dtype, most of its cells must differ."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.nunique() > column.count() / 2 and holds_text(column.astype(object))
    if not holds_strings(column) or holds_dates(column):
        return False
    cells = column.dropna()
    sample = [str(cell) for cell in cells.iloc[evenly_spaced(len(cells), JUDGED_CELLS)]]
    sample = [cell for cell in sample if cell.strip()]
    if not sample or len(set(sample)) <= min(MAX_STOCK_ANSWERS, len(sample) / 2):
        return False

    words = [plain_words(cell) for cell in sample]
    n_unspaced = len(UNSPACED_CHARACTER.findall("".join(sample)))
    mean_words = (sum(map(len, words)) + n_unspaced / CHARACTERS_PER_WORD) / len(sample)
    if not MIN_WORDS <= mean_words <= MAX_NAME_WORDS:
        return mean_words > MAX_NAME_WORDS

    initials = [word[0] for of_cell in words for word in of_cell[1:]]
    n_capitals = sum(initial.isupper() for initial in initials)
    n_cased = n_capitals + sum(initial.islower() for initial in initials)
    if n_cased < (len(initials) + n_unspaced) / 2:
        return mean_words >= MIN_CASELESS_WORDS
    return n_capitals < MIN_CAPITALISED * n_cased


def holds_strings(column: pd.Series) -> bool:
    """Tell whether a column's cells are strings, perhaps with a few numbers among them."""
    if column.dtype.kind not in "OU" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    first_cells = column.dropna().iloc[:JUDGED_CELLS]
    n_strings = sum(isinstance(cell, str) for cell in first_cells)
    return n_strings > len(first_cells) / 2 and not holds_bytes(first_cells)


def plain_words(cell: str) -> list[str]:
    """List what stands between a cell's spaces, if it has a letter and no digit."""
    pieces = UNSPACED_CHARACTER.sub(" ", cell).split()
    words = [re.sub(r"^\W+", "", piece) for piece in pieces if not re.search(r"\d", piece)]
    return [word for word in words if word]


def read_texts(frame: pd.DataFrame, names: Iterable[Hashable]) -> dict[Hashable, Array]:
    """Read some columns as arrays of strings, with an empty one in each gap."""
    return {name: np.array([as_text(cell) for cell in frame[name]], object) for name in names}


def as_text(cell: Any) -> str:
    """Write a cell as text that any file can hold, which a lone half of a surrogate pair is not."""
    if not isinstance(cell, str):
        cell = "" if pd.isna(cell) is True else str(cell)
    return cell if cell.isascii() else cell.encode(errors="replace").decode()


def excerpt(text: str, longest: int = SHOWN_CHARACTERS) -> str:
    """Put a text on one line, and cut it to at most so many characters.

    >>> excerpt("My card\\nwas declined", 12)
    'My card was…'
    """
    line = " ".join(text[: 4 * longest].split())
    if len(line) <= longest and len(text) <= 4 * longest:
        return line
    return line[: longest - 1].rstrip() + "\N{HORIZONTAL ELLIPSIS}"
