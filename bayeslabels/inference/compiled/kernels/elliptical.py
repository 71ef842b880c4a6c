"""The Gaussian and Student kernel, with one covariance or one per class.

The parameters are the class means, then for each covariance the rows of the upper triangular U,
where precision = U'U and the diagonal is stored as its log. The sums are, with u a row's Student
weight (one for a Gaussian): for each class [rows, sum u, sum u x], then for each covariance the
matrix sum u x x'. Each of its entries off the diagonal is split in any way over its two places.

`sweep.Density` describes the methods, and `kernels.gaps` the treatment of missing cells.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import allocating, inner
from bayeslabels.inference.compiled.kernels.gaps import (
    Gaps,
    add_by_feature,
    add_cross,
    add_pairs,
    complete,
    condition,
    find_gaps,
    make_gaps,
)
from bayeslabels.inference.compiled.kernels.vector import (
    add_combination,
    add_projection,
    add_scaled,
    dot,
    fill,
    log_in_place,
    multiply,
    total,
)


class EllipticalState(NamedTuple):
    """What one value of the parameters implies, and scratch space for one tile."""

    means: Array  # (class, feature)
    roots: Array  # (covariance, feature, feature), U
    precisions: Array  # (covariance, feature, feature)
    log_roots: Array  # (covariance,), log det U
    white_means: Array  # (class, feature), U mean
    slopes: Array  # (class, feature), precision @ mean
    tail_weights: Array  # (class, row)
    white: Array  # (feature, row)
    lines: Array  # (3, row)
    gaps: Gaps


class EllipticalKernel(NamedTuple):
    """The fixed part of the density, with its prior in standard units."""

    covariances: int
    tail_df: float  # infinite for a Gaussian
    constants: Array  # (feature + 1,), the log normaliser by number of observed cells
    linear: int  # 1 to take the quadratic term from `scatter`
    scatter: Array  # (feature, feature), sum x x' with zeros in the gaps
    gaps_kept: int  # 1 if no other tile or covariance comes between `score` and `accumulate`
    gap_capacity: tuple[int, int]  # the most slots, and entries of their covariance, in one tile
    prior_mean: Array  # (feature,)
    prior_precision: Array  # (feature,), of the means
    prior_scatter: Array  # (feature, feature)
    prior_powers: Array  # (feature,), the exponent of each diagonal entry of U

    def prepare(self, theta: Array, classes: int, width: int) -> EllipticalState:
        """Unfold the parameters."""
        size = len(self.prior_mean)
        means = theta[: classes * size].reshape((classes, size))
        roots, log_roots = unfold_roots(theta[classes * size :], self.covariances, size)

        precisions = np.zeros((self.covariances, size, size))
        for c in range(self.covariances):
            for a in range(size):
                for b in range(a, size):
                    add_scaled(precisions[c, b], roots[c, a, b], roots[c, a])

        white_means = np.zeros((classes, size))
        slopes = np.zeros((classes, size))
        for j in range(classes):
            add_projection(white_means[j], roots[j % self.covariances], means[j])
            add_combination(slopes[j], white_means[j], roots[j % self.covariances])

        slots, entries = self.gap_capacity
        return EllipticalState(
            means,
            roots,
            precisions,
            log_roots,
            white_means,
            slopes,
            np.empty((classes, width)),  # tail_weights
            np.empty((size, width)),  # white
            np.empty((3, width)),  # lines
            make_gaps(slots, entries, classes, size, width),
        )

    def score(self, state: EllipticalState, x: Array, gaps: Array, scores: Array) -> None:
        """Add each class's log density for one tile."""
        size = len(x)
        distances = state.lines[0]
        observed = state.lines[1]
        cells = state.gaps.zeroed if gaps[0] else x

        for j in range(len(scores)):
            fill_gaps(state, x, gaps, j)
            row = scores[j]
            constant = state.log_roots[j % self.covariances] + self.constants[size]

            for i in range(gaps[0]):
                row[i] += self.constants[size - state.gaps.n_missing[i]] - self.constants[size]
            add_scaled(row[: gaps[0]], 0.5, state.gaps.log_det)

            if self.linear:
                constant -= 0.5 * dot(state.white_means[j], state.white_means[j])
                add_combination(row, state.slopes[j], cells)
                add_scaled(row[: gaps[0]], 0.5, state.gaps.reductions)
            else:
                measure_distances(state, cells, gaps, j, distances, observed)
                add_radial(self.tail_df, distances, observed, state.tail_weights[j], row)

            for i in range(len(row)):
                row[i] += constant

    def accumulate(
        self, state: EllipticalState, x: Array, gaps: Array, responsibilities: Array, sums: Array
    ) -> None:
        """Add one tile's weighted moments."""
        classes, size = state.means.shape
        missing = state.gaps
        pooled = state.lines[0]
        product = state.lines[1]
        cells = missing.zeroed if gaps[0] else x
        imputed = missing.scratch[0]
        pooled_imputed = missing.scratch[1]

        for j in range(classes):
            c = j % self.covariances
            weights = responsibilities[j]
            moments = sums[j * (size + 2) : (j + 1) * (size + 2)]
            scatter = sums[classes * (size + 2) + c * size * size :]

            rows = total(weights)
            moments[0] += rows
            if self.tail_df < np.inf:
                multiply(state.lines[2], weights, state.tail_weights[j])
                weights = state.lines[2]
                rows = total(weights)
            moments[1] += rows

            if not self.gaps_kept:
                fill_gaps(state, x, gaps, j)
            if not self.linear:
                if c == j:
                    fill(pooled, 0.0)
                add_scaled(pooled, 1.0, weights)

            add_projection(moments[2:], cells, weights)
            if gaps[0]:
                for a in range(len(imputed)):
                    multiply(imputed[a, : gaps[a]], missing.imputed[j, a], weights)
                    if c == j:
                        fill(pooled_imputed[a, : gaps[a]], 0.0)
                    add_scaled(pooled_imputed[a, : gaps[a]], 1.0, imputed[a])
                add_by_feature(moments[2:], missing, imputed)
                add_pairs(scatter, missing, imputed, missing.imputed[j], responsibilities[j])

            if j + self.covariances >= classes:  # the last class with this covariance
                if gaps[0]:
                    add_cross(scatter, missing, pooled_imputed)
                if not self.linear:
                    add_scatter(scatter, cells, pooled, product)

    def closed_form_term(self, state: EllipticalState, sums: Array) -> float:
        """Add the quadratic term that linear scores leave out: -tr(precision scatter) / 2."""
        classes, size = state.means.shape
        value = 0.0
        features = size if self.linear else 0
        for a in range(features):
            first = classes * (size + 2) + a * size
            add_scaled(sums[first : first + a + 1], 1.0, self.scatter[a])
            value -= 0.5 * dot(state.precisions[0, a], self.scatter[a])
        return value

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient from the expected moments, and return the log prior."""
        size = len(self.prior_mean)
        classes = (len(sums) - self.covariances * size * size) // (size + 2)
        roots, _ = unfold_roots(theta[classes * size :], self.covariances, size)
        scatter = np.empty((size, size))
        pull = np.empty(size)
        line = np.empty(size)
        log_prior = 0.0
        offset = classes * size

        for c in range(self.covariances):
            root = roots[c]
            rows = 0.0
            raw = sums[classes * (size + 2) + c * size * size :]
            for a in range(size):
                for b in range(size):
                    mirrored = raw[b * size + a] if a != b else 0.0
                    scatter[a, b] = raw[a * size + b] + mirrored + self.prior_scatter[a, b]

            # The gradient in each mean. `scatter` becomes the scatter about the means.
            for j in range(c, classes, self.covariances):
                moments = sums[j * (size + 2) :]
                mean = theta[j * size : (j + 1) * size]
                slope = gradient[j * size : (j + 1) * size]
                rows += moments[0]
                for a in range(size):
                    pull[a] = moments[2 + a] - moments[1] * mean[a]
                    slope[a] = self.prior_precision[a] * (self.prior_mean[a] - mean[a])
                    log_prior -= 0.5 * slope[a] * (self.prior_mean[a] - mean[a])
                for a in range(size):
                    add_scaled(scatter[a], -moments[2 + a], mean)
                    add_scaled(scatter[a], -mean[a], pull)
                fill(line, 0.0)
                add_projection(line, root, pull)
                add_combination(slope, line, root)

            # The gradient in each row of U, whose diagonal entry is stored as its log.
            for a in range(size):
                fill(line, 0.0)
                add_combination(line, root[a, a:], self.prior_scatter[a:])
                log_prior += self.prior_powers[a] * theta[offset] - 0.5 * dot(line, root[a])
                fill(line, 0.0)
                add_combination(line, root[a, a:], scatter[a:])
                for b in range(a, size):
                    gradient[offset + b - a] = -line[b]
                gradient[offset] = gradient[offset] * root[a, a] + rows + self.prior_powers[a]
                offset += size - a
        return log_prior


@allocating
def unfold_roots(theta: Array, count: int, size: int) -> tuple[Array, Array]:
    """Return each covariance's upper triangular root U, and log det U."""
    roots = np.zeros((count, size, size))
    log_roots = np.zeros(count)
    offset = 0
    for c in range(count):
        for a in range(size):
            log_roots[c] += theta[offset]
            roots[c, a, a] = np.exp(theta[offset])
            for b in range(a + 1, size):
                roots[c, a, b] = theta[offset + b - a]
            offset += size - a
    return roots, log_roots


