"""A table's features as the matrix of numbers that each kind of learner needs.

Each function here measures the training rows, and returns an `Encoder` that treats any other rows
in the same way.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.design import Design
from bayeslabels.data.table import Table

MAX_INDICATORS = 24  # a tree seldom picks one indicator of many, so it gets the level's code
MAX_STANDARD_VALUE = 5.0  # standard deviations, past which one value would sway a whole regression
MAX_TREE_VALUE = 1e30  # deviations, which single precision still holds
MAX_KNOTS = 200  # quantiles, which are enough to interpolate normal scores between

type Encoder = Callable[[Table], Array]
"""Gives some rows' (row, column) values."""


def tree_columns(train: Table) -> Encoder:
    """Encode for trees: NaN stays in the gaps, and a column with few levels becomes indicators.

    scikit-learn's trees take single precision, and see no difference below 1e-7. So a number is
    measured from its median, in units of a typical deviation, which changes no split.
    """
    centres = np.zeros((len(train.numbers), 1))
    scales = np.ones((len(train.numbers), 1))
    for index, column in enumerate(train.numbers.values()):
        observed = column[~np.isnan(column)]
        if not len(observed):
            continue
        centres[index] = np.quantile(observed, 0.5, method="lower")
        deviations = np.abs(observed[observed != centres[index]] - centres[index])
        if len(deviations):  # a power of two rounds nothing
            scales[index] = 2 ** np.round(np.log2(np.median(deviations)))

    def encode(rows: Table) -> Array:
        columns = list(((rows.values() - centres) / scales).clip(-MAX_TREE_VALUE, MAX_TREE_VALUE))
        for codes, levels in zip(rows.items(), rows.levels.values(), strict=True):
            if len(levels) > MAX_INDICATORS:
                encoded = codes[None]
            else:
                first = 1 if len(levels) == 2 else 0
                encoded = codes == np.arange(first, len(levels))[:, None]
            columns += list(np.where(codes < 0, np.nan, encoded))
        return np.array(columns, np.float32).T

    return encode


def standard_columns(train: Table) -> Encoder:
    """Encode for a regression: standardised numbers and indicators, with far values clipped."""
    design = Design(train)
    return lambda rows: design.matrix(rows)[1:].T.clip(-MAX_STANDARD_VALUE, MAX_STANDARD_VALUE)


def normal_columns(train: Table) -> Encoder:
    """Encode as `standard_columns` does, but replace each number by its rank's normal quantile.

    A skewed column then keeps its resolution where most of its values lie. The numeric columns come
    first, and a gap is zero.
    """
    from scipy.special import ndtri

    standard = standard_columns(train)
    knots = []
    for column in train.numbers.values():
        observed = column[~np.isnan(column)]
        values, counts = np.unique(observed if len(observed) else [0.0], return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
        scores = ndtri(ranks)
        if len(values) > MAX_KNOTS:
            grid = np.linspace(scores[0], scores[-1], MAX_KNOTS)
            kept = np.unique(np.searchsorted(scores, grid))
            values = values[kept]
            scores = scores[kept]
        knots.append((values, scores))

    def encode(rows: Table) -> Array:
        matrix = standard(rows)
        for index, column in enumerate(rows.numbers.values()):
            matrix[:, index] = np.nan_to_num(np.interp(column, *knots[index]))
        return matrix

    return encode
