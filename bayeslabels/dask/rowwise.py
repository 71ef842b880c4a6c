"""Row results of a Dask DataFrame: each partition gets a light copy of the result, on its rows."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from functools import partial, wraps
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeslabels.dask.partitions import lazily
from bayeslabels.data.frames import is_dask
from bayeslabels.data.table import Table
from bayeslabels.inference.threads import one_thread

SHOWN_ROWS = 15


def with_record(result: Any, record: Any) -> Any:
    """Give a result of the same kind that holds nothing but a record."""
    bare = object.__new__(type(result))
    bare.record = record
    return bare


def on_rows[T](light: Any, work: Callable[[Any], T], rows: Table) -> T:
    """Do some work with a result, as if these were its rows."""
    with one_thread():
        return work(with_record(light, light.record.on(rows)))


def each_part[T](result: Any, work: Callable[[Any], T]) -> list[T]:
    """Do some work with a result, once for each partition of its rows."""
    if (partitions := result.record.table.partitions) is None:
        return [work(result)]
    light = with_record(result, result.record.light)
    return partitions.each(partial(on_rows, light, work), every_column=True)


def by_partition(result: Any, work: Callable[[Any], pd.DataFrame], indexed: bool = False) -> Any:
    """Make a frame with a result: a lazy Dask one if its rows are partitioned."""
    if (table := result.record.table).partitions is None:
        return work(result)
    job = partial(on_rows, with_record(result, result.record.light), work)
    one_of_each_label = table.take(np.unique(table.groups, return_index=True)[1])
    return table.partitions.lazily(job, job(one_of_each_label), indexed)


def of_new_rows(
    result: Any, new: Any, work: Callable[[Any, Any], Any], indexed: bool = False
) -> Any:
    """Make a frame from a result and new rows: a lazy Dask one if they are partitioned."""
    if not is_dask(new):
        return work(result, new)
    light = with_record(result, result.record.light)

    def job(rows: pd.DataFrame) -> Any:
        with one_thread():
            return work(light, rows)

    blank = new._meta.reset_index(drop=True).reindex([0]).set_axis(new._meta_nonempty.index[:1])
    return lazily(new, job, job(blank), indexed)


def row_method[F: Callable[..., Any]](method: F) -> F:
    """Let a method about the fitted rows, or about rows called `new`, work on partitions."""
    signature = inspect.signature(method)

    @wraps(method)
    def anywhere(self: Any, *values: Any, **options: Any) -> Any:
        arguments = signature.bind(self, *values, **options).arguments
        del arguments["self"]
        if (new := arguments.get("new")) is not None:
            del arguments["new"]
            return of_new_rows(self, new, lambda part, rows: method(part, rows, **arguments), True)
        return by_partition(self, lambda part: method(part, **arguments), True)

    return cast(F, anywhere)


def merged(digests: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """Add up the partitions' counts, and keep the first or the most doubtful of their rows."""
    parts: dict[str, list[Any]] = {}
    for digest in digests:
        for name, value in digest.items():
            parts.setdefault(name, []).append(value)

    def merge(values: list[Any]) -> Any:
        if not isinstance(values[0], pd.DataFrame):
            return np.sum(values, axis=0)
        rows = pd.concat(values)
        if "p_wrong" in rows:
            rows = rows.sort_values("p_wrong", ascending=False, kind="stable")
        return rows[:SHOWN_ROWS].reset_index(drop=True)

    return {name: merge(values) for name, values in parts.items()}
