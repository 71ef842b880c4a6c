"""Correct cells of a Parquet file, which keeps its types, row groups, compression and metadata."""

from __future__ import annotations

import base64
import io
import json
from decimal import Decimal
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow

from bayeslabels.io.edits import Edit, by_column, new_numbers, renumbered, source_rows
from bayeslabels.io.guard import Contents
from bayeslabels.io.parquet_footer import footer_of, with_annotations_of
from bayeslabels.io.read import Source, tidy_name

ARROW_SCHEMA = b"ARROW:schema"
PANDAS_SCHEMA = b"pandas"
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
MOST_DIGITS = 38  # of a decimal of 128 bits


def open_file(path: Path, int96_unit: str = "us") -> Any:
    """Open a file. Spark's INT96 timestamps span more years than nanoseconds can count."""
    from pyarrow.parquet import ParquetFile

    return ParquetFile(path, coerce_int96_timestamp_unit=int96_unit)


def leaves_by_column(file: Any) -> list[list[Any]]:
    """Give the stored columns under each of the table's. Only a nested one has several."""

    def count(kind: Any) -> int:
        kind = getattr(kind, "storage_type", kind)
        return sum(count(kind.field(k).type) for k in range(kind.num_fields)) or 1

    leaves = iter(file.schema)
    return [[next(leaves) for _ in range(count(field.type))] for field in file.schema_arrow]


def has_int96(leaves: list[Any]) -> bool:
    """Tell whether some stored columns include a timestamp as Spark and Hive write it."""
    return any(leaf.physical_type == "INT96" for leaf in leaves)


def read_exactly(path: Path) -> pyarrow.Table:
    """Read all cells. An INT96 column is in nanoseconds, unless its dates are too far for that."""
    file = open_file(path)
    cells = file.read()
    for position, leaves in enumerate(leaves_by_column(file)):
        if has_int96(leaves):
            fine = open_file(path, "ns").read([cells.column_names[position]])
            if fine[0].cast(cells[position].type, safe=False).equals(cells[position]):
                cells = cells.set_column(position, fine.field(0), fine[0])
    return cells


def write(source: Source, edits: list[Edit]) -> bytes:
    """Give the copy. A column changes its type only if it cannot hold a corrected number."""
    from pyarrow.parquet import ParquetWriter

    file = open_file(source.path)
    cells = read_exactly(source.path)
    metadata = dict(file.metadata.metadata or {})
    widened = []
    for position, own in by_column(edits, cells.column_names):
        field = cells.field(position)
        column = corrected(cells[position], own)
        cells = cells.set_column(position, field.with_type(column.type), column)
        if column.type != field.type:
            widened.append(field.name)
            metadata = with_new_type(metadata, cells.schema, field.name)

    uses_int96 = has_int96(list(file.schema))
    for position, leaves in enumerate(leaves_by_column(file)):
        field = cells.field(position)
        if uses_int96 and pyarrow.types.is_timestamp(field.type) and not has_int96(leaves):
            counts = cells[position].cast(pyarrow.int64())  # or the writer would make it INT96 too
            cells = cells.set_column(position, field.with_type(counts.type), counts)

    groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
    decimals = [leaf for leaf in file.schema if leaf.logical_type.type == "DECIMAL"]
    chunks = map(groups[0].column, range(groups[0].num_columns))
    codecs = {x.path_in_schema: x.compression.replace("UNCOMPRESSED", "NONE") for x in chunks}
    with ParquetWriter(
        buffer := io.BytesIO(),
        cells.schema,
        compression=next(iter(codecs.values())) if len(set(codecs.values())) == 1 else codecs,
        sorting_columns=sort_keys(file, edits) or None,
        use_deprecated_int96_timestamps=uses_int96,
        store_decimal_as_integer=any(leaf.physical_type.startswith("INT") for leaf in decimals),
        use_compliant_nested_type=False,  # which keeps the names that the lists' items have
        store_schema=False,
    ) as writer:
        first = 0
        for size in (group.num_rows for group in groups if group.num_rows):
            writer.write_table(cells.slice(first, size), size)
            first += size
        writer.add_key_value_metadata(metadata)
    return with_annotations_of(footer_of(source.path), buffer.getvalue(), widened)


