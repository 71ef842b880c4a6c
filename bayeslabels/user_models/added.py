"""Find what a user's further observed variables say of the rows' classes.

The class is summed out of the model, so a second observation y of it is written by the chain rule,
over each row's class probabilities r given what was observed before:

    p(y | row) = sum over classes j of r[j] p(y | j)

That may be a `pm.Mixture` with the weights r, or a Bernoulli whose probability is r @ rates.
So r is looked for by its values, anywhere in the variable's graph. With a certain class in its
place the graph gives p(y | j), and the sum above is then checked. A variable that fails this, but
may speak of single rows, is named in a warning.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.mixture import MixtureRV
from pymc.pytensorf import extract_obs_data
from pytensor.graph import clone_replace
from pytensor.graph.traversal import ancestors, toposort

from bayeslabels.arrays import (
    IMPOSSIBLE,
    Array,
    Params,
    count_draws,
    evenly_spaced,
    log_sum_exp,
    safe_log,
    select,
    softmax,
)
from bayeslabels.errors import warn
from bayeslabels.inference.engine import Engine
from bayeslabels.inference.evidence import Evidence
from bayeslabels.inference.graph_terms import evaluator
from bayeslabels.lazy import uncompiled
from bayeslabels.user_models.graph import detach, evaluate, free_points, observed_values

N_TEST_DRAWS = 5  # under which a graph is tried: a match by accident would not last through them
ROUNDING = 1e-6  # two ways of computing one probability, or its log, agree more closely than this
MAX_TERMS = 25_000_000  # of all draws, kinds of row and classes, which a result keeps: 200 MB

CHAIN_RULE = (
    "To have it counted, give it one value for each row, and write it as a pm.Mixture whose "
    "weights are each row's class probabilities given all that was observed before it."
)

type ClassTerms = Callable[[list[Array]], Array]
"""From one draw of a model's free variables to a variable's (row, class) log terms."""


def read_added(
    model: pm.Model, main: Any, engine: Engine, draws: Params, params: Params
) -> Evidence | None:
    """Gather the evidence of the observed variables beside `main`, and warn of any left out.

    `engine` evaluates `main` under `params`. `draws` are the same draws, of the free variables.
    """
    added = [variable for variable in model.observed_RVs if variable is not main]
    if not added and not model.potentials:
        return None

    tested = evenly_spaced(count_draws(draws), N_TEST_DRAWS)
    test_draws = select(draws, tested)
    terms = engine.log_terms(select(params, tested), None)
    probabilities = terms.by_row(lambda chunk: softmax(chunk.joint(), (1, 2)).sum(axis=1))
    probabilities = probabilities.swapaxes(0, 1)  # (draw, row, class)
    # A row with a count stands for several individuals, of whom one value cannot speak.
    can_count = engine.mixture.labels.evidence and (engine.table.weights == 1).all()

    counted = {}
    for variable in added if can_count else []:
        class_terms = terms_by_class(model, variable, probabilities, test_draws)
        if class_terms is not None:
            counted[variable] = class_terms
            by_draw = [class_terms(point) for point in free_points(model, test_draws)]
            probabilities = softmax(safe_log(probabilities, IMPOSSIBLE) + by_draw, 2)

    evidence = tabulate(model, counted, draws, test_draws) if counted else None
    if not can_count:
        remedy = "It cannot be counted in a model that has weights, or that never doubts a label."
    elif counted and evidence is None:
        remedy = "Its terms would take too much memory. Pass fewer draws to have it counted."
    else:
        remedy = CHAIN_RULE

    for variable in [*added, *model.potentials]:
        is_counted = evidence is not None and variable in counted
        if not is_counted and may_speak_of_rows(model, variable, main, engine, test_draws):
            warn(
                f"{variable.name!r} has informed the parameters, but the rows' class probabilities "
                f"and the review leave out what it says of any one row. {remedy}"
            )
    return evidence


def terms_by_class(
    model: pm.Model, variable: Any, probabilities: Array, test_draws: Params
) -> ClassTerms | None:
    """Make the function that gives log p(variable | class), or None if there is no such thing.

    `probabilities` are the (draw, row, class) probabilities before it, under `test_draws`.
    """
    _, n_rows, n_classes = probabilities.shape
    points = free_points(model, test_draws)
    inputs, (detached,) = detach(model, [variable])

    weights = pt.matrix(shape=(n_rows, n_classes))
    replacements = find_probabilities(inputs, detached, points, probabilities, weights)
    if not replacements:
        return None
    with uncompiled():
        values = observed_values(model, variable)
        log_p = pm.logp(clone_replace(detached, replacements), values, warn_rvs=False)
    log_density = evaluator([weights, *inputs], log_p)
    certainties = [np.tile(one_class, (n_rows, 1)) for one_class in np.eye(n_classes)]

    def class_terms(point: list[Array]) -> Array:
        with np.errstate(all="ignore"):
            by_class = [log_density(certainty, *point) for certainty in certainties]
        return np.maximum(np.stack(by_class, axis=-1), IMPOSSIBLE)

    for point, before in zip(points, probabilities, strict=True):
        try:
            terms = class_terms(point)
        except ValueError:  # a certain class is outside the range of the distribution's parameters
            return None
        if terms.shape != before.shape:
            return None
        summed = log_sum_exp(safe_log(before, IMPOSSIBLE) + terms, 1)
        if not np.allclose(summed, log_density(before, *point), rtol=0, atol=ROUNDING):
            return None
    return class_terms


def find_probabilities(
    inputs: list[Any], variable: Any, points: list[list[Array]], probabilities: Array, weights: Any
) -> dict[Any, Any]:
    """Find where a graph has the class probabilities, or one class's, and map those to `weights`.

    `points` are the values of the `inputs` under each draw of the (draw, row, class) probabilities.
    """
    n_classes = probabilities.shape[-1]
    parts = [itemgetter(...), *(itemgetter((..., column)) for column in range(n_classes))]

    tensors = [x for x in between(inputs, variable) if x.dtype == "float64" and x.ndim in (1, 2)]
    tensors = [x for x in tensors if not hasattr(x.owner.op, "ndim_supp")]  # those would be drawn
    function = evaluator(inputs, tensors)
    by_draw = [function(*point) for point in points]

    replacements = {}
    for tensor, values in zip(tensors, zip(*by_draw, strict=True), strict=True):
        for part in parts:
            expected = part(probabilities)
            if np.shape(values) == expected.shape and np.allclose(values, expected, 0, ROUNDING):
                replacements[tensor] = tensor.type.filter_variable(part(weights))
    return replacements


def between(sources: list[Any], variable: Any, blockers: Any = ()) -> list[Any]:
    """List the tensors that a variable is computed from, and that depend on some `sources`.

    The graph is not followed beyond the sources, nor beyond the `blockers`.
    """
    dependent = dict.fromkeys(sources, False)
    for node in toposort([variable], blockers=[*sources, *blockers]):
        if any(argument in dependent for argument in node.inputs):
            dependent |= {output: output not in sources for output in node.outputs}
    return [
        tensor
        for tensor, is_between in dependent.items()
        if is_between and tensor is not variable and isinstance(tensor.type, pt.TensorType)
    ]


def tabulate(
    model: pm.Model, counted: dict[Any, ClassTerms], draws: Params, test_draws: Params
) -> Evidence | None:
    """Work out some variables' terms under every draw, or give None if they are too many to keep.

    Rows whose terms are the same under all `test_draws` are of one kind, and are kept once.
    """

    def total_terms(point: list[Array]) -> Array:
        return np.sum([class_terms(point) for class_terms in counted.values()], axis=0)

    tried = np.stack([total_terms(point) for point in free_points(model, test_draws)], axis=1)
    n_rows, _, n_classes = tried.shape
    _, first_rows, kinds = np.unique(tried, return_index=True, return_inverse=True, axis=0)
    if model.discrete_value_vars:  # such a variable can make two rows alike in a few draws only
        first_rows = kinds = np.arange(n_rows)
    if count_draws(draws) * len(first_rows) * n_classes > MAX_TERMS:
        return None

    terms = np.array([total_terms(point)[first_rows] for point in free_points(model, draws)])
    digests = {variable.name: digest_of(model, variable) for variable in counted}
    return Evidence(digests, terms, kinds)


def digest_of(model: pm.Model, variable: Any) -> str:
    """Give the SHA-256 of a variable's observed values."""
    values = np.asarray(extract_obs_data(model.rvs_to_values[variable]), float)
    return hashlib.sha256(values.tobytes()).hexdigest()


