"""A command's job: the rows that it reads, and the outputs that it writes.

`Job` is the case of one file, whose rows are all in memory. `folders.FolderJob` overrides the few
steps that differ for a folder on Dask, so that a command is written once for both.
"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from bayeslabels.data.frames import find_column
from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.io.copies import copy_name
from bayeslabels.io.read import open_table
from bayeslabels.io.source import Source
from bayeslabels.io.write import Writer, check_not_input, write_csv, write_together
from bayeslabels.progress import working

type TableMaker = Callable[[Any], pd.DataFrame]
"""Makes a table about the rows that a result was fitted to, from that result."""

REPORT = "report.html"
SAVED_RESULT = "result.nc"
TABLE_STEMS = (  # of every table that any command writes
    "review",
    "classes",
    "profiles",
    "corrected",
    "changes",
    "impact",
    "calls",
    "predictions",
    "consensus",
    "annotators",
    "relabel",
    "noise_rates",
    "odds_ratios",
)


@dataclass(frozen=True)
class Job:
    """The input of a command, and the folder for its outputs.

    Attributes
    ----------
    rows : DataFrame
        All rows, to give to a model.
    sample : DataFrame
        Rows that are in memory, by which to choose and check columns. For a file, all of them.
    out : Path
        The folder for the outputs.
    source : Source or None
        The file that was read, or None for a folder.
    """

    rows: Any
    sample: pd.DataFrame
    out: Path
    source: Source | None

    is_folder: ClassVar[bool] = False
    row_table_suffix: ClassVar[str] = ".csv"

    @classmethod
    def output_path(cls, out: Path, name: str) -> Path:
        """Place an output. A name without a suffix is a table that grows with the input."""
        return out / (name if "." in name else name + cls.row_table_suffix)

    def row_table(self, result: Any, make: TableMaker) -> Any:
        """Make a table about the rows that a result was fitted to."""
        return make(result)

    def prediction_table(self, result: Any, predict: Callable[[Any, Any], pd.DataFrame]) -> Any:
        """Make a table about the job's rows, from a result that was fitted to other rows."""
        return predict(result, self.rows)

    def top_of_review(self, result: Any, review: Any) -> pd.DataFrame:
        """Return at least the first rows of a result's review, in memory."""
        return review

    def table_writer(self, table: Any) -> Writer:
        """Return the function that writes a table to a path."""
        return partial(write_csv, table)

    @working("Writing")
    def write(self, tables: Mapping[str, Any], files: Mapping[str, Writer]) -> str:
        """Write tables and other files, all or none, and return a list of their paths to print."""
        by_name = {name: self.table_writer(table) for name, table in tables.items()}
        by_name.update(files)
        writers = {self.output_path(self.out, name): writer for name, writer in by_name.items()}

        editable = [path for path in writers if path.name not in (REPORT, SAVED_RESULT)]
        write_together(writers, editable)

        if SAVED_RESULT in files:
            self.warn_of_leftovers(writers)
        return ", ".join(map(str, writers))

    def warn_of_leftovers(self, written: Collection[Path]) -> None:
        """Point out the outputs of earlier runs, which could pass for a part of this result."""
        input_path = None if self.source is None else self.source.path.resolve()
        tables = {path for stem in TABLE_STEMS for path in self.out.glob(f"{stem}.*")}
        leftovers = sorted(
            path.name
            for path in tables - set(written)
            if ".edited-" not in path.name and path.resolve() != input_path
        )
        if leftovers:
            warn(
                f"{self.out} still holds {listing(leftovers)} from an earlier run. Remove what is "
                "left of that run, or use another folder (--out).",
                DataWarning,
            )


def open_file(options: Namespace, outputs: Collection[str]) -> Job:
    """Read the input file, after checking that none of the named outputs would replace it."""
    if options.scheduler is not None:
        raise InputError(
            f"--scheduler is for a folder of Parquet files, and {options.file} is not one."
        )

    paths = [Job.output_path(options.out, name) for name in outputs]
    if "corrected" in outputs:
        paths.append(options.out / copy_name(options.file))
    check_not_input(paths, input_paths(options))

    source = open_table(
        options.file,
        sheet=options.sheet,
        encoding=options.encoding,
        delimiter=options.delimiter,
        decimal=options.decimal,
        header=options.header,
        missing=options.missing,
        keep=options.keep,
    )
    mark_identifier(source.frame, options)
    return Job(rows=source.frame, sample=source.frame, out=options.out, source=source)


def input_paths(options: Namespace) -> list[Any]:
    """List the files that a command reads and must not overwrite.

    An audit's --decisions are not among them: they are often the review.csv that it writes anew,
    and `write_together` keeps an edited one under another name.
    """
    paths = [options.file]
    if hasattr(options, "result"):
        paths.append(options.result)
    paths += getattr(options, "probabilities", None) or []
    if options.command == "apply":
        paths += options.decisions
    return paths


def mark_identifier(frame: pd.DataFrame, options: Namespace) -> None:
    """Note the column that --id names in the frame's attrs, where models look for it."""
    if options.id is not None:
        frame.attrs["id"] = find_column(frame, options.id, "the identifier")
