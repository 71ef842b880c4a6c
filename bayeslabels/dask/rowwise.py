"""Apply a result's row-by-row methods to the partitions of a Dask DataFrame.

A result that was fitted to a Dask DataFrame holds only a sample of its rows. To say something of
every row, a light copy of the result is sent to each partition, and is given that partition's rows
in place of its own. The copy then does the work exactly as it would in memory.

Every function here also takes a result whose rows are in memory, and then just does the work.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeslabels.dask.partitions import lazily
from bayeslabels.data.frames import is_dask
from bayeslabels.data.table import Table
from bayeslabels.inference.threads import one_thread


def with_record(result: Any, record: Any) -> Any:
    """Return a result of the same class that holds nothing but the given record."""
    return result._from_record(record)  # noqa: SLF001 (results have no public way to do this)


def light_copy(result: Any) -> Any:
    """Return a copy of a result without its rows, small enough to send to each Dask worker."""
    return with_record(result, result.record.light)


def on_rows[T](light: Any, work: Callable[[Any], T], rows: Table) -> T:
    """Give a light copy the rows of one partition, and call `work` on it."""
    with one_thread():
        return work(with_record(light, light.record.on(rows)))


def each_part[T](result: Any, work: Callable[[Any], T]) -> list[T]:
    """Call `work` on a result once for each partition of its rows, and return the answers."""
    partitions = result.record.table.partitions
    if partitions is None:
        return [work(result)]

    job = partial(on_rows, light_copy(result), work)
    return partitions.each(job, every_column=True)


def by_partition(result: Any, work: Callable[[Any], pd.DataFrame], indexed: bool = False) -> Any:
    """Make a frame from a result's own rows: a lazy Dask one if they are partitioned.

    `indexed` says that the frame keeps the index of the rows.
    """
    table = result.record.table
    if table.partitions is None:
        return work(result)

    job = partial(on_rows, light_copy(result), work)

    # Dask must know the columns and their types beforehand, so do the job on a few rows now.
    _, first_of_each_label = np.unique(table.groups, return_index=True)
    example = job(table.take(first_of_each_label))
    return table.partitions.lazily(job, example, indexed)


def of_new_rows(
    result: Any, new: Any, work: Callable[[Any, Any], Any], indexed: bool = False
) -> Any:
    """Make a frame as `work(result, new)`: a lazy Dask one if the new rows are partitioned.

    `indexed` says that the frame keeps the index of the rows.
    """
    if not is_dask(new):
        return work(result, new)

    light = light_copy(result)

    def job(rows: pd.DataFrame) -> Any:
        with one_thread():
            return work(light, rows)

    # Dask must know the columns and their types beforehand, so do the job on one blank row now.
    blank_row = new._meta.reset_index(drop=True).reindex([0])
    blank_row = blank_row.set_axis(new._meta_nonempty.index[:1])
    return lazily(new, job, job(blank_row), indexed)


def row_method[F: Callable[..., Any]](method: F) -> F:
    """Decorate a result's method so that it works on partitions too.

    The method must return one row for each row of its argument `new`, or without that argument
    one for each fitted row.
    """
    signature = inspect.signature(method)

    @wraps(method)
    def on_any_rows(self: Any, *args: Any, **kwargs: Any) -> Any:
        arguments = signature.bind(self, *args, **kwargs).arguments
        del arguments["self"]

        if arguments.get("new") is None:
            return by_partition(self, partial(method, **arguments), indexed=True)

        new = arguments.pop("new")
        return of_new_rows(self, new, partial(method, **arguments), indexed=True)

    return cast(F, on_any_rows)


def mean_of_rows(values: Any) -> float:
    """Return the mean of a pandas or a Dask Series."""
    mean = values.mean()
    return float(mean if isinstance(values, pd.Series) else mean.compute())
