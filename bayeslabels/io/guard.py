"""Read a corrected copy back and compare it with its input, before the user is given it.

A copier works on a file's bytes, and a file may bend its format. So the copy is trusted only when
readers that share no code with the copier find the corrected cells changed, and nothing else.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.numbers import TYPED
from bayeslabels.data.quantities import FULL_WIDTH
from bayeslabels.errors import InputError, listing
from bayeslabels.io.edits import RELATIVE_TOLERANCE, Edit, NoCopy, usual_mark
from bayeslabels.io.read import open_table
from bayeslabels.io.source import Contents, ContentsReader, Source

MAX_LISTED_DIFFERENCES = 5  # so that the message stays readable
# A number's digits in a cell. It is apart from the copiers' own pattern, so as to check that one.
DIGITS = re.compile(r"((?<![^\W\d])[.,])?\d([\d.,'\N{RIGHT SINGLE QUOTATION MARK}\s]*\d)?")


def check_copy(
    readers: Sequence[ContentsReader], source: Source, copy: Path, edits: list[Edit]
) -> list[str]:
    """Raise `NoCopy` unless the edits are all that differs. Return remarks on harmless changes.

    Every reader that can open the input must find the same in the copy.
    """
    remarks = None
    for read in readers:
        before = try_reading(read, source.path, source)
        if isinstance(before, Exception):
            continue
        after = try_reading(read, copy, source)
        if isinstance(after, Exception):
            raise NoCopy(f"it could not be read back ({after})") from after

        if unwanted := differences(before, after, source, edits):
            raise NoCopy(f"it would change {'; '.join(unwanted[:MAX_LISTED_DIFFERENCES])}")
        if remarks is None:
            remarks = remarks_on_types(before, after)

    if remarks is None:
        raise NoCopy(f"no reader could check it against the input ({before})")
    return remarks + check_decimal_mark(source, copy, edits)


def try_reading(read: ContentsReader, path: Path, source: Source) -> Contents | Exception:
    """Read a file in silence, as the user has had its warnings already. Return any error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(path, source)
    except MemoryError:
        raise
    except Exception as error:
        return error


def remarks_on_types(before: Contents, after: Contents) -> list[str]:
    """Name each column that was widened."""
    return [
        f"Column {name!r} is stored as {after.types[name]} in the copy, and not as {old_type}, "
        "to hold the corrected numbers."
        for name, old_type in before.types.items()
        if old_type != after.types[name]
    ]


def differences(before: Contents, after: Contents, source: Source, edits: list[Edit]) -> list[str]:
    """Name everything that differs, other than as the edits say."""
    if list(before.cells) != list(after.cells):
        unshared = set(before.cells) ^ set(after.cells)
        if unshared:
            return [f"the columns {listing(sorted(unshared))}"]
        return ["the order of the columns"]

    changed = [
        name
        for name in before.metadata | after.metadata
        if not is_same(before.metadata.get(name), after.metadata.get(name))
    ]
    for name, old in before.cells.items():
        new = after.cells[name]
        if len(old) != len(new):
            return ["the number of rows"]

        column_edits = [edit for edit in edits if edit.column == name]
        may_widen = any(edit.number is not None for edit in column_edits)
        if before.types.get(name) != after.types.get(name) and not may_widen:
            changed.append(
                f"the type of {name!r}, from {before.types[name]} to {after.types[name]}"
            )
        elif column_edits or not old.equals(new):
            rows = wrong_rows(as_list(old), as_list(new), column_edits, decimal_mark(source, name))
            if rows:
                index = source.frame.index
                changed.append(f"{name!r} in {index.name} {listing(index[rows], 3)}")
    return changed


def wrong_rows(old: list[Any], new: list[Any], edits: list[Edit], mark: str) -> list[int]:
    """List the rows of a column whose cell in the copy is not what it should be."""
    expected = old.copy()
    for edit in edits:
        if edit.number is None:
            expected[edit.row] = old[edit.label_row]
            continue
        written = magnitude(new[edit.row], mark)
        is_right = math.isclose(written, abs(edit.number), rel_tol=RELATIVE_TOLERANCE)
        expected[edit.row] = new[edit.row] if is_right else edit  # which equals no cell

    pairs = zip(expected, new, strict=True)
    return [row for row, (wanted, actual) in enumerate(pairs) if not is_same(wanted, actual)]


def as_list(column: Any) -> list[Any]:
    """Return the values of a Series or an Arrow array as Python's own."""
    return column.to_pylist() if hasattr(column, "to_pylist") else column.tolist()


def is_same(first: Any, second: Any) -> bool:
    """Tell whether two values are equal. NaN counts as equal to itself, also inside a list."""
    return (first == second) is True or repr(first) == repr(second)


def magnitude(cell: Any, mark: str) -> float:
    """Return a cell's absolute value, or NaN. Text may have a unit, and groups of thousands."""
    if isinstance(cell, str) and cell.startswith(TYPED):
        cell = cell.lstrip(TYPED)
    elif isinstance(cell, str):
        digits = DIGITS.search(cell.translate(FULL_WIDTH))
        if digits is None:
            return math.nan
        cell = re.sub(rf"[^\d{mark}]", "", digits[0]).replace(mark, ".")

    try:
        return abs(float(cell))
    except (TypeError, ValueError):
        return math.nan


def decimal_mark(source: Source, column: Any) -> str:
    """Return the decimal mark that a column's corrected cells were written with."""
    return source.decimal_marks.get(column) or usual_mark(source.sheet.delimiter)


def check_decimal_mark(source: Source, copy: Path, edits: list[Edit]) -> list[str]:
    """Check that `read_table` makes the right numbers of a copy's text. Remark if it needs help.

    A corrected cell may have been the file's only proof of its decimal mark.
    """
    expected = expected_numbers(source, edits)
    if not expected or reads_as(expected, copy, source.options):
        return []

    mark = decimal_mark(source, next(iter(expected)))
    if not reads_as(expected, copy, source.options | {"decimal": mark}):
        raise NoCopy(f"the corrected {listing(expected)} would not read as the right numbers")
    return [f"The copy does not show its decimal mark. Read it with --decimal {mark} (decimal=)."]


def expected_numbers(source: Source, edits: list[Edit]) -> dict[Any, Array]:
    """Return the values that each corrected column should have, of those read from text."""
    corrected = {edit.column for edit in edits if edit.number is not None}
    expected = {
        name: source.frame[name].to_numpy(float, copy=True, na_value=np.nan)
        for name in corrected & set(source.decimal_marks)
        if source.frame[name].dtype.kind in "iuf"
    }
    for edit in edits:
        if edit.column in expected:
            expected[edit.column][edit.row] = edit.number
    return expected


def reads_as(expected: dict[Any, Array], path: Path, options: dict[str, Any]) -> bool:
    """Tell whether a file, read with some options, has the expected numbers in its columns."""
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = open_table(path, **options).frame
        for name, values in expected.items():
            actual = frame[name].to_numpy(float, na_value=np.nan)
            if not np.allclose(actual, values, rtol=RELATIVE_TOLERANCE, atol=0, equal_nan=True):
                return False
    except (InputError, ValueError):
        return False
    return True
