"""What the Gaussian and Student densities share: the means, the tails and the default priors.

The covariance is left to the subclasses, in `gaussian.py`, `diagonal.py` and `skew_t.py`. Users
give priors and read parameters in their own units. The PyMC variables are in *standard units*, in
which each feature is centred and divided by its scale, so that one default suits every table.
"""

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
from bayeslabels.factors.base import DensityFactor
from bayeslabels.factors.density import Density
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import (
    Priors,
    by_name,
    distributions,
    number,
    numeric,
    without_distributions,
)

MEAN_SCALE = 2.5  # a mean's prior standard deviation in standard units, which covers the rows
MIN_VARIANCE = 1e-9  # in standard units, for a feature that is constant within the classes


def complete_priors(
    priors: Priors, names: Sequence[Hashable], scaling: Scaling, covariance: Array, rows: float
) -> Priors:
    """Check the priors of the means and the covariance, and fill in what the user left open.

    Parameters
    ----------
    priors : Priors
    names : sequence
        The features.
    scaling : Scaling
        Their centres and scales.
    covariance : (feature,) or (feature, feature) array
        The default prior covariance, in standard units.
    rows : float
        How many rows that covariance counts for, by default.
    """
    given_covariance = number(priors, "covariance")
    mean = by_name(number(priors, "mean"), names, scaling.centre, "The prior mean")
    default_scale = MEAN_SCALE * scaling.scale
    mean_scale = by_name(number(priors, "mean_scale"), names, default_scale, "The prior mean_scale")
    covariance = read_covariance(given_covariance, names, scaling.scale, covariance)

    if not is_positive_definite(covariance, scaling.scale) or not (mean_scale > 0).all():
        raise InputError(
            "The priors mean_scale and covariance must be positive, and a covariance matrix "
            f"symmetric and positive definite with {len(names)} rows."
        )

    filled = {
        "mean": mean.tolist(),
        "mean_scale": mean_scale.tolist(),
        "covariance": covariance.tolist(),
    }
    covariance_rows = priors.covariance_rows or max(1, math.ceil(rows))
    return replace(priors, covariance_rows=covariance_rows, **(filled | distributions(priors)))


def read_covariance(given: Any, names: Sequence[Hashable], scale: Array, default: Array) -> Array:
    """Return the prior covariance in the user's units, as a matrix or as variances.

    `default` is in standard units, and stands for whatever is not `given`.
    """
    if isinstance(given, pd.DataFrame):
        given = given.reindex(index=names, columns=names)
    if given is None and default.ndim == 2:
        given = default * np.outer(scale, scale)
    if np.ndim(given) == 2:
        return numeric(given, "The prior covariance")

    variances = default if default.ndim == 1 else np.diag(default)
    return by_name(given, names, variances * scale**2, "The prior covariance")


def is_positive_definite(covariance: Array, scale: Array) -> bool:
    """Tell whether a matrix, or a vector of variances, is a covariance of features so scaled."""
    if covariance.ndim < 2:
        return bool((covariance > 0).all())
    if covariance.shape != (len(scale), len(scale)) or not np.allclose(covariance, covariance.T):
        return False
    return bool(np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] > 0)


