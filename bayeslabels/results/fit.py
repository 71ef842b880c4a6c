"""A point estimate."""

from __future__ import annotations

from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, Params, generator
from bayeslabels.data.build import require_labels
from bayeslabels.data.table import Table
from bayeslabels.errors import check_count
from bayeslabels.inference import run
from bayeslabels.inference.information import PROBABILITIES, standard_errors
from bayeslabels.progress import working
from bayeslabels.report import check_plots, checks
from bayeslabels.report.checks import Check
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.record import Record
from bayeslabels.results.resampling import error_rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Estimate):
    """The maximum of the likelihood, or with `regularize=True` of the posterior.

    Attributes
    ----------
    log_likelihood : float
        The paper's, with all its constants.
    converged : bool
    history : array
        The objective after each accepted step of the winning start. It never falls.
    method : {"em", "map"}
    regularized : bool
    """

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
        self.log_likelihood, self.history, self.converged = log_likelihood, history, converged
        self.method, self.regularized = method, regularized
        super().__init__(model, Record.of(model.definition, draws), selection, quiet)

    @property
    def n_parameters(self) -> int:
        """The number of parameters that the likelihood depends on."""
        return run.n_parameters(self.model.definition)

    @property
    def bic(self) -> float:
        """-2 log-likelihood + parameters x log(individuals). Lower is better.

        Survey weights are first scaled to sum to their effective sample size.
        """
        return run.bic(self.model.definition, self.log_likelihood)

    @cached_property
    def _errors(self) -> Params:
        if "standard_errors" in self.record.saved:
            return self.record.saved["standard_errors"]
        definition, draws = self.model.definition, self.record.draws
        loaded = definition.table.remote is not None and definition.table.remote.frame is None
        objective = run.make_objective(
            definition, "mode" if self.regularized else "likelihood", local=loaded
        )
        run.allow_for_doubt(definition, objective, draws)
        return standard_errors(objective, objective.pack(draws)[0])

    @property
    def standard_errors(self) -> xr.Dataset:
        """From the observed information, shaped as `params`.

        NaN marks a probability of 0 or 1, and a value that the data do not identify. In the paper's
        direction, those of `label_given_true` take the labels' counts as fixed.
        """
        return self.record.dataset(
            {name: np.copy(self._spread(name)) for name in self.record.draws}
        )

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

        Returns
        -------
        DataFrame
            Columns `apparent`, `leave_one_out` and `bootstrap`.
        """

        def classify(training: Table, rows: Table) -> Array:
            if training is self._table:
                return self.record.classify(rows)
            again = self.model.definition.replace(training)
            params = run.refit(again, self.record.draws, self.regularized, 1e-6).params
            return Record.of(again, params).classify(rows)

        self._table.require_memory("Resampling", "Fit a sample of the rows.")
        table, samples = require_labels(self._table), check_count("bootstrap", bootstrap, 0)
        return error_rates(table, classify, samples, leave_one_out, generator(seed))

    @property
    def _has_priors(self) -> bool:
        return self.regularized

    def _again(self, model: Any) -> Fit:
        return model.fit(self.method, self.regularized)

    def _spread(self, name: str) -> Array:
        return self._errors[name]

    def _bounds(self, name: str, level: float) -> Array:
        estimate = self.record.means[name]
        error = self._spread(name)
        bounds = self.record.mixture.labels.interval(name, self.record.means, error, level)
        if bounds is not None:
            return bounds
        reach = NormalDist().inv_cdf((1 + level) / 2) * error
        bounds = np.stack([estimate - reach, estimate + reach])
        return bounds.clip(0, 1) if name in PROBABILITIES else bounds

    def _method(self) -> str:
        name = (
            "MAP"
            if self.method == "map"
            else run.algorithm(self.model.definition, self.regularized)
        )
        return name + (", regularised" if self.regularized else "")

    def _problems(self) -> list[str]:
        stalled = (
            "The fit did not converge, as when the data cannot tell the classes apart or a "
            "coefficient runs to infinity. Use regularize=True, or a simpler model."
        )
        return [stalled] * (not self.converged)

    def plot_history(self, ax: Axes | None = None) -> Axes:
        """Draw the objective's climb."""
        return check_plots.history(self.history, ax)

    def _checks(self) -> list[Check]:
        return [checks.convergence(self.converged, len(self.history)), *super()._checks()]
