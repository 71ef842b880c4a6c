"""Labels that are certain, absent, or present but not used."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, count_draws
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Labels
from bayeslabels.factors.simplex import add_shares, concentration
from bayeslabels.lazy import pt
from bayeslabels.priors import Priors, number

SAMPLINGS = ("separate", "mixture")


class Proportions(Labels):
    """Weights that are `certain + drawn * proportions`, with both of those as (group, class)."""

    certain: Array
    drawn: Array

    def __init__(self, classes: int, table: Table, priors: Priors) -> None:
        self.classes, self.groups = classes, len(table.group_totals)
        self.prior, self.concentration = priors.proportions, float(number(priors, "proportions"))
        self.shares, self.dims, self.coords = np.ones(self.groups), {"proportions": ("class",)}, {}

    def add_priors(self) -> Params:
        prior = concentration("proportions", self.prior)
        return {"proportions": add_shares("proportions", prior, ("class",))}

    def weights(self, params: Params) -> Any:
        return self.certain + self.drawn * params["proportions"][..., None, :]

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        even = np.full(self.classes, 1 / self.classes)
        return {"proportions": even if rng is None else rng.dirichlet(np.full(self.classes, 5.0))}


class Hidden(Proportions):
    """No row's class is known. Any labels only name the classes, and are then doubted."""

    informative, exchangeable = False, True

    def __init__(self, classes: int, table: Table, priors: Priors) -> None:
        super().__init__(classes, table, priors)
        self.drawn, self.doubted = np.ones((self.groups, classes)), self.groups > 1
        self.certain = 0 * self.drawn


class Certain(Proportions):
    """A label is right, and a row without one comes from the mixture of the classes.

    Under separate sampling each class's labelled rows were collected on their own, and say nothing
    of the proportions. Under mixture sampling they were drawn from the population like the rest.
    With separate sampling and no unlabelled row, the proportions are the labels' shares.
    """

    def __init__(self, table: Table, sampling: str, priors: Priors) -> None:
        count = len(table.classes)
        super().__init__(count, table, priors)
        self.joint_likelihood = sampling == "mixture"
        self.label_shares = table.class_totals / (table.class_totals.sum() or 1)
        labelled = np.eye(self.groups, count)
        self.certain = labelled * (sampling == "separate")
        self.drawn = labelled - self.certain + (np.arange(self.groups)[:, None] == count)
        if sampling == "separate":
            self.shares[:count], self.fixed = self.label_shares, not table.group_totals[count]

    def add_priors(self) -> Params:
        if self.fixed:
            return self.add_derived({"proportions": pt.as_tensor(self.label_shares)})
        return super().add_priors()


class Observed(Labels):
    """The label is the class, on top of a model of p(class | features). There are no parameters."""

    fixed, evidence = True, False

    def __init__(self, classes: int) -> None:
        self.classes, self.groups, self.dims, self.coords = classes, 2 * classes + 1, {}, {}
        self.certain = np.concatenate([np.eye(classes), np.ones((1, classes)), np.eye(classes)])
        self.shares = np.ones(self.groups)

    def add_priors(self) -> Params:
        return {}

    def weights(self, params: Params) -> Any:
        if isinstance(params.get("coefficients"), np.ndarray):
            return np.tile(self.certain, (count_draws(params), 1, 1))
        return pt.as_tensor(self.certain)

    def unlabelled(self, params: Params) -> Array:
        return np.ones((count_draws(params), self.classes))
