"""The results of `Annotators`. Probabilities are of the items, and the review is of the votes.

The review is in `reviewing.py`, the annotators' intervals in `accuracy.py`, and what the results
warn of, check and report in `outline.py`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, evenly_spaced, log_sum_exp, select
from bayeslabels.data.votes import like_votes, long_form
from bayeslabels.errors import InputError, check_count, check_fraction
from bayeslabels.papers.annotators.accuracy import accuracy_table, vote_discrepancies
from bayeslabels.papers.annotators.outline import OUTLINE
from bayeslabels.papers.annotators.reviewing import VoteReviewer
from bayeslabels.papers.annotators.true_classes import ItemClasses
from bayeslabels.report import check_plots, plots
from bayeslabels.results import covariates
from bayeslabels.results.base import Result
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import LEVEL, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PLOTTED_ANNOTATORS = 30  # so that their names can be read
MAX_RELABEL_DRAWS = 50  # each costs a pass over the votes for every class


class AnnotatorMethods(Result):
    """What a fit and a posterior say of items, annotators and votes."""

    # `Fit` or `Posterior` supplies these.
    record: Record
    model: Any

    _outline = OUTLINE
    _reviewer_type = VoteReviewer
    _true_classes_type = ItemClasses

    odds_ratios = covariates.odds_ratios
    class_shares = covariates.class_shares
    plot_odds_ratios = covariates.plot_odds_ratios
    _inapplicable_methods = covariates.inapplicable_methods

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability of each true class for each item, given its votes.

        It is a DataFrame with a row for each item and a column for each class.
        """
        index = self.record.fitted_table.index
        probabilities = self._reviewer.item_probabilities
        return pd.DataFrame(probabilities, index, self.record.classes, copy=True)

    def predict_proba(self, new: Any, label: Any = None) -> pd.DataFrame:
        """Give the probability of each true class for new items, from their votes.

        Parameters
        ----------
        new : frame, array or mapping
            The votes on the new items, in the layout of the fitted table. An unknown annotator
            counts as an average one.
        label : column name or list of names, optional
            The column or columns of the votes, if they differ from the fitted table's.

        Returns
        -------
        DataFrame
            One row for each new item, and one column for each class.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> votes, truth = bl.datasets.simulate_annotators(300, accuracy=[0.9, 0.8, 0.7, 0.5])
        >>> fit = bl.Annotators(votes, "label", item="item", annotator="annotator").fit()
        >>> new = {"item": [0, 0], "annotator": ["annotator 1", "annotator 4"], "label": ["a", "b"]}
        >>> fit.predict_proba(new).idxmax(axis=1).item()  # the better annotator prevails
        'a'
        """
        record = self.record
        fitted_label, *other_columns = record.options["layout"]
        if label is None:
            label = fitted_label

        votes = like_votes(record.table, *long_form(new, label, *other_columns))
        items = self.model.definition.items_of(votes)
        probabilities = self._reviewer.true_classes(record.predict(items))
        return pd.DataFrame(probabilities, items.index, record.classes)

    def annotators(self, level: float = LEVEL) -> pd.DataFrame:
        """Tabulate each annotator's accuracy.

        Accuracy is the probability that a vote on a random item names its true class.

        Parameters
        ----------
        level : float, default 0.9
            The probability that an interval holds the true accuracy.

        Returns
        -------
        DataFrame
            A row for each `annotator`, with the number of `votes`, the `accuracy`, and its interval
            from `low` to `high`.

        Notes
        -----
        Annotators may share mistakes, which their votes cannot show. The result of
        `bayeslabels.consensus` always allows for those, and learns from any gold labels.

        For a result of `Annotators`, the interval widens to allow for shared mistakes only if the
        votes fail the predictive check of their independence. With priors of sensitivity and
        specificity it never widens. On a hard item, the more probable of its two classes counts as
        right.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> votes, truth = bl.datasets.simulate_annotators(300, accuracy=[0.9, 0.8, 0.7, 0.5])
        >>> fit = bl.Annotators(votes, "label", item="item", annotator="annotator").fit()
        >>> fit.annotators()[["votes", "accuracy"]].round(1)
                     votes  accuracy
        annotator
        annotator 1    300       0.9
        annotator 2    300       0.8
        annotator 3    300       0.7
        annotator 4    300       0.5
        """
        check_fraction("level", level)
        return accuracy_table(cast(Estimate, self), level)

    def to_relabel(self, n: int = 100) -> pd.Index:
        """Name the items on which one more vote would help most.

        Items are ranked by how much a vote from an average annotator is expected to lower their
        Brier score. An item that many votes have shown to be hard ranks low, however doubtful it
        remains.

        Parameters
        ----------
        n : int, default 100
            How many items to name.

        Returns
        -------
        Index
            The items, starting with the one that would gain most. None of them has a gold label.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> votes, truth = bl.datasets.simulate_annotators(300, accuracy=[0.9, 0.8, 0.7, 0.5])
        >>> fit = bl.Annotators(votes, "label", item="item", annotator="annotator").fit()
        >>> items = fit.to_relabel(10)
        >>> labels_per_item = votes.groupby("item")["label"].nunique()
        >>> bool((labels_per_item[items] > 1).all())  # the annotators disagree on each of them
        True
        """
        n = check_count("n", n)
        items = self.record.fitted_table
        order = np.argsort(-value_of_another_vote(self.record), kind="stable")
        without_gold = order[items.labels[order] < 0]
        return items.index[without_gold[:n]]

    def plot_annotators(self, ax: Axes | None = None) -> Axes:
        """Draw the accuracy of the 30 annotators with the most votes, with 90% intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> votes, truth = bl.datasets.simulate_annotators(300, accuracy=[0.9, 0.8, 0.7, 0.5])
        >>> fit = bl.Annotators(votes, "label", item="item", annotator="annotator").fit()
        >>> ax = fit.plot_annotators()
        >>> [tick.get_text() for tick in ax.get_yticklabels()]
        ['annotator 1', 'annotator 2', 'annotator 3', 'annotator 4']
        """
        busiest = self.annotators().nlargest(MAX_PLOTTED_ANNOTATORS, "votes")
        table = busiest.drop(columns="votes").sort_values("accuracy", ascending=False)
        return plots.intervals(table, "accuracy", ax)

    def plot_confusion(self, annotator: Any = None, ax: Axes | None = None) -> Axes:
        """Draw a confusion matrix, which has the probability of each vote for each class.

        Parameters
        ----------
        annotator : hashable, optional
            The annotator whose matrix to draw. By default, the average over all votes.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> votes, truth = bl.datasets.simulate_annotators(300, accuracy=[0.9, 0.8, 0.7, 0.5])
        >>> fit = bl.Annotators(votes, "label", item="item", annotator="annotator").fit()
        >>> ax = fit.plot_confusion("annotator 4")
        >>> ax.get_ylabel(), ax.get_xlabel()
        ('class that was seen', 'vote')
        """
        record = self.record
        names = record.coords["annotator"]
        if annotator is not None and annotator not in names:
            raise InputError(f"There is no annotator {annotator!r}. See annotators().")

        weights = self.annotators()["votes"] if annotator is None else names == annotator
        matrix = np.average(record.means["confusion"], axis=0, weights=weights)
        table = pd.DataFrame(matrix, record.classes, record.classes)
        return plots.noise_matrix(table, "vote", "class that was seen", ax)

    def plot_predictive(self, ax: Axes | None = None) -> Axes:
        """Draw the statistics in which the votes differ most from simulations of the model.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> votes, truth = bl.datasets.simulate_annotators(300, accuracy=[0.9, 0.8, 0.7, 0.5])
        >>> fit = bl.Annotators(votes, "label", item="item", annotator="annotator").fit()
        >>> ax = fit.plot_predictive()
        >>> ax.get_xlabel()
        'standard deviations from simulated'
        """
        return check_plots.predictive(vote_discrepancies(self), ax)


