"""The user's own out-of-sample class probabilities."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.columns import as_numbers, match_levels, where
from bayeslabels.data.frames import as_frame, find_columns, names_column, per_row
from bayeslabels.data.table import Table
from bayeslabels.errors import FitWarning, InputError, listing, warn
from bayeslabels.inference.align import best_orders

SUPPLIED = "your probabilities"
ROUNDING = 0.02
PREFIX = r"^(?i:p|prob|proba|probability|pred|class)[_ .]"


def probability_columns(frame: pd.DataFrame, probabilities: Any) -> list[Hashable]:
    """Give the table's columns that the argument names, if it is a list of names."""
    named = isinstance(probabilities, list | tuple) and all(map(names_column, probabilities))
    return find_columns(frame, probabilities, "probabilities") if named else []


def read_probabilities(frame: pd.DataFrame, probabilities: Any, classes: pd.Index) -> pd.DataFrame:
    """Give a column for each class, in their order, and a row for each of the frame's."""
    if names := probability_columns(frame, probabilities):
        probabilities = frame[names]
    named = hasattr(probabilities, "columns")
    shape = (
        probabilities.shape
        if hasattr(probabilities, "shape")
        else np.asarray(probabilities, object).shape
    )
    if len(shape) != 2 or shape[0] != len(frame) or not (named or shape[1] == len(classes)):
        raise InputError(
            f"probabilities has shape {shape}, but needs {(len(frame), len(classes))}: a row for "
            f"each of the table's, and a column for each of the classes {listing(classes)}."
        )
    given = as_frame(probabilities)
    if not isinstance(probabilities, pd.DataFrame):
        given = given.set_axis(frame.index)
    unnamed = isinstance(given.columns, pd.RangeIndex) and not classes.isin(given.columns).all()
    if not named or (unnamed and shape[1] == len(classes)):
        given = given.set_axis(sorted(classes, key=lambda x: (isinstance(x, str), x)), axis=1)
    columns = {
        name: per_row(frame, given[name], "probabilities") for name in by_class(given, classes)
    }
    values = pd.DataFrame({name: as_numbers(x) for name, x in columns.items()}, frame.index)
    totals = values.sum(axis=1)
    for fault, bad in {
        "a missing value (NaN)": values.isna().any(axis=1),
        "a value outside 0 to 1": ((values < 0) | (values > 1 + ROUNDING)).any(axis=1),
        "values that do not sum to one": (totals - 1).abs() > ROUNDING,
    }.items():
        if bad.any():
            raise InputError(
                f"probabilities has {fault} in {where(totals, int(bad.argmax()))}, and "
                f"{bad.sum():,} such rows in all. Give what predict_proba gives, for every row."
            )
    return values


def by_class(given: pd.DataFrame, classes: pd.Index) -> list[Hashable]:
    """Find each class's column, by its name or by that with a prefix such as `p_`."""
    names = pd.Series(given.columns, dtype=object)
    places = match_levels(names, classes)[0]
    places = np.where(
        places < 0,
        match_levels(names.astype(str).str.replace(PREFIX, "", regex=True), classes)[0],
        places,
    )
    counts = np.bincount(places + 1, minlength=len(classes) + 1)[1:]
    if (counts != 1).any():
        fault = "no column" if (counts == 0).any() else "several columns"
        raise InputError(
            f"probabilities has {fault} for the class {listing(classes[counts != 1])}. Its columns "
            f"are {listing(names)}. Name one after each class."
        )
    if (places < 0).any():
        raise InputError(
            f"probabilities has the columns {listing(names[places < 0])}, but no row has such a "
            "label. Drop them, and scale the rest to sum to one."
        )
    return list(names.iloc[np.argsort(places)])


def as_scores(probabilities: Array) -> Array:
    """Take logs. A zero counts as half of the smallest probability that is given."""
    floor = max(probabilities[probabilities > 0].min(initial=0.01) / 2, 1e-12)
    return np.log(np.maximum(probabilities, floor))


def warn_if_misnamed(table: Table, probabilities: Array) -> None:
    """Point out columns that would agree with far more labels in another order."""
    joint = (table.is_given.T * table.weights) @ probabilities
    order = best_orders(joint[None])[0]
    is_moved = order != np.arange(len(order))
    gain = np.trace(joint[:, order] - joint)
    total = joint[is_moved].sum()  # of the classes concerned, however many others there are
    if gain > max(0.1 * total, 3 * np.sqrt(total * table.inflation)):
        moved = table.classes[is_moved]
        warn(
            f"The probabilities of {listing(moved)} would agree with far more labels under each "
            "other's names. Check their order, or pass a frame whose columns name the classes."
        )


def warn_if_in_sample(table: Table, scores: dict[str, Array]) -> None:
    """Point out probabilities that agree with nearly every label, as a fit to those labels does."""
    weights = table.weights * (table.labels >= 0)
    agreement = {
        name: np.average(x.argmax(1) == table.labels, weights=weights) for name, x in scores.items()
    }
    theirs = agreement.pop(SUPPLIED)
    ours = max(agreement.values(), default=None)
    if weights.sum() >= 30 and (
        theirs > 0.99 if ours is None else 1 - theirs < min(0.04, (0.99 - ours) / 3)
    ):
        warn(
            f"The probabilities agree with {theirs:.1%} of the labels, so they look in-sample. A "
            "model that has seen a label hides its error. Make them by cross-validation, as with "
            "sklearn.model_selection.cross_val_predict.",
            FitWarning,
        )
