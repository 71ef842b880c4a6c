"""The kernels of the regressions, and Takane's alternating least squares."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.factors.scores import BIAS_SD
from bayeslabels.factors.signs import RADIUS_SD
from bayeslabels.inference.compiled.accelerator import Accelerator
from bayeslabels.inference.compiled.kernels.regression import LogisticKernel, SignKernel
from bayeslabels.inference.compiled.kernels.scores import ScoreKernel
from bayeslabels.inference.compiled.kernels.tiles import Tiles


class LogisticAccelerator(Accelerator):
    """`theta` is each class's coefficients of the standardised design."""

    def __init__(self, density: Any) -> None:
        self.density, self.blocks = density, [len(density.scales)] * density.classes
        self.sums = sum(self.blocks)

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> LogisticKernel:
        return LogisticKernel((goal != "likelihood") / self.density.scales**2)

    def unpack(self, theta: Array) -> Params:
        return self.density.expand(theta.reshape(len(theta), len(self.blocks), -1))

    def pack(self, params: Params) -> Array:
        return self.density.standardise(params["coefficients"]).reshape(-1, self.sums)


class ScoreAccelerator(Accelerator):
    """`theta` is the sources' weights, then the classes' biases."""

    def __init__(self, density: Any) -> None:
        self.density, self.sums = density, len(density.prior_mean) + density.classes
        self.blocks = [self.sums]

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> ScoreKernel:
        mean, count = (
            np.pad(self.density.prior_mean, (0, self.density.classes)),
            self.density.classes,
        )
        precision = np.eye(self.sums) / BIAS_SD**2
        precision[:-count, :-count] = np.linalg.inv(self.density.prior_covariance)
        return ScoreKernel(mean, (goal != "likelihood") * precision)

    def unpack(self, theta: Array) -> Params:
        return dict(
            zip(self.density.dims, np.split(theta, [-self.density.classes], 1), strict=True)
        )

    def pack(self, params: Params) -> Array:
        return np.c_[params["score_weights"], params["bias"]]


class ProbitAccelerator(Accelerator):
    """`theta` is the coefficients of the whitened design."""

    def __init__(self, density: Any) -> None:
        self.density, self.blocks, self.sums = density, [len(density.scales)], len(density.scales)

    def standardise(self, values: Array) -> Array:
        return self.density.whitener @ values

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> SignKernel:
        whitener = self.density.whitener
        prior = (whitener / self.density.scales**2) @ whitener.T
        return SignKernel(0.0, self.density.ridge + (goal != "likelihood") * prior, 0.0)

    def unpack(self, theta: Array) -> Params:
        return self.density.expand(theta)

    def pack(self, params: Params) -> Array:
        return self.density.whiten(params) / np.reshape(params.get("score_sd", 1.0), (-1, 1))


class ProfileAccelerator(ProbitAccelerator):
    """The loss sees only the direction of `theta`. Its length is that of the calibrated probit."""

    algorithm = "ALS"

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> SignKernel:
        if goal == "posterior":
            temperature = self.density.temperature
            return SignKernel(temperature, temperature * self.density.ridge, RADIUS_SD**-2)
        return SignKernel(0.0 if exact else 1.0, self.density.ridge, 0.0)

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        """Do steps 2 to 4 of ALS: clip the scores to their sides, regress on them, normalise."""
        density, unit = self.density, theta / np.linalg.norm(theta)
        slope = sums / (density.temperature if goal == "posterior" else 1.0)
        updated = unit + (slope - density.ridge @ unit) / density.total
        return updated / np.linalg.norm(updated)
