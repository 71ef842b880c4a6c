"""The posterior probabilities of each row's unit error patterns, behind a result's corrections.

A *pattern* gives each column a state: 0 for the right unit, or else the index of a wrong factor.
There can be far too many patterns for a (row, pattern) array. So each row has only its
*candidates*, the few patterns that the model considered for it.
"""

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
    """Each row's candidate patterns, and their probabilities.

    Candidates that differ only in cells without evidence, such as gaps, are the same pattern.

    Attributes
    ----------
    terms : LogTerms
        The rows' log terms under each draw.
    mixture : ShiftedMixture
    patterns : (pattern, column) array
        The states of the distinct patterns. The first is the clean one.
    pattern_indices : (row, candidate) array
        Each candidate's index in `patterns`.
    probabilities : (row, candidate) array
    """

    terms: LogTerms
    mixture: Any
    patterns: Array
    pattern_indices: Array
    probabilities: Array

    @classmethod
    def of(cls, terms: LogTerms, predictive: bool) -> PatternResponsibilities:
        """Average over the draws: the fitted rows' probabilities, or if `predictive` the densities.

        New rows are `predictive`. The draws have not seen them, so a draw counts by how well it
        explains the row.
        """
        mixture: Any = terms.mixture
        candidates = mixture.candidates(terms.table)

        def average(chunk: Chunk) -> Array:
            if predictive:
                probabilities = softmax(log_sum_exp(chunk.joint(), (0, 2)), axis=0)
            else:
                probabilities = candidate_probabilities(chunk).mean(axis=0)
            n_absent = candidates.shape[1] - len(probabilities)  # a chunk may have fewer candidates
            return np.pad(probabilities, ((0, n_absent), (0, 0)))

        states = mixture.labels.states
        if mixture.pruned is None:
            has_value = ~np.isnan(terms.table.values().T)
            patterns, pattern_indices = index_full_patterns(states, has_value)
        else:
            patterns, pattern_indices = index_pruned_patterns(states, candidates)
        return cls(terms, mixture, patterns, pattern_indices, terms.by_row(average))

    @cached_property
    def names(self) -> pd.Index:
        """The patterns' names, which say what is wrong with which column."""
        factors = self.mixture.labels.factors
        return pd.Index([factors.describe(pattern) for pattern in self.patterns])

    @cached_property
    def p_wrong(self) -> Array:
        """Each row's probability of any error."""
        return self.probabilities.sum(axis=1, where=self.pattern_indices > 0).clip(0, 1)

    @cached_property
    def p_wrong_interval(self) -> Array:
        """The (row, 2) 90% interval of `p_wrong`."""
        wrong_set = np.where(self.pattern_indices > 0, 0, -1)
        return self._intervals(wrong_set, n_sets=1, level=0.9)[..., 0]

    @cached_property
    def cells(self) -> Array:
        """The (row, column, state) probabilities."""
        n_rows, n_candidates = self.pattern_indices.shape
        states = np.arange(len(self.mixture.labels.factors.values))
        cells = np.zeros((n_rows, self.patterns.shape[1], len(states)))

        for candidate in range(n_candidates):
            has_state = self.patterns[self.pattern_indices[:, candidate]][..., None] == states
            cells += self.probabilities[:, candidate, None, None] * has_state
        return cells

    def most_probable(self, if_wrong: Array | None = None) -> tuple[Array, Array]:
        """Return the index of each row's most probable pattern, and its probability.

        Rows marked in `if_wrong` get the most probable pattern that has an error.
        """
        indices = self.pattern_indices
        probabilities = self.probabilities.copy()

        # Unpruned, a row with gaps has several candidates for one pattern. Each gets their sum.
        if self.mixture.pruned is None:
            ordered = np.sort(indices, axis=1)
            has_repeats = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
            for row in np.flatnonzero(has_repeats):
                probabilities[row] = np.bincount(indices[row], probabilities[row])[indices[row]]

        if if_wrong is not None:
            probabilities[if_wrong[:, None] & (indices == 0)] = 0

        rows = np.arange(len(indices))
        best = probabilities.argmax(axis=1)
        return indices[rows, best], probabilities[rows, best].clip(0, 1)

    def dense(self) -> Array:
        """Return the (row, pattern) probabilities, unless they would take too much memory."""
        n_rows = len(self.pattern_indices)
        n_patterns = len(self.patterns)
        check_numbers(n_rows * n_patterns, "pattern probabilities", "Use review().")

        flat_indices = self.pattern_indices + n_patterns * np.arange(n_rows)[:, None]
        sums = np.bincount(flat_indices.ravel(), self.probabilities.ravel(), n_rows * n_patterns)
        return sums.reshape(n_rows, n_patterns)

    def intervals(self, level: float) -> Array:
        """Return the (row, 2, pattern) intervals of the pattern probabilities."""
        return self._intervals(self.pattern_indices, len(self.patterns), level)

    def wrong_counts(self) -> Array:
        """Return, by draw, the expected number of individuals with an error in an observed cell."""
        is_wrong = self.terms.pack(self.pattern_indices > 0)
        weights = self.terms.pack(self.terms.table.weights)

        def count(chunk: Chunk) -> Array:
            probabilities = candidate_probabilities(chunk)
            n_candidates = probabilities.shape[1]
            p_wrong = (probabilities * is_wrong[chunk.slots, :n_candidates].T).sum(axis=1)
            return p_wrong @ weights[chunk.slots]

        return np.sum(self.terms.by_chunk(count), axis=0)

    def _intervals(self, set_indices: Array, n_sets: int, level: float) -> Array:
        """Return (row, 2, set) intervals, over the draws, of the probability of sets of candidates.

        `set_indices` says to which set each (row, candidate) belongs, or is -1 for none.
        """
        packed = self.terms.pack(set_indices)

        def chunk_intervals(chunk: Chunk) -> Array:
            probabilities = candidate_probabilities(chunk)
            n_candidates = probabilities.shape[1]
            sets = packed[chunk.slots, :n_candidates].T

            intervals = []
            for index in range(n_sets):
                p_set = (probabilities * (sets == index)).sum(axis=1)
                intervals.append(central_interval(p_set, level))
            return np.stack(intervals, axis=1)

        return self.terms.by_row(chunk_intervals).clip(0, 1)


