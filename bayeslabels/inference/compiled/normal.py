"""The kernels and M-steps of the Gaussian and its relatives, which work in standard units."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params, count_draws
from bayeslabels.data.moments import SINGULAR, dependent_columns
from bayeslabels.errors import Collapsed
from bayeslabels.factors import skew_t
from bayeslabels.inference.compiled.accelerator import Accelerator
from bayeslabels.inference.compiled.kernels.diagonal import DiagonalKernel
from bayeslabels.inference.compiled.kernels.elliptical import EllipticalKernel
from bayeslabels.inference.compiled.kernels.skew import SkewKernel
from bayeslabels.inference.compiled.kernels.tiles import Tiles
from bayeslabels.inference.objective import GRADIENT
from bayeslabels.inference.threads import in_parallel

SCATTER_TILES = 512


def scatter_from(tiles: Tiles, first: int) -> Array:
    """Sum x x' over the weighted rows of `SCATTER_TILES` tiles, with zeros in the gaps."""
    scatter = np.zeros(tiles.x.shape[1:2] * 2)
    step = int(np.clip(256 // max(len(scatter), 1), 1, 32))
    for start in range(first, min(first + SCATTER_TILES, len(tiles.x)), step):
        run = slice(start, min(start + step, first + SCATTER_TILES))
        x = np.nan_to_num(tiles.x[run]) if tiles.gaps[run, 0].any() else tiles.x[run]
        scatter += ((x * tiles.weights[run, None]) @ x.mT).sum(axis=0)
    return scatter


class NoColumns(Accelerator):
    """The Gaussian kernel, on no columns."""

    algorithm = "EM"

    def __init__(self, density: Any) -> None:
        self.blocks, self.sums = [], 2 * density.classes

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> EllipticalKernel:
        row, matrix = np.zeros(0), np.zeros((0, 0))
        return EllipticalKernel(
            1, math.inf, np.zeros(1), 1, matrix, 1, (0, 0), row, row, matrix, row
        )

    def unpack(self, theta: Array) -> Params:
        return {}

    def pack(self, params: Params) -> Array:
        return np.zeros((count_draws(params), 0))

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        return theta


class NormalAccelerator(Accelerator):
    """What the full and the diagonal covariances share."""

    algorithm = "EM"

    def __init__(self, density: Any) -> None:
        self.density, self.classes, self.width = density, density.classes, density.width
        self.centre, self.scale, df = density.scaling.centre, density.scaling.scale, density.tail_df
        sizes = np.arange(self.width + 1)
        self.constants = -0.5 * sizes * math.log(2 * math.pi)  # by number of observed cells
        if not math.isinf(df):
            gammas = np.array([math.lgamma((df + size) / 2) for size in sizes])
            self.constants = gammas - gammas[0] - 0.5 * sizes * math.log(df * math.pi)

    def standardise(self, values: Array) -> Array:
        return self.density.scaling.apply(values)

    def log_jacobian(self, seen: Array) -> Array:
        return -np.log(self.scale) @ seen

    def collapse(self, feature: int) -> Collapsed:
        """Describe a variance that went to zero."""
        return Collapsed(
            f"The covariance becomes singular in column {self.density.names[feature]!r}: within a "
            "class it is constant or follows from the other columns, or the rows are too few. Use "
            "fit(regularize=True) or sample(), or leave the column out."
        )


class GaussianAccelerator(NormalAccelerator):
    """`theta` is the means, then each precision's upper triangular root, its diagonal logged."""

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.count, self.upper = 1 if density.shared else self.classes, np.triu_indices(self.width)
        self.diagonal = self.upper[0] == self.upper[1]
        self.blocks = [self.width] * self.classes + list(range(self.width, 0, -1)) * self.count
        self.sums = self.classes * (self.width + 2) + self.count * self.width**2

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> EllipticalKernel:
        density, one_candidate = self.density, len(tiles.x) == len(tiles.weights)
        linear = density.shared and math.isinf(density.tail_df) and one_candidate and not exact
        used, firsts = goal != "likelihood", range(0, len(tiles.x) if linear else 0, SCATTER_TILES)
        parts = in_parallel(partial(scatter_from, tiles), firsts)
        slots, entries = tiles.gaps.any(axis=0).sum(), tiles.gaps @ np.arange(1, self.width + 2)
        return EllipticalKernel(
            covariances=self.count,
            tail_df=density.tail_df,
            constants=self.constants,
            linear=int(linear),
            scatter=sum(parts, np.zeros((self.width, self.width))),
            gaps_kept=int(density.shared and one_candidate),
            gap_capacity=(int(slots), int(entries.max())),
            prior_mean=density.prior_mean,
            prior_precision=used / density.prior_scale**2,
            prior_scatter=used * density.prior_scatter + density.floor,
            prior_powers=self.prior_powers(goal),
        )

    def prior_powers(self, goal: Goal) -> Array:
        """Give the exponents that the prior puts on the diagonal of the precision's root."""
        jacobian = np.arange(self.width + 1.0, 1, -1) * (goal == "posterior")
        return (goal != "likelihood") * self.density.prior_rows + jacobian

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        density, moments = self.density, sums[: self.classes * (self.width + 2)]
        moments = moments.reshape(self.classes, -1)
        rows, mass, totals = moments[:, 0], np.maximum(moments[:, 1:2], 1e-300), moments[:, 2:]
        raw = sums[moments.size :].reshape(self.count, self.width, self.width)
        scatter = raw + raw.swapaxes(1, 2) * (1 - np.eye(self.width)) + density.floor
        centres = means = totals / mass
        if goal != "likelihood":  # a conditional step: means given the old covariance
            roots, prior = self.unfold(theta)[1], np.diag(density.prior_scale**-2.0)
            precision = roots.swapaxes(1, 2) @ roots
            pulls = precision @ totals[..., None] + (prior @ density.prior_mean)[:, None]
            means = np.linalg.solve(mass[..., None] * precision + prior, pulls)[..., 0]
            scatter += density.prior_scatter
        shifts = means - centres
        explained = (mass * shifts)[:, :, None] * shifts[:, None]
        explained -= totals[:, :, None] * centres[:, None]
        if density.shared:
            explained, rows = explained.sum(axis=0), rows.sum(keepdims=True)
        powers = np.maximum(rows[:, None] + self.prior_powers(goal), 1e-12)
        covariance = (scatter + explained) / powers[:, -1:, None]
        try:
            updated = self.fold(means, covariance, np.sqrt(powers / powers[:, -1:])[..., None])
            log_diagonals = updated[means.size :].reshape(self.count, -1)[:, self.diagonal]
            if log_diagonals.max() < -0.5 * math.log(SINGULAR):  # each column keeps some variance
                return updated
        except np.linalg.LinAlgError:
            pass
        covariance = np.nan_to_num(covariance)
        worst = covariance[np.linalg.eigvalsh(covariance)[:, 0].argmin()]
        raise self.collapse(next(iter(dependent_columns(worst / 10)), self.width - 1))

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
        means, roots = self.unfold(theta)
        factors = self.scale[:, None] * np.linalg.inv(roots[:, 0] if self.density.shared else roots)
        return {"means": self.centre + self.scale * means, "covariance": factors @ factors.mT}

    def pack(self, params: Params) -> Array:
        means = (params["means"] - self.centre) / self.scale
        return self.fold(means, params["covariance"] / self.density.units)


class SkewAccelerator(GaussianAccelerator):
    """`theta` goes on with the slants, and the logit of the tails' lightness."""

    algorithm, stiff = GRADIENT, True

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.split = sum(self.blocks)
        self.blocks += [self.width] * self.classes + [1]
        self.sums += self.classes * (self.width + 1) + 1

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> Any:
        firmness = skew_t.SLANT_REACH**-2 + (goal != "likelihood") / skew_t.SLANT_SD**2
        return SkewKernel(
            super().kernel(tiles, goal, exact),
            firmness * self.density.moments.within,
            math.log(skew_t.MOST_DF),
            float(goal == "posterior"),
        )

    def unpack(self, theta: Array) -> Params:
        params, count = super().unpack(theta[:, : self.split]), len(theta)
        spreads = skew_t.spreads(params).reshape(count, -1, self.width) / self.scale
        return params | {
            "slant": theta[:, self.split : -1].reshape(count, self.classes, -1) * spreads,
            "tail_df": skew_t.MOST_DF ** (0.5 + np.tanh(theta[:, -1] / 2) / 2),
        }

    def pack(self, params: Params) -> Array:
        free = self.density.free_values(params)
        lightness = free["tail_lightness"].clip(1e-15, 1 - 1e-15)[:, None]
        slants = free["standard_slant"].reshape(len(lightness), -1)
        return np.hstack([super().pack(params), slants, np.log(lightness / (1 - lightness))])


class DiagonalAccelerator(NormalAccelerator):
    """`theta` is the means, then the logs of the inverse standard deviations."""

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.blocks, self.sums = (
            [1] * (2 * self.classes * self.width),
            4 * self.classes * self.width,
        )

    def prior_terms(self, goal: Goal) -> tuple[Array, Array, float]:
        """Give the means' prior precision, and the variances' prior scatter and rows."""
        density, used = self.density, goal != "likelihood"
        rows = used * density.prior_rows + 2.0 * (goal == "posterior")
        return used / density.prior_scale**2, used * density.prior_scatter, rows

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> DiagonalKernel:
        df, mean = self.density.tail_df, self.density.prior_mean
        return DiagonalKernel(df, self.constants, mean, *self.prior_terms(goal))

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        rows, mass, first, second = sums.reshape(self.classes, 4, -1).swapaxes(0, 1)
        firmness, scatter, prior_rows = self.prior_terms(goal)
        pull = firmness * np.exp(-2 * theta.reshape(2, self.classes, -1)[1])
        means = (first + pull * self.density.prior_mean) / np.maximum(mass + pull, 1e-300)
        scatter = scatter + second - means * (2 * first - mass * means)
        variances = scatter / np.maximum(rows + prior_rows, 1e-300)
        if not variances.min() > SINGULAR:
            raise self.collapse(int(variances.min(axis=0).argmin()))
        return np.concatenate([means.ravel(), -0.5 * np.log(variances).ravel()])

    def unpack(self, theta: Array) -> Params:
        means, log_roots = theta.reshape(len(theta), 2, self.classes, -1).swapaxes(0, 1)
        variances = self.scale**2 * np.exp(-2 * log_roots)
        return {"means": self.centre + self.scale * means, "covariance": variances}

    def pack(self, params: Params) -> Array:
        means = (params["means"] - self.centre) / self.scale
        log_roots = -0.5 * np.log(params["covariance"] / self.scale**2)
        return np.stack([means, log_roots], axis=1).reshape(len(means), -1)
