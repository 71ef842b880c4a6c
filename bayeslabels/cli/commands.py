"""What each command does: turn its flags into calls of the library, and write and print the result.

A command is a function of a `Job`, which holds the rows and writes the outputs, and of the parsed
flags. The six commands come first, each with its helpers, and then what several of them share.
"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Collection, Hashable, Mapping
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels.auditing.spot_checks import spot_count
from bayeslabels.cli.folders import corrected_folder_writer, open_folder
from bayeslabels.cli.jobs import REPORT, SAVED_RESULT, Job, TableMaker, open_file
from bayeslabels.data.build import build_table, choose_features
from bayeslabels.data.columns import holds_numbers, match_levels
from bayeslabels.data.frames import find_column
from bayeslabels.data.free_text import excerpt
from bayeslabels.data.screening import (
    describe_left_out,
    find_identifier,
    screen,
    why_no_measurement,
)
from bayeslabels.data.vote_exports import require_plain_cells
from bayeslabels.errors import (
    WORDING,
    DataWarning,
    InputError,
    check_count,
    check_fraction,
    listing,
    warn,
)
from bayeslabels.io.copies import copy_name, corrected_copy
from bayeslabels.io.edits import NoCopy
from bayeslabels.io.source import Source
from bayeslabels.io.write import Writer, located
from bayeslabels.papers.annotators.result import AnnotatorMethods
from bayeslabels.papers.unit_errors.result import UnitMethods, describe_calls
from bayeslabels.report.checks import Check, verdict
from bayeslabels.results.base import Result, gather, outline_of
from bayeslabels.results.reviewing import review_name

FIT_OUTPUTS = ("review", REPORT, SAVED_RESULT)  # of every command that fits a model
PRINTED_CHARACTERS = 50  # of a text, so that its row fits a terminal
MAX_PRINTED_ROWS = 5  # of the review: the rest are in its file
MAX_PRINTED_CLASSES = 12  # whose counts fit in a line or two
MAX_ITEM_LEVELS = 20  # numbers with more distinct values are measurements, and no categories
MAX_FLAG_LEVELS = 2  # numbers with no more distinct values are yes/no columns, and no amounts


def run(options: Namespace) -> None:
    """Read the input, and do the command with it."""
    # Everything that a command may write is named here, so that a clash with the input is found
    # before any work is done.
    command, outputs = {
        "audit": (audit, (*FIT_OUTPUTS, "noise_rates.csv")),
        "consensus": (consensus, (*FIT_OUTPUTS, "consensus", "annotators.csv", "relabel.csv")),
        "classes": (classes, (*FIT_OUTPUTS, "classes", "profiles.csv", "odds_ratios.csv")),
        "units": (units, (*FIT_OUTPUTS, "corrected", "changes", "impact.csv", "calls.csv")),
        "apply": (apply, ("corrected", "changes")),
        "predict": (predict, ("predictions",)),
    }[options.command]

    if options.out.exists() and not options.out.is_dir():
        raise InputError(f"--out {options.out} is a file. Give a folder.")

    if options.file.is_dir():
        with open_folder(options, outputs) as job:
            command(job, options)
    else:
        command(open_file(options, outputs), options)


# audit


def audit(job: Job, options: Namespace) -> None:
    """Find the labels that are probably wrong."""
    is_ordered = options.ordered is not None
    if job.is_folder and (options.decisions or options.noise_by or is_ordered):
        raise InputError("--decisions, --noise-by and --ordered need one input file, not a folder.")

    rows = with_ordered_labels(job.sample, options) if is_ordered else job.rows
    result = bl.audit(
        rows,
        options.label,
        named_features(options, job.sample),
        probabilities=supplied_probabilities(job, options),
        noise_by=options.noise_by or None,
        trusted=options.trusted,
        weights=options.weights,
        quick=options.quick,
        seed=options.seed,
        groups=options.groups,
        decisions=options.decisions,
        text=options.text,
        text_model=options.text_model,
    )

    summaries = {}
    if options.noise_by:
        summaries["noise_rates.csv"] = result.noise_rates().reset_index()
    finish(job, result, summaries=summaries)


def with_ordered_labels(frame: pd.DataFrame, options: Namespace) -> pd.DataFrame:
    """Return the frame with its labels as grades, in the order of --ordered or of their numbers."""
    label = find_column(frame, options.label, "the label")
    table = build_table(frame, label, [], least=0)
    every_class = list(range(len(table.classes)))

    if options.ordered:
        order = match_levels(pd.Series(options.ordered), table.classes)[0].tolist()
        is_clear = sorted(order) == every_class
    else:
        order = every_class
        is_clear = table.classes.dtype.kind in "iuf"
    if not is_clear:
        raise InputError(f"After --ordered, list {listing(table.classes, 20)} once each, in order.")

    frame = frame.copy(deep=False)
    frame[label] = pd.Categorical(table.given(), table.classes[order], ordered=True)
    return frame


def supplied_probabilities(job: Job, options: Namespace) -> Any:
    """Read --probabilities: the names of some of the input's columns, or a file of their own."""
    words = options.probabilities
    if words is None:
        return None
    if job.is_folder:
        raise InputError("--probabilities needs one input file, not a folder. Join the files.")

    names_columns = len(words) > 1 or ("," in words[0] and not Path(words[0]).exists())
    if names_columns:
        return [name.strip() for word in words for name in word.split(",")]
    return read_probabilities(words[0], job.sample)


