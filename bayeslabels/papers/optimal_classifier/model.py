"""Takane (1986), Optimal linear and quadratic classifiers for two-group discriminant analysis.

Find coefficients b and scores y, with y >= 0 in the first group and y <= 0 in the second, that
minimise their (6),

    (y - Xb)'W(y - Xb) / y'Wy,

by alternating least squares. Nothing is assumed about the features' distribution.

Seen as a model, a row's group is the sign of a hidden normal score about Xb. Maximising over the
scores gives the loss above. Integrating them out gives probit regression.

This file has those two PyMC models, then the public class, and then what its options stand for.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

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
from bayeslabels.papers.model_data import ModelData
from bayeslabels.papers.optimal_classifier.result import OptimalFit, OptimalPosterior
from bayeslabels.papers.optimal_classifier.robust import reweighted
from bayeslabels.priors import Priors, as_priors, numeric, without_distributions
from bayeslabels.results.record import LEVEL
from bayeslabels.results.resampling import bootstrap_weights

if TYPE_CHECKING:
    import pymc as pm
    import pytensor.tensor as pt
else:
    from bayeslabels.lazy import pm, pt  # these take seconds to import, and a fit needs neither

BOOTSTRAP_SAMPLES = 200  # they give a standard error to about 5%
BOOTSTRAP_TOLERANCE = 1e-6  # far below the spread of the resamples' estimates
MAX_TEMPERATURE = 30.0  # separable groups would otherwise give walls too steep for NUTS
MIN_DF = 2.0  # with fewer, an interval would be too wide to say anything


def optimal_classifier(data: ModelData) -> pm.Model:
    """Write the paper's loss as a posterior, exp(-temperature n loss / 2), over directions."""
    from bayeslabels.factors.hidden_class import GivenLabels, HiddenClass, add_table
    from bayeslabels.factors.signs import RADIUS_SD

    signs = data.mixture.density
    with data.new_model() as model:
        group, design, frequency = add_table(data.table, data.mixture)

        # The prior is uniform over directions, in a whitened design. A standard normal vector is
        # so, and the potential holds its length near one.
        vector = signs.fisher + pm.Normal("offset", -signs.fisher, 1, dims="term")
        radius = pt.sqrt(vector @ vector)
        pm.Potential("radius", radius**2 / 2 - (pt.log(radius) / RADIUS_SD) ** 2 / 2)
        unit = vector / radius

        # The paper scales the coefficients so that y'y = 1.
        on_wrong_side = pt.minimum(unit @ signs.signed, 0) ** 2 @ np.array(signs.weights)
        penalty = unit @ signs.ridge @ unit
        length = pt.sqrt(signs.total - on_wrong_side - penalty) / signs.total
        pm.Deterministic("coefficients", signs.expand(length * unit)["coefficients"], dims="term")
        if signs.ridge.any():
            pm.Potential("ridge", -0.5 * signs.temperature * penalty)

        # Each row adds -temperature / 2 times its squared score, if that is on the wrong side.
        HiddenClass(
            "given",
            GivenLabels.components(pt.as_tensor(data.mixture.labels.certain), group, 2),
            log_w=signs.log_terms(design, {"unit": unit}),
            frequency=frequency,
            observed=group,
            dims="row",
        )
    return model


def probit(data: ModelData) -> pm.Model:
    """Write probit regression: P(first group | x) = Phi(coefficients . design(x))."""
    from bayeslabels.distributions import hyperparameter, is_distribution
    from bayeslabels.factors.hidden_class import GivenLabels, HiddenClass, add_table

    signs = data.mixture.density
    with data.new_model() as model:
        group, design, frequency = add_table(data.table, data.mixture)

        # The prior is of the standardised design's coefficients. The first is the intercept.
        scales = pt.as_tensor(signs.scales)
        if is_distribution(data.priors.coefficient_scale):
            slope_scale = hyperparameter("coefficient_scale", data.priors.coefficient_scale)
            scales = scales[1:].set(slope_scale)
        standard = pm.Normal("standard_coefficients", 0, scales, dims="term")
        white = standard @ np.linalg.inv(signs.whitener)
        if signs.ridge.any():
            pm.Potential("ridge", -0.5 * white @ signs.ridge @ white)
        pm.Deterministic("coefficients", signs.expand(white)["coefficients"], dims="term")

        # Each row adds log Phi(score) if it is of the first group, and log Phi(-score) if not.
        HiddenClass(
            "given",
            GivenLabels.components(pt.as_tensor(data.mixture.labels.certain), group, 2),
            log_w=signs.log_terms(design, {"standard_coefficients": standard}),
            frequency=frequency,
            observed=group,
            dims="row",
        )
    return model


