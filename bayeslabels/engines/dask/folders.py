"""Folders of Parquet files as Dask DataFrames. They have the rows that `read_table` gives."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.tables.parquet import SAVED_INDEX, Layout, open_parquet
from bayeslabels.tables.read import numbered, unreadable
from bayeslabels.tables.write import PARTS

PARTITION_ROWS = 500_000
"""A file's row groups are joined up to about this size. One group is never split."""


@dataclass(frozen=True)
class Piece:
    """Some row groups of one file, whose first row has the number `first` in the whole folder."""

    fragment: Any
    first: int
    keys: dict[str, Any]
    layout: Layout
    missing: list[str]

    def to_frame(self, cells: Any, columns: list[str] | None) -> pd.DataFrame:
        """Add the folders' keys to some of the piece's cells, and tidy them."""
        frame = self.layout.to_frame(cells, as_saved=False)
        for name, value in self.keys.items():
            frame[name] = pd.Series(value, frame.index, self.layout.key_types[name])
        frame = numbered(frame, self.missing, self.first)
        return frame if columns is None else frame[columns]


def stored_names(layout: Layout) -> dict[str, str]:
    """Map the columns' tidied names to those in the files."""
    names = (name for name in layout.schema.names if not SAVED_INDEX.fullmatch(name))
    return {" ".join(name.split()): name for name in names}


def read_piece(piece: Piece, columns: list[str] | None = None) -> pd.DataFrame:
    """Read some columns of a piece, by their tidied names."""
    names, schema = stored_names(piece.layout), piece.layout.schema
    stored = [names[name] for name in names if columns is None or name in columns]
    with unreadable(Path(piece.fragment.path)):
        cells = piece.fragment.to_table(schema=schema, columns=stored, use_threads=False)
    return piece.to_frame(cells, columns)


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

    with unreadable(path):
        fragments, keys, layout = open_parquet(path)
        pieces, first = [], 1
        for number, fragment in enumerate(fragments):
            for run in split(fragment):
                own = {name: values[number] for name, values in keys.items()}
                pieces.append(Piece(run, first, own, layout, missing))
                first += sum(group.num_rows for group in run.row_groups)
    empty = layout.schema.empty_table().select(list(stored_names(layout).values()))
    form = pieces[0].to_frame(empty, None)
    return dask.dataframe.from_map(read_piece, pieces, meta=form, enforce_metadata=False)


def write_parquet(frame: Any, path: Path) -> None:
    """Write a Dask DataFrame as a folder with one file for each partition, in order of name."""
    digits = len(str(frame.npartitions))
    frame.rename(columns=str).to_parquet(
        path.resolve(),
        write_index=False,
        name_function=lambda number: PARTS.replace("*", f"{number:0{digits}}"),
    )
