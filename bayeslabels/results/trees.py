"""A posterior as ArviZ's tree of groups."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from bayeslabels.arrays import Array, Params, evenly_spaced, select
from bayeslabels.errors import InputError, warn
from bayeslabels.inference.definition import Definition
from bayeslabels.lazy import pm, uncompiled
from bayeslabels.progress import working
from bayeslabels.results.loo import ratio
from bayeslabels.results.record import Record

MOST_NUMBERS = 25_000_000
"""The most in a group that has draws by rows, unless the user asks for more: 200 MB."""
FEWEST_DRAWS, PRIOR_DRAWS = 25, 500
SAMPLE_DIMS = ("chain", "draw")


def as_group(dataset: xr.Dataset) -> xr.Dataset:
    """Number the chains and draws."""
    numbered = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in SAMPLE_DIMS})
    return numbered.assign_attrs(sample_dims=list(SAMPLE_DIMS))


def by_chain(draws: Params, chains: int) -> Params:
    """Split the leading axis into chains and draws."""
    return {name: x.reshape(chains, len(x) // chains, *x.shape[1:]) for name, x in draws.items()}


def sampled_groups(record: Record) -> dict[str, xr.Dataset]:
    """Give the draws, and any statistics of a Markov chain."""
    groups = {"posterior": record.dataset(by_chain(record.draws, record.chains), *SAMPLE_DIMS)}
    if "log_ratio" not in record.statistics:
        statistics = {name: (SAMPLE_DIMS, values) for name, values in record.statistics.items()}
        groups["sample_stats"] = xr.Dataset(statistics)
    return {name: as_group(group) for name, group in groups.items()}


def individuals(record: Record) -> tuple[Array, Array]:
    """Give the row of each entry of the log-likelihood, and what that entry counts for.

    Whole frequencies are expanded, so that ArviZ leaves out one individual at a time.
    """
    table = record.fitted_table
    weights = table.weights * ((table.labels >= 0) | (not record.mixture.density.conditional))
    whole = (weights == weights.round()).all()
    rows = np.repeat(np.arange(len(table)), weights.astype(int) if whole else weights > 0)
    return rows, np.ones(len(rows)) if whole else weights[rows]


def log_likelihood(record: Record, draws: Params) -> xr.DataArray:
    """Give the (chain, draw, row) log-likelihood of the default target."""
    (rows, weights), table = individuals(record), record.fitted_table
    terms = record.engine.log_terms(draws, None)
    parts = ratio(terms, record.targets[0])
    values = terms.by_row(lambda chunk: np.subtract(*parts(chunk)))
    values += np.reshape(terms.offsets(), (-1, 1))
    every_row = np.array_equal(rows, np.arange(len(table)))
    values = (values if every_row else values[rows]).T
    values *= weights
    coords = {"row": table.coords["row"]} if every_row else {"individual": range(len(rows))}
    return xr.DataArray(
        values.reshape(record.chains, -1, len(rows)), coords, (*SAMPLE_DIMS, *coords)
    )


def count_kept(record: Record, wanted: int | None) -> int:
    """Count the draws to keep of each chain, or none if even a few would not fit in memory."""
    length, table = record.count // record.chains, record.fitted_table
    whole = (table.weights == table.weights.round()).all()
    room = int(MOST_NUMBERS // (record.chains * max(len(table), table.total * whole)))
    if wanted is not None or room >= length or not record.targets:
        return min(length, wanted or length)
    if room < FEWEST_DRAWS:
        warn(
            "The log-likelihood would take too much memory, and is left out. Set draws= to have it."
        )
        return 0
    warn(
        f"To bound the log-likelihood's memory, the tree keeps {room:,} of each chain's {length:,} "
        "draws. Set draws= for more, or use loo(), which needs no such array."
    )
    return room


@contextmanager
def quietly() -> Iterator[None]:
    """Draw from a model without compiling it, and without PyMC's notes on what it draws."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with uncompiled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The effect of Potentials")
            yield
    finally:
        logger.setLevel(level)


