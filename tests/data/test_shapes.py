"""A column's shapes answer as its cells would, however Arrow stores them."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayeslabels.data.numbers import DIGIT_CODE, TICKED_OPTIONS, number_pattern
from bayeslabels.data.shapes import MAX_SHAPES_IN_PYTHON, ShapedText, replace_ascii

SEEDED = settings(max_examples=100, deadline=None, derandomize=True, database=None)
CELLS = st.lists(st.text("00019.,-/:e é", max_size=7), min_size=1, max_size=8)


def in_chunks(cells):
    """Store some cells in an empty chunk, a slice of a longer one, and a whole one."""
    half = len(cells) // 2
    sliced = pd.Series(["5", *cells[:half], "0"], dtype="str")[1:-1]
    chunks = [sliced[:0], sliced, pd.Series(cells[half:], dtype="str")]
    return pd.concat(chunks, ignore_index=True)


@SEEDED
@given(CELLS)
def test_a_number_matches_exactly_when_its_shape_does(cells):
    column = ShapedText.of(in_chunks(cells))
    shapes = [re.sub(r"[1-9]|(?<=\d)0", "1", cell) for cell in cells]
    assert column.shapes[column.codes].tolist() == shapes

    for pattern in (number_pattern("."), number_pattern(","), DIGIT_CODE):
        expected = [re.fullmatch(pattern, cell) is not None for cell in cells]
        assert column.cells(column.matches(pattern)).tolist() == expected


@pytest.mark.parametrize(("old", "new"), [",.", ".,"])
def test_a_character_is_replaced_as_pandas_replaces_it(old, new):
    text = in_chunks(["1,5", None, "", "é.,", None, "2.5"])
    pd.testing.assert_series_equal(replace_ascii(text, old, new), text.str.replace(old, new))


@pytest.mark.parametrize("pattern", [number_pattern(","), TICKED_OPTIONS, r"[a-c]+\d", "[-)]$"])
def test_a_column_of_many_shapes_is_matched_as_python_would(pattern):
    rng = np.random.default_rng(0)
    cells = ["".join(rng.choice(list("abc01,.- )"), rng.integers(7))) for _ in range(5000)]
    column = ShapedText.of(pd.Series(cells))
    assert len(column.shapes) > MAX_SHAPES_IN_PYTHON
    for mask, find in [(column.matches, re.fullmatch), (column.contains, re.search)]:
        assert column.cells(mask(pattern)).tolist() == [bool(find(pattern, x)) for x in cells]
