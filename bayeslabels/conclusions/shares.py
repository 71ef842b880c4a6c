"""The share of each class in each group, and the share of some predictions that are right."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from scipy.sparse import csr_array

from bayeslabels.arrays import Array
from bayeslabels.conclusions.cases import Cases, indicators
from bayeslabels.conclusions.estimand import Estimand, Estimates, Solution


@dataclass(frozen=True)
class Shares(Estimand):
    """The (group, outcome) fractions of the individuals. A group without any has NaN.

    An individual's *outcome* is its class. `groups` has the index of each row's group.
    """

    groups: Array
    is_of_population = False

    @cached_property
    def members(self) -> csr_array:
        """The (group, row) matrix that adds rows up by group."""
        rows = np.arange(len(self.groups))
        return csr_array((np.ones(len(rows)), (self.groups, rows)))

    def outcomes(self, by_class: Array) -> Array:
        """Turn (row, class) counts or probabilities into (row, outcome) ones."""
        return by_class

    def solve(self, counts: Array) -> SharesSolution:
        totals = self.members @ self.outcomes(counts)
        sizes = totals.sum(axis=1, keepdims=True)
        sizes[sizes <= 0] = np.nan
        return SharesSolution(self, totals / sizes, sizes)

    def finish(self, estimates: Estimates, cases: Cases, level: float) -> Estimates:
        """Keep each share within what the verified rows allow, and its interval from vanishing."""
        weights = cases.weights
        sizes = self.members @ weights[:, None]
        sizes[sizes <= 0] = np.nan

        # The verified rows of a sample settle nothing of its population.
        known = np.full(len(weights), -1) if cases.is_sample else cases.known
        known_counts = weights[:, None] * indicators(known, cases.n_classes)
        least = self.members @ self.outcomes(known_counts) / sizes
        unsettled = self.members @ np.where(known < 0, weights, 0)[:, None] / sizes

        excess = np.maximum(estimates.estimate - least, 0)
        total_excess = np.maximum(excess.sum(axis=1, keepdims=True), 1e-300)
        estimate = least + unsettled * excess / total_excess

        below = estimates.estimate - estimates.low
        above = estimates.high - estimates.estimate
        if cases.is_sample:
            effective_sizes = sizes**2 / (self.members @ weights[:, None] ** 2)
            below = wilson_reach(1 - estimate, below, effective_sizes, level)
            above = wilson_reach(estimate, above, effective_sizes, level)
        else:  # a share moves in steps of one individual, so each end goes half a step further
            below = below + 0.5 / sizes
            above = above + 0.5 / sizes

        most = np.minimum(least + unsettled, 1)
        low = np.maximum(estimate - below, least)
        high = np.minimum(estimate + above, most)
        return Estimates(np.minimum(estimate, most), low, high)


def wilson_reach(share: Array, half_width: Array, size: Array, level: float) -> Array:
    """Give how far an interval reaches above a sample's share, from its normal half-width.

    The sampling variance is taken at the interval's end and not at the share, as Wilson (1927) did.
    So a share of 0 or 1 keeps an interval.
    """
    z_squared_per_row = NormalDist().inv_cdf((1 + level) / 2) ** 2 / size
    lean = z_squared_per_row * (1 - 2 * share)
    stretch = 1 + z_squared_per_row
    return (lean + np.sqrt(lean**2 + 4 * stretch * half_width**2)) / (2 * stretch)


@dataclass(frozen=True)
class Accuracy(Shares):
    """The shares of two outcomes: that a row's class is the `predicted` one, and that it is not.

    A row whose predicted class is -1 counts as wrong.
    """

    predicted: Array

    def outcomes(self, by_class: Array) -> Array:
        rows = np.arange(len(by_class))
        right = np.where(self.predicted < 0, 0, by_class[rows, self.predicted])
        return np.transpose([right, by_class.sum(axis=1) - right])


@dataclass
class SharesSolution(Solution):
    """An individual's influence on a share is (1 if it has that outcome - the share) / `sizes`.

    `sizes` is the (group, 1) number of individuals.
    """

    estimand: Shares
    value: Array
    sizes: Array

    @cached_property
    def own_shares(self) -> Array:
        """The (row, outcome) shares in each row's group."""
        return self.value[self.estimand.groups]

    @cached_property
    def own_sizes(self) -> Array:
        """The (row, 1) size of each row's group."""
        return self.sizes[self.estimand.groups]

    def mean(self, probabilities: Array) -> Array:
        by_outcome = self.estimand.outcomes(probabilities)
        totals = by_outcome.sum(axis=1, keepdims=True)
        return (by_outcome - totals * self.own_shares) / self.own_sizes

    def mean_square(self, probabilities: Array) -> Array:
        by_outcome = self.estimand.outcomes(probabilities)
        with_outcome = by_outcome * (1 - self.own_shares) ** 2
        without_outcome = (1 - by_outcome) * self.own_shares**2
        return (with_outcome + without_outcome) / self.own_sizes**2

    def span(self) -> Array:
        return np.broadcast_to(1 / self.own_sizes, self.own_shares.shape)

    def add_up(self, by_row: Array) -> Array:
        return self.estimand.members @ by_row
