"""Labels that may be wrong, modelled in either direction."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.engines.compiled.labels import NONE, Labels, Terms
from bayeslabels.factors.noise_matrix import Structure


def both_directions(joint: Array) -> Params:
    """Give the error rate and the two conditional matrices of a joint (label, class) table."""
    flipped = joint.swapaxes(-1, -2)
    return {
        "error_rate": (joint * (1 - np.eye(joint.shape[-1]))).sum(axis=(-1, -2)),
        "true_given_label": joint / np.maximum(joint.sum(axis=-1, keepdims=True), 1e-300),
        "label_given_true": flipped / np.maximum(flipped.sum(axis=-1, keepdims=True), 1e-300),
    }


class Noise(Labels):
    """What both directions share: the groups, and the two matrices that users read."""

    doubted = True
    rate_dim = "label"

    def __init__(self, structure: Structure, group_totals: Array) -> None:
        self.structure, self.classes = structure, len(structure.held)
        self.groups, self.concentrations = len(group_totals), list(structure.concentrations)
        self.anchored = bool(group_totals[self.classes + 1 :].any())
        self.shares = np.ones(self.groups)

    def start(self, rng: np.random.Generator | None) -> Array:
        return self.structure.start(rng)

    def initial_values(self, probabilities: Array) -> Params:
        return self.structure.initial_values(probabilities)

    def needs_proportions(self) -> bool:
        return True

    def exchangeable(self) -> bool:
        return self.structure.exchangeable and not self.anchored

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {
            "epsilon": () if self.structure.single_rate else (self.rate_dim,),
            "error_rate": (),
            "true_given_label": ("label", "class"),
            "label_given_true": ("class", "label"),
            "proportions": ("class",),
        }

    def describe(self, matrix: Array, joint: Array, proportions: Array) -> Params:
        """Name what follows from the modelled matrix and the joint (label, class) table."""
        epsilon = self.structure.epsilon(matrix)
        return {"epsilon": epsilon, **both_directions(joint), "proportions": proportions}


class TrueGivenLabel(Noise):
    """Lichtenstein & Schwager: epsilon is P(true class differs | given label).

    The likelihood is conditional on the labels. A row without one is taken to come from the same
    population as the others, so its weights are the labels' rows mixed by the labels' shares.
    """

    def __init__(self, structure: Structure, group_totals: Array) -> None:
        super().__init__(structure, group_totals)
        count, every = self.classes, np.arange(self.classes)
        totals = group_totals[:count] + group_totals[count + 1 :]
        self.label_shares = self.shares[:count] = totals / totals.sum()
        mixed = self.label_shares[:, None] * structure.coefficients
        self.terms = (
            Terms.of(every[:, None], every, structure.coefficients, structure.index)
            + Terms.of(count, every, mixed, structure.index)
            + Terms.of(count + 1 + every, every, 1, NONE)
        )

    def unpack(self, probabilities: Array, proportions: Array | None) -> Params:
        matrix = self.structure.matrix(probabilities)
        joint = self.label_shares[:, None] * matrix
        return self.describe(matrix, joint, joint.sum(-2) if proportions is None else proportions)

    def pack(self, params: Params) -> Array:
        return self.structure.probabilities(params["true_given_label"])

    def to_pymc(self, least: float) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        matrix = self.structure.to_pymc(least, self.rate_dim)
        matrix = pm.Deterministic("true_given_label", matrix, dims=("label", "class"))
        return pt.concatenate([matrix, (self.label_shares @ matrix)[None], np.eye(self.classes)])


class LabelGivenTrue(Noise):
    """Epsilon is P(given label differs | true class), on top of a model of p(class | features)."""

    rate_dim = "class"

    def __init__(self, structure: Structure, group_totals: Array) -> None:
        super().__init__(structure, group_totals)
        count, every = self.classes, np.arange(self.classes)
        self.terms = (
            Terms.of(every, every[:, None], structure.coefficients, structure.index)
            + Terms.of(count, every, 1, NONE)
            + Terms.of(count + 1 + every, every, 1, NONE)
        )

    def unpack(self, probabilities: Array, proportions: Array | None) -> Params:
        matrix = self.structure.matrix(probabilities)
        if proportions is None:
            proportions = np.full(matrix.shape[:-1], 1 / self.classes)
        joint = (proportions[..., None] * matrix).swapaxes(-1, -2)
        return self.describe(matrix, joint, proportions) | {"label_given_true": matrix}

    def pack(self, params: Params) -> Array:
        return self.structure.probabilities(params["label_given_true"])

    def unlabelled(self, params: Params) -> Array:
        return np.ones_like(params["proportions"])

    def to_pymc(self, least: float) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        matrix = self.structure.to_pymc(least, self.rate_dim)
        matrix = pm.Deterministic("label_given_true", matrix, dims=("class", "label"))
        return pt.concatenate([matrix.T, np.ones((1, self.classes)), np.eye(self.classes)])


class Flips(LabelGivenTrue):
    """The same direction on top of class densities: a class is drawn, and then its label.

    A rare class then draws no more wrong rows than it should, which the paper's even spread cannot
    express. The likelihood is of the labels as well as the features.
    """

    mixture = True

    def __init__(self, structure: Structure, group_totals: Array, concentration: float) -> None:
        super().__init__(structure, group_totals)
        totals = group_totals[: self.classes] + group_totals[self.classes + 1 :]
        self.label_shares = totals / totals.sum()
        self.concentrations.append(np.full(self.classes, float(concentration)))
        factors = np.c_[self.terms.factors, structure.size + self.terms.classes]
        self.terms = replace(self.terms, factors=factors)

    def start(self, rng: np.random.Generator | None) -> Array:
        return np.r_[super().start(rng), self.label_shares]

    def needs_proportions(self) -> bool:
        return False

    def unpack(self, probabilities: Array, proportions: Array | None) -> Params:
        return super().unpack(*np.split(probabilities, [self.structure.size], axis=1))

    def pack(self, params: Params) -> Array:
        return np.concatenate([super().pack(params), params["proportions"]], axis=1)

    def unlabelled(self, params: Params) -> Array:
        return params["proportions"]

    def to_pymc(self, least: float) -> Any:
        import pymc as pm

        prior = np.maximum(self.concentrations[-1], least)
        return super().to_pymc(least) * pm.Dirichlet("proportions", prior, dims="class")

    def initial_values(self, probabilities: Array) -> Params:
        own, proportions = np.split(probabilities, [self.structure.size])
        return super().initial_values(own) | {"proportions": proportions}
