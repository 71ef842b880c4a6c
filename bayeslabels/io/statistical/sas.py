"""Correct cells of a SAS transport file (xpt) in place. A sas7bdat file is first turned into one.

A transport file has headers of 80 bytes, a description of each variable, and then the rows at a
fixed width. The layout is that of SAS's technical paper TS-140, and of its sequel for versions 8
and 9.
"""

from __future__ import annotations

import math
import re
import struct
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import DataWarning, warn
from bayeslabels.io.edits import (
    RELATIVE_TOLERANCE,
    Edit,
    NoCopy,
    by_column,
    patch_cells,
    replace_padded_number,
)
from bayeslabels.io.source import Source
from bayeslabels.io.statistical.reader import (
    contents_by_pandas,
    contents_by_readstat,
    read_stored,
    stored_names,
    transport_label,
)

READERS = (contents_by_readstat, contents_by_pandas)

HEADER_BYTES = 80
TYPE_AND_WIDTH = struct.Struct(">h2xh")  # with which a variable's description begins
TEXT_TYPE = 2

# A number is written as on an IBM mainframe: one byte for the sign and a power of 16, and then a
# fraction. A narrow column drops the fraction's last bytes.
FRACTION_BYTES = 7
SIGN_BIT = 0x80
EXPONENT_BIAS = 64


class Column(NamedTuple):
    """Whether a variable holds text, and a view of its (row, byte) cells in the file."""

    is_text: bool
    cells: Array


def corrected_bytes(source: Source, edits: list[Edit]) -> bytes:
    """Return the copy, which is a transport file."""
    names = stored_names(source)
    is_transport = source.path.suffix.lower() == ".xpt"
    raw = bytearray(source.path.read_bytes()) if is_transport else as_transport(source)

    columns = columns_in(raw, len(names), len(source.frame))
    for position, column_edits in by_column(edits, names):
        column = columns[position]
        encode = replace_padded_number if column.is_text else ibm_number
        patch_cells(column.cells, column_edits, encode)
    return bytes(raw)


def columns_in(raw: bytearray, column_count: int, row_count: int) -> list[Column]:
    """Find the columns of a transport file."""
    member_end = end_of_header(raw, b"MEMB")
    description_bytes = int(raw[member_end - 6 : member_end - 2])  # that header's last field
    descriptions_start = end_of_header(raw, b"NAM")
    descriptions = [
        TYPE_AND_WIDTH.unpack_from(raw, descriptions_start + position * description_bytes)
        for position in range(column_count)
    ]

    column_ends = np.cumsum([width for _, width in descriptions])
    records = np.frombuffer(raw, np.uint8, row_count * column_ends[-1], end_of_header(raw, b"OBS"))
    cells_by_column = np.hsplit(records.reshape(row_count, -1), column_ends[:-1])
    return [
        Column(variable_type == TEXT_TYPE, cells)
        for (variable_type, _), cells in zip(descriptions, cells_by_column, strict=True)
    ]


def end_of_header(raw: bytearray, name_start: bytes) -> int:
    """Return the offset after a header. Only the start of its name is the same in all versions."""
    header = re.search(rb"HEADER RECORD\*{7}" + name_start, raw)
    assert header is not None
    return header.start() + HEADER_BYTES


def ibm_number(cell: bytes, number: float) -> bytes:
    """Write a number in as many bytes as a cell has, unless that would round it too much."""
    _, power_of_two = math.frexp(number)
    power_of_16 = math.ceil(power_of_two / 4)
    fraction = int(math.ldexp(abs(number), 8 * FRACTION_BYTES - 4 * power_of_16))

    dropped_bytes = 1 + FRACTION_BYTES - len(cell)
    if fraction % 256**dropped_bytes > RELATIVE_TOLERANCE * fraction:
        raise NoCopy(f"a column of {len(cell)} bytes is too narrow for {number:g}")

    sign = SIGN_BIT if number < 0 else 0
    first_byte = bytes([sign | (EXPONENT_BIAS + power_of_16)])
    return (first_byte + fraction.to_bytes(FRACTION_BYTES))[: len(cell)]


# From sas7bdat


def as_transport(source: Source) -> bytearray:
    """Write a sas7bdat file's cells, labels and formats as a transport file of version 8."""
    frame, metadata = read_stored(
        source.path,
        encoding=source.options["encoding"],
        user_missing=True,
        disable_datetime_conversion=True,
    )
    letters_by_column = take_out_missing_letters(frame, metadata)
    raw = write_transport(frame, metadata)

    columns = columns_in(raw, frame.shape[1], len(frame))
    for position, letters in letters_by_column.items():  # a missing value's first byte names it
        columns[position].cells[letters.index, 0] = [ord(letter) for letter in letters]

    is_label_cut = transport_label(metadata.file_label) != (metadata.file_label or "")
    remark = ", in which the file's label is cut short" if is_label_cut else ""
    warn(f"No library writes sas7bdat for SAS, so the copy is .xpt{remark}.", DataWarning)
    return raw


def take_out_missing_letters(frame: pd.DataFrame, metadata: Any) -> dict[int, pd.Series]:
    """Turn the special missing values, .A to .Z and ._, into NaN, as pyreadstat cannot write them.

    The frame is changed in place. The letters are returned by the column's position, and by row.
    """
    letters_by_column = {}
    for position, name in enumerate(metadata.column_names):
        column = frame[name]
        if metadata.readstat_variable_types[name] != "string" and column.dtype != float:
            numbers = pd.to_numeric(column, errors="coerce").astype(float)
            letters_by_column[position] = column[numbers.isna()].dropna()
            frame[name] = numbers
    return letters_by_column


def write_transport(frame: pd.DataFrame, metadata: Any) -> bytearray:
    """Return the transport file that pyreadstat writes for some cells and their metadata."""
    import pyreadstat

    formats = {name: text for name, text in metadata.original_variable_types.items() if text}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "copy.xpt")
        pyreadstat.write_xport(
            frame,
            str(path),
            file_label=transport_label(metadata.file_label),
            column_labels=metadata.column_labels,
            table_name=metadata.table_name,
            variable_format=formats,
        )
        return bytearray(path.read_bytes())
