"""Lay a posterior out as ArviZ's tree of groups.

`sampled_groups` gives the draws alone, which is cheap. `full_tree` is behind `Posterior.to_arviz`:
it adds the log-likelihood, the data, the log prior, and if asked the prior and predictive draws.
Groups that hold draws by rows can be huge, so their draws are thinned to fit `MAX_GROUP_SIZE`.
"""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from bayeslabels.arrays import Array, Params, evenly_spaced, select
from bayeslabels.errors import InputError, check_count, warn
from bayeslabels.inference.definition import Definition
from bayeslabels.lazy import pm, uncompiled
from bayeslabels.progress import working
from bayeslabels.results.loo import ratio
from bayeslabels.results.record import Record
from bayeslabels.results.true_classes import TrueClasses

MAX_GROUP_SIZE = 25_000_000  # numbers in a group of draws by rows, unless the user asks: 200 MB
MIN_DRAWS = 25  # of each chain. With fewer, the log-likelihood is not worth having
MAX_PRIOR_DRAWS = 500  # PyMC's own default

SAMPLE_DIMS = ("chain", "draw")
GROUPS_BY_DRAW = {"posterior", "sample_stats", "log_likelihood", "log_prior"}  # the same draws


def sampled_groups(record: Record) -> dict[str, xr.Dataset]:
    """Return the group `posterior`, and `sample_stats` if the draws came from a Markov chain."""
    draws = split_chains(record.draws, record.chains)
    groups = {"posterior": as_group(record.dataset(draws, *SAMPLE_DIMS))}

    if "log_ratio" not in record.statistics:  # only the Laplace approximation has that
        statistics = {name: (SAMPLE_DIMS, values) for name, values in record.statistics.items()}
        groups["sample_stats"] = as_group(xr.Dataset(statistics))
    return groups


@working("Making the tree for ArviZ")
def full_tree(
    definition: Definition, record: Record, prior: bool, predictive: bool, wanted: int | None
) -> xr.DataTree:
    """Make the tree that `Posterior.to_arviz` describes, or as much of it as the result can give.

    `prior` and `predictive` ask for those draws. `wanted` is the number of draws to keep of each
    chain, or None for as many as fit in memory.
    """
    if predictive and not record.mixture.density.is_likelihood:
        raise InputError(
            "This model minimises a loss, so it has no predictive draws. Use likelihood='probit'."
        )

    groups = {
        name: with_given_dim(group, "label") for name, group in sampled_groups(record).items()
    }
    try:
        record.table.require_memory("The rest", "Sample a table in memory.")
        groups = thinned_with_log_likelihood(groups, definition, record, wanted)
        model = definition.pymc_model()
    except InputError as error:
        if prior or predictive:
            raise
        warn(f"The tree has only the groups {', '.join(groups)}. {error}")
        return xr.DataTree.from_dict(groups)

    tree = xr.DataTree.from_dict(groups | model_groups(record, model, groups["posterior"]))
    n_cells = len(record.table) * len(record.table.features)
    max_replicates = max(1, MAX_GROUP_SIZE // n_cells)

    with quietly():
        if predictive:
            add_posterior_predictive(tree, record, model, max_replicates)
        if prior:
            add_prior(tree, model, min(max_replicates, MAX_PRIOR_DRAWS))
    return tree


def one_chain_tree(
    posterior: xr.Dataset, true_classes: TrueClasses, labels: bool, wanted: int | None
) -> xr.DataTree:
    """Make a tree of the first `wanted` of some independent draws, with label vectors if asked."""
    n_kept = None if wanted is None else check_count("draws", wanted)
    posterior = as_group(posterior.isel(draw=slice(n_kept)))
    tree = xr.DataTree.from_dict({"posterior": posterior})
    if not labels:
        return tree
    return with_labels(tree, true_classes, posterior.sizes["draw"], wanted is None)


def with_labels(
    tree: xr.DataTree, true_classes: TrueClasses, n_draws: int, may_thin: bool
) -> xr.DataTree:
    """Add `true_class` to a tree whose chains were evenly thinned from `n_draws` in all.

    With `may_thin`, the tree is thinned further if the labels would be too many.
    """
    table = true_classes.table
    table.require_memory("labels=True", "Use draw_labels().")
    chains = tree["posterior"].sizes["chain"]
    chain_length = n_draws // chains
    kept = evenly_spaced(chain_length, tree["posterior"].sizes["draw"])

    max_draws = max(1, MAX_GROUP_SIZE // (chains * len(table)))
    if may_thin and len(kept) > max_draws:
        warn(
            f"To limit the memory that true_class takes, the tree keeps {max_draws:,} of each "
            f"chain's {chain_length:,} draws. Set draws= for more."
        )
        fewer = evenly_spaced(len(kept), max_draws)
        for name in set(tree.children) & GROUPS_BY_DRAW:
            tree[name] = as_group(tree[name].to_dataset().isel(draw=fewer))
        kept = kept[fewer]

    indices = (chain_length * np.arange(chains)[:, None] + kept).ravel()
    vectors = true_classes.label_vectors(len(indices), 0, indices).reshape(chains, len(kept), -1)
    labels = xr.DataArray(vectors, {"row": table.coords["row"]}, (*SAMPLE_DIMS, "row"))
    labels.attrs["classes"] = [str(name) for name in true_classes.classes]
    tree["posterior"] = tree["posterior"].to_dataset().assign(true_class=labels)
    return tree


def as_group(dataset: xr.Dataset) -> xr.Dataset:
    """Number a dataset's chains and draws from 0, and mark them as ArviZ's sample dims."""
    numbered = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in SAMPLE_DIMS})
    return numbered.assign_attrs(sample_dims=list(SAMPLE_DIMS))


