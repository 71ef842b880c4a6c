"""Add probabilities that sum to one to a PyMC model, under a Dirichlet prior or the user's own.

The factors build their class proportions, item probabilities and rows of errors from these
functions, so that each accepts a PyMC distribution wherever it accepts numbers.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.distributions import add_variable, hyperparameter, is_distribution, support_ndim
from bayeslabels.lazy import pm, pt


def is_vector_prior(prior: Any) -> bool:
    """Tell whether a prior is a distribution of a whole vector, such as a Dirichlet."""
    return is_distribution(prior) and support_ndim(prior) > 0


def concentration(name: str, prior: Any) -> Any:
    """Return a symmetric Dirichlet's concentration, or the user's prior of the whole vector.

    A distribution of one number is a hyperprior, and is added to the open model.
    """
    if is_vector_prior(prior):
        return prior
    return hyperparameter(f"{name}_concentration", prior)


def add_simplex(name: str, prior: Any, dims: tuple[str, ...]) -> Any:
    """Add probabilities that sum to one along the last of `dims` to the open model.

    `prior` is what `concentration` returned.
    """
    size = len(pm.modelcontext(None).coords[dims[-1]])
    if size == 1:
        return pm.Deterministic(name, pt.ones(1), dims=dims)
    if is_vector_prior(prior):
        return add_variable(name, prior, dims, pm.distributions.transforms.simplex)
    return pm.Dirichlet(name, prior * np.ones(size), dims=dims)


def add_errors(name: str, alpha: Array, right: Any, prior: Any, dims: tuple[str, ...]) -> Any:
    """Add vectors of probabilities to the open model, in which all entries but one are errors.

    Parameters
    ----------
    name : str
    alpha : array
        The concentrations of the default prior, which is a Dirichlet along the last axis.
    right : int or array of int
        The index of the entry that is no error, in the one vector or in each.
    prior : object
        If it is a distribution of a vector, it replaces the Dirichlet. If it is one of a number,
        it is the prior of the errors' sum, which the Dirichlet then only splits.
    dims : tuple of str
    """
    if not is_distribution(prior):
        return pm.Dirichlet(name, alpha, dims=dims)
    transforms = pm.distributions.transforms
    if is_vector_prior(prior):
        return add_variable(name, prior, dims, transforms.simplex)

    rate = add_variable(f"{name}_rate", prior, dims[:-1], transforms.logodds)[..., None]
    is_error = error_mask(alpha.shape[-1], right)
    split = 1.0
    if alpha.shape[-1] > 2:
        split = pm.Dirichlet(f"{name}_split", alpha[is_error].reshape(*alpha.shape[:-1], -1))

    errors = pt.zeros(alpha.shape)[np.nonzero(is_error)].set((rate * split).ravel())
    return pm.Deterministic(name, errors + (1 - rate) * ~is_error, dims=dims)


def error_values(name: str, probabilities: Array, right: Any) -> Params:
    """Return the free variables that `add_errors` may have added, for draws of its result."""
    *batch_shape, size = probabilities.shape
    errors = probabilities[:, error_mask(size, right)]
    errors = errors.reshape(*batch_shape, size - 1) + 1e-300
    rate = errors.sum(axis=-1)
    return {name: probabilities, f"{name}_rate": rate, f"{name}_split": errors / rate[..., None]}


def error_mask(size: int, right: Any) -> Array:
    """Mark all of `size` entries but the one at `right`. Several indices give a mask for each."""
    return np.arange(size) != np.asarray(right)[..., None]
