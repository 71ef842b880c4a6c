"""The methods of every result that draw a conclusion about the true classes.

Each reads its arguments into an estimand of `bayeslabels.conclusions`. `estimate` then works it out
from the spot checks or from the model, and `tabulate` lays it beside the naive figure.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.conclusions import design, imputation
from bayeslabels.conclusions.cases import Cases
from bayeslabels.conclusions.estimand import Estimand, Estimates
from bayeslabels.conclusions.formulas import tilt_terms
from bayeslabels.conclusions.regression import FAMILIES, Regression
from bayeslabels.conclusions.shares import Accuracy, Shares
from bayeslabels.conclusions.tilt import Tilt, by_class, toward_predictions
from bayeslabels.data.columns import match_levels
from bayeslabels.data.frames import names_column
from bayeslabels.errors import (
    DataWarning,
    InputError,
    check_choice,
    check_fraction,
    listing,
    warn,
)
from bayeslabels.progress import working
from bayeslabels.report import plots
from bayeslabels.results.record import LEVEL
from bayeslabels.results.regression_terms import read_formula
from bayeslabels.results.true_classes import TrueClasses
from bayeslabels.results.variables import Variables, aligned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayeslabels.results.base import Result

COLUMNS = ("estimate", "low", "high", "naive")


@working("Estimating")
def prevalence(
    self: Result, by: Any = None, *, data: Any = None, level: float = LEVEL
) -> pd.DataFrame:
    """Estimate the proportion of each true class, in the whole table or in each of its groups.

    If the result has random spot checks, the estimate rests on them, and is valid even if the model
    is wrong. Otherwise it rests on the model. The table's heading says which, as does
    `attrs["basis"]`.

    Parameters
    ----------
    by : column name or list of names, optional
        The columns that define the groups. Rows with a missing value form a group of their own.
    data : frame, optional
        Further columns for `by` to name, with the same index as `probabilities`.
    level : float, default 0.9
        The probability that an interval holds the true proportion. That is the one among the
        table's rows, or in their population if the rows have survey weights.

    Returns
    -------
    DataFrame
        A row for each class, or for each group and class. It has the `estimate`, its interval from
        `low` to `high`, and the `naive` proportion, which takes the given labels as true.

    Examples
    --------
    A fifth of these rows are of class b, but wrong labels make it look more common.

    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(
    ...     1000, classes=2, epsilon=0, proportions=[0.8, 0.2]
    ... )
    >>> rows["label"] = bl.datasets.flip_labels(truth, 0.2)
    >>> fit = bl.UncertainLabels(rows, "label", direction="label_given_true").fit()
    >>> fit.prevalence()[["estimate", "naive"]].round(1)
    from the model  estimate  naive
    class
    a                    0.8    0.7
    b                    0.2    0.3
    """
    true_classes = self._true_classes()
    if by is None and data is not None:
        raise InputError("data= is for the columns in by=. Name some in by=, or leave out data=.")
    variables = Variables.of(true_classes, data)
    names = group_columns(variables, by)
    groups, index = grouped(variables, names)

    cases = true_classes.cases()
    shares = Shares(groups)
    tilt = None
    if not variables.are_modelled(names):
        tilt = Tilt(cases, by_class(shares.members.T, cases.n_classes))

    warn_of_model(true_classes)
    estimates = estimate(true_classes, shares, cases, tilt, level)
    naive = shares.solve(naive_counts(true_classes, cases)).value
    return tabulate(true_classes, estimates, naive, index, "share")


@working("Estimating")
def regression(
    self: Result, formula: str, family: str = "gaussian", *, data: Any = None, level: float = LEVEL
) -> pd.DataFrame:
    """Fit a regression that uses the true class in place of the given label.

    If the result has random spot checks, the estimate rests on them, and is valid even if the model
    is wrong. Otherwise it rests on the model. The table's heading says which, as does
    `attrs["basis"]`.

    Parameters
    ----------
    formula : str
        A formula in the notation of formulaic and R, such as `"relapse ~ histology + age"`. The
        label's name stands for the true class, on either side. If the model has no label, write
        `true_class`. Rows with a missing value in the formula's columns are left out, with a
        warning. A formula is run as code, so use only your own.
    family : {"gaussian", "binomial"}, default "gaussian"
        "gaussian" is a linear regression. "binomial" is a logistic regression, in which the last of
        the outcome's two values is the event.
    data : frame, optional
        Further columns for the formula to name, with the same index as `probabilities`.
    level : float, default 0.9
        The probability that an interval holds the coefficient of the population that the rows came
        from.

    Returns
    -------
    DataFrame
        A row for each term. It has the `estimate`, its interval from `low` to `high`, and the
        `naive` coefficient, which takes the given labels as true. The coefficients of a logistic
        regression are log odds ratios.

    Examples
    --------
    The two classes differ by 5 in `x1`. Wrong labels shrink the naive difference.

    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(1000, 2, 2, epsilon=0.2, distance=5)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> fit.regression("x1 ~ label").loc[["label[T.b]"], ["estimate", "naive"]].round()
    from the model  estimate  naive
    term
    label[T.b]          -5.0   -3.0
    """
    check_choice("family", family, FAMILIES)
    true_classes = self._true_classes()
    variables = Variables.of(true_classes, data)
    model, terms, columns, is_complete = read_formula(formula, family, variables)

    cases = true_classes.cases()
    cases = replace(cases, weights=cases.weights * is_complete)
    tilt = None if variables.are_modelled(columns) else Tilt(cases, tilt_terms(model))

    warn_of_model(true_classes)
    estimates = estimate(true_classes, model, cases, tilt, level)
    naive = naive_coefficients(model, naive_counts(true_classes, cases))
    return tabulate(true_classes, estimates, naive, terms, "coefficient")


@working("Estimating")
def accuracy_of(self: Result, predictions: Any, *, level: float = LEVEL) -> pd.Series:
    """Estimate how often a classifier predicts the true class.

    If the result has random spot checks, the estimate rests on them, and is valid even if the model
    is wrong. Otherwise it rests on the model. The name of the Series says which, as does
    `attrs["basis"]`.

    Parameters
    ----------
    predictions : column name, Series, mapping or array
        The predicted class of each row of `probabilities`. A Series or a mapping is matched to the
        rows by its index. A missing prediction counts as wrong, with a warning. Without spot
        checks, each row's prediction must come from a classifier that was not trained on that row.
    level : float, default 0.9
        The probability that the interval holds the accuracy on these rows.

    Returns
    -------
    Series
        The `estimate`, its interval from `low` to `high`, and the `naive` accuracy, which takes the
        given labels as true.

    Examples
    --------
    A perfect classifier seems to make mistakes if it is scored against the given labels.

    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(500, epsilon=0.2, distance=6)
    >>> accuracy = bl.UncertainLabels(rows, "label").fit().accuracy_of(truth)
    >>> accuracy[["estimate", "naive"]].round(1).to_dict()
    {'estimate': 1.0, 'naive': 0.8}
    """
    true_classes = self._true_classes()
    variables = Variables.of(true_classes, None)
    predicted = predicted_classes(variables, predictions)

    cases = true_classes.cases()
    accuracy = Accuracy(np.zeros(len(predicted), int), predicted)
    is_modelled = names_column(predictions) and variables.is_modelled(predictions)
    tilt = None
    if not is_modelled and not true_classes.has_seen(predicted):
        tilt = toward_predictions(cases, predicted, true_classes.naive)

    warn_of_model(true_classes)
    estimates = estimate(true_classes, accuracy, cases, tilt, level)
    naive = accuracy.solve(naive_counts(true_classes, cases)).value
    table = tabulate(true_classes, estimates, naive, pd.Index(["right", "wrong"]), "accuracy")
    return table.loc["right"].rename(table.columns.name).rename_axis(None)


def plot_estimates(
    self: Result, estimates: pd.DataFrame | pd.Series | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a forest plot of estimates with their intervals, beside the naive figures.

    Parameters
    ----------
    estimates : DataFrame or Series, optional
        What `prevalence`, `regression` or `accuracy_of` returned, or some rows of that. By default,
        the prevalence of each class.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the plot.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> ax = fit.plot_estimates(fit.regression("x1 ~ label"))
    >>> [tick.get_text() for tick in ax.get_yticklabels()]
    ['Intercept', 'label[T.b]', 'label[T.c]']
    """
    if estimates is None:
        estimates = class_shares(self._true_classes())
    quantity = getattr(estimates, "attrs", {}).get("quantity", "")
    if isinstance(estimates, pd.Series):
        estimates = estimates.to_frame("accuracy" if quantity == "accuracy" else estimates.name).T
    if not isinstance(estimates, pd.DataFrame) or not set(COLUMNS) <= set(estimates.columns):
        raise InputError(
            f"The estimates need the columns {listing(COLUMNS)}. Pass what prevalence(), "
            "regression() or accuracy_of() returned."
        )
    return plots.forest(estimates, quantity, ax)


