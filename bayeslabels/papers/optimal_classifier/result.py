"""The results of `OptimalClassifier`."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.errors import InputError, check_choice
from bayeslabels.papers.uncertain_labels.estimator import UncertainLabels
from bayeslabels.report import plots
from bayeslabels.report.page import Section
from bayeslabels.results.base import percent
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class OptimalMethods(Estimate):
    """Scores, and the classical rules to hold them against.

    The model has no hidden class, so `probabilities` are P(group | features), and a flagged row is
    one that the rule misclassifies.
    """

    _misfit_advice = "The boundary may be curved. Try degree=2, or transform the features."

    @property
    def _signs(self) -> Any:
        return self.record.mixture.density

    def scores(self, new: Any = None) -> pd.Series:
        """Give the discriminant scores of the fitted rows, or of new ones. First group: above 0."""
        table = self._table if new is None else self._table.encode(new)
        return pd.Series(self._signs.scores(self.record.draws, table), table.index, name="score")

    @property
    def case_weights(self) -> pd.Series:
        """Each row's weight in the fit: its own, times the robust one."""
        return pd.Series(self.record.fitted_table.weights, self._table.index, copy=True)

    def discriminant_function(self, degree: int | None = None) -> Fit:
        """Fit the linear (degree 1) or quadratic (2) discriminant function to the same rows."""
        degree = self.model.definition.options["degree"] if degree is None else degree
        check_choice("degree", degree, (1, 2))
        rows, covariance = self.model.definition.labelled, "shared" if degree == 1 else "per_class"
        return UncertainLabels(rows, None, noise="none", covariance=covariance).fit()

    def plot_territories(self, ax: Axes | None = None) -> Axes:
        """Draw the territorial map of two features, with the discriminant function beside it."""
        if len(self._table.numbers) != 2 or self._table.codes:
            raise InputError("The map needs exactly two numeric features. Choose two in features=.")
        name = "linear" if self.record.options["degree"] == 1 else "quadratic"
        rules = {f"optimal {name} classifier": self.predict_proba}
        with suppress(InputError):  # the groups' covariances may be singular
            rules[f"{name} discriminant function"] = self.discriminant_function().predict_proba
        return plots.territories(self._table, rules, ax)

    def _sections(self) -> list[Section]:
        table = self.summary().rename_axis("parameter").reset_index()[:40]
        sections = [Section("The rule", f"A positive score means group {self._classes[0]}.", table)]
        if len(self._table.numbers) == 2 and not self._table.codes:
            text = "Each group's territory, with the classical boundary beside it."
            sections.append(Section("Territorial map", text, drawings=[self.plot_territories]))
        return sections

    def _findings(self) -> list[str]:
        table = self._table
        wrong = (self._responsibilities.argmax(axis=1) != table.labels) * table.weights
        counts = [
            f"{wrong[table.labels == k].sum():,.0f} of {table.class_totals[k]:,.0f} in group {name}"
            for k, name in enumerate(self._classes)
        ]
        rate = percent(wrong[table.labels >= 0].sum() / table.class_totals.sum())
        return [f"The rule misclassifies {' and '.join(counts)}: an apparent error of {rate}."]


class OptimalFit(OptimalMethods, Fit):
    """A fitted classifier. `log_likelihood` and `bic` are NaN if it is robust or a profile."""

    @property
    def criterion(self) -> float:
        """Takane's Table 2 criterion: the root of squared wrong-side over all squared scores."""
        return float(np.sqrt(self._signs.loss(self._signs.whiten(self.record.draws))[0]))

    @cached_property
    def _errors(self) -> Params:
        """A loss has no information matrix, so its standard errors are the bootstrap's."""
        if self._signs.is_likelihood:
            return super()._errors
        return {
            name: draws.std(axis=0, ddof=1)
            for name, draws in self.model.definition.bootstrap.items()
        }

    def _bounds(self, name: str, level: float) -> Array:
        if self._signs.is_likelihood:
            return super()._bounds(name, level)
        estimate = self.record.means[name]
        reach = self.model.definition.bootstrap_reach(self.record.draws, name, level)
        return np.stack([estimate - reach, estimate + reach])

    def _problems(self) -> list[str]:
        unbounded = self._signs.is_likelihood and not self.regularized
        if unbounded and not self._signs.ridge.any() and self.criterion == 0:
            return [
                "The groups are perfectly separable, so the probit coefficients have no finite "
                "maximum and their size means nothing. Use regularize=True or sample()."
            ]
        return super()._problems()


class OptimalPosterior(OptimalMethods, Posterior):
    """A posterior of the classifier's coefficients."""
