"""Read a table from a file of any format. This is the one way in for files.

Text and workbooks hold cells, in which `grid` finds the table and `data.numbers` finds the types.
Parquet, Stata, SPSS and SAS files are typed already. Both kinds then get the same treatment of
names and of missing values, so that a table reads the same whatever it was saved as.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.data import missing as missing_values
from bayeslabels.data.limits import TO_DASK
from bayeslabels.data.notices import gathered
from bayeslabels.data.numbers import TYPED, give_types
from bayeslabels.errors import InputError, check_choice
from bayeslabels.io.grid import Sheet, find_table
from bayeslabels.io.parquet.reader import is_parquet, read_parquet
from bayeslabels.io.source import Source, tidy_name
from bayeslabels.io.statistical.reader import is_statistical, read_statistical
from bayeslabels.io.text.reader import open_text
from bayeslabels.io.workbook.reader import is_workbook, open_sheet
from bayeslabels.progress import working

MAX_BOOLEAN_SPELLINGS = 6  # true and false, each in lower, upper and title case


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
    """Read a table from a CSV, Excel, Parquet, Stata, SPSS or SAS file.

    The encoding, the delimiter, the decimal mark, the header and the marks of missing values are
    detected. If the file leaves one of them in doubt, an `InputError` or a `DataWarning` names the
    argument that settles it.

    Parameters
    ----------
    path : str or path
        The file, or a folder of Parquet files. A text file may be compressed.
    sheet : str or int, optional
        The sheet of a workbook: its name, or its position among the visible sheets, counting from
        1.
    encoding : str, optional
        The encoding of the file's text, such as "cp1251".
    delimiter : str, optional
        The character between the cells of a text file, or "tab".
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    header : int, optional
        The line that holds the column names, counting from 1.
    missing : value, list, or mapping of column to either, optional
        Further values to read as missing. Each is a text, a number however it is written, or a
        value label.
    keep : value, list, or mapping of column to either, optional
        Values that look like marks of a missing value but are real, such as "NA" for Namibia.
        Models that are given the frame keep them too.

    Returns
    -------
    DataFrame
        The table. Its index is each row's `line` in the file. For a format without lines it is
        `row`, counting from 1.

    Raises
    ------
    InputError
        If the file is damaged, holds no table, or could be read in two ways.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> with open("birds.csv", "w") as file:
    ...     print("species;bill", file=file)
    ...     print("Adelie;39,1", file=file)
    ...     print("Gentoo;46,5", file=file)
    >>> bl.read_table("birds.csv")
         species  bill
    line
    2     Adelie  39.1
    3     Gentoo  46.5
    """
    return open_table(path, sheet, encoding, delimiter, decimal, header, missing, keep).frame


@working("Reading the file")
def open_table(
    path: str | os.PathLike[str],
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    missing: Any = (),
    keep: Any = (),
) -> Source:
    """Read a file as `read_table` does, and also keep what a faithful copy needs to know."""
    path = Path(path)
    declared = missing_values.as_list(missing)
    kept = missing_values.as_list(keep)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    options = {
        "sheet": sheet,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "header": header,
        "missing": missing,
        "keep": keep,
    }

    with explaining_errors(path), gathered():
        gap_spellings: set[str] = set()
        if is_parquet(path):
            frame = tidy_typed_frame(read_parquet(path), declared)
            source = Source(path, frame, "parquet", options)
        elif is_statistical(path):
            frame = tidy_typed_frame(read_statistical(path, encoding, declared, kept), declared)
            source = Source(path, frame, "statistical", options)
        else:
            cells = open_cells(path, sheet, encoding, delimiter)
            text, positions = find_table(cells, header)
            comma_delimited = cells.delimiter == ","
            frame, gap_spellings, marks = give_types(text, decimal, comma_delimited, declared)
            kind = "text" if cells.delimiter else "workbook"
            source = Source(path, frame, kind, options, cells, positions, marks)

        frame.attrs = {"keep": kept} if kept else {}
        for name, dtype in frame.dtypes.items():
            if dtype.kind == "O":
                frame[name] = without_blanks(frame[name], gap_spellings)

    missing_values.check_columns(missing, frame.columns)
    missing_values.check_columns(keep, frame.columns)
    frame.attrs["source"] = os.fspath(path.resolve())
    return source


def open_cells(
    path: Path, sheet: Any = None, encoding: str | None = None, delimiter: str | None = None
) -> Sheet:
    """Open a workbook's sheet, or delimited text."""
    if is_workbook(path):
        return open_sheet(path, sheet)
    return open_text(path, encoding, delimiter)


def read_cells(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a text file or a workbook, and leave every cell as text."""
    path = Path(path)
    with explaining_errors(path):
        text, _ = find_table(open_cells(path), None)
        return text.apply(lambda column: column.str.lstrip(TYPED))


@contextmanager
def explaining_errors(path: Path) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into an `InputError` with a remedy."""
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


def tidy_typed_frame(frame: pd.DataFrame, declared: list[str], first_row: int = 1) -> pd.DataFrame:
    """Number the rows of a typed file, and tidy its names and text as a CSV's would be.

    Cells that are among the `declared` missing values are emptied.
    """
    frame = frame.rename(columns=tidy_name)
    repeated = frame.columns[frame.columns.duplicated()]
    if len(repeated):
        raise InputError(f"Two columns are called {repeated[0]!r}. Rename one in the file.")

    for name, column in frame.items():
        if column.dtype.kind == "O" and holds_text(column):
            text = column.str.strip()
            frame[name] = missing_values.without(text.mask(text == ""), declared)
        elif declared:
            frame[name] = missing_values.without(column, declared)
    return frame.set_axis(pd.RangeIndex(first_row, first_row + len(frame), name="row"))


def without_blanks(column: pd.Series, gap_spellings: set[str]) -> pd.Series:
    """Empty the cells of text that mean missing. If only true and false are left, make booleans.

    `gap_spellings` are the words that the file's numeric columns use for a missing value.
    """
    if column.dtype == "category":
        blanks = missing_values.blanks_among(column.cat.categories, column, gap_spellings)
        return column.cat.remove_categories(blanks) if blanks else column
    if not holds_text(column):
        return column

    values = column.dropna().unique()
    blanks = []
    if missing_values.may_hold_blanks(values):
        blanks = missing_values.blanks_among(values.tolist(), column, gap_spellings)
        column = column.mask(column.isin(blanks))

    words = values[~pd.Series(values).isin(blanks)]
    has_few_words = 0 < len(words) <= MAX_BOOLEAN_SPELLINGS
    if has_few_words and {word.lower() for word in words} <= {"true", "false"}:
        return as_booleans(column)
    return column


def as_booleans(column: pd.Series) -> pd.Series:
    """Convert the words true and false. The type is a nullable one only if there are gaps."""
    booleans = (column.str.lower() == "true").astype("boolean").mask(column.isna())
    return booleans if booleans.hasnans else booleans.astype(bool)


def holds_text(column: pd.Series) -> bool:
    """Tell whether all of a column's values are plain strings."""
    return column.dtype != "category" and pd.api.types.is_string_dtype(column.dropna())
