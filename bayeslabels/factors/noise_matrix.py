"""The shapes that a noise matrix can take, whichever way it is conditioned."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.distributions import add_variable, is_distribution
from bayeslabels.errors import InputError, check_choice, listing
from bayeslabels.factors.simplex import add_errors, error_mask, error_values
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, by_name, number, numeric

KINDS = ("none", "common", "per_class", "matrix", "ordinal")
ONE_STEP = (4.0, 1.0)
"""The Beta prior of the share of an ordered label's errors that are off by one step."""


@dataclass(frozen=True)
class KnownRates:
    """What `read_known` returned, in a form that it takes back unchanged."""

    matrix: Array


def spread(epsilon: Any, classes: int) -> Any:
    """Build the matrix whose rows keep 1 - epsilon and share the rest evenly."""
    same = np.eye(classes)
    return (1 - epsilon)[..., None] * same + epsilon[..., None] * (1 - same) / (classes - 1)


def steps(classes: int) -> tuple[Array, Array]:
    """Give the matrices whose rows spread evenly over the next classes, and over those further off.

    The middle one of three classes has none further off, so its row is the same in both.
    """
    distances = np.abs(np.arange(classes) - np.c_[:classes])
    near = distances == 1
    far = np.where((distances > 1).any(axis=1, keepdims=True), distances > 1, near)
    return near / near.sum(axis=1, keepdims=True), far / far.sum(axis=1, keepdims=True)


def ordinal(epsilon: Any, share: Any, classes: int) -> Any:
    """Build the matrix whose rows keep 1 - epsilon, and put a share of the rest one step away."""
    near, far = steps(classes)
    return (1 - epsilon) * np.eye(classes) + epsilon * (share * near + (1 - share) * far)


def one_step_share(matrix: Any) -> Any:
    """Give the share of the errors in a matrix's first row that are off by one step."""
    return (matrix[..., 0, 1] + 1e-300) / (matrix[..., 0, 1:].sum(axis=-1) + 2e-300)


def read_known(kind: str, epsilon: Any, classes: pd.Index) -> Array:
    """Return the known rows of the matrix, with NaN in those to be estimated."""
    check_choice("noise", kind, KINDS)
    count, names = len(classes), list(classes)
    if kind == "none" and epsilon is not None:
        raise InputError("noise='none' fixes epsilon at zero. Drop one of the two arguments.")
    if kind == "ordinal" and epsilon is not None:
        raise InputError(
            "noise='ordinal' estimates epsilon. If you know it, give the whole matrix."
        )
    if kind == "ordinal" and count < 3:
        raise InputError("With two classes every error is of one step. Use noise='common'.")
    if isinstance(epsilon, pd.DataFrame):
        epsilon = epsilon.reindex(index=classes, columns=classes)
    if isinstance(epsilon, KnownRates):
        return epsilon.matrix
    if np.ndim(epsilon) == 2:
        known = numeric(epsilon, f"epsilon, as a matrix over {listing(names)},")
        if known.shape != (count, count) or not np.allclose(known.sum(axis=1), 1):
            raise InputError(f"A known matrix must be {count} by {count}, with rows that sum to 1.")
        known = known / known.sum(axis=1, keepdims=True)
    else:
        default = np.full(count, 0.0 if kind == "none" else np.nan)
        known = spread(by_name(epsilon, names, default, "epsilon"), count)
    if (known < 0).any():
        raise InputError("epsilon is a probability. Give values from 0 to 1, such as 0.05 for 5%.")
    return known


class NoiseMatrix:
    """A row-stochastic matrix. Rows `free` are estimated, and the others are those of `known`."""

    def __init__(self, kind: str, known: Array, priors: Priors) -> None:
        self.kind, self.known, self.prior = kind, known, priors.epsilon
        self.free, self.classes = np.flatnonzero(np.isnan(known[:, 0])), len(known)
        self.beta = tuple(map(float, number(priors, "epsilon")))
        self.all_free = len(self.free) == self.classes
        one_value = self.all_free or np.ptp(np.diag(known)) == 0
        self.single_rate = kind in ("none", "common", "ordinal") and bool(one_value)
        self.exchangeable = self.all_free and (kind == "matrix" or self.classes == 2)

    @property
    def concentrations(self) -> Array:
        """The Dirichlet priors of a full matrix's free rows."""
        wrong, right = self.beta
        return np.where(error_mask(self.classes, self.free), wrong / (self.classes - 1), right)

    def add_priors(self, dims: tuple[str, ...], prefix: str = "") -> Any:
        """Add the error rates to the open model, and return the matrix, whose axes are `dims`."""
        model, matrix = pm.modelcontext(None), pt.as_tensor(np.nan_to_num(self.known))
        if not len(self.free):
            return matrix
        row_dim = dims[0] if self.all_free else "estimated"
        model.add_coord(row_dim, [model.coords[dims[0]][row] for row in self.free])
        if self.kind == "matrix":
            alpha, axes = self.concentrations, (row_dim, dims[1])
            rows = add_errors(f"{prefix}noise_rows", alpha, self.free, self.prior, axes)
            return matrix[self.free].set(rows)
        prior = self.prior if is_distribution(self.prior) else pm.Beta.dist(*self.beta)
        name, rate_dims = "epsilon" if self.all_free else "free_epsilon", (row_dim,)
        log_odds = pm.distributions.transforms.logodds
        rates = add_variable(prefix + name, prior, rate_dims * (self.kind == "per_class"), log_odds)
        if self.kind == "ordinal":
            return ordinal(rates, pm.Beta(f"{prefix}one_step_share", *ONE_STEP), self.classes)
        every = pt.zeros(self.classes)[self.free].set(rates * np.ones(len(self.free)))
        return matrix[self.free].set(spread(every, self.classes)[self.free])

    def rates(self, matrix: Any) -> Any:
        """Give each row's error rate."""
        return (matrix * (1 - np.eye(self.classes))).sum(axis=-1)

    def start(self, rng: np.random.Generator | None) -> Array:
        """Start at 5%, or anywhere from 1% to near chance."""
        count, rates = self.classes, np.full(self.classes, 0.05)
        if rng is not None:
            rates = rng.uniform(0.01, 0.8 * (1 - 1 / count)) * rng.uniform(0.5, 1, count)
        if self.kind == "ordinal":
            return ordinal(rates.mean(), 0.8, count)
        if self.kind == "common" and len(self.free):
            rates[:] = rates[self.free].mean()
        return np.where(np.isnan(self.known), spread(rates, count), self.known)

    def free_values(self, matrix: Array, prefix: str = "") -> Params:
        """Give the variables that `add_priors` may have added, for draws of the matrix."""
        if self.kind == "matrix" or not len(self.free):
            return error_values(f"{prefix}noise_rows", matrix[:, self.free], self.free)
        rates = self.rates(matrix)[:, self.free]
        rates = rates if self.kind == "per_class" else rates.mean(axis=1)
        free = {"epsilon" if self.all_free else "free_epsilon": rates}
        if self.kind == "ordinal":
            free["one_step_share"] = one_step_share(matrix)
        return {prefix + name: values for name, values in free.items()}
