"""The one way into a kernel, from Python or from other compiled code.

Numba compiles all that an entry point reaches again for each entry point. So there is only one,
`run`, which is told by a number which function of `kernels.sweep` to call.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels import sweep as tasks
from bayeslabels.inference.compiled.kernels.compile import entry
from bayeslabels.inference.compiled.kernels.sweep import Kernel

# The tasks that `run` can do.
ADD_STATISTICS = 0
DIFFERENTIATE = 1
CLASS_SCORES = 2

# Numba's types for the arguments of `run` that follow the kernel, whose own type varies.
MATRIX = types.float64[:, ::1]
VECTOR = types.float64[::1]
TYPES_AFTER_KERNEL = (types.int64, MATRIX, types.int64, types.int64, MATRIX, VECTOR)

# Empty stand-ins for the arguments that a task does not use.
NO_STATISTICS = np.empty((0, 0))
NO_OUTPUT = np.empty(0)


@entry
def run(
    kernel: Kernel, task: int, points: Array, first: int, last: int, statistics: Array, out: Array
) -> float:
    """Do one task. Return the log prior for `DIFFERENTIATE`, and zero for the others."""
    if task == DIFFERENTIATE:
        return tasks.differentiate(kernel, kernel.by_row, points[0], statistics[0], out)
    if task == ADD_STATISTICS:
        tasks.add_statistics(kernel, kernel.by_row, points, first, last, statistics)
    else:
        tasks.class_scores(kernel, kernel.by_row, points, first, last, out)
    return 0.0


def add_statistics(kernel: Kernel, points: Array, first: int, last: int, out: Array) -> None:
    """Add the statistics of blocks `first` to `last` to `out`, one row for each point."""
    run(kernel, ADD_STATISTICS, points, first, last, out, NO_OUTPUT)


def differentiate(kernel: Kernel, point: Array, statistics: Array, gradient: Array) -> float:
    """Write the log posterior's gradient in the free coordinates, and return the log prior."""
    return run(kernel, DIFFERENTIATE, point[None], 0, 0, statistics[None], gradient)


def class_scores(kernel: Kernel, points: Array, first: int, last: int) -> Array:
    """Give the terms of tiles `first` to `last`, as (part, point, tile, class, row).

    The first part is log p(row | class). Any terms by row are the second.
    """
    width = kernel.tiles.x.shape[2]
    n_parts = 1 if kernel.by_row is None else 2
    out = np.zeros((n_parts, len(points), last - first, kernel.discrete.classes, width))
    run(kernel, CLASS_SCORES, points, first, last, NO_STATISTICS, out.reshape(-1))
    return out


def address_of_run(kernel: Kernel) -> int:
    """Find the machine code of `run` for this kind of kernel."""
    dispatcher: Any = run
    argument_types = (numba.typeof(kernel), *TYPES_AFTER_KERNEL)
    dispatcher.compile(argument_types)
    compiled = dispatcher.overloads[argument_types]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def run_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Call `run` at its address, with a tuple of its arguments. A failure gives NaN."""
    argument_types = (arguments[0], *TYPES_AFTER_KERNEL)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention = context.call_conv
        real = types.float64
        function_type = convention.get_function_type(real, argument_types)
        function = builder.inttoptr(args[0], function_type.as_pointer())
        values = numba.core.cgutils.unpack_tuple(builder, args[1])
        status, result = convention.call_function(builder, function, real, argument_types, values)
        return builder.select(status.is_error, context.get_constant(real, np.nan), result)

    return types.float64(address, types.Tuple(argument_types)), generate
