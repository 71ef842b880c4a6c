"""The label factors as the kernel sees them.

Every class weight is a sum of products of probabilities, and each of those belongs to a simplex
with a Dirichlet prior. So one piece of code gives all these factors their M-step and gradient.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, count_draws
from bayeslabels.factors import noise, patterns, proportions
from bayeslabels.factors.noise_matrix import ONE_STEP, steps
from bayeslabels.factors.unit_factors import UNKNOWN

NONE = -1
"""A factor that is not there."""


@dataclass(frozen=True)
class Terms:
    """Each term adds coefficient * product(probabilities[factors]) to one cell."""

    groups: Array
    classes: Array
    coefficients: Array
    factors: Array

    @classmethod
    def of(cls, group: Any, true: Any, coefficient: Any, *factors: Any) -> Terms:
        """Broadcast the arguments against each other, and drop the terms that are zero."""
        arrays = np.broadcast_arrays(group, true, coefficient, *factors)
        keep = arrays[2] > 0
        group, true, coefficient, *rest = (array[keep] for array in arrays)
        return cls(group, true, coefficient.astype(float), np.stack(rest, axis=-1))

    def __add__(self, other: Terms) -> Terms:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Terms(*map(np.concatenate, pairs))


class Simplexes:
    """A label factor's probabilities, end to end. As it stands, this serves one that has none."""

    concentrations: list[Array]
    terms: Terms

    def __init__(self, labels: Any) -> None:
        self.concentrations = []
        self.terms = Terms.of(*np.indices(labels.certain.shape), labels.certain, NONE)

    def unpack(self, probabilities: Array) -> Params:
        """Name (draw, probability) values."""
        return {}

    def pack(self, params: Params) -> Array:
        """Undo `unpack`."""
        return np.zeros((count_draws(params), 0))


class ProportionSimplex(Simplexes):
    """The classes' proportions, unless they are fixed."""

    def __init__(self, labels: Any) -> None:
        super().__init__(labels)
        self.labels, (groups, classes) = labels, np.indices(labels.drawn.shape)
        if labels.fixed:
            self.terms += Terms.of(groups, classes, labels.drawn * labels.label_shares, NONE)
        else:
            self.concentrations = [np.full(labels.classes, labels.concentration)]
            self.terms += Terms.of(groups, classes, labels.drawn, classes)

    def unpack(self, probabilities: Array) -> Params:
        if self.labels.fixed:
            probabilities = np.tile(self.labels.label_shares, (len(probabilities), 1))
        return {"proportions": probabilities}

    def pack(self, params: Params) -> Array:
        return super().pack(params) if self.labels.fixed else params["proportions"]


class NoiseSimplexes(Simplexes):
    """A noise matrix, then any proportions.

    The matrix is `coefficients * probabilities[index] * probabilities[second]`. Only ordinal
    noise needs the second, for the size of an error.
    """

    def __init__(self, labels: Any) -> None:
        matrix, count, every = labels.matrix, labels.classes, np.arange(labels.classes)
        self.labels, (self.index, self.second) = labels, np.full((2, count, count), NONE)
        self.coefficients, rows = matrix.known.copy(), np.arange(len(matrix.free))[:, None]
        if matrix.kind == "matrix":
            self.index[matrix.free], self.coefficients[matrix.free] = rows * count + every, 1
            self.concentrations = list(matrix.concentrations)
        else:
            right, each = every == matrix.free[:, None], matrix.kind == "per_class"
            self.index[matrix.free] = 2 * rows * each + right
            self.coefficients[matrix.free] = np.where(right, 1, 1 / (count - 1))
            self.concentrations = [np.array(matrix.beta)] * len(rows[: None if each else 1])
        if matrix.kind == "ordinal":
            near, far = steps(count)
            self.coefficients = np.eye(count) + np.maximum(near, far)
            self.second = np.select([near > far, far > near], [2, 3], NONE)
            self.concentrations.append(np.array(ONE_STEP))
        self.size, factors = sum(map(len, self.concentrations)), (self.index, self.second)

        if labels.modelled == "true_given_label":
            mixed = labels.label_shares[:, None] * self.coefficients
            terms = Terms.of(every[:, None], every, self.coefficients, *factors)
            terms += Terms.of(count, every, mixed, *factors)
        else:
            terms = Terms.of(every, every[:, None], self.coefficients, *factors)
            terms += Terms.of(count, every, 1, NONE, NONE)
        self.terms = terms = terms + Terms.of(count + 1 + every, every, 1, NONE, NONE)
        if labels.joint_likelihood:
            self.concentrations.append(np.full(count, labels.concentration))
            self.terms = replace(terms, factors=np.c_[terms.factors, self.size + terms.classes])

    def unpack(self, probabilities: Array) -> Params:
        padded = np.c_[probabilities, np.ones(len(probabilities))]
        matrix = self.coefficients * padded[:, self.index] * padded[:, self.second]
        params, shares = {self.labels.modelled: matrix}, probabilities[:, self.size :]
        return params | {"proportions": shares} if self.labels.joint_likelihood else params

    def pack(self, params: Params) -> Array:
        """A matrix of another shape is projected onto this one."""
        matrix, used = params[self.labels.modelled], self.index != NONE
        if self.labels.matrix.kind == "ordinal":
            rate, share = self.labels.matrix.free_values(matrix).values()
            packed = np.c_[rate, 1 - rate, share, 1 - share].clip(0, 1)
        else:
            sums = np.zeros((self.size, len(matrix)))
            np.add.at(sums, self.index[used], matrix[:, used].T)
            packed = sums.T / np.bincount(self.index[used], self.coefficients[used], self.size)
        return np.c_[packed, params["proportions"]] if self.labels.joint_likelihood else packed


