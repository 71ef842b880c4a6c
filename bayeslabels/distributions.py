"""PyMC distributions that users give as priors: checked, added to a model, and written as data."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslabels.arrays import Dims
from bayeslabels.errors import InputError
from bayeslabels.lazy import pm, pt, uncompiled

HYPERPARAMETERS: Dims = {
    "mean_scale": ("feature",),
    "coefficient_scale": (),
    "tail_df": (),
    "proportions_concentration": (),
    "items_concentration": (),
}
"""The numbers that become parameters when a distribution takes their place."""


@dataclass(frozen=True)
class UnsavedPrior:
    """Stands in a loaded result for a distribution that was code, which no file holds."""

    name: str


def is_distribution(value: Any) -> bool:
    """Tell whether a prior is a PyTensor variable, without importing PyTensor."""
    return isinstance(value, UnsavedPrior) or hasattr(value, "owner")


def check_distribution(name: str, distribution: Any) -> None:
    """Refuse a variable that is no distribution, or whose values the parameter cannot take."""
    if isinstance(distribution, UnsavedPrior) or getattr(distribution.tag, "suits", None) == name:
        return
    from pymc.pytensorf import rvs_in_graph

    plain = hasattr(getattr(distribution.owner, "op", None), "ndim_supp")
    if not plain or distribution.dtype != "float64":
        raise InputError(
            f"The prior {name} must be one continuous distribution, such as pm.Beta.dist(1, 9). "
            "For a function of one, use pm.CustomDist.dist(dist=...)."
        )
    with uncompiled(), suppress(NotImplementedError):  # an improper prior cannot be drawn from
        if rvs_in_graph(pm.logp(distribution, distribution.type(), warn_rvs=False)):
            raise InputError(
                f"The prior {name} depends on another random variable. Give it numbers, or add "
                "that variable to to_pymc() and use bl.from_pymc()."
            )
        draws = pm.draw(distribution, 200, random_seed=0)
        signed = name == "mean" or (name == "covariance" and distribution.owner.op.ndim_supp)
        if (draws.min() < 0 and not signed) or (draws.max() > 1 and name == "epsilon"):
            where = "between 0 and 1" if name == "epsilon" else "above 0"
            raise InputError(f"The prior {name} must lie {where}. Truncate it with pm.Truncated.")
    distribution.tag.suits = name  # priors are copied often, and the check takes a while


def support_ndim(distribution: Any) -> int:
    """Count the axes of one draw: 0 for a number, 1 for a vector, 2 for a matrix."""
    if isinstance(distribution, UnsavedPrior):
        raise InputError(
            f"The prior {distribution.name} was code, and is not in the saved file. To fit again, "
            "make the model anew with that prior."
        )
    return int(distribution.owner.op.ndim_supp)


def add_variable(name: str, distribution: Any, dims: Any = (), transform: Any = None) -> Any:
    """Add a distribution to the open model, repeated over `dims`.

    `transform` is the parameter's own, for a distribution that does not come with one.
    """
    from pymc.distributions.shape_utils import change_dist_size
    from pymc.distributions.transforms import _default_transform

    model, support = pm.modelcontext(None), support_ndim(distribution)
    shape = tuple(len(model.coords[dim]) for dim in dims)
    with uncompiled():
        given = tuple(distribution.shape.eval().tolist())
    if given != shape[len(shape) - len(given) :]:
        raise InputError(
            f"The prior for {name} has shape {given}, but needs {shape} over {tuple(dims)}, or "
            "the last axes of that."
        )
    variable = change_dist_size(distribution, shape[: len(shape) - support])
    transform = _default_transform(variable.owner.op, variable) or transform
    return model.register_rv(variable, name, dims=dims or None, default_transform=transform)


def hyperparameter(name: str, prior: Any) -> Any:
    """Give a positive number as it is, or add it to the open model if it is a distribution."""
    if not is_distribution(prior):
        return prior
    return add_variable(name, prior, HYPERPARAMETERS[name], pm.distributions.transforms.log)


def scalar_density(distribution: Any, grid: Any) -> Any:
    """Give a prior's density on a grid, or None unless it is of one number."""
    if isinstance(distribution, UnsavedPrior) or distribution.ndim:
        return None
    with uncompiled():
        return np.exp(pm.logp(distribution, grid).eval())


def families() -> dict[str, Any]:
    """Name PyMC's own distributions. A saved file can ask for nothing else."""
    public = {name: getattr(pm, name) for name in pm.distributions.__all__}
    for name in ("CustomDist", "DensityDist", "Simulator"):
        public.pop(name, None)
    return public | {"LKJCholeskyCov": pm.distributions.multivariate._LKJCholeskyCov}  # noqa: SLF001


def as_data(variable: Any) -> Any:
    """Write a distribution as its family and its arguments, and a constant as its value."""
    from pytensor.tensor.random.type import RandomType

    op: Any = getattr(variable.owner, "op", None)
    if not hasattr(op, "ndim_supp"):
        return variable.eval().tolist()
    inputs = [given for given in variable.owner.inputs if not isinstance(given.type, RandomType)]
    named = {getattr(family, "rv_type", None): name for name, family in families().items()}
    family = named.get(type(op), type(op).__name__)
    if family == "Truncated":
        size, *inner, lower, upper = inputs
        inputs = [op.base_rv_op(*inner, size=size), lower, upper]
    elif family not in ("Mixture", "LKJCholeskyCov"):
        inputs = inputs[1:]  # the first is the size, which the model sets
    return {"family": family, "arguments": [as_data(given) for given in inputs]}


def from_data(data: Any) -> Any:
    """Undo `as_data`."""
    if not isinstance(data, dict):
        return pt.as_tensor(np.asarray(data))
    family = families()[data["family"]]
    make = getattr(family, "rv_op", None) if data["family"] != "Truncated" else None
    return (make or family.dist)(*map(from_data, data["arguments"]))


def to_saved(distribution: Any) -> dict[str, Any]:
    """Describe a prior, with its density at a few draws to prove the description when loading."""
    if isinstance(distribution, UnsavedPrior):
        return {"name": distribution.name}
    saved: dict[str, Any] = {"name": type(distribution.owner.op).__name__}
    with uncompiled(), suppress(Exception):  # whatever cannot be described is saved by name
        saved["data"] = as_data(distribution)
        points = pm.draw(distribution, 3, random_seed=0)
        saved["proof"] = [[x.tolist(), pm.logp(distribution, x).eval().tolist()] for x in points]
    return saved


def from_saved(saved: dict[str, Any]) -> Any:
    """Undo `to_saved`, if the description gives the density that the prior had."""
    with uncompiled(), suppress(Exception):
        rebuilt, proof = from_data(saved["data"]), saved.get("proof", ())
        if all(np.allclose(pm.logp(rebuilt, np.array(x)).eval(), logp) for x, logp in proof):
            return rebuilt
    return UnsavedPrior(saved["name"])
