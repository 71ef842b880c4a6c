"""The one way in for files."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.data import missing as gaps
from bayeslabels.data.limits import TO_DASK
from bayeslabels.data.notices import gathered
from bayeslabels.data.numbers import TYPED, give_types
from bayeslabels.errors import InputError, check_choice
from bayeslabels.io.grid import gather
from bayeslabels.io.parquet_files import read_parquet
from bayeslabels.io.statistical_files import STATISTICAL, read_statistical
from bayeslabels.io.text_files import Sheet, open_text
from bayeslabels.io.unpacking import ZIP, first_bytes, unpacked
from bayeslabels.io.workbooks import OLD_WORKBOOK, is_workbook, open_sheet
from bayeslabels.progress import working


@dataclass(frozen=True)
class Source:
    """A file's table, and where it lies in the file.

    Attributes
    ----------
    kind : {"text", "workbook", "parquet", "statistical"}
    options : dict
        The arguments of `open_table` that it was read with.
    places, marks : dict
        For cells of text or of a sheet: each column's place in a row, and its decimal mark.
    """

    path: Path
    frame: pd.DataFrame
    kind: str
    options: dict[str, Any]
    sheet: Sheet
    places: dict[Any, int]
    marks: dict[Any, str | None]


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
    return open_table(path, sheet, encoding, delimiter, decimal, header, missing, keep).frame


@working("Reading the file")
def open_table(
    path: str | os.PathLike[str],
    sheet: str | int | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header: int | None,
    missing: Any,
    keep: Any,
) -> Source:
    """Do `read_table`, and keep what a faithful copy needs to know."""
    path, declared, kept = Path(path), gaps.as_list(missing), gaps.as_list(keep)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    cells, expected = Sheet(iter(()), 0), set[str]()
    places, marks = dict[Any, int](), dict[Any, str | None]()
    with unreadable(path), gathered():
        if path.is_dir() or first_bytes(path).startswith(b"PAR1"):
            kind, frame = "parquet", numbered(read_parquet(path), declared)
        elif path.suffix.lower() in STATISTICAL:
            kind, frame = "statistical", read_statistical(path, encoding, declared, kept)
            frame = numbered(frame, declared)
        else:
            cells = open_cells(path, sheet, encoding, delimiter)
            kind, (text, places) = "text" if cells.delimiter else "workbook", gather(cells, header)
            frame, expected, marks = give_types(text, decimal, cells.delimiter == ",", declared)
        frame.attrs = {"keep": kept} if kept else {}
        for name in frame.columns[[dtype.kind == "O" for dtype in frame.dtypes]]:
            frame[name] = without_blanks(frame[name], expected)
    for option in (missing, keep):
        gaps.check_columns(option, frame.columns)
    frame.attrs["source"] = os.fspath(path.resolve())
    options = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    options |= {"header": header, "missing": missing, "keep": keep}
    return Source(path, frame, kind, options, cells, places, marks)


def open_cells(
    path: Path, sheet: Any = None, encoding: str | None = None, delimiter: str | None = None
) -> Sheet:
    """Open a workbook's sheet, or delimited text."""
    start = first_bytes(path)
    if start.startswith(OLD_WORKBOOK) or (start.startswith(ZIP) and is_workbook(path)):
        return open_sheet(path, sheet)
    return open_text(unpacked(path), path.name, encoding, delimiter)


def read_cells(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a text file or a workbook, and leave every cell as text."""
    with unreadable(path := Path(path)):
        return gather(open_cells(path), None)[0].apply(lambda column: column.str.lstrip(TYPED))


@contextmanager
def unreadable(path: Path) -> Iterator[None]:
    """Turn a reader's own error for a damaged file into ours."""
    if not path.exists():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    try:
        yield
    except (InputError, Warning):
        raise
    except MemoryError as error:
        raise InputError(f"{path.name} is too large for the memory. {TO_DASK}") from error
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path.name} has text that is not UTF-8. Name its encoding, such as cp1252, with "
            "--encoding (encoding=)."
        ) from error
    except Exception as error:
        raise InputError(
            f"{path.name} cannot be read ({error}). Check that it is whole, and that its name "
            "ends as its format does."
        ) from error


def tidy_name(name: object) -> str:
    """Write a typed file's column name as the frame has it, without spare spaces."""
    return " ".join(str(name).split())


def numbered(frame: pd.DataFrame, declared: list[str], first: int = 1) -> pd.DataFrame:
    """Number the rows of a typed file, and tidy its names and text as a CSV's would be."""
    frame = frame.rename(columns=tidy_name)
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
