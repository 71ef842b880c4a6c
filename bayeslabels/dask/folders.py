"""Read a folder of Parquet files as a Dask DataFrame, and write folders: tables, and its copy.

The folder is cut into pieces of whole row groups, one to a partition. The rows are numbered and
tidied as `read_table` does it, so that both ways of reading a folder give the same table.

A corrected copy has one file for each piece. Its cells are the input's own, and not those that the
model read. All of its files must agree on a column's type, so the columns that may be corrected are
widened whether or not they are.
"""

from __future__ import annotations

import io
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from bayeslabels.io.edits import Edit, by_column, edits_of
from bayeslabels.io.parquet.copier import MAX_DECIMAL_DIGITS, corrected_column
from bayeslabels.io.parquet.footer import read_footer, with_annotations_of
from bayeslabels.io.parquet.reader import Layout, column_names, open_parquet
from bayeslabels.io.read import explaining_errors, tidy_typed_frame
from bayeslabels.io.source import tidy_name
from bayeslabels.io.write import PART_PATTERN

PARTITION_ROWS = 500_000  # row groups are joined up to this size, but one is never split
SPARE_DIGITS = 6  # on each side of a decimal's point, for a factor of up to a million either way


@dataclass(frozen=True)
class Piece:
    """Some row groups of one file, which make one partition.

    Attributes
    ----------
    fragment : pyarrow.dataset.Fragment
    first_row : int
        The number of its first row in the whole folder, from 1.
    keys : dict
        The values of the partition keys, which all of its rows share.
    layout : Layout
        The columns and types of the whole folder.
    missing : list
        What the user declared to mean missing.
    """

    fragment: Any
    first_row: int
    keys: dict[str, Any]
    layout: Layout
    missing: list[str]

    def key_columns(self, index: pd.Index) -> dict[str, pd.Series]:
        """Return each partition key as a column."""
        types = self.layout.key_types
        return {name: pd.Series(value, index, types[name]) for name, value in self.keys.items()}

    def to_frame(self, cells: pyarrow.Table) -> pd.DataFrame:
        """Convert some of the piece's columns to a tidy frame, with the partition keys added."""
        frame = self.layout.to_frame(cells, as_saved=False)
        for field in cells.schema:
            if "binary" in str(field.type):  # Dask would try to decode it as text
                frame[field.name] = frame[field.name].map(repr, na_action="ignore").astype("str")
        for name, column in self.key_columns(frame.index).items():
            frame[name] = column
        return tidy_typed_frame(frame, self.missing, self.first_row)


# Reading


def read_folder(path: Path, missing: list[str]) -> Any:
    """Return a folder's rows as a Dask DataFrame. Nothing but the files' footers is read yet."""
    import dask.dataframe

    pieces = cut_into_pieces(path, missing)
    layout = pieces[0].layout
    no_rows = layout.schema.empty_table().select(list(stored_names(layout).values()))
    meta = pieces[0].to_frame(no_rows)
    return dask.dataframe.from_map(read_piece, pieces, meta=meta, enforce_metadata=False)


def read_piece(piece: Piece, columns: list[str] | None = None) -> pd.DataFrame:
    """Read a piece. Dask passes `columns`, by their tidied names, when it needs only some."""
    wanted = [
        stored
        for name, stored in stored_names(piece.layout).items()
        if columns is None or name in columns
    ]
    with explaining_errors(Path(piece.fragment.path)):
        cells = piece.fragment.to_table(
            schema=piece.layout.schema, columns=wanted, use_threads=False
        )
    frame = piece.to_frame(cells)
    return frame if columns is None else frame[columns]


def stored_names(layout: Layout) -> dict[str, str]:
    """Map the columns' tidied names to those in the files."""
    return {tidy_name(name): name for name in column_names(layout.schema)}


def cut_into_pieces(path: Path, missing: list[str]) -> list[Piece]:
    """Cut up a folder, and number its rows from 1 through the files in order of name."""
    pieces = []
    first_row = 1
    with explaining_errors(path):
        files, keys, layout = open_parquet(path)
        for index, file in enumerate(files):
            keys_of_file = {name: values[index] for name, values in keys.items()}
            for fragment in split_file(file):
                pieces.append(Piece(fragment, first_row, keys_of_file, layout, missing))
                first_row += count_rows(fragment.row_groups)
    return pieces


def split_file(fragment: Any) -> list[Any]:
    """Cut a file into runs of row groups, each of about a partition's size."""
    runs: list[list[Any]] = []
    for group in fragment.row_groups:
        if not runs or count_rows(runs[-1]) + group.num_rows > PARTITION_ROWS:
            runs.append([])
        runs[-1].append(group)
    return [fragment.subset(row_group_ids=[group.id for group in run]) for run in runs]


