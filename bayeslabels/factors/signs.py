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

from bayeslabels.arrays import Array, Params
from bayeslabels.data.design import Design
from bayeslabels.data.moments import dependent_columns
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing
from bayeslabels.factors.logistic import Regression
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors

SHARPEST = 30.0
"""The most that a probability's probit may change over one standard deviation of the scores."""
RADIUS_SD = 0.1
"""The loss ignores the length of the coefficients, so the sampler holds its log near zero."""
SIDES = np.array([1.0, -1.0])


class Signs(Regression):
    """The whitened design, and the ridge in its coordinates."""

    def __init__(self, table: Table, priors: Priors, degree: int, ridge: tuple[float, ...]) -> None:
        super().__init__(Design(table, degree), priors, ("term",))
        self.weights, self.total, self.first = table.weights, table.total, table.labels == 0
        standard, expansion, names = self.values(table), self.expansion, self.design.names
        penalty = (expansion * [ridge[0], *[ridge[1]] * (len(names) - 1)]) @ expansion.T
        gram = ((standard * table.weights) @ standard.T + penalty) / table.total
        for place, sources in dependent_columns(gram).items():
            others = listing(names[k] for k in sources or [0])
            raise InputError(
                f"The term {names[place]!r} follows from {others}, or the rows are too few. "
                "Leave a column out, or set ridge above zero."
            )
        self.whitener = np.linalg.inv(np.linalg.cholesky(gram))
        self.ridge = self.whitener @ penalty @ self.whitener.T
        self.signed = self.whitener @ standard * np.where(self.first, 1, -1)

    @cached_property
    def fisher(self) -> Array:
        """Regress 1/n1 and -1/n2 on the design, as in Takane's (1): Fisher's direction."""
        sizes = np.where(self.first, self.weights @ self.first, self.weights @ ~self.first)
        direction = self.signed @ (self.weights / sizes) + 1e-12
        return direction / np.linalg.norm(direction)

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        size = len(self.scales)
        return self.expand(self.fisher + (0 if rng is None else rng.normal(size=size) / size))

    def expand(self, white: Any) -> Params:
        """Put (..., term) coefficients of the whitened design in the user's units."""
        return {"coefficients": white @ (self.whitener @ self.expansion)}

    def whiten(self, params: Params) -> Array:
        """Undo `expand`, as (draw, term)."""
        return np.linalg.solve(self.whitener.T, self.standardise(params["coefficients"]).T).T

    def scores(self, params: Params, table: Table) -> Array:
        """Give the rows' scores under the mean coefficients."""
        return self.standardise(params["coefficients"].mean(axis=0)) @ self.values(table)

    def loss(self, white: Array) -> Array:
        """Evaluate the loss of (draw, term) directions."""
        units = white / np.linalg.norm(white, axis=1, keepdims=True)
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

    def add_priors(self) -> Params:
        standard = self.add_standard_coefficients()
        white = standard @ np.linalg.inv(self.whitener)
        if self.ridge.any():
            pm.Potential("ridge", -0.5 * white @ self.ridge @ white)
        return self.add_derived({"standard_coefficients": standard, **self.expand(white)})

    def log_terms(self, values: Any, params: Params) -> Any:
        scores = values @ params["standard_coefficients"]
        return pm.logcdf(pm.Normal.dist(), scores[:, None] * SIDES)


class Profile(Signs):
    """Takane's loss, as exp(-temperature n loss / 2) over the direction of the coefficients.

    It is no likelihood. For probabilities the fitted score goes through Phi(score / score_sd).
    """

    is_likelihood, redundant = False, 1

    def __init__(self, *signs: Any, calibrate: Callable[[], float]) -> None:
        super().__init__(*signs)
        self.calibrate, self.dims = calibrate, self.dims | {"score_sd": ()}

    @cached_property
    def temperature(self) -> float:
        """What makes the posterior as wide as the bootstrap. The mode does not depend on it."""
        return self.calibrate()

    def add_priors(self) -> Params:
        # A standard normal vector is uniform over directions. The potential sets its length.
        vector = self.fisher + pm.Normal("offset", -self.fisher, 1, dims="term")
        radius = pt.sqrt(vector @ vector)
        pm.Potential("radius", radius**2 / 2 - (pt.log(radius) / RADIUS_SD) ** 2 / 2)
        unit = vector / radius
        wrong = pt.minimum(unit @ self.signed, 0) ** 2 @ np.array(self.weights)
        length = pt.sqrt(self.total - wrong - unit @ self.ridge @ unit) / self.total
        pm.Deterministic("coefficients", self.expand(length * unit)["coefficients"], dims="term")
        if self.ridge.any():
            pm.Potential("ridge", -0.5 * self.temperature * unit @ self.ridge @ unit)
        return {"unit": unit}

    def log_terms(self, values: Any, params: Params) -> Any:
        margins = (values @ (params["unit"] @ self.whitener))[:, None] * SIDES
        return -0.5 * self.temperature * pt.minimum(margins, 0) ** 2

    def derived(self, params: Params) -> Params:
        """Give the coefficients the length that they have when y'y = 1, and fit `score_sd`."""
        units = self.directions(params)
        lengths = np.sqrt((1 - self.loss(units)) / self.total)
        return self.expand(lengths[:, None] * units) | {"score_sd": lengths / self.sharpness(units)}

    def free_values(self, params: Params) -> Params:
        return {"offset": self.directions(params) - self.fisher}

    def directions(self, params: Params) -> Array:
        """Give the (draw, term) whitened coefficients, at unit length."""
        white = self.whiten(params)
        return white / np.linalg.norm(white, axis=1, keepdims=True)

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
