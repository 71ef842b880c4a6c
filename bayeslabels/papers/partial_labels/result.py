"""The results of `PartialLabels`."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import safe_log
from bayeslabels.dask.rowwise import row_method
from bayeslabels.errors import InputError, check_share
from bayeslabels.papers.base import redefined
from bayeslabels.papers.discriminants.result import DiscriminantMethods, space_sections
from bayeslabels.papers.partial_labels.linear_rule import LinearRule, read_prior, updating_gain
from bayeslabels.report.page import Section
from bayeslabels.results.base import most_probable
from bayeslabels.results.covariates import MembershipMethods
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import LEVEL

MOST_ROWS = 10**9


class PartialMethods(DiscriminantMethods, MembershipMethods):
    """The rule before and after updating, and what more rows would do for it."""

    @cached_property
    def before(self) -> Self:
        """The same kind of result from the labelled rows alone."""
        labelled = self._table.everywhere(lambda t: t.take(np.flatnonzero(t.labels >= 0)))
        definition = self.model.definition.replace(labelled, missing_labels="ignore")
        return self._again(redefined(self.model, definition))

    def update(self, new_rows: Any, label: Any = None, weights: Any = None) -> Self:
        """Fit or sample again with more rows. The arguments are those of the model's `update`."""
        return self._again(self.model.update(new_rows, label, weights))

    @row_method
    def predict_proba(self, new: Any, label: Any = None, prior: Any = None) -> pd.DataFrame:
        """Give new rows' class probabilities, under `prior` or else the estimated proportions."""
        if prior is not None and self._has_covariates:
            raise InputError("The covariates give each row its own prior. Drop prior=.")
        table = self._table.encode(new, label)
        chosen = (
            None
            if prior is None
            else read_prior(prior, self._classes, self.record.means["proportions"])
        )
        return pd.DataFrame(self.record.predict(table, chosen), table.index, self._classes)

    @row_method
    def predict(self, new: Any, label: Any = None, prior: Any = None) -> pd.Series:
        """Give new rows' most probable class, under `prior` or else the estimated proportions."""
        return most_probable(self.predict_proba(new, label, prior))

    def rule(self, prior: Any = None) -> LinearRule:
        """Give the linear rule, with its cut-off at `prior` or else the estimated proportions.

        A posterior gives the rule of its mean parameters. Its `predict` averages over the draws.
        """
        options = self.record.options
        shape = options["density"], options["covariance"]
        if shape != ("gaussian", "shared") or self._table.codes or self._has_covariates:
            raise InputError(
                "The rule is linear only for numeric features with density='gaussian', "
                "covariance='shared' and no covariates. Use predict() or error_rates() instead."
            )
        means, shares = (
            self.record.means["means"],
            read_prior(prior, self._classes, self.record.means["proportions"]),
        )
        slopes = np.linalg.solve(self.record.means["covariance"], (means - means[0]).T).T
        intercepts = (
            safe_log(shares) - safe_log(shares[0]) - (slopes * (means + means[0])).sum(1) / 2
        )
        return LinearRule(
            pd.DataFrame(slopes, self._classes, self._table.features),
            pd.Series(intercepts, self._classes),
            pd.Series(shares, self._classes),
        )

    def updating_gain(self, unlabelled: Any = (50, 100, 200, 500, 1000, 10_000)) -> pd.DataFrame:
        """Say what so many unlabelled rows in all would do. See `bayeslabels.updating_gain`."""
        if len(self._classes) != 2:
            raise InputError("The asymptotic theory is for two classes. Fit each pair on its own.")
        slopes, means = self.rule().coefficients.to_numpy()[1], self.record.means["means"]
        distance = float(np.sqrt(slopes @ (means[1] - means[0])))
        share = float(self.record.means["proportions"][0].clip(1e-3, 1 - 1e-3))
        labelled = self._table.class_totals.sum()
        return updating_gain(distance, share, len(slopes), labelled, unlabelled)

    def rows_needed(self, efficiency: float = 0.5) -> int:
        """Count the unlabelled rows that give this share of what labelling them would gain."""
        check_share("efficiency", efficiency)
        low, high = 0, MOST_ROWS
        while high - low > 1:
            middle = (low + high) // 2
            enough = self.updating_gain(middle)["efficiency"].item() >= efficiency
            low, high = (low, middle) if enough else (middle, high)
        return high

    def _sections(self) -> list[Section]:
        return [*space_sections(self.record, self.plot_discriminants), *self._membership_sections()]

    def _findings(self) -> list[str]:
        labelled = self._table.class_totals.sum()
        unlabelled = self._table.total - labelled
        counts = f"{labelled:,.0f} labelled and {unlabelled:,.0f} unlabelled cases."
        return [counts, *super()._findings(), *self._why_unlabelled()]

    def _why_unlabelled(self) -> list[str]:
        if "missingness" not in self.record.draws:
            return []
        slope, ends = self.record.means["missingness"][1], self._bounds("missingness", LEVEL)[:, 1]
        ratio, low, high = (f"{2 ** min(value, 100):.3g}" for value in (slope, *ends))
        return [
            f"Twice the entropy of a row's class multiplies its odds of having no label by {ratio} "
            f"(90% interval {low} to {high})."
        ]


class PartialFit(PartialMethods, Fit):
    """A discriminant rule updated by maximum likelihood."""


class PartialPosterior(PartialMethods, Posterior):
    """A posterior of a discriminant rule. `predict` is the posterior predictive rule."""
