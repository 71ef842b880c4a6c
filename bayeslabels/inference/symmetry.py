"""Find out which classes a model's priors tell apart.

Where the likelihood is blind to the classes' names, the library names them itself: by their size,
or by the labels that they agree with. That is sound only among classes whose priors are the same.
A prior such as Dirichlet(20, 80) names the classes, and they must then keep those names.

A prior may be any PyMC distribution, or a part of a user's density. So its symmetry is found by
trial: two classes are swapped, and the log density is evaluated again.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.align import reorder
from bayeslabels.inference.objective import Objective

JITTER = 0.5  # in free coordinates, so that no two classes are alike at the point of the trial
RELATIVE_ROUNDING = 1e-9  # log densities that are closer than this differ only by rounding
ABSOLUTE_ROUNDING = 1e-7  # the same, for those near zero


def swappable_classes(objective: Objective, point: Array) -> Array:
    """Mark the (class, class) pairs that can change names without a change to the model.

    `point` may be any point on the scale of the data. The diagonal is always marked.
    """
    labels = objective.mixture.labels
    swappable = np.eye(labels.classes, dtype=bool)
    if not labels.exchangeable:
        return swappable
    if labels.classes == 1 or objective.prior_centre is None:
        return np.ones_like(swappable)

    free = objective.to_free(point)
    jittered = free + np.random.default_rng(0).normal(0, JITTER, free.shape)
    orders = np.vstack([np.arange(labels.classes), swaps(labels.classes)])
    params = objective.unpack(np.tile(objective.from_free(jittered), (len(orders), 1)))

    # The likelihood can change too, if a user's density has a variable for each class.
    renamed = reorder(objective.mixture, params, orders)
    log_likelihoods, _, _ = objective.evaluate(objective.pack(renamed))
    is_same = equal_the_first(log_likelihoods)

    if objective.goal != "likelihood":
        # A prior of the noise favours right labels, so the labels are swapped with their classes.
        with_labels = reorder(objective.mixture, renamed, orders, "label")
        is_same &= equal_the_first(objective.free_log_priors(objective.pack(with_labels)))

    swappable[np.triu_indices(labels.classes, 1)] = is_same
    return swappable | swappable.T


def swaps(n_classes: int) -> Array:
    """Give the (pair, class) orders that swap two classes, in the order of `np.triu_indices`."""
    first, second = np.triu_indices(n_classes, 1)
    pairs = np.arange(len(first))
    orders = np.tile(np.arange(n_classes), (len(pairs), 1))
    orders[pairs, first] = second
    orders[pairs, second] = first
    return orders


def equal_the_first(log_densities: Array) -> Array:
    """Tell which of the later log densities equal the first, but for rounding."""
    first = log_densities[0]
    later = log_densities[1:]
    return np.isclose(later, first, RELATIVE_ROUNDING, ABSOLUTE_ROUNDING, equal_nan=True)
