"""What `UncertainLabels` and `PartialLabels` share: the options `density` and `covariance`."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.data.moments import Moments, Scaling, refuse_singular
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice
from bayeslabels.factors.base import DensityFactor, Labels, NoNumbers
from bayeslabels.factors.diagonal import Diagonal
from bayeslabels.factors.gaussian import Gaussian, check_size
from bayeslabels.factors.items import Items
from bayeslabels.factors.logistic import Logistic
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.normal import complete_priors
from bayeslabels.factors.poisson import PoissonFactor
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.papers.own_density import check_own_density, is_own_density, own_factor
from bayeslabels.priors import Priors, normal_prior_names, without_distributions

NORMAL_DENSITIES = ("gaussian", "student")
COVARIANCES = ("shared", "per_class", "diagonal")
MIN_VARIANCE = 1e-9  # in standard units. A column with less is constant within each class.
DIAGONAL_PRIOR_ROWS = 2  # the weight of a diagonal covariance's prior


class DiscriminantDefinition(Definition):
    """A label factor, which the paper gives, and the density that the user chose.

    Attributes
    ----------
    densities : tuple of str
        The names that the model takes as `density`.
    scaling : Scaling
        The numeric features' centres and spreads.
    moments : Moments or None
        Rough means and covariances by label, in standard units. Only a normal density has them.
    """

    densities: tuple[str, ...] = (*NORMAL_DENSITIES, "logistic", "poisson")

    def __init__(self, table: Table, **options: Any) -> None:
        super().__init__(table, **options)
        density = options["density"]
        covariance = options["covariance"]
        if not is_own_density(density):
            check_choice("density", density, list(self.densities))
        check_choice("covariance", covariance, COVARIANCES)

        self.scaling = Scaling.of(table)
        self.moments = None
        if is_own_density(density):
            check_own_density(table, options["priors"], covariance != "shared")
        elif density not in NORMAL_DENSITIES and covariance != "shared":
            raise InputError(f"density={density!r} has no covariance. Drop that argument.")
        elif density in NORMAL_DENSITIES and table.numbers:
            self.moments = self.rough_moments()

    @abstractmethod
    def labels(self, conditional: bool) -> Labels:
        """Make the label factor. `conditional` says that it stands on a regression."""

    def rough_moments(self) -> Moments:
        """Take the moments by label, after refusing a model too large or priors that do not fit."""
        table = self.table
        covariance = self.options["covariance"]
        names = list(table.numbers)
        if covariance != "diagonal":
            check_size(len(names), 1 if covariance == "shared" else len(table.classes))
        moments = Moments.rough(table, self.scaling, diagonal=covariance == "diagonal")
        complete_priors(self.options["priors"], names, self.scaling, np.ones(len(names)), 1)
        return moments

    @property
    def usable_priors(self) -> set[str]:
        """Those of the features. Each paper adds those of its labels."""
        density = self.options["density"]
        if density == "logistic":
            return {"coefficient_scale"}

        names = {"items"} if self.table.levels else set()
        if not self.table.numbers:
            return names
        if density == "poisson":
            names.add("mean")
        if density in NORMAL_DENSITIES:
            names |= normal_prior_names(self.options["priors"])
        if density == "student":
            names.add("tail_df")
        return names

    def check_table(self) -> None:
        """Refuse columns that the density cannot describe."""
        if self.moments is not None:
            refuse_singular(self.table, self.moments.within)
        elif self.options["density"] != "logistic":
            self.mixture.checked(self.table)

    def factors(self) -> tuple[Mixture, Priors]:
        table = self.table
        density, priors = self.density()
        levels = {} if density.conditional else table.levels  # a regression reads them itself
        items = Items(levels, len(table.classes), self.options["priors"])
        return Mixture(self.labels(density.conditional), items, density, table.classes), priors

    def density(self) -> tuple[DensityFactor, Priors]:
        """Make the factor that the option `density` names, and fill in its priors."""
        table = self.table
        density = self.options["density"]
        priors = self.options["priors"]
        if is_own_density(density):
            return own_factor(density, pd.DataFrame(table.numbers), table.classes), priors
        if density == "logistic":
            return Logistic(table, priors), priors
        if not table.numbers:
            return NoNumbers(len(table.classes)), priors
        if density == "poisson":
            return PoissonFactor(table, priors), priors
        assert self.moments is not None
        return self.normal_density(self.moments)

    def normal_density(self, moments: Moments) -> tuple[DensityFactor, Priors]:
        """Make the Gaussian or Student factor.

        The prior covariance is centred on the variances within labels. Its weight, in rows, grows
        with the features squared over the rows. Covariances by class are instead drawn toward the
        fit of a shared one.
        """
        names = list(self.table.numbers)
        scaling = self.scaling
        priors = self.options["priors"]
        covariance = self.options["covariance"]
        is_student = self.options["density"] == "student"
        centre = np.where(moments.variances > MIN_VARIANCE, moments.variances, 1.0)
        if covariance == "diagonal":
            priors = complete_priors(priors, names, scaling, centre, DIAGONAL_PRIOR_ROWS)
            return Diagonal(names, scaling, moments, priors, is_student), priors

        prior_rows = len(names) ** 2 / self.table.class_totals.sum()
        if covariance == "per_class":
            prior_rows = len(names) + len(self.table.classes) * prior_rows
            if priors.covariance is None:
                moments = self.shared_moments(moments)
                centre = moments.within
        priors = complete_priors(priors, names, scaling, centre, prior_rows)
        is_shared = covariance == "shared"
        return Gaussian(names, scaling, moments, priors, is_student, shared=is_shared), priors

    def shared_moments(self, moments: Moments) -> Moments:
        """Fit the same model with one covariance for all classes, and give that fit's moments."""
        priors = without_distributions(self.options["priors"])
        shared = self.plain().replace(covariance="shared", priors=priors)
        params = run.fit(shared, regularize=True, starts=1).params
        scale = self.scaling.scale
        return replace(
            moments,
            means=(params["means"][0] - self.scaling.centre) / scale,
            within=params["covariance"][0] / np.outer(scale, scale),
        )
