"""Corrected copies of a file, which differ from it only in the corrected cells.

Each format's module has `write`, which gives the copy's bytes, and `READERS`, with which `guard`
compares the copy to the input. Wherever it can, `write` changes the cells' own bytes and no others.
"""

from __future__ import annotations

import tempfile
from pathlib import Path
from types import ModuleType

import pandas as pd

from bayeslabels.errors import DataWarning, warn
from bayeslabels.io import guard, parquet, portable, sas, spss, stata, text, workbook
from bayeslabels.io.edits import NoCopy, edits_of
from bayeslabels.io.read import Source
from bayeslabels.io.unpacking import ZIP, first_bytes
from bayeslabels.io.workbooks import OLD_WORKBOOK
from bayeslabels.progress import working

COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")
BY_KIND = {"text": text, "workbook": workbook, "parquet": parquet}
BY_ENDING = {
    ".dta": stata,
    ".sav": spss,
    ".zsav": spss,
    ".por": portable,
    ".xpt": sas,
    ".sas7bdat": sas,
}


def copy_name(path: Path) -> str:
    """Name the corrected copy. Two formats that no library writes well become the nearest one."""
    ending = path.suffix.lower()
    if ending == ".sas7bdat":
        return "corrected.xpt"
    if ending == ".xls" and path.is_file() and first_bytes(path).startswith((OLD_WORKBOOK, ZIP)):
        return "corrected.xlsx"
    endings = path.suffixes[-2:] if ending in COMPRESSED else path.suffixes[-1:]
    return "corrected" + "".join(endings or [".csv"])


def format_of(source: Source) -> ModuleType:
    """Give the module that copies a file."""
    return BY_KIND.get(source.kind) or BY_ENDING[source.path.suffix.lower()]


@working("Copying the file")
def corrected_copy(source: Source, changes: pd.DataFrame) -> bytes:
    """Give a file's bytes with the cells of a result's `changes()` corrected, and checked.

    Raises
    ------
    NoCopy
        If the copy would differ from the file in any other way that matters.
    """
    edits = edits_of(source.frame, changes)
    module = format_of(source)
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, copy_name(source.path))
        try:
            draft.write_bytes(contents := module.write(source, edits))
        except (NoCopy, OSError, MemoryError, Warning):
            raise
        except Exception as error:  # a file that bends its format can upset a writer in any way
            raise NoCopy(f"the file has a layout that cannot be rewritten ({error})") from error
        remarks = guard.compare(module.READERS, source, draft, edits)
    if remarks:
        warn(" ".join(remarks), DataWarning)
    return contents
