"""The search for a maximum on a table so large that each pass over its rows is expensive.

Most of the work of `inference.search` is done on a subsample, and only the winner sees every row.
"""

from __future__ import annotations

from dataclasses import replace

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.inference.compiled.objective import CompiledObjective
from bayeslabels.inference.optimise import MAX_NEWTON_SIZE, Optimum, newton
from bayeslabels.inference.search import search

SUBSAMPLE_TOLERANCE = 1e-4  # the subsample's maximum is only a start


def search_from_subsample(
    objective: CompiledObjective, subsample: Table, starts: Array, tolerance: float, remote: bool
) -> Optimum:
    """Let the starts compete on a subsample that stands for all rows, and go on from the winner.

    If the rows are `remote`, on a cluster, Newton's method goes on, with the subsample's curvature.
    The usual search finishes what it cannot, such as a maximum on a boundary.
    """
    model = objective.model.on(subsample)
    local = CompiledObjective(model, subsample, model.lay_out(subsample), "mode")
    winner = search(local, starts, SUBSAMPLE_TOLERANCE)
    start = model.off_boundary(winner.point, 1 / len(subsample))
    if not remote or objective.size > MAX_NEWTON_SIZE:
        return search(objective, start[None], tolerance)

    free = local.to_free(start)
    optimum = newton(objective.value_and_gradient, free, local.information(free))
    point = objective.from_free(optimum.point)
    if optimum.converged:
        return replace(optimum, point=point)
    return search(objective, point[None], tolerance)
