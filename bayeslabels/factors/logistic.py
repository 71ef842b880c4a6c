"""Multinomial logistic regression for the true class. It assumes nothing about the features.

    P(class j | x) = softmax_j(coefficients[j] . design(x))

This is the factor behind `density="logistic"`. The priors are on the coefficients of standardised
features, and results show those in the user's units. The coefficients of each term sum to zero
over the classes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data.design import Design
from bayeslabels.data.table import Table
from bayeslabels.distributions import hyperparameter, is_distribution
from bayeslabels.factors.base import DensityFactor
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, number

INTERCEPT_SCALE = 5.0  # the least prior standard deviation of an intercept: a class may be rare
START_LOGIT_SD = 0.3  # of a row's logit under a random start, which keeps the classes near even


class Regression(DensityFactor):
    """Coefficients of a standardised design, with independent normal priors.

    Attributes
    ----------
    expansion : (term, term) array
        Standard coefficients times this matrix are in the user's units.
    scales : (term,) array
        The priors' standard deviations. The intercept's is the first.
    """

    conditional = True

    def __init__(self, design: Design, priors: Priors, dims: tuple[str, ...]) -> None:
        self.design = design
        self.expansion = design.expansion()
        self.priors = priors

        self.scales = np.full(len(design.names), float(number(priors, "coefficient_scale")))
        self.scales[0] = max(INTERCEPT_SCALE, self.scales[0])

        self.dims = {"coefficients": dims}
        self.coords = {"term": design.names}

    def values(self, table: Table, rows: Array | slice = slice(None)) -> Array:
        return self.design.matrix(table, rows)

    def add_standard_coefficients(self) -> Any:
        """Add the coefficients of the standardised design to the open model."""
        scales = pt.as_tensor(self.scales)
        prior = self.priors.coefficient_scale
        if is_distribution(prior):
            scales = scales[1:].set(hyperparameter("coefficient_scale", prior))
        return pm.Normal("standard_coefficients", 0, scales, dims=self.dims["coefficients"])

    def standardise(self, coefficients: Array) -> Array:
        """Turn coefficients in the user's units into those of the standardised design."""
        flat = coefficients.reshape(-1, len(self.scales))
        standard = np.linalg.solve(self.expansion.T, flat.T).T
        return standard.reshape(coefficients.shape)

    def free_values(self, params: Params) -> Params:
        return {"standard_coefficients": self.standardise(params["coefficients"])}


class Logistic(Regression):
    """A softmax regression, with a row of coefficients for every class."""

    def __init__(self, table: Table, priors: Priors) -> None:
        super().__init__(Design(table), priors, ("class", "term"))
        self.classes = len(table.classes)
        self.redundant = len(self.scales)  # a softmax ignores what all classes' coefficients share

    def add_priors(self) -> Params:
        standard = self.add_standard_coefficients()
        return self.add_derived({"standard_coefficients": standard, **self.expand(standard)})

    def log_terms(self, values: Any, params: Params) -> Any:
        return pt.special.log_softmax(values @ params["standard_coefficients"].T, axis=1)

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        n_terms = len(self.scales)
        shape = (self.classes, n_terms)
        if rng is None:
            return self.expand(np.zeros(shape))
        return self.expand(rng.normal(0, START_LOGIT_SD / np.sqrt(n_terms), shape))

    def undetermined_draws(self, values: Params, rng: np.random.Generator) -> Params:
        """Add to centred coefficients their mean over the classes, which keeps its prior."""
        centred = values["standard_coefficients"]
        scales = np.tile(self.scales, (len(centred), 1))
        if "coefficient_scale" in values:  # it has a prior of its own
            scales[:, 1:] = values["coefficient_scale"][:, None]
        shared = rng.normal(0, scales / np.sqrt(self.classes))
        return {"standard_coefficients": centred + shared[:, None]}

    def expand(self, standard: Any) -> Params:
        """Centre (..., class, term) standard coefficients, and put them in the user's units."""
        centred = standard - standard.mean(axis=-2, keepdims=True)
        return {"coefficients": centred @ self.expansion}
