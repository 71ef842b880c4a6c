"""The user's own out-of-sample class probabilities: the argument `probabilities=`.

They are read and checked here, and then join the learners' scores as one more source. Two mistakes
would spoil an audit silently, so each has a warning: columns in the wrong order, and probabilities
from a model that was fitted to the same labels.
"""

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

SUPPLIED = "your probabilities"  # the name of this source of scores
ROUNDING = 0.02  # how far a row's sum may be from one, as when it was written to two decimals
PREFIX = r"^(?i:p|prob|proba|probability|pred|class)[_ .]"  # may precede a class in a column name
MIN_LABELS_TO_JUDGE = 30  # fewer may all agree with honest probabilities
MAX_HONEST_AGREEMENT = 0.99  # with the labels, where there are no learners to compare with
MAX_IN_SAMPLE_DISAGREEMENT = 0.04  # a model that misses more labels has not learnt them by heart


def probability_columns(frame: pd.DataFrame, probabilities: Any) -> list[Hashable]:
    """Return the table's columns that the argument names, if it is a list of names."""
    if isinstance(probabilities, list | tuple) and all(map(names_column, probabilities)):
        return find_columns(frame, probabilities, "probabilities")
    return []


def read_probabilities(frame: pd.DataFrame, probabilities: Any, classes: pd.Index) -> pd.DataFrame:
    """Read the argument as a column for each class, in their order, on the frame's rows."""
    names = probability_columns(frame, probabilities)
    given = with_named_columns(frame, frame[names] if names else probabilities, classes)

    columns = {
        name: per_row(frame, given[name], "probabilities") for name in by_class(given, classes)
    }
    values = pd.DataFrame({name: as_numbers(x) for name, x in columns.items()}, frame.index)
    check_values(values)
    return values


def with_named_columns(frame: pd.DataFrame, probabilities: Any, classes: pd.Index) -> pd.DataFrame:
    """Check the probabilities' shape, and make a frame of them.

    Columns without names of their own are taken to be the classes in sorted order.
    """
    has_names = hasattr(probabilities, "columns")
    if hasattr(probabilities, "shape"):
        shape = probabilities.shape
    else:
        shape = np.asarray(probabilities, object).shape
    if len(shape) != 2 or shape[0] != len(frame) or not (has_names or shape[1] == len(classes)):
        raise InputError(
            f"probabilities has shape {shape}, but needs {(len(frame), len(classes))}: a row for "
            f"each row of the table, and a column for each of the classes {listing(classes)}."
        )

    given = as_frame(probabilities)
    if not isinstance(probabilities, pd.DataFrame):
        given = given.set_axis(frame.index)

    is_numbered = isinstance(given.columns, pd.RangeIndex) and not classes.isin(given.columns).all()
    if not has_names or (is_numbered and shape[1] == len(classes)):
        numbers_then_text = sorted(classes, key=lambda name: (isinstance(name, str), name))
        given = given.set_axis(numbers_then_text, axis=1)
    return given


def by_class(given: pd.DataFrame, classes: pd.Index) -> list[Hashable]:
    """Find each class's column, by its name or by that with a prefix such as `p_`."""
    names = pd.Series(given.columns, dtype=object)
    exact, _ = match_levels(names, classes)
    unprefixed, _ = match_levels(names.astype(str).str.replace(PREFIX, "", regex=True), classes)
    class_of_column = np.where(exact < 0, unprefixed, exact)
    unmatched = class_of_column < 0

    counts = np.bincount(class_of_column[~unmatched], minlength=len(classes))
    if (counts != 1).any():
        fault = "no column" if (counts == 0).any() else "several columns"
        raise InputError(
            f"probabilities has {fault} for the class {listing(classes[counts != 1])}. Its columns "
            f"are {listing(names)}. Name one after each class."
        )
    if unmatched.any():
        raise InputError(
            f"probabilities has the columns {listing(names[unmatched])}, but no row has such a "
            "label. Drop them, and scale the rest to sum to one."
        )
    return list(names.iloc[np.argsort(class_of_column)])


def check_values(values: pd.DataFrame) -> None:
    """Refuse rows that are not probabilities of the classes."""
    totals = values.sum(axis=1)
    faults = {
        "a missing value (NaN)": values.isna().any(axis=1),
        "a value outside 0 to 1": ((values < 0) | (values > 1 + ROUNDING)).any(axis=1),
        "values that do not sum to one": (totals - 1).abs() > ROUNDING,
    }
    for fault, is_bad in faults.items():
        if is_bad.any():
            raise InputError(
                f"probabilities has {fault} in {where(totals, int(is_bad.argmax()))}, and "
                f"{is_bad.sum():,} such rows in all. Give what predict_proba gives, for every row."
            )


def as_scores(probabilities: Array) -> Array:
    """Return log probabilities. A zero counts as half of the smallest one that is given."""
    floor = max(probabilities[probabilities > 0].min(initial=0.01) / 2, 1e-12)
    return np.log(np.maximum(probabilities, floor))


def warn_if_misnamed(table: Table, probabilities: Array) -> None:
    """Point out columns that would agree with far more labels in another order."""
    joint = (table.is_given.T * table.weights) @ probabilities
    order = best_orders(joint[None])[0]
    is_moved = order != np.arange(len(order))

    gain = np.trace(joint[:, order] - joint)
    total = joint[is_moved].sum()  # of the classes concerned, however many others there are
    standard_error = np.sqrt(total * table.inflation)
    if gain > max(0.1 * total, 3 * standard_error):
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

    if agreement:  # they must miss under a third of what the best of the audit's learners does
        learners_margin = MAX_HONEST_AGREEMENT - max(agreement.values())
        too_good = 1 - theirs < min(MAX_IN_SAMPLE_DISAGREEMENT, learners_margin / 3)
    else:
        too_good = theirs > MAX_HONEST_AGREEMENT

    if too_good and weights.sum() >= MIN_LABELS_TO_JUDGE:
        warn(
            f"The probabilities agree with {theirs:.1%} of the labels, so they look in-sample. A "
            "model that has seen a label hides its error. Make them by cross-validation, as with "
            "sklearn.model_selection.cross_val_predict.",
            FitWarning,
        )
