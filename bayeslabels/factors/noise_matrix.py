"""The shapes that a matrix of label noise can take, and their priors.

    none        no errors
    common      one error rate, spread evenly over the other classes
    per_class   a rate for each row of the matrix, spread evenly
    matrix      a probability for every cell
    ordinal     one rate, of which a fraction goes to the neighbouring classes

Each row sums to one, and any row may be known in advance. The shapes are the same whether the
matrix is P(label | true class) or P(true class | label). That choice is made in `noise.py`.
"""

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
ONE_STEP = (4.0, 1.0)  # Beta, of the fraction of errors that are off by one step: most of them are

START_RATE = 0.05  # a typical rate of wrong labels
MIN_RANDOM_START_RATE = 0.01  # EM is slow to leave a rate that starts near zero
MAX_START_OVER_GUESSING = 0.8  # a start stays below guessing's rate, so classes keep their names


@dataclass(frozen=True)
class KnownRates:
    """A matrix from `read_known`, wrapped so that it can be passed as `epsilon` again unchanged."""

    matrix: Array


def spread(epsilon: Any, classes: int) -> Any:
    """Build the matrix whose rows keep 1 - epsilon and spread the rest evenly.

    `epsilon` is (..., row), as an array or a tensor.
    """
    identity = np.eye(classes)
    right = (1 - epsilon)[..., None] * identity
    wrong = epsilon[..., None] * (1 - identity) / (classes - 1)
    return right + wrong


def steps(classes: int) -> tuple[Array, Array]:
    """Return two matrices, whose rows spread evenly over the next classes and those further off.

    The middle one of three classes has none further off, so its row is the same in both.
    """
    ranks = np.arange(classes)
    distances = np.abs(ranks - ranks[:, None])
    near = distances == 1
    far = distances > 1
    far = np.where(far.any(axis=1, keepdims=True), far, near)
    return near / near.sum(axis=1, keepdims=True), far / far.sum(axis=1, keepdims=True)


def ordinal(epsilon: Any, share: Any, classes: int) -> Any:
    """Build the matrix whose rows keep 1 - epsilon, and put `share` of the rest one step away."""
    near, far = steps(classes)
    errors = share * near + (1 - share) * far
    return (1 - epsilon) * np.eye(classes) + epsilon * errors


def one_step_share(matrix: Any) -> Any:
    """Return the fraction of the errors in a matrix's first row that are off by one step."""
    one_step = matrix[..., 0, 1]
    all_errors = matrix[..., 0, 1:].sum(axis=-1)
    return (one_step + 1e-300) / (all_errors + 2e-300)


def read_known(kind: str, epsilon: Any, classes: pd.Index) -> Array:
    """Read the user's `noise` and `epsilon` as a matrix, with NaN in the rows to be estimated.

    `epsilon` may be None, one rate, rates by class or a whole matrix.
    """
    check_kind(kind, epsilon, len(classes))
    if isinstance(epsilon, KnownRates):
        return epsilon.matrix
    if isinstance(epsilon, pd.DataFrame):
        epsilon = epsilon.reindex(index=classes, columns=classes)

    if np.ndim(epsilon) == 2:
        known = read_whole_matrix(epsilon, classes)
    else:
        default = np.full(len(classes), 0.0 if kind == "none" else np.nan)
        rates = by_name(epsilon, list(classes), default, "epsilon")
        known = spread(rates, len(classes))

    if (known < 0).any():
        raise InputError("epsilon is a probability. Give values from 0 to 1, such as 0.05 for 5%.")
    return known


def check_kind(kind: str, epsilon: Any, n_classes: int) -> None:
    """Refuse a kind of noise that is unknown, or at odds with `epsilon` or with the classes."""
    check_choice("noise", kind, KINDS)
    if kind == "none" and epsilon is not None:
        raise InputError("noise='none' fixes epsilon at zero. Drop one of the two arguments.")
    if kind == "ordinal" and epsilon is not None:
        raise InputError(
            "noise='ordinal' estimates epsilon. If you know it, give the whole matrix."
        )
    if kind == "ordinal" and n_classes < 3:
        raise InputError("With two classes every error is of one step. Use noise='common'.")


def read_whole_matrix(epsilon: Any, classes: pd.Index) -> Array:
    """Check a matrix that the user gave, and make its rows sum to exactly one."""
    count = len(classes)
    known = numeric(epsilon, f"epsilon, as a matrix over {listing(list(classes))},")
    if known.shape != (count, count) or not np.allclose(known.sum(axis=1), 1):
        raise InputError(f"A known matrix must be {count} by {count}, with rows that sum to 1.")
    return known / known.sum(axis=1, keepdims=True)


