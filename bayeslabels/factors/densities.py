"""The `density` and `covariance` options, and the factors that they stand for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayeslabels.arrays import Params
from bayeslabels.data.moments import Moments, Scaling, refuse_singular
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice
from bayeslabels.factors.base import Density, NoNumbers
from bayeslabels.factors.diagonal import Diagonal
from bayeslabels.factors.gaussian import Gaussian, check_size
from bayeslabels.factors.items import Items
from bayeslabels.factors.logistic import Logistic
from bayeslabels.factors.normal import complete_priors
from bayeslabels.factors.poisson import Poisson
from bayeslabels.priors import Priors

NORMAL = ("gaussian", "student")
COVARIANCES = ("shared", "per_class", "diagonal")
DENSITIES: dict[str, type[Density]] = {
    "logistic": Logistic,
    "poisson": Poisson,
}
"""The densities that have no covariance. Each is made from the table and the priors."""


@dataclass(frozen=True)
class Features:
    """A validated choice of how the features are distributed within a class."""

    table: Table
    priors: Priors
    density: str
    covariance: str
    scaling: Scaling
    moments: Moments | None

    @classmethod
    def of(cls, table: Table, priors: Priors, density: str, covariance: str) -> Features:
        """Check the options."""
        check_choice("density", density, [*NORMAL, *DENSITIES])
        check_choice("covariance", covariance, COVARIANCES)
        scaling, moments = Scaling.of(table), None
        if density in DENSITIES and covariance != "shared":
            raise InputError(f"density={density!r} has no covariance. Drop that argument.")
        if density in NORMAL and table.numbers:
            if covariance != "diagonal":
                check_size(len(table.numbers), 1 if covariance == "shared" else len(table.classes))
            moments = Moments.rough(table, scaling, diagonal=covariance == "diagonal")
            complete_priors(priors, list(table.numbers), scaling, np.ones(len(table.numbers)), 1)
        return cls(table, priors, density, covariance, scaling, moments)

    def check_table(self) -> None:
        """Refuse columns that the density cannot describe."""
        if self.moments is not None:
            refuse_singular(self.table, self.moments.within)
        elif self.density in DENSITIES and not DENSITIES[self.density].conditional:
            self.factors(dict)

    def factors(self, shared_fit: Callable[[], Params]) -> tuple[Density, Items, Priors]:
        """Make the factors. Covariances by class are shrunk toward that of `shared_fit`."""
        table, priors, scaling, moments = self.table, self.priors, self.scaling, self.moments
        classes, names = len(table.classes), list(table.numbers)
        kind: Callable[..., Density] | None = DENSITIES.get(self.density)
        conditional = getattr(kind, "conditional", False)
        items = Items({} if conditional else table.levels, classes, priors)
        if kind is not None and (names or conditional):
            return kind(table, priors), items, priors
        if moments is None:
            return NoNumbers(classes), items, priors

        student = self.density == "student"
        centre = np.where(moments.variances > 1e-9, moments.variances, 1.0)
        rows = len(names) ** 2 / table.class_totals.sum()
        if self.covariance == "diagonal":
            priors = complete_priors(priors, names, scaling, centre, 2)
            return Diagonal(names, scaling, moments, priors, student), items, priors
        if self.covariance == "per_class":
            rows = len(names) + classes * rows
            if priors.covariance is None:
                fit = shared_fit()
                centre = fit["covariance"][0] / np.outer(scaling.scale, scaling.scale)
                means = (fit["means"][0] - scaling.centre) / scaling.scale
                moments = replace(moments, means=means, within=centre)
        priors = complete_priors(priors, names, scaling, centre, rows)
        shared = self.covariance == "shared"
        return Gaussian(names, scaling, moments, priors, student, shared=shared), items, priors
