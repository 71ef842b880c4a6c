"""`bayeslabels.from_pymc`: turn a user's PyMC model and its draws into a `Posterior`.

Two kinds of model are understood. One began as the library's, from `to_pymc()`, and the user has
added or replaced variables: `read_extension` finds the library's model in it again. The other is
the user's from the start, around a `pm.Mixture`: `read_mixture` wraps it in a `UserModel`.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.distributions.mixture import MixtureRV
from pymc.model.fgraph import clone_model
from pymc.pytensorf import extract_obs_data

from bayeslabels.arrays import Array, Params, count_draws, evenly_spaced, log_sum_exp, select
from bayeslabels.data.build import read_labels
from bayeslabels.data.frames import per_row
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing
from bayeslabels.factors.hidden_class import hidden_class_of
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.noise import NOISE_DIMS, both_directions
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition, Extension
from bayeslabels.inference.evidence import Evidence, with_evidence
from bayeslabels.inference.graph_terms import evaluator
from bayeslabels.inference.pymc import read_draws, read_statistics, without_initvals
from bayeslabels.lazy import uncompiled
from bayeslabels.papers.base import redefined
from bayeslabels.results.posterior import Posterior
from bayeslabels.user_models.added import read_added
from bayeslabels.user_models.graph import MixtureGraph, detach, evaluate, free_points
from bayeslabels.user_models.mixture import UserModel

MIN_DRAWS = 25  # in each chain: fewer give neither diagnostics nor intervals worth having
N_TEST_DRAWS = 3  # under which a user's likelihood is compared with ours: a change shows in any
LABEL_DIMS = ("given", "given_label")  # what the PyMC models and `to_arviz` call the dim "label"


def from_pymc(model: Any, idata: Any, given: Any = None) -> Posterior:
    """Turn a PyMC model and its draws into a result, with a review, a report and LOO.

    Parameters
    ----------
    model : pymc.Model
        A model from `to_pymc()`, in which you may have added or replaced variables. Or any model
        with one observed `pm.Mixture` that has a value or a vector for each row.
    idata : DataTree
        The draws of that model, as `pm.sample` returns them.
    given : Series or (rows,) array, optional
        The given labels to review. The mixture's components must be in the order of the sorted
        classes, or of the categories of a Categorical. A model from `to_pymc()` knows its labels
        already.

    Returns
    -------
    Posterior
        The result, with your own variables among its parameters. For a model from `to_pymc()`, it
        is of the class that `sample()` would give. It keeps a copy of the data that the model has
        now.

    Notes
    -----
    If you add an observed variable, it counts toward the rows' class probabilities on two
    conditions. It must have one value for each row, and it must be a mixture over that row's class
    probabilities given the earlier observations. A warning names any other variable that may carry
    evidence about a row's class.

    Examples
    --------
    The draws may come from any sampler. Here they are the library's own.

    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> model = bl.UncertainLabels(rows, "label")
    >>> idata = model.sample(progress=False).to_arviz(draws=500)
    >>> result = bl.from_pymc(model.to_pymc(), idata)
    >>> round(float(result.params["epsilon"]), 1)
    0.1

    To extend the model, sample it with PyMC, which takes about a minute to compile it. Say that 50
    other labels were verified, and 4 were wrong.

    >>> import pymc as pm
    >>> with model.to_pymc() as extended:
    ...     verified = pm.Binomial("verified", n=50, p=extended["epsilon"], observed=4)
    >>> result = bl.from_pymc(extended, pm.sample(model=extended))  # doctest: +SKIP
    """
    posterior = checked_posterior(model, idata)
    draws = read_draws(posterior, posterior.data_vars)

    dims: Any = {name: posterior[name].transpose("chain", "draw", ...).dims[2:] for name in draws}
    all_dims = sorted({dim for variable_dims in dims.values() for dim in variable_dims})
    coords = {dim: posterior[dim].to_index() for dim in all_dims}
    extension = Extension(snapshot(model), dims, coords, original=model)

    if hidden_class_of(model) is None:
        source, draws = read_mixture(extension, draws, given)
    else:
        source, draws = read_extension(extension, draws, given)

    return source.definition.posterior_type(
        source,
        draws,
        statistics=read_statistics(model, idata),
        chains=posterior.sizes["chain"],
        quiet=False,
    )


def checked_posterior(model: Any, idata: Any) -> xr.Dataset:
    """Return the posterior group of `idata`, if it has enough draws of the model's variables."""
    if not isinstance(model, pm.Model):
        raise InputError("from_pymc needs a pm.Model first, and then what pm.sample gave for it.")
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError("idata has no posterior group. Pass what pm.sample gave for this model.")

    posterior = idata["posterior"].to_dataset()
    absent = [variable.name for variable in model.free_RVs if variable.name not in posterior]
    if absent:
        raise InputError(
            f"The posterior lacks the model's free variables {listing(absent)}. Sample this model, "
            "without var_names."
        )
    if not {"chain", "draw"} <= set(posterior.dims) or posterior.sizes["draw"] < MIN_DRAWS:
        raise InputError(
            f"The posterior needs the dims chain and draw, and {MIN_DRAWS} draws or more."
        )
    return posterior