@inner
def fill_gaps(state: EllipticalState, x: Array, gaps: Array, j: int) -> None:
    """Work out the conditional means of a tile's missing cells in class `j`.

    The classes must come in order, since the first do work that the others share.
    """
    if not gaps[0]:
        return
    if j == 0:
        find_gaps(state.gaps, x, gaps)
    if j < len(state.precisions):
        condition(state.gaps, state.precisions[j])
    complete(state.gaps, state.slopes[j], j)


@inner
def measure_distances(
    state: EllipticalState, cells: Array, gaps: Array, j: int, out: Array, observed: Array
) -> None:
    """After `fill_gaps`, write the rows' squared distances, and their numbers of observed cells."""
    if j < len(state.roots):
        whiten(state.roots[j], cells, state.white)
    square_distances(state.white, state.white_means[j], out)
    fill(observed, float(len(cells)))
    for i in range(gaps[0]):
        out[i] -= state.gaps.reductions[i]
        observed[i] -= state.gaps.n_missing[i]


@inner
def whiten(root: Array, x: Array, out: Array) -> None:
    """Set out = root @ x for an upper triangular root."""
    for a in range(len(x)):
        fill(out[a], 0.0)
        add_combination(out[a], root[a, a:], x[a:])


@inner
def square_distances(white: Array, centre: Array, out: Array) -> None:
    """Set `out` to each column's squared distance from `centre`."""
    fill(out, 0.0)
    for a in range(len(white)):
        line = white[a]
        coordinate = centre[a]
        for i in range(len(out)):
            out[i] += (line[i] - coordinate) * (line[i] - coordinate)


@inner
def add_radial(tail_df: float, distances: Array, observed: Array, tails: Array, out: Array) -> None:
    """Add to `out` the part of the log density that depends on the squared `distances`.

    For a Student density, also write the rows' weights u to `tails`, and overwrite `distances`.
    """
    if tail_df == np.inf:
        add_scaled(out, -0.5, distances)
        return

    for i in range(len(out)):
        tails[i] = (tail_df + observed[i]) / (tail_df + distances[i])
        distances[i] = 1.0 + distances[i] / tail_df
    log_in_place(distances)
    for i in range(len(out)):
        out[i] -= 0.5 * (tail_df + observed[i]) * distances[i]


@inner
def add_scatter(flat: Array, x: Array, weights: Array, scratch: Array) -> None:
    """Add the lower triangle of (x * weights) @ x.T to a flattened matrix."""
    size = len(x)
    for a in range(size):
        multiply(scratch, x[a], weights)
        add_projection(flat[a * size : a * size + a + 1], x, scratch)
