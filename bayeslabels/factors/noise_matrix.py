"""The shapes that a noise matrix can take, whichever way it is conditioned."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.engines.compiled.labels import NONE
from bayeslabels.errors import InputError, check_choice, listing
from bayeslabels.priors import by_name, numeric

KINDS = ("none", "common", "per_class", "matrix")


@dataclass(frozen=True)
class Held:
    """What `read_held` returned, in a form that it takes back unchanged."""

    matrix: Array


def spread(epsilon: Any, classes: int) -> Any:
    """Build the matrix whose rows keep 1 - epsilon and share the rest evenly."""
    same = np.eye(classes)
    return (1 - epsilon)[..., None] * same + epsilon[..., None] * (1 - same) / (classes - 1)


def read_held(kind: str, epsilon: Any, classes: pd.Index) -> Array:
    """Return the known rows of the matrix, with NaN in those to be estimated."""
    check_choice("noise", kind, KINDS)
    count, names = len(classes), list(classes)
    if kind == "none" and epsilon is not None:
        raise InputError("noise='none' fixes epsilon at zero. Drop one of the two arguments.")
    if isinstance(epsilon, pd.DataFrame):
        epsilon = epsilon.reindex(index=classes, columns=classes)
    if isinstance(epsilon, Held):
        return epsilon.matrix
    if np.ndim(epsilon) == 2:
        held = numeric(epsilon, f"epsilon, as a matrix over {listing(names)},")
        if held.shape != (count, count) or not np.allclose(held.sum(axis=1), 1):
            raise InputError(f"A known matrix must be {count} by {count}, with rows that sum to 1.")
        held = held / held.sum(axis=1, keepdims=True)
    else:
        default = np.full(count, 0.0 if kind == "none" else np.nan)
        held = spread(by_name(epsilon, names, default, "epsilon"), count)
    if (held < 0).any():
        raise InputError("epsilon is a probability. Give values from 0 to 1, such as 0.05 for 5%.")
    return held


class Structure:
    """A row-stochastic matrix whose entries are `coefficients * probabilities[index]`."""

    def __init__(self, kind: str, held: Array, prior: tuple[float, float]) -> None:
        count = len(held)
        self.kind, self.held, self.prior = kind, held, prior
        self.free = np.flatnonzero(np.isnan(held[:, 0]))
        self.index, self.coefficients = np.full((count, count), NONE), held.copy()
        self.concentrations: list[Array] = []
        wrong, right = prior
        for place, row in enumerate(self.free):
            off = np.arange(count) != row
            if kind == "matrix":
                self.index[row], self.coefficients[row] = place * count + np.arange(count), 1
                self.concentrations.append(np.where(off, wrong / (count - 1), right))
            else:
                self.index[row] = (2 * place if kind == "per_class" else 0) + ~off
                self.coefficients[row] = np.where(off, 1 / (count - 1), 1)
                if kind == "per_class" or place == 0:
                    self.concentrations.append(np.array([wrong, right], float))
        self.size = sum(map(len, self.concentrations))

    @property
    def single_rate(self) -> bool:
        """Whether one epsilon describes the whole matrix."""
        if len(self.free) == len(self.held):
            return self.kind == "common"
        return self.kind in ("none", "common") and np.ptp(np.diag(self.held)) == 0

    @property
    def exchangeable(self) -> bool:
        """Whether permuting the true classes gives a matrix of the same shape."""
        return len(self.free) == len(self.held) and (self.kind == "matrix" or len(self.held) == 2)

    def matrix(self, probabilities: Array) -> Array:
        """Evaluate the matrix."""
        one = np.ones((*probabilities.shape[:-1], 1))
        return self.coefficients * np.concatenate([probabilities, one], axis=-1)[..., self.index]

    def probabilities(self, matrix: Array) -> Array:
        """Undo `matrix`. Another matrix is projected onto this shape."""
        used = self.index != NONE
        sums = np.zeros((self.size, *matrix.shape[:-2]))
        np.add.at(sums, self.index[used], np.moveaxis(matrix[..., used], -1, 0))
        totals = np.bincount(self.index[used], self.coefficients[used], minlength=self.size)
        return np.moveaxis(sums, 0, -1) / totals

    def epsilon(self, matrix: Array) -> Array:
        """Give the error rate, or each row's."""
        rates = (matrix * (1 - np.eye(len(self.held)))).sum(axis=-1)
        return rates[..., 0] if self.single_rate else rates

    def start(self, rng: np.random.Generator | None) -> Array:
        """Start at 5%, or anywhere from 1% to near chance."""
        count = len(self.held)
        rates = np.full(count, 0.05)
        if rng is not None:
            rates = rng.uniform(0.01, 0.8 * (1 - 1 / count)) * rng.uniform(0.5, 1, count)
        return self.probabilities(spread(rates, count))

    def to_pymc(self, least: float, dim: str) -> Any:
        """Add `epsilon` to the model, and return the matrix."""
        import pymc as pm
        import pytensor.tensor as pt

        count, dims = len(self.held), None if self.single_rate else dim
        wrong, right = np.maximum(self.prior, least)
        matrix = pt.as_tensor(np.nan_to_num(self.held))
        if len(self.free) == count and self.kind != "matrix":
            return spread(pm.Beta("epsilon", wrong, right, dims=dims) * np.ones(count), count)
        if len(self.free) and self.kind == "matrix":
            rows = pm.Dirichlet("noise_rows", np.maximum(self.concentrations, least))
            matrix = matrix[self.free].set(rows)
        elif len(self.free):
            rates = pm.Beta("free_epsilon", wrong, right, shape=len(self.concentrations))
            every = pt.zeros(count)[self.free].set(rates * np.ones(len(self.free)))
            matrix = matrix[self.free].set(spread(every, count)[self.free])
        pm.Deterministic("epsilon", self.epsilon(matrix), dims=dims)
        return matrix

    def initial_values(self, probabilities: Array) -> Params:
        """Express a start in the variables that `to_pymc` may have added."""
        matrix = self.matrix(probabilities)
        return {
            "epsilon": self.epsilon(matrix),
            "noise_rows": matrix[self.free],
            "free_epsilon": probabilities[: self.size : 2],
        }
