"""Discriminant analysis of a result whose classes have means and a covariance.

This is Section 3.2 of Lichtenstein & Schwager, on the numeric features. `UncertainLabels` and
`PartialLabels` both use it. The functions that take `self` are public methods of their results, and
the rest are for their outlines. The linear algebra is in `space.py`.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import central_interval
from bayeslabels.data.new_rows import encode
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_fraction
from bayeslabels.papers.discriminants.collapse import collapse_check
from bayeslabels.papers.discriminants.space import (
    Space,
    discriminant_space,
    pooled_covariance,
    traditional_space,
)
from bayeslabels.priors import number
from bayeslabels.report import plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.style import sample_of
from bayeslabels.results.base import Result, cached_per_result, reviewer_of
from bayeslabels.results.estimate import mean_largest_probability
from bayeslabels.results.large_tables import holds_all_rows, mean_of_rows, row_method
from bayeslabels.results.record import LEVEL
from bayeslabels.results.reviewing import FLAG_THRESHOLD

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PROJECTED_NUMBERS = 2_000_000  # draws x axes x rows that are held at once: 16 MB

SPACE_DIMS = {
    "vectors": ("feature", "axis"),
    "standardised": ("feature", "axis"),
    "eigenvalues": ("axis",),
}
"""The arrays of a `Space` that `discriminants` returns, and their dims."""


def discriminants(self: Result, level: float = LEVEL, traditional: bool = True) -> xr.Dataset:
    """Give the discriminant vectors, the directions that best separate the true classes.

    Parameters
    ----------
    level : float, default 0.9
        The probability that an interval holds the true value. Only a posterior has intervals.
    traditional : bool, default True
        Whether to add the vectors of classical discriminant analysis, which takes the given labels
        as true. A Dask DataFrame gets none.

    Returns
    -------
    Dataset
        It has three variables:

        - `vectors`, by feature and axis, scaled so that each class has unit variance.
        - `standardised`: the vectors times each feature's standard deviation within classes.
        - `eigenvalues`: how well each axis separates the classes.

        The classical ones have the same names with the prefix `traditional_`. A posterior adds the
        ends of the intervals, with the suffixes `_low` and `_high`.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> space = fit.discriminants()
    >>> space[["eigenvalues", "traditional_eigenvalues"]].to_pandas().round(1)
          eigenvalues  traditional_eigenvalues
    axis
    LD1           1.8                      0.8
    LD2           1.6                      0.7
    """
    check_fraction("level", level)
    space = space_of(self)
    classical = None
    if traditional and holds_all_rows(self.record):
        classical = traditional_space(self.record.table)

    variables = {}
    for name, dims in SPACE_DIMS.items():
        draws = getattr(space, name)
        variables[name] = (dims, draws.mean(axis=0))
        if len(draws) > 1:
            low, high = central_interval(draws, level)
            variables[f"{name}_low"] = (dims, low)
            variables[f"{name}_high"] = (dims, high)
        if classical is not None:
            variables[f"traditional_{name}"] = (dims, getattr(classical, name)[0])

    coords = {"feature": self.record.coords["feature"], "axis": axis_names(space)}
    return xr.Dataset(variables, coords)


@row_method
def project(
    self: Result, new: Any = None, level: float = LEVEL, traditional: bool = False
) -> pd.DataFrame:
    """Give the coordinates of the fitted rows, or of new ones, on the discriminant axes.

    The origin is the overall mean. A missing value is replaced by its expected value given the
    row's other features.

    Parameters
    ----------
    new : frame, array or mapping, optional
        The rows to project. By default, the fitted ones.
    level : float, default 0.9
        The probability that an interval holds the true value. Only a posterior has intervals.
    traditional : bool, default False
        Whether to use the axes of classical discriminant analysis, which takes the given labels as
        true.

    Returns
    -------
    DataFrame
        A column for each axis: `LD1`, `LD2` and so on. A posterior adds the ends of the intervals,
        in columns with the suffixes `_low` and `_high`.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
    >>> birds = birds.dropna()
    >>> fit = bl.UncertainLabels(birds, "species").fit()
    >>> fit.project().groupby(birds["species"]).mean().round(1)
               LD1  LD2
    species
    Adelie    -1.9 -0.7
    Chinstrap -0.2  2.4
    Gentoo     2.4 -0.5
    """
    check_fraction("level", level)
    fitted = self.record.table
    if traditional and not holds_all_rows(self.record):
        raise InputError(
            "The result of a Dask DataFrame has no traditional axes. Fit with noise='none' to get "
            "them."
        )

    space = traditional_space(fitted) if traditional else space_of(self)
    table = fitted if new is None else encode(fitted, new)
    return coordinates(space, table, level)


def classification_error(self: Result, new: Any = None) -> float:
    """Estimate how often the model's predictions are wrong, without knowing the true classes.

    The estimate is one minus the mean probability of each row's most probable class.

    Parameters
    ----------
    new : frame, array or mapping, optional
        New rows, whose labels are ignored. This gives Lichtenstein & Schwager's E0. By default the
        fitted rows are used with their labels. That gives their equation (6), which tends to be too
        low.

    Returns
    -------
    float
        The expected fraction of the rows that are put in a wrong class.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> new, new_truth = bl.datasets.simulate_uncertain_labels(1000, seed=1)
    >>> round(fit.classification_error(new), 1)
    0.1
    >>> round(float((fit.predict(new) != new_truth).mean()), 1)  # the actual error
    0.1
    """
    if new is None:
        return 1 - mean_largest_probability(self)
    return 1 - mean_of_rows(self.predict_proba(new).max(axis=1))


def plot_discriminants(self: Result, ax: Axes | None = None) -> Axes:
    """Draw the rows on the discriminant axes, marked by their given label.

    Flagged rows have a ring around them.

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
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> ax = fit.plot_discriminants()
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('first discriminant', 'second discriminant')
    """
    table = self.record.table
    rows = sample_of(np.arange(len(table)))
    points = space_of(self).project(table.values(rows)).mean(axis=0).T
    flagged = reviewer_of(self).p_wrong()[rows] > FLAG_THRESHOLD
    return plots.discriminants(points, table.labels[rows], table.classes, flagged, ax)


@cached_per_result
def space_of(result: Result) -> Space:
    """Compute the discriminant space of each of the draws that row results use."""
    record = result.record
    if not record.mixture.density.is_normal:
        raise InputError(
            "Discriminant vectors need class means of numeric features. Use "
            "density='gaussian' or 'student' on a table that has some."
        )

    draws = record.terms.draws
    within = pooled_covariance(draws, record.dims["covariance"])

    # A Student `covariance` is its scale matrix. The covariance itself exists above 2 df.
    df = np.mean(draws.get("tail_df", number(record.priors, "tail_df")))
    if record.options["density"] == "student" and df > 2:
        within = within * df / (df - 2)

    return discriminant_space(draws["means"], within, draws["proportions"])


def axis_names(space: Space) -> list[str]:
    """Name the discriminant axes."""
    return [f"LD{axis + 1}" for axis in range(space.eigenvalues.shape[1])]


def coordinates(space: Space, table: Table, level: float) -> pd.DataFrame:
    """Tabulate the rows' mean coordinates in a space, with intervals if it has several draws."""
    has_draws = len(space.eigenvalues) > 1
    chunk_size = max(1, MAX_PROJECTED_NUMBERS // space.eigenvalues.size)

    chunks = []
    for start in range(0, len(table), chunk_size):
        draws = space.project(table.values(slice(start, start + chunk_size)))
        statistics = [draws.mean(axis=0)]
        if has_draws:
            statistics.extend(central_interval(draws, level))
        chunks.append(np.concatenate(statistics).T)

    suffixes = ["", "_low", "_high"] if has_draws else [""]
    columns = [f"{name}{suffix}" for suffix in suffixes for name in axis_names(space)]
    return pd.DataFrame(np.concatenate(chunks), table.index, columns)


@cached_per_result
def collapse_checks(result: Result) -> list[Check]:
    """Check that the classes are not merely the values of one feature."""
    if result.record.mixture.density.conditional:
        return []  # a regression's classes are meant to follow from the features
    return [collapse_check(result.record)]


def collapse_warnings(result: Result) -> list[str]:
    """Say if the classes have collapsed onto one feature."""
    failed = [check for check in collapse_checks(result) if check.status != "pass"]
    return [f"{check.finding} {check.advice}" for check in failed]


def space_sections(result: Result) -> list[Section]:
    """Show the rows in the discriminant space, if the model has one."""
    if not result.record.mixture.density.is_normal:
        return []
    text = "The rows along the directions that best separate the true classes, by given label."
    return [Section("Discriminant space", text, drawings=[partial(plot_discriminants, result)])]
