"""Accept whatever holds the rows, and find the columns that the arguments name."""

from __future__ import annotations

import os
import sys
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.data import limits
from bayeslabels.data.columns import spelling
from bayeslabels.errors import InputError, listing, suggestion


def is_dask(data: Any) -> bool:
    """Tell whether something is a Dask DataFrame, without importing Dask."""
    return isinstance(data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas frame that later changes to `data` do not reach."""
    if isinstance(data, str | os.PathLike):
        raise InputError(f"The data is a file name. Read it first: bl.read_table({str(data)!r}).")
    if is_dask(data):
        raise InputError(
            "This takes rows in memory, not a Dask DataFrame. Pass `data.sample(frac=...)"
            ".compute()`. The audit, UncertainLabels, PartialLabels, LatentClasses and UnitErrors "
            "take one as it is."
        )
    shape: Any = getattr(data, "shape", ())
    if len(shape) == 2 and isinstance(shape[0], int):
        limits.check_cells(*shape)
    if hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=False)  # pandas copies on write
    elif hasattr(data, "toarray"):
        raise InputError("The data is a sparse matrix. Pass `data.toarray()`.")
    else:
        try:
            frame = pd.DataFrame(data).infer_objects()
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The data is not a table ({error}). Pass a pandas or Polars frame, or an array "
                "with one row per case."
            ) from error
    if len(frame) == 0:
        raise InputError("The table has no rows. Check the file or the filter that made it.")
    return frame


def find_column(frame: pd.DataFrame, name: Hashable, role: str) -> Hashable:
    """Return the column that a name means, forgiving letter case and spaces if one fits."""
    matches = [column for column in frame.columns if column == name] or [
        column for column in frame.columns if spelling(str(column)) == spelling(str(name))
    ]
    if not matches:
        raise InputError(
            f"There is no column {name!r} to use as {role}. {suggestion(name, frame.columns)}"
        )
    if len(matches) > 1:
        raise InputError(f"Several columns are called {name!r}. Rename all but one.")
    return matches[0]


def find_columns(frame: pd.DataFrame, names: Iterable[Hashable], role: str) -> list[Hashable]:
    """Find several columns, at once where their names are exact."""
    exact = set(frame.columns) if frame.columns.is_unique else set()
    matches = [name if name in exact else find_column(frame, name, role) for name in names]
    repeated = pd.Index(matches)[pd.Index(matches).duplicated()]
    if len(repeated):
        raise InputError(f"Column {listing(repeated)} is listed twice. List each column once.")
    return matches


def names_column(argument: Any) -> bool:
    """Tell whether an argument is a column's name rather than its values."""
    return isinstance(argument, str | int | np.integer)


def per_row(frame: pd.DataFrame, argument: Any, role: str) -> pd.Series:
    """Return the column that an argument names, or the values that it holds for each row."""
    if names_column(argument):
        return frame[find_column(frame, argument, role)]
    shape = getattr(argument, "shape", None) or np.shape(np.asarray(argument, object))
    if shape != (len(frame),):
        raise InputError(
            f"The {role} argument has shape {shape}, but the table has {len(frame):,} rows. "
            "Give one value for each row, or the name of a column."
        )
    if not isinstance(argument, pd.Series):
        values = argument.to_pandas() if hasattr(argument, "to_pandas") else pd.Series(argument)
        return values.set_axis(frame.index).rename(role)
    if not argument.index.equals(frame.index):
        if not (argument.index.is_unique and frame.index.isin(argument.index).all()):
            raise InputError(
                f"The index of the {role} Series does not match the table's. Align the two, or "
                "pass `.to_numpy()` to match them by position."
            )
        argument = argument.reindex(frame.index)
    return argument.rename(role if argument.name is None else argument.name)
