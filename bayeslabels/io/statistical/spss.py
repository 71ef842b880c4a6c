"""Correct cells of an SPSS system file, sav or zsav. Its dictionary stays byte for byte.

The dictionary is all that comes before the data: names, labels, the weight and so on. After it, a
row is a run of slots of eight bytes. In a compressed file each slot has a code of one byte, and
only some of those are followed by the slot itself. A zsav file has zlib on top of that. The layout
is that of "System File Format" in the GNU PSPP Developer's Guide.
"""

from __future__ import annotations

import math
import re
import struct
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.io.edits import (
    Edit,
    by_column,
    new_numbers,
    patch_cells,
    replace_padded_number,
    source_rows,
)
from bayeslabels.io.source import Source
from bayeslabels.io.statistical.reader import contents_by_readstat, stored_names

READERS = (contents_by_readstat,)

HEADER_BYTES = 176
LAYOUT_CODE_OFFSET = 64  # of an integer that is 2 or 3, and so shows the byte order
COMPRESSION_OFFSET = 72
UNCOMPRESSED = 0
ZLIB = 2  # the compression of a zsav file; 1 is the codes alone

# The types of the dictionary's records.
VARIABLE = 2
VALUE_LABELS = 3
LABELLED_VARIABLES = 4
DOCUMENT = 6
EXTENSION = 7
END_OF_DICTIONARY = 999
BYTES_PER_ENTRY = {LABELLED_VARIABLES: 4, DOCUMENT: 80}  # of the records that are plain lists
VERY_LONG_TEXTS = 14  # the extension that lists the variables of over 255 bytes
SEGMENT_BYTES = 252  # of such a variable are in each of the variables that store it

SLOT_BYTES = 8
CODES_PER_GROUP = 8  # so that a group of codes is as long as a slot
PADDING = 0  # the code that stands for no slot
LITERAL = 253  # the code of a slot that is written out

ZLIB_BLOCK_BYTES = 0x3FF000  # before compression, as SPSS writes them
ZLIB_RECORD_BYTES = 24  # of the header, of the trailer's start, and of its entry for each block
ZLIB_BIAS_BYTES = 16  # with which the trailer begins: the codes' bias, and a zero


class Variable(NamedTuple):
    """A variable's short name, where it starts in a row, and its text's bytes: 0 for a number."""

    name: bytes
    first_slot: int
    width: int


@dataclass(frozen=True)
class Dictionary:
    """What the layout of the data depends on.

    Attributes
    ----------
    byte_order : "<" or ">"
    compression : int
    variables : list of Variable
        One for each column. A very long text is listed by its first segment.
    slots_per_row : int
    data_start : int
    """

    byte_order: str
    compression: int
    variables: list[Variable]
    slots_per_row: int
    data_start: int

    def slots_of(self, position: int) -> slice:
        """Return the slots of a row that a column takes."""
        is_last = position == len(self.variables) - 1
        end = self.slots_per_row if is_last else self.variables[position + 1].first_slot
        return slice(self.variables[position].first_slot, end)


def corrected_bytes(source: Source, edits: list[Edit]) -> bytes:
    """Return the copy, compressed as the file is."""
    raw = source.path.read_bytes()
    dictionary = read_dictionary(raw)
    before_data = raw[: dictionary.data_start]
    if dictionary.compression == ZLIB:
        data = inflate(raw, dictionary)
    else:
        data = raw[dictionary.data_start :]

    shape = (len(source.frame), dictionary.slots_per_row)
    if dictionary.compression == UNCOMPRESSED:
        codes = np.full(shape, LITERAL, np.uint8)
        slots = np.frombuffer(data, np.uint64, math.prod(shape)).reshape(shape).copy()
    else:
        codes, slots = decode(data, shape)

    for position, column_edits in by_column(edits, stored_names(source)):
        correct_column(dictionary, position, codes, slots, column_edits)

    if dictionary.compression == UNCOMPRESSED:
        return before_data + slots.tobytes() + data[slots.nbytes :]
    if dictionary.compression == ZLIB:
        return before_data + deflate(encode(codes, slots), raw, dictionary)
    return before_data + encode(codes, slots)


