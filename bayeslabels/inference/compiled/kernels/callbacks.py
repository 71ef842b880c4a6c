"""Turn a log density into the C functions that nutpie calls.

A *target* is a named tuple of all that the log density reads. It reaches the function through a
pointer, so one compiled function serves every table. The function is written as

    log_density(size, position, slope, value, address) -> status

It finds its target at `address[0]`, writes `value[0]` and the gradient `slope`, and returns 0 or
`NOT_FINITE`. Several chains call it at once, so it must not write to the target.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import callback, entry

NOT_FINITE = 4  # nutpie treats this status as a divergence and goes on
DOUBLE_POINTER = types.CPointer(types.float64)


def keep_position(size: int, kept: int, position: Any, out: Any, address: Any) -> int:
    """Store a draw in the whitened coordinates. nutpie calls this its expand function."""
    for i in range(size):
        out[i] = position[i]
    return 0


@intrinsic
def store(typing: Any, address: Any, value: Any) -> Any:
    """Write a value's native form at an address, without taking a reference to its arrays."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[1], builder.inttoptr(args[0], args[1].type.as_pointer()))

    return types.void(address, value), generate


@intrinsic
def unowned(typing: Any, value: Any) -> Any:
    """Copy a nested tuple with its arrays' owners blanked, so that no chain counts references."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def strip(numba_type: Any, native: Any) -> Any:
            if isinstance(numba_type, types.Array):
                array = context.make_array(numba_type)(context, builder, native)
                array.meminfo = array.meminfo.type(None)
                return array._getvalue()
            if isinstance(numba_type, types.BaseTuple):
                for index, member in enumerate(numba_type):
                    stripped = strip(member, builder.extract_value(native, index))
                    native = builder.insert_value(native, stripped, index)
            return native

        return strip(value, args[0])

    return value(value), generate


@entry
def write_target(address: int, target: Any) -> None:
    """Put `target` where the log density will read it."""
    store(address, unowned(target))


@cache
def compiled_for(log_density: Callable[..., int], numba_type: Any) -> tuple[Any, Any]:
    """Compile, or load, nutpie's two callbacks for one type of target."""
    density = types.int64(
        types.int64, DOUBLE_POINTER, DOUBLE_POINTER, DOUBLE_POINTER, types.CPointer(numba_type)
    )
    keep = types.int64(types.int64, types.int64, DOUBLE_POINTER, DOUBLE_POINTER, types.voidptr)
    return callback(log_density, density), callback(keep_position, keep)


def callbacks(log_density: Callable[..., int], target: Any) -> tuple[Any, Any, Array]:
    """Return the two C functions and their data. The caller must keep `target` alive."""
    numba_type = numba.typeof(target)
    context = numba.core.registry.cpu_target.target_context
    n_bytes = context.get_abi_sizeof(context.get_value_type(numba_type))
    memory = np.zeros(n_bytes // 8 + 1, np.int64)
    write_target(memory.ctypes.data, target)
    return *compiled_for(log_density, numba_type), memory
