"""The columns that a model conditions on, and does not describe.

`covariates=` names columns on which the class proportions depend, and `noise_by=` names columns on
which the rate of wrong labels depends. Each set is coded as a *side table*: a `Table` of the same
rows, which the main one holds in the field of that name. That name is the side table's *role*.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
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

MAX_NUMBERED_GROUPS = 200  # more different whole numbers are amounts, not the names of groups
MIN_ROWS_PER_GROUP = 10  # on average; whole numbers that repeat less are amounts too
MAX_UNBANDED_VALUES = 10  # a numeric column with no more values has a stratum for each
N_BANDS = 5  # any other is cut into fifths, which keeps a table by stratum short

# What becomes of the rows with a gap in a side table, by its role.
TREATMENT_OF_GAPS = {
    "covariates": "Those rows stay, and get a coefficient of their own.",
    "noise_by": "Those rows stay, and get the typical error rate.",
}


def side_columns(frame: pd.DataFrame, argument: Any, role: str) -> pd.DataFrame:
    """Return the columns that `covariates=` or `noise_by=` names, or the values that it holds."""
    if isinstance(argument, pd.DataFrame):
        aligned = {name: per_row(frame, column, role) for name, column in argument.items()}
        return pd.DataFrame(aligned)
    if isinstance(argument, pd.Series | np.ndarray):
        return per_row(frame, argument, role).to_frame()

    names = [argument] if names_column(argument) else list(argument)
    if not names:
        raise InputError(f"{role} names no column. Name one, or drop the argument.")
    return frame[find_columns(frame, names, role)]


def with_sides(table: Table, sides: dict[str, pd.DataFrame]) -> Table:
    """Add side tables to a table, from their columns by role.

    The label can have no such role. A feature may be in `noise_by`, but cannot be a covariate.
    """
    for role, columns in sides.items():
        forbidden = [table.label_name]
        if role == "covariates":
            forbidden += table.features
        clashes = [name for name in columns if name in forbidden]
        if clashes:
            raise InputError(
                f"{listing(clashes)} is the label or a feature already. Take it out of {role}."
            )

    coded: dict[str, Any] = {role: side_table(columns, role) for role, columns in sides.items()}
    return replace(table, **coded) if coded else table


def side_table(columns: pd.DataFrame, role: str) -> Table:
    """Code some columns as a side table, and warn if they have gaps."""
    if role == "noise_by":
        columns = as_groups(columns)
    try:
        table = build_table(columns, None, list(columns))
    except InputError as error:
        raise InputError(str(error).replace("out of the features", f"out of {role}")) from None

    gaps = {name: np.isnan(values) for name, values in table.numbers.items()}
    gaps |= {name: codes < 0 for name, codes in table.codes.items()}
    gapped = [name for name, is_gap in gaps.items() if is_gap.any()]
    if gapped:
        n_rows = np.any(list(gaps.values()), axis=0).sum()
        warn(f"{n_rows:,} rows lack {listing(gapped)}. {TREATMENT_OF_GAPS[role]}", DataWarning)
    return table.bare


def as_groups(columns: pd.DataFrame) -> pd.DataFrame:
    """Make categorical the `noise_by` columns that name groups by numbers, digits or dates."""

    def names_where(test: Callable[[pd.Series], bool]) -> list[Hashable]:
        return [name for name, column in columns.items() if test(column)]

    numbered = names_where(numbers_groups)
    if numbered:
        warn(
            f"The whole numbers in {listing(numbered)} are taken to name groups. For a regression "
            "on them, make them floats and fill any gaps.",
            DataWarning,
        )
    digits = names_where(lambda column: column.dtype == "str" and holds_numbers(column))
    dates = names_where(lambda column: column.dtype.kind == "M" or "period" in str(column.dtype))

    columns = columns.astype(dict.fromkeys(numbered, "Int64"))  # so a group is 2, and not 2.0
    columns = columns.astype(dict.fromkeys(numbered + digits, "category"))
    return columns.astype(dict.fromkeys(dates, "str"))


def numbers_groups(column: pd.Series) -> bool:
    """Tell whether a column of whole numbers names groups, such as clerk 1, 2 and 3."""
    if column.dtype.kind == "f":  # integers become floats only where they have gaps
        is_whole = column.hasnans and not (column % 1 > 0).any()
    else:
        is_whole = column.dtype.kind in "iu"
    max_groups = min(MAX_NUMBERED_GROUPS, len(column) / MIN_ROWS_PER_GROUP)
    return is_whole and 2 < column.nunique() <= max_groups


def strata(side: Table) -> tuple[list[Array], dict[Hashable, Any]]:
    """Split the rows by each column of a side table, for results that are reported by stratum.

    Returns each column's codes, with -1 in its gaps, and each column's levels by name, in the
    same order. The categorical columns come first.
    """
    codes = list(side.codes.values())
    levels: dict[Hashable, Any] = dict(side.levels)
    for name, values in side.numbers.items():
        band_codes, levels[name] = cut_into_bands(values)
        codes.append(band_codes)
    return codes, levels


def cut_into_bands(values: Array) -> tuple[Array, list[str]]:
    """Cut numbers into bands, and return each row's band and the names, such as "18 to 30"."""
    is_gap = np.isnan(values)
    edges = np.unique(values[~is_gap])
    if len(edges) > MAX_UNBANDED_VALUES:
        edges = np.nanquantile(values, np.linspace(0, 1, N_BANDS + 1)[1:-1])

    bands = np.where(is_gap, np.nan, np.searchsorted(edges, values))
    codes, _ = pd.factorize(bands, sort=True)

    ranges = pd.Series(values).groupby(bands).agg(["min", "max"]).to_numpy()
    names = [f"{low:.6g}" if low == high else f"{low:.4g} to {high:.4g}" for low, high in ranges]
    return codes, names
