"""What a result says of the effects of `covariates` on the classes.

`PartialLabels`, `LatentClasses` and `Annotators` all use these. The functions that take `self` are
public methods of their results, and the rest are for their outlines.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeslabels.arrays import evenly_spaced, select
from bayeslabels.data.covariates import strata
from bayeslabels.errors import InputError, listing
from bayeslabels.report import plots
from bayeslabels.report.page import Section
from bayeslabels.results.base import Result
from bayeslabels.results.estimate import Estimate, interval_table, uses_priors
from bayeslabels.results.record import LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SHOWN_RATIOS = 30  # in the report's table, which must stay readable
MAX_PROPORTION_DRAWS = 50  # each costs a pass over the rows, and only their mean is wanted
MAX_LOG_ODDS = 700  # a little more would overflow exp
MAX_EMPTY_PROPORTION = 1e-3  # a class with no more at some level of a covariate is absent there
MAX_FINITE_INTERVAL_RATIO = 1e6  # of an interval's two ends; no finite maximum gives more


def odds_ratios(self: Estimate, level: float = LEVEL) -> pd.DataFrame:
    """Tabulate the effect of each covariate on the odds of each class.

    An odds ratio is the factor by which one more unit of a covariate multiplies the odds of a class
    against the first class. The model must have covariates.

    Parameters
    ----------
    level : float, default 0.9
        The probability that an interval holds the true odds ratio.

    Returns
    -------
    DataFrame
        A row for each `class` and `term`, with the `odds_ratio` and its interval from `low` to
        `high`. With `sampling="separate"`, the term "labelled sample" says how the odds among the
        labelled rows differ from those among the others.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=100, unlabelled=900)
    >>> rows["exposed"] = bl.datasets.flip_labels(truth == "b", 0.25)  # 75% of b, 25% of a
    >>> fit = bl.PartialLabels(rows, "label", sampling="mixture", covariates="exposed").fit()
    >>> fit.odds_ratios().round()  # the true odds ratio is 9
                        odds_ratio  low  high
    class term
    b     exposed=True         9.0  7.0  11.0
    """
    if not has_covariates(self):
        raise InputError(
            "Odds ratios need covariates, and two classes or more. Name some covariates."
        )

    log_odds = interval_table(self, "coefficients", level)
    log_odds = log_odds.drop("intercept", level="term")
    log_odds = log_odds.drop(self.record.classes[0], level="class")

    ratios = log_odds.clip(upper=MAX_LOG_ODDS).apply(np.exp)
    return ratios.rename(columns={"estimate": "odds_ratio"})


def class_shares(self: Estimate) -> pd.DataFrame:
    """Tabulate the proportion of each class at each level of each covariate.

    Returns
    -------
    DataFrame
        A row for each `column` and `level`, and a column for each class. A numeric covariate is cut
        into fifths.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=100, unlabelled=900)
    >>> rows["exposed"] = bl.datasets.flip_labels(truth == "b", 0.25)  # 75% of b, 25% of a
    >>> fit = bl.PartialLabels(rows, "label", sampling="mixture", covariates="exposed").fit()
    >>> fit.class_shares().round(2)
                      a     b
    column  level
    exposed False  0.73  0.27
            True   0.24  0.76
    """
    if not has_covariates(self):
        raise InputError(
            "This model has no covariates. Its class proportions are in params['proportions']."
        )

    record = self.record
    table = record.fitted_table
    draws = select(record.draws, evenly_spaced(record.count, MAX_PROPORTION_DRAWS))
    weights = record.engine.log_terms(draws).on(table.without_labels()).prior_weights()
    by_row = (weights / weights.sum(axis=2, keepdims=True)).mean(axis=0)

    codes_by_column, levels_by_column = strata(table.side_tables["covariates"])
    means = {}
    for codes, (column, levels) in zip(codes_by_column, levels_by_column.items(), strict=True):
        for code, level in enumerate(levels):
            is_member = codes == code
            row_weights = table.weights[is_member] + 1e-12  # they may all be zero
            means[column, level] = np.average(by_row[is_member], axis=0, weights=row_weights)
    return pd.DataFrame(means, record.classes).T.rename_axis(["column", "level"])


def plot_odds_ratios(self: Estimate, ax: Axes | None = None) -> Axes:
    """Draw the odds ratios of the covariates, with their 90% intervals.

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
    >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=100, unlabelled=900)
    >>> rows["exposed"] = bl.datasets.flip_labels(truth == "b", 0.25)  # 75% of b, 25% of a
    >>> fit = bl.PartialLabels(rows, "label", sampling="mixture", covariates="exposed").fit()
    >>> ax = fit.plot_odds_ratios()
    >>> ax.get_xlabel()
    'odds ratio against a'
    """
    table = odds_ratios(self)
    if table["low"].notna().any():
        table = table.dropna()  # a ratio without an interval may be infinite

    table.index = pd.Index([f"{term}: {name}" for name, term in table.index])
    return plots.intervals(table, f"odds ratio against {self.record.classes[0]}", ax, ratios=True)


def has_covariates(result: Result) -> bool:
    """Tell whether the classes' proportions depend on covariates."""
    return "coefficients" in result.record.mixture.labels.dims


def inapplicable_methods(self: Result) -> tuple[str, ...]:
    """Name the methods above that a result has no use for."""
    return () if has_covariates(self) else ("odds_ratios", "plot_odds_ratios", "class_shares")


def empty_cell_warnings(result: Estimate) -> list[str]:
    """Name the odds ratios that a level without rows of some class sends to zero or infinity."""
    if not has_covariates(result) or uses_priors(result) or not result.record.table.side_tables:
        return []
    if class_shares(result).min(axis=None) > MAX_EMPTY_PROPORTION:
        return []

    ratios = odds_ratios(result)
    is_finite = ratios["high"] < MAX_FINITE_INTERVAL_RATIO * ratios["low"]
    if is_finite.all():
        return []

    terms = ratios.index[~is_finite].unique("term")
    return [
        f"The odds ratios of {listing(terms)} are zero or infinite, since "
        "some class has no rows at a level, or beyond some value. Use regularize=True or sample()."
    ]


def odds_ratio_sections(result: Estimate) -> list[Section]:
    """Show the odds ratios, if there are covariates."""
    if not has_covariates(result):
        return []

    text = (
        "How one unit of each covariate multiplies the odds of a class against the class "
        f"{result.record.classes[0]}, with 90% intervals."
    )
    table = odds_ratios(result).reset_index()[:MAX_SHOWN_RATIOS]
    return [Section("Covariates", text, table, [partial(plot_odds_ratios, result)])]
