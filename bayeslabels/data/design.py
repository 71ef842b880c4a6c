"""The design matrix of a table, for the models that are regressions on its features."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import combinations_with_replacement

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data import limits
from bayeslabels.data.moments import Scaling
from bayeslabels.data.table import Table

INDICATOR_SCALE = 0.5  # the standard deviation of an indicator that is 1 in half of the rows


class Design:
    """The terms of a regression, learnt from a training table and then applied to any rows.

    The terms are, in order: an intercept, the numeric features, an indicator for each level of a
    categorical feature but the first, an indicator of gaps for each feature that has some in
    training, and any products. All but the intercept and the products are centred and scaled.

    A regression has no model of its features, so it cannot sum out a missing cell. The cell takes
    its column's mean, and the indicator of gaps lets such rows differ from the rest.

    Parameters
    ----------
    table : Table
        The training rows.
    degree : {1, 2}
        2 adds the squares of the numeric features, and products of terms of different features.

    Attributes
    ----------
    names : list of str
        The names of all terms.
    centre, scale : arrays
        What standardises each term between the intercept and the products.
    gapped : array
        The indices in `table.features` of those that have an indicator of gaps.
    pairs : list of (int, int)
        The two terms of each product, as indices into `centre`.
    """

    def __init__(self, table: Table, degree: int = 1) -> None:
        scaling = Scaling.of(table)
        names = [str(name) for name in table.numbers]
        feature_of_term = list(table.numbers)
        centre = list(scaling.centre)
        for name, levels in table.levels.items():
            totals = np.bincount(table.codes[name] + 1, table.weights, len(levels) + 1)[1:]
            names += [f"{name}={level}" for level in levels[1:]]
            feature_of_term += [name] * (len(levels) - 1)
            centre += list(totals[1:] / totals.sum())
        check_size(len(names), degree, len(table))

        fractions = missing_fractions(table)
        self.gapped = np.flatnonzero(fractions > 0)
        names += [f"{table.features[index]} is missing" for index in self.gapped]

        self.centre = np.array([*centre, *fractions[self.gapped]])
        self.scale = np.full(len(names), INDICATOR_SCALE)
        self.scale[: len(scaling.scale)] = scaling.scale

        self.pairs = product_pairs(feature_of_term, len(table.numbers)) if degree == 2 else []
        products = [
            f"{names[first]}^2" if first == second else f"{names[first]}*{names[second]}"
            for first, second in self.pairs
        ]
        self.names = ["intercept", *names, *products]

    def matrix(self, table: Table, rows: Array | slice = slice(None)) -> Array:
        """Return the standardised terms of some rows, by default all, as a (term, row) matrix."""
        values = table.values(rows)
        codes = table.items(rows)

        intercept = np.ones((1, values.shape[1]))
        indicators = [
            np.where(column < 0, np.nan, column == np.arange(1, len(levels))[:, None])
            for column, levels in zip(codes, table.levels.values(), strict=True)
        ]
        gap_indicators = np.concatenate([np.isnan(values), codes < 0])[self.gapped]
        matrix = np.concatenate([intercept, values, *indicators, gap_indicators])

        terms = matrix[1:]  # a view, so the matrix is standardised in place
        terms -= self.centre[:, None]
        terms /= self.scale[:, None]
        terms[np.isnan(terms)] = 0

        if not self.pairs:
            return matrix
        products = [terms[first, None] * terms[second] for first, second in self.pairs]
        return np.concatenate([matrix, *products])

    def expansion(self) -> Array:
        """Return the matrix E for which standardised terms = E @ terms in the user's units.

        So coefficients b of the standardised terms are b @ E in the user's units.
        """
        first_product = 1 + len(self.centre)
        linear = slice(1, first_product)

        matrix = np.eye(len(self.names))
        matrix[linear, 0] = -self.centre / self.scale
        matrix[linear, linear] /= self.scale

        # (x - a)(y - b) = xy - bx - ay + ab
        for product, (first, second) in enumerate(self.pairs, first_product):
            matrix[product, 0] = self.centre[first] * self.centre[second]
            matrix[product, 1 + first] -= self.centre[second]
            matrix[product, 1 + second] -= self.centre[first]
            matrix[product] /= self.scale[first] * self.scale[second]
        return matrix


def check_size(n_linear: int, degree: int, n_rows: int) -> None:
    """Refuse a design with too many terms, or too many cells to hold in memory."""
    n_terms = n_linear
    if degree == 2:
        n_terms += n_linear * (n_linear + 1) // 2
    remedy = "Use fewer features or levels."
    limits.check_limit(n_terms, limits.FEATURES, "terms in the regression", remedy)
    limits.check_numbers(n_terms * n_rows, "cells in the design", remedy)


def missing_fractions(table: Table) -> Array:
    """Return the weighted fraction of missing cells in each of `table.features`."""
    gaps = [np.isnan(values) for values in table.numbers.values()]
    gaps += [codes < 0 for codes in table.codes.values()]
    return np.array([np.average(gap, weights=table.weights) if gap.any() else 0.0 for gap in gaps])


def product_pairs(feature_of_term: list[Hashable], n_numeric: int) -> list[tuple[int, int]]:
    """List the pairs of terms to multiply. The first `n_numeric` terms are numeric features.

    Indicators of one feature are not paired: their product is zero, or the indicator itself.
    """
    pairs = combinations_with_replacement(range(len(feature_of_term)), 2)
    return [
        (first, second)
        for first, second in pairs
        if first < n_numeric or feature_of_term[first] != feature_of_term[second]
    ]
