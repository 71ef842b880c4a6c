"""The results of `UncertainLabels`."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from bayeslabels.analysis.ratio_tests import RatioTest, ratio_test
from bayeslabels.arrays import Array
from bayeslabels.errors import InputError
from bayeslabels.results.discriminant import DiscriminantMethods
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior


def describe_doubt(rate: str, p_wrong: Array, weights: Array) -> list[str]:
    """Say how many labels are wrong and how many rows to check."""
    labelled = ~np.isnan(p_wrong)
    flagged = int((p_wrong > 0.5).sum())
    expected, total = p_wrong[labelled] @ weights[labelled], weights[labelled].sum()
    rows = {0: "No row is", 1: "1 row is"}.get(flagged, f"{flagged:,} rows are")
    return [
        f"Estimated error rate: {rate}.",
        f"About {expected:,.0f} of the {total:,.0f} labels are wrong. {rows} flagged as more "
        "likely wrong than right.",
    ]


class UncertainMethods(DiscriminantMethods):
    """What a fit and a posterior of uncertain labels share."""

    def _findings(self) -> list[str]:
        return describe_doubt(self._with_interval("error_rate"), self._doubt(), self._table.weights)


class UncertainFit(UncertainMethods, Fit):
    """A fit of uncertain labels, with the paper's likelihood-ratio tests.

    Each test fits both of its hypotheses afresh by maximum likelihood, with this model's density.
    """

    def test_epsilon(self, value: float = 0.0, label: Hashable | None = None) -> RatioTest:
        """Test that the common error rate equals `value`, or with `label` that class's own rate.

        The defaults give Theorem 3: are all the labels right? `label` gives Theorem 6(i).
        """
        if label is None:
            null: dict[str, Any] = {"noise": "common", "epsilon": value}
            hypothesis = f"epsilon = {value:g}"
        else:
            null = {"noise": "per_class", "epsilon": {label: value}}
            hypothesis = f"epsilon[{label}] = {value:g}"
        return self._compare(hypothesis, null, null["noise"], 1, value in (0, 1))

    def test_equal_epsilons(self) -> RatioTest:
        """Test that all classes have the same error rate: Theorem 6(ii)."""
        null = {"noise": "common", "epsilon": None}
        return self._compare("all epsilons equal", null, "per_class", len(self._classes) - 1, False)

    def _compare(
        self, hypothesis: str, null: dict[str, Any], noise: str, df: int, on_boundary: bool
    ) -> RatioTest:
        if self.regularized:
            raise InputError("The tests need maximum likelihood. Fit without regularize=True.")
        restricted = self.model._replace(**null)._fit()
        wider = self.model._replace(noise=noise, epsilon=None)
        free = wider._fit(also_from=restricted._draws)
        return ratio_test(
            hypothesis, restricted.log_likelihood, free.log_likelihood, df, on_boundary
        )


class UncertainPosterior(UncertainMethods, Posterior):
    """A posterior of uncertain labels."""