def snapshot(model: pm.Model) -> pm.Model:
    """Copy a model with its data, so that what the user does to it later changes no result."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Detected variables likely created by GP")
        clone = clone_model(without_initvals(model.root))

    # PyMC shuffles these, but each may be conditional on those that were written before it.
    names = [variable.name for variable in model.root.observed_RVs]
    clone.observed_RVs.sort(key=lambda variable: names.index(variable.name))
    return clone


def with_our_dims(extension: Extension, mixture: Mixture, names: Iterable[str]) -> Extension:
    """Keep the axes of the user's variables `names`, and call them what a result calls them.

    The dim that a PyMC model calls `given` is a result's `label`. An axis that has the name of one
    of ours, but other entries, gets the prefix `own_`.
    """
    dims = {name: extension.dims[name] for name in names if name in extension.dims}

    new_names = {}
    for dim in dict.fromkeys(dim for axes in dims.values() for dim in axes):
        ours = "label" if dim in LABEL_DIMS and "label" in mixture.coords else dim
        clashes = ours in mixture.coords and not same_axis(
            extension.coords[dim], mixture.coords[ours]
        )
        new_names[dim] = f"own_{dim}" if clashes else ours

    return replace(
        extension,
        dims={name: tuple(new_names[dim] for dim in axes) for name, axes in dims.items()},
        coords={new: extension.coords[dim].rename(new) for dim, new in new_names.items()},
    )


def same_axis(theirs: pd.Index, ours: pd.Index) -> bool:
    """Tell whether a user's axis is ours, perhaps under other names, and not ours reordered."""
    is_reordered = set(theirs) == set(ours) and list(theirs) != list(ours)
    return len(theirs) == len(ours) and not is_reordered


def read_extension(extension: Extension, draws: Params, given: Any) -> tuple[Any, Params]:
    """Return the library's model that a user extended, and its parameters beside the user's."""
    model = extension.model
    observed = hidden_class_of(model)
    source = observed.owner.op.components.source
    definition = source.definition
    if given is not None:
        require_same_labels(definition.table, given)

    params = library_parameters(definition, model, draws)
    test_draws = evenly_spaced(count_draws(draws), N_TEST_DRAWS)
    test_params = select(params, test_draws)
    require_same_likelihood(definition, model, select(draws, test_draws), test_params)

    evidence = read_added(model, observed, definition.engine, draws, params)
    if definition.mixture.labels.counts_proportions:
        params = with_counted_proportions(definition, evidence, params, test_params)

    # A tree from `to_arviz` can have parameters that no sampler gives. Its draws are then finished.
    of_density = definition.mixture.density.dims
    if any(name in draws and name not in model for name in of_density):
        params |= {name: draws[name] for name in of_density}
    else:
        params = definition.finish(params)

    # The result is told the dims of the user's own variables. The library's it knows.
    user_names = [name for name in params if name not in definition.mixture.dims]
    extension = with_our_dims(extension, definition.mixture, user_names)
    extended = copy.copy(definition)
    extended.extension = replace(extension, evidence=evidence)
    return redefined(source, extended), params


