"""Rows that stay on a Dask cluster. Work goes to each partition, and only its answer comes back.

A model of a Dask DataFrame holds a small `Table` (see `subsample.py`), whose `partitions` attribute
is the `Partitions` defined here. Whatever needs every row goes through that object.

A partition may be empty, or lose all its rows on the way. It then becomes None, and is skipped.
"""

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
from bayeslabels.errors import WARNING_FORWARDER, InputError
from bayeslabels.inference.compiled.model import CompiledModel
from bayeslabels.progress import working

BYTES_PER_CELL = 20  # a coded cell and the kernel's copy of it, which are both held for a moment
EXTRA_CELLS_PER_ROW = 3  # an allowance for what a table holds of a row besides the columns it read

type Coder = Callable[[pd.DataFrame], Table]
"""Validates one partition, and codes it as the subsample is coded."""


@dataclass(frozen=True, eq=False)
class Partitions:
    """All the rows of a Dask DataFrame, for which a model's table only stands in.

    Attributes
    ----------
    rows : int
        The number of rows in all partitions.
    complete : bool
        Whether the subsample has every distinct row with its count, and so the same likelihood.
    frame : Dask DataFrame
        None in a result that was loaded from a file, as are `used` and `code`.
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

    def each[T](self, work: Callable[[Table], T], every_column: bool = False) -> list[T]:
        """Apply `work` to each partition's table now, and return the answers in order.

        The tables hold only the model's columns, unless `every_column`. If a worker is lost, Dask
        does its partitions again.
        """
        code = self._coder()
        if every_column:
            return gather(self.frame.to_delayed(), partial(apply_in_turn, code, work))
        return gather(self.prepared(), work)

    def lazily(self, work: Callable[[Table], Any], example: Any, indexed: bool) -> Any:
        """Make a Dask collection of the frame that `work` gives for each partition's table.

        The work sees every column. `example` and `indexed` are as in the function `lazily`.
        """
        code_and_work = partial(apply_in_turn, self._coder(), work)
        return lazily(self.frame, code_and_work, example, indexed)

    def then(self, step: Callable[[Table], Table]) -> Partitions:
        """Return these partitions with a further step after the coding. It may drop rows."""
        extended = replace(self, code=partial(apply_in_turn, self._coder(), step))
        return replace(extended, rows=sum(extended.each(len)))

    def add_up(self, model: CompiledModel, points: Array) -> Array:
        """Return the (draw, size) statistics of all rows, added in the partitions' order."""
        pieces = self.prepared(model, partial(laid_out, model))
        statistics = gather(pieces, partial(partition_statistics, model, points))
        return np.sum(statistics, axis=0)

    def prepared(self, key: Any = None, prepare: Callable[[Table], Any] | None = None) -> list[Any]:
        """Return each partition's delayed table, or what `prepare` makes of it.

        Only the latest answer is cached, under its `key`: the plain tables have the key None.
        Where there is room, it is computed at once and held in the workers' memory.
        """
        import dask

        if key in self._cache:
            return self._cache[key]

        pieces = self._cache.get(None)
        if not pieces:
            code = partial(apply_in_turn, self._coder(), identity)
            pieces = map_delayed(self.frame[self.used].to_delayed(), code)
        if prepare:
            pieces = map_delayed(pieces, prepare)

        cells_per_row = len(self.used or ()) + EXTRA_CELLS_PER_ROW
        if self.rows * cells_per_row * BYTES_PER_CELL < room():
            pieces = list(dask.persist(*pieces))

        self._cache.clear()
        self._cache[key] = pieces
        return pieces

    @cached_property
    def _cache(self) -> dict[Any, list[Any]]:
        """What `prepared` last returned. It is no field, so that `replace` does not copy it."""
        return {}

    def _coder(self) -> Coder:
        """Return `code`, or explain that a loaded result has no rows to code."""
        if self.code is None:
            raise InputError(
                "This result was fitted to a Dask DataFrame, whose rows are not in the saved file. "
                "Pass them to predict_proba(), or fit the model again."
            )
        return self.code


def identity[T](value: T) -> T:
    """Return the argument."""
    return value


def apply_in_turn(first: Callable[[Any], Any], second: Callable[[Any], Any], rows: Any) -> Any:
    """Return `second(first(rows))`, or None if either step would get no rows."""
    if not len(rows):
        return None
    intermediate = first(rows)
    if intermediate is None or not len(intermediate):
        return None
    return second(intermediate)


def run_forwarding_warnings(work: Callable[[Any], Any], piece: Any) -> Any:
    """Apply `work` to a piece, unless that is None. A worker's warnings go to the client."""
    if piece is None:
        return None
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):  # this is the user's own process
        return work(piece)

    token = WARNING_FORWARDER.set(sys.modules["distributed"].warn)
    try:
        return work(piece)
    finally:
        WARNING_FORWARDER.reset(token)


def map_delayed(pieces: list[Any], work: Callable[[Any], Any]) -> list[Any]:
    """Add `work` to each delayed piece, without computing anything."""
    import dask

    # The work is delayed once, so that one copy of it is sent for all the pieces.
    task = dask.delayed(partial(run_forwarding_warnings, work), traverse=False)
    return [task(piece) for piece in pieces]


@working("Passing over the partitions")
def gather(pieces: list[Any], work: Callable[[Any], Any]) -> list[Any]:
    """Compute `work` on each delayed piece, and return in order the answers that are not None."""
    import dask

    answers = dask.compute(*map_delayed(pieces, work))
    return [answer for answer in answers if answer is not None]


def lazily(frame: Any, work: Callable[[pd.DataFrame], Any], example: Any, indexed: bool) -> Any:
    """Make a Dask collection of the Series or frame that `work` gives for each partition.

    `example` is one such answer, from which the columns and dtypes are taken. `indexed` says that
    each answer has the index of its partition, so that the collection lines up with `frame`.
    """
    if isinstance(example, pd.DataFrame):
        # Labels with gaps are Python objects, for which Parquet has no type.
        untyped = example.columns[example.dtypes == "object"]
        example = example.astype({name: example[name].convert_dtypes().dtype for name in untyped})

    meta = example.iloc[:0]
    return frame.map_partitions(
        partial(run_and_cast, work, meta),
        meta=meta,
        enforce_metadata=False,
        clear_divisions=not indexed,
    )


def run_and_cast(work: Callable[[pd.DataFrame], Any], meta: Any, rows: pd.DataFrame) -> Any:
    """Apply `work` to one partition, and give its answer the dtypes of the empty example `meta`."""
    answer = run_forwarding_warnings(work, rows) if len(rows) else None
    if answer is None:
        return meta
    if isinstance(meta, pd.Series):
        return answer.astype(meta.dtype)

    if not answer.columns.equals(meta.columns):
        raise InputError(
            "The partitions have different error patterns, so there is no one table of their "
            "probabilities. Use review() or cell_probabilities."
        )
    dtypes = {name: dtype for name, dtype in meta.dtypes.items() if dtype != "category"}
    return answer.astype(dtypes)
