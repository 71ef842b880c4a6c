"""The data that a fit or a posterior holds: a table, estimates, and an engine that joins them.

A `Record` is frozen, and has no hold on the model that made it. It can give the class probabilities
of any rows, but cannot fit anything. Whatever refits goes through the result's `model`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, Dims, Params, count_draws, evenly_spaced, select
from bayeslabels.data.table import Table, with_identifier
from bayeslabels.distributions import HYPERPARAMETERS
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.engine import Engine
from bayeslabels.inference.evidence import with_evidence
from bayeslabels.inference.terms import LogTerms
from bayeslabels.priors import Priors
from bayeslabels.report.predictive import Discrepancies, feature_discrepancies, label_discrepancies
from bayeslabels.results.loo import MAX_DRAWS, Pointwise, pointwise

LEVEL = 0.9
"""The probability of every interval that a result shows unasked."""

MAX_PARTITION_DRAWS = 100
"""The draws that are sent to each partition of a Dask DataFrame. Each costs a pass over the rows,
and with so many rows the draws differ little."""


@dataclass(frozen=True, eq=False)
class Record:
    """One model's estimates, and what follows from them for any rows. A fit has one draw.

    Attributes
    ----------
    table : Table
        The rows as the user gave them.
    engine : Engine
        Turns the draws and the fitted rows into log terms.
    draws : dict
        Each parameter, as (chain * draw, ...).
    dims, coords : dict
        The names of the parameters' axes, and the labels along them.
    options, priors
        What the model was made with, and its priors with the defaults filled in.
    targets : list of str
        What a left-out row can be scored on, the default first.
    statistics : dict
        The sampler's statistics, for each chain and draw.
    chains : int
        The number of chains, whose draws follow one another.
    is_part : bool
        Whether the rows are one partition of a Dask DataFrame.
    scores : dict
        The leave-one-out scores of each target, once they have been computed.
    digest : dict
        The counts and the rows that the report shows, once they have been gathered.
    saved : dict
        What a file held because it cannot be computed without the user's own code. The keys are
        "responsibilities", "intervals", "discrepancies", "shares" and "standard_errors".
    """

    table: Table
    engine: Engine
    draws: Params
    dims: Dims
    coords: dict[str, Any]
    options: dict[str, Any]
    priors: Priors
    targets: list[str]
    statistics: Params = field(default_factory=dict)
    chains: int = 1
    is_part: bool = False
    scores: dict[str, Pointwise] = field(default_factory=dict)
    digest: dict[str, Any] = field(default_factory=dict)
    saved: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        definition: Definition,
        draws: Params,
        statistics: Params | None = None,
        chains: int = 1,
    ) -> Record:
        """Make the record of a model's draws. It keeps no hold on the model."""
        mixture = definition.mixture
        extension = definition.extension
        engine = definition.engine
        draws = {name: np.ascontiguousarray(values) for name, values in draws.items()}
        if extension is None:
            dims = HYPERPARAMETERS | mixture.dims
            coords = mixture.coords
        else:
            dims = extension.dims | mixture.dims
            coords = extension.coords | mixture.coords
            engine = with_evidence(engine, extension.evidence, draws)

        return cls(
            table=definition.table,
            engine=engine,
            draws=draws,
            dims=dims,
            coords=coords,
            options=definition.options,
            priors=definition.priors,
            targets=definition.targets,
            statistics=statistics or {},
            chains=chains,
        )

    @property
    def mixture(self) -> Mixture:
        """The model's factors."""
        return self.engine.mixture

    @property
    def fitted_table(self) -> Table:
        """The rows that the likelihood is a product over. For votes they are the items."""
        return self.engine.table

    @property
    def classes(self) -> pd.Index:
        """The classes' names."""
        return self.mixture.class_names

    @property
    def count(self) -> int:
        """The number of draws."""
        return count_draws(self.draws)

    def dataset(self, values: Params, *leading_dims: str) -> xr.Dataset:
        """Label arrays that are shaped as the parameters, after any `leading_dims`."""
        variables = {
            name: ((*leading_dims, *self.dims[name]), array) for name, array in values.items()
        }
        return xr.Dataset(variables, self.coords)

    @cached_property
    def means(self) -> Params:
        """Each parameter's mean."""
        return {name: values.mean(axis=0) for name, values in self.draws.items()}

    @cached_property
    def light(self) -> Record:
        """A copy with one row and few draws, small enough to send to each Dask worker."""
        draws = select(self.draws, evenly_spaced(self.count, MAX_PARTITION_DRAWS))
        return self.on(self.table.take(np.arange(1)), draws)

    def on(self, rows: Table, draws: Params | None = None) -> Record:
        """Return a record of the same estimates, or of `draws`, for one partition's rows."""
        rows = with_identifier(rows, self.table.identifier)  # all partitions must agree on it
        return replace(
            self,
            table=rows,
            engine=self.engine.on(rows),
            draws=draws or self.draws,
            statistics={},
            chains=1,
            is_part=True,
            scores={},
            digest={},
            saved={},
        )

    @cached_property
    def terms(self) -> LogTerms:
        """The fitted rows' log terms, under the draws that row results use."""
        return self.engine.log_terms(self.draws)

    @cached_property
    def responsibilities(self) -> Array:
        """The fitted rows' (row, class) probabilities."""
        if "responsibilities" in self.saved:
            return self.saved["responsibilities"]
        return self.terms.responsibilities()

    @cached_property
    def intervals(self) -> Array:
        """The (row, 2, class) intervals of `responsibilities`, at `LEVEL`."""
        if "intervals" in self.saved:
            return self.saved["intervals"]
        return self.terms.responsibilities(LEVEL)

    def predict(self, rows: Table, prior: Array | None = None) -> Array:
        """Return new rows' (row, class) probabilities.

        `prior` has the class probabilities of rows without a label. By default it is the model's.
        """
        if prior is None:
            prior = self.mixture.labels.unlabelled(self.terms.draws)
        return self.terms.on(rows).predictive(prior)

    def classify(self, rows: Table) -> Array:
        """Return the most probable class of each row, without a look at its label."""
        return self.predict(rows.without_labels()).argmax(axis=1)

    def label_probabilities(self, rows: Table) -> Array:
        """Return the (row, label) probabilities that each row would be given each label."""
        p_class = self.predict(rows.without_labels())
        label_given_true = self.means.get("label_given_true", np.eye(len(self.classes)))
        return np.where(rows.trusted[:, None], p_class, p_class @ label_given_true)

    @cached_property
    def discrepancies(self) -> Discrepancies:
        """How the table differs from tables simulated from the model."""
        if "discrepancies" in self.saved:
            return self.saved["discrepancies"]
        if self.mixture.density.conditional:
            return label_discrepancies(self.fitted_table, self.label_probabilities)
        return feature_discrepancies(*self.engine.replicates(self.draws))

    def score(self, target: str) -> Pointwise:
        """Score each row's `target`, one of `targets`, as if the row had been left out."""
        if target not in self.scores:
            terms = self.engine.log_terms(self.draws, MAX_DRAWS)
            self.scores[target] = pointwise(terms, target)
        return self.scores[target]
