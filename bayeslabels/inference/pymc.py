"""The general engine: PyTensor's gradient of the PyMC model, and `pm.sample`.

It serves any factor and any prior, and touches neither the kernels nor EM.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph import rewrite_graph
from pytensor.graph.rewriting.basic import in2out

from bayeslabels.arrays import Array, Goal, Params, concatenate, count_draws, select
from bayeslabels.distributions import HYPERPARAMETERS
from bayeslabels.errors import Collapsed
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.spikes import Spikeless, log_spikes
from bayeslabels.factors.starts import start_at
from bayeslabels.inference.graph_terms import evaluator
from bayeslabels.inference.objective import SAMPLE_STATS, Objective, Settings
from bayeslabels.inference.optimise import Optimum, ascend, polish
from bayeslabels.inference.terms import LogTerms
from bayeslabels.inference.threads import cores
from bayeslabels.lazy import uncompiled
from bayeslabels.progress import working

NEAR_EDGE = 1e-4


class PymcObjective(Objective):
    """A point is the model's transformed free variables, end to end.

    `log_terms` gives the rows' terms under all of some draws.
    """

    def __init__(
        self,
        model: pm.Model,
        mixture: Mixture,
        goal: Goal,
        total: float,
        log_terms: Callable[[Params], LogTerms],
    ) -> None:
        self.model, self.mixture, self.goal, self.total = model, mixture, goal, total
        self.log_terms, self.frozen = log_terms, freeze_dims_and_data(model)
        self.variables = list(self.frozen.free_RVs)
        self.values = [self.frozen.rvs_to_values[variable] for variable in self.variables]
        self.transforms = [self.frozen.rvs_to_transforms[variable] for variable in self.variables]
        with uncompiled():
            initial = self.frozen.initial_point(random_seed=0)
        self.initial = [initial[value.name] for value in self.values]
        self.cuts = np.cumsum([0, *(piece.size for piece in self.initial)])
        self.size = int(self.cuts[-1])

    def pieces(self, point: Array) -> list[Array]:
        """Split a point into the value of each variable."""
        split = np.split(point, self.cuts[1:])
        return [a.reshape(b.shape) for a, b in zip(split, self.initial, strict=False)]

    @cached_property
    def graphs(self) -> list[Any]:
        """The log-likelihood, and the rest of the objective."""
        model, goal = self.frozen, self.goal
        labels = self.mixture.labels
        variables = self.variables
        if goal == "likelihood":
            variables = [variable for variable in variables if variable.name in labels.integrated]
        terms = model.potentials + variables
        rest = model.logp(terms, jacobian=goal == "posterior") if terms else pt.zeros(())
        if goal != "posterior" and (term := labels.integration_term(model)) is not None:
            rest += model.replace_rvs_by_values([term])[0]
        graphs, checks = (
            [model.logp(model.observed_RVs), rest],
            local_check_parameter_to_ninf_switch,
        )
        with uncompiled():
            return rewrite_graph(graphs, ["canonicalize", "stabilize"], in2out(checks))

    @cached_property
    def density(self) -> Any:
        """The function from the variables' values to `graphs` and their gradient."""
        slopes = pt.grad(sum(self.graphs), self.values, disconnected_inputs="ignore")
        gradient = pt.concatenate([pt.zeros(0), *(slope.ravel() for slope in slopes)])
        return evaluator(self.values, [*self.graphs, gradient])

    def evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        def at(point: Array) -> Any:
            try:
                return self.density(*self.pieces(point))
            except np.linalg.LinAlgError:
                return -np.inf, 0.0, point

        likelihoods, priors, gradients = map(np.array, zip(*map(at, points), strict=True))
        return likelihoods, priors, gradients

    def log_priors(self, points: Array) -> Array:
        function = evaluator(self.values, self.graphs[1])
        return np.array([function(*self.pieces(point)) for point in points])

    @cached_property
    def names(self) -> list[str]:
        """The parameters that the model holds."""
        return [name for name in self.mixture.dims | HYPERPARAMETERS if name in self.frozen]

    @cached_property
    def backward(self) -> Callable[[Array], Params]:
        """The function from a point to those parameters and the free variables."""
        names = [*self.names, *(variable.name for variable in self.variables)]
        outputs = self.frozen.replace_rvs_by_values([self.frozen[name] for name in names])
        function = evaluator(self.values, outputs)
        return lambda point: dict(zip(names, function(*self.pieces(point)), strict=True))

    @cached_property
    def forward(self) -> Any:
        """The function from the free variables to their transformed values."""
        pairs = zip(self.variables, self.transforms, strict=True)
        outputs = [x if t is None else t.forward(x, *x.owner.inputs) for x, t in pairs]
        return evaluator(self.variables, outputs)

    def to_point(self, free: Params, least: float = 1e-15) -> Array:
        """Transform one draw of the free variables, with no probability below `least`.

        One that is absent, or outside its prior's support, is put where PyMC would start it.
        """
        usual = self.backward(np.concatenate([[], *(piece.ravel() for piece in self.initial)]))
        values: list[Any] = [
            free.get(variable.name, usual[variable.name]) for variable in self.variables
        ]
        for place, transform in enumerate(self.transforms):
            if getattr(transform, "name", None) in ("simplex", "logodds"):
                values[place] = np.clip(values[place], least, 1 - least)
        with np.errstate(all="ignore"):
            pairs = zip(self.forward(*values), self.initial, strict=True)
        return np.concatenate([[], *(np.where(np.isfinite(a), a, b).ravel() for a, b in pairs)])

    def pack(self, params: Params) -> Array:
        free = self.mixture.free_values(params)
        return np.array([self.to_point(select(free, draw)) for draw in range(count_draws(free))])

    def unpack(self, points: Array) -> Params:
        try:
            drawn = concatenate([select(self.backward(point), None) for point in points])
        except np.linalg.LinAlgError as error:
            raise Collapsed("The covariance became singular. Use regularize=True.") from error
        return self.mixture.complete({name: drawn[name] for name in self.names})

    def group_counts(self, points: Array) -> Array:
        try:
            return self.log_terms(self.unpack(points)).group_counts()
        except np.linalg.LinAlgError as error:
            raise Collapsed("The covariance became singular. Use regularize=True.") from error

    def maximise(self, point: Array, tolerance: float | None) -> Optimum:
        function, start = self.value_and_gradient, self.to_point(self.backward(point), NEAR_EDGE)
        if tolerance is None:
            return ascend(function, start, self.total, 1e-5, 300)
        return polish(function, ascend(function, start, self.total, 1e-9, 5000), self.total)

    def mode_near(self, point: Array) -> Array:
        return super().mode_near(self.to_point(self.backward(point), NEAR_EDGE))

    def nuts(
        self, mode: Array, settings: Settings, rng: np.random.Generator
    ) -> tuple[Params, Params]:
        model = start_from(self.model, self.backward(self.mode_near(mode)))
        with working(None):  # PyMC has its own bar
            trace = pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=min(cores(), settings.chains),
                model=model,
                random_seed=int(rng.integers(2**31)),
                nuts={"target_accept": settings.target_accept},
                quiet=not settings.progress,
                compute_convergence_checks=False,
            )
        if trace["posterior"].sizes["draw"] < settings.draws:
            raise KeyboardInterrupt  # the sampler swallows an interrupt and returns what it has
        params = self.mixture.complete(read_draws(trace["posterior"], self.names))
        if self.mixture.labels.counts_proportions:
            counts = self.log_terms(params).group_counts().sum(axis=1)
            params = self.with_proportions(params, counts, rng)
        return params, read_statistics(self.model, trace)


