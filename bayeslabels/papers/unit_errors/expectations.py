"""What the rest of a row leads one to expect of each cell."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.papers.unit_errors.kmeans import KMeans
from bayeslabels.results.record import LEVEL


def expected_ranges(cleaned: Array, moments: KMeans) -> Array:
    """Give the (2, row, column) ends of each cell's 90% range, from the row's other corrected logs.

    It is the normal regression of each log on the others. A gap gets NaN.
    """
    ends = np.full((2, *cleaned.shape), np.nan)
    masks, kinds = np.unique(~np.isnan(cleaned), axis=0, return_inverse=True)
    for kind, seen in enumerate(masks):
        cells = np.ix_(kinds == kind, seen)
        precision = np.linalg.inv(moments.covariance[np.ix_(seen, seen)])
        centre = cleaned[cells] - (cleaned[cells] - moments.centre[seen]) @ precision / np.diag(
            precision
        )
        reach = NormalDist().inv_cdf((1 + LEVEL) / 2) / np.sqrt(np.diag(precision))
        ends[0][cells], ends[1][cells] = np.exp(centre - reach), np.exp(centre + reach)
    return ends
