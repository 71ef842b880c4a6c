"""Cells that look like numbers and are none: ticked options, and a spreadsheet's serial dates."""

from __future__ import annotations

import re

import pandas as pd

from bayeslabels.data.notices import notice

DATE_NAME = re.compile(
    r"(?i)(^|(?<![\W_]to)[\W_])(date|datum|fecha|dob|birthdate|datetime)($|[\W_])|(?<!to)(?-i:Date)"
)
RENAME = "If they are amounts, give it a name that is no date's."
SERIAL_ORIGIN = "1899-12-30"
ANY_SERIAL, RECENT_SERIAL = (3_000, 73_050), (36_526, 49_310)
"""The years 1908 to 2099, and 2000 to 2034."""


def are_ticks(text: pd.Series, points: bool, decimal: str | None) -> bool:
    """Tell whether cells such as 1,2 list the options that were ticked.

    No option is ticked twice, and each also occurs alone or first. Unless a cell has three options
    or the file has decimal `points`, they must rise too, and then get a notice.
    """
    if not text.str.contains(",", regex=False).any():
        return False
    cells = text[text != ""].unique()
    if len(cells) > 5000 or not pd.Series(cells).str.fullmatch(r"\d\d?(, ?\d\d?)*").all():
        return False
    lists = [[part.strip() for part in cell.split(",")] for cell in cells]
    several = [list(map(int, parts)) for parts in lists if len(parts) > 1]
    if not several or any(len(set(parts)) < len(parts) for parts in several):
        return False
    if any(len(parts) > 2 for parts in several) or any(", " in cell for cell in cells):
        return True
    firsts, seconds = {parts[0] for parts in lists}, {parts[1] for parts in lists if len(parts) > 1}
    if decimal == "," or len(seconds - firsts) > 1:
        return False
    if points:
        return True
    if len(seconds) < 2 or not all(0 < first < second for first, second in several):
        return False
    example = next(cell for cell in cells if "," in cell)
    message = f"Column {text.name!r} is kept as text, since {example!r} looks like ticked options."
    notice("ticks", text.name, f"{message} If it is a number, say --decimal , (decimal=).")
    return True


def from_serial_dates(column: pd.Series) -> pd.Series:
    """Write out the dates of a column that is named for them. Any other only gets a notice."""
    if column.dtype.kind not in "if":
        return column
    low, high, name = column.min(), column.max(), column.name
    if DATE_NAME.search(str(name)) and ANY_SERIAL[0] <= low <= high <= ANY_SERIAL[1]:
        dates = pd.to_datetime(column, unit="D", origin=SERIAL_ORIGIN).dt.round("s").astype("str")
        example = f"{column.dropna().iloc[0]:g} is {dates.dropna().iloc[0]}"
        notice(
            "dates",
            name,
            f"Column {name!r} holds a spreadsheet's serial dates: {example}. {RENAME}",
        )
        return dates
    whole = RECENT_SERIAL[0] <= low < high <= RECENT_SERIAL[1] and not (column % 1 > 0).any()
    if whole and column.count() >= 5 and (column % 10 > 0).mean() > 0.5:
        message = f"Column {name!r} is read as numbers, but may hold a spreadsheet's serial dates."
        notice("maybe dates", name, f"{message} If so, format it as dates or leave it out.")
    return column
