"""Find the columns that are no features: identifiers, constants, free text and dates."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from bayeslabels.errors import InputError
from bayeslabels.tables import columns

ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key|index|row|case|no|nr|number|serial|seq|seqno|record|unnamed: \d+))$"
    r"|(?i:^id[\W_])|[a-z](ID|Id)$"
)
MOST_LEVELS = 100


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
