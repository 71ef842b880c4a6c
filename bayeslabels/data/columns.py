"""Decide what one column holds, and turn it into floats or level codes.

A numeric column becomes floats through `as_numbers`. A categorical one becomes codes through
`as_levels` in training, and through `match_levels` for new rows. Text is compared by its
`spelling`, so that "Yes" and "yes " are one level.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayeslabels.arrays import Array
from bayeslabels.data import limits, missing
from bayeslabels.data.notices import notice
from bayeslabels.data.quantities import bare_numbers
from bayeslabels.errors import InputError, listing

MAX_MAGNITUDE = 1e150  # the largest size of a number, since its square must not overflow
PREVIEW_ROWS = 1_000  # a column's first rows, which tell its kind without a pass over all
LEADING_ZERO_ROWS = 5_000  # rows searched for a code such as 007, which may be rare

# For `str.translate`, to delete: the soft hyphen, the zero-width space, the two marks of writing
# direction, the word joiner and the byte-order mark.
INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
QUOTES = "'\"`\u2018\u2019\u201c\u201d\u00ab\u00bb"
WORD_JOINER = re.compile(r"(?<=[^\W\d_]{2})[-_](?=[^\W\d_]{2})")  # as in first_kind, but not A-1


def where(column: pd.Series, position: int) -> str:
    """Name a row for a message, as the user knows it: by its index, or by its line in a file."""
    noun = column.index.name if column.index.name in ("line", "row") else "row"
    return f"{noun} {listing([column.index[position]])}"


def check_kind(column: pd.Series) -> None:
    """Refuse a column of dates, complex numbers or nested values, which no model can use."""
    preview = column.iloc[:PREVIEW_ROWS]
    kind = types.infer_dtype(preview, skipna=True)
    if kind == "mixed" and not all(isinstance(value, Hashable) for value in preview):
        kind = "nested"
    if kind.startswith(("nested", "date", "time", "period", "complex")):
        raise InputError(
            f"Column {column.name!r} holds {kind} values. Turn it into "
            "a number or a category, or leave it out of the features."
        )


# Numbers


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column is numeric, even as text and with some stray cells that are not."""
    if isinstance(column.dtype, pd.CategoricalDtype) or types.is_bool_dtype(column):
        return False
    if types.is_numeric_dtype(column):
        return True
    if column.iloc[:LEADING_ZERO_ROWS].astype("str").str.fullmatch(r"0\d+").any():
        return False  # codes such as 007

    numbers, is_stray = parse_numbers(column)
    return are_slips(column[is_stray].astype("str"), numbers.dropna())


def are_slips(strays: pd.Series, numbers: pd.Series) -> bool:
    """Tell whether the text cells among some numbers are slips or codes, and not categories.

    If they are, the column is numeric. Otherwise it is categorical, as with "1", "2" and "many".
    """
    n_values = numbers.nunique()
    if n_values <= 2:  # beside 0 and 1, a word that repeats is a third category
        return len(strays) == 1 and len(numbers) >= 20
    if n_values > 20 and len(strays) < len(numbers) and strays.nunique() <= 3:
        return True  # measurements, with a word such as "absent" for their gaps

    is_lone_slip = len(strays) == 1 and len(numbers) >= 4
    return is_lone_slip or len(strays) <= 0.1 * len(numbers)


def is_measurement(column: pd.Series) -> bool:
    """Tell whether a numeric column gets a continuous density. One with two values never does."""
    return column.iloc[:PREVIEW_ROWS].nunique() > 2 or column.nunique() > 2


def parse_numbers(column: pd.Series, numeric: bool = False) -> tuple[pd.Series, Array]:
    """Read a column of text or objects as floats, and mark the stray cells that are no numbers.

    Stray cells become NaN, as do those that mean missing. `numeric` says that the column is known
    to hold numbers, so that a word which follows them is a unit.
    """
    text = bare_numbers(column.astype("str").str.strip(), numeric)
    is_blank = column.isna() | text.str.lower().isin(missing.NOT_NUMBERS)
    is_stray = pd.to_numeric(text.mask(is_blank), errors="coerce").isna() & ~is_blank
    return text.mask(is_blank | is_stray).astype(float), is_stray.to_numpy()


