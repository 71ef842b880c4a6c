"""The distribution of a row whose class is summed out, and the table as PyMC data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob

from bayeslabels.arrays import IMPOSSIBLE, Array, Params, draw_categories, softmax
from bayeslabels.data.table import Table
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.noise_by import error_terms
from bayeslabels.factors.numpy_draws import DrawnInNumPy


def add_data(name: str, values: Array, dims: tuple[str, ...]) -> Any:
    """Add a `pm.Data` that keeps NaN in its gaps, although its constructor refuses them."""
    data = pm.Data(name, np.nan_to_num(values), dims=dims, shape=(None, *values.shape[1:]))
    data.set_value(np.array(values, data.dtype, order="C"))
    return data


def add_table(table: Table, mixture: Mixture) -> tuple[Any, Any, Any]:
    """Add each row's label group, its values or a regression's design, and its frequency."""
    is_regression = mixture.density.conditional
    name = "design" if is_regression else "values"
    dim = "term" if is_regression else "column"
    return (
        pm.Data("label_group", table.groups.astype(np.int64), dims="row"),
        add_data(name, mixture.values(table), ("row", dim)),
        pm.Data("frequency", np.array(table.weights), dims="row"),
    )


def add_row_data(table: Table, mixture: Mixture) -> Params:
    """Add the covariates that the label factor reads."""
    data = mixture.labels.row_data(table)
    for name, values in data.items():
        pm.modelcontext(None).add_coord(f"{name}_column", range(values.shape[1]))
    return {name: add_data(name, x, ("row", f"{name}_column")) for name, x in data.items()}


def add_row_terms(table: Table, mixture: Mixture, groups: Any, values: Any, params: Params) -> Any:
    """Give what covariates, or the lack of a label, add to the log weights. Mostly nothing does."""
    if not mixture.labels.by_row:
        return None
    densities = mixture.log_terms(values, params)
    return mixture.labels.row_terms(groups, densities, params | add_row_data(table, mixture))


def log_weights(weights: Any) -> Any:
    """Take the log of class weights, with a finite gradient at their zeros."""
    positive = weights > 0
    return pt.switch(positive, pt.log(pt.switch(positive, weights, 1.0)), IMPOSSIBLE)


@dataclass(eq=False)
class Components:
    """What each class gives rise to.

    Attributes
    ----------
    family
        Has `log_terms(values, params)` and `draw(params, weights, rng)`, as a `Mixture` does.
    shared, by_row : dict of tensors
        The parameters, and any data with an entry for each row.
    source
        The model that `to_pymc` was called on, which `from_pymc` reads back.
    """

    family: Any
    shared: Params
    by_row: Params = field(default_factory=dict)
    source: Any = None

    def __post_init__(self) -> None:
        self.ndims = {name: tensor.ndim for name, tensor in (self.shared | self.by_row).items()}

    def named(self, inputs: Any) -> Params:
        """Name a random variable's inputs, less the axis of rows that PyTensor adds to all."""
        pairs = zip(self.ndims.items(), inputs, strict=True)
        return {name: value[(0,) * (value.ndim - ndim)] for (name, ndim), value in pairs}


@dataclass(frozen=True)
class GivenLabels:
    """The label group that each class gives rise to, where the features tell the class."""

    classes: int

    @classmethod
    def components(
        cls, weights: Any, groups: Any, classes: int, log_odds: Any = None
    ) -> Components:
        """Make the components from (group, class) weights, and any change in each row's errors."""
        by_row = {"groups": groups} | ({} if log_odds is None else {"log_odds": log_odds})
        return Components(cls(classes), {"weights": weights}, by_row)

    def log_terms(self, groups: Any, params: Params) -> Any:
        """Give the (row, class) log probabilities of the rows' labels."""
        terms = log_weights(params["weights"])[groups]
        if "log_odds" not in params:
            return terms
        return terms + error_terms(params["weights"], groups, params["log_odds"], self.classes)

    def draw(self, params: Params, weights: Array, rng: np.random.Generator) -> Array:
        """Draw label groups. A row stays unlabelled or trusted if it was."""
        count = self.classes
        groups = params["groups"]
        true = draw_categories(weights, rng)
        odds = np.exp(np.reshape(params.get("log_odds", 0), (-1, 1)) * (1 - np.eye(count))[true])
        labels = draw_categories(params["weights"][:count].T[true] * odds, rng)
        return np.select([groups < count, groups == count], [labels, count], count + 1 + true)


class HiddenClassRV(DrawnInNumPy):
    """The PyTensor side of `HiddenClass`."""

    name = "hidden_class"
    _print_name = ("HiddenClass", "\\operatorname{HiddenClass}")
    __props__ = (*DrawnInNumPy.__props__, "components")

    def __init__(self, components: Components, **props: Any) -> None:
        self.components = components
        super().__init__(**props)

    def rng_fn(self, rng: np.random.Generator, log_w: Array, frequency: Array, *rest: Any) -> Array:
        weights = softmax(log_w, axis=tuple(range(1, log_w.ndim)))
        return self.components.family.draw(self.components.named(rest[:-1]), weights, rng)


@_logprob.register(HiddenClassRV)
def log_density(op: HiddenClassRV, values: Any, *inputs: Any, **options: Any) -> Any:
    """Sum the hidden class out, and count each row as often as it occurs."""
    _, _, log_w, frequency, *params = inputs
    value = pt.specify_shape(values[0], (None, *map(int, op.output_sig)))
    terms = log_w + op.components.family.log_terms(value, op.components.named(params))
    return frequency * pt.logsumexp(terms, axis=tuple(range(1, terms.ndim)))


class HiddenClass(pm.Distribution):
    """`pm.Mixture` for tables: rows may have gaps, mixed columns and frequencies.

        log p(row) = frequency x log sum over classes j of w[row, j] p(row | class j)

    Parameters
    ----------
    components : Components
    w, log_w : (row, ..., class) tensor
        The prior weight of each class is w exp(log_w), and either may be left out. Any further
        axis is summed out too.
    frequency : (row,) tensor
    """

    rv_type = HiddenClassRV

    def __new__(cls, name: str, components: Components, *, observed: Any, **options: Any) -> Any:
        return super().__new__(cls, name, components, observed.type, observed=observed, **options)

    @classmethod
    def dist(
        cls, components: Components, kind: Any, frequency: Any, w: Any = None, **options: Any
    ) -> Any:
        """Make the variable, whose values have the PyTensor type `kind`."""
        log_w: Any = options.get("log_w")
        if w is not None:
            log_w = log_weights(w) if log_w is None else log_weights(w) + log_w
        inputs = [log_w, frequency, *components.shared.values(), *components.by_row.values()]
        cores = [log_w.ndim - 1, 0, *(tensor.ndim for tensor in components.shared.values())]
        cores += [tensor.ndim - 1 for tensor in components.by_row.values()]
        axes = [",".join(f"a{k}_{axis}" for axis in range(ndim)) for k, ndim in enumerate(cores)]
        signature = f"({'),('.join(axes)})->({','.join(map(str, kind.shape[1:]))})"
        op = HiddenClassRV(components, signature=signature, dtype=kind.dtype)
        return op(*inputs, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]


def hidden_class_of(model: pm.Model) -> Any:
    """Give a model's observed `HiddenClass`, or None unless it has exactly one."""
    hidden = [x for x in model.observed_RVs if isinstance(x.owner.op, HiddenClassRV)]
    return hidden[0] if len(hidden) == 1 else None
