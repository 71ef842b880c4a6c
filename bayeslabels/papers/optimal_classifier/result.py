"""The results of `OptimalClassifier`. What they warn of, check and report is in `outline.py`."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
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
            A score above 0 puts its row in the first group.
        """
        fitted = self.record.table
        table = fitted if new is None else fitted.encode(new)
        return pd.Series(self._signs.scores(self.record.draws, table), table.index, name="score")

    @property
    def case_weights(self) -> pd.Series:
        """Each row's weight in the fit: its own, times the robust one."""
        return pd.Series(self.record.fitted_table.weights, self.record.table.index, copy=True)

    def discriminant_function(self, degree: int | None = None) -> Fit:
        """Fit the classical discriminant function to the same rows.

        Parameters
        ----------
        degree : {1, 2}, optional
            Linear or quadratic. By default, the degree of this classifier.

        Returns
        -------
        Fit
            A fit of `UncertainLabels` without noise.
        """
        if degree is None:
            degree = self.record.options["degree"]
        check_choice("degree", degree, (1, 2))

        covariance = "shared" if degree == 1 else "per_class"
        rows = self.model.definition.labelled
        return UncertainLabels(rows, None, noise="none", covariance=covariance).fit()

    def plot_territories(self, ax: Axes | None = None) -> Axes:
        """Draw the territorial map of two features, with the discriminant function beside it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib Axes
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
    """A fitted classifier. `log_likelihood` and `bic` are NaN if it is robust or a profile."""

    @property
    def criterion(self) -> float:
        """Takane's Table 2 criterion: the root of squared wrong-side over all squared scores."""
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
    """A posterior of the classifier's coefficients."""
