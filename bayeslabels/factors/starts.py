"""Start PyMC's samplers and optimisers among the right classes.

Chains that start at the priors' centres give the classes their names at random. PyMC's `initval`
would mend that, but `pm.do` and `pm.compute_log_likelihood` refuse a model that has one. So a
start is set as the variable's support point, which is where PyMC starts by default.

This module imports PyMC, so import it late.
"""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import Transform

from bayeslabels.arrays import Array

# How far `pm.sample` moves each chain's means from their start, in standard deviations. PyMC's own
# jitter of one unit is enough to make two classes change places.
JITTER = 0.1


class Started:
    """Mixed into a random variable's type, to give it `start` as its support point."""

    start: Array


@_support_point.register(Started)
def support_point(op: Started, variable: Any, *inputs: Any) -> Any:
    """Tell PyMC where a `Started` variable starts."""
    return pt.as_tensor(op.start)


def start_at(variable: Any, start: Array) -> None:
    """Make a free variable start at a value. Its distribution stays as it is."""
    mix_in(variable, Started, start=start)


def mix_in(variable: Any, mixin: type, **attributes: Any) -> None:
    """Give a random variable a type of its own, which PyMC's functions can dispatch on.

    The type derives from `mixin` and from the variable's present one, and has these `attributes`.
    The variable gets a copy of its operator, which every variable of that distribution shares.
    """
    usual = variable.owner.op
    new_type = type(type(usual).__name__, (mixin, type(usual)), attributes)

    # PyTensor has no way to copy an operator into another type, and `__class__` cannot be assigned.
    op: Any = object.__new__(new_type)
    vars(op).update(vars(usual))
    variable.owner.op = op


class Narrow(Transform):
    """A change of units, so that PyMC's jitter moves a variable by `JITTER` times its `scale`."""

    name = "scaled"

    def __init__(self, scale: Array | float, ndim_supp: int = 0) -> None:
        self.unit = JITTER * scale
        self.ndim_supp = ndim_supp

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self.unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * self.unit

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log_units = pt.zeros_like(value) + pt.log(self.unit)
        return log_units.sum(axis=-1) if self.ndim_supp else log_units
