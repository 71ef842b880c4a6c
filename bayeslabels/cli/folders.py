"""A command's job when its input is a folder of Parquet files. Only this part of `cli` uses Dask.

The rows stay on the cluster. A table that grows with them is made lazily, one partition at a time,
and is written as a folder of Parquet files too.
"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.cli.jobs import Job, TableMaker, input_paths, mark_identifier
from bayeslabels.dask.cluster import cluster
from bayeslabels.dask.folders import read_folder, write_corrected_folder, write_parquet
from bayeslabels.dask.rowwise import by_partition, of_new_rows
from bayeslabels.dask.subsample import draw_sample
from bayeslabels.data.frames import find_column, is_dask
from bayeslabels.io.write import Writer, check_not_input

SAMPLE_ROWS = 20_000  # enough to tell what kind of column each is
MIN_DISTINCT_VALUES = 3  # sought in each column, to tell amounts from constants and yes/no columns


class FolderJob(Job):
    """A job whose `rows` are a Dask DataFrame."""

    is_folder = True
    row_table_suffix = ".parquet"

    def row_table(self, result: Any, make: TableMaker) -> Any:
        """Make a lazy table about the rows that a result was fitted to."""
        return by_partition(result, make)

    def prediction_table(self, result: Any, predict: Callable[[Any, Any], pd.DataFrame]) -> Any:
        """Make a lazy table about the job's rows, from a result that was fitted to other rows."""
        return of_new_rows(result, self.rows, predict)

    def top_of_review(self, result: Any, review: Any) -> pd.DataFrame:
        """Return the most doubtful rows, which the result gathered from all partitions."""
        return result.record.digest["review"]

    def table_writer(self, table: Any) -> Writer:
        """Return the function that writes a lazy table as a folder, or a summary as CSV."""
        if is_dask(table):
            return partial(write_parquet, table)
        return super().table_writer(table)


@contextmanager
def open_folder(options: Namespace, outputs: Collection[str]) -> Iterator[Job]:
    """Open the input folder on a cluster, after checking that no output would touch it."""
    paths = [FolderJob.output_path(options.out, name) for name in outputs]
    check_not_input(paths, input_paths(options))

    with cluster(options.scheduler):
        rows = read_folder(options.file, options.missing)
        sample = sample_of(rows, options)
        sample.attrs = {"keep": options.keep}
        mark_identifier(sample, options)
        rows._meta.attrs = sample.attrs  # a Dask DataFrame has no attrs of its own
        yield FolderJob(rows=rows, sample=sample, out=options.out, source=None)


def sample_of(rows: Any, options: Namespace) -> pd.DataFrame:
    """Draw rows into memory, with every value of the columns --label and --trusted among them."""
    roles = {
        "the label": getattr(options, "label", None),
        "trusted": getattr(options, "trusted", None),
    }
    strata = [
        find_column(rows._meta, name, role) for role, name in roles.items() if name is not None
    ]
    distinct = dict.fromkeys(rows.columns, MIN_DISTINCT_VALUES)
    sample, _, _ = draw_sample(rows, distinct, strata, None, SAMPLE_ROWS)
    return sample


def corrected_folder_writer(folder: Path, result: Any) -> Writer:
    """Return the function that writes a copy of a folder, with its unit errors corrected."""
    return partial(write_corrected_folder, folder, result.changes(), result.record.table.features)
