"""Corrected copies of a file, which differ from it only in the corrected cells."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import pandas as pd

from bayeslabels.copies.edits import edits_of
from bayeslabels.copies.text import write_text
from bayeslabels.copies.typed import write_parquet, write_statistical
from bayeslabels.copies.workbook import write_workbook
from bayeslabels.errors import DataWarning, warn
from bayeslabels.tables.read import Source
from bayeslabels.tables.write import Writer

COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")
WRITTEN_AS = {".xls": ".xlsx", ".sas7bdat": ".xpt"}
"""The formats that no library can write, and the nearest that one can."""
WRITERS = {
    "text": write_text,
    "workbook": write_workbook,
    "parquet": write_parquet,
    "statistical": write_statistical,
}


def copy_name(path: Path) -> str:
    """Name the corrected copy of a file."""
    endings = path.suffixes[-1 - (path.suffix.lower() in COMPRESSED) :] or [".csv"]
    return "corrected" + "".join(WRITTEN_AS.get(ending.lower(), ending) for ending in endings)


def copier(source: Source, changes: pd.DataFrame) -> Writer:
    """Give what writes a copy of a file with the cells of a result's `changes()` corrected."""
    if (ending := source.path.suffix.lower()) in WRITTEN_AS:
        warn(f"No library writes {ending} files, so the copy is {WRITTEN_AS[ending]}.", DataWarning)
    return partial(WRITERS[source.kind], source, edits_of(source.frame, changes))
