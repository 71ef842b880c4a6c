"""Arithmetic along the rows of one tile, written so that LLVM vectorises it.

The other kernels are built from these loops. They write to arrays that the caller supplies,
because NumPy's own operators would allocate on every call.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite.ir import FunctionType
from numba import types
from numba.extending import intrinsic

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import allocating, inner

LOG_2 = math.log(2)
LOG_2_PI = math.log(2 * math.pi)

# Taylor's series of exp(r), the highest power first. It is exact to rounding for |r| <= log(2) / 2.
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
# Added to a whole number, this leaves it in the lowest bits as a float's biased exponent.
EXPONENT_SHIFT = 2.0**52 + 1023
# Below this exp counts as zero, a little before the float's exponent would underflow.
MIN_EXP_ARGUMENT = -700.0

# log(m) = 2 atanh(r) with r = (m - 1) / (m + 1). This is its series, the highest power first.
ATANH_SERIES = tuple(2 / power for power in range(21, 0, -2))
# The bits of sqrt(1/2). Mantissas are taken from there to sqrt(2), which keeps r small.
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@intrinsic
def reinterpret(typing: Any, value: Any) -> Any:
    """View the bits of a float as an integer, or those of an integer as a float."""
    target = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(target))

    return target(value), generate


@intrinsic
def larger(typing: Any, left: Any, right: Any) -> Any:
    """Give the maximum. Written as a comparison it becomes a masked store, which is slow."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        function = builder.module.declare_intrinsic(
            "llvm.maxnum", [kind], FunctionType(kind, [kind] * 2)
        )
        return builder.call(function, args, fastmath=("nnan",))

    return types.float64(types.float64, types.float64), generate


@inner
def exp_of_negative(value: float) -> float:
    """Give exp(value) for value <= 0. libm's exp would not vectorise.

    The series is split into even and odd powers, which halves its chain of dependent steps.
    """
    power = np.rint(value / LOG_2)
    remainder = value - power * LOG_2

    square = remainder * remainder
    odd = EXP_SERIES[0]
    even = EXP_SERIES[1]
    for index in range(2, len(EXP_SERIES), 2):
        odd = odd * square + EXP_SERIES[index]
        even = even * square + EXP_SERIES[index + 1]

    scale = reinterpret(reinterpret(power + EXPONENT_SHIFT) << 52)
    return 0.0 if value < MIN_EXP_ARGUMENT else (even + odd * remainder) * scale


@inner
def log_of_positive(value: float) -> float:
    """Give the log of a positive, finite value."""
    bits = reinterpret(value)
    power = (bits - ROOT_HALF_BITS) >> 52
    mantissa = reinterpret(bits - (power << 52))

    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = 0.0
    for term in ATANH_SERIES:
        series = series * square + term
    return np.int32(power) * LOG_2 + ratio * series


@inner
def exp_below(values: Array, top: Array) -> None:
    """Replace `values` by exp(values - top), for top >= values."""
    for i in range(len(values)):
        values[i] = exp_of_negative(values[i] - top[i])


@inner
def log_in_place(values: Array) -> None:
    """Replace positive, finite `values` by their logs."""
    for i in range(len(values)):
        values[i] = log_of_positive(values[i])


@allocating
def aligned_lines(count: int, width: int) -> Array:
    """Make scratch lines that start on a cache line, so that no vector load straddles two."""
    buffer = np.empty(count * width + 8)  # a cache line is 64 bytes, or 8 floats
    first = -np.int64(buffer.ctypes.data) % 64 // 8
    return buffer[first : first + count * width].reshape((count, width))


@inner
def fill(out: Array, value: float) -> None:
    """Set out[:] = value."""
    for i in range(len(out)):
        out[i] = value


@inner
def total(values: Array) -> float:
    """Return values.sum()."""
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@inner
def dot(left: Array, right: Array) -> float:
    """Return left @ right."""
    result = 0.0
    for i in range(len(left)):
        result += left[i] * right[i]
    return result


@inner
def add_scaled(out: Array, scale: float, values: Array) -> None:
    """Do out += scale * values."""
    for i in range(len(out)):
        out[i] += scale * values[i]


@inner
def multiply(out: Array, left: Array, right: Array) -> None:
    """Set out = left * right."""
    for i in range(len(out)):
        out[i] = left[i] * right[i]


@inner
def add_product(out: Array, left: Array, right: Array) -> None:
    """Do out += left * right."""
    for i in range(len(out)):
        out[i] += left[i] * right[i]


@inner
def add_combination(out: Array, coefficients: Array, x: Array) -> None:
    """Do out += coefficients @ x, four rows of `x` at a time. The last row pads the last four."""
    last = len(coefficients) - 1
    for f in range(0, last + 1, 4):
        xa = x[f]
        xb = x[min(f + 1, last)]
        xc = x[min(f + 2, last)]
        xd = x[min(f + 3, last)]
        a = coefficients[f]
        b = coefficients[f + 1] if f + 1 <= last else 0.0
        c = coefficients[f + 2] if f + 2 <= last else 0.0
        d = coefficients[f + 3] if f + 3 <= last else 0.0
        for i in range(len(out)):
            out[i] += a * xa[i] + b * xb[i] + c * xc[i] + d * xd[i]


@inner
def add_projection(out: Array, x: Array, weights: Array) -> None:
    """Do out += x[:len(out)] @ weights, four rows of `x` at a time."""
    last = len(out) - 1
    for f in range(0, last + 1, 4):
        xa = x[f]
        xb = x[min(f + 1, last)]
        xc = x[min(f + 2, last)]
        xd = x[min(f + 3, last)]
        a = b = c = d = 0.0
        for i in range(len(weights)):
            a += xa[i] * weights[i]
            b += xb[i] * weights[i]
            c += xc[i] * weights[i]
            d += xd[i] * weights[i]
        sums = (a, b, c, d)
        for k in range(min(4, last + 1 - f)):
            out[f + k] += sums[k]


@inner
def normalise(scores: Array, weights: Array, top: Array, mass: Array) -> None:
    """Turn each column of log scores into probabilities that sum to its weight.

    On return `top` holds each column's log-sum-exp. `mass` is scratch space.
    """
    width = len(top)
    for i in range(width):
        top[i] = scores[0, i]
        mass[i] = 0.0
    for j in range(1, len(scores)):
        row = scores[j]
        for i in range(width):
            top[i] = larger(top[i], row[i])

    for j in range(len(scores)):
        row = scores[j]
        for i in range(width):
            scaled = exp_of_negative(row[i] - top[i])
            row[i] = scaled
            mass[i] += scaled

    for i in range(width):
        top[i] += log_of_positive(mass[i])
        mass[i] = weights[i] / mass[i]
    for j in range(len(scores)):
        row = scores[j]
        for i in range(width):
            row[i] *= mass[i]