def sort_keys(file: Any, edits: list[Edit]) -> list[Any]:
    """Give the keys that all row groups are sorted by, up to the first that is edited."""
    orders = [file.metadata.row_group(k).sorting_columns for k in range(file.num_row_groups)]
    edited = {edit.column for edit in edits}
    keys = orders[0] if all(order == orders[0] for order in orders) else ()
    return list(
        takewhile(
            lambda key: tidy_name(file.schema.column(key.column_index).path) not in edited, keys
        )
    )


def corrected(column: Any, edits: list[Edit]) -> Any:
    """Give a column with its edits."""
    kind = column.type
    if pyarrow.types.is_string_view(kind):  # of which Arrow cannot take rows
        return corrected(column.cast(pyarrow.large_string()), edits).cast(kind)
    if not (numbers := new_numbers(edits)):
        return column.take(source_rows(len(column), edits))

    values = column.to_pylist()
    for row, number in numbers.items():
        if isinstance(values[row], str):
            values[row] = renumbered(values[row], number, ".")
        else:
            values[row] = Decimal(repr(number)) if pyarrow.types.is_decimal(kind) else number
    if pyarrow.types.is_decimal(kind):
        needed = pyarrow.array([values[row].normalize() for row in numbers]).type
        whole_digits = max(kind.precision - kind.scale, needed.precision - needed.scale)
        scale = max(kind.scale, min(needed.scale, MOST_DIGITS - whole_digits))
        for row in numbers:
            values[row] = Decimal(f"{values[row]:.{scale}f}")
        if (whole_digits + scale, scale) != (kind.precision, kind.scale):
            kind = pyarrow.decimal128(whole_digits + scale, scale)
    elif pyarrow.types.is_integer(kind):
        if not all(number.is_integer() for number in numbers.values()):
            return pyarrow.array([None if x is None else float(x) for x in values], "float64")
        values = [None if x is None else int(x) for x in values]
        limits = np.iinfo(kind.to_pandas_dtype())
        if not all(limits.min <= number <= limits.max for number in numbers.values()):
            kind = pyarrow.int64()
    elif pyarrow.types.is_float16(kind):
        kind = pyarrow.float32()
    return pyarrow.array(values, kind)


def with_new_type(metadata: dict[bytes, bytes], schema: Any, name: str) -> dict[bytes, bytes]:
    """Bring up to date what other programs noted of a column's type. Spark can do without."""
    metadata = {key: value for key, value in metadata.items() if key != SPARK_SCHEMA}
    kind = schema.field(name).type
    if PANDAS_SCHEMA in metadata:
        described = json.loads(metadata[PANDAS_SCHEMA])
        for column in (own for own in described["columns"] if own["field_name"] == name):
            if pyarrow.types.is_decimal(kind):
                column["metadata"] = {"precision": kind.precision, "scale": kind.scale}
                column["numpy_type"] = "object"
            else:
                plain = np.dtype(kind.to_pandas_dtype()).name
                nullable = column["numpy_type"][0].isupper()
                column |= {"pandas_type": plain, "numpy_type": plain.title() if nullable else plain}
        metadata[PANDAS_SCHEMA] = json.dumps(described).encode()
    if ARROW_SCHEMA in metadata:
        others = {key: value for key, value in metadata.items() if key != ARROW_SCHEMA}
        metadata[ARROW_SCHEMA] = base64.b64encode(schema.with_metadata(others).serialize())
    return metadata


def by_arrow(path: Path, source: Source) -> Contents:
    """Read the cells, each column's type both in Arrow and as it is annotated, and the metadata."""
    file = open_file(path)
    cells = file.read()
    types = {}
    stored = file.metadata.metadata or {}
    metadata: dict[str, Any] = {
        f"the metadata {key.decode(errors='replace')!r}": value
        for key, value in stored.items()
        if key not in (ARROW_SCHEMA, PANDAS_SCHEMA, SPARK_SCHEMA)  # these only restate the types
    }
    for field, leaves in zip(cells.schema, leaves_by_column(file), strict=True):
        annotations = ", ".join(sorted({leaf.logical_type.type for leaf in leaves} - {"NONE"}))
        types[tidy_name(field.name)] = f"{field.type} ({annotations})".removesuffix(" ()")
        metadata[f"the description of {field.name!r}"] = (field.nullable, field.metadata or None)
        if has_int96(leaves):
            metadata[f"the nanoseconds of {field.name!r}"] = open_file(path, "ns").read(
                [field.name]
            )
    columns = dict(zip(map(tidy_name, cells.column_names), cells.columns, strict=True))
    return Contents(columns, types, metadata)


READERS = (by_arrow,)
