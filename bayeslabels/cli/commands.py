"""What each command does."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels.auditing.spot_checks import spot_count
from bayeslabels.cli.jobs import Job, opened
from bayeslabels.dask import folder_copy as folder
from bayeslabels.dask.rowwise import by_partition, of_new_rows
from bayeslabels.data.build import build_table, choose_features
from bayeslabels.data.columns import holds_numbers, match_levels
from bayeslabels.data.frames import find_column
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
    check_share,
    listing,
    warn,
)
from bayeslabels.io.copies import copy_name, corrected_copy
from bayeslabels.io.edits import NoCopy
from bayeslabels.io.read import Source
from bayeslabels.io.write import Writer, located
from bayeslabels.papers.annotators.result import AnnotatorMethods
from bayeslabels.papers.unit_errors.result import UnitMethods, describe_calls
from bayeslabels.report.checks import Check, verdict
from bayeslabels.results.base import Result

STANDARD = ("review", "report.html", "result.nc")
AUDITING = ("trusted", "weights", "quick", "seed", "groups", "decisions")
VOTING = ("item", "annotator", "gold", "weights", "quick", "seed")
type Maker = Callable[[Any], pd.DataFrame]


def run(options: Namespace) -> None:
    """Read the input, and do a command with it."""
    command, outputs = {
        "audit": (audit, (*STANDARD, "noise_rates.csv")),
        "consensus": (consensus, (*STANDARD, "consensus", "annotators.csv", "relabel.csv")),
        "classes": (classes, (*STANDARD, "classes", "profiles.csv", "odds_ratios.csv")),
        "units": (units, (*STANDARD, "corrected", "changes", "impact.csv", "calls.csv")),
        "apply": (apply, ("corrected", "changes")),
        "predict": (predict, ("predictions",)),
    }[options.command]
    with opened(options, outputs) as job:
        command(job, options)


def named_features(options: Namespace, frame: pd.DataFrame) -> list[str] | None:
    """Read --features, whose names may also be joined by commas."""
    if options.features is None:
        return None
    groups = ([word] if word in frame.columns else word.split(",") for word in options.features)
    return [name.strip() for group in groups for name in group if name.strip()]


def usable_features(options: Namespace, frame: pd.DataFrame, numeric: bool) -> list[Any]:
    """Give --features, or else the columns of the wanted kind, with a notice of the rest."""
    if (named := named_features(options, frame)) is not None:
        return named
    roles = (
        getattr(options, "label", None),
        options.weights,
        getattr(options, "survey_weights", None),
        *getattr(options, "covariates", ()),
    )
    names, left_out = screen(frame, choose_features(frame, None, *roles))
    for name in names:
        measured = holds_numbers(frame[name]) and frame[name].nunique() > (2 if numeric else 20)
        if reason := why_no_measurement(frame[name], numeric):
            left_out[name] = reason
        elif measured != numeric:
            counts = "a measurement; if it counts rows, give it as --weights"
            left_out[name] = counts if measured else "not an amount"
    if left_out:
        warn(describe_left_out(left_out), DataWarning)
    return [name for name in names if name not in left_out]


def estimate(model: Any, options: Namespace, regularize: bool = False) -> Any:
    """Fit or sample, as --quick says."""
    if options.quick:
        return model.fit(regularize=regularize, seed=options.seed)
    return model.sample(seed=options.seed)


def placed(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """Put before a table about a result's rows their place in the input, and their identifier."""
    rows = result.record.table
    return located(table, rows.frame, rows.index.get_indexer(table.index), rows.identifier)


def review_table(result: Result) -> pd.DataFrame:
    """Give the review. For a file it has columns to decide in, and the table's fingerprint."""
    review, table = result.review(), result.record.table
    takes_decisions = table.classes.size or isinstance(result, UnitMethods)
    if takes_decisions and not getattr(result.record, "is_part", False):
        spots = result.to_check(spot_count(table)) if isinstance(result, bl.Audit) else []
        review = review.assign(decision="", new_label="", spot_check=review.index.isin(spots))
        unused = ["new_label"] * (not table.classes.size) + ["spot_check"] * (not len(spots))
        review = review.drop(columns=unused).assign(table=table.fingerprint)
    return placed(result, review)


def finish(
    job: Job,
    result: Result,
    makers: Mapping[str, Maker],
    files: Mapping[str, Writer] | None = None,
    **whole: pd.DataFrame,
) -> None:
    """Write the review, the report, the result and any other outputs together, and sum up."""
    makers = {**makers, "review": review_table}
    tables = {name: by_partition(result, make) for name, make in makers.items()}
    tables |= {f"{name}.csv": table for name, table in whole.items()}
    files = {"report.html": result.report, "result.nc": result.save, **(files or {})}
    written = job.write(tables, files)
    reword = WORDING.get()
    print(reword(repr(result)))
    top = result.record.digest["review"] if job.partitioned else tables["review"]
    if (flagged := top[top["flagged"]]).size:
        shown = flagged.iloc[:5, : top.columns.get_loc("p_wrong") + 1]
        print(f"\nCheck these first:\n{shown.to_string(index=False, float_format='{:.3f}'.format)}")
    checks = [Check(*check) for check in result.checks().itertuples()]
    print(f"\n{verdict(checks).finding}")
    for check in checks:
        if check.status == "fail":
            print(reword(f"{check.name}: {check.finding} {check.advice}"))
    print(f"Wrote {written}")