def split_chains(draws: Params, chains: int) -> Params:
    """Split the leading axis of each parameter into chains and draws."""
    return {
        name: values.reshape(chains, len(values) // chains, *values.shape[1:])
        for name, values in draws.items()
    }


def with_given_dim(group: xr.Dataset, old_name: str = "given_label") -> xr.Dataset:
    """Rename the dim of the given label, if the group has it, to "given": its name in the tree."""
    return group.rename({old_name: "given"}) if old_name in group.dims else group


def thinned_with_log_likelihood(
    groups: dict[str, xr.Dataset], definition: Definition, record: Record, wanted: int | None
) -> dict[str, xr.Dataset]:
    """Thin the groups to the draws whose log-likelihood fits in memory, and add that group."""
    n_kept = count_kept_draws(record, wanted)
    if not n_kept:
        return groups

    chain_length = record.count // record.chains
    kept = evenly_spaced(chain_length, n_kept)
    thinned = {name: as_group(group.isel(draw=kept)) for name, group in groups.items()}

    if definition.targets:
        chain_starts = chain_length * np.arange(record.chains)
        draws = select(record.draws, (chain_starts[:, None] + kept).ravel())
        variables = {definition.observed_name: log_likelihood(record, draws)}
        thinned["log_likelihood"] = as_group(xr.Dataset(variables))
    return thinned


def count_kept_draws(record: Record, wanted: int | None) -> int:
    """Count the draws to keep of each chain. It is 0 if even `MIN_DRAWS` would not fit."""
    chain_length = record.count // record.chains
    if wanted is not None or not record.targets:
        return min(chain_length, wanted or chain_length)

    table = record.fitted_table
    n_entries: float = len(table)
    if are_whole(table.weights):
        n_entries = max(n_entries, table.total)
    max_draws = int(MAX_GROUP_SIZE // (record.chains * n_entries))

    if max_draws >= chain_length:
        return chain_length
    if max_draws < MIN_DRAWS:
        warn(
            "The log-likelihood would take too much memory, and is left out. Set draws= to have it."
        )
        return 0
    warn(
        f"To limit the memory that the log-likelihood takes, the tree keeps {max_draws:,} of each "
        f"chain's {chain_length:,} draws. Set draws= for more, or use loo(), which needs no such "
        "array."
    )
    return max_draws


def are_whole(weights: Array) -> bool:
    """Tell whether all weights are whole numbers, and so can be read as counts of individuals."""
    return bool((weights == weights.round()).all())


def log_likelihood_entries(record: Record) -> tuple[Array, Array]:
    """Return the row of each entry of the log-likelihood, and that entry's weight.

    Counts are expanded into entries of weight 1, so that ArviZ leaves out one individual at a time.
    """
    table = record.fitted_table
    weights = table.weights
    if record.mixture.density.conditional:  # a model of the labels says nothing of unlabelled rows
        weights = np.where(table.labels >= 0, weights, 0)

    if are_whole(weights):
        rows = np.repeat(np.arange(len(table)), weights.astype(int))
        return rows, np.ones(len(rows))
    rows = np.flatnonzero(weights > 0)
    return rows, weights[rows]


def log_likelihood(record: Record, draws: Params) -> xr.DataArray:
    """Return the (chain, draw, entry) log-likelihood of the model's default LOO target.

    The last dim is "row" if each row is one entry, and "individual" otherwise.
    """
    table = record.fitted_table
    terms = record.engine.log_terms(draws, None)
    log_ratio_parts = ratio(terms, record.targets[0])

    # The array is large, so it is changed in place.
    values = terms.by_row(lambda chunk: np.subtract(*log_ratio_parts(chunk)))
    values += np.reshape(terms.offsets(), (-1, 1))

    rows, weights = log_likelihood_entries(record)
    if np.array_equal(rows, np.arange(len(table))):
        coords = {"row": table.coords["row"]}
    else:
        coords = {"individual": range(len(rows))}
        values = values[rows]
    values *= weights[:, None]

    by_chain = values.T.reshape(record.chains, -1, len(rows))
    return xr.DataArray(by_chain, coords, dims=(*SAMPLE_DIMS, *coords))


def model_groups(record: Record, model: Any, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the groups that need the PyMC model, and the posterior with its free variables."""
    from arviz_base import dict_to_dataset
    from pymc.backends.arviz import (
        coords_and_dims_for_inferencedata,
        find_constants,
        find_observations,
    )

    from bayeslabels.inference.pymc import log_prior

    posterior = with_free_variables(posterior, record, model)
    coords, dims = coords_and_dims_for_inferencedata(model)

    def data_group(variables: dict[str, Array]) -> xr.Dataset:
        return dict_to_dataset(variables, coords=coords, dims=dims, sample_dims=[])

    log_priors = log_prior(model, xr.DataTree.from_dict({"posterior": posterior}))
    return {
        "observed_data": data_group(find_observations(model)),
        "constant_data": data_group(find_constants(model)),
        "posterior": posterior,
        "log_prior": with_given_dim(log_priors),
    }


def with_free_variables(posterior: xr.Dataset, record: Record, model: Any) -> xr.Dataset:
    """Add the PyMC model's free variables to a posterior, working them out from its parameters.

    PyMC would draw from its prior, in silence, any free variable that the posterior lacked.
    """
    from bayeslabels.inference.pymc import read_draws

    posterior = posterior.copy()
    free_values = record.mixture.free_values(read_draws(posterior, record.draws))
    free_values |= record.mixture.undetermined_draws(free_values)
    free_values = split_chains(free_values, posterior.sizes["chain"])

    for variable in model.free_RVs:
        name = variable.name
        if name in posterior:
            continue

        values = free_values[name]
        default_dims = [f"{name}_dim_{axis}" for axis in range(values.ndim - len(SAMPLE_DIMS))]
        dims = model.named_vars_to_dims.get(name, default_dims)
        dataset = xr.DataArray(values, dims=(*SAMPLE_DIMS, *dims)).to_dataset(name=name)
        posterior[name] = with_given_dim(dataset)[name]

        new_dims = [dim for dim in dims if dim in model.coords and dim not in posterior.coords]
        posterior.coords.update({dim: list(model.coords[dim]) for dim in new_dims})
    return posterior


def add_posterior_predictive(
    tree: xr.DataTree, record: Record, model: Any, max_replicates: int
) -> None:
    """Simulate the observed variables under evenly spaced draws, and add them to the tree."""
    if np.ptp(record.table.weights):
        warn(
            "The predictive draws have one value for each row, and ArviZ's plots ignore their "
            "weights."
        )

    draws_per_chain = max(1, max_replicates // record.chains)
    kept = evenly_spaced(tree["posterior"].sizes["draw"], draws_per_chain)
    thinned = tree.isel(draw=kept, missing_dims="ignore")

    simulated = pm.sample_posterior_predictive(thinned, model, random_seed=0, progressbar=False)
    tree["posterior_predictive"] = simulated["posterior_predictive"]


def add_prior(tree: xr.DataTree, model: Any, n_draws: int) -> None:
    """Simulate the parameters and the observed variables from the prior, and add them."""
    simulated = pm.sample_prior_predictive(n_draws, model, random_seed=0)
    tree["prior"] = with_given_dim(simulated["prior"].to_dataset())
    tree["prior_predictive"] = simulated["prior_predictive"]


@contextmanager
def quietly() -> Iterator[None]:
    """Draw from a PyMC model without compiling it, and without PyMC's notes on what it draws."""
    logger = logging.getLogger("pymc")
    original_level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with uncompiled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The effect of Potentials")
            yield
    finally:
        logger.setLevel(original_level)
