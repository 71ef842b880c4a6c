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

MAX_SHARPNESS = 30.0
"""The most that a probability's probit may change over one standard deviation of the scores."""
MIN_SHARPNESS = 1e-3  # the probabilities are then as good as one half
RADIUS_SD = 0.1  # the loss ignores the coefficients' length, so its log is held near zero
SIDES = np.array([1.0, -1.0])  # the sign of the first group's scores, and of the second's


class Signs(Regression):
    """The whitened design of two groups. The paper's PyMC functions give its priors.

    Parameters
    ----------
    degree : {1, 2}
        2 adds squares and products to the design.
    ridge : (float, float)
        The penalties on the intercept and on the slopes, in the columns' own units.

    Attributes
    ----------
    whitener : (term, term) array
        Turns the standardised design into the whitened one.
    ridge : (term, term) array
        The penalty, in the whitened design's coordinates.
    signed : (term, row) array
        The whitened design, negated in the second group. A positive score is on the right side.
    """

    def __init__(self, table: Table, priors: Priors, degree: int, ridge: tuple[float, ...]) -> None:
        super().__init__(Design(table, degree), priors, ("term",))
        self.weights = table.weights
        self.total = table.total
        self.first = table.labels == 0

        names = self.design.names
        standard = self.values(table)
        by_term = [ridge[0]] + [ridge[1]] * (len(names) - 1)
        penalty = (self.expansion * by_term) @ self.expansion.T
        gram = ((standard * table.weights) @ standard.T + penalty) / table.total
        for term, sources in dependent_columns(gram).items():
            others = listing(names[source] for source in sources or [0])
            raise InputError(
                f"The term {names[term]!r} follows from {others}, or the rows are too few. "
                "Leave a column out, or set ridge above zero."
            )

        self.whitener = np.linalg.inv(np.linalg.cholesky(gram))
        self.ridge = self.whitener @ penalty @ self.whitener.T
        self.signed = self.whitener @ standard * np.where(self.first, 1, -1)

    @cached_property
    def fisher(self) -> Array:
        """Fisher's direction: the regression of 1/n1 and -1/n2 on the design, Takane's (1)."""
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

    def log_terms(self, values: Any, params: Params) -> Any:
        scores = values @ params["standard_coefficients"]
        return pm.logcdf(pm.Normal.dist(), scores[:, None] * SIDES)


class Profile(Signs):
    """Takane's loss, as exp(-temperature n loss / 2) over the direction of the coefficients.

    It is no likelihood. For probabilities the fitted score goes through Phi(score / score_sd).
    """

    is_likelihood = False
    redundant = 1  # the length of the coefficients

    def __init__(self, *signs: Any, calibrate: Callable[[], float]) -> None:
        super().__init__(*signs)
        self.calibrate = calibrate
        self.dims = self.dims | {"score_sd": ()}

    @cached_property
    def temperature(self) -> float:
        """What makes the posterior as wide as the bootstrap. The mode does not depend on it."""
        return self.calibrate()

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

    def undetermined_draws(self, values: Params, rng: np.random.Generator) -> Params:
        """Give each direction a length from its prior, which the loss leaves as it is."""
        units = self.directions(values)
        n_draws, n_terms = units.shape
        mean_log = n_terms * RADIUS_SD**2  # above zero, since a larger sphere has more area
        radii = rng.lognormal(mean_log, RADIUS_SD, (n_draws, 1))
        return {"offset": radii * units - self.fisher}

    def directions(self, params: Params) -> Array:
        """Give the (draw, term) whitened coefficients, at unit length."""
        white = self.whiten(params)
        return white / np.linalg.norm(white, axis=1, keepdims=True)

    def sharpness(self, units: Array) -> float:
        """Fit the one slope of a probit on the scores, averaged over (draw, term) directions."""
        from scipy.optimize import brentq
        from scipy.special import log_ndtr

        margins = units.mean(axis=0) @ self.signed
        covariance = np.cov(units.T, bias=True)
        variances = (covariance @ self.signed * self.signed).sum(axis=0)

        def slope(sharpness: float) -> float:
            blur = np.sqrt(1 + sharpness**2 * variances)
            scaled = sharpness * margins / blur
            hazard = np.exp(-(scaled**2) / 2 - log_ndtr(scaled))
            return float(hazard * margins / blur**3 @ self.weights)

        if slope(MAX_SHARPNESS) >= 0:
            return MAX_SHARPNESS
        if slope(MIN_SHARPNESS) <= 0:
            return MIN_SHARPNESS
        return float(brentq(slope, MIN_SHARPNESS, MAX_SHARPNESS))
