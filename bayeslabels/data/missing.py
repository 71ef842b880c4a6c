"""What stands for a missing value. These rules serve every file format, and frames too."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.notices import notice
from bayeslabels.errors import InputError, listing, suggestion

DASHES = frozenset({"-", "--", "\N{EN DASH}", "\N{EM DASH}"})
BLANKS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "<na>", ".", "..", "...", "?", "\\n", *DASHES}
    | {"#n/a", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
)
"""These are no value in any column."""
UNKNOWNS = frozenset(
    {"missing", "unk", "unknown", "not known", "n/k", "dk", "don't know", "dont know", "refused"}
    | {"no answer", "no data", "not available", "not applicable", "not recorded", "unlabelled"}
    | {"unlabeled", "n.d.", "n/d", "k.a.", "tbd"}
)
"""These are no number. In a column of text they may be answers."""
NOT_NUMBERS = BLANKS | UNKNOWNS | {"none", "nil"}

NINES = [10**digits - 1 for digits in range(2, 11)]
LARGE_CODES = [code for n in NINES for code in (n, n - 1, n - 2, n // 9 * 8, n // 9 * 7)]
LARGE_CODES += [n + part for n in NINES[:4] for part in (0.9, 0.99)]
CODES = frozenset([8, 9, *range(-9, 0), *LARGE_CODES, *(-code for code in LARGE_CODES)])
TEXT_CODES = frozenset({"-1", "-9", *(str(sign * code) for code in NINES for sign in (1, -1))})
LONGEST_SCALE, NEIGHBOURS = 12, 5


def as_list(option: Any) -> list[str]:
    """Read `missing` or `keep`: one value, several, or a mapping by column, as COLUMN=VALUE."""
    if isinstance(option, Mapping):
        return [f"{name}={word}" for name, words in option.items() for word in as_list(words)]
    several = isinstance(option, Iterable) and not isinstance(option, str)
    return [str(word).strip() for word in (option if several else [option])]


def for_column(words: Iterable[str], name: Hashable) -> list[str]:
    """Give the words that hold for one column."""
    return [word.removeprefix(f"{name}=") for word in words]


def check_columns(option: Any, names: Collection[Hashable]) -> None:
    """Refuse a mapping that names no column."""
    for name in set(option) - set(names) if isinstance(option, Mapping) else ():
        raise InputError(f"missing= or keep= names {name!r}. {suggestion(name, names)}")


def numbers_in(words: Iterable[Any]) -> pd.Series:
    """Read words as numbers, with either decimal mark. Others become NaN."""
    text = pd.Series(list(words), dtype=object).astype(str).str.replace(",", ".")
    return pd.to_numeric(text, errors="coerce")


def without(column: pd.Series, declared: list[str]) -> pd.Series:
    """Empty the cells that the user called missing: by their text, or as numbers by their value."""
    if not declared:
        return column
    words = for_column(declared, column.name)
    codes = numbers_in(words).dropna().tolist()
    if column.dtype.kind in "iuf":
        hits = column.isin(codes)
        wide = column.dtype.kind in "iu" and hits.any() and column.abs().max() > 2**53
        return (column.convert_dtypes() if wide else column).mask(hits)
    try:
        values = pd.Series(column.dropna().unique(), dtype=object)
    except TypeError:  # nested values
        return column
    return column.mask(column.isin(values[values.isin(words) | numbers_in(values).isin(codes)]))


def kept(column: pd.Series) -> list[str]:
    """Give what the user said is never missing in a column."""
    return for_column(as_list(column.attrs.get("keep", ())), column.name)


def blanks_among(values: Iterable[Any], column: pd.Series, expected: Collection[str]) -> list[str]:
    """Find which of a text column's distinct values mean that it has none, and say so.

    NA is a name among other short codes, and a dash is one beside a plus. Spellings that are
    `expected`, in lower case, get no notice.
    """
    values, keep = list(values), kept(column)
    lower = {v: v.strip().lower() for v in values if isinstance(v, str) and v not in keep}
    found = [value for value, word in lower.items() if word and word in BLANKS]
    codes = [value for value, word in lower.items() if word in TEXT_CODES]
    if not found and not codes:
        return []
    others = [str(v) for v in values if lower.get(v) not in NOT_NUMBERS and v not in codes]
    if not others:
        return []
    if not any(re.search(r"\d", value) for value in others):
        found += codes
    if "+" in others:
        found = [value for value in found if lower[value] not in DASHES]
    short = sum(re.fullmatch("[A-Z][A-Za-z]|[A-Z]{3}", v) is not None and v != "No" for v in others)
    if 2 * short > len(others) and (names := [v for v in found if lower[v] == "na"]):
        found = [value for value in found if value not in names]
        in_doubt(column, names)
    if unexpected := [value for value in found if lower[value] not in expected]:
        taken_as_missing(column.name, unexpected)
    return found


def taken_as_missing(name: Hashable, values: list[Any]) -> None:
    """Say that some values count as missing."""
    message = f"In column {name!r}, {listing(values)} is taken to mean missing."
    flags = " ".join(f"--keep={value}" for value in values)
    remedy = f'If not, say {flags} (keep=), or set the frame\'s attrs["keep"] = {values}.'
    notice(("missing", *values), name, f"{message} {remedy}")


def in_doubt(column: pd.Series, values: list[Any]) -> None:
    """Say that some values are kept, though they may be codes."""
    name = column.name
    if column.attrs.get("made_from_wide"):  # the file has no such column
        message = f"Among the votes, {listing(values)} is kept as a class. If it means no vote, "
        remedy = f"empty those cells, or say --missing={values[0]} (missing=)."
        notice(("kept", *values), name, message + remedy)
        return
    message = f"In column {name!r}, {listing(values)} is kept as a value. If it means missing, "
    remedy = f"empty those cells, or say --missing '{name}={values[0]}' (missing=)."
    notice(("kept", *values), name, message + remedy)


def codes_among(values: Array, column: pd.Series, unlabelled: bool | None = None) -> list[float]:
    """Find the numbers, such as 99 or -9, that surely mean missing, and name the doubtful ones.

    `unlabelled` is for a column of labels, and says whether the model expects some to be missing.
    """
    ends = np.fmin.reduce(values), np.fmax.reduce(values)
    sample = values[:: 1 + len(values) // 20_000]
    if CODES.isdisjoint(ends) and (ends[1] < 9997 or not np.isin(sample, NINES[2:]).any()):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    verdicts, keep = judge(distinct, counts, unlabelled), numbers_in(kept(column)).tolist()
    codes = {int(c) if c.is_integer() else c: x for c, x in verdicts.items() if c not in keep}
    if doubtful := sorted(code for code, sure in codes.items() if not sure):
        in_doubt(column, doubtful)
    if found := sorted(code for code, sure in codes.items() if sure):
        taken_as_missing(column.name, found)
    return found


def judge(distinct: Array, counts: Array, unlabelled: bool | None) -> dict[float, bool]:
    """Map each suspicious value to whether it is surely a code.

    A sure one lies far outside the other values. A doubtful one is a spike at their edge.
    """
    values: list[float] = distinct.tolist()
    first, last = 0, len(values)
    while last and values[last - 1] > 0 and values[last - 1] in CODES:
        last -= 1
    while first < last and values[first] < 0 and values[first] in CODES:
        first += 1
    if last - first < 2:
        return {}

    def spike(place: int, start: int, stop: int) -> bool:
        near = [k for k in range(max(start, first), min(stop, last)) if k != place]
        return bool(counts[place] >= max(3, 3 * counts[near].max(initial=0)))

    def is_scale() -> bool:
        size = last - first
        return size <= LONGEST_SCALE and values[last - 1] - values[first] in (size - 1, size)

    def is_far(place: int) -> bool:
        size, plain = abs(values[place]), is_scale() or last - first > LONGEST_SCALE
        often = counts[place] > 1 or is_scale() or size > 100
        return plain and often and size >= 77 and size > 3 * max(-values[first], values[last - 1])

    verdicts: dict[float, bool] = {}
    for place in range(last, len(values)):
        code, gap = values[place], values[place] - values[last - 1]
        repeated, common_end = counts[place] > 1, counts[last - 1] > 0.02 * counts.sum()
        if is_far(place) or (code > 99_000 and repeated):
            verdicts[code] = True
        elif gap > 2 and repeated and (common_end if is_scale() else spike(place, last - 5, last)):
            verdicts[code] = False
        elif not verdicts:
            last = place + 1
    for place in range(first, last):
        code = values[place]
        if code in NINES[2:] and spike(place, place - NEIGHBOURS, place + NEIGHBOURS + 1):
            verdicts[code] = code > 99_000

    if values[0] == -values[last - 1] and is_scale():  # such as -2 to 2
        return verdicts | ({-1: unlabelled} if unlabelled is not None and values[0] == -1 else {})
    for place in reversed(range(first)):
        code, gap = values[place], values[first] - values[place]
        apart = values[first] >= 0 and gap > (1 if is_scale() else 3)
        if (
            is_far(place)
            or (apart and (counts[place] > 1 or is_scale()))
            or (code == -1 == values[0] and unlabelled is not None)
        ):
            verdicts[code] = True
        elif values[first] >= 0 and spike(place, first, first + NEIGHBOURS):
            verdicts[code] = False
        else:
            first = place
    return verdicts
