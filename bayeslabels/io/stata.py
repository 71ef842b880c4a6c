"""Correct cells of a Stata file in place, so that it keeps its version and all of its metadata.

The layout is that of Stata's own description, `help dta`, for formats 104 to 119.
"""

from __future__ import annotations

import io
import struct
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.io import statistical
from bayeslabels.io.edits import Edit, by_column, new_numbers, patch_cells, renumbered_bytes
from bayeslabels.io.read import Source

READERS = (statistical.by_readstat, statistical.by_pandas)
LONG_TEXT = 32768  # the type strL, whose cell points to a text that is stored after the data
NUMBERS = ("i1", "i2", "i4", "f4", "f8")  # byte, int, long, float and double
LARGEST = {"i1": 100, "i2": 32_740, "i4": 2_147_483_620}  # above are ., .a, ..., .z
DOUBLE_MISSING = 0x7FE << 52  # the bits of ., to which each further letter adds 2^40
DATA, LONG_TEXTS, VALUE_LABELS = 9, 10, 11  # entries in the map of formats 117 and up


@dataclass(frozen=True)
class Layout:
    """Where a file's parts begin, and how it writes types and numbers.

    Attributes
    ----------
    order : "<" or ">"
    types, sort_keys : arrays
        Views of the header's bytes: each variable's type, and the variables that it is sorted by.
    map : array or None
        A view of the offsets of the file's sections, from format 117 on.
    """

    version: int
    order: str
    rows: int
    types: Array
    sort_keys: Array
    data_start: int
    map: Array | None

    @property
    def number_types(self) -> dict[int, str]:
        """NumPy's name for each of the numeric types' codes."""
        if self.version >= 117:
            return dict(zip(range(65530, 65525, -1), NUMBERS, strict=True))
        return dict(zip(range(251, 256) if self.version >= 111 else b"bilfd", NUMBERS, strict=True))

    def width(self, code: int) -> int:
        """Give the bytes of a cell of some type."""
        if code in self.number_types:
            return np.dtype(self.number_types[code]).itemsize
        if code == LONG_TEXT:
            return 8
        return code if self.version >= 111 else code - 127


def tagged_layout(raw: bytearray) -> Layout:
    """Read the header of formats 117 and up."""
    version = int(raw[28:31])
    order = "<" if raw[52:55] == b"LSF" else ">"
    count_type = order + ("I" if version == 119 else "H")
    (count,) = struct.unpack_from(count_type, raw, 70)
    rows_at = 70 + struct.calcsize(count_type) + len("</K><N>")
    (rows,) = struct.unpack_from(order + ("I" if version == 117 else "Q"), raw, rows_at)
    offsets = np.frombuffer(raw, order + "i8", 14, raw.index(b"</header><map>") + 14)
    types = np.frombuffer(raw, order + "u2", count, offsets[2] + len("<variable_types>"))
    sort_keys = np.frombuffer(raw, count_type, count, offsets[4] + len("<sortlist>"))
    data_start = int(offsets[DATA]) + len("<data>")
    return Layout(version, order, rows, types, sort_keys, data_start, offsets)


def plain_layout(raw: bytearray) -> Layout:
    """Read the header of formats 104 to 115, whose fields have a fixed length in each."""
    version = raw[0]
    order = ">" if raw[1] == 1 else "<"
    count, rows = struct.unpack_from(order + "HI", raw, 4)
    name = 33 if version > 108 else 9
    label = 81 if version > 105 else 32
    display_format = 49 if version > 113 else 12 if version > 104 else 7
    time_stamp = 18 if version > 104 else 0
    position = 10 + label + time_stamp
    types = np.frombuffer(raw, "u1", count, position)
    position += count * (1 + name)
    sort_keys = np.frombuffer(raw, order + "u2", count, position)
    position += 2 * (count + 1) + count * (display_format + name + label)
    expansion = struct.Struct(order + ("BI" if version > 108 else "BH"))
    more = version > 104
    while more:
        more, length = expansion.unpack_from(raw, position)
        position += expansion.size + length
    return Layout(version, order, rows, types, sort_keys, position, None)


