"""Find the columns that are no features: identifiers, constants, free text and dates.

There are two screens. The models use `why_no_measurement` when the user names no features, and it
leaves out only what is plainly no measurement. The audit and the commands, which are given whole
files, use the stricter `screen`. Both give a reason that can be shown to the user.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from bayeslabels.data import columns
from bayeslabels.errors import InputError

# A name that suggests an identifier. It counts only if nearly all the values differ.
ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key|index|row|case|no|nr|number|serial|seq|seqno|record|unnamed: \d+))$"
    r"|(?i:^id[\W_])|[a-z](ID|Id)$"
)

# A name, in the form of `words_of`, for a person's or a case's identifier. Its values may repeat.
PERSON_NAME = re.compile(
    r"(^| )(id|uuid|guid|respondent|participant|subject|patient|(case|hh|resp|user|p)id)"
    r"( (id|no|nr|number|code|key))?$|^id "
)

# A name, in the form of `words_of`, for numbers that are categories and no amounts.
CODE_NAME = re.compile(
    r"(^| )(codes?|naics|nace|isic|sic|isco|industry|sector|activity|region|stratum|zip|zipcode"
    r"|postcode|fips|phone|year)( (\d+|rev \d|no|nr|number))?$|^code "
)

# A date in the usual orders, with or without a time, or a time alone.
MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?(?i:[ap]m)|Z| ?[-+]\d\d:?\d\d| UTC)?"
DATE = (
    r"((1[89]|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](1[89]|20)\d\d|\d\d?/\d\d?/\d\d"
    rf"|\d\d?[-. ]+{MONTH}[-, ]+\d{{2,4}}|{MONTH} \d\d?,? \d{{4}})([ T]{CLOCK})?|{CLOCK}"
)

MAX_LEVELS = 400  # text with more different values is taken for free text, not a category
MAX_CODES = 100  # more different whole numbers are taken for amounts, not codes
MAX_LISTED = 20  # columns that one message names, so that it stays readable

# A column is judged by its first rows, and by fewer of them the more a cell costs to examine.
SCREENED_ROWS = 100_000  # for comparing values
DATE_ROWS = 5_000  # for matching the pattern of a date
VARIETY_ROWS = 2_000  # for a first count of the different values
WORD_COUNT_ROWS = 1_000  # for counting words


# The models' screen


def why_no_measurement(column: pd.Series, amounts: bool) -> str | None:
    """Say why no model should use a column unless it is named, or return None if it may.

    Set `amounts` for a model that can use nothing else, so that numeric codes are left out too.
    """
    if holds_dates(column):
        return "dates"
    if identifies_people(column):
        return "an identifier"
    if amounts and holds_codes(column):
        return "a code, not an amount"
    return None


def identifies_people(column: pd.Series) -> bool:
    """Tell whether a column is named like "patient_id", and has the values to match."""
    if not PERSON_NAME.search(words_of(column.name)) or column.dtype.kind == "b":
        return False
    has_fractions = column.dtype.kind == "f" and (column % 1 > 0).any()
    return not has_fractions and column.iloc[:SCREENED_ROWS].nunique() > 10


def holds_codes(column: pd.Series) -> bool:
    """Tell whether whole numbers name categories, by the column's name or by how they repeat.

    Amounts that repeat as often as codes do are small, or round, or lie side by side.
    """
    if column.dtype.kind not in "iuf":
        return False
    values = column.iloc[:SCREENED_ROWS].dropna().to_numpy(float)
    if len(values) == 0 or (values % 1).any():
        return False
    if CODE_NAME.search(words_of(column.name)):
        return True

    distinct = np.unique(values)
    repeat_often = len(distinct) <= min(MAX_CODES, len(values) / 10)
    not_round = distinct[distinct % 5 != 0]
    if not repeat_often or len(not_round) < max(4, len(distinct) / 2):
        return False

    are_large = not_round.min() >= 100
    are_far_apart = np.median(np.diff(not_round)) > 3
    return bool(are_large and are_far_apart)


def words_of(name: Hashable) -> str:
    """Write a column's name as lower-case words.

    >>> words_of("respondentID"), words_of("NACE2_code")
    ('respondent id', 'nace 2 code')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def holds_dates(column: pd.Series) -> bool:
    """Tell whether a column is text, and nine in ten of its cells are dates or times."""
    first_cells = column.iloc[:DATE_ROWS]
    if column.dtype.kind != "O" or column.dtype == "category" or holds_bytes(first_cells):
        return False
    text = first_cells.dropna().astype("str")
    return len(text) > 0 and text.str.fullmatch(DATE).mean() > 0.9


