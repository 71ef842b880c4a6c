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
    fill,
    log_of_positive,
    multiply,
)


class Gaps(NamedTuple):
    """The gaps of one tile, under one covariance."""

    counts: Array  # (slot + 1,), ending in zero
    starts: Array  # (slot + 1,), where each slot's entries begin in a triangle
    missing: Array  # (row,), how many cells
    places: Array  # (slot + 1, row), the missing features in order
    zeroed: Array  # (feature, row), x
    factor: Array  # a lower triangle, each entry along the rows that have it: -L, and 1 / D
    spread: Array  # the same of C
    pulls: Array  # (slot, row), (P x)[m]
    fills: Array  # (class, slot, row), z
    log_spread: Array  # (row,), log det C
    gains: Array  # (row,), g'z of the latest class
    spare: Array  # (2, slot, row)


@allocating
def make_gaps(slots: int, entries: int, classes: int, size: int, width: int) -> Gaps:
    """Make room for tiles with at most so many slots, and so many entries of C."""
    edges, by_row = np.empty((2, slots + 1), np.int64), np.empty((2, width))
    places = np.empty((slots + 2, width), np.uint32)
    by_slot, triangles = np.empty((classes + 3, slots, width)), np.empty((2, entries))
    return Gaps(
        edges[0], edges[1], places[0], places[1:], np.empty((size if slots else 0, width)),
        triangles[0], triangles[1], by_slot[0], by_slot[3:], by_row[0], by_row[1], by_slot[1:3],
    )  # fmt: skip


@inner
def find_gaps(gaps: Gaps, x: Array, counts: Array) -> None:
    """Turn to a tile."""
    used, missing = 0, gaps.missing
    for a in range(len(gaps.counts)):
        gaps.counts[a], gaps.starts[a] = counts[a], used
        used += (a + 1) * counts[a]
    for i in range(len(missing)):
        missing[i] = 0
    for f in range(len(x)):
        cells, zeroed = x[f], gaps.zeroed[f]
        for i in range(len(cells)):
            zeroed[i] = cells[i] if cells[i] == cells[i] else 0.0
        for i in range(counts[0]):  # without a branch: a later feature overwrites an observed one
            gaps.places[missing[i], i] = f
            missing[i] += np.uint32(cells[i] != cells[i])


@inner
def count_slots(gaps: Gaps) -> int:
    """Give the most gaps that a row of the tile has."""
    slots = 0
    while gaps.counts[slots]:
        slots += 1
    return slots


@inner
def entry(gaps: Gaps, a: int, b: int) -> slice:
    """Find in a triangle the entry (a, b) of the rows that have both slots."""
    a, b = (a, b) if a > b else (b, a)
    first = gaps.starts[a] + b * gaps.counts[a]
    return slice(first, first + gaps.counts[a])


@inner
def condition(gaps: Gaps, precision: Array) -> None:
    """Work out what all classes with this precision share."""
    for a in range(count_slots(gaps)):
        rows, places, pulls = gaps.counts[a], gaps.places[a], gaps.pulls[a]
        fill(pulls[:rows], 0.0)
        for f in range(len(precision)):
            line, cells = precision[f], gaps.zeroed[f]
            for i in range(rows):
                pulls[i] += line[places[i]] * cells[i]
        for b in range(a + 1):
            out, others = gaps.factor[entry(gaps, a, b)], gaps.places[b]
            for i in range(rows):
                out[i] = -precision[places[i], others[i]]
    factorise(gaps)
    invert(gaps)


@inner
def factorise(gaps: Gaps) -> None:
    """Turn `factor` from -P[m, m] into its factors."""
    slots, factor, scaled = count_slots(gaps), gaps.factor, gaps.spare[0, 0]
    fill(gaps.log_spread, 0.0)
    for k in range(slots):
        pivots = factor[entry(gaps, k, k)]
        for i in range(len(pivots)):
            pivots[i] = -1.0 / pivots[i]
            gaps.log_spread[i] += log_of_positive(pivots[i]) if pivots[i] > 0 else np.nan
        for a in range(slots - 1, k, -1):  # so the entries of earlier slots are not yet scaled
            column = factor[entry(gaps, a, k)]
            multiply(scaled[: len(column)], column, pivots)
            for b in range(k + 1, a + 1):
                add_product(factor[entry(gaps, a, b)], scaled, factor[entry(gaps, b, k)])
            multiply(column, column, pivots)


