"""What a result of `UnitErrors` warns of, finds, checks and shows. `make_outline` lists it all."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from bayeslabels.arrays import central_interval
from bayeslabels.data.rules import Rule
from bayeslabels.papers.unit_errors import checks as unit_checks
from bayeslabels.papers.unit_errors import corrections, impact, sums
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results import checking
from bayeslabels.results.base import Result, cached_per_result, counts_of, digest_of, reviewer_of
from bayeslabels.results.estimate import Estimate, describe_probability, is_posterior
from bayeslabels.results.large_tables import holds_a_sample
from bayeslabels.results.maxima import maxima_checks
from bayeslabels.results.outline import Outline, review_tally
from bayeslabels.results.record import LEVEL
from bayeslabels.results.reviewing import SHOWN_ROWS
from bayeslabels.results.wording import percent, percent_with_interval

MIN_BROKEN_FOR_MISTAKE = 0.5  # a rule that so many of the rows break is probably miswritten
RATE_DRAWS = 4000  # of the fraction of wrong rows: enough for the digits that are shown

MISFIT_ADVICE = (
    "The values' logarithms do not follow the fitted density. Set density and components to 'auto'."
)


def rules_in_use(result: Result) -> list[Rule]:
    """Return the balance rules that the model took as evidence."""
    balance = result.record.mixture.balance
    return list(balance.rules) if balance else []


@cached_per_result
def unused_sums(result: Result) -> list[Rule]:
    """Find the sums that most rows obey, and that the user did not give as rules."""
    return sums.not_among(sums.sums_in(result.record.table), rules_in_use(result))


def heading(result: Result) -> str:
    """Head the report."""
    return "Unit errors"


def answer(result: Result) -> str:
    """Say how many rows seem to have a unit error."""
    n_changed = counts_of(result)["changed"]
    n_rows = result.record.table.row_count
    return f"{n_changed:,} of {n_rows:,} rows seem to have a value in the wrong unit."


def tally(result: Result) -> dict[str, Any]:
    """Return the counts and the review of the rows at hand, their first changes, and their sums."""
    reviewer = reviewer_of(result)
    log, rows = corrections.changed_cells(reviewer, reviewer.cell_factors())
    return review_tally(result) | {
        "changes": reviewer.located(log[:SHOWN_ROWS], rows[:SHOWN_ROWS]),
        "totals": impact.column_sums(result),
    }


def convergence_warnings(result: Estimate) -> list[str]:
    """Say if the computation did not converge, and name a sum that may be the cause."""
    if not is_posterior(result) and not result.converged and unused_sums(result):
        rule = unused_sums(result)[0]
        return [
            f"The fit did not converge. Most rows obey {rule.text}, and a total has no "
            "density of its own beside its parts. Give the sum as a rule (rules=)."
        ]
    return checking.convergence_warnings(result)


def identification_warnings(result: Result) -> list[str]:
    """Say where the model is not identified, or rests on an assumption that the data strain."""
    mixture = result.record.mixture
    means = result.record.means
    factors = mixture.labels.factors

    warnings = unit_checks.lacks_a_corner(factors)
    if mixture.density.is_normal:
        warnings += unit_checks.coinciding_components(factors, means)
    warnings += unit_checks.doubtful_majority(
        factors, mixture.kmeans, means["cell_error_rate"], mixture.labels.anchored
    )
    return warnings


@cached_per_result
def balance_warnings(result: Result) -> list[str]:
    """Name the rules that most rows break, and the sums that the corrections would break."""
    used = rules_in_use(result)
    all_sums = used + unused_sums(result)
    if not all_sums:
        return []

    record = result.record
    broken_fractions = record.mixture.balance.broken if used else []
    miswritten = [
        f"Half of the rows or more break the rule {rule.text}. Check how it is written."
        for rule, fraction in zip(used, broken_fractions, strict=True)
        if fraction >= MIN_BROKEN_FOR_MISTAKE
    ]

    factors = reviewer_of(result).cell_factors()
    return miswritten + sums.broken_sums(record.table, all_sums, used, factors)


def describe_wrong_fraction(result: Result) -> str:
    """Write the fraction of rows with an error.

    It is counted from the rows where the parameter `error_rate` would mislead. That counts errors
    in empty cells too, and does not learn a fixed rate of rows that are wrong throughout.
    """
    record = result.record
    counts = counts_of(result)
    if not counts.get("gaps") and not record.mixture.labels.whole_row_rate:
        return describe_probability(record, "error_rate")

    n_cases = record.table.total
    if record.count == 1:
        return percent(counts["wrong"].mean() / n_cases)

    # Each draw's count gives a Beta for the rate, under Jeffreys's prior.
    n_wrong = np.resize(counts["wrong"], RATE_DRAWS).clip(0, n_cases)
    rates = np.random.default_rng(0).beta(n_wrong + 0.5, n_cases - n_wrong + 0.5)
    return percent_with_interval(n_wrong.mean() / n_cases, central_interval(rates, LEVEL))


def error_findings(result: Result) -> list[str]:
    """State how common the errors are, and how many cells are to be corrected."""
    counts = counts_of(result)
    return [
        f"Estimated fraction of rows with a unit error: {describe_wrong_fraction(result)}.",
        f"Cells to correct: {counts['cells']:,}, in {counts['changed']:,} rows. Rows that could go "
        f"either way (probability 0.1 to 0.9): {counts['unsure']:,}.",
    ]


def assumption_findings(result: Result) -> list[str]:
    """State how the right unit was told from the wrong ones."""
    is_anchored = result.record.mixture.labels.anchored
    if not is_anchored.any():
        return ["Assumption: most of each column is in the right unit."]

    elsewhere = "" if is_anchored.all() else ", and in other columns the majority"
    return [f"Assumption: values near the given typical ones are right{elsewhere}."]


def rule_findings(result: Result) -> list[str]:
    """List the rules that were used, and the sums that could be."""
    used = [f"Used as evidence: {rule.text}." for rule in rules_in_use(result)]
    unused = [f"Most rows obey {rule.text}. Give it as a rule." for rule in unused_sums(result)]
    return used + unused


def identification_checks(result: Result) -> list[Check]:
    """Repeat `identification_warnings` as one check."""
    return [checks.assumptions(identification_warnings(result))]


def balance_checks(result: Result) -> list[Check]:
    """Repeat `balance_warnings` as one check, if the columns have any sums."""
    if not rules_in_use(result) and not unused_sums(result):
        return []
    return [checks.balances(balance_warnings(result))]


def total_sections(result: Result, weights: Any) -> list[Section]:
    """Show each column's total as reported and as corrected."""
    text = "Each column's total as reported and as corrected, with a 90% interval."
    if weights is None:
        totals = impact.totals_table(result.record.table, digest_of(result)["totals"])
    else:
        totals = impact.impact_by_column(result, weights, LEVEL)
        text += " They have the survey weights."
    return [Section("Totals", text, totals.reset_index())]


