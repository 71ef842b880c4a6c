"""The cells that a copy corrects, and what every format's copier needs to correct them.

A result's log of changes becomes a list of `Edit`. A label is never written anew: it is copied from
a row that has it. A number that is stored as text is written in the style of the one it replaces.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.columns import first_rows
from bayeslabels.data.numbers import OTHER
from bayeslabels.data.quantities import FULL_WIDTH, SPACES
from bayeslabels.errors import DataWarning, warn
from bayeslabels.io.source import tidy_name

# The digits of a number in a cell, without its sign or unit. The point of "Rs.5" is not theirs.
DIGITS = re.compile(rf"(?:(?<![^\W\d])[.,])?\d(?:[\d.,{SPACES}]*\d)?(?P<power>[eE][-+]?\d+)?")
EXACT_DIGITS = 15  # that a double always holds; any more are the rounding of a division
MAX_DECIMALS = 9  # a factor such as 2.54 leaves no end of them, so the number is then rounded
ROUNDED_DIGITS = 12  # the significant digits that such a number keeps
RELATIVE_TOLERANCE = 1e-6  # of a corrected number, which a column may store in four bytes


class NoCopy(Exception):  # noqa: N818
    """No faithful copy can be written. The message is a clause that says why."""


@dataclass(frozen=True)
class Edit:
    """One cell to correct.

    Attributes
    ----------
    column : column name
    row : int
        The cell's position among the table's rows, from 0.
    number : float or None
        The new number, or None if the cell gets a label.
    label_row : int
        For a label: a row that has it, so that it is spelled and typed as the file's own are.
    """

    column: Any
    row: int
    number: float | None = None
    label_row: int = -1


def edits_of(frame: pd.DataFrame, changes: pd.DataFrame) -> list[Edit]:
    """Turn a result's log of changes, which is of numbers or of one column's labels, into edits."""
    rows = frame.index.get_indexer(changes.index).tolist()
    if "factor" in changes:
        numbers = [float(f"{number:.{EXACT_DIGITS}g}") for number in changes["new"]]
        return list(map(Edit, changes["column"], rows, numbers))
    if changes.empty:
        return []

    column = changes["column"].iloc[0]
    label_rows = first_rows(frame[column], changes["new"]).tolist()
    return [
        Edit(column, row, label_row=label_row)
        for row, label_row in zip(rows, label_rows, strict=True)
    ]


def by_column(edits: list[Edit], stored_names: Sequence[str]) -> Iterator[tuple[int, list[Edit]]]:
    """Yield the position in the file of each edited column, with its edits."""
    positions = {tidy_name(name): position for position, name in enumerate(stored_names)}
    for column in dict.fromkeys(edit.column for edit in edits):
        yield positions[column], [edit for edit in edits if edit.column == column]


def source_rows(row_count: int, edits: list[Edit]) -> Array:
    """Return the row from which each of a column's rows takes its cell: its own, unless edited."""
    rows = np.arange(row_count)
    for edit in edits:
        if edit.number is None:
            rows[edit.row] = edit.label_row
    return rows


def new_numbers(edits: list[Edit]) -> dict[int, float]:
    """Return the corrected numbers among a column's edits, by row."""
    return {edit.row: edit.number for edit in edits if edit.number is not None}


def patch_cells(cells: Array, edits: list[Edit], encode: Callable[[bytes, float], bytes]) -> None:
    """Correct in place a column of fixed width, which is an array of (row, byte).

    `encode` takes a cell's old bytes and its new number, and returns its new bytes.
    """
    cells[:] = cells[source_rows(len(cells), edits)]
    for row, number in new_numbers(edits).items():
        new_cell = encode(cells[row].tobytes(), number)
        if len(new_cell) > cells.shape[1]:
            raise NoCopy(f"{number:g} is too long for the text column {edits[0].column!r}")
        cells[row] = np.frombuffer(new_cell, np.uint8)


def replace_padded_number(cell: bytes, number: float, padding: bytes = b" ") -> bytes:
    """Replace a number that is stored as text of a fixed width."""
    old_text = cell.partition(b"\0")[0].rstrip().decode(errors="surrogateescape")
    new_text = replace_number(old_text, number, ".")
    return new_text.encode(errors="surrogateescape").ljust(len(cell), padding)


def replace_number(cell: str, number: float, mark: str | None, delimiter: str = "") -> str:
    """Replace the number in a cell's text. Its sign, unit, thousands and decimals stay in style.

    Parameters
    ----------
    cell : str
        The old text, such as "($1,200,000.00)".
    number : float
        The new number. Only its digits are written, as a change of unit keeps the sign.
    mark : {".", ","} or None
        The column's decimal mark. If the file shows none, the delimiter suggests it.
    delimiter : str, optional
        That of a text file. A cell that comes to hold it is quoted.
    """
    cell = cell.translate(FULL_WIDTH)
    old = DIGITS.search(cell)
    assert old is not None
    is_mark_guessed = mark is None
    mark = mark or usual_mark(delimiter)

    old_whole, _, old_decimals = old[0].removesuffix(old["power"] or "").partition(mark)
    whole, decimals = digits_in_style(number, old_whole, old_decimals)
    if is_mark_guessed and decimals and delimiter not in ("", ","):
        if len(decimals) == 3:  # which could be read as thousands
            decimals += "0"
        warn(f"The file shows no decimal mark, so the corrected cells have {mark!r}.", DataWarning)

    separator = next((sign for sign in old_whole if sign in OTHER[mark] + SPACES), "")
    written = f"{int(whole):,}".replace(",", separator)
    if decimals:
        written += mark + decimals

    after = cell[old.end() :]
    if decimals and not old_decimals:  # the cell may end in a bare mark, as "5000." does
        after = after.removeprefix(mark)
    new_cell = cell[: old.start()] + written + after

    needs_quotes = delimiter and delimiter in written and not cell.lstrip().startswith('"')
    return f'"{new_cell}"' if needs_quotes else new_cell


def digits_in_style(number: float, old_whole: str, old_decimals: str) -> tuple[str, str]:
    """Return a number's digits before and after its mark, with no fewer decimals than the old.

    Endless decimals are rounded, unless the number is below 1 or the old one was as precise.
    """
    whole, decimals = split_digits(number, EXACT_DIGITS)
    if len(decimals) <= MAX_DECIMALS:
        return whole, decimals.ljust(len(old_decimals), "0")
    if whole != "0" and len(old_whole + old_decimals) <= ROUNDED_DIGITS:
        return split_digits(number, ROUNDED_DIGITS)
    return whole, decimals


def split_digits(number: float, significant: int) -> tuple[str, str]:
    """Round a number, and return its digits before and after the point, with no exponent."""
    rounded = Decimal(f"{abs(number):.{significant}g}")
    whole, _, decimals = f"{rounded:f}".partition(".")
    return whole, decimals


def usual_mark(delimiter: str) -> str:
    """Return the decimal mark that goes with a delimiter."""
    return "," if delimiter == ";" else "."
