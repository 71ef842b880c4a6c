"""Priors over unit error patterns.

A row's pattern plays the part of a label group that is not observed, and the components of the
error-free density play that of the classes. So the table is P(pattern) x P(component).
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from bayeslabels.arrays import Array, Params, draw_categories
from bayeslabels.engines.compiled.labels import NONE, Labels, Terms
from bayeslabels.factors.unit_factors import UNKNOWN, Factors, factor_name
from bayeslabels.priors import Priors

LEAST_CONCENTRATION = 0.5
"""Below this a probability's logit has a tail too long for NUTS."""
MOST_ENUMERATED = 32
"""Above this many patterns the default prior is the structured one, and patterns are pruned."""


def simplex(name: str, concentrations: Array, dim: str) -> Any:
    """Add a Dirichlet to a PyMC model, or the constant 1 if it would have one entry."""
    import pymc as pm
    import pytensor.tensor as pt

    if len(concentrations) == 1:
        return pm.Deterministic(name, pt.ones(1), dims=dim)
    return pm.Dirichlet(name, concentrations, dims=dim)


class Patterns(Labels):
    """What the priors share. `states` (group, column) are the patterns that rows may take."""

    informative = False
    shares_name = "component_weights"

    def __init__(
        self, factors: Factors, states: Array, components: int, priors: Priors, anchored: Array
    ) -> None:
        self.factors, self.states, self.anchored = factors, states, anchored
        self.groups, self.classes, self.priors = len(states), components, priors
        own = self.own_concentrations(*priors.epsilon)
        self.concentrations = [*own, np.full(components, float(priors.proportions))]
        self.split, self.shares = sum(map(len, own)), np.ones(self.groups)
        groups, places = self.pattern_terms()
        every = np.arange(components)
        self.terms = Terms.of(groups[:, None], every, 1, self.split + every, *places.T[..., None])

    @abstractmethod
    def own_concentrations(self, wrong: float, right: float) -> list[Array]:
        """Give the Dirichlet priors of the pattern's simplexes."""

    @abstractmethod
    def pattern_terms(self) -> tuple[Array, Array]:
        """Give each term's group, and the (term, factor) probabilities that it multiplies."""

    @abstractmethod
    def describe(self, own: Array) -> Params:
        """Name the pattern's probabilities, with `error_rate` and `cell_error_rate`."""

    @abstractmethod
    def gather(self, params: Params) -> Array:
        """Undo `describe`."""

    @abstractmethod
    def add_patterns(self, least: float) -> Any:
        """Add the pattern's priors to a PyMC model, and return its flat probabilities."""

    @abstractmethod
    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        """Draw (row, column) states."""

    def over(self, states: Array) -> Self:
        """Make the same prior for other patterns."""
        return type(self)(self.factors, states, self.classes, self.priors, self.anchored)

    def exchangeable(self) -> bool:
        return True

    def admissible(self, probabilities: Array) -> bool:
        """Most of a column is taken to be right, unless a typical value says otherwise."""
        rates = self.describe(probabilities[None, : self.split])["cell_error_rate"][0]
        return bool(((rates <= 0.5) | self.anchored).all())

    def start(self, rng: np.random.Generator | None) -> Array:
        return np.concatenate([own / own.sum() for own in self.concentrations])

    def unpack(self, probabilities: Array, proportions: Array | None) -> Params:
        own, weights = np.split(probabilities, [self.split], axis=1)
        return self.describe(own) | {"component_weights": weights}

    def pack(self, params: Params) -> Array:
        return np.concatenate([self.gather(params), params["component_weights"]], axis=1)

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {
            "error_rate": (),
            "cell_error_rate": ("feature",),
            "component_weights": ("component",),
        }

    def coords(self) -> dict[str, Any]:
        return {"pattern": list(map(self.factors.describe, self.states))}

    def to_pymc(self, least: float) -> Any:
        import pytensor.tensor as pt

        groups, places = self.pattern_terms()
        weights = simplex(self.shares_name, np.maximum(self.concentrations[-1], least), "component")
        logs = pt.concatenate([pt.log(self.add_patterns(least)), [0.0]])
        chances = pt.zeros(self.groups)[groups].inc(pt.exp(logs[places].sum(axis=1)))
        return chances[:, None] * weights


class FreePatterns(Patterns):
    """The paper's prior: each pattern has its own probability."""

    simulated_from = ("proportions",)

    def own_concentrations(self, wrong: float, right: float) -> list[Array]:
        each = max(wrong / (self.groups - 1), LEAST_CONCENTRATION)
        return [np.array([right] + [each] * (self.groups - 1), float)]

    def pattern_terms(self) -> tuple[Array, Array]:
        return np.arange(self.groups), np.arange(self.groups)[:, None]

    def describe(self, own: Array) -> Params:
        rates = own @ (self.states > 0)
        return {"error_rate": own[:, 1:].sum(axis=1), "cell_error_rate": rates, "proportions": own}

    def gather(self, params: Params) -> Array:
        return params["proportions"]

    def dims(self) -> dict[str, tuple[str, ...]]:
        return super().dims() | {"proportions": ("pattern",)}

    def add_patterns(self, least: float) -> Any:
        import pymc as pm

        return pm.Dirichlet(
            "proportions", np.maximum(self.concentrations[0], least), dims="pattern"
        )

    def initial_values(self, probabilities: Array) -> Params:
        own, weights = np.split(probabilities, [self.split])
        return {"proportions": own, "component_weights": weights}

    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        return self.states[draw_categories(np.tile(params["proportions"], (rows, 1)), rng)]


