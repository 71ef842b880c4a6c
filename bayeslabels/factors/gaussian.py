"""Gaussian or Student classes with a full covariance, shared or one for each class.

    x | class j  ~  Normal(mean_j, covariance_j)   or   Student(tail_df, mean_j, covariance_j)

This module holds the covariance: its prior, which is inverse Wishart by default, and the whitening
of the rows by it. The means and the tails are in `normal.py`. A missing cell is integrated out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.data import limits
from bayeslabels.data.moments import Moments, Scaling
from bayeslabels.data.table import Table
from bayeslabels.distributions import add_variable, is_distribution, support_ndim
from bayeslabels.errors import InputError
from bayeslabels.factors.linear_algebra import distinct_rows, log_determinant, times
from bayeslabels.factors.normal import MIN_VARIANCE, Normal
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors

START_SHRINKAGE = 1e-3  # toward the diagonal, so that a starting covariance can be inverted


def check_size(features: int, covariances: int) -> None:
    """Refuse so many covariance matrices of so many features, if they are too large to fit."""
    remedy = "Use covariance='diagonal' or density='logistic', or fewer features."
    what = f"entries in the covariance of {features:,} numeric features"
    limits.check_limit(covariances * features**2, limits.COVARIANCE_ENTRIES, what, remedy)


class Gaussian(Normal):
    """Classes with full covariances.

    Parameters
    ----------
    names, scaling, moments, priors, student
        As for `Normal`.
    shared : bool
        Whether all classes have one covariance.
    floor : (feature,) array, optional
        Scatter in standard units, which is added to every covariance's even without priors. It
        keeps a mixture component from collapsing onto tied values.
    class_dim, feature_dim : str
        The names of the parameters' axes.

    Attributes
    ----------
    units : (feature, feature) array
        What a covariance in standard units is multiplied by to be in the user's.
    """

    def __init__(
        self,
        names: Sequence[Hashable],
        scaling: Scaling,
        moments: Moments,
        priors: Priors,
        student: bool,
        *,
        shared: bool,
        floor: Array | None = None,
        class_dim: str = "class",
        feature_dim: str = "feature",
    ) -> None:
        super().__init__(names, scaling, moments, priors, student)
        check_size(self.width, 1 if shared else self.classes)
        self.shared = shared
        self.class_dim = class_dim
        self.floor = np.diag(np.zeros(self.width) if floor is None else floor)
        self.units = np.outer(self.scaling.scale, self.scaling.scale)
        if self.prior_scatter.ndim == 1:
            self.prior_scatter = np.diag(self.prior_scatter)

        matrix_dims = (feature_dim, f"other_{feature_dim}")
        self.dims = {
            "means": (class_dim, feature_dim),
            "covariance": matrix_dims if shared else (class_dim, *matrix_dims),
        }
        self.coords = dict.fromkeys(matrix_dims, self.names)

    def parameters(self, features: pd.DataFrame) -> Params:
        params = self.add_means()

        if is_distribution(self.priors.covariance):
            covariance = self.add_given_covariance(self.priors.covariance)
            precision = pt.linalg.inv(covariance / self.units)
        else:
            precision = pm.Wishart(
                "standard_precision",
                nu=self.width + 1 + self.prior_rows,
                V=np.linalg.inv(self.prior_scatter),
                dims=self.dims["covariance"],
            )
            covariance = self.named("covariance", pt.linalg.inv(precision) * self.units)

        if self.floor.any():
            pm.Potential("no_collapse", -0.5 * (precision * self.floor).sum())
        return params | {"covariance": covariance}

    def dist(self, means: Any, covariance: Any, tail_df: Any = None) -> Any:
        if math.isinf(self.tail_df):
            return pm.MvNormal.dist(means, cov=covariance)
        tail_df = self.tail_df if tail_df is None else tail_df
        return pm.MvStudentT.dist(tail_df, mu=means, scale=covariance)

    def add_given_covariance(self, prior: Any) -> Any:
        """Add the user's prior, which is of the matrix or of its packed Cholesky factor."""
        dims = self.dims["covariance"]
        if support_ndim(prior) == 0:
            raise InputError(
                "The prior covariance must be of a matrix: pm.Wishart.dist(...), or "
                "pm.LKJCholeskyCov.dist(..., compute_corr=False). Or use covariance='diagonal'."
            )
        if support_ndim(prior) == 2:
            return add_variable("covariance", prior, dims)

        rows, columns = np.tril_indices(self.width)
        pm.modelcontext(None).add_coord("cholesky_entry", range(len(rows)))
        packed = [add_variable(name, prior, ("cholesky_entry",)) for name in self.cholesky_names()]

        cholesky = pt.zeros((len(packed), self.width, self.width))
        cholesky = cholesky[:, rows, columns].set(pt.stack(packed))
        if self.shared:
            cholesky = cholesky[0]
        return pm.Deterministic("covariance", cholesky @ cholesky.mT, dims=dims)

    def cholesky_names(self) -> list[str]:
        """Name a variable for each covariance's factor. PyMC's LKJ prior cannot be repeated."""
        return [f"cholesky_{j}" for j in range(1 if self.shared else self.classes)]

    def log_terms(self, values: Any, params: Params) -> Any:
        white, half_log_determinants, observed, _ = self.whitened(values, params)
        distances = (white**2).sum(axis=-1)
        return (self.radial(distances, observed, params) - half_log_determinants).T

    def whitened(self, values: Any, params: Params) -> tuple[Any, Any, Any, Callable[[Any], Any]]:
        """Whiten the rows' deviations from each class's mean, by the covariance of their cells.

        Returns
        -------
        white : (class, row, feature) tensor
            The deviations, times a square root of the precision.
        half_log_determinants : tensor that broadcasts to (class, row)
        observed : boolean tensor that broadcasts to (row, feature)
            Which cells are not missing.
        whiten : function
            Whitens any other (class, row, feature) tensor in the same way.
        """
        if not self.gaps:
            return self.whitened_without_gaps(values, params)
        covariance = params["covariance"][None] if self.shared else params["covariance"]
        deviations, observed = self.deviations(values, params)

        # A missing cell becomes an independent one that sits on its mean.
        masks, mask_of_row = distinct_rows(observed)
        kept = masks[:, :, None] & masks[:, None]
        padded = covariance[:, None] * kept + np.eye(self.width) * ~kept
        cholesky = pt.linalg.cholesky(padded)
        inverses = pt.linalg.inv(cholesky)[:, mask_of_row]

        def whiten(vectors: Any) -> Any:
            return (inverses * vectors[:, :, None]).sum(axis=-1)

        return whiten(deviations), log_determinant(cholesky)[:, mask_of_row], observed, whiten

    def whitened_without_gaps(
        self, values: Any, params: Params
    ) -> tuple[Any, Any, Any, Callable[[Any], Any]]:
        """Do `whitened` for complete rows, by the Cholesky factor of the standard precision.

        Under the default prior that factor is what PyMC samples. PyTensor sees this, and drops the
        inverses and the factorisation, which are slow to compile.
        """
        from pytensor.raise_op import Assert

        complete = Assert("The new rows have gaps. Call to_pymc() on a model of those rows.")
        values = complete(values, ~pt.isnan(values).any())

        scale = self.scaling.scale
        root = pt.linalg.cholesky(pt.linalg.inv(params["covariance"] / self.units))
        half_log_determinants = -log_determinant(root / scale)[..., None]

        def whiten(vectors: Any) -> Any:
            return times(vectors / scale, root, self.width)

        # One covariance whitens the rows only once, and not once for each class.
        centre = self.scaling.centre
        means = params["means"] - centre
        white_means = whiten(means)[:, None] if self.shared else whiten(means[:, None])
        white = whiten(values - centre) - white_means
        return white, half_log_determinants, pt.ones((1, self.width), bool), whiten

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        draws = self.standard_draws(params, len(classes), rng)
        for j in range(self.classes):
            covariance = params["covariance"] if self.shared else params["covariance"][j]
            cholesky = np.linalg.cholesky(covariance)
            in_class = classes == j
            draws[in_class] = params["means"][j] + draws[in_class] @ cholesky.T
        return draws

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        ridge = np.diag(START_SHRINKAGE * self.moments.variances + MIN_VARIANCE)
        within = (1 - START_SHRINKAGE) * self.moments.within + ridge
        covariance = within if self.shared else np.stack([within] * self.classes)
        return {"means": self.starting_means(rng), "covariance": covariance * self.units}

    def free_values(self, params: Params) -> Params:
        covariance = params["covariance"]
        values = {"standard_precision": np.linalg.inv(covariance / self.units)}

        if is_distribution(self.priors.covariance):
            rows, columns = np.tril_indices(self.width)
            packed = np.linalg.cholesky(covariance)[..., rows, columns]
            by_covariance = [packed] if self.shared else packed.swapaxes(0, 1)
            values |= dict(zip(self.cholesky_names(), by_covariance, strict=True))
        return super().free_values(params) | values
