"""Where a command's rows come from and its outputs go: a file in memory, or a folder on Dask."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.engines.dask.cluster import cluster
from bayeslabels.engines.dask.folders import read_folder, write_parquet
from bayeslabels.engines.dask.subsample import draw_sample
from bayeslabels.errors import InputError
from bayeslabels.tables import write
from bayeslabels.tables.frames import find_column, is_dask
from bayeslabels.tables.read import read_table

READING = ("sheet", "encoding", "delimiter", "decimal", "header", "missing", "keep")
SAMPLE_ROWS = 20_000


def output_path(out: Path, name: str, partitioned: bool) -> Path:
    """Place an output. A name without an ending is a table with a row for each of the input's."""
    return out / (name if "." in name else f"{name}.{'parquet' if partitioned else 'csv'}")


@dataclass(frozen=True)
class Job:
    """A command's `rows`, and a `sample` of them that is in memory: for a file, all of them."""

    rows: Any
    sample: pd.DataFrame
    out: Path

    @property
    def partitioned(self) -> bool:
        """Whether the rows are on a cluster."""
        return self.rows is not self.sample

    def identify[M](self, model: M) -> M:
        """Tell a model which column was named as the identifier. Dask frames do not carry that."""
        model.definition.table.frame.attrs |= self.sample.attrs  # type: ignore[attr-defined]
        return model

    def write(self, tables: Mapping[str, Any], files: Mapping[str, write.Writer]) -> str:
        """Write tables and other files, all or none, and list them."""
        writers: dict[str, write.Writer] = {
            name: partial(write_parquet if is_dask(table) else write.write_csv, table)
            for name, table in tables.items()
        }
        placed = {
            output_path(self.out, name, self.partitioned): writer
            for name, writer in {**writers, **files}.items()
        }
        write.write_together(placed)
        return ", ".join(map(str, placed))


@contextmanager
def opened(options: Namespace, outputs: Iterable[str]) -> Iterator[Job]:
    """Read the input, after checking that no output would replace it."""
    source, out, partitioned = options.file, options.out, options.file.is_dir()
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Give a folder.")
    if options.scheduler is not None and not partitioned:
        raise InputError(f"--scheduler is for a folder of Parquet files, and {source} is none.")
    paths = [output_path(out, name, partitioned) for name in outputs]
    write.check_not_input(
        paths,
        [
            source,
            getattr(options, "result", source),
            *(getattr(options, "probabilities", None) or ()),
        ],
    )
    with ExitStack() as stack:
        if partitioned:
            stack.enter_context(cluster(options.scheduler))
            rows = read_folder(source, options.missing)
            named = (getattr(options, role, None) for role in ("label", "trusted"))
            marks = [
                find_column(rows._meta, name, "the label") for name in named if name is not None
            ]
            sample = draw_sample(rows, dict.fromkeys(rows.columns, 3), marks, None, SAMPLE_ROWS)[0]
            rows._meta.attrs = sample.attrs = {"keep": options.keep}
        else:
            rows = sample = read_table(source, **{name: getattr(options, name) for name in READING})
        if options.id is not None:
            sample.attrs["id"] = find_column(sample, options.id, "the identifier")
        yield Job(rows, sample, out)
