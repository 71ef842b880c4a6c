"""What an estimate must offer, so that `design.py` and `imputation.py` can give it an interval.

An *estimand* is a function of the (row, class) counts of individuals. Near its value it is linear:
one more individual of row i in class k adds a[i, k] to it, which is that individual's *influence*.
Every variance here is a sum of squared influences.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.conclusions.cases import Cases


class Estimates(NamedTuple):
    """Some values, and the two ends of the interval of each."""

    estimate: Array
    low: Array
    high: Array


def around(estimate: Array, low: Array, high: Array) -> Estimates:
    """Stretch some intervals, if need be, to hold their estimates."""
    return Estimates(estimate, np.minimum(low, estimate), np.maximum(high, estimate))


class Solution(ABC):
    """An estimand's value at some counts, and the influences there.

    The influences are never asked for whole, since for shares they would be too many to hold.
    """

    value: Array

    @abstractmethod
    def mean(self, probabilities: Array) -> Array:
        """Average each row's influence over its (row, class) probabilities."""

    @abstractmethod
    def mean_square(self, probabilities: Array) -> Array:
        """Average the square of each row's influence in the same way."""

    @abstractmethod
    def span(self) -> Array:
        """Give the most that each row's influence differs between two classes."""

    @abstractmethod
    def add_up(self, by_row: Array) -> Array:
        """Sum an array that one of the methods above gave, to the shape of `value`."""

    def absorbed_variance(self, probabilities: Array, individual_weights: Array) -> Array | float:
        """Give what `mean_square` lacks because the estimate was fitted to these same rows."""
        return 0.0

    def shift(self, counts: Array) -> Array:
        """Give how far the value would move if the (row, class) counts were these."""
        return self.add_up(self.mean(counts))


class Estimand(ABC):
    """A function of the (row, class) counts of individuals.

    Attributes
    ----------
    is_of_population : bool
        Whether it describes the population behind the rows, as a regression does, and so has a
        sampling error even if every class is known.
    """

    is_of_population: bool

    @abstractmethod
    def solve(self, counts: Array) -> Solution:
        """Evaluate it. Counts that were estimated from spot checks may be negative."""

    def finish(self, estimates: Estimates, cases: Cases, level: float) -> Estimates:
        """Keep some estimates, whose intervals are of probability `level`, to possible values."""
        return estimates


def sampling_variance(solution: Solution, probabilities: Array, cases: Cases) -> Array:
    """Give the variance between samples whose classes are all known: Huber's sandwich."""
    multipliers = cases.weights**2 if cases.is_sample else cases.weights
    individual_weights = cases.weights if cases.is_sample else np.ones(len(multipliers))
    by_row = solution.mean_square(probabilities)
    by_row = by_row + solution.absorbed_variance(probabilities, individual_weights)
    return np.maximum(solution.add_up(multipliers[:, None] * by_row), 0)


def normal_interval(centre: Array, variance: Array, level: float) -> tuple[Array, Array]:
    """Return the two ends of a normal distribution's central interval."""
    half_width = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance)
    return centre - half_width, centre + half_width
