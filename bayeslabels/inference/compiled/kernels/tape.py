"""Any small formula and its gradient, by one loop that is compiled once.

A *tape* lists a formula's scalar operations in order. Operation i reads two earlier slots and
writes slot i. The inputs and the constants fill the first slots. Going forward gives each slot's
value and its two partial derivatives, and going backward applies the chain rule.
`compiled.scalars` writes tapes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import allocating, entry, inner

# The operations on the two operands a and b. Those of one operand ignore b.
ADD = 0
SUBTRACT = 1
MULTIPLY = 2
DIVIDE = 3
POWER = 4
EXP = 5
EXPM1 = 6
LOG = 7
LOG1P = 8
LOG_GAMMA = 9
ERFC = 10
LESS = 11  # one if a < b, and otherwise zero
EQUAL = 12
ONLY_IF = 13  # a if b is not zero, and otherwise zero, even where a is not finite

# The asymptotic series of log x - 1 / 2x - digamma(x) in 1 / x^2, the highest power first.
DIGAMMA_SERIES = (-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)
MIN_SERIES_ARGUMENT = 12.0  # from here on that series is exact to rounding


class Tape(NamedTuple):
    """A formula, as compiled code sees it."""

    constants: Array  # (constant,), the slots that follow the inputs
    operations: Array  # (operation, 3), each one's kind and the slots of its operands
    outputs: Array  # (output,), their slots


@inner
def digamma(x: float) -> float:
    """Give the derivative of log Gamma(x), for x above zero."""
    if not x > 0:
        return np.nan
    shift = 0.0
    while x < MIN_SERIES_ARGUMENT:
        shift -= 1 / x
        x += 1

    series = 0.0
    for term in DIGAMMA_SERIES:
        series = (series + term) / (x * x)
    return shift + np.log(x) - 0.5 / x - series


@inner
def operate(kind: int, a: float, b: float) -> tuple[float, float, float]:
    """Give an operation's value, and its derivatives in a and in b."""
    if kind == ADD:
        return a + b, 1.0, 1.0
    if kind == MULTIPLY:
        return a * b, b, a
    if kind == SUBTRACT:
        return a - b, 1.0, -1.0
    if kind == DIVIDE:
        return a / b, 1 / b, -a / b / b
    if kind == POWER:
        power = a**b
        return power, b * a ** (b - 1), power * np.log(a) if a > 0 else 0.0
    if kind == EXP:
        return np.exp(a), np.exp(a), 0.0
    if kind == EXPM1:
        return np.expm1(a), np.exp(a), 0.0
    if kind == LOG:
        return np.log(a), 1 / a, 0.0
    if kind == LOG1P:
        return np.log1p(a), 1 / (1 + a), 0.0
    if kind == LOG_GAMMA:
        return math.lgamma(a), digamma(a), 0.0
    if kind == ERFC:
        return math.erfc(a), -2 / np.sqrt(np.pi) * np.exp(-a * a), 0.0
    if kind == LESS:
        return 1.0 if a < b else 0.0, 0.0, 0.0
    if kind == EQUAL:
        return 1.0 if a == b else 0.0, 0.0, 0.0
    return (a, 1.0, 0.0) if b != 0 else (0.0, 0.0, 0.0)


@allocating
def forward(tape: Tape, inputs: Array, outputs: Array) -> Array:
    """Write the outputs, and return the (operation, 2) partial derivatives."""
    first = len(inputs) + len(tape.constants)
    values = np.empty(first + len(tape.operations))
    partials = np.empty((len(tape.operations), 2))
    for i in range(first):
        values[i] = inputs[i] if i < len(inputs) else tape.constants[i - len(inputs)]

    for i in range(len(partials)):
        a = values[tape.operations[i, 1]]
        b = values[tape.operations[i, 2]]
        values[first + i], partials[i, 0], partials[i, 1] = operate(tape.operations[i, 0], a, b)

    for k in range(len(outputs)):
        outputs[k] = values[tape.outputs[k]]
    return partials


@allocating
def backward(tape: Tape, partials: Array, slopes: Array, gradient: Array) -> None:
    """Write a function's gradient in the inputs, from its `slopes` in the outputs."""
    first = len(gradient) + len(tape.constants)
    adjoints = np.zeros(first + len(partials))
    for k in range(len(slopes)):
        adjoints[tape.outputs[k]] += slopes[k]

    for i in range(len(partials) - 1, -1, -1):
        adjoint = adjoints[first + i]
        if adjoint != 0:  # a branch that was not taken may have no finite derivative
            adjoints[tape.operations[i, 1]] += adjoint * partials[i, 0]
            adjoints[tape.operations[i, 2]] += adjoint * partials[i, 1]

    for i in range(len(gradient)):
        gradient[i] = adjoints[i]


@entry
def replay(tape: Tape, inputs: Array, outputs: Array) -> None:
    """Write the (draw, output) values of a formula at (draw, input) values."""
    for draw in range(len(inputs)):
        forward(tape, inputs[draw], outputs[draw])
