"""Counts, independent within a class.

    count of feature f | class j  ~  Poisson(rates[j, f])

It is written as a user's own density would be.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.data.moments import Scaling
from bayeslabels.data.table import Table
from bayeslabels.distributions import add_variable, is_distribution
from bayeslabels.errors import InputError
from bayeslabels.factors.density import Density, DistributionFactor
from bayeslabels.lazy import pm
from bayeslabels.priors import Priors, by_name


@dataclass(frozen=True)
class Poisson(Density):
    """A rate for each class and feature. `prior` is its distribution, or its mean by feature."""

    prior: Any

    def parameters(self, features: pd.DataFrame) -> Params:
        prior = self.prior if is_distribution(self.prior) else pm.Exponential.dist(scale=self.prior)
        positive = pm.distributions.transforms.log
        return {"rates": add_variable("rates", prior, ("class", "feature"), positive)}

    def dist(self, rates: Any) -> Any:
        return pm.Poisson.dist(rates)


class PoissonFactor(DistributionFactor):
    """`Poisson` with the user's priors, a plainer refusal of other numbers, and quicker draws."""

    def __init__(self, table: Table, priors: Priors) -> None:
        self.on(table)
        prior = priors.mean
        if not is_distribution(prior):
            column_means = Scaling.of(table).centre
            prior = by_name(prior, list(table.numbers), column_means, "The prior mean")
        super().__init__(Poisson(prior), pd.DataFrame(table.numbers), table.classes)

    def on(self, table: Table) -> Self:
        for name, column in table.numbers.items():
            not_counts = column[(column < 0) | (column % 1 > 0)]
            if len(not_counts):
                raise InputError(
                    f"density='poisson' needs counts, but column {name!r} holds {not_counts[0]:g}. "
                    "Leave it out of the features, or choose another density."
                )
        return self

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(params["rates"][classes]).astype(float)
