"""Where a command's rows come from and its outputs go: a file in memory, or a folder on Dask."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.dask.cluster import cluster
from bayeslabels.dask.folders import read_folder, write_parquet
from bayeslabels.dask.subsample import draw_sample
from bayeslabels.data.frames import find_column, is_dask
from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.io import write
from bayeslabels.io.copies import copy_name
from bayeslabels.io.read import Source, open_table
from bayeslabels.progress import working

READING = ("sheet", "encoding", "delimiter", "decimal", "header", "missing", "keep")
OUTPUTS = (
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
    source: Source | None

    @property
    def partitioned(self) -> bool:
        """Whether the rows are on a cluster."""
        return self.rows is not self.sample

    @working("Writing")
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
        guarded = [path for path in placed if path.name not in ("report.html", "result.nc")]
        write.write_together(placed, guarded)
        if "result.nc" in files:
            self.name_leftovers(placed)
        return ", ".join(map(str, placed))

    def name_leftovers(self, written: Collection[Path]) -> None:
        """Point out other runs' outputs, which could pass for a part of this result."""
        found = {path for stem in OUTPUTS for path in self.out.glob(f"{stem}.*")} - set(written)
        source = self.source and self.source.path.resolve()
        names = sorted(x.name for x in found if ".edited-" not in x.name and x.resolve() != source)
        if names:
            message = (
                f"{listing(names)} in {self.out} is from an earlier run, and not of this result."
            )
            warn(f"{message} Remove it, or use another folder (--out).", DataWarning)


@contextmanager
def opened(options: Namespace, outputs: Collection[str]) -> Iterator[Job]:
    """Read the input, after checking that no output would replace it."""
    source, out, partitioned = options.file, options.out, options.file.is_dir()
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Give a folder.")
    if options.scheduler is not None and not partitioned:
        raise InputError(f"--scheduler is for a folder of Parquet files, and {source} is none.")
    paths = [output_path(out, name, partitioned) for name in outputs]
    paths += [out / copy_name(source)] * ("corrected" in outputs and not partitioned)
    write.check_not_input(
        paths,
        [
            source,
            getattr(options, "result", source),
            *(getattr(options, "probabilities", None) or ()),
            *(options.decisions if options.command == "apply" else ()),
        ],
    )
    with ExitStack() as stack:
        found = None
        if partitioned:
            stack.enter_context(cluster(options.scheduler))
            rows = read_folder(source, options.missing)
            named = (getattr(options, role, None) for role in ("label", "trusted"))
            marks = [
                find_column(rows._meta, name, "the label") for name in named if name is not None
            ]
            sample = draw_sample(rows, dict.fromkeys(rows.columns, 3), marks, None, SAMPLE_ROWS)[0]
            sample.attrs = {"keep": options.keep}
        else:
            found = open_table(source, **{name: getattr(options, name) for name in READING})
            rows = sample = found.frame
        if options.id is not None:
            sample.attrs["id"] = find_column(sample, options.id, "the identifier")
        if partitioned:  # a Dask frame has no attrs of its own
            rows._meta.attrs = sample.attrs
        yield Job(rows, sample, out, found)
