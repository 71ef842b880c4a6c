"""The true classes of the items that annotators voted on."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayeslabels.arrays import Array, Params
from bayeslabels.data.table import Table
from bayeslabels.papers.annotators.item_arguments import item_columns
from bayeslabels.results.true_classes import UNNAMED_LABEL, TrueClasses, draw_leans


class ItemClasses(TrueClasses):
    """The true classes of items. Their naive class is the majority's vote."""

    @property
    def table(self) -> Table:
        return self.record.fitted_table

    @property
    def name(self) -> Hashable:
        _, _, annotator_column = self.record.options["layout"]
        is_wide = annotator_column is None
        return UNNAMED_LABEL if is_wide else super().name

    @property
    def probabilities(self) -> Array:
        return self.reviewer.item_probabilities

    @property
    def known(self) -> Array:
        return self.table.labels

    @property
    def naive(self) -> Array:
        tallies = self.table.votes.counts(len(self.classes))
        is_most = (tallies == tallies.max(axis=1, keepdims=True)) & (tallies > 0)
        return is_most / np.maximum(is_most.sum(axis=1, keepdims=True), 1)

    @property
    def naive_name(self) -> str:
        return "by majority"

    def has_seen(self, predicted: Array) -> bool:
        """Also tell whether they repeat the votes of an annotator who saw most of the items."""
        votes = self.reviewer.votes
        n_votes = np.bincount(votes.annotators)
        n_differing = np.bincount(votes.annotators, votes.labels != predicted[votes.items])
        is_source = (n_differing == 0) & (n_votes > len(predicted) / 2)
        return is_source.any() or super().has_seen(predicted)

    def column(self, name: Hashable) -> pd.Series | None:
        if name in self.record.table.frame.columns:
            return item_columns(self.record.table, [name], "a variable")[name]
        return super().column(name)

    @property
    def modelled_columns(self) -> list[Hashable]:
        covariates = self.table.covariates
        return [] if covariates is None else covariates.features

    def before_evidence(self) -> Array:
        prior = self.before_features()
        if not self.table.numbers:
            return prior
        offsets = self.table.values().T  # the log odds that the items' features add
        return softmax(np.log(prior + 1e-300) + offsets, axis=1)

    def under(self, draws: Params, rng: np.random.Generator) -> Array:
        crowd_classes = super().under(draws, rng)
        reviewer = self.reviewer
        if not reviewer.has_shared_mistakes:
            return crowd_classes

        # Each draw has its own rate of shared mistakes, and its own classes that they lean to.
        n_draws, _, n_classes = crowd_classes.shape
        rates, probabilities = reviewer.shared_mistake_rates
        rate = rng.choice(rates, (n_draws, 1, 1), p=probabilities)
        identity = np.eye(n_classes)
        even_mistakes = (1 - identity) * reviewer.is_possible_class / reviewer.n_other_classes
        mistakes = np.minimum(rate, 0.5) * draw_leans(n_draws, n_classes, rng) + rate
        mistakes = mistakes * even_mistakes
        true_given_crowd = mistakes + identity * (1 - mistakes.sum(axis=2, keepdims=True))

        lacks_gold = self.known[:, None] < 0
        return np.where(lacks_gold, crowd_classes @ true_given_crowd.clip(0), crowd_classes)
