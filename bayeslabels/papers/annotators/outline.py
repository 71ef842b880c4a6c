"""What a result of `Annotators` warns of, finds, checks and shows. `OUTLINE` lists it all.

It has no check of the priors or of single rows, since most annotators' rates are meant to rest on
their prior and on a vote or two.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayeslabels.papers.annotators.accuracy import accuracy_table, vote_discrepancies
from bayeslabels.papers.annotators.checks import identification
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results import checking, covariates
from bayeslabels.results.base import counts_of, reviewer_of
from bayeslabels.results.estimate import Estimate, uses_priors
from bayeslabels.results.outline import Outline
from bayeslabels.results.record import LEVEL
from bayeslabels.results.wording import percent

MAX_SHOWN_ROWS = 10  # of the report's tables of annotators and items, which are only samples
MAX_SHOWN_CLASSES = 12  # as columns of a table, which must fit the page

MISFIT_ADVICE = "Votes depend on each other. Allow for hard items, as bl.consensus() does."
MISFIT_ADVICE_IF_HARD = "The probabilities are rough. Verify some items."


def heading(result: Estimate) -> str:
    """Head the report."""
    return "Consensus of the votes"


def table_size(result: Estimate) -> str:
    """Say how many votes, items and annotators there are."""
    reviewer = reviewer_of(result)
    n_votes = len(reviewer.votes.labels)
    n_annotators = len(result.record.coords["annotator"])
    return f"{n_votes:,} votes on {len(reviewer.items):,} items by {n_annotators:,} annotators"


def identification_warnings(result: Estimate) -> list[str]:
    """Say if other error rates would fit the votes as well, or if they rest on too few."""
    return identification(result.model.definition, result.record, uses_priors(result))


def item_findings(result: Estimate) -> list[str]:
    """State how often the consensus should be right."""
    reviewer = reviewer_of(result)
    p_best = reviewer.item_probabilities.max(axis=1)
    p_right = np.average(p_best, weights=reviewer.items.weights)
    return [f"The most probable class should be right for {percent(p_right)} of the items."]


def annotator_findings(result: Estimate) -> list[str]:
    """State how accurate most annotators are, and how many votes are flagged."""
    low, high = accuracy_table(result, LEVEL)["accuracy"].quantile([0.1, 0.9])
    n_flagged = int(counts_of(result)["flagged"])
    return [
        f"Four in five annotators have an accuracy between {percent(low)} and {percent(high)}. "
        f"{n_flagged:,} votes are more likely wrong than right."
    ]


def independence_checks(result: Estimate) -> list[Check]:
    """Check that the votes on an item agree no more than the model says they should."""
    check = checks.predictive(vote_discrepancies(result), MISFIT_ADVICE)
    if check.status != "pass" and result.record.options["hard"]:
        # The model allows for hard items already, so there is no better one to send the user to.
        check = replace(check, status="warn", advice=MISFIT_ADVICE_IF_HARD)
    return [check]


def identification_checks(result: Estimate) -> list[Check]:
    """Repeat the warnings about the model as one check."""
    warnings = [*identification_warnings(result), *covariates.empty_cell_warnings(result)]
    return [checks.assumptions(warnings)]


def annotator_sections(result: Any) -> list[Section]:
    """Show the annotators' accuracies and confusions."""
    text = "The least accurate annotators, and a plot of those with most votes (90% intervals)."
    worst = result.annotators().nsmallest(MAX_SHOWN_ROWS, "high").reset_index()
    return [Section("Annotators", text, worst, [result.plot_annotators, result.plot_confusion])]


def relabel_sections(result: Any) -> list[Section]:
    """Show the items on which one more vote is worth most."""
    probabilities = result.probabilities.loc[result.to_relabel(MAX_SHOWN_ROWS)]
    table = probabilities.add_prefix("p_").iloc[:, :MAX_SHOWN_CLASSES].reset_index()
    return [Section("Items to relabel", "Where one more vote is worth most.", table)]


def selection_sections(result: Estimate) -> list[Section]:
    """Show the settings that a consensus tried."""
    if result.selection is None:
        return []
    text = "The settings were chosen by how well each predicts votes that it has not seen."
    return [Section("Choice of model", text, result.selection)]


OUTLINE = Outline(
    title=checking.model_and_method,
    heading=heading,
    table_size=table_size,
    warnings=[
        checking.convergence_warnings,
        identification_warnings,
        covariates.empty_cell_warnings,
    ],
    findings=[item_findings, annotator_findings, checking.proportion_findings],
    checks=[checking.convergence_checks, independence_checks, identification_checks],
    sections=[
        annotator_sections,
        relabel_sections,
        selection_sections,
        covariates.odds_ratio_sections,
    ],
    evidence=[checking.predictive_sections, checking.sampler_sections],
)
