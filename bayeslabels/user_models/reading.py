"""Turn a user's PyMC model and its draws into a result."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.distributions.mixture import MixtureRV
from pymc.pytensorf import extract_obs_data

from bayeslabels.arrays import Array, Params, evenly_spaced, log_sum_exp, select
from bayeslabels.data.build import read_labels
from bayeslabels.data.frames import per_row
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing
from bayeslabels.factors.hidden_class import hidden_class_of
from bayeslabels.factors.noise import NOISE_DIMS, both_directions
from bayeslabels.inference import run
from bayeslabels.inference.definition import Extension
from bayeslabels.inference.graph_terms import evaluator
from bayeslabels.inference.pymc import read_draws, read_statistics
from bayeslabels.lazy import uncompiled
from bayeslabels.papers.base import redefined
from bayeslabels.results.posterior import Posterior
from bayeslabels.user_models.graph import MixtureGraph
from bayeslabels.user_models.mixture import UserModel


def from_pymc(model: Any, idata: Any, given: Any = None) -> Posterior:
    """Get the review, the report and the comparison for a PyMC model of your own.

    Parameters
    ----------
    model : pm.Model
        What `to_pymc()` gave, with any variables added or replaced. Or any model with one
        observed `pm.Mixture`, which has a value or a vector for each row.
    idata : DataTree
        What `pm.sample` gave for that model.
    given : Series or (rows,) array, optional
        The labels to review. The mixture's components are their classes, sorted, or in the order
        of their categories. A model from `to_pymc()` knows its labels already.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(200)
    >>> with bl.UncertainLabels(rows, "label").to_pymc() as model:
    ...     checked = pm.Binomial("checked", n=50, p=model["epsilon"], observed=4)
    >>> bl.from_pymc(model, pm.sample(model=model)).review()  # doctest: +SKIP
    """
    if not isinstance(model, pm.Model):
        raise InputError("from_pymc needs a pm.Model first, and then what pm.sample gave for it.")
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError("idata has no posterior group. Pass what pm.sample gave for this model.")
    posterior = idata["posterior"].to_dataset()
    if absent := [x.name for x in model.free_RVs if x.name not in posterior]:
        raise InputError(
            f"The posterior lacks the model's free variables {listing(absent)}. Sample this model, "
            "without var_names."
        )
    if not {"chain", "draw"} <= set(posterior.dims) or posterior.sizes["draw"] < 25:
        raise InputError("The posterior needs the dims chain and draw, and 25 draws or more.")
    draws = read_draws(posterior, posterior.data_vars)
    dims: Any = {name: posterior[name].transpose("chain", "draw", ...).dims[2:] for name in draws}
    used = {dim for axes in dims.values() for dim in axes}
    extension = Extension(model, dims, {dim: posterior[dim].to_index() for dim in sorted(used)})
    read = read_mixture if hidden_class_of(model) is None else read_extension
    source, draws = read(extension, draws, given)
    about = {"statistics": read_statistics(model, idata), "chains": posterior.sizes["chain"]}
    return source.definition.posterior_type(source, draws, **about, quiet=False)


def evaluate(model: pm.Model, outputs: list[Any], draws: Params) -> list[Array]:
    """Evaluate some of a model's graphs under each draw."""
    function, free = evaluator(model.free_RVs, outputs), [draws[x.name] for x in model.free_RVs]
    return list(map(np.array, zip(*(function(*x) for x in zip(*free, strict=True)), strict=True)))


