"""What a result of `UncertainLabels` warns of, finds, checks and shows. `OUTLINE` lists it all."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError, listing
from bayeslabels.inference import run
from bayeslabels.inference.align import best_orders
from bayeslabels.papers.discriminants.result import (
    collapse_checks,
    collapse_warnings,
    space_sections,
)
from bayeslabels.papers.discriminants.space import pooled_covariance
from bayeslabels.papers.uncertain_labels.second_opinion import (
    describe_dissent,
    dissenting_rates,
    second_opinion_checks,
)
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results import checking, noise
from bayeslabels.results.estimate import Estimate, is_posterior
from bayeslabels.results.maxima import REFIT_TOLERANCE, maxima_checks, mean_as_draw, on_fewer_rows
from bayeslabels.results.outline import Outline
from bayeslabels.results.record import Record
from bayeslabels.results.wording import percent, percent_with_interval

type Shape = tuple[str, str]
"""The options `density` and `covariance`."""

WIDEST_SHAPE = ("student", "per_class")
WIDER_SHAPES = (("student", "shared"), ("gaussian", "per_class"), WIDEST_SHAPE)

MAX_SLOPE = 20.0
"""A regression whose log odds change by more in one standard deviation has become a step."""

MAX_LOG_ODDS_RATIO = 14.0
"""That of a million to one. An optimiser stops beyond it where the true maximum is at infinity."""

SEPARATED = (
    "The regression separates the classes, and calls the labels on the wrong side errors. Its "
    "coefficients may have no finite maximum. Use regularize=True or sample()."
)
MOSTLY_WRONG = (
    "Most labels are taken to be wrong, which also happens when the features cluster by something "
    "other than the label. Compare with bl.audit(), or verify some rows and mark them trusted."
)


def label_and_class(record: Any) -> Array:
    """Return the joint (label, class) table, averaged over the draws."""
    return record.mixture.labels.label_and_class(record.draws).mean(axis=0)


def estimates_noise(result: Estimate) -> bool:
    """Tell whether any error rate was estimated, and not all were fixed by the user."""
    return len(result.model.definition.matrix.free) > 0


def convergence_warnings(result: Estimate) -> list[str]:
    """Say if a regression has run off to infinity, or else if the computation did not converge."""
    density: Any = result.record.mixture.density
    if density.conditional and not is_posterior(result) and not result.regularized:
        slopes = density.standardise(result.record.means["coefficients"])
        if np.abs(slopes).max() > MAX_SLOPE:
            return [SEPARATED]
        if levels := infinite_levels(result.record):
            return [
                f"The coefficients of {listing(levels)} are infinite, since some class has no rows "
                "at a level. Use regularize=True or sample()."
            ]
    return checking.convergence_warnings(result)


def infinite_levels(record: Record) -> list[str]:
    """Name a regression's terms for levels whose odds ratios have run off to infinity."""
    first_level = 1 + len(record.table.numbers)  # after the intercept and the numeric features
    log_odds_ratios = np.ptp(record.means["coefficients"], axis=0)[first_level:]
    return record.coords["term"][first_level:][log_odds_ratios > MAX_LOG_ODDS_RATIO].tolist()


def naming_warnings(result: Estimate) -> list[str]:
    """Say if the fitted classes may not be the ones that the labels name."""
    record = result.record
    if not estimates_noise(result) or record.table.trusted.any():
        return []

    n_classes = len(record.classes)
    agreement = label_and_class(record) + 1e-9 * np.eye(n_classes)  # a tie keeps the names
    best_order = best_orders(agreement[None])[0]
    misnamed = record.classes[best_order != np.arange(n_classes)]
    if len(misnamed):
        return [
            f"The classes {listing(misnamed)} would agree with more labels under each other's "
            "names, so their names rest on the errors being spread evenly. Verify some rows and "
            "mark them trusted, or use noise='matrix'."
        ]

    return [MOSTLY_WRONG] if record.means["error_rate"] > 0.5 else []


