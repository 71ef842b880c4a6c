"""Fit a model, or sample from its posterior.

Both begin alike. `make_objective` gives the log density and its gradient, from the kernels or from
PyMC, and `best_maximum` climbs it from several starts. `fit` returns that maximum. `sample` goes on
from it with NUTS, or with a normal approximation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params, concatenate, count_draws, generator, select
from bayeslabels.data import limits
from bayeslabels.errors import InputError, check_count
from bayeslabels.inference.align import align_draws
from bayeslabels.inference.compiled.large import search_from_subsample
from bayeslabels.inference.compiled.objective import CompiledObjective
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.engine import KernelEngine
from bayeslabels.inference.laplace import run_laplace
from bayeslabels.inference.objective import GRADIENT_ASCENT, Objective, Settings
from bayeslabels.inference.optimise import NEGLIGIBLE_STEP, TOLERANCE, Optimum
from bayeslabels.inference.search import search
from bayeslabels.inference.symmetry import swappable_classes
from bayeslabels.priors import distributions, without_distributions

START_GROUPS = 4  # each sends its best start on to a model with covariates, which is slow to climb
START_TOLERANCE = 1e-3  # enough to tell which start of a group is best
MODE_TOLERANCE = 1e-5  # a sampler need only start near the mode


@dataclass(frozen=True)
class Maximum:
    """What a fit found.

    Attributes
    ----------
    params : dict
        The estimates, as one draw.
    log_likelihood : float
        NaN if the model minimises a loss.
    history : array
        The objective after each step.
    """

    params: Params
    log_likelihood: float
    history: Array
    converged: bool
    regularized: bool


# Fitting


def fit(
    definition: Definition,
    regularize: bool = False,
    starts: int | None = None,
    seed: int | None = 0,
    *,
    engine: str = "auto",
    also_from: Sequence[Params] = (),
    tolerance: float = TOLERANCE,
) -> Maximum:
    """Maximise the likelihood, or with `regularize` the posterior.

    `starts` is the number of starting points to make, and `also_from` are further ones.
    """
    count = None if starts is None else check_count("starts", starts)
    points = starting_points(definition, count, generator(seed))
    return ascend_from(definition, [points, *also_from], regularize, tolerance, engine)


def refit(definition: Definition, params: Params, regularize: bool, tolerance: float) -> Maximum:
    """Find the maximum nearest to the estimates of a similar model.

    If that was a regression on other terms, as when a resample lacks a level, start afresh.
    """
    terms = definition.mixture.coords.get("term")
    if terms is not None and params["coefficients"].shape[-1] != len(terms):
        params = starting_points(definition, 1, generator(0))
    return ascend_from(definition, [params], regularize, tolerance)


def ascend_from(
    definition: Definition,
    starts: Sequence[Params],
    regularize: bool,
    tolerance: float,
    engine: str = "auto",
) -> Maximum:
    """Give the highest maximum that some starting points lead to."""
    definition.refuse_extension()
    objective = make_objective(definition, "mode" if regularize else "likelihood", engine)
    points = np.concatenate([objective.pack(start) for start in starts])
    optimum = best_maximum(definition, objective, points, tolerance)

    log_likelihood = math.nan
    if definition.targets:
        log_likelihoods, _, _ = objective.evaluate(optimum.point[None])
        log_likelihood = float(log_likelihoods[0])
    return Maximum(
        params=objective.params(optimum.point[None]),
        log_likelihood=log_likelihood,
        history=np.array(optimum.history),
        converged=optimum.converged,
        regularized=regularize,
    )


def starting_points(definition: Definition, count: int | None, rng: np.random.Generator) -> Params:
    """Give the points to start from, as draws.

    A model with covariates is slow to climb. So its starts first compete in the same model without
    them, in a few groups, and only the groups' distinct winners are kept.
    """
    labels = definition.mixture.labels
    if not labels.by_row:
        return definition.starts(count, rng)

    plain = definition.plain().replace(priors=without_distributions(definition.priors))
    starts = starting_points(plain, count or definition.default_starts, rng)
    n_starts = count_draws(starts)
    winners = {}
    for group in np.array_split(np.arange(n_starts), min(START_GROUPS, n_starts)):
        maximum = ascend_from(plain, [select(starts, group)], True, START_TOLERANCE)
        winners[round(maximum.history[-1], 1)] = maximum.params
    params = concatenate(list(winners.values()))
    return params | labels.from_plain(params)


def best_maximum(
    definition: Definition, objective: Objective, starts: Array, tolerance: float
) -> Optimum:
    """Climb from some (start, point) values, and give the highest maximum.

    With very many rows, the starts compete on a subsample.
    """
    if definition.start_names_classes and len(starts) == 1:
        return objective.maximise(starts[0], tolerance)

    table = definition.fitted_table
    is_remote = table.remote is not None
    subsample = None
    if is_remote:
        subsample = table
    elif table.numbers and len(starts) > 1 and isinstance(objective, CompiledObjective):
        subsample = table.rough_sample

    if subsample is not None and isinstance(objective, CompiledObjective):
        tolerance = max(tolerance, NEGLIGIBLE_STEP / table.row_count**0.5)
        optimum = search_from_subsample(objective, subsample, starts, tolerance, is_remote)
    else:
        optimum = search(objective, starts, tolerance)
    return definition.refine(objective, optimum)


# Sampling


def sample(
    definition: Definition,
    settings: Settings,
    seed: int | None = 0,
    near: Params | None = None,
) -> tuple[Params, Params]:
    """Draw from the posterior, around its mode or around the point `near`.

    Returns
    -------
    draws : dict
        Each parameter, as (chain * draw, ...).
    statistics : dict
        What the sampler recorded, for the diagnostics.
    """
    definition.refuse_extension()
    rng = generator(seed)
    objective = make_objective(definition, "posterior", settings.engine)
    if objective.size == 0:
        raise InputError("This model has no free parameters. Use fit().")
    n_draws = settings.draws * settings.chains
    remedy = "Take fewer draws, or use a smaller model such as covariance='diagonal'."
    limits.check_numbers(n_draws * objective.size, "numbers in the draws", remedy)

    mode = posterior_mode(definition, rng) if near is None else near
    set_proportions_efficiency(definition, objective, mode)
    start = objective.pack(mode)[0]

    if settings.method == "nuts":
        target_accept = settings.target_accept or definition.target_accept
        settings = replace(settings, target_accept=target_accept)
        draws, statistics = objective.nuts(start, settings, rng)
        aligned = align_draws(definition.mixture, draws, mode, swappable_classes(objective, start))
        return definition.finish(definition.name_classes(aligned)), statistics

    draws, log_ratios = run_laplace(objective, start, n_draws, rng)
    draws = definition.finish(draws)
    statistics = {"log_ratio": log_ratios}
    if not isinstance(objective, CompiledObjective):
        statistics["log_prior"] = log_priors(definition, draws)
    return draws, statistics


def normal_draws(definition: Definition, near: Params, count: int) -> Params:
    """Draw from the posterior's normal approximation near a point, without checking it."""
    definition.refuse_extension()
    objective = make_objective(definition, "posterior")
    if objective.size == 0:
        raise InputError("This model has no free parameters.")
    limits.check_numbers(count * objective.size, "numbers in the draws", "Use a smaller model.")

    set_proportions_efficiency(definition, objective, near)
    draws, _ = run_laplace(objective, objective.pack(near)[0], count, generator(0), check=False)
    return definition.finish(draws)


