"""What a density must add to run on the compiled engine.

A density in `bayeslabels.factors` states a model in PyMC. Its accelerator builds the kernel that
computes the same numbers, and translates its parameters. `compiled.model` pairs the two.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.inference.compiled.kernels.tiles import Tiles
from bayeslabels.inference.objective import GRADIENT_ASCENT


def prior_weight(goal: Goal) -> float:
    """Give the weight of the log prior in a goal's objective: zero for the likelihood, or one."""
    return 0.0 if goal == "likelihood" else 1.0


def jacobian_weight(goal: Goal) -> float:
    """Give the weight of the transforms' log Jacobian: one for sampling, and zero for a maximum."""
    return 1.0 if goal == "posterior" else 0.0


class Accelerator(ABC):
    """A density's kernel and M-step. Its parameters are one unconstrained vector, `theta`.

    Attributes
    ----------
    density : Density
        The factor that is accelerated.
    blocks : list of int
        Lengths of the runs of `theta` that are strongly correlated. A model too large to whiten
        as a whole is whitened run by run.
    sums : int
        Length of the sufficient statistics.
    algorithm : str
        What users call the fit. `GRADIENT_ASCENT` means that there is no M-step.
    stiff : bool
        Whether `theta` is so correlated that gradient ascent needs the curvature's help.
    """

    blocks: list[int]
    sums: int
    algorithm = GRADIENT_ASCENT
    stiff = False

    def __init__(self, density: Any) -> None:
        self.density = density

    @abstractmethod
    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> Any:
        """Build the named tuple that compiled code reads, as `kernels.sweep.Density` describes.

        `exact` asks for each row's own terms, and so forbids shortcuts that hold only for sums.
        """

    @abstractmethod
    def unpack(self, theta: Array) -> Params:
        """Turn (draw, theta) values into named parameters, in the user's units."""

    @abstractmethod
    def pack(self, params: Params) -> Array:
        """Turn draws of the named parameters into (draw, theta) values."""

    def theta_graph(self, variables: Params) -> list[Any]:
        """Write `theta`, in pieces, in terms of the PyMC model's named variables.

        The kernel can then serve under any prior. Without this method, PyMC does.
        """
        raise NotImplementedError

    def algorithm_for(self, goal: Goal) -> str:
        """Name the algorithm that maximises a goal's objective."""
        return self.algorithm

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        """Give the `theta` that is best for the expected `sums`, from the current one."""
        raise NotImplementedError

    def standardise(self, values: Array) -> Array:
        """Turn the density's (column, row) values into the units that the kernel reads."""
        return values

    def log_jacobian(self, observed: Array) -> Array:
        """Give what takes each row's log density from the kernel's units to the user's.

        `observed` is a (column, row) mask of the cells that are not missing.
        """
        return np.zeros(observed.shape[1])