def as_numbers(column: pd.Series) -> Array:
    """Return a column as float64 with NaN in its gaps, and refuse text or an infinite value."""
    if column.dtype == np.float64:
        values = column.to_numpy()  # without a copy
    elif types.is_numeric_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)
    else:
        values = numbers_from_text(column)

    check_magnitude(values, column)
    return values


def numbers_from_text(column: pd.Series) -> Array:
    """Read a column of text or objects as floats, and refuse any cell that is no number."""
    numbers, is_stray = parse_numbers(column, numeric=True)
    n_strays = is_stray.sum()
    if n_strays > numbers.count():
        raise InputError(
            f"Column {column.name!r} must be numeric, but holds text such as "
            f"{column[is_stray].iloc[0]!r}. Leave it out, by naming the features to use."
        )
    if n_strays > 0:
        first = int(is_stray.argmax())
        others = f" (and {n_strays - 1:,} more)" if n_strays > 1 else ""
        raise InputError(
            f"Column {column.name!r} is numeric, but {where(column, first)} holds "
            f"{column.iloc[first]!r}{others}. Correct or empty the cell, as --missing "
            "(missing=) does. If the column holds categories, give it the category dtype."
        )
    return numbers.to_numpy()


def check_magnitude(values: Array, column: pd.Series) -> None:
    """Refuse a column whose values, read as floats, are infinite or too large to square."""
    highest = np.fmax.reduce(values, initial=0)  # skips NaN, and makes no temporary array
    lowest = np.fmin.reduce(values, initial=0)
    if highest > MAX_MAGNITUDE or lowest < -MAX_MAGNITUDE:
        first = int((np.abs(values) > MAX_MAGNITUDE).argmax())
        problem = "infinite" if np.isinf(values[first]) else "too large"
        raise InputError(
            f"Column {column.name!r} is {problem} in {where(column, first)} ({values[first]}). "
            "Correct the value or make it missing."
        )


# Levels


def spelling(value: Any) -> Any:
    """Reduce text to what matters in a name: not its case, spaces, letter forms or stray marks.

    Marks that can tell names apart stay, as in A+, A*, A' and .NET. A value that is not text is
    returned as it is.

    >>> spelling(' "First_Kind". '), spelling("A*")
    ('first kind', 'a*')
    """
    if not isinstance(value, str):
        return value

    text = unicodedata.normalize("NFKC", value.translate(INVISIBLE)).casefold()
    text = " ".join(WORD_JOINER.sub(" ", text).split())

    unpunctuated = text.rstrip(".,;:!\N{IDEOGRAPHIC FULL STOP} ")
    unquoted = unpunctuated.rstrip(QUOTES + "?*.,;:! ").lstrip(QUOTES + "*,;: ")
    if len(unquoted) > 2:
        return unquoted
    return unpunctuated or text


def is_whole_float(value: Any) -> bool:
    """Tell whether a value is a float such as 2.0, which is what a gap makes of an integer."""
    return isinstance(value, float) and value.is_integer()