def supplied_probabilities(job: Job, options: Namespace) -> Any:
    """Read --probabilities: a file with a row for each of the input's, or some of its columns."""
    words = options.probabilities
    if words is None:
        return None
    if job.partitioned:
        raise InputError("--probabilities needs one input file, not a folder. Join the files.")
    if len(words) > 1 or ("," in words[0] and not Path(words[0]).exists()):
        return [name.strip() for word in words for name in word.split(",")]
    table, rows, key = bl.read_table(words[0]), job.sample, job.sample.attrs.get("id")
    if key in table.columns:
        if not (table[key].is_unique and rows[key].isin(table[key]).all()):
            raise InputError(f"{words[0]} must have each {key!r} of the input once. Check both.")
        table = table.set_index(key).loc[rows[key]]
    return table.set_axis(rows.index) if len(table) == len(rows) else table


def audit(job: Job, options: Namespace) -> None:
    """Find the labels that are probably wrong."""
    if job.partitioned and (options.decisions or options.noise_by or options.ordered is not None):
        raise InputError("--decisions, --noise-by and --ordered need one input file, not a folder.")
    result = bl.audit(
        job.rows if options.ordered is None else graded(job.sample, options),
        options.label,
        named_features(options, job.sample),
        probabilities=supplied_probabilities(job, options),
        noise_by=options.noise_by or None,
        **{name: getattr(options, name) for name in AUDITING},
    )
    whole = {"noise_rates": result.noise_rates().reset_index()} if options.noise_by else {}
    finish(job, result, {}, None, **whole)


def graded(frame: pd.DataFrame, options: Namespace) -> pd.DataFrame:
    """Give the labels the order that --ordered says."""
    column = frame[find_column(frame, options.label, "the label")]
    table = build_table(frame, column.name, [], least=0)
    order = list(range(len(table.classes)))
    if options.ordered:
        order = match_levels(pd.Series(options.ordered), table.classes)[0].tolist()
    if sorted(order) != list(range(len(table.classes))) or not (
        options.ordered or table.classes.dtype.kind in "iuf"
    ):
        raise InputError(f"After --ordered, list {listing(table.classes, 20)} once each, in order.")
    grades = pd.Categorical(table.given(), table.classes[order], ordered=True)
    frame = frame.copy(deep=False)
    frame[column.name] = grades
    return frame


def consensus(job: Job, options: Namespace) -> None:
    """Find the items' true classes from several annotators' votes."""
    if job.partitioned:
        raise InputError("consensus needs one input file, not a folder. Join the files.")
    check_count("--relabel", options.relabel)
    result = bl.consensus(
        job.sample,
        options.label if len(options.label) > 1 else options.label[0],
        features=named_features(options, job.sample),
        **{name: getattr(options, name) for name in VOTING},
    )
    items = with_prediction(result.probabilities).rename(columns={"predicted": "consensus"})
    tables = {
        "consensus": items.reset_index(allow_duplicates=True),
        "annotators": result.annotators().reset_index(),
        "relabel": items.loc[result.to_relabel(options.relabel)].reset_index(allow_duplicates=True),
    }
    finish(job, result, {}, None, **tables)


def classes_table(result: Result) -> pd.DataFrame:
    """Give each row's class and probabilities, in input order."""
    return placed(result, with_prediction(result.probabilities))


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
    result = estimate(model, options)
    profiles = result.profiles().add_prefix("p_in_class_").reset_index()
    whole = {"profiles": profiles}
    if "coefficients" in result.params:
        whole["odds_ratios"] = result.odds_ratios().reset_index()
    finish(job, result, {"classes": classes_table}, None, **whole)


def number(text: str, option: str) -> float:
    """Read a number or a fraction such as 1/12."""
    try:
        return float(Fraction(text))
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"{option} {text} is not a number. Write it as 1000 or 1/12.") from error


def by_column(
    words: list[str], frame: pd.DataFrame, features: list[Any], option: str
) -> dict[Hashable, list[float]]:
    """Read NUMBER, for every feature, and COLUMN=NUMBER. Numbers may be joined by commas."""
    by_name: dict[Hashable, list[float]] = {}
    for word in words:
        name, _, text = word.rpartition("=")
        parts = text.split(",")
        if any(part.startswith("00") for part in parts):
            raise InputError(f"{option} {text} is unclear. Write it without separators.")
        for column in [name] if name else features:
            numbers = by_name.setdefault(find_column(frame, column, "a feature"), [])
            numbers += [number(part, option) for part in parts]
    return by_name


