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
            A row for each `item` and `level`, and a column for each class.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> p_yes = [[0.1, 0.2, 0.1, 0.2], [0.9, 0.8, 0.9, 0.8]]  # by class and item
        >>> answers, truth = bl.datasets.simulate_latent_classes([700, 300], p_yes)
        >>> fit = bl.LatentClasses(answers, classes=2).fit()
        >>> fit.profiles().loc["x1"].round(1)
                 1    2
        level
        0      0.9  0.1
        1      0.1  0.9
        """
        record = self.record
        answers = [
            (item, level) for item, levels in record.table.levels.items() for level in levels
        ]
        index = pd.MultiIndex.from_tuples(answers, names=["item", "level"])
        return pd.DataFrame(np.concatenate(item_margins(record), axis=1).T, index, record.classes)

    def correlations(self, order: int | None = None) -> pd.DataFrame:
        """Tabulate the correlations between the items within each class.

        These are the terms of Bahadur's expansion, which is Kim & Jung's equation (2.1). The model
        needs `order="full"`, and items with two levels.

        Parameters
        ----------
        order : int, optional
            The largest number of items in one term. By default, all of them.

        Returns
        -------
        DataFrame
            A row for each `term`, such as `x1:x2`, and a column for each class.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> answers = bl.datasets.solomon()
        >>> fit = bl.LatentClasses(answers, "iq", weights="count", order="full").fit()
        >>> fit.correlations(order=2).head(2).round(2)
                low  high
        term
        x1:x2 -0.04  0.02
        x1:x3  0.09  0.10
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
        """Give the error of the fitted classification rule on the rows that it was fitted to.

        Returns
        -------
        float
            The fraction of the labelled individuals that the rule puts in another class. Without
            labels, it is the error that the model expects, averaged over the rows: Kim & Jung's
            equation (4.2).

        Examples
        --------
        >>> import bayeslabels as bl
        >>> answers = bl.datasets.solomon()
        >>> fit = bl.LatentClasses(answers, "iq", weights="count", order="full").fit()
        >>> round(fit.apparent_error(), 4)
        0.4413
        """
        table = self.record.table
        if not len(table.classes):
            return 1 - mean_largest_probability(self)
        return sum(each_part(self, count_misclassified)) / float(table.class_totals.sum())

    def optimum_error(self, item_probabilities: Any = None, proportions: Any = None) -> float:
        """Give the lowest error that any classification rule can have in a population.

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
            The error of the rule that knows the population's parameters.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> p_yes = [[0.1, 0.2, 0.1, 0.2], [0.9, 0.8, 0.9, 0.8]]  # by class and item
        >>> answers, truth = bl.datasets.simulate_latent_classes([700, 300], p_yes)
        >>> fit = bl.LatentClasses(answers, classes=2).fit()
        >>> round(fit.optimum_error(p_yes, proportions=[0.7, 0.3]), 3)
        0.034
        """
        joint = population_of(self, item_probabilities, proportions).joint
        return float(1 - joint.max(axis=0).sum())

    def actual_error(self, item_probabilities: Any = None, proportions: Any = None) -> float:
        """Give the error of the fitted classification rule in a population.

        This is Kim & Jung's equation (4.1). By default the fitted model is taken as the population,
        which gives their equation (4.2).

        Parameters
        ----------
        item_probabilities : array, optional
            The population's probabilities of the answers, in the shape (class, item, level) as in
            `params`. For items with two levels, the (class, item) probabilities of the second level
            will do.
        proportions : sequence, optional
            The population's class proportions. Classes that were fitted without labels are first
            matched to the population's classes.

        Returns
        -------
        float
            The probability that a member of the population is put in a wrong class.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> p_yes = [[0.1, 0.2, 0.1, 0.2], [0.9, 0.8, 0.9, 0.8]]  # by class and item
        >>> answers, truth = bl.datasets.simulate_latent_classes([700, 300], p_yes)
        >>> fit = bl.LatentClasses(answers, classes=2).fit()
        >>> round(fit.actual_error(p_yes, proportions=[0.7, 0.3]), 2)
        0.03
        """
        return error_of_rule(self.record, population_of(self, item_probabilities, proportions))

    def plot_profiles(self, ax: Axes | None = None) -> Axes:
        """Draw each class's probabilities of the answers that best tell the classes apart.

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
        >>> p_yes = [[0.1, 0.2, 0.1, 0.2], [0.9, 0.8, 0.9, 0.8]]  # by class and item
        >>> answers, truth = bl.datasets.simulate_latent_classes([700, 300], p_yes)
        >>> fit = bl.LatentClasses(answers, classes=2).fit()
        >>> ax = fit.plot_profiles()
        >>> ax.get_xlabel()
        'probability'
        """
        profiles = self.profiles()

        # The first level of a binary item only mirrors the second.
        n_levels = count_levels(self.record.table)
        first_levels = np.cumsum(n_levels) - n_levels
        shown = np.delete(np.arange(len(profiles)), first_levels[n_levels == 2])
        return plots.profiles(profiles.iloc[shown], ax)


class LatentFit(LatentMethods, Fit):
    """The result of `LatentClasses.fit`: a `Fit` with the profiles of the classes."""


class LatentPosterior(LatentMethods, Posterior):
    """The result of `LatentClasses.sample`: a `Posterior` with the profiles of the classes."""


def count_misclassified(result: Result) -> float:
    """Count the labelled cases at hand that the rule puts in another class."""
    table = result.record.table
    is_misclassified = (result.record.classify(table) != table.labels) & (table.labels >= 0)
    return float(table.weights @ is_misclassified)
