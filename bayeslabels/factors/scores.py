"""Other classifiers' held-out scores, recalibrated and pooled into one model of the true class.

    P(class j | x) = softmax_j(bias[j] + sum over sources s of score_weights[s] score[s, j](x))

With one source of log probabilities this is temperature scaling. The factor serves the members of
stacked audits, which earlier releases saved. Today's audit has its pool in `auditing/model.py`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Params
from bayeslabels.data.table import Table
from bayeslabels.factors.base import DensityFactor
from bayeslabels.lazy import pm, pt

# Prior standard deviations. The weights' prior means are equal, and sum to one.
BIAS_SD = 0.5  # small, as the sources know the classes' sizes already
SUM_SD = 2.0  # the weights' sum may move far, to sharpen or to flatten the scores
WEIGHT_SD = 0.3  # the weights' differences may move little


class Scores(DensityFactor):
    """A softmax of pooled scores. Its table has a column for each class of each source in turn."""

    conditional = True
    redundant = 1  # a softmax ignores what all the biases share

    def __init__(self, sources: list[str], classes: int) -> None:
        n_sources = len(sources)
        self.classes = classes
        self.dims = {"score_weights": ("source",), "bias": ("class",)}
        self.coords = {"source": sources}
        self.prior_mean = np.full(n_sources, 1 / n_sources)
        self.prior_covariance = WEIGHT_SD**2 * np.eye(n_sources) + (SUM_SD / n_sources) ** 2

    def add_priors(self) -> Params:
        weights = pm.MvNormal(
            "score_weights", self.prior_mean, self.prior_covariance, dims="source"
        )
        bias = pm.Normal("bias", 0, BIAS_SD, dims="class")
        return {"score_weights": weights, "bias": bias}

    def log_terms(self, values: Any, params: Params) -> Any:
        n_sources = len(self.prior_mean)
        scores = values.reshape((-1, n_sources, self.classes))
        return pt.special.log_softmax(params["score_weights"] @ scores + params["bias"], axis=1)

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        return {"score_weights": self.prior_mean, "bias": np.zeros(self.classes)}
