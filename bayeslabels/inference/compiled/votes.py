"""The kernel of annotators' votes, and Dawid & Skene's M-step."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.factors.confusions import DECOY, TYPICAL_SD
from bayeslabels.inference.compiled.accelerator import Accelerator
from bayeslabels.inference.compiled.kernels.tiles import Tiles
from bayeslabels.inference.compiled.kernels.votes import VoteKernel
from bayeslabels.inference.objective import GRADIENT

LEAST_COUNT = 1e-12
"""Added to each count, this lets the log odds of an error that never occurs come to rest."""


class VoteAccelerator(Accelerator):
    """`theta` is the annotators' log odds, scaled so that each curves as a class's share does."""

    algorithm = "EM"

    def __init__(self, density: Any) -> None:
        self.density, self.blocks = density, [density.errors] * density.annotators
        self.sums = density.annotators * density.classes**2
        self.scales = np.sqrt(4 * density.curvatures / density.total, order="C")

    def algorithm_for(self, goal: Goal) -> str:
        """Pooled matrices have no M-step."""
        return self.algorithm if goal == "likelihood" else GRADIENT

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> VoteKernel:
        density, votes = self.density, self.density.votes
        every, main = np.arange(len(density.sightings)), density.sightings.argmax(axis=1)
        other = np.where(density.sightings == DECOY, 2, density.sightings).argmax(axis=1)
        chances = density.states[main, every], density.states[other, every] * (main != other)
        axes, lengths, _ = np.linalg.svd(density.loadings, full_matrices=False)
        variances = np.r_[lengths**2, 0] + density.spread**2
        precisions = 1 / np.array([variances, variances / density.annotators + TYPICAL_SD**2])
        return VoteKernel(
            starts=votes.starts,
            annotators=votes.annotators,
            labels=votes.labels,
            slots=density.slots,
            scales=self.scales,
            pairs=np.array([main, other], np.uint32),
            state_probabilities=np.array(chances),
            decoy=DECOY,
            prior_mean=density.prior_mean,
            axes=np.ascontiguousarray(axes.T),
            precisions=precisions * (goal != "likelihood"),
        )

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        counts = sums.reshape(-1, self.density.classes, self.density.classes).mT
        return (self.density.log_odds(counts + LEAST_COUNT) * self.scales).ravel()

    def unpack(self, theta: Array) -> Params:
        log_odds = theta.reshape(-1, *self.scales.shape) / self.scales
        return {"confusion": self.density.matrices(log_odds)}

    def pack(self, params: Params) -> Array:
        scaled = self.density.log_odds(params["confusion"]) * self.scales
        return scaled.reshape(len(scaled), -1)
