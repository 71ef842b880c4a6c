"""The one validated table that every model reads."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data import columns, limits
from bayeslabels.data.frames import as_frame, find_columns, names_column, per_row
from bayeslabels.errors import DataWarning, InputError, listing, warn

type Kinds = Literal["auto", "numbers", "items"]
CHUNK = 32_768


@dataclass(frozen=True, eq=False)
class Table:
    """Rows, coded. No row of the input is left out, and they keep their order.

    Attributes
    ----------
    frame : DataFrame
        The input as it came, for its index and for outputs that copy it.
    numbers, codes : mappings of column name to (rows,) array
        Floats with NaN in the gaps, and places in `levels` with -1 in the gaps.
    labels : (rows,) array
        Places in `classes`, -1 where a row has no label.
    """

    frame: pd.DataFrame
    numbers: Mapping[Hashable, Array]
    codes: Mapping[Hashable, Array]
    levels: Mapping[Hashable, pd.Index]
    labels: Array
    classes: pd.Index
    label_name: Hashable
    weights: Array
    trusted: Array

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def index(self) -> pd.Index:
        """The user's row index."""
        return self.frame.index

    @property
    def features(self) -> list[Hashable]:
        """Numeric columns, then categorical ones."""
        return [*self.numbers, *self.codes]

    @cached_property
    def total(self) -> float:
        """Number of individuals: the sum of the weights."""
        return float(self.weights.sum())

    @cached_property
    def groups(self) -> Array:
        """Each row's label group: k for label k, g for none, g + 1 + k for a trusted label k."""
        count = len(self.classes)
        groups = np.where(self.labels < 0, count, self.labels).astype(np.int16)
        groups[self.trusted] += count + 1
        return groups

    @cached_property
    def group_totals(self) -> Array:
        """Individuals in each label group."""
        return np.bincount(self.groups, self.weights, minlength=2 * len(self.classes) + 1)

    @property
    def class_totals(self) -> Array:
        """Individuals with each label, trusted or not."""
        count = len(self.classes)
        return self.group_totals[:count] + self.group_totals[count + 1 :]

    def given(self) -> pd.Series:
        """The labels by name."""
        names = self.classes.astype(object) if (self.labels < 0).any() else self.classes
        values = pd.api.extensions.take(names.to_numpy(), self.labels, allow_fill=True)
        return pd.Series(values, self.index, name=self.label_name)

    def values(self, rows: Array | slice = slice(None)) -> Array:
        """Copy the numeric cells of some rows, as (feature, row)."""
        shape = (len(self.numbers), len(self.labels[rows]))
        return np.array([column[rows] for column in self.numbers.values()], float).reshape(shape)

    def items(self, rows: Array | slice = slice(None)) -> Array:
        """Copy the level codes of some rows, as (item, row)."""
        shape = (len(self.codes), len(self.labels[rows]))
        return np.array([column[rows] for column in self.codes.values()], np.int32).reshape(shape)

    def chunks(self) -> Iterator[slice]:
        """Split the rows into runs that are cheap to copy."""
        return (slice(first, first + CHUNK) for first in range(0, len(self), CHUNK))

    def take(self, rows: Array) -> Table:
        """Return some rows, coded as these are."""
        return replace(
            self,
            frame=self.frame.iloc[rows],
            numbers={name: column[rows] for name, column in self.numbers.items()},
            codes={name: column[rows] for name, column in self.codes.items()},
            labels=self.labels[rows],
            weights=self.weights[rows],
            trusted=self.trusted[rows],
        )

    def encode(self, data: Any, label: Any = None, weights: Any = None) -> Table:
        """Code new rows as these are. Columns are matched by name, an array's by position."""
        if isinstance(data, Mapping | pd.Series) and all(np.ndim(v) == 0 for _, v in data.items()):
            single = isinstance(data, Mapping) or self.features[0] in data.index
            data = [dict(data.items())] if single else data
        if isinstance(data, np.ndarray) and data.ndim == 1 and len(self.features) > 1:
            data = data[None]
        frame = as_frame(data)
        if isinstance(data, np.ndarray | list) and isinstance(frame.columns, pd.RangeIndex):
            frame.columns = pd.Index(self._positional_names(frame.shape[1]))
        found = find_columns(frame, self.features, "a feature")
        own = {name: frame[column] for name, column in zip(self.features, found, strict=True)}
        codes = {}
        for name, levels in self.levels.items():
            codes[name], unknown = columns.match_levels(own[name], levels)
            if unknown:
                message = f"Column {name!r} has levels unseen in training: {listing(unknown)}."
                warn(f"{message} Those cells count as missing.", DataWarning)
        labels = np.full(len(frame), -1, np.int32)
        if label is not None:
            labels, unknown = columns.match_levels(per_row(frame, label, "label"), self.classes)
            if unknown:
                raise InputError(
                    f"The new labels {listing(unknown)} are not among the classes "
                    f"{listing(self.classes)}. Correct them or make them missing."
                )
        numbers = {name: columns.as_numbers(own[name]) for name in self.numbers}
        return replace(
            self, frame=frame, numbers=numbers, codes=codes, labels=labels,
            weights=read_weights(frame, weights), trusted=np.zeros(len(frame), bool),
        )  # fmt: skip

    def _positional_names(self, width: int) -> list[Hashable]:
        features = set(self.features)
        names = [name for name in self.frame.columns if name in features]
        if width == len(names):
            return names
        if width == self.frame.shape[1]:
            return list(self.frame.columns)
        raise InputError(
            f"The new array has {width} columns, but the model has {len(names)} features: "
            f"{listing(names)}. Give those, in that order, or pass a frame."
        )


def read_weights(frame: pd.DataFrame, weights: Any) -> Array:
    """Return frequency weights. A row with weight zero gets results but shapes none."""
    if weights is None:
        return np.broadcast_to(1.0, len(frame))
    column = per_row(frame, weights, "weights")
    values = columns.as_numbers(column)
    bad = ~(values >= 0)
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"The weight in {columns.where(column, first)} of {column.name!r} is {values[first]}. "
            "Weights are frequencies: give a number, zero or more, for every row."
        )
    if not values.any():
        raise InputError(f"All weights in {column.name!r} are zero. Give some rows a weight.")
    return values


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


def choose_features(frame: pd.DataFrame, features: Any, *others: Any) -> list[Hashable]:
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
    if not names:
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
) -> Table:
    """Validate and code a user's arguments. A `Table` passes through as it is."""
    if isinstance(data, Table):
        return data
    frame = as_frame(data)
    frequencies = read_weights(frame, weights)
    labels, classes, label_name = np.full(len(frame), -1, np.int32), pd.Index([]), None
    if label is not None:
        column = per_row(frame, label, "label")
        (labels, classes), label_name = read_labels(column, frequencies), column.name
    verified = read_trusted(frame, trusted, labels)
    numbers, codes, levels = {}, {}, {}
    for name in choose_features(frame, features, label, weights, trusted):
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
    return Table(frame, numbers, codes, levels, labels, classes, label_name, frequencies, verified)
