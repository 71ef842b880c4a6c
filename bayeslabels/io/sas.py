"""Correct cells of a SAS transport file in place. A sas7bdat file is first turned into one.

The layout is that of SAS's technical paper TS-140, and of its sequel for versions 8 and 9.
"""

from __future__ import annotations

import math
import re
import struct
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import DataWarning, warn
from bayeslabels.io import statistical
from bayeslabels.io.edits import Edit, NoCopy, by_column, patch_cells, renumbered_bytes
from bayeslabels.io.guard import PRECISION
from bayeslabels.io.read import Source
from bayeslabels.io.statistical_files import read_stored

READERS = (statistical.by_readstat, statistical.by_pandas)
RECORD = 80  # bytes
TEXT = 2  # a variable's type


def write(source: Source, edits: list[Edit]) -> bytes:
    """Give the copy."""
    names = statistical.stored_names(source)
    is_transport = source.path.suffix.lower() == ".xpt"
    raw = bytearray(source.path.read_bytes()) if is_transport else as_transport(source)
    columns = columns_in(raw, len(names), len(source.frame))
    for position, own in by_column(edits, names):
        kind, cells = columns[position]
        patch_cells(cells, own, renumbered_bytes if kind == TEXT else ibm_number)
    return bytes(raw)


def columns_in(raw: bytearray, count: int, rows: int) -> list[tuple[int, Array]]:
    """Give each variable's type, and a view of its (row, byte) cells."""

    def after_header(kind: bytes) -> int:
        found = re.search(rb"HEADER RECORD\*{7}" + kind, raw)
        assert found is not None
        return found.start() + RECORD

    member = after_header(b"MEMB")
    step = int(raw[member - 6 : member - 2])  # the length of a variable's description
    first = after_header(b"NAM")
    described = [struct.unpack_from(">h2xh", raw, first + k * step) for k in range(count)]
    ends = np.cumsum([width for _, width in described])
    records = np.frombuffer(raw, np.uint8, rows * ends[-1], after_header(b"OBS"))
    cells = np.hsplit(records.reshape(rows, -1), ends[:-1])
    return [(kind, own) for (kind, _), own in zip(described, cells, strict=True)]


def ibm_number(cell: bytes, number: float) -> bytes:
    """Write a number as an IBM mainframe does, with a power of 16, in a cell's bytes."""
    power = math.ceil(math.frexp(number)[1] / 4)
    fraction = int(math.ldexp(abs(number), 56 - 4 * power))
    if fraction % 256 ** (8 - len(cell)) > PRECISION * fraction:
        raise NoCopy(f"a column of {len(cell)} bytes is too narrow for {number:g}")
    sign = 0x80 if number < 0 else 0
    return (bytes([sign | (64 + power)]) + fraction.to_bytes(7))[: len(cell)]


def as_transport(source: Source) -> bytearray:
    """Write a sas7bdat file's cells, labels and formats as a transport file of version 8."""
    import pyreadstat

    options = {"user_missing": True, "disable_datetime_conversion": True}
    frame, about = read_stored(source.path, encoding=source.options["encoding"], **options)
    letters = {}  # of the special missing values .A to .Z and ._, which the writer cannot store
    for position, name in enumerate(about.column_names):
        if about.readstat_variable_types[name] != "string" and frame[name].dtype != float:
            numbers = pd.to_numeric(frame[name], errors="coerce").astype(float)
            letters[position] = frame[name][numbers.isna()].dropna()
            frame[name] = numbers
    with tempfile.TemporaryDirectory() as folder:
        pyreadstat.write_xport(
            frame,
            path := str(Path(folder, "copy.xpt")),
            file_label=statistical.transport_label(about.file_label),
            column_labels=about.column_labels,
            table_name=about.table_name,
            variable_format={k: x for k, x in about.original_variable_types.items() if x},
        )
        raw = bytearray(Path(path).read_bytes())
    columns = columns_in(raw, frame.shape[1], len(frame))
    for position, own in letters.items():
        columns[position][1][own.index, 0] = [ord(letter) for letter in own]
    is_cut = statistical.transport_label(about.file_label) != (about.file_label or "")
    label = ", in which the file's label is cut short" if is_cut else ""
    warn(f"No library writes sas7bdat for SAS, so the copy is .xpt{label}.", DataWarning)
    return raw
