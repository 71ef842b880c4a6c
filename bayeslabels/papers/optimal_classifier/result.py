"""The results of `OptimalClassifier`. What they warn of, check and report is in `outline.py`."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.data.new_rows import encode
from bayeslabels.errors import InputError, check_choice
from bayeslabels.papers.optimal_classifier.outline import OUTLINE, has_map
from bayeslabels.papers.uncertain_labels.model import UncertainLabels
from bayeslabels.report import plots
from bayeslabels.results.base import Result
from bayeslabels.results.fit import Fit, information_errors, normal_bounds
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class OptimalMethods(Result):
    """Scores, and the classical rules to hold them against.

    The model has no hidden class, so `probabilities` are P(group | features), and a flagged row is
    one that the rule misclassifies.
    """

    # `Fit` or `Posterior` supplies these.
    record: Record
    model: Any

    _outline = OUTLINE

    @property
    def _signs(self) -> Any:
        """The factor that gives each row a score, and penalises one of the wrong sign."""
        return self.record.mixture.density

    def scores(self, new: Any = None) -> pd.Series:
        """Give the discriminant scores of the fitted rows, or of new ones.

        Parameters
        ----------
        new : frame, array or mapping, optional
            The rows to score. By default, the fitted ones.

        Returns
        -------
        Series
            The score of each row. A score above 0 puts the row in the first group.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> users = bl.datasets.hand()
        >>> fit = bl.OptimalClassifier(users, "group").fit()
        >>> in_first_group = fit.scores() > 0
        >>> int((in_first_group != (users["group"] == 1)).sum())  # misclassified, of 49
        12
        """
        fitted = self.record.table
        table = fitted if new is None else encode(fitted, new)
        return pd.Series(self._signs.scores(self.record.draws, table), table.index, name="score")

    @property
    def case_weights(self) -> pd.Series:
        """The weight of each row in the fit, as a Series.

        It is the row's entry of `weights`, times the weight that `robust=True` gave it.
        """
        return pd.Series(self.record.fitted_table.weights, self.record.table.index, copy=True)

    def discriminant_function(self, degree: int | None = None) -> Fit:
        """Fit the classical discriminant function to the same rows, for comparison.

        Parameters
        ----------
        degree : {1, 2}, optional
            1 for a linear function, and 2 for a quadratic one. By default, the degree of this
            classifier.

        Returns
        -------
        Fit
            A fit of `UncertainLabels` with `noise="none"`, which takes the given labels as true.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> users = bl.datasets.hand()
        >>> fit = bl.OptimalClassifier(users, "group").fit()
        >>> classical = fit.discriminant_function()
        >>> int((classical.predict(users) != users["group"]).sum())  # misclassified, of 49
        13
        """
        if degree is None:
            degree = self.record.options["degree"]
        check_choice("degree", degree, (1, 2))

        covariance = "shared" if degree == 1 else "per_class"
        rows = self.model.definition.labelled
        return UncertainLabels(rows, None, noise="none", covariance=covariance).fit()

    def plot_territories(self, ax: Axes | None = None) -> Axes:
        """Draw the boundary between the two groups, beside that of the classical function.

        The model must have exactly two features, and both must be numeric.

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
        >>> users = bl.datasets.hand()
        >>> fit = bl.OptimalClassifier(users, "group").fit()
        >>> ax = fit.plot_territories()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('x1', 'x2')
        """
        table = self.record.table
        if not has_map(table):
            raise InputError("The map needs exactly two numeric features. Choose two in features=.")

        kind = "linear" if self.record.options["degree"] == 1 else "quadratic"
        rules = {f"optimal {kind} classifier": self.predict_proba}
        with suppress(InputError):  # the groups' covariances may be singular
            rules[f"{kind} discriminant function"] = self.discriminant_function().predict_proba
        return plots.territories(table, rules, ax)


class OptimalFit(OptimalMethods, Fit):
    """The result of `OptimalClassifier.fit`: a `Fit` with the rows' scores.

    The model has no hidden class. So `probabilities` are those of each group given the features,
    and a flagged row is one that is misclassified. `log_likelihood` and `bic` are NaN with
    `robust=True` or `likelihood="profile"`.
    """

    @property
    def criterion(self) -> float:
        """Takane's measure of misfit, as in Table 2 of the paper. Lower is better.

        It is the square root of a ratio: the sum of the squared scores that have the wrong sign,
        over the sum of all squared scores.
        """
        loss = self._signs.loss(self._signs.whiten(self.record.draws))
        return float(np.sqrt(loss[0]))

    @cached_property
    def _standard_errors(self) -> Params:
        if self._signs.is_likelihood:
            return information_errors(self)

        # A loss has no information matrix, so its standard errors are the bootstrap's.
        replicates = self.model.definition.bootstrap
        return {name: values.std(axis=0, ddof=1) for name, values in replicates.items()}

    def _bounds(self, name: str, level: float) -> Array:
        if self._signs.is_likelihood:
            return normal_bounds(self.record, name, self._sd(name), level)

        centre = self.record.means[name]
        half_width = self.model.definition.bootstrap_reach(self.record.draws, name, level)
        return np.stack([centre - half_width, centre + half_width])


class OptimalPosterior(OptimalMethods, Posterior):
    """The result of `OptimalClassifier.sample`: a `Posterior` with the rows' scores."""
