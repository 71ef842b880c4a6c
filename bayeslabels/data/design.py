"""A table as the columns of a regression."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data import limits
from bayeslabels.data.moments import Scaling
from bayeslabels.data.table import Table

INDICATOR_SCALE = 0.5


class Design:
    """An intercept, the numeric columns, an indicator for each level but the first, and products.

    A regression has no model of its features, so it cannot sum out a missing cell. The cell takes
    its column's mean, and a column with gaps in training gets an indicator of them.
    """

    def __init__(self, table: Table, degree: int = 1) -> None:
        scaling = Scaling.of(table)
        names, sources = list(map(str, table.numbers)), list(table.numbers)
        centre = list(scaling.centre)
        for name, levels in table.levels.items():
            counts = np.bincount(table.codes[name] + 1, table.weights, len(levels) + 1)[1:]
            names += [f"{name}={level}" for level in levels[1:]]
            sources += [name] * (len(levels) - 1)
            centre += list(counts[1:] / counts.sum())
        gaps = [np.isnan(c) for c in table.numbers.values()] + [c < 0 for c in table.codes.values()]
        shares = np.array([gap.any() and np.average(gap, weights=table.weights) for gap in gaps])
        self.gapped = np.flatnonzero(shares > 0)
        plain = len(names)
        count = plain * (plain + 3) // 2 if degree == 2 else plain
        remedy = "Use fewer features or levels."
        limits.check_limit(count, limits.FEATURES, "terms in the regression", remedy)
        limits.check_numbers(count * len(table), "cells in the design", remedy)

        names += [f"{table.features[place]} is missing" for place in self.gapped]
        self.centre = np.array([*centre, *shares[self.gapped]])
        self.scale = np.full(len(names), INDICATOR_SCALE)
        self.scale[: len(scaling.scale)] = scaling.scale
        pairs = combinations_with_replacement(range(plain if degree == 2 else 0), 2)
        self.pairs = [
            (a, b) for a, b in pairs if sources[a] != sources[b] or a < len(table.numbers)
        ]
        products = [f"{names[a]}^2" if a == b else f"{names[a]}*{names[b]}" for a, b in self.pairs]
        self.names = ["intercept", *names, *products]

    def matrix(self, table: Table, rows: Array | slice = slice(None)) -> Array:
        """Give the standardised design of some rows, as (term, row)."""
        values, codes = table.values(rows), table.items(rows)
        indicators = [
            np.where(item < 0, np.nan, item == np.arange(1, len(levels))[:, None])
            for item, levels in zip(codes, table.levels.values(), strict=True)
        ]
        gaps = np.concatenate([np.isnan(values), codes < 0])[self.gapped]
        matrix = np.concatenate([np.ones((1, values.shape[1])), values, *indicators, gaps])
        plain = matrix[1:]
        plain -= self.centre[:, None]
        plain /= self.scale[:, None]
        plain[np.isnan(plain)] = 0
        products = [plain[a : a + 1] * plain[b] for a, b in self.pairs]
        return np.concatenate([matrix, *products]) if products else matrix

    def expansion(self) -> Array:
        """Give the matrix E with standard terms = E @ terms in the user's units.

        So coefficients b on the standard design are b @ E in the user's units.
        """
        size, plain = len(self.names), len(self.centre)
        matrix = np.eye(size)
        matrix[1 : plain + 1, 0] = -self.centre / self.scale
        matrix[1 : plain + 1, 1 : plain + 1] /= self.scale
        for place, (a, b) in enumerate(self.pairs, plain + 1):
            matrix[place, 0] = self.centre[a] * self.centre[b]
            matrix[place, 1 + a] -= self.centre[b]
            matrix[place, 1 + b] -= self.centre[a]
            matrix[place] /= self.scale[a] * self.scale[b]
        return matrix
