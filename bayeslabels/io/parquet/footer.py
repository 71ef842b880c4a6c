"""Carry a Parquet file's own description of its columns into a copy that Arrow wrote.

Arrow has no type for some annotations, such as ENUM and INTERVAL, and would write those columns as
bare bytes. The footer is a Thrift structure in the compact protocol, whose second field lists the
schema's elements. Each is taken from the original where both store the column alike.
"""

from __future__ import annotations

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# A file ends with its footer, the footer's length, and "PAR1".
LENGTH_BYTES = 4
SIGNATURE_BYTES = 4
TRAILER_BYTES = LENGTH_BYTES + SIGNATURE_BYTES

# The types of Thrift's compact protocol. The others that a schema holds are integers.
TRUE = 1
FALSE = 2
BYTE = 3
DOUBLE = 7
BINARY = 8
LIST = 9
SET = 10
STRUCT = 12
LONG_LIST = 15  # in the place of a list's size, if that follows as an integer

# The numbers of fields: first in the footer, and then in an element of its schema.
SCHEMA_FIELD = 2
TYPE_FIELD = 1
LENGTH_FIELD = 2
REPETITION_FIELD = 3
NAME_FIELD = 4
CHILD_COUNT_FIELD = 5
FIXED_LENGTH_TYPE = 7  # the one physical type whose length matters


@dataclass(frozen=True)
class Structure:
    """A Thrift structure's fields by number, and its span of bytes."""

    fields: dict[int, Any]
    start: int
    end: int


def with_annotations_of(original: bytes, copy: bytes, retyped: list[str]) -> bytes:
    """Return a copy with its columns described as in the original, but for the `retyped` ones.

    Of the `original`, the end from its footer on is enough.
    """
    old_elements = schema_elements(original)
    start = footer_start(copy)

    pieces = []
    copied_up_to = start
    for path, new in schema_elements(copy).items():
        old = old_elements.get(path)
        if old and storage(old) == storage(new) and path[0].decode() not in retyped:
            pieces += [copy[copied_up_to : new.start], original[old.start : old.end]]
            copied_up_to = new.end

    footer = b"".join([*pieces, copy[copied_up_to:-TRAILER_BYTES]])
    length = len(footer).to_bytes(LENGTH_BYTES, "little")
    return copy[:start] + footer + length + copy[-SIGNATURE_BYTES:]


def read_footer(path: Path) -> bytes:
    """Read the end of a file, from its footer on."""
    with path.open("rb") as file:
        file.seek(-TRAILER_BYTES, io.SEEK_END)
        length = int.from_bytes(file.read(LENGTH_BYTES), "little")
        file.seek(-TRAILER_BYTES - length, io.SEEK_END)
        return file.read()


def footer_start(file: bytes) -> int:
    """Return the offset of a file's footer."""
    length = int.from_bytes(file[-TRAILER_BYTES:-SIGNATURE_BYTES], "little")
    return len(file) - TRAILER_BYTES - length


def schema_elements(file: bytes) -> dict[tuple[bytes, ...], Structure]:
    """Return the elements below the schema's root, by their ancestors' names and their own."""
    stream = io.BytesIO(file)
    stream.seek(footer_start(file))
    footer = read_structure(stream, last_field=SCHEMA_FIELD)
    _, *elements = footer.fields[SCHEMA_FIELD]  # the root, and then its tree, depth first

    by_path = {}
    parents: list[tuple[bytes, ...]] = []  # one entry for each child that is still to come
    for element in elements:
        parent = parents.pop() if parents else ()
        path = (*parent, element.fields[NAME_FIELD])
        parents += [path] * element.fields.get(CHILD_COUNT_FIELD, 0)
        by_path[path] = element
    return by_path


def storage(element: Structure) -> tuple[Any, ...]:
    """Return all that a schema's element says of how its values are laid out."""
    fields = element.fields
    physical_type = fields.get(TYPE_FIELD)
    return (
        physical_type,
        fields.get(LENGTH_FIELD) if physical_type == FIXED_LENGTH_TYPE else None,
        fields.get(REPETITION_FIELD),
        fields.get(NAME_FIELD),
        fields.get(CHILD_COUNT_FIELD, 0),
    )


# Thrift's compact protocol, as far as a schema needs it


def read_structure(stream: io.BytesIO, last_field: int | None = None) -> Structure:
    """Read a structure, or only its fields up to one."""
    start = stream.tell()
    fields = {}
    number = 0
    while number != last_field:
        header = stream.read(1)[0]
        if header == 0:  # the end of the structure
            break
        step, value_type = divmod(
            header, 16
        )  # from the last field's number; 0 if it is spelled out
        number = number + step if step else read_unsigned(stream) // 2
        fields[number] = read_value(stream, value_type)
    return Structure(fields, start, stream.tell())


def read_value(stream: io.BytesIO, value_type: int) -> Any:
    """Read a value of one of the types that a schema holds."""
    if value_type in (TRUE, FALSE):
        return value_type == TRUE
    if value_type == BYTE:
        return stream.read(1)
    if value_type == DOUBLE:
        return stream.read(8)
    if value_type == BINARY:
        return stream.read(read_unsigned(stream))
    if value_type == STRUCT:
        return read_structure(stream)

    if value_type in (LIST, SET):
        size, item_type = divmod(stream.read(1)[0], 16)
        if size == LONG_LIST:
            size = read_unsigned(stream)
        return [read_value(stream, item_type) for _ in range(size)]

    half, is_negative = divmod(read_unsigned(stream), 2)  # integers go 0, -1, 1, -2, ...
    return -half - 1 if is_negative else half


def read_unsigned(stream: io.BytesIO) -> int:
    """Read an integer of seven bits to a byte, lowest first. A byte's top bit says more follow."""
    value = 0
    shift = 0
    while True:
        byte = stream.read(1)[0]
        value |= (byte & 0x7F) << shift
        if not byte & 0x80:
            return value
        shift += 7
