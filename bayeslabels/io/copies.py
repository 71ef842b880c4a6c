"""Make a corrected copy of a file, which differs from it only in the corrected cells.

Each format has a copier: a module with two names.

    corrected_bytes(source, edits)   returns the copy. Wherever it can, it changes the cells' own
                                     bytes and no others.
    READERS                          the functions by which `guard` reads the copy and the input,
                                     to compare them.
"""

from __future__ import annotations

import tempfile
from pathlib import Path
from types import ModuleType

import pandas as pd

from bayeslabels.errors import DataWarning, warn
from bayeslabels.io.edits import NoCopy, edits_of
from bayeslabels.io.guard import check_copy
from bayeslabels.io.parquet import copier as parquet
from bayeslabels.io.source import XLS_SIGNATURE, ZIP_SIGNATURE, Source, first_bytes
from bayeslabels.io.statistical import sas, spss, spss_portable, stata
from bayeslabels.io.text import copier as text
from bayeslabels.io.workbook import copier as workbook
from bayeslabels.progress import working

COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")
COPIER_BY_KIND = {"text": text, "workbook": workbook, "parquet": parquet}
STATISTICAL_COPIER_BY_SUFFIX = {
    ".dta": stata,
    ".sav": spss,
    ".zsav": spss,
    ".por": spss_portable,
    ".xpt": sas,
    ".sas7bdat": sas,
}


@working("Copying the file")
def corrected_copy(source: Source, changes: pd.DataFrame) -> bytes:
    """Return a file's bytes with the cells of a result's `changes()` corrected, and checked.

    Raises
    ------
    NoCopy
        If the copy would differ from the file in any other way that matters.
    """
    edits = edits_of(source.frame, changes)
    copier = copier_of(source)

    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, copy_name(source.path))
        try:
            contents = copier.corrected_bytes(source, edits)
            draft.write_bytes(contents)
        except (NoCopy, OSError, MemoryError, Warning):
            raise
        except Exception as error:  # a file that bends its format can upset a copier in any way
            raise NoCopy(f"the file has a layout that cannot be rewritten ({error})") from error
        remarks = check_copy(copier.READERS, source, draft, edits)

    if remarks:
        warn(" ".join(remarks), DataWarning)
    return contents


def copier_of(source: Source) -> ModuleType:
    """Return the module that copies a file."""
    if source.kind == "statistical":
        return STATISTICAL_COPIER_BY_SUFFIX[source.path.suffix.lower()]
    return COPIER_BY_KIND[source.kind]


def copy_name(path: Path) -> str:
    """Name a file's copy. Two formats that no library writes well become the nearest one."""
    suffix = path.suffix.lower()
    if suffix == ".sas7bdat":
        return "corrected.xpt"

    if suffix == ".xls" and path.is_file():
        is_workbook = first_bytes(path).startswith((XLS_SIGNATURE, ZIP_SIGNATURE))
        if is_workbook:  # many programs give that name to text
            return "corrected.xlsx"

    suffixes = path.suffixes[-2:] if suffix in COMPRESSION_SUFFIXES else path.suffixes[-1:]
    return "corrected" + ("".join(suffixes) or ".csv")
