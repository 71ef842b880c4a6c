"""Excel, Parquet, Stata, SPSS and SAS files."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.errors import DataWarning, InputError, listing, suggestion, warn
from bayeslabels.tables import limits
from bayeslabels.tables.grid import TYPED
from bayeslabels.tables.text_files import Row

STATISTICAL = {".dta": "read_dta", ".sav": "read_sav", ".zsav": "read_sav", ".por": "read_por",
               ".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}  # fmt: skip


def cell_text(value: Any, style: str) -> str:
    """Write a spreadsheet's cell as text. A number keeps a mark that says it was one."""
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip().removesuffix(" 00:00:00")
    if len(style) > 1 and set(style) == {"0"} and float(value).is_integer():
        return f"{int(value):0{len(style)}}"  # shown as 007, so a code
    return TYPED + repr(value).removesuffix(".0")


def choose_sheet(book: Any, sheet: str | int | None) -> str:
    """Name the sheet that was asked for, or the only one that holds a table."""
    if sheet is None:
        used = [
            page.title for page in book.worksheets
            if sum(any(row) for row in page.iter_rows(max_row=100, values_only=True)) > 1
        ]  # fmt: skip
        if len(used) > 1:
            raise InputError(
                f"The sheets {listing(used)} all hold data. Choose with --sheet (sheet=)."
            )
        return (used or book.sheetnames)[0]
    names = {name.casefold(): name for name in book.sheetnames}
    numbers = {str(number): name for number, name in enumerate(book.sheetnames, 1)}
    if title := (numbers | names).get(str(sheet).casefold()):
        return title
    raise InputError(f"There is no sheet {sheet!r}. {suggestion(sheet, book.sheetnames)}")


def sheet_rows(path: Path, sheet: str | int | None) -> Iterator[Row]:
    """Yield the rows of a workbook's sheet that are not empty."""
    import openpyxl

    with path.open("rb") as first, path.open("rb") as second:
        values = openpyxl.load_workbook(first, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(second, read_only=True)
        for page in (*values.worksheets, *formulas.worksheets):
            page.reset_dimensions()  # some writers record the wrong size
        name, width = choose_sheet(values, sheet), 0
        pairs = zip(values[name].iter_rows(), formulas[name].iter_rows(), strict=True)
        for line, (row, sources) in enumerate(pairs, 1):
            for cell, source in zip(row, sources, strict=True):
                if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"Cell {source.coordinate} is a formula with no stored result. Open the "
                        "workbook in a spreadsheet program and save it again."
                    )
            cells = [cell_text(cell.value, cell.number_format or "") for cell in row]
            width = max(width, len(cells))
            if any(cells):
                yield line, cells + [""] * (width - len(cells))


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file or folder. An index that says something becomes a column."""
    import pyarrow.dataset

    source = pyarrow.dataset.dataset(path)
    cells = source.count_rows() * len(source.schema)
    limits.check_limit(cells, limits.CELLS, "cells", "Pass a folder of Parquet files instead.")
    frame = pd.read_parquet(path)
    unnamed_numbers = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    return frame.reset_index(drop=unnamed_numbers or frame.index.name in frame.columns)


def read_statistical(path: Path, encoding: str | None) -> pd.DataFrame:
    """Read a Stata, SPSS or SAS file. A column whose values all have labels shows the labels."""
    import pyreadstat

    options = {"encoding": encoding} if encoding else {}
    frame, about = getattr(pyreadstat, STATISTICAL[path.suffix.lower()])(str(path), **options)
    for name, labels in about.variable_value_labels.items():
        present = set(frame[name].dropna())
        if present <= set(labels):
            frame[name] = frame[name].map(labels)
        elif special := {value: labels[value] for value in present & set(labels)}:
            message = f"Column {name!r} is read as numbers, though some have labels: {special}."
            warn(f"{message} If one means missing, say so with --missing (missing=).", DataWarning)
    return frame
