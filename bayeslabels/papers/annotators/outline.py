"""What a result of `Annotators` warns of, finds, checks and shows. `OUTLINE` lists it all.

It has no check of single rows, since most annotators' rates are meant to rest on their prior and on
a vote or two. For the same reason it checks only such priors as the user states for tests.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayeslabels.data.table import Table
from bayeslabels.papers.annotators.accuracy import (
    accuracy_table,
    uses_stated_tests,
    vote_discrepancies,
)
from bayeslabels.papers.annotators.checks import identification
from bayeslabels.papers.annotators.naming import are_worse_than_chance
from bayeslabels.priors import describes_tests
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results import checking, covariates
from bayeslabels.results.base import reviewer_of
from bayeslabels.results.estimate import Estimate, describe_probability, uses_priors
from bayeslabels.results.outline import Outline
from bayeslabels.results.record import LEVEL
from bayeslabels.results.reviewing import FLAG_THRESHOLD
from bayeslabels.results.wording import percent

MAX_SHOWN_ROWS = 10  # of the report's tables of annotators and items, which are only samples
MAX_SHOWN_CLASSES = 12  # as columns of a table, which must fit the page
MAX_MIRRORED = 0.05  # a larger fraction of the draws would reach into a 90% interval

MISFIT_ADVICE = "Votes depend on each other. Allow for hard items, as bl.consensus() does."
MISFIT_ADVICE_IF_TESTS = (
    "The tests err together, or their priors conflict with the votes. The intervals may then be "
    "too narrow. Check the priors, or verify some items."
)
MISFIT_ADVICE_IF_HARD = "The probabilities are rough. Verify some items."


def heading(result: Estimate) -> str:
    """Head the report."""
    return "Consensus of the votes"


def table_size(result: Estimate) -> str:
    """Say how many votes, items and annotators there are."""
    return votes_and_items(result.record.fitted_table, len(result.record.coords["annotator"]))


def votes_and_items(items: Table, n_annotators: int) -> str:
    """Say the same of a table of items, each of which counts as often as its weight says."""
    n_votes = items.weights @ items.votes.cast(len(items.classes)).sizes
    return f"{n_votes:,.0f} votes on {items.total:,.0f} items by {n_annotators:,} annotators"


def identification_warnings(result: Estimate) -> list[str]:
    """Say if other error rates would fit the votes as well, or if they rest on too few."""
    return identification(result.model.definition, result.record, uses_priors(result))


def mirror_warnings(result: Estimate) -> list[str]:
    """Say if stated priors let the classes change names, and the tests fall below chance."""
    if not uses_stated_tests(result):
        return []
    fraction = are_worse_than_chance(result.record.draws).mean()
    if fraction <= MAX_MIRRORED:
        return []
    where = "" if result.record.count == 1 else f" in {percent(fraction)} of the draws"
    return [
        f"The tests are worse than chance{where}, as if the two classes had changed names. Check "
        "positive=, or give priors of sensitivity and specificity that rule this out."
    ]


def item_findings(result: Estimate) -> list[str]:
    """State how often the consensus should be right."""
    reviewer = reviewer_of(result)
    p_best = reviewer.item_probabilities.max(axis=1)
    p_right = np.average(p_best, weights=reviewer.items.weights)
    return [f"The most probable class should be right for {percent(p_right)} of the items."]


def annotator_findings(result: Estimate) -> list[str]:
    """State how accurate most annotators are, and how many votes are flagged."""
    reviewer = reviewer_of(result)
    votes = reviewer.votes
    p_wrong = 1 - reviewer.item_probabilities[votes.items, votes.labels]
    n_flagged = reviewer.items.weights[votes.items] @ (p_wrong > FLAG_THRESHOLD)
    flagged = f"{n_flagged:,.0f} votes are more likely wrong than right."
    if describes_tests(result.record.priors):  # `rate_findings` then speaks of each test
        return [flagged]

    low, high = accuracy_table(result, LEVEL)["accuracy"].quantile([0.1, 0.9])
    return [
        f"Four in five annotators have an accuracy between {percent(low)} and {percent(high)}. "
        + flagged
    ]


def rate_findings(result: Estimate) -> list[str]:
    """State the first tests' sensitivity and specificity, if the user spoke of them as tests."""
    record = result.record
    if not describes_tests(record.priors) and "positive" not in record.options:
        return []
    confusions: Any = record.mixture.density
    positive = record.classes[confusions.positive]
    return [
        f"{name}: sensitivity to class {positive} "
        f"{describe_probability(record, 'sensitivity', index)}, "
        f"specificity {describe_probability(record, 'specificity', index)}."
        for index, name in enumerate(record.coords["annotator"][:MAX_SHOWN_ROWS])
    ]


def independence_checks(result: Estimate) -> list[Check]:
    """Check that the votes on an item agree no more than the model says they should."""
    advice = MISFIT_ADVICE_IF_TESTS if uses_stated_tests(result) else MISFIT_ADVICE
    check = checks.predictive(vote_discrepancies(result), advice)
    if check.status != "pass" and result.record.options["hard"]:
        # The model allows for hard items already, so there is no better one to send the user to.
        check = replace(check, status="warn", advice=MISFIT_ADVICE_IF_HARD)
    return [check]


def stated_prior_checks(result: Estimate) -> list[Check]:
    """Check how much the prevalence owes to the priors, if the user stated those of the tests."""
    return checking.prior_checks(result) if uses_stated_tests(result) else []


def identification_checks(result: Estimate) -> list[Check]:
    """Repeat the warnings about the model as one check."""
    warnings = [
        *identification_warnings(result),
        *mirror_warnings(result),
        *covariates.empty_cell_warnings(result),
    ]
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
        mirror_warnings,
        covariates.empty_cell_warnings,
    ],
    findings=[item_findings, annotator_findings, rate_findings, checking.proportion_findings],
    checks=[
        checking.convergence_checks,
        independence_checks,
        stated_prior_checks,
        identification_checks,
    ],
    sections=[
        annotator_sections,
        relabel_sections,
        selection_sections,
        covariates.odds_ratio_sections,
    ],
    evidence=[checking.predictive_sections, checking.sampler_sections],
)