@working("Making the tree for ArviZ")
def full_tree(
    definition: Definition, record: Record, prior: bool, predictive: bool, wanted: int | None
) -> xr.DataTree:
    """Make the tree that `to_arviz` describes, or as much of it as the result can give."""
    length = record.count // record.chains
    if predictive and not record.mixture.density.is_likelihood:
        raise InputError("A loss gives no predictive draws. Use likelihood='probit'.")
    groups = sampled_groups(record)
    groups = {n: g.rename(label="given") if "label" in g.dims else g for n, g in groups.items()}
    try:
        record.table.require_memory("The rest", "Sample a table in memory.")
        if count := count_kept(record, wanted):
            kept = evenly_spaced(length, count)
            groups = {name: as_group(group.isel(draw=kept)) for name, group in groups.items()}
            draws = select(
                record.draws, (length * np.arange(record.chains)[:, None] + kept).ravel()
            )
            if definition.targets:
                scores = {definition.observed_name: log_likelihood(record, draws)}
                groups["log_likelihood"] = as_group(xr.Dataset(scores))
        model = definition.pymc_model()
    except InputError as error:
        if prior or predictive:
            raise
        warn(f"The tree has only the groups {', '.join(groups)}. {error}")
        return xr.DataTree.from_dict(groups)
    tree = xr.DataTree.from_dict(groups | model_groups(record, model, groups["posterior"]))
    replicates = max(1, MOST_NUMBERS // (len(record.table) * len(record.table.features)))
    with quietly():
        if predictive:
            if np.ptp(record.table.weights):
                warn("Predictive draws are of rows, and ArviZ's plots ignore their weights.")
            kept = evenly_spaced(
                tree["posterior"].sizes["draw"], max(1, replicates // record.chains)
            )
            few = tree.isel(draw=kept, missing_dims="ignore")
            drawn = pm.sample_posterior_predictive(few, model, random_seed=0, progressbar=False)
            tree["posterior_predictive"] = drawn["posterior_predictive"]
        if prior:
            drawn = pm.sample_prior_predictive(min(replicates, PRIOR_DRAWS), model, random_seed=0)
            tree["prior"] = drawn["prior"].to_dataset().pipe(same_dims)
            tree["prior_predictive"] = drawn["prior_predictive"]
    return tree


def same_dims(group: xr.Dataset) -> xr.Dataset:
    """Give the given label's dim its one name."""
    return group.rename(given_label="given") if "given_label" in group.dims else group


def model_groups(record: Record, model: Any, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """Give the groups that need the PyMC model, and the posterior with its free variables.

    PyMC would draw from its prior, in silence, any free variable that the posterior lacked.
    """
    from arviz_base import dict_to_dataset
    from pymc.backends.arviz import (
        coords_and_dims_for_inferencedata,
        find_constants,
        find_observations,
    )

    from bayeslabels.inference.pymc import log_prior, read_draws

    posterior, chains = posterior.copy(), posterior.sizes["chain"]
    free = by_chain(record.mixture.free_values(read_draws(posterior, record.draws)), chains)
    for name in (variable.name for variable in model.free_RVs if variable.name not in posterior):
        unnamed = [f"{name}_dim_{axis}" for axis in range(free[name].ndim - 2)]
        dims = model.named_vars_to_dims.get(name, unnamed)
        coords = {dim: list(model.coords[dim]) for dim in dims if dim in model.coords}
        added = xr.DataArray(free[name], dims=(*SAMPLE_DIMS, *dims)).to_dataset(name=name)
        posterior[name] = same_dims(added)[name]
        posterior.coords.update({d: c for d, c in coords.items() if d not in posterior.coords})
    coords, dims = coords_and_dims_for_inferencedata(model)
    data = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
    groups = {
        n: dict_to_dataset(x, coords=coords, dims=dims, sample_dims=[]) for n, x in data.items()
    }
    priors = log_prior(model, xr.DataTree.from_dict({"posterior": posterior}))
    return groups | {"posterior": posterior, "log_prior": same_dims(priors)}
