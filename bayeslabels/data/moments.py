"""Means and covariances of a table's numeric features.

Models compute in standard units, which `Scaling` defines. `Moments` are the class means and the
pooled covariance under the given labels: they start a fit, and set the scale of its priors. The
functions at the end find the columns that make that covariance singular.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.table import CHUNK_ROWS, Table
from bayeslabels.errors import InputError, listing

SINGULAR = 1e-11  # a column with less variance left, given the others, holds only rounding error
NEAR_SINGULAR = 1e-3  # with less left in a subsample, only all the rows can tell if it is singular
MIN_SLOPE = 1e-4  # in standard units; a smaller one does not name a column as another's source
COLUMN_CHUNK_ROWS = 4 * CHUNK_ROWS  # a pass over a single column can afford longer chunks
TINY = 1e-300  # stands in for a total weight of zero, so that an empty class has mean 0, not NaN


@dataclass(frozen=True)
class Scaling:
    """Standard units for the numeric features: (value - centre) / scale."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, table: Table) -> Scaling:
        """Use each column's weighted mean and standard deviation. A constant gets a scale of 1."""
        weights = None if np.ptp(table.weights) == 0 else table.weights  # None is quicker
        gapped = set(table.gapped)

        centre = np.empty(len(table.numbers))
        scale = np.empty(len(table.numbers))
        for index, (name, values) in enumerate(table.numbers.items()):
            if name in gapped:
                observed = ~np.isnan(values)
                centre[index], scale[index] = mean_and_sd(values[observed], table.weights[observed])
            else:
                centre[index], scale[index] = mean_and_sd(values, weights)
        return cls(centre, np.where(scale > 0, scale, 1.0))

    def apply(self, values: Array) -> Array:
        """Return a (feature, row) matrix in standard units."""
        standard = values - self.centre[:, None]
        standard /= self.scale[:, None]
        return standard


def mean_and_sd(values: Array, weights: Array | None) -> tuple[float, float]:
    """Return the mean and the standard deviation of a column without gaps."""
    mean = np.average(values, weights=weights)

    sum_of_squares = 0.0
    for start in range(0, len(values), COLUMN_CHUNK_ROWS):
        rows = slice(start, start + COLUMN_CHUNK_ROWS)
        deviations = values[rows] - mean
        weighted = deviations if weights is None else deviations * weights[rows]
        sum_of_squares += np.einsum("r,r", deviations, weighted)

    total = len(values) if weights is None else weights.sum()
    return mean, np.sqrt(sum_of_squares / total)


