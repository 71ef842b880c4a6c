"""Probabilities that sum to one, under a Dirichlet prior or under the user's distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.distributions import add_variable, hyperparameter, is_distribution, support_ndim
from bayeslabels.lazy import pm, pt


def concentration(name: str, prior: Any) -> Any:
    """Give a symmetric Dirichlet's concentration, or the user's prior of the whole vector."""
    if is_distribution(prior) and support_ndim(prior):
        return prior
    return hyperparameter(f"{name}_concentration", prior)


def add_shares(name: str, prior: Any, dims: tuple[str, ...]) -> Any:
    """Add probabilities along the last of `dims`. `prior` is what `concentration` gave."""
    size = len(pm.modelcontext(None).coords[dims[-1]])
    if size == 1:
        return pm.Deterministic(name, pt.ones(1), dims=dims)
    if is_distribution(prior) and support_ndim(prior):
        return add_variable(name, prior, dims, pm.distributions.transforms.simplex)
    return pm.Dirichlet(name, prior * np.ones(size), dims=dims)


def add_errors(name: str, alpha: Array, right: Any, prior: Any, dims: tuple[str, ...]) -> Any:
    """Add probabilities along the last of `dims`, in which all entries but `right` are errors.

    They are Dirichlet(alpha), unless `prior` is a distribution. That one is then of the whole
    vector, or of the errors' sum, which the Dirichlet only splits.
    """
    if not is_distribution(prior):
        return pm.Dirichlet(name, alpha, dims=dims)
    transforms = pm.distributions.transforms
    if support_ndim(prior):
        return add_variable(name, prior, dims, transforms.simplex)
    rate = add_variable(f"{name}_rate", prior, dims[:-1], transforms.logodds)[..., None]
    wrong, split = error_mask(alpha.shape[-1], right), 1.0
    if alpha.shape[-1] > 2:
        split = pm.Dirichlet(f"{name}_split", alpha[wrong].reshape(*alpha.shape[:-1], -1))
    errors = pt.zeros(alpha.shape)[np.nonzero(wrong)].set((rate * split).ravel())
    return pm.Deterministic(name, errors + (1 - rate) * ~wrong, dims=dims)


def error_values(name: str, probabilities: Array, right: Any) -> Params:
    """Give the free variables that `add_errors` may have added, for draws of its result."""
    wrong = probabilities[:, error_mask(probabilities.shape[-1], right)]
    wrong = wrong.reshape(*probabilities.shape[:-1], probabilities.shape[-1] - 1) + 1e-300
    rate = wrong.sum(axis=-1)
    return {name: probabilities, f"{name}_rate": rate, f"{name}_split": wrong / rate[..., None]}


def error_mask(size: int, right: Any) -> Array:
    """Mark the errors in one vector, or in one for each entry of `right`."""
    return np.arange(size) != np.asarray(right)[..., None]
