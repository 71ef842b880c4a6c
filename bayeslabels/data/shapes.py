"""Ask questions of a column of text once for each shape of cell, and not once for each cell.

A cell's shape is its text with every digit written as 1, but for a zero that begins a run of
digits. So 52.51 and 70.84 both have the shape 11.11, and 007 has 011. A million numbers have a few
dozen shapes. A pattern that tells digits apart only by such a zero matches a cell exactly when it
matches the cell's shape. Only 0 to 9 count as digits, since Arrow reads no others.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute

from bayeslabels.arrays import Array

ZERO = np.uint8(ord("0"))
ONE = np.uint8(ord("1"))
MAX_SHAPES_IN_PYTHON = 1_000  # with more, as in free text, Arrow is quicker at patterns


@dataclass(frozen=True)
class ShapedText:
    """A column of text, with the shapes of its cells. A mask has one truth value for each shape.

    Attributes
    ----------
    text : Series
        The cells.
    shapes : Series
        Their distinct shapes.
    codes : array
        Each cell's position in `shapes`.

    Examples
    --------
    >>> column = ShapedText.of(pd.Series(["52.51", "007", "70.84"]))
    >>> column.shapes.tolist()
    ['11.11', '011']
    >>> column.cells(column.matches(r"0.*")).tolist()
    [False, True, False]
    """

    text: pd.Series
    shapes: pd.Series
    codes: Array

    @classmethod
    def of(cls, text: pd.Series) -> ShapedText:
        """Find the shapes of a column that has no missing values."""
        encoded = map_bytes(text, shape_bytes).combine_chunks().dictionary_encode()
        shapes = pd.Series(pd.array(encoded.dictionary, "str"))
        codes = encoded.indices.to_numpy().astype(np.min_scalar_type(len(shapes)))
        return cls(text, shapes, codes)

    @cached_property
    def shape_list(self) -> list[str]:
        """The shapes for `re`, which is done with a few before Arrow has compiled a pattern."""
        return self.shapes.tolist()

    def matches(self, pattern: str) -> Array:
        """Mark the shapes that match a pattern from end to end."""
        return self._mark(f"^(?:{pattern})$", re.compile(pattern, re.ASCII).fullmatch)

    def contains(self, pattern: str) -> Array:
        """Mark the shapes that hold a pattern."""
        return self._mark(pattern, re.compile(pattern, re.ASCII).search)

    def _mark(self, arrow_pattern: str, find: Callable[[str], object]) -> Array:
        """Test many shapes by Arrow's pattern, and few by Python's function for the same."""
        if len(self.shapes) > MAX_SHAPES_IN_PYTHON:
            with suppress(pyarrow.ArrowInvalid):  # Arrow lacks some of Python's syntax
                shapes = pyarrow.array(self.shapes)
                return np.asarray(pyarrow.compute.match_substring_regex(shapes, arrow_pattern))
        return np.fromiter(map(find, self.shape_list), bool)

    def cells(self, mask: Array) -> Array:
        """Mark the cells whose shapes a mask marks."""
        return mask.take(self.codes)

    def count(self, mask: Array) -> int:
        """Count the cells whose shapes a mask marks."""
        return int(np.count_nonzero(self.cells(mask)))

    def only(self, mask: Array) -> ShapedText:
        """Make the cells missing, and their shapes empty, where a mask does not mark the shape."""
        if mask.all():
            return self
        text = self.text.where(self.cells(mask))
        return replace(self, text=text, shapes=self.shapes.where(mask, ""))

    def rewritten(self, pattern: str, rewrite: Callable[[pd.Series], pd.Series]) -> ShapedText:
        """Rewrite the cells if any shape holds a pattern. The digits must stay as they are."""
        if not self.contains(pattern).any():
            return self
        return replace(self, text=rewrite(self.text), shapes=rewrite(self.shapes))


def shape_bytes(utf8: Array, starts: Array) -> Array:
    """Turn the bytes of some cells, which begin at `starts`, into those of their shapes."""
    is_digit = utf8 - ZERO < 10  # a lower byte wraps around
    follows_digit = np.concatenate([[False], is_digit])
    follows_digit[starts] = False
    becomes_one = is_digit & ((utf8 != ZERO) | follows_digit[:-1])
    return utf8 + becomes_one * (ONE - utf8)  # several times as fast as np.where


def replace_ascii(text: pd.Series, old: str, new: str) -> pd.Series:
    """Replace one ASCII character by another, several times as fast as `str.replace` does."""
    step = np.uint8((ord(new) - ord(old)) % 256)
    cells = map_bytes(text, lambda utf8, _: utf8 + (utf8 == ord(old)) * step)
    return pd.Series(pd.array(cells, "str"), text.index, name=text.name, copy=False)


def map_bytes(text: pd.Series, change: Callable[[Array, Array], Array]) -> pyarrow.ChunkedArray:
    """Change a column's bytes one for one, given them end to end and where each cell starts."""
    cells = pyarrow.chunked_array(pyarrow.array(text, pyarrow.large_string()))
    chunks = []
    for chunk in filter(len, cells.chunks):
        validity, offsets, data = chunk.buffers()
        starts = np.frombuffer(offsets, np.int64, len(chunk), 8 * chunk.offset)
        changed = pyarrow.py_buffer(change(np.frombuffer(data, np.uint8), starts))
        buffers = [validity, offsets, changed]
        chunks.append(
            pyarrow.Array.from_buffers(cells.type, len(chunk), buffers, offset=chunk.offset)
        )
    return pyarrow.chunked_array(chunks, cells.type)