def corrected_table(result: Any) -> pd.DataFrame:
    """Give the corrected table, with each row's place in the input."""
    corrected = result.corrected()
    return located(corrected, corrected, np.arange(len(corrected)), None)


def checked_copy(
    source: Source, changes: pd.DataFrame, out: Path
) -> tuple[dict[str, Writer], InputError | None]:
    """Give the corrected copy's writer by its name, or else the error to raise at the end."""
    name = copy_name(source.path)
    try:
        contents = corrected_copy(source, changes)
    except NoCopy as reason:
        stale = f" The {name} there is from an earlier run." if (out / name).exists() else ""
        return {}, InputError(
            f"No copy of {source.path.name} was written, as {reason}. The corrections are listed "
            f"in {out / 'changes.csv'}: make them in the file's own program.{stale}"
        )
    return {name: lambda path: path.write_bytes(contents)}, None


def units(job: Job, options: Namespace) -> None:
    """Find and correct values in the wrong unit."""
    frame = job.sample
    features = usable_features(options, frame, numeric=True)
    typical = by_column(options.typical, frame, features, "--typical")
    model = bl.UnitErrors(
        job.rows,
        features,
        factor=by_column(options.factor or ["1000"], frame, features, "--factor"),
        density=options.density,
        components=options.components,
        typical={name: values[-1] for name, values in typical.items()},
        rules=[rule for rule in options.rule or ["auto"] if rule != "none"],
        weights=options.weights,
    )
    check_share("--remaining", options.remaining)
    if options.survey_weights is not None:
        find_column(frame, options.survey_weights, "the survey weights")
    result = estimate(model, options)
    weights, remaining = options.survey_weights, options.remaining
    makers: dict[str, Maker] = {"changes": lambda part: placed(part, part.changes())}
    files: dict[str, Writer] = {
        "report.html": partial(result.report, weights=weights, remaining=remaining)
    }
    whole = {"impact": result.impact(weights).reset_index()}
    if job.source is not None:
        copy, refusal = checked_copy(job.source, result.changes(), job.out)
        files |= copy
        calls, fewer = (result.calls(weights, remaining, corrected) for corrected in (False, True))
        whole["calls"] = placed(result, calls)
    if job.source is None:
        log = result.changes()
        files["corrected.parquet"] = partial(
            folder.write, options.file, log, result.record.table.features
        )
    elif copy_name(job.source.path) != "corrected.csv":
        makers["corrected"] = corrected_table
    finish(job, result, makers, files, **whole)
    if job.source is not None:
        print(describe_calls(len(calls), len(fewer), remaining))
        if refusal is not None:
            raise refusal


def apply(job: Job, options: Namespace) -> None:
    """Write a corrected copy of a file, and a log of the changes."""
    if job.source is None:
        raise InputError("apply needs one input file, not a folder. Join the files.")
    result, frame = bl.load(options.result), job.sample
    table = result.record.table
    table.require_memory("apply", "Review one file.")
    if isinstance(result, AnnotatorMethods) and isinstance(
        result.record.options["layout"][0], list
    ):
        raise InputError("apply corrects votes only in a long table, with a row for each vote.")
    table.require_same_rows(frame, logs=isinstance(result, UnitMethods))
    require_plain_cells(table)
    changes = result.changes(options.decisions)
    if "factor" not in changes and table.label_name not in table.input_columns:
        raise InputError("The result's labels were no column of the file. Use result.corrected().")
    changes["column"] = changes["column"].map(cache(partial(find_column, frame, role="a column")))
    copy, refusal = checked_copy(job.source, changes, job.out)
    written = job.write({"changes": placed(result, changes)}, copy)
    if refusal is not None:
        raise refusal
    print(f"Changed {len(changes):,} cells in {changes.index.nunique():,} rows.\nWrote {written}")


def with_prediction(probabilities: pd.DataFrame) -> pd.DataFrame:
    """Put the most probable class before the probabilities."""
    table = probabilities.add_prefix("p_")
    table.insert(0, "predicted", probabilities.columns[probabilities.to_numpy().argmax(axis=1)])
    return table


def predict(job: Job, options: Namespace) -> None:
    """Classify new rows with a saved result."""
    result, label = bl.load(options.result), options.label
    if job.partitioned and isinstance(result, AnnotatorMethods):
        raise InputError("An item's votes must be read together. Join the folder's files.")
    identifier = find_identifier(job.sample, result.record.table.features)

    def predictions(light: Result, rows: pd.DataFrame) -> pd.DataFrame:
        table = with_prediction(light.predict_proba(rows, label))
        if isinstance(light, AnnotatorMethods):  # a row for each item, and not for each vote
            return table.reset_index(allow_duplicates=True)
        return located(table, rows, np.arange(len(rows)), identifier)

    table = of_new_rows(result, job.rows, predictions)
    written = job.write({"predictions": table}, {})
    if not job.partitioned:
        counts = table["predicted"].value_counts()[:12]
        listed = "; ".join(f"{name}: {count:,}" for name, count in counts.items())
        print(f"Classified {len(table):,} rows. {listed}.")
    print(f"Wrote {written}")
