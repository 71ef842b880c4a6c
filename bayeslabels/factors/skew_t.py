"""Skew-t classes (Azzalini & Capitanio 2003): Student's density, thinned on one side.

    f_j(x) = 2 Student(x; df, mean_j, covariance_j) T(lean sqrt((df + p) / (df + Q)); df + p)

Q is the squared Mahalanobis distance over the p features, T is Student's distribution function, and
lean = slant_j . (x - mean_j) / sqrt(diag(covariance_j)). So `means` are locations and `covariance`
is a scale matrix. The cells that a row has are skew-t too, so a missing one is integrated out.

In the code, the *tilt* is the slant per unit of each feature, and the *shift* is covariance @ tilt,
the direction in which the skew moves the class's mean.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.errors import InputError
from bayeslabels.factors.gaussian import Gaussian
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, number

MAX_DF = 100.0  # the degrees of freedom lie from 1 to this, where the tails are as good as normal
SERIES_TERMS = 110  # enough for twelve digits of `log_student_cdf` at `MAX_DF`
START_DF = 10.0  # the median of the prior
START_SHIFT = 1.4  # a skewed start's Mahalanobis length of the shift: a clear tail, but no edge

SLANT_SD = 10.0  # of the slant's prior, per standard deviation of the rows
# The same for a penalty that holds even without priors. In a sample with a sharp edge, the
# likelihood rises without end as the slant grows.
SLANT_REACH = 100.0


class SkewT(Gaussian):
    """Skew-t classes. The degrees of freedom are estimated, and are the same for all classes.

    The arguments are those of `Gaussian`.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if number(self.priors, "tail_df") != Priors.tail_df:
            raise InputError(
                "density='skew_t' estimates its degrees of freedom. Drop the prior tail_df, or "
                "give a distribution for it."
            )
        self.tail_df = MAX_DF  # finite, so that the tails are Student's
        self.dims |= {"slant": self.dims["means"], "tail_df": ()}

    def parameters(self, features: pd.DataFrame) -> Params:
        params = super().parameters(features)
        if not self.unknown_tails:
            lightness = pm.Beta("tail_lightness", 1, 1)
            params["tail_df"] = self.named("tail_df", MAX_DF**lightness)

        within = self.moments.within
        precision = within / SLANT_SD**2
        standard = pm.MvNormal("standard_slant", 0, tau=precision, dims=self.dims["slant"])
        pm.Potential("finite_slant", -0.5 * (standard @ within * standard).sum() / SLANT_REACH**2)

        params["slant"] = self.named("slant", standard * spreads(params) / self.scaling.scale)
        return params

    def dist(self, means: Any, covariance: Any, tail_df: Any = None, slant: Any = 0.0) -> Any:
        parameters = (means, covariance, tail_df, slant)
        return pm.CustomDist.dist(*parameters, logp=skew_t_logp, signature="(p),(p,p),(),(p)->(p)")

    def log_terms(self, values: Any, params: Params) -> Any:
        white, half_log_determinants, observed, whiten = self.whitened(values, params)
        distances = (white**2).sum(axis=-1)
        df = params["tail_df"]

        tilt = params["slant"] / spreads(params)
        shift = (params["covariance"] * tilt[:, None]).sum(axis=-1)
        white_shift = whiten(shift[:, None] * observed)

        # The part of the lean that a row's missing cells would give has this variance.
        missing_variance = (shift * tilt).sum(axis=-1)[:, None] - (white_shift**2).sum(axis=-1)
        lean = (white * white_shift).sum(axis=-1) / pt.sqrt(1 + missing_variance)

        thinning = log_student_cdf(lean / pt.sqrt(df + distances), df + observed.sum(axis=1))
        radial = self.radial(distances, observed, params)
        return (np.log(2) + radial - half_log_determinants + thinning).T

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        """Draw from Student's density, and reflect about the location with probability 1 - T."""
        from scipy.special import stdtr

        means = params["means"][classes]
        deviations = super().draw(params, classes, rng) - means

        shape = (self.classes, self.width, self.width)
        precisions = np.broadcast_to(np.linalg.inv(params["covariance"]), shape)[classes]
        distances = np.einsum("ra,rab,rb->r", deviations, precisions, deviations)
        tilt = params["slant"] / spreads(params)
        lean = (deviations * tilt[classes]).sum(axis=1)

        df = params["tail_df"]
        total_df = df + self.width
        p_kept = stdtr(total_df, lean * np.sqrt(total_df / (df + distances)))
        kept = rng.random(len(means)) < p_kept
        return means + np.where(kept[:, None], deviations, -deviations)

    def skewed(self, params: Params, direction: Array) -> Params:
        """Return a start with about the moments of normal classes, and a tail along a direction."""
        covariance = np.broadcast_to(params["covariance"], (self.classes, *self.units.shape))
        length = np.sqrt(np.linalg.solve(covariance, direction) @ direction)[:, None]
        shift = START_SHIFT * direction / length

        # A skew-normal with this location and scale has the given mean and covariance.
        location = params["means"] - np.sqrt(2 / np.pi) * shift
        scale = covariance + 2 / np.pi * shift[:, :, None] * shift[:, None]
        tilt = np.linalg.solve(scale, shift[..., None])[..., 0]
        tilt /= np.sqrt(1 - (tilt * shift).sum(axis=1, keepdims=True))

        start = {"covariance": scale[0] if self.shared else scale, "tail_df": np.array(START_DF)}
        return start | {"means": location, "slant": tilt * spreads(start)}

    def free_values(self, params: Params) -> Params:
        spread = spreads(params)[:, None] if self.shared else spreads(params)
        return super().free_values(params) | {
            "standard_slant": params["slant"] / spread * self.scaling.scale,
            "tail_lightness": np.log(params["tail_df"]) / np.log(MAX_DF),
        }


