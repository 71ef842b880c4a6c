"""What a result about wrong labels says and draws: the error rate and the noise matrices.

`UncertainLabels`, the audit and a user's mixture with labels all use these. The functions that take
`self` are public methods of their results, and the rest are for their outlines.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice
from bayeslabels.report import checks, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.style import sample_of
from bayeslabels.results.base import Result, counts_of
from bayeslabels.results.estimate import Estimate, interval_table
from bayeslabels.results.record import LEVEL
from bayeslabels.results.wording import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SHOWN_GROUPS = 30  # in a plot or a table of the report, so that their names can be read
ASSUMED_FLIP_RATE = 0.1  # in the check of overlap: a rate that an audit should be able to find

MATRIX_AXES = {
    "true_given_label": ("true class", "given label"),
    "label_given_true": ("given label", "true class"),
}
"""What the columns and the rows of each noise matrix are."""

GROUP_METHODS = ("noise_rates", "plot_noise_rates")  # the methods that need `noise_by`
NO_GROUPS = "This result has one rate for all rows. Name a column as noise_by."


def plot_noise_matrix(self: Result, name: str = "true_given_label", ax: Axes | None = None) -> Axes:
    """Draw a noise matrix, which relates the given labels to the true classes.

    Parameters
    ----------
    name : {"true_given_label", "label_given_true"}, default "true_given_label"
        Which matrix to draw. "true_given_label" shows the true classes of the rows with each given
        label. "label_given_true" shows the given labels of the rows of each true class. Each row of
        either matrix sums to one.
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
    >>> ax = fit.plot_noise_matrix()
    >>> ax.get_ylabel(), ax.get_xlabel()
    ('given label', 'true class')
    """
    check_choice("name", name, MATRIX_AXES)
    return plots.noise_matrix(self.params[name].to_pandas(), *MATRIX_AXES[name], ax)


def noise_rates(self: Estimate, level: float = LEVEL) -> pd.DataFrame:
    """Tabulate the error rate in each group of the `noise_by` columns.

    Parameters
    ----------
    level : float, default 0.9
        The probability that an interval holds the true error rate.

    Returns
    -------
    DataFrame
        A row for each `column` and `level`. A numeric column is cut into fifths. `labels` counts
        the labels that could be wrong, and `error_rate` has its interval from `low` to `high`.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(400, epsilon=0.05, distance=5)
    >>> rows["clerk"] = ["Ann"] * 200 + ["Bob"] * 200
    >>> rows.loc[200:, "label"] = bl.datasets.flip_labels(truth[200:], 0.3)  # Bob's labels
    >>> fit = bl.UncertainLabels(rows, "label", noise_by="clerk").fit()
    >>> fit.noise_rates()[["labels", "error_rate"]].round(2)
                  labels  error_rate
    column level
    clerk  Ann     200.0        0.06
           Bob     200.0        0.29
    """
    if not has_groups(self):
        raise InputError(NO_GROUPS)

    label_factor: Any = self.record.mixture.labels
    table = interval_table(self, "stratum_error_rate", level)
    table.insert(0, "labels", label_factor.sizes)
    table.index = strata_of(self)
    return table.rename(columns={"estimate": "error_rate"})


def plot_noise_rates(self: Any, ax: Axes | None = None) -> Axes:
    """Draw the error rate in each group of the `noise_by` columns, with 90% intervals.

    If there are more than 30 groups, it shows those with the highest error rates.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the plot.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(400, epsilon=0.05, distance=5)
    >>> rows["clerk"] = ["Ann"] * 200 + ["Bob"] * 200
    >>> rows.loc[200:, "label"] = bl.datasets.flip_labels(truth[200:], 0.3)  # Bob's labels
    >>> ax = bl.UncertainLabels(rows, "label", noise_by="clerk").fit().plot_noise_rates()
    >>> [tick.get_text() for tick in ax.get_yticklabels()]
    ['clerk = Ann', 'clerk = Bob']
    """
    rates = self.noise_rates()
    if len(rates) > MAX_SHOWN_GROUPS:
        rates = rates.nlargest(MAX_SHOWN_GROUPS, "error_rate")

    names = [f"{column} = {level}" for column, level in rates.index]
    return plots.intervals(rates.drop(columns="labels").set_axis(names), "error rate", ax)


def has_groups(result: Result) -> bool:
    """Tell whether a fit or a posterior has an error rate for each group of `noise_by`."""
    return bool(result.record.mixture.labels.by_row)


def inapplicable_methods(self: Result) -> tuple[str, ...]:
    """Name the methods above that a fit or a posterior has no use for."""
    return () if has_groups(self) else GROUP_METHODS


def wrong_label_findings(result: Result) -> list[str]:
    """State how many labels are expected to be wrong, and how many are flagged."""
    counts = counts_of(result)
    n_labels = result.record.table.class_totals.sum()

    n_flagged = int(counts["flagged"])
    if n_flagged == 0:
        subject = "No row is"
    elif n_flagged == 1:
        subject = "1 row is"
    else:
        subject = f"{n_flagged:,} rows are"

    return [
        f"Expected wrong labels: {counts['expected']:,.0f} of {n_labels:,.0f}. {subject} flagged "
        "as more likely wrong than right."
    ]


def group_findings(result: Estimate) -> list[str]:
    """Say in which groups of `noise_by`, if it was given, the errors are least and most common."""
    if not has_groups(result):
        return []
    return describe_groups(pd.Series(result.record.means["stratum_error_rate"], strata_of(result)))


def describe_groups(error_rates: pd.Series) -> list[str]:
    """Name the lowest and the highest of some error rates, which are by `column` and `level`."""
    findings = []
    for column, rates in error_rates.groupby(level="column", sort=False):
        lowest = describe_group(rates, rates.argmin())
        highest = describe_group(rates, rates.argmax())
        findings.append(f"By {column}, the error rate runs from {lowest} to {highest}.")
    return findings


def strata_of(result: Estimate) -> pd.MultiIndex:
    """Name each group of a fit or a posterior by its `column` and `level`."""
    label_factor: Any = result.record.mixture.labels
    return pd.MultiIndex.from_tuples(label_factor.strata, names=["column", "level"])


def describe_group(rates: pd.Series, position: int) -> str:
    """Write one group's error rate, and the group's name."""
    _, level = rates.index[position]
    return f"{percent(rates.iloc[position])} ({level})"


def group_sections(result: Any, applies: Callable[[Any], bool] = has_groups) -> list[Section]:
    """Show the groups with the highest error rates, if `applies(result)`."""
    if not applies(result):
        return []

    text = "The error rates, with 90% intervals."
    worst = result.noise_rates().reset_index().nlargest(MAX_SHOWN_GROUPS, "error_rate")
    return [Section("Where the errors are", text, worst, [result.plot_noise_rates])]


def matrix_sections(result: Any) -> list[Section]:
    """Show the noise matrix in both directions."""
    text = "First, what the rows with each label truly are. Second, how each class gets labelled."
    drawings = [partial(result.plot_noise_matrix, name) for name in MATRIX_AXES]
    return [Section("Noise matrix", text, drawings=drawings)]


def overlap_check(table: Table, from_features: Callable[[Array], Array]) -> Check:
    """Find how many labels, if flipped at random, the features would fail to expose.

    `from_features` gives the (row, class) probabilities of the rows at some positions, without a
    look at their labels.
    """
    rows = sample_of(np.flatnonzero(table.weights > 0))
    probabilities = from_features(rows)
    n_others = probabilities.shape[1] - 1

    # A row that was given class j would be flagged if a flip explains that better than the truth.
    p_if_right = (1 - ASSUMED_FLIP_RATE) * probabilities
    p_if_flipped = ASSUMED_FLIP_RATE / n_others * (1 - probabilities)
    would_flag = p_if_right < p_if_flipped

    # For a row that is truly of class j, this is the fraction of its flips that would be flagged.
    caught = (would_flag.sum(axis=1, keepdims=True) - would_flag) / n_others

    # Classes count equally, or a large one would hide that a small one is never recognised.
    members = probabilities * table.weights[rows, None] + 1e-300
    caught_by_class = np.average(caught, axis=0, weights=members)
    return checks.overlap(1 - float(caught_by_class.mean()), ASSUMED_FLIP_RATE)
