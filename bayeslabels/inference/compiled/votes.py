"""The accelerator of annotators' votes, with Dawid & Skene's M-step.

The model is in `factors.confusions`, and the pass over the votes in `kernels.votes`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.factors.confusions import DECOY, TYPICAL_SD
from bayeslabels.inference.compiled.accelerator import Accelerator, prior_weight
from bayeslabels.inference.compiled.kernels.tiles import Tiles
from bayeslabels.inference.compiled.kernels.votes import VoteKernel
from bayeslabels.inference.objective import GRADIENT_ASCENT
from bayeslabels.lazy import pt

MIN_COUNT = 1e-12  # added to each count, so that the log odds of an error never made come to rest


class VoteAccelerator(Accelerator):
    """The annotators' confusion matrices.

    `theta` is each annotator's log odds of error, times `scales`. Those give each of them about
    the curvature that the logit of a class's proportion has, which suits an optimiser.
    """

    algorithm = "EM"

    def __init__(self, density: Any) -> None:
        super().__init__(density)
        self.blocks = [density.errors] * density.annotators
        self.sums = density.annotators * density.classes**2
        self.scales = np.sqrt(4 * density.curvatures / density.total, order="C")

    def algorithm_for(self, goal: Goal) -> str:
        """Name EM for the likelihood alone. The prior pools the matrices, and has no M-step."""
        return self.algorithm if goal == "likelihood" else GRADIENT_ASCENT

    def item_states(self) -> tuple[Array, Array]:
        """Describe each state of an item by two (2, state) arrays.

        The first has the class that is mostly seen and the decoy, which are the same for an easy
        item. The second has the state's probability, if either of those is the true class.
        """
        sightings = self.density.sightings
        main = sightings.argmax(axis=1)
        # 2 beats any probability, so this finds the decoy if there is one.
        decoy = np.where(sightings == DECOY, 2, sightings).argmax(axis=1)

        states = np.arange(len(sightings))
        given_main = self.density.states[main, states]
        given_decoy = np.where(main != decoy, self.density.states[decoy, states], 0.0)
        return np.array([main, decoy], np.uint32), np.array([given_main, given_decoy])

    def prior_spectrum(self) -> tuple[Array, Array]:
        """Give the (axis, error) directions of the prior's covariance, and the precisions on them.

        The precisions are (2, axis + 1): of an annotator about the annotators' mean, and of that
        mean. The last column holds for every direction off the axes.
        """
        density = self.density
        axes, lengths, _ = np.linalg.svd(density.loadings, full_matrices=False)
        variances = np.r_[lengths**2, 0] + density.spread**2
        variances_of_mean = variances / density.annotators + TYPICAL_SD**2
        return np.ascontiguousarray(axes.T), 1 / np.array([variances, variances_of_mean])

    def pseudo_counts(self, goal: Goal) -> Array:
        """Give the exponent that the prior puts on each (annotator, class, label) cell, if any."""
        rate_priors = self.density.rate_priors
        anchor_counts = self.density.anchor_counts
        if goal == "likelihood" or (rate_priors is None and not anchor_counts.any()):
            return anchor_counts[:0]
        if rate_priors is None:
            return anchor_counts
        concentrations = rate_priors.concentrations
        if goal == "posterior":  # the log odds' Jacobian adds one to each
            return concentrations
        return np.maximum(concentrations - 1, 0)  # one that is below one has no mode

    def kernel(self, tiles: Tiles, goal: Goal, exact: bool = False) -> VoteKernel:
        votes = self.density.votes
        pairs, state_probabilities = self.item_states()
        axes, precisions = self.prior_spectrum()
        if self.density.rate_priors is not None:  # they replace the prior that pools
            precisions = np.zeros_like(precisions)
        return VoteKernel(
            starts=votes.starts,
            annotators=votes.annotators,
            labels=votes.labels,
            slots=self.density.slots,
            scales=self.scales,
            pairs=pairs,
            state_probabilities=state_probabilities,
            decoy=DECOY,
            prior_mean=self.density.prior_mean,
            axes=axes,
            precisions=prior_weight(goal) * precisions,
            pseudo_counts=self.pseudo_counts(goal),
        )

    def m_step(self, sums: Array, theta: Array, goal: Goal) -> Array:
        classes = self.density.classes
        counts = sums.reshape(-1, classes, classes).mT  # (annotator, class, label)
        return (self.density.log_odds(counts + MIN_COUNT) * self.scales).ravel()

    def unpack(self, theta: Array) -> Params:
        log_odds = theta.reshape(-1, *self.scales.shape) / self.scales
        return {"confusion": self.density.matrices(log_odds)}

    def pack(self, params: Params) -> Array:
        scaled = self.density.log_odds(params["confusion"]) * self.scales
        return scaled.reshape(len(scaled), -1)

    def theta_graph(self, variables: Params) -> list[Any]:
        slots = self.density.slots
        true, said = np.nonzero(slots >= 0)
        _, firsts = np.unique(slots[true, said], return_index=True)  # one cell for each error

        confusion = variables["confusion"]
        wrong = confusion[:, true[firsts], said[firsts]]
        right = confusion[:, true[firsts], true[firsts]]
        return [pt.log(wrong / right) * self.scales]
