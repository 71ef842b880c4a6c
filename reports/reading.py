"""Time and memory to read a file, beside pandas, as the rows grow tenfold."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from reports.common import Page, machine

SIZES = (100_000, 1_000_000)
SHEET_SIZES = (10_000, 100_000)
RUNS = 3
COPIED_ROWS = 100_000
MEASURE = """
import json, re, sys, time
import bayeslabels as bl, pandas as pd
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000
read = {reader}
read(sys.argv[2])  # a small file, so that imports are not counted
before, start = peak(), time.perf_counter()
read(sys.argv[1])
print(json.dumps([time.perf_counter() - start, peak() - before]))
"""
# By file ending: the frame's method that writes it, its options, and pandas' reader as code.
FORMATS = {
    "csv": ("to_csv", {}, "pd.read_csv"),
    "csv.gz": ("to_csv", {"compression": {"method": "gzip", "compresslevel": 1}}, "pd.read_csv"),
    "german.csv": (
        "to_csv",
        {"sep": ";", "decimal": ","},
        "lambda path: pd.read_csv(path, sep=';', decimal=',')",
    ),
    "parquet": ("to_parquet", {}, "pd.read_parquet"),
    "xlsx": ("to_excel", {}, "lambda path: pd.read_excel(path, engine='openpyxl')"),
}


def table(rows):
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(50, 20, (rows, 7)).round(2)).add_prefix("x")
    words = {name: rng.choice(["north", "south", "east"], rows) for name in ("region", "label")}
    return numbers.assign(id=np.arange(rows), **words)


def measure(reader, *paths):
    """Give the seconds and the peak MB that a reader, given as code, takes in a new process.

    It is the quickest of `RUNS`, since a new process's time to get its memory varies widely.
    """
    command = [sys.executable, "-c", MEASURE.format(reader=reader), *paths]
    runs = [subprocess.run(command, capture_output=True, check=True) for _ in range(RUNS)]
    return min(json.loads(run.stdout) for run in runs)


def copy_costs(folder):
    """Time the reading, the correcting and the guard, for 1,000 changed labels in each format."""
    import pyreadstat

    from bayeslabels.io import copies
    from bayeslabels.io.read import open_table

    writers = {
        "csv": lambda rows, path: rows.to_csv(path, index=False),
        "parquet": lambda rows, path: rows.to_parquet(path),
        "dta": lambda rows, path: rows.to_stata(path, write_index=False, version=118),
        "sav": lambda rows, path: pyreadstat.write_sav(rows, path, row_compress=True),
        "xpt": pyreadstat.write_xport,
        "xlsx": lambda rows, path: rows.to_excel(path, index=False),
    }
    for ending, write in writers.items():
        path = folder / f"input.{ending}"
        copy = path.with_stem("copy")
        n_rows = COPIED_ROWS // 5 if ending == "xlsx" else COPIED_ROWS
        for count in (2_000, n_rows):  # the first run only loads the code
            write(table(count), path)
            times = [time.perf_counter()]
            source = open_table(path)
            times.append(time.perf_counter())
            changes = pd.DataFrame({"column": "label", "new": "east"}, source.frame.index[:1000])
            edits = copies.edits_of(source.frame, changes)
            copier = copies.copier_of(source)
            copy.write_bytes(copier.corrected_bytes(source, edits))
            times.append(time.perf_counter())
            copies.check_copy(copier.READERS, source, copy, edits)
            reading, writing, guarding = np.diff([*times, time.perf_counter()])
        seconds = {"reading": reading, "correcting": writing, "guard": guarding}
        yield {
            "file": ending,
            "rows": f"{count:,}",
            **seconds,
            "guard / reading": guarding / reading,
        }


def main(folder):
    lines = []
    for ending, (writer, options, peer) in FORMATS.items():
        paths = [folder / f"{name}.{ending}" for name in ("rows", "small")]
        earlier = None
        getattr(table(1000), writer)(paths[1], index=False, **options)
        for rows in SHEET_SIZES if ending == "xlsx" else SIZES:
            getattr(table(rows), writer)(paths[0], index=False, **options)
            seconds, size = measure("bl.read_table", *paths)
            theirs, _ = measure(peer, *paths)
            line = {
                "file": ending,
                "rows": f"{rows:,}",
                "seconds": seconds,
                "peak MB": f"{size:.0f}",
                "times pandas' time": seconds / theirs,
                "bytes a cell": f"{size * 1e5 / rows:.0f}",  # 1e6 bytes a MB, over ten columns
                "growth in time": seconds / earlier if earlier else np.nan,
            }
            lines.append(line)
            earlier = seconds
    page = Page("reading", "Reading files")
    page.text(f"""
        This page times `bl.read_table` on files of ten columns: seven of decimals, one of integers
        and two of words. `german.csv` has semicolons and decimal commas. Each time, ours and
        pandas', is the least of {RUNS} runs in new processes, on {machine()}.

        `peak MB` is how far the reading raises the process's peak memory, and `bytes a cell` is the
        same for each cell of the table. `times pandas' time` is our time divided by pandas', so
        above 1 ours is slower. pandas is told the separator and the decimal mark, and checks
        nothing, while `read_table` detects them and inspects every cell. pandas reads workbooks
        with openpyxl. `growth in time` is the time divided by that of the line above, which has a
        tenth of the rows.

        Some files take longer than these. A text file is split in Python, and takes several times
        as long, if some rows have too few cells or a cell holds a line break. A column with a
        different text in every row takes a few times as long as one of numbers. A sheet whose XML
        is written in an unusual way is read with openpyxl, more slowly than pandas reads it.
        """)
    page.table(pd.DataFrame(lines), 1, index=False)
    page.heading("The cost of a corrected copy")
    page.text("""
        The library can write a copy of a file with its labels corrected. A check, the *guard*, then
        compares the copy with the input, by reading both with each reader that the format has. The
        table gives the seconds to read a file of the same ten columns, to write a copy with 1,000
        labels set, and to run the guard. `dta`, `sav` and `xpt` are the formats of Stata, SPSS and
        SAS.
        """)
    page.table(pd.DataFrame(copy_costs(folder)), 2, index=False)
    page.write()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
