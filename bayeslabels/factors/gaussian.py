"""Gaussian or Student classes with a full covariance, shared or one for each class.

    x | class j  ~  Normal(mean_j, covariance_j)   or   Student(tail_df, mean_j, covariance_j)

A missing cell is integrated out.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data import limits
from bayeslabels.data.table import Table
from bayeslabels.distributions import add_variable, is_distribution, support_ndim
from bayeslabels.errors import InputError
from bayeslabels.factors.normal import Normal
from bayeslabels.lazy import pm, pt


def check_size(features: int, covariances: int) -> None:
    """Refuse covariances too large to work with."""
    remedy = "Use covariance='diagonal' or density='logistic', or fewer features."
    what = f"entries in the covariance of {features:,} numeric features"
    limits.check_limit(covariances * features**2, limits.COVARIANCE_ENTRIES, what, remedy)


class Gaussian(Normal):
    """Classes with full covariances.

    `floor` is scatter, by feature and in standard units, that is added to every covariance's even
    without priors. It keeps a mixture component from collapsing onto tied values.
    """

    def __init__(
        self,
        *normal: Any,
        shared: bool,
        floor: Array | None = None,
        class_dim: str = "class",
        feature_dim: str = "feature",
    ) -> None:
        super().__init__(*normal)
        self.shared, self.class_dim = shared, class_dim
        check_size(self.width, 1 if shared else self.classes)
        self.floor = np.diag(np.zeros(self.width) if floor is None else floor)
        self.units = np.outer(self.scaling.scale, self.scaling.scale)
        if self.prior_scatter.ndim == 1:
            self.prior_scatter = np.diag(self.prior_scatter)
        matrix = (feature_dim, f"other_{feature_dim}")
        self.dims = {
            "means": (class_dim, feature_dim),
            "covariance": matrix if shared else (class_dim, *matrix),
        }
        self.coords = dict.fromkeys(matrix, self.names)

    def add_priors(self) -> Params:
        params, dims = self.add_means(), self.dims["covariance"]
        if is_distribution(self.priors.covariance):
            covariance = self.add_given_covariance(self.priors.covariance)
            precision = pt.linalg.inv(covariance / self.units)
        else:
            nu, scale = self.width + 1 + self.prior_rows, np.linalg.inv(self.prior_scatter)
            precision = pm.Wishart("standard_precision", nu=nu, V=scale, dims=dims)
            covariance = self.named("covariance", pt.linalg.inv(precision) * self.units)
        if self.floor.any():
            pm.Potential("no_collapse", -0.5 * (precision * self.floor).sum())
        return params | {"covariance": covariance}

    def add_given_covariance(self, prior: Any) -> Any:
        """Add the user's prior, which is of the matrix or of its packed Cholesky factor."""
        dims, lower = self.dims["covariance"], np.tril_indices(self.width)
        if support_ndim(prior) == 0:
            raise InputError(
                "The prior covariance must be of a matrix: pm.Wishart.dist(...), or "
                "pm.LKJCholeskyCov.dist(..., compute_corr=False). Or use covariance='diagonal'."
            )
        if support_ndim(prior) == 2:
            return add_variable("covariance", prior, dims)
        pm.modelcontext(None).add_coord("cholesky_entry", range(len(lower[0])))
        roots = [add_variable(name, prior, ("cholesky_entry",)) for name in self.cholesky_names()]
        root = pt.zeros((len(roots), self.width, self.width))[:, *lower].set(pt.stack(roots))
        root = root[0] if self.shared else root
        return pm.Deterministic("covariance", root @ root.mT, dims=dims)

    def log_terms(self, values: Any, params: Params) -> Any:
        white, log_roots, seen, _ = self.whitened(values, params)
        return (self.radial((white**2).sum(axis=-1), seen, params) - log_roots).T

    def whitened(self, values: Any, params: Params) -> tuple[Any, Any, Any, Callable[[Any], Any]]:
        """Give the (class, row, feature) white deviations and half the log determinants.

        Then come the cells that are seen, and the function that whitens other such arrays.
        """
        covariance = params["covariance"][None] if self.shared else params["covariance"]
        deviations, seen = self.deviations(values, params)
        if self.gaps:  # a missing cell becomes an independent one that sits on its mean
            masks, kind = distinct_rows(seen)
            kept = masks[:, :, None] & masks[:, None]
            roots = pt.linalg.cholesky(covariance[:, None] * kept + np.eye(self.width) * ~kept)
            inverses, log_roots = pt.linalg.inv(roots)[:, kind], log_determinant(roots)[:, kind]
        else:
            from pytensor.raise_op import Assert

            complete = Assert("The new rows have gaps. Call to_pymc() on a model of those rows.")
            deviations, roots = complete(deviations, seen.all()), pt.linalg.cholesky(covariance)
            inverses, log_roots = pt.linalg.inv(roots), log_determinant(roots)[:, None]

        def whiten(x: Any) -> Any:
            return (inverses * x[:, :, None]).sum(axis=-1) if self.gaps else x @ inverses.mT

        return whiten(deviations), log_roots, seen, whiten

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        draws = self.standard_draws(params, len(classes), rng)
        for j in range(self.classes):
            root = np.linalg.cholesky(params["covariance"][... if self.shared else j])
            draws[classes == j] = params["means"][j] + draws[classes == j] @ root.T
        return draws

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        within = 0.999 * self.moments.within + np.diag(1e-3 * self.moments.variances + 1e-9)
        covariance = within if self.shared else np.stack([within] * self.classes)
        return {"means": self.starting_means(rng), "covariance": covariance * self.units}

    def free_values(self, params: Params) -> Params:
        covariance = params["covariance"]
        values = {"standard_precision": np.linalg.inv(covariance / self.units)}
        if is_distribution(self.priors.covariance):
            packed = np.linalg.cholesky(covariance)[..., *np.tril_indices(self.width)]
            roots = [packed] if self.shared else packed.swapaxes(0, 1)
            values |= dict(zip(self.cholesky_names(), roots, strict=True))
        return super().free_values(params) | values

    def cholesky_names(self) -> list[str]:
        """Name a variable for each covariance's factor. PyMC's LKJ prior cannot be repeated."""
        return [f"cholesky_{j}" for j in range(1 if self.shared else self.classes)]


def distinct_rows(seen: Any) -> tuple[Any, Any]:
    """Give the distinct rows of a mask, and each row's place among them. Numba has no unique."""
    keys = seen @ np.sqrt(np.pi + np.arange(seen.type.shape[1]))
    order = pt.argsort(keys)
    first = pt.concatenate([[True], pt.neq(keys[order][1:], keys[order][:-1])])
    return seen[order[first]], pt.zeros_like(order)[order].set(first.astype("int64").cumsum() - 1)


def log_determinant(roots: Any) -> Any:
    """Give the log determinant of triangular matrices."""
    return pt.log(pt.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1)
