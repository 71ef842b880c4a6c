"""A second opinion on the error rate, from a model that assumes less.

Two assumptions can bias the rate, and the model's own interval knows nothing of either:

- A density that does not fit mistakes unusual rows for wrong labels, or the reverse.
- A regression's default prior keeps its slopes gentle. Where the classes are far apart, wrong
  labels then pass for overlap.

In either case a regression with a wide prior is fitted too. If the two disagree, the error rate's
interval is widened to cover both.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, central_interval, generator
from bayeslabels.distributions import is_distribution
from bayeslabels.errors import InputError
from bayeslabels.factors.logistic import Logistic
from bayeslabels.inference import run
from bayeslabels.priors import Priors, is_default
from bayeslabels.report.checks import Check
from bayeslabels.results.base import cached_per_result
from bayeslabels.results.estimate import Estimate, uses_priors
from bayeslabels.results.fit_uncertainty import NORMAL_DRAWS
from bayeslabels.results.maxima import on_fewer_rows
from bayeslabels.results.record import LEVEL
from bayeslabels.results.wording import percent

REGRESSION = {
    "density": "logistic",
    "covariance": "shared",
    "direction": "label_given_true",
    "noise_by": None,
}
"""The options that turn any model of uncertain labels into the regression."""

WIDE_SCALE = 5.0  # of the slopes' prior. Half of it still hides errors among correlated features

# The two disagree if the result's rate lies outside the wide regression's interval. Two regressions
# share their sampling error, so a smaller gap between them counts.
LEVEL_BESIDE_REGRESSION = 0.5


def needs_second_opinion(result: Estimate) -> bool:
    """Tell whether an estimated error rate rests on one of the two assumptions above."""
    record = result.record
    if not result.model.definition.matrix.all_free:
        return False
    if uses_priors(result) and is_distribution(record.priors.epsilon):
        return False  # the regression would lack that prior, and so differ for no fault
    if not record.mixture.density.conditional:
        return record.discrepancies.are_too_large
    has_slopes = isinstance(record.mixture.density, Logistic)
    return has_slopes and uses_priors(result) and is_default(record.priors, "coefficient_scale")


@cached_per_result
def dissenting_rates(result: Estimate) -> Array | None:
    """Give draws of the wide regression's error rate, if it disagrees with the result's."""
    if not needs_second_opinion(result):
        return None

    record = result.record
    epsilon = record.priors.epsilon if uses_priors(result) else Priors.epsilon
    priors = Priors(epsilon=epsilon, coefficient_scale=WIDE_SCALE)
    try:
        regression = on_fewer_rows(result.model.definition.replace(priors=priors, **REGRESSION))
        mode = run.posterior_mode(regression, generator(0))
        rates = run.normal_draws(regression, mode, NORMAL_DRAWS)["error_rate"]
    except InputError:  # the regression is too large, or the PyMC model is a user's own
        return None

    level = LEVEL_BESIDE_REGRESSION if record.mixture.density.conditional else LEVEL
    low, high = central_interval(rates, level)
    return None if low <= record.means["error_rate"] <= high else rates


def widened(result: Estimate, name: str, bounds: Array, level: float) -> Array:
    """Widen a parameter's interval to the regression's, if it is the error rate and they differ."""
    is_error_rate = name in ("error_rate", "epsilon") and bounds.ndim == 1
    rates = dissenting_rates(result) if is_error_rate else None
    if rates is None:
        return bounds

    # An estimate of zero has no interval of its own.
    ends = [*bounds, *central_interval(rates, level), result.record.means[name]]
    return np.array([np.nanmin(ends), np.nanmax(ends)])


def describe_dissent(rates: Array) -> str:
    """Say what the regression finds, from draws of its error rate."""
    return (
        "A regression that assumes less puts the error rate at "
        f"{percent(rates.mean())}, so the interval is widened to cover both."
    )


def second_opinion_checks(result: Estimate) -> list[Check]:
    """Report any disagreement between the model and the wide regression."""
    rates = dissenting_rates(result)
    if rates is None:
        return []
    advice = "The rate depends on what is assumed. Compare with bl.audit(), or verify some rows."
    return [Check("Second opinion on the rate", "warn", describe_dissent(rates), advice)]
