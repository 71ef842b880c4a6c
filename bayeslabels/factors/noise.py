"""Label factors for labels that may be wrong, modelled in either direction.

    TrueGivenLabel          P(true class | given label), with class densities
    LabelGivenTrue          P(given label | true class), with a regression for the true class
    ClassConditionalNoise   P(true class) P(given label | true class), with class densities

Whichever matrix has the priors, a result shows both. The shapes that the matrix can take are in
`noise_matrix.py`. As in every label factor, the groups of rows are each label, then no label, then
each label as a trusted one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Dims, Params
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Labels, model_dims
from bayeslabels.factors.linear_algebra import times
from bayeslabels.factors.noise_matrix import NoiseMatrix, one_step_share
from bayeslabels.factors.simplex import add_simplex, concentration
from bayeslabels.lazy import pm
from bayeslabels.priors import Priors, number

NOISE_DIMS: Dims = {
    "error_rate": (),
    "true_given_label": ("label", "class"),
    "label_given_true": ("class", "label"),
    "proportions": ("class",),
}


def both_directions(joint: Any, classes: int) -> Params:
    """Return the error rate and both conditional matrices of a joint (..., label, class) table."""
    flipped = joint.swapaxes(-1, -2)
    return {
        "error_rate": (joint * (1 - np.eye(classes))).sum(axis=(-1, -2)),
        "true_given_label": joint / (joint.sum(axis=-1, keepdims=True) + 1e-300),
        "label_given_true": flipped / (flipped.sum(axis=-1, keepdims=True) + 1e-300),
    }


class Noise(Labels):
    """What the models of wrong labels share, whichever way their matrix is conditioned.

    Attributes
    ----------
    modelled : {"true_given_label", "label_given_true"}
        The matrix that has priors. The other one is derived from it.
    label_frequencies : (class,) array
        The fraction of the labelled rows that have each label.
    trusted : (group, class) array
        The weights of the groups with a trusted label, and zero for the other groups.
    """

    doubted = True
    counts_proportions = True
    modelled: str

    def __init__(self, matrix: NoiseMatrix, table: Table) -> None:
        self.matrix = matrix
        self.classes = len(table.classes)
        self.groups = 2 * self.classes + 1
        self.shares = np.ones(self.groups)
        self.label_frequencies = table.class_totals / table.class_totals.sum()
        self.fixed = len(matrix.free) == 0

        first_trusted_group = self.classes + 1
        self.trusted = np.eye(self.groups, self.classes, k=-first_trusted_group)
        has_trusted_rows = table.group_totals[first_trusted_group:].any()
        self.exchangeable = matrix.exchangeable and not has_trusted_rows

        rate_dims = () if matrix.single_rate else NOISE_DIMS[self.modelled][:1]
        self.dims = {"epsilon": rate_dims, **NOISE_DIMS}
        if matrix.kind == "ordinal":
            self.dims["one_step_share"] = ()
        self.coords = {"label": table.classes}

    def add_priors(self) -> Params:
        dims = model_dims(self.dims[self.modelled])
        matrix = pm.Deterministic(self.modelled, self.matrix.add_priors(dims), dims=dims)
        return {self.modelled: matrix} | self.add_proportions()

    def add_proportions(self) -> Params:
        """Add the classes' proportions to the open model, if they are a parameter."""
        return {}

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        return {self.modelled: self.matrix.start(rng), "proportions": self.label_frequencies}

    def free_values(self, params: Params) -> Params:
        return self.matrix.free_values(params[self.modelled])

    def label_and_class(self, params: Params) -> Any:
        """Return the joint (..., label, class) probabilities."""
        class_and_label = params["proportions"][..., None] * params["label_given_true"]
        return class_and_label.swapaxes(-1, -2)

    def derived(self, params: Params) -> Params:
        joint = self.label_and_class(params)
        matrix = params[self.modelled]
        rates = self.matrix.rates(matrix)

        derived = both_directions(joint, self.classes)
        if "one_step_share" in self.dims:
            derived["one_step_share"] = one_step_share(matrix)
        derived["epsilon"] = rates[..., 0] if self.matrix.single_rate else rates
        derived["proportions"] = params.get("proportions", joint.sum(axis=-2))
        derived[self.modelled] = matrix
        return derived


class TrueGivenLabel(Noise):
    """Lichtenstein & Schwager: epsilon is P(true class differs | given label).

    The likelihood is conditional on the labels. A row without one is taken to come from the same
    population as the others, so its weights are the matrix's rows mixed by the labels' frequencies.
    """

    modelled = "true_given_label"

    def __init__(self, matrix: NoiseMatrix, table: Table) -> None:
        super().__init__(matrix, table)
        self.shares[: self.classes] = self.label_frequencies

    def weights(self, params: Params) -> Any:
        label_given_group = np.eye(self.groups, self.classes)
        label_given_group[self.classes] = self.label_frequencies
        return times(label_given_group, params["true_given_label"], self.classes) + self.trusted

    def label_and_class(self, params: Params) -> Any:
        return self.label_frequencies[:, None] * params["true_given_label"]


class LabelGivenTrue(Noise):
    """Epsilon is P(given label differs | true class), on top of a model of p(class | features)."""

    modelled = "label_given_true"

    def weights(self, params: Params) -> Any:
        by_label = params["label_given_true"].swapaxes(-1, -2)
        labelled = times(np.eye(self.groups, self.classes), by_label, self.classes)
        unlabelled = np.zeros((self.groups, self.classes))
        unlabelled[self.classes] = 1
        return labelled + (unlabelled + self.trusted)

    def derived(self, params: Params) -> Params:
        """Until the rows are counted, the classes' proportions are taken to be the labels'."""
        # These zeros lend the proportions the draws' axis, or make them a tensor.
        zeros = 0 * params["label_given_true"][..., 0]
        return super().derived({"proportions": self.label_frequencies + zeros} | params)

    def unlabelled(self, params: Params) -> Array:
        return np.ones_like(params["proportions"])


class ClassConditionalNoise(LabelGivenTrue):
    """P(given label | true class) on top of class densities: a class is drawn, and then its label.

    A rare class then draws no more wrong rows than it should, which the even spread of
    Lichtenstein & Schwager cannot express. The likelihood is of the labels as well as the features.
    """

    joint_likelihood = True
    counts_proportions = False

    def __init__(self, matrix: NoiseMatrix, table: Table, priors: Priors) -> None:
        super().__init__(matrix, table)
        self.fixed = False
        self.prior = priors.proportions
        self.concentration = float(number(priors, "proportions"))

    def add_proportions(self) -> Params:
        prior = concentration("proportions", self.prior)
        return {"proportions": add_simplex("proportions", prior, ("class",))}

    def weights(self, params: Params) -> Any:
        return super().weights(params) * params["proportions"][..., None, :]

    def unlabelled(self, params: Params) -> Array:
        return params["proportions"]
