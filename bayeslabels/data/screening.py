"""Find the columns that are no features: identifiers, constants, free text and dates."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from bayeslabels.data import columns
from bayeslabels.errors import InputError

ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key|index|row|case|no|nr|number|serial|seq|seqno|record|unnamed: \d+))$"
    r"|(?i:^id[\W_])|[a-z](ID|Id)$"
)
PERSON_NAME = re.compile(
    r"(^| )(id|uuid|guid|respondent|participant|subject|patient|(case|hh|resp|user|p)id)"
    r"( (id|no|nr|number|code|key))?$|^id "
)
CODE_NAME = re.compile(
    r"(^| )(codes?|naics|nace|isic|sic|isco|industry|sector|activity|region|stratum|zip|zipcode"
    r"|postcode|fips|phone|year)( (\d+|rev \d|no|nr|number))?$|^code "
)
MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?(?i:[ap]m)|Z| ?[-+]\d\d:?\d\d| UTC)?"
DATE = (
    r"((1[89]|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](1[89]|20)\d\d|\d\d?/\d\d?/\d\d"
    rf"|\d\d?[-. ]+{MONTH}[-, ]+\d{{2,4}}|{MONTH} \d\d?,? \d{{4}})([ T]{CLOCK})?|{CLOCK}"
)
MOST_LEVELS = 400  # of a category, past which its text is taken for free text
MOST_CODES = 100  # distinct whole numbers, past which they are taken for amounts


def words_of(name: Hashable) -> str:
    """Write a column's name as lower-case words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def holds_bytes(column: pd.Series) -> bool:
    """Tell whether a column holds bytes that are no text, as geometries and images are."""
    try:
        if column.dtype == object:
            column.astype("str")
    except UnicodeDecodeError:
        return True
    return False


def holds_dates(column: pd.Series) -> bool:
    """Tell whether a column's text is dates or times."""
    if column.dtype.kind != "O" or column.dtype == "category" or holds_bytes(column.iloc[:5000]):
        return False
    values = column.iloc[:5000].dropna().astype("str")
    return len(values) > 0 and values.str.fullmatch(DATE).mean() > 0.9


def holds_codes(column: pd.Series) -> bool:
    """Tell whether whole numbers name categories, by the column's name or by how they repeat.

    Amounts that repeat as often are small, or round, or lie side by side.
    """
    if column.dtype.kind not in "iuf":
        return False
    values = column.iloc[:100_000].dropna().to_numpy(float)
    if not len(values) or (values % 1).any():
        return False
    if CODE_NAME.search(words_of(column.name)):
        return True
    distinct = np.unique(values)
    odd = distinct[distinct % 5 != 0]
    if len(distinct) > min(MOST_CODES, len(values) / 10) or len(odd) < max(4, len(distinct) / 2):
        return False
    return bool(odd.min() >= 100 and np.median(np.diff(odd)) > 3)


def why_no_measurement(column: pd.Series, amounts: bool) -> str | None:
    """Say why no model should take a column unasked. `amounts` are all that the model can use."""
    if holds_dates(column):
        return "dates"
    if PERSON_NAME.search(words_of(column.name)) and column.dtype.kind != "b":
        whole = column.dtype.kind != "f" or not (column % 1 > 0).any()
        if whole and column.iloc[:100_000].nunique() > 10:
            return "an identifier"
    return "a code, not an amount" if amounts and holds_codes(column) else None


def is_identifier(column: pd.Series) -> bool:
    """Tell whether a column names the rows: by its name, as unique codes, or as a row count."""
    values = column.dropna()
    if len(values) < 3 or values.nunique() < 0.9 * len(values):
        return False
    named = bool(ID_NAME.search(str(column.name)))
    if not columns.holds_numbers(values):
        words = values.iloc[:1000].astype(str).str.count(" ").mean()
        return named or (len(values) >= 10 and values.is_unique and words < 2)
    numbers = (
        columns.parse_numbers(values)[0].to_numpy()
        if values.dtype.kind not in "iuf"
        else values.to_numpy(float)
    )
    if not (numbers == np.round(numbers)).all():
        return False
    return named or (len(values) >= 20 and values.is_unique and np.ptp(numbers) < 1.2 * len(values))


def find_identifier(frame: pd.DataFrame, used: Iterable[Hashable]) -> Hashable | None:
    """Name the column to copy into outputs: the one that was asked for, or else the likeliest."""
    if (chosen := frame.attrs.get("id")) in frame.columns:
        return chosen
    taken = set(used) | set(frame.columns[frame.columns.duplicated()])
    spare = [name for name in frame.columns if name not in taken]
    spare.sort(key=lambda name: not ID_NAME.search(str(name)))
    return next((name for name in spare if why_unusable(frame[name]) == "an identifier"), None)


def why_unusable(column: pd.Series) -> str | None:
    """Say why a column is no feature, if it is not."""
    try:
        columns.check_kind(column)
    except InputError:
        return "dates or nested values"
    if holds_bytes(column):
        return "binary"
    if holds_dates(column):
        return "dates"
    distinct = column.iloc[:2000].nunique()
    if distinct < 2 and column.nunique() < 2:
        return "constant" if column.notna().any() else "empty"
    if is_identifier(column.iloc[:100_000]):
        return "an identifier"
    if columns.holds_numbers(column.iloc[:100_000]):
        return None
    many = column.nunique() > min(MOST_LEVELS, max(20, column.count() / 2))
    wordy = column.dropna().iloc[:1000].astype(str).str.count(" ").mean() >= 3
    return "free text" if many or (wordy and distinct > column.count() / 2) else None


def screen(
    frame: pd.DataFrame, names: Iterable[Hashable]
) -> tuple[list[Hashable], dict[Hashable, str]]:
    """Split columns into those to use, and those to leave out with the reason."""
    reasons = {
        name: "an identifier" if name == frame.attrs.get("id") else why_unusable(frame[name])
        for name in names
    }
    left_out = {name: reason for name, reason in reasons.items() if reason}
    return [name for name in reasons if name not in left_out], left_out


def describe_left_out(left_out: dict[Hashable, str]) -> str:
    """Say which columns were left out, and why."""
    reasons = [f"{name} ({reason})" for name, reason in left_out.items()]
    rest = f" and {len(reasons) - 20} more" if len(reasons) > 20 else ""
    return f"Left out: {', '.join(reasons[:20])}{rest}."
