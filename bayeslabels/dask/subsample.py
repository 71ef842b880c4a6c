"""A subsample that stands for a Dask DataFrame.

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
from bayeslabels.dask.partitions import Coder, Partitions
from bayeslabels.data import limits
from bayeslabels.data.build import Kinds, build_table, choose_features, read_trusted
from bayeslabels.data.covariates import side_columns, with_sides
from bayeslabels.data.frames import as_frame, find_column, is_dask, names_column
from bayeslabels.data.table import Table, stacked
from bayeslabels.errors import InputError, listing
from bayeslabels.progress import working

SAMPLE_ROWS = 50_000
ROWS_PER_LABEL = 500
MOST_PATTERNS = 2_000_000
"""If the partitions have no more distinct rows than this in all, those are the subsample."""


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
    expansion = (np.random.default_rng(number).random(len(part)) < share) / share
    if len(part):
        places = [examples(part[name], most) for name, most in distinct.items()]
        if keys := strata(part):
            turns = part.groupby(keys, sort=False).cumcount().to_numpy()
            places.append(np.flatnonzero(turns < each)[: 4 * each * limits.CLASSES])
        chosen = np.concatenate(places)
        expansion[chosen] = np.maximum(expansion[chosen], 1)
    return part[expansion > 0], expansion[expansion > 0]


@working("Sampling the partitions")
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
    parts = dask.compute(*(job(part, number) for number, part in enumerate(frame.to_delayed())))
    sample = pd.concat([piece for piece, _ in parts if len(piece)])
    categories = {name: "category" for name, kind in frame.dtypes.items() if kind == "category"}
    return sample.astype(categories), np.concatenate([expansion for _, expansion in parts]), rows


def survey(most: int, table: Table) -> tuple[Array, Table | None]:
    """Give a partition's label totals, and its distinct rows if they are few."""
    few = not table.numbers and len(table.distinct[0]) <= most
    return table.group_totals, table.distinct[0] if few else None


def reweighted(
    sample: Table, expansion: Array, rows: int, frame: Any, used: list[Hashable], code: Coder
) -> Table:
    """Check every row, and make the coded sample stand for them all."""
    partitions = Partitions(rows, False, frame, used, code)
    parts = partitions.each(partial(survey, MOST_PATTERNS // frame.npartitions))
    patterns = [piece for _, piece in parts if piece is not None]
    if len(patterns) == len(parts):
        table = stacked(patterns).distinct[0]
        # The patterns were read without the other columns, which still set the outputs' types.
        others = sample.frame.iloc[np.zeros(len(table), int)].set_axis(table.index)
        others[used], others.attrs["id"] = table.frame, sample.identifier
        return replace(table, frame=others, partitions=replace(partitions, complete=True))
    totals = np.sum([piece for piece, _ in parts], axis=0)
    expanded = replace(sample, weights=sample.weights * expansion, partitions=partitions)
    return expanded.standing_for(totals)


def code_partition(
    like: Table, label: Hashable, weights: Hashable, trusted: Hashable, part: pd.DataFrame
) -> Table:
    """Validate one partition, and code it as another table is."""
    table = like.encode(part, label, weights)
    return replace(table, trusted=read_trusted(table.frame, trusted, table.labels))


def column_roles(data: Any, roles: dict[str, Any]) -> dict[str, Any]:
    """Find the column of a Dask DataFrame that each argument names, if any."""
    for role, argument in roles.items():
        if argument is not None and not names_column(argument):
            raise InputError(f"With a Dask DataFrame, {role} must name a column. Add it as one.")
    return {role: x if x is None else find_column(data._meta, x, role) for role, x in roles.items()}


def sample_for(
    data: Any,
    features: list[Hashable],
    label: Hashable,
    weights: Hashable,
    trusted: Hashable,
    kinds: Kinds = "auto",
    most_levels: int = limits.LEVELS,
) -> tuple[pd.DataFrame, Array, int]:
    """Draw a sample that has an example of each label, and of each level of the features."""
    form, marks = data._meta, [name for name in (label, trusted) if name is not None]
    numeric = {name: kinds != "items" and form[name].dtype.kind in "iuf" for name in features}
    distinct = {name: 3 if numeric[name] else most_levels + 1 for name in features}
    frame, expansion, rows = draw_sample(data, distinct, marks, weights)
    frame.attrs = form.attrs
    return frame, expansion, rows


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
    """Build a model's table. For a Dask DataFrame it is the subsample.

    `sides` are the user's `covariates` or `noise_by`.
    """
    options: dict[str, Any] = {"kinds": kinds, "unlabelled": unlabelled}
    sides = {role: argument for role, argument in sides.items() if argument is not None}
    if isinstance(data, Table):
        return data
    if not is_dask(data):
        frame = as_frame(data)
        found = {role: side_columns(frame, argument, role) for role, argument in sides.items()}
        options["taken"] = [name for columns in found.values() for name in columns]
        table = build_table(frame, label, features, weights=weights, trusted=trusted, **options)
        return with_sides(table, found)
    if sides:
        raise InputError(f"{listing(sides)} needs the rows in memory. Pass a sample of them.")
    roles = column_roles(data, {"label": label, "weights": weights, "trusted": trusted})
    label, weights, trusted = roles.values()
    names = choose_features(data._meta, features, label, weights, trusted)
    frame, expansion, rows = sample_for(data, names, label, weights, trusted, kinds)
    sample = build_table(frame, label, features, weights=weights, trusted=trusted, **options)
    used = [*sample.features, *(name for name in roles.values() if name is not None)]
    code = partial(code_partition, sample.take(np.arange(1)), label, weights, trusted)
    return reweighted(sample, expansion, rows, data, used, code)