def candidate_probabilities(chunk: Chunk) -> Array:
    """Return a chunk's (draw, candidate, slot) probabilities, summed over the components."""
    return softmax(chunk.joint(), axis=(1, 2)).sum(axis=2)


def index_pruned_patterns(states: Array, candidates: Array) -> tuple[Array, Array]:
    """Return the distinct patterns of a pruned model, and each (row, candidate)'s index in them.

    A cell without evidence counts as right. The padding, -1, is sent to the clean pattern.
    """
    patterns, indices = np.unique(np.maximum(states, 0), axis=0, return_inverse=True)
    with_padding = np.append(indices, 0).astype(np.int32)
    return patterns, with_padding[candidates]


def index_full_patterns(states: Array, has_value: Array) -> tuple[Array, Array]:
    """Return the distinct patterns of an unpruned model, and each (row, candidate)'s index in them.

    Every row has all `states` as candidates, even where they put an error in one of its gaps. Such
    a cell counts as right, which may give a pattern that was not among them.
    """
    gap_patterns, gaps_of_row = np.unique(has_value, axis=0, return_inverse=True)
    visible = np.where(gap_patterns[:, None], states, 0).reshape(-1, states.shape[1])

    all_states = np.concatenate([np.maximum(states, 0), visible])
    patterns, indices = np.unique(all_states, axis=0, return_inverse=True)
    by_gap_pattern = indices[len(states) :].astype(np.int32).reshape(len(gap_patterns), -1)
    return patterns, by_gap_pattern[gaps_of_row]


def total_draws(terms: Any, values: Array) -> Array:
    """Draw a pattern for each individual, and return the (draw, column) corrected totals.

    `values` (row, column) are each row's reported values times its weight.
    """
    packed = terms.pack(values)
    inverse_factors = np.exp(-terms.mixture.shifts)
    n_individuals = np.maximum(terms.pack(terms.table.weights).round(), 1).astype(np.int64)
    seed = zlib.crc32(packed)  # so that each partition of a table gets random numbers of its own

    def chunk_totals(chunk: Chunk) -> Array:
        probabilities = np.moveaxis(candidate_probabilities(chunk), 1, 2)
        # NumPy refuses probabilities whose sum is above 1, even by rounding.
        probabilities = probabilities / probabilities.sum(axis=2, keepdims=True) * (1 - 1e-12)

        counts = n_individuals[chunk.slots]
        rng = np.random.default_rng([seed, chunk.slots.start])
        drawn = rng.multinomial(counts, probabilities)  # (draw, slot, candidate)

        per_individual = packed[chunk.slots] / counts[:, None]
        corrected = inverse_factors[chunk.groups.T] * per_individual[:, None]
        return np.tensordot(drawn, corrected, axes=2)

    return np.sum(terms.by_chunk(chunk_totals), axis=0)
