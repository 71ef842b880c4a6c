"""Two readers of Stata, SPSS and SAS files, for the guard: ReadStat's, and pandas' own."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from bayeslabels.io.guard import Contents
from bayeslabels.io.read import Source, tidy_name
from bayeslabels.io.statistical_files import read_stored

METADATA = {
    "the file's label": "file_label",
    "the variables' labels": "column_labels",
    "the value labels": "variable_value_labels",
    "the display formats": "original_variable_types",
    "the codes for a missing value": "missing_ranges",
    "the levels of measurement": "variable_measure",
    "the notes": "notes",
}


def transport_label(label: str | None) -> str:
    """Cut a file's label to the 40 bytes that a SAS transport file holds."""
    return (label or "").encode()[:40].decode(errors="ignore").rstrip()


def stored_names(source: Source) -> list[str]:
    """Give the names of a file's variables, in order."""
    return read_stored(source.path, encoding=source.options["encoding"], metadataonly=True)[
        1
    ].column_names


def by_readstat(path: Path, source: Source) -> Contents:
    """Read the codes as they are stored, with all labels, formats and notes."""
    is_sas = source.path.suffix.lower() in (".sas7bdat", ".xpt")
    frame, about = read_stored(
        path,
        encoding=source.options["encoding"] if path.suffix == source.path.suffix else None,
        user_missing=not is_sas,  # it cannot tell them apart in a transport file
        disable_datetime_conversion=True,
    )
    if is_sas:  # a transport file has a shorter label, and no point after a format's name
        formats = about.original_variable_types.items()
        about.original_variable_types = {name: (x or "").rstrip(".") for name, x in formats}
        about.file_label = transport_label(about.file_label)
    return Contents(
        cells={tidy_name(name): column for name, column in frame.items()},
        types={tidy_name(name): kind for name, kind in about.readstat_variable_types.items()},
        metadata={name: getattr(about, attribute) or None for name, attribute in METADATA.items()},
    )


def by_pandas(path: Path, source: Source) -> Contents:
    """Read the cells of a Stata file or a SAS transport file."""
    if source.path.suffix.lower() == ".dta":
        frame = pd.read_stata(path, convert_dates=False, convert_categoricals=False)
    else:
        frame = pd.read_sas(path, format="xport", encoding="latin-1")
    return Contents({tidy_name(name): column for name, column in frame.items()})
