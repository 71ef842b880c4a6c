"""Turn what a user passes to an estimator into the `Table` that its model reads.

Rows in memory are validated and coded here. A Dask DataFrame is handed to the Dask adapter, which
returns a subsample that stands for all of its rows.
"""

from __future__ import annotations

from typing import Any

from bayeslabels.dask.subsample import subsample_table
from bayeslabels.data.build import Kinds, build_table
from bayeslabels.data.covariates import side_columns, with_sides
from bayeslabels.data.frames import as_frame, is_dask
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing


def table_of(
    data: Any,
    label: Any,
    features: Any,
    *,
    weights: Any,
    trusted: Any = None,
    kinds: Kinds = "auto",
    unlabelled: bool = False,
    **sides: Any,
) -> Table:
    """Build a model's table from a user's rows. A `Table` is returned as it is.

    `sides` are the user's `covariates` or `noise_by`: further columns, which are not features.
    The other arguments are those of `build_table`.
    """
    if isinstance(data, Table):
        return data

    sides = {role: argument for role, argument in sides.items() if argument is not None}
    if is_dask(data):
        if sides:
            raise InputError(f"{listing(sides)} needs the rows in memory. Pass a sample of them.")
        return subsample_table(
            data,
            label,
            features,
            weights=weights,
            trusted=trusted,
            kinds=kinds,
            unlabelled=unlabelled,
        )

    frame = as_frame(data)
    columns_by_role = {
        role: side_columns(frame, argument, role) for role, argument in sides.items()
    }
    table = build_table(
        frame,
        label,
        features,
        weights=weights,
        trusted=trusted,
        kinds=kinds,
        unlabelled=unlabelled,
        taken=[name for columns in columns_by_role.values() for name in columns],
    )
    return with_sides(table, columns_by_role)