def read_probabilities(path: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Read a file of probabilities. It is matched to the rows by --id, or else by position."""
    probabilities = bl.read_table(path)

    identifier = rows.attrs.get("id")
    if identifier in probabilities.columns:
        keys = probabilities[identifier]
        if not (keys.is_unique and rows[identifier].isin(keys).all()):
            raise InputError(f"{path} must have each {identifier!r} of the input once. Check both.")
        probabilities = probabilities.set_index(identifier).loc[rows[identifier]]

    if len(probabilities) != len(rows):
        return probabilities  # which the audit refuses
    return probabilities.set_axis(rows.index)


# consensus


def consensus(job: Job, options: Namespace) -> None:
    """Find the items' true classes from several annotators' votes."""
    if job.is_folder:
        raise InputError("consensus needs one input file, not a folder. Join the files.")
    check_count("--relabel", options.relabel)

    result = bl.consensus(
        job.sample,
        options.label if len(options.label) > 1 else options.label[0],
        features=named_features(options, job.sample),
        item=options.item,
        annotator=options.annotator,
        gold=options.gold,
        weights=options.weights,
        quick=options.quick,
        seed=options.seed,
    )

    items = with_prediction(result.probabilities).rename(columns={"predicted": "consensus"})
    annotators = result.annotators()
    to_relabel = items.loc[result.to_relabel(options.relabel)]
    summaries = {
        "consensus.csv": items.reset_index(allow_duplicates=True),
        "annotators.csv": annotators.reset_index(),
        "relabel.csv": to_relabel.reset_index(allow_duplicates=True),
    }
    finish(job, result, summaries=summaries)


# classes


def classes(job: Job, options: Namespace) -> None:
    """Find latent classes in categorical items."""
    model = bl.LatentClasses(
        job.rows,
        options.label,
        usable_features(options, job.sample, numeric=False),
        classes=options.classes,
        order=options.order,
        covariates=options.covariates or None,
        weights=options.weights,
    )
    result = fit_or_sample(model, options)

    summaries = {"profiles.csv": result.profiles().add_prefix("p_in_class_").reset_index()}
    if "coefficients" in result.params:
        summaries["odds_ratios.csv"] = result.odds_ratios().reset_index()
    finish(job, result, row_tables={"classes": classes_table}, summaries=summaries)


def classes_table(result: Result) -> pd.DataFrame:
    """Return each row's class and probabilities, in the input's order."""
    return with_row_locations(result, with_prediction(result.probabilities))


# units


def units(job: Job, options: Namespace) -> None:
    """Find and correct values in the wrong unit."""
    model = unit_model(job, options)
    weights = options.survey_weights
    check_fraction("--remaining", options.remaining)
    if weights is not None:
        find_column(job.sample, weights, "the survey weights")
    result = fit_or_sample(model, options)

    row_tables: dict[str, TableMaker] = {"changes": changes_table}
    summaries = {"impact.csv": result.impact(weights).reset_index()}
    files: dict[str, Writer] = {
        REPORT: partial(result.report, weights=weights, remaining=options.remaining)
    }

    if job.source is None:
        files["corrected.parquet"] = corrected_folder_writer(options.file, result)
        finish(job, result, row_tables=row_tables, summaries=summaries, files=files)
        return

    copy, refusal = checked_copy(job.source, result.changes(), job.out)
    if copy_name(job.source.path) != "corrected.csv":
        row_tables["corrected"] = corrected_table
    calls = result.calls(weights, options.remaining, False)
    calls_once_corrected = result.calls(weights, options.remaining, True)
    summaries["calls.csv"] = with_row_locations(result, calls)

    finish(job, result, row_tables=row_tables, summaries=summaries, files=files | copy)
    print(describe_calls(len(calls), len(calls_once_corrected), options.remaining))
    if refusal is not None:
        raise refusal


def unit_model(job: Job, options: Namespace) -> Any:
    """Build the model of unit errors that the flags describe."""
    features = usable_features(options, job.sample, numeric=True)
    typical = numbers_by_column(options.typical, job.sample, features, "--typical")
    factors = numbers_by_column(options.factor or ["1000"], job.sample, features, "--factor")
    rules = options.rule or ["auto"]
    return bl.UnitErrors(
        job.rows,
        features,
        factor=factors,
        density=options.density,
        components=options.components,
        typical={name: values[-1] for name, values in typical.items()},
        rules=[rule for rule in rules if rule != "none"],
        weights=options.weights,
    )


def numbers_by_column(
    words: list[str], frame: pd.DataFrame, features: list[Any], flag: str
) -> dict[Hashable, list[float]]:
    """Read a flag's words: COLUMN=NUMBER, or NUMBER for every feature. Commas join numbers."""
    numbers: dict[Hashable, list[float]] = {}
    for word in words:
        name, _, text = word.rpartition("=")
        parts = text.split(",")
        if any(part.startswith("00") for part in parts):  # as in 1,000
            raise InputError(f"{flag} {text} is unclear. Write it without separators.")

        for feature in [name] if name else features:
            column = find_column(frame, feature, "a feature")
            numbers.setdefault(column, []).extend(read_number(part, flag) for part in parts)
    return numbers


def read_number(text: str, flag: str) -> float:
    """Read a number, or a fraction such as 1/12."""
    try:
        return float(Fraction(text))
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"{flag} {text} is not a number. Write it as 1000 or 1/12.") from error


