"""The range in which the rest of a row leads one to expect each cell.

The explanation of a unit error shows this range beside the value that was reported.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.papers.unit_errors.kmeans import KMeans
from bayeslabels.results.record import LEVEL


def expected_ranges(cleaned: Array, moments: KMeans) -> Array:
    """Return the (2, row, column) ends of each cell's 90% range, in the user's units.

    `cleaned` are the (row, column) corrected logs. The range comes from the normal regression of
    each on the others in its row, under the mean and covariance of `moments`. A gap gets NaN.
    """
    z = NormalDist().inv_cdf((1 + LEVEL) / 2)
    low = np.full(cleaned.shape, np.nan)
    high = np.full(cleaned.shape, np.nan)

    gap_patterns, pattern_of_row = np.unique(~np.isnan(cleaned), axis=0, return_inverse=True)
    for index, has_value in enumerate(gap_patterns):
        cells = np.ix_(pattern_of_row == index, has_value)
        logs = cleaned[cells]
        precision = np.linalg.inv(moments.covariance[np.ix_(has_value, has_value)])

        # The precision matrix gives every column's regression on the others at once.
        residuals = (logs - moments.centre[has_value]) @ precision / np.diag(precision)
        predicted = logs - residuals
        half_width = z / np.sqrt(np.diag(precision))

        low[cells] = np.exp(predicted - half_width)
        high[cells] = np.exp(predicted + half_width)
    return np.stack([low, high])
