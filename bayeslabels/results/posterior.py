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
    """Draws from a model's posterior, and everything that follows from them.

    Get one from a model's `sample`, from `bayeslabels.from_pymc` or from `bayeslabels.load`. There
    is no need to call the constructor.

    Parameters
    ----------
    model : object
        The model that was sampled. If an option was `"auto"`, this is the model that was chosen.
    draws : dict of arrays
        Each parameter's draws along the first axis, one chain after another.
    statistics : dict of arrays
        The sampler's statistics, for each chain and draw.
    chains : int
        The number of chains.
    selection : DataFrame, optional
        If an option was `"auto"`, the BIC of each model that was tried.
    quiet : bool, default True
        Whether to hold back the warnings about problems with the posterior.

    Attributes
    ----------
    model : object
        The model that was sampled.
    selection : DataFrame or None
        If an option was `"auto"`, the BIC of each model that was tried.
    method : {"nuts", "laplace", "mcmc"}
        How the draws were made. "mcmc" marks draws that you made with another sampler.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
    >>> round(float(posterior.params["epsilon"]), 1)  # the error rate
    0.1
    >>> posterior.method, posterior.diagnostics.divergences
    ('nuts', 0)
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
        """The posterior means of the model's parameters, as an xarray Dataset."""
        return estimate.point_estimates(self.record)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws and the sampler's statistics, as an xarray DataTree.

        Its variables and dims are named as in `params`. For the functions of ArviZ and PyMC, use
        `to_arviz` instead.
        """
        if "label" in self.record.coords:
            message = "az.summary fails on idata, for its dim 'label'. Use to_arviz() with ArviZ."
            warn(message, UserWarning)
        return xr.DataTree.from_dict(trees.sampled_groups(self.record))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The sampler's diagnostics: R-hat, effective sample size, divergences and energy.

        `diagnostics.ok` says whether all of them pass, and `diagnostics.problems` says what to do
        about those that fail.
        """
        return diagnose(self.record.draws, self.record.statistics, self.record.chains)

    def to_arviz(
        self,
        *,
        prior: bool = False,
        predictive: bool = False,
        labels: bool = False,
        draws: int | None = None,
    ) -> xr.DataTree:
        """Give the posterior in the form that ArviZ and PyMC's predictive functions take.

        Parameters
        ----------
        prior : bool, default False
            Whether to add the groups `prior` and `prior_predictive`.
        predictive : bool, default False
            Whether to add the group `posterior_predictive`.
        labels : bool, default False
            Whether to add the variable `true_class`, which has a class for each draw and row. A
            class is coded as its position among the columns of `probabilities`.
        draws : int, optional
            How many draws of each chain to keep. By default all are kept, unless the log-likelihood
            or `true_class` would then have over 25 million entries.

        Returns
        -------
        DataTree
            A tree with the groups `posterior`, `sample_stats`, `log_prior`, `log_likelihood`,
            `observed_data` and `constant_data`. `posterior` includes the free variables of the PyMC
            model, and `log_likelihood` is of the default target of `loo`. The dim that `params`
            calls `label` is called `given` here.

        Examples
        --------
        >>> import arviz as az
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
        >>> tree = posterior.to_arviz(draws=200)
        >>> round(float(az.summary(tree, var_names="epsilon")["mean"].item()), 1)
        0.1
        """
        n_draws = None if draws is None else check_count("draws", draws)
        tree = trees.full_tree(self.model.definition, self.record, prior, predictive, n_draws)
        if not labels:
            return tree
        return trees.with_labels(tree, self._true_classes(), self.record.count, draws is None)

    @row_method
    def probability_interval(self, level: float = LEVEL) -> pd.DataFrame:
        """Give the interval of each row's probability of each true class.

        Parameters
        ----------
        level : float, default 0.9
            The posterior probability of each interval.

        Returns
        -------
        DataFrame
            The columns of `probabilities`, once under `"low"` and once under `"high"`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
        >>> birds = birds.dropna()
        >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
        >>> posterior = bl.UncertainLabels(birds, "species").sample(progress=False)
        >>> bounds = posterior.probability_interval()
        >>> bool(bounds.loc[153, ("low", "Gentoo")] > 0.5)  # even the low end favours Gentoo
        True
        """
        check_fraction("level", level)
        intervals = np.array(self._reviewer.class_intervals(level))

        index = self.record.fitted_table.index
        columns = pd.MultiIndex.from_product([["low", "high"], self._reviewer.classes])
        return pd.DataFrame(intervals.reshape(len(index), -1), index, columns)

    def loo(self, target: str | None = None, refit: bool = False) -> ELPDData:
        """Estimate how well the model predicts a row that it has not seen.

        This is leave-one-out cross-validation, by Pareto-smoothed importance sampling. To rank
        several models by it, use `bayeslabels.compare`.

        Parameters
        ----------
        target : {"features", "label"}, optional
            What to predict. "features" scores the density of a row's features given its label, and
            "label" scores the prediction of its given label. The default is the first of these that
            the model describes.
        refit : bool, default False
            Whether to score each row with a high Pareto k exactly, by sampling again without it.

        Returns
        -------
        arviz.ELPDData
            `elpd` is the total score, and higher is better. `elpd_i` and `pareto_k` have an entry
            for each individual, under its row's index. For a Dask DataFrame those are of a sample
            of the rows, and the totals are scaled up from it.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
        >>> score = posterior.loo("label")
        >>> bool(score.elpd / len(rows) > -1.1)  # better than a blind guess, at log(1/3)
        True
        """
        target = scoring.choose_target(self.record, target)
        return scoring.elpd_data(self.model.definition, self.record, target, refit)

    def plot_ranks(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw a rank plot, which shows whether the chains agree about a parameter.

        If the parameter has several entries, it shows the one on which the chains differ most.

        Parameters
        ----------
        name : str, optional
            One of the variables of `params`. By default, the model's main parameter, such as the
            error rate.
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
        >>> posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
        >>> ax = posterior.plot_ranks("epsilon")
        >>> ax.get_xlabel()
        'rank of epsilon'
        """
        name = self._main_parameter() if name is None else name
        check_choice("name", name, self.record.draws)
        return check_plots.ranks(worst_mixed_entry(self.record, name), name, ax)

    def plot_energy(self, ax: Axes | None = None) -> Axes:
        """Draw the distribution of the energy of NUTS, and that of its changes between draws.

        If the changes are much narrower than the energy itself, the sampler explores the tails of
        the posterior slowly.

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
        >>> posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
        >>> ax = posterior.plot_energy()
        >>> ax.get_xlabel()
        'energy'
        """
        if self.method != "nuts":
            raise InputError("Only NUTS has an energy. Sample with method='nuts'.")
        return check_plots.energy(self.record.statistics["energy"], ax)

    def plot_pareto_k(self, ax: Axes | None = None) -> Axes:
        """Draw each row's Pareto k, which is high for a row that sways the posterior.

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
        >>> posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
        >>> ax = posterior.plot_pareto_k()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('row, in input order', 'Pareto k')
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
