"""Label factors for models in which no label is modelled as wrong.

    Hidden     no row's class is known, as in latent class analysis
    Certain    the labels are right, and some rows may lack one
    Observed   the labels are right, and a regression gives the classes' probabilities

The first two have the classes' `proportions` as their parameter. As in every label factor, the
groups of rows are each label, then no label, then each label as a trusted one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, count_draws
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Labels
from bayeslabels.factors.simplex import add_simplex, concentration
from bayeslabels.lazy import pt
from bayeslabels.priors import Priors, number

SAMPLINGS = ("separate", "mixture")
START_CONCENTRATION = 5.0  # of a random start's Dirichlet, so that no class starts nearly empty


class Proportions(Labels):
    """Class weights of the form `certain + drawn * proportions`.

    Attributes
    ----------
    certain : (group, class) array
        One where a group's rows are of a class by design, and say nothing of the proportions.
    drawn : (group, class) array
        One where a group's rows may have been drawn from that class of the population.
    concentration : float or (class,) array
        Of the proportions' Dirichlet prior: the user's, plus any `pseudo_counts`.
    """

    certain: Array
    drawn: Array

    def __init__(
        self, classes: int, table: Table, priors: Priors, pseudo_counts: Array | float = 0.0
    ) -> None:
        self.classes = classes
        self.groups = len(table.group_totals)
        self.shares = np.ones(self.groups)
        self.prior = priors.proportions
        self.concentration = float(number(priors, "proportions")) + pseudo_counts
        self.dims = {"proportions": ("class",)}
        self.coords = {}

    def add_priors(self) -> Params:
        prior = concentration("proportions", self.prior)
        return {"proportions": add_simplex("proportions", prior, ("class",))}

    def weights(self, params: Params) -> Any:
        return self.certain + self.drawn * params["proportions"][..., None, :]

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        if rng is None:
            return {"proportions": np.full(self.classes, 1 / self.classes)}
        return {"proportions": rng.dirichlet(np.full(self.classes, START_CONCENTRATION))}


class Hidden(Proportions):
    """No row's class is known. Any labels only name the classes, and are then doubted."""

    informative = False
    exchangeable = True

    def __init__(self, classes: int, table: Table, priors: Priors) -> None:
        super().__init__(classes, table, priors)
        self.doubted = self.groups > 1
        self.certain = np.zeros((self.groups, classes))
        self.drawn = np.ones((self.groups, classes))


class Certain(Proportions):
    """A label is right, and a row without one comes from the mixture of the classes.

    Under separate sampling each class's labelled rows were collected on their own, and say nothing
    of the proportions. Under mixture sampling they were drawn from the population like the rest.
    With separate sampling and no unlabelled row, the proportions are the labels' frequencies.
    """

    def __init__(
        self, table: Table, sampling: str, priors: Priors, pseudo_counts: Array | float = 0.0
    ) -> None:
        n_classes = len(table.classes)
        super().__init__(n_classes, table, priors, pseudo_counts)
        self.joint_likelihood = sampling == "mixture"
        self.label_frequencies = table.class_totals / (table.class_totals.sum() or 1)

        unlabelled_group = n_classes
        labelled = np.eye(self.groups, n_classes)
        unlabelled = np.zeros((self.groups, n_classes))
        unlabelled[np.arange(self.groups) == unlabelled_group] = 1

        if sampling == "separate":
            self.certain = labelled
            self.drawn = unlabelled
            self.shares[:n_classes] = self.label_frequencies
            self.fixed = not table.group_totals[unlabelled_group]
        else:
            self.certain = np.zeros((self.groups, n_classes))
            self.drawn = labelled + unlabelled

    def add_priors(self) -> Params:
        if self.fixed:
            return self.add_derived({"proportions": pt.as_tensor(self.label_frequencies)})
        return super().add_priors()


class Observed(Labels):
    """The label is the class, on top of a model of p(class | features). There are no parameters."""

    fixed = True
    evidence = False

    def __init__(self, classes: int) -> None:
        self.classes = classes
        self.groups = 2 * classes + 1
        self.shares = np.ones(self.groups)
        self.certain = np.concatenate([np.eye(classes), np.ones((1, classes)), np.eye(classes)])
        self.dims = {}
        self.coords = {}

    def add_priors(self) -> Params:
        return {}

    def weights(self, params: Params) -> Any:
        are_draws = isinstance(params.get("coefficients"), np.ndarray)
        if are_draws:
            return np.tile(self.certain, (count_draws(params), 1, 1))
        return pt.as_tensor(self.certain)

    def unlabelled(self, params: Params) -> Array:
        return np.ones((count_draws(params), self.classes))
