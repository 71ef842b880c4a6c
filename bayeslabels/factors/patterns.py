"""Priors over patterns of unit errors: which of a row's cells are off, and by which factor.

    free          each pattern has its own probability, as in the paper
    structured    a row is clean, wrong throughout, or has cells that slip independently
    independent   cells slip independently, and whole rows go wrong only at a fixed rate

They are label factors. A row's pattern plays the part of a label group that is not observed, and
the components of the error-free density play that of the classes. So the weights are
P(pattern) x P(component). The patterns themselves are described in `unit_factors.py`.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from bayeslabels.arrays import Array, Params, draw_categories
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Labels
from bayeslabels.factors.simplex import add_errors, add_simplex, concentration, error_values
from bayeslabels.factors.unit_factors import UNKNOWN, UnitFactors, factor_name
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, number

MIN_CONCENTRATION = 0.5  # below this a probability's logit has a tail too long for NUTS
MAX_ENUMERATED = 32  # past this many, the default prior is structured and patterns are pruned
NO_ERROR = 0  # the index of the clean pattern, of the clean kind of row and of the right unit


def matching(states: Array, patterns: Array) -> Array:
    """Tell whether each row of `states` is each of `patterns`, but for its unknown cells."""
    states = states[:, None]
    return ((states == patterns) | (states == UNKNOWN)).all(axis=2)


class Patterns(Labels):
    """A prior over the patterns of unit errors, and over the components of the error-free density.

    Parameters
    ----------
    factors : UnitFactors
        The factors that each column may be off by.
    states : (group, column) array
        The patterns that rows may take.
    components : int
        The number of components in the error-free density.
    priors : Priors
    anchored : (column,) boolean array
        Whether the user gave a typical value for the column.
    whole_row_rate : float
        For `IndependentPatterns`, the fixed probability that a row is wrong throughout.

    Attributes
    ----------
    wrong, right : float
        The two numbers of the Beta prior of an error rate.
    """

    informative = False
    exchangeable = True
    shares_name = "component_weights"

    def __init__(
        self,
        factors: UnitFactors,
        states: Array,
        components: int,
        priors: Priors,
        anchored: Array,
        whole_row_rate: float = 0.0,
    ) -> None:
        self.factors = factors
        self.states = states
        self.anchored = anchored
        self.whole_row_rate = whole_row_rate if len(factors.whole_rows) > 1 else 0.0

        self.groups = len(states)
        self.classes = components
        self.shares = np.ones(len(states))

        self.priors = priors
        self.wrong, self.right = map(float, number(priors, "epsilon"))
        self.concentration = float(number(priors, "proportions"))

        self.dims = {"error_rate": (), "cell_error_rate": ("feature",)}
        self.coords = {}
        self.name_parameters()
        self.dims["component_weights"] = ("component",)
        if "proportions" in self.dims:
            self.coords["pattern"] = [factors.describe(pattern) for pattern in states]

    @abstractmethod
    def name_parameters(self) -> None:
        """Add the parameters of the patterns' prior to `dims` and `coords`."""

    @abstractmethod
    def add_patterns(self) -> Params:
        """Add the patterns' prior to the open model."""

    @abstractmethod
    def probabilities(self, params: Params) -> Any:
        """Return the (..., group) probabilities of the patterns."""

    @abstractmethod
    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        """Draw the (row, column) states of so many rows."""

    def add_priors(self) -> Params:
        prior = concentration("proportions", self.priors.proportions)
        weights = add_simplex("component_weights", prior, ("component",))
        return self.add_derived(self.add_patterns() | {"component_weights": weights})

    def weights(self, params: Params) -> Any:
        return self.probabilities(params)[..., None] * params["component_weights"][..., None, :]

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        return {"component_weights": np.full(self.classes, 1 / self.classes)}

    def admissible(self, params: Params) -> bool:
        """Most of a column is taken to be right, unless a typical value says otherwise."""
        mostly_right = self.derived(params)["cell_error_rate"] <= 0.5
        return bool((mostly_right | self.anchored).all())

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
        n_wrong = self.groups - 1
        per_pattern = max(self.wrong / n_wrong, MIN_CONCENTRATION)
        return np.array([self.right] + [per_pattern] * n_wrong)

    def add_patterns(self) -> Params:
        prior = self.priors.epsilon
        return {"proportions": add_errors("proportions", self.alpha, NO_ERROR, prior, ("pattern",))}

    def probabilities(self, params: Params) -> Any:
        return params["proportions"]

    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        drawn = draw_categories(np.tile(params["proportions"], (rows, 1)), rng)
        return self.states[drawn]

    def derived(self, params: Params) -> Params:
        proportions = params["proportions"]
        wrong_cells = (self.states > 0).astype(float)
        return {
            "error_rate": proportions[..., 1:].sum(axis=-1),
            "cell_error_rate": proportions @ wrong_cells,
        }

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        return super().start(table, rng) | {"proportions": self.alpha / self.alpha.sum()}

    def free_values(self, params: Params) -> Params:
        return error_values("proportions", params["proportions"], NO_ERROR)


