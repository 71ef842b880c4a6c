"""A model of which rows lack a label: hard cases do so more often (Ahfock & McLachlan 2020).

    P(a row has no label | x) = logistic(missingness[0] + missingness[1] log entropy(x))

The entropy is that of the row's class probabilities, given its features. So where the labels are
missing says where the classes meet. The factor here wraps the one of certain labels in a model of
partly labelled rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Params, count_draws
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Extended, Labels
from bayeslabels.lazy import pm, pt

PRIOR_SD = (5.0, 2.5)  # of the intercept and the slope: weak, on the scale of log odds
MIN_ENTROPY = 1e-10  # keeps the log finite for a row whose class is beyond doubt


class MissingByUncertainty(Extended):
    """Adds to certain labels the probability that each row has one, or has none.

    Attributes
    ----------
    log_odds : float
        The table's log odds that a row has no label, at which the intercept starts.
    """

    def __init__(self, inner: Labels, table: Table) -> None:
        super().__init__(inner)
        self.by_row = "class"
        self.ignorable = False
        self.dims["missingness"] = ("missingness_term",)
        self.coords["missingness_term"] = ["intercept", "log entropy"]

        n_unlabelled = table.group_totals[self.classes]
        self.log_odds = np.log((n_unlabelled + 1) / table.class_totals.sum())

    def add_priors(self) -> Params:
        missingness = pm.Normal("missingness", 0, PRIOR_SD, dims="missingness_term")
        return self.inner.add_priors() | {"missingness": missingness}

    def row_terms(self, groups: Any, densities: Any, params: Params) -> Any:
        unlabelled_group = self.classes
        inner_terms = self.inner.row_terms(groups, densities, params)

        log_prior = inner_terms + pt.log(self.weights(params)[unlabelled_group])
        log_p = pt.special.log_softmax(densities + log_prior, axis=1)
        entropy = MIN_ENTROPY - (pt.exp(log_p) * log_p).sum(axis=1)

        log_odds = params["missingness"][0] + params["missingness"][1] * pt.log(entropy)
        log_odds_against = pt.switch(pt.eq(groups, unlabelled_group), -log_odds, log_odds)
        return inner_terms - pt.softplus(log_odds_against)[:, None] * np.ones(self.classes)

    def from_plain(self, params: Params) -> Params:
        """Start from labels that are missing completely at random."""
        missingness = np.tile([self.log_odds, 0.0], (count_draws(params), 1))
        return self.inner.from_plain(params) | {"missingness": missingness}