def correct_column(
    dictionary: Dictionary, position: int, codes: Array, slots: Array, edits: list[Edit]
) -> None:
    """Make one column's edits in place, in the (row, slot) codes and slots."""
    span = dictionary.slots_of(position)
    cells = slots.view(np.uint8)[:, SLOT_BYTES * span.start : SLOT_BYTES * span.stop]
    width = dictionary.variables[position].width
    if width == 0:
        double = struct.Struct(dictionary.byte_order + "d")
        patch_cells(cells, edits, lambda _, number: double.pack(number))
    elif width < SEGMENT_BYTES:
        patch_cells(cells[:, :width], edits, replace_padded_number)
    else:
        patch_cells(cells, edits, replace_padded_number)

    codes[:, span] = codes[source_rows(len(codes), edits), span]
    codes[list(new_numbers(edits)), span] = LITERAL


# The dictionary


class Cursor:
    """Reads a dictionary's fields, one after another."""

    def __init__(self, raw: bytes, byte_order: str) -> None:
        self.raw = raw
        self.byte_order = byte_order
        self.offset = HEADER_BYTES

    def take(self, count: int) -> bytes:
        """Read so many bytes."""
        self.offset += count
        return self.raw[self.offset - count : self.offset]

    def integer(self) -> int:
        """Read an integer of four bytes."""
        return struct.unpack(self.byte_order + "i", self.take(4))[0]


def read_dictionary(raw: bytes) -> Dictionary:
    """Walk through the records before the data."""
    byte_order = "<" if raw[LAYOUT_CODE_OFFSET] in (2, 3) else ">"
    (compression,) = struct.unpack_from(byte_order + "i", raw, COMPRESSION_OFFSET)
    cursor = Cursor(raw, byte_order)

    segments = []
    very_long_widths: dict[bytes, int] = {}
    slot_count = 0
    while (record := cursor.integer()) != END_OF_DICTIONARY:
        if record == VARIABLE:  # there is one for each slot
            variable = read_variable(cursor, slot_count)
            if variable.width >= 0:  # or else it continues a text
                segments.append(variable)
            slot_count += 1
        elif record == VALUE_LABELS:
            skip_value_labels(cursor)
        elif record == EXTENSION:
            very_long_widths |= read_extension(cursor)
        else:
            cursor.take(cursor.integer() * BYTES_PER_ENTRY[record])
    cursor.take(4)  # a filler

    variables = first_segments(segments, very_long_widths)
    return Dictionary(byte_order, compression, variables, slot_count, cursor.offset)


def read_variable(cursor: Cursor, slot: int) -> Variable:
    """Read a variable's record."""
    width = cursor.integer()
    has_label = cursor.integer()
    missing_value_count = abs(cursor.integer())  # it is negative if they include a range
    cursor.take(8)  # the formats to print and to write it in
    name = cursor.take(8).rstrip()

    if has_label:
        cursor.take(round_up(cursor.integer(), 4))
    cursor.take(SLOT_BYTES * missing_value_count)
    return Variable(name, slot, width)


def skip_value_labels(cursor: Cursor) -> None:
    """Pass a record of values, each with a label. A label and its length fill whole slots."""
    for _ in range(cursor.integer()):
        cursor.take(SLOT_BYTES)
        length = cursor.take(1)[0]
        cursor.take(round_up(1 + length, SLOT_BYTES) - 1)


def read_extension(cursor: Cursor) -> dict[bytes, int]:
    """Pass an extension. If it lists the very long texts, return their widths by name."""
    kind = cursor.integer()
    entry_bytes = cursor.integer()
    entry_count = cursor.integer()
    contents = cursor.take(entry_bytes * entry_count)
    if kind != VERY_LONG_TEXTS:
        return {}
    return {name: int(width) for name, width in re.findall(rb"([^=\0\t]+)=(\d+)", contents)}


