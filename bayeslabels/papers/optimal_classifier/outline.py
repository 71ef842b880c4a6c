"""What a result of `OptimalClassifier` warns of, finds, checks and shows. See `OUTLINE`."""

from __future__ import annotations

from functools import partial
from typing import Any

from bayeslabels.data.table import Table
from bayeslabels.report.page import Section
from bayeslabels.results import checking
from bayeslabels.results.estimate import Estimate, uses_priors
from bayeslabels.results.outline import Outline
from bayeslabels.results.wording import percent

MAX_SHOWN_COEFFICIENTS = 40  # in the report's table; a quadratic rule may have thousands

MISFIT_ADVICE = "The boundary may be curved. Try degree=2, or transform the features."
SEPARABLE = (
    "The groups are perfectly separable, so the probit coefficients have no finite "
    "maximum and their size means nothing. Use regularize=True or sample()."
)


def has_map(table: Table) -> bool:
    """Tell whether the features are two numbers, so that the groups' territories can be drawn."""
    return len(table.numbers) == 2 and not table.codes


def convergence_warnings(result: Any) -> list[str]:
    """Say if the probit has no maximum, or else if the computation did not converge."""
    density = result.record.mixture.density
    is_unpenalised = density.is_likelihood and not uses_priors(result) and not density.ridge.any()
    if is_unpenalised and result.criterion == 0:
        return [SEPARABLE]
    return checking.convergence_warnings(result)


def error_findings(result: Estimate) -> list[str]:
    """State how many of each group's rows the rule misclassifies."""
    record = result.record
    table = record.table
    is_misclassified = record.responsibilities.argmax(axis=1) != table.labels
    errors = is_misclassified * table.weights

    by_group = []
    for group, name in enumerate(record.classes):
        n_errors = errors[table.labels == group].sum()
        by_group.append(f"{n_errors:,.0f} of {table.class_totals[group]:,.0f} in group {name}")

    rate = percent(errors[table.labels >= 0].sum() / table.class_totals.sum())
    return [f"The rule misclassifies {' and '.join(by_group)}: an apparent error of {rate}."]


def rule_sections(result: Estimate) -> list[Section]:
    """Show the rule's coefficients."""
    text = f"A positive score means group {result.record.classes[0]}."
    table = result.summary().rename_axis("parameter").reset_index()
    return [Section("The rule", text, table[:MAX_SHOWN_COEFFICIENTS])]


def map_sections(result: Any) -> list[Section]:
    """Show the territorial map, if it can be drawn."""
    if not has_map(result.record.table):
        return []
    text = "Each group's territory, with the classical boundary beside it."
    return [Section("Territorial map", text, drawings=[result.plot_territories])]


OUTLINE = Outline(
    shares=[],
    title=checking.model_and_method,
    warnings=[convergence_warnings],
    findings=[error_findings],
    checks=[
        checking.convergence_checks,
        partial(checking.predictive_checks, advice=MISFIT_ADVICE),
        checking.prior_checks,
        checking.loo_checks,
    ],
    sections=[rule_sections, map_sections],
    evidence=checking.USUAL_EVIDENCE,
)
