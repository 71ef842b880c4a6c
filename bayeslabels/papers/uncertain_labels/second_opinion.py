"""A second opinion on the error rate, for a table that the density does not fit.

A density that does not fit mistakes unusual rows for wrong labels, or the reverse, and its interval
knows nothing of that. The regression of `density="logistic"` assumes no distribution of the
features. So if the predictive check objects, the regression is fitted too. If the density's error
rate lies outside the regression's interval, the two disagree as in Hausman's (1978) test. The error
rate's interval then reaches over both.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, central_interval
from bayeslabels.errors import InputError
from bayeslabels.inference import run
from bayeslabels.inference.objective import Settings
from bayeslabels.priors import Priors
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


@cached_per_result
def dissenting_rates(result: Estimate) -> Array | None:
    """Give draws of the regression's error rate, if it disagrees with the result's."""
    record = result.record
    definition = result.model.definition
    if record.mixture.density.conditional or not definition.matrix.all_free:
        return None
    if not record.discrepancies.are_too_large:
        return None

    try:
        priors = definition.options["priors"] if uses_priors(result) else Priors()
        regression = on_fewer_rows(definition.replace(priors=priors, **REGRESSION))
        draws, _ = run.sample(regression, Settings(NORMAL_DRAWS, chains=1, method="laplace"))
    except InputError:  # the regression is too large, or the PyMC model is a user's own
        return None

    low, high = central_interval(draws["error_rate"], LEVEL)
    return None if low <= record.means["error_rate"] <= high else draws["error_rate"]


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
        "The features do not follow the density. A regression, which assumes no density, puts the "
        f"error rate at {percent(rates.mean())}, so the interval is widened to cover both."
    )


def second_opinion_checks(result: Estimate) -> list[Check]:
    """Report any disagreement between the density and the regression."""
    rates = dissenting_rates(result)
    if rates is None:
        return []
    advice = "Use density='logistic' with sample(), or bl.audit()."
    return [Check("Rate without a density", "warn", describe_dissent(rates), advice)]