def require_same_labels(table: Table, given: Any) -> None:
    """Refuse labels that are not those which the model was made with."""
    labels, classes = read_labels(per_row(table.frame, given, "given"), table.weights)
    if not (classes.equals(table.classes) and np.array_equal(labels, table.labels)):
        raise InputError(
            "given differs from the labels that the model was made with. Drop that argument."
        )


def library_parameters(definition: Definition, model: pm.Model, draws: Params) -> Params:
    """Return the library's named parameters under each draw, followed by the user's variables.

    Named parameters that the draws lack are worked out. Free variables that follow from the
    named ones are dropped.
    """
    mixture = definition.mixture
    unrecorded = [name for name in mixture.dims if name in model and name not in draws]
    computed = evaluate(model, [model[name] for name in unrecorded], draws)
    available = draws | dict(zip(unrecorded, computed, strict=True))

    named = {name: values for name, values in available.items() if name in mixture.dims}
    params = mixture.complete(named)
    free_values = mixture.free_values(params)
    library_names = free_values.keys() - mixture.undetermined_draws(free_values).keys()
    return params | {name: values for name, values in draws.items() if name not in library_names}


def require_same_likelihood(
    definition: Definition, model: pm.Model, draws: Params, params: Params
) -> None:
    """Refuse a model whose likelihood under some draws is not ours under the same parameters.

    The result works from the library's likelihood, so it would then describe another model.
    """
    observed = hidden_class_of(model)
    inputs, (detached,) = detach(model, [observed])
    with uncompiled():
        log_p = evaluator(inputs, pm.logp(detached, model.rvs_to_values[observed], warn_rvs=False))
    theirs = np.array([log_p(*point) for point in free_points(model, draws)])

    terms = definition.engine.log_terms(params, None)
    ours = terms.by_row(lambda chunk: log_sum_exp(chunk.joint(), (1, 2))).T + terms.offsets()

    agrees = theirs.shape == ours.shape
    if agrees and definition.mixture.density.is_likelihood:
        agrees = np.allclose(theirs, ours * terms.table.weights)
    if not agrees:
        raise InputError(
            f"The model's {observed.name!r} no longer follows from the table and the named "
            "parameters. For other rows, call to_pymc() on a model of them. Replace only free "
            "variables with pm.do, or write the model with pm.Mixture."
        )


def with_counted_proportions(
    definition: Definition, evidence: Evidence | None, params: Params, test_params: Params
) -> Params:
    """Add the classes' proportions, in a model that counts them from the rows after sampling."""
    objective = run.make_objective(definition, "likelihood")
    run.set_proportions_efficiency(definition, objective, test_params)

    engine = with_evidence(definition.engine, evidence, params)
    class_counts = engine.log_terms(params, None).group_counts().sum(axis=1)
    return objective.with_proportions(params, class_counts, np.random.default_rng(0))


def read_mixture(extension: Extension, draws: Params, given: Any) -> tuple[Any, Params]:
    """Return a model of the user's `pm.Mixture`, and its draws with what they say of the labels."""
    model = extension.model
    observed, values = find_mixture(model)
    table = table_of_values(model, observed.name, values, given)

    weights, log_densities = MixtureGraph(model, observed).evaluate(values, select(draws, 0))
    n_classes = np.broadcast_shapes(weights.shape, log_densities.shape)[-1]
    if given is not None and n_classes != len(table.classes):
        raise InputError(
            f"{observed.name!r} has {n_classes} components, but given has the classes "
            f"{listing(table.classes)}. Write one component for each class, in that order."
        )

    # The model can be using the labels only if its weights differ between rows.
    weights_vary = bool(np.ptp(weights.reshape(-1, n_classes), axis=0).any())
    source = UserModel(
        table,
        extension,
        name=observed.name,
        classes=n_classes,
        informative=given is not None and weights_vary,
    )

    definition = source.definition
    evidence = read_added(model, observed, definition.engine, draws, draws)
    require_one_mixture(model, evidence)
    extension = with_our_dims(extension, definition.mixture, draws)
    definition.extension = replace(extension, evidence=evidence)

    terms = with_evidence(definition.engine, evidence, draws).log_terms(draws, None)
    counts = terms.group_counts(np.random.default_rng(0))  # (draw, label group, class)
    derived = {"proportions": counts.sum(axis=1) / len(table)}
    if given is not None:
        derived |= both_directions(counts[:, :n_classes] / table.class_totals.sum(), n_classes)

    # A user's variable of the same name takes the place of a derived one.
    for name in derived.keys() & draws.keys():
        if draws[name].shape != derived[name].shape:
            raise InputError(
                f"{name!r} must have the dims {NOISE_DIMS[name]}. Rename your variable."
            )
    return source, {name: derived[name] for name in definition.mixture.dims} | draws


