"""A model's parameters with their uncertainty, as a fit and a posterior both give them.

A fit is treated as a posterior with one draw. The functions that take `self` are public methods of
both `Fit` and `Posterior`, each of which says in its own way how uncertain a parameter is.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import central_interval
from bayeslabels.errors import InputError, check_fraction, suggestion
from bayeslabels.report import check_plots
from bayeslabels.results.base import Result, counts_of
from bayeslabels.results.record import LEVEL, Record
from bayeslabels.results.wording import percent, percent_with_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import TypeIs

    from bayeslabels.results.fit import Fit
    from bayeslabels.results.posterior import Posterior

type Estimate = Fit | Posterior
"""The result of one model, as opposed to an audit."""

POSTERIOR_METHODS = ("nuts", "laplace", "mcmc")  # every value of `Posterior.method`
NOT_SUMMARISED = ("true_given_label", "label_given_true", "typical_noise")  # matrices, best drawn


def is_posterior(result: Estimate) -> TypeIs[Posterior]:
    """Tell a posterior from a fit."""
    return result.method in POSTERIOR_METHODS


def uses_priors(result: Estimate) -> bool:
    """Tell whether the priors shaped the estimates."""
    return is_posterior(result) or result.regularized


def point_estimates(record: Record) -> xr.Dataset:
    """Return a labelled copy of the estimates, or of the posterior means."""
    return record.dataset({name: np.copy(values) for name, values in record.means.items()})


def interval(self: Estimate, name: str, level: float = LEVEL) -> xr.DataArray:
    """Give the interval of a parameter.

    A posterior gives its equal-tailed interval. A fit gives a normal approximation. Where that is
    poor, as for error rates by group, a fit of a small table gives the interval of a short chain.

    Parameters
    ----------
    name : str
        The parameter: one of the variables of `params`.
    level : float, default 0.9
        The probability that the interval holds the parameter.

    Returns
    -------
    DataArray
        The first dim, `bound`, has the entries `low` and `high`. Any other dims are those of the
        parameter.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> fit.interval("epsilon").to_series().round(2).to_dict()  # the true error rate is 0.1
    {'low': 0.08, 'high': 0.15}
    """
    check_fraction("level", level)
    record = self.record
    if name not in record.draws:
        raise InputError(f"There is no parameter {name!r}. {suggestion(name, record.draws)}")

    bounds = record.dataset({name: self._bounds(name, level)}, "bound")[name]
    return bounds.assign_coords(bound=["low", "high"])


def summary(self: Estimate) -> pd.DataFrame:
    """Tabulate the estimates of the parameters, with their uncertainty.

    Returns
    -------
    DataFrame
        A row for each entry of each parameter. It has the `estimate`, its standard error or
        posterior standard deviation `sd`, and its 90% interval from `low` to `high`.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> fit.summary().loc[["epsilon", "means[a, x1]"]].round(2)
                  estimate    sd   low  high
    epsilon           0.11  0.02  0.08  0.15
    means[a, x1]      1.69  0.12  1.50  1.88
    """
    record = self.record
    tables = []
    for name in record.draws:
        if name in NOT_SUMMARISED:
            continue

        sd = self._sd(name)
        low, high = self._bounds(name, LEVEL)
        columns = np.reshape([record.means[name], sd, low, high], (4, -1))
        table = pd.DataFrame(
            columns.T, entry_names(record, name), ["estimate", "sd", "low", "high"]
        )
        if name == "item_probabilities":
            table = table[table["estimate"] > 0]  # drop the levels that an item does not have
        tables.append(table)
    return pd.concat(tables)


def plot_predictive(self: Estimate, ax: Axes | None = None) -> Axes:
    """Draw the statistics in which the table differs most from simulations of the model.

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
    >>> ax = fit.plot_predictive()
    >>> ax.get_xlabel()
    'standard deviations from simulated'
    """
    return check_plots.predictive(self.record.discrepancies, ax)


def entry_names(record: Record, name: str) -> list[str]:
    """Name each entry of a parameter, as in `means[a, x1]`."""
    dims = record.dims[name]
    if not dims:
        return [name]

    entries = pd.MultiIndex.from_product([record.coords[dim] for dim in dims])
    return [f"{name}[{', '.join(map(str, entry))}]" for entry in entries]


def interval_table(result: Estimate, name: str, level: float) -> pd.DataFrame:
    """Tabulate the `estimate`, `low` and `high` of each entry of a parameter."""
    low, high = result.interval(name, level)
    return pd.DataFrame(
        {
            "estimate": result.params[name].to_series(),
            "low": low.to_series(),
            "high": high.to_series(),
        }
    )


def describe_probability(record: Record, name: str, index: int | tuple[()] = ()) -> str:
    """Write a parameter, or one entry of it, as a percentage. Draws add an interval."""
    mean = float(record.means[name][index])
    draws = record.draws[name]
    if len(draws) == 1:
        return percent(mean)
    return percent_with_interval(mean, central_interval(draws, LEVEL).T[index])


def mean_largest_probability(result: Result) -> float:
    """Return the probability of a row's most probable class, averaged over all rows."""
    return float(counts_of(result)["sureness"] / result.record.table.total)
