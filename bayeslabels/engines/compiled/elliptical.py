"""What the Gaussian and Student densities share: units, priors and constants."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError
from bayeslabels.factors.base import Collapsed, Density
from bayeslabels.priors import Priors, by_name, numeric
from bayeslabels.tables.moments import Moments, Scaling
from bayeslabels.tables.table import Table

MEAN_SCALE = 2.5


@dataclass(frozen=True)
class NormalPrior:
    """Normal means and an inverse Wishart covariance worth `rows` rows, in standard units."""

    mean: Array
    mean_scale: Array
    covariance: Array
    rows: int

    @classmethod
    def of(cls, priors: Priors, scaling: Scaling) -> NormalPrior:
        """Standardise priors that `complete_priors` has filled in."""
        scale, covariance = scaling.scale, np.array(priors.covariance, float)
        return cls(
            (np.array(priors.mean) - scaling.centre) / scale,
            np.array(priors.mean_scale) / scale,
            covariance / (np.outer(scale, scale) if covariance.ndim == 2 else scale**2),
            int(priors.covariance_rows or 1),
        )


def complete_priors(
    priors: Priors, names: Sequence[Hashable], scaling: Scaling, covariance: Array, rows: float
) -> Priors:
    """Fill in what the user left open. The default `covariance` is in standard units."""
    scale, given = scaling.scale, priors.covariance
    mean_scale = by_name(priors.mean_scale, names, MEAN_SCALE * scale, "The prior mean_scale")
    if isinstance(given, pd.DataFrame):
        given = given.reindex(index=names, columns=names)
    if given is None and covariance.ndim == 2:
        given = covariance * np.outer(scale, scale)
    if np.ndim(given) == 2:
        given = numeric(given, "The prior covariance")
        valid = given.shape == (len(names),) * 2 and np.allclose(given, given.T)
        valid = valid and bool(np.linalg.eigvalsh(given / np.outer(scale, scale))[0] > 0)
    else:
        variances = covariance if covariance.ndim == 1 else np.diag(covariance)
        given = by_name(given, names, variances * scale**2, "The prior covariance")
        valid = bool((given > 0).all())
    if not valid or not (mean_scale > 0).all():
        raise InputError(
            "The priors mean_scale and covariance must be positive, and a covariance matrix "
            f"symmetric and positive definite with {len(names)} rows."
        )
    return replace(
        priors,
        mean=by_name(priors.mean, names, scaling.centre, "The prior mean").tolist(),
        mean_scale=mean_scale.tolist(),
        covariance=given.tolist(),
        covariance_rows=priors.covariance_rows or max(1, math.ceil(rows)),
    )


def log_constants(size: int, tail_df: float) -> Array:
    """Give the log normaliser of a standard density in 0 to `size` dimensions."""
    counts = np.arange(size + 1)
    if math.isinf(tail_df):
        return -0.5 * counts * math.log(2 * math.pi)
    gammas = np.array([math.lgamma((tail_df + count) / 2) for count in counts])
    return gammas - gammas[0] - 0.5 * counts * math.log(tail_df * math.pi)


class Normal(Density):
    """A density with a mean for each class, Gaussian if `tail_df` is infinite."""

    def __init__(
        self,
        names: Sequence[Hashable],
        scaling: Scaling,
        moments: Moments,
        priors: Priors,
        tail_df: float,
    ) -> None:
        self.names, self.scaling, self.moments = list(names), scaling, moments
        self.classes, self.width = moments.means.shape
        self.prior, self.tail_df = NormalPrior.of(priors, scaling), float(tail_df)

    def cells(self, table: Table, rows: Array | slice) -> Array:
        return self.scaling.apply(table.values(rows))

    def log_jacobian(self, seen: Array) -> Array:
        return -np.log(self.scaling.scale) @ seen

    def starting_means(self, rng: np.random.Generator | None) -> Array:
        """Give the means by label, moved at random if asked."""
        spread = np.sqrt(self.moments.variances / max(self.width, 1))
        shape = self.moments.means.shape
        return self.moments.means + (0 if rng is None else spread * rng.normal(size=shape))

    def collapse(self, feature: int) -> Collapsed:
        """Describe a variance that went to zero."""
        return Collapsed(
            f"The covariance becomes singular in column {self.names[feature]!r}: within a class it "
            "is constant or follows from the other columns, or the rows are too few. Use "
            "fit(regularize=True) or sample(), or leave the column out."
        )

    def add_means(self) -> Any:
        """Add the means to a PyMC model."""
        import pymc as pm

        dims = (self.class_dim, "feature")
        standard = pm.Normal("standard_means", self.prior.mean, self.prior.mean_scale, dims=dims)
        means = self.scaling.centre + self.scaling.scale * standard
        return pm.Deterministic("means", means, dims=dims)

    def radial(self, distances: Any, seen: Array) -> Any:
        """Give the PyTensor log density from squared distances, less the log determinant."""
        import pytensor.tensor as pt

        observed = seen.sum(axis=1)
        constants = log_constants(self.width, self.tail_df)[observed]
        if math.isinf(self.tail_df):
            return constants - distances / 2
        return constants - (self.tail_df + observed) / 2 * pt.log1p(distances / self.tail_df)

    def standard_draws(self, count: int, rng: np.random.Generator) -> Array:
        """Draw (row, feature) values with centre zero and the identity as scale."""
        draws = rng.normal(size=(count, self.width))
        if math.isinf(self.tail_df):
            return draws
        return draws / np.sqrt(rng.chisquare(self.tail_df, (count, 1)) / self.tail_df)
