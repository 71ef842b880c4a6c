"""Rows that stay on a Dask cluster. Work goes to each partition, and only its answer comes back."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.dask.cluster import room
from bayeslabels.dask.statistics import laid_out, partition_statistics
from bayeslabels.data.table import Table
from bayeslabels.errors import COURIER, InputError
from bayeslabels.inference.compiled.model import CompiledModel
from bayeslabels.progress import working

BYTES_PER_CELL = 20
"""A coded cell and the kernel's copy of it, which are both held for a moment."""
type Coder = Callable[[pd.DataFrame], Table]


def chained(first: Callable[[Any], Any], then: Callable[[Any], Any], rows: Any) -> Any:
    """Apply two steps. If either meets no rows, the answer is None."""
    middle = first(rows) if len(rows) else None
    return then(middle) if middle is not None and len(middle) else None


def same[T](value: T) -> T:
    """Do nothing."""
    return value


def forwarding(work: Callable[[Any], Any], piece: Any) -> Any:
    """Do some work, unless the piece is None. On a cluster's worker, warnings go to the client."""
    if piece is None:
        return None
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return work(piece)
    token = COURIER.set(sys.modules["distributed"].warn)
    try:
        return work(piece)
    finally:
        COURIER.reset(token)


def applied(pieces: list[Any], work: Callable[[Any], Any]) -> list[Any]:
    """Add some work to delayed pieces."""
    import dask

    job = dask.delayed(partial(forwarding, work), traverse=False)  # one copy travels for all
    return list(map(job, pieces))


@working("Passing over the partitions")
def gather(pieces: list[Any], work: Callable[[Any], Any]) -> list[Any]:
    """Do some work on delayed pieces, and return its answers in order, but for those of None."""
    import dask

    return [answer for answer in dask.compute(*applied(pieces, work)) if answer is not None]


def conform(work: Callable[[pd.DataFrame], Any], form: Any, rows: pd.DataFrame) -> Any:
    """Do some work on one partition, and give its answer the types that all of them share."""
    answer = forwarding(work, rows) if len(rows) else None
    if answer is None:
        return form
    if isinstance(form, pd.Series):
        return answer.astype(form.dtype)
    if not answer.columns.equals(form.columns):
        raise InputError(
            "The partitions have different error patterns, so there is no one table of their "
            "probabilities. Use review() or cell_probabilities."
        )
    changed = {name: kind for name, kind in form.dtypes.items() if kind != "category"}
    return answer.astype(changed)


def lazily(frame: Any, work: Callable[[pd.DataFrame], Any], example: Any, indexed: bool) -> Any:
    """Make a Dask collection of each partition's answer. `example` shows what one is like.

    Answers that are `indexed` as their rows are line up with the frame.
    """
    if isinstance(example, pd.DataFrame):  # labels with gaps are objects, which Parquet cannot type
        loose = example.columns[example.dtypes == "object"]
        example = example.astype({name: example[name].convert_dtypes().dtype for name in loose})
    form = example.iloc[:0]
    job = partial(conform, work, form)
    return frame.map_partitions(job, meta=form, enforce_metadata=False, clear_divisions=not indexed)


@dataclass(frozen=True, eq=False)
class Partitions:
    """All the rows behind a table that only stands in for them.

    Attributes
    ----------
    rows : int
    complete : bool
        Whether the subsample has every distinct row with its count, and so the same likelihood.
    frame : Dask DataFrame
        None in a result that was loaded from a file.
    used : list
        The columns that the model reads.
    code : callable
        Turns one partition into a table that is coded as the subsample is.
    """

    rows: int
    complete: bool
    frame: Any = None
    used: list[Hashable] | None = None
    code: Coder | None = None

    def _coder(self) -> Coder:
        if self.code is None:
            raise InputError(
                "This result was fitted to a Dask DataFrame, whose rows are not in the saved file. "
                "Pass them to predict_proba(), or fit the model again."
            )
        return self.code

    @cached_property
    def _kept(self) -> dict[Any, list[Any]]:
        return {}

    def prepared(self, key: Any = None, prepare: Callable[[Table], Any] | None = None) -> list[Any]:
        """Give each partition's delayed table, or what `prepare` makes of it.

        Where there is room, the latest of these is kept on the workers, under its `key`.
        """
        import dask

        if key not in self._kept:
            pieces = self._kept.get(None) or applied(
                self.frame[self.used].to_delayed(), partial(chained, self._coder(), same)
            )
            pieces = applied(pieces, prepare) if prepare else pieces
            if self.rows * (len(self.used or ()) + 3) * BYTES_PER_CELL < room():
                pieces = list(dask.persist(*pieces))
            self._kept.clear()
            self._kept[key] = pieces
        return self._kept[key]

    def add_up(self, model: CompiledModel, points: Array) -> Array:
        """Give the (draw, size) statistics of all rows, added in the partitions' order."""
        pieces = self.prepared(model, partial(laid_out, model))
        return np.sum(gather(pieces, partial(partition_statistics, model, points)), axis=0)

    def then(self, step: Callable[[Table], Table]) -> Partitions:
        """Add a step after the coding. It may drop rows."""
        longer = replace(self, code=partial(chained, self._coder(), step))
        return replace(longer, rows=sum(longer.each(len)))

    def each[T](self, work: Callable[[Table], T], every_column: bool = False) -> list[T]:
        """Do some work on each partition now. Dask redoes the share of a worker that is lost."""
        job = partial(chained, self._coder(), work)
        return (
            gather(self.frame.to_delayed(), job) if every_column else gather(self.prepared(), work)
        )

    def lazily(self, work: Callable[[Table], Any], example: Any, indexed: bool) -> Any:
        """Make a Dask collection of each partition's frame. The work sees every column."""
        return lazily(self.frame, partial(chained, self._coder(), work), example, indexed)
