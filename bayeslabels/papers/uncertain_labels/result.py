"""The results of `UncertainLabels`. What they warn of, check and report is in `outline.py`."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError
from bayeslabels.papers.discriminants import result as discriminant
from bayeslabels.papers.uncertain_labels.outline import OUTLINE, label_and_class
from bayeslabels.papers.uncertain_labels.ratio_tests import Hypothesis, RatioTest
from bayeslabels.papers.uncertain_labels.second_opinion import widened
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
    """The result of `UncertainLabels.fit`: a `Fit` with likelihood-ratio tests of the error rate.

    Each test fits both of its hypotheses by maximum likelihood, with this model's density. This fit
    is one of the starting points.
    """

    def test_epsilon(
        self,
        value: float = 0.0,
        label: Hashable | None = None,
        *,
        bootstrap: int = 0,
        seed: int | None = 0,
    ) -> RatioTest:
        """Test whether an error rate has a given value, by a likelihood ratio.

        By default it tests whether all the labels are right, which is Lichtenstein & Schwager's
        Theorem 3.

        Parameters
        ----------
        value : float, default 0.0
            The error rate under the null hypothesis.
        label : hashable, optional
            The class whose own error rate to test, as in their Theorem 6(i). By default, all
            classes share one rate.
        bootstrap : int, default 0
            How many tables to simulate under the null hypothesis for the p-value, such as 999. With
            0, the p-value comes from the chi-square limit, which rejects an error rate of 0 too
            seldom.
        seed : int or None, default 0
            Seeds the simulated tables.

        Returns
        -------
        RatioTest
            The `statistic`, its degrees of freedom `df`, and the `p_value`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> fit = bl.UncertainLabels(rows, "label").fit()
        >>> bool(fit.test_epsilon().p_value < 0.001)  # some labels are wrong
        True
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
        """Test whether all classes have the same error rate, by a likelihood ratio.

        This is Lichtenstein & Schwager's Theorem 6(ii).

        Parameters
        ----------
        bootstrap : int, default 0
            How many tables to simulate under the null hypothesis for the p-value, such as 999. With
            0, the p-value comes from the chi-square limit.
        seed : int or None, default 0
            Seeds the simulated tables.

        Returns
        -------
        RatioTest
            The `statistic`, its degrees of freedom `df`, and the `p_value`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(600, epsilon=[0.02, 0.02, 0.3])
        >>> test = bl.UncertainLabels(rows, "label").fit().test_equal_epsilons()
        >>> test.df, bool(test.p_value < 0.001)
        (2, True)
        """
        null = {"noise": "common", "epsilon": None}
        df = len(self.record.classes) - 1
        hypothesis = Hypothesis(
            "all epsilons equal", null, noise="per_class", df=df, on_boundary=False
        )
        return self._test(hypothesis, bootstrap, seed)

    def _bounds(self, name: str, level: float) -> Array:
        return widened(self, name, super()._bounds(name, level), level)

    def _test(self, hypothesis: Hypothesis, bootstrap: int, seed: int | None) -> RatioTest:
        if noise.has_groups(self):
            raise InputError(
                "The tests are for error rates that all rows share. Fit without noise_by."
            )
        if self.regularized:
            raise InputError("The tests need maximum likelihood. Fit without regularize=True.")
        return hypothesis.test(self.model.definition, self.record.draws, bootstrap, seed)


class UncertainPosterior(UncertainMethods, Posterior):
    """The result of `UncertainLabels.sample`: a `Posterior` of the error rate and the classes."""

    def plot_epsilon(self, ax: Axes | None = None) -> Axes:
        """Draw the posterior of the error rate `epsilon`, beside its prior.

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
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
        >>> ax = posterior.plot_epsilon()
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['posterior', 'prior']
        """
        draws = self.record.draws["epsilon"]
        names = self.record.classes if draws.ndim == 2 else ["posterior"]

        # In a model that the user extended, or with `noise_by`, epsilon may have another prior.
        has_other_prior = self.model.definition.extension or noise.has_groups(self)
        prior = None if has_other_prior else self.record.priors.epsilon
        return plots.rates(pd.DataFrame(draws, columns=names), prior, ax)

    def _bounds(self, name: str, level: float) -> Array:
        return widened(self, name, super()._bounds(name, level), level)
