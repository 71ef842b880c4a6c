"""The probabilities of each row's unit error patterns, kept sparse."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, central_interval, log_sum_exp, softmax
from bayeslabels.engines.compiled.kernels.tiles import Rows
from bayeslabels.engines.terms import Chunk, by_chunk, by_row, padded_log
from bayeslabels.papers.unit_errors.mixture import ShiftedMixture
from bayeslabels.tables.limits import CELLS, check_limit
from bayeslabels.tables.table import Table


def log_table(mixture: ShiftedMixture, points: Array) -> Array:
    """Give the padded log table of some points."""
    return padded_log(mixture.labels.table(mixture.label_probabilities(points)))


@dataclass(frozen=True, eq=False)
class Readings:
    """Each row's readings. Those that differ only in cells without evidence are one pattern.

    Attributes
    ----------
    patterns : (pattern, column) states, the clean pattern first
    kinds : (row, reading) places in `patterns`
    probabilities : (row, reading)
    """

    mixture: ShiftedMixture
    rows: Rows
    points: Array
    patterns: Array
    kinds: Array
    probabilities: Array

    @classmethod
    def of(
        cls, mixture: ShiftedMixture, table: Table, rows: Rows, points: Array, predictive: bool
    ) -> Readings:
        """Average over the draws: the densities of new rows, or the fitted rows' probabilities."""
        groups, states, logs = (
            mixture.groups_of(table),
            mixture.labels.states,
            log_table(mixture, points),
        )

        def reduce(chunk: Chunk) -> Array:
            joint = chunk.joint(logs)
            if predictive:
                found = softmax(log_sum_exp(joint, (0, 2)), axis=0)
            else:
                found = softmax(joint, axis=(1, 2)).sum(axis=2).mean(axis=0)
            return np.pad(found, ((0, groups.shape[1] - len(found)), (0, 0)))

        patterns, effective = np.unique(np.maximum(states, 0), axis=0, return_inverse=True)
        kinds = np.append(effective, 0).astype(np.int32)[groups]
        if mixture.candidates is None:  # every pattern was read, even in the gaps
            masks, mask = np.unique(~np.isnan(table.values().T), axis=0, return_inverse=True)
            masked = np.concatenate(
                [patterns, (masks[:, None] * states).reshape(-1, states.shape[1])]
            )
            patterns, places = np.unique(masked, axis=0, return_inverse=True)
            kinds = (
                places[-len(masks) * len(states) :].astype(np.int32).reshape(len(masks), -1)[mask]
            )
        return cls(mixture, rows, points, patterns, kinds, by_row(mixture, rows, points, reduce))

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

    def most_probable(self) -> tuple[Array, Array]:
        """Give each row's most probable pattern, and its probability."""
        merged = self.probabilities.copy()
        ordered = np.sort(self.kinds, axis=1)
        repeats = ((ordered[:, 1:] == ordered[:, :-1]) & (self.mixture.candidates is None)).any(
            axis=1
        )
        for row in np.flatnonzero(repeats):
            merged[row] = np.bincount(self.kinds[row], merged[row])[self.kinds[row]]
        best = np.arange(len(merged)), merged.argmax(axis=1)
        return self.kinds[best], merged[best].clip(0, 1)

    def dense(self) -> Array:
        """Give the (row, pattern) probabilities."""
        shape = len(self.kinds), len(self.patterns)
        check_limit(shape[0] * shape[1], CELLS // 10, "pattern probabilities", "Use review().")
        places = self.kinds + shape[1] * np.arange(shape[0])[:, None]
        return np.bincount(places.ravel(), self.probabilities.ravel(), np.prod(shape)).reshape(
            shape
        )

    def _intervals(self, members: Array, count: int, level: float) -> Array:
        """Give (row, 2, set) intervals of the probability of sets of (row, reading) members."""
        logs, packed = log_table(self.mixture, self.points), self.rows.pack(members)

        def reduce(chunk: Chunk) -> Array:
            found = softmax(chunk.joint(logs), axis=(1, 2)).sum(axis=2)
            own = packed[chunk.places, : found.shape[1]].T
            ends = [central_interval((found * (own == k)).sum(axis=1), level) for k in range(count)]
            return np.stack(ends, axis=1)

        return by_row(self.mixture, self.rows, self.points, reduce).clip(0, 1)

    @cached_property
    def p_wrong_interval(self) -> Array:
        """The (row, 2) 90% interval of `p_wrong`."""
        return self._intervals(np.where(self.kinds > 0, 0, -1), 1, 0.9)[..., 0]

    def intervals(self, level: float) -> Array:
        """Give the (row, 2, pattern) intervals of the pattern probabilities."""
        return self._intervals(self.kinds, len(self.patterns), level)


def total_draws(
    mixture: ShiftedMixture, rows: Rows, points: Array, values: Array, counts: Array
) -> Array:
    """Draw a pattern for every individual at each point, and total the corrected values.

    `values` (row, column) are each row's totals, and `counts` (row,) its individuals.
    """
    logs, packed, undone = log_table(mixture, points), rows.pack(values), np.exp(-mixture.shifts)
    individuals = np.maximum(rows.pack(counts).round(), 1).astype(np.int64)
    salt = zlib.crc32(packed)  # each partition of a table needs random numbers of its own

    def total(chunk: Chunk) -> Array:
        chances = np.moveaxis(softmax(chunk.joint(logs), axis=(1, 2)).sum(axis=2), 1, 2)
        own, rng = individuals[chunk.places], np.random.default_rng([salt, chunk.places.start])
        drawn = rng.multinomial(own, chances / chances.sum(axis=2, keepdims=True) * (1 - 1e-12))
        each = undone[chunk.groups.T] * (packed[chunk.places] / own[:, None])[:, None]
        return np.tensordot(drawn, each, axes=2)

    return np.sum(by_chunk(mixture, rows, points, total), axis=0)
