"""Draws from a posterior."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, Params, central_interval
from bayeslabels.engines.dask.rowwise import row_method
from bayeslabels.errors import InputError, check_choice, check_share
from bayeslabels.report import check_plots, checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results import scoring
from bayeslabels.results.base import LEVEL
from bayeslabels.results.diagnostics import Diagnostics, diagnose
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.loo import Pointwise, good_k
from bayeslabels.results.predictive import prior_sensitivity

if TYPE_CHECKING:
    from arviz_stats import ELPDData
    from matplotlib.axes import Axes

    from bayeslabels.papers.base import Model


class Posterior(Estimate):
    """Draws from the posterior, and what follows from them.

    Attributes
    ----------
    method : {"nuts", "laplace"}
    """

    def __init__(
        self, model: Model, draws: Params, *, statistics: dict[str, Array], chains: int
    ) -> None:
        super().__init__(model, draws)
        self._statistics, self._chains = statistics, chains
        self._scores: dict[str, Pointwise] = {}
        self.method = "laplace" if "log_ratio" in statistics else "nuts"

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws as ArviZ reads them, under the names that `params` has."""
        by_chain = {
            name: values.reshape(self._chains, -1, *values.shape[1:])
            for name, values in self._draws.items()
        }
        posterior = self._dataset(by_chain, "chain", "draw")
        places = {dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")}
        groups = {"posterior": posterior.assign_coords(places)}
        if self.method == "nuts":
            statistics = {name: (tuple(places), v) for name, v in self._statistics.items()}
            groups["sample_stats"] = xr.Dataset(statistics, places)
        for group in groups.values():
            group.attrs["sample_dims"] = list(places)
        return xr.DataTree.from_dict(groups)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample size, divergences and energy, with `ok` and `problems`."""
        return diagnose(self._draws, self._statistics)

    @row_method
    def probability_interval(self, level: float = LEVEL) -> pd.DataFrame:
        """Give the interval of each entry of `probabilities`, under `"low"` and `"high"`."""
        check_share("level", level)
        ends = self._intervals if level == LEVEL else self._label_intervals(level)
        columns = pd.MultiIndex.from_product([["low", "high"], self._classes])
        return pd.DataFrame(
            np.array(ends).reshape(len(self._table), -1), self._table.index, columns
        )

    def _again(self, model: Model) -> Posterior:
        draws = len(self._points) // self._chains
        return model.sample(draws, self._chains, method=self.method, progress=False)

    def _spread(self, name: str) -> Array:
        return self._draws[name].std(axis=0, ddof=1)

    def _bounds(self, name: str, level: float) -> Array:
        return central_interval(self._draws[name], level)

    def _method(self) -> str:
        return "NUTS" if self.method == "nuts" else "Laplace approximation"

    def _problems(self) -> list[str]:
        return list(self.diagnostics.problems.values())

    def loo(self, target: str | None = None, refit: bool = False) -> ELPDData:
        """Estimate how well the model predicts a row that was left out.

        Parameters
        ----------
        target : {"features", "label"}, optional
            Score the density of the row's features given its label, or the prediction of its given
            label. By default the first that the model describes.
        refit : bool
            Score rows with a high Pareto k exactly, by sampling without each.

        Returns
        -------
        arviz.ELPDData
            `elpd_i` and `pareto_k` have an entry for each individual, under its row's index.
        """
        return scoring.elpd_data(self, scoring.choose_target(self, target), refit)

    def _scored(self, target: str) -> Pointwise:
        self._table.require_memory("LOO", "Compare fits by BIC, or sample some of the rows.")
        if target not in self._scores:
            self._scores[target] = scoring.score_rows(self, target)
        return self._scores[target]

    def _pareto(self, target: str | None = None) -> tuple[Pointwise, float]:
        """Give a target's scores, and the largest good Pareto k."""
        limit = good_k(len(scoring.loo_draws(self)))
        return self._scored(scoring.choose_target(self, target)), limit

    @property
    def _headline(self) -> str:
        """The parameter that the finding is about."""
        names = ("error_rate", "proportions", "coefficients", "means", "item_probabilities")
        return next(n for n in names if n in self._draws and np.ptp(self._draws[n], axis=0).any())

    def plot_ranks(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the rank plot of a parameter's entry on which the chains differ most."""
        name = self._headline if name is None else name
        check_choice("name", name, self._draws)
        draws = self._draws[name]
        chains = draws.reshape(self._chains, len(draws) // self._chains, -1)
        worst = (chains.mean(axis=1).std(axis=0) / (chains.std(axis=(0, 1)) + 1e-100)).argmax()
        return check_plots.ranks(chains[..., worst], name, ax)

    def plot_energy(self, ax: Axes | None = None) -> Axes:
        """Draw NUTS's energy beside its steps in energy."""
        if self.method != "nuts":
            raise InputError("Only NUTS has an energy. Sample with method='nuts'.")
        return check_plots.energy(self._statistics["energy"], ax)

    def plot_pareto_k(self, ax: Axes | None = None) -> Axes:
        """Draw each row's Pareto k, which says how much it sways the fit."""
        found, limit = self._pareto()
        return check_plots.pareto(found.pareto_k, limit, ax)

    def _checks(self) -> list[Check]:
        found = [*checks.sampler(self.diagnostics, len(self._points)), *super()._checks()]
        if not self.model._targets:
            return found
        log_priors = self.model._objective("mode").log_priors(self._points)
        sway = prior_sensitivity(log_priors, self._draws[self._headline])
        found.append(checks.sensitivity(self._headline, sway))
        return found if self._table.partitions else [*found, self._loo_check(None)]

    def _loo_check(self, target: str | None, in_stack: bool = False) -> Check:
        (scores, limit), table = self._pareto(target), self.model._fitted_table
        weights = np.where(np.isnan(scores.left_out), 0, table.weights)
        left_out = np.nan_to_num(scores.left_out)
        error = np.sqrt(weights @ (left_out - np.average(left_out, weights=weights)) ** 2)
        pareto_k = np.where(weights > 0, scores.pareto_k, 0)
        return checks.leave_one_out(
            float(weights @ left_out), error, pareto_k, limit, table.index, in_stack
        )

    def _sampler_sections(self) -> list[Section]:
        text = "Chains that agree have level rank bars, and steps in energy as wide as the energy."
        section = Section("Sampler", text, drawings=[self.plot_ranks, self.plot_energy])
        return [section] * (self.method == "nuts")

    def _evidence(self) -> list[Section]:
        text = "A row above the line sways the fit too much for its LOO score to be reliable."
        loo = [Section("Leave-one-out", text, drawings=[self.plot_pareto_k])]
        scored = bool(self.model._targets) and not self._table.partitions
        return self._sampler_sections() + super()._evidence() + loo * scored

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        groups = {name: own.to_dataset() for name, own in self.idata.children.items()}
        if self.method == "laplace":
            groups["importance"] = xr.Dataset(
                {"log_ratio": ("checked", self._statistics["log_ratio"])}
            )
        return super()._state()[0] | {"method": self.method}, groups
