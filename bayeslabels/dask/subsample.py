"""Build the small table in memory that stands for a Dask DataFrame.

It is a random sample, with an example of every label, level and gap added, and weighted so that
each label has its true total. It settles the coding, the priors' scale and the starting point, and
is what plots and checks show. The estimates come from all rows, through its `partitions`.

A sampled row's *expansion* is the number of rows that it stands for, as in a survey.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.dask.partitions import Partitions
from bayeslabels.data import limits
from bayeslabels.data.build import Kinds, build_table, choose_features, read_trusted
from bayeslabels.data.frames import find_column, names_column
from bayeslabels.data.new_rows import encode
from bayeslabels.data.table import Table, stacked
from bayeslabels.errors import InputError
from bayeslabels.progress import working

SAMPLE_ROWS = 50_000  # the expected size of the random sample: ample for a start, yet quick to fit
ROWS_PER_LABEL = 500  # added over all partitions, so that a rare label has rows to start from
MIN_ROWS_PER_LABEL = 5  # added from each partition, since a label may occur in only one
NUMERIC_EXAMPLES = 3  # distinct values, which show that a column is neither constant nor binary
MAX_PATTERNS = 2_000_000  # if the partitions have no more distinct rows, those are the subsample


def subsample_table(
    data: Any,
    label: Any,
    features: Any,
    *,
    weights: Any,
    trusted: Any,
    kinds: Kinds,
    unlabelled: bool,
) -> Table:
    """Validate every row of a Dask DataFrame, and return the table that stands for them all.

    The arguments are those of `build_table`.
    """
    roles = column_roles(data, {"label": label, "weights": weights, "trusted": trusted})
    label, weights, trusted = roles.values()
    feature_names = choose_features(data._meta, features, label, weights, trusted)

    frame, expansion, n_rows = sample_for(data, feature_names, label, weights, trusted, kinds)
    sample = build_table(
        frame, label, features, weights=weights, trusted=trusted, kinds=kinds, unlabelled=unlabelled
    )

    role_columns = [name for name in roles.values() if name is not None]
    template = sample.take(np.arange(1))  # one row carries the coding to the workers
    partitions = Partitions(
        rows=n_rows,
        complete=False,
        frame=data,
        used=[*sample.features, *role_columns],
        code=partial(code_partition, template, label, weights, trusted),
    )
    return stand_for_all_rows(sample, expansion, partitions)


def column_roles(data: Any, roles: dict[str, Any]) -> dict[str, Any]:
    """Find the column of a Dask DataFrame that each argument names. None stays None."""
    for role, argument in roles.items():
        if argument is not None and not names_column(argument):
            raise InputError(f"With a Dask DataFrame, {role} must name a column. Add it as one.")

    return {
        role: None if argument is None else find_column(data._meta, argument, role)
        for role, argument in roles.items()
    }


def code_partition(
    like: Table, label: Hashable, weights: Hashable, trusted: Hashable, part: pd.DataFrame
) -> Table:
    """Validate one partition, and code its labels and levels as those of `like` are."""
    table = encode(like, part, label, weights)
    return replace(table, trusted=read_trusted(table.frame, trusted, table.labels))


def sample_for(
    data: Any,
    features: list[Hashable],
    label: Hashable,
    weights: Hashable,
    trusted: Hashable,
    kinds: Kinds = "auto",
    most_levels: int = limits.LEVELS,
) -> tuple[pd.DataFrame, Array, int]:
    """Draw a sample that has an example of each label, and of each level of the features.

    It returns what `draw_sample` does. One level more than `most_levels` is sought, so that a
    column with too many can be told.
    """
    meta = data._meta
    n_examples = {}
    for name in features:
        is_numeric = kinds != "items" and meta[name].dtype.kind in "iuf"
        n_examples[name] = NUMERIC_EXAMPLES if is_numeric else most_levels + 1
    strata_columns = [name for name in (label, trusted) if name is not None]

    frame, expansion, n_rows = draw_sample(data, n_examples, strata_columns, weights)
    frame.attrs = meta.attrs
    return frame, expansion, n_rows


@working("Sampling the partitions")
def draw_sample(
    frame: Any,
    distinct: dict[Hashable, int],
    marks: list[Hashable],
    weights: Hashable,
    size: int | None = None,
) -> tuple[pd.DataFrame, Array, int]:
    """Sample a Dask DataFrame at random, and add examples of its values and its labels.

    Parameters
    ----------
    frame : Dask DataFrame
    distinct : dict
        How many distinct values to look for in each feature.
    marks : list
        The columns of labels and of trusted rows. Each combination of their values is sampled.
    weights : column name or None
    size : int, optional
        The expected size of the random sample. By default `SAMPLE_ROWS`.

    Returns
    -------
    The sampled rows, the expansion of each, and the number of rows in `frame`.
    """
    import dask

    n_rows = len(frame)
    if not n_rows:
        raise InputError("The table has no rows. Check the files or the filter that made it.")

    sample_one = partial(
        sample_partition,
        probability=min(1, (size or SAMPLE_ROWS) / n_rows),
        n_examples=distinct,
        strata_columns=marks,
        weights=weights,
        rows_per_stratum=max(MIN_ROWS_PER_LABEL, ROWS_PER_LABEL // frame.npartitions),
    )
    task = dask.delayed(sample_one)
    samples = dask.compute(*(task(part, seed) for seed, part in enumerate(frame.to_delayed())))

    sample = pd.concat([rows for rows, _ in samples if len(rows)])
    expansion = np.concatenate([expansion for _, expansion in samples])
    # A categorical column loses its dtype in `concat` if the partitions' categories differ.
    categorical = {name: "category" for name, dtype in frame.dtypes.items() if dtype == "category"}
    return sample.astype(categorical), expansion, n_rows


def sample_partition(
    part: pd.DataFrame,
    seed: int,
    probability: float,
    n_examples: dict[Hashable, int],
    strata_columns: list[Hashable],
    weights: Hashable,
    rows_per_stratum: int,
) -> tuple[pd.DataFrame, Array]:
    """Return one partition's sampled rows and their expansions.

    Each row is drawn with the same `probability`. A row that is only added as an example stands
    for itself alone.
    """
    is_drawn = np.random.default_rng(seed).random(len(part)) < probability
    expansion = np.where(is_drawn, 1 / probability, 0.0)

    if len(part):
        examples = [first_occurrences(part[name], count) for name, count in n_examples.items()]
        if strata_columns or weights is not None:
            examples.append(first_of_each_stratum(part, strata_columns, weights, rows_per_stratum))
        added = np.concatenate(examples)
        expansion[added] = np.maximum(expansion[added], 1)

    is_sampled = expansion > 0
    return part[is_sampled], expansion[is_sampled]


def first_occurrences(column: pd.Series, n_values: int) -> Array:
    """Return the indices at which the first `n_values` values first occur, and the first gap's."""
    head = column.iloc[: 4 * n_values]  # often enough, which spares a search of the whole column
    searched = head if head.nunique() >= n_values else column
    firsts = np.flatnonzero(~searched.duplicated())

    with_one_to_spare = firsts[: n_values + 1]  # one of them may be a gap
    return np.append(with_one_to_spare, column.isna().argmax())


