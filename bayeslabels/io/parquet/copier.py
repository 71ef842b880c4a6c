"""Correct cells of a Parquet file, which keeps its types, row groups, compression and metadata.

A column is compressed as a whole, so no cell can be patched in place. The file is read and written
by Arrow, with every setting of the writer taken from the original.
"""

from __future__ import annotations

import base64
import io
import json
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow

from bayeslabels.io.edits import Edit, by_column, new_numbers, replace_number, source_rows
from bayeslabels.io.parquet.footer import read_footer, with_annotations_of
from bayeslabels.io.source import Contents, Source, tidy_name

# The keys under which programs note the columns' types in a file's metadata.
ARROW_SCHEMA = b"ARROW:schema"
PANDAS_SCHEMA = b"pandas"
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"

MAX_DECIMAL_DIGITS = 38  # that 128 bits hold


def corrected_bytes(source: Source, edits: list[Edit]) -> bytes:
    """Return the copy. A column changes its type only if it cannot hold a corrected number."""
    file = open_file(source.path)
    cells = read_exactly(source.path)
    metadata = dict(file.metadata.metadata or {})

    widened = []
    for position, column_edits in by_column(edits, cells.column_names):
        field = cells.field(position)
        column = corrected_column(cells[position], column_edits)
        cells = cells.set_column(position, field.with_type(column.type), column)
        if column.type != field.type:
            widened.append(field.name)
            metadata = with_new_type(metadata, cells.schema, field.name)

    copy = write_like(file, cells, metadata, sort_keys(file, edits))
    return with_annotations_of(read_footer(source.path), copy, widened)


# Reading and writing without loss


def open_file(path: Path, int96_unit: str = "us") -> Any:
    """Open a file. Spark's INT96 timestamps span more years than nanoseconds can count."""
    from pyarrow.parquet import ParquetFile

    return ParquetFile(path, coerce_int96_timestamp_unit=int96_unit)


def leaves_by_column(file: Any) -> list[list[Any]]:
    """Return the stored columns under each of the table's. Only a nested one has several."""
    leaves = iter(file.schema)
    return [[next(leaves) for _ in range(count_leaves(field.type))] for field in file.schema_arrow]


def count_leaves(arrow_type: Any) -> int:
    """Count the stored columns that an Arrow type takes."""
    arrow_type = getattr(arrow_type, "storage_type", arrow_type)  # of an extension type
    if arrow_type.num_fields == 0:
        return 1
    return sum(count_leaves(arrow_type.field(index).type) for index in range(arrow_type.num_fields))


def has_int96(leaves: list[Any]) -> bool:
    """Tell whether some stored columns include a timestamp as Spark and Hive write it."""
    return any(leaf.physical_type == "INT96" for leaf in leaves)


def row_groups(file: Any) -> list[Any]:
    """Return the metadata of each of a file's row groups."""
    return [file.metadata.row_group(index) for index in range(file.num_row_groups)]


def read_exactly(path: Path) -> pyarrow.Table:
    """Read all cells. An INT96 column is in nanoseconds, unless its dates are too far for that."""
    file = open_file(path)
    cells = file.read()
    for position, leaves in enumerate(leaves_by_column(file)):
        if not has_int96(leaves):
            continue
        in_microseconds = cells[position]
        in_nanoseconds = open_file(path, "ns").read([cells.column_names[position]])
        if in_nanoseconds[0].cast(in_microseconds.type, safe=False).equals(in_microseconds):
            cells = cells.set_column(position, in_nanoseconds.field(0), in_nanoseconds[0])
    return cells