def start_from(model: pm.Model, values: Params) -> pm.Model:
    """Make a model's samplers and optimisers start at some values of its free variables."""
    for variable in model.free_RVs:
        start_at(variable, values[variable.name])
    return model


def read_draws(posterior: Any, names: Any) -> Params:
    """Give some variables of a posterior group, as (chain * draw, ...)."""
    arrays = {name: posterior[name].transpose("chain", "draw", ...).to_numpy() for name in names}
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}


def read_statistics(model: pm.Model, trace: Any) -> Params:
    """Give whichever of NUTS's (chain, draw) statistics a trace has, and the log prior."""
    stats = trace["sample_stats"].data_vars if "sample_stats" in trace else {}
    names = SAMPLE_STATS | {name: name for name in SAMPLE_STATS.values()}
    statistics = {names[name]: x.to_numpy() for name, x in stats.items() if name in names}
    terms = [x.sum(x.dims[2:]).to_numpy() for x in log_prior(model, trace).values()]
    return {n: x for n, x in statistics.items() if x.ndim == 2} | {
        "log_prior": np.sum(terms, axis=0)
    }


def log_prior(model: pm.Model, trace: Any) -> Any:
    """Give each free variable's log prior under the draws, even if the model has `initval`s."""
    with uncompiled():
        terms = pm.stats.compute_log_prior(
            trace, model=without_initvals(model), extend_inferencedata=False, progressbar=False
        )
    free = read_draws(trace["posterior"], [x.name for x in model.free_RVs]).values()
    for variable in (x for x in model.free_RVs if isinstance(x.owner.op, Spikeless)):
        spikes = evaluator(model.free_RVs, log_spikes(variable, variable.owner.inputs))
        values = [spikes(*draw) for draw in zip(*free, strict=True)]
        terms[variable.name] += np.reshape(values, terms[variable.name].shape)
    return terms


def without_initvals(model: pm.Model) -> pm.Model:
    """Give a model that PyMC can copy and transform. The original is left as it is."""
    bare = object.__new__(type(model))
    vars(bare).update(vars(model), rvs_to_initial_values=dict.fromkeys(model.free_RVs))
    return bare
