"""Gaussian or Student classes whose features are uncorrelated, with variances for each class."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data.table import Table
from bayeslabels.distributions import add_variable, is_distribution
from bayeslabels.factors.normal import Normal
from bayeslabels.lazy import pm, pt

DIMS = ("class", "feature")


class Diagonal(Normal):
    """Classes with diagonal covariances. `covariance` holds the (class, feature) variances."""

    def __init__(self, *normal: Any) -> None:
        super().__init__(*normal)
        if self.prior_scatter.ndim == 2:
            self.prior_scatter = np.diag(self.prior_scatter).copy()
        self.dims, self.coords = {"means": DIMS, "covariance": DIMS}, {"feature": self.names}

    def add_priors(self) -> Params:
        params, prior = self.add_means(), self.priors.covariance
        if is_distribution(prior):
            positive = pm.distributions.transforms.log
            return params | {"covariance": add_variable("covariance", prior, DIMS, positive)}
        shape, rate = self.prior_rows / 2 + 1, self.prior_scatter / 2
        precision = pm.Gamma("standard_precision", shape, rate, dims=DIMS)
        return self.add_derived(params | {"covariance": self.scaling.scale**2 / precision})

    def log_terms(self, values: Any, params: Params) -> Any:
        variances, (deviations, seen) = params["covariance"], self.deviations(values, params)
        distances = (deviations**2 / variances[:, None]).sum(axis=-1)
        return self.radial(distances, seen, params).T - seen @ pt.log(variances).T / 2

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        spread = np.sqrt(params["covariance"])[classes]
        return params["means"][classes] + spread * self.standard_draws(params, len(classes), rng)

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        variances = (self.moments.variances + 1e-9) * self.scaling.scale**2
        means = self.starting_means(rng)
        return {"means": means, "covariance": np.tile(variances, (self.classes, 1))}

    def free_values(self, params: Params) -> Params:
        precision = self.scaling.scale**2 / params["covariance"]
        return super().free_values(params) | {"standard_precision": precision}
