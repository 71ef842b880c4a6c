"""The general engine: PyTensor's gradient of the PyMC model, and `pm.sample`.

It serves any factor and any prior, and touches neither the kernels nor EM. The functions at the
end read a PyMC trace, whether this engine or a user drew it. Importing this module imports PyMC,
which takes seconds, so callers import it only when they need it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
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
from bayeslabels.factors.starts import start_at
from bayeslabels.inference.graph_terms import evaluator
from bayeslabels.inference.objective import MIN_START_PROBABILITY, SAMPLE_STATS, Objective, Settings
from bayeslabels.inference.optimise import TOLERANCE, Optimum, ascend, polish
from bayeslabels.inference.terms import LogTerms
from bayeslabels.inference.threads import cores
from bayeslabels.lazy import uncompiled
from bayeslabels.progress import working

MIN_PROBABILITY = 1e-15  # a probability is kept this far from 0 and 1, so that its logit is finite
PROBABILITY_TRANSFORMS = ("simplex", "logodds")  # the names of PyMC's transforms of probabilities

ROUGH_TOLERANCE = 1e-5  # enough to tell starts apart
MAX_ROUGH_STEPS = 300  # every start takes these
MAX_STEPS = 5000  # only the best starts take these

SINGULAR_MESSAGE = "The covariance became singular. Use regularize=True."


def flatten(arrays: Iterable[Array]) -> Array:
    """Lay arrays end to end in one vector, which is empty if there are none."""
    return np.concatenate([[], *(array.ravel() for array in arrays)])


class PymcObjective(Objective):
    """The objective of a PyMC model. A point is its transformed free variables, end to end.

    Parameters
    ----------
    model : pymc.Model
        The model of the rows.
    mixture, goal, total
        As in `Objective`.
    log_terms : callable
        Maps draws to the rows' log terms under all of them.
    """

    def __init__(
        self,
        model: pm.Model,
        mixture: Mixture,
        goal: Goal,
        total: float,
        log_terms: Callable[[Params], LogTerms],
    ) -> None:
        self.model = model
        self.mixture = mixture
        self.goal = goal
        self.total = total
        self.log_terms = log_terms

        self.frozen = freeze_dims_and_data(model)
        self.variables = list(self.frozen.free_RVs)
        self.values = [self.frozen.rvs_to_values[variable] for variable in self.variables]
        self.transforms = [self.frozen.rvs_to_transforms[variable] for variable in self.variables]

        with uncompiled():
            initial_point = self.frozen.initial_point(random_seed=0)
        self.initial = [initial_point[value.name] for value in self.values]
        self.edges = np.cumsum([0, *(array.size for array in self.initial)])  # of each in a point
        self.size = int(self.edges[-1])

    @property
    def prior_centre(self) -> Array:
        return flatten(self.initial)

    def split(self, point: Array) -> list[Array]:
        """Split a point into the transformed value of each free variable."""
        pieces = np.split(point, self.edges[1:])[:-1]  # the last piece is empty
        return [
            piece.reshape(initial.shape)
            for piece, initial in zip(pieces, self.initial, strict=True)
        ]

    def prior_graph(self) -> Any:
        """Build the part of the objective that is not the log-likelihood."""
        model = self.frozen
        labels = self.mixture.labels

        variables = self.variables
        if self.goal == "likelihood":  # only variables that are integrated out keep their priors
            variables = [variable for variable in variables if variable.name in labels.integrated]
        terms = model.potentials + variables
        graph = model.logp(terms, jacobian=self.goal == "posterior") if terms else pt.zeros(())

        if self.goal != "posterior":
            integration_term = labels.integration_term(model)
            if integration_term is not None:
                graph += model.replace_rvs_by_values([integration_term])[0]
        return graph

    @cached_property
    def graphs(self) -> list[Any]:
        """The graphs of the log-likelihood and of the rest of the objective."""
        prior = self.prior_graph()
        log_likelihood = self.frozen.logp(self.frozen.observed_RVs)
        # An invalid parameter gives minus infinity, and not an error, so an optimiser can go on.
        soften_checks = in2out(local_check_parameter_to_ninf_switch)
        with uncompiled():
            return rewrite_graph(
                [log_likelihood, prior], ["canonicalize", "stabilize"], soften_checks
            )

    @cached_property
    def density(self) -> Any:
        """The function from the variables' values to `graphs` and the gradient of their sum."""
        gradients = pt.grad(sum(self.graphs), self.values, disconnected_inputs="ignore")
        flat_gradient = pt.concatenate([pt.zeros(0), *(gradient.ravel() for gradient in gradients)])
        return evaluator(self.values, [*self.graphs, flat_gradient])

    def evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        def evaluate_one(point: Array) -> Any:
            try:
                return self.density(*self.split(point))
            except np.linalg.LinAlgError:
                return -np.inf, 0.0, point  # the point only stands in for a gradient

        log_likelihoods, log_priors, gradients = zip(*map(evaluate_one, points), strict=True)
        return np.array(log_likelihoods), np.array(log_priors), np.array(gradients)

    def log_priors(self, points: Array) -> Array:
        _, prior = self.graphs
        function = evaluator(self.values, prior)
        return np.array([function(*self.split(point)) for point in points])

    def free_log_priors(self, points: Array) -> Array:
        function = evaluator(self.values, self.frozen.logp(self.frozen.potentials + self.variables))
        return np.array([function(*self.split(point)) for point in points])

    @cached_property
    def names(self) -> list[str]:
        """The names of the mixture's parameters that the PyMC model holds."""
        return [name for name in self.mixture.dims | HYPERPARAMETERS if name in self.frozen]

    @cached_property
    def backward(self) -> Callable[[Array], Params]:
        """The function from a point to one draw of `names` and of the free variables."""
        names = [*self.names, *(variable.name for variable in self.variables)]
        outputs = self.frozen.replace_rvs_by_values([self.frozen[name] for name in names])
        function = evaluator(self.values, outputs)

        def named_values(point: Array) -> Params:
            return dict(zip(names, function(*self.split(point)), strict=True))

        return named_values

    @cached_property
    def forward(self) -> Any:
        """The function from the free variables to their transformed values."""
        outputs = [
            variable if transform is None else transform.forward(variable, *variable.owner.inputs)
            for variable, transform in zip(self.variables, self.transforms, strict=True)
        ]
        return evaluator(self.variables, outputs)

    def to_point(self, draw: Params, min_probability: float = MIN_PROBABILITY) -> Array:
        """Transform one draw of the free variables, with probabilities kept off 0 and 1.

        A value that is absent, or outside its prior's support, is put where PyMC would start it.
        """
        defaults = self.backward(flatten(self.initial))
        values = []
        for variable, transform in zip(self.variables, self.transforms, strict=True):
            value: Any = draw.get(variable.name, defaults[variable.name])
            if getattr(transform, "name", None) in PROBABILITY_TRANSFORMS:
                value = np.clip(value, min_probability, 1 - min_probability)
            values.append(value)

        with np.errstate(all="ignore"):
            transformed = self.forward(*values)
        return flatten(
            np.where(np.isfinite(value), value, initial)
            for value, initial in zip(transformed, self.initial, strict=True)
        )

    def off_boundary(self, point: Array) -> Array:
        """Move a point's probabilities far enough from 0 and 1 to start an ascent there."""
        return self.to_point(self.backward(point), MIN_START_PROBABILITY)

    def pack(self, params: Params) -> Array:
        free = self.mixture.free_values(params)
        return np.array([self.to_point(select(free, draw)) for draw in range(count_draws(free))])

    def read(self, points: Array) -> Params:
        """Give the draws of `names` at some points."""
        try:
            draws = concatenate([select(self.backward(point), None) for point in points])
        except np.linalg.LinAlgError as error:
            raise Collapsed(SINGULAR_MESSAGE) from error
        return {name: draws[name] for name in self.names}

    def unpack(self, points: Array) -> Params:
        return self.mixture.complete(self.read(points))

    def group_counts(self, points: Array) -> Array:
        try:
            return self.log_terms(self.unpack(points)).group_counts()
        except np.linalg.LinAlgError as error:
            raise Collapsed(SINGULAR_MESSAGE) from error

    def maximise(self, point: Array, tolerance: float | None) -> Optimum:
        """Follow the gradient: roughly without a tolerance, and to full precision with any."""
        function = self.value_and_gradient
        start = self.off_boundary(point)
        if tolerance is None:
            return ascend(function, start, self.total, ROUGH_TOLERANCE, MAX_ROUGH_STEPS)

        optimum = ascend(function, start, self.total, TOLERANCE, MAX_STEPS)
        return polish(function, optimum, self.total)

    def mode_near(self, point: Array) -> Array:
        return super().mode_near(self.off_boundary(point))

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
            class_counts = self.log_terms(params).group_counts().sum(axis=1)
            params = self.with_proportions(params, class_counts, rng)
        return params, read_statistics(self.model, trace)


