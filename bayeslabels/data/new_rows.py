"""Code new rows as a table's own rows were coded, which is how every prediction begins."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data import columns
from bayeslabels.data.frames import as_frame, find_columns, per_row
from bayeslabels.data.free_text import read_texts
from bayeslabels.data.notices import gathered, notice
from bayeslabels.data.table import Table, logs_of, read_weights, stacked, without_codes
from bayeslabels.data.vote_exports import with_aliases
from bayeslabels.errors import InputError, listing


@gathered()
def encode(table: Table, data: Any, label: Any = None, weights: Any = None) -> Table:
    """Code new rows with a table's features, levels and classes.

    Parameters
    ----------
    table : Table
        The rows that the model was fitted to.
    data : frame, array, or one row as a dict or a Series
        The new rows. Columns are matched by name, or by position if they have no names.
    label : column name, or one value for each row, optional
        Their labels. By default they have none.
    weights : column name, or one value for each row, optional
        Their frequency weights. By default each is 1.

    Returns
    -------
    Table
        The new rows alone, none of them trusted. A level that the table lacks counts as
        missing, with a warning. A class that it lacks is an error.
    """
    frame = new_frame(table, data)
    input_names = find_columns(frame, table.features, "a feature")
    cells = {
        name: without_codes(frame[input_name], table.missing_codes.get(name))
        for name, input_name in zip(table.features, input_names, strict=True)
    }

    codes = {name: encode_levels(table, name, cells[name]) for name in table.levels}
    labels = encode_labels(table, frame, label)
    numbers = {name: columns.as_numbers(cells[name]) for name in table.numbers}
    sides = encode_side_tables(table, frame, labels)

    return replace(
        table,
        frame=frame,
        numbers=numbers,
        codes=codes,
        labels=labels,
        weights=read_weights(frame, weights),
        trusted=np.zeros(len(frame), bool),
        partitions=None,
        texts=encode_texts(table, frame),
        vectors=None,
        **sides,
    )


def extend(table: Table, data: Any, label: Any = None, weights: Any = None) -> Table:
    """Return a table with new rows below it.

    The arguments are those of `encode`. If the new rows have the table's label column or
    weight column, it is used without being named.
    """
    table.require_memory("update()", "Join the frames with dask.dataframe.concat, and fit that.")

    new_columns = list(getattr(data, "columns", ()))
    if label is None and table.label_name in new_columns:
        label = table.label_name
    if weights is None and table.weights_name in new_columns:
        weights = table.weights_name
    new = encode(table, data, label, weights)

    # Two default indices would both hold 0, 1, 2 and so on, so the count goes on instead.
    both_are_ranges = all(isinstance(part.index, pd.RangeIndex) for part in (table, new))
    return stacked([table, new], renumber=both_are_ranges and new.index[0] == 0)


def new_frame(table: Table, data: Any) -> pd.DataFrame:
    """Turn new rows, or a single row, into a frame with named columns."""
    if isinstance(data, str) and table.texts and not table.features:
        data = [data]
    if isinstance(data, pd.Series) and len(table.texts) == 1 and not table.features:
        data = data if is_one_record(table, data) else data.to_frame(*table.texts)
    if is_one_record(table, data):
        data = [dict(data.items())]
    if isinstance(data, np.ndarray) and data.ndim == 1 and len(table.features) > 1:
        data = data[None]

    frame = as_frame(data)
    if isinstance(data, np.ndarray | list) and isinstance(frame.columns, pd.RangeIndex):
        frame.columns = pd.Index(positional_names(table, frame.shape[1]))
    return frame


def is_one_record(table: Table, data: Any) -> bool:
    """Tell whether `data` is one row, as a dict or a Series from column name to value."""
    if not isinstance(data, Mapping | pd.Series):
        return False
    if not all(np.ndim(value) == 0 for _, value in data.items()):
        return False
    first_name, *_ = *table.features, *table.texts
    return isinstance(data, Mapping) or first_name in data.index  # or else it is one column


def positional_names(table: Table, width: int) -> list[Hashable]:
    """Name the columns of an array, which holds either the features or the whole input."""
    for features in ({*table.features, *table.texts}, set(table.features)):
        names = [name for name in table.input_columns if name in features]
        if width == len(names):
            return names
    if width == len(table.input_columns):
        return table.input_columns
    raise InputError(
        f"The new array has {width} columns, but the model has {len(names)} features: "
        f"{listing(names)}. Give those, in that order, or pass a frame."
    )


def encode_levels(table: Table, name: Hashable, column: pd.Series) -> Array:
    """Code the new cells of one categorical feature. An unseen level counts as missing."""
    codes, unseen = columns.match_levels(column, table.levels[name])
    if unseen:
        message = (
            f"Column {name!r} has levels unseen in training: {listing(unseen)}. "
            "Those cells count as missing."
        )
        notice("unseen", name, message)
    return codes


def encode_texts(table: Table, frame: pd.DataFrame) -> dict[Hashable, Array]:
    """Read the texts of new rows. Beside other features, a column of them may be absent."""
    texts = {}
    for name in table.texts:
        if name in frame.columns or not table.features:
            (texts[name],) = read_texts(frame, find_columns(frame, [name], "text")).values()
        else:
            texts[name] = np.full(len(frame), "", object)
    return texts


def encode_labels(table: Table, frame: pd.DataFrame, label: Any) -> Array:
    """Code the labels of new rows, and refuse any that is not one of the classes."""
    if label is None:
        return np.full(len(frame), -1, np.int32)

    given = with_aliases(per_row(frame, label, "label"), table.aliases)
    given = without_codes(given, table.missing_codes.get(table.label_name))
    labels, unknown = columns.match_levels(given, table.classes)
    if unknown:
        raise InputError(
            f"The new labels {listing(unknown)} are not among the classes "
            f"{listing(table.classes)}. Correct them or make them missing."
        )
    return labels


def encode_side_tables(table: Table, frame: pd.DataFrame, labels: Array) -> dict[str, Any]:
    """Code the `covariates` and `noise_by` columns of new rows."""
    sides = {}
    for role, side in table.side_tables.items():
        if role == "noise_by" and (labels < 0).all():
            # No label can be wrong, so the new rows need not have these columns.
            sides[role] = encode(side, frame[[]].reindex(columns=side.features))
        else:
            sides[role] = encode(side, frame)
    return sides


def require_same_rows(table: Table, frame: pd.DataFrame, logs: bool = False) -> None:
    """Refuse a frame whose index, features or labels differ from the table's.

    Set `logs` if the table went through `logs_of`, so that the frame's numbers do too.
    """
    label_is_column = table.label_name in table.input_columns
    without_sides = replace(table, covariates=None, noise_by=None)
    other = encode(without_sides, frame, table.label_name if label_is_column else None)
    if logs:
        other = logs_of(other)

    if frame.index.equals(table.index):
        compared = [*table.features, *table.texts]
        if label_is_column:
            compared.append(table.label_name)
        differences = [repr(name) for name in differing_columns(table, other, compared)]
    else:
        differences = ["their number or order"]

    if differences:
        raise InputError(
            "These are not the rows that the result was made from: they differ in "
            f"{', '.join(differences[:5])}. Give that file, read with the same options."
        )


def differing_columns(first: Table, second: Table, names: list[Hashable]) -> list[Hashable]:
    """Return those of some features, or the label, whose coded cells differ between two tables."""

    def cells(table: Table, name: Hashable) -> pd.Series:
        by_name = {**table.numbers, **table.codes, **table.texts, table.label_name: table.labels}
        return pd.Series(by_name[name])

    def differs(name: Hashable) -> bool:
        before = cells(first, name)
        after = cells(second, name)
        return not (before.eq(after) | (before.isna() & after.isna())).all()

    return [name for name in names if differs(name)]
