"""Fisher's discriminant space: the directions along which the classes lie furthest apart.

With `within` the covariance inside the classes, and `between` that of their means, the discriminant
vectors are the eigenvectors A of inv(within) @ between, scaled so that A' within A = I.

They can be found from a model's parameters (`discriminant_space`), from the rows as a result
classifies them (`space_of_rows`), or from the labels as they were given (`traditional_space`).
"""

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
    """A discriminant space for each draw of the parameters.

    Attributes
    ----------
    vectors : (draw, feature, axis) array
        The coefficients of the features, in the user's units.
    standardised : (draw, feature, axis) array
        The same, for features whose standard deviation within the classes is 1.
    eigenvalues : (draw, axis) array
        The variance between the classes along each axis, over that within them.
    centre : (draw, feature) array
        The overall mean, which is the origin of the space.
    total : (feature, feature) array
        The mean over the draws of within + between.
    """

    vectors: Array
    standardised: Array
    eigenvalues: Array
    centre: Array
    total: Array

    def project(self, values: Array) -> Array:
        """Project (feature, row) values, as (draw, axis, row). A gap takes its expected value."""
        mean_centre = self.centre.mean(axis=0)
        deviations = fill_gaps(values, mean_centre, self.total) - mean_centre[:, None]

        # Each draw's centre is taken off after projecting, so the rows are not copied for each.
        vectors = self.vectors.swapaxes(1, 2)
        return vectors @ deviations - vectors @ (self.centre - mean_centre)[..., None]


def fill_gaps(values: Array, mean: Array, covariance: Array) -> Array:
    """Return (feature, row) values with each gap filled by regression on the rest of its row."""
    filled = values.copy()
    is_gap = np.isnan(values)
    incomplete_rows = np.flatnonzero(is_gap.any(axis=0))
    gap_patterns, pattern_of_row = np.unique(
        is_gap[:, incomplete_rows].T, axis=0, return_inverse=True
    )

    sd = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sd, sd)
    for index, missing in enumerate(gap_patterns):
        present = ~missing
        rows = incomplete_rows[pattern_of_row == index]
        scores = (values[np.ix_(present, rows)] - mean[present, None]) / sd[present, None]
        slopes = np.linalg.solve(correlation[present][:, present], correlation[present][:, missing])
        predicted_scores = slopes.T @ scores
        filled[np.ix_(missing, rows)] = mean[missing, None] + sd[missing, None] * predicted_scores
    return filled


def pooled_covariance(params: Params, dims: tuple[str, ...]) -> Array:
    """Return one full (draw, feature, feature) covariance, whatever form the model's has.

    `dims` are those of `params["covariance"]`. The classes' own are averaged by their proportions.
    """
    covariance = params["covariance"]
    if "class" in dims:
        covariance = np.einsum("dj,dj...->d...", params["proportions"], covariance)
    if "other_feature" not in dims:  # only the variances are held
        covariance = covariance[..., None] * np.eye(covariance.shape[-1])
    return covariance


def discriminant_space(means: Array, within: Array, proportions: Array) -> Space:
    """Solve the eigenproblem of each draw, with signs that agree from draw to draw.

    `means` are (draw, class, feature), `within` is (draw, feature, feature), and `proportions` are
    (draw, class).
    """
    _, n_classes, n_features = means.shape
    n_axes = min(n_features, n_classes - 1)

    centre = np.einsum("dj,djf->df", proportions, means)
    offsets = np.sqrt(proportions)[..., None] * (means - centre[:, None])
    between = offsets.swapaxes(1, 2) @ offsets

    # Once `within` is whitened, the eigenvectors are the singular vectors of the means' offsets.
    sd = np.sqrt(np.diagonal(within, axis1=1, axis2=2))
    correlation = within / (sd[:, :, None] * sd[:, None])
    whitener = np.linalg.inv(np.linalg.cholesky(correlation))
    whitened_offsets = whitener @ (offsets / sd[:, None]).swapaxes(1, 2)
    axes, singular_values, _ = np.linalg.svd(whitened_offsets, full_matrices=False)
    axes = axes[..., :n_axes]
    standardised = whitener.swapaxes(1, 2) @ axes

    # An eigenvector's sign is arbitrary. Each draw's is made to agree with the first draw's, and
    # then all are turned so that the largest mean coefficient is positive.
    cosines = (axes * axes[:1]).sum(axis=1, keepdims=True)
    standardised *= np.where(cosines < 0, -1, 1)
    mean_vectors = standardised.mean(axis=0)
    largest = np.abs(mean_vectors).argmax(axis=0)
    standardised *= np.sign(mean_vectors[largest, np.arange(n_axes)])

    return Space(
        vectors=standardised / sd[..., None],
        standardised=standardised,
        eigenvalues=singular_values[:, :n_axes] ** 2,
        centre=centre,
        total=(within + between).mean(axis=0),
    )


def space_of_rows(table: Table, responsibilities: Array) -> Space:
    """Return one space, from (row, class) probabilities. A gap counts as its column's mean."""
    scaling = Scaling.of(table)
    values = np.nan_to_num(scaling.apply(table.values())).T
    n_features = values.shape[1]

    # No class may be quite empty, or it would have no mean.
    memberships = (responsibilities + 1e-12) * (table.weights / table.total)[:, None]
    proportions = memberships.sum(axis=0)
    means = memberships.T @ values / proportions[:, None]

    second_moments = (values.T * memberships.sum(axis=1)) @ values
    within = second_moments - (means.T * proportions) @ means
    within += (RIDGE + n_features / table.total) * np.eye(n_features)  # more, if rows are few
    return space_in_user_units(scaling, means, within, proportions)


def traditional_space(table: Table) -> Space:
    """Return the one space that takes every label to be right.

    Variances are divided by n, so this is the limit of the fitted space as the error rate nears 0.
    """
    scaling = Scaling.of(table)
    moments = Moments.of(table, scaling)
    proportions = table.class_totals / table.class_totals.sum()

    try:
        return space_in_user_units(scaling, moments.means, moments.within, proportions)
    except np.linalg.LinAlgError as error:
        raise InputError(
            "The labelled rows are too few for traditional discriminants. Use fewer features, or "
            "discriminants(traditional=False)."
        ) from error


def space_in_user_units(scaling: Scaling, means: Array, within: Array, proportions: Array) -> Space:
    """Return a space with a single draw, from the moments of features that have been scaled."""
    means = scaling.centre + scaling.scale * means
    within = within * np.outer(scaling.scale, scaling.scale)
    return discriminant_space(means[None], within[None], proportions[None])
