"""A small table that stands in for a Dask DataFrame.

It is a random sample, with an example of every label, level and gap added, and weighted so that
each label has its true total. It settles the coding, the priors' scale and the starting point, and
is what plots and checks show. The estimates come from all rows.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.engines.dask.partitions import Coder, Partitions
from bayeslabels.errors import InputError
from bayeslabels.tables import limits
from bayeslabels.tables.table import Table, stacked

SAMPLE_ROWS = 50_000
ROWS_PER_LABEL = 500
MOST_PATTERNS = 2_000_000
"""If the partitions have no more distinct rows than this in all, those are the stand-in."""


def examples(column: pd.Series, most: int) -> Array:
    """Give the place of the first gap, and those where the first `most` values first occur."""
    head = column.iloc[: 4 * most]
    firsts = np.flatnonzero(~(head if head.nunique() >= most else column).duplicated())
    return np.append(firsts[: most + 1], column.isna().argmax())


def pick(
    part: pd.DataFrame,
    number: int,
    share: float,
    distinct: dict[Hashable, int],
    strata: Callable[[pd.DataFrame], list[Any]],
    each: int,
) -> tuple[pd.DataFrame, Array]:
    """Choose some rows of a partition, and say how many rows each stands for."""
    worth = (np.random.default_rng(number).random(len(part)) < share) / share
    if len(part):
        places = [examples(part[name], most) for name, most in distinct.items()]
        if keys := strata(part):
            turns = part.groupby(keys, sort=False).cumcount().to_numpy()
            places.append(np.flatnonzero(turns < each)[: 4 * each * limits.CLASSES])
        chosen = np.concatenate(places)
        worth[chosen] = np.maximum(worth[chosen], 1)
    return part[worth > 0], worth[worth > 0]


def draw_sample(
    frame: Any,
    distinct: dict[Hashable, int],
    marks: list[Hashable],
    weights: Hashable,
    size: int | None = None,
) -> tuple[pd.DataFrame, Array, int]:
    """Return the sampled rows, how many rows each stands for, and the number of all rows.

    `distinct` says how many values to find in each feature, and `marks` are the columns of labels
    and trusted rows.
    """
    import dask

    if not (rows := len(frame)):
        raise InputError("The table has no rows. Check the files or the filter that made it.")

    def strata(part: pd.DataFrame) -> list[Any]:
        keys = [pd.factorize(part[name])[0] for name in marks]
        return keys + ([] if weights is None else [part[weights].ne(0).to_numpy(bool, na_value=0)])

    share, each = min(1, (size or SAMPLE_ROWS) / rows), max(5, ROWS_PER_LABEL // frame.npartitions)
    job = dask.delayed(partial(pick, share=share, distinct=distinct, strata=strata, each=each))
    found = dask.compute(*(job(part, number) for number, part in enumerate(frame.to_delayed())))
    sample = pd.concat([own for own, _ in found if len(own)])
    categories = {name: "category" for name, kind in frame.dtypes.items() if kind == "category"}
    return sample.astype(categories), np.concatenate([worth for _, worth in found]), rows


def survey(most: int, table: Table) -> tuple[Array, Table | None]:
    """Give a partition's label totals, and its distinct rows if they are few."""
    few = not table.numbers and len(table.distinct[0]) <= most
    return table.group_totals, table.distinct[0] if few else None


def stand_in(
    sample: Table, worth: Array, rows: int, frame: Any, used: list[Hashable], code: Coder
) -> Table:
    """Check every row, and make the coded sample stand for them all."""
    partitions = Partitions(rows, False, frame, used, code)
    found = partitions.each(partial(survey, MOST_PATTERNS // frame.npartitions))
    patterns = [own for _, own in found if own is not None]
    if len(patterns) == len(found):
        table = stacked(patterns).distinct[0]
        # The patterns were read without the other columns, which still set the outputs' types.
        others = sample.frame.iloc[np.zeros(len(table), int)].set_axis(table.index)
        others[used], others.attrs["id"] = table.frame, sample.identifier
        return replace(table, frame=others, partitions=replace(partitions, complete=True))
    weights, totals = sample.weights * worth, np.sum([own for own, _ in found], axis=0)
    reached = np.bincount(sample.groups, weights, len(totals))
    weights *= (totals / np.maximum(reached, 1e-300))[sample.groups]
    return replace(sample, weights=weights, partitions=partitions)