def write_like(
    file: Any, cells: pyarrow.Table, metadata: dict[bytes, bytes], sorted_by: list[Any]
) -> bytes:
    """Write cells with the row groups, compression and physical types of an open file."""
    from pyarrow.parquet import ParquetWriter

    uses_int96 = has_int96(list(file.schema))
    if uses_int96:
        cells = with_other_timestamps_as_integers(file, cells)
    decimals = [leaf for leaf in file.schema if leaf.logical_type.type == "DECIMAL"]

    buffer = io.BytesIO()
    with ParquetWriter(
        buffer,
        cells.schema,
        compression=compression_of(file),
        sorting_columns=sorted_by or None,
        use_deprecated_int96_timestamps=uses_int96,
        store_decimal_as_integer=any(leaf.physical_type.startswith("INT") for leaf in decimals),
        use_compliant_nested_type=False,  # which keeps the names that the lists' items have
        store_schema=False,
    ) as writer:
        first_row = 0
        for group in row_groups(file):
            if group.num_rows:
                writer.write_table(cells.slice(first_row, group.num_rows), group.num_rows)
                first_row += group.num_rows
        writer.add_key_value_metadata(metadata)
    return buffer.getvalue()


def with_other_timestamps_as_integers(file: Any, cells: pyarrow.Table) -> pyarrow.Table:
    """Hide the timestamps that are not INT96 from a writer that would make all of them so.

    They get their type back with the original's annotations.
    """
    for position, leaves in enumerate(leaves_by_column(file)):
        field = cells.field(position)
        if pyarrow.types.is_timestamp(field.type) and not has_int96(leaves):
            integers = cells[position].cast(pyarrow.int64())
            cells = cells.set_column(position, field.with_type(integers.type), integers)
    return cells


def compression_of(file: Any) -> str | dict[str, str]:
    """Return a file's codec as the writer names it, or each column's if they differ."""
    group = file.metadata.row_group(0)
    chunks = map(group.column, range(group.num_columns))
    codecs = {
        chunk.path_in_schema: chunk.compression.replace("UNCOMPRESSED", "NONE") for chunk in chunks
    }
    distinct = set(codecs.values())
    return distinct.pop() if len(distinct) == 1 else codecs


def sort_keys(file: Any, edits: list[Edit]) -> list[Any]:
    """Return the keys that all row groups are sorted by, up to the first that is edited."""
    orders = [group.sorting_columns for group in row_groups(file)]
    if any(order != orders[0] for order in orders):
        return []

    edited = {edit.column for edit in edits}
    keys = []
    for key in orders[0]:
        if tidy_name(file.schema.column(key.column_index).path) in edited:
            break
        keys.append(key)
    return keys


# Correcting a column


def corrected_column(column: Any, edits: list[Edit]) -> Any:
    """Return an Arrow column with its edits, in a wider type if a number needs one."""
    arrow_type = column.type
    if pyarrow.types.is_string_view(arrow_type):  # of which Arrow cannot take rows
        return corrected_column(column.cast(pyarrow.large_string()), edits).cast(arrow_type)

    numbers = new_numbers(edits)
    if not numbers:
        return column.take(source_rows(len(column), edits))

    values = column.to_pylist()
    if pyarrow.types.is_decimal(arrow_type):
        return corrected_decimals(values, numbers, arrow_type)

    for row, number in numbers.items():
        is_text = isinstance(values[row], str)
        values[row] = replace_number(values[row], number, ".") if is_text else number

    if pyarrow.types.is_integer(arrow_type):
        return as_integers_if_whole(values, list(numbers.values()), arrow_type)
    if pyarrow.types.is_float16(arrow_type):
        return pyarrow.array(values, pyarrow.float32())
    return pyarrow.array(values, arrow_type)


def corrected_decimals(values: list[Any], numbers: dict[int, float], decimal_type: Any) -> Any:
    """Return a column of decimals with new numbers in some rows, and the digits that those need."""
    decimals = {row: Decimal(repr(number)) for row, number in numbers.items()}
    needed = pyarrow.array([decimal.normalize() for decimal in decimals.values()]).type
    whole_digits = max(decimal_type.precision - decimal_type.scale, needed.precision - needed.scale)
    scale = max(decimal_type.scale, min(needed.scale, MAX_DECIMAL_DIGITS - whole_digits))

    for row, decimal in decimals.items():
        values[row] = Decimal(f"{decimal:.{scale}f}")

    precision = whole_digits + scale
    if precision != decimal_type.precision or scale != decimal_type.scale:
        decimal_type = pyarrow.decimal128(precision, scale)
    return pyarrow.array(values, decimal_type)


