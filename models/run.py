"""Run the notebooks in place, or with --check only see that they run, with few draws."""

import argparse
import os
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from nbclient import NotebookClient

MAX_BYTES = 1_000_000
WARNING_SOURCE = re.compile(r"^\S+\.py:\d+: (\w+Warning: .*\n)(  .*\n)?", re.MULTILINE)


def run(path, check):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata.pop("widgets", None)
    for output in (own for cell in notebook.cells for own in cell.get("outputs", ())):
        if "text" in output:  # a warning's file is a temporary one of the kernel's
            output["text"] = WARNING_SOURCE.sub(r"\1", output["text"])
    if len(text := nbformat.writes(notebook)) > MAX_BYTES:
        raise SystemExit(f"{path.name} is over {MAX_BYTES:,} bytes. Draw fewer or smaller plots.")
    if not check:
        path.write_text(text + "\n", encoding="utf-8")
    print(f"ran {path.name}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all")
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    os.environ["BAYESLABELS_PROGRESS"] = "0"
    if options.check:
        os.environ["DRAWS"] = "50"
    paths = options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(partial(run, check=options.check), paths))
