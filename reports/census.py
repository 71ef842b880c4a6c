"""Twenty million rows on a local Dask cluster whose workers cannot hold them."""

import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from distributed import Client

import bayeslabels as bl
from bayeslabels.engines.dask.cluster import LOCAL
from reports.common import Page, machine
from reports.memory import megabytes

FILES, ROWS, FEATURES, EPSILON, CAP_MB = 160, 125_000, 16, 0.1, 800


def write_rows(folder):
    """Write the table, and return the MB that it would take in memory."""
    for number in range(FILES):
        rows = bl.datasets.simulate_uncertain_labels(
            ROWS, FEATURES, 3, epsilon=EPSILON, seed=number
        )[0]
        rows.to_parquet(folder / f"{number:03}.parquet", compression=None, use_dictionary=["label"])
    return FILES * rows.memory_usage(deep=True).sum() / 2**20


def main():
    page, steps = Page("census", "Twenty million rows on Dask"), {}

    def timed(name, work):
        start, found = time.perf_counter(), work()
        steps[name] = time.perf_counter() - start
        print(name, steps[name], flush=True)
        return found

    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": f"{CAP_MB}MiB"}
    with tempfile.TemporaryDirectory() as name, Client(**LOCAL, **options) as client:
        (folder := Path(name, "rows")).mkdir()
        size, workers = write_rows(folder), set(client.nthreads())
        rows = dd.read_parquet(folder)
        model = timed("check the rows and sample them", lambda: bl.UncertainLabels(rows, "label"))
        fit = timed("EM", model.fit)
        timed("write the review", lambda: fit.review().to_parquet(Path(name, "review")))
        written = dd.read_parquet(Path(name, "review"))["p_wrong"]
        count, mean = len(written), written.mean().compute()
        peaks = client.run(megabytes, "VmHWM")
    page.text(f"""
        `UncertainLabels` on {FILES * ROWS:,} rows with {FEATURES} features and 3 classes, in
        {FILES} Parquet files. In memory the table would take {size:,.0f} MB. Each of two workers is
        capped at {CAP_MB} MB, past which Dask restarts it. Measured on {machine()}.
        """)
    page.table(pd.Series(steps, name="seconds").rename_axis("step").to_frame(), 0)
    page.text(f"""
        The workers peaked at {max(peaks.values()):,.0f} MB each, most of it imported code, and the
        calling process at {megabytes("VmHWM"):,.0f} MB. Workers restarted:
        {len(workers - set(peaks))}.

        The true epsilon is {EPSILON}, and EM gives {float(fit.params["epsilon"]):.5f}. The review
        has {count:,} rows, whose mean `p_wrong` is {mean:.5f}. Every pass of EM reads and codes the
        files again, which takes far longer than the kernel. The Laplace posterior is not timed
        here.
        """)
    page.write()


if __name__ == "__main__":
    main()
