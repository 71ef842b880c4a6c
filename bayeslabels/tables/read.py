"""The one way in for files."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.errors import InputError, check_choice
from bayeslabels.tables import missing as gaps
from bayeslabels.tables import workbooks
from bayeslabels.tables.grid import gather
from bayeslabels.tables.limits import TO_DASK
from bayeslabels.tables.notices import gathered
from bayeslabels.tables.numbers import give_types
from bayeslabels.tables.parquet import read_parquet
from bayeslabels.tables.statistical_files import STATISTICAL, read_statistical
from bayeslabels.tables.text_files import open_text
from bayeslabels.tables.unpacking import ZIP, unpacked


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    missing: Any = (),
    keep: Any = (),
) -> pd.DataFrame:
    """Read a CSV, Excel, Parquet, Stata, SPSS or SAS file as people really have it.

    What the file shows is detected. What it leaves open raises an `InputError` or a `DataWarning`
    that names the argument which settles it.

    Parameters
    ----------
    sheet : str or int, optional
        A workbook's sheet, by name, or counting the visible ones from 1.
    encoding, delimiter : str, optional
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    header : int, optional
        The line that holds the column names, counting from 1.
    missing : value, list, or mapping of column to either
        More that means missing: text, a number however it is written, or a value label.
    keep : the same
        What never means missing, though it looks so. Models of the frame respect it too.

    Returns
    -------
    DataFrame
        Its index is each row's `line` in the file, or its `row` from 1 where there are no lines.
    """
    path, declared, kept = Path(path), gaps.as_list(missing), gaps.as_list(keep)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if not path.exists():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    with unreadable(path), gathered():
        start = b"PAR1" if path.is_dir() else first_bytes(path)
        expected: set[str] = set()
        if start.startswith(b"PAR1"):
            frame = numbered(read_parquet(path), declared)
        elif path.suffix.lower() in STATISTICAL:
            frame = numbered(read_statistical(path, encoding, declared, kept), declared)
        else:
            zipped = start.startswith(ZIP) and workbooks.is_workbook(path)
            if zipped or start.startswith(workbooks.OLD_WORKBOOK):
                cells = workbooks.open_sheet(path, start, sheet)
            else:
                cells = open_text(unpacked(path, start), path.name, encoding, delimiter)
            commas = cells.delimiter == ","
            frame, expected = give_types(gather(cells, header), decimal, commas, declared)
        frame.attrs = {"keep": kept} if kept else {}
        for name in frame.columns[[kind.kind == "O" for kind in frame.dtypes]]:
            frame[name] = without_blanks(frame[name], expected)
    for option in (missing, keep):
        gaps.check_columns(option, frame.columns)
    frame.attrs["source"] = os.fspath(path.resolve())
    return frame


@contextmanager
def unreadable(path: Path) -> Iterator[None]:
    """Turn a reader's own error for a damaged file into ours."""
    try:
        yield
    except (InputError, Warning):
        raise
    except MemoryError as error:
        raise InputError(f"{path.name} is too large for the memory. {TO_DASK}") from error
    except Exception as error:
        raise InputError(
            f"{path.name} cannot be read ({error}). Check that it is whole, and that its name "
            "ends as its format does."
        ) from error


def first_bytes(path: Path) -> bytes:
    """Give the bytes that tell a file's format."""
    with path.open("rb") as file:
        return file.read(8)


def numbered(frame: pd.DataFrame, declared: list[str], first: int = 1) -> pd.DataFrame:
    """Number the rows of a typed file, and tidy its names and text as a CSV's would be."""
    frame = frame.rename(columns=lambda name: " ".join(str(name).split()))
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise InputError(f"Two columns are called {twice[0]!r}. Rename one in the file.")
    for name, column in frame.items():
        if column.dtype.kind == "O" and holds_text(column):
            text = column.str.strip()
            frame[name] = gaps.without(text.mask(text == ""), declared)
        elif declared:
            frame[name] = gaps.without(column, declared)
    return frame.set_axis(pd.RangeIndex(first, first + len(frame), name="row"))


def without_blanks(column: pd.Series, expected: set[str]) -> pd.Series:
    """Empty the cells of text that mean missing. What is left may be true and false."""
    if column.dtype == "category":
        blanks = gaps.blanks_among(column.cat.categories, column, expected)
        return column.cat.remove_categories(blanks) if blanks else column
    if not holds_text(column):
        return column
    values = column.dropna().unique()
    blanks = gaps.blanks_among(values.tolist(), column, expected)
    column, rest = column.mask(column.isin(blanks)), values[~pd.Series(values).isin(blanks)]
    if not (0 < len(rest) <= 6 and {word.lower() for word in rest} <= {"true", "false"}):
        return column
    flags = (column.str.lower() == "true").astype("boolean").mask(column.isna())
    return flags if flags.hasnans else flags.astype(bool)


def holds_text(column: pd.Series) -> bool:
    """Tell whether all of a column's values are plain strings."""
    return column.dtype != "category" and pd.api.types.is_string_dtype(column.dropna())
