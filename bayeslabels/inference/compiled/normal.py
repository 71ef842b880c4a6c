"""Accelerators of the Gaussian and its relatives: their kernels, M-steps and parameters.

They work in standard units, in which each column has been centred and scaled. The densities
themselves are in `factors.gaussian`, `factors.diagonal` and `factors.skew_t`.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params, count_draws
from bayeslabels.data.moments import SINGULAR, dependent_columns
from bayeslabels.errors import Collapsed
from bayeslabels.factors import skew_t
from bayeslabels.inference.compiled.accelerator import Accelerator, jacobian_weight, prior_weight
from bayeslabels.inference.compiled.kernels.diagonal import DiagonalKernel
from bayeslabels.inference.compiled.kernels.elliptical import EllipticalKernel
from bayeslabels.inference.compiled.kernels.skew import SkewKernel
from bayeslabels.inference.compiled.kernels.tiles import Tiles
from bayeslabels.inference.objective import GRADIENT_ASCENT
from bayeslabels.inference.threads import in_parallel
from bayeslabels.lazy import pt

TILES_PER_TASK = 512  # fixed, so that the scatter is the same for any number of threads

# Tiles are multiplied in batches of about this many lines (a line is one column of one tile), so
# that the temporary copies stay small.
LINES_PER_BATCH = 256
MAX_TILES_PER_BATCH = 32

MIN_DIVISOR = 1e-300  # stands in for the weight of an empty class
MIN_POWER = 1e-12  # stands in for the rows of an empty class, in a ratio of such counts
MIN_LIGHTNESS = 1e-15  # the tails' lightness is kept this far from 0 and 1, for a finite logit


def partial_scatter(tiles: Tiles, first: int) -> Array:
    """Sum x x' over the weighted rows of `TILES_PER_TASK` tiles, with zeros in the gaps."""
    n_tiles, n_features, _ = tiles.x.shape
    last = min(first + TILES_PER_TASK, n_tiles)
    step = int(np.clip(LINES_PER_BATCH // max(n_features, 1), 1, MAX_TILES_PER_BATCH))

    scatter = np.zeros((n_features, n_features))
    for start in range(first, last, step):
        batch = slice(start, min(start + step, last))
        x = tiles.x[batch]
        if tiles.gaps[batch, 0].any():
            x = np.nan_to_num(x)
        scatter += ((x * tiles.weights[batch, None]) @ x.mT).sum(axis=0)
    return scatter


def log_normalisers(n_features: int, tail_df: float) -> Array:
    """Give the log normaliser of a standard Student or Gaussian density of 0, 1, ... features."""
    sizes = np.arange(n_features + 1)
    if math.isinf(tail_df):
        return -0.5 * sizes * math.log(2 * math.pi)
    log_gammas = np.array([math.lgamma((tail_df + size) / 2) for size in sizes])
    return log_gammas - log_gammas[0] - 0.5 * sizes * math.log(tail_df * math.pi)


class NoColumns(Accelerator):
    """For a model without numeric columns: the Gaussian kernel, on no features."""

    algorithm = "EM"

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.blocks = []
        self.sums = 2 * density.classes

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> EllipticalKernel:
        empty_vector = np.zeros(0)
        empty_matrix = np.zeros((0, 0))
        return EllipticalKernel(
            covariances=1,
            tail_df=math.inf,
            constants=np.zeros(1),
            linear=1,
            scatter=empty_matrix,
            gaps_kept=1,
            gap_capacity=(0, 0),
            prior_mean=empty_vector,
            prior_precision=empty_vector,
            prior_scatter=empty_matrix,
            prior_powers=empty_vector,
        )

    def unpack(self, theta: Array) -> Params:
        return {}

    def pack(self, params: Params) -> Array:
        return np.zeros((count_draws(params), 0))

    def theta_graph(self, variables: Params) -> list[Any]:
        return []

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        return theta


class NormalAccelerator(Accelerator):
    """What the accelerators of full and of diagonal covariances have in common."""

    algorithm = "EM"

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.classes = density.classes
        self.n_features = density.width
        self.centre = density.scaling.centre
        self.scale = density.scaling.scale
        self.constants = log_normalisers(self.n_features, density.tail_df)

    def standardise(self, values: Array) -> Array:
        return self.density.scaling.apply(values)

    def log_jacobian(self, observed: Array) -> Array:
        return -np.log(self.scale) @ observed

    def mean_precision(self, goal: Goal) -> Array:
        """Give the prior precision of each feature's means."""
        return prior_weight(goal) / self.density.prior_scale**2

    def collapse(self, feature: int) -> Collapsed:
        """Make the error that says that a feature's variance went to zero."""
        return Collapsed(
            f"The covariance becomes singular in column {self.density.names[feature]!r}: within a "
            "class it is constant or follows from the other columns, or the rows are too few. Use "
            "fit(regularize=True) or sample(), or leave the column out."
        )


class GaussianAccelerator(NormalAccelerator):
    """A Gaussian or Student density with full covariances: one for all classes, or one for each.

    `theta` is the means, then each precision's upper triangular root, with its diagonal logged.
    `kernels.elliptical` describes the sums.
    """

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        n_features = self.n_features
        self.n_covariances = 1 if density.shared else self.classes
        self.upper = np.triu_indices(n_features)
        self.on_diagonal = self.upper[0] == self.upper[1]

        root_rows = list(range(n_features, 0, -1))
        self.blocks = [n_features] * self.classes + root_rows * self.n_covariances
        self.sums = self.classes * (n_features + 2) + self.n_covariances * n_features**2

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> EllipticalKernel:
        density = self.density
        one_candidate = len(tiles.x) == len(tiles.weights)

        # With one Gaussian covariance, all classes have the same quadratic term. Its sum over the
        # rows then follows from their scatter, which is computed once.
        linear = density.shared and math.isinf(density.tail_df) and one_candidate and not exact
        scatter = np.zeros((self.n_features, self.n_features))
        if linear:
            firsts = range(0, len(tiles.x), TILES_PER_TASK)
            scatter = sum(in_parallel(partial(partial_scatter, tiles), firsts), scatter)

        max_gaps = tiles.gaps.any(axis=0).sum()
        entries_by_tile = tiles.gaps @ np.arange(1, self.n_features + 2)
        return EllipticalKernel(
            covariances=self.n_covariances,
            tail_df=density.tail_df,
            constants=self.constants,
            linear=int(linear),
            scatter=scatter,
            gaps_kept=int(density.shared and one_candidate),
            gap_capacity=(int(max_gaps), int(entries_by_tile.max())),
            prior_mean=density.prior_mean,
            prior_precision=self.mean_precision(goal),
            prior_scatter=prior_weight(goal) * density.prior_scatter + density.floor,
            prior_powers=self.prior_powers(goal),
        )

    def prior_powers(self, goal: Goal) -> Array:
        """Give the exponents that the prior puts on the diagonal of the precision's root."""
        jacobian_powers = np.arange(self.n_features + 1.0, 1, -1)
        prior_rows = prior_weight(goal) * self.density.prior_rows
        return prior_rows + jacobian_weight(goal) * jacobian_powers

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        density = self.density
        n_features = self.n_features

        moments = sums[: self.classes * (n_features + 2)].reshape(self.classes, -1)
        rows = moments[:, 0]
        mass = np.maximum(moments[:, 1:2], MIN_DIVISOR)
        totals = moments[:, 2:]
        lower = sums[moments.size :].reshape(self.n_covariances, n_features, n_features)
        scatter = lower + lower.mT * (1 - np.eye(n_features)) + density.floor

        centres = totals / mass
        if goal == "likelihood":
            means = centres
        else:
            means = self.conditional_means(theta, mass, totals)
            scatter += density.prior_scatter

        # What turns the scatter about zero into the scatter about the means.
        shifts = means - centres
        correction = (mass * shifts)[:, :, None] * shifts[:, None]
        correction -= totals[:, :, None] * centres[:, None]
        if density.shared:
            correction = correction.sum(axis=0)
            rows = rows.sum(keepdims=True)

        powers = np.maximum(rows[:, None] + self.prior_powers(goal), MIN_POWER)
        covariance = (scatter + correction) / powers[:, -1:, None]
        stretch = np.sqrt(powers / powers[:, -1:])[..., None]
        return self.fold_unless_singular(means, covariance, stretch)

    def conditional_means(self, theta: Array, mass: Array, totals: Array) -> Array:
        """Give the means that are best under their prior, given the covariance in `theta`.

        `mass` is each class's total weight, as a column, and `totals` its weighted sum of rows.
        """
        _, roots = self.unfold(theta)
        precision = roots.mT @ roots
        prior_precision = np.diag(self.density.prior_scale**-2.0)
        prior_term = prior_precision @ self.density.prior_mean

        posterior_precision = mass[..., None] * precision + prior_precision
        weighted_totals = precision @ totals[..., None] + prior_term[:, None]
        return np.linalg.solve(posterior_precision, weighted_totals)[..., 0]

    def fold_unless_singular(self, means: Array, covariance: Array, stretch: Array) -> Array:
        """Do `fold`, but raise `Collapsed`, naming a column, if a covariance is singular."""
        try:
            theta = self.fold(means, covariance, stretch)
            log_diagonals = theta[means.size :].reshape(self.n_covariances, -1)[:, self.on_diagonal]
            if log_diagonals.max() < -0.5 * math.log(SINGULAR):  # each column keeps some variance
                return theta
        except np.linalg.LinAlgError:
            pass

        covariance = np.nan_to_num(covariance)
        smallest_eigenvalues = np.linalg.eigvalsh(covariance)[:, 0]
        worst = covariance[smallest_eigenvalues.argmin()]
        suspects = dependent_columns(worst / 10)  # shrunk, so that a borderline column is named
        raise self.collapse(next(iter(suspects), self.n_features - 1))

    def fold(self, means: Array, covariance: Array, stretch: Array | float = 1.0) -> Array:
        """Build `theta` from standard means and (..., covariance, feature, feature) matrices.

        `stretch` scales the rows of the precision's root, as the sampler's Jacobian calls for.
        """
        # With the features reversed, Cholesky's factor is an upper triangular root.
        covariance_root = np.linalg.cholesky(covariance[..., ::-1, ::-1])[..., ::-1, ::-1]
        entries = (stretch * np.linalg.inv(covariance_root))[..., *self.upper]
        entries[..., self.on_diagonal] = np.log(entries[..., self.on_diagonal])

        batch = means.shape[:-2]
        return np.concatenate([means.reshape(*batch, -1), entries.reshape(*batch, -1)], axis=-1)

    def unfold(self, theta: Array) -> tuple[Array, Array]:
        """Give the standard means in `theta`, and the upper triangular roots of the precisions."""
        batch = theta.shape[:-1]
        n_means = self.classes * self.n_features
        means = theta[..., :n_means].reshape(*batch, self.classes, self.n_features)

        entries = theta[..., n_means:].reshape(*batch, self.n_covariances, -1).copy()
        entries[..., self.on_diagonal] = np.exp(entries[..., self.on_diagonal])
        roots = np.zeros((*batch, self.n_covariances, self.n_features, self.n_features))
        roots[..., *self.upper] = entries
        return means, roots

    def unpack(self, theta: Array) -> Params:
        means, roots = self.unfold(theta)
        if self.density.shared:
            roots = roots[:, 0]
        factors = self.scale[:, None] * np.linalg.inv(roots)
        return {"means": self.centre + self.scale * means, "covariance": factors @ factors.mT}

    def pack(self, params: Params) -> Array:
        means = (params["means"] - self.centre) / self.scale
        return self.fold(means, params["covariance"] / self.density.units)

    def theta_graph(self, variables: Params) -> list[Any]:
        precision = variables.get("standard_precision")
        if precision is None:  # the user's prior is of the covariance
            precision = pt.linalg.inv(variables["covariance"] / self.density.units)
        entries = pt.linalg.cholesky(precision).mT[..., *self.upper]
        means = (variables["means"] - self.centre) / self.scale
        return [means, pt.where(self.on_diagonal, pt.log(entries), entries)]


class SkewAccelerator(GaussianAccelerator):
    """The skew-t density, which has no M-step.

    `theta` is the Gaussian's, then each class's slant, then the logit of the tails' lightness.
    """

    algorithm = GRADIENT_ASCENT
    stiff = True

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.first_slant = sum(self.blocks)
        self.blocks += [self.n_features] * self.classes + [1]
        self.sums += self.classes * (self.n_features + 1) + 1

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> Any:
        slant_precision = skew_t.SLANT_REACH**-2 + prior_weight(goal) / skew_t.SLANT_SD**2
        return SkewKernel(
            elliptical=super().kernel(tiles, goal, exact),
            slant_precision=slant_precision * self.density.moments.within,
            log_max_df=math.log(skew_t.MAX_DF),
            jacobian=jacobian_weight(goal),
        )

    def unpack(self, theta: Array) -> Params:
        n_draws = len(theta)
        params = super().unpack(theta[:, : self.first_slant])

        standard_slants = theta[:, self.first_slant : -1].reshape(n_draws, self.classes, -1)
        spreads = skew_t.spreads(params).reshape(n_draws, -1, self.n_features) / self.scale
        lightness = 0.5 + np.tanh(theta[:, -1] / 2) / 2  # the logistic function, without overflow
        return params | {"slant": standard_slants * spreads, "tail_df": skew_t.MAX_DF**lightness}

    def pack(self, params: Params) -> Array:
        free = self.density.free_values(params)
        lightness = free["tail_lightness"].clip(MIN_LIGHTNESS, 1 - MIN_LIGHTNESS)[:, None]
        slants = free["standard_slant"].reshape(len(lightness), -1)
        return np.hstack([super().pack(params), slants, np.log(lightness / (1 - lightness))])

    def theta_graph(self, variables: Params) -> list[Any]:
        lightness = variables["tail_lightness"]
        log_odds = pt.log(lightness / (1 - lightness))
        return [*super().theta_graph(variables), variables["standard_slant"], log_odds]


class DiagonalAccelerator(NormalAccelerator):
    """A Gaussian or Student density with independent features.

    `theta` is the (class, feature) means, then the logs of the inverse standard deviations.
    `kernels.diagonal` describes the sums.
    """

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        n_means = self.classes * self.n_features
        self.blocks = [1] * (2 * n_means)
        self.sums = 4 * n_means

    def variance_prior(self, goal: Goal) -> tuple[Array, float]:
        """Give the scatter and the number of rows that the prior adds to each variance's."""
        scatter = prior_weight(goal) * self.density.prior_scatter
        rows = prior_weight(goal) * self.density.prior_rows + 2.0 * jacobian_weight(goal)
        return scatter, rows

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> DiagonalKernel:
        prior_scatter, prior_rows = self.variance_prior(goal)
        return DiagonalKernel(
            tail_df=self.density.tail_df,
            constants=self.constants,
            prior_mean=self.density.prior_mean,
            prior_precision=self.mean_precision(goal),
            prior_scatter=prior_scatter,
            prior_power=prior_rows,
        )

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        rows, mass, totals, squares = sums.reshape(self.classes, 4, -1).swapaxes(0, 1)

        # The means, given the old variances. Their prior is worth `prior_mass` rows.
        _, log_roots = theta.reshape(2, self.classes, -1)
        prior_mass = self.mean_precision(goal) * np.exp(-2 * log_roots)
        all_mass = np.maximum(mass + prior_mass, MIN_DIVISOR)
        means = (totals + prior_mass * self.density.prior_mean) / all_mass

        prior_scatter, prior_rows = self.variance_prior(goal)
        scatter = prior_scatter + squares - means * (2 * totals - mass * means)
        variances = scatter / np.maximum(rows + prior_rows, MIN_DIVISOR)
        if not variances.min() > SINGULAR:  # which NaN fails too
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

    def theta_graph(self, variables: Params) -> list[Any]:
        means = (variables["means"] - self.centre) / self.scale
        return [means, -0.5 * pt.log(variables["covariance"] / self.scale**2)]
