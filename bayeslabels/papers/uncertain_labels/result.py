"""The results of `UncertainLabels`. What they warn of, check and report is in `outline.py`."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeslabels.errors import InputError
from bayeslabels.papers.discriminants import result as discriminant
from bayeslabels.papers.uncertain_labels.outline import OUTLINE, label_and_class
from bayeslabels.papers.uncertain_labels.ratio_tests import Hypothesis, RatioTest
from bayeslabels.report import plots
from bayeslabels.results import noise
from bayeslabels.results.base import Result
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["UncertainFit", "UncertainPosterior", "label_and_class"]


class UncertainMethods(Result):
    """What a fit and a posterior of uncertain labels share."""

    _outline = OUTLINE

    noise_rates = noise.noise_rates
    plot_noise_matrix = noise.plot_noise_matrix
    plot_noise_rates = noise.plot_noise_rates
    _inapplicable_methods = noise.inapplicable_methods

    discriminants = discriminant.discriminants
    project = discriminant.project
    classification_error = discriminant.classification_error
    plot_discriminants = discriminant.plot_discriminants


class UncertainFit(UncertainMethods, Fit):
    """A fit of uncertain labels, with the paper's likelihood-ratio tests.

    Each test fits both of its hypotheses by maximum likelihood, with this model's density, and
    with this fit among the starts.
    """

    def test_epsilon(
        self,
        value: float = 0.0,
        label: Hashable | None = None,
        *,
        bootstrap: int = 0,
        seed: int | None = 0,
    ) -> RatioTest:
        """Test that an error rate has a given value.

        The defaults give Theorem 3: are all the labels right?

        Parameters
        ----------
        value : float
            The error rate under the hypothesis.
        label : hashable, optional
            Test this class's own rate, as in Theorem 6(i). By default the rate is common to all.
        bootstrap : int
            Take the p-value from this many tables simulated under the hypothesis, such as 999.
            The default, 0, takes the chi-square limit, which at a rate of 0 rejects too seldom.
        seed : int, optional
            Seeds the bootstrap.

        Returns
        -------
        RatioTest
            The `statistic`, its `df` and the `p_value`.
        """
        null: dict[str, Any]
        if label is None:
            name = "epsilon"
            null = {"noise": "common", "epsilon": value}
        else:
            name = f"epsilon[{label}]"
            null = {"noise": "per_class", "epsilon": {label: value}}

        hypothesis = Hypothesis(
            f"{name} = {value:g}", null, noise=null["noise"], df=1, on_boundary=value in (0, 1)
        )
        return self._test(hypothesis, bootstrap, seed)

    def test_equal_epsilons(self, *, bootstrap: int = 0, seed: int | None = 0) -> RatioTest:
        """Test that all classes have one error rate: Theorem 6(ii).

        Parameters
        ----------
        bootstrap : int
            Take the p-value from this many tables simulated under the hypothesis, such as 999.
            The default, 0, takes the chi-square limit.
        seed : int, optional
            Seeds the bootstrap.

        Returns
        -------
        RatioTest
            The `statistic`, its `df` and the `p_value`.
        """
        null = {"noise": "common", "epsilon": None}
        df = len(self.record.classes) - 1
        hypothesis = Hypothesis(
            "all epsilons equal", null, noise="per_class", df=df, on_boundary=False
        )
        return self._test(hypothesis, bootstrap, seed)

    def _test(self, hypothesis: Hypothesis, bootstrap: int, seed: int | None) -> RatioTest:
        if noise.has_groups(self):
            raise InputError("The tests are of rates that all rows share. Fit without noise_by.")
        if self.regularized:
            raise InputError("The tests need maximum likelihood. Fit without regularize=True.")
        return hypothesis.test(self.model.definition, self.record.draws, bootstrap, seed)


class UncertainPosterior(UncertainMethods, Posterior):
    """A posterior of uncertain labels."""

    def plot_epsilon(self, ax: Axes | None = None) -> Axes:
        """Draw the posterior of epsilon against its prior.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
        """
        draws = self.record.draws["epsilon"]
        names = self.record.classes if draws.ndim == 2 else ["posterior"]

        # In a model that the user extended, or with `noise_by`, epsilon may have another prior.
        has_other_prior = self.model.definition.extension or noise.has_groups(self)
        prior = None if has_other_prior else self.record.priors.epsilon
        return plots.rates(pd.DataFrame(draws, columns=names), prior, ax)