class StructuredPatterns(Patterns):
    """A prior that grows with the columns and not with the patterns.

    A row is clean, or has one factor in every column, or has slips: cells that go wrong
    independently, each column at its own rates.
    """

    simulated_from = ("row_kinds", "slip_probabilities")

    @property
    def whole_rows(self) -> Array:
        """The (kind, column) states of the kinds of row that have one factor throughout."""
        return self.factors.whole_rows

    @property
    def kinds(self) -> int:
        """Number of kinds of row. The last has the slips."""
        return len(self.whole_rows) + 1

    @property
    def enumerated(self) -> bool:
        """Whether the patterns are few enough to report each one's probability."""
        return self.factors.count <= MOST_ENUMERATED

    def own_concentrations(self, wrong: float, right: float) -> list[Array]:
        kinds = np.array([right] + [wrong] * (self.kinds - 1), float)
        counts = self.factors.allowed.sum(axis=1)
        return [kinds, *(np.array([right] + [wrong] * (count - 1), float) for count in counts)]

    def pattern_terms(self) -> tuple[Array, Array]:
        allowed, states, whole = self.factors.allowed, self.states, self.whole_rows
        places = (self.kinds - 1 + allowed.cumsum()).reshape(allowed.shape)
        slips = np.where(states == UNKNOWN, NONE, places[np.arange(len(allowed)), states])
        groups, kinds = np.nonzero(
            ((states[:, None] == whole) | (states[:, None] == UNKNOWN)).all(2)
        )
        by_slips = np.c_[np.full(len(states), self.kinds - 1), slips]
        by_kind = np.c_[kinds, np.full((len(kinds), len(allowed)), NONE)]
        return np.r_[np.arange(len(states)), groups], np.concatenate([by_slips, by_kind])

    def describe(self, own: Array) -> Params:
        kinds, slips = own[:, : self.kinds], np.zeros((len(own), *self.factors.allowed.shape))
        slips[:, self.factors.allowed] = own[:, self.kinds :]
        whole, wrong = kinds[:, :-1], self.whole_rows > 0
        clean = whole @ ~wrong.any(axis=1) + kinds[:, -1] * slips[..., 0].prod(axis=1)
        found = {
            "error_rate": 1 - clean,
            "cell_error_rate": whole @ wrong + kinds[:, -1:] * slips[..., 1:].sum(axis=2),
            "row_kinds": kinds,
            "slip_probabilities": slips,
        }
        if self.enumerated:
            groups, places = self.pattern_terms()
            terms = np.c_[own, np.ones(len(own))][:, places].prod(axis=2)
            found["proportions"] = terms @ np.eye(self.groups)[groups]
        return found

    def gather(self, params: Params) -> Array:
        slips = params["slip_probabilities"][:, self.factors.allowed]
        return np.concatenate([params["row_kinds"], slips], axis=1)

    def dims(self) -> dict[str, tuple[str, ...]]:
        own = {"row_kinds": ("kind",), "slip_probabilities": ("feature", "factor")}
        return super().dims() | own | ({"proportions": ("pattern",)} if self.enumerated else {})

    def coords(self) -> dict[str, Any]:
        values = self.factors.values
        whole = [
            f"all {factor_name(values[row.max()])}" if row.any() else "clean"
            for row in self.whole_rows
        ]
        own = {"kind": [*whole, "slips"], "factor": values}
        return own | (super().coords() if self.enumerated else {})

    def add_patterns(self, least: float) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        priors = [np.maximum(own, least) for own in self.concentrations[:-1]]
        kinds = simplex("row_kinds", priors[0], "kind")
        flat = pt.concatenate([
            pm.Dirichlet(f"slips_{column}", own) if len(own) > 1 else pt.ones(1)
            for column, own in enumerate(priors[1:])
        ])  # fmt: skip
        slips = pt.zeros(self.factors.allowed.shape)[np.nonzero(self.factors.allowed)].set(flat)
        pm.Deterministic("slip_probabilities", slips, dims=("feature", "factor"))
        return pt.concatenate([kinds, flat])

    def initial_values(self, probabilities: Array) -> Params:
        cuts = np.cumsum(list(map(len, self.concentrations)))[:-1]
        kinds, *slips, weights = np.split(probabilities, cuts)
        by_column = {f"slips_{column}": own for column, own in enumerate(slips)}
        return {"row_kinds": kinds, "component_weights": weights, **by_column}

    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        kinds = draw_categories(np.tile(params["row_kinds"], (rows, 1)), rng)
        states = draw_categories(np.tile(params["slip_probabilities"], (rows, 1, 1)), rng)
        whole = kinds < self.kinds - 1
        states[whole] = self.whole_rows[kinds[whole]]
        return states


class IndependentPatterns(StructuredPatterns):
    """Slips alone, so a long tail cannot pass for rows that are wrong throughout."""

    @property
    def whole_rows(self) -> Array:
        return self.factors.whole_rows[:0]


PATTERN_PRIORS: dict[str, type[Patterns]] = {
    "free": FreePatterns,
    "structured": StructuredPatterns,
    "independent": IndependentPatterns,
}
