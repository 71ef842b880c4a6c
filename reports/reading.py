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

SIZES, SHEET_SIZES = (100_000, 1_000_000), (10_000, 100_000)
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
    words = [sys.executable, "-c", MEASURE.format(reader=reader), *paths]
    return json.loads(subprocess.run(words, capture_output=True, check=True).stdout)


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
        for count in (2_000, COPIED_ROWS // 5 if ending == "xlsx" else COPIED_ROWS):  # a warm-up
            write(table(count), path := folder / f"input.{ending}")
            times = [time.perf_counter()]
            source = open_table(path)
            times.append(time.perf_counter())
            changes = pd.DataFrame({"column": "label", "new": "east"}, source.frame.index[:1000])
            edits = copies.edits_of(source.frame, changes)
            copier = copies.copier_of(source)
            (copy := path.with_stem("copy")).write_bytes(copier.corrected_bytes(source, edits))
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
        paths, earlier = [folder / f"{name}.{ending}" for name in ("rows", "small")], None
        getattr(table(50), writer)(paths[1], index=False, **options)
        for rows in SHEET_SIZES if ending == "xlsx" else SIZES:
            getattr(table(rows), writer)(paths[0], index=False, **options)
            (seconds, size), (theirs, _) = measure("bl.read_table", *paths), measure(peer, *paths)
            line = {
                "file": ending,
                "rows": f"{rows:,}",
                "seconds": seconds,
                "peak MB": f"{size:.0f}",
            }
            line |= {
                "times pandas' time": seconds / theirs,
                "bytes a cell": f"{size * 1e5 / rows:.0f}",
            }
            lines.append(line | {"growth in time": seconds / earlier if earlier else np.nan})
            earlier = seconds
    page = Page("reading", "Reading files")
    page.text(f"""
        `read_table` on ten columns: seven of decimals, one of integers and two of words.
        `german.csv` has semicolons and decimal commas. Each reading is one run in a new process, on
        {machine()}. Memory is the peak above that process's start. pandas is told the dialect, and
        checks nothing; ours finds it, and looks at every cell. pandas reads workbooks by
        openpyxl. A text file with short rows, or with a line break in a cell, is split in Python
        and takes several times as long. So does a column in which every row has its own text.
        A sheet whose XML has an unusual spelling is read by openpyxl, more slowly than by pandas.
        """)
    page.table(pd.DataFrame(lines), 1, index=False)
    page.heading("The cost of a corrected copy")
    page.text("""
        Seconds to read the same table, to correct 1,000 of its labels, and for the guard to compare
        the copy with the input. The guard reads both files, with each reader that the format has.
        """)
    page.table(pd.DataFrame(copy_costs(folder)), 2, index=False)
    page.write()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
