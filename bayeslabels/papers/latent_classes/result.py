"""The results of `LatentClasses`. What they warn of, check and report is in `outline.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.errors import InputError, check_count
from bayeslabels.papers.latent_classes.bahadur import bahadur_terms
from bayeslabels.papers.latent_classes.outline import OUTLINE, is_full_model
from bayeslabels.papers.latent_classes.population import (
    count_levels,
    error_of_rule,
    item_margins,
    population_of,
)
from bayeslabels.report import plots
from bayeslabels.results import covariates
from bayeslabels.results.base import Result
from bayeslabels.results.estimate import mean_largest_probability
from bayeslabels.results.fit import Fit
from bayeslabels.results.large_tables import each_part
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LatentMethods(Result):
    """Profiles of the classes, Bahadur's correlation terms, and Kim & Jung's three errors."""

    record: Record
    _outline = OUTLINE

    odds_ratios = covariates.odds_ratios
    class_shares = covariates.class_shares
    plot_odds_ratios = covariates.plot_odds_ratios
    _inapplicable_methods = covariates.inapplicable_methods

    def profiles(self) -> pd.DataFrame:
        """Tabulate the probability of each answer in each class.

        Returns
        -------
        DataFrame
            By `item` and `level`, with a column for each class.
        """
        record = self.record
        answers = [
            (item, level) for item, levels in record.table.levels.items() for level in levels
        ]
        index = pd.MultiIndex.from_tuples(answers, names=["item", "level"])
        return pd.DataFrame(np.concatenate(item_margins(record), axis=1).T, index, record.classes)

    def correlations(self, order: int | None = None) -> pd.DataFrame:
        """Tabulate the full model's correlation terms, Kim & Jung's (2.1).

        Parameters
        ----------
        order : int, optional
            The most items in one term. By default, all of them.

        Returns
        -------
        DataFrame
            By `term`, such as `a:b`, with a column for each class.
        """
        record = self.record
        if not is_full_model(record) or (count_levels(record.table) != 2).any():
            raise InputError("Correlation terms need order='full' and items with two levels.")

        items = record.table.features
        order = len(items) if order is None else check_count("order", order, 2)
        terms = bahadur_terms(record.means["pattern_probabilities"], len(items), order)

        names = [":".join(str(items[item]) for item in term) for term in terms]
        return pd.DataFrame(list(terms.values()), pd.Index(names, name="term"), record.classes)

    def apparent_error(self) -> float:
        """Give the rule's error on the fitted rows.

        Returns
        -------
        float
            The fraction of labelled cases that the rule puts in another class. Without labels it is
            the fitted model's own error, Kim & Jung's (4.2), averaged over the rows.
        """
        table = self.record.table
        if not len(table.classes):
            return 1 - mean_largest_probability(self)
        return sum(each_part(self, count_misclassified)) / float(table.class_totals.sum())

    def optimum_error(self, item_probabilities: Any = None, proportions: Any = None) -> float:
        """Give the least error that any rule has in a population.

        Parameters
        ----------
        item_probabilities : array, optional
            The population's probabilities of the answers, as for `actual_error`. By default, the
            fitted ones.
        proportions : sequence, optional
            The population's class proportions. By default, the fitted ones.

        Returns
        -------
        float
            The error of the rule that knows the population.
        """
        joint = population_of(self, item_probabilities, proportions).joint
        return float(1 - joint.max(axis=0).sum())

    def actual_error(self, item_probabilities: Any = None, proportions: Any = None) -> float:
        """Give the fitted rule's error in a population, Kim & Jung's (4.1).

        Parameters
        ----------
        item_probabilities : array, optional
            (class, item, level) as in `params`, or for binary items (class, item) probabilities of
            the second level. By default the fitted model is the population, which gives (4.2).
        proportions : sequence, optional
            The population's class proportions. Classes fitted without labels are matched to its
            own.

        Returns
        -------
        float
            The probability that a member of the population is put in a wrong class.
        """
        return error_of_rule(self.record, population_of(self, item_probabilities, proportions))

    def plot_profiles(self, ax: Axes | None = None) -> Axes:
        """Draw each class's probabilities of the levels that tell the classes apart best.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        profiles = self.profiles()

        # The first level of a binary item only mirrors the second.
        n_levels = count_levels(self.record.table)
        first_levels = np.cumsum(n_levels) - n_levels
        shown = np.delete(np.arange(len(profiles)), first_levels[n_levels == 2])
        return plots.profiles(profiles.iloc[shown], ax)


class LatentFit(LatentMethods, Fit):
    """A fit of latent classes."""


class LatentPosterior(LatentMethods, Posterior):
    """A posterior of latent classes."""


def count_misclassified(result: Result) -> float:
    """Count the labelled cases at hand that the rule puts in another class."""
    table = result.record.table
    is_misclassified = (result.record.classify(table) != table.labels) & (table.labels >= 0)
    return float(table.weights @ is_misclassified)
