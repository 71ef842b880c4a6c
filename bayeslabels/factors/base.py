"""The form that every density of the numeric columns takes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, Stance
from bayeslabels.engines.compiled.kernels.tiles import Tiles
from bayeslabels.errors import InputError
from bayeslabels.tables.table import Table

DIRECT = "L-BFGS"


class Collapsed(InputError):  # noqa: N818
    """An M-step left the parameter space, as when a covariance becomes singular."""


class Density(ABC):
    """The Python side of a density. `kernel` gives the compiled side.

    Its parameters are one unconstrained vector, `theta`, in standard units.

    Attributes
    ----------
    blocks : list of int
        Lengths of the runs of `theta` that are strongly correlated. A model too large to whiten
        as a whole is whitened run by run.
    sums : int
        Length of the statistics.
    conditional : bool
        True if the model is of the label given the features, and not of the features.
    algorithm : str
        What users call the fit. `DIRECT` means that there is no M-step.
    is_likelihood : bool
        False for a loss, which has no BIC and no LOO.
    """

    blocks: list[int]
    sums: int
    conditional: bool = False
    algorithm: str = "EM"
    class_dim: str = "class"
    is_likelihood: bool = True

    @property
    def has_m_step(self) -> bool:
        """Whether the EM loop can fit it."""
        return self.algorithm != DIRECT

    @property
    def size(self) -> int:
        """Length of `theta`."""
        return sum(self.blocks)

    @property
    def free_parameters(self) -> int:
        """Number of parameters that BIC counts."""
        return self.size

    @abstractmethod
    def cells(self, table: Table, rows: Array | slice) -> Array:
        """Give what the kernel reads of some rows, as (feature, row)."""

    @abstractmethod
    def kernel(self, tiles: Tiles, stance: Stance, exact: bool = False) -> Any:
        """Build the compiled side. `exact` forbids shortcuts that hold only for sums of rows."""

    @abstractmethod
    def start(self, rng: np.random.Generator | None) -> Array:
        """Give the usual start, or a random one."""

    @abstractmethod
    def unpack(self, theta: Array) -> Params:
        """Name the parameters, in the user's units."""

    @abstractmethod
    def pack(self, params: Params) -> Array:
        """Undo `unpack`, as (draw, size)."""

    @abstractmethod
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Name the axes of each parameter."""

    @abstractmethod
    def coords(self) -> dict[str, Any]:
        """Label the density's own axes."""

    @abstractmethod
    def to_pymc(self) -> dict[str, Any]:
        """Add the priors to the model, and return the tensors that `log_density` needs."""

    @abstractmethod
    def initial_values(self, theta: Array) -> Params:
        """Express a start in the PyMC model's free variables."""

    @abstractmethod
    def log_density(self, values: Any, seen: Array, params: dict[str, Any]) -> Any:
        """Give the PyTensor log density (row, class) of (row, feature) values."""

    def maximize(self, sums: Array, theta: Array, stance: Stance) -> Array:
        """Do the M-step."""
        raise NotImplementedError

    def simulate(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        """Draw (row, feature) values for rows of known class."""
        raise NotImplementedError

    def log_jacobian(self, seen: Array) -> Array:
        """Give what takes each row's log density from standard units to the user's."""
        return np.zeros(seen.shape[1])
