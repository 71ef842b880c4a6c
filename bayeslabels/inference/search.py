"""Ascend from several starts, and keep the best maximum, with its classes under the right names.

A mixture's likelihood has many local maxima. So `search` ascends roughly from every start, and
finishes only the most promising. An ascent may end with its classes permuted, and then they are
renamed to agree with the labels, or by size. Where the priors differ by class, each order of the
classes is a maximum of its own, and the highest wins. It works on any `Objective`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.errors import Collapsed, InputError
from bayeslabels.inference.align import best_orders, order_by_size, reorder
from bayeslabels.inference.objective import GRADIENT_ASCENT, Objective
from bayeslabels.inference.optimise import Optimum
from bayeslabels.inference.symmetry import swappable_classes, swaps

MAX_FINISHED = 3  # ascents that are run to the end, which is where most of the time goes
MAX_DEFICIT = 5.0  # a rough ascent that ends further below a finished one is not finished
SAME_MAXIMUM = 1e-2  # two converged ascents whose values are closer have found the same maximum
MAX_PERMUTED_CLASSES = 4  # every order of the classes is an ascent, and five classes have 120
TIE_BREAK = 1e-9  # added to the counts of labels that agree, so that a tie keeps the names

# Where the likelihood or the priors can tell the names apart, a maximum whose names go against the
# labels must be higher by this much to win.
NAMING_BONUS = 5.0


class Candidate(NamedTuple):
    """The end of one ascent, and whether its classes have the names that `naming` would give."""

    named: bool
    optimum: Optimum


class Rank(NamedTuple):
    """How good a candidate is. Any valid candidate comes before any that is not."""

    valid: bool
    score: float


def renamed(objective: Objective, point: Array, orders: Array) -> Array:
    """Give a point under each of the (order, class) permutations of its classes."""
    params = objective.unpack(np.tile(point, (len(orders), 1)))
    return objective.pack(reorder(objective.mixture, params, orders))


def naming(objective: Objective, point: Array, swappable: Array) -> Array:
    """Give the order of the classes that agrees best with the labels, or else that by size."""
    labels = objective.mixture.labels
    unchanged = np.arange(labels.classes)

    if labels.doubted:
        counts = objective.group_counts(point[None])
        trusted_counts = counts[:, labels.classes + 1 :]
        if labels.fixed or trusted_counts.any():
            return unchanged  # known rates or trusted rows settle the names
        agreement = counts[:, : labels.classes] + TIE_BREAK * np.eye(labels.classes)
        return best_orders(agreement)[0]

    if labels.exchangeable:
        sizes = objective.group_counts(point[None])[0].sum(axis=0)
        return order_by_size(sizes, swappable)
    return unchanged


def other_orders(n_classes: int) -> Array:
    """Give every other order of a few classes. Of many, give those that swap two."""
    if n_classes > MAX_PERMUTED_CLASSES:
        return swaps(n_classes)
    return np.array(list(permutations(range(n_classes))))[1:]  # the first order changes nothing


def join_ascents(rough: Optimum, finished: Optimum) -> Optimum:
    """Put a rough ascent's history and evaluations before those of the ascent that finished it."""
    earlier = [value for value in rough.history if value < finished.history[0]]
    n_iter = rough.n_iter + finished.n_iter
    return replace(finished, history=earlier + finished.history, n_iter=n_iter)


