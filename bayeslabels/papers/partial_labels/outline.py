"""What a result of `PartialLabels` warns of, finds, checks and shows. `OUTLINE` lists it all."""

from __future__ import annotations

from bayeslabels.papers.discriminants.result import (
    collapse_checks,
    collapse_warnings,
    space_sections,
)
from bayeslabels.results import checking, covariates
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.outline import Outline

MAX_LOG2_ODDS_RATIO = 100  # a slope may run to infinity, and its power would overflow


def case_findings(result: Estimate) -> list[str]:
    """State how many cases have a label, and how many have none."""
    table = result.record.table
    n_labelled = table.class_totals.sum()
    n_unlabelled = table.total - n_labelled
    return [f"{n_labelled:,.0f} labelled and {n_unlabelled:,.0f} unlabelled cases."]


def missingness_findings(result: Estimate) -> list[str]:
    """State how much likelier a hard row is to lack its label, if the model allows for that."""
    record = result.record
    if record.options.get("missing_labels") != "uncertainty":
        return []

    # The log odds of a missing label are linear in the log of the entropy.
    slope = record.means["missingness"][1]
    slope_low, slope_high = result.interval("missingness").to_numpy()[:, 1]
    ratio, low, high = (
        f"{2 ** min(value, MAX_LOG2_ODDS_RATIO):.3g}" for value in (slope, slope_low, slope_high)
    )
    return [
        f"Twice the entropy of a row's class multiplies its odds of having no label by {ratio} "
        f"(90% interval {low} to {high})."
    ]


OUTLINE = Outline(
    title=checking.model_and_method,
    warnings=[checking.convergence_warnings, collapse_warnings, covariates.empty_cell_warnings],
    findings=[case_findings, checking.proportion_findings, missingness_findings],
    checks=[
        checking.convergence_checks,
        checking.predictive_checks,
        checking.prior_checks,
        checking.loo_checks,
        collapse_checks,
    ],
    sections=[space_sections, covariates.odds_ratio_sections],
    evidence=checking.USUAL_EVIDENCE,
)
