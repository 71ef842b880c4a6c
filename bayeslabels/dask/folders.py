"""Folders of Parquet files as Dask DataFrames. They have the rows that `read_table` gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.io.parquet_files import SAVED_INDEX, Layout, open_parquet
from bayeslabels.io.read import numbered, tidy_name, unreadable
from bayeslabels.io.write import PARTS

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
        for field in cells.schema:
            if "binary" in str(field.type):  # Dask would try to decode it as text
                frame[field.name] = frame[field.name].map(repr, na_action="ignore").astype("str")
        for name, value in self.keys.items():
            frame[name] = pd.Series(value, frame.index, self.layout.key_types[name])
        frame = numbered(frame, self.missing, self.first)
        return frame if columns is None else frame[columns]


def stored_names(layout: Layout) -> dict[str, str]:
    """Map the columns' tidied names to those in the files."""
    names = (name for name in layout.schema.names if not SAVED_INDEX.fullmatch(name))
    return {tidy_name(name): name for name in names}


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


def pieces_of(path: Path, missing: list[str]) -> list[Piece]:
    """Number the rows from 1 through the files in order of name. Nothing but footers is read."""
    pieces = []
    first = 1
    with unreadable(path):
        fragments, keys, layout = open_parquet(path)
        for number, fragment in enumerate(fragments):
            for run in split(fragment):
                own = {name: values[number] for name, values in keys.items()}
                pieces.append(Piece(run, first, own, layout, missing))
                first += sum(group.num_rows for group in run.row_groups)
    return pieces


def read_folder(path: Path, missing: list[str]) -> Any:
    """Give a folder's rows, with a partition for each piece."""
    import dask.dataframe

    pieces = pieces_of(path, missing)
    layout = pieces[0].layout
    empty = layout.schema.empty_table().select(list(stored_names(layout).values()))
    form = pieces[0].to_frame(empty, None)
    return dask.dataframe.from_map(read_piece, pieces, meta=form, enforce_metadata=False)


def part_name(count: int, number: int) -> str:
    """Name one of so many files, so that they sort by their numbers."""
    return PARTS.replace("*", f"{number:0{len(str(count))}}")


def write_pieces(source: Path, frame: Any, make: Callable[..., bytes], path: Path) -> None:
    """Write the file that is made of each of a folder's pieces and its part of a frame."""
    import dask

    def write(piece: Piece, part: pd.DataFrame, file: Path) -> None:
        file.write_bytes(make(piece, part))

    path.mkdir()
    pieces = pieces_of(source, [])
    files = [path.resolve() / part_name(len(pieces), number) for number in range(len(pieces))]
    parts = zip(pieces, frame.to_delayed(), files, strict=True)
    dask.compute(*(dask.delayed(partial(write, piece))(part, file) for piece, part, file in parts))


def write_parquet(frame: Any, path: Path) -> None:
    """Write a Dask DataFrame as a folder with one file for each partition, in order of name."""
    frame.rename(columns=str).to_parquet(
        path.resolve(),
        write_index=False,
        name_function=partial(part_name, frame.npartitions),
    )