# What all three have in common


def estimate(
    true_classes: TrueClasses, estimand: Estimand, cases: Cases, tilt: Tilt | None, level: float
) -> Estimates:
    """Estimate something from the spot checks, or if there are none from the model."""
    check_fraction("level", level)
    if true_classes.design is None:
        return imputation.estimate(estimand, cases, tilt, level)
    return design.estimate(estimand, cases, true_classes.design, tilt, level)


def warn_of_model(true_classes: TrueClasses) -> None:
    """Warn if an estimate rests on the model where spot checks could do better."""
    caution = true_classes.caution()
    if caution is not None:
        warn(caution)


def naive_counts(true_classes: TrueClasses, cases: Cases) -> Array:
    """Return the (row, class) counts that take the given labels as true."""
    return cases.weights[:, None] * true_classes.naive


def tabulate(
    true_classes: TrueClasses, estimates: Estimates, naive: Array, index: pd.Index, quantity: str
) -> pd.DataFrame:
    """Lay estimates beside the naive figures, under a heading that says what they rest on."""
    values = [array.ravel() for array in (*estimates, naive)]
    table = pd.DataFrame(dict(zip(COLUMNS, values, strict=True)), index)

    basis = "model" if true_classes.design is None else "spot checks"
    table.attrs = {"basis": basis, "quantity": quantity}
    return table.rename_axis(columns=f"from the {basis}")


