"""Takane (1986), Optimal linear and quadratic classifiers for two-group discriminant analysis.

Find coefficients b and scores y, with y >= 0 in the first group and y <= 0 in the second, that
minimise their (6),

    (y - Xb)'W(y - Xb) / y'Wy,

by alternating least squares. Nothing is assumed about the features' distribution.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.engines.compiled.em import Climb
from bayeslabels.engines.objective import Objective
from bayeslabels.errors import InputError, check_choice, listing
from bayeslabels.factors.items import Items
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.proportions import Observed
from bayeslabels.factors.signs import Probit, Profile, Signs
from bayeslabels.papers.base import Model
from bayeslabels.papers.optimal_classifier.result import OptimalFit, OptimalPosterior
from bayeslabels.papers.optimal_classifier.robust import reweighted
from bayeslabels.papers.uncertain_labels.estimator import UncertainLabels
from bayeslabels.priors import Priors, as_priors, numeric
from bayeslabels.results.resampling import bootstrap_weights
from bayeslabels.tables.build import build_table, require_labels
from bayeslabels.tables.table import Table

BOOTSTRAP_SAMPLES = 200
COLDEST = 30.0
"""The largest temperature factor. Separable groups would give walls too steep for NUTS."""


class OptimalClassifier(Model[OptimalFit, OptimalPosterior]):
    """A linear or quadratic rule for two groups, fitted to the rows on its wrong side.

    Parameters
    ----------
    data, label, features, priors
        As for `UncertainLabels`. Categorical features become indicators. A row without a label
        gets a score but does not shape the rule.
    degree : {1, 2}
        2 adds squares and products.
    ridge : float or (float, float)
        The paper's t^2, on the slopes in the columns' own units; or (s^2, t^2), with the intercept.
    weights : column name or (rows,) array, optional
    robust : bool
        Weigh down rows that lie deep on the wrong side.
    likelihood : {"profile", "probit"}
        The paper's loss, or the probit likelihood that integrates the scores out.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> fit = bl.OptimalClassifier(bl.datasets.hand(), "group").fit()
    >>> fit.params["coefficients"].round(2).values
    array([-0.17, -0.05,  0.07])
    """

    _fit_type, _posterior_type = OptimalFit, OptimalPosterior
    _default_starts = 1

    def __init__(
        self,
        data: Any,
        label: Any,
        features: Any = None,
        *,
        degree: int = 1,
        ridge: float | tuple[float, float] = 0.0,
        weights: Any = None,
        robust: bool = False,
        likelihood: str = "profile",
        priors: Priors | Mapping[str, Any] | None = None,
    ) -> None:
        check_choice("degree", degree, (1, 2))
        check_choice("likelihood", likelihood, ("profile", "probit"))
        table = self._table = require_labels(build_table(data, label, features, weights=weights))
        table.require_memory("OptimalClassifier", "Fit it to a sample, or use PartialLabels.")
        if len(table.classes) > 2:
            raise InputError(
                f"OptimalClassifier takes two groups, but {table.label_name!r} has "
                f"{listing(table.classes)}. For more, use UncertainLabels (density='logistic' "
                "assumes as little), PartialLabels or LatentClasses."
            )
        penalties = numeric(ridge, "ridge")
        if penalties.shape not in ((), (2,)) or (penalties < 0).any():
            raise InputError(f"ridge={ridge!r} is not usable. Give one or two numbers, 0 or more.")
        self._ridge = (0.0, *penalties.flat)[-2:]
        self._options = {
            "degree": degree,
            "ridge": penalties.tolist(),
            "robust": bool(robust),
            "likelihood": likelihood,
            "priors": as_priors(priors),
        }
        self._labelled = replace(table, weights=table.weights * (table.labels >= 0))
        self._plain = self._signs_of(self._labelled)

    def _signs_of(self, table: Table) -> Signs:
        options = self._options
        if options["likelihood"] == "probit":
            return Probit(
                table, options["degree"], self._ridge, options["priors"].coefficient_scale
            )
        return Profile(table, options["degree"], self._ridge, self._calibrate)

    @cached_property
    def _signs(self) -> Signs:
        return self._signs_of(self._fitted_table) if self._options["robust"] else self._plain

    def _build(self) -> tuple[Mixture, Priors]:
        mixture = Mixture(Observed(2), Items({}, 2, 1), self._signs, self._table.classes)
        return mixture, self._options["priors"]

    @property
    def _targets(self) -> list[str]:
        return [] if self._options["robust"] else super()._targets

    @cached_property
    def _fitted_table(self) -> Table:
        if not self._options["robust"]:
            return self._labelled

        def scores(table: Table) -> Array:
            return self._replace(table, robust=False)._fit().scores().to_numpy()

        return reweighted(self._labelled, scores)

    def _climb(
        self, objective: Objective, starts: list[Array], method: str, tolerance: float
    ) -> Climb:
        """Where many directions have no loss, ALS stops at their edge: take their middle."""
        climb, signs = super()._climb(objective, starts, method, tolerance), self._signs
        flawless = not signs.is_likelihood and signs.loss(climb.point[None])[0] < 1e-6
        if flawless and not signs.ridge.any():
            middle = signs.separating_direction()
            if middle is not None:
                return replace(climb, point=middle, history=[*climb.history, 0.0], converged=True)
        return climb

    @cached_property
    def _bootstrap(self) -> Params:
        """The estimates from resamples within groups."""
        table, rng, found = self._fitted_table, np.random.default_rng(0), []
        for _ in range(BOOTSTRAP_SAMPLES):
            with suppress(InputError):  # a rare level may be absent from a resample
                resample = replace(table, weights=bootstrap_weights(table, rng))
                model = self._replace(resample, robust=False)
                if model._signs.size == self._signs.size:  # so may a column's only gaps
                    found.append(model._fit(tolerance=1e-6)._draws)
        if len(found) < BOOTSTRAP_SAMPLES / 10:
            raise InputError("Too few bootstrap samples can be fitted. Set ridge above zero.")
        return {name: np.concatenate([own[name] for own in found]) for name in found[0]}

    def _calibrate(self) -> float:
        """Match the posterior's mean excess loss, (d - 1) / (temperature n), to the bootstrap's."""
        signs = self._signs
        excess = signs.loss(signs.pack(self._bootstrap)).mean() - self._fit().criterion ** 2
        return (signs.size - 1) / max(signs.total * excess, (signs.size - 1) / COLDEST)

    def _classical(self, degree: int | None) -> UncertainLabels:
        """Make the linear or quadratic discriminant function of the same rows."""
        degree = self._options["degree"] if degree is None else degree
        check_choice("degree", degree, (1, 2))
        covariance = "shared" if degree == 1 else "per_class"
        return UncertainLabels(self._labelled, None, noise="none", covariance=covariance)
