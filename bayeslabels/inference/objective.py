"""What an engine must offer, for the searches, approximations and standard errors that all share.

An engine writes parameters as a *point*, in any form that suits it, and as unconstrained *free*
coordinates. By default the two are the same.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference.optimise import Optimum, ascend

GRADIENT = "L-BFGS"
SAMPLE_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "n_steps": "n_steps",
                "depth": "tree_depth", "step_size": "step_size"}  # fmt: skip
"""The statistics of NUTS that are kept: nutpie's names, and ArviZ's."""


@dataclass(frozen=True)
class Settings:
    """How to sample."""

    draws: int = 1000
    chains: int = 4
    method: str = "nuts"
    engine: str = "auto"
    tune: int = 200
    target_accept: float | None = None
    progress: bool = False


class Objective(ABC):
    """The log-likelihood or the log posterior of a mixture on its rows.

    Attributes
    ----------
    total, size
        The number of individuals, and that of the free coordinates.
    efficiency : float
        What a row tells of the classes' shares, against one whose class is known.
    """

    mixture: Mixture
    goal: Goal
    total: float
    size: int
    algorithm: str = GRADIENT
    efficiency: float = 1.0

    @abstractmethod
    def pack(self, params: Params) -> Array:
        """Turn draws into (draw, point) values."""

    @abstractmethod
    def unpack(self, points: Array) -> Params:
        """Undo `pack`, without a look at the rows."""

    @abstractmethod
    def evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        """Give each point's log-likelihood, log prior (less a constant) and free gradient."""

    @abstractmethod
    def log_priors(self, points: Array) -> Array:
        """Give each point's log prior, less a constant, without a look at the rows."""

    @abstractmethod
    def group_counts(self, points: Array) -> Array:
        """Give the expected individuals in each label group and class, as (draw, group, class)."""

    @abstractmethod
    def maximise(self, point: Array, tolerance: float | None) -> Optimum:
        """Ascend from a point. Without a tolerance, go only far enough to tell starts apart."""

    @abstractmethod
    def nuts(
        self, mode: Array, settings: Settings, rng: np.random.Generator
    ) -> tuple[Params, Params]:
        """Give (chain * draw, ...) draws from around a mode, and their (chain, draw) statistics."""

    @property
    def blocks(self) -> list[int]:
        """Lengths of the runs of free coordinates that are strongly correlated."""
        return [self.size]

    def to_free(self, point: Array) -> Array:
        """Turn a point into free coordinates."""
        return point

    def from_free(self, free: Array) -> Array:
        """Turn (..., free) coordinates into points."""
        return free

    def admissible(self, point: Array) -> bool:
        """Tell whether a point meets the model's assumptions."""
        return self.mixture.labels.admissible(self.unpack(point[None]))

    def mode_near(self, point: Array) -> Array:
        """Give the free coordinates of the nearest maximum."""
        return ascend(self.value_and_gradient, self.to_free(point), self.total, 1e-7, 500).point

    def value_and_gradient(self, free: Array) -> tuple[float, Array]:
        """Give the log posterior and its gradient at free coordinates."""
        likelihood, prior, gradient = self.evaluate(self.from_free(free)[None])
        return float(likelihood[0] + prior[0]), gradient[0]

    def information(self, free: Array, columns: slice = slice(None)) -> Array:
        """Give a diagonal block of minus the Hessian, by central differences of the gradient."""
        step, places = 1e-5, np.arange(self.size)[columns]
        moved = np.tile(free, (2, len(places), 1))
        moved[:, np.arange(len(places)), places] += [[step], [-step]]
        gradients = self.evaluate(self.from_free(moved.reshape(-1, self.size)))[2]
        ahead, behind = gradients[:, columns].reshape(2, len(places), len(places))
        return (behind - ahead + (behind - ahead).T) / (4 * step)

    def params(self, points: Array, rng: np.random.Generator | None = None) -> Params:
        """Name (draw, point) values, with the classes' shares of the rows if those are counted."""
        if not self.mixture.labels.counts_proportions:
            return self.unpack(points)
        return self.with_proportions(self.unpack(points), self.group_counts(points).sum(1), rng)

    def with_proportions(
        self, params: Params, counts: Array, rng: np.random.Generator | None
    ) -> Params:
        """Take the shares from (draw, class) counts. `rng` adds the doubt of having a sample."""
        masses = counts if rng is None else rng.gamma(counts * self.efficiency + 0.5)
        return self.mixture.complete(params | {"proportions": masses / masses.sum(1)[:, None]})
