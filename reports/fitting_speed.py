"""EM and start-up times, as ratios to peers in the same run."""

import os
import subprocess
import sys
import time
from unittest import mock

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.inference import run
from bayeslabels.inference.compiled.em import run_em
from reports.common import Page, machine, quiet


def seconds(work, repeats=5):
    """Give the median time of some runs, after one that is not counted."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return np.median(times[1:])


def line(work, ours, peer, theirs):
    row = {"work": work, "ours, s": ours, "peer": peer, "peer, s": theirs}
    return row | {"ratio": f"{theirs / ours:.1f}"}


def likelihood_and_start(model):
    """Give a model's log-likelihood as an objective for EM, and its first starting point."""
    objective = run.make_objective(model.definition, "likelihood")
    starts = run.starting_points(model.definition, 1, np.random.default_rng(0))
    return objective, objective.pack(starts)[0]


def one_iteration(page):
    """Time one EM iteration against scikit-learn. Write the method, and return the table's line."""
    from sklearn.mixture import GaussianMixture

    rows = datasets.simulate_uncertain_labels(1_000_000, 10, 3)[0]
    model = bl.UncertainLabels(rows, "label")
    x = np.ascontiguousarray(rows.drop(columns="label"))
    objective, point = likelihood_and_start(model)

    def step():
        objective.latest.clear()  # or the step would come from the cache
        return objective.step(point)[1]

    ours = seconds(step, 21)
    read = seconds(x.max, 21)
    with mock.patch.dict(os.environ, BAYESLABELS_THREADS="1"):
        alone = seconds(step, 21)
        same = step()

    def tied(steps):
        options = {"covariance_type": "tied", "init_params": "random_from_data", "random_state": 0}
        return seconds(lambda: GaussianMixture(3, tol=0, max_iter=steps, **options).fit(x), 3)

    timing = line("one EM iteration", ours, "scikit-learn, tied", (tied(11) - tied(1)) / 10)
    page.text(f"""
        "One EM iteration" is of `UncertainLabels` on 1,000,000 rows, with 10 features and 3
        classes. The peer is scikit-learn's `GaussianMixture` with a shared ("tied") covariance, and
        its time is a tenth of the difference between 11 iterations and one. Our iteration takes
        {ours / read:.1f} times as long as NumPy takes to find the maximum of the same array, which
        reads the data once. It is {alone / ours:.1f} times as fast on all cores as on one, and the
        two results are {"identical" if np.array_equal(same, step()) else "**different**"}.
        """)
    return timing


def latent_classes(page):
    """Time a latent class fit against StepMix. Write the method, and return the table's line."""
    from stepmix.stepmix import StepMix

    probabilities = np.random.default_rng(0).uniform(0.1, 0.9, (3, 10))
    rows = datasets.simulate_latent_classes(100_000, probabilities, proportions=[0.5, 0.3, 0.2])[0]
    ours = seconds(lambda: bl.LatentClasses(rows, classes=3).fit(starts=10))
    peer = StepMix(3, measurement="binary", n_init=10, random_state=0, progress_bar=0)
    start = time.perf_counter()
    peer.fit(rows)
    theirs = time.perf_counter() - start
    fit = bl.LatentClasses(rows, classes=3).fit(starts=10)
    page.text(f"""
        "Latent classes" is a whole fit of 3 classes to 100,000 rows of 10 binary items, from 10
        starting points. Our time includes reading the data frame. The library merges equal rows,
        which leaves at most 1,024 here. Our log-likelihood is {fit.log_likelihood:,.3f}, and
        StepMix's is {peer.score(rows) * len(rows):,.3f}.
        """)
    return line("latent classes", ours, "StepMix", theirs)


def start_up():
    def process(*arguments):
        command = [sys.executable, *arguments]
        return seconds(lambda: subprocess.run(command, capture_output=True, check=True), 3)

    pymc = process("-c", "import pymc")
    return [
        line("`import bayeslabels`", process("-c", "import bayeslabels"), "`import pymc`", pymc),
        line("`--help`", process("-m", "bayeslabels", "--help"), "`import pymc`", pymc),
    ]


def acceleration(page):
    """Write how many passes EM needs, with and without SQUAREM."""

    def models(seed):
        rows = datasets.simulate_uncertain_labels(5000, 4, 3, epsilon=0.2, distance=1.5, seed=seed)
        yield "UncertainLabels, distance 1.5", bl.UncertainLabels(rows[0], "label")
        rows = datasets.simulate_partial_labels(40, 5000, distance=1.5, seed=seed)
        yield "PartialLabels, distance 1.5", bl.PartialLabels(rows[0], "label")
        rows = datasets.simulate_latent_classes(5000, [[0.2] * 6, [0.4] * 6], seed=seed)
        yield "LatentClasses, 0.2 against 0.4", bl.LatentClasses(rows[0], classes=2)
        rows = datasets.simulate_unit_errors(5000, "T2", seed=seed)
        yield "UnitErrors, T2", bl.UnitErrors(rows[0], factor=100, components=2)

    runs = []
    for name, model in (case for seed in range(5) for case in models(seed)):
        objective, start = likelihood_and_start(model)
        fast = run_em(objective, start, 1e-9, 10**5, True)
        plain = run_em(objective, start, 1e-9, 10**5, False)
        runs.append((name, fast.n_iter, plain.n_iter, plain.value - fast.value))
    runs = pd.DataFrame(runs, columns=["model", "SQUAREM", "plain EM", "loss"])
    totals = runs.groupby("model", sort=False)[["SQUAREM", "plain EM"]].mean()
    ratios = totals["plain EM"] / totals["SQUAREM"]
    page.heading("Passes to convergence")
    page.text(f"""
        EM is slow where classes overlap, so the library accelerates it by an extrapolation called
        SQUAREM. The table counts passes over the data with and without it, from the same start to
        the same test of convergence. Each count is a mean over five simulated tables of about 5,000
        rows. The lines name what makes them hard: a small Mahalanobis distance between the classes,
        similar item probabilities, or [the design T2](unit_errors.md). The acceleration loses no
        accuracy: plain EM's log-likelihood is never higher by more than
        {max(runs["loss"].max(), 1e-12):.0e}.
        """)
    page.table(totals.assign(ratio=ratios), 1)


def main():
    page = Page("fitting_speed", "Speed of EM and of start-up")
    page.text(f"""
        This page times the EM algorithm behind `fit()`, and the library's start-up, on {machine()}.
        Each line of the first table sets our time in seconds beside that of a *peer*, another
        library timed in the same run. `ratio` is the peer's time divided by ours. Times are medians
        of several repeats, except that StepMix runs once.
        """)
    lines = [one_iteration(page), latent_classes(page), *start_up()]
    page.table(pd.DataFrame(lines), index=False)
    acceleration(page)
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
