"""Put a small PyTensor graph on a tape, which then runs at compiled speed without a compiler.

The graph is evaluated once, on arrays of `scalars.Symbol`. So every shape must follow from those
of its inputs. Importing this module imports PyTensor, so callers import it only when they need it.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled import scalars
from bayeslabels.inference.compiled.kernels import tape as kinds
from bayeslabels.inference.compiled.kernels.tape import Tape
from bayeslabels.inference.compiled.scalars import (
    Recorder,
    Symbol,
    UnrecordableError,
    divide,
    equal,
    less,
    operate,
    switch,
)
from bayeslabels.lazy import uncompiled

# PyTensor's operations on scalars, by the names of their classes. A truth value is zero or one.
SCALAR_OPS: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Sub": operator.sub,
    "TrueDiv": divide,
    "Neg": lambda a: 0 - a,
    "Reciprocal": partial(divide, 1),
    "Pow": partial(operate, kinds.POWER),
    "Sqr": lambda a: a * a,
    "Sqrt": scalars.sqrt,
    "Exp": scalars.exp,
    "Expm1": partial(operate, kinds.EXPM1),
    "Log": scalars.log,
    "Log1p": scalars.log1p,
    "Log1mexp": lambda a: scalars.log(0 - operate(kinds.EXPM1, a)),
    "Sigmoid": scalars.sigmoid,
    "Softplus": scalars.softplus,
    "Tanh": lambda a: 2 * scalars.sigmoid(2 * a) - 1,
    "GammaLn": partial(operate, kinds.LOG_GAMMA),
    "Erfc": partial(operate, kinds.ERFC),
    "Erf": lambda a: operate(kinds.ERFC, 0 - a) - 1,
    "Abs": lambda a: scalars.maximum(a, 0 - a),
    "Sign": lambda a: less(0, a) - less(a, 0),
    "Maximum": scalars.maximum,
    "Minimum": scalars.minimum,
    "Clip": lambda a, low, high: scalars.minimum(scalars.maximum(a, low), high),
    "Switch": switch,
    "Second": lambda _, b: b,
    "Identity": lambda a: a,
    "LT": less,
    "GT": lambda a, b: less(b, a),
    "LE": lambda a, b: less(a, b) + equal(a, b),
    "GE": lambda a, b: less(b, a) + equal(a, b),
    "EQ": equal,
    "NEQ": lambda a, b: 1 - equal(a, b),
    "IsNan": lambda a: 1 - equal(a, a),
    "IsInf": lambda a: equal(a, math.inf) + equal(a, -math.inf),
    "AND": operator.mul,
    "OR": lambda a, b: less(0, a + b),
    "Invert": lambda a: 1 - a,
}

# The operations whose own NumPy code takes arrays of objects. Each maps to the number of its first
# inputs that may hold symbols. The others are indices or shapes.
ARRAY_OPS = {
    "AdvancedIncSubtensor": 2,
    "AdvancedSubtensor": 1,
    "CumOp": 1,
    "DimShuffle": 1,
    "Dot": 2,
    "ExtractDiag": 1,
    "IncSubtensor": 2,
    "Reshape": 1,
    "Shape": 1,
    "Shape_i": 1,
    "SpecifyShape": 1,
    "Subtensor": 1,
    "ViewOp": 1,
}


def record(inputs: Sequence[Any], shapes: Sequence[Any], outputs: Sequence[Any]) -> Tape:
    """Write the tape of a graph whose inputs have these shapes, or raise `UnrecordableError`.

    The tape's inputs and outputs are the graph's, flattened and end to end.
    """
    sizes = [math.prod(shape) for shape in shapes]
    recorder = Recorder(sum(sizes))
    pieces = np.split(np.array(recorder.inputs, object), np.cumsum(sizes, dtype=int))[:-1]
    values = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]

    with uncompiled(), np.errstate(all="ignore"):
        results = evaluate(inputs, values, outputs)
    return recorder.tape([scalar for result in results for scalar in as_objects(result).flat])


def evaluate(inputs: Sequence[Any], values: Sequence[Any], outputs: Sequence[Any]) -> list[Any]:
    """Give a graph's outputs. Those that depend on no symbol are plain arrays of numbers."""
    known = dict(zip(inputs, values, strict=True))

    def value_of(variable: Any) -> Any:
        if variable in known:
            return known[variable]
        if hasattr(variable, "get_value"):
            return variable.get_value()
        if hasattr(variable, "data"):
            return variable.data
        raise UnrecordableError(f"The graph depends on {variable}.")

    for node in toposort(outputs, blockers=inputs):
        results = apply(node, [value_of(variable) for variable in node.inputs])
        for variable, result in zip(node.outputs, results, strict=True):
            known[variable] = settled(result, variable)
    return [value_of(variable) for variable in outputs]


def is_symbolic(value: Any) -> bool:
    """Tell whether a value is an array of objects, and so may hold symbols."""
    return isinstance(value, np.ndarray) and value.dtype == object


def as_objects(value: Any) -> Array:
    """Turn numbers into an array of Python's floats, among which symbols can be put."""
    return value if is_symbolic(value) else np.asarray(value, float).astype(object)


