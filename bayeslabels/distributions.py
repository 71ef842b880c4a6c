"""PyMC distributions that users give as priors, such as `Priors(epsilon=pm.Beta.dist(1, 9))`.

This module checks such a distribution, adds it to a model, and saves it. A saved file never holds
code. A distribution is saved as the name of its family and its arguments, and one that cannot be
described in that way comes back as an `UnsavedPrior`.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslabels.arrays import Dims
from bayeslabels.errors import InputError
from bayeslabels.lazy import pm, pt, uncompiled

# The fixed numbers that become parameters when a distribution is given for them, with their dims.
HYPERPARAMETERS: Dims = {
    "mean_scale": ("feature",),
    "coefficient_scale": (),
    "tail_df": (),
    "proportions_concentration": (),
    "items_concentration": (),
}
# These take a function, so no file may ask for them.
FAMILIES_THAT_RUN_CODE = ("CustomDist", "DensityDist", "EulerMaruyama", "Simulator")
# The whole numbers that `pm.AR` and `pm.Truncated` keep apart from their arguments.
SETTINGS = ("ar_order", "constant_term", "max_n_steps")
RANGE_CHECK_DRAWS = 200  # enough to notice a prior with much mass outside its parameter's range
PROOF_DRAWS = 3  # points at which a loaded prior must have the density that the saved one had


@dataclass(frozen=True)
class UnsavedPrior:
    """Stands in, in a loaded result, for a prior that was code and so could not be saved."""

    name: str


def is_distribution(value: Any) -> bool:
    """Tell whether a prior is a distribution and not numbers, without importing PyTensor."""
    attributes = getattr(value, "__dict__", {})  # `hasattr` would also find a Series' labels
    return isinstance(value, UnsavedPrior) or "owner" in attributes


# Checking


def check_distribution(name: str, distribution: Any) -> None:
    """Refuse a variable that is no distribution, or whose values the prior `name` cannot take."""
    if isinstance(distribution, UnsavedPrior):
        return
    if getattr(distribution.tag, "suits", None) == name:
        return
    from pymc.pytensorf import rvs_in_graph

    if not is_random_variable(distribution) or distribution.dtype != "float64":
        raise InputError(
            f"The prior {name} must be one continuous distribution, such as pm.Beta.dist(1, 9). "
            "For a function of one, use pm.CustomDist.dist(dist=...)."
        )

    with uncompiled(), suppress(NotImplementedError):  # an improper prior cannot be drawn from
        log_density = pm.logp(distribution, distribution.type(), warn_rvs=False)
        if rvs_in_graph(log_density):
            raise InputError(
                f"The prior {name} depends on another random variable. Give it numbers, or add "
                "that variable to to_pymc() and use bl.from_pymc()."
            )
        check_range(name, distribution)

    distribution.tag.suits = name  # priors are copied often, and the check takes a while


def is_random_variable(variable: Any) -> bool:
    """Tell whether a PyTensor variable is a distribution, not a constant or a function of one."""
    op = getattr(variable.owner, "op", None)
    return hasattr(op, "ndim_supp")


def check_range(name: str, distribution: Any) -> None:
    """Refuse a distribution whose draws fall outside the range of the prior `name`."""
    draws = pm.draw(distribution, RANGE_CHECK_DRAWS, random_seed=0)
    if name in ("epsilon", "sensitivity", "specificity"):
        if draws.min() < 0 or draws.max() > 1:
            raise InputError(
                f"The prior {name} must lie between 0 and 1. Truncate it with pm.Truncated."
            )
        return

    is_whole_covariance = name == "covariance" and support_ndim(distribution) > 0
    may_be_negative = name == "mean" or is_whole_covariance
    if draws.min() < 0 and not may_be_negative:
        raise InputError(f"The prior {name} must lie above 0. Truncate it with pm.Truncated.")


# Using one in a model


def support_ndim(distribution: Any) -> int:
    """Count the axes of one draw: 0 for a number, 1 for a vector, 2 for a matrix.

    Every use of a prior in a model passes here, so this is where an `UnsavedPrior` is refused.
    """
    if isinstance(distribution, UnsavedPrior):
        raise InputError(
            f"The prior {distribution.name} was code, and is not in the saved file. To fit again, "
            "create the model again with that prior."
        )
    return int(distribution.owner.op.ndim_supp)


def add_variable(name: str, distribution: Any, dims: Any = (), transform: Any = None) -> Any:
    """Add a user's distribution to the open PyMC model, and return the new variable.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    distribution : PyMC distribution
        Made with `.dist()`. Its shape is that of `dims`, or of the last of them. It is repeated
        over the others.
    dims : tuple of str
        The variable's dims, which the model must have coordinates for.
    transform : PyMC transform, optional
        Keeps the parameter in its range, if the distribution has no transform of its own.
    """
    from pymc.distributions.shape_utils import change_dist_size
    from pymc.distributions.transforms import _default_transform

    model = pm.modelcontext(None)
    draw_ndim = support_ndim(distribution)
    shape = tuple(len(model.coords[dim]) for dim in dims)

    with uncompiled():
        given_shape = tuple(distribution.shape.eval().tolist())
    if given_shape != shape[len(shape) - len(given_shape) :]:
        raise InputError(
            f"The prior for {name} has shape {given_shape}, but needs {shape} over {tuple(dims)}, "
            "or the last axes of that."
        )

    batch_shape = shape[: len(shape) - draw_ndim]
    variable = change_dist_size(distribution, batch_shape)
    transform = _default_transform(variable.owner.op, variable) or transform
    return model.register_rv(variable, name, dims=dims or None, default_transform=transform)


def hyperparameter(name: str, prior: Any) -> Any:
    """Return one of the `HYPERPARAMETERS`: its fixed value, or a new variable of the open model."""
    if not is_distribution(prior):
        return prior
    return add_variable(name, prior, HYPERPARAMETERS[name], pm.distributions.transforms.log)


def scalar_density(distribution: Any, grid: Any) -> Any:
    """Return a prior's density on a grid, or None unless it is a distribution of one number."""
    if isinstance(distribution, UnsavedPrior) or distribution.ndim > 0:
        return None
    with uncompiled():
        return np.exp(pm.logp(distribution, grid).eval())


