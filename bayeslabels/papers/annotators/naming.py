"""Decide which of two classes is the positive one, when the user states the tests' priors.

Every solution has a mirror image with the same likelihood, in which the classes have changed names:

    prevalence -> 1 - prevalence,   sensitivity -> 1 - specificity,   specificity -> 1 - sensitivity

In one of the two the tests are better than chance. That one is meant, unless the priors or the gold
labels clearly prefer the other.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference.align import reorder
from bayeslabels.inference.objective import Objective
from bayeslabels.inference.optimise import TOLERANCE, Optimum
from bayeslabels.inference.search import NAMING_BONUS, renamed

AS_NAMED = [0, 1]
MIRRORED = [1, 0]


def are_worse_than_chance(draws: Params) -> Array:
    """Tell for each draw whether the tests' mean of Youden's index is below zero."""
    youden = draws["sensitivity"] + draws["specificity"] - 1
    return youden.mean(axis=-1) < 0


def better_of_mirror_images(objective: Objective, optimum: Optimum) -> Optimum:
    """Climb from the mirror image of a mode, and give the one of the two modes that is meant."""

    def score(mode: Optimum) -> float:
        is_worse = are_worse_than_chance(objective.unpack(mode.point[None]))[0]
        return mode.value if is_worse else mode.value + NAMING_BONUS

    (mirror_image,) = renamed(objective, optimum.point, np.array([MIRRORED]))
    rival = objective.maximise(mirror_image, TOLERANCE)
    return max(optimum, rival, key=score)


def mirrored_where_worse(mixture: Mixture, draws: Params) -> Params:
    """Replace each draw that is worse than chance by its mirror image.

    If the priors are symmetric, this gives the posterior under the constraint that the tests are
    better than chance.
    """
    orders = np.where(are_worse_than_chance(draws)[:, None], MIRRORED, AS_NAMED)
    return reorder(mixture, draws, orders)
