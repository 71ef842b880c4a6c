"""Read a user's formula against a result's rows: its columns, their gaps, and the hidden class."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.conclusions.formulas import Formula
from bayeslabels.conclusions.regression import Regression
from bayeslabels.errors import DataWarning, InputError, listing, suggestion, warn
from bayeslabels.results.true_classes import TrueClasses
from bayeslabels.results.variables import Variables

TIE_BREAK = 1e-3  # the probabilities' weight beside the labels: they decide only where those do not


class Terms(NamedTuple):
    """A formula, evaluated on all rows."""

    regression: Regression
    names: pd.Index  # of the regression's terms
    columns: list[str]  # that the formula reads, beside the class
    is_complete: Array  # marks the rows without a gap in those; the others must get no weight


def read_formula(text: str, family: str, variables: Variables) -> Terms:
    """Evaluate a formula as if each row were of each class."""
    true_classes = variables.true_classes
    label = str(true_classes.name)
    formula = Formula.parse(text, [*variables.usable_names, label])
    columns = formula_columns(formula, variables, label)

    cells = {name: variables.column(name).array for name in columns}
    frame = pd.DataFrame(cells, range(len(true_classes.table)))
    is_complete = complete_rows(frame)

    frame = frame[is_complete]
    frame = pd.DataFrame({name: plain(column) for name, column in frame.items()}, frame.index)

    classes = class_column(true_classes)
    support = true_classes.naive + TIE_BREAK * true_classes.probabilities
    given_or_likeliest = support.argmax(axis=1)
    frame[label] = classes.array.take(given_or_likeliest[is_complete])
    regression, names = formula.regression(frame, label, classes, family)

    # A row with a gap is put back as a copy of the first complete one.
    rows = np.where(is_complete, is_complete.cumsum() - 1, 0)
    predictors = regression.predictors[rows]
    regression = replace(regression, predictors=predictors, outcomes=regression.outcomes[rows])
    return Terms(regression, names, columns, is_complete)


def formula_columns(formula: Formula, variables: Variables, label: str) -> list[str]:
    """Name the columns that a formula reads beside the label, which it must read too."""
    for name in formula.variables:
        if name != label and name not in variables.names:
            raise InputError(
                f"The formula names {name!r}, which is no column. "
                f"{suggestion(name, [label, *variables.usable_names])} "
                "Pass further columns as data=."
            )
    if label not in formula.variables:
        raise InputError(
            f"The formula {formula.text!r} does not name the class, so there is nothing to "
            f"correct. Put {label} on one of its sides."
        )
    return [name for name in formula.variables if name != label]


def complete_rows(frame: pd.DataFrame) -> Array:
    """Mark the rows without a gap, and warn of the others."""
    is_gap = frame.isna()
    is_complete = ~is_gap.any(axis=1).to_numpy()
    gapped = listing(name for name, column in is_gap.items() if column.any())
    if not is_complete.any():
        raise InputError(f"Every row has a gap in {gapped}. Leave some of those columns out.")
    if not is_complete.all():
        warn(
            f"The regression leaves out {(~is_complete).sum():,} of {len(frame):,} rows, which "
            f"have a gap in {gapped}. To keep them, fill the gaps and pass those columns as data=.",
            DataWarning,
        )
    return is_complete


def plain(column: pd.Series) -> pd.Series:
    """Give a column without gaps a dtype that formulaic reads, and no levels that are unused."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if isinstance(column.dtype, np.dtype):
        return column
    is_numeric = column.dtype.kind in "biuf"
    return column.astype(column.dtype.numpy_dtype if is_numeric else object)


def class_column(true_classes: TrueClasses) -> pd.Series:
    """Return the classes in their order, as numbers only if the user's labels were numbers."""
    classes = true_classes.classes
    table = true_classes.record.table
    given = table.frame.get(table.label_name)
    was_categorical = isinstance(getattr(given, "dtype", None), pd.CategoricalDtype)

    is_numeric = pd.api.types.is_numeric_dtype(classes.dtype)
    if is_numeric and len(table.classes) and not was_categorical:
        return pd.Series(classes)
    return pd.Series(pd.Categorical(classes, classes))
