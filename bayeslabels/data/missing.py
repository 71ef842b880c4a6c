"""What stands for a missing value. These rules serve every file format, and frames too.

A cell can be missing in three ways:

- The user declares it with `missing=`, or `--missing`. See `without`.
- It is text such as "n/a" or "?". See `blanks_among`.
- It is a numeric code such as 99 or -9, far from the column's other values. See `codes_among`.

The last two are guesses, so they come with a notice, and `keep=` overrules them. A value that may
or may not be a code is kept, with a notice too.
"""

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

# Text, in lower case, that is no value in any column. The last are a spreadsheet's errors.
BLANKS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "<na>", ".", "..", "...", "?", "\\n", *DASHES}
    | {"#n/a", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
)

# Text that means missing among numbers. In a column of text it may be an answer.
UNKNOWNS = frozenset(
    {"missing", "unk", "unknown", "not known", "n/k", "dk", "don't know", "dont know", "refused"}
    | {"no answer", "no data", "not available", "not applicable", "not recorded", "unlabelled"}
    | {"unlabeled", "n.d.", "n/d", "k.a.", "tbd"}
)

# All the text that is a gap in a numeric column.
NOT_NUMBERS = BLANKS | UNKNOWNS | {"none", "nil"}

# The numbers that surveys use as codes. Whether one is a code in a given column is judged below.
NINES = [10**digits - 1 for digits in range(2, 11)]  # 99, 999 and so on
LONG_NINES = NINES[2:]  # from 9999 up, they may be codes even amid a column's other values
LARGE_CODES = [
    *NINES,
    *(nines - 1 for nines in NINES),  # 98, 998
    *(nines - 2 for nines in NINES),  # 97, 997
    *(nines // 9 * 8 for nines in NINES),  # 88, 888
    *(nines // 9 * 7 for nines in NINES),  # 77, 777
    *(nines + 0.9 for nines in NINES[:4]),  # 99.9, 999.9
    *(nines + 0.99 for nines in NINES[:4]),  # 99.99, 999.99
]
CODES = frozenset([8, 9, *range(-9, 0), *LARGE_CODES, *(-code for code in LARGE_CODES)])

# The codes that mean missing in a column whose other cells are words.
TEXT_CODES = frozenset({"-1", "-9", *(str(sign * nines) for nines in NINES for sign in (1, -1))})

MAX_GAP_LENGTH = max(map(len, NOT_NUMBERS | TEXT_CODES))  # longer text needs no closer look
MAX_SCALE_POINTS = 12  # a rating scale has no more values than this
MIN_FAR_CODE = 77  # the least of LARGE_CODES; a code of one digit is never far from the rest
MIN_SURE_CODE = 99_000  # a code above this, such as 99999, does not repeat by coincidence
NEIGHBOURS = 5  # a suspect's count is compared with those of so many values beside it
SAMPLE_ROWS = 20_000  # enough to meet a code that is common, without sorting the whole column
MAX_EXACT_INTEGER = 2**53  # a float cannot hold every integer above this
ABBREVIATION = re.compile("[A-Z][A-Za-z]|[A-Z]{3}")  # such as EU, Mg or USA


# What the user declares


def as_list(option: Any) -> list[str]:
    """Turn `missing=` or `keep=` into a list of words. One for a single column is COLUMN=VALUE.

    >>> as_list(99), as_list({"age": [-1, 999]})
    (['99'], ['age=-1', 'age=999'])
    """
    if isinstance(option, Mapping):
        return [f"{name}={word}" for name, words in option.items() for word in as_list(words)]
    if isinstance(option, str) or not isinstance(option, Iterable):
        option = [option]
    return [str(word).strip() for word in option]


def for_column(words: Iterable[str], name: Hashable) -> list[str]:
    """Return the words of `as_list` as they apply to one column.

    Its own COLUMN=VALUE becomes VALUE. Another column's keeps the prefix, and so matches no cell.
    """
    return [word.removeprefix(f"{name}=") for word in words]


def check_columns(option: Any, names: Collection[Hashable]) -> None:
    """Refuse a `missing=` or `keep=` mapping with a key that is not among the column names."""
    if not isinstance(option, Mapping):
        return
    for name in set(option) - set(names):
        raise InputError(f"missing= or keep= names {name!r}. {suggestion(name, names)}")


def numbers_in(words: Iterable[Any]) -> pd.Series:
    """Read words as numbers, with either decimal mark. One that is no number becomes NaN."""
    text = pd.Series(list(words), dtype=object).astype(str).str.replace(",", ".")
    return pd.to_numeric(text, errors="coerce")


def without(column: pd.Series, declared: list[str]) -> pd.Series:
    """Empty the cells that were declared missing. Numbers match by value, so "99" finds 99.0."""
    if not declared:
        return column
    words = for_column(declared, column.name)
    numbers = numbers_in(words).dropna().tolist()

    if column.dtype.kind in "iuf":
        is_declared = column.isin(numbers)
        becomes_float = column.dtype.kind in "iu" and is_declared.any()
        if becomes_float and column.abs().max() > MAX_EXACT_INTEGER:
            column = column.convert_dtypes()  # nullable integers keep every digit
        return column.mask(is_declared)

    try:
        values = pd.Series(column.dropna().unique(), dtype=object)
    except TypeError:  # nested values
        return column
    declared_values = values[values.isin(words) | numbers_in(values).isin(numbers)]
    return column.mask(column.isin(declared_values))


def kept(column: pd.Series) -> list[str]:
    """Return the words that are never missing in a column. `keep=` puts them in its `attrs`."""
    return for_column(as_list(column.attrs.get("keep", ())), column.name)


# Text that means missing


def may_hold_blanks(texts: Any) -> bool:
    """Tell quickly whether any of some texts is spelt as a missing value can be."""
    words = pd.Series(texts, dtype="str").str.strip().str.lower()
    return bool(words.isin([*BLANKS, *TEXT_CODES]).any())


def blanks_among(values: Iterable[Any], column: pd.Series, expected: Collection[str]) -> list[str]:
    """Find which of a text column's distinct values mean missing, and say so in a notice.

    That depends on the other values. "NA" is a name among other abbreviations, a dash is a value
    beside a plus, and "-99" is a value beside others with digits. Spellings that are `expected`,
    in lower case, get no notice.
    """
    values = list(values)
    keep = kept(column)
    lowered = {
        value: value.strip().lower()
        for value in values
        if isinstance(value, str) and len(value.strip()) <= MAX_GAP_LENGTH and value not in keep
    }
    blanks = [value for value, word in lowered.items() if word and word in BLANKS]
    codes = [value for value, word in lowered.items() if word in TEXT_CODES]
    if not blanks and not codes:
        return []

    others = [
        str(value)
        for value in values
        if lowered.get(value) not in NOT_NUMBERS and value not in codes
    ]
    if not others:
        return []

    if not any(re.search(r"\d", value) for value in others):
        blanks += codes
    if "+" in others:
        blanks = [value for value in blanks if lowered[value] not in DASHES]
    if are_mostly_abbreviations(others):
        names = [value for value in blanks if lowered[value] == "na"]
        if names:
            blanks = [value for value in blanks if value not in names]
            notice_kept(column, names)

    unexpected = [value for value in blanks if lowered[value] not in expected]
    if unexpected:
        notice_missing(column.name, unexpected)
    return blanks


def are_mostly_abbreviations(values: list[str]) -> bool:
    """Tell whether most values are like EU or Mg, among which NA is North America or sodium."""
    abbreviations = [value for value in values if ABBREVIATION.fullmatch(value) and value != "No"]
    return 2 * len(abbreviations) > len(values)


# Numbers that mean missing


def codes_among(values: Array, column: pd.Series, unlabelled: bool | None = None) -> list[float]:
    """Find the numbers, such as 99 or -9, that surely mean missing in a column.

    They are named in a notice, and so are the doubtful ones, which are kept.

    Parameters
    ----------
    values : array
        The column as floats.
    column : Series
        The column itself, for its name and for what the user said to keep.
    unlabelled : bool, optional
        Give it for a column of labels, where -1 is a common way to say "no label". It tells
        whether the model expects some labels to be missing, which settles the case of -1, 0, 1.
    """
    if not may_hold_codes(values):
        return []

    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    verdicts = CodeSearch(distinct, counts).run(unlabelled)
    keep = numbers_in(kept(column)).tolist()
    is_sure = {
        int(code) if code.is_integer() else code: verdict
        for code, verdict in verdicts.items()
        if code not in keep
    }

    doubtful = sorted(code for code in is_sure if not is_sure[code])
    if doubtful:
        notice_kept(column, doubtful)
    sure = sorted(code for code in is_sure if is_sure[code])
    if sure:
        notice_missing(column.name, sure)
    return sure


def may_hold_codes(values: Array) -> bool:
    """Tell cheaply whether a column has a usual code at either end, or long nines within it."""
    lowest = np.fmin.reduce(values)
    highest = np.fmax.reduce(values)
    if lowest in CODES or highest in CODES:
        return True
    if highest < min(LONG_NINES):
        return False
    sample = values[:: 1 + len(values) // SAMPLE_ROWS]
    return bool(np.isin(sample, LONG_NINES).any())


class CodeSearch:
    """Judges which of a numeric column's distinct values are codes for a missing value.

    The suspects are the runs of `CODES` at the two ends of the sorted values. What lies between
    them, `values[start:stop]`, is the body of ordinary values. Suspects are judged from the body
    outwards, and one that looks ordinary joins it.

    A suspect far outside the body is surely a code. A spike at its edge, such as many ages of 99,
    is doubtful. `verdicts` maps the first kind to True and the second to False.
    """

    def __init__(self, distinct: Array, counts: Array) -> None:
        values: list[float] = distinct.tolist()
        stop = len(values)
        while stop > 0 and values[stop - 1] > 0 and values[stop - 1] in CODES:
            stop -= 1
        start = 0
        while start < stop and values[start] < 0 and values[start] in CODES:
            start += 1

        self.values = values
        self.counts = counts
        self.start = start
        self.stop = stop
        self.verdicts: dict[float, bool] = {}

    def run(self, unlabelled: bool | None) -> dict[float, bool]:
        """Judge every suspect, and return the verdicts. `unlabelled` is as in `codes_among`."""
        if self.body_size < 2:
            return {}

        self.judge_above()
        self.judge_within()

        lowest = self.values[0]
        is_symmetric_scale = lowest == -self.body_max and self.is_scale  # such as -2 to 2
        if not is_symmetric_scale:
            self.judge_below(is_label=unlabelled is not None)
        elif lowest == -1 and unlabelled is not None:
            self.verdicts[-1] = unlabelled
        return self.verdicts

    @property
    def body_size(self) -> int:
        """The number of ordinary values."""
        return self.stop - self.start

    @property
    def body_min(self) -> float:
        """The lowest ordinary value."""
        return self.values[self.start]

    @property
    def body_max(self) -> float:
        """The highest ordinary value."""
        return self.values[self.stop - 1]

    @property
    def is_scale(self) -> bool:
        """Whether the body is a short scale, such as 1 to 5, with at most one point unused."""
        span = self.body_max - self.body_min
        return self.body_size <= MAX_SCALE_POINTS and span in (self.body_size - 1, self.body_size)

    def is_far(self, index: int) -> bool:
        """Tell whether a suspect is over three times the size of any ordinary value."""
        size = abs(self.values[index])
        range_is_known = self.is_scale or self.body_size > MAX_SCALE_POINTS
        may_be_outlier = self.counts[index] == 1 and not self.is_scale and size <= 100
        if not range_is_known or may_be_outlier:
            return False
        return size >= MIN_FAR_CODE and size > 3 * max(-self.body_min, self.body_max)

    def is_spike(self, index: int, start: int, stop: int) -> bool:
        """Tell whether a value is three times as common as the ordinary ones in `start:stop`."""
        window = range(max(start, self.start), min(stop, self.stop))
        neighbours = [other for other in window if other != index]
        return bool(self.counts[index] >= 3 * self.counts[neighbours].max(initial=1))

    def stands_out_above(self, index: int) -> bool:
        """Tell whether a suspect above the body is more than the tail of the distribution."""
        gap = self.values[index] - self.body_max
        if gap <= 2 or self.counts[index] == 1:
            return False
        if self.is_scale:  # a scale's top point is common, whereas counts tail off
            return bool(self.counts[self.stop - 1] > 0.02 * self.counts.sum())
        return self.is_spike(index, self.stop - NEIGHBOURS, self.stop)

    def stands_apart_below(self, index: int) -> bool:
        """Tell whether a negative suspect is clearly apart from a body without negative values."""
        if self.body_min < 0:
            return False
        gap = self.body_min - self.values[index]
        if self.is_scale:
            return gap > 1
        return bool(gap > 3 and self.counts[index] > 1)

    def judge_above(self) -> None:
        """Judge the suspects above the body, such as 9 or 999."""
        for index in range(self.stop, len(self.values)):
            code = self.values[index]
            if self.is_far(index) or (code > MIN_SURE_CODE and self.counts[index] > 1):
                self.verdicts[code] = True
            elif self.stands_out_above(index):
                self.verdicts[code] = False
            elif not self.verdicts:  # the body never grows past a code
                self.stop = index + 1

    def judge_within(self) -> None:
        """Judge long nines within the body, such as many incomes of 99999 below larger ones."""
        for index in range(self.start, self.stop):
            code = self.values[index]
            if code not in LONG_NINES:
                continue
            if self.is_spike(index, index - NEIGHBOURS, index + NEIGHBOURS + 1):
                self.verdicts[code] = code > MIN_SURE_CODE

    def judge_below(self, is_label: bool) -> None:
        """Judge the suspects below the body, such as -1 or -99."""
        for index in reversed(range(self.start)):
            code = self.values[index]
            means_no_label = is_label and code == -1 and index == 0
            if self.is_far(index) or self.stands_apart_below(index) or means_no_label:
                self.verdicts[code] = True
            elif self.body_min >= 0 and self.is_spike(index, self.start, self.start + NEIGHBOURS):
                self.verdicts[code] = False
            else:
                self.start = index


# Notices


def notice_missing(name: Hashable, values: list[Any]) -> None:
    """Tell the user that some values of a column count as missing, and how to keep them."""
    message = f"In column {name!r}, {listing(values)} is taken to mean missing."
    flags = " ".join(f"--keep={value}" for value in values)
    remedy = f'If not, say {flags} (keep=), or set the frame\'s attrs["keep"] = {values}.'
    notice(("missing", *values), name, f"{message} {remedy}")


def notice_kept(column: pd.Series, values: list[Any]) -> None:
    """Tell the user that some values are kept, though they may mean missing."""
    name = column.name
    if column.attrs.get("made_from_wide"):  # the user's file has no column of this name
        message = (
            f"Among the votes, {listing(values)} is kept as a class. If it means no vote, "
            f"empty those cells, or say --missing={values[0]} (missing=)."
        )
    else:
        message = (
            f"In column {name!r}, {listing(values)} is kept as a value. If it means missing, "
            f"empty those cells, or say --missing '{name}={values[0]}' (missing=)."
        )
    notice(("kept", *values), name, message)
