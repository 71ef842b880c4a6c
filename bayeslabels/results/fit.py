"""A point estimate."""

from __future__ import annotations

import math
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeslabels.analysis.information import PROBABILITIES, standard_errors
from bayeslabels.arrays import Array, Params
from bayeslabels.results.estimate import Estimate

if TYPE_CHECKING:
    from bayeslabels.papers.base import Model


class Fit(Estimate):
    """The maximum of the likelihood, or with `regularize=True` of the posterior.

    Attributes
    ----------
    log_likelihood : float
        The paper's, with all its constants.
    n_parameters : int
    converged : bool
    history : array
        The objective after each accepted step of the winning start. It never falls.
    method : {"em", "map"}
    regularized : bool
    """

    def __init__(
        self,
        model: Model,
        draws: Params,
        *,
        log_likelihood: float,
        history: Array,
        converged: bool,
        method: str,
        regularized: bool,
    ) -> None:
        super().__init__(model, draws)
        self.log_likelihood, self.history, self.converged = log_likelihood, history, converged
        self.method, self.regularized = method, regularized
        self.n_parameters = self._mixture.free_parameters

    @property
    def bic(self) -> float:
        """-2 log-likelihood + parameters x log(individuals). Lower is better."""
        return -2 * self.log_likelihood + self.n_parameters * math.log(self.model._total)

    @cached_property
    def _errors(self) -> Params:
        objective = self.model._objective("mode" if self.regularized else "flat")
        return standard_errors(objective, self._points[0])

    @property
    def standard_errors(self) -> xr.Dataset:
        """From the observed information, shaped as `params`. NaN for a probability of 0 or 1."""
        return self._dataset({name: np.copy(self._spread(name)) for name in self._draws})

    def _spread(self, name: str) -> Array:
        return self._errors[name]

    def _bounds(self, name: str, level: float) -> Array:
        reach = NormalDist().inv_cdf((1 + level) / 2) * self._spread(name)
        bounds = np.stack([self._means[name] - reach, self._means[name] + reach])
        return bounds.clip(0, 1) if name in PROBABILITIES else bounds

    def _method(self) -> str:
        return self.method.upper() + (", regularised" if self.regularized else "")

    def _cautions(self) -> list[str]:
        stalled = (
            "The fit did not converge, as when the data cannot tell the classes apart or a "
            "coefficient runs to infinity. Use regularize=True, or a simpler model."
        )
        return [stalled] * (not self.converged) + super()._cautions()
