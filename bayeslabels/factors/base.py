"""What a factor is. Each row has a hidden class, summed out of the likelihood:

    p(row) = sum over classes j of exp(sum over factors of that factor's log term for (row, j))

A factor needs its priors, its log terms and a way to draw. Everything else here has a default.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Dims, Params, concatenate, count_draws, select
from bayeslabels.data.table import Table
from bayeslabels.lazy import pm, pt


class Factor:
    """Whatever speaks about the hidden class.

    Attributes
    ----------
    dims : dict
        The parameters that a result shows, each with the names of its axes.
    coords : dict
        The labels along any axes of the factor's own.
    """

    dims: Dims
    coords: dict[str, Any]

    def add_priors(self) -> Params:
        """Add the priors to the open PyMC model, and return what the log terms need.

        A factor that serves one paper alone has its priors in that paper's function instead.
        """
        raise NotImplementedError

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        """Give the usual starting values, or random ones. Any left out start where PyMC would."""
        return {}

    def derived(self, params: Params) -> Params:
        """Give the parameters that follow from the others."""
        return {}

    def free_values(self, params: Params) -> Params:
        """Give the PyMC model's free variables, where they are not the parameters themselves."""
        return {}

    def undetermined_draws(self, values: Params, rng: np.random.Generator) -> Params:
        """Draw the free variables that the parameters do not determine, given the parameters.

        `values` are the draws with their `free_values`, which put such a variable at a central
        value. That serves a start, but has too little spread for a posterior.
        """
        return {}

    def interval(self, name: str, params: Params, error: Array, level: float) -> Array | None:
        """Give the (2, ...) ends of a fit's interval, for a parameter that is far from normal.

        `error` is the standard error. None means that the normal interval serves.
        """
        return None

    def add_derived(self, params: Params) -> Params:
        """Record `params` and what follows from them in the open model, and return both."""
        named = params | self.derived(params)
        for name, dims in self.dims.items():
            if name not in pm.modelcontext(None).named_vars:
                named[name] = pm.Deterministic(name, named[name], dims=model_dims(dims))
        return named


def model_dims(dims: tuple[str, ...]) -> tuple[str, ...]:
    """Rename the dim `label` for the open model, since `az.summary` fails on one of that name."""
    coords = pm.modelcontext(None).coords
    given = "given" if "given" in coords else "given_label"
    return tuple(given if dim == "label" else dim for dim in dims)