@inner
def invert(gaps: Gaps) -> None:
    """Work out C from the factors, from its last entry back (Takahashi et al. 1973)."""
    slots = count_slots(gaps)
    for b in range(slots - 1, -1, -1):
        for a in range(slots - 1, b - 1, -1):
            out = gaps.spread[entry(gaps, a, b)]
            fill(out, 0.0)
            if a == b:
                add_scaled(out, 1.0, gaps.factor[entry(gaps, a, a)])
            for k in range(b + 1, slots):
                known = gaps.spread[entry(gaps, k, a)]
                add_product(out[: len(known)], known, gaps.factor[entry(gaps, k, b)])


@inner
def pick(gaps: Gaps, by_feature: Array, out: Array) -> None:
    """Set (slot, row) values to those of the missing features."""
    for a in range(len(out)):
        places, line = gaps.places[a], out[a]
        for i in range(gaps.counts[a]):
            line[i] = by_feature[places[i]]


@inner
def times_spread(gaps: Gaps, values: Array, out: Array, quadratic: Array) -> None:
    """Set out = C values for each row, and `quadratic` to values'out."""
    slots, counts, factor = count_slots(gaps), gaps.counts, gaps.factor
    fill(quadratic, 0.0)
    for a in range(slots):
        line = out[a, : counts[a]]
        for i in range(len(line)):
            line[i] = values[a, i]
        for b in range(a):
            add_product(line, factor[entry(gaps, a, b)], out[b])
    for a in range(slots - 1, -1, -1):
        line, pivots = out[a], factor[entry(gaps, a, a)]
        for i in range(counts[a]):
            quadratic[i] += line[i] * line[i] * pivots[i]
            line[i] *= pivots[i]
        for b in range(a + 1, slots):
            add_product(line[: counts[b]], factor[entry(gaps, b, a)], out[b])


@inner
def complete(gaps: Gaps, slope: Array, j: int) -> None:
    """Work out one class's z and g'z, from its P mean."""
    pushes = gaps.spare[0]
    pick(gaps, slope, pushes)
    for a in range(len(pushes)):
        add_scaled(pushes[a, : gaps.counts[a]], -1.0, gaps.pulls[a])
    times_spread(gaps, pushes, gaps.fills[j], gaps.gains)


@inner
def add_by_feature(out: Array, gaps: Gaps, values: Array) -> None:
    """Add (slot, row) values to the sums of their features."""
    for a in range(count_slots(gaps)):
        places, line = gaps.places[a], values[a]
        for i in range(gaps.counts[a]):
            out[places[i]] += line[i]


@inner
def add_cross(scatter: Array, gaps: Gaps, values: Array) -> None:
    """Add values x' + x values' to a flattened lower triangle."""
    size = np.uint32(len(gaps.zeroed))
    for a in range(count_slots(gaps)):
        places, line = gaps.places[a], values[a]
        for feature in range(size):
            f, cells = np.uint32(feature), gaps.zeroed[feature]
            for i in range(gaps.counts[a]):
                place = places[i] * size + f if places[i] > f else f * size + places[i]
                scatter[place] += line[i] * cells[i]


@inner
def add_pairs(scatter: Array, gaps: Gaps, left: Array, right: Array, weights: Array) -> None:
    """Add the lower triangle of left right' + weights C."""
    size = np.uint32(len(gaps.zeroed))
    for a in range(count_slots(gaps)):
        places, line = gaps.places[a], left[a]
        for b in range(a + 1):
            others, other, spread = gaps.places[b], right[b], gaps.spread[entry(gaps, a, b)]
            for i in range(len(spread)):
                scatter[places[i] * size + others[i]] += line[i] * other[i] + weights[i] * spread[i]
