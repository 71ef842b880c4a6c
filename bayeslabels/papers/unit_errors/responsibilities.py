"""The probabilities of each row's unit error patterns, kept sparse."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, central_interval, log_sum_exp, softmax
from bayeslabels.data.limits import check_numbers
from bayeslabels.inference.terms import Chunk, LogTerms


@dataclass(frozen=True, eq=False)
class PatternResponsibilities:
    """Each row's candidates. Those that differ only in cells without evidence are one pattern.

    Attributes
    ----------
    patterns : (pattern, column) states, the clean pattern first
    kinds : (row, candidate) places in `patterns`
    probabilities : (row, candidate)
    """

    terms: LogTerms
    mixture: Any
    patterns: Array
    kinds: Array
    probabilities: Array

    @classmethod
    def of(cls, terms: LogTerms, predictive: bool) -> PatternResponsibilities:
        """Average over the draws: the densities of new rows, or the fitted rows' probabilities."""
        mixture: Any = terms.mixture
        table, groups, states = terms.table, mixture.candidates(terms.table), mixture.labels.states

        def reduce(chunk: Chunk) -> Array:
            joint = chunk.joint()
            if predictive:
                chances = softmax(log_sum_exp(joint, (0, 2)), axis=0)
            else:
                chances = softmax(joint, axis=(1, 2)).sum(axis=2).mean(axis=0)
            return np.pad(chances, ((0, groups.shape[1] - len(chances)), (0, 0)))

        patterns, effective = np.unique(np.maximum(states, 0), axis=0, return_inverse=True)
        kinds = np.append(effective, 0).astype(np.int32)[groups]
        if mixture.pruned is None:  # every pattern was read, even in the gaps
            masks, mask = np.unique(~np.isnan(table.values().T), axis=0, return_inverse=True)
            masked = np.concatenate(
                [patterns, (masks[:, None] * states).reshape(-1, states.shape[1])]
            )
            patterns, places = np.unique(masked, axis=0, return_inverse=True)
            kinds = (
                places[-len(masks) * len(states) :].astype(np.int32).reshape(len(masks), -1)[mask]
            )
        return cls(terms, mixture, patterns, kinds, terms.by_row(reduce))

    @cached_property
    def names(self) -> pd.Index:
        """The patterns' names."""
        return pd.Index(list(map(self.mixture.labels.factors.describe, self.patterns)))

    @cached_property
    def p_wrong(self) -> Array:
        """Each row's probability of any error."""
        return self.probabilities.sum(axis=1, where=self.kinds > 0).clip(0, 1)

    @cached_property
    def cells(self) -> Array:
        """The (row, column, state) probabilities."""
        states = np.arange(len(self.mixture.labels.factors.values))
        cells = np.zeros((len(self.kinds), self.patterns.shape[1], len(states)))
        for kinds, chances in zip(self.kinds.T, self.probabilities.T, strict=True):
            cells += chances[:, None, None] * (self.patterns[kinds][..., None] == states)
        return cells

    def most_probable(self, if_wrong: Array | None = None) -> tuple[Array, Array]:
        """Give each row's most probable pattern, and its probability.

        Rows marked `if_wrong` get the most probable one that has an error.
        """
        merged = self.probabilities.copy()
        ordered = np.sort(self.kinds, axis=1)
        repeats = ((ordered[:, 1:] == ordered[:, :-1]) & (self.mixture.pruned is None)).any(axis=1)
        for row in np.flatnonzero(repeats):
            merged[row] = np.bincount(self.kinds[row], merged[row])[self.kinds[row]]
        if if_wrong is not None:
            merged[if_wrong[:, None] & (self.kinds == 0)] = 0
        best = np.arange(len(merged)), merged.argmax(axis=1)
        return self.kinds[best], merged[best].clip(0, 1)

    def dense(self) -> Array:
        """Give the (row, pattern) probabilities."""
        shape = len(self.kinds), len(self.patterns)
        check_numbers(shape[0] * shape[1], "pattern probabilities", "Use review().")
        places = self.kinds + shape[1] * np.arange(shape[0])[:, None]
        return np.bincount(places.ravel(), self.probabilities.ravel(), np.prod(shape)).reshape(
            shape
        )

    def wrong_counts(self) -> Array:
        """Give each draw's expected individuals with an error in a cell that has a value."""
        wrong, weights = self.terms.pack(self.kinds > 0), self.terms.pack(self.terms.table.weights)

        def count(chunk: Chunk) -> Array:
            chances = softmax(chunk.joint(), axis=(1, 2)).sum(axis=2)
            return (chances * wrong[chunk.slots, : chances.shape[1]].T).sum(1) @ weights[
                chunk.slots
            ]

        return np.sum(self.terms.by_chunk(count), axis=0)

    def _intervals(self, members: Array, count: int, level: float) -> Array:
        """Give (row, 2, set) intervals of the probability of sets of (row, candidate) members."""
        packed = self.terms.pack(members)

        def reduce(chunk: Chunk) -> Array:
            chances = softmax(chunk.joint(), axis=(1, 2)).sum(axis=2)
            sets = packed[chunk.slots, : chances.shape[1]].T
            ends = [
                central_interval((chances * (sets == k)).sum(axis=1), level) for k in range(count)
            ]
            return np.stack(ends, axis=1)

        return self.terms.by_row(reduce).clip(0, 1)

    @cached_property
    def p_wrong_interval(self) -> Array:
        """The (row, 2) 90% interval of `p_wrong`."""
        return self._intervals(np.where(self.kinds > 0, 0, -1), 1, 0.9)[..., 0]

    def intervals(self, level: float) -> Array:
        """Give the (row, 2, pattern) intervals of the pattern probabilities."""
        return self._intervals(self.kinds, len(self.patterns), level)


def total_draws(terms: Any, values: Array) -> Array:
    """Draw a pattern for every individual under each draw, and total the corrected values.

    `values` (row, column) are each row's totals.
    """
    packed, undone = terms.pack(values), np.exp(-terms.mixture.shifts)
    individuals = np.maximum(terms.pack(terms.table.weights).round(), 1).astype(np.int64)
    salt = zlib.crc32(packed)  # each partition of a table needs random numbers of its counts

    def total(chunk: Chunk) -> Array:
        chances = np.moveaxis(softmax(chunk.joint(), axis=(1, 2)).sum(axis=2), 1, 2)
        counts, rng = individuals[chunk.slots], np.random.default_rng([salt, chunk.slots.start])
        drawn = rng.multinomial(counts, chances / chances.sum(axis=2, keepdims=True) * (1 - 1e-12))
        each = undone[chunk.groups.T] * (packed[chunk.slots] / counts[:, None])[:, None]
        return np.tensordot(drawn, each, axes=2)

    return np.sum(terms.by_chunk(total), axis=0)
