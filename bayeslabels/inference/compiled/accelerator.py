"""What a density must add to run on the compiled engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.inference.compiled.kernels.tiles import Tiles
from bayeslabels.inference.objective import GRADIENT


class Accelerator(ABC):
    """A density's kernel and M-step. Its parameters are one unconstrained vector, `theta`.

    Attributes
    ----------
    blocks : list of int
        Lengths of the runs of `theta` that are strongly correlated. A model too large to whiten
        as a whole is whitened run by run.
    sums : int
        Length of the sufficient statistics.
    algorithm : str
        What users call the fit. `GRADIENT` means that there is no M-step.
    stiff : bool
        Whether `theta` is so correlated that gradient ascent needs the curvature's help.
    """

    blocks: list[int]
    sums: int
    algorithm, stiff = GRADIENT, False

    def __init__(self, density: Any) -> None:
        self.density = density

    @abstractmethod
    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> Any:
        """Build the compiled side. `exact` forbids shortcuts that hold only for sums of rows."""

    @abstractmethod
    def unpack(self, theta: Array) -> Params:
        """Name (draw, theta) values, in the user's units."""

    @abstractmethod
    def pack(self, params: Params) -> Array:
        """Undo `unpack`."""

    def algorithm_for(self, goal: Goal) -> str:
        """Name the algorithm that seeks a goal."""
        return self.algorithm

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        """Give the `theta` that is best for the expected statistics."""
        raise NotImplementedError

    def standardise(self, values: Array) -> Array:
        """Turn the density's (column, row) values into what the kernel reads."""
        return values

    def log_jacobian(self, seen: Array) -> Array:
        """Give what takes each row's log density from the kernel's units to the user's."""
        return np.zeros(seen.shape[1])