class Normal(Density, DensityFactor):
    """A density with a mean for each class, Gaussian or with Student's tails.

    A subclass states its model as a user's `Density` does, in `parameters` and `dist`. The rest is
    for speed: its own `log_terms` and `draw` spare PyMC's work, and its kernel spares PyMC itself.
    The priors were scaled to the table when it was made, so `parameters` needs no features.

    Parameters
    ----------
    names : sequence
        The numeric features.
    scaling : Scaling
        Their centres and scales, which define the standard units.
    moments : Moments
        Their means by label and their spread within labels, in standard units.
    priors : Priors
    student : bool
        Whether the tails are Student's.

    Attributes
    ----------
    width : int
        The number of features.
    tail_df : float
        The degrees of freedom, which are infinite for a Gaussian.
    unknown_tails : bool
        Whether the user gave a distribution for them.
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
        self.names = list(names)
        self.scaling = scaling
        self.moments = moments
        self.priors = priors
        self.classes, self.width = moments.means.shape
        self.tail_df = float(number(priors, "tail_df")) if student else math.inf
        self.unknown_tails = student and is_distribution(priors.tail_df)

        variances = moments.variances + MIN_VARIANCE
        filled = complete_priors(without_distributions(priors), names, scaling, variances, rows=1)
        scale = scaling.scale
        self.prior_mean = (np.array(filled.mean) - scaling.centre) / scale
        self.prior_scale = np.array(filled.mean_scale) / scale

        covariance = np.array(filled.covariance)
        units = np.outer(scale, scale) if covariance.ndim == 2 else scale**2
        self.prior_rows = int(filled.covariance_rows or 1)
        self.prior_scatter = self.prior_rows * (covariance / units)

    def on(self, table: Table) -> Self:
        density = copy.copy(self)
        density.gaps = any(np.isnan(column).any() for column in table.numbers.values())
        return density

    def add_priors(self) -> Params:
        return dict(self.parameters(pd.DataFrame(columns=self.names)))

    def add_means(self) -> Params:
        """Add the means to the open model, and the degrees of freedom if they are unknown."""
        from bayeslabels.factors.starts import Narrow

        dims = self.dims["means"]
        scale = self.scaling.scale
        params = {}
        if self.unknown_tails:
            params["tail_df"] = hyperparameter("tail_df", self.priors.tail_df)

        if is_distribution(self.priors.mean):
            params["means"] = add_variable("means", self.priors.mean, dims, Narrow(scale))
            return params

        sd = hyperparameter("mean_scale", self.priors.mean_scale) / scale
        standard = pm.Normal(
            "standard_means", self.prior_mean, sd, dims=dims, default_transform=Narrow(1.0)
        )
        params["means"] = self.named("means", self.scaling.centre + scale * standard)
        return params

    def named(self, name: str, variable: Any) -> Any:
        """Record a parameter in the open model under its name, and return it.

        A density that covers only some of the features records nothing. `totals.py` extends its
        parameters to the rest, and records those.
        """
        if "feature" not in self.coords:
            return variable
        return pm.Deterministic(name, variable, dims=self.dims[name])

    def free_values(self, params: Params) -> Params:
        return {"standard_means": (params["means"] - self.scaling.centre) / self.scaling.scale}

    def starting_means(self, rng: np.random.Generator | None) -> Array:
        """Return the means by label. An `rng` moves each by about one standard deviation in all."""
        standard = self.moments.means
        if rng is not None:
            sd = np.sqrt(self.moments.variances / self.width)
            standard = standard + sd * rng.normal(size=standard.shape)
        return self.scaling.centre + self.scaling.scale * standard

    def deviations(self, values: Any, params: Params) -> tuple[Any, Any]:
        """Return the (class, row, feature) deviations from the means, which are zero in the gaps.

        With them comes the (row, feature) mask of the cells that are observed.
        """
        observed = ~pt.isnan(values)
        filled = pt.where(observed, values, 0)
        return (filled - params["means"][:, None]) * observed, observed

    def radial(self, distances: Any, seen: Any, params: Params) -> Any:
        """Return the log density, but for the log determinant, from squared Mahalanobis distances.

        `distances` are (class, row), and `seen` is the (row, feature) mask of observed cells.
        """
        n_cells = seen.sum(axis=1)
        if math.isinf(self.tail_df):
            return -(n_cells * np.log(2 * np.pi) + distances) / 2

        df = pt.as_tensor(params.get("tail_df", self.tail_df), dtype="float64")
        log_gamma_ratio = pt.gammaln((df + n_cells) / 2) - pt.gammaln(df / 2)
        constant = log_gamma_ratio - n_cells * pt.log(df * np.pi) / 2
        return constant - (df + n_cells) / 2 * pt.log1p(distances / df)

    def standard_draws(self, params: Params, count: int, rng: np.random.Generator) -> Array:
        """Draw (row, feature) values with centre zero and the identity as scale."""
        draws = rng.normal(size=(count, self.width))
        df = params.get("tail_df", self.tail_df)
        if math.isinf(df):
            return draws
        return draws / np.sqrt(rng.chisquare(df, (count, 1)) / df)
