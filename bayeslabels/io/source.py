"""A file that has been read, as the readers, the copiers and the guard all see it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.io.grid import Sheet

# The bytes that files begin with. They tell a format better than a file's name does.
ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx file is a zip archive too
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
PARQUET_SIGNATURE = b"PAR1"
SIGNATURE_BYTES = 8  # enough for the longest signature of a format or a compression


@dataclass(frozen=True)
class Source:
    """A file's table, and where it lies in the file.

    Attributes
    ----------
    path : Path
    frame : DataFrame
        The table, as `read_table` returns it.
    kind : {"text", "workbook", "parquet", "statistical"}
    options : dict
        The arguments of `open_table` that it was read with.
    sheet : Sheet
        For text or a workbook: its delimiter and encoding, or its sheet's name.
    positions : dict
        For text or a workbook: each column's position in a row of the file, from 0.
    decimal_marks : dict
        For text or a workbook: each numeric column's decimal mark, or None if the file shows none.
    """

    path: Path
    frame: pd.DataFrame
    kind: str
    options: dict[str, Any]
    sheet: Sheet = field(default_factory=lambda: Sheet(iter(()), 0))
    positions: dict[Any, int] = field(default_factory=dict)
    decimal_marks: dict[Any, str | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Contents:
    """All that one reader finds in a file, by which the guard compares a copy with its input.

    Attributes
    ----------
    cells : dict
        Each of the table's columns, as a pandas Series or an Arrow array.
    types : dict
        How each column is stored.
    metadata : dict
        Whatever else the file holds, under names that a message can use.
    """

    cells: dict[Any, Any]
    types: dict[Any, str] = field(default_factory=dict)
    metadata: dict[str, Any] = field(default_factory=dict)


type ContentsReader = Callable[[Path, Source], Contents]
"""Reads the file at a path, which is the source itself or a copy of it."""


def first_bytes(path: Path) -> bytes:
    """Return the bytes that tell a file's format."""
    with path.open("rb") as file:
        return file.read(SIGNATURE_BYTES)


def tidy_name(name: object) -> str:
    """Return a stored column's name as the frame has it, without spare spaces."""
    return " ".join(str(name).split())