def over_rows(average: Callable[[Params, Any], Params], params: Params, cells: int) -> Params:
    """Work out averages over so many cells: of PyMC variables, or of a few draws at a time.

    `average` takes the parameters, and NumPy or PyTensor to work with.
    """
    if not all(isinstance(values, np.ndarray) for values in params.values()):
        return average(params, pt)
    step = max(1, 2_000_000 // cells)
    batches = (slice(first, first + step) for first in range(0, count_draws(params), step))
    return concatenate([average(select(params, batch), np) for batch in batches])


class DensityFactor(Factor, ABC):
    """A factor that describes some of the columns.

    Attributes
    ----------
    conditional : bool
        True for a regression, which gives p(class | features) and not p(features | class).
    is_likelihood : bool
        False for a loss, which has no BIC and no LOO.
    is_normal : bool
        True for the Gaussian and its relatives, whose parameters include `means` and `covariance`.
    redundant : int
        How many of the free coordinates the likelihood does not depend on.
    """

    conditional: bool = False
    is_likelihood: bool = True
    is_normal: bool = False
    redundant: int = 0
    class_dim: str = "class"

    @abstractmethod
    def log_terms(self, values: Any, params: Params) -> Any:
        """Give the (row, class) log terms of (row, column) values with NaN gaps, in PyTensor."""

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        """Draw (row, column) values for rows of known class. A regression has none to draw."""
        raise NotImplementedError

    def values(self, table: Table, rows: Array | slice = slice(None)) -> Array:
        """Give what the density reads of some rows, as (column, row)."""
        return table.values(rows)

    def on(self, table: Table) -> DensityFactor:
        """Give the density that reads this table, or refuse values that it cannot have."""
        return self


class NoNumbers(DensityFactor):
    """The density of a table without numeric columns."""

    def __init__(self, classes: int) -> None:
        self.classes = classes
        self.dims = {}
        self.coords = {}

    def add_priors(self) -> Params:
        return {}

    def log_terms(self, values: Any, params: Params) -> Any:
        return 0.0

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        return np.zeros((len(classes), 0))


class Labels(Factor, ABC):
    """A factor that gives each class a prior weight, from the row's label group.

    Group k has the label k, the next has none, and the rest have each label as a trusted one.

    Attributes
    ----------
    shares : (group,) array
        What turns a group's weights into the joint probability of that label and each class.
    doubted, informative : bool
        Whether a given label can be wrong, and whether labels enter the likelihood at all.
    evidence : bool
        Whether a row's label weighs in the probabilities that a result gives for that row.
    joint_likelihood : bool
        Whether the likelihood is of the labels too, and not only of the features given them.
    exchangeable : bool
        Whether renaming the classes leaves the likelihood as it is.
    fixed : bool
        Whether the factor has nothing to estimate.
    counts_proportions : bool
        Whether the classes' `proportions` are counted from the rows, and are no parameter.
    shares_name : str
        The parameter that holds the classes' shares.
    by_row : {"class", "label"} or None
        Set if `row_terms` changes each row's weights: those of its class whatever its label, or
        those of its own label.
    ignorable : bool
        Whether a row's lack of a label says nothing.
    redundant : int
        How many of the free coordinates the likelihood does not depend on.
    """

    classes: int
    groups: int
    shares: Array
    doubted: bool = False
    informative: bool = True
    evidence: bool = True
    joint_likelihood: bool = False
    exchangeable: bool = False
    fixed: bool = False
    counts_proportions: bool = False
    shares_name: str = "proportions"
    by_row: str | None = None
    ignorable: bool = True
    redundant: int = 0

    @property
    def integrated(self) -> tuple[str, ...]:
        """The PyMC variables of any random effects. Their priors are part of the likelihood."""
        return ()

    def integration_term(self, model: Any) -> Any:
        """Give what turns the joint posterior into one with any group effects integrated out.

        A search for a maximum adds it. It is a graph of the model's variables, or None.
        """
        return None

    @abstractmethod
    def weights(self, params: Params) -> Any:
        """Give the (..., group, class) weights, of draws or of PyMC variables alike."""

    def row_data(self, table: Table) -> Params:
        """Give the (row, ...) arrays that `row_terms` finds among its parameters."""
        return {}

    def row_terms(self, groups: Any, densities: Any, params: Params) -> Any:
        """Give what each (row, class) adds to the log of its group's weights, in PyTensor."""
        return 0.0

    def from_plain(self, params: Params) -> Params:
        """Give starts for the terms by row, from fits of the same model without them."""
        return {}

    def admissible(self, params: Params) -> bool:
        """Tell whether a maximum meets the model's assumptions. One that does is preferred."""
        return True

    def unlabelled(self, params: Params) -> Array:
        """Give the prior weight of each class for a new row without a label."""
        return params["proportions"]

    def joint(self, params: Params) -> Array:
        """Give P(label group, class) up to a constant, as (draw, group, class)."""
        joint = self.weights(params) * self.shares[:, None]
        if self.informative:  # a trusted label is as likely as its class
            marginal = joint[:, : self.classes].sum(axis=1)
            joint[:, self.classes + 1 :] = marginal[:, None] * np.eye(self.classes)
        return joint


class Extended(Labels):
    """Another label factor with something added. In all else it is like that one."""

    def __init__(self, inner: Labels) -> None:
        for name in Labels.__annotations__:
            setattr(self, name, getattr(inner, name))
        self.inner = inner
        self.dims = dict(inner.dims)
        self.coords = dict(inner.coords)

    def weights(self, params: Params) -> Any:
        return self.inner.weights(params)

    def row_data(self, table: Table) -> Params:
        return self.inner.row_data(table)

    def derived(self, params: Params) -> Params:
        return self.inner.derived(params)

    def free_values(self, params: Params) -> Params:
        return self.inner.free_values(params)

    def undetermined_draws(self, values: Params, rng: np.random.Generator) -> Params:
        return self.inner.undetermined_draws(values, rng)

    def unlabelled(self, params: Params) -> Array:
        return self.inner.unlabelled(params)
