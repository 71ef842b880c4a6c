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
    """Simulate normal classes with means about 5.7 apart, and a tenth of the labels wrong."""
    rng = np.random.default_rng(0)
    true = rng.integers(classes, size=rows)
    means = rng.normal(0, 4, (classes, features))
    frame = pd.DataFrame(rng.normal(means[true] / features**0.5)).add_prefix("x")
    return frame.assign(label=bl.datasets.flip_labels(true, 0.1, seed=1))


def seconds(job, times=1):
    """Give the median time of some calls of a function."""

    def once():
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return float(np.median([once() for _ in range(times)]))


def python(*arguments, **environment):
    """Run Python in a new process, with further environment variables."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def audit(rows, quick=True):
    return bl.audit(rows, "label", quick=quick).review()


def cleanlab(classifier, rows):
    """Find the wrong labels with cleanlab, from a classifier's five-fold probabilities."""
    x = rows.drop(columns="label")
    given = rows["label"].to_numpy()
    find_label_issues(
        given, cross_val_predict(classifier, x, given, method="predict_proba"), n_jobs=1
    )


def cleanlab_on_text(rows):
    x = TfidfVectorizer(min_df=2).fit_transform(rows["text"])
    given = rows["label"].to_numpy()
    held_out = cross_val_predict(LogisticRegression(), x, given, method="predict_proba")
    find_label_issues(given, held_out, n_jobs=1)


def peak_gigabytes(table_code):
    """Give the most memory that a new process takes to make a table and audit it."""
    code = "from reports.whole_jobs import *; from reports.memory import megabytes;"
    code += f"audit({table_code}); print(megabytes('VmHWM'))"
    return float(python("-c", code).stdout) / 1024


def jobs(folder):
    """Yield each job's name, its peer's name, a function for each, and how often to time them."""
    boosting = HistGradientBoostingClassifier()
    linear = LogisticRegression(max_iter=200)
    for name, shape, quick, peer, classifier in [
        ("quick audit", (100_000, 30, 5), True, "boosting", boosting),
        ("default audit", (5_000, 20, 5), False, "boosting", boosting),
        ("quick audit of embeddings", (20_000, 384, 50), True, "logistic regression", linear),
    ]:
        rows = table(*shape)
        job = "{}: {:,} x {}, {} classes".format(name, *shape)
        ours = partial(audit, rows, quick)
        yield job, f"cleanlab with {peer}", ours, partial(cleanlab, classifier, rows), 1

    texts = short_texts(100_000, 20)
    job = "quick audit of 100,000 short texts, 20 classes"
    ours = partial(audit, texts)
    yield job, "cleanlab on TF-IDF of words", ours, partial(cleanlab_on_text, texts), 1

    digits = load_digits(as_frame=True).frame
    rows = digits.assign(label=bl.datasets.flip_labels(digits.pop("target"), 0.1))
    job = "quick audit of the digits: 1,797 x 64, 10 classes"
    yield job, "cleanlab with boosting", partial(audit, rows), partial(cleanlab, boosting, rows), 1

    rows = table(1_000_000, 10, 3)
    options = {"covariance_type": "tied", "tol": 1e-8, "init_params": "random_from_data"}
    mixture = GaussianMixture(3, means_init=rows.groupby("label").mean().to_numpy(), **options)
    yield (
        "`fit()`: 1,000,000 x 10",
        "scikit-learn's `GaussianMixture`",
        lambda: bl.UncertainLabels(rows, "label").fit(),
        lambda: mixture.fit(rows.iloc[:, :-1]),
        3,
    )

    dd.from_pandas(table(4_000_000, 16, 3), npartitions=32).to_parquet(folder / "rows")
    read = partial(dd.read_parquet, folder / "rows")
    yield (
        "`fit()` on Dask: 4,000,000 x 16",
        "one read of the files",
        lambda: bl.UncertainLabels(read(), "label").fit(),
        lambda: read().max().compute(),
        3,
    )

    birds = bl.datasets.penguins()
    birds["species"] = bl.datasets.flip_labels(birds["species"], 0.1)
    birds.to_csv(folder / "birds.csv", index=False)
    arguments = [folder / "birds.csv", "--label", "species", "--out", folder]
    ours = partial(python, "-m", "bayeslabels", "audit", *arguments)
    theirs = partial(python, "-c", "import pymc")
    yield "the `audit` command: 344 penguins", "`import pymc`", ours, theirs, 3


def growth(folder):
    """Yield each job's name and its seconds, at some size and at ten times that."""
    tables = [table(rows, 30, 5) for rows in (100_000, 1_000_000)]
    results = []
    times = []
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
        This page times whole jobs, from a data frame or a file to the answer, on {machine()}. The
        library's compiled code is already cached. Each job stands beside a *peer*: another library
        that does the same work, or in the last two lines a step that gives a sense of scale.
        `ratio` is the peer's time divided by ours, so above 1 ours is faster. Sizes are rows x
        features. The last three jobs are medians of three runs, and the others ran once. On this
        machine a time can change by a quarter from run to run.

        A quick audit is `bl.audit(..., quick=True)`, and `fit()` is that of `UncertainLabels`. The
        digits and the penguins are real tables, and the texts are of made-up words. The other
        tables are simulated normal classes. Those favour the audit, which finds early that its tree
        models add nothing there, and stops training them. On the digits it trains them in full.
        """)
    audit(table(300, 3, 3), quick=False)  # these two load the code
    bl.consensus(bl.datasets.simulate_annotators()[0], "label", **ROLES)
    with tempfile.TemporaryDirectory() as name:
        lines = []
        for job, peer, ours, theirs, times in jobs(Path(name)):
            our_seconds = seconds(ours, times)
            their_seconds = seconds(theirs, times)
            lines.append((job, our_seconds, peer, their_seconds, their_seconds / our_seconds))
        columns = ["job", "seconds", "peer", "its seconds", "ratio"]
        page.table(pd.DataFrame(lines, columns=columns), 2, index=False)
        grown = pd.DataFrame(growth(Path(name)), columns=["job", "seconds", "ten times the rows"])
        demo = partial(python, HERE.parent / "examples/demo.py", NUMBA_CACHE_DIR=f"{name}/cache")
        cold = seconds(demo)
        warm = seconds(demo)
    import_seconds = seconds(partial(python, "-c", IMPORTS), 3)
    page.text(f"""
        Most of the `audit` command's time does not depend on the size of the table. Importing its
        libraries takes {import_seconds:.1f} s. The rest goes to training the classifiers, sampling
        the posterior, drawing the plots and saving the result.
        """)
    page.heading("Ten times the rows")
    page.table(grown.assign(factor=grown.iloc[:, 2] / grown["seconds"]), 1, index=False)
    page.text(f"""
        Each job is timed at the size in its name, and then at ten times that. `factor` is the ratio
        of the two times. The audited tables have 30 features and 5 classes, and "its report" is the
        writing of the audit's HTML page.

        A process that simulates and audits the million rows needs at most
        {peak_gigabytes("table(1_000_000, 30, 5)"):.1f} GB of memory. For the 100,000 texts it needs
        {peak_gigabytes("short_texts(100_000, 20)"):.1f} GB.
        """)
    page.heading("The first use")
    page.text(f"""
        The library compiles its numerical code on first use, and caches it. `examples/demo.py`
        takes {cold:.0f} s with an empty cache, and {warm:.0f} s the next time.
        """)
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
