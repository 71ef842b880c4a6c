"""Up to twenty million rows on a local Dask cluster, whose workers may be too small for them."""

import tempfile
import time
from pathlib import Path
from unittest import mock

import dask.dataframe as dd
import pandas as pd
from distributed import Client

import bayeslabels as bl
from bayeslabels.dask import partitions
from bayeslabels.dask.cluster import LOCAL
from reports.common import Page, machine
from reports.memory import megabytes

FILES, ROWS, FEATURES, EPSILON = 160, 125_000, 16, 0.1
RUNS = [(16, 1, 4000), (16, 2, 4000), (16, 2, 800), (FILES, 2, 800)]
"""The files, the workers, and the MB at which Dask restarts one."""


def write_rows(folder):
    for number in range(FILES):
        rows = bl.datasets.simulate_uncertain_labels(ROWS, FEATURES, epsilon=EPSILON, seed=number)[
            0
        ]
        rows.to_parquet(folder / f"{number:03}.parquet", compression=None, use_dictionary=["label"])


def run(paths, workers, cap):
    """Fit some files, after a small fit has loaded the code on every worker."""
    options = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": f"{cap}MiB"}
    answers, add_up = [], partitions.Partitions.add_up
    with Client(**LOCAL, **options) as client:
        bl.UncertainLabels(dd.read_parquet(paths[:2]), "label").fit()
        started, start = set(client.nthreads()), time.perf_counter()
        with mock.patch.object(
            partitions.Partitions, "add_up", lambda *x: answers.append(add_up(*x)) or answers[-1]
        ):
            fit = bl.UncertainLabels(dd.read_parquet(paths), "label").fit()
        seconds, peaks = time.perf_counter() - start, client.run(megabytes, "VmHWM")
    return {
        "rows": f"{len(paths) * ROWS:,}",
        "workers": workers,
        "cap, MB": cap,
        "seconds": seconds,
        "passes": len(answers),
        "sent back, kB": round(len(paths) * sum(answer.nbytes for answer in answers) / 1000),
        "worker's peak, MB": round(max(peaks.values())),
        "restarts": len(started - set(peaks)),
        "epsilon": f"{float(fit.params['epsilon']):.5f}",
    }


def main():
    page = Page("census", "Millions of rows on Dask")
    with tempfile.TemporaryDirectory() as name:
        write_rows(Path(name))
        paths = sorted(Path(name).iterdir())
        found = [run(paths[:files], workers, cap) for files, workers, cap in RUNS]
    page.text(f"""
        `UncertainLabels(...).fit()` on Parquet files of {ROWS:,} rows, {FEATURES} features and 3
        classes, with a true epsilon of {EPSILON}. A million rows take {8 * FEATURES} MB. Measured
        on {machine()}.

        Before the passes the files are read twice, for the sample and to check every row. Workers
        with 4,000 MB keep the coded partitions. Those with 800 MB do not, and read the files on
        every pass. A pass sends back only each partition's sufficient statistics.
        """)
    page.table(pd.DataFrame(found), 1, index=False)
    page.write()


if __name__ == "__main__":
    main()