def skew_t_logp(x: Any, means: Any, covariance: Any, df: Any, slant: Any) -> Any:
    """Return the log density of complete rows, as the equation above has it."""
    deviations = x - means
    distances = (deviations * pt.linalg.solve(covariance, deviations, b_ndim=1)).sum(axis=-1)
    lean = (slant * deviations / spreads({"covariance": covariance})).sum(axis=-1)
    total_df = df + x.shape[-1]

    student = pm.logp(pm.MvStudentT.dist(df, mu=means, scale=covariance), x)
    thinning = pm.logcdf(pm.StudentT.dist(total_df), lean * pt.sqrt(total_df / (df + distances)))
    return np.log(2) + student + thinning


def spreads(params: Params) -> Any:
    """Return the roots of the scale matrices' diagonals, of draws or of PyMC variables alike."""
    return params["covariance"].diagonal(axis1=-2, axis2=-1) ** 0.5


def log_student_cdf(ratio: Any, df: Any) -> Any:
    """Return log T(ratio sqrt(df); df), by the incomplete beta function's hypergeometric series.

    `pm.logcdf` gives the same, but its gradient in `df` is a loop for each row, and far slower.
    """
    half_df = df / 2
    magnitude = pt.where(ratio < 0, -ratio, ratio)
    x = (1 - magnitude / pt.sqrt(1 + ratio**2)) / 2

    k = np.arange(SERIES_TERMS)
    log_coefficients = pt.log((df[:, None] + k) / (half_df[:, None] + 1 + k)).cumsum(axis=1)
    series = 1 + pt.exp(log_coefficients + (k + 1) * pt.log(x)[..., None]).sum(axis=-1)

    log_beta = 2 * pt.gammaln(half_df) - pt.gammaln(df)
    log_smaller_tail = pt.log(series / half_df) - half_df * pt.log(4 + 4 * ratio**2) - log_beta
    return pt.where(ratio < 0, log_smaller_tail, pt.log1p(-pt.exp(log_smaller_tail)))
