"""Both tails of the normal distribution in a form that vectorises, for the probit kernel.

Mills' ratio, tail over density, is smooth in (z - PIVOT) / (z + PIVOT) once it is multiplied by
z + 1 (after Shepherd & Laframboise 1981), so one polynomial gives it for every z >= 0.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import chebyshev

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import inner
from bayeslabels.inference.compiled.kernels.vector import LOG_2_PI, exp_below, log_in_place

PIVOT = 5.0  # the z that maps to zero, the middle of the polynomial's range from -1 to 1
DEGREE = 23  # odd, so that the even and the odd powers are equally many
MAX_Z_FOR_ERFC = 2  # beyond this the continued fraction converges fast, and cannot overflow
FRACTION_DEPTH = 300  # terms of the continued fraction: enough for double precision from there on


def scaled_ratio(mapped: float) -> float:
    """Give (z + 1) times Mills' ratio, at the z for which `mapped` = (z - PIVOT) / (z + PIVOT).

    It comes from erfc for a small z, and otherwise from Laplace's continued fraction.
    """
    z = PIVOT * (1 + mapped) / (1 - mapped)
    if z < MAX_Z_FOR_ERFC:
        return (z + 1) * math.erfc(z / math.sqrt(2)) * math.exp((z * z + LOG_2_PI) / 2) / 2
    fraction = z
    for depth in range(FRACTION_DEPTH, 0, -1):
        fraction = z + depth / fraction
    return (z + 1) / fraction


def fit_series() -> tuple[float, ...]:
    """Give the coefficients of the polynomial for `scaled_ratio`, the highest power first."""
    interpolant = chebyshev.chebinterpolate(np.vectorize(scaled_ratio), DEGREE)
    coefficients = chebyshev.cheb2poly(interpolant)
    return tuple(map(float, coefficients[::-1]))


SERIES = fit_series()


@inner
def add_log_normal_masses(z: Array, logs: Array, slopes: Array, scratch: Array) -> None:
    """Add log Phi(z) and log Phi(-z) to two rows of `logs`, and set their `slopes` in z."""
    ratio = slopes[0]
    density = slopes[1]
    small = scratch[0]
    large = scratch[1]

    # Mills' ratio at |z|.
    for i in range(len(z)):
        magnitude = abs(z[i])
        mapped = (magnitude - PIVOT) / (magnitude + PIVOT)
        square = mapped * mapped
        odd = SERIES[0]
        even = SERIES[1]
        for power in range(2, len(SERIES), 2):
            odd = odd * square + SERIES[power]
            even = even * square + SERIES[power + 1]
        ratio[i] = (even + odd * mapped) / (magnitude + 1.0)

    # The normal density.
    for i in range(len(z)):
        density[i] = -0.5 * LOG_2_PI
        small[i] = 0.5 * z[i] * z[i]
    exp_below(density, small)

    # The smaller tail over the density, and the larger tail.
    for i in range(len(z)):
        mills = ratio[i]
        body = 1.0 - mills * density[i]
        small[i] = mills
        large[i] = body
    for i in range(len(z)):
        steep = 1.0 / small[i]
        gentle = density[i] / large[i]
        # `ratio` and `density` are the two rows of `slopes`, and now get their final values.
        ratio[i], density[i] = (gentle, -steep) if z[i] > 0 else (steep, -gentle)

    log_in_place(small)
    log_in_place(large)
    first = logs[0]
    second = logs[1]
    for i in range(len(z)):
        tail = small[i] - 0.5 * (z[i] * z[i] + LOG_2_PI)
        rest = large[i]
        first[i] += rest if z[i] > 0 else tail
        second[i] += tail if z[i] > 0 else rest