def error_rate_findings(result: Estimate) -> list[str]:
    """State the error rate, and for a posterior its interval."""
    source = "Estimated" if estimates_noise(result) else "Assumed"
    rate = float(result.record.means["error_rate"])
    if not is_posterior(result):
        return [f"{source} error rate: {percent(rate)}."]

    bounds = result.interval("error_rate").to_numpy()
    findings = [f"{source} error rate: {percent_with_interval(rate, bounds)}."]
    rates = dissenting_rates(result)
    return findings if rates is None else [*findings, describe_dissent(rates)]


def naming_checks(result: Estimate) -> list[Check]:
    """Repeat any `naming_warnings` as a check."""
    warnings = naming_warnings(result)
    return [checks.assumptions(warnings)] if warnings else []


def other_rate_checks(result: Estimate) -> list[Check]:
    """Look for another maximum with another error rate, if the rate was estimated."""
    return maxima_checks(result) if estimates_noise(result) else []


def overlap_checks(result: Estimate) -> list[Check]:
    """Check that the classes are far enough apart for the features to expose a wrong label."""
    record = result.record

    def from_features(rows: Array) -> Array:
        return record.predict(record.table.take(rows).without_labels())

    return [noise.overlap_check(record.table, from_features)]


def shape_checks(result: Estimate) -> list[Check]:
    """Allow heavier tails and unequal covariances, and see whether these errors go away."""
    record = result.record
    if not record.mixture.density.is_normal:
        return []

    shape = shape_of(record)
    if shape == WIDEST_SHAPE or record.options["covariance"] == "diagonal":
        return []

    fits = {}
    for candidate in dict.fromkeys([shape, *WIDER_SHAPES]):
        with suppress(InputError):  # the alternative may be too large
            fits[candidate] = refit_with_shape(result, candidate)
    if len(fits) < 2 or shape not in fits:
        return []

    bic, _ = fits.pop(shape)
    return [checks.density_shape(bic, float(record.means["error_rate"]), fits)]


def shape_of(record: Record) -> Shape:
    """Return the shape that was fitted."""
    return record.options["density"], record.options["covariance"]


def refit_with_shape(result: Estimate, shape: Shape) -> tuple[float, float]:
    """Fit the model with some shape, from the result's estimates. Return its BIC and error rate."""
    record = result.record
    density, covariance = shape
    definition = on_fewer_rows(result.model.definition, density=density, covariance=covariance)
    start = mean_as_draw(record)

    if shape == shape_of(record):
        maximum = run.refit(definition, start, True, REFIT_TOLERANCE)
    else:
        pooled = pooled_covariance(start, record.dims["covariance"])
        if covariance == "per_class":
            pooled = pooled[:, None].repeat(len(record.classes), axis=1)
        start = start | {"covariance": pooled}
        maximum = run.fit(definition, True, 1, also_from=[start], tolerance=REFIT_TOLERANCE)

    return run.bic(definition, maximum.log_likelihood), maximum.params["error_rate"].item()


def epsilon_sections(result: Any) -> list[Section]:
    """Show a posterior of epsilon beside its prior."""
    if not is_posterior(result):
        return []
    posterior: Any = result
    text = "What the data say about epsilon, beside what was assumed before seeing them."
    return [Section("Error rate", text, drawings=[posterior.plot_epsilon])]


OUTLINE = Outline(
    title=checking.model_and_method,
    warnings=[convergence_warnings, collapse_warnings, naming_warnings],
    findings=[error_rate_findings, noise.wrong_label_findings, noise.group_findings],
    checks=[
        checking.convergence_checks,
        checking.predictive_checks,
        checking.prior_checks,
        checking.loo_checks,
        collapse_checks,
        naming_checks,
        other_rate_checks,
        overlap_checks,
        shape_checks,
        second_opinion_checks,
    ],
    sections=[noise.group_sections, noise.matrix_sections, epsilon_sections, space_sections],
    evidence=checking.USUAL_EVIDENCE,
)
