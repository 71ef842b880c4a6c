"""Covariates on class membership: latent class regression (Dayton & Macready 1988).

    P(class j | covariates x) = softmax_j(coefficients[j] . design(x))

This label factor stands in for constant class proportions when a model is given `covariates=`.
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

LABELLED_TERM = "labelled sample"  # the name of the term that marks separately collected rows
MIN_START_INTERCEPT = -8  # keeps the start finite where a class's proportion is zero


class Membership(Labels):
    """The classes' prior probabilities follow a regression on the row's covariates.

    Parameters
    ----------
    table : Table
        Its side table "covariates" holds the regression's columns.
    names : Index
        The classes.
    priors : Priors
    known : bool
        Whether a label is certain, and so rules out the other classes.
    separately : bool
        Whether the labelled rows were collected separately. They then get intercepts of their own,
        which leaves them a say in the slopes (Prentice & Pyke 1979). The parameter `proportions`
        is then a mean over the other rows.

    Attributes
    ----------
    allowed : (group, class) array
        One where a label group can be of a class, and otherwise zero.
    designs : (design, term) array
        The distinct rows of the design, in the user's units.
    frequencies : (design,) array
        The weight of each in the mean that gives `proportions`.
    """

    by_row = "class"

    def __init__(
        self, table: Table, names: pd.Index, priors: Priors, known: bool, separately: bool = False
    ) -> None:
        self.classes = len(names)
        self.groups = len(table.group_totals)
        self.informative = known
        self.joint_likelihood = known
        self.exchangeable = not known
        self.doubted = self.groups > 1 and not known
        self.separately = known and separately and bool(table.group_totals[self.classes])

        self.shares = np.ones(self.groups)
        self.allowed = np.ones((self.groups, self.classes))
        if known:
            self.allowed[: self.classes] = np.eye(self.classes)

        self.regression = Logistic(replace(self.columns(table), classes=names), priors)
        self.redundant = self.regression.redundant
        self.dims = {"proportions": ("class",), **self.regression.dims}
        self.coords = self.regression.coords

        design = self.row_data(table)["covariates"]
        distinct, design_of_row = np.unique(design, return_inverse=True, axis=0)
        self.designs = distinct @ np.linalg.inv(self.regression.expansion).T

        weights = table.weights
        if self.separately:
            weights = np.where(table.labels < 0, weights, 0)
        self.frequencies = np.bincount(design_of_row, weights) / weights.sum()

    def columns(self, table: Table) -> Table:
        """Return the regression's columns: the covariates, and any mark of the labelled rows."""
        covariates = table.side_tables["covariates"]
        numbers = dict(covariates.numbers)
        if self.separately:
            numbers[LABELLED_TERM] = (table.labels >= 0).astype(float)
        return replace(covariates, numbers=numbers)

    def add_priors(self) -> Params:
        standard = self.regression.add_standard_coefficients()
        coefficients = standard @ self.regression.expansion
        return self.add_derived({"standard_coefficients": standard, "coefficients": coefficients})

    def weights(self, params: Params) -> Any:
        # These zeros lend the result the draws' axis, or make it a tensor.
        zeros = 0 * params["coefficients"][..., None, :, 0]
        return self.allowed + zeros

    def row_data(self, table: Table) -> Params:
        return {"covariates": self.regression.values(self.columns(table)).T}

    def row_terms(self, groups: Any, densities: Any, params: Params) -> Any:
        return self.regression.log_terms(params["covariates"], params)

    def derived(self, params: Params) -> Params:
        """Return the coefficients relative to the first class's, and the mean proportions."""

        def mean_proportions(batch: Params, xp: Any) -> Params:
            logits = batch["coefficients"] @ self.designs.T
            odds = xp.exp(logits - logits.max(axis=-2, keepdims=True))
            probabilities = odds / odds.sum(axis=-2, keepdims=True)
            return {"proportions": probabilities @ self.frequencies}

        coefficients = params["coefficients"]
        relative = {"coefficients": coefficients - coefficients[..., 0, None, :]}
        return relative | over_rows(mean_proportions, relative, self.classes * len(self.designs))

    def free_values(self, params: Params) -> Params:
        standard = self.regression.standardise(params["coefficients"])
        return {"standard_coefficients": standard - standard.mean(axis=-2, keepdims=True)}

    def undetermined_draws(self, values: Params, rng: np.random.Generator) -> Params:
        return self.regression.undetermined_draws(values, rng)

    def from_plain(self, params: Params) -> Params:
        """Start with slopes of zero, and intercepts that give the plain model's proportions."""
        coefficients = np.zeros((*params["proportions"].shape, len(self.coords["term"])))
        coefficients[..., 0] = safe_log(params["proportions"], MIN_START_INTERCEPT)
        return {"coefficients": coefficients}

    def unlabelled(self, params: Params) -> Array:
        return np.ones_like(params["proportions"])