def find_mixture(model: pm.Model) -> tuple[Any, Array]:
    """Return a model's first observed `pm.Mixture`, and its (row,) or (row, column) values."""
    mixtures = observed_mixtures(model)
    if not mixtures:
        raise InputError(
            "from_pymc needs a model from to_pymc(), or one with exactly one observed pm.Mixture "
            "that has no missing values. This one has none, and observes "
            f"{listing(rv.name for rv in model.observed_RVs) or 'nothing'}."
        )

    observed = mixtures[0]
    values = np.asarray(extract_obs_data(model.rvs_to_values[observed]))
    if values.ndim != 1 + observed.owner.op.ndim_supp or values.ndim > 2:
        raise InputError(
            f"{observed.name!r} needs one class for each row: a vector of values, or a matrix with "
            f"multivariate components such as pm.MvNormal. Its values have shape {values.shape}."
        )
    return observed, values


def observed_mixtures(model: pm.Model) -> list[Any]:
    """List a model's observed variables that are a `pm.Mixture`."""
    return [variable for variable in model.observed_RVs if isinstance(variable.owner.op, MixtureRV)]


def require_one_mixture(model: pm.Model, evidence: Evidence | None) -> None:
    """Refuse a further mixture that is not of the first one's class, as either could be meant."""
    first, *others = (variable.name for variable in observed_mixtures(model))
    unrelated = [name for name in others if evidence is None or name not in evidence.digests]
    if unrelated:
        raise InputError(
            f"from_pymc needs exactly one observed pm.Mixture, but {listing(unrelated)} and "
            f"{first!r} each have a hidden class of their own. If it is the same class, weight the "
            f"later ones by each row's class probabilities given {first!r}."
        )


def table_of_values(model: pm.Model, name: str, values: Array, given: Any) -> Table:
    """Make the table of the observed variable `name`, with the labels `given`, if any."""
    frame = frame_of_values(model, name, values, given)
    weights = np.ones(len(frame))

    if given is None:
        labels = np.full(len(frame), -1, np.int32)
        classes = pd.Index([])
        label_name = None
    elif isinstance(given, str):
        raise InputError("given must hold the labels themselves, such as df['label'].")
    else:
        label_column = per_row(frame, given, "given")
        labels, classes = read_labels(label_column, weights)
        label_name = label_column.name

    return Table(
        frame=frame,
        numbers={column: cells.to_numpy() for column, cells in frame.items()},
        codes={},
        levels={},
        labels=labels,
        classes=classes,
        label_name=label_name,
        weights=weights,
        trusted=np.zeros(len(frame), bool),
        weights_name=None,
        input_columns=list(frame.columns),
    )


def frame_of_values(model: pm.Model, name: str, values: Array, given: Any) -> pd.DataFrame:
    """Put an observed variable's values in a frame, named by its coords or by `given`'s index."""
    coords = [model.coords.get(dim) for dim in model.named_vars_to_dims.get(name, ())]
    index = coords[0] if coords else None
    columns = coords[1] if len(coords) > 1 else None
    if values.ndim == 1:
        columns = [name]

    # Labels are matched to the rows by name if both use the same names, and otherwise by position.
    if isinstance(given, pd.Series) and len(given) == len(values):
        has_same_names = index is not None and set(index) == set(given.index)
        if not has_same_names:
            index = given.index

    return pd.DataFrame(values.reshape(len(values), -1).astype(float), index, columns)