def read_extension(extension: Extension, draws: Params, given: Any) -> tuple[Any, Params]:
    """Give the library's model that a user extended, and its parameters beside the user's."""
    model, observed = extension.model, hidden_class_of(extension.model)
    source = observed.owner.op.components.source
    definition, mixture, table = (
        source.definition,
        source.definition.mixture,
        source.definition.table,
    )
    if given is not None:
        labels, classes = read_labels(per_row(table.frame, given, "given"), table.weights)
        if not (classes.equals(table.classes) and np.array_equal(labels, table.labels)):
            raise InputError("given differs from the labels that the model was made with. Drop it.")
    names = [name for name in mixture.dims if name in model and name not in draws]
    drawn = draws | dict(zip(names, evaluate(model, [model[n] for n in names], draws), strict=True))
    params = mixture.complete({name: x for name, x in drawn.items() if name in mixture.dims})
    internal = mixture.free_values(params).keys() - params.keys()
    params |= {name: x for name, x in draws.items() if name not in params and name not in internal}

    few = evenly_spaced(len(next(iter(draws.values()))), 3)
    with uncompiled():
        log_p = pm.logp(observed, model.rvs_to_values[observed], warn_rvs=False)
    (theirs,) = evaluate(model, [log_p], select(draws, few))
    terms = definition.engine.log_terms(select(params, few), None)
    ours = terms.by_row(lambda chunk: log_sum_exp(chunk.joint(), (1, 2))).T + terms.offsets()
    if theirs.shape != ours.shape or (
        mixture.density.is_likelihood and not np.allclose(theirs, ours * terms.table.weights)
    ):
        raise InputError(
            f"The model's {observed.name!r} no longer follows from the table and the named "
            "parameters. For other rows, call to_pymc() on a model of them. Replace only free "
            "variables with pm.do, or write the model with pm.Mixture."
        )
    if mixture.labels.counts_proportions:
        objective = run.make_objective(definition, "likelihood")
        run.allow_for_doubt(definition, objective, select(params, few))
        counts = definition.engine.log_terms(params, None).group_counts().sum(axis=1)
        params = objective.with_proportions(params, counts, np.random.default_rng(0))
    params = definition.finish(params)
    definition = copy.copy(definition)
    dims = {
        name: axes for name, axes in extension.dims.items() if name in params.keys() - mixture.dims
    }
    coords = {dim: extension.coords[dim] for axes in dims.values() for dim in axes}
    definition.extension = Extension(model, dims, coords)
    return redefined(source, definition), params


def read_mixture(extension: Extension, draws: Params, given: Any) -> tuple[Any, Params]:
    """Give a model of the user's `pm.Mixture`, and its draws with what they say of the labels."""
    model = extension.model
    mixtures = [x for x in model.observed_RVs if isinstance(x.owner.op, MixtureRV)]
    if len(mixtures) != 1:
        raise InputError(
            "from_pymc needs a model from to_pymc(), or one with exactly one observed pm.Mixture "
            f"that has no missing values. This one has {len(mixtures)}, and observes "
            f"{listing(x.name for x in model.observed_RVs) or 'nothing'}."
        )
    (observed,) = mixtures
    values = np.asarray(extract_obs_data(model.rvs_to_values[observed]))
    if values.ndim != 1 + observed.owner.op.ndim_supp or values.ndim > 2:
        raise InputError(
            f"{observed.name!r} needs one class for each row: a vector of values, or a matrix with "
            f"multivariate components such as pm.MvNormal. Its values have shape {values.shape}."
        )
    table, graph = (
        table_of_values(model, observed.name, values, given),
        MixtureGraph(model, observed),
    )
    weights, terms = graph.evaluate(values, select(draws, 0))
    count = np.broadcast_shapes(weights.shape, terms.shape)[-1]
    if given is not None and count != len(table.classes):
        raise InputError(
            f"{observed.name!r} has {count} components, but given has the classes "
            f"{listing(table.classes)}. Write one component for each class, in that order."
        )
    informative = given is not None and bool(np.ptp(weights.reshape(-1, count), axis=0).any())
    source = UserModel(table, extension, name=observed.name, classes=count, informative=informative)
    counts = source.definition.engine.log_terms(draws, None).group_counts(np.random.default_rng(0))
    ours = {"proportions": counts.sum(axis=1) / len(table)}
    if given is not None:
        ours |= both_directions(counts[:, :count] / table.class_totals.sum(), count)
    for name in ours.keys() & draws.keys():
        if draws[name].shape != ours[name].shape:
            raise InputError(
                f"{name!r} must have the dims {NOISE_DIMS[name]}. Rename your variable."
            )
    return source, {name: ours[name] for name in source.definition.mixture.dims} | draws


def table_of_values(model: pm.Model, name: str, values: Array, given: Any) -> Table:
    """Make the table of an observed variable, with the names that its dims and `given` have."""
    named = [model.coords.get(dim) for dim in model.named_vars_to_dims.get(name, ())] + [None] * 2
    index = named[0]  # labels are matched to it by name, if they use the same names
    if isinstance(given, pd.Series) and len(given) == len(values):
        index = index if index is not None and set(index) == set(given.index) else given.index
    columns = [name] if values.ndim == 1 else named[1]
    frame = pd.DataFrame(values.reshape(len(values), -1).astype(float), index, columns)
    numbers, weights = {column: x.to_numpy() for column, x in frame.items()}, np.ones(len(frame))
    labels, classes, label_name = np.full(len(frame), -1, np.int32), pd.Index([]), None
    if given is not None:
        if isinstance(given, str):
            raise InputError("given must hold the labels themselves, such as df['label'].")
        column = per_row(frame, given, "given")
        (labels, classes), label_name = read_labels(column, weights), column.name
    trusted = np.zeros(len(frame), bool)
    return Table(
        frame, numbers, {}, {}, labels, classes, label_name, weights, trusted, None, [*frame]
    )
