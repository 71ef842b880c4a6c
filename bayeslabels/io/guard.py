"""Read a copy back, and compare it with its input, before it takes its name."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayeslabels.data.numbers import TYPED
from bayeslabels.data.quantities import FULL_WIDTH
from bayeslabels.errors import InputError, listing
from bayeslabels.io.edits import Edit, NoCopy, usual_mark
from bayeslabels.io.read import Source, open_table

PRECISION = 1e-6  # of a corrected number, which a column may store in four bytes


@dataclass(frozen=True)
class Contents:
    """All that one reader finds in a file.

    Attributes
    ----------
    cells : dict
        Each of the table's columns, as a pandas Series or an Arrow array.
    types : dict
        How each column is stored.
    metadata : dict
        Whatever else the file holds, under names that a message can use.
    """

    cells: dict[Any, Any]
    types: dict[Any, str] = field(default_factory=dict)
    metadata: dict[str, Any] = field(default_factory=dict)


type Reader = Callable[[Path, Source], Contents]
"""Reads a file, which is the source itself or a copy of it."""


def compare(readers: Sequence[Reader], source: Source, copy: Path, edits: list[Edit]) -> list[str]:
    """Raise `NoCopy` unless the edits are all that differs. Give remarks on harmless changes.

    Every reader that can open the input must find the same in the copy.
    """
    remarks = None
    for read in readers:
        if isinstance(before := attempt(read, source.path, source), Exception):
            continue
        if isinstance(after := attempt(read, copy, source), Exception):
            raise NoCopy(f"it could not be read back ({after})") from after
        if lost := losses(before, after, source, edits):
            raise NoCopy(f"it would change {'; '.join(lost[:5])}")
        if remarks is None:
            remarks = [
                f"Column {name!r} is stored as {after.types[name]} in the copy, and not as {kind}, "
                "to hold the corrected numbers."
                for name, kind in before.types.items()
                if kind != after.types[name]
            ]
    if remarks is None:
        raise NoCopy(f"no reader could check it against the input ({before})")
    return remarks + check_numbers(source, copy, edits)


def check_numbers(source: Source, copy: Path, edits: list[Edit]) -> list[str]:
    """Check that `read_table` makes the right numbers of a copy's text, and say what that takes.

    A corrected cell may have been the file's only proof of its decimal mark.
    """
    frame = source.frame
    names = {edit.column for edit in edits if edit.number is not None} & set(source.marks)
    expected = {
        n: frame[n].to_numpy(float, True, np.nan) for n in names if frame[n].dtype.kind in "iuf"
    }
    for edit in edits:
        if edit.column in expected:
            expected[edit.column][edit.row] = edit.number

    def reads_right(**options: Any) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):
                found = open_table(copy, **source.options | options).frame
            pairs = ((found[n].to_numpy(float, na_value=np.nan), x) for n, x in expected.items())
            return all(np.allclose(*pair, PRECISION, 0, equal_nan=True) for pair in pairs)
        except (InputError, ValueError):
            return False

    if not expected or reads_right():
        return []
    mark = source.marks[next(iter(expected))] or usual_mark(source.sheet.delimiter)
    if not reads_right(decimal=mark):
        raise NoCopy(f"the corrected {listing(expected)} would not read as the right numbers")
    return [f"The copy does not show its decimal mark. Read it with --decimal {mark} (decimal=)."]


def attempt(read: Reader, path: Path, source: Source) -> Contents | Exception:
    """Read a file in silence, as the user has had its notices already. Give any error back."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(path, source)
    except MemoryError:
        raise
    except Exception as error:
        return error


def losses(before: Contents, after: Contents, source: Source, edits: list[Edit]) -> list[str]:
    """Name everything that differs, other than as the edits say."""
    if list(before.cells) != list(after.cells):
        names = set(before.cells) ^ set(after.cells)
        return [f"the columns {listing(sorted(names))}" if names else "the order of the columns"]
    lost = [
        name
        for name in {**before.metadata, **after.metadata}
        if not same(before.metadata.get(name), after.metadata.get(name))
    ]
    for name, old in before.cells.items():
        new = after.cells[name]
        own = [edit for edit in edits if edit.column == name]
        may_widen = any(edit.number is not None for edit in own)
        if len(old) != len(new):
            return ["the number of rows"]
        if before.types.get(name) != after.types.get(name) and not may_widen:
            lost.append(f"the type of {name!r}, from {before.types[name]} to {after.types[name]}")
        elif own or not old.equals(new):
            mark = source.marks.get(name) or usual_mark(source.sheet.delimiter)
            if rows := wrong_rows(as_list(old), as_list(new), own, mark):
                index = source.frame.index
                lost.append(f"{name!r} in {index.name} {listing(index[rows], 3)}")
    return lost


def wrong_rows(old: list[Any], new: list[Any], edits: list[Edit], mark: str) -> list[int]:
    """List the rows of a column whose cell in the copy is not what it should be."""
    expected = old.copy()
    for edit in edits:
        if edit.number is None:
            expected[edit.row] = old[edit.like]
        elif math.isclose(size_of(new[edit.row], mark), abs(edit.number), rel_tol=PRECISION):
            expected[edit.row] = new[edit.row]
        else:
            expected[edit.row] = edit
    return [row for row, pair in enumerate(zip(expected, new, strict=True)) if not same(*pair)]


def as_list(column: Any) -> list[Any]:
    """Give a Series' or an Arrow array's values as Python's own."""
    return column.to_pylist() if hasattr(column, "to_pylist") else column.tolist()


def same(first: Any, second: Any) -> bool:
    """Tell whether two values are equal, or are alike NaN or hold NaN in the same places."""
    return (first == second) is True or repr(first) == repr(second)


def size_of(cell: Any, mark: str) -> float:
    """Give a cell's absolute value. Text may have a unit, and groups of thousands."""
    if isinstance(cell, str) and not cell.startswith(TYPED):
        figures = re.search(r"((?<![^\W\d])[.,])?\d([\d.,'’\s]*\d)?", cell.translate(FULL_WIDTH))  # noqa: RUF001
        cell = re.sub(rf"[^\d{mark}]", "", figures[0]).replace(mark, ".") if figures else ""
    try:
        return abs(float(cell.lstrip(TYPED) if isinstance(cell, str) else cell))
    except (TypeError, ValueError):
        return math.nan