def first_segments(segments: list[Variable], very_long_widths: dict[bytes, int]) -> list[Variable]:
    """Leave out the variables that only store the rest of a very long text."""
    variables = []
    index = 0
    while index < len(segments):
        variable = segments[index]
        variables.append(variable)
        index += math.ceil(very_long_widths.get(variable.name, 1) / SEGMENT_BYTES)
    return variables


def round_up(count: int, multiple: int) -> int:
    """Round a count up to a multiple of some number."""
    return multiple * math.ceil(count / multiple)


# Compression by codes


def decode(data: bytes, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Return the (row, slot) codes and slots. A slot that its code stands for is left blank.

    The data are words of eight bytes: a group of codes, one word for each literal among those, the
    next group, and so on.
    """
    words = np.frombuffer(data, np.uint64, len(data) // SLOT_BYTES)
    words_as_codes = words.view(np.uint8).reshape(-1, CODES_PER_GROUP)
    literal_counts = (words_as_codes == LITERAL).sum(axis=1, dtype=np.uint8)
    steps_to_next_group = (1 + literal_counts).tobytes()  # bytes are quicker to index in a loop

    is_group = np.zeros(len(words), bool)
    index = 0
    while index < len(words):
        is_group[index] = True
        index += steps_to_next_group[index]

    codes = words_as_codes[is_group].ravel()
    codes = codes[codes != PADDING][: math.prod(shape)]
    is_literal = codes == LITERAL
    blank = np.frombuffer(b" " * SLOT_BYTES, np.uint64)[0]
    slots = np.full(len(codes), blank)
    slots[is_literal] = words[~is_group][: np.count_nonzero(is_literal)]
    return codes.reshape(shape), slots.reshape(shape)


def encode(codes: Array, slots: Array) -> bytes:
    """Write each group of codes, followed by those of its slots that are literal."""
    padding = (0, -codes.size % CODES_PER_GROUP)
    groups = np.pad(codes.ravel(), padding, constant_values=PADDING).reshape(-1, CODES_PER_GROUP)
    slots_by_group = np.pad(slots.ravel(), padding).reshape(-1, CODES_PER_GROUP)

    words = np.hstack([groups.view(np.uint64), slots_by_group])
    is_written = np.column_stack([np.ones(len(groups), bool), groups == LITERAL])
    return words[is_written].tobytes()


# Compression by zlib: a header, the blocks, and a trailer that lists them


def inflate(raw: bytes, dictionary: Dictionary) -> bytes:
    """Decompress and join the blocks of a zsav file."""
    order = dictionary.byte_order
    _, trailer_start, trailer_length = struct.unpack_from(order + "3q", raw, dictionary.data_start)
    entries = raw[trailer_start + ZLIB_RECORD_BYTES : trailer_start + trailer_length]
    return b"".join(
        zlib.decompress(raw[offset : offset + size])
        for _, offset, _, size in struct.iter_unpack(order + "2q2i", entries)
    )


def deflate(data: bytes, original: bytes, dictionary: Dictionary) -> bytes:
    """Compress the data of a zsav file into blocks, between their header and their trailer."""
    order = dictionary.byte_order
    start = dictionary.data_start

    blocks = []
    entries = []
    offset = start + ZLIB_RECORD_BYTES
    for first in range(0, len(data), ZLIB_BLOCK_BYTES):
        plain = data[first : first + ZLIB_BLOCK_BYTES]
        block = zlib.compress(plain)
        blocks.append(block)
        entries.append(struct.pack(order + "2q2i", start + first, offset, len(plain), len(block)))
        offset += len(block)

    _, old_trailer_start, _ = struct.unpack_from(order + "3q", original, start)
    bias = original[old_trailer_start : old_trailer_start + ZLIB_BIAS_BYTES]
    sizes = struct.pack(order + "2i", ZLIB_BLOCK_BYTES, len(blocks))
    trailer = b"".join([bias, sizes, *entries])
    header = struct.pack(order + "3q", start, offset, len(trailer))
    return b"".join([header, *blocks, trailer])
