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

TRUE, FALSE, BYTE, DOUBLE, BINARY, LIST, SET, STRUCT = 1, 2, 3, 7, 8, 9, 10, 12  # Thrift's types
TYPE, LENGTH, REPETITION, NAME, CHILDREN = 1, 2, 3, 4, 5  # the fields of a schema's element
FIXED_LENGTH_BYTES = 7  # the one physical type whose length matters
SCHEMA_FIELD = 2


@dataclass(frozen=True)
class Element:
    """A structure's fields by number, and its span of bytes."""

    fields: dict[int, Any]
    start: int
    end: int

    @property
    def storage(self) -> tuple[Any, ...]:
        """All that a schema's element says of how its values are laid out."""
        length = self.fields.get(LENGTH) if self.fields.get(TYPE) == FIXED_LENGTH_BYTES else None
        own = (self.fields.get(number) for number in (TYPE, REPETITION, NAME))
        return *own, length, self.fields.get(CHILDREN, 0)


def read_unsigned(stream: io.BytesIO) -> int:
    """Read an integer of seven bits to a byte."""
    value = shift = 0
    while (byte := stream.read(1)[0]) & 0x80:
        value |= (byte & 0x7F) << shift
        shift += 7
    return value | byte << shift


def read_value(stream: io.BytesIO, kind: int) -> Any:
    """Read a value of one of the types that a schema holds."""
    if kind in (TRUE, FALSE):
        return kind == TRUE
    if kind in (BYTE, DOUBLE):
        return stream.read(1 if kind == BYTE else 8)
    if kind == BINARY:
        return stream.read(read_unsigned(stream))
    if kind in (LIST, SET):
        size, item_kind = divmod(stream.read(1)[0], 16)
        size = read_unsigned(stream) if size == 15 else size
        return [read_value(stream, item_kind) for _ in range(size)]
    if kind == STRUCT:
        return read_structure(stream)
    half, is_negative = divmod(read_unsigned(stream), 2)
    return -half - 1 if is_negative else half


def read_structure(stream: io.BytesIO, last_field: int | None = None) -> Element:
    """Read a structure, or its fields up to one."""
    start = stream.tell()
    fields = {}
    number = 0
    while number != last_field and (header := stream.read(1)[0]):
        step, kind = divmod(header, 16)
        number = number + step if step else read_unsigned(stream) // 2
        fields[number] = read_value(stream, kind)
    return Element(fields, start, stream.tell())


def footer_of(path: Path) -> bytes:
    """Read the end of a file, from its footer on."""
    with path.open("rb") as file:
        file.seek(-8, io.SEEK_END)
        file.seek(-8 - int.from_bytes(file.read(4), "little"), io.SEEK_END)
        return file.read()


def footer_start(file: bytes) -> int:
    """Find the footer, whose length comes before the last four bytes."""
    return len(file) - 8 - int.from_bytes(file[-8:-4], "little")


def schema_elements(file: bytes) -> list[Element]:
    """List the elements below the schema's root, depth first."""
    stream = io.BytesIO(file)
    stream.seek(footer_start(file))
    return read_structure(stream, SCHEMA_FIELD).fields[SCHEMA_FIELD][1:]


def by_path(elements: list[Element]) -> dict[tuple[bytes, ...], Element]:
    """Key a schema's elements by their own name and their ancestors'."""
    keyed = {}
    parents: list[tuple[bytes, ...]] = []  # one entry for each child that is still to come
    for element in elements:
        path = (*(parents.pop() if parents else ()), element.fields[NAME])
        parents += [path] * element.fields.get(CHILDREN, 0)
        keyed[path] = element
    return keyed


def with_annotations_of(original: bytes, copy: bytes, retyped: list[str]) -> bytes:
    """Give the copy with the elements of the original's footer, but for the `retyped` columns."""
    theirs = by_path(schema_elements(original))
    parts = []
    done = start = footer_start(copy)
    for path, ours in by_path(schema_elements(copy)).items():
        old = theirs.get(path)
        if old and old.storage == ours.storage and path[0].decode() not in retyped:
            parts += [copy[done : ours.start], original[old.start : old.end]]
            done = ours.end
    footer = b"".join([*parts, copy[done:-8]])
    return copy[:start] + footer + len(footer).to_bytes(4, "little") + copy[-4:]
