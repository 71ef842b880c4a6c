"""Let a random variable draw in NumPy inside a function that Numba compiles.

PyTensor does that for any random variable without Numba code, and warns that it is slow. It is
not, for a variable that draws a whole table in one call. Such a variable is swapped here for a
plain operation, whose Numba code is that same call.

This module imports PyTensor, so import it late.
"""

from __future__ import annotations

import warnings
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.random.op import RandomVariable

REWRITE_POSITION = 99.9  # just before PyTensor prepares the random variables for Numba, at 100


class DrawnInNumPy(RandomVariable):
    """A random variable whose `rng_fn` is quick as it is."""


class NumPyDraw(Op):
    """Does what the node of a `DrawnInNumPy` did."""

    def __init__(self, original: Apply) -> None:
        self.original = original
        self.destroy_map = original.op.destroy_map

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [output.type() for output in self.original.outputs])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        self.original.op.perform(self.original, inputs, outputs)


def call_numpy(op: NumPyDraw, node: Apply, **options: Any) -> Any:
    """Give the Numba function that calls back into Python."""
    from pytensor.link.numba.dispatch.basic import generate_fallback_impl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node, **options)


@node_rewriter([DrawnInNumPy])
def swap_for_numpy_draw(graph: Any, node: Apply) -> list[Any]:
    """Replace the random variable by a `NumPyDraw`."""
    from pytensor.link.numba.dispatch import numba_funcify  # slow to import, and needed only now

    numba_funcify.register(NumPyDraw, call_numpy)
    return NumPyDraw(node).make_node(*node.inputs).outputs


optdb.register(__name__, in2out(swap_for_numpy_draw), "numba", position=REWRITE_POSITION)
