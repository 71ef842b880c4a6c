"""Multinomial logistic regression for the true class. It assumes nothing about the features.

    P(class j | x) = softmax_j(coefficients[j] . design(x))

The coefficients of each term sum to zero over the classes.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, Stance
from bayeslabels.engines.compiled.kernels.regression import LogisticKernel
from bayeslabels.engines.compiled.kernels.tiles import Tiles
from bayeslabels.factors.base import DIRECT, Density
from bayeslabels.tables.design import Design
from bayeslabels.tables.table import Table

INTERCEPT_SCALE = 5.0
DIMS = ("class", "term")


def prior_scales(design: Design, scale: float) -> Array:
    """Give each standard coefficient's prior standard deviation."""
    return np.array([max(INTERCEPT_SCALE, scale)] + [scale] * (len(design.names) - 1), float)


class Logistic(Density):
    """A softmax regression on the standardised design."""

    conditional, algorithm = True, DIRECT

    def __init__(self, table: Table, scale: float) -> None:
        self.design, self.classes = Design(table), len(table.classes)
        self.scales = prior_scales(self.design, scale)
        self.blocks = [len(self.scales)] * self.classes
        self.sums = self.size

    @cached_property
    def expansion(self) -> Array:
        """The map from standard coefficients to the user's units."""
        return self.design.expansion()

    @property
    def free_parameters(self) -> int:
        return self.size - len(self.scales)

    def cells(self, table: Table, rows: Array | slice) -> Array:
        return self.design.matrix(table, rows)

    def kernel(self, tiles: Tiles, stance: Stance, exact: bool = False) -> LogisticKernel:
        return LogisticKernel((stance != "flat") / self.scales**2)

    def start(self, rng: np.random.Generator | None) -> Array:
        if rng is None:
            return np.zeros(self.size)
        return rng.normal(scale=0.3 / np.sqrt(len(self.scales)), size=self.size)

    def unpack(self, theta: Array) -> Params:
        standard = theta.reshape(len(theta), self.classes, -1)
        return {"coefficients": (standard - standard.mean(axis=1, keepdims=True)) @ self.expansion}

    def pack(self, params: Params) -> Array:
        flat = params["coefficients"].reshape(-1, len(self.scales))
        return np.linalg.solve(self.expansion.T, flat.T).T.reshape(-1, self.size)

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"coefficients": DIMS}

    def coords(self) -> dict[str, Any]:
        return {"term": self.design.names}

    def to_pymc(self) -> dict[str, Any]:
        import pymc as pm

        standard = pm.Normal("standard_coefficients", 0, self.scales, dims=DIMS)
        centred = standard - standard.mean(axis=0)
        pm.Deterministic("coefficients", centred @ self.expansion, dims=DIMS)
        return {"standard": standard}

    def initial_values(self, theta: Array) -> Params:
        return {"standard_coefficients": theta.reshape(self.classes, -1)}

    def log_density(self, values: Any, seen: Array, params: dict[str, Any]) -> Any:
        import pytensor.tensor as pt

        return pt.special.log_softmax(values @ params["standard"].T, axis=1)
