"""Priors over unit error patterns.

A row's pattern plays the part of a label group that is not observed, and the components of the
error-free density play that of the classes. So the weights are P(pattern) x P(component).
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from bayeslabels.arrays import Array, Params, draw_categories
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Labels
from bayeslabels.factors.simplex import add_errors, add_shares, concentration, error_values
from bayeslabels.factors.unit_factors import UNKNOWN, UnitFactors, factor_name
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, number

LEAST_CONCENTRATION = 0.5
"""Below this a probability's logit has a tail too long for NUTS."""
MOST_ENUMERATED = 32
"""Above this many patterns the default prior is the structured one, and patterns are pruned."""


class Patterns(Labels):
    """What the priors share.

    Attributes
    ----------
    states : (group, column) array
        The patterns that rows may take.
    anchored : (column,) array
        Whether the user gave a typical value.
    """

    informative, exchangeable, shares_name = False, True, "component_weights"

    def __init__(
        self,
        factors: UnitFactors,
        states: Array,
        components: int,
        priors: Priors,
        anchored: Array,
        whole_row_rate: float = 0.0,
    ) -> None:
        self.whole_row_rate = whole_row_rate if len(factors.whole_rows) > 1 else 0.0
        self.factors, self.states, self.anchored, self.priors = factors, states, anchored, priors
        self.groups, self.classes, self.shares = len(states), components, np.ones(len(states))
        self.wrong, self.right = map(float, number(priors, "epsilon"))
        self.concentration = float(number(priors, "proportions"))
        self.dims = {"error_rate": (), "cell_error_rate": ("feature",)}
        self.coords = {}
        self.name_parameters()
        self.dims["component_weights"] = ("component",)
        if "proportions" in self.dims:
            self.coords["pattern"] = list(map(factors.describe, states))

    @abstractmethod
    def name_parameters(self) -> None:
        """Add the pattern's own parameters to `dims` and `coords`."""

    @abstractmethod
    def add_patterns(self) -> Params:
        """Add the pattern's priors to the open model."""

    @abstractmethod
    def chances(self, params: Params) -> Any:
        """Give the (..., group) probabilities of the patterns."""

    @abstractmethod
    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        """Draw (row, column) states."""

    def add_priors(self) -> Params:
        prior = concentration("proportions", self.priors.proportions)
        shares = add_shares("component_weights", prior, ("component",))
        return self.add_derived(self.add_patterns() | {"component_weights": shares})

    def weights(self, params: Params) -> Any:
        return self.chances(params)[..., None] * params["component_weights"][..., None, :]

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        return {"component_weights": np.full(self.classes, 1 / self.classes)}

    def admissible(self, params: Params) -> bool:
        """Most of a column is taken to be right, unless a typical value says otherwise."""
        return bool(((self.derived(params)["cell_error_rate"] <= 0.5) | self.anchored).all())

    def over(self, states: Array) -> Self:
        """Make the same prior for other patterns."""
        return type(self)(
            self.factors, states, self.classes, self.priors, self.anchored, self.whole_row_rate
        )


class FreePatterns(Patterns):
    """The paper's prior: each pattern has its own probability."""

    def name_parameters(self) -> None:
        self.dims["proportions"] = ("pattern",)

    @property
    def alpha(self) -> Array:
        """The Dirichlet prior of the patterns, the clean one first."""
        each = max(self.wrong / (self.groups - 1), LEAST_CONCENTRATION)
        return np.array([self.right] + [each] * (self.groups - 1))

    def add_patterns(self) -> Params:
        prior = self.priors.epsilon
        return {"proportions": add_errors("proportions", self.alpha, 0, prior, ("pattern",))}

    def chances(self, params: Params) -> Any:
        return params["proportions"]

    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        return self.states[draw_categories(np.tile(params["proportions"], (rows, 1)), rng)]

    def derived(self, params: Params) -> Params:
        shares, wrong = params["proportions"], (self.states > 0).astype(float)
        return {"error_rate": shares[..., 1:].sum(axis=-1), "cell_error_rate": shares @ wrong}

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        return super().start(table, rng) | {"proportions": self.alpha / self.alpha.sum()}

    def free_values(self, params: Params) -> Params:
        return error_values("proportions", params["proportions"], 0)