def as_levels(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return a column's codes, with -1 in its gaps, and the levels that they index.

    Texts with the same `spelling` are one level, under the commonest of them, and text that means
    missing is no level. The levels are sorted, with numbers before text. A column with the
    category dtype is taken as it stands, but for its unused categories.
    """
    check_kind(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = column.cat.remove_unused_categories().cat
        return used.codes.to_numpy(np.int32), pd.Index(used.categories.tolist())

    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    if all(is_whole_float(value) for value in values):
        values = [int(value) for value in values]
    if any(isinstance(value, float) and np.isinf(value) for value in values):
        as_numbers(column)  # for its error, which names the row

    counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    commonest = [variants[0] for variants in group_by_spelling(values, counts, column)]
    levels = [value.strip() if isinstance(value, str) else value for value in commonest]
    levels.sort(key=lambda level: (isinstance(level, str), level))

    code_of_spelling = {spelling(level): code for code, level in enumerate(levels)}
    new_codes = [code_of_spelling.get(spelling(value), -1) for value in values]
    return recode(codes, new_codes), pd.Index(levels, tupleize_cols=False)


def group_by_spelling(values: list[Any], counts: Array, column: pd.Series) -> list[list[Any]]:
    """Group a column's distinct values by `spelling`, the commonest first, and name the merged.

    Values that mean missing are left out.
    """
    blanks = missing.blanks_among(values, column, expected=())
    by_frequency = sorted(
        range(len(values)), key=lambda index: (-counts[index], str(values[index]))
    )

    groups: dict[Any, list[Any]] = {}
    for index in by_frequency:
        value = values[index]
        if value not in blanks:
            groups.setdefault(spelling(value), []).append(value)
    groups.pop("", None)  # nothing but spaces

    merged = [" = ".join(map(repr, group)) for group in groups.values() if len(group) > 1]
    if merged:
        message = (
            f"In column {column.name!r}, values that differ only by case, spaces, punctuation or "
            f"encoding count as one: {'; '.join(merged[:5])}. The category dtype keeps them apart."
        )
        notice("spelling", column.name, message)
    return list(groups.values())


def recode(codes: Array, new_codes: list[int]) -> Array:
    """Replace each code k by `new_codes[k]`. A gap, which is -1, stays one."""
    return np.array([*new_codes, -1], np.int32)[codes]


def as_item(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return a categorical feature's codes and levels, and refuse one with far too many levels."""
    codes, levels = as_levels(column)

    remedy = "Group its values, or leave it out of the features."
    limits.check_limit(len(levels), limits.LEVELS, f"levels in column {column.name!r}", remedy)
    n_observed = (codes >= 0).sum()
    if len(levels) > max(20, n_observed / 2):  # under two rows to a level: names or free text
        raise InputError(
            f"Column {column.name!r} has {len(levels):,} different values in {len(codes):,} rows, "
            f"too many for a categorical feature. {remedy}"
        )
    return codes, levels


def match_levels(column: pd.Series, levels: pd.Index) -> tuple[Array, list[Any]]:
    """Code a column by known levels: by equality if that finds one, or else by `spelling`.

    Returns the codes, with -1 where there is no match, and the values without a match, except
    those that mean missing.
    """
    code_of = {spelling(str(level)): code for code, level in enumerate(levels)}
    code_of |= {level: code for code, level in enumerate(levels)}

    def find_code(value: Any) -> int:
        if value in code_of:
            return code_of[value]
        text = str(int(value) if is_whole_float(value) else value)
        return code_of.get(spelling(text), -1)

    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    new_codes = [find_code(value) for value in values]
    unknown = [
        value
        for value, code in zip(values, new_codes, strict=True)
        if code < 0 and str(value).strip().lower() not in missing.BLANKS
    ]
    return recode(codes, new_codes), unknown


def first_rows(column: pd.Series, names: pd.Series) -> Array:
    """Return, for each of some labels, the position of the first cell of a column that has it.

    A cell that is exactly the label is preferred to an earlier one with only the same `spelling`.
    """
    first_positions = np.flatnonzero(~column.duplicated())
    values = column.iloc[first_positions]

    position_of = {}
    for name in names.unique():
        matches = (values.astype(object) == name).to_numpy(bool, na_value=False)
        if not matches.any():
            codes, _ = match_levels(values, pd.Index([name]))
            matches = codes == 0
        position_of[name] = first_positions[matches.argmax()]
    return np.array([position_of[name] for name in names], int)