def changes_table(result: Any) -> pd.DataFrame:
    """Return the log of corrected cells, with each one's row in the input."""
    return with_row_locations(result, result.changes())


def corrected_table(result: Any) -> pd.DataFrame:
    """Return the corrected table, with each row's line or number in the input."""
    corrected = result.corrected()
    return located(corrected, corrected, np.arange(len(corrected)), None)


# apply


def apply(job: Job, options: Namespace) -> None:
    """Write a corrected copy of a file, and a log of the changes, from a reviewer's decisions."""
    if job.source is None:
        raise InputError("apply needs one input file, not a folder. Join the files.")

    result = bl.load(options.result)
    changes = decided_changes(result, job.sample, options.decisions)

    copy, refusal = checked_copy(job.source, changes, job.out)
    written = job.write({"changes": with_row_locations(result, changes)}, copy)
    if refusal is not None:
        raise refusal
    print(f"Changed {len(changes):,} cells in {changes.index.nunique():,} rows.\nWrote {written}")


def decided_changes(result: Any, frame: pd.DataFrame, decisions: list[Path]) -> pd.DataFrame:
    """Return the log of the frame's cells to change, after checking that the result is of it."""
    table = result.record.table
    table.require_memory("apply", "Review one file.")
    if has_column_for_each_annotator(result):
        raise InputError("apply corrects votes only in a long table, with a row for each vote.")
    table.require_same_rows(frame, logs=isinstance(result, UnitMethods))
    require_plain_cells(table)

    changes = result.changes(decisions)
    changes_labels = "factor" not in changes
    if changes_labels and table.label_name not in table.input_columns:
        raise InputError("The result's labels were no column of the file. Use result.corrected().")

    name_in_file = cache(partial(find_column, frame, role="a column"))
    changes["column"] = changes["column"].map(name_in_file)
    return changes


