"""The corrected cells, as a copy of the file needs to know them."""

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
from bayeslabels.io.read import tidy_name

DIGITS = re.compile(rf"(?:(?<![^\W\d])[.,])?\d(?:[\d.,{SPACES}]*\d)?(?P<power>[eE][-+]?\d+)?")
MOST_DECIMALS = 9  # a factor such as 2.54 leaves no end of them, so the number is rounded
ROUNDED_DIGITS = 12


class NoCopy(Exception):  # noqa: N818
    """No faithful copy can be written. The message is a clause that says why."""


@dataclass(frozen=True)
class Edit:
    """The cell in `column` and `row` gets a `number`, or else the cell of the row `like`.

    A label is copied from a row that has it, so that it is spelled and typed as the file's are.
    Rows are counted from 0.
    """

    column: Any
    row: int
    number: float | None = None
    like: int = -1


def edits_of(frame: pd.DataFrame, changes: pd.DataFrame) -> list[Edit]:
    """Read a log of changes. Numbers lose the last digits, which are a division's rounding."""
    rows = frame.index.get_indexer(changes.index).tolist()
    if "factor" in changes:
        numbers = [float(f"{number:.15g}") for number in changes["new"]]
        return list(map(Edit, changes["column"], rows, numbers))
    if changes.empty:
        return []
    name = changes["column"].iloc[0]
    likes = first_rows(frame[name], changes["new"]).tolist()
    return [Edit(name, row, None, like) for row, like in zip(rows, likes, strict=True)]


def by_column(edits: list[Edit], stored: Sequence[str]) -> Iterator[tuple[int, list[Edit]]]:
    """Group edits by their column's position among the file's `stored` names."""
    positions = {tidy_name(name): position for position, name in enumerate(stored)}
    for column in dict.fromkeys(edit.column for edit in edits):
        yield positions[column], [edit for edit in edits if edit.column == column]


def source_rows(count: int, edits: list[Edit]) -> Array:
    """Give the row from which each of a column's rows takes its label."""
    rows = np.arange(count)
    for edit in edits:
        if edit.number is None:
            rows[edit.row] = edit.like
    return rows


def new_numbers(edits: list[Edit]) -> dict[int, float]:
    """Give the corrected numbers among a column's edits, by row."""
    return {edit.row: edit.number for edit in edits if edit.number is not None}


def patch_cells(cells: Array, edits: list[Edit], encode: Callable[[bytes, float], bytes]) -> None:
    """Correct a column of fixed width, as (row, byte). `encode` takes a cell and its new number."""
    cells[:] = cells[source_rows(len(cells), edits)]
    for row, number in new_numbers(edits).items():
        new = encode(cells[row].tobytes(), number)
        if len(new) > cells.shape[1]:
            raise NoCopy(f"{number:g} is too long for the text column {edits[0].column!r}")
        cells[row] = np.frombuffer(new, np.uint8)


def renumbered_bytes(cell: bytes, number: float, padding: bytes = b" ") -> bytes:
    """Write a number in the place of one that is stored as padded text."""
    text = cell.partition(b"\0")[0].rstrip().decode(errors="surrogateescape")
    return renumbered(text, number, ".").encode(errors="surrogateescape").ljust(len(cell), padding)


def renumbered(cell: str, number: float, mark: str | None, delimiter: str = "") -> str:
    """Write a number in another's place, with its sign, unit, groups and at least its decimals.

    Where the file shows no decimal `mark`, semicolons suggest a comma.
    """
    cell = cell.translate(FULL_WIDTH)
    old = DIGITS.search(cell)
    assert old is not None
    guessed = mark is None
    mark = mark or usual_mark(delimiter)
    whole, _, fraction = old[0].removesuffix(old["power"] or "").partition(mark)
    digits, _, decimals = f"{Decimal(f'{abs(number):.15g}'):f}".partition(".")
    if len(decimals) <= MOST_DECIMALS:
        decimals = decimals.ljust(len(fraction), "0")
    elif digits != "0" and len(whole + fraction) <= ROUNDED_DIGITS:
        digits, _, decimals = f"{Decimal(f'{abs(number):.{ROUNDED_DIGITS}g}'):f}".partition(".")
    if guessed and decimals and delimiter not in ("", ","):
        if len(decimals) == 3:  # or it could be read as thousands
            decimals += "0"
        warn(f"The file shows no decimal mark, so the corrected cells have {mark!r}.", DataWarning)
    group = next((sign for sign in whole if sign in OTHER[mark] + SPACES), "")
    written = f"{int(digits):,}".replace(",", group)
    if decimals:
        written += mark + decimals
    rest = cell[old.end() :]
    if decimals and not fraction:  # as in "5000."
        rest = rest.removeprefix(mark)
    new = cell[: old.start()] + written + rest
    needs_quotes = delimiter and delimiter in written and not cell.lstrip().startswith('"')
    return f'"{new}"' if needs_quotes else new


def usual_mark(delimiter: str) -> str:
    """Give the decimal mark that goes with a delimiter."""
    return "," if delimiter == ";" else "."
