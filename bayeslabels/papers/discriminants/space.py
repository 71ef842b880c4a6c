"""Discriminant vectors: the eigenvectors A of inv(within) @ between, with A' within A = I."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data.moments import Moments, Scaling
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError

RIDGE = 1e-3  # of each column's variance, so that columns which are nearly copies do no harm


@dataclass(frozen=True)
class Space:
    """A discriminant space for each draw. The first axis of every array runs over draws."""

    vectors: Array  # (draw, feature, axis)
    standardised: Array  # (draw, feature, axis)
    eigenvalues: Array  # (draw, axis)
    centre: Array  # (draw, feature)
    total: Array  # (feature, feature), the mean of within + between

    def project(self, values: Array) -> Array:
        """Project (feature, row) values, as (draw, axis, row). A gap takes its expected value."""
        centre, values = self.centre.mean(axis=0), values.copy()
        gaps = np.isnan(values)
        rows = np.flatnonzero(gaps.any(axis=0))
        scale = np.sqrt(np.diag(self.total))
        correlation = self.total / np.outer(scale, scale)
        masks, kinds = np.unique(gaps[:, rows].T, axis=0, return_inverse=True)
        for kind, mask in enumerate(masks):
            members = rows[kinds == kind]
            known = (values[np.ix_(~mask, members)] - centre[~mask, None]) / scale[~mask, None]
            slopes = np.linalg.solve(correlation[~mask][:, ~mask], correlation[~mask][:, mask])
            values[np.ix_(mask, members)] = centre[mask, None] + scale[mask, None] * (
                slopes.T @ known
            )
        vectors = self.vectors.swapaxes(1, 2)
        return vectors @ (values - centre[:, None]) - vectors @ (self.centre - centre)[..., None]


def pooled_covariance(params: Params, dims: tuple[str, ...]) -> Array:
    """Give one (draw, feature, feature) covariance: the classes' own, averaged by their shares."""
    covariance = params["covariance"]
    if "class" in dims:
        covariance = np.einsum("dj,dj...->d...", params["proportions"], covariance)
    if "other_feature" not in dims:
        covariance = covariance[..., None] * np.eye(covariance.shape[-1])
    return covariance


def discriminant_space(means: Array, within: Array, proportions: Array) -> Space:
    """Solve the eigenproblem of each draw, with signs that agree from draw to draw."""
    spread = np.sqrt(np.diagonal(within, axis1=1, axis2=2))
    centre = np.einsum("dj,djf->df", proportions, means)
    offsets = np.sqrt(proportions)[..., None] * (means - centre[:, None])
    inverse = np.linalg.inv(np.linalg.cholesky(within / (spread[:, :, None] * spread[:, None])))
    white = inverse @ (offsets / spread[:, None]).swapaxes(1, 2)
    axes, roots, _ = np.linalg.svd(white, full_matrices=False)
    rank = min(means.shape[2], means.shape[1] - 1)
    standardised = inverse.swapaxes(1, 2) @ axes[..., :rank]

    agreement = (axes[..., :rank] * axes[:1, :, :rank]).sum(axis=1, keepdims=True)
    standardised *= np.where(agreement < 0, -1, 1)
    typical = standardised.mean(axis=0)
    standardised *= np.sign(typical[np.abs(typical).argmax(axis=0), np.arange(rank)])
    total = (within + offsets.swapaxes(1, 2) @ offsets).mean(axis=0)
    return Space(
        standardised / spread[..., None], standardised, roots[:, :rank] ** 2, centre, total
    )


def space_of_rows(table: Table, responsibilities: Array) -> Space:
    """Give one space, from rows' (row, class) probabilities. A gap counts as its column's mean."""
    scaling = Scaling.of(table)
    values = np.nan_to_num(scaling.apply(table.values())).T
    members = (responsibilities + 1e-12) * (table.weights / table.total)[:, None]
    proportions = members.sum(axis=0)
    means = members.T @ values / proportions[:, None]
    within = (values.T * members.sum(axis=1)) @ values - (means.T * proportions) @ means
    within += (RIDGE + len(within) / table.total) * np.eye(len(within))
    within *= np.outer(scaling.scale, scaling.scale)
    means = scaling.centre + scaling.scale * means
    return discriminant_space(means[None], within[None], proportions[None])


def traditional_space(table: Table) -> Space:
    """Take the labels at their word. Divisors are n, so this is the fit's limit at epsilon = 0."""
    scaling = Scaling.of(table)
    moments, shares = Moments.of(table, scaling), table.class_totals / table.class_totals.sum()
    within = moments.within * np.outer(scaling.scale, scaling.scale)
    means = scaling.centre + scaling.scale * moments.means
    try:
        return discriminant_space(means[None], within[None], shares[None])
    except np.linalg.LinAlgError as error:
        raise InputError(
            "The labelled rows are too few for traditional discriminants. Use fewer features, or "
            "discriminants(traditional=False)."
        ) from error
