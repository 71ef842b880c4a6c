"""The log terms of every draw, row and class, streamed so that they never sit in memory at once.

This is all that a result asks of an engine.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslabels.arrays import (
    IMPOSSIBLE,
    Array,
    Params,
    central_interval,
    count_draws,
    draw_categories,
    evenly_spaced,
    log_sum_exp,
    safe_log,
    select,
    softmax,
)
from bayeslabels.data.table import Table
from bayeslabels.factors.mixture import Mixture

MOST_DRAWS, FEWEST_DRAWS, ROW_DRAWS = 1000, 100, 100_000_000


@dataclass(frozen=True)
class Chunk:
    """The terms of the rows in some slots.

    Attributes
    ----------
    densities : (draw, candidate, class, slot) array
    groups : (candidate, slot) array
        Places in `log_weights`, which is (draw, group + 1, class).
    row_terms : array shaped as `densities`, or None
        The part of those that is the label factor's, where its weights differ by row.
    """

    densities: Array
    groups: Array
    slots: slice
    log_weights: Array
    row_terms: Any = None

    def joint(self, log_weights: Array | None = None) -> Array:
        """Add the labels' terms, or other ones in their place."""
        by_group = self.log_weights if log_weights is None else log_weights
        return self.densities + by_group[:, self.groups].swapaxes(2, 3)


def padded_log(weights: Array) -> Array:
    """Take the log of (draw, group, class) weights, and add the group of no candidate."""
    return safe_log(np.pad(weights, ((0, 0), (0, 1), (0, 0))), IMPOSSIBLE)


def thin(draws: Params, cells: int, depth: int, most: int | None) -> Params:
    """Keep up to `most` evenly spaced draws, and fewer where rows or candidates are very many."""
    if most is None:
        return draws
    wanted = int(np.clip(min(ROW_DRAWS // cells, 8 * most // depth), FEWEST_DRAWS, most))
    return select(draws, evenly_spaced(count_draws(draws), wanted))


class LogTerms(ABC):
    """Some draws of a mixture, on a table.

    An engine keeps the rows in `size` slots, in any order. `places` gives each row's slot.
    """

    mixture: Mixture
    table: Table
    draws: Params
    places: Array
    size: int

    @abstractmethod
    def on(self, table: Table) -> Self:
        """Give the terms of other rows, under the same draws."""

    @abstractmethod
    def by_chunk[T](self, reduce: Callable[[Chunk], T]) -> list[T]:
        """Reduce each chunk, in the order of the slots."""

    def offsets(self) -> Array | float:
        """Give what the terms leave out of each row's log-likelihood, whatever its class."""
        return 0.0

    @cached_property
    def log_weights(self) -> Array:
        """The labels' (draw, group + 1, class) terms."""
        return padded_log(self.mixture.labels.weights(self.draws))

    def prior_weights(self) -> Array:
        """Give the label factor's (draw, row, class) weights, where those differ by row."""
        logs = self.by_row(lambda chunk: replace(chunk, densities=chunk.row_terms).joint()[:, 0])
        return np.exp(logs.swapaxes(0, 1))

    def pack(self, values: Array) -> Array:
        """Put (row, ...) values in their slots, with zeros in the empty ones."""
        packed = np.zeros((self.size, *values.shape[1:]), values.dtype)
        packed[self.places] = values
        return packed

    def by_row(self, reduce: Callable[[Chunk], Array]) -> Array:
        """Reduce each chunk to (..., slot) values, and return all as (row, ...) in input order."""
        return np.moveaxis(np.concatenate(self.by_chunk(reduce), axis=-1), -1, 0)[self.places]

    def responsibilities(self, level: float | None = None) -> Array:
        """Give the rows' mean class probabilities (row, class), or (row, 2, class) intervals."""
        ignored = None if self.mixture.labels.evidence else padded_log(self.even_weights())

        def reduce(chunk: Chunk) -> Array:
            drawn = softmax(chunk.joint(ignored), axis=(1, 2)).sum(axis=1)
            return drawn.mean(axis=0) if level is None else central_interval(drawn, level)

        return self.by_row(reduce)

    def predictive(self, unlabelled: Array) -> Array:
        """Give new rows' class probabilities: densities are averaged over draws, then compared.

        `unlabelled` are the class weights of a row without a label.
        """
        evidence = self.mixture.labels.evidence
        weights = self.log_weights.copy() if evidence else padded_log(self.even_weights())
        weights[:, len(self.table.classes)] = safe_log(unlabelled, IMPOSSIBLE)
        return self.by_row(lambda chunk: softmax(log_sum_exp(chunk.joint(weights), (0, 1)), 0))

    def even_weights(self) -> Array:
        """Give weights under which no label says anything."""
        return np.ones_like(self.log_weights[:, :-1])

    def group_counts(self, rng: np.random.Generator | None = None) -> Array:
        """Count individuals by (draw, label group, class): as expected, or as drawn by `rng`."""
        members = np.zeros((self.size, len(self.table.group_totals)))
        np.add.at(members, (self.places, self.table.groups), self.table.weights)

        def reduce(chunk: Chunk) -> Array:
            chances = softmax(chunk.joint(), axis=(1, 2)).sum(axis=1)
            if rng is not None:
                chances = np.eye(chances.shape[1])[draw_categories(chances.mT, rng)].mT
            return (chances @ members[chunk.slots]).mT

        return np.sum(self.by_chunk(reduce), axis=0)
