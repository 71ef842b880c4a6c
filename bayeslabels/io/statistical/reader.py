"""Read Stata, SPSS and SAS files, through pyreadstat.

These formats store a categorical column as codes, with a label for each. `read_statistical` shows
the labels, as a person sees them. The guard compares a copy by the codes themselves.
"""

from __future__ import annotations

import inspect
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.data import limits, missing
from bayeslabels.data.columns import spelling
from bayeslabels.data.notices import notice
from bayeslabels.errors import InputError
from bayeslabels.io.source import Contents, Source, tidy_name

PYREADSTAT_FUNCTIONS = {  # by the file's suffix
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
MEMORY_PER_BYTE = 3  # of a file, about, since its size shows long texts that a count of cells hides
MAX_TRANSPORT_LABEL_BYTES = 40  # that a SAS transport file holds of the file's label

# What a copy must keep: its name in a message, and in pyreadstat's metadata.
KEPT_METADATA = {
    "the file's label": "file_label",
    "the variables' labels": "column_labels",
    "the value labels": "variable_value_labels",
    "the display formats": "original_variable_types",
    "the codes for a missing value": "missing_ranges",
    "the levels of measurement": "variable_measure",
    "the notes": "notes",
}


def is_statistical(path: Path) -> bool:
    """Tell by its name whether a file is Stata's, SPSS's or SAS's."""
    return path.suffix.lower() in PYREADSTAT_FUNCTIONS


def read_statistical(
    path: Path, encoding: str | None, declared: list[str], keep: list[str]
) -> pd.DataFrame:
    """Read a file. A column whose values all have labels shows the labels.

    `declared` is what the user says means missing, and `keep` is what never does.
    """
    if encoding is not None and path.suffix.lower() == ".por":
        raise InputError(
            "An SPSS portable file states its own encoding. Drop --encoding (encoding=)."
        )

    _, metadata = read_stored(path, metadataonly=True, encoding=encoding)
    size = MEMORY_PER_BYTE * path.stat().st_size
    limits.check_cells(metadata.number_rows or 0, metadata.number_columns, size)

    frame, metadata = read_stored(path, encoding=encoding)
    frame.attrs["keep"] = keep
    for name, labels in metadata.variable_value_labels.items():
        frame[name] = with_labels(frame[name], labels, declared)
    return frame


def read_stored(path: Path, **options: Any) -> tuple[pd.DataFrame, Any]:
    """Return a file's codes and metadata. Options that its format lacks are ignored."""
    import pyreadstat

    read = getattr(pyreadstat, PYREADSTAT_FUNCTIONS[path.suffix.lower()])
    known = inspect.signature(read).parameters
    return read(str(path), **{name: value for name, value in options.items() if name in known})


def stored_names(source: Source) -> list[str]:
    """Return the names of a file's variables, in order."""
    _, metadata = read_stored(source.path, encoding=source.options["encoding"], metadataonly=True)
    return metadata.column_names


def with_labels(column: pd.Series, labels: dict[Any, str], declared: list[str]) -> pd.Series:
    """Empty the cells whose code or label means missing, and label the others if all have one."""
    # The values are asked, and not the type, since a gap turns integers into objects.
    is_numeric = pd.api.types.infer_dtype(column) in ("integer", "floating")
    missing_words = missing.for_column(declared, column.name)
    declared_codes = [code for code, label in labels.items() if label in missing_words]
    column = missing.without(column, declared)
    column = column.mask(column.isin(declared_codes))

    present = set(column.dropna())
    if not present:
        return column
    if not present <= set(labels):
        if is_numeric:
            notice_outlying_labels(column.name, present, labels)
        return column

    if is_numeric:
        missing_codes = missing.codes_among(column.to_numpy(float, na_value=np.nan), column)
        column = column.mask(column.isin(missing_codes))
    return column.map(distinct_labels(labels))


def notice_outlying_labels(name: Any, present: set[Any], labels: dict[Any, str]) -> None:
    """Point out labelled codes, such as 96 for "refused", that lie apart from the other numbers."""
    unlabelled = present - set(labels)
    low = min(unlabelled) - 1  # since the ends of a scale often have labels
    high = max(unlabelled) + 1
    outlying = {code: labels[code] for code in present - unlabelled if not low <= code <= high}
    if outlying:
        notice(
            "labelled",
            name,
            f"Column {name!r} is read as numbers, but has the labels {outlying}. "
            "If one means missing, say so with --missing (missing=).",
        )


def distinct_labels(labels: dict[Any, str]) -> dict[Any, str]:
    """Keep codes apart whose labels are blank or repeated, by writing the code in."""
    counts = Counter(map(spelling, labels.values()))
    distinct = {}
    for code, label in labels.items():
        code_text = repr(code).removesuffix(".0") if isinstance(code, float) else str(code)
        if not label.strip():
            distinct[code] = code_text
        elif counts[spelling(label)] > 1:
            distinct[code] = f"{label.strip()} ({code_text})"
        else:
            distinct[code] = label
    return distinct


# Reading a copy back, for the guard


def contents_by_readstat(path: Path, source: Source) -> Contents:
    """Read the codes as they are stored, with all labels, formats and notes."""
    is_sas = source.path.suffix.lower() in (".sas7bdat", ".xpt")
    is_converted = path.suffix != source.path.suffix  # and so in the writer's own encoding
    frame, metadata = read_stored(
        path,
        encoding=None if is_converted else source.options["encoding"],
        user_missing=not is_sas,  # ReadStat cannot tell them apart in a transport file
        disable_datetime_conversion=True,
    )
    if is_sas:  # a transport file has a shorter label, and no point after a format's name
        metadata.file_label = transport_label(metadata.file_label)
        metadata.original_variable_types = {
            name: (display_format or "").rstrip(".")
            for name, display_format in metadata.original_variable_types.items()
        }

    return Contents(
        cells={tidy_name(name): column for name, column in frame.items()},
        types={tidy_name(name): kind for name, kind in metadata.readstat_variable_types.items()},
        metadata={name: getattr(metadata, key) or None for name, key in KEPT_METADATA.items()},
    )


def contents_by_pandas(path: Path, source: Source) -> Contents:
    """Read the cells of a Stata file or a SAS transport file, with no help from ReadStat."""
    if source.path.suffix.lower() == ".dta":
        frame = pd.read_stata(path, convert_dates=False, convert_categoricals=False)
    else:
        frame = pd.read_sas(path, format="xport", encoding="latin-1")
    return Contents({tidy_name(name): column for name, column in frame.items()})


def transport_label(label: str | None) -> str:
    """Cut a file's label to what a SAS transport file holds."""
    cut = (label or "").encode()[:MAX_TRANSPORT_LABEL_BYTES]
    return cut.decode(errors="ignore").rstrip()
