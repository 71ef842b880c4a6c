"""Warnings for a model of unit errors that is not identified, or rests on a strained assumption.

The first two check the conditions of Di Zio, Guarnera & Rocci for identification. The third checks
the assumption that most cells are right. Each returns a list of messages, empty if all is well.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.factors.unit_factors import UnitFactors, factor_name
from bayeslabels.papers.unit_errors.kmeans import KMeans

MIN_BHATTACHARYYA = 0.15  # two normals at this distance are about one standard deviation apart
MIN_COMPONENT_WEIGHT = 0.01  # a lighter component holds too few rows to be worth a warning
MAX_ERROR_RATE = 0.45  # a column with more errors has no clear majority
MIN_CLUSTER_FRACTION = 0.05  # of a column's values. Fewer may be just the tail of the rest
CLUSTER_RADIUS = 0.25  # in unit errors, so that a cluster and the valley beside it do not overlap


def lacks_a_corner(factors: UnitFactors) -> list[str]:
    """Check the paper's Result 2: some error pattern must be extreme in every column at once."""
    if factors.listed is None:  # all combinations are allowed, and so are the corners
        return []

    shifts = factors.shifts(factors.listed)
    is_extreme = (shifts == shifts.min(axis=0)) | (shifts == shifts.max(axis=0))
    if is_extreme.all(axis=1).any():
        return []
    return [
        "No listed pattern is at an extreme in every column, so the model may not be identified. "
        "Add the pattern in which every column has its largest factor."
    ]


def coinciding_components(factors: UnitFactors, params: Params) -> list[str]:
    """Check the paper's condition (9): no component may equal another one moved by a unit error."""
    means = params["means"]
    covariances = np.broadcast_to(params["covariance"], (*means.shape, means.shape[1]))
    components = np.flatnonzero(params["component_weights"] > MIN_COMPONENT_WEIGHT)

    for first, second in combinations(components, 2):
        difference = means[first] - means[second]
        remainder = without_unit_errors(difference, factors)
        distance = bhattacharyya(remainder, covariances[first], covariances[second])
        if distance < MIN_BHATTACHARYYA and not np.allclose(remainder, difference):
            return [
                f"Components {first + 1} and {second + 1} differ by little more than a unit error, "
                "so the model is nearly not identified: it cannot tell one from an error in the "
                "other. Use fewer components, or add a related column."
            ]
    return []


def without_unit_errors(difference: Array, factors: UnitFactors) -> Array:
    """Take from each column's difference of logs the nearest one that unit errors could cause."""
    log_factors = np.log(factors.values)
    remainder = difference.copy()

    for column, allowed in enumerate(factors.allowed):
        shifts = np.subtract.outer(log_factors[allowed], log_factors[allowed]).ravel()
        remainder[column] -= shifts[np.abs(difference[column] - shifts).argmin()]
    return remainder


def bhattacharyya(difference: Array, covariance: Array, other_covariance: Array) -> float:
    """Return the Bhattacharyya distance between two normals whose means have this difference."""
    average = (covariance + other_covariance) / 2
    _, log_determinants = np.linalg.slogdet([average, covariance, other_covariance])

    from_means = difference @ np.linalg.solve(average, difference) / 8
    from_covariances = log_determinants @ [0.5, -0.25, -0.25]
    return from_means + from_covariances


def doubtful_majority(
    factors: UnitFactors, kmeans: KMeans, rates: Array, anchored: Array
) -> list[str]:
    """Warn of columns where the assumption that most cells are right decides the answer.

    `rates` are the columns' error rates. Those that are `anchored` by a typical value, or that can
    have no error, need no such assumption.
    """
    can_be_wrong = factors.allowed.sum(axis=1) > 1
    messages = []

    for column in np.flatnonzero(can_be_wrong & ~anchored):
        name = factors.names[column]
        remedy = f"Which is right is an assumption: set typical={{{name!r}: a right value}}."
        if rates[column] > MAX_ERROR_RATE:
            messages.append(f"About {rates[column]:.0%} of {name!r} is taken to be wrong. {remedy}")
            continue

        logs = kmeans.cleaned[:, column]
        logs = logs[~np.isnan(logs)]
        median = np.median(logs) if len(logs) else 0.0
        wrong_factors = factors.values[factors.allowed[column]][1:]

        for factor in wrong_factors:
            # A cluster one error short of the majority, with a valley half way between the two.
            errors_short = (median - logs) / np.log(factor)
            in_cluster = np.mean(np.abs(errors_short - 1) < CLUSTER_RADIUS)
            in_valley = np.mean(np.abs(errors_short - 0.5) < CLUSTER_RADIUS)
            if in_cluster > max(MIN_CLUSTER_FRACTION, 2 * in_valley):
                messages.append(
                    f"{in_cluster:.0%} of {name!r} forms a cluster that would be right if the rest "
                    f"were {factor_name(factor)}. The majority was taken to be right. {remedy}"
                )
    return messages
