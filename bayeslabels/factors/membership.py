"""Covariates on class membership: latent class regression (Dayton & Macready 1988).

    P(class j | covariates x) = softmax_j(coefficients[j] . design(x))

The first class is the reference, with coefficients of zero. The prior treats all classes alike.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, safe_log
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Labels, over_rows
from bayeslabels.factors.logistic import Logistic
from bayeslabels.priors import Priors

SAMPLE = "labelled sample"


class Membership(Labels):
    """The classes' shares follow a regression, and a label that is `known` rules out the others.

    Labelled rows that were collected `separately` get intercepts of their own, which leaves them
    a say in the slopes (Prentice & Pyke 1979). `proportions` are the other rows' mean shares.
    """

    by_row = "class"

    def __init__(
        self, table: Table, names: pd.Index, priors: Priors, known: bool, separately: bool = False
    ) -> None:
        self.classes, self.groups = len(names), len(table.group_totals)
        self.informative = self.joint_likelihood = known
        self.exchangeable, self.doubted = not known, self.groups > 1 and not known
        self.shares, self.allowed = np.ones(self.groups), np.ones((self.groups, self.classes))
        if known:
            self.allowed[: self.classes] = np.eye(self.classes)
        self.separately = known and separately and bool(table.group_totals[self.classes])
        self.regression = Logistic(replace(self.columns(table), classes=names), priors)
        self.redundant, self.coords = self.regression.redundant, self.regression.coords
        self.dims = {"proportions": ("class",), **self.regression.dims}
        counted = table.weights * ((table.labels < 0) | (not self.separately))
        standard, kinds = np.unique(self.row_data(table)["covariates"], False, True, axis=0)
        self.designs = standard @ np.linalg.inv(self.regression.expansion).T  # in the user's units
        self.frequencies = np.bincount(kinds, counted) / counted.sum()

    def columns(self, table: Table) -> Table:
        """Give the regression's columns."""
        side = table.side_tables["covariates"]
        marks = {SAMPLE: 1.0 * (table.labels >= 0)} if self.separately else {}
        return replace(side, numbers=side.numbers | marks)

    def add_priors(self) -> Params:
        standard = self.regression.add_standard_coefficients()
        relative = {"coefficients": standard @ self.regression.expansion}
        return self.add_derived({"standard_coefficients": standard} | relative)

    def weights(self, params: Params) -> Any:
        return self.allowed + 0 * params["coefficients"][..., None, :, 0]

    def row_data(self, table: Table) -> Params:
        return {"covariates": self.regression.values(self.columns(table)).T}

    def row_terms(self, groups: Any, densities: Any, params: Params) -> Any:
        return self.regression.log_terms(params["covariates"], params)

    def derived(self, params: Params) -> Params:
        def average(own: Params, xp: Any) -> Params:
            scores = own["coefficients"] @ self.designs.T
            odds = xp.exp(scores - scores.max(axis=-2, keepdims=True))
            return {"proportions": odds / odds.sum(axis=-2, keepdims=True) @ self.frequencies}

        own = {"coefficients": params["coefficients"] - params["coefficients"][..., 0, None, :]}
        return own | over_rows(average, own, self.classes * len(self.designs))

    def free_values(self, params: Params) -> Params:
        standard = self.regression.standardise(params["coefficients"])
        return {"standard_coefficients": standard - standard.mean(axis=-2, keepdims=True)}

    def from_plain(self, params: Params) -> Params:
        coefficients = np.zeros((*params["proportions"].shape, len(self.coords["term"])))
        coefficients[..., 0] = safe_log(params["proportions"], -8)
        return {"coefficients": coefficients}

    def unlabelled(self, params: Params) -> Array:
        return np.ones_like(params["proportions"])
