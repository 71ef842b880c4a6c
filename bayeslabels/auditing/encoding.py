"""A table's features as the matrix of numbers that each kind of learner needs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.design import Design
from bayeslabels.data.table import Table

MOST_INDICATORS = 24  # a tree seldom picks one indicator of many, so it gets the level's code
CLIPPED = 5.0  # standard deviations, past which one value would sway a whole regression
FAR = 1e30  # deviations, which single precision still holds
QUANTILES = 200  # of the training values, between which normal scores are interpolated

type Encoder = Callable[[Table], Array]
"""Gives some rows' (row, column) values."""


def tree_columns(train: Table) -> Encoder:
    """Keep NaN in the gaps, and turn few levels into indicators.

    scikit-learn's trees take single precision, and see no difference below 1e-7. So a number is
    measured from its median, in units of a typical deviation, which changes no split.
    """
    centres = np.zeros((len(train.numbers), 1))
    scales = np.ones((len(train.numbers), 1))
    for index, column in enumerate(train.numbers.values()):
        if len(seen := column[~np.isnan(column)]):
            centres[index] = np.quantile(seen, 0.5, method="lower")
            deviations = np.abs(seen[seen != centres[index]] - centres[index])
            if len(deviations):  # a power of two rounds nothing
                scales[index] = 2 ** np.round(np.log2(np.median(deviations)))

    def encode(rows: Table) -> Array:
        columns = list(((rows.values() - centres) / scales).clip(-FAR, FAR))
        for codes, levels in zip(rows.items(), rows.levels.values(), strict=True):
            if len(levels) > MOST_INDICATORS:
                encoded = codes[None]
            else:
                first = 1 if len(levels) == 2 else 0
                encoded = codes == np.arange(first, len(levels))[:, None]
            columns += list(np.where(codes < 0, np.nan, encoded))
        return np.array(columns, np.float32).T

    return encode


def standard_columns(train: Table) -> Encoder:
    """Standardise as a regression does, and draw in far values."""
    design = Design(train)
    return lambda rows: design.matrix(rows)[1:].T.clip(-CLIPPED, CLIPPED)


def normal_columns(train: Table) -> Encoder:
    """Do the same, but replace each number by the normal quantile of its rank.

    A skewed column then keeps its resolution where most of its values lie. The numeric columns come
    first, and a gap is zero.
    """
    from scipy.special import ndtri

    standard = standard_columns(train)
    knots = []
    for column in train.numbers.values():
        seen = column[~np.isnan(column)]
        values, counts = np.unique(seen if len(seen) else [0.0], return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
        scores = ndtri(ranks)
        if len(values) > QUANTILES:
            kept = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], QUANTILES)))
            values, scores = values[kept], scores[kept]
        knots.append((values, scores))

    def encode(rows: Table) -> Array:
        matrix = standard(rows)
        for index, column in enumerate(rows.numbers.values()):
            matrix[:, index] = np.nan_to_num(np.interp(column, *knots[index]))
        return matrix

    return encode
