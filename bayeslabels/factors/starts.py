"""Start PyMC's samplers and optimisers among the right classes.

Chains that start at the priors' centres give the classes their names at random. PyMC's `initval`
would mend that, but `pm.do` and `pm.compute_log_likelihood` refuse a model that has one. So a
start is set as the variable's support point, which is where PyMC starts by default.
"""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import Transform

from bayeslabels.arrays import Array

JITTER = 0.1
"""How far `pm.sample` moves each chain's means from their start, in standard deviations."""


class Started:
    """Mixed into a random variable's type, to give it a support point of our choice."""

    start: Array


@_support_point.register(Started)
def support_point(op: Started, variable: Any, *inputs: Any) -> Any:
    """Give the start."""
    return pt.as_tensor(op.start)


def start_at(variable: Any, start: Array) -> None:
    """Make a free variable start at a value. Its distribution stays as it is."""
    mix_in(variable, Started, start=start)


def mix_in(variable: Any, mixin: type, **attributes: Any) -> None:
    """Give a random variable a type of its own, which PyMC's functions can dispatch on."""
    op = variable.owner.op
    variable.owner.op = object.__new__(type(type(op).__name__, (mixin, type(op)), attributes))
    vars(variable.owner.op).update(vars(op))


class Narrow(Transform):
    """Shrinks PyMC's jitter of one unit, which is enough to make two classes change places."""

    name = "scaled"

    def __init__(self, scale: Array | float, ndim_supp: int = 0) -> None:
        self.unit, self.ndim_supp = JITTER * scale, ndim_supp

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self.unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * self.unit

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        logs = pt.zeros_like(value) + pt.log(self.unit)
        return logs.sum(axis=-1) if self.ndim_supp else logs
