"""A model on its table, and the choice of engine for it. Each paper subclasses `Definition`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import (
    Array,
    Dims,
    Goal,
    Params,
    concatenate,
    count_draws,
    generator,
    select,
)
from bayeslabels.data import limits
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_count
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference.align import align_draws
from bayeslabels.inference.compiled.kernels.tiles import Rows
from bayeslabels.inference.compiled.large import search_from_subsample
from bayeslabels.inference.compiled.model import CompiledModel, is_accelerated
from bayeslabels.inference.compiled.objective import CompiledObjective
from bayeslabels.inference.compiled.terms import CompiledTerms
from bayeslabels.inference.laplace import run_laplace
from bayeslabels.inference.objective import GRADIENT, Objective, Settings
from bayeslabels.inference.optimise import SETTLED, TOLERANCE, Optimum
from bayeslabels.inference.search import search
from bayeslabels.inference.terms import MOST_DRAWS, LogTerms
from bayeslabels.priors import Priors, distributions, without_distributions

REPLICATES, REPLICATED_ROWS, HEATS = 200, 2_000, 4


@dataclass(frozen=True)
class Extension:
    """A user's own PyMC model, and the axes of its variables. A loaded result has no `model`."""

    model: Any
    dims: Dims
    coords: dict[str, Any]


@dataclass(frozen=True)
class Maximum:
    """What a fit found. `params` has one draw, and a loss has no `log_likelihood`."""

    params: Params
    log_likelihood: float
    history: Array
    converged: bool
    regularized: bool


