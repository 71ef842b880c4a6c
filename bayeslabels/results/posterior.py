"""`Posterior`, the result of a model's `sample()`: draws, their diagnostics, and ways to ArviZ."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, Params, central_interval
from bayeslabels.errors import InputError, check_choice, check_count, check_fraction, warn
from bayeslabels.report import check_plots
from bayeslabels.report.diagnostics import Diagnostics, diagnose
from bayeslabels.results import checking, estimate, scoring, trees
from bayeslabels.results.base import Result
from bayeslabels.results.large_tables import row_method
from bayeslabels.results.record import LEVEL, Record

if TYPE_CHECKING:
    from arviz_stats import ELPDData
    from matplotlib.axes import Axes


class Posterior(Result):
    """Draws from the posterior, and what follows from them.

    A model's `sample`, `bayeslabels.from_pymc` and `bayeslabels.load` make one.

    Parameters
    ----------
    model
        The model that was sampled. With `"auto"` it is the one that was chosen.
    draws : dict of arrays
        Each parameter's draws along the first axis, one chain after another.
    statistics : dict of arrays
        The sampler's statistics, for each chain and draw.
    chains : int
        The number of chains.
    selection : DataFrame, optional
        With `"auto"`, the BIC of each size that was tried.
    quiet : bool
        Do not warn of what is amiss with the posterior.

    Attributes
    ----------
    model, selection
        As above.
    method : {"nuts", "laplace", "mcmc"}
        The last is for draws that a user made with another sampler.
    """

    record: Record
    _outline = checking.OUTLINE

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
        self.model = model
        self.record = Record.of(model.definition, draws, statistics, chains)
        self.method = sampling_method(statistics)
        self.selection = selection

        if not quiet:
            checking.issue_warnings(self)

    interval = estimate.interval
    summary = estimate.summary
    plot_predictive = estimate.plot_predictive

    @property
    def params(self) -> xr.Dataset:
        """The posterior means. `idata` has the draws."""
        return estimate.point_estimates(self.record)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws and the sampler's statistics, named as in `params`. See also `to_arviz`."""
        if "label" in self.record.coords:
            message = "az.summary fails on idata, for its dim 'label'. Use to_arviz() with ArviZ."
            warn(message, UserWarning)
        return xr.DataTree.from_dict(trees.sampled_groups(self.record))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample size, divergences and energy, with `ok` and `problems`."""
        return diagnose(self.record.draws, self.record.statistics, self.record.chains)

    def to_arviz(
        self,
        *,
        prior: bool = False,
        predictive: bool = False,
        labels: bool = False,
        draws: int | None = None,
    ) -> xr.DataTree:
        """Give the tree that ArviZ's functions and PyMC's predictive ones take.

        Parameters
        ----------
        prior : bool
            Add `prior` and `prior_predictive`.
        predictive : bool
            Add `posterior_predictive`.
        labels : bool
            Add `true_class` to `posterior`: for each draw, the index of each row's class among the
            columns of `probabilities`.
        draws : int, optional
            How many to keep of each chain. By default all, unless the log-likelihood or
            `true_class` would then have over 25 million entries.

        Returns
        -------
        DataTree
            It has `posterior`, with the PyMC model's free variables too, `sample_stats`,
            `log_prior`, `observed_data`, `constant_data`, and the `log_likelihood` of the default
            target of `loo`. The dim that `params` calls `label` is `given` here.

        Examples
        --------
        >>> import arviz as az
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> tree = bl.UncertainLabels(rows, "label").sample(progress=False).to_arviz()
        >>> int(az.loo(tree).n_data_points)
        300
        """
        n_draws = None if draws is None else check_count("draws", draws)
        tree = trees.full_tree(self.model.definition, self.record, prior, predictive, n_draws)
        if not labels:
            return tree
        return trees.with_labels(tree, self._true_classes(), self.record.count, draws is None)

    @row_method
    def probability_interval(self, level: float = LEVEL) -> pd.DataFrame:
        """Give the interval of each entry of `probabilities`.

        Parameters
        ----------
        level : float
            The posterior probability of each interval.

        Returns
        -------
        DataFrame
            The columns of `probabilities`, once under `"low"` and once under `"high"`.
        """
        check_fraction("level", level)
        intervals = np.array(self._reviewer.class_intervals(level))

        index = self.record.fitted_table.index
        columns = pd.MultiIndex.from_product([["low", "high"], self._reviewer.classes])
        return pd.DataFrame(intervals.reshape(len(index), -1), index, columns)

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
        target = scoring.choose_target(self.record, target)
        return scoring.elpd_data(self.model.definition, self.record, target, refit)

    def plot_ranks(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the rank plot of a parameter's entry on which the chains differ most.

        Parameters
        ----------
        name : str, optional
            One of the variables of `params`. By default, the one that the finding is about.
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        name = self._main_parameter() if name is None else name
        check_choice("name", name, self.record.draws)
        return check_plots.ranks(worst_mixed_entry(self.record, name), name, ax)

    def plot_energy(self, ax: Axes | None = None) -> Axes:
        """Draw the energy of NUTS beside its steps in energy.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        if self.method != "nuts":
            raise InputError("Only NUTS has an energy. Sample with method='nuts'.")
        return check_plots.energy(self.record.statistics["energy"], ax)

    def plot_pareto_k(self, ax: Axes | None = None) -> Axes:
        """Draw each row's Pareto k, which says how much it sways the fit.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        scores = self.record.score(scoring.choose_target(self.record, None))
        return check_plots.pareto(scores.pareto_k, scores.good_k, ax)

    def _main_parameter(self) -> str:
        """Name the parameter that `plot_ranks` draws by default."""
        return checking.main_parameter(self.record)

    def _sd(self, name: str) -> Array:
        """Return a parameter's posterior standard deviation."""
        return self.record.draws[name].std(axis=0, ddof=1)

    def _bounds(self, name: str, level: float) -> Array:
        """Return the two ends of a parameter's interval, along a new first axis."""
        return central_interval(self.record.draws[name], level)

    def _repeat_with(self, model: Any) -> Any:
        """Sample another model in the same way."""
        chains = self.record.chains
        draws = self.record.count // chains
        return model.sample(draws, chains, method=self.method, progress=False)

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        from bayeslabels.results.storage import describe

        return describe(self)


def sampling_method(statistics: dict[str, Array]) -> str:
    """Tell which sampler made some draws, by the statistics that it left."""
    if "log_ratio" in statistics:
        return "laplace"
    if "energy" in statistics:
        return "nuts"
    return "mcmc"


def worst_mixed_entry(record: Record, name: str) -> Array:
    """Return the (chain, draw) values of the parameter's entry whose chains' means differ most."""
    by_chain = record.draws[name].reshape(record.chains, record.count // record.chains, -1)
    between_chains = by_chain.mean(axis=1).std(axis=0)
    overall = by_chain.std(axis=(0, 1)) + 1e-100  # an entry may be constant
    return by_chain[..., (between_chains / overall).argmax()]