def may_speak_of_rows(
    model: pm.Model, variable: Any, main: Any, engine: Engine, test_draws: Params
) -> bool:
    """Tell whether an observed variable or a potential may say something of single rows' classes.

    It must depend on the parameters of `main`, and be a mixture, or have a value for each row, or
    be computed from something that is longer than any parameter. A count of errors among other
    rows is none of these.
    """
    stops = [*model.free_RVs, *(other for other in model.observed_RVs if other is not main)]
    used = set(ancestors([main], blockers=stops))
    parameters = [free for free in model.free_RVs if free in used]
    parameters += [model[name] for name in engine.mixture.dims if name in model]

    other_observed = [other for other in model.observed_RVs if other is not variable]
    if not set(parameters) & set(ancestors([variable], blockers=other_observed)):
        return False
    if isinstance(variable.owner.op, MixtureRV):
        return True

    def lengths(tensors: list[Any]) -> set[int]:
        shapes = evaluate(model, [tensor.shape for tensor in tensors], select(test_draws, slice(1)))
        return {int(length) for shape in shapes for length in shape.ravel()}

    n_rows = len(engine.table)
    longest_parameter = max(lengths([*parameters, *model.free_RVs]) - {n_rows}, default=1)
    steps = lengths(between(parameters, variable, other_observed))
    return n_rows in steps | lengths([variable]) or max(steps, default=0) > longest_parameter
