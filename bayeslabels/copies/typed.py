"""Correct cells of Parquet, Stata, SPSS and SAS files, which keep their types and labels."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.copies.edits import Edit
from bayeslabels.copies.text import renumbered
from bayeslabels.errors import InputError
from bayeslabels.tables.read import Source
from bayeslabels.tables.statistical_files import STATISTICAL


def by_column(edits: list[Edit], stored: list[str]) -> Iterator[tuple[str, list[Edit]]]:
    """Group edits under the names that their columns have in the file."""
    names = {" ".join(name.split()): name for name in stored}
    for column in dict.fromkeys(edit.column for edit in edits):
        yield names[column], [edit for edit in edits if edit.column == column]


def copied_rows(count: int, edits: list[Edit]) -> Any:
    """Give the row from which each row takes its label."""
    rows = np.arange(count)
    rows[[edit.row for edit in edits]] = [edit.like for edit in edits]
    return rows


def with_numbers(values: list[Any], edits: list[Edit]) -> list[Any]:
    """Put the new numbers among a column's values, as text where those are."""
    for edit in edits:
        old, number = values[edit.row], float(edit.number or 0)
        values[edit.row] = renumbered(old, number, ".") if isinstance(old, str) else number
    return values


def write_parquet(source: Source, edits: list[Edit], path: Path) -> None:
    """Write the copy. A column changes its type only if it cannot hold a corrected number."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(source.path)
    cells, notes = file.read(), file.schema_arrow.metadata
    for name, own in by_column(edits, cells.column_names):
        field, column = cells.schema.field(name), cells[name]
        if own[0].number is None:
            column = column.take(copied_rows(len(column), own))
        else:
            text = pyarrow.types.is_string(field.type) or pyarrow.types.is_large_string(field.type)
            wide = field.type if text else pyarrow.float64()
            column = pyarrow.array(with_numbers(column.cast(wide).to_pylist(), own), wide)
            if pyarrow.types.is_floating(field.type) or column.equals(narrowed(column, field.type)):
                column = column.cast(field.type, safe=False)
            elif notes:  # pandas would turn the column back into integers
                notes = without_type(notes, name)
        cells = cells.set_column(
            cells.column_names.index(name), field.with_type(column.type), column
        )
    codec = file.metadata.row_group(0).column(0).compression.replace("UNCOMPRESSED", "NONE")
    pyarrow.parquet.write_table(cells.replace_schema_metadata(notes), path, compression=codec)


def narrowed(column: Any, kind: Any) -> Any:
    """Give what is left of some values after a trip through another type."""
    return column.cast(kind, safe=False).cast(column.type)


def without_type(notes: dict[bytes, bytes], name: str) -> dict[bytes, bytes]:
    """Make pandas' notes in a Parquet file say that a column holds floats."""
    import json

    if b"pandas" not in notes:
        return notes
    described = json.loads(notes[b"pandas"])
    for column in (own for own in described["columns"] if own["field_name"] == name):
        column |= {"pandas_type": "float64", "numpy_type": "float64", "metadata": None}
    return notes | {b"pandas": json.dumps(described).encode()}


def write_statistical(source: Source, edits: list[Edit], path: Path) -> None:
    """Write the copy with the file's labels, formats and codes for a missing value."""
    import pyreadstat

    ending = source.path.suffix.lower()
    read = getattr(pyreadstat, STATISTICAL[ending])
    options = {"user_missing": True, "disable_datetime_conversion": True}
    frame, about = read(str(source.path), **accepted(read, options | {"encoding": source.encoding}))
    for name, own in by_column(edits, list(frame.columns)):
        if own[0].number is None:
            frame[name] = frame[name].array.take(copied_rows(len(frame), own))
        else:
            values = [float(x) if isinstance(x, int) else x for x in frame[name].tolist()]
            frame[name] = pd.Series(with_numbers(values, own)).infer_objects()
    writer = STATISTICAL[ending].replace("read", "write").replace("sas7bdat", "xport")
    write = getattr(pyreadstat, writer)
    notes = {
        "file_label": about.file_label or "",
        "column_labels": about.column_labels,
        "variable_value_labels": about.variable_value_labels,
        "variable_format": {k: x for k, x in about.original_variable_types.items() if x},
        "missing_ranges": about.missing_ranges,
        "missing_user_values": about.missing_user_values,
        "variable_measure": about.variable_measure,
        "variable_display_width": about.variable_display_width,
        "note": about.notes or None,
        "table_name": about.table_name,
        "compress": ending == ".zsav",
    }
    try:
        write(frame, str(path), **accepted(write, notes))
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise InputError(
            f"{source.path.name} cannot be copied ({error}). Export it as CSV, and work on that."
        ) from error


def accepted(function: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Keep the options that a format's reader or writer knows."""
    return {k: x for k, x in options.items() if k in inspect.signature(function).parameters}