def write(source: Source, edits: list[Edit]) -> bytes:
    """Give the copy. As in Stata's `replace`, a column is widened if a number needs that."""
    raw = bytearray(source.path.read_bytes())
    layout = tagged_layout(raw) if raw.startswith(b"<stata_dta>") else plain_layout(raw)
    ends = np.cumsum([layout.width(code) for code in layout.types.tolist()])
    records = np.frombuffer(raw, np.uint8, layout.rows * ends[-1], layout.data_start)
    columns = np.hsplit(records.reshape(layout.rows, -1), ends[:-1])
    rest = bytes(raw[layout.data_start + records.size :])

    long_edits = {}
    for position, own in by_column(edits, statistical.stored_names(source)):
        code = int(layout.types[position])
        if code == LONG_TEXT:
            long_edits[position] = own
        elif code in layout.number_types:
            columns[position] = corrected_numbers(layout, position, columns[position], own)
        else:
            patch_cells(columns[position], own, partial(renumbered_bytes, padding=b"\0"))
        layout.sort_keys[np.cumsum(layout.sort_keys == position + 1) > 0] = 0  # no longer in order

    if layout.map is not None:
        data_end = len(b"</data>")
        texts_end = data_end + int(layout.map[VALUE_LABELS] - layout.map[LONG_TEXTS])
        texts = rest[data_end:texts_end]
        if long_edits:
            texts = corrected_long_texts(layout, columns, texts, long_edits)
        layout.map[LONG_TEXTS:] += sum(column.size for column in columns) - records.size
        layout.map[VALUE_LABELS:] += len(texts) - (texts_end - data_end)
        rest = rest[:data_end] + texts + rest[texts_end:]
    data = np.hstack(columns).tobytes()
    return bytes(raw[: layout.data_start]) + data + rest


def corrected_numbers(layout: Layout, position: int, cells: Array, edits: list[Edit]) -> Array:
    """Give a numeric column's corrected (row, byte) cells, and note any new type in the header."""
    kind = layout.number_types[int(layout.types[position])]
    numbers = new_numbers(edits).values()
    if kind in LARGEST:
        whole = all(number.is_integer() for number in numbers)
        size = max(map(abs, numbers), default=0)
        fitting = (own for own in LARGEST if own >= kind and whole and size <= LARGEST[own])
        if (wider := next(fitting, "f8")) != kind:
            cells = widened(layout, cells, kind, wider)
            layout.types[position] = list(layout.number_types)[NUMBERS.index(wider)]
            kind = wider
    patch_cells(cells, edits, lambda _, number: np.array(number, layout.order + kind).tobytes())
    return cells


def widened(layout: Layout, cells: Array, kind: str, wider: str) -> Array:
    """Store (row, byte) integers in a wider type, in which each missing value keeps its letter."""
    values = np.frombuffer(cells.tobytes(), layout.order + kind).astype(np.int64)
    first_missing = LARGEST[kind] + 1 if layout.version >= 113 else np.iinfo(kind).max
    letters = (values - first_missing).clip(0)
    if wider == "f8":
        missing = (DOUBLE_MISSING + (letters << 40)).view(float)
    else:
        missing = letters + (LARGEST[wider] + 1 if layout.version >= 113 else np.iinfo(wider).max)
    new = np.where(values >= first_missing, missing, values).astype(layout.order + wider)
    return new.view(np.uint8).reshape(len(cells), -1)


def corrected_long_texts(
    layout: Layout, columns: list[Array], section: bytes, edits: dict[int, list[Edit]]
) -> bytes:
    """Correct strL cells, and give the section of their texts anew.

    A text must be stored under the first cell that has it, so every such cell is pointed again.
    """
    order: Literal["little", "big"] = "little" if layout.order == "<" else "big"
    head = struct.Struct(layout.order + ("3sIIBI" if layout.version == 117 else "3sIQBI"))
    variable_bytes = {117: 4, 118: 2, 119: 3}[layout.version]

    def pointer(variable: int, row: int) -> bytes:
        return variable.to_bytes(variable_bytes, order) + row.to_bytes(8 - variable_bytes, order)

    stored: dict[bytes, tuple[int, bytes]] = {}
    stream = io.BytesIO(section.removeprefix(b"<strls>").removesuffix(b"</strls>"))
    while fields := stream.read(head.size):
        _, variable, row, kind, length = head.unpack(fields)
        stored[pointer(variable, row)] = kind, stream.read(length)

    texts = {}
    for position in np.flatnonzero(layout.types == LONG_TEXT).tolist():
        old = [stored.get(cell.tobytes()) for cell in columns[position]]
        texts[position] = new = old.copy()
        for edit in edits.get(position, ()):
            if edit.number is None:
                new[edit.row] = old[edit.like]
            elif (text := old[edit.row]) is not None:
                new[edit.row] = text[0], renumbered_bytes(text[1], edit.number).rstrip() + b"\0"

    pointers: dict[tuple[int, bytes] | None, bytes] = {None: bytes(8)}
    parts = [b"<strls>"]
    for row in range(layout.rows):
        for position, column in texts.items():
            if (text := column[row]) not in pointers and text is not None:
                pointers[text] = pointer(position + 1, row + 1)
                parts += [head.pack(b"GSO", position + 1, row + 1, text[0], len(text[1])), text[1]]
            columns[position][row] = np.frombuffer(pointers[text], np.uint8)
    return b"".join([*parts, b"</strls>"])