class StructuredPatterns(Patterns):
    """A prior that grows with the columns and not with the patterns.

    A row is of one *kind*. It is clean, or has one factor in every column, or has slips: cells that
    go wrong independently, each column at its own rates.
    """

    @property
    def whole_rows(self) -> Array:
        """The (kind, column) states of the kinds of row before the last, which has the slips."""
        return self.factors.whole_rows

    def name_parameters(self) -> None:
        values = self.factors.values
        kind_names = [
            f"all {factor_name(values[row.max()])}" if row.any() else "clean"
            for row in self.whole_rows
        ]
        self.coords["kind"] = [*kind_names, "slips"]
        self.coords["factor"] = values

        self.dims["row_kinds"] = ("kind",)
        self.dims["slip_probabilities"] = ("feature", "factor")
        if self.factors.count <= MAX_ENUMERATED:
            self.dims["proportions"] = ("pattern",)

    @property
    def alphas(self) -> list[Array]:
        """The Dirichlet priors of the kinds of row, and then of each column's states."""
        sizes = [len(self.whole_rows) + 1, *self.factors.allowed.sum(axis=1)]
        return [np.array([self.right] + [self.wrong] * (size - 1)) for size in sizes]

    @property
    def matches(self) -> Array:
        """Whether each (group, kind) pattern is that of a whole row, but for unknown cells."""
        return matching(self.states, self.whole_rows)

    def add_patterns(self) -> Params:
        model = pm.modelcontext(None)
        prior = self.priors.epsilon
        allowed = self.factors.allowed
        kind_alpha, *column_alphas = self.alphas

        slips = pt.as_tensor(allowed.astype(float))  # a column without factors keeps this
        for column, alpha in enumerate(column_alphas):
            if len(alpha) > 1:
                dim = f"factor_{column}"
                model.add_coord(dim, self.factors.values[allowed[column]])
                probabilities = add_errors(f"slips_{column}", alpha, NO_ERROR, prior, (dim,))
                slips = slips[column, np.flatnonzero(allowed[column])].set(probabilities)

        if len(kind_alpha) > 1:
            kinds = add_errors("row_kinds", kind_alpha, NO_ERROR, prior, ("kind",))
        else:
            kinds = pm.Deterministic("row_kinds", pt.ones(1), dims="kind")
        slips = pm.Deterministic("slip_probabilities", slips, dims=("feature", "factor"))
        return {"row_kinds": kinds, "slip_probabilities": slips}

    def probabilities(self, params: Params) -> Any:
        kinds = params["row_kinds"]
        known = self.states != UNKNOWN
        columns = np.arange(known.shape[1])

        cells = params["slip_probabilities"][..., columns, np.where(known, self.states, 0)]
        cells = cells * known + ~known  # an unknown cell counts as one, in NumPy and PyTensor alike
        by_slips = kinds[..., -1:] * cells.prod(axis=-1)

        matches = np.column_stack([self.matches, np.zeros(self.groups)])
        return by_slips + kinds @ matches.T

    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        kinds = draw_categories(np.tile(params["row_kinds"], (rows, 1)), rng)
        states = draw_categories(np.tile(params["slip_probabilities"], (rows, 1, 1)), rng)
        is_whole = kinds < len(self.whole_rows)
        states[is_whole] = self.whole_rows[kinds[is_whole]]
        return states

    def derived(self, params: Params) -> Params:
        kinds = params["row_kinds"]
        slips = params["slip_probabilities"]

        # By (kind, column), with a last row of zeros for the kind that has slips.
        wrong_cells = np.pad(self.whole_rows > 0, ((0, 1), (0, 0))).astype(float)
        any_slip = 1 - slips[..., NO_ERROR].prod(axis=-1)
        slip_by_column = slips[..., 1:].sum(axis=-1)

        derived = {
            "error_rate": kinds @ wrong_cells.max(axis=1) + kinds[..., -1] * any_slip,
            "cell_error_rate": kinds @ wrong_cells + kinds[..., -1:] * slip_by_column,
        }
        if "proportions" in self.dims:
            derived["proportions"] = self.probabilities(params)
        return derived

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        kinds, *columns = (alpha / alpha.sum() for alpha in self.alphas)
        slips = np.zeros(self.factors.allowed.shape)
        slips[self.factors.allowed] = np.concatenate(columns)
        return super().start(table, rng) | {"row_kinds": kinds, "slip_probabilities": slips}

    def free_values(self, params: Params) -> Params:
        values: Params = {}
        if len(self.whole_rows):
            values |= error_values("row_kinds", params["row_kinds"], NO_ERROR)
        for column, allowed in enumerate(self.factors.allowed):
            if allowed.sum() > 1:
                slips = params["slip_probabilities"][:, column, allowed]
                values |= error_values(f"slips_{column}", slips, NO_ERROR)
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
        n_matches = matching(self.states, self.fixed_rows).sum(axis=1)
        return self.whole_row_rate * n_matches / max(len(self.fixed_rows), 1)

    def probabilities(self, params: Params) -> Any:
        return (1 - self.whole_row_rate) * super().probabilities(params) + self.fixed_probabilities

    def draw(self, params: Params, rows: int, rng: np.random.Generator) -> Array:
        states = super().draw(params, rows, rng)
        if self.whole_row_rate:
            is_whole = rng.random(rows) < self.whole_row_rate
            states[is_whole] = rng.choice(self.fixed_rows, is_whole.sum())
        return states

    def derived(self, params: Params) -> Params:
        derived = super().derived(params)
        if not self.whole_row_rate:
            return derived

        rates_if_whole = {
            "error_rate": np.ones(()),
            "cell_error_rate": (self.fixed_rows > 0).mean(axis=0),
        }
        for name, rate in rates_if_whole.items():
            derived[name] = (1 - self.whole_row_rate) * derived[name] + self.whole_row_rate * rate
        return derived


PATTERN_PRIORS: dict[str, type[Patterns]] = {
    "free": FreePatterns,
    "structured": StructuredPatterns,
    "independent": IndependentPatterns,
}