class NoiseMatrix:
    """A matrix whose rows sum to one, of which some are estimated and the others known.

    Attributes
    ----------
    kind : str
        One of `KINDS`.
    known : (class, class) array
        The known rows, with NaN in the others.
    free : array of int
        The indices of the rows that are estimated.
    beta : (float, float)
        The Beta prior of an error rate. If the user gave a distribution, that is `prior`.
    single_rate : bool
        Whether one error rate describes every row.
    exchangeable : bool
        Whether the matrix keeps its shape when the true classes are renamed.
    """

    def __init__(self, kind: str, known: Array, priors: Priors) -> None:
        self.kind = kind
        self.known = known
        self.classes = len(known)
        self.prior = priors.epsilon
        self.beta = tuple(map(float, number(priors, "epsilon")))

        self.free = np.flatnonzero(np.isnan(known[:, 0]))
        self.all_free = len(self.free) == self.classes
        rows_agree = self.all_free or np.ptp(np.diag(known)) == 0
        self.single_rate = kind in ("none", "common", "ordinal") and bool(rows_agree)
        self.exchangeable = self.all_free and (kind == "matrix" or self.classes == 2)

    @property
    def concentrations(self) -> Array:
        """The Dirichlet priors of a full matrix's free rows, under which each rate is `beta`."""
        wrong, right = self.beta
        return np.where(error_mask(self.classes, self.free), wrong / (self.classes - 1), right)

    @property
    def rate_name(self) -> str:
        """The name of the PyMC variable that holds the free rows' error rates."""
        return "epsilon" if self.all_free else "free_epsilon"

    def add_priors(self, dims: tuple[str, ...], prefix: str = "") -> Any:
        """Add the error rates to the open model, and return the matrix, whose axes are `dims`.

        `prefix` goes before the names of the variables.
        """
        matrix = pt.as_tensor(np.nan_to_num(self.known))
        if not len(self.free):
            return matrix

        model = pm.modelcontext(None)
        row_dim = dims[0] if self.all_free else "estimated"
        model.add_coord(row_dim, [model.coords[dims[0]][row] for row in self.free])

        if self.kind == "matrix":
            name = f"{prefix}noise_rows"
            rows = add_errors(name, self.concentrations, self.free, self.prior, (row_dim, dims[1]))
            return matrix[self.free].set(rows)

        prior = self.prior if is_distribution(self.prior) else pm.Beta.dist(*self.beta)
        rate_dims = (row_dim,) if self.kind == "per_class" else ()
        log_odds = pm.distributions.transforms.logodds
        rates = add_variable(prefix + self.rate_name, prior, rate_dims, log_odds)

        if self.kind == "ordinal":
            one_step = pm.Beta(f"{prefix}one_step_share", *ONE_STEP)
            return ordinal(rates, one_step, self.classes)
        rate_by_row = pt.zeros(self.classes)[self.free].set(rates * np.ones(len(self.free)))
        return matrix[self.free].set(spread(rate_by_row, self.classes)[self.free])

    def rates(self, matrix: Any) -> Any:
        """Return each row's error rate: its sum off the diagonal."""
        return (matrix * (1 - np.eye(self.classes))).sum(axis=-1)

    def start(self, rng: np.random.Generator | None) -> Array:
        """Return a matrix to start from. With an `rng` its rates are anything short of guessing."""
        if rng is None:
            rates = np.full(self.classes, START_RATE)
        else:
            guessing_rate = 1 - 1 / self.classes
            highest = rng.uniform(MIN_RANDOM_START_RATE, MAX_START_OVER_GUESSING * guessing_rate)
            rates = highest * rng.uniform(0.5, 1, self.classes)

        if self.kind == "ordinal":
            prior_mean = ONE_STEP[0] / sum(ONE_STEP)
            return ordinal(rates.mean(), prior_mean, self.classes)
        if self.kind == "common" and len(self.free):
            rates[:] = rates[self.free].mean()
        return np.where(np.isnan(self.known), spread(rates, self.classes), self.known)

    def free_values(self, matrix: Array, prefix: str = "") -> Params:
        """Return the variables that `add_priors` may have added, for draws of the matrix."""
        if self.kind == "matrix" or not len(self.free):
            return error_values(f"{prefix}noise_rows", matrix[:, self.free], self.free)

        rates = self.rates(matrix)[:, self.free]
        if self.kind != "per_class":
            rates = rates.mean(axis=1)

        free = {prefix + self.rate_name: rates}
        if self.kind == "ordinal":
            free[f"{prefix}one_step_share"] = one_step_share(matrix)
        return free
