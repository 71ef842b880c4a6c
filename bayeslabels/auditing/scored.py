"""The noise model on top of class scores, which a stacked audit's file has among its members.

No new audit fits it. It is here so that `bl.load` can rebuild those members for `stacked.py`, and
so its constants must never change.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.factors.items import Items
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.noise import LabelGivenTrue
from bayeslabels.factors.noise_by import NoiseBy
from bayeslabels.factors.noise_matrix import NoiseMatrix, read_known
from bayeslabels.factors.scores import Scores
from bayeslabels.inference.definition import Definition
from bayeslabels.papers.base import Model
from bayeslabels.papers.model_data import ModelData
from bayeslabels.papers.uncertain_labels.model import noisy_regression
from bayeslabels.priors import Priors, as_priors
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior

# Wrong labels put a floor under a tree's small probabilities. So the low tail of a source's scores
# is a source of its own, whose name has this suffix.
LOW_TAIL = ", low tail"
LOW_TAIL_START = 0.3  # as a fraction of the probability that each of equally likely classes has


def score_table(table: Table, scores: Mapping[str, Array], sources: list[str]) -> Table:
    """Replace a table's features by some sources' (row, class) scores."""
    tail_start = np.log(LOW_TAIL_START / len(table.classes))
    terms = []
    for name in sources:
        if LOW_TAIL in name:
            terms.append(np.minimum(scores[name.removesuffix(LOW_TAIL)] - tail_start, 0))
        else:
            terms.append(scores[name])

    numbers: dict[Any, Array] = dict(enumerate(np.concatenate(terms, axis=1).T))
    return replace(table, numbers=numbers, codes={}, levels={})


class ScoredLabels(Model[Fit, Posterior]):
    """Labels that may be wrong, where the true class is a softmax of the `sources`' scores."""

    def __init__(
        self,
        table: Table,
        scores: Mapping[str, Array],
        sources: list[str],
        noise: str,
        priors: Any,
        noise_by: bool = False,
    ) -> None:
        options = {"sources": sources, "noise": noise, "priors": as_priors(priors)}
        if noise_by:
            options["noise_by"] = True
        self.definition = ScoredDefinition(score_table(table, scores, sources), **options)


class ScoredDefinition(Definition):
    """A noise matrix, on pooled scores."""

    tag = "ScoredLabels"
    fit_type = Fit
    posterior_type = Posterior
    default_starts = 1

    def factors(self) -> tuple[Mixture, Priors]:
        table = self.table
        noise = self.options["noise"]
        priors = self.options["priors"]
        n_classes = len(table.classes)

        matrix = NoiseMatrix(noise, read_known(noise, None, table.classes), priors)
        typical = LabelGivenTrue(matrix, table)
        labels = NoiseBy(typical, table) if self.options.get("noise_by") else typical
        density = Scores(self.options["sources"], n_classes)
        return Mixture(labels, Items({}, n_classes, priors), density, table.classes), priors

    def plain(self) -> Definition:
        return self.replace(noise_by=False)

    def write_pymc_model(self, table: Table, mixture: Mixture) -> Any:
        return noisy_regression(ModelData(table, mixture, self.priors))