# Prevalence


def class_shares(true_classes: TrueClasses, with_intervals: bool = True) -> pd.DataFrame:
    """Tabulate the prevalence of each class in the whole table, with no warning.

    Without intervals, which can cost more than the fit did, `low` and `high` are NaN.
    """
    cases = true_classes.cases()
    shares = Shares(np.zeros(len(cases.weights), int))
    if with_intervals:
        estimates = estimate(true_classes, shares, cases, None, LEVEL)
    else:
        expected = shares.solve(cases.weights[:, None] * cases.probabilities).value
        no_end = np.full_like(expected, np.nan)
        estimates = Estimates(expected, no_end, no_end)

    naive = shares.solve(naive_counts(true_classes, cases)).value
    return tabulate(true_classes, estimates, naive, true_classes.classes.rename("class"), "share")


def group_columns(variables: Variables, by: Any) -> list[Hashable]:
    """Find the columns that `by` names."""
    if by is None:
        return []
    names = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not all(isinstance(name, Hashable) for name in names):
        raise InputError("by= takes names of columns. Pass other values in a frame, as data=.")

    columns = list(dict.fromkeys(variables.find(name, "a group") for name in names))
    label = variables.true_classes.name
    if label in columns and label not in variables.extra.columns:
        raise InputError(
            f"by= names {label!r}, the label itself. The table has a row for each class already. "
            "For the true classes within each given label, see params['true_given_label']."
        )
    return columns


def grouped(variables: Variables, names: list[Hashable]) -> tuple[Array, pd.Index]:
    """Give the index of each row's group, and the names of all pairs of a group and a class."""
    classes = variables.true_classes.classes.rename("class")
    if not names:
        return np.zeros(len(variables.true_classes.table), int), classes

    frame = pd.DataFrame({place: variables.column(name).array for place, name in enumerate(names)})
    groups = frame.groupby(list(frame.columns), dropna=False, observed=True).ngroup().to_numpy()
    _, first_rows = np.unique(groups, return_index=True)

    keys = frame.iloc[first_rows.repeat(len(classes))]
    levels = [*(keys[place] for place in keys), np.tile(classes, len(first_rows))]
    return groups, pd.MultiIndex.from_arrays(levels, names=[*names, "class"])


# Regression


def naive_coefficients(model: Regression, counts: Array) -> Array:
    """Solve a regression on the given labels, or give NaN with a warning if they allow none."""
    try:
        return model.solve(counts).value
    except InputError:
        warn(
            "With the given labels the regression has no finite solution, so the column 'naive' is "
            "empty. The corrected estimates are not affected."
        )
        return np.full(model.predictors.shape[-1], np.nan)


# Accuracy


def predicted_classes(variables: Variables, predictions: Any) -> Array:
    """Read a class for each row. A gap is -1."""
    true_classes = variables.true_classes
    if names_column(predictions):
        column = variables.column(variables.find(predictions, "the predictions"))
    else:
        true_classes.table.require_memory("accuracy_of()", "Fit a sample of the rows.")
        if isinstance(predictions, Mapping):
            predictions = pd.Series(predictions)
        if isinstance(predictions, pd.Series):
            predictions = predictions.rename(0)  # so that it cannot pass for the rows' names
        frame = aligned(predictions, true_classes.table.index, "predictions")
        if frame.shape[1] != 1:
            raise InputError(
                f"predictions has {frame.shape[1]} columns. Give one class for each row, as "
                "idxmax(axis=1) does from probabilities."
            )
        column = frame.iloc[:, 0]

    predicted, unknown = match_levels(column, true_classes.classes)
    if unknown:
        raise InputError(
            f"The predictions {listing(unknown)} are not among the classes "
            f"{listing(true_classes.classes)}. Spell them as the classes are spelled."
        )
    n_gaps = np.count_nonzero(predicted < 0)
    if n_gaps:
        warn(
            f"{n_gaps:,} rows have no prediction, and count as wrong. Give each a class.",
            DataWarning,
        )
    return predicted
