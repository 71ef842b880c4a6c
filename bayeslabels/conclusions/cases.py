"""What is known of the true class of each row of a table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, draw_categories


@dataclass(frozen=True)
class Cases:
    """Rows with hidden classes, as a model sees them.

    Attributes
    ----------
    probabilities : (row, class) array
        Of each row's true class.
    draws : function
        Given a count and a generator, it yields `probabilities` under so many draws of the model's
        parameters, one draw at a time.
    before_evidence : function
        It gives `probabilities` as they would be without a look at the rows' labels or votes.
    known : (row,) array
        Each verified row's class, or else -1.
    weights : (row,) array
        How many individuals each row stands for.
    is_sample : bool
        Whether the rows are a sample, and their weights say how much of a population each stands
        for. Otherwise the weights are counts, and each individual has a class of its own.
    """

    probabilities: Array
    draws: Callable[[int, np.random.Generator], Iterator[Array]]
    before_evidence: Callable[[], Array]
    known: Array
    weights: Array
    is_sample: bool

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self.probabilities.shape[1]

    @property
    def evidence_weights(self) -> Array:
        """The weights, scaled for a sample to sum to its effective size (Kish 1965)."""
        if not self.is_sample:
            return self.weights
        return self.weights * self.weights.sum() / (self.weights @ self.weights)

    def draw_counts(self, probabilities: Array, rng: np.random.Generator) -> Array:
        """Draw the (row, class) numbers of individuals from some class probabilities."""
        if self.is_sample or self.weights.max() <= 1:
            classes = draw_categories(probabilities, rng)
            return self.weights[:, None] * indicators(classes, self.n_classes)

        n_individuals = self.weights.astype(np.int64)
        return rng.multinomial(n_individuals, normalised(probabilities)).astype(float)


def normalised(weights: Array) -> Array:
    """Scale each row to sum to 1."""
    return weights / weights.sum(axis=1, keepdims=True)


def indicators(classes: Array, n_classes: int) -> Array:
    """Mark each row's class with a 1 in a (row, class) array. The class -1 gets no mark."""
    return (classes[:, None] == np.arange(n_classes)).astype(float)
