"""The warnings, findings, checks and report sections that most models have.

Each is a function of a fit or a posterior, for an `Outline` to list. One that applies only to a
posterior returns nothing for a fit, so that a paper needs one outline for both.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayeslabels.errors import warn
from bayeslabels.inference import run
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.predictive import prior_sensitivity
from bayeslabels.results import scoring
from bayeslabels.results.base import gather, outline_of
from bayeslabels.results.estimate import Estimate, describe_probability, is_posterior
from bayeslabels.results.large_tables import holds_a_sample
from bayeslabels.results.outline import Outline
from bayeslabels.results.record import Record

if TYPE_CHECKING:
    from bayeslabels.results.posterior import Posterior

MAX_NAMED_CLASSES = 12  # in the sentence on the proportions, which must stay readable
MAIN_PARAMETERS = ("error_rate", "proportions", "coefficients", "means", "item_probabilities")
"""The parameters that a finding may be about, in order of preference."""

NOT_CONVERGED = (
    "The fit did not converge, as when the data cannot tell the classes apart or a "
    "coefficient runs to infinity. Use regularize=True, or a simpler model."
)
DENSITY_ADVICE = "Transform skewed columns, or try density='student' or covariance='per_class'."


def method_name(result: Estimate) -> str:
    """Name the method that made a result."""
    if is_posterior(result):
        return "Laplace approximation" if result.method == "laplace" else result.method.upper()

    if result.method == "map":
        name = "MAP"
    else:
        name = run.algorithm(result.model.definition, result.regularized)
    return f"{name}, regularised" if result.regularized else name


def model_and_method(result: Estimate) -> str:
    """Give a result the title of its model and its method."""
    return f"{type(result.model).__name__} by {method_name(result)}"


def main_parameter(record: Record) -> str:
    """Name the parameter that the finding is about. One that was held fixed is passed over."""
    candidates = [name for name in (*MAIN_PARAMETERS, *record.draws) if name in record.draws]
    return next(name for name in candidates if np.ptp(record.draws[name], axis=0).any())


def issue_warnings(result: Estimate) -> None:
    """Warn of all that a result's outline finds amiss."""
    for message in gather(outline_of(result).warnings, result):
        warn(message)


def convergence_warnings(result: Estimate) -> list[str]:
    """Say if the optimiser or the sampler failed to converge."""
    if is_posterior(result):
        return list(result.diagnostics.problems.values())
    return [] if result.converged else [NOT_CONVERGED]


def proportion_findings(result: Estimate) -> list[str]:
    """State the proportion of each class."""
    record = result.record
    proportions = [
        f"{name} {describe_probability(record, 'proportions', index)}"
        for index, name in enumerate(record.classes[:MAX_NAMED_CLASSES])
    ]
    return [f"Class proportions: {', '.join(proportions)}."]


def convergence_checks(result: Estimate) -> list[Check]:
    """Check the optimiser or the sampler."""
    if is_posterior(result):
        return list(checks.sampler(result.diagnostics, result.record.count))
    return [checks.convergence(result.converged, len(result.history))]


def predictive_checks(result: Estimate, advice: str = DENSITY_ADVICE) -> list[Check]:
    """Check the table against tables simulated from the model. `advice` is for a misfit."""
    return [checks.predictive(result.record.discrepancies, advice)]


def prior_checks(result: Estimate) -> list[Check]:
    """Check how much a posterior's main parameter owes to the priors."""
    record = result.record
    if not is_posterior(result) or not record.targets:
        return []

    log_priors = record.statistics.get("log_prior")
    if log_priors is None:
        log_priors = run.log_priors(result.model.definition, record.draws)

    name = main_parameter(record)
    sensitivity = prior_sensitivity(log_priors.ravel(), record.draws[name])
    return [checks.sensitivity(name, sensitivity)]


def can_leave_rows_out(posterior: Posterior) -> bool:
    """Tell whether the model has a likelihood to score rows by, and all its rows at hand."""
    return bool(posterior.record.targets) and not holds_a_sample(posterior.record)


def loo_checks(result: Estimate) -> list[Check]:
    """Check whether any single row sways a posterior."""
    if not is_posterior(result) or not can_leave_rows_out(result):
        return []
    return [scoring.loo_check(result.record, result.record.targets[0])]


def selection_sections(result: Estimate) -> list[Section]:
    """Show the BIC of each size that was tried, if the size was chosen automatically."""
    if result.selection is None:
        return []
    text = "The model with the lowest BIC was chosen."
    return [Section("Size of the model", text, result.selection.reset_index())]


def predictive_sections(result: Estimate) -> list[Section]:
    """Show the plot behind `predictive_checks`."""
    text = "Statistics of the table, against the same in 200 tables simulated from the model."
    return [Section("Predictive fit", text, drawings=[result.plot_predictive])]


def loo_sections(result: Estimate) -> list[Section]:
    """Show the plot behind `loo_checks`."""
    if not is_posterior(result) or not can_leave_rows_out(result):
        return []
    text = "A row above the line sways the fit too much for its LOO score to be reliable."
    return [Section("Leave-one-out", text, drawings=[result.plot_pareto_k])]


def sampler_sections(result: Estimate) -> list[Section]:
    """Show the plots behind the checks of NUTS."""
    if not is_posterior(result) or result.method != "nuts":
        return []
    text = "If sampling went well, the bars are about level and the two histograms about as wide."
    return [Section("Sampler", text, drawings=[result.plot_ranks, result.plot_energy])]


USUAL_EVIDENCE = (predictive_sections, loo_sections, sampler_sections)

OUTLINE = Outline(
    title=model_and_method,
    warnings=[convergence_warnings],
    findings=[proportion_findings],
    checks=[convergence_checks, predictive_checks, prior_checks, loo_checks],
    evidence=USUAL_EVIDENCE,
)
"""What a plain `Fit` or `Posterior` says."""
