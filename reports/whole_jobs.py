"""What a user waits for: whole jobs beside a peer, their growth, and the first use."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from cleanlab.filter import find_label_issues
from sklearn.datasets import load_digits
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import cross_val_predict

import bayeslabels as bl
from reports.common import HERE, Page, machine, quiet
from reports.tables import short_texts

ROLES = {"item": "item", "annotator": "annotator"}
IMPORTS = """import gc; gc.disable()
import bayeslabels.cli.commands, sklearn.ensemble, nutpie, matplotlib.figure, h5netcdf, jinja2
gc.freeze()"""


def table(rows, features, classes):
    """Normal classes whose means lie about 5.7 apart, with a tenth of the labels wrong."""
    rng = np.random.default_rng(0)
    true, means = rng.integers(classes, size=rows), rng.normal(0, 4, (classes, features))
    frame = pd.DataFrame(rng.normal(means[true] / features**0.5)).add_prefix("x")
    return frame.assign(label=bl.datasets.flip_labels(true, 0.1, seed=1))


def seconds(job, times=1):
    def once():
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return float(np.median([once() for _ in range(times)]))


def python(*words, **environment):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def audit(rows, quick=True):
    return bl.audit(rows, "label", quick=quick).review()


def cleanlab(classifier, rows):
    x, given = rows.drop(columns="label"), rows["label"].to_numpy()
    find_label_issues(
        given, cross_val_predict(classifier, x, given, method="predict_proba"), n_jobs=1
    )


def cleanlab_on_text(rows):
    x, given = TfidfVectorizer(min_df=2).fit_transform(rows["text"]), rows["label"].to_numpy()
    held_out = cross_val_predict(LogisticRegression(), x, given, method="predict_proba")
    find_label_issues(given, held_out, n_jobs=1)


def peak_gigabytes(table_code):
    """Give the most memory that a new process takes to make a table and audit it."""
    code = "from reports.whole_jobs import *; from reports.memory import megabytes;"
    code += f"audit({table_code}); print(megabytes('VmHWM'))"
    return float(python("-c", code).stdout) / 1024


def jobs(folder):
    """Yield each job, its peer, the two as functions, and how often to time them."""
    boosting, linear = HistGradientBoostingClassifier(), LogisticRegression(max_iter=200)
    for name, shape, quick, classifier in [
        ("quick audit", (100_000, 30, 5), True, boosting),
        ("default audit", (5_000, 20, 5), False, boosting),
        ("quick audit of embeddings", (20_000, 384, 50), True, linear),
    ]:
        rows, peer = table(*shape), "logistic regression" if classifier is linear else "boosting"
        job = "{}: {:,} x {}, {} classes".format(name, *shape)
        both = partial(audit, rows, quick), partial(cleanlab, classifier, rows)
        yield job, f"cleanlab with {peer}", *both, 1

    texts = short_texts(100_000, 20)
    both = partial(audit, texts), partial(cleanlab_on_text, texts)
    yield "quick audit of 100,000 short texts, 20 classes", "cleanlab on TF-IDF of words", *both, 1

    digits = load_digits(as_frame=True).frame
    rows = digits.assign(label=bl.datasets.flip_labels(digits.pop("target"), 0.1))
    both = partial(audit, rows), partial(cleanlab, boosting, rows)
    yield "quick audit of the digits: 1,797 x 64, 10 classes", "cleanlab with boosting", *both, 1

    rows = table(1_000_000, 10, 3)
    options = {"covariance_type": "tied", "tol": 1e-8, "init_params": "random_from_data"}
    mixture = GaussianMixture(3, means_init=rows.groupby("label").mean().to_numpy(), **options)
    both = lambda: bl.UncertainLabels(rows, "label").fit(), lambda: mixture.fit(rows.iloc[:, :-1])
    yield "`fit()`: 1,000,000 x 10", "scikit-learn's `GaussianMixture`", *both, 3

    dd.from_pandas(table(4_000_000, 16, 3), npartitions=32).to_parquet(folder / "rows")
    read = partial(dd.read_parquet, folder / "rows")
    both = lambda: bl.UncertainLabels(read(), "label").fit(), lambda: read().max().compute()
    yield "`fit()` on Dask: 4,000,000 x 16", "one read of the files", *both, 3

    birds = bl.datasets.penguins()
    birds["species"] = bl.datasets.flip_labels(birds["species"], 0.1)
    birds.to_csv(folder / "birds.csv", index=False)
    words = (
        "-m",
        "bayeslabels",
        "audit",
        folder / "birds.csv",
        "--label",
        "species",
        "--out",
        folder,
    )
    both = partial(python, *words), partial(python, "-c", "import pymc")
    yield "the `audit` command: 344 penguins", "`import pymc`", *both, 3


def growth(folder):
    """Yield each job's name and its seconds, at some size and at ten times that."""
    tables = [table(rows, 30, 5) for rows in (100_000, 1_000_000)]
    results, times = [], []
    for rows in tables:
        times.append(seconds(lambda x=rows: results.append(bl.audit(x, "label", quick=True))))
    yield "quick audit, from 100,000 rows", *times
    yield "its report", *(seconds(partial(x.report, folder / "report.html")) for x in results)
    accuracy = np.linspace(0.5, 0.95, 50)
    crowds = [bl.datasets.simulate_annotators(n, accuracy, votes=5)[0] for n in (20_000, 200_000)]
    agree = partial(bl.consensus, label="label", **ROLES, quick=True)
    yield "quick consensus, from 100,000 votes", *(seconds(partial(agree, x)) for x in crowds)


def main():
    page = Page("whole_jobs", "Speed of whole jobs")
    page.text(f"""
        From a frame or a file to the answer, with warm caches, in one run on {machine()}. A ratio
        is the peer's time over ours. The last three jobs are medians of three. On this machine a
        time can move by a quarter from run to run. The texts are made-up words. The other tables,
        but for the digits and the penguins, are simulated normal classes, on which the audit drops
        its trees early. On the digits it keeps them.
        """)
    audit(table(300, 3, 3), quick=False)  # these two load the code
    bl.consensus(bl.datasets.simulate_annotators()[0], "label", **ROLES)
    with tempfile.TemporaryDirectory() as name:
        lines = [
            (job, own := seconds(ours, times), peer, other := seconds(theirs, times), other / own)
            for job, peer, ours, theirs, times in jobs(Path(name))
        ]
        columns = ["job", "seconds", "peer", "its seconds", "ratio"]
        page.table(pd.DataFrame(lines, columns=columns), 2, index=False)
        grown = pd.DataFrame(growth(Path(name)), columns=["job", "seconds", "ten times the rows"])
        demo = partial(python, HERE.parent / "examples/demo.py", NUMBA_CACHE_DIR=f"{name}/cache")
        cold, warm = seconds(demo), seconds(demo)
    page.text(f"""
        The command's time is mostly fixed. Importing its libraries takes
        {seconds(partial(python, "-c", IMPORTS), 3):.1f} s. The rest goes to the learners, NUTS, the
        plots and netCDF.
        """)
    page.heading("Ten times the rows")
    page.table(grown.assign(factor=grown.iloc[:, 2] / grown["seconds"]), 1, index=False)
    page.text(f"""
        A process that makes and audits the million rows peaks at
        {peak_gigabytes("table(1_000_000, 30, 5)"):.1f} GB. With the 100,000 texts it peaks at
        {peak_gigabytes("short_texts(100_000, 20)"):.1f} GB.
        """)
    page.heading("The first use")
    page.text(f"The demo takes {cold:.0f} s while it compiles its kernels, and then {warm:.0f} s.")
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