class OptimalClassifier(Model[OptimalFit, OptimalPosterior]):
    """Takane's linear or quadratic classifier for two groups.

    It gives each row a score, whose sign says which group the row is put in. The fit depends on the
    rows whose score has the wrong sign, and assumes no distribution of the features.

    Parameters
    ----------
    data : pandas or Polars frame, or (rows, features) array
        The table. It is never changed.
    label : column name or (rows,) array
        The group of each row, of which there must be two. A row without a label gets a score, but
        does not affect the fit.
    features : list of column names, optional
        The columns to learn from. By default, all the other columns. Categorical ones become
        indicators.
    degree : {1, 2}, default 1
        1 gives a linear classifier. 2 adds the squares and the products of the features.
    ridge : float or (float, float), default 0.0
        The ridge penalty on the slopes in the columns' own units, which the paper calls `t^2`. A
        pair `(s^2, t^2)` also penalises the intercept, by its first number.
    weights : column name or (rows,) array, optional
        How many individuals each row stands for.
    robust : bool, default False
        Whether to give less weight to rows that lie far on the wrong side.
    likelihood : {"profile", "probit"}, default "profile"
        "profile" minimises the paper's loss. "probit" uses the probit likelihood, which integrates
        the scores out.
    priors : Priors or dict, optional
        The priors. The probit likelihood uses `coefficient_scale`.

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
        definition = OptimalDefinition(
            table,
            degree=degree,
            ridge=penalties.tolist(),
            robust=bool(robust),
            likelihood=likelihood,
            priors=as_priors(priors),
        )
        self._define(definition, data, priors)


class OptimalDefinition(Definition):
    """Certain labels, on the sign of a score.

    Attributes
    ----------
    labelled : Table
        The table, in which a row without a label has no weight.
    signs : Signs
        The factor, on the fitted rows once `factors` has run.
    """

    tag = "OptimalClassifier"
    fit_type = OptimalFit
    posterior_type = OptimalPosterior
    default_starts = 1

    def __init__(self, table: Table, **options: Any) -> None:
        super().__init__(table, **options)
        self.labelled = replace(table, weights=table.weights * (table.labels >= 0))
        self.signs = self.signs_of(self.labelled)

    def signs_of(self, table: Table) -> Signs:
        """Make the factor for some weights of the rows."""
        degree = self.options["degree"]
        priors = self.options["priors"]
        ridge = tuple(np.ravel(self.options["ridge"]))
        if len(ridge) == 1:
            ridge = (0.0, *ridge)  # the intercept is free
        if self.options["likelihood"] == "probit":
            return Probit(table, priors, degree, ridge)
        priors = without_distributions(priors)  # a direction has no scale
        return Profile(table, priors, degree, ridge, calibrate=self.temperature)

    def factors(self) -> tuple[Mixture, Priors]:
        if self.options["robust"]:
            self.signs = self.signs_of(self.fitted_table)
        items = Items({}, 2, self.signs.priors)
        return Mixture(Observed(2), items, self.signs, self.table.classes), self.signs.priors

    def write_pymc_model(self, table: Table, mixture: Mixture) -> Any:
        data = ModelData(table, mixture, self.priors)
        return probit(data) if self.options["likelihood"] == "probit" else optimal_classifier(data)

    @property
    def usable_priors(self) -> set[str]:
        return {"coefficient_scale"} if self.options["likelihood"] == "probit" else set()

    @property
    def targets(self) -> list[str]:
        return [] if self.options["robust"] else super().targets

    @cached_property
    def fitted_table(self) -> Table:
        """The labelled rows. A robust fit weighs down those that lie deep on the wrong side."""

        def scores(table: Table) -> Array:
            plain = self.replace(table, robust=False)
            return plain.signs.scores(run.fit(plain).params, table)

        return reweighted(self.labelled, scores) if self.options["robust"] else self.labelled

    def refine(self, objective: Objective, optimum: Optimum) -> Optimum:
        """Where many directions have no loss, the fit stops at their edge. Take the middle."""
        signs = self.signs
        has_clear_loss = optimum.value < -1e-3 * signs.total
        if signs.is_likelihood or signs.ridge.any() or has_clear_loss:
            return optimum
        loss = signs.loss(signs.whiten(objective.unpack(optimum.point[None])))[0]
        middle = signs.separating_direction() if loss < 1e-6 else None
        if middle is None:
            return optimum
        point = objective.pack(signs.expand(middle[None]))[0]
        return replace(optimum, point=point, history=[*optimum.history, 0.0], converged=True)

    # A loss is no likelihood, so it sets no spread of its own. The bootstrap does.

    @cached_property
    def bootstrap(self) -> Params:
        """The estimates from resamples within groups, as draws."""
        table = self.fitted_table
        rng = np.random.default_rng(0)
        estimates = []
        for _ in range(BOOTSTRAP_SAMPLES):
            with suppress(InputError):  # a rare level may be absent from a resample
                resample = replace(table, weights=bootstrap_weights(table, rng))
                again = self.replace(resample, robust=False)
                if again.signs.coords == self.signs.coords:  # so may a column's only gaps
                    estimates.append(run.fit(again, tolerance=BOOTSTRAP_TOLERANCE).params)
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
        effective_rows = (table.weights @ losses) ** 2 / (table.weights @ losses**2 + 1e-300)
        error = np.sqrt(((self.bootstrap[name] - fit[name]) ** 2).mean(axis=0))
        return stdtrit(max(effective_rows - 1, MIN_DF), (1 + level) / 2) * error

    def temperature(self) -> float:
        """Give the temperature at which the posterior's mean excess loss is the bootstrap's.

        With d terms and n rows, the posterior's is (d - 1) / (temperature n).
        """
        signs = self.signs
        n_free = len(signs.scales) - 1
        resampled_loss = signs.loss(signs.whiten(self.bootstrap)).mean()
        least_loss = signs.loss(signs.whiten(run.fit(self).params)).mean()
        return n_free / max(signs.total * (resampled_loss - least_loss), n_free / MAX_TEMPERATURE)

    def finish(self, draws: Params) -> Params:
        """Stretch a loss's draws, until each coefficient's interval is as wide as a fit's."""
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
        resampled = self.bootstrap
        own_lengths = np.linalg.norm(signs.whiten(resampled), axis=1)
        lengths_on_all_rows = np.linalg.norm(signs.whiten(signs.derived(resampled)), axis=1)
        log_stretches = np.log(own_lengths / lengths_on_all_rows)

        # Part of a stretch goes with the direction, so regress the one on the other.
        directions = signs.directions(resampled)
        centred = directions - directions.mean(axis=0)
        slopes = np.linalg.lstsq(centred, log_stretches - log_stretches.mean(), rcond=0.2)[0]

        rng = np.random.default_rng(0)
        chosen = rng.integers(len(log_stretches), size=count_draws(draws))
        moved = log_stretches[chosen] + (signs.directions(draws) - directions[chosen]) @ slopes
        log_sds = np.log(resampled["score_sd"])
        return draws | {
            "coefficients": draws["coefficients"] * np.exp(moved)[:, None],
            "score_sd": draws["score_sd"] * np.exp(log_sds - log_sds.mean())[chosen],
        }
