"""Labels that are certain, absent, or present but not used."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.engines.compiled.labels import NONE, Labels, Terms

SAMPLINGS = ("separate", "mixture")


class Proportions(Labels):
    """A mechanism whose only parameters are the classes' shares of the population."""

    def __init__(self, classes: int, groups: int, concentration: float) -> None:
        self.classes, self.groups, self.shares = classes, groups, np.ones(groups)
        self.concentrations = [np.full(classes, float(concentration))]

    def start(self, rng: np.random.Generator | None) -> Array:
        even = np.full(self.classes, 1 / self.classes)
        return (even if rng is None else rng.dirichlet(np.full(self.classes, 5.0)))[: self.size]

    def unpack(self, probabilities: Array, proportions: Array | None) -> Params:
        return {"proportions": probabilities}

    def pack(self, params: Params) -> Array:
        return params["proportions"][:, : self.size]

    def add_proportions(self, least: float) -> Any:
        """Add the proportions to a PyMC model."""
        import pymc as pm
        import pytensor.tensor as pt

        if self.classes == 1:
            return pm.Deterministic("proportions", pt.ones(1), dims="class")
        return pm.Dirichlet("proportions", np.maximum(self.concentrations[0], least), dims="class")

    def initial_values(self, probabilities: Array) -> Params:
        return {"proportions": probabilities}


class Hidden(Proportions):
    """No row's class is known. Any labels only name the classes, and are then doubted."""

    informative = False

    def __init__(self, classes: int, groups: int, concentration: float) -> None:
        super().__init__(classes, groups, concentration)
        every = np.arange(classes)
        self.terms, self.doubted = Terms.of(np.arange(groups)[:, None], every, 1, every), groups > 1

    def exchangeable(self) -> bool:
        return True

    def to_pymc(self, least: float) -> Any:
        return self.add_proportions(least) * np.ones((self.groups, 1))


class Certain(Proportions):
    """A label is right, and a row without one comes from the mixture of the classes.

    Under separate sampling each class's labelled rows were collected on their own, and say nothing
    of the proportions. Under mixture sampling they were drawn from the population like the rest.
    """

    def __init__(self, group_totals: Array, sampling: str, concentration: float) -> None:
        count = len(group_totals) // 2
        super().__init__(count, len(group_totals), concentration)
        every, self.mixture = np.arange(count), sampling == "mixture"
        self.label_shares = group_totals[:count] / group_totals[:count].sum()
        unlabelled = Terms.of(count, every, 1, every)
        if not self.mixture:
            self.shares[:count] = self.label_shares
            if not group_totals[count]:  # nothing speaks of the proportions
                self.concentrations, unlabelled = (
                    [],
                    Terms.of(count, every, self.label_shares, NONE),
                )
        self.terms = Terms.of(every, every, 1, every if self.mixture else NONE) + unlabelled

    def unpack(self, probabilities: Array, proportions: Array | None) -> Params:
        fixed = np.tile(self.label_shares, (len(probabilities), 1))
        return {"proportions": probabilities if self.size else fixed}

    def to_pymc(self, least: float) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        if self.size:
            proportions = self.add_proportions(least)
        else:
            proportions = pm.Deterministic(
                "proportions", pt.as_tensor(self.label_shares), dims="class"
            )
        same = np.eye(self.classes)
        return pt.concatenate(
            [same * (proportions if self.mixture else 1), proportions[None], same]
        )


class Observed(Labels):
    """The label is the class, on top of a model of p(class | features). There are no parameters."""

    def __init__(self, classes: int) -> None:
        self.classes, self.groups, self.concentrations = classes, 2 * classes + 1, []
        self.weights = np.concatenate([np.eye(classes), np.ones((1, classes)), np.eye(classes)])
        self.terms = Terms.of(*np.indices(self.weights.shape), self.weights, NONE)
        self.shares = np.ones(self.groups)

    def start(self, rng: np.random.Generator | None) -> Array:
        return np.zeros(0)

    def unpack(self, probabilities: Array, proportions: Array | None) -> Params:
        return {}

    def pack(self, params: Params) -> Array:
        return np.zeros((len(params["coefficients"]), 0))

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {}

    def unlabelled(self, params: Params) -> Array:
        return np.ones((len(params["coefficients"]), self.classes))

    def to_pymc(self, least: float) -> Any:
        return self.weights

    def initial_values(self, probabilities: Array) -> Params:
        return {}
