"""The true error patterns of rows whose units are in doubt."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.inference.terms import Chunk
from bayeslabels.papers.unit_errors.responsibilities import candidate_probabilities
from bayeslabels.results.true_classes import TrueClasses


class PatternClasses(TrueClasses):
    """The classes are the error patterns. The mixture's components are summed out."""

    def under(self, draws: Params, rng: np.random.Generator) -> Array:
        patterns = self.reviewer.patterns
        n_candidates = patterns.pattern_indices.shape[1]

        def by_candidate(chunk: Chunk) -> Array:
            probabilities = candidate_probabilities(chunk)
            n_absent = n_candidates - probabilities.shape[1]  # a chunk may have fewer candidates
            return np.pad(probabilities, ((0, 0), (0, n_absent), (0, 0)))

        by_draw = self.record.engine.log_terms(draws, None).by_row(by_candidate).swapaxes(0, 1)
        return np.array([replace(patterns, probabilities=x).dense() for x in by_draw])
