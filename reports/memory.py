"""Time and peak memory as the rows grow. Each case runs in a process of its own, on Linux."""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import bayeslabels as bl
from reports.common import Page, machine, quiet

FEATURES = 10


def megabytes(field, process="self"):
    """Read a process's present (VmRSS) or peak (VmHWM) resident memory."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024


def work(kind, path):
    """Read a table, fit it by "em", "nuts" or "laplace", and summarise epsilon."""
    model = bl.UncertainLabels(pd.read_pickle(path), "label")
    if kind == "em":
        return {"epsilon": float(model.fit().params["epsilon"])}
    posterior = model.sample(method=kind, progress=False)
    if kind == "nuts":
        posterior.review()
        posterior.loo()
        posterior.report(Path(path).with_suffix(".html"))
    return posterior.summary().loc["epsilon"].to_dict() | {"k": posterior.diagnostics.pareto_k}


def child(kind, path, small):
    """Print the time and memory of `work` as JSON, after a small table has loaded the code."""
    with quiet():
        work(kind, small)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        imports = megabytes("VmRSS")
        start = time.perf_counter()
        outcome = work(kind, path) | {"seconds": time.perf_counter() - start}
    print(json.dumps(outcome | {"peak": megabytes("VmHWM"), "above": megabytes("VmHWM") - imports}))


def measure(kind, rows):
    """Simulate a table of so many rows, and measure one method on it in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{name}.pkl" for name in ("rows", "small")]
        for path, count in zip(paths, (rows, 300), strict=True):
            table = bl.datasets.simulate_uncertain_labels(count, FEATURES, 3)[0]
            table.to_pickle(path)
            if count == rows:
                size = table.memory_usage(deep=True).sum() / 2**20
        code = f"from reports.memory import child; child({kind!r}, *{paths!r})"
        printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    return json.loads(printed.stdout.splitlines()[-1]) | {"rows": f"{rows:,}", "table": size}


def main():
    page = Page("memory", "Time and memory as the rows grow")
    page.text(f"""
        This page fits `UncertainLabels` with its default settings to simulated tables of {FEATURES}
        features and 3 classes, on {machine()}. Each line is one run in a new process, from reading
        the table to the result. `table` is the size of the data frame. `peak` is the most resident
        memory that the process used. `above imports` is that peak minus what the process held once
        its code was loaded, so it includes the table.
        """)
    names = {"table": "table, MB", "above": "above imports, MB", "peak": "peak, MB"}

    def show(title, kind, sizes):
        runs = pd.DataFrame([measure(kind, rows) for rows in sizes]).set_index("rows")
        page.heading(title)
        page.table(runs[["seconds", *names]].rename(columns=names), 2)
        return runs

    last = show("EM, from five starts", "em", (10_000, 100_000, 1_000_000)).iloc[-1]
    ratio = last["above"] / last["table"]
    page.text(f"""
        With a million rows, the memory above imports is {ratio:.1f} times the size of the table.
        """)
    nuts = show("NUTS, with the review, LOO and the report", "nuts", (10_000, 100_000))
    page.text("""
        These runs sample the posterior with NUTS. They then list the suspect rows with `review()`,
        estimate the leave-one-out (LOO) score with `loo()`, and write the HTML report.
        """)
    laplace = show("The Laplace approximation", "laplace", (10_000, 100_000, 1_000_000))
    both = {
        f"{name}: {column}": measured[column].loc[nuts.index]
        for column in ("estimate", "sd")
        for name, measured in (("NUTS", nuts), ("Laplace", laplace))
    }
    page.text("""
        These runs use `sample(method="laplace")`, a normal approximation at the posterior mode, and
        make no review, LOO score or report. The next table compares it with NUTS on epsilon, the
        rate of wrong labels, by the posterior's estimate and standard deviation. Pareto k is the
        approximation's own diagnostic, from importance sampling. Below 0.7 is good.
        """)
    page.table(pd.DataFrame(both).assign(**{"Pareto k": laplace["k"]}), 5)
    page.write()


if __name__ == "__main__":
    main()
