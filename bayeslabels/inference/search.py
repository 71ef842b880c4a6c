"""Ascend from several starts, and keep the best maximum, with its classes under the right names."""

from __future__ import annotations

from dataclasses import replace
from itertools import permutations

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.errors import Collapsed, InputError
from bayeslabels.inference.align import best_orders, reorder
from bayeslabels.inference.objective import GRADIENT, Objective
from bayeslabels.inference.optimise import Optimum

FINALISTS = 3
HOPELESS = 5.0
"""A rough ascent that ends this far below a finished one is not finished."""
NAMED_LEAD = 5.0
"""Where the likelihood can tell the names, one against the labels must win by this much."""
MOST_PERMUTED = 4


def renamed(objective: Objective, point: Array, orders: Array) -> Array:
    """Give a point under each of some (order, class) permutations."""
    params = objective.unpack(np.tile(point, (len(orders), 1)))
    return objective.pack(reorder(objective.mixture, params, orders))


def naming(objective: Objective, point: Array) -> Array:
    """Give the order of the classes that agrees best with the labels, or else by size."""
    labels = objective.mixture.labels
    if labels.doubted:
        counts = objective.group_counts(point[None])
        if labels.fixed or counts[:, labels.classes + 1 :].any():
            return np.arange(labels.classes)  # known rates or trusted rows settle the names
        return best_orders(counts[:, : labels.classes] + 1e-9 * np.eye(labels.classes))[0]
    if labels.exchangeable:
        return np.argsort(-objective.group_counts(point[None])[0].sum(axis=0), kind="stable")
    return np.arange(labels.classes)


def renamings(objective: Objective, point: Array) -> list[Array]:
    """Put a few classes in every other order, if most labels are taken to be wrong.

    The labels then hardly tell the classes' names, and each naming is a maximum of its own.
    """
    labels = objective.mixture.labels
    if not labels.doubted or labels.exchangeable or labels.classes > MOST_PERMUTED:
        return []
    counts = objective.group_counts(point[None])[0, : labels.classes]
    if 2 * np.trace(counts) >= counts.sum():
        return []
    orders = np.array(list(permutations(range(labels.classes))))[1:]
    return list(renamed(objective, point, orders))


def search(objective: Objective, starts: Array, tolerance: float) -> Optimum:
    """Ascend roughly from every start, finish the best few, and return the highest.

    A start that collapses is dropped. The first such error is raised if all of them do.
    """
    mixture, failures = objective.mixture, []
    identity = np.arange(mixture.labels.classes)

    def attempt(point: Array, finish: bool) -> tuple[bool, Optimum] | None:
        try:
            optimum = objective.maximise(point, tolerance if finish else None)
            order = naming(objective, optimum.point)
            if (order == identity).all():
                return True, optimum
            moved = renamed(objective, optimum.point, order[None])[0]
            if mixture.labels.exchangeable and objective.goal == "likelihood":
                return True, replace(optimum, point=moved)
            again = objective.maximise(moved, tolerance if finish else None)
            named = bool((naming(objective, again.point) == identity).all())
            return max((named, again), (False, optimum), key=rank)
        except Collapsed as failure:
            failures.append(failure)
        except np.linalg.LinAlgError:
            failures.append(Collapsed("The covariance became singular. Use regularize=True."))
        return None

    def rank(outcome: tuple[bool, Optimum]) -> tuple[bool, float]:
        named, optimum = outcome
        valid = objective.admissible(optimum.point)
        if mixture.labels.exchangeable:
            return named and valid, optimum.value
        return valid, optimum.value + NAMED_LEAD * named

    alone = len(starts) == 1 and objective.algorithm != GRADIENT  # EM then needs no rough ascent
    ends = sorted(filter(None, (attempt(point, alone) for point in starts)), key=rank)[::-1]
    rough, finished = ([], ends) if alone else (ends, [])
    for start in rough:
        optimum, best = start[1], max(finished, key=rank, default=None)
        if best and (len(finished) == FINALISTS or rank(start)[1] < rank(best)[1] - HOPELESS):
            break
        if best and optimum.converged and abs(optimum.value - best[1].value) < 1e-2:
            continue  # the same maximum again
        if outcome := attempt(optimum.point, True):
            named, end = outcome
            early = [value for value in optimum.history if value < end.history[0]]
            n_iter = optimum.n_iter + end.n_iter
            finished.append((named, replace(end, history=early + end.history, n_iter=n_iter)))
    if not finished:
        raise InputError(str(failures[0]))
    best = max(finished, key=rank)
    others = (attempt(point, False) for point in renamings(objective, best[1].point))
    rival = max(filter(None, others), key=rank, default=best)
    if rank(rival) > rank(best):
        best = max(best, attempt(rival[1].point, True) or best, key=rank)
    return best[1]
