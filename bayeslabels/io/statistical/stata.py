"""Correct cells of a Stata file in place, so that it keeps its version and all of its metadata.

A file is a header, then the rows as records of a fixed width, then any long texts and the value
labels. From format 117 on its sections have tags, and a map gives their offsets. The layout is that
of Stata's own description, `help dta`, for formats 104 to 119.
"""

from __future__ import annotations

import io
import struct
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.io.edits import Edit, by_column, new_numbers, patch_cells, replace_padded_number
from bayeslabels.io.source import Source
from bayeslabels.io.statistical.reader import contents_by_pandas, contents_by_readstat, stored_names

READERS = (contents_by_readstat, contents_by_pandas)

NUMBER_TYPES = ("i1", "i2", "i4", "f4", "f8")  # NumPy's names for byte, int, long, float and double
MAX_INTEGER = {"i1": 100, "i2": 32_740, "i4": 2_147_483_620}  # above are ., .a, ..., .z
MISSING_DOUBLE_BITS = 0x7FE << 52  # those of the plain missing value, .
MISSING_DOUBLE_STEP = 1 << 40  # which each further letter adds to them
LONG_TEXT = 32768  # the code of the type strL, whose cell points to a text after the data
POINTER_BYTES = 8  # of such a cell: a variable's number, and then a row's
POINTER_VARIABLE_BYTES = {117: 4, 118: 2, 119: 3}  # by format

# Offsets in the header of formats 117 and up, which begins with fixed tags.
VERSION_BYTES = slice(28, 31)
BYTE_ORDER_BYTES = slice(52, 55)
VARIABLE_COUNT_OFFSET = 70

# The entries of its map.
MAP_ENTRIES = 14
TYPES_SECTION = 2
SORT_SECTION = 4
DATA_SECTION = 9
LONG_TEXTS_SECTION = 10
VALUE_LABELS_SECTION = 11


@dataclass(frozen=True)
class Layout:
    """Where a file's parts begin, and how it writes types and numbers.

    The arrays are views of the file's bytes, so that a change to one changes the header.

    Attributes
    ----------
    version : int
    byte_order : "<" or ">"
    row_count : int
    types : array
        The code of each variable's type.
    sort_keys : array
        The variables that the rows are sorted by, counted from 1, and then zeros.
    data_start : int
    offsets : array or None
        The map of the file's sections, from format 117 on.
    """

    version: int
    byte_order: str
    row_count: int
    types: Array
    sort_keys: Array
    data_start: int
    offsets: Array | None

    @property
    def number_codes(self) -> list[int]:
        """The code of each of `NUMBER_TYPES` in this format."""
        if self.version >= 117:
            return [65530, 65529, 65528, 65527, 65526]
        if self.version >= 111:
            return [251, 252, 253, 254, 255]
        return list(b"bilfd")

    def number_type(self, code: int) -> str | None:
        """Return NumPy's name for a type, or None if it is text."""
        return dict(zip(self.number_codes, NUMBER_TYPES, strict=True)).get(code)

    def width(self, code: int) -> int:
        """Return the bytes of a cell of some type. The code of a plain text tells its width."""
        if number_type := self.number_type(code):
            return np.dtype(number_type).itemsize
        if code == LONG_TEXT:
            return POINTER_BYTES
        return code if self.version >= 111 else code - 127

    def first_missing(self, integer_type: str) -> int:
        """Return the integer that stands for the missing value. Before 113 it has no letters."""
        if self.version >= 113:
            return MAX_INTEGER[integer_type] + 1
        return np.iinfo(integer_type).max


def corrected_bytes(source: Source, edits: list[Edit]) -> bytes:
    """Return the copy. As in Stata's `replace`, a column is widened if a number needs that."""
    raw = bytearray(source.path.read_bytes())
    layout = read_tagged_header(raw) if raw.startswith(b"<stata_dta>") else read_plain_header(raw)

    column_ends = np.cumsum([layout.width(code) for code in layout.types.tolist()])
    records = np.frombuffer(raw, np.uint8, layout.row_count * column_ends[-1], layout.data_start)
    columns = np.hsplit(records.reshape(layout.row_count, -1), column_ends[:-1])  # (row, byte)
    after_data = bytes(raw[layout.data_start + records.size :])

    long_text_edits = {}
    for position, column_edits in by_column(edits, stored_names(source)):
        code = int(layout.types[position])
        cells = columns[position]
        if code == LONG_TEXT:
            long_text_edits[position] = column_edits
        elif number_type := layout.number_type(code):
            columns[position], new_type = corrected_numbers(
                layout, cells, number_type, column_edits
            )
            layout.types[position] = layout.number_codes[NUMBER_TYPES.index(new_type)]
        else:
            patch_cells(cells, column_edits, partial(replace_padded_number, padding=b"\0"))
        forget_sort_key(layout, position)

    if layout.offsets is not None:
        if long_text_edits:
            after_data = with_corrected_long_texts(layout, columns, after_data, long_text_edits)
        data_growth = sum(column.size for column in columns) - records.size
        layout.offsets[LONG_TEXTS_SECTION:] += data_growth
    return bytes(raw[: layout.data_start]) + np.hstack(columns).tobytes() + after_data