def count_rows(row_groups: list[Any]) -> int:
    """Add up the rows of some row groups."""
    return sum(group.num_rows for group in row_groups)


# Writing


def write_parquet(frame: Any, path: Path) -> None:
    """Write a Dask DataFrame as a folder with one file for each partition, in order of name."""
    frame.rename(columns=str).to_parquet(
        path.resolve(),
        write_index=False,
        name_function=partial(part_name, frame.npartitions),
    )


def part_name(part_count: int, index: int) -> str:
    """Name one of so many files, with zeros in front so that they sort by their numbers."""
    digits = len(str(part_count))
    return PART_PATTERN.replace("*", f"{index:0{digits}}")


def write_corrected_folder(source: Path, changes: Any, features: list[Any], path: Path) -> None:
    """Write a folder's corrected copy.

    Parameters
    ----------
    source : Path
        The folder that a result was fitted to.
    changes : Dask DataFrame
        That result's lazy log of changes, which has a partition for each piece.
    features : list
        The columns that may have been corrected.
    path : Path
        The folder to make.
    """
    import dask

    path.mkdir()
    pieces = cut_into_pieces(source, [])
    tasks = []
    for index, (piece, log) in enumerate(zip(pieces, changes.to_delayed(), strict=True)):
        file = path.resolve() / part_name(len(pieces), index)
        # The piece is bound first, or Dask would take it apart in search of lazy values.
        write = dask.delayed(partial(write_corrected_piece, piece, features))
        tasks.append(write(log, file))
    dask.compute(*tasks)


def write_corrected_piece(
    piece: Piece, features: list[Any], changes: pd.DataFrame, path: Path
) -> None:
    """Write a piece's file: the rows' numbers, their corrected cells, and the partition keys."""
    from pyarrow.parquet import write_table

    cells = read_widened(piece, features)
    names = cells.column_names
    row_numbers = piece.first_row + np.arange(len(cells))
    edits = edits_of(pd.DataFrame(index=row_numbers), changes)
    for position, column_edits in by_column(edits, names):
        column = corrected_in_same_type(cells[position], column_edits)
        cells = cells.set_column(position, names[position], column)

    for name, key in piece.key_columns(pd.RangeIndex(len(cells))).items():
        cells = cells.append_column(name, pyarrow.array(key))
    row_name = "source_row" if "row" in cells.column_names else "row"
    cells = cells.add_column(0, row_name, [row_numbers])

    buffer = io.BytesIO()
    write_table(cells, buffer, use_compliant_nested_type=False)
    retyped = [
        field.name
        for field in piece.fragment.physical_schema
        if field.name in names and field.type != cells[field.name].type
    ]
    footer = read_footer(Path(piece.fragment.path))
    path.write_bytes(with_annotations_of(footer, buffer.getvalue(), retyped))


def read_widened(piece: Piece, features: list[Any]) -> pyarrow.Table:
    """Read a piece's cells as they are stored, but with the features in wider types."""
    names = list(stored_names(piece.layout).values())
    cells = piece.fragment.to_table(
        schema=piece.layout.stored_schema, columns=names, use_threads=False
    )
    cells = cells.replace_schema_metadata(None)
    for position, field in enumerate(cells.schema):
        if tidy_name(field.name) in features:
            widened = cells[position].cast(wider_type(field.type))
            cells = cells.set_column(position, field.name, widened)
    return cells


def wider_type(arrow_type: Any) -> Any:
    """Return a type that holds a column's values, and any of them in another unit."""
    if pyarrow.types.is_integer(arrow_type) or pyarrow.types.is_float16(arrow_type):
        return pyarrow.float64()
    if pyarrow.types.is_decimal(arrow_type):
        spare = min(SPARE_DIGITS, (MAX_DECIMAL_DIGITS - arrow_type.precision) // 2)
        if spare > 0:
            return pyarrow.decimal128(arrow_type.precision + 2 * spare, arrow_type.scale + spare)
    return arrow_type


def corrected_in_same_type(column: Any, edits: list[Edit]) -> Any:
    """Return a column with its edits. Decimals are rounded, so that it need not be widened more."""
    if pyarrow.types.is_decimal(column.type):
        scale = column.type.scale
        edits = [replace(edit, number=round(edit.number or 0, scale)) for edit in edits]
    return corrected_column(column, edits).cast(column.type)