def first_of_each_stratum(
    part: pd.DataFrame, columns: list[Hashable], weights: Hashable, rows_per_stratum: int
) -> Array:
    """Return the indices of the first rows that have each combination of values in `columns`.

    Rows of zero weight form strata of their own, so that they crowd out no rows that count.
    """
    keys = [pd.factorize(part[name])[0] for name in columns]
    if weights is not None:
        keys.append(part[weights].ne(0).to_numpy(bool, na_value=0))
    rank_in_stratum = part.groupby(keys, sort=False).cumcount().to_numpy()

    max_strata = 4 * limits.CLASSES  # each class is trusted or not, and has weight or not
    return np.flatnonzero(rank_in_stratum < rows_per_stratum)[: max_strata * rows_per_stratum]


def stand_for_all_rows(sample: Table, expansion: Array, partitions: Partitions) -> Table:
    """Pass over every row, and return a table that has the true total of each label.

    It is the distinct rows with their counts if there are few, and otherwise the weighted sample.
    """
    max_patterns = MAX_PATTERNS // partitions.frame.npartitions
    summaries = partitions.each(partial(summarise_partition, max_patterns))

    patterns = [distinct for _, distinct in summaries if distinct is not None]
    if len(patterns) == len(summaries):
        return table_of_patterns(patterns, sample, partitions)

    group_totals = np.sum([totals for totals, _ in summaries], axis=0)
    expanded = replace(sample, weights=sample.weights * expansion, partitions=partitions)
    return expanded.standing_for(group_totals)


def summarise_partition(max_patterns: int, table: Table) -> tuple[Array, Table | None]:
    """Return a partition's label totals, and its distinct rows if they are categorical and few."""
    if table.numbers or len(table.distinct[0]) > max_patterns:
        return table.group_totals, None
    return table.group_totals, table.distinct[0]


def table_of_patterns(patterns: list[Table], sample: Table, partitions: Partitions) -> Table:
    """Merge the partitions' distinct rows into one table, which has the likelihood of all rows."""
    table = stacked(patterns).distinct[0]

    # The patterns were read without the other columns, which still set the outputs' dtypes. Those
    # are filled with copies of the sample's first row.
    frame = sample.frame.iloc[np.zeros(len(table), int)].set_axis(table.index)
    frame[partitions.used] = table.frame
    frame.attrs["id"] = sample.identifier
    return replace(table, frame=frame, partitions=replace(partitions, complete=True))
