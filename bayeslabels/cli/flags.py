"""Turn the words after some flags into the library's arguments, given the input's columns."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Hashable
from fractions import Fraction
from typing import Any

import pandas as pd

import bayeslabels as bl
from bayeslabels.cli.jobs import Job
from bayeslabels.data.build import build_table, choose_features
from bayeslabels.data.columns import holds_numbers, match_levels
from bayeslabels.data.frames import find_column
from bayeslabels.data.screening import (
    describe_left_out,
    screen,
    why_no_measurement,
)
from bayeslabels.errors import (
    DataWarning,
    InputError,
    listing,
    warn,
)

MAX_ITEM_LEVELS = 20  # numbers with more distinct values are measurements, and no categories
MAX_FLAG_LEVELS = 2  # numbers with no more distinct values are yes/no columns, and no amounts


# The features


def named_features(options: Namespace, frame: pd.DataFrame) -> list[str] | None:
    """Read --features, whose names may also be joined by commas."""
    if options.features is None:
        return None
    names: list[str] = []
    for word in options.features:
        names += [word] if word in frame.columns else word.split(",")
    return [name.strip() for name in names if name.strip()]


def usable_features(options: Namespace, frame: pd.DataFrame, numeric: bool) -> list[Any]:
    """Return --features, or else all amounts or all categorical items, and warn of the rest."""
    named = named_features(options, frame)
    if named is not None:
        return named

    in_other_roles = (
        getattr(options, "label", None),
        options.weights,
        getattr(options, "survey_weights", None),
        *getattr(options, "covariates", ()),
    )
    names, left_out = screen(frame, choose_features(frame, None, *in_other_roles))
    for name in names:
        if reason := why_unusable(frame[name], numeric):
            left_out[name] = reason

    if left_out:
        warn(describe_left_out(left_out), DataWarning)
    return [name for name in names if name not in left_out]


def why_unusable(column: pd.Series, numeric: bool) -> str | None:
    """Say why a column is no amount (if `numeric`), or else no categorical item."""
    if reason := why_no_measurement(column, numeric):
        return reason

    max_levels = MAX_FLAG_LEVELS if numeric else MAX_ITEM_LEVELS
    is_measurement = holds_numbers(column) and column.nunique() > max_levels
    if numeric and not is_measurement:
        return "not an amount"
    if is_measurement and not numeric:
        return "a measurement; if it counts rows, give it as --weights"
    return None


# An audit's labels and probabilities


def with_ordered_labels(frame: pd.DataFrame, options: Namespace) -> pd.DataFrame:
    """Return the frame with its labels as grades, in the order of --ordered or of their numbers."""
    label = find_column(frame, options.label, "the label")
    table = build_table(frame, label, [], least=0)
    every_class = list(range(len(table.classes)))

    if options.ordered:
        order = match_levels(pd.Series(options.ordered), table.classes)[0].tolist()
        is_clear = sorted(order) == every_class
    else:
        order = every_class
        is_clear = table.classes.dtype.kind in "iuf"
    if not is_clear:
        raise InputError(
            "The order of the labels is not clear. After --ordered, list "
            f"{listing(table.classes, 20)} once each, from the lowest to the highest."
        )

    frame = frame.copy(deep=False)
    frame[label] = pd.Categorical(table.given(), table.classes[order], ordered=True)
    return frame


def supplied_probabilities(job: Job, options: Namespace) -> Any:
    """Read --probabilities: the names of some of the input's columns, or a file of their own."""
    words = options.probabilities
    if words is None:
        return None
    if job.is_folder:
        raise InputError("--probabilities needs one input file, not a folder. Join the files.")

    # Unlike Path.exists, this does not fail on a list that is too long to be a file's name.
    is_file = os.path.exists(words[0])
    names_columns = len(words) > 1 or ("," in words[0] and not is_file)
    if names_columns:
        return [name.strip() for word in words for name in word.split(",")]
    return read_probabilities(words[0], job.sample)


def read_probabilities(path: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Read a file of probabilities. It is matched to the rows by --id, or else by position."""
    probabilities = bl.read_table(path)

    identifier = rows.attrs.get("id")
    if identifier in probabilities.columns:
        keys = probabilities[identifier]
        if not (keys.is_unique and rows[identifier].isin(keys).all()):
            raise InputError(
                f"{path} must have each {identifier!r} of the input once, but it lacks or repeats "
                "some. Check that column in both files."
            )
        probabilities = probabilities.set_index(identifier).loc[rows[identifier]]

    if len(probabilities) != len(rows):
        return probabilities  # which the audit refuses
    return probabilities.set_axis(rows.index)


# Numbers


def numbers_by_column(
    words: list[str], frame: pd.DataFrame, features: list[Any], flag: str
) -> dict[Hashable, list[float]]:
    """Read a flag's words: COLUMN=NUMBER, or NUMBER for every feature. Commas join numbers."""
    numbers: dict[Hashable, list[float]] = {}
    for word in words:
        name, _, text = word.rpartition("=")
        parts = text.split(",")
        if any(part.startswith("00") for part in parts):  # as in 1,000
            raise InputError(f"{flag} {text} is unclear. Write it without separators.")

        for feature in [name] if name else features:
            column = find_column(frame, feature, "a feature")
            numbers.setdefault(column, []).extend(read_number(part, flag) for part in parts)
    return numbers


def read_number(text: str, flag: str) -> float:
    """Read a number, or a fraction such as 1/12."""
    try:
        return float(Fraction(text))
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"{flag} {text} is not a number. Write it as 1000 or 1/12.") from error
