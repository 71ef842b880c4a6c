"""`Fit`, the result of a model's `fit()`: a point estimate with its standard errors."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, Params, generator, select
from bayeslabels.data.build import require_labels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_count
from bayeslabels.inference import run
from bayeslabels.progress import working
from bayeslabels.report import check_plots
from bayeslabels.results import checking, estimate, trees
from bayeslabels.results.base import Result
from bayeslabels.results.fit_uncertainty import (
    bounds_around,
    information_errors,
    is_far_from_normal,
    normal_bounds,
    normal_draws,
    short_chain,
)
from bayeslabels.results.record import Record
from bayeslabels.results.resampling import error_rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESAMPLING_TOLERANCE = 1e-6  # of a refit that only has to put rows in classes


class Fit(Result):
    """A point estimate of a model's parameters, and everything that follows from it.

    It is the maximum of the likelihood, or with `regularize=True` the mode of the posterior. Get
    one from a model's `fit` or from `bayeslabels.load`. There is no need to call the constructor.

    Parameters
    ----------
    model : object
        The model that was fitted. If an option was `"auto"`, this is the model that was chosen.
    draws : dict of arrays
        Each parameter's estimate, with a first axis of length one.
    log_likelihood : float
        The log-likelihood as the model's paper defines it, with all its constants.
    history : array
        The objective after each accepted step from the best starting point. It never falls.
    converged : bool
        Whether the optimiser met its tolerance.
    method : {"em", "map"}
        How the maximum was found: by the paper's own algorithm, or by gradient ascent of the PyMC
        model.
    regularized : bool
        Whether the priors were part of the objective.
    selection : DataFrame, optional
        If an option was `"auto"`, the BIC of each model that was tried.
    quiet : bool, default True
        Whether to hold back the warnings about problems with the fit.

    Attributes
    ----------
    model : object
        The model that was fitted.
    log_likelihood : float
        The log-likelihood at the estimates.
    history : array
        The objective after each step of the optimiser.
    converged : bool
        Whether the optimiser met its tolerance.
    method : {"em", "map"}
        How the maximum was found.
    regularized : bool
        Whether the priors were part of the objective.
    selection : DataFrame or None
        If an option was `"auto"`, the BIC of each model that was tried.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> fit.converged
    True
    >>> round(float(fit.params["epsilon"]), 1)  # the error rate
    0.1
    """

    record: Record
    _outline = checking.OUTLINE

    def __init__(
        self,
        model: Any,
        draws: Params,
        *,
        log_likelihood: float,
        history: Array,
        converged: bool,
        method: str,
        regularized: bool,
        selection: pd.DataFrame | None = None,
        quiet: bool = True,
    ) -> None:
        self.model = model
        self.record = Record.of(model.definition, draws)
        self.log_likelihood = log_likelihood
        self.history = history
        self.converged = converged
        self.method = method
        self.regularized = regularized
        self.selection = selection

        if not quiet:
            checking.issue_warnings(self)

    interval = estimate.interval
    summary = estimate.summary
    plot_predictive = estimate.plot_predictive

    @property
    def params(self) -> xr.Dataset:
        """The estimates of the model's parameters, as an xarray Dataset."""
        return estimate.point_estimates(self.record)

    @cached_property
    def n_parameters(self) -> int:
        """The number of parameters that the likelihood depends on."""
        return run.n_parameters(self.model.definition)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, by which a lower value marks a better model.

        It is `-2 * log_likelihood + n_parameters * log(n)`, for a table of n individuals. Survey
        weights are first scaled to sum to their effective sample size.
        """
        return run.bic(self.model.definition, self.log_likelihood)

    @property
    def standard_errors(self) -> xr.Dataset:
        """The standard error of each estimate, as an xarray Dataset in the shape of `params`.

        They come from the observed information. NaN marks a probability of 0 or 1, or a value that
        the data do not identify. With `direction="true_given_label"`, the standard errors of
        `label_given_true` take the number of rows with each label as fixed.
        """
        return self.record.dataset({name: np.copy(self._sd(name)) for name in self.record.draws})

    @working("Resampling")
    def error_rates(
        self, bootstrap: int = 200, leave_one_out: bool = True, seed: int = 0
    ) -> pd.DataFrame:
        """Estimate how often the fitted classification rule disagrees with a given label.

        This is the error of the classifier, and not the rate of wrong labels.

        Parameters
        ----------
        bootstrap : int, default 200
            The number of samples for Efron's bias-corrected bootstrap, which resamples the rows of
            each label separately. 0 skips it.
        leave_one_out : bool, default True
            Whether to refit once for each labelled row, with one individual of that row left out.
        seed : int, default 0
            Seeds the bootstrap.

        Returns
        -------
        DataFrame
            A row for each label, and one for all rows. `apparent` is the error on the fitted rows,
            which tends to be too low. `leave_one_out` and `bootstrap` correct for that.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> fit = bl.UncertainLabels(bl.datasets.hand(), "group", noise="none").fit()
        >>> fit.error_rates(bootstrap=0).round(2)
                 apparent  leave_one_out
        1            0.21           0.25
        2            0.33           0.43
        overall      0.27           0.33
        """
        self.record.table.require_memory("Resampling", "Fit a sample of the rows.")
        table = require_labels(self.record.table)
        n_samples = check_count("bootstrap", bootstrap, 0)

        classify = partial(classify_after_refit, self)
        return error_rates(table, classify, n_samples, leave_one_out, generator(seed))

    def to_arviz(self, *, labels: bool = False, draws: int | None = None) -> xr.DataTree:
        """Give 400 draws from the fit's normal approximation, as one chain for ArviZ.

        Parameters
        ----------
        labels : bool, default False
            Whether to add the variable `true_class`, which has a class for each draw and row. A
            class is coded as its position among the columns of `probabilities`.
        draws : int, optional
            How many draws to keep. By default all are kept, unless `true_class` would then have
            over 25 million entries.

        Returns
        -------
        DataTree
            A tree with the one group `posterior`. For the log-likelihood and the other groups, use
            the model's `sample()`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> fit = bl.UncertainLabels(rows, "label").fit()
        >>> tree = fit.to_arviz(labels=True)
        >>> dict(tree["posterior"]["true_class"].sizes)
        {'chain': 1, 'draw': 400, 'row': 300}
        """
        normal_draws = self._draws_around_fit()
        if normal_draws is None:
            raise InputError("This fit has no normal approximation to draw from. Use sample().")
        posterior = self.record.dataset(select(normal_draws, None), *trees.SAMPLE_DIMS)
        posterior = trees.with_given_dim(posterior, "label")
        return trees.one_chain_tree(posterior, self._true_classes(), labels, draws)

    def plot_history(self, ax: Axes | None = None) -> Axes:
        """Draw how far the objective was from its final value after each step of the optimiser.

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
        >>> ax = fit.plot_history()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('step', 'objective still to gain')
        """
        return check_plots.history(self.history, ax)

    @cached_property
    def _standard_errors(self) -> Params:
        return information_errors(self)

    @cached_property
    def _normal_draws(self) -> Params | None:
        return None if self.record.is_part else normal_draws(self)

    @cached_property
    def _short_chain(self) -> Params | None:
        return short_chain(self) if is_far_from_normal(self) else None

    def _draws_around_fit(self) -> Params | None:
        return self._normal_draws

    def _sd(self, name: str) -> Array:
        """Return a parameter's standard error."""
        return self._standard_errors[name]

    def _bounds(self, name: str, level: float) -> Array:
        """Return the two ends of a parameter's interval, along a new first axis."""
        if self._short_chain is None:
            return normal_bounds(self.record, name, self._sd(name), level)
        return bounds_around(self.record.means[name], self._short_chain[name], level)

    def _repeat_with(self, model: Any) -> Any:
        """Fit another model in the same way."""
        return model.fit(self.method, self.regularized)

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        from bayeslabels.results.storage import describe

        return describe(self)


def classify_after_refit(fit: Fit, training: Table, rows: Table) -> Array:
    """Classify some rows by the same model, refitted to `training` from the fit's estimates."""
    if training is fit.record.table:
        return fit.record.classify(rows)

    definition = fit.model.definition.replace(training)
    maximum = run.refit(definition, fit.record.draws, fit.regularized, RESAMPLING_TOLERANCE)
    return Record.of(definition, maximum.params).classify(rows)
