"""Validate a user's arguments, and make the `Table` from them.

`build_table` is the way in. It reads the weights, the labels, the trusted marks and the features,
in that order, and stops at the first that cannot be used.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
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
"""How features are read: each by what it holds, all as numbers, or all as categorical."""

NO_WORDS = ("false", "no", "n", "0")  # in a column of trusted marks
YES_WORDS = ("true", "yes", "y", "1", "x")
MIN_SURVEY_MEAN_WEIGHT = 5.0  # weights with a smaller mean are taken as counts, whole or not
MAX_FRACTION_MEAN_WEIGHT = 0.2  # weights with a smaller mean were probably scaled to sum to one
MIN_SURVEY_ROWS = 30  # fewer rows with large weights are taken as a summary table
MAX_SMALL_COUNT = 20.0  # whole weights are counts if one in twenty is below this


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
    """Validate a user's rows and arguments, and code them as a table.

    Parameters
    ----------
    data : frame, array or Table
        The rows. A `Table` is returned as it is.
    label : column name, or one value for each row, optional
        The labels. By default there are none.
    features : column name or list of them, optional
        By default, every column that has no other role and is a measurement.
    weights : column name, or one value for each row, optional
        Frequency weights.
    trusted : column name, mask or index values, optional
        The rows whose labels have been verified.
    kinds : {"auto", "numbers", "items"}
        Whether each feature is read by what it holds, or all as numbers, or all as categorical.
    least : int
        The fewest features that the model needs.
    unlabelled : bool
        Whether the model is meant for rows without a label, so that -1 may well mark those.
    taken : collection of column names
        Columns with another role, such as covariates. They are features only if named as such.
    """
    if isinstance(data, Table):
        return data
    frame = as_frame(data)

    row_weights = read_weights(frame, weights)
    if not row_weights.any():
        raise InputError("All weights are zero. Give some rows a weight.")

    labels = code_labels(frame, label, row_weights, unlabelled)
    is_trusted = read_trusted(frame, trusted, labels.codes)

    if features is None:
        reserved = [name for name in taken if name in frame]
        names = choose_features(frame, None, label, weights, trusted, *reserved, least=least)
        names = default_features(frame, names, kinds)
    else:
        names = choose_features(frame, features, label, weights, trusted, least=least)
    counted_rows = slice(None) if weights is None else row_weights > 0
    coded = code_features(frame, names, kinds, counted_rows)

    missing_codes = {labels.name: labels.missing_codes, **coded.missing_codes}
    table = Table(
        frame=frame,
        numbers=coded.numbers,
        codes=coded.codes,
        levels=coded.levels,
        labels=labels.codes,
        classes=labels.classes,
        label_name=labels.name,
        weights=row_weights,
        trusted=is_trusted,
        weights_name=None if weights is None else per_row(frame, weights, "weights").name,
        input_columns=list(frame.columns),
        missing_codes={name: codes for name, codes in missing_codes.items() if codes},
        ordered=labels.ordered,
    )
    return table if weights is None else replace(table, inflation=survey_inflation(table))


def require_labels(table: Table) -> Table:
    """Return a table if it has labels, and refuse it otherwise."""
    if len(table.classes) == 0:
        raise InputError("This model needs labels. Name the label column, or see LatentClasses.")
    return table


# Labels


@dataclass(frozen=True)
class CodedLabels:
    """What a `Table` holds of the label column."""

    codes: Array
    classes: pd.Index
    name: Hashable = None
    ordered: bool = False
    missing_codes: list[float] = field(default_factory=list)


def code_labels(frame: pd.DataFrame, label: Any, weights: Array, unlabelled: bool) -> CodedLabels:
    """Code the labels that an argument names or holds. If it is None, no row has a label."""
    if label is None:
        return CodedLabels(codes=np.full(len(frame), -1, np.int32), classes=pd.Index([]))

    column = per_row(frame, label, "label")
    missing_codes = []
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)
        expects_code = unlabelled and not column.hasnans  # no other mark of an unlabelled row
        missing_codes = missing.codes_among(values, column, expects_code)

    codes, classes = read_labels(without_codes(column, missing_codes), weights)
    ordered = bool(getattr(column.dtype, "ordered", False))
    return CodedLabels(codes, classes, column.name, ordered, missing_codes)


def read_labels(column: pd.Series, weights: Array) -> tuple[Array, pd.Index]:
    """Return the label codes and the class names, and refuse labels that define no classes."""
    labels, classes = columns.as_levels(column)
    n_classes = len(classes)
    subject = f"Column {column.name!r}"
    if n_classes < 2:
        contents = f"only one class, {listing(classes)}" if n_classes else "no labels"
        raise InputError(f"{subject} has {contents}. Use a label column with two classes or more.")

    remedy = "Check that it is the label column, or group its values."
    limits.check_limit(n_classes, limits.CLASSES, f"classes in column {column.name!r}", remedy)

    totals = np.bincount(labels + 1, weights, minlength=n_classes + 1)[1:]
    n_rows = max(totals.sum(), np.count_nonzero(labels >= 0))
    if n_classes >= n_rows or n_classes > max(20, n_rows / 2):  # an identifier, or a measurement
        raise InputError(f"{subject} has {n_classes:,} classes in {n_rows:,.0f} rows. {remedy}")
    if not totals.all():
        raise InputError(
            f"{subject}: every row of class {listing(classes[totals == 0])} has weight zero. "
            "Remove those rows, or give them weight."
        )
    return labels, classes


def read_trusted(frame: pd.DataFrame, trusted: Any, labels: Array) -> Array:
    """Return the mask of verified rows, from a yes/no column, a mask, or values of the index."""
    if trusted is None:
        return np.zeros(len(frame), bool)
    if lists_rows(frame, trusted):
        trusted = mask_of_rows(frame, pd.Index(list(trusted)))

    column = per_row(frame, trusted, "trusted")
    answers, unknown = columns.match_levels(column, pd.Index([*NO_WORDS, *YES_WORDS]))
    if unknown:
        raise InputError(
            f"Column {column.name!r} marks trusted rows but holds {listing(unknown)}. "
            "Use true and false, yes and no, or 1 and 0."
        )

    is_trusted = answers >= len(NO_WORDS)
    lacks_label = is_trusted & (labels < 0)
    if lacks_label.any():
        row = columns.where(column, int(lacks_label.argmax()))
        raise InputError(f"The trusted {row} has no label. Label it, or do not mark it.")
    return is_trusted


def lists_rows(frame: pd.DataFrame, trusted: Any) -> bool:
    """Tell whether `trusted=` holds values of the index, and not a name or an answer per row."""
    if names_column(trusted):
        return False
    values = list(trusted)
    if pd.api.types.infer_dtype(values) == "boolean":
        return False
    return len(values) != len(frame) or pd.Index(values).is_unique  # answers would repeat


def mask_of_rows(frame: pd.DataFrame, listed: pd.Index) -> Array:
    """Mark the trusted rows that are listed by their index, and refuse any that is not there."""
    unknown = listed[~listed.isin(frame.index)]
    if len(unknown):
        raise InputError(
            f"The trusted rows {listing(unknown)} are not in the table's index. Give "
            "index values, a boolean mask, or the name of a yes/no column."
        )
    return frame.index.isin(listed)


# Features


def choose_features(
    frame: pd.DataFrame, features: Any, *others: Any, least: int = 1
) -> list[Hashable]:
    """Return the features that were named, or else every column that has no other role.

    `others` are the arguments that give columns another role, such as the label and the weights.
    There must be at least `least` features.
    """
    taken = find_columns(frame, {other for other in others if names_column(other)}, "the label")
    taken += [other.name for other in others if is_column_of(frame, other)]

    if features is None:
        features = [name for name in frame.columns if name not in taken]
    elif names_column(features):
        features = [features]
    names = find_columns(frame, features, "a feature")

    clashes = [name for name in names if name in taken]
    if clashes:
        raise InputError(
            f"Column {listing(clashes)} is a feature, but also the label, the weights or the "
            "trusted marks. Take it out of the features."
        )
    if len(names) < least:
        raise InputError("The table has no feature columns. Add some beside the label.")
    limits.check_limit(len(names), limits.FEATURES, "features", "Select or combine some.")
    return names


def is_column_of(frame: pd.DataFrame, argument: Any) -> bool:
    """Tell whether an argument is one of the frame's own columns, as in `label=frame["y"]`."""
    if not isinstance(argument, pd.Series) or argument.name not in frame:
        return False
    return frame[argument.name].equals(argument)