def call_sections(result: Any, weights: Any, remaining: float) -> list[Section]:
    """Show the first respondents to call, if all rows are at hand."""
    if holds_a_sample(result.record):
        return []

    calls = result.calls(weights, remaining, corrected=False)
    calls_if_corrected = result.calls(weights, remaining, corrected=True)
    text = impact.describe_calls(len(calls), len(calls_if_corrected), remaining)

    shown = calls[:SHOWN_ROWS][["column", "expected_change", "p_wrong", "remaining"]]
    shown["remaining"] = shown["remaining"].map("{:,.1%}".format)
    index = result.record.table.index
    if index.is_unique:
        shown = reviewer_of(result).located(shown, index.get_indexer_for(shown.index))
    return [Section("Whom to call", text, shown)]


def change_sections(result: Result) -> list[Section]:
    """Show the first corrections."""
    changes = digest_of(result)["changes"]
    text = f"The first {len(changes)} of {counts_of(result)['cells']:,} corrections."
    return [Section("Changes", text, changes)]


def pattern_sections(result: Any) -> list[Section]:
    """Show the rows by their error patterns."""
    if result.record.mixture.density.is_normal:
        text = "Each row under its most probable pattern, with the fitted density."
    else:
        text = "Each row under its most probable pattern."
    return [Section("Patterns", text, drawings=[result.plot_patterns])]


def make_outline(weights: Any = None, remaining: float = 0.01) -> Outline:
    """List what a result says. The totals and the calls depend on the arguments of `report`."""
    return Outline(
        title=checking.model_and_method,
        heading=heading,
        answer=answer,
        tally=tally,
        shares=[],
        warnings=[convergence_warnings, identification_warnings, balance_warnings],
        findings=[error_findings, assumption_findings, rule_findings],
        checks=[
            checking.convergence_checks,
            partial(checking.predictive_checks, advice=MISFIT_ADVICE),
            checking.prior_checks,
            checking.loo_checks,
            identification_checks,
            maxima_checks,
            balance_checks,
        ],
        sections=[
            partial(total_sections, weights=weights),
            partial(call_sections, weights=weights, remaining=remaining),
            change_sections,
            pattern_sections,
            checking.selection_sections,
        ],
        evidence=checking.USUAL_EVIDENCE,
    )
