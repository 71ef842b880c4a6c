"""The list of all that one kind of result says: its warnings, findings, checks and sections.

Each paper has an `Outline` in its own `outline.py`. To add a check to a paper, write a function of
a result that returns a list of `Check`, and put it in that outline. The functions that most
outlines use are in `checking.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results.base import Result, counts_of, reviewer_of
from bayeslabels.results.share_summary import share_sections

type Parts[T] = Sequence[Callable[[Any], list[T]]]
"""Functions of a result. Each returns a list, which is empty where it has nothing to say."""


def label_heading(result: Result) -> str:
    """Head a report with the name of the label column."""
    table = result.record.table
    return f"Labels in {table.label_name}" if len(table.classes) else "Classes"


def rows_and_features(result: Result) -> str:
    """Say how many rows and features the table has, and how many cases if it is weighted."""
    table = result.record.table
    text = f"{table.row_count:,} rows"
    if abs(table.total - table.row_count) > 0.01:
        text += f" ({table.total:,.0f} cases)"

    n_features = len(table.features) + len(table.texts)
    noun = "feature" if n_features == 1 else "features"
    return f"{text}, {n_features:,} {noun}"


def label_answer(result: Result) -> str:
    """Say how many labels look wrong, or if none is doubted how many rows have a clear class."""
    table = result.record.table
    counts = counts_of(result)

    if not reviewer_of(result).doubts_labels:
        n_clear = table.row_count - counts["flagged"]
        return (
            f"For {n_clear:,} of {table.row_count:,} rows, one class is more likely than all the "
            "others together."
        )
    return (
        f"About {counts['expected']:,.0f} of {table.class_totals.sum():,.0f} labels look wrong. "
        "The rows to check first are listed below."
    )


def review_tally(result: Result) -> dict[str, Any]:
    """Return the counts of the rows at hand, and the top of their review."""
    reviewer = reviewer_of(result)
    return reviewer.counts() | {"review": reviewer.most_doubtful()}


@dataclass(frozen=True, kw_only=True)
class Outline:
    """What one kind of result says, in order. Every entry is a function of the result.

    Attributes
    ----------
    title
        Names the model and the method.
    warnings
        What is amiss. Each sentence becomes a `FitWarning` when the result is made.
    findings
        What was found, in plain sentences, for `repr` and the top of the report.
    checks
        The rows of `checks()`.
    sections
        The report's tables and plots of what was found.
    shares
        The report's section on the classes' shares, which the commands print too. It is empty where
        the classes are not of interest in themselves.
    evidence
        The report's plots behind the checks.
    heading
        The report's title.
    table_size
        Says how large the table is.
    answer
        The report's first sentence, which needs no statistics.
    tally
        What the report needs from every row. It is called on each partition of a large table, and
        the answers are merged.
    """

    title: Callable[[Any], str]
    warnings: Parts[str] = ()
    findings: Parts[str] = ()
    checks: Parts[Check] = ()
    sections: Parts[Section] = ()
    shares: Parts[Section] = (share_sections,)
    evidence: Parts[Section] = ()
    heading: Callable[[Any], str] = label_heading
    table_size: Callable[[Any], str] = rows_and_features
    answer: Callable[[Any], str] = label_answer
    tally: Callable[[Any], dict[str, Any]] = review_tally
