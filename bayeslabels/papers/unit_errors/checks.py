"""Where a unit error model is not identified, or rests on an assumption that the data strain."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.factors.unit_factors import UnitFactors, factor_name
from bayeslabels.papers.unit_errors.kmeans import KMeans

NEAR = 0.15
"""Two normals this close in Bhattacharyya distance are about one standard deviation apart."""


def lacks_a_corner(factors: UnitFactors) -> list[str]:
    """Check Result 2's first condition: some pattern is extreme in every column at once."""
    if factors.listed is None:
        return []
    shifts = factors.shifts(factors.listed)
    if ((shifts == shifts.min(axis=0)) | (shifts == shifts.max(axis=0))).all(axis=1).any():
        return []
    return [
        "No listed pattern is at an extreme in every column, so the model may not be identified. "
        "Add the pattern in which every column has its largest factor."
    ]


def coinciding_components(factors: UnitFactors, params: Params) -> list[str]:
    """Check their (9): no component may equal another one moved by an error."""
    means, weights, logs = params["means"], params["component_weights"], np.log(factors.values)
    covariances = np.broadcast_to(params["covariance"], (*means.shape, means.shape[1]))
    for a, b in combinations(np.flatnonzero(weights > 0.01), 2):
        gap = means[a] - means[b]
        for column, allowed in enumerate(factors.allowed):
            steps = np.subtract.outer(logs[allowed], logs[allowed]).ravel()
            gap[column] -= steps[np.abs(gap[column] - steps).argmin()]
        middle = (covariances[a] + covariances[b]) / 2
        volumes = np.linalg.slogdet([middle, covariances[a], covariances[b]])[1]
        distance = gap @ np.linalg.solve(middle, gap) / 8 + volumes @ [0.5, -0.25, -0.25]
        if distance < NEAR and not np.allclose(gap, means[a] - means[b]):
            return [
                f"Components {a + 1} and {b + 1} differ by little more than a unit error, so the "
                "model is nearly not identified: it cannot tell one from an error in the other. "
                "Use fewer components, or add a related column."
            ]
    return []


def doubtful_majority(
    factors: UnitFactors, kmeans: KMeans, rates: Array, anchored: Array
) -> list[str]:
    """Find columns where the assumption that most cells are right decides the answer."""
    cautions = []
    for column in np.flatnonzero(~anchored & (factors.allowed.sum(axis=1) > 1)):
        name, values = factors.names[column], kmeans.cleaned[:, column]
        remedy = f"Which is right is an assumption: set typical={{{name!r}: a right value}}."
        if rates[column] > 0.45:
            cautions.append(f"About {rates[column]:.0%} of {name!r} is taken to be wrong. {remedy}")
            continue
        seen = ~np.isnan(values)
        middle = np.median(values[seen]) if seen.any() else 0.0
        for factor in factors.values[factors.allowed[column]][1:]:
            steps = (middle - values[seen]) / np.log(factor)
            there, between = (np.mean(np.abs(steps - place) < 0.25) for place in (1, 0.5))
            if there > max(0.05, 2 * between):
                cautions.append(
                    f"{there:.0%} of {name!r} forms a cluster that would be right if the rest were "
                    f"{factor_name(factor)}. The majority was taken to be right. {remedy}"
                )
    return cautions