class Definition(ABC):
    """A validated table and a choice of factors. Nothing is fitted until it is asked for.

    `tag` names the model in saved files, and must never change. `fit_type` and
    `posterior_type` are the classes of its results.
    """

    tag: str
    fit_type: Any
    posterior_type: Any
    default_starts, target_accept = 5, 0.8
    extension: Extension | None = None

    def __init__(self, table: Table, **options: Any) -> None:
        self.table, self.options = table, options

    @abstractmethod
    def factors(self) -> tuple[Mixture, Priors]:
        """Pick the factors, and fill in the priors."""

    @abstractmethod
    def write(self, table: Table, mixture: Mixture) -> Any:
        """Call the paper's PyMC function."""

    def check_table(self) -> None:  # noqa: B027
        """Refuse a user's table for a cause that a refit on some of its rows must bear."""

    def choose(self, *fit: Any) -> tuple[Self, pd.DataFrame | None]:
        """Settle an option that was left at "auto", by fits with these arguments."""
        return self, None

    @cached_property
    def built(self) -> tuple[Mixture, Priors]:
        """The factors and the priors."""
        return self.factors()

    @property
    def mixture(self) -> Mixture:
        """The factors."""
        return self.built[0]

    @property
    def priors(self) -> Priors:
        """The priors, with the defaults filled in."""
        return self.built[1]

    @cached_property
    def fitted_table(self) -> Table:
        """The table as the likelihood sees it."""
        return self.table

    @property
    def total(self) -> float:
        """The individuals that the likelihood describes."""
        table = self.fitted_table
        return float(table.class_totals.sum()) if self.mixture.density.conditional else table.total

    @property
    def targets(self) -> list[str]:
        """What the likelihood can be scored on, the default first."""
        return self.mixture.targets

    @cached_property
    def n_parameters(self) -> int:
        """Number of parameters that BIC counts."""
        size = self.compiled.free_size if self.compiled else self.objective("likelihood").size
        return size - self.mixture.density.redundant - self.mixture.labels.redundant

    def bic(self, log_likelihood: float) -> float:
        """Give the Bayesian information criterion. Survey weights count by their effective size."""
        inflation = self.table.inflation
        return -2 * log_likelihood / inflation + self.n_parameters * math.log(
            self.total / inflation
        )

    def replace(self, table: Table | None = None, **options: Any) -> Self:
        """Make the same model with other rows or options."""
        self.refuse_extension()
        return type(self)(self.table if table is None else table, **self.options | options)

    def reweighted(self, weights: Array) -> Self:
        """Make the same model, priors too, with other weights for the rows of `fitted_table`."""
        return self.replace(replace(self.fitted_table, weights=weights), priors=self.priors)

    def refuse_extension(self) -> None:
        """Refuse to fit again if that would drop what a user added."""
        if self.extension is not None:
            raise InputError(
                "This needs a new fit, which would leave out your own PyMC model. Change that "
                "model, sample it again, and pass the draws to bl.from_pymc()."
            )

    def on(self, table: Table) -> Self:
        """Give a bare copy that reads other rows with the same factors. It cannot be fitted."""
        bare = object.__new__(type(self))
        bare.table, bare.fitted_table, bare.options = table, table, self.options
        bare.built = self.mixture.on(table), self.priors
        return bare

    @property
    def remote(self) -> Any:
        """The partitions, if the likelihood needs a pass over them."""
        partitions = self.table.partitions
        return None if partitions is None or partitions.complete else partitions

    @cached_property
    def compiled(self) -> CompiledModel | None:
        """The accelerators, if every factor has one."""
        return CompiledModel(self.mixture) if is_accelerated(self.mixture) else None

    @cached_property
    def rows(self) -> Rows:
        """The rows, laid out for the kernel."""
        assert self.compiled is not None
        return self.compiled.lay_out(self.fitted_table)

    @property
    def observed_name(self) -> str:
        """The name of the PyMC model's observed variable."""
        return "given" if self.mixture.density.conditional else "features"

    def pymc_model(self, table: Table | None = None) -> Any:
        """Write the PyMC model of the rows, or give the user's own."""
        from bayeslabels.factors.spikes import move_spikes

        if self.extension is None:
            table = self.fitted_table if table is None else table
            return move_spikes(self.write(table, self.mixture.checked(table)))
        if self.extension.model is None:
            raise InputError(
                "A saved file does not hold your PyMC model. Build it again, and pass it to "
                "bl.from_pymc() with this result's draws."
            )
        return self.extension.model

    def objective(self, goal: Goal, engine: str = "auto", local: bool = False) -> Objective:
        """Give the objective of all rows, or with `local` of the subsample that stands for them.

        The kernel knows only the priors that are given as numbers.
        """
        table, remote, plain = self.fitted_table, self.remote, not distributions(self.priors)
        if self.compiled and engine == "auto" and (plain or goal == "likelihood"):
            far = partial(remote.add_up, self.compiled) if remote and not local else None
            return CompiledObjective(self.compiled, table, self.rows, goal, far)
        from bayeslabels.inference.pymc import PymcObjective

        if remote:
            remedy = "Use method='em' or 'laplace', with priors as numbers and another density."
            table.require_memory("The PyMC engine", remedy)
        source = self
        if goal == "likelihood" and not plain:  # a prior's bounds must not bound the likelihood
            source = self.replace(priors=without_distributions(self.priors))
        model = source.pymc_model(table if table.numbers else table.distinct[0])
        terms = partial(self.log_terms, most=None)
        return PymcObjective(model, self.mixture, goal, table.total, terms)

    def algorithm(self, regularize: bool) -> str:
        """Name the algorithm that `fit` uses."""
        if self.compiled is None or (regularize and distributions(self.priors)):
            return GRADIENT
        return self.compiled.density.algorithm_for("mode" if regularize else "likelihood")

    def log_terms(self, draws: Params, most: int | None = MOST_DRAWS) -> LogTerms:
        """Give the rows' log terms under up to `most` of some draws."""
        if self.compiled:
            return CompiledTerms(self.compiled, self.fitted_table, self.rows, draws, most)
        from bayeslabels.inference.graph_terms import GraphTerms

        return GraphTerms(self.mixture, self.fitted_table, draws, most)

    def allow_for_doubt(self, objective: Objective, params: Params) -> None:
        """Set how much a doubtful row tells of the classes' shares, if those are counted."""
        if self.mixture.labels.counts_proportions:
            chances, weights = self.log_terms(params).responsibilities(), self.fitted_table.weights
            shares = weights @ chances / weights.sum()
            known = max(1 - shares @ shares, 1e-12)
            hidden = np.average(1 - (chances**2).sum(axis=1), weights=weights)
            objective.efficiency = known / (known + max(hidden, 0))

    def replicates(self, draws: Params) -> tuple[Table, Iterator[Array]]:
        """Give some individuals, and replicates of their values under evenly spaced draws."""
        rng, mixture = np.random.default_rng(0), self.mixture
        table = self.fitted_table.individuals(REPLICATED_ROWS, rng)
        draws = select(
            draws, np.linspace(0, count_draws(draws) - 1, REPLICATES).round().astype(int)
        )
        each = enumerate(self.prior_weights(draws, table))
        return table, (mixture.draw(select(draws, k), w, rng) for k, w in each)

    def prior_weights(self, draws: Params, table: Table) -> Iterable[Array]:
        """Give, for each draw, the label factor's (row, class) weights of some rows."""
        if self.mixture.labels.by_row:
            return self.log_terms(draws, None).on(table).prior_weights()
        return (weights[table.groups] for weights in self.mixture.labels.weights(draws))

    def plain(self) -> Definition:
        """Make the same model without its terms by row."""
        raise NotImplementedError

    def starts(self, count: int | None, rng: np.random.Generator) -> Params:
        """Give the values to start from, as draws.

        A model with terms by row is slow to ascend. So its starts first compete without those
        terms, in a few heats.
        """
        count = count or self.default_starts
        if not self.mixture.labels.by_row:
            return self.mixture.starts(self.fitted_table, count, rng)
        plain = self.plain().replace(priors=without_distributions(self.priors))
        starts, winners = plain.starts(count, rng), {}
        for heat in np.array_split(np.arange(count_draws(starts)), min(HEATS, count_draws(starts))):
            end = plain.ascend_from([select(starts, heat)], True, 1e-3)
            winners[round(end.history[-1], 1)] = end.params
        params = concatenate(list(winners.values()))
        return params | self.mixture.labels.from_plain(params)

    def search(self, objective: Objective, starts: Array, tolerance: float) -> Optimum:
        """Find the highest maximum. With very many rows the starts compete on a subsample."""
        table = self.fitted_table
        contested = self.remote or (table.numbers and len(starts) > 1)
        if not (isinstance(objective, CompiledObjective) and contested):
            return search(objective, starts, tolerance)
        few = table if self.remote else table.few
        if few is None:
            return search(objective, starts, tolerance)
        tolerance = max(tolerance, SETTLED / table.row_count**0.5)
        return search_from_subsample(objective, few, starts, tolerance, bool(self.remote))

    def fit(
        self,
        regularize: bool = False,
        starts: int | None = None,
        seed: int | None = 0,
        *,
        engine: str = "auto",
        also_from: Sequence[Params] = (),
        tolerance: float = TOLERANCE,
    ) -> Maximum:
        """Maximise the likelihood or the posterior. `also_from` are more starts."""
        count = None if starts is None else check_count("starts", starts)
        starts_given = [self.starts(count, generator(seed)), *also_from]
        return self.ascend_from(starts_given, regularize, tolerance, engine)

    def refit(self, params: Params, regularize: bool, tolerance: float) -> Maximum:
        """Find the maximum nearest to another fit's, or the usual one if its terms were others."""
        terms = self.mixture.coords.get("term")
        if terms is not None and params["coefficients"].shape[-1] != len(terms):
            params = self.starts(1, generator(0))
        return self.ascend_from([params], regularize, tolerance)

    def ascend_from(
        self, starts: Sequence[Params], regularize: bool, tolerance: float, engine: str = "auto"
    ) -> Maximum:
        """Give the highest maximum that some starts lead to."""
        self.refuse_extension()
        objective = self.objective("mode" if regularize else "likelihood", engine)
        points = np.concatenate([objective.pack(start) for start in starts])
        optimum = self.search(objective, points, tolerance)
        value = float(objective.evaluate(optimum.point[None])[0][0]) if self.targets else np.nan
        params = objective.params(optimum.point[None])
        return Maximum(params, value, np.array(optimum.history), optimum.converged, regularize)

    def mode(self, rng: np.random.Generator, starts: int | None = None) -> Params:
        """Find the posterior mode roughly, to start a sampler from."""
        objective = self.objective("mode")
        plain = without_distributions(self.priors)
        if self.compiled and plain is not self.priors:  # let the starts compete on the kernel
            points = objective.pack(self.replace(priors=plain).mode(rng, starts))
        else:
            points = objective.pack(self.starts(starts, rng))
        return objective.unpack(self.search(objective, points, 1e-5).point[None])

    def to_pymc(self) -> Any:
        """Write the PyMC model, which starts where the posterior has its bulk."""
        from bayeslabels.inference.pymc import start_from

        model = self.pymc_model()
        if self.extension is not None:
            return model
        objective = self.objective("posterior")
        centre = objective.mode_near(objective.pack(self.mode(generator(0)))[0])
        params = objective.unpack(objective.from_free(centre)[None])
        return start_from(model, select(self.mixture.free_values(params), 0))

    def sample(
        self,
        settings: Settings,
        seed: int | None = 0,
        starts: int | None = None,
        near: Params | None = None,
    ) -> tuple[Params, Params]:
        """Give (chain * draw, ...) draws from around the mode or `near`, and their statistics."""
        self.refuse_extension()
        rng, objective = generator(seed), self.objective("posterior", settings.engine)
        if objective.size == 0:
            raise InputError("This model has no free parameters. Use fit().")
        count = settings.draws * settings.chains
        remedy = "Take fewer draws, or use a smaller model such as covariance='diagonal'."
        limits.check_numbers(count * objective.size, "numbers in the draws", remedy)
        mode = self.mode(rng, starts) if near is None else near
        self.allow_for_doubt(objective, mode)
        if settings.method == "nuts":
            settings = replace(settings, target_accept=settings.target_accept or self.target_accept)
            draws, statistics = objective.nuts(objective.pack(mode)[0], settings, rng)
            return self.finish(align_draws(self.mixture, draws, mode)), statistics
        draws, log_ratios = run_laplace(objective, objective.pack(mode)[0], count, rng)
        draws = self.finish(draws)
        if isinstance(objective, CompiledObjective):
            return draws, {"log_ratio": log_ratios}
        return draws, {"log_ratio": log_ratios, "log_prior": self.log_priors(draws)}

    def finish(self, draws: Params) -> Params:
        """Add to a sampler's draws any doubt that the PyMC model leaves out."""
        return draws

    def log_priors(self, draws: Params) -> Array:
        """Give each draw's log prior, less a constant."""
        objective = self.objective("mode")
        return objective.log_priors(objective.pack(draws))