def holds_bytes(column: pd.Series) -> bool:
    """Tell whether a column holds bytes that are no text, as geometries and images are."""
    if column.dtype != object:
        return False
    try:
        column.astype("str")
    except UnicodeDecodeError:
        return True
    return False


# The screen of the audit and the commands


def screen(
    frame: pd.DataFrame, names: Iterable[Hashable]
) -> tuple[list[Hashable], dict[Hashable, str]]:
    """Split some columns into those to use, and those to leave out, each with its reason."""
    chosen_identifier = frame.attrs.get("id")
    reasons = {
        name: "an identifier" if name == chosen_identifier else why_unusable(frame[name])
        for name in names
    }
    usable = [name for name, reason in reasons.items() if reason is None]
    left_out = {name: reason for name, reason in reasons.items() if reason is not None}
    return usable, left_out


def why_unusable(column: pd.Series) -> str | None:
    """Say why a column is no feature, or return None if it is one."""
    try:
        columns.check_kind(column)
    except InputError:
        return "dates or nested values"
    if holds_bytes(column):
        return "binary"
    if holds_dates(column):
        return "dates"

    n_first_values = column.iloc[:VARIETY_ROWS].nunique()
    if n_first_values < 2 and column.nunique() < 2:
        return "constant" if column.notna().any() else "empty"
    if is_identifier(column.iloc[:SCREENED_ROWS]):
        return "an identifier"
    if columns.holds_numbers(column.iloc[:SCREENED_ROWS]):
        return None

    half_of_cells = column.count() / 2
    has_many_values = column.nunique() > min(MAX_LEVELS, max(20, half_of_cells))
    has_sentences = mean_spaces(column.dropna()) >= 3 and n_first_values > half_of_cells
    return "free text" if has_many_values or has_sentences else None


def is_identifier(column: pd.Series) -> bool:
    """Tell whether a column names the rows: by its name, as unique codes, or as a row count."""
    values = column.dropna()
    if len(values) < 3 or values.nunique() < 0.9 * len(values):
        return False

    has_id_name = ID_NAME.search(str(column.name)) is not None
    if not columns.holds_numbers(values):
        are_short = mean_spaces(values) < 2
        return has_id_name or (len(values) >= 10 and values.is_unique and are_short)

    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(float)
    else:
        parsed, _ = columns.parse_numbers(values)
        numbers = parsed.to_numpy()
    if not (numbers == np.round(numbers)).all():
        return False
    if has_id_name:
        return True

    # A count of the rows has hardly any gaps.
    return len(values) >= 20 and values.is_unique and np.ptp(numbers) < 1.2 * len(values)


def mean_spaces(cells: pd.Series) -> float:
    """Return the mean number of spaces in a cell, which tells codes from sentences."""
    return cells.iloc[:WORD_COUNT_ROWS].astype(str).str.count(" ").mean()


def find_identifier(frame: pd.DataFrame, used: Iterable[Hashable]) -> Hashable | None:
    """Name the column to copy into outputs, so that the user can tell which row is which.

    It is the one that the user chose, in `frame.attrs["id"]`. Failing that, it is the likeliest
    identifier among the columns that are not `used`.
    """
    chosen = frame.attrs.get("id")
    if chosen in frame.columns:
        return chosen

    excluded = set(used) | set(frame.columns[frame.columns.duplicated()])
    candidates = [name for name in frame.columns if name not in excluded]
    candidates.sort(key=lambda name: ID_NAME.search(str(name)) is None)  # likely names first
    for name in candidates:
        if why_unusable(frame[name]) == "an identifier":
            return name
    return None


def describe_left_out(left_out: dict[Hashable, str]) -> str:
    """Write a sentence that says which columns were left out, and why."""
    entries = [f"{name} ({reason})" for name, reason in left_out.items()]
    rest = f" and {len(entries) - MAX_LISTED} more" if len(entries) > MAX_LISTED else ""
    return f"Left out: {', '.join(entries[:MAX_LISTED])}{rest}."