def has_column_for_each_annotator(result: Any) -> bool:
    """Tell whether a result is of votes in a wide table."""
    if not isinstance(result, AnnotatorMethods):
        return False
    vote_columns = result.record.options["layout"][0]
    return isinstance(vote_columns, list)


# predict


def predict(job: Job, options: Namespace) -> None:
    """Classify new rows with a saved result."""
    result = bl.load(options.result)
    if job.is_folder and isinstance(result, AnnotatorMethods):
        raise InputError("An item's votes must be read together. Join the folder's files.")

    identifier = find_identifier(
        job.sample, [*result.record.table.features, *result.record.table.texts]
    )
    predictions = job.prediction_table(
        result, partial(predictions_table, label=options.label, identifier=identifier)
    )
    written = job.write({"predictions": predictions}, {})

    if not job.is_folder:
        counts = predictions["predicted"].value_counts()[:MAX_PRINTED_CLASSES]
        listed = "; ".join(f"{name}: {count:,}" for name, count in counts.items())
        print(f"Classified {len(predictions):,} rows. {listed}.")
    print(f"Wrote {written}")


def predictions_table(
    result: Result, rows: pd.DataFrame, label: str | None, identifier: Any
) -> pd.DataFrame:
    """Return the predicted class and the probabilities of each new row."""
    table = with_prediction(result.predict_proba(rows, label))
    if isinstance(result, AnnotatorMethods):  # a row for each item, and not for each vote
        return table.reset_index(allow_duplicates=True)
    return located(table, rows, np.arange(len(rows)), identifier)


# Choosing the features, and fitting


def named_features(options: Namespace, frame: pd.DataFrame) -> list[str] | None:
    """Read --features, whose names may also be joined by commas."""
    if options.features is None:
        return None
    names: list[str] = []
    for word in options.features:
        names += [word] if word in frame.columns else word.split(",")
    return [name.strip() for name in names if name.strip()]


def usable_features(options: Namespace, frame: pd.DataFrame, numeric: bool) -> list[Any]:
    """Return --features, or else all amounts or all categorical items, and warn of the rest."""
    named = named_features(options, frame)
    if named is not None:
        return named

    in_other_roles = (
        getattr(options, "label", None),
        options.weights,
        getattr(options, "survey_weights", None),
        *getattr(options, "covariates", ()),
    )
    names, left_out = screen(frame, choose_features(frame, None, *in_other_roles))
    for name in names:
        if reason := why_unusable(frame[name], numeric):
            left_out[name] = reason

    if left_out:
        warn(describe_left_out(left_out), DataWarning)
    return [name for name in names if name not in left_out]


def why_unusable(column: pd.Series, numeric: bool) -> str | None:
    """Say why a column is no amount (if `numeric`), or else no categorical item."""
    if reason := why_no_measurement(column, numeric):
        return reason

    max_levels = MAX_FLAG_LEVELS if numeric else MAX_ITEM_LEVELS
    is_measurement = holds_numbers(column) and column.nunique() > max_levels
    if numeric and not is_measurement:
        return "not an amount"
    if is_measurement and not numeric:
        return "a measurement; if it counts rows, give it as --weights"
    return None


def fit_or_sample(model: Any, options: Namespace) -> Any:
    """Fit a model by maximum likelihood with --quick, and otherwise sample its posterior."""
    if options.quick:
        return model.fit(regularize=False, seed=options.seed)
    return model.sample(seed=options.seed)


# Writing and printing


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
    """Print the classes' shares, as given and as corrected."""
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
