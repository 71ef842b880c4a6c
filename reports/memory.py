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
    return (
        int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1]) / 1024
    )


def work(kind, path):
    model = bl.UncertainLabels(pd.read_pickle(path), "label")
    if kind == "em":
        return {"epsilon": float(model.fit().params["epsilon"])}
    posterior = model.sample(method=kind, progress=False)
    if kind == "nuts":
        posterior.review(), posterior.loo(), posterior.report(Path(path).with_suffix(".html"))
    return posterior.summary().loc["epsilon"].to_dict() | {"k": posterior.diagnostics.pareto_k}


def child(kind, path, small):
    """Load all code on a small table, reset the peak, and do the work from reading the rows on."""
    with quiet():
        work(kind, small)
        Path("/proc/self/clear_refs").write_text("5")
        imports, start = megabytes("VmRSS"), time.perf_counter()
        found = work(kind, path) | {"seconds": time.perf_counter() - start}
    print(json.dumps(found | {"peak": megabytes("VmHWM"), "above": megabytes("VmHWM") - imports}))


def measure(kind, rows):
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
        `UncertainLabels` with {FEATURES} features and 3 classes, with default settings, on
        {machine()}. Memory is the peak resident size in MB. "Above imports" counts the table
        itself.
        """)
    names = {"table": "table, MB", "above": "above imports, MB", "peak": "peak, MB"}

    def show(title, kind, sizes):
        found = pd.DataFrame([measure(kind, rows) for rows in sizes]).set_index("rows")
        page.heading(title)
        page.table(found[["seconds", *names]].rename(columns=names), 2)
        return found

    last = show("EM, from five starts", "em", (10_000, 100_000, 1_000_000)).iloc[-1]
    ratio = last["above"] / last["table"]
    page.text(f"A million rows peak at {ratio:.1f} times the table.")
    nuts = show("NUTS, with the review, LOO and the report", "nuts", (10_000, 100_000))
    laplace = show("The Laplace approximation", "laplace", (10_000, 100_000, 1_000_000))
    both = {
        f"{name}: {column}": own[column].loc[nuts.index]
        for column in ("estimate", "sd")
        for name, own in (("NUTS", nuts), ("Laplace", laplace))
    }
    page.text("Its posterior of epsilon beside that of NUTS, with its own diagnostic:")
    page.table(pd.DataFrame(both).assign(**{"Pareto k": laplace["k"]}), 5)
    page.write()


if __name__ == "__main__":
    main()
