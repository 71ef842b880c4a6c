"""Multinomial logistic regression for the true class. It assumes nothing about the features.

    P(class j | x) = softmax_j(coefficients[j] . design(x))

The coefficients of each term sum to zero over the classes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data.design import Design
from bayeslabels.data.table import Table
from bayeslabels.distributions import hyperparameter, is_distribution
from bayeslabels.factors.base import Density
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, number

INTERCEPT_SCALE = 5.0


class Regression(Density):
    """Coefficients of a standardised design, with normal priors whose deviations are `scales`."""

    conditional = True

    def __init__(self, design: Design, priors: Priors, dims: tuple[str, ...]) -> None:
        self.design, self.expansion, self.priors = design, design.expansion(), priors
        self.scales = np.full(len(design.names), float(number(priors, "coefficient_scale")))
        self.scales[0] = max(INTERCEPT_SCALE, self.scales[0])
        self.dims, self.coords = {"coefficients": dims}, {"term": design.names}

    def values(self, table: Table, rows: Array | slice = slice(None)) -> Array:
        return self.design.matrix(table, rows)

    def add_standard_coefficients(self) -> Any:
        """Add the coefficients of the standardised design to the open model."""
        scales, prior = pt.as_tensor(self.scales), self.priors.coefficient_scale
        if is_distribution(prior):
            scales = scales[1:].set(hyperparameter("coefficient_scale", prior))
        return pm.Normal("standard_coefficients", 0, scales, dims=self.dims["coefficients"])

    def standardise(self, coefficients: Array) -> Array:
        """Turn coefficients in the user's units into those of the standardised design."""
        flat = coefficients.reshape(-1, len(self.scales))
        return np.linalg.solve(self.expansion.T, flat.T).T.reshape(coefficients.shape)

    def free_values(self, params: Params) -> Params:
        return {"standard_coefficients": self.standardise(params["coefficients"])}


class Logistic(Regression):
    """A softmax regression."""

    def __init__(self, table: Table, priors: Priors) -> None:
        super().__init__(Design(table), priors, ("class", "term"))
        self.classes, self.redundant = len(table.classes), len(self.scales)

    def add_priors(self) -> Params:
        standard = self.add_standard_coefficients()
        return self.add_derived({"standard_coefficients": standard, **self.expand(standard)})

    def log_terms(self, values: Any, params: Params) -> Any:
        return pt.special.log_softmax(values @ params["standard_coefficients"].T, axis=1)

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        shape, spread = (self.classes, len(self.scales)), 0.3 / np.sqrt(len(self.scales))
        return self.expand(np.zeros(shape) if rng is None else rng.normal(0, spread, shape))

    def expand(self, standard: Any) -> Params:
        """Centre (..., class, term) standard coefficients, and put them in the user's units."""
        return {"coefficients": (standard - standard.mean(-2, keepdims=True)) @ self.expansion}