class AnnotatorFit(AnnotatorMethods, Fit):
    """The result of `Annotators.fit` and of `bayeslabels.consensus`.

    Its `probabilities` have a row for each item, and its `review()` has a row for each vote.
    """

    def error_rates(
        self, bootstrap: int = 200, leave_one_out: bool = True, seed: int = 0
    ) -> pd.DataFrame:
        """Raise an error, because this method needs one given label for each item.

        For the errors of each annotator, use `annotators`.

        Parameters
        ----------
        bootstrap, leave_one_out, seed
            The arguments of `Fit.error_rates`. They are not used.

        Raises
        ------
        InputError
            Always.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> votes, truth = bl.datasets.simulate_annotators(300, accuracy=[0.9, 0.8, 0.7, 0.5])
        >>> fit = bl.Annotators(votes, "label", item="item", annotator="annotator").fit()
        >>> try:
        ...     fit.error_rates()
        ... except bl.InputError as error:
        ...     print(error)
        error_rates() needs one given label for each item. See annotators() and review().
        """
        raise InputError(
            "error_rates() needs one given label for each item. See annotators() and review()."
        )


class AnnotatorPosterior(AnnotatorMethods, Posterior):
    """The result of `Annotators.sample`.

    Its `probabilities` have a row for each item, and its `review()` has a row for each vote. Its
    `loo()` leaves out an item with all its votes.
    """

    def _main_parameter(self) -> str:
        return "accuracy"


def value_of_another_vote(record: Record) -> Array:
    """Return the expected fall in each item's Brier score if the average annotator votes on it.

    The expected Brier score is 1 - sum(p^2) over the item's class probabilities p.
    """
    items = record.fitted_table
    draws = select(record.draws, evenly_spaced(record.count, MAX_RELABEL_DRAWS))
    terms = record.engine.log_terms(draws)
    log_evidence = terms.by_row(lambda chunk: log_sum_exp(chunk.joint(), (1, 2)))[..., None]
    average_annotator = len(record.coords["annotator"])  # the index after the last real one

    p_class = np.zeros(items.is_given.shape)
    squares_after = np.zeros(len(items))
    for label in range(len(record.classes)):
        with_vote = replace(items, votes=items.votes.plus(average_annotator, label))
        log_joint = terms.on(with_vote).by_row(lambda chunk: chunk.joint()[:, 0])

        p_class_and_vote = np.exp(log_joint - log_evidence).mean(axis=1)
        p_vote = p_class_and_vote.sum(axis=1)
        squares_after += (p_class_and_vote**2).sum(axis=1) / (p_vote + 1e-300)
        p_class += p_class_and_vote

    return squares_after - (p_class**2).sum(axis=1)
