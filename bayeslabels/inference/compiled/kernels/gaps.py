"""Missing cells of a Gaussian or Student row, summed out through the precision matrix P.

Write a row with zeros in its gaps m as x. Given the observed cells, the gaps have the covariance
C = inverse(P[m, m]) and the mean z = C g, where g = (P (mean - x))[m]. The squared distance of the
observed cells is that of x less g'z, and log det(their covariance) = log det(P[m, m]) - log det P.
So x goes through the same code as a complete row, and only its gaps cost more. z and g'z come from
P[m, m] = L D L' by substitution. Through C they would be lost to rounding where two parts of an
observed total are missing.

Slot a holds the gap number a of each row. A tile's rows come with the most gaps first, so that
slot is filled in the first `counts[a]` rows, and every step runs along the rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import allocating, inner
from bayeslabels.inference.compiled.kernels.vector import (
    add_product,
    add_scaled,
    dot,
    fill,
    log_of_positive,
    multiply,
)


class Gaps(NamedTuple):
    """The missing cells of one tile, under one covariance, in the module's notation."""

    counts: Array  # (slot + 1,), how many rows have each slot, ending in zero
    starts: Array  # (slot + 1,), where each slot's entries begin in a triangle
    n_missing: Array  # (row,), how many cells each row lacks
    features: Array  # (slot + 1, row), the missing features in order
    zeroed: Array  # (feature, row), x
    by_row: Array  # (row, feature), the same of the rows that have gaps, transposed
    factor: Array  # a lower triangle, each entry along the rows that have it: -L, and 1 / D
    covariance: Array  # the same of C
    pulls: Array  # (slot, row), (P x)[m]
    imputed: Array  # (class, slot, row), z
    log_det: Array  # (row,), log det C
    reductions: Array  # (row,), g'z of the latest class, by which its squared distance falls
    scratch: Array  # (2, slot, row)


@allocating
def make_gaps(slots: int, entries: int, classes: int, size: int, width: int) -> Gaps:
    """Allocate `Gaps` for tiles with at most `slots` slots and `entries` entries of C."""
    edges = np.empty((2, slots + 1), np.int64)
    lines = np.empty((2, width))
    indices = np.empty((slots + 2, width), np.uint32)
    by_slot = np.empty((classes + 3, slots, width))
    triangles = np.empty((2, entries))
    return Gaps(
        edges[0],  # counts
        edges[1],  # starts
        indices[0],  # n_missing
        indices[1:],  # features
        np.empty((size if slots else 0, width)),  # zeroed
        np.empty((width if slots else 0, size)),  # by_row
        triangles[0],  # factor
        triangles[1],  # covariance
        by_slot[0],  # pulls
        by_slot[3:],  # imputed
        lines[0],  # log_det
        lines[1],  # reductions
        by_slot[1:3],  # scratch
    )


@inner
def find_gaps(gaps: Gaps, x: Array, counts: Array) -> None:
    """Record which cells of the tile `x` are missing. `counts` is its row of `Tiles.gaps`."""
    offset = 0
    n_missing = gaps.n_missing
    for a in range(len(gaps.counts)):
        gaps.counts[a] = counts[a]
        gaps.starts[a] = offset
        offset += (a + 1) * counts[a]

    for i in range(len(n_missing)):
        n_missing[i] = 0
    for f in range(len(x)):
        cells = x[f]
        zeroed = gaps.zeroed[f]
        for i in range(len(cells)):
            zeroed[i] = cells[i] if cells[i] == cells[i] else 0.0
        for i in range(counts[0]):  # without a branch: a later feature overwrites an observed one
            gaps.features[n_missing[i], i] = f
            n_missing[i] += np.uint32(cells[i] != cells[i])
            gaps.by_row[i, f] = zeroed[i]


@inner
def count_slots(gaps: Gaps) -> int:
    """Give the most gaps that a row of the tile has."""
    slots = 0
    while gaps.counts[slots]:
        slots += 1
    return slots


@inner
def triangle_entry(gaps: Gaps, a: int, b: int) -> slice:
    """Find in a triangle the entry (a, b) of the rows that have both slots."""
    a, b = (a, b) if a > b else (b, a)
    first = gaps.starts[a] + b * gaps.counts[a]
    return slice(first, first + gaps.counts[a])


@inner
def condition(gaps: Gaps, precision: Array) -> None:
    """Work out (P x)[m], the factors of P[m, m], and C, for all classes with this precision."""
    for a in range(count_slots(gaps)):
        rows = gaps.counts[a]
        features = gaps.features[a]
        pulls = gaps.pulls[a]
        for i in range(rows):
            pulls[i] = dot(precision[features[i]], gaps.by_row[i])

        for b in range(a + 1):
            out = gaps.factor[triangle_entry(gaps, a, b)]
            other_features = gaps.features[b]
            for i in range(rows):
                out[i] = -precision[features[i], other_features[i]]

    factorise(gaps)
    invert(gaps)


