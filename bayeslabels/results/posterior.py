"""Draws from a posterior."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, Params, central_interval
from bayeslabels.dask.rowwise import row_method
from bayeslabels.errors import InputError, check_choice, check_count, check_share, warn
from bayeslabels.inference import run
from bayeslabels.report import check_plots, checks
from bayeslabels.report.checks import Check
from bayeslabels.report.diagnostics import Diagnostics, diagnose
from bayeslabels.report.page import Section
from bayeslabels.report.predictive import prior_sensitivity
from bayeslabels.results import scoring, trees
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.record import LEVEL, Record

if TYPE_CHECKING:
    from arviz_stats import ELPDData
    from matplotlib.axes import Axes


class Posterior(Estimate):
    """Draws from the posterior, and what follows from them.

    Attributes
    ----------
    method : {"nuts", "laplace", "mcmc"}
        The last is for draws that a user made with another sampler.
    """

    _pooled = False
    """Whether most parameters are meant to rest on their prior and on a row or two."""

    def __init__(
        self,
        model: Any,
        draws: Params,
        *,
        statistics: dict[str, Array],
        chains: int,
        selection: pd.DataFrame | None = None,
        quiet: bool = True,
    ) -> None:
        methods = {"log_ratio": "laplace", "energy": "nuts"}
        self.method = next((methods[name] for name in methods if name in statistics), "mcmc")
        super().__init__(
            model, Record.of(model.definition, draws, statistics, chains), selection, quiet
        )

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws and the sampler's statistics, named as in `params`. See also `to_arviz`."""
        if "label" in self.record.coords:
            message = "az.summary fails on idata, for its dim 'label'. Use to_arviz() with ArviZ."
            warn(message, UserWarning)
        return xr.DataTree.from_dict(trees.sampled_groups(self.record))

    def to_arviz(
        self, *, prior: bool = False, predictive: bool = False, draws: int | None = None
    ) -> xr.DataTree:
        """Give the tree that ArviZ's functions and PyMC's predictive ones take.

        It has `posterior`, with the PyMC model's free variables too, `sample_stats`, `log_prior`,
        `observed_data`, `constant_data`, and the `log_likelihood` of the default target of `loo`.
        The dim that `params` calls `label` is `given` here.

        Parameters
        ----------
        prior : bool
            Add `prior` and `prior_predictive`.
        predictive : bool
            Add `posterior_predictive`.
        draws : int, optional
            How many to keep of each chain. By default all, unless the log-likelihood would then
            take over 200 MB.

        Examples
        --------
        >>> import arviz as az
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> tree = bl.UncertainLabels(rows, "label").sample(progress=False).to_arviz()
        >>> int(az.loo(tree).n_data_points)
        300
        """
        count = None if draws is None else check_count("draws", draws)
        return trees.full_tree(self.model.definition, self.record, prior, predictive, count)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample size, divergences and energy, with `ok` and `problems`."""
        return diagnose(self.record.draws, self.record.statistics, self.record.chains)

    @row_method
    def probability_interval(self, level: float = LEVEL) -> pd.DataFrame:
        """Give the interval of each entry of `probabilities`, under `"low"` and `"high"`."""
        check_share("level", level)
        ends = self._intervals(level)
        columns = pd.MultiIndex.from_product([["low", "high"], self._classes])
        index = self.record.fitted_table.index
        return pd.DataFrame(np.array(ends).reshape(len(index), -1), index, columns)

    def _intervals(self, level: float) -> Array:
        return (
            self.record.intervals if level == LEVEL else self.record.terms.responsibilities(level)
        )

    def _again(self, model: Any) -> Posterior:
        draws, chains = self.record.count // self.record.chains, self.record.chains
        return model.sample(draws, chains, method=self.method, progress=False)

    def _spread(self, name: str) -> Array:
        return self.record.draws[name].std(axis=0, ddof=1)

    def _bounds(self, name: str, level: float) -> Array:
        return central_interval(self.record.draws[name], level)

    def _method(self) -> str:
        return "Laplace approximation" if self.method == "laplace" else self.method.upper()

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
            `elpd_i` and `pareto_k` have an entry for each individual, under its row's index. For a
            Dask DataFrame they are of a subsample, and the totals are scaled up from it.
        """
        return scoring.elpd_data(
            self.model.definition, self.record, scoring.choose_target(self.record, target), refit
        )

    @property
    def _headline(self) -> str:
        """The parameter that the finding is about."""
        names = (
            "error_rate",
            "proportions",
            "coefficients",
            "means",
            "item_probabilities",
            *self.record.draws,
        )
        return next(
            n
            for n in names
            if n in self.record.draws and np.ptp(self.record.draws[n], axis=0).any()
        )

    def plot_ranks(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the rank plot of a parameter's entry on which the chains differ most."""
        name = self._headline if name is None else name
        check_choice("name", name, self.record.draws)
        draws = self.record.draws[name]
        chains = draws.reshape(self.record.chains, len(draws) // self.record.chains, -1)
        worst = (chains.mean(axis=1).std(axis=0) / (chains.std(axis=(0, 1)) + 1e-100)).argmax()
        return check_plots.ranks(chains[..., worst], name, ax)

    def plot_energy(self, ax: Axes | None = None) -> Axes:
        """Draw NUTS's energy beside its steps in energy."""
        if self.method != "nuts":
            raise InputError("Only NUTS has an energy. Sample with method='nuts'.")
        return check_plots.energy(self.record.statistics["energy"], ax)

    def plot_pareto_k(self, ax: Axes | None = None) -> Axes:
        """Draw each row's Pareto k, which says how much it sways the fit."""
        scored = self.record.score(scoring.choose_target(self.record, None))
        return check_plots.pareto(scored.pareto_k, scored.good_k, ax)

    @property
    def _checks_rows(self) -> bool:
        """Whether the checks ask how much a single row sways the fit."""
        return bool(self.record.targets) and not (self._table.partitions or self._pooled)

    def _checks(self) -> list[Check]:
        record, targets = self.record, self.record.targets
        results = [*checks.sampler(self.diagnostics, record.count), *super()._checks()]
        if not targets or self._pooled:
            return results
        log_priors = record.statistics.get("log_prior")
        if log_priors is None:
            log_priors = run.log_priors(self.model.definition, record.draws)
        sway = prior_sensitivity(log_priors.ravel(), record.draws[self._headline])
        results.append(checks.sensitivity(self._headline, sway))
        return [*results, scoring.loo_check(record, targets[0])] if self._checks_rows else results

    def _evidence(self) -> list[Section]:
        text = "A row above the line sways the fit too much for its LOO score to be reliable."
        loo = [Section("Leave-one-out", text, drawings=[self.plot_pareto_k])]
        return super()._evidence() + loo * self._checks_rows + sampler_sections(self)


def sampler_sections(posterior: Posterior) -> list[Section]:
    """Give the report's plots of NUTS."""
    text = "Chains that agree have level rank bars, and steps in energy as wide as the energy."
    section = Section("Sampler", text, drawings=[posterior.plot_ranks, posterior.plot_energy])
    return [section] * (posterior.method == "nuts")
