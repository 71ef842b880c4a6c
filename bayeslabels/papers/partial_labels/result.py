"""The results of `PartialLabels`. What they warn of, check and report is in `outline.py`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, safe_log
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
        """The same kind of result from the labelled rows alone."""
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
            Their labels. By default the model's own column if `new_rows` has it, and else none.
        weights : column name or array, optional
            Their frequencies. By default the model's own column if `new_rows` has it, and else 1.

        Returns
        -------
        PartialFit or PartialPosterior
            A new result of the same kind.
        """
        return self._repeat_with(self.model.update(new_rows, label, weights))

    @row_method
    def predict_proba(self, new: Any, label: Any = None, prior: Any = None) -> pd.DataFrame:
        """Give the class probabilities of new rows.

        Parameters
        ----------
        new : frame, array or mapping
            The rows. Their columns are matched to the features by name.
        label : column name or array, optional
            The new rows' own labels, where they are known.
        prior : sequence, mapping or float, optional
            Each class's probability before the features are seen, or for two classes the first's.
            By default, the estimated proportions.

        Returns
        -------
        DataFrame
            One row for each new row, and one column for each class.
        """
        if prior is not None and covariates.has_covariates(self):
            raise InputError("The covariates give each row its own prior. Drop prior=.")

        record = self.record
        table = record.table.encode(new, label)
        proportions = None if prior is None else prior_or_estimate(record, prior)
        return pd.DataFrame(record.predict(table, proportions), table.index, record.classes)

    @row_method
    def predict(self, new: Any, label: Any = None, prior: Any = None) -> pd.Series:
        """Give the most probable class of new rows.

        Parameters
        ----------
        new : frame, array or mapping
            The rows. Their columns are matched to the features by name.
        label : column name or array, optional
            The new rows' own labels, where they are known.
        prior : sequence, mapping or float, optional
            As for `predict_proba`. By default, the estimated proportions.

        Returns
        -------
        Series
            The class with the largest entry in each row of `predict_proba`.
        """
        return most_probable(self.predict_proba(new, label, prior))

    def rule(self, prior: Any = None) -> LinearRule:
        """Give the linear rule.

        A posterior gives the rule of its mean parameters. Its `predict` averages over the draws.

        Parameters
        ----------
        prior : sequence, mapping or float, optional
            The class probabilities that set the cut-off. By default, the estimated proportions.

        Returns
        -------
        LinearRule
            Each class's `coefficients` and `intercepts`, against the first class.
        """
        if not has_linear_rule(self):
            raise InputError(
                "The rule is linear only for numeric features with density='gaussian', "
                "covariance='shared' and no covariates. Use predict() or error_rates() instead."
            )
        return linear_rule(self.record, prior_or_estimate(self.record, prior))

    def updating_gain(self, unlabelled: Any = (50, 100, 200, 500, 1000, 10_000)) -> pd.DataFrame:
        """Say what unlabelled rows would do for this rule. See `bayeslabels.updating_gain`.

        Parameters
        ----------
        unlabelled : int or list of int
            How many unlabelled rows there would be in all.

        Returns
        -------
        DataFrame
            By number of unlabelled rows: the expected `error`, the `error_if_labelled`, and the
            `efficiency`, which is the gain as a fraction of what labelling those rows would give.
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
        efficiency : float
            The gain that is wanted, as a fraction of what labelling those rows would give.

        Returns
        -------
        int
            The fewest rows for which `updating_gain` reaches that efficiency.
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
    """A discriminant rule updated by maximum likelihood."""


class PartialPosterior(PartialMethods, Posterior):
    """A posterior of a discriminant rule. `predict` is the posterior predictive rule."""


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