def posterior_mode(definition: Definition, rng: np.random.Generator) -> Params:
    """Find the posterior's mode roughly, to start a sampler from."""
    objective = make_objective(definition, "mode")
    numeric_priors = without_distributions(definition.priors)
    if isinstance(definition.engine, KernelEngine) and numeric_priors is not definition.priors:
        # Under priors that are numbers, EM is much quicker at telling the starts apart.
        starts = posterior_mode(definition.replace(priors=numeric_priors), rng)
    else:
        starts = starting_points(definition, None, rng)
    optimum = best_maximum(definition, objective, objective.pack(starts), MODE_TOLERANCE)
    return objective.unpack(optimum.point[None])


def to_pymc(definition: Definition) -> Any:
    """Write the PyMC model, and make its samplers start where the posterior has its bulk."""
    from bayeslabels.inference.pymc import start_from  # PyMC is slow to import

    model = definition.pymc_model()
    if definition.extension is not None:
        return definition.extension.original
    return start_from(model, starting_values(definition))


def starting_values(definition: Definition) -> Params:
    """Give the PyMC model's free variables where a sampler's log density is highest."""
    objective = make_objective(definition, "posterior")
    mode = objective.pack(posterior_mode(definition, generator(0)))[0]
    centre = objective.from_free(objective.mode_near(mode))
    return select(definition.mixture.free_values(objective.unpack(centre[None])), 0)