class Search:
    """The steps of one search.

    Attributes
    ----------
    swappable : (class, class) array
        The pairs of classes that the model treats alike.
    exchangeable : bool
        Whether it treats all classes alike.
    named_by_priors : bool
        Whether it is only the priors that tell some classes apart.
    failures : list
        The errors of the ascents that collapse.
    """

    def __init__(self, objective: Objective, tolerance: float, swappable: Array) -> None:
        self.objective = objective
        self.tolerance = tolerance
        self.swappable = swappable
        blind_likelihood = objective.mixture.labels.exchangeable
        self.exchangeable = blind_likelihood and bool(swappable.all())
        self.named_by_priors = blind_likelihood and not self.exchangeable
        self.failures: list[Collapsed] = []

    def names_are_in_doubt(self, point: Array) -> bool:
        """Tell whether another order of a maximum's classes may lead to a higher one.

        It may if only the priors name the classes, or if most labels are taken to be wrong.
        """
        if self.named_by_priors:
            return True
        labels = self.objective.mixture.labels
        if not labels.doubted or self.exchangeable or labels.classes > MAX_PERMUTED_CLASSES:
            return False
        counts = self.objective.group_counts(point[None])[0, : labels.classes]
        return bool(2 * np.trace(counts) < counts.sum())

    def rank(self, candidate: Candidate) -> Rank:
        """Give the key by which candidates are compared. A higher one is better."""
        optimum = candidate.optimum
        admissible = self.objective.admissible(optimum.point)
        if self.exchangeable:
            return Rank(candidate.named and admissible, optimum.value)
        bonus = NAMING_BONUS if candidate.named else 0.0
        return Rank(admissible, optimum.value + bonus)

    def ascend_and_name(self, start: Array, tolerance: float | None) -> Candidate:
        """Ascend from a start. If the classes end under the wrong names, try the right ones."""
        objective = self.objective
        labels = objective.mixture.labels
        unchanged = np.arange(labels.classes)

        optimum = objective.maximise(start, tolerance)
        order = naming(objective, optimum.point, self.swappable)
        if (order == unchanged).all():
            return Candidate(True, optimum)

        permuted = renamed(objective, optimum.point, order[None])[0]
        if self.exchangeable and objective.goal == "likelihood":  # so it is still a maximum
            return Candidate(True, replace(optimum, point=permuted))

        second = objective.maximise(permuted, tolerance)
        named = bool((naming(objective, second.point, self.swappable) == unchanged).all())
        return max(Candidate(named, second), Candidate(False, optimum), key=self.rank)

    def attempt(self, start: Array, tolerance: float | None) -> Candidate | None:
        """Ascend from a start, only roughly if there is no tolerance. Give None if it collapses."""
        try:
            return self.ascend_and_name(start, tolerance)
        except Collapsed as failure:
            self.failures.append(failure)
        except np.linalg.LinAlgError:
            self.failures.append(Collapsed("The covariance became singular. Use regularize=True."))
        return None

    def attempt_each(self, starts: Iterable[Array], tolerance: float | None) -> list[Candidate]:
        """Ascend from each start, and leave out those that collapse."""
        attempts = (self.attempt(start, tolerance) for start in starts)
        return [candidate for candidate in attempts if candidate is not None]

    def finish_the_best(self, rough: list[Candidate]) -> list[Candidate]:
        """Finish rough ascents, from the best down, while they can still win."""
        finished: list[Candidate] = []
        for candidate in sorted(rough, key=self.rank)[::-1]:
            optimum = candidate.optimum
            if finished:
                best = max(finished, key=self.rank)
                if len(finished) == MAX_FINISHED:
                    break
                if self.rank(candidate).score < self.rank(best).score - MAX_DEFICIT:
                    break
                if optimum.converged and abs(optimum.value - best.optimum.value) < SAME_MAXIMUM:
                    continue

            end = self.attempt(optimum.point, self.tolerance)
            if end is not None:
                finished.append(Candidate(end.named, join_ascents(optimum, end.optimum)))
        return finished

    def try_other_namings(self, best: Candidate) -> Candidate:
        """Give `best`, or a higher maximum that has its classes in another order."""
        if not self.names_are_in_doubt(best.optimum.point):
            return best
        n_classes = self.objective.mixture.labels.classes
        starts = renamed(self.objective, best.optimum.point, other_orders(n_classes))
        rival = max(self.attempt_each(starts, None), key=self.rank, default=best)
        if not self.rank(rival) > self.rank(best):
            return best

        finished = self.attempt(rival.optimum.point, self.tolerance)
        if finished is None:
            return best
        gain = self.rank(finished).score - self.rank(best).score
        if n_classes > MAX_PERMUTED_CLASSES and gain > SAME_MAXIMUM:  # a further swap may gain too
            return self.try_other_namings(finished)
        return max(best, finished, key=self.rank)


def search(objective: Objective, starts: Array, tolerance: float) -> Optimum:
    """Ascend roughly from each of the (start, point) values, finish the best, and give the highest.

    A start that collapses is dropped. The first such error is raised if all of them do.
    """
    steps = Search(objective, tolerance, swappable_classes(objective, starts[0]))
    if steps.named_by_priors and objective.prior_centre is not None:
        starts = np.vstack([starts, objective.prior_centre])

    if len(starts) == 1 and objective.algorithm != GRADIENT_ASCENT:  # EM then needs no rough ascent
        finished = steps.attempt_each(starts, tolerance)
    else:
        finished = steps.finish_the_best(steps.attempt_each(starts, None))
    if not finished:
        raise InputError(str(steps.failures[0]))

    best = max(finished, key=steps.rank)
    return steps.try_other_namings(best).optimum
