"""The corrected copy of a folder of Parquet files, with one file for each partition.

Its cells are the input's own, and not those that the model read. All files must agree on a column's
type, so the columns that may be corrected are widened whether or not they are.
"""

from __future__ import annotations

import io
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from bayeslabels.dask.folders import Piece, stored_names, write_pieces
from bayeslabels.io.edits import by_column, edits_of
from bayeslabels.io.parquet import MOST_DIGITS, corrected
from bayeslabels.io.parquet_footer import footer_of, with_annotations_of
from bayeslabels.io.read import tidy_name

MORE_DIGITS = 6  # on each side of a decimal's point, for a factor of up to a million either way


def write(source: Path, changes: Any, features: list[Any], path: Path) -> None:
    """Write the copy. `changes` is the lazy log of a result that was fitted to the folder."""
    write_pieces(source, changes, partial(corrected_piece, features), path)


def corrected_piece(features: list[Any], piece: Piece, changes: pd.DataFrame) -> bytes:
    """Give a piece's file: the rows' numbers, their corrected cells, and the folders' keys."""
    from pyarrow.parquet import write_table

    names = list(stored_names(piece.layout).values())
    cells = piece.fragment.to_table(schema=piece.layout.stored, columns=names, use_threads=False)
    cells = cells.replace_schema_metadata(None)
    for position, field in enumerate(cells.schema):
        if tidy_name(field.name) in features:
            cells = cells.set_column(position, field.name, cells[position].cast(wider(field.type)))

    numbers = piece.first + np.arange(len(cells))
    for position, edits in by_column(edits_of(pd.DataFrame(index=numbers), changes), names):
        kind = cells[position].type
        if pyarrow.types.is_decimal(kind):
            rounded = [replace(edit, number=round(edit.number or 0, kind.scale)) for edit in edits]
            column = corrected(cells[position], rounded)
        else:
            column = corrected(cells[position], edits)
        cells = cells.set_column(position, names[position], column.cast(kind))

    for name, value in piece.keys.items():
        key = pd.Series(value, range(len(cells)), piece.layout.key_types[name])
        cells = cells.append_column(name, pyarrow.array(key))
    cells = cells.add_column(0, "source_row" if "row" in cells.column_names else "row", [numbers])
    write_table(cells, buffer := io.BytesIO(), use_compliant_nested_type=False)
    own = piece.fragment.physical_schema
    retyped = [
        name for name in own.names if name in names and own.field(name).type != cells[name].type
    ]
    return with_annotations_of(footer_of(Path(piece.fragment.path)), buffer.getvalue(), retyped)


def wider(kind: Any) -> Any:
    """Give a type that holds a column's values, and any of them in another unit."""
    if pyarrow.types.is_integer(kind) or pyarrow.types.is_float16(kind):
        return pyarrow.float64()
    if pyarrow.types.is_decimal(kind):
        spare = min(MORE_DIGITS, max(0, MOST_DIGITS - kind.precision) // 2)
        if spare:
            return pyarrow.decimal128(kind.precision + 2 * spare, kind.scale + spare)
    return kind