def log_priors(definition: Definition, draws: Params) -> Array:
    """Give each draw's log prior density, less a constant."""
    objective = make_objective(definition, "mode")
    return objective.log_priors(objective.pack(draws))


# What both need


def make_objective(
    definition: Definition, goal: Goal, engine: str = "auto", local: bool = False
) -> Objective:
    """Give the log density that a fit climbs or a sampler explores.

    The kernels give all of it if the priors are numbers. If one is a PyMC distribution, they give
    the likelihood, and a `TapedObjective` adds the priors. Otherwise PyMC gives all of it.

    Parameters
    ----------
    goal : {"likelihood", "mode", "posterior"}
        The likelihood alone; with the priors; or with the Jacobian of the free coordinates too.
    engine : {"auto", "pymc"}
        "auto" takes the kernels if it can.
    local : bool
        Of a table whose rows are on a cluster, use only the sample that is in memory.
    """
    table = definition.fitted_table
    kernels = definition.engine if isinstance(definition.engine, KernelEngine) else None
    if engine == "pymc":
        kernels = None
    priors_are_numbers = not distributions(definition.priors)
    kernels_suffice = priors_are_numbers or goal == "likelihood"
    if kernels is not None and kernels_suffice:
        add_up = None
        if table.remote is not None and not local:
            add_up = partial(table.remote.add_up, kernels.model)
        return CompiledObjective(kernels.model, table, kernels.rows, goal, add_up)

    # PyMC is slow to import.
    from bayeslabels.inference.compiled.any_prior import TapedObjective
    from bayeslabels.inference.compiled.scalars import UnrecordableError
    from bayeslabels.inference.pymc import PymcObjective

    if table.remote is not None:
        remedy = "Use method='em' or 'laplace', with priors as numbers and another density."
        table.require_memory("The PyMC engine", remedy)
    source = definition
    if goal == "likelihood" and not priors_are_numbers:
        # A prior's bounds must not bound the likelihood.
        source = definition.replace(priors=without_distributions(definition.priors))
    model = source.pymc_model(table if table.numbers else table.distinct[0])
    if kernels is not None:
        with suppress(UnrecordableError):
            return TapedObjective(model, kernels, goal)
    log_terms = partial(definition.engine.log_terms, most=None)
    return PymcObjective(model, definition.mixture, goal, table.total, log_terms)


def set_proportions_efficiency(
    definition: Definition, objective: Objective, params: Params
) -> None:
    """Tell an objective how much a row says of the class proportions, if those are counted.

    A row whose class is certain counts fully, and one whose class is in doubt counts for less.
    `Objective.with_proportions` and the standard errors widen the proportions accordingly.
    """
    if not definition.mixture.labels.counts_proportions:
        return
    weights = definition.fitted_table.weights
    responsibilities = definition.engine.log_terms(params).responsibilities()
    proportions = weights @ responsibilities / weights.sum()
    between_rows = max(1 - proportions @ proportions, 1e-12)
    within_rows = np.average(1 - (responsibilities**2).sum(axis=1), weights=weights)
    objective.efficiency = between_rows / (between_rows + max(within_rows, 0))


def algorithm(definition: Definition, regularize: bool) -> str:
    """Name the algorithm that `fit` uses, such as "EM"."""
    engine = definition.engine
    if not isinstance(engine, KernelEngine) or (regularize and distributions(definition.priors)):
        return GRADIENT_ASCENT
    return engine.model.algorithm_for("mode" if regularize else "likelihood")


def n_parameters(definition: Definition) -> int:
    """Count the parameters that the likelihood depends on."""
    if definition.identified_parameters is not None:
        return definition.identified_parameters
    if isinstance(definition.engine, KernelEngine):
        n_free = definition.engine.model.free_size
    else:
        n_free = make_objective(definition, "likelihood").size
    return n_free - definition.mixture.density.redundant - definition.mixture.labels.redundant


def bic(definition: Definition, log_likelihood: float) -> float:
    """Give the Bayesian information criterion. Survey weights count by their effective size."""
    inflation = definition.table.inflation
    penalty = n_parameters(definition) * math.log(definition.total / inflation)
    return -2 * log_likelihood / inflation + penalty
