"""The search for a maximum, where each pass over the rows is dear."""

from __future__ import annotations

from dataclasses import replace

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.inference.compiled.objective import CompiledObjective
from bayeslabels.inference.optimise import NEWTON_LIMIT, Optimum, newton
from bayeslabels.inference.search import search


def search_from_subsample(
    objective: CompiledObjective, few: Table, starts: Array, tolerance: float, remote: bool
) -> Optimum:
    """Let the starts compete on a few rows that stand for all, and go on from the winner.

    On a cluster Newton's method goes on, with the curvature of those rows. The usual search
    finishes what it cannot, such as a maximum on a boundary.
    """
    model = objective.model.on(few)
    local = CompiledObjective(model, few, model.lay_out(few), "mode")
    near = model.held_inside(search(local, starts, 1e-4).point, 1 / len(few))
    if not remote or objective.size > NEWTON_LIMIT:
        return search(objective, near[None], tolerance)
    free = local.to_free(near)
    end = newton(objective.value_and_gradient, free, local.information(free))
    end = replace(end, point=objective.from_free(end.point))
    return end if end.converged else search(objective, end.point[None], tolerance)
