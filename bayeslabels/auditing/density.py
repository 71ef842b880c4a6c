"""The log posterior of the audit's model, as a compiled function of one vector.

It is `model.audit_model`'s log density, less a constant, in the same unconstrained coordinates:
the log of a positive parameter, and the logit of a probability. It has only the parameters that a
table can teach.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from bayeslabels.arrays import Array, Params
from bayeslabels.auditing import model
from bayeslabels.auditing.model import ScoredRows
from bayeslabels.factors.noise_by import SLOPE_SD, SPREAD, TAIL_DF
from bayeslabels.inference.compiled.kernels import audit as kernel

POSITIVE = ("weights", "pattern", "group_spread")  # their coordinates are logs
PROBABILITIES = ("departure_rate", "unevenness")  # their coordinates are logits
START_LOGIT_RATE = -2.5  # about 8%, which is the prior's mean
START_LOGIT_UNEVENNESS = -3  # nearly even noise


class LogPosterior:
    """The log posterior of some scored rows. Call it with a point, from one thread at a time.

    Attributes
    ----------
    slices : dict
        Where each parameter lies in a point. Without `noise_by`, its slices are empty.
    fitted : Fitted
        What the model makes of each row, at the point of the latest call.
    """

    def __init__(self, rows: ScoredRows) -> None:
        sources, classes, count = rows.scores.shape
        sizes = {
            "weights": sources,
            "bias": classes,
            "departure_rate": 1,
            "unevenness": 1,
            "pattern": rows.pattern_size,
            "group_effects": rows.groups.shape[1],
            "noise_slopes": rows.covariates.shape[1],
            "group_spread": min(rows.groups.shape[1], 1),
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        self.rows = rows
        self.size = ends[-1]
        self.slices = {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), ends, strict=True)
        }

        self.kernel_rows = kernel.Rows(
            scores=np.array(rows.scores, float, order="C").reshape(sources, -1),
            labels=np.array(rows.labels, np.int64),
            weights=np.array(rows.weights, float),
            design=np.array(rows.design.T, float, order="C"),
            even_noise=np.array(rows.even_noise, float, order="C"),
            pattern_cells=np.array(rows.pattern_cells, np.int64),
            pattern_size=rows.pattern_size,
        )
        self.prior = prior_table(self.slices, rows.pattern_shape)

        by_row = np.zeros((3, classes, count))
        by_departure = np.zeros((3, classes, classes))
        self.fitted = kernel.Fitted(np.zeros(count), *by_row, *by_departure)

    def __call__(self, point: Array) -> tuple[float, Array]:
        """Return the log posterior and its gradient."""
        gradient = np.empty(self.size)
        value = kernel.log_posterior(self.kernel_rows, self.prior, point, self.fitted, gradient)
        return value, gradient

    def start(self) -> Array:
        """Return a point near the middle of the priors."""
        point = np.zeros(self.size)
        point[self.slices["weights"]] = np.log(model.WEIGHT_MEAN / len(self.rows.scores))
        point[self.slices["departure_rate"]] = START_LOGIT_RATE
        point[self.slices["unevenness"]] = START_LOGIT_UNEVENNESS
        return point

    def parameters(self, points: Array) -> Params:
        """Turn (draw, coordinate) points into draws of the model's parameters."""
        draws = {name: points[:, where] for name, where in self.slices.items()}
        for name in POSITIVE:
            draws[name] = np.exp(draws[name])
        for name in PROBABILITIES:
            draws[name] = expit(draws[name][:, 0])
        return draws

    def information(self, point: Array) -> Array:
        """Estimate the negative Hessian near a mode, in a way that is always positive definite.

        It is the outer product of the rows' gradients, plus each prior's Fisher information. The
        unevenness and the groups' spread get the prior's alone: a grid or a sampler covers them.
        """
        where = self.slices
        prior = np.ones(self.size)
        prior[where["weights"]] = model.WEIGHT_SHAPE / len(self.rows.scores)
        prior[where["bias"]] = model.BIAS_SD**-2
        prior[where["departure_rate"]] = np.prod(model.DEPARTURE_RATE) / sum(model.DEPARTURE_RATE)
        prior[where["pattern"]] = self.rows.pattern_shape
        prior[where["noise_slopes"]] = SLOPE_SD**-2
        variance = np.exp(2 * point[where["group_spread"]].sum())
        prior[where["group_effects"]] = (TAIL_DF + 1) / (TAIL_DF + 3) / variance

        gradients = self.gradients_by_row(point) * np.sqrt(self.rows.weights)
        return gradients @ gradients.T + np.diag(prior)

    def gradients_by_row(self, point: Array) -> Array:
        """Return the (coordinate, row) gradients of the log-likelihoods, but for the unevenness."""
        self(point)
        where = self.slices
        fitted = self.fitted
        labels = self.rows.labels
        gradients = np.zeros((self.size, len(labels)))

        by_weight = np.einsum("skn,kn->sn", self.rows.scores, fitted.residuals)
        gradients[where["weights"]] = np.exp(point[where["weights"], None]) * by_weight
        gradients[where["bias"]] = fitted.residuals

        excess = fitted.departures.sum(axis=0) - fitted.odds.sum(axis=1) @ fitted.exposure
        effects = slice(where["group_effects"].start, where["noise_slopes"].stop)
        gradients[where["departure_rate"]] = excess
        gradients[effects] = excess * self.kernel_rows.design

        by_cell = gradients[where["pattern"]]
        for j, cells in enumerate(self.kernel_rows.pattern_cells):
            slopes = fitted.by_pattern[j]
            by_cell[cells[labels], np.arange(len(labels))] += fitted.departures[j] * slopes[labels]
            expected = np.bincount(cells, fitted.odds[j] * slopes, len(by_cell))
            used = np.flatnonzero(expected)
            by_cell[used] -= expected[used, None] * fitted.exposure[j]
        return gradients


def prior_table(where: dict[str, slice], pattern_shape: float) -> kernel.Prior:
    """Write the model's priors in the one form that the kernel reads: see `kernel.Prior`.

    `where` gives each parameter's coordinates.
    """
    size = where["group_spread"].stop
    n_sources = where["weights"].stop
    shape, rate, precision, total = np.zeros((4, size))

    shape[where["weights"]] = model.WEIGHT_SHAPE / n_sources
    rate[where["weights"]] = model.WEIGHT_SHAPE / model.WEIGHT_MEAN
    shape[where["pattern"]] = pattern_shape
    rate[where["pattern"]] = pattern_shape

    precision[where["bias"]] = model.BIAS_SD**-2
    precision[where["noise_slopes"]] = SLOPE_SD**-2

    shape[where["departure_rate"]] = model.DEPARTURE_RATE[0]
    total[where["departure_rate"]] = sum(model.DEPARTURE_RATE)

    mean, sd = model.UNEVENNESS
    shape[where["unevenness"]] = mean / sd**2
    precision[where["unevenness"]] = sd**-2

    groups = where["group_effects"]
    count = groups.stop - groups.start
    return kernel.Prior(shape, rate, precision, total, groups.start, count, TAIL_DF, *SPREAD)
