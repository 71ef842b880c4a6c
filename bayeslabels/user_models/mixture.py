"""A user's `pm.Mixture` in the place of one of the library's models."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, evenly_spaced
from bayeslabels.data.table import Table
from bayeslabels.factors.base import NoNumbers
from bayeslabels.factors.items import Items
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.noise import NOISE_DIMS
from bayeslabels.factors.proportions import Hidden
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.engine import REPLICATED_ROWS, Engine, replicated_draws
from bayeslabels.inference.terms import MAX_DRAWS, LogTerms
from bayeslabels.lazy import pm, uncompiled
from bayeslabels.papers.base import Model
from bayeslabels.priors import Priors
from bayeslabels.user_models.result import ReviewedMixture, UnlabelledMixture


class UserModel(Model[Any, Any]):
    """A model that a user wrote in PyMC. `to_pymc()` gives it back."""

    def __init__(self, table: Table, extension: Any, **options: Any) -> None:
        self.definition = UserDefinition(table, **options)
        self.definition.extension = extension


class UserMixture(Mixture):
    """The factors only name the classes, since the user's graph gives the log terms."""

    @property
    def targets(self) -> list[str]:
        return ["features"]


class UserDefinition(Definition):
    """Its options are the observed variable's `name`, the number of `classes`, and `informative`:
    whether the mixture's weights differ from row to row, as they do if they follow the labels.
    """

    tag = "pm.Mixture"

    def __init__(self, table: Table, **options: Any) -> None:
        super().__init__(table, **options)
        self.posterior_type = ReviewedMixture if len(table.classes) else UnlabelledMixture

    def factors(self) -> tuple[Mixture, Priors]:
        table = self.table
        count = self.options["classes"]
        priors = Priors()
        labels = Hidden(count, table, priors)
        names = pd.Index(np.arange(1, count + 1))
        if len(table.classes):
            names = table.classes
            labels.dims = NOISE_DIMS
            labels.coords = {"label": table.classes}
            labels.informative = self.options["informative"]
        return UserMixture(labels, Items({}, count, priors), NoNumbers(count), names), priors

    def write_pymc_model(self, table: Table, mixture: Mixture) -> Any:
        return self.pymc_model()

    @property
    def observed_name(self) -> str:
        return self.options["name"]

    @cached_property
    def engine(self) -> Engine:
        return UserEngine(self.mixture, self.table, self.pymc_model, self.observed_name)


@dataclass(frozen=True, eq=False)
class UserEngine(Engine):
    """Evaluates a user's `pm.Mixture`. `pymc_model` gives their model, or says why it cannot."""

    pymc_model: Callable[[], Any]
    observed_name: str

    @cached_property
    def graph(self) -> Any:
        """The mixture, as a function of the free variables."""
        from bayeslabels.user_models.graph import MixtureGraph

        model = self.pymc_model()
        return MixtureGraph(model, model[self.observed_name])

    def log_terms(self, draws: Params, most: int | None = MAX_DRAWS) -> LogTerms:
        from bayeslabels.user_models.graph import UserTerms

        return UserTerms(self.graph, self.mixture, self.table, draws, most)

    def on(self, table: Table) -> Engine:
        return replace(self, table=table)

    def replicates(self, draws: Params) -> tuple[Table, Iterator[Array]]:
        from bayeslabels.user_models.graph import detach

        model = self.pymc_model()
        inputs, (observed,) = detach(model, [model[self.observed_name]])
        rows = evenly_spaced(len(self.table), REPLICATED_ROWS)
        with uncompiled():
            simulate = pm.compile(inputs, observed, random_seed=0, on_unused_input="ignore")
        replicates = (
            simulate(*(draws[variable.name][index] for variable in model.free_RVs))
            for index in replicated_draws(draws)
        )
        return self.table.take(rows), (values[rows].reshape(len(rows), -1) for values in replicates)
