"""All that results know of tables that are too large for memory.

A result of a Dask DataFrame holds a sample of the rows, which serves for plots and checks. Whatever
must be true of every row is worked out partition by partition. The other modules of `results`, and
the papers' results, do that through the names below, and are otherwise written for rows in memory.

row_method
    Decorates a method that returns one row for each fitted or new row.
by_partition
    Does the same for a function of a result.
each_part
    Calls a function of a result on every partition, so that the answers can be added up.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.dask.rowwise import by_partition, each_part, mean_of_rows, row_method, with_record
from bayeslabels.data.table import Table

__all__ = [
    "as_own_table",
    "by_partition",
    "each_part",
    "holds_a_sample",
    "holds_all_rows",
    "mean_of_rows",
    "merge_tallies",
    "row_method",
    "with_record",
]


def holds_a_sample(record: Any) -> bool:
    """Tell whether a record's rows only stand in for those of a Dask DataFrame."""
    return record.table.partitions is not None


def holds_all_rows(record: Any) -> bool:
    """Tell whether a record has the user's whole table, and not a sample or one partition."""
    return not record.is_part and not holds_a_sample(record)


def as_own_table(table: Table) -> Table:
    """Return the rows at hand as a table of their own, which stands in for no others.

    A sample's weights are scaled back, since BIC must count the rows that were seen.
    """
    if table.partitions is None:
        return table
    weights = table.weights * len(table) / table.row_count
    return replace(table, weights=weights, partitions=None)


def merge_tallies(tallies: Iterable[dict[str, Any]], max_rows: int) -> dict[str, Any]:
    """Combine what each partition has to report.

    Numbers and arrays are added up. Of frames, `max_rows` rows are kept: the most doubtful if they
    have a `p_wrong`, and otherwise the first.
    """
    by_name: dict[str, list[Any]] = {}
    for tally in tallies:
        for name, value in tally.items():
            by_name.setdefault(name, []).append(value)

    return {name: merge_values(values, max_rows) for name, values in by_name.items()}


def merge_values(values: list[Any], max_rows: int) -> Any:
    """Combine the partitions' values of one entry of their tallies."""
    if not isinstance(values[0], pd.DataFrame):
        return np.sum(values, axis=0)

    rows = pd.concat(values)
    if "p_wrong" in rows:
        rows = rows.sort_values("p_wrong", ascending=False, kind="stable")
    return rows[:max_rows].reset_index(drop=True)