class PatternSimplexes(Simplexes):
    """The simplexes of the error patterns, then the weights of the components."""

    def __init__(self, labels: Any) -> None:
        self.labels, self.free = labels, isinstance(labels, patterns.FreePatterns)
        alphas, groups = [labels.alpha] if self.free else labels.alphas, np.arange(labels.groups)
        self.split, places, every = (
            sum(map(len, alphas)),
            groups[:, None],
            np.arange(labels.classes),
        )
        if not self.free:  # a pattern comes of slips in each column, or of a whole row's kind
            allowed, states, slips = labels.factors.allowed, labels.states, len(labels.whole_rows)
            cells = (slips + allowed.cumsum()).reshape(allowed.shape)[range(len(allowed)), states]
            by_slips = np.c_[np.full(len(states), slips), np.where(states == UNKNOWN, NONE, cells)]
            whole, kinds = np.nonzero(labels.matches)
            by_kind = np.c_[kinds, np.full((len(kinds), len(allowed)), NONE)]
            groups, places = np.r_[groups, whole], np.concatenate([by_slips, by_kind])
        self.concentrations = [*alphas, np.full(labels.classes, labels.concentration)]
        self.terms = Terms.of(groups[:, None], every, 1, self.split + every, *places.T[..., None])
        if isinstance(labels, patterns.IndependentPatterns):
            scaled = self.terms.coefficients * (1 - labels.whole_row_rate)
            self.terms = replace(self.terms, coefficients=scaled) + Terms.of(
                np.arange(labels.groups)[:, None],
                every,
                labels.fixed_probabilities[:, None],
                self.split + every,
                *[NONE] * places.shape[1],
            )

    def unpack(self, probabilities: Array) -> Params:
        shares, weights = np.split(probabilities, [self.split], axis=1)
        if self.free:
            return {"proportions": shares, "component_weights": weights}
        allowed = self.labels.factors.allowed
        slips = np.zeros((len(shares), *allowed.shape))
        kinds, slips[:, allowed] = np.split(shares, [len(self.concentrations[0])], axis=1)
        return {"row_kinds": kinds, "slip_probabilities": slips, "component_weights": weights}

    def pack(self, params: Params) -> Array:
        if self.free:
            return np.c_[params["proportions"], params["component_weights"]]
        slips = params["slip_probabilities"][:, self.labels.factors.allowed]
        return np.c_[params["row_kinds"], slips, params["component_weights"]]


SIMPLEXES: dict[type, type[Simplexes]] = {
    proportions.Observed: Simplexes,
    proportions.Hidden: ProportionSimplex,
    proportions.Certain: ProportionSimplex,
    noise.TrueGivenLabel: NoiseSimplexes,
    noise.LabelGivenTrue: NoiseSimplexes,
    noise.ClassConditionalNoise: NoiseSimplexes,
    **dict.fromkeys(patterns.PATTERN_PRIORS.values(), PatternSimplexes),
}