@dataclass(frozen=True)
class Moments:
    """Class means and the pooled covariance of the labelled rows, in standard units.

    A missing cell counts as its class's mean, and the variances are scaled up to make good the
    loss. That is rough, but these only start a fit and set the scale of its priors.

    Attributes
    ----------
    means : (class, feature) array
        The mean of the rows with each label.
    within : (feature, feature) or (feature,) array
        The covariance within labels, or its diagonal alone.
    """

    means: Array
    within: Array

    @property
    def variances(self) -> Array:
        """Each feature's variance within labels."""
        return self.within if self.within.ndim == 1 else np.diag(self.within)

    @classmethod
    def of(cls, table: Table, scaling: Scaling, diagonal: bool = False) -> Moments:
        """Compute the moments as if every given label were right. `diagonal` skips covariances."""
        if table.gapped:
            return cls.of_rows_with_gaps(table, scaling, diagonal)
        return cls.of_complete_rows(table, scaling, diagonal)

    @classmethod
    def rough(cls, table: Table, scaling: Scaling, diagonal: bool) -> Moments:
        """Like `of`, but on a subsample of a very large table, unless that is near singular."""
        if table.rough_sample is not None:
            moments = cls.of(table.rough_sample, scaling, diagonal)
            shrunk = moments.within * SINGULAR / NEAR_SINGULAR  # so near singular becomes singular
            if not dependent_columns(shrunk):
                return moments
        return cls.of(table, scaling, diagonal)

    @classmethod
    def of_complete_rows(cls, table: Table, scaling: Scaling, diagonal: bool) -> Moments:
        """Compute the moments in one pass, as the total scatter less that between the classes."""
        totals = np.maximum(table.class_totals, TINY)
        n_features = len(table.numbers)
        classes = np.arange(len(totals))[:, None]

        sums = np.zeros((len(totals), n_features))
        scatter = np.zeros(n_features if diagonal else (n_features, n_features))
        for rows in table.chunks():
            labels = table.labels[rows]
            root_weights = np.where(labels >= 0, np.sqrt(table.weights[rows]), 0.0)
            values = scaling.apply(table.values(rows))
            values *= root_weights
            membership = (labels == classes) * root_weights
            sums += membership @ values.T
            scatter += np.einsum("fr,fr->f", values, values) if diagonal else values @ values.T

        means = sums / totals[:, None]
        between = (sums * means).sum(axis=0) if diagonal else sums.T @ means
        return cls(means, (scatter - between) / max(totals.sum(), TINY))

    @classmethod
    def of_rows_with_gaps(cls, table: Table, scaling: Scaling, diagonal: bool) -> Moments:
        """Compute the means from the observed cells, and then the scatter around them."""
        n_classes = len(table.classes)
        n_features = len(table.numbers)
        classes = np.arange(n_classes)[:, None]

        sums = np.zeros((n_classes, n_features))
        observed = np.zeros((n_classes, n_features))
        for rows in table.chunks():
            values = scaling.apply(table.values(rows))
            membership = (table.labels[rows] == classes) * table.weights[rows]
            sums += membership @ np.nan_to_num(values).T
            observed += membership @ ~np.isnan(values).T
        means = sums / np.maximum(observed, TINY)

        scatter = np.zeros(n_features if diagonal else (n_features, n_features))
        for rows in table.chunks():
            labels = table.labels[rows]
            residuals = np.nan_to_num(scaling.apply(table.values(rows)) - means[labels].T)
            weighted = residuals * np.where(labels >= 0, table.weights[rows], 0.0)
            scatter += (weighted * residuals).sum(axis=1) if diagonal else weighted @ residuals.T

        root_counts = np.sqrt(np.maximum(observed.sum(axis=0), TINY))
        counts = root_counts**2 if diagonal else np.outer(root_counts, root_counts)
        return cls(means, scatter / counts)


def dependent_columns(covariance: Array) -> dict[int, list[int]]:
    """Map each column that earlier ones determine to the indices of those that do.

    The covariance is in standard units, and may be its diagonal alone. A constant column maps to
    an empty list. The method is Gaussian elimination, which leaves on the diagonal each column's
    variance given the earlier ones.
    """
    if covariance.ndim == 1:
        return {int(column): [] for column in np.flatnonzero(covariance <= SINGULAR)}

    residual = covariance.copy()
    independent: list[int] = []
    sources = {}
    for column in range(len(covariance)):
        variance = residual[column, column]
        if variance > SINGULAR:
            independent.append(column)
            later = slice(column + 1, None)
            covariances = residual[later, column]
            residual[later, later] -= np.outer(covariances, covariances / variance)
        else:
            among_independent = covariance[np.ix_(independent, independent)]
            slopes = np.linalg.solve(among_independent, covariance[independent, column])
            sources[column] = [
                source
                for source, slope in zip(independent, slopes, strict=True)
                if abs(slope) > MIN_SLOPE
            ]
    return sources


def redundant_features(table: Table, within: Array) -> dict[Hashable, str]:
    """Map each numeric feature that makes the covariance `within` singular to the reason.

    With too few rows any covariance is singular, and then no feature is blamed.
    """
    names = list(table.numbers)
    labelled_rows = np.count_nonzero((table.labels >= 0) & (table.weights > 0))
    degrees_of_freedom = labelled_rows - len(table.classes)
    needed = len(names) + 2 if within.ndim == 2 else 2
    if degrees_of_freedom < needed:
        return {}

    reasons = {}
    for column, sources in dependent_columns(within).items():
        if sources:
            source_names = listing(names[source] for source in sources)
            reasons[names[column]] = f"a copy or linear combination of {source_names}"
        else:
            reasons[names[column]] = "constant within every class"
    return reasons


def refuse_singular(table: Table, within: Array) -> None:
    """Refuse a table with a redundant numeric feature, and name the first."""
    reasons = redundant_features(table, within)
    if reasons:
        name, reason = next(iter(reasons.items()))
        raise InputError(
            f"The covariance is singular: column {name!r} is {reason}. "
            "Leave it out of the features."
        )