@inner
def factorise(gaps: Gaps) -> None:
    """Turn `gaps.factor` from -P[m, m] into -L and 1 / D, and write log det C."""
    slots = count_slots(gaps)
    factor = gaps.factor
    scaled = gaps.scratch[0, 0]
    fill(gaps.log_det, 0.0)

    for k in range(slots):
        pivots = factor[triangle_entry(gaps, k, k)]
        for i in range(len(pivots)):
            pivots[i] = -1.0 / pivots[i]
            gaps.log_det[i] += log_of_positive(pivots[i]) if pivots[i] > 0 else np.nan

        for a in range(slots - 1, k, -1):  # so the entries of earlier slots are not yet scaled
            column = factor[triangle_entry(gaps, a, k)]
            multiply(scaled[: len(column)], column, pivots)
            for b in range(k + 1, a + 1):
                add_product(
                    factor[triangle_entry(gaps, a, b)], scaled, factor[triangle_entry(gaps, b, k)]
                )
            multiply(column, column, pivots)


@inner
def invert(gaps: Gaps) -> None:
    """Work out C from the factors, from its last entry back (Takahashi et al. 1973)."""
    slots = count_slots(gaps)
    for b in range(slots - 1, -1, -1):
        for a in range(slots - 1, b - 1, -1):
            out = gaps.covariance[triangle_entry(gaps, a, b)]
            fill(out, 0.0)
            if a == b:
                add_scaled(out, 1.0, gaps.factor[triangle_entry(gaps, a, a)])
            for k in range(b + 1, slots):
                known = gaps.covariance[triangle_entry(gaps, k, a)]
                add_product(out[: len(known)], known, gaps.factor[triangle_entry(gaps, k, b)])


@inner
def gather(gaps: Gaps, by_feature: Array, out: Array) -> None:
    """Set the (slot, row) `out` to the entries of `by_feature` for the missing features."""
    for a in range(len(out)):
        features = gaps.features[a]
        line = out[a]
        for i in range(gaps.counts[a]):
            line[i] = by_feature[features[i]]


@inner
def times_covariance(gaps: Gaps, values: Array, out: Array, quadratic: Array) -> None:
    """Set out = C values for each row, and `quadratic` to values'out."""
    slots = count_slots(gaps)
    counts = gaps.counts
    factor = gaps.factor
    fill(quadratic, 0.0)

    # Forward substitution.
    for a in range(slots):
        line = out[a, : counts[a]]
        for i in range(len(line)):
            line[i] = values[a, i]
        for b in range(a):
            add_product(line, factor[triangle_entry(gaps, a, b)], out[b])

    # Scaling by 1 / D, and back substitution.
    for a in range(slots - 1, -1, -1):
        line = out[a]
        pivots = factor[triangle_entry(gaps, a, a)]
        for i in range(counts[a]):
            quadratic[i] += line[i] * line[i] * pivots[i]
            line[i] *= pivots[i]
        for b in range(a + 1, slots):
            add_product(line[: counts[b]], factor[triangle_entry(gaps, b, a)], out[b])


@inner
def complete(gaps: Gaps, slope: Array, j: int) -> None:
    """Work out z and g'z for class `j`, whose P mean is `slope`."""
    pushes = gaps.scratch[0]
    gather(gaps, slope, pushes)
    for a in range(len(pushes)):
        add_scaled(pushes[a, : gaps.counts[a]], -1.0, gaps.pulls[a])
    times_covariance(gaps, pushes, gaps.imputed[j], gaps.reductions)


@inner
def add_by_feature(out: Array, gaps: Gaps, values: Array) -> None:
    """Add (slot, row) values to the sums of their features."""
    for a in range(count_slots(gaps)):
        features = gaps.features[a]
        line = values[a]
        for i in range(gaps.counts[a]):
            out[features[i]] += line[i]


@inner
def add_cross(scatter: Array, gaps: Gaps, values: Array) -> None:
    """Add values x' to a flattened matrix, which is read as the sum of itself and its transpose."""
    size = len(gaps.zeroed)
    for i in range(gaps.counts[0]):
        for a in range(gaps.n_missing[i]):
            first = gaps.features[a, i] * size
            add_scaled(scatter[first : first + size], values[a, i], gaps.by_row[i])


@inner
def add_pairs(scatter: Array, gaps: Gaps, left: Array, right: Array, weights: Array) -> None:
    """Add the lower triangle of left right' + weights C."""
    size = np.uint32(len(gaps.zeroed))
    for a in range(count_slots(gaps)):
        features = gaps.features[a]
        line = left[a]
        for b in range(a + 1):
            other_features = gaps.features[b]
            other = right[b]
            covariance = gaps.covariance[triangle_entry(gaps, a, b)]
            for i in range(len(covariance)):
                scatter[features[i] * size + other_features[i]] += (
                    line[i] * other[i] + weights[i] * covariance[i]
                )
