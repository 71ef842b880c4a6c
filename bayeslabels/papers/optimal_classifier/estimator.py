"""`OptimalClassifier`: its options, the factors that they choose, and its calibration."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from bayeslabels.arrays import Array, Params, central_interval, concatenate, count_draws
from bayeslabels.data.build import require_labels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice, listing
from bayeslabels.factors.items import Items
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.proportions import Observed
from bayeslabels.factors.signs import Probit, Profile, Signs
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.objective import Objective
from bayeslabels.inference.optimise import Optimum
from bayeslabels.papers.base import Model
from bayeslabels.papers.inputs import table_of
from bayeslabels.papers.optimal_classifier.result import OptimalFit, OptimalPosterior
from bayeslabels.papers.optimal_classifier.robust import reweighted
from bayeslabels.priors import Priors, as_priors, numeric, without_distributions
from bayeslabels.results.record import LEVEL
from bayeslabels.results.resampling import bootstrap_weights

BOOTSTRAP_SAMPLES = 200
COLDEST = 30.0
"""The largest temperature factor. Separable groups would give walls too steep for NUTS."""
LEAST_DF = 2.0  # with fewer, an interval would be too wide to say anything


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
        table = require_labels(table_of(data, label, features, weights=weights))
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
        options = {"degree": degree, "ridge": penalties.tolist(), "robust": bool(robust)}
        options |= {"likelihood": likelihood, "priors": as_priors(priors)}
        self._define(OptimalDefinition(table, **options), data)


class OptimalDefinition(Definition):
    """Certain labels, on the sign of a score."""

    tag, fit_type, posterior_type = "OptimalClassifier", OptimalFit, OptimalPosterior
    default_starts = 1

    def __init__(self, table: Table, **options: Any) -> None:
        super().__init__(table, **options)
        self.labelled = replace(table, weights=table.weights * (table.labels >= 0))
        self.signs = self.signs_of(self.labelled)

    def signs_of(self, table: Table) -> Signs:
        """Make the density for some weights of the rows."""
        options, ridge = self.options, (0.0, *np.ravel(self.options["ridge"]))[-2:]
        if options["likelihood"] == "probit":
            return Probit(table, options["priors"], options["degree"], ridge)
        priors = without_distributions(options["priors"])  # a direction has no scale
        return Profile(table, priors, options["degree"], ridge, calibrate=self.calibrate)

    def factors(self) -> tuple[Mixture, Priors]:
        if self.options["robust"]:
            self.signs = self.signs_of(self.fitted_table)
        items = Items({}, 2, self.signs.priors)
        return Mixture(Observed(2), items, self.signs, self.table.classes), self.signs.priors

    def write(self, table: Table, mixture: Mixture) -> Any:
        from bayeslabels.papers.optimal_classifier.model import optimal_classifier

        return optimal_classifier(table, mixture)

    @property
    def targets(self) -> list[str]:
        return [] if self.options["robust"] else super().targets

    @cached_property
    def fitted_table(self) -> Table:
        def scores(table: Table) -> Array:
            plain = self.replace(table, robust=False)
            return plain.signs.scores(run.fit(plain).params, table)

        return reweighted(self.labelled, scores) if self.options["robust"] else self.labelled

    def refine(self, objective: Objective, optimum: Optimum) -> Optimum:
        """Where many directions have no loss, ALS stops at their edge: take their middle."""
        signs = self.signs
        if signs.is_likelihood or signs.ridge.any() or optimum.value < -1e-3 * signs.total:
            return optimum
        flawless = signs.loss(signs.whiten(objective.unpack(optimum.point[None])))[0] < 1e-6
        if not flawless or (middle := signs.separating_direction()) is None:
            return optimum
        point = objective.pack(signs.expand(middle[None]))[0]
        return replace(optimum, point=point, history=[*optimum.history, 0.0], converged=True)

    @cached_property
    def bootstrap(self) -> Params:
        """The estimates from resamples within groups."""
        table, rng, estimates = self.fitted_table, np.random.default_rng(0), []
        for _ in range(BOOTSTRAP_SAMPLES):
            with suppress(InputError):  # a rare level may be absent from a resample
                resample = replace(table, weights=bootstrap_weights(table, rng))
                again = self.replace(resample, robust=False)
                if again.signs.coords == self.signs.coords:  # so may a column's only gaps
                    estimates.append(run.fit(again, tolerance=1e-6).params)
        if len(estimates) < BOOTSTRAP_SAMPLES / 10:
            raise InputError("Too few bootstrap samples can be fitted. Set ridge above zero.")
        return concatenate(estimates)

    def bootstrap_reach(self, fit: Params, name: str, level: float) -> Array:
        """Give half the width of a parameter's interval about a fit of the loss.

        The bootstrap's spread is widened for its bias, and for the few rows that it rests on. Only
        the rows on the wrong side shape the rule. Satterthwaite's formula counts how many of them
        do so in effect, which gives the degrees of freedom of a Student quantile.
        """
        table = self.fitted_table
        scores = self.signs.scores(fit, table)
        losses = np.minimum(np.where(table.labels == 0, scores, -scores), 0) ** 2
        rows = (table.weights @ losses) ** 2 / (table.weights @ losses**2 + 1e-300)
        error = np.sqrt(((self.bootstrap[name] - fit[name]) ** 2).mean(axis=0))
        return stdtrit(max(rows - 1, LEAST_DF), (1 + level) / 2) * error

    def finish(self, draws: Params) -> Params:
        """Calibrate the draws of a loss, which is no likelihood and so sets no spread of its own.

        Each coefficient's draws are stretched until their 90% interval is as wide as a fit's.
        """
        if not isinstance(self.signs, Profile):
            return draws
        draws = self.with_doubtful_length(self.signs, draws)
        coefficients = draws["coefficients"]
        width = 2 * self.bootstrap_reach(run.fit(self).params, "coefficients", LEVEL)
        stretch = width / (np.ptp(central_interval(coefficients, LEVEL), axis=0) + 1e-300)
        centre = coefficients.mean(axis=0)
        return draws | {"coefficients": centre + (coefficients - centre) * np.maximum(stretch, 1)}

    def with_doubtful_length(self, signs: Profile, draws: Params) -> Params:
        """Give a loss's draws the bootstrap's doubt about their length, and about `score_sd`.

        The loss speaks only of the direction. The length, y'y = 1, is a sum over the rows, and
        would be another in another sample.
        """
        resampled, rng = self.bootstrap, np.random.default_rng(0)
        lengths = [
            np.linalg.norm(signs.whiten(x), axis=1) for x in (resampled, signs.derived(resampled))
        ]
        stretches, directions = np.log(lengths[0] / lengths[1]), signs.directions(resampled)
        centre = directions.mean(axis=0)  # part of a stretch goes with the direction
        slopes = np.linalg.lstsq(directions - centre, stretches - stretches.mean(), 0.2)[0]
        chosen = rng.integers(len(stretches), size=count_draws(draws))
        moved = stretches[chosen] + (signs.directions(draws) - directions[chosen]) @ slopes
        spreads = np.log(resampled["score_sd"])
        return draws | {
            "coefficients": draws["coefficients"] * np.exp(moved)[:, None],
            "score_sd": draws["score_sd"] * np.exp(spreads - spreads.mean())[chosen],
        }

    def calibrate(self) -> float:
        """Match the posterior's mean excess loss, (d - 1) / (temperature n), to the bootstrap's."""
        signs, free = self.signs, len(self.signs.scales) - 1
        losses = [
            signs.loss(signs.whiten(x)).mean() for x in (self.bootstrap, run.fit(self).params)
        ]
        return free / max(signs.total * (losses[0] - losses[1]), free / COLDEST)
