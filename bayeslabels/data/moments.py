"""Standard units for the numeric columns, their moments by label, and singular covariances."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.table import CHUNK, Table
from bayeslabels.errors import InputError, listing

SINGULAR = 1e-11
"""A column that keeps less than this share of its variance, given the others, adds nothing."""
NEAR_SINGULAR = 1e-3


@dataclass(frozen=True)
class Scaling:
    """Standard units: (value - centre) / scale."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, table: Table) -> Scaling:
        """Use each column's weighted mean and standard deviation."""
        centre, scale = np.empty((2, len(table.numbers)))
        even, gapped = np.ptp(table.weights) == 0, set(table.gapped)
        for place, (name, values) in enumerate(table.numbers.items()):
            weights = None if even else table.weights
            if name in gapped:
                seen = ~np.isnan(values)
                values, weights = values[seen], table.weights[seen]
            centre[place] = np.average(values, weights=weights)
            squares = 0.0
            for first in range(0, len(values), 4 * CHUNK):
                gaps = values[rows := slice(first, first + 4 * CHUNK)] - centre[place]
                squares += np.einsum("r,r", gaps, gaps if weights is None else gaps * weights[rows])
            scale[place] = np.sqrt(squares / (len(values) if weights is None else weights.sum()))
        return cls(centre, np.where(scale > 0, scale, 1.0))

    def apply(self, values: Array) -> Array:
        """Standardise (feature, row) values."""
        centred = values - self.centre[:, None]
        centred /= self.scale[:, None]
        return centred


@dataclass(frozen=True)
class Moments:
    """Class means and the pooled covariance of the labelled rows, in standard units.

    A missing cell counts as its class's mean, and the variances are scaled up to make good the
    loss. That is rough, but these only start a fit and set the scale of its priors.
    """

    means: Array
    within: Array

    @property
    def variances(self) -> Array:
        """The diagonal of `within`, which may be stored alone."""
        return self.within if self.within.ndim == 1 else np.diag(self.within)

    @classmethod
    def of(cls, table: Table, scaling: Scaling, diagonal: bool = False) -> Moments:
        """Take the given labels at their word."""
        classes, size = len(table.classes), len(table.numbers)
        if not table.gapped:
            return cls.of_complete_rows(table, scaling, diagonal)
        sums, seen = np.zeros((2, classes, size))
        for rows in table.chunks():
            values, labels = scaling.apply(table.values(rows)), table.labels[rows]
            members = (labels == np.arange(classes)[:, None]) * table.weights[rows]
            sums += members @ np.nan_to_num(values).T
            seen += members @ ~np.isnan(values).T
        means = sums / np.maximum(seen, 1e-300)
        scatter = np.zeros(size if diagonal else (size, size))
        for rows in table.chunks():
            labels = table.labels[rows]
            residuals = np.nan_to_num(scaling.apply(table.values(rows)) - means[labels].T)
            weighted = residuals * (table.weights[rows] * (labels >= 0))
            scatter += (weighted * residuals).sum(axis=1) if diagonal else weighted @ residuals.T
        counts = np.sqrt(np.maximum(seen.sum(axis=0), 1e-300))
        return cls(means, scatter / (counts**2 if diagonal else np.outer(counts, counts)))

    @classmethod
    def rough(cls, table: Table, scaling: Scaling, diagonal: bool) -> Moments:
        """Of very many rows take a subsample's, unless those are anywhere near singular."""
        if table.few is not None:
            moments = cls.of(table.few, scaling, diagonal)
            if not dependent_columns(moments.within * SINGULAR / NEAR_SINGULAR):
                return moments
        return cls.of(table, scaling, diagonal)

    @classmethod
    def of_complete_rows(cls, table: Table, scaling: Scaling, diagonal: bool) -> Moments:
        """Without gaps, one pass is enough."""
        totals, size = np.maximum(table.class_totals, 1e-300), len(table.numbers)
        sums, scatter = np.zeros((len(totals), size)), np.zeros(size if diagonal else (size, size))
        for rows in table.chunks():
            values, labels = scaling.apply(table.values(rows)), table.labels[rows]
            roots = np.sqrt(table.weights[rows]) * (labels >= 0)
            values *= roots
            sums += ((labels == np.arange(len(totals))[:, None]) * roots) @ values.T
            scatter += np.einsum("fr,fr->f", values, values) if diagonal else values @ values.T
        means = sums / totals[:, None]
        scatter -= (sums * means).sum(axis=0) if diagonal else sums.T @ means
        return cls(means, scatter / max(totals.sum(), 1e-300))


def dependent_columns(covariance: Array) -> dict[int, list[int]]:
    """Find each column that earlier ones determine, with those that do. Units are standard."""
    if covariance.ndim == 1:
        return {int(place): [] for place in np.flatnonzero(covariance <= SINGULAR)}
    remainder, sources = covariance.copy(), {}
    kept: list[int] = []
    for place in range(len(covariance)):
        if remainder[place, place] > SINGULAR:
            kept.append(place)
            tail = remainder[place + 1 :, place]
            remainder[place + 1 :, place + 1 :] -= np.outer(tail, tail / remainder[place, place])
        else:
            slopes = np.linalg.solve(covariance[np.ix_(kept, kept)], covariance[kept, place])
            sources[place] = [k for k, slope in zip(kept, slopes, strict=True) if abs(slope) > 1e-4]
    return sources


def redundant_features(table: Table, within: Array) -> dict[Hashable, str]:
    """Say which numeric columns make the covariance singular although rows are plenty."""
    names = list(table.numbers)
    labelled = np.count_nonzero((table.labels >= 0) & (table.weights > 0))
    if labelled - len(table.classes) < (len(names) if within.ndim == 2 else 0) + 2:
        return {}
    return {
        names[place]: f"a copy or linear combination of {listing(names[k] for k in sources)}"
        if sources
        else "constant within every class"
        for place, sources in dependent_columns(within).items()
    }


def refuse_singular(table: Table, within: Array) -> None:
    """Raise for the first redundant column."""
    for name, reason in redundant_features(table, within).items():
        raise InputError(
            f"The covariance is singular: column {name!r} is {reason}. "
            "Leave it out of the features."
        )