# Saving and loading


def to_saved(distribution: Any) -> dict[str, Any]:
    """Describe a prior in JSON's types.

    "name" is always there. "data" holds the family and its arguments, and "proof" the log density
    at some draws, by which `from_saved` tests that the description is right.
    """
    if isinstance(distribution, UnsavedPrior):
        return {"name": distribution.name}

    saved: dict[str, Any] = {"name": type(distribution.owner.op).__name__}
    with uncompiled(), suppress(Exception):  # whatever cannot be described is saved by name
        saved["data"] = as_data(distribution)
        points = pm.draw(distribution, PROOF_DRAWS, random_seed=0)
        saved["proof"] = [
            [point.tolist(), pm.logp(distribution, point).eval().tolist()] for point in points
        ]
    return saved


def from_saved(saved: dict[str, Any]) -> Any:
    """Rebuild a prior from `to_saved`. If its density is not what it was, give `UnsavedPrior`."""
    with uncompiled(), suppress(Exception):  # the rest of the result must load in any case
        rebuilt = from_data(saved["data"])
        has_same_density = all(
            np.allclose(pm.logp(rebuilt, np.array(point)).eval(), log_density)
            for point, log_density in saved.get("proof", ())
        )
        if has_same_density:
            return rebuilt
    return UnsavedPrior(saved["name"])


def as_data(variable: Any) -> Any:
    """Write a distribution as its family, arguments and size, and a constant as its value."""
    if not is_random_variable(variable):
        return variable.eval().tolist()

    op = variable.owner.op
    names_by_op = {getattr(family, "rv_type", None): name for name, family in families().items()}
    family = names_by_op.get(type(op), type(op).__name__)
    return {
        "family": family,
        "arguments": [as_data(argument) for argument in arguments_of(variable, family)],
        "settings": {name: int(getattr(op, name)) for name in SETTINGS if hasattr(op, name)},
        "size": size_of(variable),
    }


def arguments_of(distribution: Any, family: str) -> list[Any]:
    """Return the tensors and the inner distributions from which PyMC made a distribution."""
    from pytensor.tensor.random.type import RandomType

    node = distribution.owner
    if family == "Truncated":  # it holds the inputs of the inner distribution, and not that itself
        *inner_inputs, lower, upper = node.inputs
        return [node.op.base_rv_op.make_node(*inner_inputs).default_output(), lower, upper]

    size = node.op.size_param(node)
    return [x for x in node.inputs if x is not size and not isinstance(x.type, RandomType)]


def size_of(distribution: Any) -> list[int]:
    """Return the shape of a distribution's batch: its own shape, less that of one draw."""
    shape = distribution.shape.eval().tolist()
    return shape[: len(shape) - support_ndim(distribution)]


def from_data(data: Any) -> Any:
    """Rebuild the distribution or the constant that `as_data` described.

    Files of formats 2 and 3 hold no settings and no size.
    """
    if not isinstance(data, dict):
        return pt.as_tensor(np.asarray(data))

    family = families()[data["family"]]
    arguments = [from_data(argument) for argument in data["arguments"]]
    saved_settings = data.get("settings", {})
    settings = {name: int(saved_settings[name]) for name in SETTINGS if name in saved_settings}

    # The saved arguments are the op's own, which `.dist()` may take in another parametrisation.
    make = getattr(family, "rv_op", None)
    if make is None or data["family"] == "Truncated":
        make = family.dist
    return make(*arguments, **settings, size=data.get("size"))


def families() -> dict[str, Any]:
    """Return PyMC's own distributions by name. A saved file can ask for nothing else."""
    by_name = {
        name: getattr(pm, name)
        for name in pm.distributions.__all__
        if name not in FAMILIES_THAT_RUN_CODE
    }
    by_name["LKJCholeskyCov"] = pm.distributions.multivariate._LKJCholeskyCov  # noqa: SLF001
    by_name["Hurdle"] = pm.distributions.mixture._Hurdle  # noqa: SLF001
    return by_name
