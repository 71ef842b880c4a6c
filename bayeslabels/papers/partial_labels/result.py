"""The results of `PartialLabels`. What they warn of, check and report is in `outline.py`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, safe_log
from bayeslabels.data.new_rows import encode
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_fraction
from bayeslabels.papers.base import redefined
from bayeslabels.papers.discriminants import result as discriminant
from bayeslabels.papers.partial_labels.linear_rule import LinearRule, read_prior, updating_gain
from bayeslabels.papers.partial_labels.outline import OUTLINE
from bayeslabels.results import covariates
from bayeslabels.results.base import Result, most_probable
from bayeslabels.results.fit import Fit
from bayeslabels.results.large_tables import row_method
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import Record

MAX_ROWS_NEEDED = 10**9  # where `rows_needed` gives up: more than anyone could collect
MIN_PROPORTION = 1e-3  # of either class, since the asymptotic theory divides by both


class PartialMethods(Result):
    """The rule before and after updating, and what more rows would do for it."""

    # `Fit` or `Posterior` supplies these.
    record: Record
    model: Any
    _repeat_with: Callable[..., Any]

    _outline = OUTLINE

    discriminants = discriminant.discriminants
    project = discriminant.project
    classification_error = discriminant.classification_error
    plot_discriminants = discriminant.plot_discriminants

    odds_ratios = covariates.odds_ratios
    class_shares = covariates.class_shares
    plot_odds_ratios = covariates.plot_odds_ratios
    _inapplicable_methods = covariates.inapplicable_methods

    @cached_property
    def before(self) -> Self:
        """The result from the labelled rows alone, to show what the unlabelled rows added.

        It is fitted or sampled in the same way as this result, when it is first asked for.
        """
        labelled = self.record.table.everywhere(labelled_rows)
        definition = self.model.definition.replace(labelled, missing_labels="ignore")
        return self._repeat_with(redefined(self.model, definition))

    def update(self, new_rows: Any, label: Any = None, weights: Any = None) -> Self:
        """Fit or sample again, with more rows after the old ones.

        Parameters
        ----------
        new_rows : frame, array or mapping
            The rows to add.
        label : column name or array, optional
            Their labels. By default the model's own label column, if `new_rows` has it. Otherwise
            the rows are unlabelled.
        weights : column name or array, optional
            How many individuals each stands for. By default the model's own column of weights, if
            `new_rows` has it. Otherwise each row counts once.

        Returns
        -------
        PartialFit or PartialPosterior
            A new result of the same kind.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=20, unlabelled=200)
        >>> fit = bl.PartialLabels(rows[:120], "label").fit()
        >>> updated = fit.update(rows[120:])
        >>> len(fit.probabilities), len(updated.probabilities)
        (120, 220)
        """
        return self._repeat_with(self.model.update(new_rows, label, weights))

    @row_method
    def predict_proba(self, new: Any, label: Any = None, prior: Any = None) -> pd.DataFrame:
        """Give the probability of each true class for new rows.

        Parameters
        ----------
        new : frame, array or mapping
            The rows. Their columns are matched to the features by name.
        label : column name or array, optional
            The labels of the new rows, where they are known.
        prior : sequence, mapping or float, optional
            The probability of each class before the features are seen. With two classes, one number
            gives that of the first. By default, the estimated proportions.

        Returns
        -------
        DataFrame
            One row for each new row, and one column for each class.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=20, unlabelled=200)
        >>> fit = bl.PartialLabels(rows, "label").fit()
        >>> new = {"x1": [3, -3], "x2": [0, 0], "x3": [0, 0], "x4": [0, 0]}
        >>> fit.predict_proba(new).round(2)
             a    b
        0  1.0  0.0
        1  0.0  1.0
        """
        if prior is not None and covariates.has_covariates(self):
            raise InputError("The covariates give each row its own prior. Drop prior=.")

        record = self.record
        table = encode(record.table, new, label)
        proportions = None if prior is None else prior_or_estimate(record, prior)
        return pd.DataFrame(record.predict(table, proportions), table.index, record.classes)

    @row_method
    def predict(self, new: Any, label: Any = None, prior: Any = None) -> pd.Series:
        """Give the most probable true class of new rows.

        Parameters
        ----------
        new : frame, array or mapping
            The rows. Their columns are matched to the features by name.
        label : column name or array, optional
            The labels of the new rows, where they are known.
        prior : sequence, mapping or float, optional
            The probability of each class before the features are seen. With two classes, one number
            gives that of the first. By default, the estimated proportions.

        Returns
        -------
        Series
            The class with the largest entry in each row of `predict_proba`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=20, unlabelled=200)
        >>> fit = bl.PartialLabels(rows, "label").fit()
        >>> midway = {"x1": [0], "x2": [0], "x3": [0], "x4": [0]}
        >>> fit.predict(midway, prior=0.95).item(), fit.predict(midway, prior=0.05).item()
        ('a', 'b')
        """
        return most_probable(self.predict_proba(new, label, prior))

    def rule(self, prior: Any = None) -> LinearRule:
        """Give the coefficients of the linear rule that classifies a row.

        The rule is linear only for numeric features with `density="gaussian"`,
        `covariance="shared"` and no covariates. A posterior gives the rule at its mean parameters,
        whereas its `predict` averages over the draws.

        Parameters
        ----------
        prior : sequence, mapping or float, optional
            The class probabilities that set the cut-off. By default, the estimated proportions.

        Returns
        -------
        LinearRule
            The `coefficients` and `intercepts` of each class's log odds against the first class.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_partial_labels(200, 2000, features=1, distance=3)
        >>> bl.PartialLabels(rows, "label").fit().rule().coefficients.round()
            x1
        a  0.0
        b -3.0
        """
        if not has_linear_rule(self):
            raise InputError(
                "The rule is linear only for numeric features with density='gaussian', "
                "covariance='shared' and no covariates. Use predict() or error_rates() instead."
            )
        return linear_rule(self.record, prior_or_estimate(self.record, prior))

    def updating_gain(self, unlabelled: Any = (50, 100, 200, 500, 1000, 10_000)) -> pd.DataFrame:
        """Estimate how much unlabelled rows would improve this classification rule.

        It calls `bayeslabels.updating_gain` with this result's estimates, and needs two classes.

        Parameters
        ----------
        unlabelled : int or list of int, default (50, 100, 200, 500, 1000, 10000)
            How many unlabelled rows there would be in all.

        Returns
        -------
        DataFrame
            A row for each number of unlabelled rows. `error` is the rule's expected error, and
            `error_if_labelled` is what that would be if the rows had labels. `efficiency` is the
            gain from the rows, as a fraction of the gain if they had labels.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=20, unlabelled=200)
        >>> fit = bl.PartialLabels(rows, "label").fit()
        >>> fit.updating_gain([50, 500]).round(2)
                    error  error_if_labelled  efficiency
        unlabelled
        50           0.08               0.07        0.67
        500          0.07               0.07        0.94
        """
        record = self.record
        if len(record.classes) != 2:
            raise InputError("The asymptotic theory is for two classes. Fit each pair on its own.")

        slopes = self.rule().coefficients.to_numpy()[1]
        first_mean, second_mean = record.means["means"]
        distance = float(np.sqrt(slopes @ (second_mean - first_mean)))
        proportion = float(record.means["proportions"][0].clip(MIN_PROPORTION, 1 - MIN_PROPORTION))
        n_labelled = record.table.class_totals.sum()
        return updating_gain(distance, proportion, len(slopes), n_labelled, unlabelled)

    def rows_needed(self, efficiency: float = 0.5) -> int:
        """Count the unlabelled rows that are needed for a given efficiency.

        Parameters
        ----------
        efficiency : float, default 0.5
            The gain that you want from the rows, as a fraction of the gain if they had labels.

        Returns
        -------
        int
            The fewest rows for which `updating_gain` reaches that efficiency.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=20, unlabelled=200)
        >>> fit = bl.PartialLabels(rows, "label").fit()
        >>> n_rows = fit.rows_needed(0.9)
        >>> round(fit.updating_gain(n_rows)["efficiency"].item(), 2)
        0.9
        """
        check_fraction("efficiency", efficiency)

        too_few = 0
        enough = MAX_ROWS_NEEDED
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if self.updating_gain(middle)["efficiency"].item() >= efficiency:
                enough = middle
            else:
                too_few = middle
        return enough


class PartialFit(PartialMethods, Fit):
    """The result of `PartialLabels.fit`: a `Fit` with the classification rule."""


class PartialPosterior(PartialMethods, Posterior):
    """The result of `PartialLabels.sample`: a `Posterior` with the classification rule.

    Its `predict` averages the class probabilities over the draws.
    """


def labelled_rows(table: Table) -> Table:
    """Keep the rows that have a label."""
    return table.take(np.flatnonzero(table.labels >= 0))


def prior_or_estimate(record: Record, prior: Any) -> Array:
    """Read the user's class probabilities, or without any return the estimated proportions."""
    return read_prior(prior, record.classes, record.means["proportions"])


def has_linear_rule(result: PartialMethods) -> bool:
    """Tell whether the log odds of the classes are linear in the features."""
    record = result.record
    return (
        record.mixture.density.is_normal
        and record.options["density"] == "gaussian"
        and record.options["covariance"] == "shared"
        and not record.table.codes
        and not covariates.has_covariates(result)
    )


def linear_rule(record: Record, prior: Array) -> LinearRule:
    """Work out each class's log odds against the first, for normals with one covariance."""
    means = record.means["means"]
    slopes = np.linalg.solve(record.means["covariance"], (means - means[0]).T).T

    log_prior_odds = safe_log(prior) - safe_log(prior[0])
    score_at_midpoint = (slopes * (means + means[0])).sum(axis=1) / 2
    return LinearRule(
        coefficients=pd.DataFrame(slopes, record.classes, record.table.features),
        intercepts=pd.Series(log_prior_odds - score_at_midpoint, record.classes),
        prior=pd.Series(prior, record.classes),
    )
