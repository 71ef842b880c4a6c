"""What a Dask worker does in each step of a fit: add up one partition's sufficient statistics.

`Partitions.add_up` calls `laid_out` once for each partition, and then `partition_statistics` at
every step. The kernel is the one that serves a table in memory. It gets a single thread, since
Dask already runs the partitions side by side.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.inference.compiled.kernels.sweep import Kernel
from bayeslabels.inference.compiled.model import CompiledModel
from bayeslabels.inference.compiled.objective import add_up
from bayeslabels.inference.threads import one_thread


class LaidOutPartition(NamedTuple):
    """One partition, ready for any number of passes."""

    local_model: CompiledModel | None  # None if the partition uses the model of the whole table
    kernel: Kernel
    log_jacobian: Any  # of the change from the user's units, summed over the rows


def laid_out(model: CompiledModel, table: Table) -> LaidOutPartition:
    """Copy a partition's rows into the layout that the model's kernel reads."""
    local_model = model.on(table)
    with one_thread():
        kernel = local_model.kernel(local_model.lay_out(table).tiles, "likelihood")

    return LaidOutPartition(
        local_model=None if local_model is model else local_model,
        kernel=kernel,
        log_jacobian=local_model.log_jacobian(table) @ table.weights,
    )


def partition_statistics(model: CompiledModel, points: Array, piece: Any) -> Array:
    """Return the (point, size) statistics of a `LaidOutPartition` at some points of the parameters.

    The first statistic is the log-likelihood, in the user's units.
    """
    local_model, kernel, log_jacobian = piece
    with one_thread():
        statistics = add_up(kernel, (local_model or model).statistics_size, points)
    statistics[:, 0] += log_jacobian

    if local_model is None:
        return statistics
    return pool_patterns(statistics, local_model, model)


def pool_patterns(statistics: Array, local_model: CompiledModel, model: CompiledModel) -> Array:
    """Rewrite the statistics of a partition's own model in the layout of the whole table's.

    Each partition is pruned to error patterns of its own, so only the sum of the counts over the
    patterns has a common meaning. That sum is put in the first group.
    """
    n_points = len(statistics)
    labels = model.mixture.labels
    boundaries = [1 + local_model.discrete_size, -local_model.density.sums]
    leading, counts, density_sums = np.split(statistics, boundaries, axis=1)

    pooled = np.zeros((n_points, labels.groups + 1, labels.classes))
    pooled[:, 0] = counts.reshape(n_points, -1, labels.classes).sum(axis=1)
    return np.concatenate([leading, pooled.reshape(n_points, -1), density_sums], axis=1)
