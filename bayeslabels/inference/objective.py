"""What an engine must offer to the search over starts, the samplers and the standard errors.

There are two objectives: `compiled.objective` runs the kernels, and `pymc` evaluates the PyMC
model. Each writes the parameters in three ways:

- *params* are named arrays in the user's units, with a leading axis of draws;
- a *point* is one vector, in any form that suits the engine;
- *free* coordinates are one unconstrained vector. By default they are the same as the point.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference.optimise import Optimum, ascend

GRADIENT_ASCENT = "L-BFGS"  # the name that users see for a fit by gradient ascent, as opposed to EM

# The statistics of NUTS that are kept, from nutpie's names to ArviZ's.
SAMPLE_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
}

MODE_TOLERANCE = 1e-7  # looser than a fit's, since this mode only centres a sampler
MAX_MODE_STEPS = 500  # the ascent to it starts near a maximum
DIFFERENCE_STEP = 1e-5  # near the cube root of rounding error, which suits a central difference
MIN_START_PROBABILITY = 1e-4  # of an ascent's start, since an optimiser is slow to leave zero
JEFFREYS_COUNT = 0.5  # added to each class's count, for Jeffreys' prior on the proportions


@dataclass(frozen=True)
class Settings:
    """How to sample. The fields are the arguments of a model's `sample` with the same names."""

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
    mixture : Mixture
        The model's factors.
    goal : {"likelihood", "mode", "posterior"}
        Whether the priors are left out, added, or added with the Jacobian of their transforms.
    total : float
        The number of individuals, which is the sum of the rows' weights.
    size : int
        The number of free coordinates.
    algorithm : str
        The name of the method that `maximise` uses.
    efficiency : float
        The information that a row has on the classes' proportions, relative to a row whose class
        is known.
    """

    mixture: Mixture
    goal: Goal
    total: float
    size: int
    algorithm: str = GRADIENT_ASCENT
    efficiency: float = 1.0

    @abstractmethod
    def pack(self, params: Params) -> Array:
        """Turn params into (draw, point) values."""

    @abstractmethod
    def unpack(self, points: Array) -> Params:
        """Turn (draw, point) values into params, without a pass over the rows."""

    @abstractmethod
    def evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        """Give each point's log-likelihood, log prior (less a constant) and free gradient."""

    @abstractmethod
    def log_priors(self, points: Array) -> Array:
        """Give each point's log prior, less a constant, without a pass over the rows."""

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

    @property
    def prior_centre(self) -> Array | None:
        """The point at the centre of the priors, or None if all classes must have the same ones."""
        return None

    def free_log_priors(self, points: Array) -> Array:
        """Give each point's log prior with the Jacobian, if there is a `prior_centre`.

        Unlike the prior alone, it differs between flat priors with other bounds.
        """
        raise NotImplementedError

    def to_free(self, point: Array) -> Array:
        """Turn a point into free coordinates."""
        return point

    def from_free(self, free: Array) -> Array:
        """Turn (..., free) coordinates into points."""
        return free

    def admissible(self, point: Array) -> bool:
        """Tell whether a point meets the assumptions of the model's label factor."""
        return self.mixture.labels.admissible(self.unpack(point[None]))

    def mode_near(self, point: Array) -> Array:
        """Give the free coordinates of the maximum nearest to a point."""
        start = self.to_free(point)
        optimum = ascend(self.value_and_gradient, start, self.total, MODE_TOLERANCE, MAX_MODE_STEPS)
        return optimum.point

    def value_and_gradient(self, free: Array) -> tuple[float, Array]:
        """Give the objective and its gradient at free coordinates."""
        log_likelihoods, log_priors, gradients = self.evaluate(self.from_free(free)[None])
        return float(log_likelihoods[0] + log_priors[0]), gradients[0]

    def information(self, free: Array, columns: slice = slice(None)) -> Array:
        """Give a diagonal block of minus the Hessian, by central differences of the gradient."""
        indices = np.arange(self.size)[columns]
        width = len(indices)
        shifted = np.tile(free, (2, width, 1))
        shifted[:, np.arange(width), indices] += [[DIFFERENCE_STEP], [-DIFFERENCE_STEP]]

        _, _, gradients = self.evaluate(self.from_free(shifted.reshape(-1, self.size)))
        ahead, behind = gradients[:, columns].reshape(2, width, width)
        difference = behind - ahead
        return (difference + difference.T) / (4 * DIFFERENCE_STEP)

    def params(self, points: Array, rng: np.random.Generator | None = None) -> Params:
        """Turn (draw, point) values into params, with any proportions that are counted.

        In some models the classes' proportions are not parameters, but come from the expected
        counts of the rows. That costs a pass over them. `rng` is as in `with_proportions`.
        """
        params = self.unpack(points)
        if not self.mixture.labels.counts_proportions:
            return params
        class_counts = self.group_counts(points).sum(axis=1)
        return self.with_proportions(params, class_counts, rng)

    def with_proportions(
        self, params: Params, counts: Array, rng: np.random.Generator | None
    ) -> Params:
        """Add to `params` the classes' proportions, from their (draw, class) counts.

        With `rng` they are Dirichlet draws, which allow for the rows being only a sample.
        """
        masses = counts if rng is None else rng.gamma(counts * self.efficiency + JEFFREYS_COUNT)
        proportions = masses / masses.sum(axis=1, keepdims=True)
        return self.mixture.complete(params | {"proportions": proportions})
