"""Validate a user's arguments, and make the table from them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError, listing
from bayeslabels.tables import columns, limits
from bayeslabels.tables.frames import as_frame, find_columns, names_column, per_row
from bayeslabels.tables.table import Table, read_weights

type Kinds = Literal["auto", "numbers", "items"]


def read_trusted(frame: pd.DataFrame, trusted: Any, labels: Array) -> Array:
    """Return a mask of verified rows, from a yes/no column, a mask, or values of the index."""
    if trusted is None:
        return np.zeros(len(frame), bool)
    if not names_column(trusted) and pd.api.types.infer_dtype(list(trusted)) != "boolean":
        listed = pd.Index(list(trusted))
        if len(listed) != len(frame) or listed.is_unique:
            unknown = listed[~listed.isin(frame.index)]
            if len(unknown):
                raise InputError(
                    f"The trusted rows {listing(unknown)} are not in the table's index. Give "
                    "index values, a boolean mask, or the name of a yes/no column."
                )
            trusted = frame.index.isin(listed)
    column = per_row(frame, trusted, "trusted")
    answers = pd.Index(["false", "no", "n", "0", "true", "yes", "y", "1", "x"])
    codes, unknown = columns.match_levels(column, answers)
    if unknown:
        raise InputError(
            f"Column {column.name!r} marks trusted rows but holds {listing(unknown)}. "
            "Use true and false, yes and no, or 1 and 0."
        )
    mask = codes >= answers.get_loc("true")
    if (mask & (labels < 0)).any():
        row = columns.where(column, int((mask & (labels < 0)).argmax()))
        raise InputError(f"The trusted {row} has no label. Label it, or do not mark it.")
    return mask


def read_labels(column: pd.Series, weights: Array) -> tuple[Array, pd.Index]:
    """Return label codes and class names, if they can define a classification."""
    labels, classes = columns.as_levels(column)
    name = f"Column {column.name!r}"
    if len(classes) < 2:
        held = f"only one class, {listing(classes)}" if len(classes) else "no labels"
        raise InputError(f"{name} has {held}. Use a label column with two classes or more.")
    remedy = "Check that it is the label column, or group its values."
    limits.check_limit(len(classes), limits.CLASSES, f"classes in column {column.name!r}", remedy)
    totals = np.bincount(labels + 1, weights, minlength=len(classes) + 1)[1:]
    rows = max(totals.sum(), np.count_nonzero(labels >= 0))
    if len(classes) >= rows or len(classes) > max(20, rows / 2):
        raise InputError(f"{name} has {len(classes):,} classes in {rows:,.0f} rows. {remedy}")
    if not totals.all():
        raise InputError(
            f"{name}: every row of class {listing(classes[totals == 0])} has weight zero. "
            "Remove those rows, or give them weight."
        )
    return labels, classes


def choose_features(
    frame: pd.DataFrame, features: Any, *others: Any, least: int = 1
) -> list[Hashable]:
    """Return the features that were named, or else every column that has no other role."""
    taken = find_columns(frame, {name for name in others if names_column(name)}, "the label")
    taken += [
        other.name for other in others
        if isinstance(other, pd.Series) and other.name in frame and frame[other.name].equals(other)
    ]  # fmt: skip
    if features is None:
        features = [name for name in frame.columns if name not in taken]
    names = find_columns(frame, [features] if names_column(features) else features, "a feature")
    if clash := [name for name in names if name in taken]:
        raise InputError(
            f"Column {listing(clash)} is a feature, but also the label, the weights or the "
            "trusted marks. Take it out of the features."
        )
    if len(names) < least:
        raise InputError("The table has no feature columns. Add some beside the label.")
    limits.check_limit(len(names), limits.FEATURES, "features", "Select or combine some.")
    return names


def build_table(
    data: Any,
    label: Any = None,
    features: Any = None,
    *,
    weights: Any = None,
    trusted: Any = None,
    kinds: Kinds = "auto",
    least: int = 1,
) -> Table:
    """Validate and code a user's arguments, with at `least` so many features. A `Table` passes."""
    if isinstance(data, Table):
        return data
    frame = as_frame(data)
    frequencies = read_weights(frame, weights)
    if not frequencies.any():
        raise InputError("All weights are zero. Give some rows a weight.")
    labels, classes, label_name = np.full(len(frame), -1, np.int32), pd.Index([]), None
    if label is not None:
        column = per_row(frame, label, "label")
        (labels, classes), label_name = read_labels(column, frequencies), column.name
    verified = read_trusted(frame, trusted, labels)
    numbers, codes, levels = {}, {}, {}
    for name in choose_features(frame, features, label, weights, trusted, least=least):
        column = frame[name]
        columns.check_kind(column)
        if kinds == "numbers" or (kinds == "auto" and columns.is_measurement(column)):
            numbers[name] = columns.as_numbers(column)
            used = numbers[name] if weights is None else numbers[name][frequencies > 0]
            varies = np.fmax.reduce(used) > np.fmin.reduce(used)
        else:
            codes[name], levels[name] = columns.as_item(column)
            varies = len(levels[name]) > (kinds == "auto")
        if not varies:
            state = "empty" if column.isna().all() else "constant"
            raise InputError(f"Column {name!r} is {state}. Leave it out of the features.")
    weights_name = None if weights is None else per_row(frame, weights, "weights").name
    return Table(
        frame,
        numbers,
        codes,
        levels,
        labels,
        classes,
        label_name,
        frequencies,
        verified,
        weights_name,
        list(frame.columns),
    )


def require_labels(table: Table) -> Table:
    """Refuse a table without labels."""
    if not len(table.classes):
        raise InputError("This model needs labels. Name the label column, or see LatentClasses.")
    return table
