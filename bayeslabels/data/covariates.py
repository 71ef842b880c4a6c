"""The columns that a model conditions on and does not describe: `covariates` and `noise_by`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.build import build_table
from bayeslabels.data.columns import holds_numbers
from bayeslabels.data.frames import find_columns, names_column, per_row
from bayeslabels.data.table import Table
from bayeslabels.errors import DataWarning, InputError, listing, warn

MOST_NUMBERED_GROUPS, BANDS, FEW_VALUES = 200, 5, 10
IN_THE_GAPS = {
    "covariates": "Those rows stay, and get a coefficient of their own.",
    "noise_by": "Those rows stay, and get the typical error rate.",
}


def side_columns(frame: pd.DataFrame, argument: Any, role: str) -> pd.DataFrame:
    """Give the columns that an argument names, or the values that it holds for each row."""
    if isinstance(argument, pd.DataFrame):
        return pd.DataFrame({name: per_row(frame, x, role) for name, x in argument.items()})
    if isinstance(argument, pd.Series | np.ndarray):
        return per_row(frame, argument, role).to_frame()
    names = [argument] if names_column(argument) else list(argument)
    if not names:
        raise InputError(f"{role} names no column. Name one, or drop the argument.")
    return frame[find_columns(frame, names, role)]


def numbers_groups(column: pd.Series) -> bool:
    """Tell whether a column of whole numbers names groups, such as clerk 1, 2 and 3."""
    whole = column.dtype.kind in "iu" or (
        column.dtype.kind == "f" and column.hasnans and not (column % 1 > 0).any()
    )
    return whole and 2 < column.nunique() <= min(MOST_NUMBERED_GROUPS, len(column) / 10)


def side_table(columns: pd.DataFrame, role: str) -> Table:
    """Code such columns, and point out their gaps."""
    if role == "noise_by" and (numbered := [k for k, x in columns.items() if numbers_groups(x)]):
        warn(
            f"The whole numbers in {listing(numbered)} are taken to name groups. For a regression "
            "on them, make them floats and fill any gaps.",
            DataWarning,
        )
        columns = columns.astype(dict.fromkeys(numbered, "Int64"))
        columns = columns.astype(dict.fromkeys(numbered, "category"))
    if role == "noise_by":  # text stays text, though it may look like numbers
        digits = [k for k, x in columns.items() if x.dtype == "str" and holds_numbers(x)]
        columns = columns.astype(dict.fromkeys(digits, "category"))
        dates = [k for k, x in columns.items() if x.dtype.kind == "M" or "period" in str(x.dtype)]
        columns = columns.astype(dict.fromkeys(dates, "str"))
    try:
        table = build_table(columns, None, list(columns))
    except InputError as error:
        raise InputError(str(error).replace("out of the features", f"out of {role}")) from None
    gaps: dict[Hashable, Any] = {name: np.isnan(x) for name, x in table.numbers.items()}
    gaps |= {name: codes < 0 for name, codes in table.codes.items()}
    if gapped := [name for name, gap in gaps.items() if gap.any()]:
        count = np.any(list(gaps.values()), axis=0).sum()
        warn(f"{count:,} rows lack {listing(gapped)}. {IN_THE_GAPS[role]}", DataWarning)
    return replace(table, frame=table.frame[[]])


def with_sides(table: Table, sides: dict[str, pd.DataFrame]) -> Table:
    """Add such columns to a table, by their role."""
    for role, columns in sides.items():
        described = [table.label_name, *table.features * (role == "covariates")]
        if both := [name for name in columns if name in described]:
            raise InputError(f"{listing(both)} is the label or a feature. Take it out of {role}.")
    coded: dict[str, Any] = {role: side_table(columns, role) for role, columns in sides.items()}
    return replace(table, **coded) if coded else table


def strata(side: Table) -> tuple[list[Array], dict[Hashable, Any]]:
    """Give each such column's codes and levels. Numbers with many values are cut into fifths."""
    codes, levels = list(side.codes.values()), dict[Hashable, Any](side.levels)
    for name, values in side.numbers.items():
        edges = np.unique(values[~np.isnan(values)])
        if len(edges) > FEW_VALUES:
            edges = np.nanquantile(values, np.linspace(0, 1, BANDS + 1)[1:-1])
        bands = np.where(np.isnan(values), np.nan, np.searchsorted(edges, values))
        codes.append(pd.factorize(bands, sort=True)[0])
        ends = pd.Series(values).groupby(bands).agg(["min", "max"]).to_numpy()
        levels[name] = [f"{a:.6g}" if a == b else f"{a:.4g} to {b:.4g}" for a, b in ends]
    return codes, levels
