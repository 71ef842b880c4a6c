"""The log terms of every draw, row and class, streamed so that they never sit in memory at once.

A *log term* is the log joint probability of a row and a class: its density's part plus its label's.
Class probabilities, predictions and LOO are all reductions of these, so this is all that a result
asks of an engine. `compiled.terms` gets them from the kernels, and `graph_terms` from PyTensor.

A row has one or more *candidates*, which are summed over. Most have one, but a row whose units are
in doubt has one for each error pattern. Each candidate is in a *group*, which says what its label
tells of its class.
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

MAX_DRAWS = 1000  # the default limit on draws: more would hardly change a row's mean or interval
MIN_DRAWS = 100  # kept however large the table, so that a row still has an interval
MAX_CANDIDATE_DRAWS = 100_000_000  # all rows' candidates times draws, which bounds a pass's time
MAX_UNTHINNED_CANDIDATES = 8  # with more to a row, the draws are thinned in proportion


@dataclass(frozen=True)
class Chunk:
    """The log terms of the rows in a run of slots.

    Attributes
    ----------
    densities : (draw, candidate, class, slot) array
        The terms, without the part that each candidate's group gives.
    groups : (candidate, slot) array
        Indices into the second axis of `log_weights`.
    slots : slice
        Which of the slots of a `LogTerms` these are.
    log_weights : (draw, group + 1, class) array
        Each group's part. The last group is impossible, and pads rows that lack a candidate.
    row_terms : array shaped as `densities`, or None
        The part of `densities` that is the label factor's, where its weights differ by row.
    """

    densities: Array
    groups: Array
    slots: slice
    log_weights: Array
    row_terms: Any = None

    def joint(self, log_weights: Array | None = None) -> Array:
        """Give `densities` plus the groups' log weights, or plus other ones in their place."""
        by_group = self.log_weights if log_weights is None else log_weights
        return self.densities + by_group[:, self.groups].swapaxes(2, 3)


def padded_log(weights: Array) -> Array:
    """Take the log of (draw, group, class) weights, and append the impossible group."""
    padded = np.pad(weights, ((0, 0), (0, 1), (0, 0)))
    return safe_log(padded, IMPOSSIBLE)


def thin(draws: Params, n_candidates: int, max_per_row: int, max_draws: int | None) -> Params:
    """Keep up to `max_draws` evenly spaced draws, and fewer where rows or candidates are very many.

    `n_candidates` counts those of all rows, and `max_per_row` is the most that one row has. If
    `max_draws` is None, every draw is kept.
    """
    if max_draws is None:
        return draws

    limit_by_table = MAX_CANDIDATE_DRAWS // n_candidates
    limit_by_row = MAX_UNTHINNED_CANDIDATES * max_draws // max_per_row
    n_kept = int(np.clip(min(limit_by_table, limit_by_row), MIN_DRAWS, max_draws))
    return select(draws, evenly_spaced(count_draws(draws), n_kept))


class LogTerms(ABC):
    """The log terms of a table's rows, under draws of a mixture's parameters.

    Attributes
    ----------
    mixture, table, draws
        The model's factors, the rows, and the draws that are used.
    size : int
        The number of *slots*. An engine keeps the rows in these in any order, and may leave slots
        empty or put equal rows in one.
    row_slots : (row,) array
        The slot of each row.
    """

    mixture: Mixture
    table: Table
    draws: Params
    size: int
    row_slots: Array

    @abstractmethod
    def on(self, table: Table) -> Self:
        """Give the terms of other rows, under the same draws."""

    @abstractmethod
    def by_chunk[T](self, reduce: Callable[[Chunk], T]) -> list[T]:
        """Call `reduce` on each chunk, and list the results in the order of the slots."""

    def offsets(self) -> Array | float:
        """Give what the terms leave out of each row's log-likelihood, whatever its class."""
        return 0.0

    @cached_property
    def log_weights(self) -> Array:
        """The label factor's (draw, group + 1, class) terms."""
        return padded_log(self.mixture.labels.weights(self.draws))

    def even_log_weights(self) -> Array:
        """Give terms shaped as `log_weights`, under which no label says anything of the class."""
        return padded_log(np.ones_like(self.log_weights[:, :-1]))

    def prior_weights(self) -> Array:
        """Give the label factor's (draw, row, class) weights, where those differ by row."""

        def label_terms(chunk: Chunk) -> Array:
            return replace(chunk, densities=chunk.row_terms).joint()[:, 0]

        return np.exp(self.by_row(label_terms).swapaxes(0, 1))

    def pack(self, values: Array) -> Array:
        """Put (row, ...) values in their slots, with zeros in the empty ones."""
        packed = np.zeros((self.size, *values.shape[1:]), values.dtype)
        packed[self.row_slots] = values
        return packed

    def by_row(self, reduce: Callable[[Chunk], Array]) -> Array:
        """Reduce each chunk to (..., slot) values, and return all as (row, ...) in input order."""
        by_slot = np.concatenate(self.by_chunk(reduce), axis=-1)
        return np.moveaxis(by_slot, -1, 0)[self.row_slots]

    def responsibilities(self, level: float | None = None) -> Array:
        """Give the rows' mean class probabilities, as (row, class).

        With a `level`, give their central intervals of that probability, as (row, 2, class).
        """
        log_weights = None if self.mixture.labels.evidence else self.even_log_weights()

        def summarise(chunk: Chunk) -> Array:
            probabilities = softmax(chunk.joint(log_weights), axis=(1, 2)).sum(axis=1)
            if level is None:
                return probabilities.mean(axis=0)
            return central_interval(probabilities, level)

        return self.by_row(summarise)

    def predictive(self, unlabelled: Array) -> Array:
        """Give new rows' class probabilities: densities are averaged over draws, then compared.

        `unlabelled` are the class weights of a row without a label.
        """
        if self.mixture.labels.evidence:
            log_weights = self.log_weights.copy()
        else:
            log_weights = self.even_log_weights()
        unlabelled_group = len(self.table.classes)
        log_weights[:, unlabelled_group] = safe_log(unlabelled, IMPOSSIBLE)

        def class_probabilities(chunk: Chunk) -> Array:
            by_class = log_sum_exp(chunk.joint(log_weights), (0, 1))
            return softmax(by_class, 0)

        return self.by_row(class_probabilities)

    def group_counts(self, rng: np.random.Generator | None = None) -> Array:
        """Count individuals by (draw, label group, class): as expected, or as drawn by `rng`."""
        individuals = np.zeros((self.size, len(self.table.group_totals)))  # by slot and group
        np.add.at(individuals, (self.row_slots, self.table.groups), self.table.weights)

        def count(chunk: Chunk) -> Array:
            membership = softmax(chunk.joint(), axis=(1, 2)).sum(axis=1)
            if rng is not None:
                drawn_classes = draw_categories(membership.mT, rng)
                membership = np.eye(membership.shape[1])[drawn_classes].mT
            return (membership @ individuals[chunk.slots]).mT

        return np.sum(self.by_chunk(count), axis=0)
