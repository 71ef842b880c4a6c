"""The results of `UncertainLabels`."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError, listing
from bayeslabels.inference import run
from bayeslabels.inference.align import best_orders
from bayeslabels.papers.discriminants.result import DiscriminantMethods, space_sections
from bayeslabels.papers.discriminants.space import pooled_covariance
from bayeslabels.papers.uncertain_labels.ratio_tests import Hypothesis, RatioTest
from bayeslabels.report import checks, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results.fit import Fit
from bayeslabels.results.maxima import TOLERANCE, in_hand, on_fewer_rows, other_maxima
from bayeslabels.results.noise import NoiseMethods
from bayeslabels.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


OTHER_SHAPES = (("student", "shared"), ("gaussian", "per_class"), ("student", "per_class"))
STEEPEST = 20.0
"""A regression whose log odds change by more in one standard deviation has become a step."""
SEPARATED = (
    "The regression separates the classes, and calls the labels on the wrong side errors. Its "
    "coefficients may have no finite maximum. Use regularize=True or sample()."
)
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

    @property
    def _by_group(self) -> Any:
        return self if self.record.mixture.labels.by_row else None

    def _rate_source(self) -> str:
        return "Estimated" if self._estimates_noise else "Assumed"

    def _rate_in_words(self) -> str:
        return self._with_interval("error_rate")

    def _sections(self) -> list[Section]:
        return [*self._noise_sections(), *space_sections(self.record, self.plot_discriminants)]

    def _cautions(self) -> list[str]:
        return [*super()._cautions(), *self._naming_cautions()]

    def _naming_cautions(self) -> list[str]:
        gains = label_and_class(self.record) + 1e-9 * np.eye(len(self._classes))
        order = best_orders(gains[None])[0]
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
        names = [checks.assumptions(cautions)] if (cautions := self._naming_cautions()) else []
        rivals = (
            other_maxima(self.model.definition, self.record, self._has_priors)
            if self._estimates_noise
            else []
        )
        return [*super()._checks(), *names, *rivals, self._overlap, *self._shape_checks()]

    def _shape_checks(self) -> list[Check]:
        """Allow heavier tails and unequal covariances, and see whether these errors go away."""
        record, options, fits = self.record, self.record.options, {}
        shape = options["density"], options["covariance"]
        if "means" not in record.draws or shape == OTHER_SHAPES[-1] or shape[1] == "diagonal":
            return []
        pooled = pooled_covariance(in_hand(record), record.dims["covariance"])
        covariances = {"shared": pooled, "per_class": pooled[:, None].repeat(len(self._classes), 1)}
        for density, covariance in dict.fromkeys([shape, *OTHER_SHAPES]):
            with suppress(InputError):  # the alternative may be too large
                other = on_fewer_rows(self.model.definition, density=density, covariance=covariance)
                if (density, covariance) == shape:
                    fit = run.refit(other, in_hand(record), True, TOLERANCE)
                else:
                    near = in_hand(record) | {"covariance": covariances[covariance]}
                    fit = run.fit(other, True, 1, also_from=[near], tolerance=TOLERANCE)
                fits[density, covariance] = (
                    run.bic(other, fit.log_likelihood),
                    fit.params["error_rate"].item(),
                )
        if len(fits) < 2 or shape not in fits:
            return []
        return [checks.density_shape(fits.pop(shape)[0], float(record.means["error_rate"]), fits)]


class UncertainFit(UncertainMethods, Fit):
    """A fit of uncertain labels, with the paper's likelihood-ratio tests.

    Each test fits both of its hypotheses by maximum likelihood, with this model's density, and
    with this fit among the starts.
    """

    def _problems(self) -> list[str]:
        density: Any = self.record.mixture.density
        if "coefficients" in self.record.draws and not self.regularized:
            slopes = density.standardise(self.record.means["coefficients"])
            if np.abs(slopes).max() > STEEPEST:
                return [SEPARATED]
        return super()._problems()

    def test_epsilon(
        self,
        value: float = 0.0,
        label: Hashable | None = None,
        *,
        bootstrap: int = 0,
        seed: int | None = 0,
    ) -> RatioTest:
        """Test that the common error rate equals `value`, or with `label` that class's own rate.

        The defaults give Theorem 3: are all the labels right? `label` gives Theorem 6(i).

        Parameters
        ----------
        bootstrap : int
            Take the p-value from this many tables simulated under the hypothesis, such as 999.
            The default, 0, takes the chi-square limit, which at a rate of 0 rejects too seldom.
        """
        if label is None:
            name, null = "epsilon", {"noise": "common", "epsilon": value}
        else:
            name, null = f"epsilon[{label}]", {"noise": "per_class", "epsilon": {label: value}}
        hypothesis = Hypothesis(f"{name} = {value:g}", null, str(null["noise"]), 1, value in (0, 1))
        return self._test(hypothesis, bootstrap, seed)

    def test_equal_epsilons(self, *, bootstrap: int = 0, seed: int | None = 0) -> RatioTest:
        """Test that all classes have one error rate: Theorem 6(ii). See `test_epsilon`."""
        null, df = {"noise": "common", "epsilon": None}, len(self._classes) - 1
        hypothesis = Hypothesis("all epsilons equal", null, "per_class", df, False)
        return self._test(hypothesis, bootstrap, seed)

    def _test(self, hypothesis: Hypothesis, bootstrap: int, seed: int | None) -> RatioTest:
        if self._by_group:
            raise InputError("The tests are of rates that all rows share. Fit without noise_by.")
        if self.regularized:
            raise InputError("The tests need maximum likelihood. Fit without regularize=True.")
        return hypothesis.test(self.model.definition, self.record.draws, bootstrap, seed)


class UncertainPosterior(UncertainMethods, Posterior):
    """A posterior of uncertain labels."""

    def plot_epsilon(self, ax: Axes | None = None) -> Axes:
        """Draw the posterior of epsilon against its prior."""
        draws = self.record.draws["epsilon"]
        unlike = self.model.definition.extension or self._by_group
        prior = None if unlike else self.record.priors.epsilon
        names = self._classes if draws.ndim == 2 else ["posterior"]
        return plots.rates(pd.DataFrame(draws, columns=names), prior, ax)

    def _noise_sections(self) -> list[Section]:
        text = "What the data say about epsilon, beside what was assumed before seeing them."
        return [
            *super()._noise_sections(),
            Section("Error rate", text, drawings=[self.plot_epsilon]),
        ]
