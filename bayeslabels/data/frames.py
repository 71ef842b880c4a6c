"""Accept whatever holds the user's rows, and find the columns that their arguments name.

This is the first step towards a `Table`. After it, the rows are a pandas frame, and an argument
such as `label=` or `weights=` is a Series with that frame's index.
"""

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
    frame_type = getattr(sys.modules.get("dask.dataframe"), "DataFrame", None)
    return frame_type is not None and isinstance(data, frame_type)


def as_frame(data: Any) -> pd.DataFrame:
    """Turn a frame, an array or records into a pandas frame that later changes do not reach."""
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

    frame = convert_to_pandas(data)
    if len(frame) == 0:
        raise InputError("The table has no rows. Check the file or the filter that made it.")
    return frame


def convert_to_pandas(data: Any) -> pd.DataFrame:
    """Convert rows in memory to a new pandas frame."""
    if hasattr(data, "to_pandas"):  # Polars or Arrow
        data = data.to_pandas()
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)  # enough, since pandas copies on write
    if hasattr(data, "toarray"):
        raise InputError("The data is a sparse matrix. Pass `data.toarray()`.")

    try:
        return pd.DataFrame(data).infer_objects()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The data is not a table ({error}). Pass a pandas or Polars frame, or an array "
            "with one row per case."
        ) from error


def find_column(frame: pd.DataFrame, name: Hashable, role: str) -> Hashable:
    """Return the column that a name means. Without an exact match, case and spaces are ignored.

    `role` says in an error message what the column was wanted for, such as "the label".
    """
    matches = [column for column in frame.columns if column == name]
    if not matches:
        wanted = spelling(str(name))
        matches = [column for column in frame.columns if spelling(str(column)) == wanted]

    if not matches:
        raise InputError(
            f"There is no column {name!r} to use as {role}. {suggestion(name, frame.columns)}"
        )
    if len(matches) > 1:
        raise InputError(f"Several columns are called {name!r}. Rename all but one.")
    return matches[0]


def find_columns(frame: pd.DataFrame, names: Iterable[Hashable], role: str) -> list[Hashable]:
    """Find several different columns, as `find_column` does."""
    exact = set(frame.columns) if frame.columns.is_unique else set()  # spares a search for each
    matches = [name if name in exact else find_column(frame, name, role) for name in names]

    listed = pd.Index(matches)
    repeated = listed[listed.duplicated()]
    if len(repeated):
        raise InputError(f"Column {listing(repeated)} is listed twice. List each column once.")
    return matches


def names_column(argument: Any) -> bool:
    """Tell whether an argument is a column's name, and not its values."""
    return isinstance(argument, str | int | np.integer)


def per_row(frame: pd.DataFrame, argument: Any, role: str) -> pd.Series:
    """Return the column that an argument names, or the values that it holds for each row.

    A pandas Series is matched to the rows by its index, and anything else by position. Values
    that have no name are given `role` as theirs.
    """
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
        can_align = argument.index.is_unique and frame.index.isin(argument.index).all()
        if not can_align:
            raise InputError(
                f"The index of the {role} Series does not match the table's. Align the two, or "
                "pass `.to_numpy()` to match them by position."
            )
        argument = argument.reindex(frame.index)
    return argument.rename(role if argument.name is None else argument.name)
