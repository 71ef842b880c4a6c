"""The pass over the rows, where they are partitions on a cluster."""

from __future__ import annotations

from functools import partial

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.engines.dask.partitions import Partitions
from bayeslabels.engines.objective import add_up
from bayeslabels.engines.threads import one_thread
from bayeslabels.factors.mixture import Mixture
from bayeslabels.tables.table import Table


def partition_statistics(mixture: Mixture, points: Array, table: Table) -> Array:
    """Sweep one partition with the usual kernel. The log-likelihood is in the user's units."""
    own = mixture.on(table)
    with one_thread():
        found = add_up(own.kernel(own.lay_out(table).tiles, "flat"), own.statistics_size, points)
    found[:, 0] += own.log_jacobian(table) @ table.weights
    if own is mixture:
        return found
    # Each partition prunes to its own patterns, so only the sum over them has a common meaning.
    first, classes = 1 + own.discrete_size, own.labels.classes
    head, cells, sums = np.split(found, [first, own.statistics_size - own.density.sums], axis=1)
    common = np.zeros((len(points), mixture.labels.groups + 1, classes))
    common[:, 0] = cells.reshape(len(points), -1, classes).sum(axis=1)
    return np.concatenate([head, common.reshape(len(points), -1), sums], axis=1)


def add_up_partitions(mixture: Mixture, partitions: Partitions, points: Array) -> Array:
    """Give the (draw, size) statistics of all rows. They are added in the partitions' order."""
    return np.sum(partitions.each(partial(partition_statistics, mixture, points)), axis=0)
