"""The skew-t kernel, on top of the elliptical one.

The parameters are the elliptical ones, each class's slant, and the logit of the tails' lightness.
A row's log density depends on the first of these through its squared distance, so the elliptical
sums serve, with the weight u = -2 d(log density)/d(distance). After them come the gradient in the
slants, each class's total slope in the lean, and the slope in the degrees of freedom.

A row's *lean* is slant'(x - mean), and T is the Student distribution function through which it
skews the density. `sweep.Density` describes the methods.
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
    gather,
    times_covariance,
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

DF_STEP = 1e-4  # of the central difference that differentiates the tables in the degrees of freedom


class Lines(NamedTuple):
    """Scratch space with a value for each row of a tile."""

    observed: Array  # how many cells
    lean: Array  # slant'(x - mean)
    radial: Array  # df + squared distance
    log_radial: Array
    log_cosine: Array  # log(radial / (radial + lean^2))
    stretch: Array  # what the gaps divide the lean by
    x: Array  # the argument of T's series
    series: Array  # its sum
    smaller: Array  # the smaller of T and 1 - T
    out: Array
    scratch: Array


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
    log_max_df: float  # the degrees of freedom are exp(log_max_df * lightness)
    jacobian: float  # 1 if the logit's Jacobian counts

    def prepare(self, theta: Array, classes: int, width: int) -> SkewState:
        """Unfold the parameters."""
        size = len(self.slant_precision)
        df = np.exp(self.log_max_df / (1 + np.exp(-theta[-1])))

        slopes = tabulate(df, DF_STEP, size)
        behind = tabulate(df, -DF_STEP, size)
        for n_observed in range(size + 1):
            for k in range(slopes.shape[1]):
                rise = slopes[n_observed, k] - behind[n_observed, k]
                slopes[n_observed, k] = rise / (2 * DF_STEP)

        scratch = np.empty((11, width))
        lines = Lines(
            scratch[0],
            scratch[1],
            scratch[2],
            scratch[3],
            scratch[4],
            scratch[5],
            scratch[6],
            scratch[7],
            scratch[8],
            scratch[9],
            scratch[10],
        )
        elliptical = self.elliptical.prepare(theta, classes, width)
        slants = theta[-1 - classes * size : -1].reshape((classes, size))
        table = tabulate(df, 0.0, size)
        hidden = np.empty((self.elliptical.gap_capacity[0], width))
        return SkewState(elliptical, slants, df, table, slopes, lines, hidden)

    def score(self, state: SkewState, x: Array, gaps: Array, scores: Array) -> None:
        """Add each class's log density for one tile."""
        lines = state.lines
        for j in range(len(scores)):
            fill_lines(state, x, gaps, j)
            row = scores[j]
            for i in range(len(row)):
                lines.scratch[i] = lines.series[i] if lines.lean[i] < 0 else 1 - lines.smaller[i]
            log_in_place(lines.scratch)
            for i in range(len(row)):
                fall = (lines.log_cosine[i] if lines.lean[i] < 0 else 0.0) - lines.log_radial[i]
                row[i] += (
                    lines.out[i] + lines.scratch[i] + (state.df + lines.observed[i]) / 2 * fall
                )
                row[i] += state.table[int(lines.observed[i]), 0]

    def accumulate(
        self, state: SkewState, x: Array, gaps: Array, responsibilities: Array, sums: Array
    ) -> None:
        """Add one tile's part of the gradient to the sums."""
        classes, size = state.slants.shape
        lines = state.lines
        base = state.elliptical
        skew_sums = sums[len(sums) - classes * (size + 1) - 1 :]
        cells = base.gaps.zeroed if gaps[0] else x

        for j in range(classes):
            fill_lines(state, x, gaps, j)
            weights = responsibilities[j]
            tail_weights = base.tail_weights[j]
            push = lines.scratch
            evaluate_series(state.slopes, lines, gaps, lines.out)

            slope = 0.0
            for i in range(len(weights)):
                lean = lines.lean[i]
                radial = lines.radial[i]
                df = state.df + lines.observed[i]
                odds = 1.0 if lean < 0 else lines.smaller[i] / (1 - lines.smaller[i])
                steepness = df * odds / lines.series[i] * np.sqrt(1 / (radial + lean * lean))
                steepness *= state.table[int(lines.observed[i]), 1]
                tail_weights[i] = (df + steepness * lean) / radial
                push[i] = weights[i] * steepness

                thinning = (lines.log_cosine[i] / 2 + lines.out[i] / lines.series[i]) * odds
                signed = thinning if lean < 0 else -thinning
                change = signed - (tail_weights[i] + lines.log_radial[i]) / 2
                slope += weights[i] * (change + state.slopes[int(lines.observed[i]), 0])
            skew_sums[-1] += slope

            if gaps[0]:
                add_gaps(state, j, sums, skew_sums)
            add_projection(skew_sums[j * size : (j + 1) * size], cells, push)
            skew_sums[classes * size + j] += total(push)

        self.elliptical.accumulate(base, x, gaps, responsibilities, sums)

    def closed_form_term(self, state: SkewState, sums: Array) -> float:
        """Return zero: `score` leaves no part of the log-likelihood out."""
        return 0.0

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient from the sums, and return the log prior."""
        size = len(self.slant_precision)
        matrices = self.elliptical.covariances
        classes = (len(sums) - 1 - matrices * size * size) // (2 * size + 3)
        split = len(sums) - classes * (size + 1) - 1
        first = len(theta) - 1 - classes * size
        log_prior = self.elliptical.differentiate(theta, sums[:split], gradient)

        # The means and the slants, through the lean.
        for j in range(classes):
            slant = theta[first + j * size :][:size]
            push = sums[split + classes * size + j]
            for a in range(size):
                index = j * size + a
                prior = dot(self.slant_precision[a], slant)
                gradient[index] -= push * slant[a]
                gradient[first + index] = sums[split + index] - push * theta[index] - prior
                log_prior -= 0.5 * prior * slant[a]

        # The logit of the tails' lightness.
        lightness = 1 / (1 + np.exp(-theta[-1]))
        stretch = np.exp(self.log_max_df * lightness) * self.log_max_df
        gradient[-1] = sums[-1] * stretch * lightness * (1 - lightness)
        gradient[-1] += self.jacobian * (1 - 2 * lightness)
        magnitude = abs(theta[-1])
        return log_prior - self.jacobian * (magnitude + 2 * np.log1p(np.exp(-magnitude)))


@allocating
def tabulate(df: float, step: float, size: int) -> Array:
    """Give, by number of observed cells, the log normaliser and then the series' coefficients.

    With a = (df + observed) / 2, the smaller tail of T is (4 x (1 - x))^a times that series in x.
    """
    # The constant, then a multiple of eight terms. More degrees of freedom need more terms.
    columns = 49 + 8 * int((df + size) / 14)
    table = np.empty((size + 1, columns))
    df = df + step

    for n_observed in range(size + 1):
        a = (df + n_observed) / 2
        gammas = math.lgamma(a) - math.lgamma(df / 2)
        table[n_observed, 0] = LOG_2 + gammas + df / 2 * np.log(df) - n_observed / 2 * np.log(np.pi)
        term = np.exp(math.lgamma(2 * a) - 2 * math.lgamma(a) - 2 * a * LOG_2) / a
        for k in range(1, table.shape[1]):
            table[n_observed, k] = term
            term *= (2 * a + k - 1) / (a + k)
    return table


@inner
def evaluate_series(table: Array, lines: Lines, gaps: Array, out: Array) -> None:
    """Sum each row's series by Horner's rule, eight terms to a pass."""
    fill(out, 0.0)
    for n_missing in range(len(table)):
        rows = slice(gaps[n_missing], gaps[n_missing - 1] if n_missing else len(out))
        x = lines.x[rows]
        line = out[rows]
        terms = table[-1 - n_missing]
        highest = table.shape[1] - 1 if len(line) else 0
        for last in range(highest, 0, -8):
            a = terms[last]
            b = terms[last - 1]
            c = terms[last - 2]
            d = terms[last - 3]
            e = terms[last - 4]
            f = terms[last - 5]
            g = terms[last - 6]
            h = terms[last - 7]
            for i in range(len(line)):
                square = x[i] * x[i]
                even = (((line[i] * square + b) * square + d) * square + f) * square + h
                line[i] = even + x[i] * (((a * square + c) * square + e) * square + g)


@inner
def fill_lines(state: SkewState, x: Array, gaps: Array, j: int) -> None:
    """Fill `state.lines` for class `j`. The classes must come in order.

    `lines.out` gets the log determinant of the precision's root.
    """
    base = state.elliptical
    lines = state.lines
    slant = state.slants[j]
    cells = base.gaps.zeroed if gaps[0] else x
    missing = base.gaps
    width = len(lines.lean)
    fill_gaps(base, x, gaps, j)
    measure_distances(base, cells, gaps, j, lines.radial, lines.observed)

    fill(lines.out, base.log_roots[j % len(base.roots)])
    fill(lines.lean, -dot(slant, base.means[j]))
    add_combination(lines.lean, slant, cells)

    if gaps[0]:
        add_scaled(lines.out[: gaps[0]], 0.5, missing.log_det)
        gather(missing, slant, missing.scratch[0])
        times_covariance(missing, missing.scratch[0], state.hidden, lines.stretch)
        for a in range(len(state.hidden)):
            add_product(lines.lean[: gaps[a]], missing.scratch[0, a], missing.imputed[j, a])
        for i in range(gaps[0]):
            lines.stretch[i] = np.sqrt(1 + lines.stretch[i])
            lines.lean[i] /= lines.stretch[i]

    for i in range(width):
        lean = lines.lean[i]
        radial = lines.radial[i] + state.df
        lines.radial[i] = lines.log_radial[i] = radial
        lines.log_cosine[i] = radial / (radial + lean * lean)
        lines.x[i] = (1 - abs(lean) / np.sqrt(radial + lean * lean)) / 2
    log_in_place(lines.log_radial)
    log_in_place(lines.log_cosine)

    evaluate_series(state.table, lines, gaps, lines.series)
    fill(lines.smaller, 0.0)
    for i in range(width):
        lines.scratch[i] = -(state.df + lines.observed[i]) / 2 * lines.log_cosine[i]
    exp_below(lines.smaller, lines.scratch)
    for i in range(width):
        lines.smaller[i] *= lines.series[i]


@inner
def add_gaps(state: SkewState, j: int, sums: Array, skew_sums: Array) -> None:
    """Add the missing cells' part of the sums. Through them the lean depends on the precision."""
    lines = state.lines
    missing = state.elliptical.gaps
    classes, size = state.slants.shape
    scatter = sums[classes * (size + 2) + j % len(state.elliptical.roots) * size * size :]
    push = lines.scratch
    pushed = missing.scratch[0]
    rest = missing.scratch[1]
    zeros = lines.out
    fill(zeros, 0.0)

    for i in range(missing.counts[0]):
        push[i] /= lines.stretch[i]
    for a in range(len(rest)):
        for i in range(missing.counts[a]):
            pushed[a, i] = push[i] * state.hidden[a, i]
            rest[a, i] = (
                missing.imputed[j, a, i] - lines.lean[i] / lines.stretch[i] * state.hidden[a, i]
            )

    add_by_feature(sums[j * (size + 2) + 2 :], missing, pushed)
    add_cross(scatter, missing, pushed)
    add_pairs(scatter, missing, pushed, missing.imputed[j], zeros)
    add_pairs(scatter, missing, rest, pushed, zeros)

    for a in range(len(rest)):
        multiply(pushed[a, : missing.counts[a]], push, rest[a])
    add_by_feature(skew_sums[j * size :], missing, pushed)
