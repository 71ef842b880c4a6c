"""What several commands write and print: the review, a summary, and a file's corrected copy."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from pathlib import Path

import pandas as pd

import bayeslabels as bl
from bayeslabels.auditing.spot_checks import spot_count
from bayeslabels.cli.jobs import REPORT, SAVED_RESULT, Job, TableMaker
from bayeslabels.data.free_text import excerpt
from bayeslabels.errors import (
    WORDING,
    InputError,
)
from bayeslabels.io.copies import copy_name, corrected_copy
from bayeslabels.io.edits import NoCopy
from bayeslabels.io.source import Source
from bayeslabels.io.write import Writer, located
from bayeslabels.papers.unit_errors.result import UnitMethods
from bayeslabels.report.checks import Check, verdict
from bayeslabels.results.base import Result, gather, outline_of
from bayeslabels.results.reviewing import review_name

PRINTED_CHARACTERS = 50  # of a text, so that its row fits a terminal
MAX_PRINTED_ROWS = 5  # of the review: the rest are in its file


def finish(
    job: Job,
    result: Result,
    *,
    summaries: Mapping[str, pd.DataFrame],
    row_tables: Mapping[str, TableMaker] | None = None,
    files: Mapping[str, Writer] | None = None,
) -> None:
    """Write the review, the report, the result and a command's other outputs, and sum up.

    Parameters
    ----------
    summaries : mapping
        Tables that are in memory, by their files' names.
    row_tables : mapping, optional
        What makes each table that grows with the input, by its file's name without a suffix.
    files : mapping, optional
        What writes each other file, by its name. It may replace the usual report.
    """
    makers = {**(row_tables or {}), "review": review_table}
    tables = {name: job.row_table(result, make) for name, make in makers.items()}
    tables.update(summaries)
    writers = {REPORT: result.report, SAVED_RESULT: result.save, **(files or {})}
    written = job.write(tables, writers)

    reword = WORDING.get()
    print(reword(repr(result)))
    print_shares(result)
    print_flagged_rows(job.top_of_review(result, tables["review"]), result.record.table.texts)
    print_checks(result)
    print(f"Wrote {written}")


def print_shares(result: Result) -> None:
    """Print the classes' proportions, as given and as corrected."""
    for section in gather(outline_of(result).shares, result):
        assert section.table is not None
        print(f"\n{section.text.removesuffix('.')}:\n{section.table.to_string(index=False)}")


def print_flagged_rows(review: pd.DataFrame, texts: Collection[Hashable]) -> None:
    """Print the first rows that a review flags, with the columns up to `p_wrong` and any text."""
    flagged = review[review["flagged"]]
    if flagged.empty:
        return
    width = review.columns.get_loc("p_wrong") + 1
    shown = flagged.iloc[:MAX_PRINTED_ROWS, :width]
    for name in map(review_name, texts):
        shown[name] = [excerpt(text, PRINTED_CHARACTERS) for text in flagged[name][: len(shown)]]
    print(f"\nCheck these first:\n{shown.to_string(index=False, float_format='{:.3f}'.format)}")


def print_checks(result: Result) -> None:
    """Print the verdict of a result's checks, and each one that failed with its advice."""
    reword = WORDING.get()
    checks = [Check(*fields) for fields in result.checks().itertuples()]
    print(f"\n{verdict(checks).finding}")
    for check in checks:
        if check.status == "fail":
            print(reword(f"{check.name}: {check.finding} {check.advice}"))


def review_table(result: Result) -> pd.DataFrame:
    """Return the review. For a file it has columns to decide in, and the table's fingerprint."""
    review = result.review()
    table = result.record.table
    has_labels = table.classes.size > 0
    takes_decisions = has_labels or isinstance(result, UnitMethods)
    if result.record.is_part or not takes_decisions:
        return with_row_locations(result, review)

    review = review.assign(decision="")
    if has_labels:
        review = review.assign(new_label="")
    if isinstance(result, bl.Audit):
        spot_checks = result.to_check(spot_count(table))
        if len(spot_checks):
            review = review.assign(spot_check=review.index.isin(spot_checks))
    return with_row_locations(result, review.assign(table=table.fingerprint))


def with_row_locations(result: Result, about_rows: pd.DataFrame) -> pd.DataFrame:
    """Start a table about a result's rows with their lines in the input, and their identifier."""
    table = result.record.table
    positions = table.index.get_indexer(about_rows.index)
    return located(about_rows, table.frame, positions, table.identifier)


def with_prediction(probabilities: pd.DataFrame) -> pd.DataFrame:
    """Put the most probable class before the probabilities."""
    most_probable = probabilities.to_numpy().argmax(axis=1)
    table = probabilities.add_prefix("p_")
    table.insert(0, "predicted", probabilities.columns[most_probable])
    return table


def checked_copy(
    source: Source, changes: pd.DataFrame, out: Path
) -> tuple[dict[str, Writer], InputError | None]:
    """Make the corrected copy of a file, and return its writer under the copy's name.

    If no faithful copy can be made, there is no writer, and the second value is an error. It is to
    be raised once the other outputs are written, as they list the corrections.
    """
    name = copy_name(source.path)
    try:
        contents = corrected_copy(source, changes)
    except NoCopy as reason:
        stale = f" The {name} there is from an earlier run." if (out / name).exists() else ""
        refusal = InputError(
            f"No copy of {source.path.name} was written, as {reason}. The corrections are listed "
            f"in {out / 'changes.csv'}: make them in the file's own program.{stale}"
        )
        return {}, refusal
    return {name: lambda path: path.write_bytes(contents)}, None