def start_from(model: pm.Model, values: Params) -> pm.Model:
    """Make a model's samplers and optimisers start at given values of its free variables.

    The model is changed in place, and returned.
    """
    for variable in model.free_RVs:
        start_at(variable, values[variable.name])
    return model


def read_draws(posterior: Any, names: Iterable[Any]) -> Params:
    """Give the named variables of a trace's posterior group, as (chain * draw, ...)."""
    draws = {}
    for name in names:
        by_chain = posterior[name].transpose("chain", "draw", ...).to_numpy()
        draws[name] = by_chain.reshape(-1, *by_chain.shape[2:])
    return draws


def read_statistics(model: pm.Model, trace: Any) -> Params:
    """Give whichever of NUTS's (chain, draw) statistics a trace has, and the log prior."""
    recorded = trace["sample_stats"].data_vars if "sample_stats" in trace else {}
    arviz_names = SAMPLE_STATS | {name: name for name in SAMPLE_STATS.values()}
    known = {
        arviz_names[name]: values.to_numpy()
        for name, values in recorded.items()
        if name in arviz_names
    }
    statistics = {name: values for name, values in known.items() if values.ndim == 2}

    by_variable = [term.sum(term.dims[2:]).to_numpy() for term in log_prior(model, trace).values()]
    statistics["log_prior"] = np.sum(by_variable, axis=0)
    return statistics


def log_prior(model: pm.Model, trace: Any) -> Any:
    """Give each free variable's log prior under a trace's draws, even if it has an `initval`."""
    with uncompiled():
        return pm.stats.compute_log_prior(
            trace, model=without_initvals(model), extend_inferencedata=False, progressbar=False
        )


def without_initvals(model: pm.Model) -> pm.Model:
    """Give a shallow copy of a model without its `initval`s. The original is left as it is.

    PyMC refuses to copy or transform a model that has them, and `copy.copy` goes through that same
    code. So this copy has to be made by hand.
    """
    shallow = object.__new__(type(model))
    vars(shallow).update(vars(model))
    shallow.rvs_to_initial_values = dict.fromkeys(model.free_RVs)
    return shallow
