"""Hard cases go unlabelled more often (Ahfock & McLachlan 2020).

    P(a row has no label | x) = logistic(missingness[0] + missingness[1] log entropy(x))

The entropy is that of the row's class probabilities, given its features. So where the labels are
missing says where the classes meet.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Params, count_draws
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Extended, Labels
from bayeslabels.lazy import pm, pt

PRIOR_SD, LEAST_ENTROPY = (5.0, 2.5), 1e-10


class MissingByUncertainty(Extended):
    """Adds to certain labels the probability that each row has one, or has none."""

    def __init__(self, inner: Labels, table: Table) -> None:
        super().__init__(inner)
        self.by_row, self.ignorable = "class", False
        self.dims["missingness"] = ("missingness_term",)
        self.coords["missingness_term"] = ["intercept", "log entropy"]
        self.log_odds = np.log((table.group_totals[self.classes] + 1) / table.class_totals.sum())

    def add_priors(self) -> Params:
        missingness = pm.Normal("missingness", 0, PRIOR_SD, dims="missingness_term")
        return self.inner.add_priors() | {"missingness": missingness}

    def row_terms(self, groups: Any, densities: Any, params: Params) -> Any:
        own = self.inner.row_terms(groups, densities, params)
        log_prior = own + pt.log(self.weights(params)[self.classes])
        log_p = pt.special.log_softmax(densities + log_prior, axis=1)
        entropy = LEAST_ENTROPY - (pt.exp(log_p) * log_p).sum(axis=1)
        log_odds = params["missingness"][0] + params["missingness"][1] * pt.log(entropy)
        against = pt.switch(pt.eq(groups, self.classes), -log_odds, log_odds)
        return own - pt.softplus(against)[:, None] * np.ones(self.classes)

    def from_plain(self, params: Params) -> Params:
        level = np.tile([self.log_odds, 0.0], (count_draws(params), 1))
        return self.inner.from_plain(params) | {"missingness": level}
