"""All that a result holds: a table, draws of the parameters, and the log terms that join them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayeslabels.arrays import Array, Params, count_draws, evenly_spaced, select
from bayeslabels.data.table import Table
from bayeslabels.distributions import HYPERPARAMETERS
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.terms import LogTerms
from bayeslabels.report.predictive import Discrepancies, feature_discrepancies, label_discrepancies
from bayeslabels.results.loo import MOST_DRAWS, Pointwise, pointwise

LEVEL = 0.9
"""The probability of every interval that a result shows unasked."""
PARTITION_DRAWS = 100
"""Each costs a pass over the rows, and with so many rows the draws differ little."""


class Record:
    """One model's draws, and what follows from them for any rows. A fit has one draw.

    Attributes
    ----------
    statistics : dict
        The sampler's, for each chain and draw.
    is_part : bool
        Whether the rows are one partition of a Dask DataFrame.
    digest : dict or None
        The counts and the rows that the report shows, once they have been gathered.
    """

    is_part = False
    digest: dict[str, Any] | None = None

    def __init__(
        self,
        definition: Definition,
        draws: Params,
        statistics: Params | None = None,
        chains: int = 1,
    ) -> None:
        self.definition, self.table, self.mixture = definition, definition.table, definition.mixture
        self.draws = {name: np.ascontiguousarray(values) for name, values in draws.items()}
        self.count, self.classes = count_draws(draws), self.mixture.class_names
        self.dims, self.coords = HYPERPARAMETERS | self.mixture.dims, self.mixture.coords
        if added := definition.extension:
            self.dims, self.coords = added.dims | self.mixture.dims, added.coords | self.coords
        self.statistics, self.chains = statistics or {}, chains
        self.scores: dict[str, Pointwise] = {}

    def dataset(self, values: Params, *lead: str) -> xr.Dataset:
        """Label parameters, whose first axes are `lead`."""
        variables = {name: ((*lead, *self.dims[name]), array) for name, array in values.items()}
        return xr.Dataset(variables, self.coords)

    @cached_property
    def means(self) -> Params:
        """Each parameter's mean."""
        return {name: values.mean(axis=0) for name, values in self.draws.items()}

    @cached_property
    def light(self) -> Record:
        """What must travel to a partition."""
        draws = select(self.draws, evenly_spaced(self.count, PARTITION_DRAWS))
        return self.on(self.table.take(np.arange(1)), draws)

    def on(self, rows: Table, draws: Params | None = None) -> Record:
        """Give the same estimates, as if these were their rows."""
        vars(rows)["identifier"] = self.table.identifier  # all partitions must agree on it
        part = Record(self.definition.on(rows), draws or self.draws)
        part.is_part = True
        return part

    @cached_property
    def terms(self) -> LogTerms:
        """The fitted rows' log terms, under the draws that row results use."""
        return self.definition.log_terms(self.draws)

    @cached_property
    def responsibilities(self) -> Array:
        """The fitted rows' (row, class) probabilities."""
        return self.terms.responsibilities()

    @cached_property
    def intervals(self) -> Array:
        """Their (row, 2, class) intervals."""
        return self.terms.responsibilities(LEVEL)

    def predict(self, rows: Table, prior: Array | None = None) -> Array:
        """Give new rows' (row, class) probabilities. `prior` is for those without a label."""
        unlabelled = self.mixture.labels.unlabelled(self.terms.draws) if prior is None else prior
        return self.terms.on(rows).predictive(unlabelled)

    def classify(self, rows: Table) -> Array:
        """Give the class that the rule picks for rows, without a look at their labels."""
        return self.predict(rows.without_labels()).argmax(axis=1)

    def label_chances(self, rows: Table) -> Array:
        """Give the (row, label) probabilities of being given each label."""
        classes = self.predict(rows.without_labels())
        noise = self.means.get("label_given_true", np.eye(len(self.classes)))
        return np.where(rows.trusted[:, None], classes, classes @ noise)

    @cached_property
    def discrepancies(self) -> Discrepancies:
        """How the table differs from tables simulated from the model."""
        if self.mixture.density.conditional:
            return label_discrepancies(self.definition.fitted_table, self.label_chances)
        return feature_discrepancies(*self.definition.replicates(self.draws))

    def score(self, target: str) -> Pointwise:
        """Score each row as if it were left out."""
        if target not in self.scores:
            terms = self.definition.log_terms(self.draws, MOST_DRAWS)
            self.scores[target] = pointwise(terms, target)
        return self.scores[target]
