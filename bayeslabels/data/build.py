"""Validate a user's arguments, and make the table from them."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data import columns, limits, missing
from bayeslabels.data.frames import as_frame, find_columns, names_column, per_row
from bayeslabels.data.notices import gathered
from bayeslabels.data.screening import describe_left_out, why_no_measurement
from bayeslabels.data.table import Table, read_weights, without_codes
from bayeslabels.errors import DataWarning, InputError, listing, warn

type Kinds = Literal["auto", "numbers", "items"]
LEAST_EXPANSION = 5.0
"""Weights with a smaller mean are taken as counts, whole or not."""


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


def default_features(frame: pd.DataFrame, names: list[Hashable], kinds: Kinds) -> list[Hashable]:
    """Leave out the columns that measure nothing, with a notice. If none is left, keep them all."""
    reasons = {name: why_no_measurement(frame[name], kinds == "numbers") for name in names}
    left_out = {name: reason for name, reason in reasons.items() if reason}
    if not left_out or len(left_out) == len(names):
        return names
    warn(f"{describe_left_out(left_out)} To use one, name the features.", DataWarning)
    return [name for name in names if name not in left_out]


def survey_inflation(table: Table) -> float:
    """Give how many times the weights overstate the sample: 1, unless they cannot be counts.

    Counts are whole, and some are small, unless the rows are the cells of a table of frequencies.
    """
    weights = table.weights[table.weights > 0]
    if weights.mean() < LEAST_EXPANSION or len(weights) < 30:
        return 1.0
    if not (weights % 1).any():
        cells = math.prod(map(len, table.levels.values())) * max(1, len(table.classes))
        tabulated = len(table) <= cells < 4 * len(table) and not table.numbers
        if np.quantile(weights, 0.05) < 4 * LEAST_EXPANSION or tabulated:
            return 1.0
    inflation = float(weights @ weights / weights.sum())
    warn(
        f"The weights in {table.weights_name!r} look like a survey's, not like counts. BIC takes "
        f"the sample as {table.total / inflation:,.0f} rows, its effective size, but intervals "
        f"take it as {table.total:,.0f}. For those, divide the weights by {inflation:,.4g}.",
        DataWarning,
    )
    return inflation


@gathered()
def build_table(
    data: Any,
    label: Any = None,
    features: Any = None,
    *,
    weights: Any = None,
    trusted: Any = None,
    kinds: Kinds = "auto",
    least: int = 1,
    unlabelled: bool = False,
    taken: Collection[Hashable] = (),
) -> Table:
    """Validate and code a user's arguments, with at `least` so many features. A `Table` passes.

    `unlabelled` says that the model is meant for rows without a label. The `taken` columns
    are features only if they are named as such.
    """
    if isinstance(data, Table):
        return data
    frame = as_frame(data)
    frequencies = read_weights(frame, weights)
    if not frequencies.any():
        raise InputError("All weights are zero. Give some rows a weight.")
    labels, classes, label_name = np.full(len(frame), -1, np.int32), pd.Index([]), None
    gaps, ordered = dict[Hashable, list[float]](), False
    if label is not None:
        column = per_row(frame, label, "label")
        if column.dtype.kind in "iuf":
            values = column.to_numpy(float, na_value=np.nan)
            gaps[column.name] = missing.codes_among(
                values, column, unlabelled and not column.hasnans
            )
        labels, classes = read_labels(without_codes(column, gaps.get(column.name)), frequencies)
        label_name, ordered = column.name, bool(getattr(column.dtype, "ordered", False))
    verified = read_trusted(frame, trusted, labels)
    spoken_for = [name for name in taken if features is None and name in frame]
    names = choose_features(frame, features, label, weights, trusted, *spoken_for, least=least)
    numbers, codes, levels = {}, {}, {}
    for name in default_features(frame, names, kinds) if features is None else names:
        column = frame[name]
        columns.check_kind(column)
        if numeric := kinds == "numbers" or columns.holds_numbers(column):
            values = columns.as_numbers(column)
            gaps[name] = missing.codes_among(values, column)
            if gaps[name] or column.dtype.kind not in "iuf":
                column = without_codes(pd.Series(values, frame.index, name=name), gaps[name])
                values = column.to_numpy()
        if kinds == "numbers" or (kinds == "auto" and numeric and columns.is_measurement(column)):
            numbers[name] = values
            used = values if weights is None else values[frequencies > 0]
            varies = any(np.fmax.reduce(x) > np.fmin.reduce(x) for x in (used[:1000], used))
        else:
            codes[name], levels[name] = columns.as_item(column)
            varies = len(levels[name]) > (kinds == "auto")
        if not varies:
            state = "empty" if column.isna().all() else "constant"
            raise InputError(f"Column {name!r} is {state}. Leave it out of the features.")
    weights_name = None if weights is None else per_row(frame, weights, "weights").name
    table = Table(
        frame, numbers, codes, levels, labels, classes, label_name, frequencies, verified,
        weights_name, list(frame.columns), missing_codes={k: x for k, x in gaps.items() if x},
        ordered=ordered,
    )  # fmt: skip
    return table if weights is None else replace(table, inflation=survey_inflation(table))


def require_labels(table: Table) -> Table:
    """Refuse a table without labels."""
    if not len(table.classes):
        raise InputError("This model needs labels. Name the label column, or see LatentClasses.")
    return table