def default_features(frame: pd.DataFrame, names: list[Hashable], kinds: Kinds) -> list[Hashable]:
    """Leave out the columns that measure nothing, with a warning, unless none would be left."""
    reasons = {name: why_no_measurement(frame[name], amounts=kinds == "numbers") for name in names}
    left_out = {name: reason for name, reason in reasons.items() if reason}
    if not left_out or len(left_out) == len(names):
        return names

    warn(f"{describe_left_out(left_out)} To use one, name the features.", DataWarning)
    return [name for name in names if name not in left_out]


@dataclass(frozen=True)
class CodedFeatures:
    """What a `Table` holds of the features, each by column name."""

    numbers: dict[Hashable, Array] = field(default_factory=dict)
    codes: dict[Hashable, Array] = field(default_factory=dict)
    levels: dict[Hashable, pd.Index] = field(default_factory=dict)
    missing_codes: dict[Hashable, list[float]] = field(default_factory=dict)


def code_features(
    frame: pd.DataFrame, names: list[Hashable], kinds: Kinds, counted_rows: Array | slice
) -> CodedFeatures:
    """Code each feature as numbers or as levels, and refuse one that does not vary.

    `counted_rows` are those with a weight above zero. A numeric feature must vary among them.
    """
    coded = CodedFeatures()
    for name in names:
        column = frame[name]
        columns.check_kind(column)

        is_numeric = kinds == "numbers" or columns.holds_numbers(column)
        if is_numeric:
            column, values, coded.missing_codes[name] = read_numeric(column)

        if kinds == "auto":
            is_continuous = is_numeric and columns.is_measurement(column)
        else:
            is_continuous = kinds == "numbers"

        if is_continuous:
            coded.numbers[name] = values
            is_usable = varies(values[counted_rows])
        else:
            coded.codes[name], coded.levels[name] = columns.as_item(column)
            min_levels = 2 if kinds == "auto" else 1  # everyone may give one answer to an item
            is_usable = len(coded.levels[name]) >= min_levels

        if not is_usable:
            state = "empty" if column.isna().all() else "constant"
            raise InputError(f"Column {name!r} is {state}. Leave it out of the features.")
    return coded


