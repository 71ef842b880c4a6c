"""Write a formula onto a tape, by doing its arithmetic on symbols.

A `Symbol` stands for a number that depends on the formula's inputs. NumPy arrays of objects can
hold symbols beside plain floats, so sums and matrix products need no code here. Whatever involves
floats alone is worked out at once. `kernels.tape` describes and runs the tape.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from bayeslabels.inference.compiled.kernels import tape as kinds
from bayeslabels.inference.compiled.kernels.tape import Tape

# A longer formula takes seconds to write, and PyTensor's BLAS evaluates it as fast. The default
# prior of one covariance reaches this at about 80 features.
MAX_OPERATIONS = 1_000_000

ON_FLOATS: dict[int, Any] = {
    kinds.ADD: np.add,
    kinds.SUBTRACT: np.subtract,
    kinds.MULTIPLY: np.multiply,
    kinds.DIVIDE: np.divide,
    kinds.POWER: np.power,
    kinds.EXP: lambda a, _: np.exp(a),
    kinds.EXPM1: lambda a, _: np.expm1(a),
    kinds.LOG: lambda a, _: np.log(a),
    kinds.LOG1P: lambda a, _: np.log1p(a),
    kinds.LOG_GAMMA: lambda a, _: special.gammaln(a),
    kinds.ERFC: lambda a, _: special.erfc(a),
    kinds.LESS: np.less,
    kinds.EQUAL: np.equal,
    kinds.ONLY_IF: lambda a, b: a if b else 0.0,
}


class UnrecordableError(Exception):
    """A formula is too long for a tape, or has an operation that a tape lacks."""


class Symbol:
    """A formula's input, or the result of one of its operations. `index` counts both in turn."""

    __slots__ = ("index", "recorder")

    def __init__(self, recorder: Recorder, index: int) -> None:
        self.recorder = recorder
        self.index = index

    def __add__(self, other: Scalar) -> Any:
        return operate(kinds.ADD, self, other)

    def __sub__(self, other: Scalar) -> Any:
        return operate(kinds.SUBTRACT, self, other)

    def __rsub__(self, other: Scalar) -> Any:
        return operate(kinds.SUBTRACT, other, self)

    def __mul__(self, other: Scalar) -> Any:
        return operate(kinds.MULTIPLY, self, other)

    __radd__ = __add__
    __rmul__ = __mul__


type Scalar = Symbol | float


class Recorder:
    """The operations of one formula so far. One that is repeated is kept only once."""

    def __init__(self, n_inputs: int) -> None:
        self.inputs = [Symbol(self, index) for index in range(n_inputs)]
        self.results: dict[tuple[int, Scalar, Scalar], Symbol] = {}

    def record(self, kind: int, a: Scalar, b: Scalar) -> Symbol:
        """Give the symbol of an operation's result."""
        if len(self.results) == MAX_OPERATIONS:
            raise UnrecordableError(f"The formula has over {MAX_OPERATIONS:,} operations.")
        result = Symbol(self, len(self.inputs) + len(self.results))
        return self.results.setdefault((kind, a, b), result)

    def tape(self, outputs: list[Scalar]) -> Tape:
        """Write the tape that gives `outputs`."""
        n_inputs = len(self.inputs)
        scalars = [operand for _, a, b in self.results for operand in (a, b)] + outputs
        constants = dict.fromkeys(x for x in scalars if not isinstance(x, Symbol))
        constant_slots = {constant: n_inputs + k for k, constant in enumerate(constants)}

        def slot(scalar: Scalar) -> int:
            if not isinstance(scalar, Symbol):
                return constant_slots[scalar]
            return scalar.index if scalar.index < n_inputs else scalar.index + len(constants)

        operations = [(kind, slot(a), slot(b)) for kind, a, b in self.results]
        return Tape(
            constants=np.array(list(constants), float),
            operations=np.array(operations, np.uint32).reshape(-1, 3),
            outputs=np.array([slot(output) for output in outputs], np.uint32),
        )


def operate(kind: int, a: Scalar, b: Scalar = 0.0) -> Scalar:
    """Do one of the tape's operations. Zeros and ones, as of a triangular matrix, cost nothing."""
    if not isinstance(a, Symbol) and not isinstance(b, Symbol):
        return float(ON_FLOATS[kind](float(a), float(b)))

    if kind in (kinds.ADD, kinds.MULTIPLY) and not isinstance(a, Symbol):
        a, b = b, a
    if kind in (kinds.ADD, kinds.SUBTRACT) and b == 0:
        return a
    if kind in (kinds.MULTIPLY, kinds.DIVIDE, kinds.POWER) and b == 1:
        return a
    if kind in (kinds.MULTIPLY, kinds.ONLY_IF) and 0 in (a, b):
        return 0.0
    if kind == kinds.ONLY_IF and not isinstance(b, Symbol):
        return a
    if kind == kinds.POWER and b == 2:
        return a * a

    symbol: Any = a if isinstance(a, Symbol) else b
    return symbol.recorder.record(kind, a, b)


def divide(a: Scalar, b: Scalar) -> Scalar:
    """Give a / b."""
    return operate(kinds.DIVIDE, a, b)


def exp(a: Scalar) -> Scalar:
    """Give e to the power of a."""
    return operate(kinds.EXP, a)


def log(a: Scalar) -> Scalar:
    """Give the natural log."""
    return operate(kinds.LOG, a)


def log1p(a: Scalar) -> Scalar:
    """Give log(1 + a)."""
    return operate(kinds.LOG1P, a)


def sqrt(a: Scalar) -> Scalar:
    """Give the square root."""
    return operate(kinds.POWER, a, 0.5)


def less(a: Scalar, b: Scalar) -> Scalar:
    """Give one if a < b, and otherwise zero."""
    return operate(kinds.LESS, a, b)


def equal(a: Scalar, b: Scalar) -> Scalar:
    """Give one if a equals b, and otherwise zero."""
    return operate(kinds.EQUAL, a, b)


def switch(condition: Scalar, if_true: Scalar, if_false: Scalar) -> Scalar:
    """Choose one of two values. The other may be infinite or NaN."""
    true_part = operate(kinds.ONLY_IF, if_true, condition)
    return true_part + operate(kinds.ONLY_IF, if_false, equal(condition, 0))


def maximum(a: Scalar, b: Scalar) -> Scalar:
    """Give the larger value."""
    return switch(less(a, b), b, a)


def minimum(a: Scalar, b: Scalar) -> Scalar:
    """Give the smaller value."""
    return switch(less(b, a), b, a)


def softplus(a: Scalar) -> Scalar:
    """Give log(1 + exp(a)), without overflow."""
    return switch(less(a, 0), log1p(exp(a)), a + log1p(exp(0 - a)))


def sigmoid(a: Scalar) -> Scalar:
    """Give the logistic function."""
    return divide(1, 1 + exp(0 - a))
