"""Totals: columns that a balance rule determines from the others, which are called its parts.

A total and its parts lie on a curved surface, and have no joint density. A mixture that is fitted
to all of them spends its components on the curve, and its likelihood grows without bound. So the
mixture describes the parts alone, and a total is described given its parts:

    p(row) = p(parts) x p(total | parts)

`balance.py` has the second factor. Where the sum is broken, or has a missing cell, that factor
falls back on the regression of the log total on the log parts, which is defined here.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln

from bayeslabels.arrays import Array, Params
from bayeslabels.data.rules import Rule

RESIDUAL_DF = 4.0
"""Degrees of freedom of the regression's residuals. A sum that is broken can be far off."""


def find_totals(rules: Sequence[Rule], names: Sequence[Hashable], sizes: Array) -> dict[str, int]:
    """Pick the column that each of some sums determines.

    It is the column that stands alone on its side of the rule, or else the largest. A sum that
    follows from the earlier ones determines nothing new.

    Parameters
    ----------
    rules
        Equalities.
    names
        The table's features.
    sizes : (column,) array
        The typical log of each feature.

    Returns
    -------
    dict
        The index of a column, by the text of its rule.
    """
    totals: dict[str, int] = {}
    equations: list[Array] = []
    for rule in rules:
        coefficients = np.array([rule.coefficients.get(name, 0.0) for name in names])
        signs = np.sign(coefficients)
        terms = np.flatnonzero(signs)
        if len(terms) < 2 or len(totals) == len(names) - 1:
            continue
        is_alone = np.array([np.sum(signs == signs[term]) == 1 for term in terms])
        for column in terms[np.lexsort((-sizes[terms], ~is_alone))]:
            system = np.array([*equations, coefficients])[:, [*totals.values(), column]]
            if np.linalg.matrix_rank(system) == len(system):
                totals[rule.text] = int(column)
                equations.append(coefficients)
                break
    return totals


@dataclass(frozen=True, eq=False)
class Totals:
    """A table's totals, and the regression of their logs on the logs of the parts.

    Attributes
    ----------
    columns : dict
        The index of each total among the features, by the text of its rule.
    centre, covariance : (column,) and (column, column) arrays
        Rough moments of the error-free logs. The regression follows from them, and is held fixed.
    """

    columns: dict[str, int]
    centre: Array
    covariance: Array

    @cached_property
    def parts(self) -> Array:
        """The indices of the features that are not totals."""
        return np.setdiff1d(np.arange(len(self.centre)), list(self.columns.values()))

    def regression(self, given: Array) -> tuple[Array, Array]:
        """Regress every column on those with some indices.

        Returns the (given, column) slopes, and the (column, column) covariance of the residuals.
        """
        slopes = np.linalg.solve(self.covariance[np.ix_(given, given)], self.covariance[given])
        return slopes, self.covariance - self.covariance[:, given] @ slopes

    def log_density(self, rule: Rule, logs: Array) -> Array:
        """Give the Student log density of a rule's total, given the parts that its row has.

        `logs` are (row, candidate, column), with NaN in the gaps. The result is (row, candidate).
        It is zero if the total is missing, or if the rule has none.
        """
        log_density = np.zeros(logs.shape[:2])
        if rule.text not in self.columns:
            return log_density
        total = self.columns[rule.text]
        deviations = logs - self.centre
        is_missing = np.isnan(logs[:, 0, self.parts])
        masks, mask_of_row = np.unique(is_missing, axis=0, return_inverse=True)
        for index, missing in enumerate(masks):
            rows = mask_of_row == index
            given = self.parts[~missing]
            slopes, residuals = self.regression(given)
            errors = deviations[rows, :, total] - deviations[rows][..., given] @ slopes[:, total]
            width = RESIDUAL_DF * residuals[total, total]
            log_constant = -betaln(RESIDUAL_DF / 2, 0.5) - np.log(width) / 2
            log_density[rows] = log_constant - (RESIDUAL_DF + 1) / 2 * np.log1p(errors**2 / width)
        return np.nan_to_num(log_density)

    def extend(self, params: Params) -> Params:
        """Add the totals' entries, as the regression implies them, to a density's parameters.

        `params` may be draws or PyMC variables.
        """
        slopes, residuals = self.regression(self.parts)
        extended: dict[str, Any] = {
            "means": self.centre + (params["means"] - self.centre[self.parts]) @ slopes,
            "covariance": slopes.T @ params["covariance"] @ slopes + residuals,
        }
        if "slant" in params:
            extended["slant"] = params["slant"] @ np.eye(len(self.centre))[self.parts]
        return params | extended

    def restrict(self, params: Params) -> Params:
        """Undo `extend`."""
        restricted = {
            name: params[name][..., self.parts] for name in ("means", "slant") if name in params
        }
        covariance = params["covariance"][..., self.parts, :][..., self.parts]
        return params | restricted | {"covariance": covariance}

    def draw(self, parts: Array, rng: np.random.Generator) -> Array:
        """Draw the totals from the regression on (row, part) logs, and give whole rows."""
        slopes, residuals = self.regression(self.parts)
        logs = self.centre + (parts - self.centre[self.parts]) @ slopes
        for total in self.columns.values():
            scale = np.sqrt(residuals[total, total])
            logs[:, total] += scale * rng.standard_t(RESIDUAL_DF, len(logs))
        return logs
