"""What a result of `LatentClasses` warns of, finds, checks and shows. `OUTLINE` lists it all."""

from __future__ import annotations

from functools import partial
from typing import Any

from bayeslabels.papers.latent_classes.bahadur import is_identified
from bayeslabels.papers.latent_classes.population import count_levels
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results import checking, covariates
from bayeslabels.results.estimate import Estimate, mean_largest_probability
from bayeslabels.results.outline import Outline
from bayeslabels.results.record import Record

MISFIT_ADVICE = "Items are related within a class. Try more classes, or drop one of the pair."


def is_full_model(record: Record) -> bool:
    """Tell whether every pattern of answers has its own probability, as with `order="full"`."""
    return "pattern_probabilities" in record.mixture.items.dims


def identification_warnings(result: Estimate) -> list[str]:
    """Say if other parameters would fit the answers equally well."""
    record = result.record
    n_classes = len(record.classes)
    if record.mixture.labels.informative or n_classes == 1:
        return []

    if is_full_model(record):
        return [
            "The full model is not identified without known labels: every start is already a "
            "maximum, and EM hands it back. Use order='first' or use_labels='known'."
        ]

    n_levels = count_levels(record.table)
    if is_identified(n_levels, n_classes):
        return []
    return [
        f"{n_classes} classes are not identified by these {len(n_levels)} items: different "
        "parameters fit equally well. Use fewer classes, more items, or some labels."
    ]


def selection_findings(result: Estimate) -> list[str]:
    """State the number of classes, if it was chosen automatically."""
    if result.selection is None:
        return []

    n_classes = len(result.record.classes)
    if n_classes > 1:
        return [f"BIC chose {n_classes} classes."]
    return ["BIC chose one class: the items show no groups."]


def separation_findings(result: Estimate) -> list[str]:
    """State how clearly the rows fall into classes."""
    probability = mean_largest_probability(result)
    return [f"On average a row is in its suggested class with probability {probability:.2f}."]


def identification_checks(result: Estimate) -> list[Check]:
    """Repeat the warnings about the model as one check."""
    warnings = [*covariates.empty_cell_warnings(result), *identification_warnings(result)]
    return [checks.assumptions(warnings)]


def profile_sections(result: Any) -> list[Section]:
    """Show the classes' profiles."""
    text = "How likely each answer is in each class."
    return [Section("The classes", text, drawings=[result.plot_profiles])]


OUTLINE = Outline(
    title=checking.model_and_method,
    warnings=[
        checking.convergence_warnings,
        covariates.empty_cell_warnings,
        identification_warnings,
    ],
    findings=[selection_findings, checking.proportion_findings, separation_findings],
    checks=[
        checking.convergence_checks,
        partial(checking.predictive_checks, advice=MISFIT_ADVICE),
        checking.prior_checks,
        checking.loo_checks,
        identification_checks,
    ],
    sections=[profile_sections, covariates.odds_ratio_sections, checking.selection_sections],
    evidence=checking.USUAL_EVIDENCE,
)
