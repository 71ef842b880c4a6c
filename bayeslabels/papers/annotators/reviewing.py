"""The review of annotators' votes.

The model is fitted to items, but the user's table has a row for each vote. `VoteReviewer` gives
each vote the class probabilities of its item, and explains a vote by the others on that item.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.data.votes import Votes
from bayeslabels.papers.annotators.shared_mistakes import mistaken, shared_rates
from bayeslabels.results.reviewing import ModelReviewer, Ranking

MAX_OTHER_VOTES = 5  # of the same annotator, in an explanation: enough to show a habit


class VoteReviewer(ModelReviewer):
    """Judges votes. `table` has a row for each vote, and `items` one for each item.

    An item's "crowd class" is the one that the votes point to. It is the true class, unless the
    model allows for mistakes that all annotators share.
    """

    @property
    def doubts_labels(self) -> bool:
        return True

    @property
    def items(self) -> Table:
        """The items. Their labels are the gold ones."""
        return self.record.fitted_table

    @cached_property
    def votes(self) -> Votes:
        """The votes that were cast, without the rules' silences."""
        votes: Votes = self.items.votes
        return votes.cast(len(self.classes))

    @property
    def item_of_vote(self) -> Array:
        """For each row of the table, its position among the items."""
        return self.table.codes[self.table.features[0]]

    @property
    def is_possible_class(self) -> Array:
        """Marks the labels that can be an item's class, as a stray one cannot."""
        strays = self.record.options.get("strays", [])
        return ~np.isin(np.arange(len(self.classes)), strays)

    @property
    def n_other_classes(self) -> int:
        """The number of classes that a shared mistake can lead to."""
        return self.is_possible_class.sum() - 1

    @property
    def has_shared_mistakes(self) -> bool:
        """Whether the model allows that all annotators are wrong together."""
        return bool(self.record.options.get("shared_mistakes"))

    @cached_property
    def shared_mistake_rates(self) -> tuple[Array, Array]:
        """Values of the rate of shared mistakes, and their probabilities given any gold labels."""
        gold = self.items.take(np.flatnonzero(self.items.labels >= 0))
        crowd = self.record.predict(gold.without_labels()) if len(gold) else gold.is_given
        return shared_rates(crowd, gold.labels, gold.weights, self.n_other_classes)

    def true_classes(self, crowd_classes: Array) -> Array:
        """Turn (item, class) probabilities of the crowd's class into those of the true one."""
        if not self.has_shared_mistakes:
            return crowd_classes

        rates, probabilities = self.shared_mistake_rates
        mean_rate = np.dot(rates, probabilities)
        weights = self.is_possible_class * mistaken(crowd_classes, mean_rate, self.n_other_classes)
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def item_probabilities(self) -> Array:
        """The (item, class) probabilities of each item's true class."""
        crowd_classes = self.record.responsibilities
        lacks_gold = self.items.labels[:, None] < 0
        return np.where(lacks_gold, self.true_classes(crowd_classes), crowd_classes)

    @cached_property
    def responsibilities(self) -> Array:
        return self.item_probabilities[self.item_of_vote]

    def p_wrong_interval(self) -> Array | None:
        if self.record.count == 1:
            return None
        return 1 - self.record.intervals[self.item_of_vote, ::-1, self.table.labels]

    def rank(self) -> Ranking:
        """Judge every vote, after two columns that name its `item` and its `annotator`."""
        review, order = super().rank()
        names = self.values(np.arange(len(review))).set_axis(["item", "annotator"], axis=1)
        columns = [*names, *review]
        return Ranking(review.assign(**names.infer_objects())[columns], order)

    def reasons(self, rows: Array) -> list[str]:
        """Quote for each vote its item's gold label, or else the tally of the item's votes."""
        class_names = self.classes.tolist()
        items = self.item_of_vote[rows]
        tallies = self.items.votes.counts(len(self.classes))[items]
        gold_labels = self.items.labels[items]
        rivals, labels = self.rivals(rows)
        names = self.values(rows).values

        reasons = []
        for (item, annotator), tally, gold, rival, label in zip(
            names, tallies, gold_labels, rivals, labels, strict=True
        ):
            if pd.isna(annotator):
                reasons.append(f"No vote on item {item}.")
                continue

            if gold >= 0:
                evidence = f"the gold label is {class_names[gold]}"
            else:
                evidence = (
                    f"{tally[rival]} of {tally.sum()} votes are for {class_names[rival]} "
                    f"and {tally[label]} for {class_names[label]}"
                )
            reasons.append(f"By {annotator}. On item {item}, {evidence}.")
        return reasons

    def feature_tables(self, rows: Array, max_features: int | None) -> list[pd.DataFrame]:
        """Tabulate the votes on each row's item. `weight` is the log odds against the row's."""
        votes = self.votes
        means = self.record.means
        rivals, labels = self.rivals(rows)

        tables = []
        for item, rival, label in zip(self.item_of_vote[rows], rivals, labels, strict=True):
            on_item = slice(votes.starts[item], votes.starts[item + 1])
            annotators = votes.annotators[on_item]
            voted = votes.labels[on_item]
            log_likelihoods = np.log(means["confusion"][annotators, :, voted] + 1e-12)

            columns = {
                "value": self.classes[voted].array,
                "accuracy": means["accuracy"][annotators],
                "weight": log_likelihoods[:, rival] - log_likelihoods[:, label],
            }
            index = self.record.coords["annotator"][annotators].rename("annotator")
            table = pd.DataFrame(columns, index)
            table = table.sort_values("weight", ascending=False, kind="stable")
            tables.append(table[:max_features])
        return tables

    def similar_rows(
        self, rows: Array, review: pd.DataFrame, shown_features: list[Any]
    ) -> list[pd.DataFrame]:
        """Tabulate the same annotator's other votes for the same label, the most doubtful first."""
        annotators = self.table.codes[self.table.features[1]]
        keys = annotators * len(self.classes) + self.table.labels  # one for each such pair
        order = np.lexsort((-review["p_wrong"].to_numpy(), keys))
        starts = np.searchsorted(keys[order], keys[rows])

        tables = []
        for row, start in zip(rows, starts, strict=True):
            candidates = order[start : start + MAX_OTHER_VOTES + 1]
            others = candidates[(candidates != row) & (keys[candidates] == keys[row])]
            tables.append(review.iloc[others[:MAX_OTHER_VOTES]][["item", "given", "suggested"]])
        return tables
