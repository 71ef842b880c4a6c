"""What a paper's PyMC function is given: the rows, the factors and the priors' numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslabels.arrays import Params
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError
from bayeslabels.factors.gaussian import Gaussian
from bayeslabels.inference import run
from bayeslabels.lazy import pm, uncompiled
from bayeslabels.priors import Priors, distributions


@dataclass(frozen=True)
class ModelData:
    """The argument of every paper's PyMC function.

    To change a paper's model, copy its function, edit it, and call it on `ModelData.of(model)`.

    Attributes
    ----------
    table : Table
    mixture : Mixture
        The factors. They hold the default priors, as scaled to the table.
    priors : Priors
    source : Model or None
        The estimator that the rest came from. `from_pymc` needs it to make a result.
    """

    table: Table
    mixture: Any
    priors: Priors
    source: Any = None

    @classmethod
    def of(cls, model: Any) -> ModelData:
        """Take the data of an estimator, such as `bl.UncertainLabels(df, "label")`."""
        from bayeslabels.papers.base import redefined

        model.definition.table.require_memory("A PyMC model", "Make it of a sample of the rows.")
        definition, _ = model.definition.settled()
        table = definition.fitted_table
        mixture = definition.mixture.checked(table)
        return cls(table, mixture, definition.priors, redefined(model, definition))

    @property
    def priors_are_numbers(self) -> bool:
        """Whether no prior was given as a PyMC distribution."""
        return not distributions(self.priors)

    @property
    def has_one_gaussian_covariance(self) -> bool:
        """Whether all features are numeric and Gaussian, with a covariance that classes share."""
        density = self.mixture.density
        is_gaussian = type(density) is Gaussian and math.isinf(density.tail_df)
        return is_gaussian and density.shared and not self.mixture.items.levels

    def require_papers_options(self) -> None:
        """Refuse a user's model whose options the paper's own function would leave out."""
        if self.source is not None and not self.source.definition.has_papers_options(self):
            raise InputError(
                "The paper's function has only the default options, and not those of "
                f"{self.source}. Drop the others, or extend to_pymc() instead."
            )

    @contextmanager
    def new_model(self) -> Iterator[Any]:
        """Open a PyMC model with the table's coords.

        If the data has a `source`, the finished model remembers it, and starts at its mode.
        """
        from bayeslabels.factors.hidden_class import hidden_class_of

        with pm.Model(coords=self.mixture.model_coords(self.table)) as model:
            yield model
        observed = None if self.source is None else hidden_class_of(model)
        if observed is not None:
            observed.owner.op.components.source = self.source
            start_where_possible(model, run.starting_values(self.source.definition))


def composed_model(data: ModelData) -> Any:
    """Write the PyMC model of any label factor and any densities, each with its own priors.

    A paper uses it for the options that its own function does not cover.
    """
    from bayeslabels.factors.hidden_class import Components, HiddenClass, add_row_terms, add_table

    labels = data.mixture.labels
    with data.new_model() as model:
        label, values, frequency = add_table(data.table, data.mixture)
        label_params = labels.add_priors()
        class_params = data.mixture.add_priors()
        labels.add_derived(label_params)

        params = label_params | class_params
        HiddenClass(
            "features",
            Components(data.mixture, class_params),
            w=labels.weights(label_params)[label],
            log_w=add_row_terms(data.table, data.mixture, label, values, params),
            frequency=frequency,
            observed=values,
            dims=("row", "column"),
        )
    return model


def start_where_possible(model: Any, values: Params) -> None:
    """Start each free variable at its value, unless a user's new prior rules that value out."""
    from bayeslabels.factors.starts import start_at

    with uncompiled():
        shapes = model.eval_rv_shapes()
        for variable in model.free_RVs:
            value = values.get(variable.name)
            if value is None or np.shape(value) != tuple(shapes[variable.name]):
                continue
            if np.isfinite(pm.logp(variable, value, warn_rvs=False).eval()).all():
                start_at(variable, value)