def forget_sort_key(layout: Layout, position: int) -> None:
    """Stop saying that the rows are sorted by an edited variable, or by the keys after it."""
    from_that_key_on = np.logical_or.accumulate(layout.sort_keys == position + 1)
    layout.sort_keys[from_that_key_on] = 0


# The header


def read_tagged_header(raw: bytearray) -> Layout:
    """Read the header of formats 117 and up."""
    version = int(raw[VERSION_BYTES])
    order = "<" if raw[BYTE_ORDER_BYTES] == b"LSF" else ">"
    variable_format = order + ("I" if version == 119 else "H")
    row_format = order + ("I" if version == 117 else "Q")

    (variable_count,) = struct.unpack_from(variable_format, raw, VARIABLE_COUNT_OFFSET)
    row_count_offset = VARIABLE_COUNT_OFFSET + struct.calcsize(variable_format) + len("</K><N>")
    (row_count,) = struct.unpack_from(row_format, raw, row_count_offset)

    before_map = b"</header><map>"
    offsets = np.frombuffer(raw, order + "i8", MAP_ENTRIES, raw.index(before_map) + len(before_map))
    types_start = offsets[TYPES_SECTION] + len("<variable_types>")
    sort_keys_start = offsets[SORT_SECTION] + len("<sortlist>")
    return Layout(
        version=version,
        byte_order=order,
        row_count=row_count,
        types=np.frombuffer(raw, order + "u2", variable_count, types_start),
        sort_keys=np.frombuffer(raw, variable_format, variable_count, sort_keys_start),
        data_start=int(offsets[DATA_SECTION]) + len("<data>"),
        offsets=offsets,
    )


def read_plain_header(raw: bytearray) -> Layout:
    """Read the header of formats 104 to 115, whose fields have a fixed length in each."""
    version = raw[0]
    order = ">" if raw[1] == 1 else "<"
    variable_count, row_count = struct.unpack_from(order + "HI", raw, 4)

    name_bytes = 33 if version > 108 else 9
    label_bytes = 81 if version > 105 else 32
    time_stamp_bytes = 18 if version > 104 else 0
    if version > 113:
        display_format_bytes = 49
    elif version > 104:
        display_format_bytes = 12
    else:
        display_format_bytes = 7

    offset = 10 + label_bytes + time_stamp_bytes  # after the fields that were read above
    types = np.frombuffer(raw, "u1", variable_count, offset)
    offset += variable_count * (1 + name_bytes)
    sort_keys = np.frombuffer(raw, order + "u2", variable_count, offset)
    offset += 2 * (variable_count + 1)
    offset += variable_count * (display_format_bytes + name_bytes + label_bytes)

    # Last come the expansion fields, each a type and a length, up to one of type 0.
    field_header = struct.Struct(order + ("BI" if version > 108 else "BH"))
    has_more_fields = version > 104
    while has_more_fields:
        field_type, length = field_header.unpack_from(raw, offset)
        offset += field_header.size + length
        has_more_fields = field_type != 0
    return Layout(version, order, row_count, types, sort_keys, data_start=offset, offsets=None)


# Numbers


def corrected_numbers(
    layout: Layout, cells: Array, number_type: str, edits: list[Edit]
) -> tuple[Array, str]:
    """Return a numeric column's corrected (row, byte) cells, and the type that they now have."""
    new_type = type_to_hold(list(new_numbers(edits).values()), number_type)
    if new_type != number_type:
        cells = widened(layout, cells, number_type, new_type)

    dtype = layout.byte_order + new_type
    patch_cells(cells, edits, lambda _, number: np.array(number, dtype).tobytes())
    return cells, new_type


def type_to_hold(numbers: list[float], old_type: str) -> str:
    """Return the narrowest type that holds a column's values and some new numbers."""
    if old_type not in MAX_INTEGER:
        return old_type

    if all(number.is_integer() for number in numbers):
        needed = max([MAX_INTEGER[old_type], *map(abs, numbers)])
        for integer_type, largest in MAX_INTEGER.items():
            if needed <= largest:
                return integer_type
    return "f8"


