"""The form that every label mechanism takes.

A mechanism is a table, (group, class), of the prior weight that a row in each label group gives to
each class. Every cell is a sum of products of the mechanism's probabilities, so one piece of code
gives all of them their M-step and their gradient.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params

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


class Labels(ABC):
    """What a label says about the true class.

    Attributes
    ----------
    concentrations : list of arrays
        The Dirichlet prior of each simplex. Their entries, end to end, are the `probabilities`.
    shares : (group,) array
        What turns a row of the table into the joint probability of that label and each class.
    doubted : bool
        Whether a given label can be wrong.
    informative : bool
        Whether the labels enter the likelihood at all.
    mixture : bool
        Whether the likelihood is of the labels too, and not only of the features given them.
    shares_name : str
        The parameter that holds the classes' shares.
    simulated_from : tuple of str
        Parameters that a simulation needs beside the table.
    """

    classes: int
    groups: int
    concentrations: list[Array]
    terms: Terms
    shares: Array
    doubted: bool = False
    informative: bool = True
    mixture: bool = False
    shares_name: str = "proportions"
    simulated_from: tuple[str, ...] = ()

    @abstractmethod
    def start(self, rng: np.random.Generator | None) -> Array:
        """Give the usual starting probabilities, or random ones."""

    @abstractmethod
    def unpack(self, probabilities: Array, proportions: Array | None) -> Params:
        """Name the parameters. `proportions` is each class's share of the rows, if asked for."""

    @abstractmethod
    def pack(self, params: Params) -> Array:
        """Undo `unpack`."""

    @abstractmethod
    def to_pymc(self, least: float) -> Any:
        """Add the priors, no concentration below `least`, to the model; return the table."""

    @abstractmethod
    def initial_values(self, probabilities: Array) -> Params:
        """Express a start in the PyMC model's free variables."""

    def dims(self) -> dict[str, tuple[str, ...]]:
        """Name the axes of each parameter."""
        return {"proportions": ("class",)}

    def coords(self) -> dict[str, Any]:
        """Label any axes of the mechanism's own."""
        return {}

    def needs_proportions(self) -> bool:
        """Tell whether `unpack` wants the classes' shares of the rows."""
        return False

    def exchangeable(self) -> bool:
        """Tell whether renaming the classes leaves the likelihood as it is."""
        return False

    def admissible(self, probabilities: Array) -> bool:
        """Tell whether a maximum meets the model's assumptions. One that does is preferred."""
        return True

    def unlabelled(self, params: Params) -> Array:
        """Give the prior weight of each class for a new row without a label."""
        return params["proportions"]

    @cached_property
    def size(self) -> int:
        """Number of probabilities."""
        return sum(map(len, self.concentrations))

    def table(self, probabilities: Array) -> Array:
        """Evaluate the table for (draw, probability) values, as (draw, group, class)."""
        padded = np.concatenate([probabilities, np.ones((len(probabilities), 1))], axis=1).T
        values = self.terms.coefficients[:, None]
        for factor in self.terms.factors.T:
            values = values * padded[factor]
        table = np.zeros((self.groups, self.classes, len(probabilities)))
        np.add.at(table, (self.terms.groups, self.terms.classes), values)
        return table.transpose(2, 0, 1)

    def joint(self, probabilities: Array) -> Array:
        """Give P(label group, class) up to a constant, as (draw, group, class)."""
        table = self.table(probabilities)
        joint = table * self.shares[:, None]
        if self.informative:  # a trusted label is as likely as its class
            marginal = joint[:, : self.classes].sum(axis=1)
            joint[:, self.classes + 1 :] = marginal[:, None] * np.eye(self.classes)
        return joint
