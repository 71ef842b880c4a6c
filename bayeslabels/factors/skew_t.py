"""Skew-t classes (Azzalini & Capitanio 2003): Student's density, thinned on one side.

    f_j(x) = 2 Student(x; df, mean_j, covariance_j) T(lean sqrt((df + p) / (df + Q)); df + p)

Q is the squared Mahalanobis distance over the p features, T is Student's distribution function, and
lean = slant_j . (x - mean_j) / sqrt(diag(covariance_j)). So `means` are locations and `covariance`
is a scale matrix. The cells that a row has are skew-t too, so a missing one is integrated out.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.errors import InputError
from bayeslabels.factors.gaussian import Gaussian
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, number

MOST_DF = 100.0
"""The degrees of freedom lie between 1 and this, where the tails are as good as normal."""
SLANT_SD, SLANT_REACH = 10.0, 100.0
"""The slant's prior, per standard deviation of the rows. The second holds even without priors: in
a sample with a sharp edge the likelihood rises without end as the slant grows."""
SERIES_TERMS = 110
"""Enough for twelve digits of `log_student_cdf` at `MOST_DF`."""


class SkewT(Gaussian):
    """The degrees of freedom are estimated, and are the same for all classes."""

    def __init__(self, *normal: Any, **options: Any) -> None:
        super().__init__(*normal, **options)
        if number(self.priors, "tail_df") != Priors.tail_df:
            raise InputError(
                "density='skew_t' estimates its degrees of freedom. Drop the prior tail_df, or "
                "give a distribution for it."
            )
        self.tail_df = MOST_DF  # finite, so that the tails are Student's
        self.dims |= {"slant": self.dims["means"], "tail_df": ()}

    def add_priors(self) -> Params:
        params, within, dims = super().add_priors(), self.moments.within, self.dims["slant"]
        if not self.unknown_tails:
            params["tail_df"] = self.named("tail_df", MOST_DF ** pm.Beta("tail_lightness", 1, 1))
        slant = pm.MvNormal("standard_slant", 0, tau=within / SLANT_SD**2, dims=dims)
        pm.Potential("finite_slant", -0.5 * (slant @ within * slant).sum() / SLANT_REACH**2)
        return params | {"slant": self.named("slant", slant * spreads(params) / self.scaling.scale)}

    def log_terms(self, values: Any, params: Params) -> Any:
        white, log_roots, seen, whiten = self.whitened(values, params)
        covariance, tilt = params["covariance"], params["slant"] / spreads(params)
        pull = (covariance * tilt[:, None]).sum(axis=-1)  # covariance @ tilt, for each class
        white_pull = whiten(pull[:, None] * seen)
        unseen = (pull * tilt).sum(axis=-1)[:, None] - (white_pull**2).sum(axis=-1)
        lean = (white * white_pull).sum(axis=-1) / pt.sqrt(1 + unseen)
        distances, df = (white**2).sum(axis=-1), params["tail_df"]
        thinning = log_student_cdf(lean / pt.sqrt(df + distances), df + seen.sum(axis=1))
        return (np.log(2) + self.radial(distances, seen, params) - log_roots + thinning).T

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        """Reflect each symmetric draw about its location with the chance that T leaves."""
        from scipy.special import stdtr

        means, df = params["means"][classes], params["tail_df"]
        deviations = super().draw(params, classes, rng) - means
        shape = self.classes, self.width, self.width
        precisions = np.broadcast_to(np.linalg.inv(params["covariance"]), shape)[classes]
        distances = np.einsum("ra,rab,rb->r", deviations, precisions, deviations)
        lean = (deviations * (params["slant"] / spreads(params))[classes]).sum(axis=1)
        size = df + self.width
        kept = rng.random(len(means)) < stdtr(size, lean * np.sqrt(size / (df + distances)))
        return means + np.where(kept[:, None], deviations, -deviations)

    def skewed(self, params: Params, direction: Array) -> Params:
        """Give a start with about the moments of normal classes, and a tail along a direction."""
        covariance = np.broadcast_to(params["covariance"], (self.classes, *self.units.shape))
        reach = np.sqrt(np.linalg.solve(covariance, direction) @ direction)[:, None]
        pull = 1.4 * direction / reach
        scale = covariance + 2 / np.pi * pull[:, :, None] * pull[:, None]
        tilt = np.linalg.solve(scale, pull[..., None])[..., 0]
        tilt /= np.sqrt(1 - (tilt * pull).sum(axis=1, keepdims=True))
        start = {"covariance": scale[0] if self.shared else scale, "tail_df": np.array(10.0)}
        means = params["means"] - np.sqrt(2 / np.pi) * pull
        return start | {"means": means, "slant": tilt * spreads(start)}

    def free_values(self, params: Params) -> Params:
        spread = spreads(params)[:, None] if self.shared else spreads(params)
        return super().free_values(params) | {
            "standard_slant": params["slant"] / spread * self.scaling.scale,
            "tail_lightness": np.log(params["tail_df"]) / np.log(MOST_DF),
        }


def spreads(params: Params) -> Any:
    """Give the roots of the scale matrices' diagonals, of draws or of PyMC variables alike."""
    return params["covariance"].diagonal(axis1=-2, axis2=-1) ** 0.5


def log_student_cdf(ratio: Any, df: Any) -> Any:
    """Give log T(ratio sqrt(df); df), by the hypergeometric series of the incomplete beta function.

    `pm.logcdf` gives the same, but its gradient in `df` is a loop for each row, and far slower.
    """
    half, k = df / 2, np.arange(SERIES_TERMS)
    x = (1 - pt.where(ratio < 0, -ratio, ratio) / pt.sqrt(1 + ratio**2)) / 2
    log_coefficients = pt.log((df[:, None] + k) / (half[:, None] + 1 + k)).cumsum(axis=1)
    series = 1 + pt.exp(log_coefficients + (k + 1) * pt.log(x)[..., None]).sum(axis=-1)
    log_beta = 2 * pt.gammaln(half) - pt.gammaln(df)
    smaller = pt.log(series / half) - half * pt.log(4 + 4 * ratio**2) - log_beta
    return pt.where(ratio < 0, smaller, pt.log1p(-pt.exp(smaller)))