class StructuredPatterns(Patterns):
    """A prior that grows with the columns and not with the patterns.

    A row is clean, or has one factor in every column, or has slips: cells that go wrong
    independently, each column at its own rates.
    """

    @property
    def whole_rows(self) -> Array:
        """The (kind, column) states of the kinds of row before the last, which has the slips."""
        return self.factors.whole_rows

    def name_parameters(self) -> None:
        values = self.factors.values
        whole = [
            f"all {factor_name(values[row.max()])}" if row.any() else "clean"
            for row in self.whole_rows
        ]
        self.dims |= {"row_kinds": ("kind",), "slip_probabilities": ("feature", "factor")}
        self.coords |= {"kind": [*whole, "slips"], "factor": values}
        if self.factors.count <= MOST_ENUMERATED:
            self.dims["proportions"] = ("pattern",)

    @property
    def alphas(self) -> list[Array]:
        """The Dirichlet priors of the kinds of row, and then of each column's states."""
        sizes = [len(self.whole_rows) + 1, *self.factors.allowed.sum(axis=1)]
        return [np.array([self.right] + [self.wrong] * (size - 1)) for size in sizes]

    @property
    def matches(self) -> Array:
        """Whether each (group, kind) pattern is that of a whole row, but for unknown cells."""
        states = self.states[:, None]
        return ((states == self.whole_rows) | (states == UNKNOWN)).all(axis=2)

    def add_patterns(self) -> Params:
        model, prior, allowed = pm.modelcontext(None), self.priors.epsilon, self.factors.allowed
        (kinds, *columns), slips = self.alphas, pt.as_tensor(allowed.astype(float))
        for column, alpha in enumerate(columns):
            if len(alpha) > 1:
                model.add_coord(f"factor_{column}", self.factors.values[allowed[column]])
                states = add_errors(f"slips_{column}", alpha, 0, prior, (f"factor_{column}",))
                slips = slips[column, np.flatnonzero(allowed[column])].set(states)
        if len(kinds) > 1:
            kinds = add_errors("row_kinds", kinds, 0, prior, ("kind",))
        else:
            kinds = pm.Deterministic("row_kinds", pt.ones(1), dims="kind")
        slips = pm.Deterministic("slip_probabilities", slips, dims=("feature", "factor"))
        return {"row_kinds": kinds, "slip_probabilities": slips}

    def chances(self, params: Params) -> Any:
        kinds, known = params["row_kinds"], self.states != UNKNOWN
        cells = params["slip_probabilities"][..., np.arange(known.shape[1]), self.states * known]
        by_slips = kinds[..., -1:] * (cells * known + ~known).prod(axis=-1)
        return by_slips + kinds @ np.c_[self.matches, np.zeros(self.groups)].T

    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        kinds = draw_categories(np.tile(params["row_kinds"], (rows, 1)), rng)
        states = draw_categories(np.tile(params["slip_probabilities"], (rows, 1, 1)), rng)
        whole = kinds < len(self.whole_rows)
        states[whole] = self.whole_rows[kinds[whole]]
        return states

    def derived(self, params: Params) -> Params:
        kinds, slips = params["row_kinds"], params["slip_probabilities"]
        wrong = np.pad(self.whole_rows > 0, ((0, 1), (0, 0))).astype(float)
        rates = {
            "error_rate": kinds @ wrong.max(1) + kinds[..., -1] * (1 - slips[..., 0].prod(axis=-1)),
            "cell_error_rate": kinds @ wrong + kinds[..., -1:] * slips[..., 1:].sum(axis=-1),
        }
        return rates | ({"proportions": self.chances(params)} if "proportions" in self.dims else {})

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        kinds, *columns = (alpha / alpha.sum() for alpha in self.alphas)
        slips = np.zeros(self.factors.allowed.shape)
        slips[self.factors.allowed] = np.concatenate(columns)
        return super().start(table, rng) | {"row_kinds": kinds, "slip_probabilities": slips}

    def free_values(self, params: Params) -> Params:
        values = error_values("row_kinds", params["row_kinds"], 0) if len(self.whole_rows) else {}
        for column, allowed in enumerate(self.factors.allowed):
            if allowed.sum() > 1:
                slips = params["slip_probabilities"][:, column, allowed]
                values |= error_values(f"slips_{column}", slips, 0)
        return values


class IndependentPatterns(StructuredPatterns):
    """Slips alone, so a long tail cannot pass for rows that are wrong throughout.

    `whole_row_rate` is the probability of such a row all the same. It is fixed, since a rate that
    is learnt would grow to fit the tail.
    """

    @property
    def whole_rows(self) -> Array:
        return self.factors.whole_rows[:0]

    @property
    def fixed_rows(self) -> Array:
        """The (kind, column) states of the rows that are wrong throughout."""
        return self.factors.whole_rows[1:]

    @property
    def fixed_probabilities(self) -> Array:
        """Each pattern's probability of arising as a row that is wrong throughout."""
        states = self.states[:, None]
        matches = ((states == self.fixed_rows) | (states == UNKNOWN)).all(axis=2)
        return self.whole_row_rate * matches.sum(axis=1) / max(len(self.fixed_rows), 1)

    def chances(self, params: Params) -> Any:
        return (1 - self.whole_row_rate) * super().chances(params) + self.fixed_probabilities

    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        states = super().draw(params, rows, rng)
        if self.whole_row_rate:
            whole = rng.random(rows) < self.whole_row_rate
            states[whole] = rng.choice(self.fixed_rows, whole.sum())
        return states

    def derived(self, params: Params) -> Params:
        rates = super().derived(params)
        if not self.whole_row_rate:
            return rates
        if_whole = {"error_rate": np.ones(()), "cell_error_rate": (self.fixed_rows > 0).mean(0)}
        for name, rate in if_whole.items():
            rates[name] = (1 - self.whole_row_rate) * rates[name] + self.whole_row_rate * rate
        return rates


PATTERN_PRIORS: dict[str, type[Patterns]] = {
    "free": FreePatterns,
    "structured": StructuredPatterns,
    "independent": IndependentPatterns,
}
