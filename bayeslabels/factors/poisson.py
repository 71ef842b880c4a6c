"""Counts, independent within a class.

    count of feature f | class j  ~  Poisson(rates[j, f])

A missing cell drops out of the product.
"""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data.moments import Scaling
from bayeslabels.data.table import Table
from bayeslabels.distributions import add_variable, is_distribution
from bayeslabels.errors import InputError
from bayeslabels.factors.base import Density
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import Priors, by_name


class Poisson(Density):
    """A rate for each class and column. Its prior is exponential, about the column's mean."""

    def __init__(self, table: Table, priors: Priors) -> None:
        self.on(table)
        self.dims, self.coords = {"rates": ("class", "feature")}, {"feature": list(table.numbers)}
        self.prior, self.column_means = priors.mean, Scaling.of(table).centre

    def on(self, table: Table) -> Self:
        for name, column in table.numbers.items():
            if len(odd := column[(column < 0) | (column % 1 > 0)]):
                raise InputError(
                    f"density='poisson' needs counts, but column {name!r} holds {odd[0]:g}. "
                    "Leave it out of the features, or choose another density."
                )
        return self

    def add_priors(self) -> Params:
        prior = self.prior
        if not is_distribution(prior):
            means = by_name(prior, self.coords["feature"], self.column_means, "The prior mean")
            prior = pm.Exponential.dist(scale=means)
        positive = pm.distributions.transforms.log
        return {"rates": add_variable("rates", prior, self.dims["rates"], positive)}

    def log_terms(self, values: Any, params: Params) -> Any:
        seen = ~pt.isnan(values)[:, None]
        counts = pt.where(seen, values[:, None], 0)
        return (pm.logp(pm.Poisson.dist(params["rates"]), counts) * seen).sum(axis=-1)

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(params["rates"][classes]).astype(float)
