"""Two groups as the sign of a hidden normal score: positive for the first group.

Integrating the scores out gives probit regression. Maximising over them gives Takane's loss,

    loss(b) = (sum of squared scores on the wrong side + b'Db) / (sum of squared scores + b'Db),

with D the ridge. Both work on a design whitened so that the denominator is n b'b.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, Stance
from bayeslabels.engines.compiled.kernels.regression import RADIUS_SD, SignKernel
from bayeslabels.engines.compiled.kernels.tiles import Tiles
from bayeslabels.errors import InputError, listing
from bayeslabels.factors.base import DIRECT, Density
from bayeslabels.factors.logistic import prior_scales
from bayeslabels.tables.design import Design
from bayeslabels.tables.moments import dependent_columns
from bayeslabels.tables.table import Table

SHARPEST = 30.0
"""The most that a probability's probit may change over one standard deviation of the scores."""


class Signs(Density):
    """The whitened design, and the ridge in its coordinates."""

    conditional = True

    def __init__(self, table: Table, degree: int, ridge: tuple[float, ...]) -> None:
        self.design, self.weights, self.total = Design(table, degree), table.weights, table.total
        standard, expansion, names = (
            self.design.matrix(table),
            self.design.expansion(),
            self.design.names,
        )
        penalty = (expansion * [ridge[0], *[ridge[1]] * (len(names) - 1)]) @ expansion.T
        gram = ((standard * table.weights) @ standard.T + penalty) / table.total
        for place, sources in dependent_columns(gram).items():
            others = listing(names[k] for k in sources or [0])
            raise InputError(
                f"The term {names[place]!r} follows from {others}, or the rows are too few. "
                "Leave a column out, or set ridge above zero."
            )
        self.whitener = np.linalg.inv(np.linalg.cholesky(gram))
        self.expansion = self.whitener @ expansion
        self.ridge = self.whitener @ penalty @ self.whitener.T
        self.first = table.labels == 0
        self.signed = self.whitener @ standard * np.where(self.first, 1, -1)
        self.blocks, self.sums = [len(names)], len(names)

    def cells(self, table: Table, rows: Array | slice) -> Array:
        return self.whitener @ self.design.matrix(table, rows)

    def start(self, rng: np.random.Generator | None) -> Array:
        """Regress 1/n1 and -1/n2 on the design, as in Takane's (1): Fisher's direction."""
        sizes = np.where(self.first, self.weights @ self.first, self.weights @ ~self.first)
        direction = self.signed @ (self.weights / sizes) + 1e-12
        direction /= np.linalg.norm(direction)
        return direction if rng is None else direction + rng.normal(size=self.size) / self.size

    def pack(self, params: Params) -> Array:
        coefficients = params["coefficients"] / np.reshape(params.get("score_sd", 1.0), (-1, 1))
        return np.linalg.solve(self.expansion.T, coefficients.T).T

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"coefficients": ("term",)}

    def coords(self) -> dict[str, Any]:
        return {"term": self.design.names}

    def loss(self, theta: Array) -> Array:
        """Evaluate the loss of (draw, term) directions."""
        units = theta / np.linalg.norm(theta, axis=1, keepdims=True)
        batches = np.array_split(units, 1 + len(units) * len(self.weights) // 2_000_000)
        wrong = [np.minimum(batch @ self.signed, 0) ** 2 @ self.weights for batch in batches]
        return (np.concatenate(wrong) + (units @ self.ridge * units).sum(axis=1)) / self.total

    def separating_direction(self) -> Array | None:
        """Give the direction with the widest margin, if any puts every row on its own side."""
        from scipy.optimize import nnls

        signed = self.signed[:, self.weights > 0]
        stacked = np.concatenate([signed, np.ones((1, signed.shape[1]))])
        target = np.eye(len(stacked))[-1]  # least-distance programming, after Lawson & Hanson
        direction = (stacked @ nnls(stacked, target)[0])[:-1]
        length = np.linalg.norm(direction)
        return direction / length if (direction @ signed).min() > 1e-9 * length else None


class Probit(Signs):
    """P(first group | x) = Phi(coefficients . design(x))."""

    algorithm = DIRECT

    def __init__(self, table: Table, degree: int, ridge: tuple[float, ...], scale: float) -> None:
        super().__init__(table, degree, ridge)
        self.scales = prior_scales(self.design, scale)

    def kernel(self, tiles: Tiles, stance: Stance, exact: bool = False) -> SignKernel:
        prior = (self.whitener / self.scales**2) @ self.whitener.T
        return SignKernel(0.0, self.ridge + (stance != "flat") * prior, 0.0)

    def unpack(self, theta: Array) -> Params:
        return {"coefficients": theta @ self.expansion}

    def to_pymc(self) -> dict[str, Any]:
        import pymc as pm

        standard = pm.Normal("standard_coefficients", 0, self.scales, dims="term")
        white = standard @ np.linalg.inv(self.whitener)
        pm.Deterministic("coefficients", white @ self.expansion, dims="term")
        if self.ridge.any():
            pm.Potential("ridge", -0.5 * white @ self.ridge @ white)
        return {"white": white}

    def initial_values(self, theta: Array) -> Params:
        return {"standard_coefficients": theta @ self.whitener}

    def log_density(self, values: Any, seen: Array, params: dict[str, Any]) -> Any:
        import pymc as pm

        return pm.logcdf(pm.Normal.dist(), (values @ params["white"])[:, None] * np.array([1, -1]))


class Profile(Signs):
    """Takane's loss, as exp(-temperature n loss / 2) over the direction of the coefficients.

    It is no likelihood. For probabilities the fitted score goes through Phi(score / score_sd).
    """

    is_likelihood, algorithm = False, "ALS"

    def __init__(
        self, table: Table, degree: int, ridge: tuple[float, ...], calibrate: Callable[[], float]
    ) -> None:
        super().__init__(table, degree, ridge)
        self.calibrate = calibrate

    @cached_property
    def temperature(self) -> float:
        """What makes the posterior as wide as the bootstrap. The mode does not depend on it."""
        return self.calibrate()

    @property
    def free_parameters(self) -> int:
        return self.size - 1

    def kernel(self, tiles: Tiles, stance: Stance, exact: bool = False) -> SignKernel:
        if exact:  # probabilities of single rows
            return SignKernel(0.0, self.ridge, 0.0)
        if stance == "sample":
            return SignKernel(self.temperature, self.temperature * self.ridge, RADIUS_SD**-2)
        return SignKernel(1.0, self.ridge, 0.0)

    def maximize(self, sums: Array, theta: Array, stance: Stance) -> Array:
        """Do steps 2 to 4 of ALS: clip the scores to their sides, regress on them, normalise."""
        unit = theta / np.linalg.norm(theta)
        slope = sums / (self.temperature if stance == "sample" else 1.0)
        updated = unit + (slope - self.ridge @ unit) / self.total
        return updated / np.linalg.norm(updated)

    def unpack(self, theta: Array) -> Params:
        units = theta / np.linalg.norm(theta, axis=1, keepdims=True)
        lengths = np.sqrt((1 - self.loss(units)) / self.total)  # as when y'y = 1
        return {
            "coefficients": lengths[:, None] * units @ self.expansion,
            "score_sd": lengths / self.sharpness(units),
        }

    def sharpness(self, units: Array) -> float:
        """Fit the one slope of a probit on the scores, averaged over (draw, term) directions."""
        from scipy.optimize import brentq
        from scipy.special import log_ndtr

        margins, spread = units.mean(axis=0) @ self.signed, np.cov(units.T, bias=True)
        variances = (spread @ self.signed * self.signed).sum(axis=0)

        def slope(sharpness: float) -> float:
            blur = np.sqrt(1 + sharpness**2 * variances)
            scaled = sharpness * margins / blur
            hazard = np.exp(-(scaled**2) / 2 - log_ndtr(scaled))
            return float(hazard * margins / blur**3 @ self.weights)

        if slope(SHARPEST) >= 0 or slope(1e-3) <= 0:
            return SHARPEST if slope(SHARPEST) >= 0 else 1e-3
        return float(brentq(slope, 1e-3, SHARPEST))

    def dims(self) -> dict[str, tuple[str, ...]]:
        return super().dims() | {"score_sd": ()}

    def to_pymc(self) -> dict[str, Any]:
        import pymc as pm
        import pytensor.tensor as pt

        # The prior is uniform over directions. The offset keeps PyMC's start away from zero.
        raw = self.start(None) + pm.Flat("offset", dims="term")
        pm.Potential("radius", -0.5 * (pt.log(raw @ raw) / 2 / RADIUS_SD) ** 2)
        unit = raw / pt.sqrt(raw @ raw)
        wrong = pt.minimum(unit @ self.signed, 0) ** 2 @ np.array(self.weights)
        length = pt.sqrt(self.total - wrong - unit @ self.ridge @ unit) / self.total
        pm.Deterministic("coefficients", length * unit @ self.expansion, dims="term")
        if self.ridge.any():
            pm.Potential("ridge", -0.5 * self.temperature * unit @ self.ridge @ unit)
        return {"unit": unit}

    def initial_values(self, theta: Array) -> Params:
        return {"offset": theta / np.linalg.norm(theta) - self.start(None)}

    def log_density(self, values: Any, seen: Array, params: dict[str, Any]) -> Any:
        import pytensor.tensor as pt

        margins = (values @ params["unit"])[:, None] * np.array([1, -1])
        return -0.5 * self.temperature * pt.minimum(margins, 0) ** 2
