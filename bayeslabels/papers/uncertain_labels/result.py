"""The results of `UncertainLabels`."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.engines.align import best_orders
from bayeslabels.errors import InputError, listing
from bayeslabels.papers.discriminants.result import DiscriminantMethods, space_sections
from bayeslabels.papers.uncertain_labels.ratio_tests import RatioTest, ratio_test
from bayeslabels.priors import without_distributions
from bayeslabels.report import checks, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results.fit import Fit
from bayeslabels.results.noise import NoiseMethods
from bayeslabels.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


OTHER_SHAPES = (("student", "shared"), ("gaussian", "per_class"), ("student", "per_class"))
SHAPE_ROWS = 20_000
MOSTLY_WRONG = (
    "Most labels are taken to be wrong, which also happens when the features cluster by something "
    "other than the label. Compare with bl.audit(), or verify some rows and mark them trusted."
)


def label_and_class(record: Any) -> Array:
    """Give the mean joint (label, class) table."""
    return record.mixture.labels.label_and_class(record.draws).mean(axis=0)


class UncertainMethods(NoiseMethods, DiscriminantMethods):
    """What a fit and a posterior of uncertain labels share."""

    @property
    def _estimates_noise(self) -> bool:
        return len(self.model.definition.matrix.free) > 0

    def _rate_source(self) -> str:
        return "Estimated" if self._estimates_noise else "Assumed"

    def _rate_in_words(self) -> str:
        return self._with_interval("error_rate")

    def _sections(self) -> list[Section]:
        return [*self._noise_sections(), *space_sections(self.record, self.plot_discriminants)]

    def _cautions(self) -> list[str]:
        order = best_orders(label_and_class(self.record)[None] + 1e-9 * np.eye(len(self._classes)))[
            0
        ]
        moved = self._classes[order != np.arange(len(order))]
        if not self._estimates_noise or self._table.trusted.any():
            return []
        if not len(moved):
            return [MOSTLY_WRONG] if self.record.means["error_rate"] > 0.5 else []
        return [
            f"The classes {listing(moved)} would agree with more labels under each other's names, "
            "so their names rest on the errors being spread evenly. Verify some rows and mark them "
            "trusted, or use noise='matrix'."
        ]

    def _checks(self) -> list[Check]:
        names = [checks.assumptions(cautions)] if (cautions := self._cautions()) else []
        return [*super()._checks(), *names, self._overlap, *self._shape_checks()]

    def _shape_checks(self) -> list[Check]:
        """Fit heavier tails and unequal covariances, and see whether the errors go away."""
        definition, options = self.record.definition, self.record.definition.options
        priors = without_distributions(options["priors"])
        shape = options["density"], options["covariance"]
        if "means" not in self.record.draws or shape == OTHER_SHAPES[-1] or shape[1] == "diagonal":
            return []
        table, fits = self._table, {}
        if table.partitions:  # BIC must count the rows that were seen, not those they stand for
            weights = table.weights * len(table) / table.row_count
            table = replace(table, weights=weights, partitions=None)
        if len(table) > SHAPE_ROWS:
            table = table.take(
                np.random.default_rng(0).choice(len(table), SHAPE_ROWS, replace=False)
            )
        for density, covariance in dict.fromkeys([shape, *OTHER_SHAPES]):
            with suppress(InputError):  # the alternative may be too large
                other = definition.replace(
                    table, density=density, covariance=covariance, priors=priors
                )
                fit = other.fit(regularize=True, starts=1, tolerance=1e-4)
                name = f"density={density!r} with covariance={covariance!r}"
                fits[name] = other.bic(fit.log_likelihood), fit.params["error_rate"].item()
        if len(fits) < 2:
            return []
        return [checks.density_shape(*fits.pop(next(iter(fits))), fits)]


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
        restricted = self.record.definition.replace(**null).fit()
        free = self.record.definition.replace(noise=noise, epsilon=None).fit(
            also_from=restricted.params
        )
        return ratio_test(
            hypothesis, restricted.log_likelihood, free.log_likelihood, df, on_boundary
        )


class UncertainPosterior(UncertainMethods, Posterior):
    """A posterior of uncertain labels."""

    def plot_epsilon(self, ax: Axes | None = None) -> Axes:
        """Draw the posterior of epsilon against its prior."""
        draws = self.record.draws["epsilon"]
        prior = None if self.record.definition.extension else self.record.definition.priors.epsilon
        names = self._classes if draws.ndim == 2 else ["posterior"]
        return plots.rates(pd.DataFrame(draws, columns=names), prior, ax)

    def _noise_sections(self) -> list[Section]:
        text = "What the data say about epsilon, beside what was assumed before seeing them."
        return [
            *super()._noise_sections(),
            Section("Error rate", text, drawings=[self.plot_epsilon]),
        ]
