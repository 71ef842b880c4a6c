"""Accelerators of the models of p(class | features), and Takane's alternating least squares.

The densities themselves are in `factors.logistic`, `factors.scores` and `factors.signs`. Their
kernels' sums are the log-likelihood's gradient. Only Takane's loss has an M-step.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.factors.scores import BIAS_SD
from bayeslabels.factors.signs import RADIUS_SD
from bayeslabels.inference.compiled.accelerator import Accelerator, prior_weight
from bayeslabels.inference.compiled.kernels.regression import LogisticKernel, SignKernel
from bayeslabels.inference.compiled.kernels.scores import ScoreKernel
from bayeslabels.inference.compiled.kernels.tiles import Tiles


class LogisticAccelerator(Accelerator):
    """Multinomial logistic regression. `theta` is each class's standardised coefficients."""

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.blocks = [len(density.scales)] * density.classes
        self.sums = sum(self.blocks)

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> LogisticKernel:
        return LogisticKernel(prior_precision=prior_weight(goal) / self.density.scales**2)

    def unpack(self, theta: Array) -> Params:
        return self.density.expand(theta.reshape(len(theta), self.density.classes, -1))

    def pack(self, params: Params) -> Array:
        return self.density.standardise(params["coefficients"]).reshape(-1, self.sums)

    def theta_graph(self, variables: Params) -> list[Any]:
        return [variables["standard_coefficients"]]


class ScoreAccelerator(Accelerator):
    """Pooled class scores. `theta` is the sources' weights, then the classes' biases."""

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.n_sources = len(density.prior_mean)
        self.sums = self.n_sources + density.classes
        self.blocks = [self.sums]

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> ScoreKernel:
        density = self.density
        mean = np.pad(density.prior_mean, (0, density.classes))

        sources = slice(self.n_sources)
        precision = np.eye(self.sums) / BIAS_SD**2
        precision[sources, sources] = np.linalg.inv(density.prior_covariance)
        return ScoreKernel(prior_mean=mean, prior_precision=prior_weight(goal) * precision)

    def unpack(self, theta: Array) -> Params:
        weights, biases = np.split(theta, [self.n_sources], axis=1)
        return {"score_weights": weights, "bias": biases}

    def pack(self, params: Params) -> Array:
        return np.c_[params["score_weights"], params["bias"]]


class ProbitAccelerator(Accelerator):
    """Probit regression of two classes. `theta` is the coefficients of the whitened design."""

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.sums = len(density.scales)
        self.blocks = [self.sums]

    def standardise(self, values: Array) -> Array:
        return self.density.whitener @ values

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> SignKernel:
        whitener = self.density.whitener
        prior_precision = (whitener / self.density.scales**2) @ whitener.T
        penalty = self.density.ridge + prior_weight(goal) * prior_precision
        return SignKernel(temperature=0.0, penalty=penalty, radius_precision=0.0)

    def unpack(self, theta: Array) -> Params:
        return self.density.expand(theta)

    def pack(self, params: Params) -> Array:
        score_sd = np.reshape(params.get("score_sd", 1.0), (-1, 1))
        return self.density.whiten(params) / score_sd

    def theta_graph(self, variables: Params) -> list[Any]:
        return [variables["standard_coefficients"] @ np.linalg.inv(self.density.whitener)]


class ProfileAccelerator(ProbitAccelerator):
    """Takane's loss, which sees only the direction of `theta`.

    The length of `theta` is that of the calibrated probit, which gives the rows' probabilities.
    """

    algorithm = "ALS"

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> SignKernel:
        ridge = self.density.ridge
        if goal == "posterior":
            temperature = self.density.temperature
            return SignKernel(temperature, temperature * ridge, radius_precision=RADIUS_SD**-2)

        temperature = 0.0 if exact else 1.0  # at zero the kernel is the probit's
        return SignKernel(temperature, ridge, radius_precision=0.0)

    def theta_graph(self, variables: Params) -> list[Any]:
        raise NotImplementedError  # the loss is tempered for sampling, and so is no likelihood

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        """Do steps 2 to 4 of ALS: clip the scores to their sides, regress on them, normalise."""
        density = self.density
        direction = theta / np.linalg.norm(theta)
        temperature = density.temperature if goal == "posterior" else 1.0

        gradient = sums / temperature - density.ridge @ direction
        updated = direction + gradient / density.total
        return updated / np.linalg.norm(updated)
