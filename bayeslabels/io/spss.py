"""Correct cells of an SPSS system file. Its dictionary, with the weight, stays byte for byte.

The layout is that of "System File Format" in the GNU PSPP Developer's Guide. A row is a run of
slots of eight bytes. In a compressed file each slot has a code of one byte, and only some of those
are followed by the slot itself.
"""

from __future__ import annotations

import math
import re
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.io import statistical
from bayeslabels.io.edits import (
    Edit,
    by_column,
    new_numbers,
    patch_cells,
    renumbered_bytes,
    source_rows,
)
from bayeslabels.io.read import Source

READERS = (statistical.by_readstat,)
HEADER_BYTES = 176
VARIABLE, VALUE_LABELS, LABELLED, DOCUMENT, EXTENSION, END = 2, 3, 4, 6, 7, 999  # record types
VERY_LONG_TEXTS = 14  # the extension that lists the variables of over 255 bytes
SEGMENT_BYTES = 252  # of such a variable are in each of the variables that store it
PADDING = 0  # the code that stands for no slot
LITERAL = 253  # the code of a slot that is written out
UNCOMPRESSED = 0
ZLIB = 2  # the compression of a zsav file, which is applied on top of the codes
BLOCK_BYTES = 0x3FF000  # before zlib, as SPSS writes them


@dataclass(frozen=True)
class Dictionary:
    """What the data's layout depends on.

    Attributes
    ----------
    order : "<" or ">"
    first_slots, widths : lists
        For each variable: where it starts in a row, and the bytes of its text, or 0 for a number.
    """

    order: str
    compression: int
    first_slots: list[int]
    widths: list[int]
    slots: int
    data_start: int


def read_dictionary(raw: bytes) -> Dictionary:
    """Walk through the records before the data."""
    order = "<" if raw[64] in (2, 3) else ">"
    position = HEADER_BYTES

    def integers(count: int) -> tuple[int, ...]:
        nonlocal position
        position += 4 * count
        return struct.unpack_from(f"{order}{count}i", raw, position - 4 * count)

    variables = []
    long_widths: dict[bytes, bytes] = {}
    slots = 0
    while (record := integers(1)[0]) != END:
        if record == VARIABLE:
            width, has_label, missing_codes, *_ = integers(7)
            if width >= 0:  # or else it continues a text
                variables.append((raw[position - 8 : position].rstrip(), slots, width))
            slots += 1
            skipped = 4 * math.ceil(integers(1)[0] / 4) if has_label else 0
            skipped += 8 * abs(missing_codes)
        elif record == VALUE_LABELS:
            for _ in range(integers(1)[0]):
                position += 8 + 8 * math.ceil((1 + raw[position + 8]) / 8)
            skipped = 0
        elif record == EXTENSION:
            kind, size, count = integers(3)
            skipped = size * count
            if kind == VERY_LONG_TEXTS:
                long_widths |= re.findall(rb"([^=\0\t]+)=(\d+)", raw[position : position + skipped])
        else:
            skipped = integers(1)[0] * {LABELLED: 4, DOCUMENT: 80}[record]
        position += skipped

    first_slots = []
    widths = []
    index = 0
    while index < len(variables):
        name, slot, width = variables[index]
        first_slots.append(slot)
        widths.append(width)
        index += math.ceil(int(long_widths.get(name, 1)) / SEGMENT_BYTES)
    (compression,) = struct.unpack_from(order + "i", raw, 72)
    return Dictionary(order, compression, first_slots, widths, slots, position + 4)


