"""Time today's code beside a release, in turns: python -m reports.against_release COMMIT."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pandas as pd

import bayeslabels as bl
from bayeslabels import datasets
from reports.common import HERE, Page, machine, quiet

ROUNDS, REPEATS = 2, 3


def jobs():
    """Yield whole jobs, from a frame to a result, by public calls that every release has."""
    noisy, many = (datasets.simulate_uncertain_labels(n, 7, 3)[0] for n in (1000, 300_000))
    models = {
        "UncertainLabels": partial(bl.UncertainLabels, noisy, "label"),
        "logistic": partial(bl.UncertainLabels, noisy, "label", density="logistic"),
        "PartialLabels": partial(
            bl.PartialLabels, datasets.simulate_partial_labels(100, 900, 7, 3)[0], "label"
        ),
        "LatentClasses": partial(
            bl.LatentClasses, datasets.simulate_latent_classes(5000)[0], classes=2
        ),
        "UnitErrors": partial(bl.UnitErrors, datasets.simulate_unit_errors(1000)[0]),
        "OptimalClassifier": partial(
            bl.OptimalClassifier, datasets.simulate_two_groups(1000, 7)[0], "label"
        ),
    }
    for name, make in models.items():
        yield f"{name}: 20 fits", lambda make=make: [make().fit() for _ in range(20)]
        yield f"{name}: sample and review", lambda m=make: m().sample(progress=False).review()
    yield "UncertainLabels: fit 300,000 rows", lambda: bl.UncertainLabels(many, "label").fit()
    for words in (["-c", "import bayeslabels"], ["-m", "bayeslabels", "--help"]):
        run = partial(subprocess.run, [sys.executable, *words], capture_output=True, check=True)
        yield f"python {' '.join(words)}", run


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def child():
    with quiet():
        print(json.dumps({name: min(map(seconds, [job] * REPEATS)) for name, job in jobs()}))


def measure(folder):
    """Run the jobs in a new process that finds the package in a folder."""
    command = [sys.executable, "-c", "from reports.against_release import child; child()"]
    paths = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{HERE.parent}"}
    done = subprocess.run(command, cwd=folder, env=paths, capture_output=True, check=True)
    return json.loads(done.stdout)


def main(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "archive", commit, "bayeslabels"]
        packed = subprocess.run(archive, cwd=HERE.parent, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], input=packed, cwd=folder, check=True)
        sides = {commit: Path(folder), "today": HERE.parent}
        runs = [{name: measure(path) for name, path in sides.items()} for _ in range(ROUNDS)]
    best = pd.concat(map(pd.DataFrame, runs)).groupby(level=0, sort=False).min()
    page = Page("against_release", "Speed beside the last release")
    page.text(f"""
        Seconds for whole jobs with warm caches, on {machine()}. The two versions take turns, and
        each figure is the least of {ROUNDS * REPEATS} runs. Above a ratio of 1, today is faster.
        """)
    page.table(best.assign(ratio=best[commit] / best["today"]).rename_axis("job"))
    page.write()


if __name__ == "__main__":
    main(sys.argv[1])