def settled(value: Any, variable: Any) -> Any:
    """Give a variable's value as an array: of its own type of numbers, unless it holds a symbol."""
    if not hasattr(variable.type, "dtype"):  # such as a random generator, or None
        return value
    array = np.asarray(value)
    if is_symbolic(array):
        # Setting one entry to an array without axes stores that array, and not its scalar.
        entries = [x[()] if isinstance(x, np.ndarray) else x for x in array.flat]
        array = np.array(entries, object).reshape(array.shape)
        if any(isinstance(x, Symbol) for x in entries):
            return array
    return array.astype(variable.type.dtype, copy=False)


def apply(node: Any, values: list[Any]) -> list[Any]:
    """Give the values of a node's outputs, from those of its inputs."""
    op = node.op
    name = type(op).__name__
    if isinstance(op, OpFromGraph):
        return evaluate(op.inner_inputs, values, op.inner_outputs)
    if isinstance(op, CheckAndRaise):  # a parameter that fails its check has no density
        is_valid = reduce(operator.mul, (as_objects(check)[()] for check in values[1:]))
        return [values[0] if is_valid == 1 else each(switch, is_valid, values[0], -math.inf)]
    if isinstance(op, Blockwise):
        return over_batch(node, values)

    n_data = ARRAY_OPS.get(name, 0)
    if not any(map(is_symbolic, values)):
        return perform(node, values)
    if n_data and not any(map(is_symbolic, values[n_data:])):
        return perform(node, [*map(as_objects, values[:n_data]), *values[n_data:]])
    return [apply_to_symbols(op, values)]


def perform(node: Any, values: list[Any]) -> list[Any]:
    """Run an operation's own NumPy code."""
    storage = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, values, storage)
    except (NotImplementedError, AttributeError, TypeError) as error:
        raise UnrecordableError(f"{node.op} has no code that takes these arrays.") from error
    return [cell[0] for cell in storage]


def apply_to_symbols(op: Any, values: list[Any]) -> Any:
    """Do an operation whose own code takes only numbers."""
    if isinstance(op, Elemwise):
        return each(scalar_function(op.scalar_op), *values)
    if isinstance(op, CAReduce):
        function = np.frompyfunc(scalar_function(op.scalar_op), 2, 1)
        result = values[0]
        for axis in sorted(range(result.ndim) if op.axis is None else op.axis, reverse=True):
            result = function.reduce(result, axis)
        return result

    match type(op).__name__:
        case "ScalarFromTensor" | "TensorFromScalar":
            return values[0]
        case "MakeVector":
            return np.stack([as_objects(value) for value in values])
        case "Join" if hasattr(op, "axis"):
            return np.concatenate([as_objects(value) for value in values], op.axis)
        case "Alloc":
            return np.broadcast_to(values[0], [int(length) for length in values[1:]])
        case "Cholesky":
            return cholesky(values[0]) if op.lower else cholesky(values[0].T).T
        case "MatrixInverse":
            return solve(values[0], np.eye(len(values[0])))
        case "SolveTriangular" if not op.unit_diagonal:
            return solve(np.tril(values[0]) if op.lower else np.triu(values[0]), values[1])
    raise UnrecordableError(f"A tape has no {op}.")


def scalar_function(op: Any) -> Callable[..., Any]:
    """Give the function of symbols that stands for one of PyTensor's operations on scalars."""
    name = type(op).__name__
    if name == "Cast" and op.o_type.dtype == "float64":
        name = "Identity"
    if name not in SCALAR_OPS:
        raise UnrecordableError(f"A tape has no {op}.")
    return SCALAR_OPS[name]


def each(function: Callable[..., Any], *values: Any) -> Any:
    """Apply a function of scalars to arrays, which are broadcast against each other."""
    arrays = [np.asarray(x) if isinstance(x, Symbol) else as_objects(x) for x in values]
    return np.frompyfunc(function, len(arrays), 1)(*arrays)


def over_batch(node: Any, values: list[Any]) -> list[Any]:
    """Apply an operation on vectors or matrices to each in a batch of them."""
    batch_ndim = node.op.batch_ndim(node)
    batch = np.broadcast_shapes(*(value.shape[:batch_ndim] for value in values))
    arrays = [np.broadcast_to(value, batch + value.shape[batch_ndim:]) for value in values]
    core = node.op.core_op.make_node(*(x[(0,) * batch_ndim] for x in node.inputs))

    results = [apply(core, [x[*index, ...].copy() for x in arrays]) for index in np.ndindex(batch)]
    stacks = [np.stack(by_output) for by_output in zip(*results, strict=True)]
    return [stack.reshape(batch + stack.shape[1:]) for stack in stacks]


def cholesky(matrix: Array) -> Array:
    """Give a symmetric matrix's lower triangular factor, column by column."""
    factor = as_objects(np.zeros(matrix.shape))
    for k in range(len(matrix)):
        column = matrix[k:, k] - factor[k:, :k] @ factor[k, :k]
        factor[k, k] = scalars.sqrt(column[0])
        factor[k + 1 :, k] = each(divide, column[1:], factor[k, k])
    return factor


def solve(matrix: Array, right: Array) -> Array:
    """Solve matrix @ x = right by elimination without pivots.

    That is stable for the matrices of a prior, which are triangular or positive definite.
    """
    size = len(matrix)
    rows = np.column_stack([as_objects(matrix), as_objects(right)])
    for k in range(size):
        pivot_row = rows[k, k + 1 :] * divide(1, rows[k, k])
        others = np.arange(size) != k
        rows[others, k + 1 :] -= np.outer(rows[others, k], pivot_row)
        rows[k, k + 1 :] = pivot_row
    return rows[:, size:].reshape(right.shape)