def as_integers_if_whole(values: list[Any], numbers: list[float], integer_type: Any) -> Any:
    """Return integers with new numbers among them: in their own type, in 64 bits, or as floats."""
    if not all(number.is_integer() for number in numbers):
        floats = [None if value is None else float(value) for value in values]
        return pyarrow.array(floats, pyarrow.float64())

    bounds = np.iinfo(integer_type.to_pandas_dtype())
    if not all(bounds.min <= number <= bounds.max for number in numbers):
        integer_type = pyarrow.int64()
    return pyarrow.array([None if value is None else int(value) for value in values], integer_type)


def with_new_type(metadata: dict[bytes, bytes], schema: Any, name: str) -> dict[bytes, bytes]:
    """Bring up to date what other programs noted of a column's type. Spark can do without."""
    metadata = {key: value for key, value in metadata.items() if key != SPARK_SCHEMA}

    if PANDAS_SCHEMA in metadata:
        description = json.loads(metadata[PANDAS_SCHEMA])
        for column in description["columns"]:
            if column["field_name"] == name:
                column |= pandas_type_entries(schema.field(name).type, column["numpy_type"])
        metadata[PANDAS_SCHEMA] = json.dumps(description).encode()

    if ARROW_SCHEMA in metadata:
        others = {key: value for key, value in metadata.items() if key != ARROW_SCHEMA}
        metadata[ARROW_SCHEMA] = base64.b64encode(schema.with_metadata(others).serialize())
    return metadata


def pandas_type_entries(arrow_type: Any, old_numpy_type: str) -> dict[str, Any]:
    """Describe a column's new type as pandas does. A nullable type, such as Int32, stays one."""
    if pyarrow.types.is_decimal(arrow_type):
        digits = {"precision": arrow_type.precision, "scale": arrow_type.scale}
        return {"metadata": digits, "numpy_type": "object"}

    name = np.dtype(arrow_type.to_pandas_dtype()).name
    is_nullable = old_numpy_type[0].isupper()
    return {"pandas_type": name, "numpy_type": name.title() if is_nullable else name}


# Reading the copy back, for the guard


def contents_by_arrow(path: Path, source: Source) -> Contents:
    """Read the cells, each column's type both in Arrow and as it is annotated, and the metadata."""
    file = open_file(path)
    cells = file.read()
    metadata: dict[str, Any] = {
        f"the metadata {key.decode(errors='replace')!r}": value
        for key, value in (file.metadata.metadata or {}).items()
        if key not in (ARROW_SCHEMA, PANDAS_SCHEMA, SPARK_SCHEMA)  # these only restate the types
    }

    types = {}
    for field, leaves in zip(cells.schema, leaves_by_column(file), strict=True):
        types[tidy_name(field.name)] = describe_type(field, leaves)
        metadata[f"the description of {field.name!r}"] = (field.nullable, field.metadata or None)
        if has_int96(leaves):
            in_nanoseconds = open_file(path, "ns").read([field.name])
            metadata[f"the nanoseconds of {field.name!r}"] = in_nanoseconds

    columns = dict(zip(map(tidy_name, cells.column_names), cells.columns, strict=True))
    return Contents(columns, types, metadata)


def describe_type(field: Any, leaves: list[Any]) -> str:
    """Name a column's type in Arrow, and in brackets any annotations that it has in the file."""
    annotations = sorted({leaf.logical_type.type for leaf in leaves} - {"NONE"})
    return f"{field.type} ({', '.join(annotations)})" if annotations else str(field.type)


READERS = (contents_by_arrow,)
