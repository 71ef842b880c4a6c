"""What the Gaussian and Student densities share: the means, the tails and the default priors."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.data.moments import Moments, Scaling
from bayeslabels.data.table import Table
from bayeslabels.distributions import add_variable, hyperparameter, is_distribution
from bayeslabels.errors import InputError
from bayeslabels.factors.base import Density
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import (
    Priors,
    by_name,
    distributions,
    number,
    numeric,
    without_distributions,
)

MEAN_SCALE = 2.5


def complete_priors(
    priors: Priors, names: Sequence[Hashable], scaling: Scaling, covariance: Array, rows: float
) -> Priors:
    """Fill in what the user left open. The default `covariance` is in standard units."""
    scale, given = scaling.scale, number(priors, "covariance")
    mean = by_name(number(priors, "mean"), names, scaling.centre, "The prior mean")
    spread = by_name(
        number(priors, "mean_scale"), names, MEAN_SCALE * scale, "The prior mean_scale"
    )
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
    if not valid or not (spread > 0).all():
        raise InputError(
            "The priors mean_scale and covariance must be positive, and a covariance matrix "
            f"symmetric and positive definite with {len(names)} rows."
        )
    filled = {"mean": mean.tolist(), "mean_scale": spread.tolist(), "covariance": given.tolist()}
    rows = priors.covariance_rows or max(1, math.ceil(rows))
    return replace(priors, covariance_rows=rows, **filled | distributions(priors))


class Normal(Density):
    """A density with a mean for each class, Gaussian or with Student's tails.

    Attributes
    ----------
    prior_mean, prior_scale, prior_scatter, prior_rows
        The normal prior of the means and the inverse Wishart one of a covariance, in standard
        units. Where the user gave a distribution, they only serve to start a fit.
    gaps : bool
        False once `on` has seen that a table is complete, which allows a quicker graph.
    """

    is_normal = True
    gaps = True

    def __init__(
        self,
        names: Sequence[Hashable],
        scaling: Scaling,
        moments: Moments,
        priors: Priors,
        student: bool,
    ) -> None:
        self.names, self.scaling, self.moments, self.priors = list(names), scaling, moments, priors
        self.classes, self.width = moments.means.shape
        self.tail_df = float(number(priors, "tail_df")) if student else math.inf
        self.unknown_tails = student and is_distribution(priors.tail_df)
        numbers = complete_priors(
            without_distributions(priors), names, scaling, moments.variances + 1e-9, 1
        )
        covariance, scale = np.array(numbers.covariance), scaling.scale
        self.prior_mean = (np.array(numbers.mean) - scaling.centre) / scale
        self.prior_scale = np.array(numbers.mean_scale) / scale
        self.prior_rows = int(numbers.covariance_rows or 1)
        units = np.outer(scale, scale) if covariance.ndim == 2 else scale**2
        self.prior_scatter = self.prior_rows * (covariance / units)

    def on(self, table: Table) -> Self:
        density = copy.copy(self)
        density.gaps = any(np.isnan(column).any() for column in table.numbers.values())
        return density

    def add_means(self) -> Params:
        """Add the means to the open model, and the degrees of freedom if they are unknown."""
        from bayeslabels.factors.starts import Narrow

        dims, priors, (centre, scale) = self.dims["means"], self.priors, vars(self.scaling).values()
        tails = {"tail_df": hyperparameter("tail_df", priors.tail_df)} if self.unknown_tails else {}
        if is_distribution(priors.mean):
            return tails | {"means": add_variable("means", priors.mean, dims, Narrow(scale))}
        spread = hyperparameter("mean_scale", priors.mean_scale) / scale
        standard = pm.Normal(
            "standard_means", self.prior_mean, spread, dims=dims, default_transform=Narrow(1.0)
        )
        return tails | {"means": self.named("means", centre + scale * standard)}

    def named(self, name: str, variable: Any) -> Any:
        """Record a parameter in the open model, unless it is still to be extended to totals."""
        if "feature" not in self.coords:
            return variable
        return pm.Deterministic(name, variable, dims=self.dims[name])

    def free_values(self, params: Params) -> Params:
        return {"standard_means": (params["means"] - self.scaling.centre) / self.scaling.scale}

    def starting_means(self, rng: np.random.Generator | None) -> Array:
        """Give the means by label, moved at random if asked."""
        spread, means = np.sqrt(self.moments.variances / self.width), self.moments.means
        standard = means + (0 if rng is None else spread * rng.normal(size=means.shape))
        return self.scaling.centre + self.scaling.scale * standard

    def deviations(self, values: Any, params: Params) -> tuple[Any, Any]:
        """Give the (class, row, feature) deviations, zero in the gaps, and which cells are seen."""
        seen = ~pt.isnan(values)
        return (pt.where(seen, values, 0) - params["means"][:, None]) * seen, seen

    def radial(self, distances: Any, seen: Any, params: Params) -> Any:
        """Give the log density from squared distances, but for the log determinant."""
        size, df = seen.sum(axis=1), params.get("tail_df", self.tail_df)
        if math.isinf(self.tail_df):
            return -(size * np.log(2 * np.pi) + distances) / 2
        df = pt.as_tensor(df, dtype="float64")
        constant = pt.gammaln((df + size) / 2) - pt.gammaln(df / 2) - size * pt.log(df * np.pi) / 2
        return constant - (df + size) / 2 * pt.log1p(distances / df)

    def standard_draws(self, params: Params, count: int, rng: np.random.Generator) -> Array:
        """Draw (row, feature) values with centre zero and the identity as scale."""
        draws, df = rng.normal(size=(count, self.width)), params.get("tail_df", self.tail_df)
        return draws if math.isinf(df) else draws / np.sqrt(rng.chisquare(df, (count, 1)) / df)
