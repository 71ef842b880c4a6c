"""Give a mode to Beta and Dirichlet priors whose concentrations are below one.

Such a density is infinite at zero, so `pm.find_MAP` would run there whatever the data say. A mode
depends on the measure that a density is taken against. Here that measure takes over the spikes:
they move from the variable's log density to its transform's Jacobian, which samplers add and
optimisers leave out. Draws from the prior and the posterior are as they were, and the mode is that
of concentrations raised to one.
"""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import rvs_in_graph

from bayeslabels.factors.starts import mix_in
from bayeslabels.lazy import uncompiled


def log_spikes(value: Any, inputs: Any) -> Any:
    """Give the part of a Beta's or a Dirichlet's log density that is unbounded."""
    pairs = zip(inputs[2:], (value, 1 - value), strict=False)  # the first inputs are rng and size
    terms = [pt.switch(alpha < 1, (alpha - 1) * pt.log(p), 0) for alpha, p in pairs]
    return terms[0].sum(axis=-1) if len(terms) == 1 else terms[0] + terms[1]


class Spikeless:
    """Mixed into a random variable's type, whose own was `base`."""

    base: type


@_logprob.register(Spikeless)
def log_density(op: Spikeless, values: Any, *inputs: Any, **options: Any) -> Any:
    """Leave the spikes out."""
    usual = _logprob.dispatch(op.base)(op, values, *inputs, **options)
    return usual - log_spikes(values[0], inputs)


class WithSpikes(Transform):
    """A variable's usual transform, with the spikes in its Jacobian."""

    def __init__(self, usual: Transform) -> None:
        self.usual, self.name, self.ndim_supp = usual, usual.name, usual.ndim_supp

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self.usual.forward(value, *inputs)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.usual.backward(value, *inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        spikes = log_spikes(self.backward(value, *inputs), inputs)
        return self.usual.log_jac_det(value, *inputs) + spikes


def move_spikes(model: Any) -> Any:
    """Do so for every free variable of a model that may have any."""
    for variable in model.free_RVs:
        op, alphas = variable.owner.op, variable.owner.inputs[2:]
        with uncompiled():
            if op.name in ("beta", "dirichlet") and (
                rvs_in_graph(alphas) or any((alpha.eval() < 1).any() for alpha in alphas)
            ):
                mix_in(variable, Spikeless, base=type(op))
                model.rvs_to_transforms[variable] = WithSpikes(model.rvs_to_transforms[variable])
    return model
