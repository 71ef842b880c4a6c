"""`Fit`, the result of a model's `fit()`: a point estimate with its standard errors."""

from __future__ import annotations

from functools import cached_property, partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, Params, generator, select
from bayeslabels.data.build import require_labels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_count
from bayeslabels.inference import run
from bayeslabels.inference.information import PROBABILITIES, standard_errors
from bayeslabels.inference.objective import Settings
from bayeslabels.progress import working
from bayeslabels.report import check_plots
from bayeslabels.results import checking, estimate, trees
from bayeslabels.results.base import Result
from bayeslabels.results.record import Record
from bayeslabels.results.resampling import error_rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NORMAL_DRAWS = 400  # around a fit: enough to place the ends of a 90% interval
RESAMPLING_TOLERANCE = 1e-6  # of a refit that only has to put rows in classes


class Fit(Result):
    """The maximum of the likelihood, or with `regularize=True` of the posterior.

    A model's `fit` and `bayeslabels.load` make one.

    Parameters
    ----------
    model
        The model that was fitted. With `"auto"` it is the one that was chosen.
    draws : dict of arrays
        Each parameter's estimate, with a first axis of length one.
    log_likelihood : float
        The paper's, with all its constants.
    history : array
        The objective after each accepted step of the winning start. It never falls.
    converged : bool
        Whether the optimiser met its tolerance.
    method : {"em", "map"}
        The paper's own algorithm, or gradient ascent of the PyMC model.
    regularized : bool
        Whether the priors were part of the objective.
    selection : DataFrame, optional
        With `"auto"`, the BIC of each size that was tried.
    quiet : bool
        Do not warn of what is amiss with the fit.

    Attributes
    ----------
    model, log_likelihood, history, converged, method, regularized, selection
        As above.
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
        """The estimates."""
        return estimate.point_estimates(self.record)

    @cached_property
    def n_parameters(self) -> int:
        """The number of parameters that the likelihood depends on."""
        return run.n_parameters(self.model.definition)

    @property
    def bic(self) -> float:
        """-2 log-likelihood + parameters x log(individuals). Lower is better.

        Survey weights are first scaled to sum to their effective sample size.
        """
        return run.bic(self.model.definition, self.log_likelihood)

    @property
    def standard_errors(self) -> xr.Dataset:
        """From the observed information, shaped as `params`.

        NaN marks a probability of 0 or 1, and a value that the data do not identify. In the paper's
        direction, those of `label_given_true` take the labels' counts as fixed.
        """
        return self.record.dataset({name: np.copy(self._sd(name)) for name in self.record.draws})

    @working("Resampling")
    def error_rates(
        self, bootstrap: int = 200, leave_one_out: bool = True, seed: int = 0
    ) -> pd.DataFrame:
        """Estimate how often the rule contradicts a given label, by group and overall.

        Parameters
        ----------
        bootstrap : int
            Samples for Efron's bias-corrected bootstrap, drawn within groups. 0 skips it.
        leave_one_out : bool
            Refit once for each labelled row, with one individual of it left out.
        seed : int
            Seeds the bootstrap.

        Returns
        -------
        DataFrame
            Columns `apparent`, `leave_one_out` and `bootstrap`.
        """
        self.record.table.require_memory("Resampling", "Fit a sample of the rows.")
        table = require_labels(self.record.table)
        n_samples = check_count("bootstrap", bootstrap, 0)

        classify = partial(classify_after_refit, self)
        return error_rates(table, classify, n_samples, leave_one_out, generator(seed))

    def to_arviz(self, *, labels: bool = False, draws: int | None = None) -> xr.DataTree:
        """Give 400 draws from the fit's normal approximation as ArviZ's tree, in one chain.

        Parameters
        ----------
        labels : bool
            Add `true_class`: for each draw, the index of each row's class among the columns of
            `probabilities`.
        draws : int, optional
            How many to keep. By default all, unless `true_class` would then have over 25 million
            entries.

        Returns
        -------
        DataTree
            It has the group `posterior`. For the log-likelihood and the rest, use `sample()`.
        """
        normal_draws = self._draws_around_fit()
        if normal_draws is None:
            raise InputError("This fit has no normal approximation to draw from. Use sample().")
        posterior = self.record.dataset(select(normal_draws, None), *trees.SAMPLE_DIMS)
        posterior = trees.with_given_dim(posterior, "label")
        return trees.one_chain_tree(posterior, self._true_classes(), labels, draws)

    def plot_history(self, ax: Axes | None = None) -> Axes:
        """Draw the objective after each step of the optimiser.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        return check_plots.history(self.history, ax)

    @cached_property
    def _standard_errors(self) -> Params:
        return information_errors(self)

    @cached_property
    def _normal_draws(self) -> Params | None:
        return None if self.record.is_part else normal_draws(self)

    def _draws_around_fit(self) -> Params | None:
        return self._normal_draws

    def _sd(self, name: str) -> Array:
        """Return a parameter's standard error."""
        return self._standard_errors[name]

    def _bounds(self, name: str, level: float) -> Array:
        """Return the two ends of a parameter's interval, along a new first axis."""
        return normal_bounds(self.record, name, self._sd(name), level)

    def _repeat_with(self, model: Any) -> Any:
        """Fit another model in the same way."""
        return model.fit(self.method, self.regularized)

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        from bayeslabels.results.storage import describe

        return describe(self)


def information_errors(fit: Fit) -> Params:
    """Compute each parameter's standard error from the curvature of the objective."""
    record = fit.record
    if "standard_errors" in record.saved:
        return record.saved["standard_errors"]

    # A result of a Dask DataFrame that was loaded from a file has only its sample to go by.
    definition = fit.model.definition
    remote = definition.table.remote
    has_only_sample = remote is not None and remote.frame is None

    objective = run.make_objective(
        definition, "mode" if fit.regularized else "likelihood", local=has_only_sample
    )
    run.allow_for_doubt(definition, objective, record.draws)
    return standard_errors(objective, objective.pack(record.draws)[0])


def normal_draws(fit: Fit) -> Params | None:
    """Draw from the normal approximation of the posterior near a fit.

    There is none if the model has too many parameters or none, or needs code that is gone.
    """
    settings = Settings(NORMAL_DRAWS, chains=1, method="laplace")
    try:
        draws, _ = run.sample(fit.model.definition, settings, near=fit.record.draws)
    except InputError:
        return None
    return draws


def normal_bounds(record: Record, name: str, standard_error: Array, level: float) -> Array:
    """Return a normal interval around an estimate, unless the label factor knows a better one."""
    bounds = record.mixture.labels.interval(name, record.means, standard_error, level)
    if bounds is not None:
        return bounds

    centre = record.means[name]
    half_width = NormalDist().inv_cdf((1 + level) / 2) * standard_error
    bounds = np.stack([centre - half_width, centre + half_width])
    return bounds.clip(0, 1) if name in PROBABILITIES else bounds


def classify_after_refit(fit: Fit, training: Table, rows: Table) -> Array:
    """Classify some rows by the same model, refitted to `training` from the fit's estimates."""
    if training is fit.record.table:
        return fit.record.classify(rows)

    definition = fit.model.definition.replace(training)
    maximum = run.refit(definition, fit.record.draws, fit.regularized, RESAMPLING_TOLERANCE)
    return Record.of(definition, maximum.params).classify(rows)
