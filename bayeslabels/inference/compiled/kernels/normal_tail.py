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

PIVOT = 5.0


def scaled_ratio(place: float) -> float:
    """Give (z + 1) times Mills' ratio, by erfc or else by Laplace's continued fraction."""
    z = PIVOT * (1 + place) / (1 - place)
    if z < 2:
        return (z + 1) * math.erfc(z / math.sqrt(2)) * math.exp((z * z + LOG_2_PI) / 2) / 2
    fraction = z
    for depth in range(300, 0, -1):
        fraction = z + depth / fraction
    return (z + 1) / fraction


SERIES = tuple(
    map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(scaled_ratio), 23))[::-1])
)


@inner
def add_log_normal_masses(z: Array, logs: Array, slopes: Array, scratch: Array) -> None:
    """Add log Phi(z) and log Phi(-z) to two rows of `logs`, and set their `slopes` in z."""
    ratio, density, small, large = slopes[0], slopes[1], scratch[0], scratch[1]
    for i in range(len(z)):
        size = abs(z[i])
        place = (size - PIVOT) / (size + PIVOT)
        square, odd, even = place * place, SERIES[0], SERIES[1]
        for power in range(2, len(SERIES), 2):
            odd = odd * square + SERIES[power]
            even = even * square + SERIES[power + 1]
        ratio[i] = (even + odd * place) / (size + 1.0)
    for i in range(len(z)):
        density[i], small[i] = -0.5 * LOG_2_PI, 0.5 * z[i] * z[i]
    exp_below(density, small)
    for i in range(len(z)):
        small[i], large[i] = ratio[i], 1.0 - ratio[i] * density[i]
    for i in range(len(z)):
        steep, gentle = 1.0 / small[i], density[i] / large[i]
        ratio[i], density[i] = (gentle, -steep) if z[i] > 0 else (steep, -gentle)
    log_in_place(small)
    log_in_place(large)
    first, second = logs[0], logs[1]
    for i in range(len(z)):
        tail, rest = small[i] - 0.5 * (z[i] * z[i] + LOG_2_PI), large[i]
        first[i] += rest if z[i] > 0 else tail
        second[i] += tail if z[i] > 0 else rest
