"""Climb from several starts, and keep the best maximum, with its classes under the right names."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import permutations

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.engines.align import best_orders, reorder
from bayeslabels.engines.compiled.em import MAX_PASSES, TOLERANCE, Climb, run_em
from bayeslabels.engines.objective import Objective
from bayeslabels.engines.optimise import ascend, polish
from bayeslabels.errors import InputError
from bayeslabels.factors.base import Collapsed

type Climber = Callable[[Array, bool], Climb]
"""Climbs from a point: to full precision if the flag is set, or else roughly."""

ROUGH_TOLERANCE = 1e-3
ROUGH_PASSES = 100
FINALISTS = 3
HOPELESS = 5.0
"""A rough climb that ends this far below a finished one is not finished."""
NAMED_LEAD = 5.0
"""Where the likelihood can tell the names, one against the labels must win by this much."""
MOST_PERMUTED = 4


def own_climber(objective: Objective, tolerance: float = TOLERANCE) -> Climber:
    """Climb by EM, or along the kernel's gradient where the density has no M-step."""
    mixture, function = objective.mixture, objective.value_and_gradient

    def by_em(point: Array, finish: bool) -> Climb:
        limits = (tolerance, MAX_PASSES) if finish else (ROUGH_TOLERANCE, ROUGH_PASSES)
        return run_em(objective, point, *limits)

    def held_inside(free: Array) -> tuple[float, Array]:
        """Add one to every count. At zero a probability's logit is flat, and would stay there."""
        (value, gradient), split = function(free), mixture.discrete_size
        log_p = mixture.from_free(free)[:split]
        push = 1 - np.diff(mixture.edges)[mixture.owners] * np.exp(log_p)
        gradient[: len(mixture.stored)] += push[mixture.stored]
        return value + log_p.sum(), gradient

    def by_gradient(point: Array, finish: bool) -> Climb:
        free = mixture.to_free(point)
        if not finish:
            free = ascend(held_inside, free, objective.total, 1e-4, 200).point
            return Climb(mixture.from_free(free), [function(free)[0]], False, 1)
        climb = ascend(function, free, objective.total, max(tolerance / 100, 1e-9), 3000)
        if tolerance <= TOLERANCE:
            climb = polish(function, climb, objective.total)
        return replace(climb, point=mixture.from_free(climb.point))

    return by_em if mixture.density.has_m_step else by_gradient


def naming(objective: Objective, point: Array) -> Array:
    """Give the order of the classes that agrees best with the labels, or else by size."""
    labels = objective.mixture.labels
    if labels.doubted:
        counts = objective.group_counts(point[None])
        if len(labels.concentrations) == 0 or counts[:, labels.classes + 1 :].any():
            return np.arange(labels.classes)  # known rates or trusted rows settle the names
        return best_orders(counts[:, : labels.classes] + 1e-9 * np.eye(labels.classes))[0]
    if labels.exchangeable():
        return np.argsort(-objective.group_counts(point[None])[0].sum(axis=0), kind="stable")
    return np.arange(labels.classes)


def renamings(objective: Objective, point: Array) -> list[Array]:
    """Put a few classes in every other order, if most labels are taken to be wrong.

    The labels then hardly tell the classes' names, and each naming is a maximum of its own.
    """
    labels = objective.mixture.labels
    if not labels.doubted or labels.exchangeable() or labels.classes > MOST_PERMUTED:
        return []
    counts = objective.group_counts(point[None])[0, : labels.classes]
    if 2 * np.trace(counts) >= counts.sum():
        return []
    orders = np.array(list(permutations(range(labels.classes))))[1:]
    return list(reorder(objective.mixture, np.tile(point, (len(orders), 1)), orders))


def search(objective: Objective, starts: Iterable[Array], climber: Climber) -> Climb:
    """Climb roughly from every start, finish the best few, and return the highest.

    A start that collapses is dropped. The first such error is raised if all of them do.
    """
    mixture, failures = objective.mixture, []
    identity = np.arange(mixture.labels.classes)

    def attempt(point: Array, finish: bool) -> tuple[bool, Climb] | None:
        try:
            climb = climber(point, finish)
            order = naming(objective, climb.point)
            if (order == identity).all():
                return True, climb
            renamed = reorder(mixture, climb.point[None], order[None])[0]
            if mixture.labels.exchangeable() and objective.stance == "flat":
                return True, replace(climb, point=renamed)
            again = climber(renamed, finish)
            named = bool((naming(objective, again.point) == identity).all())
            return max((named, again), (False, climb), key=rank)
        except Collapsed as failure:
            failures.append(failure)
            return None

    def rank(found: tuple[bool, Climb]) -> tuple[bool, float]:
        named, climb = found
        valid = mixture.labels.admissible(mixture.label_probabilities(climb.point))
        if mixture.labels.exchangeable():
            return named and valid, climb.value
        return valid, climb.value + NAMED_LEAD * named

    rough = sorted(filter(None, (attempt(point, False) for point in starts)), key=rank)[::-1]
    finished: list[tuple[bool, Climb]] = []
    for start in rough:
        climb, best = start[1], max(finished, key=rank, default=None)
        if best and (len(finished) == FINALISTS or rank(start)[1] < rank(best)[1] - HOPELESS):
            break
        if best and climb.converged and abs(climb.value - best[1].value) < 1e-2:
            continue  # the same maximum again
        if found := attempt(climb.point, True):
            named, end = found
            early = [value for value in climb.history if value < end.history[0]]
            passes = climb.passes + end.passes
            finished.append((named, replace(end, history=early + end.history, passes=passes)))
    if not finished:
        raise InputError(str(failures[0]))
    best = max(finished, key=rank)
    others = (attempt(point, False) for point in renamings(objective, best[1].point))
    rival = max(filter(None, others), key=rank, default=best)
    if rank(rival) > rank(best):
        best = max(best, attempt(rival[1].point, True) or best, key=rank)
    return best[1]