def read_numeric(column: pd.Series) -> tuple[pd.Series, Array, list[float]]:
    """Read a numeric column, and empty the cells that hold a code for a missing value.

    Returns the cleaned column, the same as an array of floats, and the codes.
    """
    values = columns.as_numbers(column)
    missing_codes = missing.codes_among(values, column)
    if not missing_codes and column.dtype.kind in "iuf":
        return column, values, missing_codes

    cleaned = without_codes(pd.Series(values, column.index, name=column.name), missing_codes)
    return cleaned, cleaned.to_numpy(), missing_codes


def varies(values: Array) -> bool:
    """Tell whether some floats are not all the same, gaps aside. The first usually settle it."""
    parts = (values[: columns.PREVIEW_ROWS], values)
    return any(np.fmax.reduce(part) > np.fmin.reduce(part) for part in parts)


# Weights


def survey_inflation(table: Table) -> float:
    """Return how many times survey weights overstate the sample, with a warning, or 1 for counts.

    That is the total weight divided by Kish's effective sample size, (sum w)^2 / sum w^2.
    """
    weights = table.weights[table.weights > 0]
    if weights.mean() < MAX_FRACTION_MEAN_WEIGHT:
        warn(
            f"The weights in {table.weights_name!r} are read as numbers of individuals, so the "
            f"{len(weights):,} rows count as only {table.total:,.3g}. If they are a survey's, "
            f"multiply them by {table.total / (weights @ weights):,.4g}.",
            DataWarning,
        )
    if may_be_counts(weights, table):
        return 1.0

    inflation = float(weights @ weights / weights.sum())
    warn(
        f"The weights in {table.weights_name!r} look like a survey's, not like counts. BIC takes "
        f"the sample as {table.total / inflation:,.0f} rows, its effective size, but intervals "
        f"take it as {table.total:,.0f}. For those, divide the weights by {inflation:,.4g}.",
        DataWarning,
    )
    return inflation


def may_be_counts(weights: Array, table: Table) -> bool:
    """Tell whether a table's positive weights may be counts, and not a survey's.

    Counts are whole, and some are small, unless the rows are the cells of a table of frequencies.
    """
    if weights.mean() < MIN_SURVEY_MEAN_WEIGHT or len(weights) < MIN_SURVEY_ROWS:
        return True
    if (weights % 1).any():
        return False

    n_patterns = math.prod(len(levels) for levels in table.levels.values())
    n_cells = n_patterns * max(1, len(table.classes))
    is_frequency_table = not table.numbers and len(table) <= n_cells < 4 * len(table)
    return is_frequency_table or bool(np.quantile(weights, 0.05) < MAX_SMALL_COUNT)
