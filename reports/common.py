"""What the reports share: the Markdown page, the data folder, and parallel simulation."""

import argparse
import multiprocessing
import os
import platform
import re
import textwrap
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
ONE_THREAD = dict.fromkeys(["BAYESLABELS_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")


class Page:
    """A report in Markdown. Its methods add parts in order, and `write` saves it as NAME.md."""

    def __init__(self, name, title):
        self.name = name
        self.parts = [f"# {title}"]
        self.text(f"Written by `python -m reports.{name}`.")

    def heading(self, title):
        self.parts.append(f"## {title}")

    def text(self, words):
        """Add paragraphs, which blank lines separate, wrapped at 100 characters."""
        for paragraph in textwrap.dedent(words).strip().split("\n\n"):
            flowed = " ".join(paragraph.split())
            self.parts.append(textwrap.fill(flowed, 100, break_on_hyphens=False))

    def table(self, frame, digits=3, index=True):
        """Add a frame as a table, with its floats rounded to `digits`, and print it."""
        frame = frame.reset_index() if index else frame

        def cell(value):
            if isinstance(value, float):
                return "" if np.isnan(value) else f"{value:,.{digits}f}"
            return str(value).replace("|", "\\|")

        rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
        self.parts.append("\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows))
        print(self.parts[-1], end="\n\n", flush=True)

    def figure(self, figure, name, caption):
        """Save a Matplotlib figure as figures/NAME.png, and add it to the page."""
        (HERE / "figures").mkdir(exist_ok=True)
        figure.savefig(HERE / "figures" / f"{name}.png", dpi=90, bbox_inches="tight")
        self.parts.append(f"![{caption}](figures/{name}.png)")

    def write(self):
        (HERE / f"{self.name}.md").write_text("\n\n".join(self.parts) + "\n")


def data_folder():
    """Read the folder of other people's tables from the command line."""
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path, help="folder of the tables that reports/README.md lists")
    return parser.parse_args().data


@contextmanager
def quiet():
    """Silence the warnings that a study counts or expects."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _call(job):
    function, arguments = job
    with quiet():
        return function(*arguments)


def study(function, tasks):
    """Call a function on each tuple of arguments, with one process for each core.

    The function returns a dict or a list of dicts. Each dict becomes a row of the returned frame.
    """
    jobs = [(function, task) for task in tasks]
    spawn = multiprocessing.get_context("spawn")
    rows = []
    with mock.patch.dict(os.environ, ONE_THREAD), ProcessPoolExecutor(mp_context=spawn) as pool:
        for done, result in enumerate(pool.map(_call, jobs, chunksize=1 + len(jobs) // 400), 1):
            rows += result if isinstance(result, list) else [result]
            if done % (1 + len(jobs) // 10) == 0:
                progress = f"{function.__name__}: {done} of {len(jobs)}"
                print(time.strftime("%X"), progress, flush=True)
    return pd.DataFrame(rows)


def with_error(values, digits=3):
    """Format a mean with its Monte Carlo standard error."""
    values = np.asarray(values, float)
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / np.sqrt(len(values)):.{digits}f}"


def machine():
    """Describe the hardware."""
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"