def write(source: Source, edits: list[Edit]) -> bytes:
    """Give the copy, compressed as the file is."""
    raw = source.path.read_bytes()
    dictionary = read_dictionary(raw)
    order, start = dictionary.order, dictionary.data_start
    data = inflated(raw, start, order) if dictionary.compression == ZLIB else raw[start:]
    shape = (len(source.frame), dictionary.slots)
    if dictionary.compression == UNCOMPRESSED:
        codes = np.full(shape, LITERAL, np.uint8)
        slots = np.frombuffer(data, np.uint64, math.prod(shape)).reshape(shape).copy()
    else:
        codes, slots = decoded(data, shape)

    ends = [*dictionary.first_slots[1:], dictionary.slots]
    for position, own in by_column(edits, statistical.stored_names(source)):
        first, end = dictionary.first_slots[position], ends[position]
        cells = slots.view(np.uint8)[:, 8 * first : 8 * end]
        if width := dictionary.widths[position]:
            patch_cells(cells[:, :width] if width < SEGMENT_BYTES else cells, own, renumbered_bytes)
        else:
            patch_cells(cells, own, lambda _, number: struct.pack(order + "d", number))
        codes[:, first:end] = codes[source_rows(len(codes), own), first:end]
        codes[list(new_numbers(own)), first:end] = LITERAL

    if dictionary.compression == UNCOMPRESSED:
        return raw[:start] + slots.tobytes() + data[slots.nbytes :]
    data = encoded(codes, slots)
    return raw[:start] + (
        deflated(data, raw, start, order) if dictionary.compression == ZLIB else data
    )


def decoded(data: bytes, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Give the (row, slot) codes and slots. A slot that its code stands for is left blank."""
    words = np.frombuffer(data, np.uint64, len(data) // 8)
    as_codes = words.view(np.uint8).reshape(-1, 8)
    steps = (1 + (as_codes == LITERAL).sum(axis=1, dtype=np.uint8)).tobytes()
    is_codes = np.zeros(len(words), bool)
    index = 0
    while index < len(words):
        is_codes[index] = True
        index += steps[index]
    codes = as_codes[is_codes].ravel()
    codes = codes[codes != PADDING][: math.prod(shape)]
    slots = np.full(len(codes), np.frombuffer(b" " * 8, np.uint64)[0])
    slots[codes == LITERAL] = words[~is_codes][: np.count_nonzero(codes == LITERAL)]
    return codes.reshape(shape), slots.reshape(shape)


def encoded(codes: Array, slots: Array) -> bytes:
    """Write each eight codes, followed by those of their slots that are literal."""
    padding = -codes.size % 8
    eights = np.pad(codes.ravel(), (0, padding), constant_values=PADDING).reshape(-1, 8)
    words = np.hstack([eights.view(np.uint64), np.pad(slots.ravel(), (0, padding)).reshape(-1, 8)])
    return words[np.c_[np.ones(len(eights), bool), eights == LITERAL]].tobytes()


def inflated(raw: bytes, start: int, order: str) -> bytes:
    """Join the zlib blocks of a zsav file, which its trailer lists."""
    _, trailer, length = struct.unpack_from(order + "3q", raw, start)
    blocks = struct.iter_unpack(order + "2q2i", raw[trailer + 24 : trailer + length])
    return b"".join(zlib.decompress(raw[offset : offset + size]) for _, offset, _, size in blocks)


def deflated(data: bytes, raw: bytes, start: int, order: str) -> bytes:
    """Write a zsav file's blocks between their header and their trailer."""
    (old_trailer,) = struct.unpack_from(order + "q", raw, start + 8)
    blocks = []
    entries = []
    offset = start + 24
    for first in range(0, len(data), BLOCK_BYTES):
        part = data[first : first + BLOCK_BYTES]
        blocks.append(block := zlib.compress(part))
        entries.append(struct.pack(order + "2q2i", start + first, offset, len(part), len(block)))
        offset += len(block)
    header = struct.pack(order + "3q", start, offset, 24 + 24 * len(blocks))
    bias = raw[old_trailer : old_trailer + 16]
    return b"".join(
        [header, *blocks, bias, struct.pack(order + "2i", BLOCK_BYTES, len(blocks)), *entries]
    )
