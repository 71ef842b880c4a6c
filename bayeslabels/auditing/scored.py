"""The noise model on top of class scores, which a stacked audit's file has among its members."""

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
from bayeslabels.papers.uncertain_labels.estimator import noisy_regression
from bayeslabels.priors import Priors, as_priors
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior

LOW_TAIL = ", low tail"
LOW = 0.3
"""Wrong labels put a floor under a tree's small probabilities. So those below this share of an even
chance are a source of their own."""


def score_table(table: Table, scores: Mapping[str, Array], sources: list[str]) -> Table:
    """Put some sources' (row, class) scores in the place of a table's features."""
    low = np.log(LOW / len(table.classes))
    terms = [
        np.minimum(scores[name.removesuffix(LOW_TAIL)] - low, 0)
        if LOW_TAIL in name
        else scores[name]
        for name in sources
    ]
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
        options |= {"noise_by": True} if noise_by else {}
        self.definition = ScoredDefinition(score_table(table, scores, sources), **options)


class ScoredDefinition(Definition):
    """A noise matrix, on pooled scores."""

    tag, fit_type, posterior_type, default_starts = "ScoredLabels", Fit, Posterior, 1

    def factors(self) -> tuple[Mixture, Priors]:
        table, noise, priors = self.table, self.options["noise"], self.options["priors"]
        matrix = NoiseMatrix(noise, read_known(noise, None, table.classes), priors)
        common, count = LabelGivenTrue(matrix, table), len(table.classes)
        labels = NoiseBy(common, table) if self.options.get("noise_by") else common
        density = Scores(self.options["sources"], count)
        return Mixture(labels, Items({}, count, priors), density, table.classes), priors

    def plain(self) -> Definition:
        return self.replace(noise_by=False)

    def write(self, table: Table, mixture: Mixture) -> Any:
        return noisy_regression(ModelData(table, mixture, self.priors))
