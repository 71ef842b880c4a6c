"""Other classifiers' held-out scores, recalibrated and pooled into one model of the true class.

    P(class j | x) = softmax_j(bias[j] + sum over sources s of score_weights[s] score[s, j](x))

With one source of log probabilities this is temperature scaling.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Params
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Density
from bayeslabels.lazy import pm, pt

BIAS_SD, SUM_SD, WEIGHT_SD = 0.5, 2.0, 0.3
"""The weights start equal and sum to one. Their sum may move far, and their differences little."""


class Scores(Density):
    """Its table has a column for each source and class, in that order."""

    conditional, redundant = True, 1

    def __init__(self, sources: list[str], classes: int) -> None:
        self.classes, count = classes, len(sources)
        self.dims = {"score_weights": ("source",), "bias": ("class",)}
        self.coords = {"source": sources}
        self.prior_mean = np.full(count, 1 / count)
        self.prior_covariance = WEIGHT_SD**2 * np.eye(count) + (SUM_SD / count) ** 2

    def add_priors(self) -> Params:
        weights = pm.MvNormal(
            "score_weights", self.prior_mean, self.prior_covariance, dims="source"
        )
        return {"score_weights": weights, "bias": pm.Normal("bias", 0, BIAS_SD, dims="class")}

    def log_terms(self, values: Any, params: Params) -> Any:
        scores = values.reshape((-1, len(self.prior_mean), self.classes))
        return pt.special.log_softmax(params["score_weights"] @ scores + params["bias"], axis=1)

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        return {"score_weights": self.prior_mean, "bias": np.zeros(self.classes)}
