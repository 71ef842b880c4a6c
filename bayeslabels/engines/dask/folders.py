"""Folders of Parquet files as Dask DataFrames. They have the rows that `read_table` gives."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.errors import InputError, listing
from bayeslabels.tables.read import numbered, unreadable
from bayeslabels.tables.write import PARTS

PARTITION_ROWS = 500_000
"""A file's row groups are joined up to about this size. One group is never split."""


@dataclass(frozen=True)
class Piece:
    """Some row groups of one file, whose first row has the number `first` in the whole folder."""

    fragment: Any
    first: int
    schema: Any
    names: dict[str, str]
    missing: list[str]


def read_piece(piece: Piece, columns: list[str] | None = None) -> pd.DataFrame:
    """Read some columns of a piece, by their tidied names."""
    stored = [piece.names[name] for name in (piece.names if columns is None else columns)]
    with unreadable(Path(piece.fragment.path)):
        cells = piece.fragment.to_table(schema=piece.schema, columns=stored, use_threads=False)
    return numbered(cells.to_pandas(ignore_metadata=True), piece.missing, piece.first)


def split(fragment: Any) -> list[Any]:
    """Cut a file into runs of row groups."""
    runs: list[list[Any]] = []
    for group in fragment.row_groups:
        if not runs or sum(held.num_rows for held in runs[-1]) + group.num_rows > PARTITION_ROWS:
            runs.append([])
        runs[-1].append(group)
    return [fragment.subset(row_group_ids=[group.id for group in run]) for run in runs]


def read_folder(path: Path, missing: list[str]) -> Any:
    """Number the rows from 1 through the files in order of name. Nothing but footers is read."""
    import dask.dataframe
    import pyarrow.dataset

    with unreadable(path):
        source = pyarrow.dataset.dataset(path.resolve(), partitioning="hive")
        files = list(source.get_fragments())
        for file in files:
            if odd := set(file.physical_schema.names) ^ set(files[0].physical_schema.names):
                raise InputError(
                    f"{Path(file.path).name} and {Path(files[0].path).name} differ in the columns "
                    f"{listing(sorted(odd))}. Keep only one table's files in the folder."
                )
        runs = [run for file in files for run in split(file)]
        counts = [sum(group.num_rows for group in run.row_groups) for run in runs]
        if not sum(counts):
            raise InputError(f"{path} holds no rows. Give a folder of Parquet files.")
        schema = pyarrow.unify_schemas(
            [source.schema, *(file.physical_schema for file in files)], promote_options="permissive"
        )
    stored = [name for name in schema.names if not name.startswith("__")]  # unnamed saved indexes
    names = {" ".join(name.split()): name for name in stored}
    firsts = accumulate(counts, initial=1)
    pieces = [Piece(run, at, schema, names, missing) for run, at in zip(runs, firsts, strict=False)]
    form = numbered(schema.empty_table().select(stored).to_pandas(ignore_metadata=True), missing)
    return dask.dataframe.from_map(read_piece, pieces, meta=form, enforce_metadata=False)


def write_parquet(frame: Any, path: Path) -> None:
    """Write a Dask DataFrame as a folder with one file for each partition, in order of name."""
    digits = len(str(frame.npartitions))
    frame.rename(columns=str).to_parquet(
        path.resolve(),
        write_index=False,
        name_function=lambda number: PARTS.replace("*", f"{number:0{digits}}"),
    )
