"""Stata, SPSS and SAS files."""

from __future__ import annotations

import inspect
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.data import limits, missing
from bayeslabels.data.columns import spelling
from bayeslabels.data.notices import notice
from bayeslabels.errors import InputError

STATISTICAL = {".dta": "read_dta", ".sav": "read_sav", ".zsav": "read_sav", ".por": "read_por",
               ".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}  # fmt: skip


def read_stored(path: Path, **options: Any) -> tuple[pd.DataFrame, Any]:
    """Give a file's cells and metadata from pyreadstat, with the options that its format has."""
    import pyreadstat

    read = getattr(pyreadstat, STATISTICAL[path.suffix.lower()])
    known = inspect.signature(read).parameters
    return read(str(path), **{name: value for name, value in options.items() if name in known})


def read_statistical(
    path: Path, encoding: str | None, declared: list[str], keep: list[str]
) -> pd.DataFrame:
    """Read a file. A column whose values all have labels shows the labels."""
    if encoding is not None and path.suffix.lower() == ".por":
        raise InputError("A portable file lists its own letters. Drop --encoding (encoding=).")
    about = read_stored(path, metadataonly=True, encoding=encoding)[1]
    limits.check_cells(about.number_rows or 0, about.number_columns, 3 * path.stat().st_size)
    frame, about = read_stored(path, encoding=encoding)
    frame.attrs["keep"] = keep
    for name, labels in about.variable_value_labels.items():
        frame[name] = with_labels(frame[name], labels, declared)
    return frame


def with_labels(column: pd.Series, labels: dict[Any, str], declared: list[str]) -> pd.Series:
    """Empty the cells whose code or label means missing, and name the others if all have names."""
    words = missing.for_column(declared, column.name)
    numeric = pd.api.types.infer_dtype(column) in ("integer", "floating")  # a gap makes it objects
    column = missing.without(column, declared)
    column = column.mask(column.isin([code for code, name in labels.items() if name in words]))
    present = set(column.dropna())
    if numeric and len(present - set(labels)) > 0:
        plain = present - set(labels)
        outside = {
            c: labels[c] for c in present - plain if not min(plain) - 1 <= c <= max(plain) + 1
        }
        if outside:
            message = f"Column {column.name!r} is read as numbers, but has the labels {outside}."
            remedy = "If one means missing, say so with --missing (missing=)."
            notice("labelled", column.name, f"{message} {remedy}")
    if not present or not present <= set(labels):
        return column
    if numeric:
        column = column.mask(
            column.isin(missing.codes_among(column.to_numpy(float, na_value=np.nan), column))
        )
    return column.map(distinct_names(labels))


def distinct_names(labels: dict[Any, str]) -> dict[Any, str]:
    """Keep codes apart whose labels are blank or repeated."""
    counts, names = Counter(map(spelling, labels.values())), {}
    for code, label in labels.items():
        written = repr(code).removesuffix(".0") if isinstance(code, float) else str(code)
        repeated = f"{label.strip()} ({written})" if counts[spelling(label)] > 1 else label
        names[code] = repeated if label.strip() else written
    return names