def widened(layout: Layout, cells: Array, old_type: str, new_type: str) -> Array:
    """Store (row, byte) integers in a wider type, in which each missing value keeps its letter."""
    values = np.frombuffer(cells.tobytes(), layout.byte_order + old_type).astype(np.int64)
    first_missing = layout.first_missing(old_type)
    letters = (values - first_missing).clip(0)  # 0 for ., 1 for .a, and so on
    if new_type == "f8":
        missing = (MISSING_DOUBLE_BITS + letters * MISSING_DOUBLE_STEP).view(float)
    else:
        missing = layout.first_missing(new_type) + letters

    new_values = np.where(values >= first_missing, missing, values)
    return new_values.astype(layout.byte_order + new_type).view(np.uint8).reshape(len(cells), -1)


# Long texts


class LongText(NamedTuple):
    """The contents of a strL cell, and its code for whether they are text or binary."""

    kind: int
    contents: bytes


def with_corrected_long_texts(
    layout: Layout, columns: list[Array], after_data: bytes, edits: dict[int, list[Edit]]
) -> bytes:
    """Correct strL cells, whose `edits` are by column. Return what then follows the data.

    The cells' pointers and the map are changed in place.
    """
    assert layout.offsets is not None
    start = len(b"</data>")
    length = int(layout.offsets[VALUE_LABELS_SECTION] - layout.offsets[LONG_TEXTS_SECTION])
    by_pointer = read_long_texts(layout, after_data[start : start + length])

    texts = {}
    for position in np.flatnonzero(layout.types == LONG_TEXT).tolist():
        old = [by_pointer.get(cell.tobytes()) for cell in columns[position]]
        texts[position] = edited_long_texts(old, edits.get(position, []))

    section = write_long_texts(layout, columns, texts)
    layout.offsets[VALUE_LABELS_SECTION:] += len(section) - length
    return after_data[:start] + section + after_data[start + length :]


def edited_long_texts(old: list[LongText | None], edits: list[Edit]) -> list[LongText | None]:
    """Return a column of long texts with its edits. An empty cell is None."""
    new = old.copy()
    for edit in edits:
        text = old[edit.row]
        if edit.number is None:
            new[edit.row] = old[edit.label_row]
        elif text is not None:
            contents = replace_padded_number(text.contents, edit.number).rstrip() + b"\0"
            new[edit.row] = LongText(text.kind, contents)
    return new


def read_long_texts(layout: Layout, section: bytes) -> dict[bytes, LongText]:
    """Return the texts of the section <strls>, by the bytes with which cells point to them."""
    header = long_text_header(layout)
    stream = io.BytesIO(section.removeprefix(b"<strls>").removesuffix(b"</strls>"))
    by_pointer = {}
    while fields := stream.read(header.size):
        _, variable, row, kind, length = header.unpack(fields)
        by_pointer[pointer(layout, variable, row)] = LongText(kind, stream.read(length))
    return by_pointer


def write_long_texts(
    layout: Layout, columns: list[Array], texts: dict[int, list[LongText | None]]
) -> bytes:
    """Return the section <strls> for some columns' texts, and point their cells into it.

    A text must be stored under the first cell that has it, so every cell is pointed anew.
    """
    header = long_text_header(layout)
    pointers: dict[LongText | None, bytes] = {None: bytes(POINTER_BYTES)}
    pieces = [b"<strls>"]
    for row in range(layout.row_count):
        for position, column in texts.items():
            text = column[row]
            if text is not None and text not in pointers:
                pointers[text] = pointer(layout, position + 1, row + 1)
                length = len(text.contents)
                pieces.append(header.pack(b"GSO", position + 1, row + 1, text.kind, length))
                pieces.append(text.contents)
            columns[position][row] = np.frombuffer(pointers[text], np.uint8)
    return b"".join([*pieces, b"</strls>"])


def long_text_header(layout: Layout) -> struct.Struct:
    """Return what comes before each long text: "GSO", its variable, row, kind and length."""
    return struct.Struct(layout.byte_order + ("3sIIBI" if layout.version == 117 else "3sIQBI"))


def pointer(layout: Layout, variable: int, row: int) -> bytes:
    """Return the cell that points to the text stored under a variable and a row, both from 1."""
    order: Literal["little", "big"] = "little" if layout.byte_order == "<" else "big"
    variable_bytes = POINTER_VARIABLE_BYTES[layout.version]
    row_bytes = POINTER_BYTES - variable_bytes
    return variable.to_bytes(variable_bytes, order) + row.to_bytes(row_bytes, order)
