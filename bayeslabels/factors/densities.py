"""Turn the `density` and `covariance` options into parts, for the models that take them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeslabels.engines.compiled.diagonal import Diagonal
from bayeslabels.engines.compiled.elliptical import complete_priors
from bayeslabels.errors import InputError, check_choice
from bayeslabels.factors.base import Density
from bayeslabels.factors.gaussian import Elliptical, check_size
from bayeslabels.factors.items import Items
from bayeslabels.factors.logistic import Logistic
from bayeslabels.papers.base import Model
from bayeslabels.priors import Priors
from bayeslabels.tables.moments import Moments, Scaling, refuse_singular
from bayeslabels.tables.table import Table

DENSITIES = ("gaussian", "student", "logistic")
COVARIANCES = ("shared", "per_class", "diagonal")


def no_numbers(classes: int) -> Density:
    """Make the density of a table that has no numeric columns."""
    scaling, nothing = Scaling(np.zeros(0), np.zeros(0)), np.zeros((0, 0))
    priors = complete_priors(Priors(), [], scaling, np.zeros(0), 1)
    return Elliptical([], scaling, Moments(np.zeros((classes, 0)), nothing), priors)


@dataclass(frozen=True)
class Features:
    """A validated choice of how the features are distributed within a class."""

    table: Table
    density: str
    covariance: str
    priors: Priors
    scaling: Scaling
    moments: Moments | None

    @classmethod
    def of(
        cls, table: Table, density: str, covariance: str, priors: Priors, check: bool = True
    ) -> Features:
        """Check the options, and with `check` refuse a singular covariance."""
        check_choice("density", density, DENSITIES)
        check_choice("covariance", covariance, COVARIANCES)
        scaling, moments = Scaling.of(table), None
        if density == "logistic" and covariance != "shared":
            raise InputError("density='logistic' has no covariance. Drop that argument.")
        if density != "logistic" and table.numbers:
            if covariance != "diagonal":
                check_size(len(table.numbers), 1 if covariance == "shared" else len(table.classes))
            moments = Moments.of(table, scaling, diagonal=covariance == "diagonal")
            if check:
                refuse_singular(table, moments.within)
            complete_priors(priors, list(table.numbers), scaling, np.ones(len(table.numbers)), 1)
        return cls(table, density, covariance, priors, scaling, moments)

    def build(self, model: Model[Any, Any]) -> tuple[Density, Items, Priors]:
        """Make the parts. Per-class covariances are shrunk toward the model's shared one."""
        table, priors, scaling, moments = self.table, self.priors, self.scaling, self.moments
        classes, names = len(table.classes), list(table.numbers)
        if self.density == "logistic":
            return Logistic(table, priors.coefficient_scale), Items({}, classes, 1), priors
        items = Items(table.levels, classes, priors.items)
        if moments is None:
            return no_numbers(classes), items, priors

        tail_df = priors.tail_df if self.density == "student" else math.inf
        centre = np.where(moments.variances > 1e-9, moments.variances, 1.0)
        rows = len(names) ** 2 / table.class_totals.sum()
        if self.covariance == "diagonal":
            priors = complete_priors(priors, names, scaling, centre, 2)
            return Diagonal(names, scaling, moments, priors, tail_df), items, priors
        if self.covariance == "per_class":
            rows = len(names) + classes * rows
            if priors.covariance is None:
                shared = model._replace(covariance="shared")._fit(regularize=True, starts=1)._draws
                centre = shared["covariance"][0] / np.outer(scaling.scale, scaling.scale)
                means = (shared["means"][0] - scaling.centre) / scaling.scale
                moments = replace(moments, means=means, within=centre)
        priors = complete_priors(priors, names, scaling, centre, rows)
        density = Elliptical(names, scaling, moments, priors, tail_df, self.covariance == "shared")
        return density, items, priors
