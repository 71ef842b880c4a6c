"""Labels that may be wrong, modelled in either direction."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Dims, Params
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Labels, model_dims
from bayeslabels.factors.noise_matrix import NoiseMatrix, one_step_share
from bayeslabels.factors.simplex import add_shares, concentration
from bayeslabels.lazy import pm
from bayeslabels.priors import Priors, number

NOISE_DIMS: Dims = {
    "error_rate": (),
    "true_given_label": ("label", "class"),
    "label_given_true": ("class", "label"),
    "proportions": ("class",),
}


def both_directions(joint: Any, classes: int) -> Params:
    """Give the error rate and the two conditional matrices of a joint (label, class) table."""
    flipped = joint.swapaxes(-1, -2)
    return {
        "error_rate": (joint * (1 - np.eye(classes))).sum(axis=(-1, -2)),
        "true_given_label": joint / (joint.sum(axis=-1, keepdims=True) + 1e-300),
        "label_given_true": flipped / (flipped.sum(axis=-1, keepdims=True) + 1e-300),
    }


class Noise(Labels):
    """What both directions share. `modelled` names the one of the two matrices that has priors."""

    doubted = counts_proportions = True
    modelled: str

    def __init__(self, matrix: NoiseMatrix, table: Table) -> None:
        count = self.classes = len(table.classes)
        self.matrix, self.groups, self.shares = matrix, 2 * count + 1, np.ones(2 * count + 1)
        self.label_shares = table.class_totals / table.class_totals.sum()
        self.exchangeable = matrix.exchangeable and not table.group_totals[count + 1 :].any()
        self.fixed, self.trusted = not len(matrix.free), np.eye(self.groups, count, -count - 1)
        rate_dims = () if matrix.single_rate else NOISE_DIMS[self.modelled][:1]
        self.dims, self.coords = {"epsilon": rate_dims, **NOISE_DIMS}, {"label": table.classes}
        if matrix.kind == "ordinal":
            self.dims["one_step_share"] = ()

    def add_priors(self) -> Params:
        dims = model_dims(self.dims[self.modelled])
        matrix = pm.Deterministic(self.modelled, self.matrix.add_priors(dims), dims=dims)
        return {self.modelled: matrix} | self.add_proportions()

    def add_proportions(self) -> Params:
        """Add the classes' shares to the open model, if they are a parameter."""
        return {}

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        return {self.modelled: self.matrix.start(rng), "proportions": self.label_shares}

    def free_values(self, params: Params) -> Params:
        return self.matrix.free_values(params[self.modelled])

    def label_and_class(self, params: Params) -> Any:
        """Give the joint (..., label, class) probabilities."""
        return (params["proportions"][..., None] * params["label_given_true"]).swapaxes(-1, -2)

    def derived(self, params: Params) -> Params:
        joint, matrix = self.label_and_class(params), params[self.modelled]
        rates = self.matrix.rates(matrix)
        steps = {"one_step_share": one_step_share(matrix)} if "one_step_share" in self.dims else {}
        return (
            both_directions(joint, self.classes)
            | steps
            | {
                "epsilon": rates[..., 0] if self.matrix.single_rate else rates,
                "proportions": params.get("proportions", joint.sum(axis=-2)),
                self.modelled: matrix,
            }
        )


class TrueGivenLabel(Noise):
    """Lichtenstein & Schwager: epsilon is P(true class differs | given label).

    The likelihood is conditional on the labels. A row without one is taken to come from the same
    population as the others, so its weights are the labels' rows mixed by the labels' shares.
    """

    modelled = "true_given_label"

    def __init__(self, matrix: NoiseMatrix, table: Table) -> None:
        super().__init__(matrix, table)
        self.shares[: self.classes] = self.label_shares

    def weights(self, params: Params) -> Any:
        mixing = np.eye(self.groups, self.classes)
        mixing[self.classes] = self.label_shares
        return mixing @ params["true_given_label"] + self.trusted

    def label_and_class(self, params: Params) -> Any:
        return self.label_shares[:, None] * params["true_given_label"]


class LabelGivenTrue(Noise):
    """Epsilon is P(given label differs | true class), on top of a model of p(class | features)."""

    modelled = "label_given_true"

    def weights(self, params: Params) -> Any:
        unlabelled = np.arange(self.groups)[:, None] == self.classes
        labelled = np.eye(self.groups, self.classes) @ params["label_given_true"].swapaxes(-1, -2)
        return labelled + (unlabelled + self.trusted)

    def derived(self, params: Params) -> Params:
        """Until the rows are counted, the classes' shares are taken to be the labels'."""
        even = self.label_shares + 0 * params["label_given_true"][..., 0]
        return super().derived({"proportions": even} | params)

    def unlabelled(self, params: Params) -> Array:
        return np.ones_like(params["proportions"])


class ClassConditionalNoise(LabelGivenTrue):
    """The same direction on top of class densities: a class is drawn, and then its label.

    A rare class then draws no more wrong rows than it should, which the paper's even spread cannot
    express. The likelihood is of the labels as well as the features.
    """

    joint_likelihood, counts_proportions = True, False

    def __init__(self, matrix: NoiseMatrix, table: Table, priors: Priors) -> None:
        super().__init__(matrix, table)
        self.fixed, self.prior = False, priors.proportions
        self.concentration = float(number(priors, "proportions"))

    def add_proportions(self) -> Params:
        prior = concentration("proportions", self.prior)
        return {"proportions": add_shares("proportions", prior, ("class",))}

    def weights(self, params: Params) -> Any:
        return super().weights(params) * params["proportions"][..., None, :]

    def unlabelled(self, params: Params) -> Array:
        return params["proportions"]
