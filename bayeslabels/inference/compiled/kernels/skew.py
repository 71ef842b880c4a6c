"""The skew-t kernel, on top of the elliptical one.

The parameters are the elliptical ones, each class's slant, and the logit of the tails' lightness.
A row's log density depends on the first of these through its squared distance, so the elliptical
sums serve, with the weight u = -2 d(log density)/d(distance). After them come the gradient in the
slants, each class's total slope in the lean, and the slope in the degrees of freedom.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import allocating, inner
from bayeslabels.inference.compiled.kernels.elliptical import (
    EllipticalKernel,
    EllipticalState,
    fill_gaps,
    measure_distances,
)
from bayeslabels.inference.compiled.kernels.gaps import (
    add_by_feature,
    add_cross,
    add_pairs,
    pick,
    times_spread,
)
from bayeslabels.inference.compiled.kernels.vector import (
    LOG_2,
    add_combination,
    add_product,
    add_projection,
    add_scaled,
    dot,
    exp_below,
    fill,
    log_in_place,
    multiply,
    total,
)

STEP = 1e-4
"""The tables are differentiated in the degrees of freedom by a central difference."""


class Lines(NamedTuple):
    """Scratch space with a value for each row of a tile."""

    observed: Array
    lean: Array
    room: Array  # df + squared distance
    log_room: Array
    log_cosine: Array  # log(room / (room + lean^2))
    stretch: Array  # what the gaps divide the lean by
    x: Array
    series: Array
    smaller: Array  # the smaller of T and 1 - T
    out: Array
    spare: Array


class SkewState(NamedTuple):
    """What one value of the parameters implies."""

    elliptical: EllipticalState
    slants: Array  # (class, feature)
    df: float
    table: Array  # by number of observed cells: the log normaliser, then T's series
    slopes: Array  # of `table`, in the degrees of freedom
    lines: Lines
    hidden: Array  # (slot, row), the gaps' conditional covariance @ slant


class SkewKernel(NamedTuple):
    """The fixed part of the density, with its prior in standard units."""

    elliptical: EllipticalKernel
    slant_precision: Array  # (feature, feature)
    log_most_df: float
    jacobian: float  # 1 if the logit's Jacobian counts

    def prepare(self, theta: Array, classes: int, width: int) -> SkewState:
        """Unfold the parameters."""
        size = len(self.slant_precision)
        df = np.exp(self.log_most_df / (1 + np.exp(-theta[-1])))
        slopes, behind = tabulate(df, STEP, size), tabulate(df, -STEP, size)
        for count in range(size + 1):
            for k in range(slopes.shape[1]):
                slopes[count, k] = (slopes[count, k] - behind[count, k]) / (2 * STEP)
        s = np.empty((11, width))
        return SkewState(
            self.elliptical.prepare(theta, classes, width),
            theta[-1 - classes * size : -1].reshape((classes, size)), df, tabulate(df, 0.0, size),
            slopes, Lines(s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9], s[10]),
            np.empty((self.elliptical.gap_room[0], width)),
        )  # fmt: skip

    def score(self, state: SkewState, x: Array, gaps: Array, scores: Array) -> None:
        """Add each class's log density for one tile."""
        at = state.lines
        for j in range(len(scores)):
            measure(state, x, gaps, j)
            row = scores[j]
            for i in range(len(row)):
                at.spare[i] = at.series[i] if at.lean[i] < 0 else 1 - at.smaller[i]
            log_in_place(at.spare)
            for i in range(len(row)):
                fall = (at.log_cosine[i] if at.lean[i] < 0 else 0.0) - at.log_room[i]
                row[i] += at.out[i] + at.spare[i] + (state.df + at.observed[i]) / 2 * fall
                row[i] += state.table[int(at.observed[i]), 0]

    def accumulate(
        self, state: SkewState, x: Array, gaps: Array, shares: Array, sums: Array
    ) -> None:
        """Add one tile's share of the gradient."""
        (classes, size), at, base = state.slants.shape, state.lines, state.elliptical
        own = sums[len(sums) - classes * (size + 1) - 1 :]
        cells = base.gaps.zeroed if gaps[0] else x
        for j in range(classes):
            measure(state, x, gaps, j)
            weights, tail_weights, push = shares[j], base.tail_weights[j], at.spare
            evaluate_series(state.slopes, at, gaps, at.out)
            slope = 0.0
            for i in range(len(weights)):
                lean, room, df = at.lean[i], at.room[i], state.df + at.observed[i]
                odds = 1.0 if lean < 0 else at.smaller[i] / (1 - at.smaller[i])
                steepness = df * odds / at.series[i] * np.sqrt(1 / (room + lean * lean))
                steepness *= state.table[int(at.observed[i]), 1]
                tail_weights[i], push[i] = (df + steepness * lean) / room, weights[i] * steepness
                thinning = (at.log_cosine[i] / 2 + at.out[i] / at.series[i]) * odds
                change = (thinning if lean < 0 else -thinning) - (
                    tail_weights[i] + at.log_room[i]
                ) / 2
                slope += weights[i] * (change + state.slopes[int(at.observed[i]), 0])
            own[-1] += slope
            if gaps[0]:
                add_gaps(state, j, sums, own)
            add_projection(own[j * size : (j + 1) * size], cells, push)
            own[classes * size + j] += total(push)
        self.elliptical.accumulate(base, x, gaps, shares, sums)

    def settle(self, state: SkewState, sums: Array) -> float:
        """Add nothing."""
        return 0.0

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient from the sums, and return the log prior."""
        size, matrices = len(self.slant_precision), self.elliptical.covariances
        classes = (len(sums) - 1 - matrices * size * size) // (2 * size + 3)
        split, first = len(sums) - classes * (size + 1) - 1, len(theta) - 1 - classes * size
        log_prior = self.elliptical.differentiate(theta, sums[:split], gradient)
        for j in range(classes):
            slant, push = theta[first + j * size :][:size], sums[split + classes * size + j]
            for a in range(size):
                place, prior = j * size + a, dot(self.slant_precision[a], slant)
                gradient[place] -= push * slant[a]
                gradient[first + place] = sums[split + place] - push * theta[place] - prior
                log_prior -= 0.5 * prior * slant[a]
        lightness = 1 / (1 + np.exp(-theta[-1]))
        stretch = np.exp(self.log_most_df * lightness) * self.log_most_df
        gradient[-1] = sums[-1] * stretch * lightness * (1 - lightness)
        gradient[-1] += self.jacobian * (1 - 2 * lightness)
        edge = abs(theta[-1])
        return log_prior - self.jacobian * (edge + 2 * np.log1p(np.exp(-edge)))


@allocating
def tabulate(df: float, step: float, size: int) -> Array:
    """Give, by number of observed cells, the log normaliser and then the series' coefficients.

    With a = (df + observed) / 2, the smaller tail of T is (4 x (1 - x))^a times that series in x.
    """
    table, df = np.empty((size + 1, 49 + 8 * int((df + size) / 14))), df + step
    for count in range(size + 1):
        a = (df + count) / 2
        gammas = math.lgamma(a) - math.lgamma(df / 2)
        table[count, 0] = LOG_2 + gammas + df / 2 * np.log(df) - count / 2 * np.log(np.pi)
        term = np.exp(math.lgamma(2 * a) - 2 * math.lgamma(a) - 2 * a * LOG_2) / a
        for k in range(1, table.shape[1]):
            table[count, k] = term
            term *= (2 * a + k - 1) / (a + k)
    return table


@inner
def evaluate_series(table: Array, at: Lines, gaps: Array, out: Array) -> None:
    """Sum each row's series by Horner's rule, eight terms to a pass."""
    fill(out, 0.0)
    for missing in range(len(table)):
        rows = slice(gaps[missing], gaps[missing - 1] if missing else len(out))
        x, line, terms = at.x[rows], out[rows], table[-1 - missing]
        for last in range(table.shape[1] - 1 if len(line) else 0, 0, -8):
            a, b, c, d = terms[last], terms[last - 1], terms[last - 2], terms[last - 3]
            e, f, g, h = terms[last - 4], terms[last - 5], terms[last - 6], terms[last - 7]
            for i in range(len(line)):
                square = x[i] * x[i]
                even = (((line[i] * square + b) * square + d) * square + f) * square + h
                line[i] = even + x[i] * (((a * square + c) * square + e) * square + g)


@inner
def measure(state: SkewState, x: Array, gaps: Array, j: int) -> None:
    """Fill the lines for each class in turn. `out` gets the precision root's log determinant."""
    base, at, slant = state.elliptical, state.lines, state.slants[j]
    cells, holes, width = base.gaps.zeroed if gaps[0] else x, base.gaps, len(at.lean)
    fill_gaps(base, x, gaps, j)
    measure_distances(base, cells, gaps, j, at.room, at.observed)
    fill(at.out, base.log_roots[j % len(base.roots)])
    fill(at.lean, -dot(slant, base.means[j]))
    add_combination(at.lean, slant, cells)
    if gaps[0]:
        add_scaled(at.out[: gaps[0]], 0.5, holes.log_spread)
        pick(holes, slant, holes.spare[0])
        times_spread(holes, holes.spare[0], state.hidden, at.stretch)
        for a in range(len(state.hidden)):
            add_product(at.lean[: gaps[a]], holes.spare[0, a], holes.fills[j, a])
        for i in range(gaps[0]):
            at.stretch[i] = np.sqrt(1 + at.stretch[i])
            at.lean[i] /= at.stretch[i]
    for i in range(width):
        lean, room = at.lean[i], at.room[i] + state.df
        at.room[i] = at.log_room[i] = room
        at.log_cosine[i] = room / (room + lean * lean)
        at.x[i] = (1 - abs(lean) / np.sqrt(room + lean * lean)) / 2
    log_in_place(at.log_room)
    log_in_place(at.log_cosine)
    evaluate_series(state.table, at, gaps, at.series)
    fill(at.smaller, 0.0)
    for i in range(width):
        at.spare[i] = -(state.df + at.observed[i]) / 2 * at.log_cosine[i]
    exp_below(at.smaller, at.spare)
    for i in range(width):
        at.smaller[i] *= at.series[i]


@inner
def add_gaps(state: SkewState, j: int, sums: Array, own: Array) -> None:
    """Add what the gaps bring: through them the lean depends on the precision too."""
    at, holes, (classes, size) = state.lines, state.elliptical.gaps, state.slants.shape
    scatter = sums[classes * (size + 2) + j % len(state.elliptical.roots) * size * size :]
    push, pushed, rest, nothing = at.spare, holes.spare[0], holes.spare[1], at.out
    fill(nothing, 0.0)
    for i in range(holes.counts[0]):
        push[i] /= at.stretch[i]
    for a in range(len(rest)):
        for i in range(holes.counts[a]):
            pushed[a, i] = push[i] * state.hidden[a, i]
            rest[a, i] = holes.fills[j, a, i] - at.lean[i] / at.stretch[i] * state.hidden[a, i]
    add_by_feature(sums[j * (size + 2) + 2 :], holes, pushed)
    add_cross(scatter, holes, pushed)
    add_pairs(scatter, holes, pushed, holes.fills[j], nothing)
    add_pairs(scatter, holes, rest, pushed, nothing)
    for a in range(len(rest)):
        multiply(pushed[a, : holes.counts[a]], push, rest[a])
    add_by_feature(own[j * size :], holes, pushed)
