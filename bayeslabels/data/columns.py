"""Decide what one column holds, and turn it into numbers or level codes."""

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

INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
QUOTES = "'\"`\u2018\u2019\u201c\u201d\u00ab\u00bb"
LARGEST = 1e150  # squares must not overflow


def where(column: pd.Series, position: int) -> str:
    """Name a row as the user knows it: by its index, which for a file is the line."""
    name = column.index.name if column.index.name in ("line", "row") else "row"
    return f"{name} {listing([column.index[position]])}"


def parse_numbers(column: pd.Series, numeric: bool = False) -> tuple[pd.Series, Array]:
    """Read a column of text or objects as floats, and mark the cells that are not numbers."""
    text = bare_numbers(column.astype("str").str.strip(), numeric)
    blank = column.isna() | text.str.lower().isin(missing.NOT_NUMBERS)
    stray = pd.to_numeric(text.mask(blank), errors="coerce").isna() & ~blank
    return text.mask(blank | stray).astype(float), stray.to_numpy()


def few_strays(strays: pd.Series, numbers: pd.Series) -> bool:
    """Tell whether text cells among numbers are slips or codes, and not categories beside them."""
    if (distinct := numbers.nunique()) <= 2:
        return len(strays) == 1 and len(numbers) >= 20
    if distinct > 20 and len(strays) < len(numbers) and strays.nunique() <= 3:
        return True
    return len(strays) <= max(len(numbers) >= 4, 0.1 * len(numbers))


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column is numeric, but for a few stray cells at most."""
    if isinstance(column.dtype, pd.CategoricalDtype) or types.is_bool_dtype(column):
        return False
    if types.is_numeric_dtype(column):
        return True
    if column.iloc[:5000].astype("str").str.fullmatch(r"0\d+").any():
        return False  # codes such as 007
    numbers, stray = parse_numbers(column)
    return few_strays(column[stray].astype("str"), numbers.dropna())


def is_measurement(column: pd.Series) -> bool:
    """Tell whether a numeric column gets a continuous density. One with two values never does."""
    return column.iloc[:1000].nunique() > 2 or column.nunique() > 2


def check_kind(column: pd.Series) -> None:
    """Refuse dates, complex numbers and nested values."""
    kind = types.infer_dtype(column.iloc[:1000], skipna=True)
    nested = kind == "mixed" and not all(isinstance(v, Hashable) for v in column.iloc[:1000])
    if nested or kind.startswith(("date", "time", "period", "complex")):
        raise InputError(
            f"Column {column.name!r} holds {'nested' if nested else kind} values. Turn it into "
            "a number or a category, or leave it out of the features."
        )


def as_numbers(column: pd.Series) -> Array:
    """Return a column as float64 with NaN in its gaps, without a copy where it already is."""
    if types.is_numeric_dtype(column):
        same = column.dtype == np.float64
        values = column.to_numpy() if same else column.to_numpy(float, na_value=np.nan)
    else:
        numbers, stray = parse_numbers(column, numeric=True)
        if stray.sum() > numbers.count():
            raise InputError(
                f"Column {column.name!r} must be numeric, but holds text such as "
                f"{column[stray].iloc[0]!r}. Leave it out, by naming the features to use."
            )
        if stray.any():
            first = int(stray.argmax())
            others = f" (and {stray.sum() - 1:,} more)" if stray.sum() > 1 else ""
            raise InputError(
                f"Column {column.name!r} is numeric, but {where(column, first)} holds "
                f"{column.iloc[first]!r}{others}. Correct or empty the cell, as --missing "
                "(missing=) does. If the column holds categories, give it the category dtype."
            )
        values = numbers.to_numpy()
    if np.fmax.reduce(values, initial=0) > LARGEST or np.fmin.reduce(values, initial=0) < -LARGEST:
        first = int((np.abs(values) > LARGEST).argmax())
        kind = "infinite" if np.isinf(values[first]) else "too large"
        raise InputError(
            f"Column {column.name!r} is {kind} in {where(column, first)} ({values[first]}). "
            "Correct the value or make it missing."
        )
    return values


def spelling(value: Any) -> Any:
    """Reduce text to what matters in a name: not its case, spaces, letter forms or stray marks.

    Marks that can tell names apart stay, as in A+, A*, A' and .NET.
    """
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFKC", value.translate(INVISIBLE)).casefold()
    text = " ".join(re.sub(r"(?<=[^\W\d_]{2})[-_](?=[^\W\d_]{2})", " ", text).split())
    word = text.rstrip(".,;:!\N{IDEOGRAPHIC FULL STOP} ")
    inner = word.rstrip(QUOTES + "?*.,;:! ").lstrip(QUOTES + "*,;: ")
    return inner if len(inner) > 2 else word or text


def as_levels(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return codes (-1 where missing) and the levels in use, sorted or in category order.

    Text with the same `spelling` is one level, under its commonest form, and text that means
    missing is none. A categorical column is taken as it stands.
    """
    check_kind(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        used = column.cat.remove_unused_categories().cat
        return used.codes.to_numpy(np.int32), pd.Index(used.categories.tolist())
    codes, distinct_values = pd.factorize(column)
    values = distinct_values.tolist()
    if all(isinstance(value, float) and value.is_integer() for value in values):
        values = [int(value) for value in values]  # a gap turns whole numbers into floats
    if any(isinstance(value, float) and np.isinf(value) for value in values):
        as_numbers(column)
    counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    variants: dict[Any, list[Any]] = {}
    blanks = missing.blanks_among(values, column, ())
    for place in sorted(range(len(values)), key=lambda k: (-counts[k], str(values[k]))):
        if values[place] not in blanks:
            variants.setdefault(spelling(values[place]), []).append(values[place])
    variants.pop("", None)
    if merged := [" = ".join(map(repr, group)) for group in variants.values() if len(group) > 1]:
        notice(
            "spelling",
            column.name,
            f"In column {column.name!r}, values that differ only by case, spaces, punctuation or "
            f"encoding count as one: {'; '.join(merged[:5])}. The category dtype keeps them apart.",
        )
    names = [group[0].strip() if isinstance(group[0], str) else group[0]
             for group in variants.values()]  # fmt: skip
    names.sort(key=lambda name: (isinstance(name, str), name))
    places = {spelling(name): place for place, name in enumerate(names)}
    recode = np.array([*(places.get(spelling(value), -1) for value in values), -1], np.int32)
    return recode[codes], pd.Index(names, tupleize_cols=False)


def as_item(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return a categorical feature's codes and levels, unless it has far too many."""
    codes, levels = as_levels(column)
    remedy = "Group its values, or leave it out of the features."
    limits.check_limit(len(levels), limits.LEVELS, f"levels in column {column.name!r}", remedy)
    if len(levels) > max(20, (codes >= 0).sum() / 2):
        raise InputError(
            f"Column {column.name!r} has {len(levels):,} different values in {len(codes):,} rows, "
            f"too many for a categorical feature. {remedy}"
        )
    return codes, levels


def match_levels(column: pd.Series, levels: pd.Index) -> tuple[Array, list[Any]]:
    """Code new values by known levels. Unknown values get -1 and are returned too."""
    codes, distinct_values = pd.factorize(column)
    places = {spelling(str(level)): place for place, level in enumerate(levels)}
    places |= {level: place for place, level in enumerate(levels)}

    def find(value: Any) -> int:
        whole = isinstance(value, float) and value.is_integer()
        return places.get(value, places.get(spelling(str(int(value) if whole else value)), -1))

    values = distinct_values.tolist()
    recode = np.array([*map(find, values), -1], np.int32)
    unknown = [value for value, code in zip(values, recode, strict=False) if code < 0]
    return recode[codes], [v for v in unknown if str(v).strip().lower() not in missing.BLANKS]


def first_rows(column: pd.Series, names: pd.Series) -> Array:
    """Give, for each of some labels, the first row that has it: as it is spelled, if any is."""
    firsts = np.flatnonzero(~column.duplicated())
    values, rows = column.iloc[firsts], {}
    for name in names.unique():
        alike = match_levels(values, pd.Index([name]))[0] == 0
        same = (values.astype(object) == name).to_numpy(bool, na_value=False)
        rows[name] = firsts[(same if same.any() else alike).argmax()]
    return np.array([rows[name] for name in names], int)
