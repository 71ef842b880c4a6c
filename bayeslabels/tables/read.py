"""The one way in for files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayeslabels.errors import InputError, check_choice
from bayeslabels.tables import binary_files
from bayeslabels.tables.grid import TYPED, gather
from bayeslabels.tables.numbers import give_types
from bayeslabels.tables.text_files import text_rows

UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old Excel file or a protected workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"\x89HDF": "a netCDF or HDF5 file",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    missing: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet, Stata, SPSS or SAS file as people really have it.

    What the file shows is detected. What it leaves open raises an `InputError` or a `DataWarning`
    that names the argument which settles it.

    Parameters
    ----------
    sheet : str or int, optional
        A workbook's sheet, by name or counting from 1.
    encoding, delimiter : str, optional
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    header : int, optional
        The line that holds the column names, counting from 1.
    missing : str or list of str
        More spellings of a missing value, for all columns.

    Returns
    -------
    DataFrame
        Its index is each row's `line` in the file, or its `row` from 1 where there are no lines.
    """
    path, spellings = Path(path), [missing] if isinstance(missing, str) else list(map(str, missing))
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if not path.exists():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    with unreadable(path):
        start = b"PAR1" if path.is_dir() else first_bytes(path)
        if start == b"PAR1":
            frame = numbered(binary_files.read_parquet(path), spellings)
        elif path.suffix.lower() in binary_files.STATISTICAL:
            frame = numbered(binary_files.read_statistical(path, encoding), spellings)
        else:
            if start == b"PK\x03\x04":
                rows, delimiter = binary_files.sheet_rows(path, sheet), ""
            else:
                rows, delimiter = text_rows(path, encoding, delimiter)
            text = gather(rows, header)
            text = text.mask(text.isin(spellings + [TYPED + word for word in spellings]), "")
            frame = give_types(text, decimal, delimiter == ",")
    frame.attrs["source"] = os.fspath(path.resolve())
    return frame


@contextmanager
def unreadable(path: Path) -> Iterator[None]:
    """Turn a reader's own error for a damaged file into ours."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} cannot be read ({error}). Check that it is whole, and that its name "
            "ends as its format does."
        ) from error


def first_bytes(path: Path) -> bytes:
    """Give the bytes that tell a file's format, unless it is one that holds no readable table."""
    with path.open("rb") as file:
        start = file.read(4)
    for signature, kind in UNREADABLE.items():
        if start.startswith(signature):
            raise InputError(f"{path.name} is {kind}. Save the table as CSV, xlsx or Parquet.")
    return start


def numbered(frame: pd.DataFrame, missing: list[str], first: int = 1) -> pd.DataFrame:
    """Number the rows of a typed file, and tidy its names and text as a CSV's would be."""
    frame = frame.rename(columns=lambda name: " ".join(str(name).split()))
    codes = pd.to_numeric(pd.Series(missing, dtype=object), errors="coerce").dropna().tolist()
    for name, column in frame.items():
        if column.dtype.kind == "O" and holds_text(column):
            text = column.str.strip()
            frame[name] = text.mask(text.isin(["", *missing]))
        elif missing:
            frame[name] = column.mask(column.isin([*missing, *codes]))
    return frame.set_axis(pd.RangeIndex(first, first + len(frame), name="row"))


def holds_text(column: pd.Series) -> bool:
    """Tell whether all of a column's values are plain strings."""
    return column.dtype != "category" and pd.api.types.is_string_dtype(column.dropna())
