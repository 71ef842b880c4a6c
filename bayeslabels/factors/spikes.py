"""Give a mode to Beta and Dirichlet priors whose concentrations are below one.

Such a density has a *spike*: it is infinite at zero, so `pm.find_MAP` would run there whatever the
data say. A mode depends on the measure that a density is taken against. Here that measure takes
over the spikes: where a model's log density is written in transformed values, they move from the
variable's own term to its transform's Jacobian, which samplers add and optimisers leave out. So the
mode is that of concentrations raised to one. Draws are as they were, and so is the density at any
plain value, which is what `pm.logp` and `pm.stats.compute_log_prior` give.

`move_spikes` does this to a finished PyMC model. This module imports PyMC, so import it late.
"""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transform_value import TransformedValue
from pymc.pytensorf import rvs_in_graph

from bayeslabels.factors.starts import mix_in
from bayeslabels.lazy import uncompiled


def move_spikes(model: Any) -> Any:
    """Move the spikes of a model's free variables into their Jacobians, and return the model."""
    for variable in model.free_RVs:
        with uncompiled():
            if may_have_spikes(variable):
                mix_in(variable, Spikeless, base=type(variable.owner.op))
                model.rvs_to_transforms[variable] = WithSpikes(model.rvs_to_transforms[variable])
    return model


def may_have_spikes(variable: Any) -> bool:
    """Tell whether a variable is Beta or Dirichlet, with a concentration that can be below one."""
    if variable.owner.op.name not in ("beta", "dirichlet"):
        return False
    alphas = concentrations_among(variable.owner.inputs)
    if rvs_in_graph(alphas):  # they have a hyperprior
        return True
    return any((alpha.eval() < 1).any() for alpha in alphas)


def concentrations_among(inputs: Any) -> Any:
    """Return a Beta's two parameters or a Dirichlet's one, which follow the inputs rng and size."""
    return inputs[2:]


def log_spikes(value: Any, inputs: Any) -> Any:
    """Return the part of a Beta's or a Dirichlet's log density that is unbounded."""

    def log_spike(alpha: Any, probability: Any) -> Any:
        return pt.switch(alpha < 1, (alpha - 1) * pt.log(probability), 0)

    alphas = concentrations_among(inputs)
    if len(alphas) == 1:  # a Dirichlet
        return log_spike(alphas[0], value).sum(axis=-1)
    return log_spike(alphas[0], value) + log_spike(alphas[1], 1 - value)


class Spikeless:
    """Mixed into a random variable's type, to take out the spikes that `WithSpikes` adds.

    `base` is the type that the variable had before.
    """

    base: type


@_logprob.register(Spikeless)
def log_density(op: Spikeless, values: Any, *inputs: Any, **options: Any) -> Any:
    """Return the variable's usual log density, less any spikes that its Jacobian has."""
    usual = _logprob.dispatch(op.base)(op, values, *inputs, **options)
    (value,) = values
    return usual - log_spikes(value, inputs) if jacobian_has_spikes(value) else usual


def jacobian_has_spikes(value: Any) -> bool:
    """Tell whether PyMC got a variable's value through the transform `WithSpikes`."""
    if value.owner is None or not isinstance(value.owner.op, TransformedValue):
        return False
    untransformed, _ = value.owner.inputs
    return getattr(untransformed.tag, "jacobian_has_spikes", False)


class WithSpikes(Transform):
    """A variable's usual transform, with the spikes in its Jacobian."""

    def __init__(self, usual: Transform) -> None:
        self.usual = usual
        self.name = usual.name
        self.ndim_supp = usual.ndim_supp

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self.usual.forward(value, *inputs)

    def backward(self, value: Any, *inputs: Any) -> Any:
        untransformed = self.usual.backward(value, *inputs)
        untransformed.tag.jacobian_has_spikes = True
        return untransformed

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        spikes = log_spikes(self.backward(value, *inputs), inputs)
        return self.usual.log_jac_det(value, *inputs) + spikes
