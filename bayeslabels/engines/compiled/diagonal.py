"""Gaussian or Student classes whose features are uncorrelated, with variances for each class."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, Stance
from bayeslabels.engines.compiled.elliptical import Normal, log_constants
from bayeslabels.engines.compiled.kernels.diagonal import DiagonalKernel
from bayeslabels.engines.compiled.kernels.tiles import Tiles
from bayeslabels.tables.moments import SINGULAR

DIMS = ("class", "feature")


class Diagonal(Normal):
    """Classes with diagonal covariances. `covariance` holds the (class, feature) variances."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        prior = self.prior.covariance
        self.prior_scatter = self.prior.rows * (np.diag(prior) if prior.ndim == 2 else prior)
        self.blocks = [1] * (2 * self.classes * self.width)
        self.sums = 4 * self.classes * self.width

    def prior_terms(self, stance: Stance) -> tuple[Array, Array, float]:
        """Give the means' prior precision, and the variances' prior scatter and rows."""
        used = stance != "flat"
        rows = used * self.prior.rows + 2.0 * (stance == "sample")
        return used / self.prior.mean_scale**2, used * self.prior_scatter, rows

    def kernel(self, tiles: Tiles, stance: Stance, exact: bool = False) -> DiagonalKernel:
        constants = log_constants(self.width, self.tail_df)
        return DiagonalKernel(self.tail_df, constants, self.prior.mean, *self.prior_terms(stance))

    def start(self, rng: np.random.Generator | None) -> Array:
        log_roots = np.tile(-0.5 * np.log(self.moments.variances + 1e-9), self.classes)
        return np.concatenate([self.starting_means(rng).ravel(), log_roots])

    def maximize(self, sums: Array, theta: Array, stance: Stance) -> Array:
        rows, mass, first, second = sums.reshape(self.classes, 4, -1).swapaxes(0, 1)
        firmness, scatter, prior_rows = self.prior_terms(stance)
        pull = firmness * np.exp(-2 * self.unfold(theta)[1])
        means = (first + pull * self.prior.mean) / np.maximum(mass + pull, 1e-300)
        scatter = scatter + second - means * (2 * first - mass * means)
        variances = scatter / np.maximum(rows + prior_rows, 1e-300)
        if not variances.min() > SINGULAR:
            raise self.collapse(int(variances.min(axis=0).argmin()))
        return np.concatenate([means.ravel(), -0.5 * np.log(variances).ravel()])

    def unfold(self, theta: Array) -> Array:
        """Give the standard means and the log inverse standard deviations."""
        return np.moveaxis(theta.reshape(*theta.shape[:-1], 2, self.classes, self.width), -3, 0)

    def unpack(self, theta: Array) -> Params:
        (means, log_roots), scale = self.unfold(theta), self.scaling.scale
        variances = scale**2 * np.exp(-2 * log_roots)
        return {"means": self.scaling.centre + scale * means, "covariance": variances}

    def pack(self, params: Params) -> Array:
        means = (params["means"] - self.scaling.centre) / self.scaling.scale
        log_roots = -0.5 * np.log(params["covariance"] / self.scaling.scale**2)
        return np.stack([means, log_roots], axis=1).reshape(len(means), -1)

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"means": DIMS, "covariance": DIMS}

    def coords(self) -> dict[str, Any]:
        return {"feature": self.names}

    def to_pymc(self) -> dict[str, Any]:
        import pymc as pm

        means, shape = self.add_means(), self.prior.rows / 2 + 1
        precision = pm.Gamma("standard_precision", shape, self.prior_scatter / 2, dims=DIMS)
        variances = pm.Deterministic("covariance", self.scaling.scale**2 / precision, dims=DIMS)
        return {"means": means, "covariance": variances}

    def initial_values(self, theta: Array) -> Params:
        means, log_roots = self.unfold(theta)
        return {"standard_means": means, "standard_precision": np.exp(2 * log_roots)}

    def log_density(self, values: Any, seen: Array, params: dict[str, Any]) -> Any:
        import pytensor.tensor as pt

        variances = params["covariance"][:, None]
        distances = ((values - params["means"][:, None]) ** 2 / variances * seen).sum(axis=-1)
        return (self.radial(distances, seen) - (pt.log(variances) * seen).sum(axis=-1) / 2).T

    def simulate(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        spread = np.sqrt(params["covariance"])[classes]
        return params["means"][classes] + spread * self.standard_draws(len(classes), rng)
