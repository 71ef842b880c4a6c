"""Gaussian or Student classes with a full covariance, shared or one per class.

x | class j  ~  Normal(mean_j, covariance_j)     or     Student(tail_df, mean_j, covariance_j)
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, Stance
from bayeslabels.engines.compiled.elliptical import Normal, log_constants
from bayeslabels.engines.compiled.kernels.elliptical import EllipticalKernel
from bayeslabels.engines.compiled.kernels.tiles import Tiles
from bayeslabels.priors import Priors
from bayeslabels.tables import limits
from bayeslabels.tables.moments import SINGULAR, Moments, Scaling, dependent_columns


def check_size(features: int, covariances: int) -> None:
    """Refuse covariances too large to work with."""
    remedy = "Use covariance='diagonal' or density='logistic', or fewer features."
    what = f"entries in the covariance of {features:,} numeric features"
    limits.check_limit(covariances * features**2, limits.COVARIANCE_ENTRIES, what, remedy)


class Elliptical(Normal):
    """Classes with full covariances.

    `floor` is scatter, by feature and in standard units, that is added to every covariance's even
    under flat priors. It keeps a mixture component from collapsing onto tied values.
    """

    def __init__(
        self,
        names: Sequence[Hashable],
        scaling: Scaling,
        moments: Moments,
        priors: Priors,
        tail_df: float = math.inf,
        shared: bool = True,
        floor: Array | None = None,
    ) -> None:
        super().__init__(names, scaling, moments, priors, tail_df)
        self.shared, self.count = shared, 1 if shared else self.classes
        check_size(self.width, self.count)
        self.floor = np.diag(np.zeros(self.width) if floor is None else floor)
        prior = self.prior.covariance
        self.prior_scatter = self.prior.rows * (prior if prior.ndim == 2 else np.diag(prior))
        self.upper = np.triu_indices(self.width)
        self.diagonal = self.upper[0] == self.upper[1]
        rows_of_roots = list(range(self.width, 0, -1)) * self.count
        self.blocks = [self.width] * self.classes + rows_of_roots if self.width else []
        self.sums = self.classes * (self.width + 2) + self.count * self.width**2

    def kernel(self, tiles: Tiles, stance: Stance, exact: bool = False) -> EllipticalKernel:
        one_reading = len(tiles.x) == len(tiles.weights)
        linear = self.shared and math.isinf(self.tail_df) and one_reading and not exact
        scatter = np.zeros((self.width, self.width))
        for first in range(0, len(tiles.x) if linear else 0, 64):
            chosen = first + np.flatnonzero(tiles.gaps[first : first + 64] == 0)
            x = tiles.x[chosen]
            scatter += np.tensordot(x * tiles.weights[chosen, None], x, axes=([0, 2], [0, 2]))
        used = stance != "flat"
        return EllipticalKernel(
            covariances=self.count,
            tail_df=self.tail_df,
            constants=log_constants(self.width, self.tail_df),
            linear=int(linear),
            scatter=scatter,
            prior_mean=self.prior.mean,
            prior_precision=used / self.prior.mean_scale**2,
            prior_scatter=used * self.prior_scatter + self.floor,
            prior_powers=self.prior_powers(stance),
        )

    def prior_powers(self, stance: Stance) -> Array:
        """Give the exponents that the prior puts on the diagonal of the precision's root."""
        jacobian = np.arange(self.width + 1.0, 1, -1) * (stance == "sample")
        return (stance != "flat") * self.prior.rows + jacobian

    def start(self, rng: np.random.Generator | None) -> Array:
        within = self.moments.within
        covariance = 0.999 * within + np.diag(1e-3 * self.moments.variances + 1e-9)
        return self.fold(self.starting_means(rng), np.stack([covariance] * self.count))

    def maximize(self, sums: Array, theta: Array, stance: Stance) -> Array:
        if not self.width:
            return theta
        moments = sums[: self.classes * (self.width + 2)].reshape(self.classes, -1)
        rows, mass, totals = moments[:, 0], np.maximum(moments[:, 1:2], 1e-300), moments[:, 2:]
        raw = sums[moments.size :].reshape(self.count, self.width, self.width)
        scatter = raw + raw.swapaxes(1, 2) * (1 - np.eye(self.width)) + self.floor
        centres = means = totals / mass
        if stance != "flat":  # a conditional step: means given the old covariance
            roots, prior = self.unfold(theta)[1], np.diag(self.prior.mean_scale**-2.0)
            precision = roots.swapaxes(1, 2) @ roots
            pulls = precision @ totals[..., None] + (prior @ self.prior.mean)[:, None]
            means = np.linalg.solve(mass[..., None] * precision + prior, pulls)[..., 0]
            scatter += self.prior_scatter
        shifts = means - centres
        explained = (mass * shifts)[:, :, None] * shifts[:, None]
        explained -= totals[:, :, None] * centres[:, None]
        if self.shared:
            explained, rows = explained.sum(axis=0), rows.sum(keepdims=True)
        powers = np.maximum(rows[:, None] + self.prior_powers(stance), 1e-12)
        covariance = (scatter + explained) / powers[:, -1:, None]
        try:
            updated = self.fold(means, covariance, np.sqrt(powers / powers[:, -1:])[..., None])
            if self.regular(updated):
                return updated
        except np.linalg.LinAlgError:
            pass
        covariance = np.nan_to_num(covariance)
        worst = covariance[np.linalg.eigvalsh(covariance)[:, 0].argmin()]
        raise self.collapse(next(iter(dependent_columns(worst / 10)), self.width - 1))

    def regular(self, theta: Array) -> bool:
        """Tell whether every column keeps some variance, given the others."""
        log_diagonals = theta[self.classes * self.width :].reshape(self.count, -1)[:, self.diagonal]
        return bool(log_diagonals.max() < -0.5 * math.log(SINGULAR))

    def fold(self, means: Array, covariance: Array, stretch: Array | float = 1.0) -> Array:
        """Build `theta` from standard means and (..., covariance, feature, feature) matrices.

        `stretch` scales the rows of the precision's root, as the sampler's Jacobian calls for.
        """
        flipped = np.linalg.cholesky(covariance[..., ::-1, ::-1])[..., ::-1, ::-1]
        entries = (stretch * np.linalg.inv(flipped))[..., *self.upper]
        entries[..., self.diagonal] = np.log(entries[..., self.diagonal])
        lead = means.shape[:-2]
        return np.concatenate([means.reshape(*lead, -1), entries.reshape(*lead, -1)], axis=-1)

    def unfold(self, theta: Array) -> tuple[Array, Array]:
        """Give the standard means and the upper triangular roots of the precisions."""
        lead, split = theta.shape[:-1], self.classes * self.width
        entries = theta[..., split:].reshape(*lead, self.count, -1).copy()
        entries[..., self.diagonal] = np.exp(entries[..., self.diagonal])
        roots = np.zeros((*lead, self.count, self.width, self.width))
        roots[..., *self.upper] = entries
        return theta[..., :split].reshape(*lead, self.classes, self.width), roots

    def unpack(self, theta: Array) -> Params:
        if not self.width:
            return {}
        means, roots = self.unfold(theta)
        factors = self.scaling.scale[:, None] * np.linalg.inv(roots)
        covariance = factors @ factors.swapaxes(-1, -2)
        return {
            "means": self.scaling.centre + self.scaling.scale * means,
            "covariance": covariance[..., 0, :, :] if self.shared else covariance,
        }

    def pack(self, params: Params) -> Array:
        if not self.width:
            return np.zeros((len(next(iter(params.values()))), 0))
        scale = self.scaling.scale
        covariance = params["covariance"][:, None] if self.shared else params["covariance"]
        means = (params["means"] - self.scaling.centre) / scale
        return self.fold(means, covariance / np.outer(scale, scale))

    def dims(self) -> dict[str, tuple[str, ...]]:
        matrix = ("feature", "other_feature")
        covariance = matrix if self.shared else (self.class_dim, *matrix)
        return (
            {"means": (self.class_dim, "feature"), "covariance": covariance} if self.width else {}
        )

    def coords(self) -> dict[str, Any]:
        return {"feature": self.names, "other_feature": self.names} if self.width else {}

    def to_pymc(self) -> dict[str, Any]:
        import pymc as pm
        import pytensor.tensor as pt

        if not self.width:
            return {}
        means, dims = self.add_means(), self.dims()["covariance"]
        precision = pm.Wishart(
            "standard_precision",
            nu=self.width + 1 + self.prior.rows,
            V=np.linalg.inv(self.prior_scatter),
            dims=dims,
        )
        if self.floor.any():
            pm.Potential("no_collapse", -0.5 * (precision * self.floor).sum())
        covariance = pt.linalg.inv(precision) * np.outer(self.scaling.scale, self.scaling.scale)
        return {"means": means, "covariance": pm.Deterministic("covariance", covariance, dims=dims)}

    def initial_values(self, theta: Array) -> Params:
        if not self.width:
            return {}
        means, roots = self.unfold(theta)
        precision = roots.swapaxes(1, 2) @ roots
        shaped = precision[0] if self.shared else precision
        return {"standard_means": means, "standard_precision": shaped}

    def log_density(self, values: Any, seen: Array, params: dict[str, Any]) -> Any:
        import pytensor.tensor as pt

        if not self.width:
            return 0.0
        covariance = params["covariance"][None] if self.shared else params["covariance"]
        deviations = (values - params["means"][:, None]) * seen  # (class, row, feature)
        if seen.all():
            roots = pt.linalg.cholesky(covariance)
            white = pt.linalg.inv(roots) @ deviations.mT
            distances, log_roots = (white**2).sum(axis=1), log_diagonal(roots)[:, None]
        else:  # a missing cell becomes an independent one that sits on its mean
            masks, kind = np.unique(seen, axis=0, return_inverse=True)
            kept = masks[:, :, None] & masks[:, None]
            roots = pt.linalg.cholesky(covariance[:, None] * kept + np.eye(self.width) * ~kept)
            white = (pt.linalg.inv(roots)[:, kind] * deviations[:, :, None]).sum(axis=-1)
            distances, log_roots = (white**2).sum(axis=-1), log_diagonal(roots)[:, kind]
        return (self.radial(distances, seen) - log_roots).T

    def simulate(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        draws = self.standard_draws(len(classes), rng)
        for j in range(self.classes if self.width else 0):
            root = np.linalg.cholesky(params["covariance"][... if self.shared else j])
            draws[classes == j] = params["means"][j] + draws[classes == j] @ root.T
        return draws


def log_diagonal(roots: Any) -> Any:
    """Give the log determinant of triangular PyTensor matrices."""
    import pytensor.tensor as pt

    return pt.log(pt.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1)
