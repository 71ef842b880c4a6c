"""What each command does."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Hashable, Mapping
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels.data.build import choose_features
from bayeslabels.data.columns import holds_numbers
from bayeslabels.data.frames import find_column
from bayeslabels.data.screening import describe_left_out, find_identifier, screen
from bayeslabels.data.write import Writer, check_not_input, located, write_csv, write_together
from bayeslabels.errors import DataWarning, InputError, warn
from bayeslabels.results.base import Result

READING = ("sheet", "encoding", "delimiter", "decimal", "header", "missing")
STANDARD = ("review.csv", "report.html", "result.nc")


def read(options: Namespace, outputs: tuple[str, ...]) -> pd.DataFrame:
    """Read the input, after checking that no output would replace it."""
    if options.out.exists() and not options.out.is_dir():
        raise InputError(f"--out {options.out} is a file. Give a folder.")
    inputs = [options.file, getattr(options, "result", options.file)]
    check_not_input([options.out / name for name in outputs], inputs)
    frame = bl.read_table(options.file, **{name: getattr(options, name) for name in READING})
    if options.id is not None:
        frame.attrs["id"] = find_column(frame, options.id, "the identifier")
    return frame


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
    )
    names, left_out = screen(frame, choose_features(frame, None, *roles))
    for name in names:
        measured = holds_numbers(frame[name]) and frame[name].nunique() > (2 if numeric else 20)
        if measured != numeric:
            left_out[name] = "a measurement" if measured else "not an amount"
    if left_out:
        warn(describe_left_out(left_out), DataWarning)
    return [name for name in names if name not in left_out]


def estimate(model: Any, options: Namespace) -> Any:
    """Fit or sample, as --quick says."""
    if options.quick:
        return model.fit(seed=options.seed)
    return model.sample(seed=options.seed)


def finish(result: Result, options: Namespace, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write the review, the report, the result and any other tables together, and sum up."""
    review, order = result._review()
    review = result._located(review.iloc[order], order)
    writers: dict[str, Writer] = {
        name: partial(write_csv, table) for name, table in {**tables, "review.csv": review}.items()
    }
    writers |= {"report.html": result._write_report, "result.nc": result._write_file}
    write(options, writers)
    print(result)
    if (flagged := review[review["flagged"]]).size:
        shown = flagged.iloc[:5, : review.columns.get_loc("p_wrong") + 1]
        print(f"\nCheck these first:\n{shown.to_string(index=False, float_format='{:.3f}'.format)}")
    print(f"\n{result._verdict()}\nWrote {', '.join(str(options.out / name) for name in writers)}")


def write(options: Namespace, writers: Mapping[str, Writer]) -> None:
    """Write files into --out, all or none."""
    write_together({Path(options.out, name): writer for name, writer in writers.items()})


def audit(options: Namespace) -> None:
    """Find the labels that are probably wrong."""
    frame = read(options, STANDARD)
    result = bl.audit(
        frame,
        options.label,
        named_features(options, frame),
        quick=options.quick,
        trusted=options.trusted,
        weights=options.weights,
        seed=options.seed,
    )
    finish(result, options, {})


def classes(options: Namespace) -> None:
    """Find latent classes in categorical items."""
    frame = read(options, (*STANDARD, "classes.csv"))
    features = usable_features(options, frame, numeric=False)
    model = bl.LatentClasses(
        frame,
        options.label,
        features,
        classes=options.classes,
        order=options.order,
        weights=options.weights,
    )
    result = estimate(model, options)
    table = with_prediction(result.probabilities)
    finish(result, options, {"classes.csv": result._located(table, np.arange(len(table)))})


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
    found: dict[Hashable, list[float]] = {}
    for word in words:
        name, _, text = word.rpartition("=")
        parts = text.split(",")
        if any(part.startswith("00") for part in parts):
            raise InputError(f"{option} {text} is unclear. Write it without separators.")
        for column in [name] if name else features:
            own = found.setdefault(find_column(frame, column, "a feature"), [])
            own += [number(part, option) for part in parts]
    return found


def units(options: Namespace) -> None:
    """Find and correct values in the wrong unit."""
    frame = read(options, (*STANDARD, "corrected.csv", "changes.csv", "impact.csv"))
    features = usable_features(options, frame, numeric=True)
    typical = by_column(options.typical, frame, features, "--typical")
    model = bl.UnitErrors(
        frame,
        features,
        factor=by_column(options.factor or ["1000"], frame, features, "--factor"),
        components=options.components,
        typical={name: values[-1] for name, values in typical.items()},
        weights=options.weights,
    )
    if options.survey_weights is not None:
        find_column(frame, options.survey_weights, "the survey weights")
    result = estimate(model, options)
    corrected = result.corrected()
    tables = {
        "corrected.csv": located(corrected, frame, np.arange(len(frame)), None),
        "changes.csv": result._located(*result._changes(0.5)),
        "impact.csv": result.impact(options.survey_weights).reset_index(),
    }
    finish(result, options, tables)


def with_prediction(probabilities: pd.DataFrame) -> pd.DataFrame:
    """Put the most probable class before the probabilities."""
    table = probabilities.add_prefix("p_")
    table.insert(0, "predicted", probabilities.columns[probabilities.to_numpy().argmax(axis=1)])
    return table


def predict(options: Namespace) -> None:
    """Classify new rows with a saved result."""
    result = bl.load(options.result)
    frame = read(options, ("predictions.csv",))
    table = with_prediction(result.predict_proba(frame, options.label))
    identifier = find_identifier(frame, result._table.features)
    placed = located(table, frame, np.arange(len(frame)), identifier)
    write(options, {"predictions.csv": partial(write_csv, placed)})
    counts = ", ".join(
        f"{name} {n:,}" for name, n in table["predicted"].value_counts()[:12].items()
    )
    print(f"Classified {len(table):,} rows: {counts}.\nWrote {options.out / 'predictions.csv'}")
