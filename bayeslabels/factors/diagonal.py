"""Gaussian or Student classes whose features are uncorrelated, with variances for each class.

    x[f] | class j  ~  Normal(means[j, f], covariance[j, f])

This is the density behind `covariance="diagonal"`. Its cost grows with the number of features, and
not with its square. A missing cell drops out of the product. The means and the tails are in
`normal.py`.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.data.moments import Moments, Scaling
from bayeslabels.data.table import Table
from bayeslabels.distributions import add_variable, is_distribution
from bayeslabels.factors.normal import MIN_VARIANCE, Normal
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors

DIMS = ("class", "feature")


class Diagonal(Normal):
    """Classes with diagonal covariances. `covariance` holds the (class, feature) variances."""

    def __init__(
        self,
        names: Sequence[Hashable],
        scaling: Scaling,
        moments: Moments,
        priors: Priors,
        student: bool,
    ) -> None:
        super().__init__(names, scaling, moments, priors, student)
        if self.prior_scatter.ndim == 2:
            self.prior_scatter = np.diag(self.prior_scatter).copy()
        self.dims = {"means": DIMS, "covariance": DIMS}
        self.coords = {"feature": self.names}

    def parameters(self, features: pd.DataFrame) -> Params:
        """Add the means, and the variances: inverse Gamma, unless the user gave a distribution."""
        params = self.add_means()

        if is_distribution(self.priors.covariance):
            positive = pm.distributions.transforms.log
            variances = add_variable("covariance", self.priors.covariance, DIMS, positive)
            return params | {"covariance": variances}

        shape = self.prior_rows / 2 + 1
        rate = self.prior_scatter / 2
        precision = pm.Gamma("standard_precision", shape, rate, dims=DIMS)
        return self.add_derived(params | {"covariance": self.scaling.scale**2 / precision})

    def dist(self, means: Any, covariance: Any, tail_df: Any = None) -> Any:
        if math.isinf(self.tail_df):
            return pm.Normal.dist(means, pt.sqrt(covariance))
        tail_df = self.tail_df if tail_df is None else tail_df
        scale = covariance[:, None] * np.eye(self.width)  # a row's features share one tail
        return pm.MvStudentT.dist(tail_df, mu=means, scale=scale)

    def log_terms(self, values: Any, params: Params) -> Any:
        variances = params["covariance"]
        deviations, observed = self.deviations(values, params)
        distances = (deviations**2 / variances[:, None]).sum(axis=-1)
        log_determinants = observed @ pt.log(variances).T
        return self.radial(distances, observed, params).T - log_determinants / 2

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        sd = np.sqrt(params["covariance"])[classes]
        return params["means"][classes] + sd * self.standard_draws(params, len(classes), rng)

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        variances = (self.moments.variances + MIN_VARIANCE) * self.scaling.scale**2
        return {
            "means": self.starting_means(rng),
            "covariance": np.tile(variances, (self.classes, 1)),
        }

    def free_values(self, params: Params) -> Params:
        precision = self.scaling.scale**2 / params["covariance"]
        return super().free_values(params) | {"standard_precision": precision}
