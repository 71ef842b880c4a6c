"""What each command does: turn its flags into calls of the library, and write and print the result.

A command is a function of a `Job`, which holds the rows and writes the outputs, and of the parsed
flags. `flags.py` reads the flags that take more than passing on, and `outputs.py` writes what
several commands have in common.
"""

from __future__ import annotations

from argparse import Namespace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels.cli.flags import (
    named_features,
    numbers_by_column,
    supplied_probabilities,
    usable_features,
    with_ordered_labels,
)
from bayeslabels.cli.folders import corrected_folder_writer, open_folder
from bayeslabels.cli.jobs import REPORT, SAVED_RESULT, Job, TableMaker, open_file
from bayeslabels.cli.outputs import checked_copy, finish, with_prediction, with_row_locations
from bayeslabels.data.frames import find_column
from bayeslabels.data.new_rows import require_same_rows
from bayeslabels.data.screening import (
    find_identifier,
)
from bayeslabels.data.vote_exports import require_plain_cells
from bayeslabels.errors import (
    InputError,
    check_count,
    check_fraction,
)
from bayeslabels.io.copies import copy_name
from bayeslabels.io.write import Writer, located
from bayeslabels.papers.annotators.result import AnnotatorMethods
from bayeslabels.papers.unit_errors.result import UnitMethods, describe_calls
from bayeslabels.results.base import Result

FIT_OUTPUTS = ("review", REPORT, SAVED_RESULT)  # of every command that fits a model
MAX_PRINTED_CLASSES = 12  # whose counts fit in a line or two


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


def fit_or_sample(model: Any, options: Namespace) -> Any:
    """Fit a model by maximum likelihood with --quick, and otherwise sample its posterior."""
    if options.quick:
        return model.fit(regularize=False, seed=options.seed)
    return model.sample(seed=options.seed)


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
    calls = result.calls(weights, options.remaining, corrected=False)
    calls_once_corrected = result.calls(weights, options.remaining, corrected=True)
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
    require_same_rows(table, frame, logs=isinstance(result, UnitMethods))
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

    table = result.record.table
    identifier = find_identifier(job.sample, [*table.features, *table.texts])
    tabulate = partial(predictions_table, label=options.label, identifier=identifier)
    predictions = job.prediction_table(result, tabulate)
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
