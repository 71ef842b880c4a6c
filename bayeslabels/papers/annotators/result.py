"""The results of `Annotators`. Probabilities are of the items, and the review is of the votes."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from bayeslabels.arrays import Array, evenly_spaced, log_sum_exp, select
from bayeslabels.data.table import Table
from bayeslabels.data.votes import Votes, like_votes, long_form
from bayeslabels.errors import InputError, check_count, check_share
from bayeslabels.factors.confusions import SKILL_SD
from bayeslabels.papers.annotators.checks import agreement, identification
from bayeslabels.papers.annotators.shared_mistakes import (
    POOLED_VOTES,
    accuracy_beta,
    mistaken,
    shared_rates,
)
from bayeslabels.report import checks, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.predictive import Discrepancies
from bayeslabels.results.base import percent
from bayeslabels.results.covariates import LISTED, MembershipMethods
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OTHER_VOTES, RELABEL_DRAWS = 5, 50
FEW_PARAMETERS = 100  # for which the whole information matrix is quick to work out


class AnnotatorMethods(MembershipMethods):
    """Items, annotators and votes."""

    _misfit_advice = "Votes depend on each other. Allow for hard items, as bl.consensus() does."
    _doubts_labels = True

    @property
    def _items(self) -> Table:
        return self.record.fitted_table

    @cached_property
    def _votes(self) -> Votes:
        """The votes that were cast, without the rules' silences."""
        votes: Votes = self._items.votes
        return votes.cast(len(self._classes))

    @property
    def _item_of_vote(self) -> Array:
        return self._table.codes[self._table.features[0]]

    @cached_property
    def _responsibilities(self) -> Array:
        return self._item_classes[self._item_of_vote]

    @property
    def _possible_classes(self) -> Array:
        """Mark the labels that can be an item's class."""
        strays = self.record.options.get("strays", [])
        return ~np.isin(np.arange(len(self._classes)), strays)

    @cached_property
    def _shared_rates(self) -> tuple[Array, Array] | None:
        """Values of the rate of shared mistakes and their probabilities, if the model has any."""
        if not self.record.options.get("shared_mistakes"):
            return None
        return self._rates_given_gold()

    def _rates_given_gold(self) -> tuple[Array, Array]:
        """Give values of the rate of shared mistakes, and their posterior probabilities."""
        gold = self._items.take(np.flatnonzero(self._items.labels >= 0))
        crowd = self.record.predict(gold.without_labels()) if len(gold) else gold.is_given
        return shared_rates(crowd, gold.labels, gold.weights, self._possible_classes.sum() - 1)

    def _true_classes(self, crowd_classes: Array) -> Array:
        """Turn (item, class) probabilities of the crowd's class into those of the true one."""
        if self._shared_rates is None:
            return crowd_classes
        possible = self._possible_classes
        true = possible * mistaken(crowd_classes, np.dot(*self._shared_rates), possible.sum() - 1)
        return true / true.sum(axis=1, keepdims=True)

    @cached_property
    def _item_classes(self) -> Array:
        crowd = self.record.responsibilities
        return np.where(self._items.labels[:, None] < 0, self._true_classes(crowd), crowd)

    @property
    def probabilities(self) -> pd.DataFrame:
        """Each item's probability of each true class."""
        return pd.DataFrame(self._item_classes, self._items.index, self._classes, copy=True)

    def predict_proba(self, new: Any, label: Any = None) -> pd.DataFrame:
        """Give the class probabilities of new items, from votes that are laid out as the old were.

        `label` names their labels' column or columns, if those differ. An unknown annotator counts
        as the average one.
        """
        own, *names = self.record.options["layout"]
        votes = like_votes(self._table, *long_form(new, own if label is None else label, *names))
        items = self.model.definition.items_of(votes)
        return pd.DataFrame(
            self._true_classes(self.record.predict(items)), items.index, self._classes
        )

    def annotators(self, level: float = LEVEL) -> pd.DataFrame:
        """Tabulate each annotator's `votes` and `accuracy`, with its interval, `low` to `high`.

        Accuracy is the probability that a vote on a random item is its true class. For a consensus
        it allows for mistakes that all annotators share, and follows any gold labels. Otherwise a
        hard item's likelier class counts as right, and the interval widens to allow for shared
        mistakes only if the votes fail the predictive check of their independence.
        """
        check_share("level", level)
        votes, accuracy = self._votes, self.record.means["accuracy"]
        loads = np.bincount(votes.annotators, self._items.weights[votes.items], len(accuracy))
        bounds = self._accuracy_bounds(loads, level)
        low, high = bounds
        quantiles = [[(1 - level) / 2], [(1 + level) / 2]]
        if self._shared_rates is not None:
            right, wrong = self._accuracy_counts(bounds, level, self._shared_rates)
            accuracy = right / (right + wrong)
            low, high = betaincinv(right, wrong, quantiles)
        elif np.abs(self._discrepancies.scores).max() > self._discrepancies.limit:
            right, wrong = self._accuracy_counts(bounds, level, self._rates_given_gold())
            if_shared = betaincinv(right, wrong, quantiles)
            low = np.fmin(low, if_shared[0])
            high = np.fmax(high, if_shared[1])
        columns = {"votes": loads, "accuracy": accuracy, "low": low, "high": high}
        table = pd.DataFrame(columns, self.record.coords["annotator"].rename("annotator"))
        return table if (loads % 1).any() else table.astype({"votes": int})

    def _accuracy_counts(
        self, bounds: Array, level: float, rates: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """Give each annotator's Beta: what the crowd implies, plus their votes on gold items."""
        items, pooled = self._items, self.record.means["accuracy"]
        votes = self._votes
        on_gold = items.labels[votes.items] >= 0
        agrees = self.record.responsibilities[votes.items, votes.labels]

        def count(values: Array) -> Array:
            return np.bincount(votes.annotators, items.weights[votes.items] * values, len(pooled))

        agreeing = count(agrees * ~on_gold) + POOLED_VOTES * pooled
        agreement = agreeing / (count(~on_gold) + POOLED_VOTES)
        others = self._possible_classes.sum() - 1
        right, wrong = accuracy_beta(agreement, bounds, level, rates, others)
        # Without open items, the crowd adds nothing to what gold shows.
        fade = (count(~on_gold) + POOLED_VOTES) / (count(np.ones(len(agrees))) + POOLED_VOTES)
        return fade * right + count(agrees * on_gold), fade * wrong + count((1 - agrees) * on_gold)

    def _accuracy_bounds(self, loads: Array, level: float) -> Array:
        return self._bounds("accuracy", level)

    def to_relabel(self, n: int = 100) -> pd.Index:
        """Name the items on which one more vote is worth most, the best first.

        That is the expected fall in an item's Brier score, from the average annotator's vote. An
        item that many votes have shown to be hard is worth little, however doubtful it stays.
        """
        items, record, count = self._items, self.record, check_count("n", n)
        draws = select(record.draws, evenly_spaced(record.count, RELABEL_DRAWS))
        terms, average = record.engine.log_terms(draws), len(record.coords["annotator"])
        now = terms.by_row(lambda chunk: log_sum_exp(chunk.joint(), (1, 2)))[..., None]
        after, before = np.zeros(len(items)), np.zeros(items.is_given.shape)
        for label in range(len(self._classes)):
            more = terms.on(replace(items, votes=items.votes.plus(average, label)))
            joint = np.exp(more.by_row(lambda chunk: chunk.joint()[:, 0]) - now).mean(axis=1)
            after += (joint**2).sum(axis=1) / (joint.sum(axis=1) + 1e-300)
            before += joint
        order = np.argsort((before**2).sum(axis=1) - after, kind="stable")
        return items.index[order[items.labels[order] < 0][:count]]

    def plot_annotators(self, ax: Axes | None = None) -> Axes:
        """Draw the accuracy of the annotators with most votes, with 90% intervals."""
        table = self.annotators().nlargest(LISTED, "votes").drop(columns="votes")
        return plots.intervals(table.sort_values("accuracy", ascending=False), "accuracy", ax)

    def plot_confusion(self, annotator: Any = None, ax: Axes | None = None) -> Axes:
        """Draw one annotator's confusion matrix, or that of all votes."""
        people = self.record.coords["annotator"]
        if annotator is not None and annotator not in people:
            raise InputError(f"There is no annotator {annotator!r}. See annotators().")
        weights = self.annotators()["votes"] if annotator is None else people == annotator
        matrix = np.average(self.record.means["confusion"], axis=0, weights=weights)
        table = pd.DataFrame(matrix, self._classes, self._classes)
        return plots.noise_matrix(table, "vote", "class that was seen", ax)

    def _doubt_interval(self) -> Array | None:
        if self.record.count == 1:
            return None
        return 1 - self.record.intervals[self._item_of_vote, ::-1, self._table.labels]

    def _review(self) -> tuple[pd.DataFrame, Array]:
        review, order = super()._review()
        names = self._values(np.arange(len(review))).set_axis(["item", "annotator"], axis=1)
        return review.assign(**names.infer_objects())[[*names, *review]], order

    def _reasons(self, rows: Array) -> list[str]:
        counts, items = self._items.votes.counts(len(self._classes)), self._item_of_vote[rows]
        names, reasons = self._classes.tolist(), []
        parts = counts[items], *self._rivals(rows), self._items.labels[items]
        for own, other, given, true, (item, voter) in zip(
            *parts, self._values(rows).values, strict=True
        ):
            tally = f"{own[other]} of {own.sum()} votes are for {names[other]}"
            tally += f" and {own[given]} for {names[given]}"
            evidence = tally if true < 0 else f"the gold label is {names[true]}"
            reasons.append(
                f"No vote on item {item}."
                if pd.isna(voter)
                else f"By {voter}. On item {item}, {evidence}."
            )
        return reasons

    def _comparisons(self, rows: Array, most: int | None) -> list[pd.DataFrame]:
        """Tabulate the votes on each row's item. `weight` is the log odds against the row's."""
        votes, means, tables = self._votes, self.record.means, []
        for item, other, given in zip(self._item_of_vote[rows], *self._rivals(rows), strict=True):
            who, said = (
                x[slice(*votes.starts[item : item + 2])] for x in (votes.annotators, votes.labels)
            )
            logs = np.log(means["confusion"][who, :, said] + 1e-12)
            columns = {
                "value": self._classes[said].array,
                "accuracy": means["accuracy"][who],
                "weight": logs[:, other] - logs[:, given],
            }
            table = pd.DataFrame(columns, self.record.coords["annotator"][who].rename("annotator"))
            tables.append(table.sort_values("weight", ascending=False, kind="stable")[:most])
        return tables

    def _similar(self, rows: Array, review: pd.DataFrame, shown: list[Any]) -> list[pd.DataFrame]:
        """Give the same annotator's other votes for the same label, the most doubtful first."""
        table, doubt = self._table, review["p_wrong"].to_numpy()
        kinds = table.codes[table.features[1]] * len(self._classes) + table.labels
        order = np.lexsort((-doubt, kinds))
        firsts, columns = np.searchsorted(kinds[order], kinds[rows]), ["item", "given", "suggested"]
        near = (order[first : first + OTHER_VOTES + 1] for first in firsts)
        kept = (x[(x != k) & (kinds[x] == kinds[k])] for x, k in zip(near, rows, strict=True))
        return [review.iloc[own[:OTHER_VOTES]][columns] for own in kept]

    @cached_property
    def _discrepancies(self) -> Discrepancies:
        return agreement(self.record)

    def _cautions(self) -> list[str]:
        return [
            *identification(self.model.definition, self.record, self._has_priors),
            *super()._cautions(),
        ]

    def _heading(self) -> str:
        return "Consensus of the votes"

    def _describe_table(self) -> str:
        votes, people = self._votes, len(self.record.coords["annotator"])
        return f"{len(votes.labels):,} votes on {len(self._items):,} items by {people:,} annotators"

    def _findings(self) -> list[str]:
        items, accuracy = self._items, self.annotators()["accuracy"]
        sureness = np.average(self._item_classes.max(axis=1), weights=items.weights)
        low, high = map(percent, accuracy.quantile([0.1, 0.9]))
        return [
            f"The most probable class should be right for {percent(sureness)} of the items.",
            f"Four in five annotators have an accuracy between {low} and {high}. "
            f"{int(self._counts['flagged']):,} votes are more likely wrong than right.",
            *super()._findings(),
        ]

    def _sections(self) -> list[Section]:
        text = "The least accurate annotators, and a plot of those with most votes (90% intervals)."
        worst = self.annotators().nsmallest(10, "high").reset_index()
        wanted = self.probabilities.loc[self.to_relabel(10)].add_prefix("p_").iloc[:, :12]
        sections = [
            Section("Annotators", text, worst, [self.plot_annotators, self.plot_confusion]),
            Section("Items to relabel", "Where one more vote is worth most.", wanted.reset_index()),
        ]
        if self.selection is not None:
            text = "The settings were chosen by how well each predicts votes that it has not seen."
            sections.append(Section("Choice of model", text, self.selection))
        return sections + self._membership_sections()

    def _checks(self) -> list[Check]:
        results = [*super()._checks(), checks.assumptions(self._cautions())]
        if not self.record.options["hard"]:
            return results
        rough: Any = {"status": "warn", "advice": "The probabilities are rough. Verify some items."}
        misfits = [c for c in results if c.advice == self._misfit_advice]
        return [replace(c, **rough) if c in misfits else c for c in results]


class AnnotatorFit(AnnotatorMethods, Fit):
    """A fit of annotators' error rates."""

    def _accuracy_bounds(self, loads: Array, level: float) -> Array:
        """Treat the log odds of each accuracy as normal, with the information in its votes.

        That is less the doubt about their items' classes, and plus what pooling adds.
        """
        votes, accuracy = self._votes, self.record.means["accuracy"]
        right = self.record.responsibilities[votes.items, votes.labels]
        hidden = np.bincount(
            votes.annotators, self._items.weights[votes.items] * right * (1 - right)
        )
        accuracy = (loads * accuracy + 0.5) / (loads + 1) if not self.regularized else accuracy
        whole = loads * accuracy * (1 - accuracy)
        information = whole**2 / (whole + hidden + 1e-300) + SKILL_SD**-2
        sd = information**-0.5
        if (
            self.n_parameters <= FEW_PARAMETERS
        ):  # few annotators' errors trade off against each other
            sd = np.fmax(sd, self._spread("accuracy") / (accuracy * (1 - accuracy)))
        reach = NormalDist().inv_cdf((1 + level) / 2) * sd
        ends = 1 / (1 + (1 / accuracy - 1) * np.exp([reach, -reach]))
        return np.sort([*ends, self.record.means["accuracy"]], axis=0)[::2]

    def error_rates(
        self, bootstrap: int = 200, leave_one_out: bool = True, seed: int = 0
    ) -> pd.DataFrame:
        """Not for votes, which have no one given label. See `annotators`."""
        raise InputError("error_rates() is for one label a row. See annotators() and review().")


class AnnotatorPosterior(AnnotatorMethods, Posterior):
    """A posterior of annotators' error rates. LOO leaves out an item with all its votes."""

    _pooled = True

    @property
    def _headline(self) -> str:
        return "accuracy"
