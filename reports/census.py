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

FILES = 160
ROWS = 125_000  # in each file
FEATURES = 16
EPSILON = 0.1
# Each run's number of files, number of workers, and memory limit for a worker in MB.
RUNS = [(16, 1, 4000), (16, 2, 4000), (16, 2, 800), (FILES, 2, 800)]


def write_rows(folder):
    for number in range(FILES):
        rows, _ = bl.datasets.simulate_uncertain_labels(
            ROWS, FEATURES, epsilon=EPSILON, seed=number
        )
        rows.to_parquet(folder / f"{number:03}.parquet", compression=None, use_dictionary=["label"])


def run(paths, workers, cap):
    """Fit some files, after a small fit has loaded the code on every worker."""
    options = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": f"{cap}MiB"}
    answers = []
    add_up = partitions.Partitions.add_up

    def recorded_add_up(*arguments):
        """Make one pass over the partitions, and keep its answer to be counted."""
        answer = add_up(*arguments)
        answers.append(answer)
        return answer

    with Client(**LOCAL, **options) as client:
        bl.UncertainLabels(dd.read_parquet(paths[:2]), "label").fit()
        started = set(client.nthreads())
        start = time.perf_counter()
        with mock.patch.object(partitions.Partitions, "add_up", recorded_add_up):
            fit = bl.UncertainLabels(dd.read_parquet(paths), "label").fit()
        seconds = time.perf_counter() - start
        peaks = client.run(megabytes, "VmHWM")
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
        lines = [run(paths[:files], workers, cap) for files, workers, cap in RUNS]
    page.text(f"""
        This page times `UncertainLabels(...).fit()` on a table that a local Dask cluster reads from
        Parquet files, on {machine()}. Each file has {ROWS:,} simulated rows of {FEATURES} features
        and 3 classes, and a million rows take {8 * FEATURES} MB. The rate of wrong labels, epsilon,
        is {EPSILON}, and the last column is its estimate.

        The fit first reads the files twice: to draw a sample of the rows, and to check every row.
        It then makes several `passes` over all the rows. In a pass the workers return only the
        sufficient statistics of each partition, and `sent back` is their size over the whole fit.

        `cap` is each worker's memory limit, and `restarts` counts the workers that Dask restarted
        for reaching it. With 4,000 MB the workers keep their prepared partitions in memory. With
        800 MB they do not, and read the files again on every pass.
        """)
    page.table(pd.DataFrame(lines), 1, index=False)
    page.write()


if __name__ == "__main__":
    main()
