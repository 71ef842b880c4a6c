"""The pass over the rows, where they are partitions on a cluster."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.inference.compiled.kernels.sweep import Kernel
from bayeslabels.inference.compiled.model import CompiledModel
from bayeslabels.inference.compiled.objective import add_up
from bayeslabels.inference.threads import one_thread


def laid_out(model: CompiledModel, table: Table) -> tuple[CompiledModel | None, Kernel, Any]:
    """Give a partition's own model if it has one, its kernel, and its log Jacobian."""
    local = model.on(table)
    with one_thread():
        kernel = local.kernel(local.lay_out(table).tiles, "likelihood")
    return None if local is model else local, kernel, local.log_jacobian(table) @ table.weights


def partition_statistics(model: CompiledModel, points: Array, piece: Any) -> Array:
    """Sweep one partition with the usual kernel. The log-likelihood is in the user's units."""
    local, kernel, log_jacobian = piece
    with one_thread():
        statistics = add_up(kernel, (local or model).statistics_size, points)
    statistics[:, 0] += log_jacobian
    if local is None:
        return statistics
    # Each partition prunes to its own patterns, so only the sum over them has a common meaning.
    cuts, labels = [1 + local.discrete_size, -local.density.sums], model.mixture.labels
    head, cells, sums = np.split(statistics, cuts, axis=1)
    common = np.zeros((len(points), labels.groups + 1, labels.classes))
    common[:, 0] = cells.reshape(len(points), -1, labels.classes).sum(axis=1)
    return np.concatenate([head, common.reshape(len(points), -1), sums], axis=1)
